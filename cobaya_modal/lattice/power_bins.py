"""Measured power spectra: their bins, a smooth mean, and comparisons between them."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import ModalError
from .spectrum import MULTIPOLES, Spectrum, legendre_even
from .wavevectors import Lattice, cube_n2


@dataclass(frozen=True)
class PowerBins:
    """`size` whole bins of width k_f, centred on k_f, 2 k_f, …, with P₀ or with P₀, P₂ and P₄."""

    box_size: float
    size: int
    redshift_space: bool = False
    #: The share of the cube that a survey fills, and so of the wavevectors that are independent.
    filled: float = field(default=1.0, compare=False)

    @classmethod
    def covering(cls, lattice: Lattice, kmax: float | None = None) -> "PowerBins":
        """Return the bins up to the one that holds the highest shell of `lattice`, or `kmax`."""
        size = max(round(lattice.shells[-1] ** 0.5), math.ceil((kmax or 0) / lattice.kf - 0.500001))
        return cls(lattice.box_size, size, lattice.redshift_space)

    @property
    def multipoles(self) -> tuple[int, ...]:
        """The ℓ that are measured."""
        return MULTIPOLES if self.redshift_space else (0,)

    @cached_property
    def lattice(self) -> Lattice:
        """All the wavevectors in the bins, in shells."""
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
    def groups(self) -> Lattice:
        """All the wavevectors in the bins, in shells or rings."""
        return replace(self.lattice, redshift_space=self.redshift_space)

    @cached_property
    def averages(self) -> Any:
        """The sparse matrix from P on the `groups` to P_ℓ in the bins, all of ℓ = 0 first."""
        from scipy import sparse

        groups, orders = self.groups, np.array(self.multipoles)[:, None]
        bin_of = np.rint(np.sqrt(groups.n2)).astype(np.intp) - 1
        shape = 1 if groups.mu is None else legendre_even(groups.mu)
        values = (2 * orders + 1) * shape * groups.sizes / self.n_modes[bin_of]
        where = np.broadcast_arrays(orders // 2 * self.size + bin_of, np.arange(bin_of.size))
        return sparse.csr_array((values.ravel(), (where[0].ravel(), where[1].ravel())))

    @cached_property
    def _group_of_mode(self) -> np.ndarray:
        return self.groups.index(cube_n2(self.size), np.arange(-self.size, self.size + 1)).ravel()

    def cross(self, fields: np.ndarray) -> np.ndarray:
        """Return (2ℓ + 1) ⟨F_ℓ F₀*⟩ at [ℓ/2, bin], from a survey's F_ℓ(k) on centred cubes."""
        half = (2 * self.size + 1) ** 3 // 2
        bin_of = np.rint(np.sqrt(cube_n2(self.size).ravel()[half:])).astype(np.intp)
        flat = [inner_cube(each, self.size).ravel()[half:] for each in fields]
        products = (each.real * flat[0].real + each.imag * flat[0].imag for each in flat)
        sums = np.array([np.bincount(bin_of, each)[1 : self.size + 1] for each in products])
        return 2 * (2 * np.array(MULTIPOLES)[:, None] + 1) * sums / self.n_modes

    def measure(self, modes: np.ndarray) -> np.ndarray:
        """Return (2ℓ + 1) ⟨L_ℓ |δ|²⟩ / V at [ℓ/2, bin], from δ(k) on a centred cube."""
        # The second half of the cube has one of each pair ±k.
        half, sizes = self._group_of_mode.size // 2, self.groups.sizes
        modes = inner_cube(modes, self.size).ravel()[half:]
        sums = np.bincount(self._group_of_mode[half:], modes.real**2 + modes.imag**2)
        power = 2 * sums[: sizes.size] / sizes / self.lattice.volume
        return (self.averages @ power).reshape(-1, self.size)


@dataclass(frozen=True, eq=False)
class PowerResponse:
    """How P(k, μ) at some wavevectors becomes the multipoles in some bins."""

    k: np.ndarray
    mu: np.ndarray | None
    matrix: Any
    #: The multipoles of the constant shot noise, where a window treats it otherwise.
    constant: np.ndarray | None = None

    def apply(self, templates: np.ndarray, constant: int) -> np.ndarray:
        """Return the multipoles of the columns of `templates`, one of which is `constant`."""
        multipoles = self.matrix @ templates
        if self.constant is not None:
            multipoles[:, constant] = self.constant
        return multipoles


