"""Share a compiled loop among threads, in pieces that Ctrl-C can stop between."""

import multiprocessing
import threading
from collections.abc import Callable

import numba

from .simd import LANES

_SMALLEST_PIECE, _LARGEST_PIECE = 512, 32768


def _thread_count() -> int:
    """Numba's setting. Its first reading fixes multiprocessing's start method, so undo that."""
    method = multiprocessing.get_start_method(allow_none=True)
    count = numba.get_num_threads()
    if method is None:
        multiprocessing.set_start_method(None, force=True)
    return count


def run_in_pieces(work: Callable[[int, int], int], size: int, piece: int = 0) -> None:
    """Cover `range(size)` with `work(start, stop)`, which returns how far it came."""
    # Asking Numba starts its own thread pool, which a small problem need not pay for.
    threads = _thread_count() if size > 4 * _SMALLEST_PIECE else 1
    piece = piece or min(max(size // (32 * threads), _SMALLEST_PIECE), _LARGEST_PIECE)
    piece -= piece % LANES
    starts = iter(range(0, size, piece))
    lock = threading.Lock()
    failures: list[BaseException] = []

    def drain() -> None:
        try:
            while not failures:
                with lock:
                    start = next(starts, size)
                if start == size:
                    return
                stop = min(start + piece, size)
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
