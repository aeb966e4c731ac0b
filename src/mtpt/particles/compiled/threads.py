"""Sharing a compiled loop among threads, in calls that Ctrl-C can stop between.

A loop is a function `work(start, stop)` that releases the GIL. It may return early, and says how
far it came, since Python sees Ctrl-C only between calls. Numba's own parallel loops could not be
stopped, so Python's threads run the calls. Numba's setting still decides their number.
"""

import multiprocessing
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numba

from .simd import LANES

Work = Callable[[int, int], int]

SMALLEST_PIECE = 512  # items, which usually outweigh the cost of a call
LARGEST_PIECE = 32768  # items, which take far less than a second
_WORTH_A_THREAD = 400_000  # nanoseconds of work, which repay the start of the threads
_PIECES_PER_THREAD = 16  # so that threads end together, although pieces differ in cost


def run_in_pieces(work: Work, size: int, nanoseconds: float = 200.0) -> None:
    """Cover `range(size)` in pieces of whole vectors. One item takes about `nanoseconds`."""
    length = LARGEST_PIECE
    if size * nanoseconds > _WORTH_A_THREAD:
        shortest = min(SMALLEST_PIECE, _WORTH_A_THREAD / 4 / nanoseconds)
        even_share = size / (_PIECES_PER_THREAD * _thread_count())
        length = int(min(max(even_share, shortest), LARGEST_PIECE))
        length = length // LANES * LANES + LANES
    run_each(work, [(start, min(start + length, size)) for start in range(0, size, length)])


def run_each(work: Work, pieces: Sequence[tuple[int, int]]) -> None:
    """Cover each piece (start, stop) with calls of `work`. One thread has all calls of a piece."""
    stopped = threading.Event()

    def cover(piece: tuple[int, int]) -> None:
        start, stop = piece
        while start < stop and not stopped.is_set():
            start = work(start, stop)

    # Asking Numba starts its own thread pool, which a single piece need not pay for.
    threads = _thread_count() if len(pieces) > 1 else 1
    if threads == 1:
        for piece in pieces:
            cover(piece)
        return
    with ThreadPoolExecutor(threads) as pool:
        try:
            list(pool.map(cover, pieces))
        finally:
            stopped.set()  # After Ctrl-C or an error, the other threads return at their next call.


def _thread_count() -> int:
    """Return the number of threads that Numba is set to."""
    start_method = multiprocessing.get_start_method(allow_none=True)
    count = numba.get_num_threads()
    if start_method is None:
        # Numba's first answer fixes the start method, which is the user's to choose.
        multiprocessing.set_start_method(None, force=True)
    return count
