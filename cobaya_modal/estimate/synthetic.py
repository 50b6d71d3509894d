"""Synthetic boxes whose true bispectrum is exactly the model.

From Gaussian fields δ₁ (power P_L) and ε (power 1/n̄), limited to the range of k, and η = μ²δ₁,

    g = b₁δ₁ + fη + ε
    s = b₁(1 − c k²) δ₂ + (b₂/2) δ₁² + γ₂G₂ + f μ²θ₂ + f ∂_z[∂_z∇⁻²δ₁ (b₁δ₁ + fη)]
        + ε [(1 + α₁) b₁δ₁ + (1 + α₃) fη]/2 + (1 + α₂) ε²/6

The vector of g + s, less that of s, which is a loop term, has the tree-level model as its mean.
A counterterm c adds −2c b₁³ (k₃² F₂ P₁P₂ + 2 cyclic), which the tree-level model cannot fit.
With the Alcock-Paczynski effect, all kernels and spectra take the true wavevectors.

Primordial non-Gaussianity adds φ₂ to the potential φ = δ₁/M, and for the local shape adds
Φ = f_NL b_φ φ to g. With the displacement Ψ = −∇∇⁻²δ₁, s then gains

    (b₁M + fμ²M + f_NL b_φ) φ₂ − Ψ·∇Φ + f_NL b_φδ φ δ₁ − f ∂_z(Ψ_z Φ) + ε (1 + α₁) Φ/2
"""

import math
from collections.abc import Mapping

import numpy as np

from ..basis.compression import Compression
from ..errors import ModalError, finite_number, positive_number
from ..lattice.power_bins import inner_cube
from ..lattice.primordial import Primordial
from ..lattice.spectrum import Spectrum
from ..lattice.wavevectors import cube_n2
from ..models.cosmology import Distortion
from ..runtime.machine import WorkerPool
from ..storage.measurements import Realization
from .density import Density
from .primordial_mocks import PNG_PARAMETERS, SecondPotential, check_biases, local_couplings
from .steps import Compressor
from .transforms import Analysis, Synthesis, fast_mesh

# Below any n² but that of the mean.
_TINY = 1e-6
_DISTORTION = ("q_par", "q_perp")
PARAMETERS = ("b1", "b2", "gamma2", "alpha1", "alpha2")
REDSHIFT_PARAMETERS = (*PARAMETERS, "f", "alpha3", "c_fog")


def mock_parameters(params: Mapping[str, float], redshift_space: bool) -> dict[str, float]:
    """Return all the parameters of a mock. Those not given are zero, but for b1 and f."""
    names = (*(REDSHIFT_PARAMETERS if redshift_space else PARAMETERS), "counterterm")
    # These are recorded only where they are given, so that runs without them resume.
    optional = ("c_iso", *(_DISTORTION if redshift_space else ()), *PNG_PARAMETERS)
    for name, value in params.items():
        if name not in names + optional:
            other = " For redshift space, make the basis or bins with --redshift-space."
            raise ModalError(
                f"a mock has no parameter {name!r}. Its parameters are: "
                f"{', '.join(names + optional)}."
                + (other if name in REDSHIFT_PARAMETERS + _DISTORTION else "")
            )
        (positive_number if name in _DISTORTION else finite_number)(f"the parameter {name}", value)
    if "b1" not in params:
        raise ModalError("a mock needs the linear bias. Add it to the parameters, as in b1=2.7.")
    if redshift_space and "f" not in params:
        raise ModalError("a mock in redshift space needs the growth rate. Add it, as in f=0.86.")
    check_biases(params)
    return {name: float(params.get(name, 0)) for name in (*names, *sorted(params))}


