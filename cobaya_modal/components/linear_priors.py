"""The linear parameters that a likelihood integrates out, and their Gaussian priors."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..errors import ModalError, finite_number, positive_number
from ..models.model import Model
from .request import LinearPrior


def integrated_names(model: Model, given: Any, prefix: str) -> list[str]:
    """Return what `marginalize` integrates out. A fixed parameter needs a `given` prior."""
    named = [str(name) for name in given] if isinstance(given, Mapping) else []
    return [
        name
        for name, p in model.inputs.items()
        if p.linear and (not p.fixed or name in named or f"{prefix}{name}" in named)
    ]


class LinearPriors:
    """`priors` has that of each, by its name without the theory's prefix."""

    def __init__(self, model: Model, marginalize: bool, given: Any, prefix: str) -> None:
        if given is not None and not marginalize:
            raise ModalError(
                "linear_priors is for marginalize: true. Put other priors under params."
            )
        usual = {
            name: LinearPrior(float(p.start), float(p.width), float(p.width))
            for name, p in model.inputs.items()
            if p.width and p.linear
        }
        names = integrated_names(model, given, prefix) if marginalize else []
        self.priors = {name: usual[name] for name in names}
        self._given = set()
        given, example = given or {}, "c0" if "c0" in usual else next(iter(usual), "")
        for name, prior in given.items() if isinstance(given, Mapping) else [(given, None)]:
            own = name.removeprefix(prefix) if isinstance(name, str) and name not in usual else name
            known = isinstance(own, str) and own in usual
            if not known or not isinstance(prior, Mapping) or {*prior} - {"loc", "scale"}:
                raise ModalError(
                    f"linear_priors cannot use {name}: {prior}. Write {example}: {{loc: 0, scale: "
                    f"10}}, for any of {', '.join(usual)}. To fix one, give its value "
                    "under params."
                )
            self._given.add(own)
            mean = finite_number(f"loc of {name}", prior.get("loc", usual[own].mean))
            width = prior.get("scale", usual[own].width)
            # YAML writes infinity as .inf, and reads a plain inf as text.
            if width in (math.inf, "inf"):
                self.priors[own] = LinearPrior(mean, math.inf, usual[own].step)
            else:
                width = positive_number(f"scale of {name}", width)
                self.priors[own] = LinearPrior(mean, width, width)

    def leave_out(self, names: Collection[str]) -> None:
        """Drop the parameters that have a value or a prior under `params`."""
        if both := sorted(self._given.intersection(names)):
            raise ModalError(f"{both[0]} is under both linear_priors and params. Keep one.")
        self.priors = {name: prior for name, prior in self.priors.items() if name not in names}
        steps = np.eye(len(self.priors) + 1)[1:]
        #: The first set is at the priors' means, and each other set moves one by its step.
        self.sets = {
            name: prior.mean + prior.step * step
            for (name, prior), step in zip(self.priors.items(), steps, strict=True)
        }
