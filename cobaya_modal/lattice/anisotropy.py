"""The quadrupole of a box about each axis, and what it says of the box's space."""

from functools import cache

import numpy as np

from .power_bins import PowerBins, inner_cube
from .spectrum import Spectrum
from .wavevectors import cube_n2

AXES = "xyz"
# In h/Mpc. Beyond it, fingers of God cancel the infall that is looked for.
_KMAX = 0.125


def _size(bins: PowerBins) -> int:
    return min(bins.size, int(_KMAX / bins.lattice.kf))


@cache
def _layout(size: int) -> tuple[np.ndarray, ...]:
    """Describe one of each pair ±k in `size` bins.

    Returns their places in a cube, their bins, the counts of the bins, 5 L₂(μ) about each axis,
    and the mean of its three squares.
    """
    n2 = cube_n2(size)
    places = np.flatnonzero(n2 < (size + 0.5) ** 2)
    places = places[places > n2.size // 2]
    mu2 = (np.array(np.unravel_index(places, n2.shape)) - size) ** 2 / n2.flat[places]
    bin_of, shapes = np.rint(np.sqrt(n2.flat[places])).astype(np.intp) - 1, 7.5 * mu2 - 2.5
    return places, bin_of, np.bincount(bin_of), shapes, (shapes**2).mean(axis=0)


def quadrupoles(modes: np.ndarray, bins: PowerBins) -> tuple[float, ...] | None:
    """Return the mean P₂/P₀ about x, y and z on large scales, and the error of each.

    The error comes from the wavevectors themselves, so that a few strong waves count for little.
    """
    if not (size := _size(bins)):
        return None
    places, bin_of, counts, shapes, squares = _layout(size)
    chosen = inner_cube(modes, size).take(places)
    power = chosen.real**2 + chosen.imag**2
    power /= (np.bincount(bin_of, power).clip(1e-300) / counts)[bin_of]
    error = np.sqrt(np.einsum("i,i->", squares, power**2) / 2) / power.size
    return (*(np.einsum("ai,i->a", shapes, power) / power.size).tolist(), float(error))


def linear_quadrupole(
    bins: PowerBins, power: np.ndarray, nbar: float, linear_power: Spectrum, f: float
) -> float | None:
    """Return what `quadrupoles` expects of linear theory, for a total monopole `power`.

    It is None if the points hardly cluster, or if the linear spectrum is too short.
    """
    k, used = bins.k[: _size(bins)], slice(_size(bins))
    if not k.size or k[-1] > linear_power.k[-1]:
        return None
    weights = bins.n_modes[used]
    share = linear_power(k.clip(linear_power.k[0])) / power[used]
    # Kaiser's monopole is (b² + 2bf/3 + f²/5) P_L.
    boost = np.average(1 - 1 / (nbar * power[used]), weights=weights) / np.average(
        share, weights=weights
    )
    if not boost > 0.4:
        return None
    b = np.sqrt(boost - 4 * f**2 / 45) - f / 3
    return float((4 * b * f / 3 + 4 * f**2 / 7) * np.average(share, weights=weights))
