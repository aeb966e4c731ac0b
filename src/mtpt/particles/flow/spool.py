"""The periods of a flow, of which only a few are in memory at a time."""

import io
import mmap
import pickle
import tempfile
import weakref
from collections.abc import Iterable, Sequence
from typing import IO, Any

from .period import Period

_KEPT_BYTES = 2**22  # of the flows between the cells, in the periods that stay in memory
_RECENT = 3  # periods from the file stay in memory too, since a step asks for each several times


class Spool(Sequence[Period]):
    """A spool keeps its first few megabytes of periods in memory, and the rest in a file.

    So memory does not grow with a model's time steps, and the model's own files may change or
    vanish once they have been read. All periods must share one plan.
    """

    def __init__(self, periods: Iterable[Period]) -> None:
        self._kept: list[Period] = []
        self._recent: dict[int, Period] = {}
        self._offsets = [0]
        file = None
        for period in periods:
            if len(self._kept) * period.gains.nbytes < _KEPT_BYTES:
                self._kept.append(period)
                continue
            file = file or self._open()
            _Pickler(file, period.grid.plan).dump(period)
            self._offsets.append(file.tell())
        if file:
            file.flush()

    def _open(self) -> IO[bytes]:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115, since it lives as long as this does.
        weakref.finalize(self, self._file.close)
        return self._file

    def __len__(self) -> int:
        return len(self._kept) + len(self._offsets) - 1

    def __getitem__(self, index: Any) -> Any:
        number = range(len(self))[index]
        if number < len(self._kept):
            return self._kept[number]
        number -= len(self._kept)
        period = self._recent.pop(number, None) or self._read(number)
        self._recent[number] = period
        if len(self._recent) > _RECENT:
            oldest = next(iter(self._recent))
            del self._recent[oldest]
        return period

    def _read(self, number: int) -> Period:
        # A memory map has no file position that forked processes would share.
        with mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            stored = io.BytesIO(content[self._offsets[number] : self._offsets[number + 1]])
        return _Unpickler(stored, self._kept[0].grid.plan).load()

    def __reduce__(self) -> tuple[Any, ...]:
        return Spool, (list(self),)


class _Pickler(pickle.Pickler):
    """This pickler leaves out the plan view, which all periods share."""

    def __init__(self, file: IO[bytes], plan: Any) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._plan = plan

    def persistent_id(self, value: Any) -> str | None:
        return "plan" if value is self._plan else None


class _Unpickler(pickle.Unpickler):
    """This unpickler puts the shared plan view back."""

    def __init__(self, file: IO[bytes], plan: Any) -> None:
        super().__init__(file)
        self._plan = plan

    def persistent_load(self, name: Any) -> Any:
        return self._plan