@dataclass(frozen=True)
class PowerRange:
    """The `multipoles` in the `bins` from number `first` on: the P(k) of a data vector."""

    bins: PowerBins
    first: int
    multipoles: tuple[int, ...]

    @property
    def k(self) -> np.ndarray:
        """The centres of the bins."""
        return self.bins.k[self.first :]

    def __len__(self) -> int:
        return len(self.multipoles) * self.k.size

    def rows(self, size: int) -> np.ndarray:
        """Return its places among P₀, P₂ and P₄, where each has `size` bins."""
        bins = np.arange(self.first, self.bins.size)
        return np.concatenate([order // 2 * size + bins for order in self.multipoles])

    def response(self) -> PowerResponse:
        """Return the average over the wavevectors of a box."""
        groups = self.bins.groups
        used = slice(np.searchsorted(groups.n2, (self.first + 0.5) ** 2), None)
        mu = None if groups.mu is None else groups.mu[used]
        return PowerResponse(
            groups.k[used], mu, self.bins.averages[self.rows(self.bins.size)][:, used]
        )


def inner_cube(modes: np.ndarray, half_width: int) -> np.ndarray:
    """Return the part of a centred cube with components in ±`half_width`."""
    inner = slice(len(modes) // 2 - half_width, len(modes) // 2 + half_width + 1)
    return modes[inner, inner, inner]


# The variance that the slope of ln P gains in one e-fold of k. ΛCDM spectra have about one.
_ROUGHNESS = np.geomspace(0.03, 10, 21)
# Above this precision, averaging over a bin matters more than sampling noise.
_LEAST_VARIANCE = 1e-8


def smooth_power(
    bins: PowerBins, power: np.ndarray, first: int = 0, multipoles: np.ndarray | None = None
) -> Spectrum:
    """Return a smooth table through the mean of `power` (a row a box), from bin `first` on.

    `multipoles` has P₂ and P₄ of each box.

    P₀ is the cubic smoothing spline in (ln k, ln P) under the bins' Gaussian errors, with the
    roughness that the data make most likely: close to the bins where they hold many modes, and
    to a power law where they hold few.
    """
    from scipy.special import digamma, polygamma

    mean = power.mean(axis=0)[first:]
    if not np.all(mean > 0):
        raise ModalError("the measured power is zero in some bins, so it cannot be a spectrum.")
    # The bins are thinner than a survey resolves, so only its area limits the modes in each.
    pairs = len(power) * np.maximum(bins.filled ** (2 / 3) * bins.n_modes[first:], 2) / 2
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
    p = np.exp(y.mean() + curve)
    if multipoles is None:
        return Spectrum(k, p, "the measured power")
    ratios = multipoles.mean(axis=0)[:, first:] / mean
    return Spectrum(k, p, "the measured power", p * _smooth_ratios(bins, ratios, len(power), k))


def _smooth_ratios(bins: PowerBins, ratios: np.ndarray, n_boxes: int, k: np.ndarray) -> np.ndarray:
    """Return P₂/P₀ and P₄/P₀ at `k`, as cubics that fit the `ratios` in the last bins.

    The fit allows for the lattice, on which even an isotropic spectrum has a hexadecapole.
    """
    groups, used = bins.groups, slice(bins.size - ratios.shape[1], None)
    assert groups.mu is not None

    def cubics(at: np.ndarray) -> np.ndarray:
        return np.polynomial.legendre.legvander(2 * at / k[-1] - 1, 3).T

    def measured(values: np.ndarray) -> np.ndarray:
        return (bins.averages @ values).reshape(3, -1)[1:, used].ravel()

    widths = np.outer([0.5, 0.2], [1, 0.5, 0.2, 0.1]).ravel()
    shapes = (legendre_even(groups.mu)[1:, None] * cubics(groups.k)).reshape(8, -1)
    errors = np.sqrt(2 * np.outer([5, 9], 1 / bins.n_modes[used]) / (n_boxes * bins.filled)).ravel()
    design = np.column_stack([measured(shape) / errors for shape in shapes])
    target = (ratios.ravel() - measured(np.ones(groups.k.size))) / errors
    amplitudes = np.linalg.solve(design.T @ design + np.diag(widths**-2.0), design.T @ target)
    smooth = amplitudes.reshape(2, -1) @ cubics(k)
    # Strong fingers of God have higher multipoles too, without which the sum can turn negative.
    dip = -(legendre_even(np.linspace(0, 1, 41))[1:].T @ smooth).min(axis=0)
    return smooth / np.maximum(1, dip / 0.9)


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
        expected, noise = (
            members[used] @ other(lattice.kf * lattice.shells**0.5) / inside[used],
            1 / len(power),
        )
    else:
        expected, noise = other[:, used].mean(axis=0), 1 / len(power) + 1 / len(other)
    log_k = np.log(bins.k[used])
    band_of = np.digitize(log_k, np.linspace(log_k[0], log_k[-1], 4)[1:3])
    for band in (np.flatnonzero(band_of == i) for i in np.unique(band_of)):
        n_modes = bins.n_modes[used[band]]
        of_boxes = (power[:, used[band]] / expected[band]) @ n_modes / n_modes.sum()
        gaussian = 2 / (bins.filled * n_modes.sum())
        variance = max(gaussian, of_boxes.var(ddof=1) if len(power) >= 10 else 0)
        ratio = float(of_boxes.mean())
        if abs(ratio - 1) > max(0.1, 3 * np.sqrt(variance * noise)):
            low, high = bins.k[used[band[[0, -1]]]] + np.array([-0.5, 0.5]) * lattice.kf
            return low, high, ratio
    return None


def quadrupole_mismatch(
    bins: PowerBins, power: np.ndarray, quadrupole: np.ndarray, lattice: Lattice, other: Spectrum
) -> tuple[float, float] | None:
    """Return P₂/P₀ of the boxes in the range and that of `other`, if the two clearly differ."""
    groups = bins.groups
    inside = np.isin(groups.n2, lattice.shells)
    values = np.zeros(inside.size)
    values[inside] = other(groups.k[inside], None if groups.mu is None else groups.mu[inside])
    expected, used = (bins.averages @ values).reshape(3, -1), bins.averages[: bins.size] @ inside
    used = used > min(0.999, 0.999 * used.max())
    pairs = (quadrupole.mean(axis=0), power.mean(axis=0)), expected[1::-1]
    ours, theirs = (np.average(p2[used] / p0[used], weights=bins.n_modes[used]) for p2, p0 in pairs)
    noise = np.sqrt(10 / (len(power) * bins.n_modes[used].sum()))
    return (ours, theirs) if abs(ours - theirs) > max(0.1, 4 * noise) else None