class MockFields:
    """Draws the fields g and s, for the range and the bins of P(k) of a basis or bins."""

    def __init__(
        self,
        compression: Compression,
        linear_power: Spectrum,
        nbar: float,
        params: Mapping[str, float],
        pool: WorkerPool,
        primordial: Primordial | None = None,
    ) -> None:
        self._lattice = lattice = compression.lattice
        self._nbar, self._params = nbar, {"f": 0, "alpha3": 0, "c_fog": 0, "c_iso": 0, **params}
        distortion = Distortion(*(params.get(name, 1) for name in _DISTORTION))
        # Where P(k) is to be fitted, it is that of g alone, whose mean is linear theory.
        self._linear_power_only = lattice.redshift_space or compression.power_kmax is not None
        self._inner, outer = round(lattice.shells[-1] ** 0.5), compression.power_bins.size
        n2, z2 = cube_n2(outer).astype(float), np.arange(-outer, outer + 1.0) ** 2
        n2, z2 = (n2 - z2) / distortion.q_perp**2, z2 / distortion.q_par**2
        n2 += z2
        self._kaiser = params["b1"] + self._params["f"] * z2 / n2.clip(_TINY)
        self._n2 = inner_cube(n2, self._inner).copy()
        self._z2 = inner_cube(np.broadcast_to(z2, n2.shape), self._inner).copy()
        self._in_range = lattice.on_cube(np.ones(lattice.k.size), self._inner)
        # Modes out of range hold g alone, and serve only to fill the recorded power bins.
        needed = compression.power_bins.lattice if self._linear_power_only else lattice
        stretches = 1 / np.array([distortion.q_par, distortion.q_perp])
        linear_power(np.outer([lattice.k[0], needed.k[-1]], stretches))
        k = np.clip(lattice.kf * np.sqrt(n2), *linear_power.k[[0, -1]])
        self._amplitude = np.sqrt(lattice.volume / distortion.volume * linear_power(k))
        self._second_potential = None
        if primordial:
            self._transfer = np.sqrt(linear_power(k) / primordial(k))
            self._kaiser += local_couplings(params)[0] / self._transfer
            kappa = inner_cube(primordial(k), self._inner) ** (-1 / 3)
            self._second_potential = SecondPotential(params, kappa)
            steps = np.arange(-self._inner, self._inner + 1)
            self._axes = np.ix_(
                *(steps / q for q in (distortion.q_perp,) * 2 + (distortion.q_par,))
            )
        self._mesh = fast_mesh(lattice.exact_mesh)
        n, mu = distortion(np.sqrt(lattice.n2), lattice.mu)
        n2 = n * n
        filters = [1 / n2, np.ones_like(n2), n2]
        if lattice.mu is not None:
            z1 = params["b1"] + params["f"] * mu**2
            filters += [n2 * mu**2 * z1, mu**2]
        self._matter = Synthesis(lattice, np.array(filters) / lattice.volume, self._mesh, pool)
        self._noise = Synthesis(lattice, filters[1][None] / lattice.volume, self._mesh, pool)
        self._analysis = Analysis(self._mesh, self._inner, pool)
        self._products = np.empty((5 if lattice.redshift_space else 4, *(self._mesh,) * 3))

    @staticmethod
    def memory(compression: Compression, non_gaussian: bool = False) -> float:
        """Return the bytes that drawing a box takes."""
        mesh = fast_mesh(compression.lattice.exact_mesh)
        return (
            96.0 * (1 + non_gaussian) * mesh**3 + 160.0 * (2 * compression.power_bins.size + 1) ** 3
        )

    def _white_noise(self, rng: np.random.Generator) -> np.ndarray:
        """Return two fields of modes of unit variance, with δ(−k) = δ(k)*."""
        draws = rng.standard_normal((2, *(2 * self._inner + 1,) * 3))
        # The outer modes come last, so that power_kmax changes no triangle.
        if draws.shape[1:] != self._kaiser.shape:
            inner, draws = draws, rng.standard_normal((2, *self._kaiser.shape))
            for whole, part in zip(draws, inner, strict=True):
                inner_cube(whole, self._inner)[:] = part
        return draws * (0.5 + 0.5j) + draws[:, ::-1, ::-1, ::-1] * (0.5 - 0.5j)

    def draw(self, seed: int, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Return g + s and s of one box, which depends on `seed` and `index` alone."""
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
        linear, noise = self._white_noise(rng)
        linear *= self._amplitude
        noise *= math.sqrt(self._lattice.volume / self._nbar)
        s = self._second_order(linear, noise)
        damping = self._params["c_fog"] * self._z2 + self._params["c_iso"] * self._n2
        if most := np.abs(damping).max():
            # s is quadratic in δ₁, so a central difference puts the damping on each of its legs.
            step, inner = damping / most, inner_cube(linear, self._inner)
            ahead, here, behind = (self._second_order(inner * (1 + i * step)) for i in (1, 0, -1))
            s -= self._lattice.kf**2 * (damping * here + (ahead - behind) / 2 * most)
        if self._second_potential:
            s += self._non_gaussian(self._second_potential, linear, noise)
        whole = self._kaiser * linear + noise
        inner_cube(whole, self._inner)[:] += s
        return whole, s

    def _second_order(self, linear: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
        b1, b2, gamma2, alpha1, alpha2, f, alpha3, _ = map(
            self._params.__getitem__, REDSHIFT_PARAMETERS
        )
        local, a, b, c, *streaming = self._products

        def keep_noise(_: int, x: int, planes: np.ndarray) -> None:
            local[x] = planes[0].real

        # With k₁·k₂ = (k² − k₁² − k₂²)/2, and likewise along z, every kernel is a polynomial in the
        # k² and k_z² of the result, for local products of u = δ₁/k², δ₁, v = k²δ₁, η and k_z² g.
        def multiply(_: int, x: int, planes: np.ndarray) -> None:
            u, delta, v, epsilon = planes[0].real, planes[0].imag, planes[1].real, local[x]
            coupled, square = (1 + alpha1) * b1 / 2 * delta, delta**2
            a[x], b[x], c[x] = square - u * v, u * delta, u**2
            total = b2 / 2 * square
            if streaming:
                eta = planes[2].real
                coupled += (1 + alpha3) * f / 2 * eta
                g = b1 * delta + f * eta
                streaming[0][x] = u * g
                total += f / 2 * (eta * g - u * planes[1].imag)
            local[x] = total + epsilon * (coupled + (1 + alpha2) / 6 * epsilon)

        if noise is None:
            local[:] = 0
        else:
            self._noise(noise, keep_noise)
        self._matter(linear, multiply)
        n2, (s, first, second, third, *rest) = self._n2, map(self._analysis, self._products)
        second, third = n2 * second, n2**2 * third
        matter, tidal = (5 * first + 3 * second + third) / 14, third / 4 - second - first / 2
        s += b1 * (1 - self._params["counterterm"] * self._lattice.kf**2 * n2) * matter
        s += gamma2 * tidal
        if rest:
            s += f * (self._z2 / n2.clip(_TINY) * (matter + 2 / 7 * tidal) + self._z2 / 2 * rest[0])
        return s * self._in_range * (self._lattice.volume / self._mesh**3)

    def _synthesise(self, modes: np.ndarray) -> np.ndarray:
        field = np.empty((self._mesh,) * 3)

        def keep(_: int, x: int, planes: np.ndarray) -> None:
            field[x] = planes[0].real

        self._noise(np.ascontiguousarray(modes), keep)
        return field

    def _analyse(self, field: np.ndarray) -> np.ndarray:
        return self._analysis(field) * self._in_range * (self._lattice.volume / self._mesh**3)

    def _non_gaussian(
        self, second_potential: SecondPotential, linear: np.ndarray, noise: np.ndarray
    ) -> np.ndarray:
        delta, transfer, z1 = (
            inner_cube(each, self._inner) for each in (linear, self._transfer, self._kaiser)
        )
        phi, field = delta / transfer, self._synthesise
        s = z1 * transfer * second_potential(phi, field, self._analyse)
        if not self._params.get("fnl_local"):
            return s
        (first, second), potential = local_couplings(self._params), field(phi)
        flow = [field(1j * n * delta / self._n2.clip(_TINY)) for n in self._axes]
        moved = sum(x * field(1j * n * phi) for x, n in zip(flow, self._axes, strict=True))
        partners = second * field(delta) + first * (1 + self._params["alpha1"]) / 2 * field(noise)
        s += self._analyse(potential * partners - first * moved)
        return s - self._params["f"] * first * 1j * self._axes[2] * self._analyse(
            flow[2] * potential
        )

    def measure(self, compressor: Compressor, fields: tuple[np.ndarray, np.ndarray]) -> Realization:
        """Return the record of a drawn box."""
        whole, s = fields
        vector = compressor.vector(whole) - compressor.vector(s)
        if self._linear_power_only:
            whole = whole.copy()
            inner_cube(whole, self._inner)[:] -= s
        return Density(whole, self._nbar).record(vector, compressor.bins)
