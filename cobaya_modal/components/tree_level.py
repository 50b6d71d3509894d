"""The tree-level theory."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from cobaya.theory import HelperTheory, Theory

from ..analysis.fit import fit_model
from ..basis.bins import Bins
from ..errors import ModalError
from ..lattice.spectrum import Spectrum
from ..lattice.wavevectors import read_only
from ..models.tree_level import PARAMETERS, response_at, tree_coefficients, tree_templates
from .request import Request, check_switches, reporting
from .theory import ProvidedPower, VectorTheory


class _Responses(HelperTheory):
    """The responses to the six tree-level terms at the provider's cosmology.

    It has no parameters of its own, so Cobaya keeps its result while only the biases change.
    """

    def __init__(self, name: str, power: ProvidedPower, timing: bool) -> None:
        super().__init__({"stop_at_error": True, "speed": 1000}, name=name, timing=timing)
        self._power = power
        self.forms: dict[Request, Callable[[Spectrum], np.ndarray]] = {}

    def get_can_provide(self) -> list[str]:
        return [self.get_name()]

    def must_provide(self, **requirements: Any) -> dict[str, Any]:
        super().must_provide(**requirements)
        with reporting(self):
            return self._power.requirements(requirements[self.get_name()]["request"])

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **_: Any) -> None:
        with reporting(self):
            state[self.get_name()] = {
                request: form(self._power(self.provider, request))
                for request, form in self.forms.items()
            }


class TreeLevel(VectorTheory):
    """The tree-level bispectrum in real space, with parameters b1, b2, gamma2, alpha1, alpha2."""

    effective_triangles: bool

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        prefix = (input_options or {}).get("prefix", defaults["prefix"])
        if not prefix or not isinstance(prefix, str):
            return defaults
        tag = prefix.replace("_", "")
        params = {
            prefix + name: {**info, "latex": rf"{info['latex']}^\mathrm{{{tag}}}"}
            for name, info in defaults["params"].items()
            if name in PARAMETERS
        }
        others = {name: info for name, info in defaults["params"].items() if name not in PARAMETERS}
        return {**defaults, "params": params | others}

    def initialize(self) -> None:
        super().initialize()
        with reporting(self):
            check_switches(self, "effective_triangles")
        self._names = [self._prefix + name for name in PARAMETERS]
        self._fixed: dict[Request, np.ndarray] = {}
        self.can_batch = not self.cosmology
        self._helper = _Responses(f"{self.get_name()}.responses", self._power, bool(self.timer))

    def get_helper_theories(self) -> dict[str, Theory]:
        return {self._helper.get_name(): self._helper} if self.cosmology else {}

    def get_can_support_params(self) -> list[str]:
        return self._names

    def _accept(self, request: Request) -> dict[str, Any]:
        compression = request.compression
        form: Callable[[Spectrum], np.ndarray]
        if self.effective_triangles:
            if not isinstance(compression, Bins):
                raise ModalError(f"effective_triangles is for bins, and {request.label} is modal.")
            form = partial(response_at, compression.effective_triangles)
            self._fixed[request] = form(compression.linear_power)
        elif self.cosmology:
            from ..models.power_form import PowerForm

            form = PowerForm(compression)
        else:
            self._fixed[request] = tree_templates(compression)
        if not self.cosmology:
            return {}
        self._helper.forms[request] = form
        return {self._helper.get_name(): {"request": request}}

    def initialize_with_provider(self, provider: Any) -> None:
        """Start parameters that have no `ref` at the best fit, if their priors allow it.

        From a draw of the wide priors, `mcmc` gets stuck on its way to a narrow posterior.
        """
        super().initialize_with_provider(provider)
        model, requests = provider.model, [*self._fixed, *self._helper.forms]
        sampled = model.parameterization.sampled_params_info()
        free = [name for name in self._names if sampled.get(name, {"ref": 0}).get("ref") is None]
        if not free or not requests:
            return
        try:
            fit = fit_model(requests[0].inputs)
            widths = np.diag(np.linalg.inv(fit.covariance)) ** -0.5
        except (ModalError, np.linalg.LinAlgError):
            return
        bounds = dict(zip(model.prior.params, model.prior.bounds(), strict=True))
        starts = {
            name: {"dist": "norm", "loc": best, "scale": float(width)}
            for name, best, width in zip(self._names, fit.params.values(), widths, strict=True)
            if name in free and bounds[name][0] < best < bounds[name][1] and width > 0
        }
        model.prior.set_reference(starts)

    def _predict(self, responses: Any, params: Mapping[str, Any]) -> dict[str, Any]:
        values = [params[name] for name in self._names]
        vectors = {
            request: read_only((response @ tree_coefficients(request.inputs.nbar, *values)).T)
            for request, response in responses.items()
        }
        return dict.fromkeys(self._asked, vectors)

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **params: Any) -> None:
        responses = (
            self._helper.get_result(self._helper.get_name()) if self.cosmology else self._fixed
        )
        state.update(self._predict(responses, params))

    def calculate_batch(self, params: Mapping[str, np.ndarray]) -> dict[str, Any]:
        """Return the products at many points, with a row for each. The cosmology must be fixed."""
        return self._predict(self._fixed, params)
