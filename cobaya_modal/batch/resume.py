"""The course of a resumable run: claim the outputs, measure what they lack, and write them."""

import contextlib
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ..basis.compression import Compression
from ..errors import BatchError, ModalError, whole_number
from ..runtime.machine import default_threads
from ..runtime.mpi import Ranks
from ..runtime.writing import PathLike, protect
from ..storage.hdf5 import load_compression
from ..storage.measurements import Row
from ..storage.realization import Realization
from .output import Output
from .workers import Job, Worker, run_batch

Targets = Compression | PathLike | Sequence[Compression | PathLike]
Paths = PathLike | Sequence[PathLike] | None


def thread_count(threads: int | None, ranks: Ranks) -> int:
    """Return the threads asked for, or the default for this rank."""
    return default_threads(ranks.size > 1) if threads is None else whole_number("threads", threads)


def load_compressions(targets: Any) -> list[Compression]:
    """Return one or several compressions, given as objects or files."""
    items = targets if isinstance(targets, list | tuple) else [targets]
    if not items:
        raise ModalError("no basis or bins were given. Give at least one.")
    return [load_compression(item) for item in items]


def _paths(output: Any, count: int) -> list[PathLike | None]:
    if output is None:
        return [None] * count
    paths = list(output) if isinstance(output, list | tuple) else [output]
    if len(paths) != count or len({os.path.realpath(path) for path in paths}) != count:
        raise ModalError(
            f"there are {count} bases or binnings, and the outputs are "
            f"{', '.join(map(str, paths))}. Give each its own output, in the same order."
        )
    return paths


def run_to_outputs(
    given: Targets,
    compressions: list[Compression],
    output: Paths,
    options: dict[str, Any],
    resume: bool,
    force: bool,
    ranks: Ranks,
    plan: Callable[[set[str]], tuple[Iterable[Job], list[Worker]]],
) -> Any:
    """Open the outputs, measure what `plan` makes of the sources that are done, and write."""
    # Options at their defaults are left out, so that a later option does not block a resume.
    options = {
        name: value for name, value in options.items() if value is not None and value is not False
    }
    paths = _paths(output, len(compressions))
    outputs = [Output(each, options, path) for each, path in zip(compressions, paths, strict=True)]
    results: list[Any] = []

    def keep(source: str, name: str, realizations: list[Realization]) -> None:
        for each, realization in zip(outputs, realizations, strict=True):
            each.add(Row(source, name, realization))

    with contextlib.ExitStack() as stack:

        def start() -> set[str]:
            for each in outputs:
                stack.enter_context(each.opened(resume, force))
            return set.intersection(*(set(each.rows) for each in outputs))

        done = ranks.from_root(start)
        jobs, workers = ranks.agree(lambda: plan(done))
        listed = [job.source for job in jobs] if isinstance(jobs, list) else []
        ranks.require_same([options, listed, [os.path.realpath(p) for p in paths if p]])
        ranks.from_root(lambda: protect(listed, *filter(None, paths)))
        sources, failures = run_batch(jobs, done, workers, keep, ranks)

        # The boxes of a generator are known only now.
        ranks.require_same(sources)

        def finish() -> None:
            results.extend(each.finish(sources, failures) for each in outputs)
            data = results[0]
            if data.failures:
                kept = f"The other {len(data)} are kept in {data.label}. " if len(data) else ""
                advice = (
                    kept and f"{kept}Mend these or leave them out, and run again with --resume."
                )
                message = failure_report(data.failures, len(sources), advice)
                raise BatchError(message, data.failures, result())

        def result() -> Any:
            return results if isinstance(given, list | tuple) else results[0]

        ranks.from_root(finish)
    return None if ranks.rank else result()


def failure_report(failures: list[str], total: int, advice: str) -> str:
    """Return the message that lists the catalogues that failed."""
    if total == len(failures) == 1 and not advice:
        return failures[0]
    # When nothing could be read, the first few causes stand for the rest.
    shown = failures if advice or len(failures) <= 10 else [*failures[:10], "…"]
    lines = [f"{len(failures)} of {total} catalogues failed:", *(f"  {line}" for line in shown)]
    return "\n".join([*lines, advice]).rstrip()
