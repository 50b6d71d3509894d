"""Threads that share the steps of one measurement."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait


class Team:
    """A fixed number of workers. Numba kernels and FFTW release the GIL, so they run at once."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._pool = ThreadPoolExecutor(size - 1) if size > 1 else None

    def run(self, task: Callable[[int, int], object], items: Iterable[int]) -> None:
        """Call `task(worker, item)` for each item. A worker's number picks its scratch space."""
        items = list(items)

        def work(worker: int) -> None:
            for item in items[worker :: self.size]:
                task(worker, item)

        others = [self._pool.submit(work, w) for w in range(1, self.size)] if self._pool else []
        try:
            work(0)
        finally:
            wait(others)
        for other in others:
            other.result()
