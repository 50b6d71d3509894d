"""The linear spectrum as a model takes it: distorted, rescaled, and with its wiggles damped."""

import copy
from dataclasses import dataclass

import numpy as np

from ..lattice.formulas import WavevectorMap, Wavevectors
from ..lattice.primordial import Potential
from ..lattice.spectrum import Spectrum
from .cosmology import Distortion
from .wiggles import damping_scales, no_wiggle, resampled


@dataclass(frozen=True)
class ModelWavevectors(Wavevectors):
    """True wavevectors. `power` includes the `wiggles`, which exp(−`damping`) has damped."""

    wiggles: np.ndarray
    damping: np.ndarray
    spectra: "LinearSpectra"


class LinearSpectra:
    """Templates are those of P_L / `sigma8_ratio`², since their coefficients hold the amplitude."""

    def __init__(
        self,
        linear: Spectrum,
        loops: bool,
        ir_resummation: bool,
        distortion: Distortion,
        sigma8_ratio: float = 1.0,
        potential: Potential | None = None,
    ) -> None:
        self.potential = potential
        self.loops, self.distortion, self.sigma8_ratio = loops, distortion, sigma8_ratio
        self.linear = resampled(linear) if loops or ir_resummation else linear
        self.smooth = no_wiggle(self.linear) if ir_resummation else self.linear
        self._scales = damping_scales(self.smooth) if ir_resummation else (0.0, 0.0)

    def distorted(self, distortion: Distortion) -> "LinearSpectra":
        """Return the same spectra under another distortion."""
        other = copy.copy(self)
        other.distortion = distortion
        return other

    def with_growth(self, f: float) -> WavevectorMap:
        """Return the function from observed k and μ to the true wavevectors."""
        isotropic, anisotropic = self._scales
        scale = self.sigma8_ratio**2 * self.distortion.volume

        def true(k: np.ndarray, mu: np.ndarray | None) -> ModelWavevectors:
            k, mu = self.distortion(k, mu)
            k2, mu2, linear = k * k, mu * mu, self.linear(k) / scale
            smooth = linear if self.smooth is self.linear else self.smooth(k) / scale
            y = k2 * ((1 + f * mu2 * (2 + f)) * isotropic + f * f * mu2 * (mu2 - 1) * anisotropic)
            wiggles = np.exp(-y) * (linear - smooth)
            potential = self.potential(k) / self.distortion.volume if self.potential else 1.0
            return ModelWavevectors(k2, mu2, smooth + wiggles, potential, wiggles, y, self)

        return true
