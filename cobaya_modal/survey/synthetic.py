"""Synthetic surveys: second-order fields with a radial line of sight, seen through the window.

They are the fields of a synthetic box, with x̂·∇ in place of ∂_z. Nothing here is shared with the
responses to the window, so that the two can check each other.
"""

import math
from collections.abc import Mapping
from itertools import combinations_with_replacement

import numpy as np

from ..basis.modal import Basis
from ..basis.survey_geometry import SurveyGeometry
from ..basis.window import LOWEST_K
from ..errors import ModalError, warn
from ..estimate.density import SkyDensity
from ..estimate.primordial_mocks import PNG_PARAMETERS, SecondPotential, local_couplings
from ..estimate.steps import Compressor
from ..estimate.transforms import fast_mesh
from ..lattice.primordial import Primordial
from ..lattice.spectrum import Spectrum
from ..lattice.wavevectors import Lattice
from ..runtime.machine import WorkerPool
from ..storage.measurements import Realization
from .band import Band, SkyMesh, as_modes
from .mesh_window import MeshWindow, painted
from .painting import sky_density
from .points import Points
from .tally import Tally

# The fields reach so many times further in k than what is measured of them.
_REACH = 2
# The share of the peak power above which the randoms' own noise matters to the mean.
_MOST_EXCESS = 0.005
# W is kept on so many cells beyond the survey, where its ripples have died down.
_MARGIN = 32
_PARAMETERS = ("b1", "b2", "gamma2", "alpha1", "alpha2", "f", "alpha3")


def _mesh(basis: Basis) -> int:
    return fast_mesh(max(3 * _REACH * (basis.lattice.reach + 1), 5 * basis.power_bins.size) + 1, 4)


def _in_range(band: Band, cube: np.ndarray) -> np.ndarray:
    """Set the coefficients beyond the band's range to zero, in place."""
    cube *= band.on_cube(np.ones(band.lattice.k.size, bool))
    return cube


def _potential(band: Band, cube: np.ndarray) -> np.ndarray:
    """Return the inverse Laplacian, with lengths in units of 1 / k_f."""
    return cube * band.on_cube((-1 / band.lattice.shells).astype(np.float32))


