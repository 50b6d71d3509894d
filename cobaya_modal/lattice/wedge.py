"""Fourier transforms of functions of k and μ², on the wedge of the mesh that determines them.

A sum over closed triangles is a sum over a mesh: Σ f(k₁) g(k₂) h(k₃) = N⁻³ Σ_x F(x) G(x) H(x),
with F(x) = Σ_k f(k) exp(ik·x). For isotropic f, F is a cosine transform on each axis and has
the symmetry of the cube, so the wedge N/2 ≥ x ≥ y ≥ z ≥ 0, a 48th, is enough. In redshift space
the first axis here is the line of sight. It cannot be swapped with the others, which leaves a 16th.
"""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from ..runtime.machine import progress_bar, require_memory
from .products import Separable
from .wavevectors import Lattice

_CHUNK_VALUES = 2**25


class Piece:
    """Some planes of the wedge. Over all pieces, Σ `weights` · F G H is the sum over triangles."""

    def __init__(self, wedge: "Wedge", start: int, stop: int) -> None:
        self._wedge = wedge
        x, inner = np.arange(start, stop), np.arange(wedge.side if wedge.redshift_space else stop)
        self._planes, self._across = wedge.cosines[x], wedge.cosines[inner]
        below = (x[:, None, None] >= inner[:, None]) | wedge.redshift_space
        self._inside = below & (inner[:, None] >= inner)
        self._chosen = np.flatnonzero(self._inside)
        i, j, k = np.nonzero(self._inside)
        swaps = np.where(j == k, 1, 2) if wedge.redshift_space else orderings(x[i], j, k)
        images = np.where(2 * inner % wedge.mesh == 0, 1, 2)
        self.weights = swaps * images[x[i]] * images[j] * images[k] / wedge.mesh**3

    def fields(self, functions: np.ndarray) -> np.ndarray:
        """Return the transforms of `functions`, which have a row each and lie on the groups."""
        wedge = self._wedge
        fields = np.empty((len(functions), self._chosen.size))
        for field, function in zip(fields, functions, strict=True):
            along_x = self._planes @ np.append(function, 0)[wedge.group_of]
            along_x = along_x.take(wedge.circle_of, axis=1)
            field[:] = (self._across @ along_x @ self._across.T).take(self._chosen)
        return fields

    def group_sums(self, fields: np.ndarray, functions: np.ndarray) -> np.ndarray:
        """Return Σ_a Σ f_a(k₁) g_a(k₂) h_a(k₃) for k₁ in each group, given the fields G_a H_a."""
        wedge, planes = self._wedge, np.zeros(self._inside.shape)
        group_of, total = wedge.group_of[:, wedge.circle_of], np.zeros(())
        for field, function in zip(fields, functions, strict=True):
            planes.ravel()[self._chosen] = field * self.weights
            modes = np.tensordot(self._planes, self._across.T @ planes @ self._across, (0, 0))
            total = total + modes * np.append(function, 0)[group_of]
        return np.bincount(group_of.ravel(), total.ravel(), functions.shape[1] + 1)[:-1]


class Wedge:
    """The independent part of a mesh, in pieces that leave room for `n_fields` fields."""

    def __init__(self, lattice: Lattice, n_fields: int, mesh: int | None = None) -> None:
        self.mesh = mesh = mesh or lattice.exact_mesh
        self.redshift_space = lattice.redshift_space
        self.side = side = mesh // 2 + 1
        require_memory(
            8.0 * side**2 * (n_fields + 8),
            f"transforming {n_fields} functions on a mesh of {mesh}",
            "Lower kmax, the mesh, or the number of modes or bins.",
        )
        self._planes = max(1, _CHUNK_VALUES // ((n_fields // 2 + 4) * side**2))
        n, x = np.arange(lattice.reach + 1), np.arange(side)
        self.cosines = np.where(n == 0, 1, 2) * np.cos(2 * np.pi / mesh * (np.outer(x, n) % mesh))
        # The first transform depends on n_y and n_z through n_y² + n_z² alone.
        beyond = lattice.shells[-1] + 1
        circles, index = np.unique(np.minimum(n[:, None] ** 2 + n**2, beyond), return_inverse=True)
        self.circle_of = index.reshape(n.size, n.size)
        self.group_of = lattice.index(n[:, None] ** 2 + circles, n[:, None])

    def __iter__(self) -> Iterator[Piece]:
        power = 1 if self.redshift_space else 3
        with progress_bar(self.side**power, "triangle sums", "step") as bar:
            for start in range(0, self.side, self._planes):
                stop = min(start + self._planes, self.side)
                yield Piece(self, start, stop)
                bar.update(stop**power - start**power)


def wedge_fields(
    lattice: Lattice, functions: np.ndarray, mesh: int | None = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the transforms of `functions`, and their weights, on each piece of the wedge."""
    for piece in Wedge(lattice, len(functions), mesh):
        yield piece.fields(functions), piece.weights


def orderings(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Return the number of distinct orderings of sorted triples."""
    return np.where(a == c, 1, np.where((a == b) | (b == c), 3, 6))


def product_sums(lattice: Lattice, functions: np.ndarray) -> np.ndarray:
    """Return Σ f_p(k₁) f_r(k₂) f_s(k₃) over closed triangles at [p, r, s], for p ≥ r and p ≥ s."""
    sums = np.zeros((len(functions),) * 3)
    for fields, weights in wedge_fields(lattice, functions):
        for p, field in enumerate(fields):
            lower = fields[: p + 1]
            sums[p, : p + 1, : p + 1] += (lower * (field * weights)) @ lower.T
    return sums


def side_sums(
    lattice: Lattice, filters: np.ndarray, triples: np.ndarray, bispectrum: Separable
) -> np.ndarray:
    """Return Σ f_p f_r f_s B at [triple, group], over the triangles with a side in that group.

    A triangle counts once for each such side, so a row adds up to three times the whole sum.
    """
    functions, (amplitudes,) = bispectrum.functions, bispectrum.mixing
    tensor = np.zeros((len(functions),) * 3)
    for order in permutations(bispectrum.triples.T):
        np.add.at(tensor, order, amplitudes / 6)
    a, b = np.nonzero(tensor.any(axis=2))
    others = np.sort(triples[:, [[1, 2], [0, 2], [0, 1]]], axis=2)
    pairs, pair_of = np.unique(others.reshape(-1, 2), axis=0, return_inverse=True)
    used, place = np.unique(a, return_inverse=True)
    sums = np.zeros((len(pairs), filters.shape[1]))
    for piece in Wedge(lattice, len(filters) * len(functions) + 2 * len(a)):
        fields = [piece.fields(each * functions) for each in filters]
        for s in np.unique(pairs[:, 1]):
            third = tensor[a, b] @ fields[s]
            for i in np.flatnonzero(pairs[:, 1] == s):
                products = np.zeros((len(used), piece.weights.size))
                for row, j in enumerate(place):
                    products[j] += third[row] * fields[pairs[i, 0]][b[row]]
                sums[i] += piece.group_sums(products, functions[used])
    p, r, s = triples.T
    one, two, three = pair_of.reshape(-1, 3).T
    return filters[p] * sums[one] + filters[r] * sums[two] + filters[s] * sums[three]
