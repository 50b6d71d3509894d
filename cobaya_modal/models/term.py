"""A term of a model, and the parameters that it brings."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

#: Numbers or arrays, by the plain names of the parameters. They include nbar and sigma8_ratio, and
#: `poisson`, which is 1 if the model holds the Poisson shot noise and 0 if it does not.
Values = Mapping[str, Any]


@dataclass(frozen=True)
class Parameter:
    """All that the theories, the quick fits and the manual need to know of a parameter."""

    name: str
    latex: str
    meaning: str
    #: Where a search starts. It is also the mean of a Gaussian prior, or the fixed value.
    start: float = 0.0
    #: A flat prior, and the first step of `mcmc` under it.
    limits: tuple[float, float] | None = None
    proposal: float | None = None
    #: The width of a Gaussian prior. The model is linear in such a parameter, unless `nonlinear`.
    width: float | None = None
    #: `EFT` samples the parameter times this power of `sigma8_ratio`.
    scaling: int = 0
    #: Whether only redshift space has it. It is zero in real space.
    redshift_space: bool = False
    nonlinear: bool = False
    #: Whether it is held at `start` unless the user frees it.
    fixed: bool = False
    #: Whether it belongs to the universe, and so takes no sample's prefix.
    shared: bool = False

    @property
    def linear(self) -> bool:
        """Whether it can be integrated out."""
        return bool(self.width) and not self.nonlinear

    @property
    def derived(self) -> bool:
        """Whether it follows from the others."""
        return not (self.limits or self.width or self.fixed)

    @property
    def cobaya_info(self) -> dict[str, Any]:
        """Its entry under `params`."""
        if self.fixed:
            return {"value": self.start, "latex": self.latex}
        if self.limits:
            prior = {"min": self.limits[0], "max": self.limits[1]}
            return {"prior": prior, "proposal": self.proposal, "latex": self.latex}
        if self.width:
            gaussian = {"dist": "norm", "loc": self.start or 0, "scale": self.width}
            return {"prior": gaussian, "proposal": self.width / 1000, "latex": self.latex}
        return {"derived": True, "latex": self.latex}


@dataclass(frozen=True)
class Term:
    """Some templates, each times a coefficient that depends on the parameters."""

    #: "power" or "bispectrum".
    statistic: str
    parameters: tuple[Parameter, ...]
    #: From `ModelWavevectors`, or for the bispectrum from a `Triangle`, to the templates by name.
    templates: Callable[[Any], dict[str, Any]]
    #: From the `Values` to the coefficient of each template, by the same names.
    coefficients: Callable[[Values], dict[str, Any]]
    #: "gaussian", "primordial", or "own" for a user's function, which need not separate. A basis
    #: stores the first kind, so each kind is projected by itself.
    kind: str = "gaussian"

    @cached_property
    def names(self) -> list[str]:
        """The names of the templates, in the order of their columns."""
        return list(self.coefficients(defaultdict(lambda: 1.0)))

    def at(self, **params: float) -> np.ndarray:
        """Return the coefficients where the other parameters and the shot noise are zero."""
        values = defaultdict(float, {"nbar": np.inf, "sigma8_ratio": 1.0, "poisson": 1, **params})
        return np.array([*self.coefficients(values).values()])
