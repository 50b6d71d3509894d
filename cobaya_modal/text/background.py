"""The expansion history that a header states."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

#: c / H₀, in Mpc/h.
HUBBLE_DISTANCE = 2997.92458
_NAMES = {
    "omega_m": r"omega(?:m|matter)0?|omega0|om0?",
    "omega_lambda": r"omega(?:l|lambda|de)0?|ol0?|ode0",
    "omega_k": r"omega(?:k|curvature)0?|ok0",
    "w0": r"w0|wofde|w",
    "wa": r"wa",
    "expansion": r"hubblenow",
}


@dataclass(frozen=True)
class Background:
    """Today's densities, dark energy's equation of state, and H/H0 at the file's own redshift."""

    omega_m: float | None = None
    omega_lambda: float | None = None
    w0: float = -1.0
    wa: float = 0.0
    expansion: float | None = None
    omega_k: float = 0.0

    def rate(self, redshift: float) -> float | None:
        """Return E = H/H0, if it is determined. Space is flat unless the densities say not."""
        if self.expansion or redshift == 0:
            return self.expansion or 1.0
        if self.omega_m is None:
            return None
        x = 1 + redshift
        dark = self.omega_lambda
        if dark is None:
            dark = 1 - self.omega_m - self.omega_k
        growth = x ** (3 * (1 + self.w0 + self.wa)) * math.exp(-3 * self.wa * redshift / x)
        squared = self.omega_m * x**3 + (1 - self.omega_m - dark) * x**2 + dark * growth
        return math.sqrt(squared) if squared > 0 else None

    def distance(self, redshift: Any) -> Any:
        """Return the comoving distance along the line of sight, in Mpc/h."""
        x, weights = np.polynomial.legendre.leggauss(32)
        # In a^(1/2) the integrand is smooth to any redshift.
        half = (1 - (1 + np.asarray(redshift, dtype=float)[..., None]) ** -0.5) / 2
        root = 1 - half * (x + 1)
        rates = np.vectorize(self.rate, otypes=[float])(root**-2 - 1)
        return HUBBLE_DISTANCE * (2 * half / (root**3 * rates)) @ weights


def read_background(numbers: Mapping[str, float]) -> Background:
    """Return what the numbers of a header state, given by their plain keys."""
    found = {
        name: value
        for name, pattern in _NAMES.items()
        for key, value in numbers.items()
        if re.fullmatch(pattern, key)
        and (0 < value < 1e6 if name == "expansion" else abs(value) < 5)
    }
    if not -3 < found.get("w0", -1) < -0.2:
        del found["w0"]
    # In lower case, omega_m often means Ω_m h². Where it may, the user has to say which it is.
    h = next((numbers[key] for key in ("h", "hubble", "hubbleparam") if key in numbers), 1)
    physical = found.get("omega_m", 1) < 0.18 and 0.22 < found["omega_m"] / (h * h or 1) < 0.42
    if physical and abs(found["omega_m"] + found.get("omega_lambda", 0) - 1) > 0.05:
        found["omega_m"] = 0
    # SWIFT's own rate includes its neutrinos and radiation.
    now, today = numbers.get("hinternalunits", 0), numbers.get("h0internalunits", 0)
    if now > 0 and today > 0:
        found["expansion"] = now / today
    # Programs write zeros for densities that they were not given.
    if found.get("omega_m", 0) <= 0:
        found.pop("omega_m", None)
        found.pop("omega_lambda", None)
    return Background(**found)