def _derivative(band: Band, cube: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Return a derivative of the field of some coefficients, in the same units."""
    counts = [axes.count(i) for i in range(3)]
    x, y, z = np.ix_(*(((-1) ** (c // 2) * band.n**c).astype(np.float32) for c in counts))
    cube = cube * (x * y)
    cube *= z
    return band.synthesise(cube, [count % 2 for count in counts])


def _radial(band: Band, cube: np.ndarray, order: int) -> np.ndarray:
    """Return (x̂·∇)^order of the field of some coefficients."""
    x = np.ix_(*(each.astype(np.float32) for each in band.mesh.axes))
    total = np.zeros(band.mesh.shape, np.float32)
    for axes in combinations_with_replacement(range(3), order):
        ways = math.factorial(order) // math.prod(math.factorial(axes.count(i)) for i in range(3))
        total += _derivative(band, cube, axes) * (ways * math.prod(x[i] for i in axes))
    total /= (x[0] ** 2 + x[1] ** 2 + np.float32(1e-6) + x[2] ** 2) ** (order / 2)
    return total


class SkyMocks:
    """Draws surveys of the uniform density `nbar`, in which each object has the weight W."""

    def __init__(
        self,
        basis: Basis,
        linear_power: Spectrum,
        nbar: float,
        params: Mapping[str, float],
        geometry: SurveyGeometry,
        randoms: Points,
        primordial: Primordial | None = None,
    ) -> None:
        absent = {name: 1 if name in ("q_par", "q_perp") else 0 for name in params}
        known = (*_PARAMETERS, *PNG_PARAMETERS)
        if unknown := [p for p in params if p not in known and params[p] != absent[p]]:
            raise ModalError(
                f"a synthetic survey has no parameter {unknown[0]}. It has: {', '.join(known)}."
            )
        self._geometry, self._nbar, self._params = geometry, nbar, params
        bins, side, tally = basis.power_bins, basis.box_size, Tally(randoms)
        cube, low = SkyMesh.whole(geometry, _mesh(basis)), max(bins.lattice.kmin, LOWEST_K)
        mesh = cube.around(tally.low[:3], tally.high[:3], _MARGIN)
        limits = max(bins.lattice.kmax, basis.kmax), basis.kmax
        linear, coupled = (Lattice(side, low, _REACH * k) for k in limits)
        coarse = SkyMesh.whole(geometry, fast_mesh(coupled.exact_mesh, 4))
        self._drawn, self._linear = (Band(linear, each, np.float32) for each in (cube, mesh))
        self._coarse, self._coupled = (Band(coupled, each, np.float32) for each in (coarse, mesh))
        self._measured = Band(bins.lattice, mesh, np.float32)
        self._power = linear_power(linear.k) / side**3
        self._second_potential = None
        if primordial:
            #: 1 / M in each shell of the linear fields.
            self._to_potential = np.sqrt(primordial(linear.k) / linear_power(linear.k))
            self._precise, potential = Band(coupled, coarse, np.float64), primordial(coupled.k)
            kappa = self._precise.on_cube(potential ** (-1 / 3))
            self._second_potential = SecondPotential(params, np.where(kappa, kappa, 1))
        (window,) = painted([randoms], mesh, WorkerPool(1))
        self._moments = self._noise_moments(tally, window)
        self._window = MeshWindow(window, mesh)

    @staticmethod
    def memory(basis: Basis, non_gaussian: bool = False) -> float:
        """Return the bytes that drawing a survey takes."""
        return (28.0 + 100 * non_gaussian) * _mesh(basis) ** 3

    def _noise_moments(self, randoms: Tally, window: np.ndarray) -> tuple[float, ...]:
        """Return the N, Σw, Σu² and Σu³ that stand for the constant terms of these fields."""
        volume, power = self._linear.lattice.volume, self._power
        wide, coupled = (_in_range(x, x.analyse(window)) for x in (self._linear, self._coupled))
        squares = 1 + sum(np.sum(plane**2, dtype=float) for plane in wide)
        cubes = np.mean((1 + self._coarse.synthesise(coupled)) ** 3, dtype=float)
        sums = squares / (self._nbar * volume), cubes / (self._nbar * volume) ** 2
        # The clustering is sampled by the randoms, which adds a little to the constant of P.
        b1, f = self._params["b1"], self._params["f"]
        variance = power @ self._linear.lattice.sizes * (b1**2 + 2 * b1 * f / 3 + f**2 / 5)
        excess = variance * randoms.sums[1] / randoms.sums[0] ** 2
        if excess > _MOST_EXCESS * (
            sums[0] + power.max() * volume * b1**2 * self._geometry.integral_w2
        ):
            warn(
                "the randoms sample the synthetic fields too sparsely, which raises the mean "
                "bispectrum by a few percent. That suits a covariance; for a test of the model, "
                "make the basis with more randoms."
            )
        return 0, 1.0, float(sums[0] + excess), float(sums[1])

    def draw(self, seed: int, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the first-order and second-order fields of one survey, before the window."""
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
        wide, inner = self._linear, (slice(self._coupled.n.size),) * 3
        linear = self._drawn.white_noise(rng)
        linear *= wide.on_cube(np.sqrt(self._power).astype(np.float32))
        noise = _in_range(wide, self._drawn.white_noise(rng))
        noise /= math.sqrt(self._nbar * wide.lattice.volume)
        coupled = [_in_range(self._coupled, each[inner].copy()) for each in (linear, noise)]
        noise += self._params["b1"] * linear
        if self._second_potential:
            bias = local_couplings(self._params)[0] * self._to_potential
            noise += wide.on_cube(bias.astype(np.float32)) * linear
        first = wide.synthesise(noise)
        del noise
        linear = _potential(wide, linear)
        first += self._params["f"] * _radial(wide, linear, 2)
        del linear
        return first, self._second_order(*coupled)

    def _second_order(self, linear: np.ndarray, noise: np.ndarray) -> np.ndarray:
        b1, b2, gamma2, alpha1, alpha2, f, alpha3 = map(self._params.__getitem__, _PARAMETERS)
        band = self._coarse
        potential = _potential(band, linear)
        delta, epsilon = band.synthesise(linear), band.synthesise(noise)
        tidal, moved = -(delta**2), delta**2
        for axes in combinations_with_replacement(range(3), 2):
            tidal += len(set(axes)) * _derivative(band, potential, axes) ** 2
        for i in range(3):
            moved += _derivative(band, potential, (i,)) * _derivative(band, linear, (i,))
        speed, eta, bend = (_radial(band, potential, order) for order in (1, 2, 3))
        total = b1 * (moved + 2 / 7 * tidal) + b2 / 2 * delta**2 + gamma2 * tidal
        total += f * _radial(band, _potential(band, band.analyse(moved + 4 / 7 * tidal)), 2)
        slope = b1 * _radial(band, linear, 1) + f * bend
        total += f * (eta * (b1 * delta + f * eta) + speed * slope)
        coupled = (1 + alpha1) * b1 / 2 * delta + (1 + alpha3) * f / 2 * eta
        total += epsilon * (coupled + (1 + alpha2) / 6 * epsilon)
        if self._second_potential:
            total += self._non_gaussian(self._second_potential, linear, epsilon)
        return self._coupled.synthesise(_in_range(band, band.analyse(total)))

    def _non_gaussian(
        self, second_potential: SecondPotential, linear: np.ndarray, epsilon: np.ndarray
    ) -> np.ndarray:
        band, precise, params = self._coarse, self._precise, self._params
        (first, second), f = local_couplings(params), params["f"]
        to_potential = self._to_potential[: band.lattice.k.size]
        phi = linear * precise.on_cube(to_potential)
        primordial = second_potential(phi, precise.synthesise, precise.analyse)
        matter = (primordial * precise.on_cube(1 / to_potential)).astype(np.float32)
        total = band.synthesise(
            params["b1"] * matter + first * _in_range(band, primordial.astype(np.float32))
        )
        total += f * _radial(band, _potential(band, matter), 2)
        if params.get("fnl_local"):
            phi, flow = phi.astype(np.float32), _potential(band, linear)
            moved = f * _radial(band, flow, 1) * _radial(band, phi, 1)
            for i in range(3):
                moved += _derivative(band, flow, (i,)) * _derivative(band, phi, (i,))
            partners = first * (f * _radial(band, flow, 2) + (1 + params["alpha1"]) / 2 * epsilon)
            total += first * moved + band.synthesise(phi) * (
                partners + second * band.synthesise(linear)
            )
        return total

    def measure(self, compressor: Compressor, fields: tuple[np.ndarray, np.ndarray]) -> Realization:
        """Return the record of a drawn survey. Its P(k) is that of the first order alone."""
        first, second = (self._density(field) for field in fields)
        vector = compressor.vector(first.modes + second.modes) - compressor.vector(second.modes)
        return first.record(vector, compressor.bins)

    def _density(self, field: np.ndarray) -> SkyDensity:
        band = self._measured
        modes = np.empty((3, *(band.n.size,) * 3), complex)
        for cube, packed in zip(modes, band.multipoles(self._window(field), 4), strict=True):
            cube[:] = as_modes(band.unpack(packed))
        return sky_density(modes, self._geometry, self._nbar, self._moments)
