"""The bins in which each realization's power spectrum is recorded."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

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
