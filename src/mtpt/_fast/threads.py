"""Share a compiled loop among threads, in pieces that Ctrl-C can stop between."""

import multiprocessing
import threading
from collections.abc import Callable, Sequence

import numba

from .simd import LANES

_SMALLEST_PIECE, _LARGEST_PIECE = 512, 32768
_WORTH_A_THREAD = 400_000  # nanoseconds
Work = Callable[[int, int], int]


def _thread_count() -> int:
    """Numba's setting. Its first reading fixes multiprocessing's start method, so undo that."""
    method = multiprocessing.get_start_method(allow_none=True)
    count = numba.get_num_threads()
    if method is None:
        multiprocessing.set_start_method(None, force=True)
    return count


def run_in_pieces(work: Work, size: int, nanoseconds: float = 200.0) -> None:
    """Cover `range(size)`, whose items take about that long each, in pieces of whole vectors."""
    piece = _LARGEST_PIECE
    if size * nanoseconds > _WORTH_A_THREAD:
        least = min(_SMALLEST_PIECE, _WORTH_A_THREAD / 4 / nanoseconds)
        piece = int(min(max(size / (16 * _thread_count()), least), piece)) // LANES * LANES + LANES
    run_each(work, [(start, min(start + piece, size)) for start in range(0, size, piece)])


def run_each(work: Work, pieces: Sequence[tuple[int, int]]) -> None:
    """Cover each (start, stop) with `work(start, stop)`, which returns how far it came."""
    # Asking Numba starts its own thread pool, which a small problem need not pay for.
    threads = min(_thread_count(), len(pieces)) if len(pieces) > 1 else 1
    waiting = iter(pieces)
    lock = threading.Lock()
    failures: list[BaseException] = []

    def drain() -> None:
        try:
            while not failures:
                with lock:
                    start, stop = next(waiting, (-1, -1))
                if start < 0:
                    return
                while start < stop and not failures:
                    start = work(start, stop)
        except BaseException as failure:
            failures.append(failure)

    helpers = [threading.Thread(target=drain) for _ in range(threads - 1)]
    for helper in helpers:
        helper.start()
    drain()
    for helper in helpers:
        helper.join()
    if failures:
        raise failures[0]
