"""Files that are written here are either whole or absent, also if the program is told to stop."""

import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# By default, these end a program at once, without any cleaning up. Windows has no SIGHUP.
_TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_EXIT_BY_SIGNAL = 128  # Shells report the end by a signal as this plus the signal's number.


class Drafts:
    """Drafts are temporary files, each of which is to replace one target."""

    def __init__(self) -> None:
        self._by_target: dict[Path, Path] = {}

    def of(self, target: Path) -> Path:
        """Return the hidden file to write in place of a target. It lies in the same folder."""
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{target.name}.{os.getpid()}.part")
        self._by_target[target] = draft
        draft.touch()
        return draft

    def publish(self, obsolete: Iterable[Path] = ()) -> None:
        """Give all drafts their targets' names, and remove the obsolete files.

        A request to stop waits until that is done, so the files are never of two runs.
        """
        for draft in self._by_target.values():
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        with _signals_postponed():
            for target, draft in self._by_target.items():
                draft.replace(target)
            for path in obsolete:
                path.unlink(missing_ok=True)

    def discard(self) -> None:
        """Remove the drafts that have not been published."""
        with _signals_postponed():
            for draft in self._by_target.values():
                with suppress(OSError):  # It has been published, or could not be made.
                    draft.unlink()


_unfinished: list[Drafts] = []  # the drafts of every `drafting` that is under way


def _terminate(number: int) -> None:
    """Remove all drafts, and end the program as the signal would have.

    An exception would not do, since the code that it interrupts may catch it.
    """
    for drafts in _unfinished:
        drafts.discard()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    # A container's first process ignores that signal.
    raise SystemExit(_EXIT_BY_SIGNAL + number)


@contextmanager
def drafting() -> Iterator[Drafts]:
    """Yield drafts, of which none is left behind after an error, Ctrl-C or SIGTERM."""
    unhandled = [number for number in _TERMINATING if signal.getsignal(number) == signal.SIG_DFL]
    drafts = Drafts()
    with _handled(unhandled, _terminate):
        _unfinished.append(drafts)
        try:
            yield drafts
        finally:
            drafts.discard()
            _unfinished.remove(drafts)


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a name to write to, which replaces `path` only if all goes well."""
    with drafting() as drafts:
        yield drafts.of(Path(path))
        drafts.publish()


@contextmanager
def _handled(numbers: list[int], handler: Callable[[int], None]) -> Iterator[None]:
    """Give some signals another handler for a while. Python allows that only in the main thread."""
    earlier = {}
    if threading.current_thread() is threading.main_thread():
        for number in numbers:
            if signal.getsignal(number) is not None:  # A handler from outside Python must stay.
                earlier[number] = signal.signal(number, lambda caught, _: handler(caught))
    try:
        yield
    finally:
        for number, earlier_handler in earlier.items():
            signal.signal(number, earlier_handler)


@contextmanager
def _signals_postponed() -> Iterator[None]:
    """Put off Ctrl-C and the terminating signals until the end of a block."""
    received: list[int] = []
    try:
        with _handled([signal.SIGINT, *_TERMINATING], received.append):
            yield
    finally:
        for number in received:
            signal.raise_signal(number)
