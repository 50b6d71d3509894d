"""Batches of catalogues or synthetic mocks, from their sources to a data file."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..basis.compression import Compression
from ..basis.geometry import HasRandoms, as_geometry
from ..catalogs.options import read_options
from ..errors import BatchError, positive_number, redshift_value, warn, whole_number
from ..estimate.checks import Checks
from ..estimate.primordial_mocks import mock_primordial
from ..estimate.steps import Compressor
from ..estimate.synthetic import mock_parameters
from ..lattice.power_bins import PowerBins
from ..lattice.smoothing import smooth_power
from ..lattice.spectrum import Spectrum, as_spectrum
from ..lattice.wavevectors import Lattice
from ..runtime.machine import WorkerPool, require_memory
from ..runtime.mpi import Ranks, world
from ..runtime.writing import PathLike
from ..storage.measurements import Realization, Row
from ..storage.merge import without_repeats
from ..storage.space_check import space_mismatch
from .reader import Options, Reader
from .readers import open_reader, reader_for
from .resume import Paths, Targets, failure_report, load_compressions, run_to_outputs, thread_count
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
    skip_checks: str | Iterable[str] | None = None,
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
        The basis or bins, or its file; and the data file to write, if any. Give a list of each
        to measure several in one pass over the catalogues. The result is then a list too.
    catalogs, list_file
        Names and globs, or any iterable of names, (N, 3) arrays, (positions, weights) tuples,
        results of `read_catalog` and overdensity meshes. `list_file` has one name a line.
    resume, force
        Go on with an existing output, or replace it.
    mpi
        Share the work among the MPI ranks, which must all make this call with all the
        catalogues. The first returns the result, and the others None.
    threads, mesh, check_box, skip_checks, allow_aliasing, los
        As for `Estimator`.
    redshift
        To record, where the catalogues do not state it.
    apply_rsd, omega_m
        Move the objects along `los` by their velocities. H(z) is that of the file, or else of a
        flat ΛCDM with this Ω_m.
    assignment, nbar
        For meshes: the mass assignment to undo, and the number density.
    randoms, own_randoms
        For a survey, give the `randoms` of its basis, as for `Estimator`. For mocks with randoms of
        their own, give `own_randoms` instead: one file or array for each mock, or one for all.
    sky
        For mocks whose columns differ from the survey's, a dictionary with any of `weights`,
        `random_weights`, `select`, `random_select`, `random_columns`, `fkp_column`,
        `random_fkp_column`, `fkp_power` and `angle_unit`. `Survey` describes them.
    reading
        The options of `read_catalog`.

    Raises
    ------
    BatchError
        If some catalogues failed. The others are measured and kept first.
    """
    ranks = world(mpi)
    compressions = ranks.agree(lambda: load_compressions(compression))
    for_boxes = mesh, allow_aliasing, apply_rsd, assignment, nbar
    for_surveys = randoms, own_randoms, sky or {}
    shared = (
        Checks.chosen(check_box, skip_checks),
        los,
        redshift_value(redshift),
        omega_m,
        read_options(reading),
    )
    reader = reader_for(compressions, Options(*shared, *for_boxes, *for_surveys))
    threads, options = thread_count(threads, ranks), {"kind": "measured", **reader.recorded}

    def plan(done: set[str]) -> tuple[Iterable[Job], list[Worker]]:
        jobs = reader.jobs(catalogs, list_file, done, threads * ranks.size)
        return jobs, _workers(reader, compressions, jobs, threads)

    return run_to_outputs(compression, compressions, output, options, resume, force, ranks, plan)


