"""A theory whose templates depend on the cosmology, and their coefficients on the rest."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from cobaya.theory import HelperTheory, Theory

from ..analysis.fit import fit_model
from ..errors import ModalError
from ..lattice.wavevectors import read_only
from ..models.cosmology import Cosmology
from ..models.templates import TemplateModel
from .provided import ProvidedCosmology
from .request import Request, check_switches, reporting
from .theory import VectorTheory


class Templates(NamedTuple):
    """What is slow to compute. For a batch, each array has a first axis of points."""

    #: For each block of the data vector, its templates as columns.
    blocks: list[np.ndarray]
    #: The numbers that come with them, such as the growth rate.
    facts: dict[str, Any]


Form = Callable[[Cosmology], Templates]


class _Responses(HelperTheory):
    """The `Templates` at the provider's cosmology.

    It has no parameters of its own, so Cobaya keeps its result while only the biases change.
    """

    def __init__(self, name: str, provided: ProvidedCosmology, speed: float, timing: bool) -> None:
        super().__init__({"stop_at_error": True, "speed": speed}, name=name, timing=timing)
        self._provided = provided
        self.forms: dict[Request, Form] = {}

    def get_can_provide(self) -> list[str]:
        return [self.get_name()]

    def must_provide(self, **requirements: Any) -> dict[str, Any]:
        super().must_provide(**requirements)
        with reporting(self):
            return self._provided.requirements(requirements[self.get_name()]["request"])

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **_: Any) -> None:
        with reporting(self):
            state[self.get_name()] = {
                request: form(self._provided(self.provider, request))
                for request, form in self.forms.items()
            }


class TemplateTheory(VectorTheory):
    """The common part of `TreeLevel` and `EFT`. Their own names have no prefix."""

    redshift_space: bool

    #: How many cosmologies have their templates computed in a second.
    _cosmology_speed = 1000.0

    def initialize(self) -> None:
        super().initialize()
        with reporting(self):
            check_switches(self, "redshift_space")
        self._provided.with_growth = self.redshift_space and self.cosmology
        inputs, derived = self._own_parameters()
        #: The theory's own names of its input and derived parameters, by Cobaya's.
        self._names = {self._prefix + name: name for name in inputs}
        self._derived = {self._prefix + name: name for name in derived}
        self._requests: list[Request] = []
        self.can_batch = not self.cosmology
        name = f"{self.get_name()}.responses"
        self._helper = _Responses(name, self._provided, self._cosmology_speed, bool(self.timer))

    def _own_parameters(self) -> tuple[list[str], list[str]]:
        """Return the input parameters and the derived ones."""
        raise NotImplementedError

    def _prepare(self, request: Request) -> None:
        """Get ready for a request, however its templates will come."""

    def _form(self, request: Request) -> Form:
        """Return the function that gives a request's templates in any cosmology."""
        raise NotImplementedError

    def _own_templates(self, request: Request, values: Mapping[str, Any]) -> Templates:
        """Return the templates for the data file's linear spectrum."""
        raise NotImplementedError

    def _vector(self, request: Request, templates: Templates, values: dict[str, Any]) -> Any:
        """Return the prediction, and add the derived parameters to `values`."""
        raise NotImplementedError

    def _quick_model(self, request: Request) -> tuple[TemplateModel | None, dict[str, float]]:
        """Return the model that finds the start of a chain, and the parameters that it holds."""
        return None, {}

    def get_helper_theories(self) -> dict[str, Theory]:
        return {self._helper.get_name(): self._helper} if self.cosmology else {}

    def get_can_support_params(self) -> list[str]:
        return [*self._names, *self._derived]

    def get_can_provide_params(self) -> list[str]:
        return [name for name in self._derived if name not in (self.input_params or ())]

    def initialize_with_params(self) -> None:
        with reporting(self):
            for name in set(self.input_params) & set(self._derived):
                raise ModalError(self._why_derived(name))
        self._names = {name: own for name, own in self._names.items() if name in self.input_params}

    def _why_derived(self, name: str) -> str:
        return (
            f"with cosmology: true, {name} comes from the Boltzmann code. Remove its value or "
            "prior under params."
        )

    def _accept(self, request: Request) -> dict[str, Any]:
        self._require_space(request, self.redshift_space)
        self._requests.append(request)
        self._prepare(request)
        if not self.cosmology:
            return {}
        self._helper.forms[request] = self._form(request)
        return {self._helper.get_name(): {"request": request}}

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        for request in self._requests[:1]:
            self._start_at_best_fit(request)

    def _start_at_best_fit(self, request: Request) -> None:
        """Start parameters that have no `ref` at the best fit, if their priors allow it.

        From a draw of the wide priors, `mcmc` gets stuck on its way to a narrow posterior.
        """
        model = self.provider.model
        sampled = model.parameterization.sampled_params_info()
        free = [name for name in self._names if sampled.get(name, {"ref": 0}).get("ref") is None]
        if not free:
            return
        try:
            fit = fit_model(request.inputs, *self._quick_model(request))
            widths = np.diag(np.linalg.inv(fit.covariance)) ** -0.5
        except (ModalError, np.linalg.LinAlgError):
            return
        bounds = dict(zip(model.prior.params, model.prior.bounds(), strict=True))
        width = dict(zip(fit.params, widths.tolist(), strict=True))
        starts = {
            name: {"dist": "norm", "loc": fit.params[own], "scale": width[own]}
            for name, own in self._names.items()
            if name in free
            and bounds[name][0] < fit.params[own] < bounds[name][1]
            and width[own] > 0
        }
        model.prior.set_reference(starts)

    def _predict(self, params: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the products, and the first request's parameters."""
        given, vectors = {own: params[name] for name, own in self._names.items()}, {}
        provided = self._helper.get_result(self._helper.get_name()) if self.cosmology else {}
        values: dict[str, Any] = {}
        for request in reversed(self._requests):
            templates = provided.get(request) or self._own_templates(request, given)
            values = given | templates.facts
            vectors[request] = self._vector(request, templates, values)
        return dict.fromkeys(self._asked, vectors), values

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **params: Any) -> None:
        products, values = self._predict(params)
        state.update(products)
        if want_derived and values:
            state["derived"].update({p: float(values[own]) for p, own in self._derived.items()})

    def calculate_batch(self, params: Mapping[str, np.ndarray]) -> dict[str, Any]:
        """Return the products at many points, with a row for each."""
        return self._predict(params)[0]


def combine(blocks: list[np.ndarray], coefficients: list[np.ndarray]) -> np.ndarray:
    """Return the vectors at [..., set, value], from coefficients at [template, set, ...]."""
    parts = [c.T @ block.swapaxes(-1, -2) for block, c in zip(blocks, coefficients, strict=True)]
    return read_only(np.concatenate(parts, axis=-1))
