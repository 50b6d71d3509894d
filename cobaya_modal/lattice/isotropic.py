"""Fourier transforms of functions of |k|, on the 48th of the mesh that determines them.

A sum over closed triangles is a sum over a mesh: Σ f(k₁) g(k₂) h(k₃) = N⁻³ Σ_x F(x) G(x) H(x),
with F(x) = Σ_k f(k) exp(ik·x). For isotropic f, F is a cosine transform on each axis and has
the symmetry of the cube, so the wedge N/2 ≥ x ≥ y ≥ z ≥ 0 is enough.
"""

from collections.abc import Iterator

import numpy as np

from ..runtime.machine import progress_bar, require_memory
from .wavevectors import Lattice

_CHUNK_VALUES = 2**25


def wedge_fields(
    lattice: Lattice, functions: np.ndarray, mesh: int | None = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield pieces of the transforms of `functions` (one row each, on the shells), with weights.

    Summing weights · F G H over all the pieces gives the sum over closed triangles.
    """
    mesh = mesh or lattice.exact_mesh
    side = mesh // 2 + 1
    require_memory(
        8.0 * side**2 * (len(functions) + 8),
        f"transforming {len(functions)} functions on a mesh of {mesh}",
        "Lower kmax, the mesh, or the number of modes or bins.",
    )
    n, x = np.arange(lattice.reach + 1), np.arange(side)
    cosines = np.where(n == 0, 1, 2) * np.cos(2 * np.pi / mesh * (np.outer(x, n) % mesh))
    images = np.where(2 * x % mesh == 0, 1, 2)
    tables = lattice.by_n2(functions)
    last = tables.shape[1] - 1
    # The first transform depends on n_y and n_z through n_y² + n_z² alone.
    rings, ring_of = np.unique(np.minimum(n[:, None] ** 2 + n**2, last), return_inverse=True)
    ring_of = ring_of.reshape(n.size, n.size)
    n2 = np.minimum(n[:, None] ** 2 + rings, last)

    planes = max(1, _CHUNK_VALUES // ((len(functions) // 2 + 4) * side**2))
    with progress_bar(side**3, "triangle sums", "cell") as bar:
        for start in range(0, side, planes):
            stop = min(start + planes, side)
            inner = x[:stop]
            wedge = (x[start:stop, None, None] >= inner[:, None]) & (inner[:, None] >= inner)
            chosen = np.flatnonzero(wedge)
            fields = np.empty((len(functions), chosen.size))
            for field, table in zip(fields, tables, strict=True):
                along_x = (cosines[start:stop] @ table[n2]).take(ring_of, axis=1)
                field[:] = (cosines[:stop] @ along_x @ cosines[:stop].T).take(chosen)
            i, j, k = np.nonzero(wedge)
            i = i + start
            weights = orderings(i, j, k) * images[i] * images[j] * images[k] / mesh**3
            yield fields, weights
            bar.update(stop**3 - start**3)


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
