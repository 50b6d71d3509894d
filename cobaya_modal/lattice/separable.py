"""Exact sums of two separable, symmetric functions over the closed triangles of the lattice."""

import numpy as np

from ..runtime.jit import kernel
from .isotropic import wedge_fields
from .wavevectors import Lattice

_BLOCK = 256


@kernel
def _add_permanents(
    fields: np.ndarray, weights: np.ndarray, index: np.ndarray, sums: np.ndarray
) -> None:
    for start in range(0, weights.size, _BLOCK):
        stop = min(start + _BLOCK, weights.size)
        w = weights[start:stop]
        for entry in range(index.shape[0]):
            i = index[entry]
            pa, pb, pc = fields[i[0]][start:], fields[i[1]][start:], fields[i[2]][start:]
            ra, rb, rc = fields[i[3]][start:], fields[i[4]][start:], fields[i[5]][start:]
            sa, sb, sc = fields[i[6]][start:], fields[i[7]][start:], fields[i[8]][start:]
            total = 0.0
            for x in range(w.size):
                total += w[x] * (
                    pa[x] * (rb[x] * sc[x] + rc[x] * sb[x])
                    + pb[x] * (rc[x] * sa[x] + ra[x] * sc[x])
                    + pc[x] * (ra[x] * sb[x] + rb[x] * sa[x])
                )
            sums[entry] += total / 6


def _sums(
    lattice: Lattice, left: np.ndarray, right: np.ndarray, pairs: np.ndarray, mesh: int | None
) -> np.ndarray:
    """Sum the 3 × 3 permanents whose entries are the transforms of left[i] · right[j].

    `pairs` holds i · len(right) + j, with nine to a permanent.
    """
    needed, index = np.unique(pairs, return_inverse=True)
    index = index.reshape(-1, 9)
    products = left[needed // len(right)] * right[needed % len(right)]
    sums = np.zeros(len(index))
    for fields, weights in wedge_fields(lattice, products, mesh):
        _add_permanents(fields, weights, index, sums)
    return sums


def cross_sums(
    lattice: Lattice,
    left: np.ndarray,
    left_triples: np.ndarray,
    right: np.ndarray,
    right_triples: np.ndarray,
) -> np.ndarray:
    """Return Σ A_n B_m, for the modes A and B that the triples make of functions on the shells."""
    pairs = left_triples[:, None, :, None] * len(right) + right_triples[None, :, None, :]
    return _sums(lattice, left, right, pairs, None).reshape(pairs.shape[:2])


def gram_sums(
    lattice: Lattice, functions: np.ndarray, triples: np.ndarray, mesh: int | None = None
) -> np.ndarray:
    """Return the symmetric matrix Σ A_n A_m."""
    n, m = np.tril_indices(len(triples))
    a, b = triples[n, :, None], triples[m, None, :]
    pairs = np.maximum(a, b) * len(functions) + np.minimum(a, b)
    gram = np.empty((len(triples), len(triples)))
    gram[n, m] = gram[m, n] = _sums(lattice, functions, functions, pairs, mesh)
    return gram
