"""Working on column tiles with a thread for each core, and keeping BLAS's own threads out of their way."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from polarlambda_core.threads import Pool, core_count

_PAGE_BYTES, _PAGING_TILE = 4096, 1 << 23


@functools.cache
def _blas_libraries() -> list[Any]:
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        # The Lambda package lacks it, and there the handler has fixed the number of threads.
        return []
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(library: Any, count: int) -> None:
    library.set_num_threads(count)
    # Since threadpoolctl 3.8, the first thread to set OpenBLAS's limit silences all others until it calls this.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


class _BlasLimit:
    """Limits the whole process's BLAS to one thread, from the first holder's entry to the last one's exit.

    Only encoding and local workers may hold it, and only while they compute.
    """

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._holders == 0:
                self._before = [(library, library.get_num_threads()) for library in _blas_libraries()]
                for library, _ in self._before:
                    _set_threads(library, 1)
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                for library, count in self._before if self._holders == 0 else ():
                    # Any other number is a limit that the user has set meanwhile.
                    if library.get_num_threads() == 1:
                        _set_threads(library, count)


one_blas_thread = _BlasLimit()


def paged_in(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return `np.empty` with its pages touched. Threads that share its columns would each clear the same pages."""
    array = np.empty(shape, dtype)
    if array.nbytes >= 4 * _PAGING_TILE:
        raw = array.reshape(-1).view(np.uint8)
        over_tiles(len(raw), _PAGING_TILE, lambda tiles: raw[tiles[0].start : tiles[-1].stop : _PAGE_BYTES].fill(0))
    return array


def over_tiles(width: int, tile: int, work: Callable[[list[slice]], None]) -> None:
    """Call `work` once in each thread, with that thread's share of the columns."""
    tiles = [slice(start, min(start + tile, width)) for start in range(0, width, tile)]
    threads = min(core_count(), len(tiles) // 2)
    if threads < 2:
        work(tiles)
        return
    shares = [tiles[len(tiles) * i // threads : len(tiles) * (i + 1) // threads] for i in range(threads)]
    with Pool(threads, "polarlambda-tiles") as pool:
        list(pool.map(work, shares))
