"""Fourier transforms of functions of |k|, on the 48th of the mesh that determines them.

A sum over closed triangles is a sum over a mesh: Σ f(k₁) g(k₂) h(k₃) = N⁻³ Σ_x F(x) G(x) H(x),
with F(x) = Σ_k f(k) exp(ik·x). For isotropic f, F is a cosine transform on each axis and has
the symmetry of the cube, so the wedge N/2 ≥ x ≥ y ≥ z ≥ 0 is enough.
"""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from ..runtime.machine import progress_bar, require_memory
from .wavevectors import Lattice

_CHUNK_VALUES = 2**25


class Piece:
    """Some planes of the wedge. Over all pieces, Σ `weights` · F G H is the sum over triangles."""

    def __init__(self, wedge: "Wedge", start: int, stop: int) -> None:
        self._wedge = wedge
        self._planes, self._across = wedge.cosines[start:stop], wedge.cosines[:stop]
        x, inner = np.arange(start, stop), np.arange(stop)
        self._inside = (x[:, None, None] >= inner[:, None]) & (inner[:, None] >= inner)
        self._chosen = np.flatnonzero(self._inside)
        i, j, k = np.nonzero(self._inside)
        images = np.where(2 * inner % wedge.mesh == 0, 1, 2)
        self.weights = orderings(x[i], j, k) * images[x[i]] * images[j] * images[k] / wedge.mesh**3

    def fields(self, functions: np.ndarray) -> np.ndarray:
        """Return the transforms of `functions`, which have a row each and lie on the shells."""
        wedge = self._wedge
        fields = np.empty((len(functions), self._chosen.size))
        for field, function in zip(fields, functions, strict=True):
            along_x = self._planes @ np.append(function, 0)[wedge.shell_of]
            along_x = along_x.take(wedge.circle_of, axis=1)
            field[:] = (self._across @ along_x @ self._across.T).take(self._chosen)
        return fields

    def shell_sums(self, fields: np.ndarray, functions: np.ndarray) -> np.ndarray:
        """Return Σ_a Σ f_a(k₁) g_a(k₂) h_a(k₃) for k₁ in each shell, given the fields G_a H_a."""
        wedge, planes = self._wedge, np.zeros(self._inside.shape)
        shell_of, total = wedge.shell_of[:, wedge.circle_of], np.zeros(())
        for field, function in zip(fields, functions, strict=True):
            planes.ravel()[self._chosen] = field * self.weights
            modes = np.tensordot(self._planes, self._across.T @ planes @ self._across, (0, 0))
            total = total + modes * np.append(function, 0)[shell_of]
        return np.bincount(shell_of.ravel(), total.ravel(), functions.shape[1] + 1)[:-1]


class Wedge:
    """The independent part of a mesh, in pieces that leave room for `n_fields` fields."""

    def __init__(self, lattice: Lattice, n_fields: int, mesh: int | None = None) -> None:
        self.mesh = mesh = mesh or lattice.exact_mesh
        self._side = side = mesh // 2 + 1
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
        self.shell_of = lattice.index(n[:, None] ** 2 + circles)

    def __iter__(self) -> Iterator[Piece]:
        with progress_bar(self._side**3, "triangle sums", "cell") as bar:
            for start in range(0, self._side, self._planes):
                stop = min(start + self._planes, self._side)
                yield Piece(self, start, stop)
                bar.update(stop**3 - start**3)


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
    lattice: Lattice,
    filters: np.ndarray,
    triples: np.ndarray,
    functions: np.ndarray,
    terms: np.ndarray,
    amplitudes: np.ndarray,
) -> np.ndarray:
    """Return Σ f_p f_r f_s B at [triple, shell], over the triangles with a side in that shell.

    B is the sum of the symmetrised products `terms` of `functions`, times their `amplitudes`. A
    triangle counts once for each such side, so a row adds up to three times the whole sum.
    """
    tensor = np.zeros((len(functions),) * 3)
    for order in permutations(terms.T):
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
                sums[i] += piece.shell_sums(products, functions[used])
    p, r, s = triples.T
    one, two, three = pair_of.reshape(-1, 3).T
    return filters[p] * sums[one] + filters[r] * sums[two] + filters[s] * sums[three]
