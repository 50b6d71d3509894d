"""The tree-level theory."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import partial
from typing import Any, ClassVar

import numpy as np
from cobaya.theory import HelperTheory, Theory

from ..basis.bins import Bins
from ..errors import ModalError
from ..lattice.spectrum import Spectrum
from ..lattice.wavevectors import read_only
from ..models.templates import TemplateModel
from ..models.tree_level import PARAMETERS, REDSHIFT_PARAMETERS, response_at, tree_model
from .request import Request, check_switches, reporting
from .theory import ProvidedPower, VectorTheory, prefixed

_REDSHIFT_PARAMS = {
    "f": {"prior": {"min": 0, "max": 2}, "proposal": 0.002, "latex": "f"},
    "alpha3": {"prior": {"min": -10, "max": 10}, "proposal": 0.02, "latex": r"\alpha_3"},
    "c_fog": {"prior": {"min": -100, "max": 100}, "proposal": 0.1, "latex": r"c_\mathrm{FoG}"},
}


class _Responses(HelperTheory):
    """The tree-level templates, and any growth rate, at the provider's cosmology.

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
                request: (
                    form(self._power(self.provider, request)),
                    [self._power.growth_rate(self.provider, request)]
                    if self._power.with_growth
                    else [],
                )
                for request, form in self.forms.items()
            }


class TreeLevel(VectorTheory):
    """The tree-level bispectrum, with the parameters b1, b2, gamma2, alpha1 and alpha2.

    With `redshift_space`, it has f, alpha3 and c_fog too.
    """

    effective_triangles: bool
    redshift_space: bool
    _later_options: ClassVar[dict[str, Any]] = {"redshift_space": False}

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        options = {**defaults, **(input_options or {})}
        params = dict(defaults["params"])
        if options["redshift_space"] is True:
            params |= {p: deepcopy(info) for p, info in _REDSHIFT_PARAMS.items() if p not in params}
            if options["cosmology"] is True:
                params["f"] = {"derived": True, "latex": "f"}
        defaults = {**defaults, "params": prefixed(params, REDSHIFT_PARAMETERS, options["prefix"])}
        return super().get_modified_defaults(defaults, input_options)

    def initialize(self) -> None:
        super().initialize()
        with reporting(self):
            check_switches(self, "effective_triangles", "redshift_space")
        self._power.with_growth = self.redshift_space and self.cosmology
        own = REDSHIFT_PARAMETERS if self.redshift_space else PARAMETERS
        self._derived = [self._prefix + "f"] * self._power.with_growth
        self._names = {self._prefix + p: p for p in own if self._prefix + p not in self._derived}
        self._models: dict[Request, TemplateModel] = {}
        self._fixed: dict[Request, tuple[np.ndarray, list[float]]] = {}
        self.can_batch = not self.cosmology
        self._helper = _Responses(f"{self.get_name()}.responses", self._power, bool(self.timer))

    def get_helper_theories(self) -> dict[str, Theory]:
        return {self._helper.get_name(): self._helper} if self.cosmology else {}

    def get_can_support_params(self) -> list[str]:
        return list(self._names)

    def get_can_provide_params(self) -> list[str]:
        return self._derived

    def _accept(self, request: Request) -> dict[str, Any]:
        self._require_space(request, self.redshift_space)
        compression = request.compression
        self._models[request] = tree_model(compression, request.inputs.nbar)
        form: Callable[[Spectrum], np.ndarray]
        if self.effective_triangles:
            if not isinstance(compression, Bins):
                raise ModalError(f"effective_triangles is for bins, and {request.label} is modal.")
            form = partial(response_at, compression.effective_triangles)
            self._fixed[request] = form(compression.linear_power), []
        elif self.cosmology and self.redshift_space:
            from ..models.power_form import RedshiftForm

            form = RedshiftForm(compression, request.significance)
        elif self.cosmology:
            from ..models.power_form import PowerForm

            form = PowerForm(compression)
        else:
            self._fixed[request] = compression.tree_response, []
        if not self.cosmology:
            return {}
        self._helper.forms[request] = form
        return {self._helper.get_name(): {"request": request}}

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        if self._derived and self._derived[0] in provider.model.parameterization.input_params():
            with reporting(self):
                raise ModalError(
                    f"with cosmology: true, {self._derived[0]} comes from the Boltzmann code. "
                    "Remove its value or prior under params."
                )
        for request in list(self._models)[:1]:
            self._start_at_best_fit(request, self._names, None)

    def _predict(self, responses: Any, params: Mapping[str, Any]) -> dict[str, Any]:
        values, vectors = {own: params[name] for name, own in self._names.items()}, {}
        for request, (templates, growth) in responses.items():
            coefficients = self._models[request].coefficients(
                **values, **dict(zip("f", growth, strict=False))
            )
            vectors[request] = read_only((templates @ coefficients).T)
        return dict.fromkeys(self._asked, vectors)

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **params: Any) -> None:
        responses = (
            self._helper.get_result(self._helper.get_name()) if self.cosmology else self._fixed
        )
        state.update(self._predict(responses, params))
        if want_derived and self._derived and responses:
            state["derived"][self._derived[0]] = next(iter(responses.values()))[1][0]

    def calculate_batch(self, params: Mapping[str, np.ndarray]) -> dict[str, Any]:
        """Return the products at many points, with a row for each. The cosmology must be fixed."""
        return self._predict(self._fixed, params)
