"""Sharing the evaluation of points between MPI ranks.

The first rank samples. The others evaluate what it sends them, each with its own copy of the model,
so the chain does not depend on their number.
"""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from cobaya import mpi

_SPIN_SECONDS = 2e-4
_LONGEST_NAP_SECONDS = 5e-3


class Ranks:
    """The job's processes, which may be just one. All must create it at the same time.

    Use it inside a `cobaya.mpi.ProcessState`, which tells the waiting ranks when one has failed.
    `tasks` are functions from an array of points to an array with a row for each.
    """

    def __init__(self, tasks: Mapping[str, Callable[[np.ndarray], np.ndarray]]) -> None:
        self._tasks = tasks
        self._workers = range(1, mpi.size())
        # A communicator of its own keeps these messages apart from Cobaya's and the model's.
        self._comm: Any = mpi.get_mpi_comm().Dup() if self._workers else None

    def share(self, task: str, points: np.ndarray) -> np.ndarray:
        """On the first rank, return the task's result, with every rank doing a part."""
        own, *others = np.array_split(points, max(1, min(mpi.size(), len(points))))
        for rank, part in enumerate(others, start=1):
            self._send((task, part), rank)
        results = [self._tasks[task](own)]
        results += [self._receive(rank) for rank in range(1, len(others) + 1)]
        return np.concatenate(results)

    def serve(self) -> Any:
        """On the other ranks, do tasks until dismissed, and return the first rank's result."""
        while True:
            task, payload = self._receive(0)
            if task is None:
                self._comm.Free()
                return payload
            self._send(self._tasks[task](payload), 0)

    def dismiss(self, result: Any) -> None:
        """On the first rank, end `serve` on the others."""
        for rank in self._workers:
            self._send((None, result), rank)
        if self._workers:
            self._comm.Free()

    def _send(self, message: Any, rank: int) -> None:
        _wait(self._comm.isend(message, dest=rank).Test)

    def _receive(self, rank: int) -> Any:
        _wait(lambda: self._comm.iprobe(source=rank))
        return self._comm.recv(source=rank)


def _wait(ready: Callable[[], bool]) -> None:
    """Poll, since a blocking call would burn a core and never notice that a rank has failed."""
    start = time.monotonic()
    while not ready():
        waited = time.monotonic() - start
        if waited > _SPIN_SECONDS:
            mpi.check_errors()
            time.sleep(min(waited / 20, _LONGEST_NAP_SECONDS))
