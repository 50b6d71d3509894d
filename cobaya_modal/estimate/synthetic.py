"""Synthetic boxes whose true bispectrum is exactly the model.

From Gaussian fields δ₁ (power P_L) and ε (power 1/n̄), limited to the range of k,

    g = b₁δ₁ + ε
    s = b₁(1 − c k²) δ₂ + (b₂/2) δ₁² + γ₂G₂ + (1 + α₁)(b₁/2) δ₁ε + (1 + α₂) ε²/6

The vector of g + s, less that of s, which is a loop term, has the tree-level model as its mean.
A counterterm c adds −2c b₁³ (k₃² F₂ P₁P₂ + 2 cyclic), which the tree-level model cannot fit.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..errors import ModalError, finite_number
from ..lattice.power_bins import PowerBins
from ..lattice.spectrum import Spectrum
from ..lattice.wavevectors import Lattice, cube_n2
from ..models.tree_level import PARAMETERS
from ..runtime.machine import WorkerPool
from ..storage.measurements import Realization
from .estimator import Summary
from .painter import Density
from .transforms import Analysis, Synthesis, fast_mesh

MOCK_PARAMETERS = (*PARAMETERS, "counterterm")


def mock_parameters(params: Mapping[str, float]) -> dict[str, float]:
    """Return all the parameters of a mock. Those not given are zero, but b1 must be given."""
    for name, value in params.items():
        if name not in MOCK_PARAMETERS:
            raise ModalError(
                f"a mock has no parameter {name!r}. Its parameters are: "
                f"{', '.join(MOCK_PARAMETERS)}."
            )
        finite_number(f"the parameter {name}", value)
    if "b1" not in params:
        raise ModalError("a mock needs the linear bias. Add it to the parameters, as in b1=2.7.")
    return {name: float(params.get(name, 0)) for name in MOCK_PARAMETERS}


class MockFields:
    """Draws the fields g + s and s."""

    def __init__(
        self,
        lattice: Lattice,
        linear_power: Spectrum,
        nbar: float,
        params: Mapping[str, float],
        pool: WorkerPool,
    ) -> None:
        self._lattice = lattice
        self._nbar, self._params = nbar, params
        half_width = PowerBins.covering(lattice).size
        self._n2 = cube_n2(half_width).astype(float)
        index = np.minimum(cube_n2(half_width), lattice.shells[-1] + 1)
        self._in_range = lattice.by_n2(np.ones(lattice.k.size))[index]
        # Modes out of range hold g alone, and serve only to fill the recorded power bins.
        k = np.clip(lattice.kf * np.sqrt(np.arange(self._n2.max() + 1)), *linear_power.k[[0, -1]])
        self._amplitude = np.sqrt(lattice.volume * linear_power(k))[cube_n2(half_width)]
        self._mesh = fast_mesh(lattice.exact_mesh)
        n2 = lattice.shells.astype(float)
        filters = np.array([1 / n2, np.ones_like(n2), n2]) / lattice.volume
        self._matter = Synthesis(lattice, filters, self._mesh, pool)
        self._noise = Synthesis(lattice, filters[1:2], self._mesh, pool)
        self._analysis = Analysis(self._mesh, half_width, pool)
        self._products = np.empty((4, *(self._mesh,) * 3))

    @staticmethod
    def memory(lattice: Lattice) -> float:
        """Return the bytes that drawing a box takes."""
        return 96.0 * fast_mesh(lattice.exact_mesh) ** 3

    def _white_noise(self, rng: np.random.Generator) -> np.ndarray:
        """Return modes of unit variance with δ(−k) = δ(k)*."""
        draws = rng.standard_normal(self._n2.shape)
        return draws * (0.5 + 0.5j) + draws[::-1, ::-1, ::-1] * (0.5 - 0.5j)

    def draw(self, seed: int, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Return g + s and s of one box, which depends on `seed` and `index` alone."""
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
        linear = self._white_noise(rng) * self._amplitude
        noise = self._white_noise(rng) * math.sqrt(self._lattice.volume / self._nbar)
        b1, b2, gamma2, alpha1, alpha2 = (self._params[name] for name in PARAMETERS)
        counter = self._params["counterterm"] * b1 * self._lattice.kf**2
        # With k₁·k₂ = (k² − k₁² − k₂²)/2, both F₂ and G₂ are polynomials in the k² of the result,
        # so s = A + k²B + k⁴C + k⁶D for local products of u = δ₁/k², δ₁ and v = k²δ₁.
        tidal = 2 / 7 * b1 + gamma2
        square = 3 / 14 * b1 + (tidal + b2) / 2 - gamma2
        a, b, c, d = self._products

        def keep_noise(x: int, planes: np.ndarray) -> None:
            a[x] = planes[0].real

        def multiply(x: int, planes: np.ndarray) -> None:
            u, delta, v, epsilon = planes[0].real, planes[0].imag, planes[1].real, a[x]
            shot = epsilon * ((1 + alpha1) * b1 / 2 * delta + (1 + alpha2) / 6 * epsilon)
            a[x] = square * delta**2 + (tidal - b1) / 2 * u * v + shot
            b[x] = (b1 / 2 - tidal) * u * delta
            c[x] = tidal / 4 * u**2
            if counter:
                b[x] -= 5 / 14 * counter * (delta**2 - u * v)
                c[x] -= 3 / 14 * counter * u * delta
                d[x] = -counter / 14 * u**2

        self._noise(noise, keep_noise)
        self._matter(linear, multiply)
        s = self._analysis(a) + self._n2 * (self._analysis(b) + self._n2 * self._analysis(c))
        if counter:
            s += self._n2**3 * self._analysis(d)
        s *= self._in_range * (self._lattice.volume / self._mesh**3)
        return b1 * linear + noise + s, s

    def summarise(self, summary: Summary, fields: tuple[np.ndarray, np.ndarray]) -> Realization:
        """Return the record of a drawn box."""
        whole = summary(Density(fields[0], self._nbar))
        return replace(whole, vector=whole.vector - summary.vector(fields[1]))