def _workers(
    reader: Reader, compressions: Sequence[Compression], jobs: Iterable[Job], threads: int
) -> list[Worker]:
    """Return the workers that measure each compression's vector or, with none, P(k) alone."""
    n_bytes = reader.require_memory(compressions, threads)
    reader.prepare()

    def worker(pool: WorkerPool) -> Worker:
        read = reader.start(pool)
        compressors = [reader.compressor(each, pool) for each in compressions]

        def measure(item: Any) -> list[Realization]:
            density, z = read(item)
            records = [compressor(density) for compressor in compressors]
            records = records or [density.record(np.empty(0), reader.bins, reader.los)]
            return [replace(record, redshift=z) for record in records]

        return measure

    return make_workers(worker, jobs, threads, n_bytes)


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
    primordial: Mapping[str, float] | None = None,
) -> Any:
    """Return the `Measurements` of `n` synthetic boxes whose mean is exactly the tree-level model.

    `params` has b1, and any of b2, gamma2, alpha1, alpha2 and counterterm. The last, c in
    (Mpc/h)², adds −2c b₁³ (k₃² F₂ P₁P₂ + 2 cyclic), a known term beyond tree level. In redshift
    space it also has f, and may have alpha3, c_fog, and q_par and q_perp for the Alcock-Paczynski
    effect. c_iso is that of the theory `EFT`.
    The boxes have the P_L of the basis or bins, or another `linear_power`.

    `params` may also have fnl_local, fnl_equilateral and fnl_orthogonal. The local shape takes
    bphi and bphidelta, or else assumes universality with p_phi, which is 1 unless it is given.
    They need the As, ns and h of P_L, from the basis or as the dictionary `primordial`.

    For a survey, give its `randoms`. The line of sight is then radial, and there are no
    counterterms and no Alcock-Paczynski effect.

    Boxes are numbered from `first`, and each depends on `seed` and its number alone: bases and
    bins with the same range and P_L see the same boxes. `mesh` is the side of the mesh on which
    triangles are summed. The other arguments are those of `measure_catalogs`.
    """
    ranks = world(mpi)
    compressions = ranks.agree(lambda: load_compressions(compression))
    seed, first = whole_number("seed", seed, 0), whole_number("first", first, 0)
    given = Options(
        Checks(frozenset()),
        redshift=redshift_value(redshift),
        mesh=mesh,
        allow_aliasing=allow_aliasing,
        randoms=randoms,
    )
    reader, threads = reader_for(compressions, given, one_box=False), thread_count(threads, ranks)
    nbar, redshift, mesh = positive_number("nbar", nbar), reader.redshift, reader.options.mesh
    params = mock_parameters(params, reader.lattice.redshift_space)
    ranks.agree(reader.prepare)
    options = {"kind": "synthetic", "seed": seed, "nbar": nbar, "params": params}
    options |= {"redshift": redshift, "mesh": mesh}
    spectra = [each.linear_power for each in compressions]
    if linear_power is not None:
        spectra = [as_spectrum(linear_power, "linear_power")] * len(compressions)
        spectra[0].check_redshift(redshift, "each mock")
        digest = hashlib.sha256(np.array(list(spectra[0])).tobytes())
        options["linear_power"] = f"sha256-{digest.hexdigest()[:16]}"
    initial = mock_primordial(params, primordial, compressions, spectra, redshift)
    options |= {"primordial": asdict(initial)} if initial else {}
    recipes = list(zip(compressions, spectra, strict=True))
    keys = [(c.lattice, c.power_kmax, power(c.lattice.k).tobytes()) for c, power in recipes]
    distinct = dict(zip(keys, recipes, strict=True))

    def worker(pool: WorkerPool) -> Worker:
        makers = {
            key: reader.mock_maker(*x, nbar, params, pool, initial) for key, x in distinct.items()
        }
        compressors = [Compressor(each, pool, mesh) for each in compressions]

        def draw(index: int) -> list[Realization]:
            fields = {key: maker.draw(seed, index) for key, maker in makers.items()}
            return [
                replace(makers[key].measure(compressor, fields[key]), redshift=redshift)
                for key, compressor in zip(keys, compressors, strict=True)
            ]

        return draw

    def plan(done: set[str]) -> tuple[Iterable[Job], list[Worker]]:
        n_bytes = sum(reader.mock_memory(each, bool(initial)) for each, _ in distinct.values())
        n_bytes += sum(Compressor.memory(each, threads, mesh) for each in compressions)
        require_memory(n_bytes, "drawing a mock", "Lower kmax, or the number of modes or bins.")
        per_row = 1000 + 32.0 * sum(map(len, compressions))
        require_memory(whole_number("n", n) * per_row, f"holding {n} mocks", "Make fewer.")
        names = {index: f"synthetic {seed}/{index}" for index in range(first, first + n)}
        jobs = [Job(name, name, index) for index, name in names.items()]
        return jobs, make_workers(worker, jobs, threads, n_bytes)

    return run_to_outputs(compression, compressions, output, options, resume, force, ranks, plan)


def measure_power(
    catalogs: Any,
    box_size: float | HasRandoms,
    kmax: float | str,
    *,
    list_file: PathLike | None = None,
    threads: int | None = None,
    check_box: bool = True,
    skip_checks: str | Iterable[str] | None = None,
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
    geometry, ranks = as_geometry(box_size), Ranks()
    redshift_space = redshift_space or bool(geometry.line_of_sight)
    lattice = Lattice.checked(geometry.box_size, "0.5kf", kmax, redshift_space)
    bins = replace(PowerBins.covering(lattice), filled=geometry.filled)
    redshift = redshift_value(redshift) if apply_rsd else None
    options = Options(
        Checks.chosen(check_box, skip_checks), los, redshift, omega_m, read_options(reading)
    )
    randoms = box_size if isinstance(box_size, HasRandoms) else None
    options = replace(options, apply_rsd=apply_rsd, assignment=assignment, randoms=randoms)
    reader, threads = open_reader(geometry, lattice, bins, options), thread_count(threads, ranks)
    jobs = reader.jobs(catalogs, list_file, set(), threads)
    rows: dict[str, Row] = {}

    def keep(source: str, name: str, results: list[Realization]) -> None:
        rows[source] = Row(source, name, results[0])

    sources, failures = run_batch(jobs, (), _workers(reader, [], jobs, threads), keep, ranks)
    kept, repeats = without_repeats(rows[source] for source in sources if source in rows)
    if failures or repeats:
        raise BatchError(failure_report(failures + repeats, len(sources), ""), failures + repeats)
    boxes = [row.realization for row in kept]
    power = np.array([box.power for box in boxes])
    quadrupoles = np.array([box.quadrupoles or [np.nan] * 4 for box in boxes])
    names = [row.name for row in kept]
    if mismatch := space_mismatch(quadrupoles, names, reader.los if redshift_space else None):
        warn(mismatch)
    multipoles = np.array([box.power_multipoles for box in boxes]) if redshift_space else None
    spectrum = smooth_power(bins, power, 0, multipoles)
    spectrum.has_shot_noise = True
    return spectrum
