"""Direct evaluations, shared among processes or MPI ranks."""

import contextlib
import multiprocessing
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..components.runs import cobaya_errors
from ..errors import ModalError
from ..runtime.machine import default_threads
from ..runtime.mpi import Ranks
from .direct import BoltzmannEvaluator

#: From rows of parameters to their results, as they come.
Evaluate = Callable[[np.ndarray], Iterator[np.ndarray | None]]

_of_this_process: list[BoltzmannEvaluator] = []


def _start_process(threads: int, *arguments: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _of_this_process.append(BoltzmannEvaluator(*arguments))
    threadpool_limits(threads)


def _in_process(parameters: np.ndarray) -> np.ndarray | None:
    with cobaya_errors("a training point"):
        return _of_this_process[0](parameters)


@contextlib.contextmanager
def in_processes(n: int, *arguments: Any) -> Iterator[Evaluate]:
    """Yield an evaluator with `n` processes, each with an evaluator of these arguments."""
    # A fork would hang in the OpenMP of a Boltzmann code that has already run.
    context, threads = multiprocessing.get_context("spawn"), max(1, default_threads() // n)
    pool = ProcessPoolExecutor(n, context, partial(_start_process, threads, *arguments))
    try:
        yield lambda points: pool.map(_in_process, points)
    except BrokenExecutor as error:
        raise ModalError(
            "a process of the training has died. It may have run out of memory; in a script, call "
            'emulate under `if __name__ == "__main__":`. Go on with --resume and fewer processes.'
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


def tasks(direct: BoltzmannEvaluator) -> dict[str, Callable[[np.ndarray], Any]]:
    """Return what the ranks do for the first. An error is a result, so that none waits."""

    def attempt(parameters: np.ndarray) -> Any:
        try:
            with cobaya_errors("a training point"):
                return direct(parameters)
        except ModalError as error:
            return str(error)

    return {"evaluate": attempt}


def in_ranks(ranks: Ranks, direct: BoltzmannEvaluator) -> Evaluate:
    """Return the evaluator of the first rank, which may be the only one."""

    def evaluate(points: np.ndarray) -> Iterator[np.ndarray | None]:
        for first in range(0, len(points), ranks.size):
            turn = list(points[first : first + ranks.size])
            for result in ranks.share(tasks(direct), "evaluate", turn):
                if isinstance(result, str):
                    raise ModalError(result)
                yield result

    return evaluate
