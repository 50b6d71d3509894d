"""Batches of catalogues or synthetic mocks, from their sources to a data file."""

import contextlib
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..basis.compression import Compression
from ..basis.lattice import Lattice
from ..basis.power_bins import PowerBins
from ..basis.spectrum import Spectrum
from ..errors import BatchError, ModalError, positive_number, redshift_value, whole_number
from ..estimate.estimator import DensityMaker, Summary, require_estimator_memory, warn_of_aliasing
from ..estimate.realization import Realization
from ..estimate.team import Team
from ..machine import default_threads, require_memory
from ..models.mocks import MockFields, mock_parameters
from ..stats.smoothing import smooth_power
from .batch import Job, Worker, make_workers, run_batch
from .files import PathLike, protect
from .measurements import Row
from .output import Output
from .ranks import Ranks
from .read_options import read_options
from .repeats import without_repeats
from .sources import BoxReader, jobs_for
from .store import load_compression

Targets = Compression | PathLike | Sequence[Compression | PathLike]
Paths = PathLike | Sequence[PathLike] | None


def measure_catalogs(
    compression: Targets,
    catalogs: Any,
    output: Paths = None,
    *,
    list_file: PathLike | None = None,
    resume: bool = False,
    force: bool = False,
    threads: int | None = None,
    mpi: bool = False,
    mesh: int | None = None,
    check_box: bool = True,
    allow_aliasing: bool = False,
    redshift: float | None = None,
    assignment: str | None = None,
    nbar: float | None = None,
    **reading: Any,
) -> Any:
    """Measure many boxes, and return their `Measurements`.

    Parameters
    ----------
    compression, output
        A `Basis`, `Bins` or the file of one, and the file to write, if any. With a list of each,
        one pass over the catalogues serves them all, and the result is a list.
    catalogs, list_file
        Names and globs, or any iterable of names, (N, 3) arrays, (positions, weights) tuples,
        results of `read_catalog` and overdensity meshes. `list_file` has one name a line.
    resume, force
        Go on with an existing output, or replace it.
    mpi
        Share the work among the MPI ranks, which must all make this call. The first returns the
        result, and the others None.
    threads, mesh, check_box, allow_aliasing
        As for `Estimator`.
    redshift
        To record, where the catalogues do not state it.
    assignment, nbar
        For meshes: the window to undo, and the number density.
    reading
        The options of `read_catalog`.

    Raises
    ------
    BatchError
        If some catalogues failed. The others are measured and kept first.
    """
    ranks = Ranks(mpi)
    compressions = ranks.agree(lambda: _compressions(compression))
    lattice = max((each.lattice for each in compressions), key=lambda each: each.kmax)
    if any(each.box_size != lattice.box_size for each in compressions):
        raise ModalError("the bases or bins of one pass must share a box size. Measure them apart.")
    nbar = None if nbar is None else positive_number("nbar", nbar)
    reader = BoxReader(lattice.box_size, read_options(reading), assignment, nbar)
    threads, redshift = _threads(threads, ranks), redshift_value(redshift)
    mesh = None if mesh is None else whole_number("mesh", mesh)
    options = {"kind": "measured", "mesh": mesh, "redshift": redshift, **asdict(reader.options)}
    options |= {"assignment": assignment, "nbar": nbar}

    def worker(team: Team) -> Worker:
        maker = DensityMaker(lattice, team, mesh, check_box, allow_aliasing)
        summaries = [Summary.after_painting(each, team, mesh) for each in compressions]

        def measure(item: Any) -> list[Realization]:
            density, z = reader.density(item, maker)
            if z is not None and redshift is not None and abs(z - redshift) > 0.01:
                raise ModalError(f"its redshift is {z:g}, not the {redshift:g} given. Check both.")
            z = redshift if z is None else z
            return [replace(summary(density), redshift=z) for summary in summaries]

        return measure

    def plan(done: set[str]) -> tuple[Iterable[Job], list[Worker]]:
        n_bytes = require_estimator_memory(lattice, compressions, mesh, threads)
        jobs = jobs_for(catalogs, list_file, done.__contains__, threads * ranks.size)
        workers = make_workers(worker, jobs, threads, n_bytes)
        warn_of_aliasing(lattice, mesh)
        return jobs, workers

    return _run(compression, compressions, output, options, resume, force, ranks, plan)


