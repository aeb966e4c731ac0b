"""Share a compiled loop among threads, in pieces that Ctrl-C can stop between."""

import multiprocessing
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numba

from .simd import LANES

SMALLEST_PIECE, LARGEST_PIECE = 512, 32768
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
    piece = LARGEST_PIECE
    if size * nanoseconds > _WORTH_A_THREAD:
        least = min(SMALLEST_PIECE, _WORTH_A_THREAD / 4 / nanoseconds)
        piece = int(min(max(size / (16 * _thread_count()), least), piece)) // LANES * LANES + LANES
    run_each(work, [(start, min(start + piece, size)) for start in range(0, size, piece)])


def run_each(work: Work, pieces: Sequence[tuple[int, int]]) -> None:
    """Cover each (start, stop) with calls of `work(start, stop)`, which returns how far it came."""
    stopped = threading.Event()

    def cover(start: int, stop: int) -> None:
        while start < stop and not stopped.is_set():
            start = work(start, stop)

    # Asking Numba starts its own thread pool, which a single piece need not pay for.
    if len(pieces) < 2 or (threads := _thread_count()) == 1:
        for piece in pieces:
            cover(*piece)
        return
    with ThreadPoolExecutor(threads) as pool:
        try:
            list(pool.map(cover, *zip(*pieces, strict=True)))
        finally:
            stopped.set()  # After Ctrl-C or an error, the other threads return at their next call.
