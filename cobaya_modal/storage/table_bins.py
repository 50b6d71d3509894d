"""The bins of an imported table, from their edges or their centres."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..basis.window import LOWEST_K
from ..errors import ModalError

# In h/Mpc. A table that goes further has its k in another unit, or far more than can be fitted.
_HIGHEST_K = 10.0


def numbers(name: str, given: Any) -> np.ndarray:
    """Return a new array of finite real numbers."""
    try:
        values = np.array(given)
        if values.dtype.kind == "c" and np.allclose(values.imag, 0, atol=1e-6 * abs(values).max()):
            values = values.real
        if values.dtype.kind not in "fiu":
            raise ValueError
    except (TypeError, ValueError):
        raise ModalError(
            f"{name} must be an array of real numbers, in rows of one length."
        ) from None
    if (bad := np.argwhere(~np.isfinite(np.atleast_1d(values)))).size:
        raise ModalError(
            f"{name} is not finite at index {', '.join(map(str, bad[0]))}. Leave out empty bins."
        )
    return values.astype(float)


def _check_unit(k: np.ndarray) -> None:
    if k.min() < 0 or k.max() > _HIGHEST_K:
        raise ModalError(
            f"k runs from {k.min():g} to {k.max():g}. Give it in h/Mpc, not as a logarithm, a bin "
            "number or a multiple of the fundamental."
        )


def _about_centres(k: np.ndarray) -> np.ndarray:
    """Return the edges of adjacent bins, of one width in k or in ln k, with these centres.

    A mean k lies above its bin's centre by width² / 6k, which is allowed for.
    """
    index, upper = np.arange(k.size), slice(k.size // 2 if k.size > 5 else 0, None)
    if k.size > 1 and np.ptp(np.diff(k)) < 1e-3 * np.diff(k).mean():
        return k[:, None] + np.ptp(k) / (k.size - 1) * np.array([-0.5, 0.5])
    if k.size > 2 and k[0] > 0:
        if np.ptp(steps := np.diff(np.log(k))) < 0.01 * steps.mean():
            return k[:, None] * np.exp(steps.mean() * np.array([-0.5, 0.5]))
        shifted = k - np.median(np.diff(k)) ** 2 / (6 * k)
        width, first = np.polyfit(index[upper], shifted[upper], 1)
        edges = (first + width * index)[:, None] + width * np.array([-0.5, 0.5])
        if np.all(np.abs(k - edges.mean(axis=1)) < 0.4 * width):
            return edges
    raise ModalError(
        "the values of k are not the centres of adjacent bins of one width, so the bins cannot be "
        "told. Give the lower and the upper edge of each."
    )


def power_edges(given: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return the edges at [bin, end], for values of this `shape`."""
    k = numbers("k", given)
    if not k.size or (k.ndim != 1 and k.shape[1:] != (2,)):
        raise ModalError(f"the edges have shape {k.shape}, but must have (bins, 2).")
    _check_unit(k)
    if np.any(np.diff(k if k.ndim == 1 else k[:, 0]) <= 0):
        raise ModalError("k must rise from bin to bin. Sort the rows, and give each bin once.")
    if k.ndim == 1:
        shared = (k.size - 1,) == shape
        k = np.column_stack([k[:-1], k[1:]]) if shared else _about_centres(k).clip(0).round(12)
    widths = k[:, 1] - k[:, 0]
    if widths.min() <= 0 or np.any(k[:-1, 1] - k[1:, 0] > 0.01 * widths[1:]):
        raise ModalError(
            "the bins overlap, or have no width. Give each lower edge, then the upper."
        )
    if k[0, 1] <= LOWEST_K:
        raise ModalError(
            f"the first bin lies below {LOWEST_K} h/Mpc, where the model starts. Drop it."
        )
    return k


def triangle_edges(given: Any, multipoles: Mapping[int, Any]) -> np.ndarray:
    """Return the edges at [bin, side, end], with the longest side last."""
    k = numbers("k", given)
    if not k.size or k.shape[1:] not in ((3,), (3, 2)):
        raise ModalError(
            f"the edges have shape {k.shape}, but must have (bins, 3, 2), or (bins, 3) for centres."
        )
    _check_unit(k)
    if k.ndim == 2:
        centres, places = np.unique(k.round(7), return_inverse=True)
        k = _about_centres(centres).clip(0).round(12)[places.reshape(k.shape)]
    if np.any(k[..., 1] <= k[..., 0].clip(LOWEST_K)):
        raise ModalError("a side has no width. Give each lower edge, and then the upper one.")
    centres = k.mean(axis=2)
    if (wrong := np.flatnonzero(centres[:, 2] < centres.max(axis=1) * (1 - 1e-6))).size:
        if set(multipoles) != {0}:
            raise ModalError(
                f"the last side of bin {wrong[0]} is not its longest. The multipoles must be about "
                "the longest side, and that side must be last: if it is first, use edges[:, ::-1]."
            )
        k = np.take_along_axis(k, np.argsort(centres)[..., None], axis=1)
    if (wrong := np.flatnonzero(k[:, 0, 1] + k[:, 1, 1] <= k[:, 2, 0] * (1 + 1e-6))).size:
        raise ModalError(
            f"bin {wrong[0]}, with the edges {k[wrong[0]].tolist()}, holds no closed triangle. "
            "Check the edges, or leave it out."
        )
    if len(np.unique(np.sort(k, axis=1).round(7), axis=0)) < len(k):
        raise ModalError("a bin is given twice. Put each realization in a row of the values.")
    return k
