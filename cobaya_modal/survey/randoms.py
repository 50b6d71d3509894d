"""The randoms that a catalogue is measured against: those of its basis, or a mock's own."""

import os
import threading
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..basis.survey_geometry import SurveyGeometry
from ..errors import ModalError, warn
from ..estimate.checks import Checks
from ..estimate.density import SkyDensity
from .checks import check_follows, check_rows
from .counts import SkyCounts
from .hartley import shell_products
from .integrals import RandomDensity
from .painting import SkyPainter, SkySums, sky_density
from .points import Points
from .regions import Expectation
from .shuffled import are_shuffled, constraint_mismatch
from .tally import Tally

# With fewer randoms than so many times the objects, their noise is over a tenth of the objects'.
_ENOUGH_RANDOMS = 10
# By so much may ∫W² and ∫W³ of a mock's own randoms differ from those of the basis.
_TOLERANCES = np.array([0.015, 0.035])


class Randoms:
    """Checks randoms, and measures catalogues against them. They are painted once, when needed."""

    def __init__(self, points: Points, geometry: SurveyGeometry, own: bool, checks: Checks) -> None:
        self.points, self._geometry, self._checks = points, geometry, checks
        self._tally = tally = Tally(points, geometry.edges)
        self._sums: SkySums | None = None
        self._lock = threading.Lock()
        alike = np.allclose(tally.means, geometry.random_means, 1e-6, 1e-4)
        if not own and not (alike and tally.n == geometry.n_randoms):
            raise ModalError(
                f"{points.label}: these {tally.n} randoms, or their weights, are not the "
                f"{geometry.n_randoms} that the basis was made from. Give all of those, or give a "
                "mock's randoms with --own-randoms."
            )
        if checks:
            check_rows(counts := SkyCounts(points, geometry), checks)
            self._expected, self._distances = Expectation(counts, geometry), counts.distances
        if own and checks:
            check_follows(tally, geometry, checks)
        #: The geometry whose integrals normalise the fields.
        self._normalised = self._with_own_integrals() if own else geometry

    @cached_property
    def _density(self) -> RandomDensity:
        return RandomDensity.like(self.points, self._geometry)

    def _with_own_integrals(self) -> SurveyGeometry:
        """Return the geometry, with the integrals of these randoms if their mask differs."""
        geometry, tally, found = self._geometry, self._tally, self._density.integrals
        share, density = geometry.radial[2:]
        ratios = found / [geometry.integral_w2, geometry.integral_w3]
        # A mock's own n(z) changes the integrals a little, and that is no fault.
        change = tally.shells[0, 1:-1] / tally.sums[0] / share.clip(1e-300)
        radial = [np.average(change**n, weights=share * density ** (n - 1)) for n in (2, 3)]
        # The basis's randoms have at least three neighbours in a cell, and these have fewer.
        noise = (tally.n**-0.5 + geometry.n_randoms**-0.5) * max(
            1, geometry.n_randoms / tally.n
        ) ** np.array([0.5, 1])
        if np.all(np.abs(ratios / radial - 1) < _TOLERANCES + noise * [2, 4]):
            return geometry
        if "regions" in self._checks.names:
            warn(
                f"{self.points.label}: the integrals of W^2 and W^3 are {ratios[0]:.3f} and "
                f"{ratios[1]:.3f} times those of the basis's randoms, so the mask or the weights "
                "differ. The mock is normalised with its own, but has another window and "
                "covariance. Apply the survey's veto mask and weights to the mock and its randoms."
            )
        return replace(geometry, integral_w2=found[0], integral_w3=found[1])

    def _are_shuffled(self, data: SkyCounts) -> bool:
        shuffled = are_shuffled(data.distances, self._distances)
        if fault := constraint_mismatch(shuffled, self._geometry):
            # It names no catalogue, so that a batch of many shows it once.
            warn(fault)
        return bool(shuffled)

    def measure(self, data: Points, painter: SkyPainter, reach: int) -> SkyDensity:
        """Return the density of a catalogue less that of the randoms, with modes up to `reach`."""
        geometry, theirs, own = self._geometry, self._tally, self._normalised
        if both := _paths(data) & _paths(self.points):
            raise ModalError(
                f"{both.pop()} is among the randoms too. Check what their glob matches."
            )
        tally = Tally(data, geometry.edges)
        if self._checks:
            check_rows(counts := SkyCounts(data, geometry), self._checks)
            check_follows(tally, geometry, self._checks, (counts, self._expected))
        _check_count(tally, theirs)
        shuffled = "nz" in self._checks.names and self._are_shuffled(counts)
        with self._lock:
            if self._sums is None:
                self._sums = painter.sums(self.points)
            nbar = self._density.nbar(data, own)
        sums, alpha = painter.sums(data), float(tally.sums[0] / theirs.sums[0])
        for cube, expected in zip(sums.cubes, self._sums.cubes, strict=True):
            cube -= alpha * self._sums.unit / sums.unit * expected
        fields, products = painter.fields(sums, reach), shell_products(sums.cubes) * sums.unit**2
        total, squares, cubes = tally.sums.tolist()
        # A fit divides the last two by the integrals of the basis.
        squares = (squares + alpha**2 * theirs.sums[1]) * geometry.integral_w2 / own.integral_w2
        cubes = (cubes - alpha**3 * theirs.sums[2]) * geometry.integral_w3 / own.integral_w3
        moments = tally.n, total, float(squares), float(cubes)
        return replace(sky_density(fields, own, nbar, moments, products), shuffled=shuffled)


def _paths(points: Points) -> set[str]:
    return {os.path.realpath(file.path) for file in points.files}


def _check_count(data: Tally, randoms: Tally) -> None:
    if randoms.n < data.n:
        raise ModalError(
            f"{data.label} has {data.n} objects, and {randoms.label} only {randoms.n}. Give more "
            "randoms, and check that the two are not swapped."
        )
    if data.n == randoms.n and data.means == randoms.means:
        raise ModalError(f"{data.label} are the randoms themselves. Give the data.")
    if randoms.n < _ENOUGH_RANDOMS * data.n:
        warn(
            f"{randoms.label}: with fewer than {_ENOUGH_RANDOMS} randoms to an object, they add "
            "much shot noise. The model allows for it, but more would give smaller errors."
        )
