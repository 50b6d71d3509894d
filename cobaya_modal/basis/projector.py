"""The vector of any smooth bispectrum, from its values on a few thousand fixed triangles.

The triangles k₁ ≥ k₂ ≥ k₃ in range fall into three patches, each the smooth image of a cube. A
model is interpolated on Chebyshev nodes in each cube, and the interpolating polynomials are
summed exactly over the lattice, once.
"""

import time
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Protocol

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from ..errors import whole_number
from ..lattice.shapes import Block, FilterTable, check_symmetry, count_shapes, evaluate
from ..lattice.spectrum import Bispectrum
from ..lattice.wavevectors import Lattice, read_only
from ..runtime.machine import one_blas_thread, require_memory

_EXACT_SECONDS = 5


class _Target(Protocol):
    """A basis or bins."""

    element: str
    lattice: Lattice
    filters: np.ndarray
    triples: np.ndarray

    def __len__(self) -> int: ...

    def from_sums(self, sums: np.ndarray) -> np.ndarray: ...

    def project(self, bispectrum: Bispectrum) -> np.ndarray: ...


def _to_unit(value: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    width = np.maximum(high - low, 1e-300)
    return np.clip(2 * (value - low) / width - 1, -1, 1)


def _from_unit(u: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return low + (u + 1) / 2 * (high - low)


@dataclass(frozen=True)
class _Patch:
    """Triangles with k₁ in a range and k₃ below k₁/2 (`squeezed`) or above it."""

    k_low: float
    k1_range: tuple[float, float]
    squeezed: bool
    #: The number of nodes in k₁, k₃ and k₂.
    shape: tuple[int, ...]

    def _k3_range(self, k1: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.squeezed:
            return np.full_like(k1, self.k_low), k1 / 2
        return np.maximum(k1 / 2, self.k_low), k1

    def _k2_range(self, k1: np.ndarray, k3: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (k1 - k3 if self.squeezed else k3), k1

    # Nodes even in √k resolve both the powers of k at the low end and wiggles at the high end.
    def nodes(self) -> np.ndarray:
        u, v, t = (x.ravel() for x in np.meshgrid(*map(chebpts1, self.shape), indexing="ij"))
        k1 = _from_unit(u, *np.sqrt(self.k1_range)) ** 2
        k3 = _from_unit(v, *np.sqrt(self._k3_range(k1))) ** 2
        return np.array([k1, _from_unit(t, *self._k2_range(k1, k3)), k3])

    def polynomials(self, block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return Chebyshev polynomials in k₁ for the block, k₃ for each run, k₂ for each shape."""
        k1, k2, k3 = block.sides
        first = block.starts[:-1]
        u = _to_unit(np.sqrt(k1[0]), *np.sqrt(self.k1_range))
        v = _to_unit(np.sqrt(k3[first]), *np.sqrt(self._k3_range(k1[first])))
        t = _to_unit(k2, *self._k2_range(k1, k3))
        n_u, n_v, n_t = self.shape
        return chebvander(u, n_u - 1)[0], chebvander(v, n_v - 1), chebvander(t, n_t - 1).T

    def runs(self, block: Block) -> Block | None:
        """Return the part of a one-shell block that lies in this patch."""
        k1, _, k3 = block.sides
        low, high = self.k1_range
        if not (low < k1[0] <= high or low == k1[0] == self.k_low):
            return None
        cut = int(np.searchsorted(k3[block.starts[:-1]], k1[0] / 2)) if low > self.k_low else 0
        first, last = (0, cut) if self.squeezed else (cut, block.s1.size)
        if first == last:
            return None
        runs, shapes = slice(first, last), slice(block.starts[first], block.starts[last])
        return Block(
            block.sides[:, shapes],
            block.s2[shapes],
            block.counts[shapes],
            block.s1[runs],
            block.s3[runs],
            block.starts[first : last + 1] - block.starts[first],
        )


def _patches(low: float, high: float, max_triangles: int) -> list[_Patch]:
    if high <= 2 * low:
        layout = [((low, high), False, (16, 12, 12))]
    else:
        layout = [
            ((low, 2 * low), False, (5, 4, 4)),
            ((2 * low, high), False, (16, 9, 7)),
            ((2 * low, high), True, (20, 16, 9)),
        ]
    scale = (max_triangles / sum(np.prod(shape) for *_, shape in layout)) ** (1 / 3)
    return [
        _Patch(low, k1_range, squeezed, tuple(max(1, int(n * scale)) for n in shape))
        for k1_range, squeezed, shape in layout
    ]


class Projector:
    """A fast form of `project`: `matrix @ f(*triangles.T)`, or `projector(f)` with checks.

    Attributes
    ----------
    triangles
        Closed triangles within the range, a row k₁ ≥ k₂ ≥ k₃ for each, in h/Mpc.
    matrix
        The map from a model's values on them to the vector.
    """

    @one_blas_thread()
    def __init__(self, compression: _Target, max_triangles: int) -> None:
        whole_number("max_triangles", max_triangles, least=100)
        require_memory(
            16.0 * len(compression) * max_triangles,
            f"a matrix from {max_triangles} triangles to {len(compression)} {compression.element}s",
            "Use fewer of either.",
        )
        self._compression = compression
        k = compression.lattice.k
        patches = _patches(k[0], k[-1], max_triangles)
        self._sides = read_only(np.concatenate([patch.nodes() for patch in patches], axis=1))
        self.triangles = self._sides.T
        ends = np.cumsum([np.prod(patch.shape) for patch in patches])
        matrix = np.zeros((len(compression), ends[-1]))
        moments = np.split(matrix, ends[:-1], axis=1)
        filters = FilterTable(compression.filters)
        for shell in count_shapes(compression.lattice):
            for patch, moment in zip(patches, moments, strict=True):
                if block := patch.runs(shell):
                    _add_moments(moment, patch, block, filters, compression.triples)
        for patch, moment in zip(patches, moments, strict=True):
            to_nodes = [np.linalg.inv(chebvander(chebpts1(n), n - 1)) for n in patch.shape]
            for rows in np.array_split(moment, 1 + len(moment) // 256):
                cubes = rows.reshape(-1, *patch.shape)
                nodal = np.einsum("nijl,ia,jb,lc->nabc", cubes, *to_nodes, optimize=True)
                rows[:] = nodal.reshape(rows.shape)
        for columns in np.array_split(matrix, 1 + matrix.shape[1] // 256, axis=1):
            columns[:] = compression.from_sums(columns)
        self.matrix = read_only(matrix)

    def __call__(self, bispectrum: Bispectrum, check: bool = True) -> np.ndarray:
        """Return the vector of `bispectrum`. With `check`, its symmetry is tested first."""
        if check:
            check_symmetry(bispectrum, self._sides)
        return self.matrix @ evaluate(bispectrum, self._sides)

    def error(self, bispectrum: Bispectrum) -> tuple[np.ndarray, bool]:
        """Return the error in the vector of `bispectrum`, and whether that is against `project`.

        A model too costly for the exact sum is compared with three times as many triangles.
        """
        check_symmetry(bispectrum, self._sides)
        start = time.perf_counter()
        values = evaluate(bispectrum, self._sides)
        cost = (time.perf_counter() - start) / values.size
        compression = self._compression
        n_shapes = 0.014 * (compression.lattice.kmax / compression.lattice.kf) ** 6
        exact = cost * n_shapes < _EXACT_SECONDS
        better = compression.project if exact else self._finer
        return self.matrix @ values - better(bispectrum), exact

    @cached_property
    def _finer(self) -> "Projector":
        return Projector(self._compression, 3 * len(self.triangles))


def _add_moments(
    moments: np.ndarray, patch: _Patch, block: Block, filters: FilterTable, triples: np.ndarray
) -> None:
    """Add one shell's part of Σ f_p f_r f_s T_i(k₁) T_j(k₃) T_l(k₂) to moments[n, (i, j, l)]."""
    in_k1, in_k3, in_k2 = patch.polynomials(block)
    n = filters.size
    middle = np.stack([block.sum_runs(values, filters)[:, :n] for values in in_k2], axis=2)
    short = filters.values[block.s3, :n, None] * in_k3[:, None, :]
    pairs = np.tensordot(short, middle, (0, 0)).transpose(0, 2, 1, 3)
    longest = filters.values[block.s1[0], :n]
    rows = np.flatnonzero(longest[triples].any(axis=1))
    shell = sum(longest[p, None, None] * pairs[s, r] for p, r, s in permutations(triples[rows].T))
    terms = in_k1[:, None, None] / 6 * np.asarray(shell)[:, None]
    moments[rows] += terms.reshape(rows.size, moments.shape[1])
