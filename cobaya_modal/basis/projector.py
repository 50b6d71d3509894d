"""The vector of any smooth bispectrum, from its values on fixed triangles.

Quadrature in the continuum misses the discreteness of the box, and the exact sum costs kmax⁶. So
the model is fitted, on quadrature nodes, with about a hundred auxiliary functions, which separate,
so that their sums over the lattice are known exactly. Only the remainder of that fit is left
to the quadrature.
"""

import time
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import whole_number
from ..lattice.functions import check_symmetry, evaluate
from ..lattice.products import Separable
from ..lattice.quadrature import by_side, nodes_in_space
from ..lattice.spectrum import Bispectrum
from ..lattice.wavevectors import read_only
from ..runtime.machine import one_blas_thread, require_memory
from .kernels import template_modes
from .modes import polynomial_modes
from .window import auxiliary_functions, wide_lattice

if TYPE_CHECKING:
    from .compression import Compression

_EXACT_SECONDS = 5
# For 4,000 triangles. In redshift space, these are all up to the seventh order.
_POLYNOMIALS = 81


class Projector:
    """A fast form of `project`: `matrix @ f(*triangles.T)`, or `projector(f)` with checks.

    Attributes
    ----------
    triangles
        Closed triangles within the range, a row k₁ ≥ k₂ ≥ k₃ for each, in h/Mpc. In redshift
        space a row goes on with μ₁, μ₂ and μ₃.
    """

    # Combinations of the auxiliary functions that are this small are left to the quadrature.
    _rounding = 1e-9
    _has_exact_sum = True

    @one_blas_thread()
    def __init__(self, compression: "Compression", max_triangles: int) -> None:
        self._compression, lattice = compression, compression.lattice
        self._max_triangles = whole_number("max_triangles", max_triangles, least=100)
        self._n_polynomials = round(_POLYNOMIALS * (max_triangles / 4000) ** 0.4)
        require_memory(
            64.0 * max_triangles * (self._n_polynomials + 40) * (1 + 24 * lattice.redshift_space),
            f"a projector with {max_triangles} triangles",
            "Use fewer.",
        )
        # One shell alone still needs triangles with some volume.
        self._range = min(lattice.k[0], lattice.k[-1] * (1 - 1e-10)), lattice.k[-1]
        # Bins have nodes of their own for the quadrature, which share the number with the fit's.
        share = 4 if lattice.redshift_space else 2 if compression.element == "bin" else 1
        in_range = self._nodes(*self._range, max_triangles // share)
        nodes, root = self._fitted_nodes(*in_range)
        values = self._functions(*by_side(nodes)).values()
        norms = np.linalg.norm(values * root, axis=1)
        #: From the model on the first nodes to the amplitudes of the auxiliary functions.
        self._fit = (
            np.linalg.pinv((values * root).T / norms, self._rounding) * root / norms[:, None]
        )
        others, self._quadrature = compression.quadrature(*in_range, max_triangles // 2)
        if others is not nodes:
            nodes, values = np.hstack([nodes, others]), self._functions(*by_side(others)).values()
        self._sides = read_only(nodes)
        self.triangles = self._sides.T
        #: What the quadrature misses of each auxiliary function's vector.
        self._correction = self._known_vectors() - self._quadrature @ values.T

    def _nodes(self, low: float, high: float, count: int) -> tuple[np.ndarray, np.ndarray]:
        return nodes_in_space(low, high, count, self._compression.lattice.redshift_space)

    def _fitted_nodes(
        self, nodes: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the triangles of the fit, and the square roots of their weights in it."""
        factors = self._compression.weight_factor(*by_side(nodes))
        return nodes, factors.reshape(3, -1).prod(axis=0) * np.sqrt(weights)

    def _functions(self, k: np.ndarray, mu: Any) -> Separable:
        """Return the auxiliary functions: the tree-level templates, and polynomials over w."""
        (low, high), compression = self._range, self._compression
        polynomials = polynomial_modes(
            "legendre", self._n_polynomials, (k - low) / (high - low), mu
        )
        templates = template_modes(k, mu, compression.linear_power(k))
        return templates.joined(polynomials.scaled(1 / compression.weight_factor(k, mu)))

    def _known_vectors(self) -> np.ndarray:
        lattice = self._compression.lattice
        return self._compression.response(self._functions(lattice.k, lattice.mu))

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Return `matrix @ values`, without forming the matrix."""
        amplitudes = self._fit @ values[: self._fit.shape[1]]
        rest = values[len(values) - self._quadrature.shape[1] :]
        return self._correction @ amplitudes + self._quadrature @ rest

    @cached_property
    def matrix(self) -> np.ndarray:
        """The map from a model's values on the triangles to the vector."""
        shape = len(self._correction), len(self.triangles)
        require_memory(16.0 * np.prod(shape), "the projector's matrix", "Call the projector.")
        matrix = np.zeros(shape)
        matrix[:, : self._fit.shape[1]] = self._correction @ self._fit
        matrix[:, shape[1] - self._quadrature.shape[1] :] += self._quadrature
        return read_only(matrix)

    def __call__(self, bispectrum: Bispectrum, check: bool = True) -> np.ndarray:
        """Return the vector of `bispectrum`. With `check`, its symmetry is tested first."""
        if check:
            check_symmetry(bispectrum, self._sides)
        return self.apply(evaluate(bispectrum, self._sides))

    def error(self, bispectrum: Bispectrum) -> tuple[np.ndarray, bool]:
        """Return the error of the fast projection, and whether the exact sum was the reference.

        If the exact sum is too slow, the reference uses three times as many triangles instead.
        """
        check_symmetry(bispectrum, self._sides)
        start = time.perf_counter()
        values = evaluate(bispectrum, self._sides)
        cost = (time.perf_counter() - start) / values.size
        lattice = self._compression.lattice
        # The numbers of shapes and of configurations, and the time to sum each.
        share, overhead = (0.1, 2e-7) if lattice.redshift_space else (0.014, 5e-9)
        exact = (cost + overhead) * share * (lattice.kmax / lattice.kf) ** 6 < _EXACT_SECONDS
        exact &= self._has_exact_sum
        better = self._compression.project if exact else self._finer
        return self.apply(values) - better(bispectrum), exact

    @cached_property
    def _finer(self) -> "Projector":
        return type(self)(self._compression, 3 * self._max_triangles)


class WindowProjector(Projector):
    """A survey's. Its auxiliary functions reach beyond the range, and their vectors are stored.

    The remainder of the fit is small, and is not windowed.
    """

    _rounding = 1e-4
    _has_exact_sum = False

    def _fitted_nodes(
        self, nodes: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        lattice = self._compression.lattice
        wide = wide_lattice(lattice)
        nodes, weights = self._nodes(wide.kmin, wide.kmax, max(250, self._max_triangles // 8))
        k = nodes[:3]
        inside = k.clip(*self._range)
        factors = self._compression.weight_factor(inside.ravel(), nodes[3:].ravel()).reshape(3, -1)
        factors /= 1 + ((k - inside) / (0.15 * lattice.kmax)) ** 2
        return nodes, factors.prod(axis=0) * np.sqrt(weights)

    def _functions(self, k: np.ndarray, mu: Any) -> Separable:
        return reduce(Separable.joined, auxiliary_functions(self._compression, k, mu))

    def uncovered(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the vector of what the fit leaves out, and the window's effect on the rest."""
        amplitudes = self._fit @ values[: self._fit.shape[1]]
        rest = self.apply(values) - self._known_vectors() @ amplitudes
        return rest, self._correction @ amplitudes

    def _known_vectors(self) -> np.ndarray:
        return self._compression.arrays["window"]
