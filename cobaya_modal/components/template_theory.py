"""A theory whose templates depend on the cosmology, and their coefficients on the rest."""

import sys
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
from cobaya.theories.cosmo import BoltzmannBase
from cobaya.theory import HelperTheory, Theory

from ..analysis.fit import fit_model
from ..errors import ModalError, warn
from ..lattice.wavevectors import read_only
from ..models.cosmology import Cosmology
from ..models.templates import TemplateModel
from .emulated import Emulated, settings_of
from .provided import ProvidedCosmology
from .request import OUTSIDE, Request, Templates, check_switches, paths_as_text, reporting
from .theory import VectorTheory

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
    emulator: Any

    #: The options that the templates depend on.
    _template_options: ClassVar[tuple[str, ...]] = ("redshift_space", "matter", "fixed_h")
    #: How many cosmologies have their templates computed in a second.
    _cosmology_speed = 1000.0

    @staticmethod
    def _varies_cosmology(options: Mapping[str, Any], input_options: Any) -> bool:
        paths_as_text(input_options, "emulator")
        return options["cosmology"] is True or bool(options.get("emulator"))

    def initialize(self) -> None:
        # `post` cannot set an option back to null, so false means none as well.
        source = getattr(self, "emulator", None) or None
        self.cosmology = self.cosmology or source is not None
        super().initialize()
        with reporting(self):
            check_switches(self, "redshift_space")
            self.emulated = None if source is None else Emulated(source, self._prefix)
        self._provided.with_growth = self.redshift_space and self.cosmology
        inputs, derived = self._own_parameters()
        #: The theory's own names of its input and derived parameters, by Cobaya's.
        self._names = {self._prefix + name: name for name in inputs}
        self._derived = {self._prefix + name: name for name in derived}
        self._requests: list[Request] = []
        self.can_batch = bool(self.emulated) or not self.cosmology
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
        return {self._helper.get_name(): self._helper} if not self.can_batch else {}

    def get_can_support_params(self) -> list[str]:
        return [*self._names, *self._derived, *(self.emulated.inputs if self.emulated else ())]

    def get_can_provide_params(self) -> list[str]:
        names = [*self._derived, *(self.emulated.derived if self.emulated else ())]
        return [name for name in names if name not in (self.input_params or ())]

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
        if self.emulated:
            self.emulated.accept(request, self.template_settings(request))
        if self.can_batch:
            return {}
        self._helper.forms[request] = self._form(request)
        return {self._helper.get_name(): {"request": request}}

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        if self.emulated:
            with reporting(self):
                self._fit_emulator_to(provider.model, self.emulated)
        for request in self._requests[:1]:
            self._start_at_best_fit(request)

    def _fit_emulator_to(self, model: Any, emulated: Emulated) -> None:
        theories = model.theory.values()
        if any(isinstance(each, BoltzmannBase) for each in theories):
            raise ModalError(
                "an emulator takes the place of the Boltzmann code. Remove one of the two."
            )
        own = {
            name for each in theories if isinstance(each, TemplateTheory) for name in each._names
        }
        emulated.check_parameters(self.input_params, model, own)
        if emulated.move_start(model, own):
            warn(
                "`ref` is outside the emulator's region, so the cosmological parameters start "
                "from its posterior instead. `cobaya-modal info` shows the region."
            )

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

    def template_settings(self, request: Request) -> dict[str, Any]:
        """Return all that a request's templates depend on, beside the cosmology."""
        options = {name: getattr(self, name) for name in self._template_options}
        return {"theory": type(self).__name__, **options, **settings_of(request)}

    def direct_templates(self) -> dict[Request, Templates]:
        """Return the templates for the Boltzmann code's latest cosmology."""
        return self._helper.get_result(self._helper.get_name())

    def predict(
        self, request: Request, templates: Templates | None, params: Mapping[str, Any]
    ) -> tuple[Any, dict[str, Any]]:
        """Return a request's prediction from these templates or its own, and all parameters."""
        given = {own: params[name] for name, own in self._names.items()}
        templates = templates or self._own_templates(request, given)
        values = given | templates.facts
        return self._vector(request, templates, values), values

    def _products_from(
        self, provided: Mapping[Request, Templates], params: Mapping[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the products, and the first request's parameters."""
        vectors, values = {}, dict[str, Any]()
        for request in reversed(self._requests):
            vectors[request], values = self.predict(request, provided.get(request), params)
        return dict.fromkeys(self._asked, vectors), values

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **params: Any) -> bool:
        provided = {} if self.can_batch else self.direct_templates()
        if self.emulated:
            point, outside = self.emulated.locate(params)
            sampled = self.provider.model.parameterization.sampled_params()
            self.emulated.remember(point, bool(outside), sampled)
            if outside:
                if self.emulated.n_rejected == 1:
                    self.mpi_info("Points outside the emulator's region are rejected.")
                return False
            provided = self.emulated.templates(point)
            if want_derived:
                state["derived"].update(self.emulated.derived_values(point))
        products, values = self._products_from(provided, params)
        state.update(products)
        if want_derived and values:
            state["derived"].update({p: float(values[own]) for p, own in self._derived.items()})
        return True

    def calculate_batch(self, params: Mapping[str, np.ndarray]) -> dict[str, Any]:
        """Return the products at many points, with a row for each."""
        if not self.emulated:
            return self._products_from({}, params)[0]
        points, outside = self.emulated.locate(params)
        points[outside] = self.emulated.centre
        products = self._products_from(self.emulated.templates(points), params)[0]
        return products | {name + OUTSIDE: outside for name in products}

    def close(self, *args: Any) -> None:
        """Report a posterior that an emulator has cut off. Cobaya calls this when any run ends."""
        if self.emulated and self.provider:
            failed, model = sys.exc_info()[0], self.provider.model
            if (
                message := self.emulated.failure_note()
                if failed
                else self.emulated.edge_warning(model)
            ):
                self.log.warning("%s", message)


def combine(blocks: list[np.ndarray], coefficients: list[np.ndarray]) -> np.ndarray:
    """Return the vectors at [..., set, value], from coefficients at [template, set, ...]."""
    parts = [c.T @ block.swapaxes(-1, -2) for block, c in zip(blocks, coefficients, strict=True)]
    return read_only(np.concatenate(parts, axis=-1))
