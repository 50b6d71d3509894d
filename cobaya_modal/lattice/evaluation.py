"""Calls of a user's bispectrum function, with checks on what it returns."""

import numpy as np

from ..basis.compression import Bispectrum
from ..errors import ModalError


def evaluate(bispectrum: Bispectrum, sides: np.ndarray) -> np.ndarray:
    """Return one finite number for each column (k₁, k₂, k₃) of `sides`."""
    values = np.asarray(bispectrum(*sides))
    if values.dtype.kind not in "fiub" or values.shape not in ((), sides.shape[1:]):
        raise ModalError(
            f"the bispectrum function returned {values.dtype} of shape {values.shape} for "
            f"{sides.shape[1]} triangles. It must return one real number for each."
        )
    values = values.astype(float, copy=False)
    if not values.shape:
        values = np.full(sides.shape[1], values)
    if not np.isfinite(values.sum()):
        i = np.argmin(np.isfinite(values))
        raise ModalError(
            f"the bispectrum function is {values[i]} at k = {tuple(sides[:, i].round(6).tolist())} "
            "h/Mpc. It must be finite on all closed triangles in range, flat ones included."
        )
    return values


def check_symmetry(bispectrum: Bispectrum, sides: np.ndarray) -> None:
    """Refuse a function that changes, on a few of these triangles, when its sides are swapped."""
    sample = sides[:, :: max(1, sides.shape[1] // 16)]
    swapped = np.concatenate([sample, sample[[1, 0, 2]], sample[[0, 2, 1]]], axis=1)
    values = evaluate(bispectrum, swapped).reshape(3, -1)
    # The margin leaves room for single precision, also where the model crosses zero.
    size = np.abs(values[0])
    if np.any(np.abs(values - values[0]) > 1e-4 * np.maximum(size, np.median(size))):
        raise ModalError(
            "the bispectrum function changes when k1, k2 and k3 are swapped, but must be "
            "symmetric. Add the missing permutations; if it needs sorted sides, sort them in it."
        )
