"""Measured power spectra: their bins, a smooth mean, and comparisons between them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import ModalError
from .spectrum import Spectrum
from .wavevectors import Lattice, cube_n2


@dataclass(frozen=True)
class PowerBins:
    """`size` whole bins of width k_f, centred on k_f, 2 k_f, …"""

    box_size: float
    size: int

    @classmethod
    def covering(cls, lattice: Lattice) -> "PowerBins":
        """Return the bins up to the one that holds the highest shell of `lattice`."""
        return cls(lattice.box_size, round(math.sqrt(lattice.shells[-1])))

    @cached_property
    def lattice(self) -> Lattice:
        """All the wavevectors in the bins."""
        kf = 2 * math.pi / self.box_size
        return Lattice(self.box_size, 0.5 * kf, (self.size + 0.5) * kf)

    @property
    def k(self) -> np.ndarray:
        """The centres, in h/Mpc."""
        return self.lattice.kf * np.arange(1, self.size + 1)

    @cached_property
    def members(self) -> np.ndarray:
        """The number of wavevectors at [bin, shell]."""
        bin_of_shell = np.rint(np.sqrt(self.lattice.shells))
        return (bin_of_shell == np.arange(1, self.size + 1)[:, None]) * self.lattice.sizes

    @cached_property
    def n_modes(self) -> np.ndarray:
        """The number of wavevectors in each bin, with k and −k counted apart."""
        return self.members.sum(axis=1)

    @cached_property
    def _bin_of_mode(self) -> np.ndarray:
        return np.rint(np.sqrt(cube_n2(self.size))).astype(np.intp).ravel()

    def measure(self, modes: np.ndarray) -> np.ndarray:
        """Return ⟨|δ|²⟩ / V in each bin, from δ(k) on a centred cube."""
        modes = inner_cube(modes, self.size)
        sums = np.bincount(self._bin_of_mode, (modes.real**2 + modes.imag**2).ravel())
        return sums[1 : self.size + 1] / self.n_modes / self.lattice.volume


def inner_cube(modes: np.ndarray, half_width: int) -> np.ndarray:
    """Return the part of a centred cube with components in ±`half_width`."""
    inner = slice(len(modes) // 2 - half_width, len(modes) // 2 + half_width + 1)
    return modes[inner, inner, inner]


# The variance that the slope of ln P gains in one e-fold of k. ΛCDM spectra have about one.
_ROUGHNESS = np.geomspace(0.03, 10, 21)
# Above this precision, averaging over a bin matters more than sampling noise.
_LEAST_VARIANCE = 1e-8


def smooth_power(bins: PowerBins, power: np.ndarray, first: int = 0) -> Spectrum:
    """Return a smooth table through the mean of `power` (a row a box), from bin `first` on.

    It is the cubic smoothing spline in (ln k, ln P) under the bins' Gaussian errors, with the
    roughness that the data make most likely: close to the bins where they hold many modes, and
    to a power law where they hold few.
    """
    from scipy.special import digamma, polygamma

    mean = power.mean(axis=0)[first:]
    if not np.all(mean > 0):
        raise ModalError("the measured power is zero in some bins, so it cannot be a spectrum.")
    pairs = len(power) * bins.n_modes[first:] / 2
    y = np.log(mean) + np.log(pairs) - digamma(pairs)
    noise = np.diag(polygamma(1, pairs) + _LEAST_VARIANCE)
    k = np.geomspace(0.999 * bins.lattice.kmin, 1.001 * bins.lattice.kmax, 100 + 8 * bins.size)
    at = np.log(k / k[0])
    x = (bins.members @ np.log(bins.lattice.k / k[0]) / bins.n_modes)[first:]

    def prior(a: np.ndarray, roughness: float) -> np.ndarray:
        """The covariance of an integrated random walk, plus a nearly free power law."""
        low, high = np.minimum(a[:, None], x), np.maximum(a[:, None], x)
        return roughness * low**2 * (3 * high - low) / 6 + 25 * (1 + np.outer(a - x[0], x - x[0]))

    def misfit(roughness: float) -> float:
        covariance = prior(x, roughness) + noise
        residual = y - y.mean()
        return residual @ np.linalg.solve(covariance, residual) + np.linalg.slogdet(covariance)[1]

    best = min(_ROUGHNESS, key=misfit)
    curve = prior(at, best) @ np.linalg.solve(prior(x, best) + noise, y - y.mean())
    return Spectrum(k, np.exp(y.mean() + curve), "the measured power")


def power_mismatch(
    bins: PowerBins, power: np.ndarray, lattice: Lattice, other: Spectrum | np.ndarray
) -> tuple[float, float, float] | None:
    """Return (k low, k high, power / other) of a band where the two differ, or None.

    `other` is a spectrum, or like `power` has a row for each box. The range is cut into three
    bands, equal in ln k. To differ is to be over 10%, and over three standard errors, apart.
    """
    members = bins.members[:, np.isin(bins.lattice.shells, lattice.shells)]
    inside = members.sum(axis=1)
    whole = np.flatnonzero(inside == bins.n_modes)
    used = whole if whole.size else np.flatnonzero(inside)
    if isinstance(other, Spectrum):
        expected, noise = members[used] @ other(lattice.k) / inside[used], 1 / len(power)
    else:
        expected, noise = other[:, used].mean(axis=0), 1 / len(power) + 1 / len(other)
    log_k = np.log(bins.k[used])
    band_of = np.digitize(log_k, np.linspace(log_k[0], log_k[-1], 4)[1:3])
    for band in (np.flatnonzero(band_of == i) for i in np.unique(band_of)):
        n_modes = bins.n_modes[used[band]]
        of_boxes = (power[:, used[band]] / expected[band]) @ n_modes / n_modes.sum()
        variance = max(2 / n_modes.sum(), of_boxes.var(ddof=1) if len(power) >= 10 else 0)
        ratio = float(of_boxes.mean())
        if abs(ratio - 1) > max(0.1, 3 * np.sqrt(variance * noise)):
            low, high = bins.k[used[band[[0, -1]]]] + np.array([-0.5, 0.5]) * lattice.kf
            return low, high, ratio
    return None
