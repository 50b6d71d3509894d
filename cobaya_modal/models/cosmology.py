"""What a model takes from a cosmology: P_L, the growth rate, and the distortion of distances."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..lattice.primordial import Potential
from ..lattice.spectrum import Spectrum

# The power laws go on beyond each end of a table by this factor in k.
_TAIL = 10.0


class ExtendedSpectrum(Spectrum):
    """A Boltzmann code's spectrum, which goes on beyond its ends as power laws.

    How far a model needs it depends on h and on the distances, which are not known when Cobaya is
    asked for it. Only wavenumbers far from those of the data lie beyond the ends.
    """

    def covers(self, low: float, high: float) -> bool:
        return super().covers(low * _TAIL, high / _TAIL)

    def __call__(self, k: ArrayLike, mu: ArrayLike | None = None) -> np.ndarray:
        k = np.asarray(k, dtype=float)
        if not k.size or super().covers(k.min(), k.max()) or not self.covers(k.min(), k.max()):
            return super().__call__(k)
        slopes, within = np.diff(np.log(self.p)) / np.diff(np.log(self.k)), k.clip(*self.k[[0, -1]])
        return super().__call__(within) * (k / within) ** slopes[np.where(k < within, 0, -1)]


@dataclass(frozen=True)
class Distortion:
    """The Alcock-Paczynski effect: true lengths over assumed ones, along and across the sight."""

    q_par: float = 1.0
    q_perp: float = 1.0

    @property
    def volume(self) -> float:
        """The true volume over the assumed one. It divides every power spectrum."""
        return self.q_par * self.q_perp**2

    def __call__(self, k: np.ndarray, mu: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the true k and μ of observed ones. Real space has μ = 0."""
        if mu is None:
            mu = np.zeros_like(k)
        if self.q_par == self.q_perp == 1:
            return k, mu
        stretch = np.sqrt(mu**2 / self.q_par**2 + (1 - mu**2) / self.q_perp**2)
        return k * stretch, mu / (self.q_par * stretch)


@dataclass(frozen=True)
class Cosmology:
    """A cosmology at the redshift of the data, in units of Mpc/h."""

    linear_power: Spectrum
    f: float = 0.0
    distortion: Distortion = Distortion()
    #: P_φ, for a model with primordial non-Gaussianity.
    potential: Potential | None = None


def sigma8(linear_power: Spectrum) -> float:
    """Return the rms of the linear density in spheres of 8 Mpc/h. The table must reach 1 h/Mpc."""
    from scipy.special import spherical_jn

    if not linear_power.covers(1, 1):
        return np.nan
    k = np.geomspace(max(linear_power.k[0], 1e-3), np.clip(linear_power.k[-1], 1, 2), 1000)
    window = 3 * spherical_jn(1, 8 * k) / (8 * k)
    variance = np.log(k[1] / k[0]) * np.sum(k**3 * linear_power(k) * window**2) / (2 * np.pi**2)
    return float(np.sqrt(variance))
