"""The MPI processes that share a run."""

import hashlib
import os
import time
from collections.abc import Callable
from typing import Any, TypeVar

from ..errors import ModalError, import_extra

T = TypeVar("T")

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK")


def launched_ranks() -> int:
    """Return the number of ranks that `mpiexec`, or `srun` with MPI support, has started."""
    names = [*_SIZE_VARIABLES]
    if "PMIX_RANK" in os.environ or "PMI_RANK" in os.environ:
        names.append("SLURM_STEP_NUM_TASKS")
    sizes = [os.environ.get(name, "") for name in names]
    return next((int(size) for size in sizes if size.isdecimal()), 1)


def launched_rank() -> int:
    """Return which of the launched ranks this process is."""
    ranks = [os.environ.get(name, "") for name in _RANK_VARIABLES]
    return next((int(rank) for rank in ranks if rank.isdecimal()), 0)


class Ranks:
    """This process among the others. Without `mpi`, it is alone and needs no mpi4py."""

    def __init__(self, mpi: bool) -> None:
        self.rank, self.size = 0, 1
        if not mpi:
            return
        self._world = import_extra("mpi4py.MPI", "mpi", "running under mpiexec").COMM_WORLD
        self.rank, self.size = self._world.rank, self._world.size
        if self.size == 1 and launched_ranks() > 1:
            raise ModalError(
                f"{launched_ranks()} ranks were started, but mpi4py sees one, so it was built "
                "for another MPI. Use the mpiexec of the MPI that mpi4py uses."
            )

    def agree(self, step: Callable[[], T]) -> T:
        """Run a step on every rank. If it fails on one it fails on all, so that none waits."""
        if self.size == 1:
            return step()
        try:
            result = step()
        except BaseException as error:
            self._world.allgather(str(error) or type(error).__name__)
            raise
        for message in self._world.allgather(None):
            if message is not None:
                raise ModalError(message)
        return result

    def from_root(self, step: Callable[[], T]) -> T:
        """Run a step on the first rank, and return its result on all."""
        result: Any = self.agree(step if self.rank == 0 else lambda: None)
        return result if self.size == 1 else self._world.bcast(result)

    def require_same(self, work: Any) -> None:
        """Refuse ranks that were given different work."""
        if self.size > 1:
            digests = self._world.allgather(hashlib.sha256(ascii(work).encode()).digest())
            if len(set(digests)) > 1:
                raise ModalError(
                    "the MPI ranks have different catalogues, options or outputs. Give all the "
                    "same command, files or generator, or pass --no-mpi to let each work alone."
                )

    def send(self, target: int, message: Any) -> None:
        """Send a message to another rank."""
        self._world.send(message, dest=target)

    def receive(self, wait: bool = False) -> list[Any]:
        """Return the messages that have come. Waiting sleeps, where MPI's own would spin."""
        messages: list[Any] = []
        while self.size > 1:
            if self._world.iprobe():
                messages.append(self._world.recv())
            elif messages or not wait:
                break
            else:
                time.sleep(0.005)
        return messages

    def abort(self, status: int) -> None:
        """End every rank, if there are others."""
        if self.size > 1:
            self._world.Abort(status)
