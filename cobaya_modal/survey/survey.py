"""A survey: its randoms, the cube around them, and the window that they make."""

import math
import sys
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ..basis.modal import Basis
from ..basis.survey_geometry import SurveyGeometry
from ..basis.window import Window
from ..catalogs.sky_options import SkyOptions
from ..errors import ModalError, positive_number, switch, warn, whole_number
from ..estimate.checks import Checks
from ..lattice.wavevectors import read_only
from ..runtime.machine import default_threads
from ..runtime.mpi import world
from ..runtime.writing import PathLike
from .checks import check_rows
from .counts import SkyCounts
from .integrals import survey_geometry
from .points import FKP_POWER, open_randoms

# In Mpc/h: the room that the cube leaves between opposite ends, by default and at least.
_MARGIN, _LEAST_MARGIN = 300, 100


class Survey:
    """The geometry of a survey. Give it to `Basis` or `measure_power` in place of a box size.

    Parameters
    ----------
    randoms
        Files or globs. Or positions (N, 3) in Mpc/h from the observer, or (positions, weights).
    omega_m
        The flat ΛCDM that turns redshifts into distances.
    zmin, zmax
        The range of redshift to keep, of the data and the randoms.
    box_size
        The side of the cube in Mpc/h. By default, the survey's extent and 300 more.
    weights, random_weights
        "boss", "eboss", "eboss-lrgpcmass", "desi", "none", or a product of columns such as
        "WEIGHT*WEIGHT_FKP". The randoms follow `weights` unless they have their own.
    fkp_power, n_galaxies
        Apply FKP weights 1 / (1 + n̄P) with this P. n̄(z) comes from the randoms, normalised to
        `n_galaxies` or to their column NZ or NX. If `weights` names a survey and the files lack
        WEIGHT_FKP, P is 10⁴ by default. DESI's files then use each object's NX, and the P of the
        tracer in their names.
    fkp_column, random_fkp_column
        Take n̄ for the FKP weights from this column, in (h/Mpc)³. The randoms follow `fkp_column`
        unless they have their own.
    select, random_select
        The rows to keep, of the data and of the randoms: bits such as "STATUS&3", comparisons
        such as "FLAG==0", several of these with commas between them, or "none" for every row.
    random_columns
        The `columns` of the randoms, if they differ from those of the data.
    columns, angle_unit, format, dataset
        The names or indices of RA, Dec and z; "deg" or "rad"; and as for `read_catalog`.
    radial_constraint
        Whether the randoms take their redshifts from the data, which removes the mean of the field
        in every thin shell. By default, true for the surveys that `weights` can name.
    window_noise, max_draws, seed
        The Monte Carlo noise to aim at in the bispectrum's window, as the rms over the modes in
        units of their analytic errors; the most draws to spend on it; and their seed. By default
        the most is 100, or more in proportion if the noise is below 0.1. Fits add what noise is
        left to their covariance.
    threads, mpi
        The threads that compute the window, and whether all MPI ranks make the basis together.
    checkpoint
        A file that keeps the draws, so that an interrupted basis goes on from there.
    skip_checks
        The checks of the randoms to leave out, as for `Estimator`.

    Attributes
    ----------
    box_size, redshift
        The side of the cube, and the effective redshift.
    """

    def __init__(
        self,
        randoms: Any,
        omega_m: float | None = None,
        *,
        zmin: float | None = None,
        zmax: float | None = None,
        box_size: float | None = None,
        weights: Any = None,
        random_weights: Any = None,
        fkp_power: float | None = None,
        n_galaxies: float | None = None,
        fkp_column: str | int | None = None,
        random_fkp_column: str | int | None = None,
        select: str | None = None,
        random_select: str | None = None,
        random_columns: Any = None,
        columns: Any = None,
        angle_unit: str | None = None,
        format: str | None = None,
        dataset: str | None = None,
        radial_constraint: bool | None = None,
        window_noise: float = 0.1,
        max_draws: int | None = None,
        seed: int = 0,
        threads: int | None = None,
        mpi: bool = False,
        checkpoint: PathLike | None = None,
        skip_checks: str | Iterable[str] | None = None,
    ) -> None:
        self._noise, self._seed = (
            positive_number("window_noise", window_noise),
            whole_number("seed", seed, 0),
        )
        self._max_draws = None if max_draws is None else whole_number("max_draws", max_draws, 3)
        self._chose_constraint = radial_constraint is not None
        if radial_constraint is not None:
            radial_constraint = switch("radial_constraint", radial_constraint)
        self._threads = None if threads is None else whole_number("threads", threads)
        self._mpi, self._checkpoint = mpi, checkpoint
        reading = weights, random_weights, columns, angle_unit, format, dataset
        rows = select, random_select, random_columns, fkp_column, random_fkp_column, fkp_power
        options = SkyOptions(omega_m, zmin, zmax, *reading, *rows)  # type: ignore[arg-type]
        self.points = open_randoms(randoms, options, n_galaxies)
        options = self.points.options
        self.geometry = survey_geometry(self.points, options)
        if options.fkp_column is not None:
            self.geometry = replace(self.geometry, fkp_power=options.fkp_power)
        elif fkp := self._fkp(fkp_power, n_galaxies):
            self.points.radial_weight = replace(self.geometry, **fkp).fkp_weight
            self.geometry = replace(survey_geometry(self.points, options), **fkp)
        self.box_size, self.redshift = _cube(self.geometry.extent, box_size), self.geometry.redshift
        if radial_constraint is None:
            radial_constraint = any(file.weights.survey for file in self.points.files)
        self.geometry = replace(
            self.geometry, box_size=self.box_size, radial_constraint=radial_constraint
        )
        if checks := Checks.chosen(True, skip_checks):
            check_rows(SkyCounts(self.points, self.geometry), checks)
        #: Where the cost of the window is stated.
        self.announce = _at_a_terminal

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_max_draws": None, "_chose_constraint": True} | state)
        # In the pickles of format 2, the geometry holds its record as a dictionary.
        if record := vars(self.geometry).get("facts"):
            self.geometry = SurveyGeometry.restore(record, vars(self.geometry))

    def _fkp(self, power: float | None, n_galaxies: float | None) -> dict[str, Any]:
        files = self.points.files
        if power is None and any(file.weights.lacks_fkp for file in files):
            power = FKP_POWER
        if power is None:
            if n_galaxies is not None:
                raise ModalError("--galaxies is for FKP weights. Add --fkp-power, or leave it out.")
            return {}
        if weighted := [file.path for file in files if file.weights.has_fkp]:
            raise ModalError(
                f"{weighted[0]} has FKP weights of its own, which would be applied twice. Drop "
                "--fkp-power, or give --weights without them."
            )
        if n_galaxies is None:
            n_galaxies = self._galaxies_from_column()
        power, n_galaxies = (
            positive_number("fkp_power", power),
            positive_number("n_galaxies", n_galaxies),
        )
        table = 1 / (1 + power * n_galaxies * self.geometry.radial[3])
        return {"fkp_power": power, "n_galaxies": n_galaxies, "fkp_table": table.tolist()}

    def _galaxies_from_column(self) -> float:
        files = self.points.files
        if not files or not all(file.density for file in files):
            raise ModalError(
                f"FKP weights need the density of the data, and {self.points.label} have no column "
                "NZ or NX. Pass the number of galaxies with --galaxies (n_galaxies in Python)."
            )
        total = sum(file.total_density() for file in files)
        return float(total / self.geometry.n_randoms / self.geometry.integral_w2)

    def window(self, basis: Basis) -> Window:
        """Compute the responses of a basis to the window. `Basis` calls this."""
        from .draws import MAX_DRAWS, NOISE, DrawOptions, drawn_tables
        from .power_window import power_window

        ranks = world(self._mpi)
        if ranks.from_root(lambda: self._has_unconstrained_draws(basis)):
            warn(
                f"the draws in {self._checkpoint} were made without the radial integral "
                "constraint, so this basis lacks it too. If the randoms have the data's redshifts, "
                "start again with --force."
            )
            self.geometry = replace(self.geometry, radial_constraint=False)
        geometry, threads = self.geometry, self._threads or default_threads(ranks.size > 1)
        most = self._max_draws or round(MAX_DRAWS * min(max(1, NOISE / self._noise), 100) ** 2)
        options = DrawOptions(
            self._noise, most, self._seed, threads, self._checkpoint, self.announce
        )
        arrays = drawn_tables(basis, geometry, self.points, options, ranks)
        settings = self.points, self._seed, bool(basis.primordial)
        arrays |= ranks.from_root(lambda: power_window(basis.power_bins, geometry, *settings))
        return Window(**{name: read_only(array) for name, array in arrays.items()})

    def _has_unconstrained_draws(self, basis: Basis) -> bool:
        """Return whether only the default of `radial_constraint` keeps the draws from resuming."""
        from .kept_draws import draws_key, read_draws

        if self._chose_constraint or not self.geometry.radial_constraint:
            return False
        key = draws_key(basis, replace(self.geometry, radial_constraint=False), self._seed)
        return bool(read_draws(self._checkpoint).get("key") == key)

    def __repr__(self) -> str:
        return (
            f"Survey({self.geometry.n_randoms} randoms, z = {self.redshift:.3g}, in a cube of "
            f"{self.box_size:g} Mpc/h)"
        )

    def __str__(self) -> str:
        return "\n".join(f"{name:<15}{text}" for name, text in self.geometry.describe().items())


def _at_a_terminal(text: str) -> None:
    if sys.stderr and sys.stderr.isatty():
        print(text, file=sys.stderr)


def _cube(extent: float, given: float | None) -> float:
    if given is None:
        return 10.0 * math.ceil((extent + _MARGIN) / 10)
    side = positive_number("box_size", given)
    advice = f"Leave out --box, or give about {extent + _MARGIN:.0f}."
    if side < extent:
        raise ModalError(
            f"the survey spans {extent:.0f} Mpc/h, more than its cube of {side:g}. {advice}"
        )
    if side < extent + _LEAST_MARGIN:
        warn(
            f"the survey spans {extent:.0f} Mpc/h of a cube of {side:g}, so its opposite ends "
            f"correlate in the window, which biases a fit. {advice}"
        )
    return side
