"""The bins in which power spectra are measured."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .spectrum import MULTIPOLES, legendre_even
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

    @property
    def edges(self) -> np.ndarray:
        """The lower and the upper edge of each bin."""
        return self.k[:, None] + self.lattice.kf * np.array([-0.5, 0.5])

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

    def rows(self, first: int, orders: tuple[int, ...], stride: int) -> np.ndarray:
        """Return where the bins from `first` on lie, if each multipole has `stride` rows."""
        return np.concatenate([n // 2 * stride + np.arange(first, self.size) for n in orders])

    @cached_property
    def _group_of_mode(self) -> np.ndarray:
        return self.groups.index(cube_n2(self.size), np.arange(-self.size, self.size + 1)).ravel()

    def cross(self, sums: np.ndarray) -> np.ndarray:
        """Return (2ℓ + 1) ⟨F_ℓ F₀*⟩ at [ℓ/2, bin], from a survey's sums in these bins or more."""
        return (2 * np.array(MULTIPOLES)[:, None] + 1) * sums[:, : self.size] / self.n_modes

    def measure(self, modes: np.ndarray) -> np.ndarray:
        """Return (2ℓ + 1) ⟨L_ℓ |δ|²⟩ / V at [ℓ/2, bin], from δ(k) on a centred cube."""
        # The second half of the cube has one of each pair ±k.
        half, sizes = self._group_of_mode.size // 2, self.groups.sizes
        modes = inner_cube(modes, self.size).ravel()[half:]
        sums = np.bincount(self._group_of_mode[half:], modes.real**2 + modes.imag**2)
        power = 2 * sums[: sizes.size] / sizes / self.lattice.volume
        return (self.averages @ power).reshape(-1, self.size)


def inner_cube(modes: np.ndarray, half_width: int) -> np.ndarray:
    """Return the part of a centred cube with components in ±`half_width`."""
    inner = slice(len(modes) // 2 - half_width, len(modes) // 2 + half_width + 1)
    return modes[inner, inner, inner]