def make_mocks(
    compression: Targets,
    n: int,
    output: Paths = None,
    *,
    seed: int,
    nbar: float,
    params: Mapping[str, float],
    first: int = 0,
    redshift: float | None = None,
    resume: bool = False,
    force: bool = False,
    threads: int | None = None,
    mpi: bool = False,
    mesh: int | None = None,
    allow_aliasing: bool = False,
) -> Any:
    """Return the `Measurements` of `n` synthetic boxes whose mean is exactly the tree-level model.

    `params` has b1, and any of b2, gamma2, alpha1, alpha2 and counterterm. The last, c in
    (Mpc/h)², adds −2c b₁³ (k₃² F₂ P₁P₂ + 2 cyclic), a known term beyond tree level.

    Boxes are numbered from `first`, and each depends on `seed` and its number alone: compressions
    with the same range and P_L see the same boxes. Nothing is painted, so `mesh` is that of the
    triple product. The other arguments are those of `measure_catalogs`.
    """
    ranks = Ranks(mpi)
    compressions = ranks.agree(lambda: _compressions(compression))
    seed, first = whole_number("seed", seed, 0), whole_number("first", first, 0)
    nbar, params = positive_number("nbar", nbar), mock_parameters(params)
    threads, redshift = _threads(threads, ranks), redshift_value(redshift)
    if mesh is not None:
        mesh = whole_number("mesh", mesh)
        for each in compressions:
            each.lattice.check_mesh(mesh, allow_aliasing)
            warn_of_aliasing(each.lattice, mesh)
    options = {"kind": "synthetic", "seed": seed, "nbar": nbar, "params": params}
    options |= {"redshift": redshift, "mesh": mesh}
    per_row = 1000 + 32.0 * sum(map(len, compressions))
    require_memory(whole_number("n", n) * per_row, f"holding {n} mocks", "Make fewer.")
    keys = [(each.lattice, each.linear_power(each.lattice.k).tobytes()) for each in compressions]
    distinct = dict(zip(keys, compressions, strict=True))

    def worker(team: Team) -> Worker:
        makers = {key: MockFields(each, nbar, params, team) for key, each in distinct.items()}
        summaries = [Summary(each, team, mesh) for each in compressions]

        def draw(index: int) -> list[Realization]:
            fields = {key: maker.draw(seed, index) for key, maker in makers.items()}
            return [
                replace(makers[key].summarise(summary, fields[key]), redshift=redshift)
                for key, summary in zip(keys, summaries, strict=True)
            ]

        return draw

    def plan(done: set[str]) -> tuple[Iterable[Job], list[Worker]]:
        n_bytes = sum(map(MockFields.memory, distinct.values()))
        n_bytes += sum(Summary.memory(each, threads, mesh) for each in compressions)
        require_memory(n_bytes, "drawing a mock", "Lower kmax, or the number of modes or bins.")
        names = {index: f"synthetic {seed}/{index}" for index in range(first, first + n)}
        jobs = [Job(name, name, index) for index, name in names.items()]
        return jobs, make_workers(worker, jobs, threads, n_bytes)

    return _run(compression, compressions, output, options, resume, force, ranks, plan)


def measure_power(
    catalogs: Any,
    box_size: float,
    kmax: float | str,
    *,
    list_file: PathLike | None = None,
    threads: int | None = None,
    check_box: bool = True,
    assignment: str | None = None,
    **reading: Any,
) -> Spectrum:
    """Return the mean total power of some boxes, smoothed where sampling noise matters.

    It serves as the weight of a basis with any range up to `kmax`. The other arguments are those
    of `measure_catalogs`.
    """
    lattice = Lattice.checked(box_size, "0.5kf", kmax)
    bins, ranks = PowerBins.covering(lattice), Ranks(mpi=False)
    reader = BoxReader(lattice.box_size, read_options(reading), assignment)
    threads = _threads(threads, ranks)

    def worker(team: Team) -> Worker:
        maker = DensityMaker(lattice, team, None, check_box, allow_aliasing=False)

        def measure(item: Any) -> list[Realization]:
            density, _ = reader.density(item, maker)
            return [density.record(np.empty(0), bins)]

        return measure

    n_bytes = require_estimator_memory(lattice, [], None, threads)
    jobs = jobs_for(catalogs, list_file, lambda source: False, threads)
    rows: dict[str, Row] = {}

    def keep(source: str, name: str, results: list[Realization]) -> None:
        rows[source] = Row(source, name, results[0])

    sources, failures = run_batch(
        jobs, (), make_workers(worker, jobs, threads, n_bytes), keep, ranks
    )
    kept, repeats = without_repeats(rows[source] for source in sources if source in rows)
    if failures or repeats:
        raise BatchError(_report(failures + repeats, len(sources), ""), failures + repeats)
    return smooth_power(bins, np.array([row.realization.power for row in kept]))


def _threads(threads: int | None, ranks: Ranks) -> int:
    return default_threads(ranks.size > 1) if threads is None else whole_number("threads", threads)


def _compressions(targets: Any) -> list[Compression]:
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


def _run(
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
        for path in filter(None, paths):
            protect(listed, path)
        sources, failures = run_batch(jobs, done, workers, keep, ranks)

        def finish() -> None:
            results.extend(each.finish(sources, failures) for each in outputs)
            data = results[0]
            if data.failures:
                kept = f"The other {len(data)} are kept in {data.label}. " if len(data) else ""
                advice = (
                    kept and f"{kept}Mend these or leave them out, and run again with --resume."
                )
                message = _report(data.failures, len(sources), advice)
                raise BatchError(message, data.failures, result())

        def result() -> Any:
            return results if isinstance(given, list | tuple) else results[0]

        ranks.from_root(finish)
    return None if ranks.rank else result()


def _report(failures: list[str], total: int, advice: str) -> str:
    if total == len(failures) == 1 and not advice:
        return failures[0]
    # When nothing could be read, the first few causes stand for the rest.
    shown = failures if advice or len(failures) <= 10 else [*failures[:10], "…"]
    lines = [f"{len(failures)} of {total} catalogues failed:", *(f"  {line}" for line in shown)]
    return "\n".join([*lines, advice]).rstrip()
