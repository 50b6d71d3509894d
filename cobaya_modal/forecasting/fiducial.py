"""A run's model at one point of its parameters, with no use of the values of its data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cobaya.model import Model

from ..components.component import outside_cobaya
from ..components.likelihoods import VectorLikelihood
from ..components.request import Request
from ..components.runs import cobaya_errors, load_run, our_likelihoods, quiet_model
from ..components.template_theory import TemplateTheory
from ..components.theory import VectorTheory
from ..errors import ModalError, finite_number


def require_likelihoods(model: Model, label: str) -> dict[str, VectorLikelihood]:
    """Return the package's likelihoods in a run, which must have one."""
    if not (found := our_likelihoods(model)):
        raise ModalError(f"{label} has no likelihood of cobaya_modal. Add cobaya_modal.Gaussian.")
    return found


def reference_point(model: Model) -> dict[str, float]:
    """Return the middle of each sampled parameter's `ref`, or else a usual value."""
    usual = {
        theory.named(name): p.start
        for theory in model.theory.values()
        if isinstance(theory, TemplateTheory)
        for name, p in theory.model.inputs.items()
    }
    point = {}
    for name, prior, ref in zip(
        model.prior.params, model.prior.pdf, model.prior.ref_pdf, strict=True
    ):
        value = ref.median() if hasattr(ref, "median") else ref
        if value is None or np.isnan(value):
            (low, high), value = prior.support(), usual.get(name, np.nan)
            value = value if prior.dist.name == "uniform" and low < value < high else prior.median()
        point[name] = float(value)
    return point


class Fiducial:
    """`point` has the sampled parameters, and `linear` those that are integrated out."""

    def __init__(self, run: Any, params: Mapping[str, float] | None) -> None:
        if not isinstance(params, Mapping | None):
            raise ModalError(f"params is {params!r}, but must be a dictionary by parameter name.")
        given = {name: finite_number(name, value) for name, value in (params or {}).items()}
        info, self.label = load_run(run)
        self.model = model = self._model(info)
        constants = model.parameterization.constant_params()
        if changed := {p: x for p, x in given.items() if constants.get(p, x) != x}:
            self.model = model = self._model(info | {"params": info.get("params", {}) | changed})
        self.likelihoods = require_likelihoods(model, self.label)
        self.point = reference_point(model)
        self.linear = {
            name: prior.mean
            for likelihood in self.likelihoods.values()
            for name, prior in likelihood.sample.integrated.items()
        }
        if unknown := [p for p in given if p not in {*self.point, *self.linear, *constants}]:
            raise ModalError(
                f"{unknown[0]} is not a free parameter of {self.label}. Those are: "
                f"{', '.join([*self.point, *self.linear])}."
            )
        for values in (self.point, self.linear):
            values.update({name: given[name] for name in values.keys() & given.keys()})
        self.return_to_point()

    def _model(self, info: Mapping[str, Any]) -> Model:
        with cobaya_errors(self.label), outside_cobaya(blank_data=True):
            return quiet_model(info)

    def return_to_point(self) -> None:
        """Evaluate the model at the fiducial point."""
        with cobaya_errors(self.label), outside_cobaya():
            loglike = self.model.loglike(self.point)[0]
        if not np.isfinite(loglike):
            listed = ", ".join(f"{name} = {value:.5g}" for name, value in self.point.items())
            raise ModalError(
                f"{self.label} has no prediction at {listed}. Choose values within the priors, at "
                "which any Boltzmann code works, and within the region of any emulator."
            )

    def theory_of(self, likelihood: VectorLikelihood) -> VectorTheory:
        """Return the theory that serves a likelihood."""
        theories = [x for x in self.model.theory.values() if isinstance(x, VectorTheory)]
        return next(each for each in theories if likelihood.sample in each.samples)

    def vector(self, likelihood: VectorLikelihood, request: Request) -> np.ndarray:
        """Return a patch's prediction at the point last evaluated, with the fiducial `linear`."""
        found, priors = likelihood.predictions()[request], likelihood.sample.integrated
        if not priors:
            return np.array(found)
        amplitudes = [(self.linear[name] - x.mean) / x.step for name, x in priors.items()]
        return found.centre + amplitudes @ found.slopes
