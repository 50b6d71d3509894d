"""What passes between a likelihood and a theory."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..analysis.inputs import FitInput
from ..analysis.patches import Patches
from ..basis.compression import Compression
from ..stats.likelihood import Amplitudes

#: The name, after any prefix, under which a theory provides {request: vector}.
PREDICTION = "modal_prediction"
#: In a batch, after that name: which of the points the theory could not predict.
OUTSIDE = ".outside"


class Marginal(NamedTuple):
    """A prediction with linear parameters that are yet to be integrated out."""

    #: The vector at the means of their priors.
    centre: np.ndarray
    #: Its change for one `step` of each, as rows.
    slopes: np.ndarray


class LinearPrior(NamedTuple):
    """The Gaussian prior of a parameter that is integrated out."""

    mean: float
    width: float
    #: The width, or a typical size if that is infinite.
    step: float


@dataclass(frozen=True, eq=False)
class Request:
    """All that a theory is told of one data file."""

    inputs: FitInput
    redshift: float | None

    @property
    def compression(self) -> Compression:
        """The basis or bins, cut to those that are fitted."""
        return self.inputs.data.compression

    @property
    def label(self) -> str:
        """The data file, for messages."""
        return self.inputs.data.label


@dataclass(eq=False)
class Sample:
    """The patches of one likelihood, which share their parameters."""

    requests: list[Request]
    #: What multiplies each patch's inverse covariance.
    factors: list[float]
    #: A theory that will answer with a `Marginal` puts its priors here.
    integrated: dict[str, LinearPrior] = field(default_factory=dict)
    #: False if the values only stand in for data, as in a forecast.
    measured: bool = True

    @property
    def patches(self) -> Patches:
        """The data and their covariances."""
        return Patches(request.inputs for request in self.requests)

    def amplitudes(self, predictions: Mapping[Request, Any]) -> Amplitudes:
        """Return the fit of the integrated parameters, in their steps from their priors' means."""
        parts = [
            x.inputs.misfit.linearised(predictions[x].centre, predictions[x].slopes, factor)
            for x, factor in zip(self.requests, self.factors, strict=True)
        ]
        design, target = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        has_prior = np.array([prior.width < np.inf for prior in self.integrated.values()])
        return Amplitudes(design, target, has_prior)

    def values(self, amplitudes: np.ndarray) -> dict[str, float]:
        """Return the integrated parameters that have these amplitudes."""
        pairs = zip(self.integrated.items(), amplitudes.tolist(), strict=True)
        return {name: prior.mean + prior.step * x for (name, prior), x in pairs}
