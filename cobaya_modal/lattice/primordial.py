"""The spectrum of the primordial potential φ, which the transfer function M turns into P_L."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ModalError, positive_number
from .spectrum import K_RANGE, Spectrum

#: P_φ in (Mpc/h)³, at any k in h/Mpc.
Potential = Callable[[np.ndarray], np.ndarray]

#: Where A_s and n_s are defined, in 1/Mpc.
PIVOT = 0.05
_HUBBLE_LENGTH = 2997.92458
_EXAMPLE = "{As: 2.1e-9, ns: 0.965, h: 0.674}"
# The amplitude that a linear spectrum implies is known to much better than this factor.
_MOST_MISMATCH = 1.7


def potential_power(k: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """Return P_φ in matter domination, from the dimensionless power of the curvature."""
    return 9 / 25 * 2 * np.pi**2 * curvature / k**3


def zero_baryon(k: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Return ln T² of Eisenstein & Hu (1998) without wiggles, for Γ, α and the sound horizon."""
    gamma, alpha, horizon = shape
    q = k / (gamma * (alpha + (1 - alpha) / (1 + (0.43 * k * horizon) ** 4)))
    logarithm = np.log(2 * np.e + 1.8 * q)
    return -2 * np.log1p((14.2 + 731 / (1 + 62.5 * q)) * q**2 / logarithm)


@dataclass(frozen=True)
class Primordial:
    """A power law, with the pivot at 0.05 / Mpc."""

    As: float
    ns: float
    h: float

    @classmethod
    def checked(cls, given: Any) -> "Primordial":
        """Return the spectrum that a user's option `primordial` gives."""
        if not isinstance(given, Mapping):
            raise ModalError(f"primordial is {given!r}. Give As, ns and h, as in {_EXAMPLE}.")
        names = ("As", "ns", "h")
        faults = [f"has the unknown entry {name}" for name in given if name not in names]
        if faults := faults + [f"lacks {name}" for name in names if name not in given]:
            raise ModalError(
                f"primordial {faults[0]}. Give the As, ns and h of the linear spectrum, as in "
                f"{_EXAMPLE}."
            )
        amplitude, tilt, h = (
            positive_number(f"{name} in primordial", given[name]) for name in names
        )
        if 1 < amplitude < 5:
            raise ModalError(
                f"As is {amplitude:g} in primordial, which looks like ln(10^10 As) or 10^9 As. "
                f"Give As itself: {1e-10 * math.exp(amplitude):.5g} or {1e-9 * amplitude:.5g}."
            )
        for name, value, low, high in zip(
            names, (amplitude, tilt, h), (1e-10, 0.5, 0.3), (1e-7, 1.5, 1.5), strict=True
        ):
            if not low < value < high:
                raise ModalError(
                    f"{name} is {value:g} in primordial, but must lie between {low:g} and "
                    f"{high:g}. Give it as in {_EXAMPLE}."
                )
        return cls(amplitude, tilt, h)

    def __call__(self, k: np.ndarray) -> np.ndarray:
        return potential_power(k, self.As * (k * (self.h / PIVOT)) ** (self.ns - 1))

    def __str__(self) -> str:
        return f"As = {self.As:.6g}, ns = {self.ns:.6g}, h = {self.h:.6g}"

    def check_against(self, linear: Spectrum, redshift: float | None, remedy: str) -> None:
        """Refuse a linear spectrum that cannot have grown from this one.

        `redshift` serves if the table states none. `remedy` says how to give a longer table.
        """
        if not linear.covers(K_RANGE[0], K_RANGE[0]):
            raise ModalError(
                f"{linear.name} starts at k = {linear.k[0]:.3g} h/Mpc, and primordial "
                f"non-Gaussianity needs it from {K_RANGE[0]:g}. {remedy}"
            )
        redshift = redshift if linear.redshift is None else linear.redshift
        low, high = self._implied_amplitudes(
            linear, (0, 10) if redshift is None else [redshift] * 2
        )
        if not low / _MOST_MISMATCH < self.As < high * _MOST_MISMATCH:
            implied = f"As = {low:.2g} to {high:.2g}, whatever its redshift"
            if redshift is not None:
                implied = f"about As = {low:.2g} at z = {redshift:.3g}"
            raise ModalError(
                f"As is {self.As:.4g} in primordial, but {linear.name} has {implied}. Give the As, "
                "ns and h that the table was computed with, and check its redshift and its units."
            )

    def _implied_amplitudes(self, linear: Spectrum, redshifts: Any) -> np.ndarray:
        """Return A_s from M = 2k²TD / 3Ω_m H₀², with the Ω_m that the shape of T gives."""
        from scipy.optimize import least_squares

        k = np.geomspace(K_RANGE[0], min(linear.k[-1], 0.5), 60)
        logs = np.log(linear(k) / self(k) / k**4)

        def offsets(shape: np.ndarray) -> np.ndarray:
            return logs - zero_baryon(k, shape)

        limits = [0.12 * self.h, 0.6, 70], [0.7 * self.h, 1, 140]
        start = [0.3 * self.h, 0.83, 103]
        shape = least_squares(lambda x: (y := offsets(x)) - y.mean(), start, bounds=limits).x
        omega_m, a = shape[0] / self.h, 1 / (1 + np.array(redshifts))
        growth = a * (omega_m / (omega_m + (1 - omega_m) * a**3)) ** 0.21
        return (
            self.As
            * np.exp(offsets(shape).mean())
            / (2 / 3 * _HUBBLE_LENGTH**2 * growth / omega_m) ** 2
        )


#: A stand-in where only the rough shape of a template matters, as for the start of a chain.
USUAL_PRIMORDIAL = Primordial(2.1e-9, 0.965, 0.68)
