"""Batches of catalogues or synthetic mocks, from their sources to a data file."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..basis.compression import Compression
from ..catalogs.options import read_options
from ..errors import BatchError, ModalError, positive_number, redshift_value, warn, whole_number
from ..estimate.steps import (
    DensityMaker,
    Summary,
    line_of_sight,
    require_estimator_memory,
    warn_of_aliasing,
)
from ..estimate.synthetic import MockFields, mock_parameters
from ..lattice.power_bins import PowerBins, smooth_power
from ..lattice.spectrum import Spectrum, as_spectrum
from ..lattice.wavevectors import Lattice
from ..runtime.machine import WorkerPool, require_memory
from ..runtime.mpi import Ranks, world
from ..runtime.writing import PathLike
from ..storage.measurements import Realization, Row
from ..storage.merge import without_repeats
from ..storage.slips import space_slip
from ..survey.survey import Survey
from ..survey.synthetic import SkyMocks
from .boxes import BoxReader, jobs_for, shift_for
from .resume import Paths, Targets, failure_report, load_compressions, run_to_outputs, thread_count
from .skies import Skies, SkyReader, refuse_for_box, refuse_for_survey, sky_reading
from .workers import Job, Worker, make_workers, run_batch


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
    los: str = "z",
    apply_rsd: bool = False,
    omega_m: float | None = None,
    randoms: Any = None,
    own_randoms: Any = None,
    sky: Mapping[str, Any] | None = None,
    **reading: Any,
) -> Any:
    """Measure many boxes or surveys, and return their `Measurements`.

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
        Share the work among the MPI ranks, which must all make this call with all the
        catalogues. The first returns the result, and the others None.
    threads, mesh, check_box, allow_aliasing, los
        As for `Estimator`.
    redshift
        To record, where the catalogues do not state it.
    apply_rsd, omega_m
        Move the objects along `los` by their velocities. H(z) is that of the file, or else of a
        flat ΛCDM with this Ω_m.
    assignment, nbar
        For meshes: the mass assignment to undo, and the number density.
    randoms, own_randoms
        For a survey: the randoms of its basis, as for `Estimator`. Or else the mocks' own, as a
        list with one file or array for each catalogue, or with one for all.
    sky
        For mocks whose files differ from the survey's: its `weights`, `random_weights` or
        `angle_unit`.
    reading
        The options of `read_catalog`.

    Raises
    ------
    BatchError
        If some catalogues failed. The others are measured and kept first.
    """
    ranks = world(mpi)
    compressions = ranks.agree(lambda: load_compressions(compression))
    lattice = max((each.lattice for each in compressions), key=lambda each: each.kmax)
    if any(each.box_size != lattice.box_size for each in compressions):
        raise ModalError("the bases or bins of one pass must share a box size. Measure them apart.")
    bins = max((each.power_bins for each in compressions), key=lambda each: each.size)
    los = line_of_sight(los, shifted := _in_redshift_space(compressions))
    if compressions[0].survey:
        for_boxes = {"mesh": mesh, "allow_aliasing": allow_aliasing, "apply_rsd": apply_rsd}
        refuse_for_survey(**for_boxes, assignment=assignment, nbar=nbar, los=los != "z")
        changes = {**(sky or {}), **sky_reading(read_options(reading)), "omega_m": omega_m}
        source = Skies(catalogs, list_file, randoms, own_randoms, check_box, changes)
        options, plan = source.run(
            compressions, bins, thread_count(threads, ranks), redshift_value(redshift), ranks
        )
        return run_to_outputs(
            compression, compressions, output, options, resume, force, ranks, plan
        )
    refuse_for_box(randoms=randoms, own_randoms=own_randoms, **(sky or {}))
    nbar = None if nbar is None else positive_number("nbar", nbar)
    shift = shift_for(apply_rsd, shifted, los, redshift, omega_m)
    reader = BoxReader(lattice.box_size, read_options(reading), assignment, nbar, shift)
    threads, redshift = thread_count(threads, ranks), redshift_value(redshift)
    mesh = None if mesh is None else whole_number("mesh", mesh)
    options = {"kind": "measured", "mesh": mesh, "redshift": redshift, **asdict(reader.options)}
    options |= {"assignment": assignment, "nbar": nbar, "los": los if shifted else None}
    options |= {"apply_rsd": bool(shift), "omega_m": omega_m and float(omega_m)}

    def worker(pool: WorkerPool) -> Worker:
        maker = DensityMaker(lattice, bins, pool, mesh, check_box, allow_aliasing)
        summaries = [Summary.after_painting(each, pool, mesh, los) for each in compressions]

        def measure(item: Any) -> list[Realization]:
            density, z = reader.density(item, maker)
            if z is not None and redshift is not None and abs(z - redshift) > 0.01:
                raise ModalError(f"its redshift is {z:g}, not the {redshift:g} given. Check both.")
            z = redshift if z is None else z
            return [replace(summary(density), redshift=z) for summary in summaries]

        return measure

    def plan_boxes(done: set[str]) -> tuple[Iterable[Job], list[Worker]]:
        n_bytes = require_estimator_memory(bins, compressions, mesh, threads)
        jobs = jobs_for(catalogs, list_file, done.__contains__, threads * ranks.size)
        workers = make_workers(worker, jobs, threads, n_bytes)
        warn_of_aliasing(lattice, mesh)
        return jobs, workers

    return run_to_outputs(
        compression, compressions, output, options, resume, force, ranks, plan_boxes
    )


def _in_redshift_space(compressions: list[Compression]) -> bool:
    if len({each.space for each in compressions}) > 1:
        raise ModalError(
            "the bases or bins of one pass must all be in real space, or all in redshift space. "
            "Use a pass for each."
        )
    if len({bool(each.survey) for each in compressions}) > 1:
        raise ModalError("one pass cannot serve both a survey and a box. Use a pass for each.")
    return compressions[0].redshift_space


def make_mocks(
    compression: Targets,
    n: int,
    output: Paths = None,
    *,
    seed: int,
    nbar: float,
    params: Mapping[str, float],
    first: int = 0,
    linear_power: Any = None,
    redshift: float | None = None,
    resume: bool = False,
    force: bool = False,
    threads: int | None = None,
    mpi: bool = False,
    mesh: int | None = None,
    allow_aliasing: bool = False,
    randoms: Any = None,
) -> Any:
    """Return the `Measurements` of `n` synthetic boxes whose mean is exactly the tree-level model.

    `params` has b1, and any of b2, gamma2, alpha1, alpha2 and counterterm. The last, c in
    (Mpc/h)², adds −2c b₁³ (k₃² F₂ P₁P₂ + 2 cyclic), a known term beyond tree level. In redshift
    space it also has f, and may have alpha3, c_fog, and q_par and q_perp for the Alcock-Paczynski
    effect. c_iso is that of the theory `EFT`.
    The boxes have the P_L of the basis or bins, or another `linear_power`.

    For a survey, give its `randoms`. The line of sight is then radial, and there are no
    counterterms and no Alcock-Paczynski effect.

    Boxes are numbered from `first`, and each depends on `seed` and its number alone: bases and
    bins with the same range and P_L see the same boxes. Nothing is painted, so `mesh` is that of
    the triple product. The other arguments are those of `measure_catalogs`.
    """
    ranks = world(mpi)
    compressions = ranks.agree(lambda: load_compressions(compression))
    seed, first = whole_number("seed", seed, 0), whole_number("first", first, 0)
    nbar, params = (
        positive_number("nbar", nbar),
        mock_parameters(params, _in_redshift_space(compressions)),
    )
    threads, redshift = thread_count(threads, ranks), redshift_value(redshift)
    sky = None
    if survey := compressions[0].survey:
        refuse_for_survey(mesh=mesh, allow_aliasing=allow_aliasing)
        sky = ranks.agree(lambda: SkyReader.of(compressions, randoms))
        redshift = survey["redshift"] if redshift is None else redshift
    else:
        refuse_for_box(randoms=randoms)
    if mesh is not None:
        mesh = whole_number("mesh", mesh)
        for each in compressions:
            each.lattice.check_mesh(mesh, allow_aliasing)
            warn_of_aliasing(each.lattice, mesh)
    options = {"kind": "synthetic", "seed": seed, "nbar": nbar, "params": params}
    options |= {"redshift": redshift, "mesh": mesh}
    spectra = [each.linear_power for each in compressions]
    if linear_power is not None:
        spectra = [as_spectrum(linear_power, "linear_power")] * len(compressions)
        spectra[0].check_redshift(redshift, "each mock")
        digest = hashlib.sha256(np.array(list(spectra[0])).tobytes())
        options["linear_power"] = f"sha256-{digest.hexdigest()[:16]}"
    recipes = list(zip(compressions, spectra, strict=True))
    keys = [(c.lattice, c.power_kmax, power(c.lattice.k).tobytes()) for c, power in recipes]
    distinct = dict(zip(keys, recipes, strict=True))

    def worker(pool: WorkerPool) -> Worker:
        kind, last = (SkyMocks, sky.randoms) if sky else (MockFields, pool)
        makers: Any = {key: kind(*each, nbar, params, last) for key, each in distinct.items()}  # type: ignore[arg-type]
        summaries = [Summary(each, pool, mesh) for each in compressions]

        def draw(index: int) -> list[Realization]:
            fields = {key: maker.draw(seed, index) for key, maker in makers.items()}
            return [
                replace(makers[key].summarise(summary, fields[key]), redshift=redshift)
                for key, summary in zip(keys, summaries, strict=True)
            ]

        return draw

    def plan(done: set[str]) -> tuple[Iterable[Job], list[Worker]]:
        n_bytes = sum(
            (SkyMocks if sky else MockFields).memory(each) for each, _ in distinct.values()
        )
        n_bytes += sum(Summary.memory(each, threads, mesh) for each in compressions)
        require_memory(n_bytes, "drawing a mock", "Lower kmax, or the number of modes or bins.")
        per_row = 1000 + 32.0 * sum(map(len, compressions))
        require_memory(whole_number("n", n) * per_row, f"holding {n} mocks", "Make fewer.")
        names = {index: f"synthetic {seed}/{index}" for index in range(first, first + n)}
        jobs = [Job(name, name, index) for index, name in names.items()]
        return jobs, make_workers(worker, jobs, threads, n_bytes)

    return run_to_outputs(compression, compressions, output, options, resume, force, ranks, plan)


def measure_power(
    catalogs: Any,
    box_size: float | Survey,
    kmax: float | str,
    *,
    list_file: PathLike | None = None,
    threads: int | None = None,
    check_box: bool = True,
    assignment: str | None = None,
    redshift_space: bool = False,
    los: str = "z",
    apply_rsd: bool = False,
    redshift: float | None = None,
    omega_m: float | None = None,
    **reading: Any,
) -> Spectrum:
    """Return the mean total power of some boxes, smoothed where sampling noise matters.

    It serves as the weight of a basis with any range up to `kmax`. With `redshift_space` it has the
    multipoles P₀, P₂ and P₄. The other arguments are those of `measure_catalogs`.
    For sky catalogues, give their `Survey` in place of the box size.
    """
    survey = box_size if isinstance(box_size, Survey) else None
    redshift_space, side = redshift_space or bool(survey), getattr(survey, "box_size", box_size)
    lattice = Lattice.checked(side, "0.5kf", kmax, redshift_space)  # type: ignore[arg-type]
    los = line_of_sight(los, redshift_space)
    bins, ranks = PowerBins.covering(lattice), Ranks()
    threads = thread_count(threads, ranks)
    if survey:
        refuse_for_survey(
            assignment=assignment, apply_rsd=apply_rsd, los=los != "z", redshift=redshift
        )
        bins = replace(bins, filled=survey.facts["filled"])
        changes = {**sky_reading(read_options(reading)), "omega_m": omega_m}
        sky = SkyReader(survey.geometry, check_box, changes)
        n_bytes = sky.require_memory(bins, [], threads)
        sky.share(survey, own=False)
    else:
        shift = shift_for(apply_rsd, redshift_space, los, redshift, omega_m)
        reader = BoxReader(lattice.box_size, read_options(reading), assignment, None, shift)
        n_bytes = require_estimator_memory(bins, [], None, threads)

    def worker(pool: WorkerPool) -> Worker:
        if survey:
            painter = sky.painter(bins, pool)
            return lambda item: [sky.density(item, painter).record(np.empty(0), bins)]
        maker = DensityMaker(lattice, bins, pool, None, check_box, allow_aliasing=False)
        return lambda item: [reader.density(item, maker)[0].record(np.empty(0), bins, los)]

    jobs = jobs_for(catalogs, list_file, lambda source: False, threads)
    rows: dict[str, Row] = {}

    def keep(source: str, name: str, results: list[Realization]) -> None:
        rows[source] = Row(source, name, results[0])

    sources, failures = run_batch(
        jobs, (), make_workers(worker, jobs, threads, n_bytes), keep, ranks
    )
    kept, repeats = without_repeats(rows[source] for source in sources if source in rows)
    if failures or repeats:
        raise BatchError(failure_report(failures + repeats, len(sources), ""), failures + repeats)
    boxes = [row.realization for row in kept]
    power, nbars = np.array([box.power for box in boxes]), np.array([box.nbar for box in boxes])
    quadrupoles = np.array([box.quadrupoles or [np.nan] * 4 for box in boxes])
    names = [row.name for row in kept]
    if slip := space_slip(quadrupoles, power, nbars, names, bins, los, None, None):
        warn(slip)
    multipoles = np.array([box.power_multipoles for box in boxes]) if redshift_space else None
    spectrum = smooth_power(bins, power, 0, multipoles)
    spectrum.has_shot_noise = True
    return spectrum
