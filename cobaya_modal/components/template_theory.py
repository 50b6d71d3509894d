"""The theory of any list of terms, with its templates from any source."""

import contextlib
import hashlib
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from cobaya.model import Model as CobayaModel
from cobaya.theory import Provider, Theory
from cobaya.yaml import yaml_dump

from ..analysis.coverage import coverage_at
from ..analysis.fit import BestFit, fit_model
from ..analysis.non_gaussian import check_data, kept_share
from ..errors import ModalError
from ..models.model import Model
from ..models.predictor import Predictor, Templates
from ..models.term import Values
from .callers import calling_minimizer
from .component import check_switches, paths_as_text, reporting
from .emulated import EmulatorSource
from .linear_priors import LinearPriors, integrated_names
from .request import OUTSIDE, Marginal, Request, Sample
from .sharing import SharingTheory
from .sources import BoltzmannSource, Source
from .starts import start_at


class TemplateTheory(SharingTheory):
    """The common part of `TreeLevel` and `EFT`. Its own names for parameters have no prefix."""

    redshift_space: bool
    emulator: Any

    #: The options that the templates depend on.
    _template_options: ClassVar[tuple[str, ...]] = ("redshift_space", "matter", "fixed_h")
    #: How many cosmologies have their templates computed in a second.
    _cosmology_speed = 1000.0

    @classmethod
    def _model(cls, options: Mapping[str, Any]) -> Model:
        """Return the model that these options choose. Those that are absent have their defaults."""
        raise NotImplementedError

    @classmethod
    def get_associated_file_content(cls, ext: str, file_root: str | None = None) -> str | None:
        text = super().get_associated_file_content(ext, file_root)
        if text and ext == ".yaml" and cls.__module__.startswith("cobaya_modal."):
            text += "params:\n"
            for name, p in cls._model({}).parameters().items():
                entry = yaml_dump(p.cobaya_info, default_flow_style=True, width=200).strip()
                text += f"  # {p.meaning}\n  {name}: {entry}\n"
        return text

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        paths_as_text(input_options, "emulator")
        options = {**defaults, **(input_options or {})}
        varies = options["cosmology"] is True or bool(options.get("emulator"))
        prefix = options["prefix"] if isinstance(options["prefix"], str) else ""
        model = cls._model({})
        usual = model.parameters()
        # `initialize` reports bad options, in the component's log.
        with contextlib.suppress(ModalError):
            model = cls._model(options)
        wanted = model.parameters(varies)
        if options.get("marginalize") is True:
            for name in integrated_names(model, options.get("linear_priors"), prefix):
                p = wanted.pop(name)
                if options.get("save_marginalized") is True:
                    wanted[name] = replace(p, width=None, fixed=False)
        # A subclass may have its own params, so only what the options change is changed.
        params = {n: x for n, x in defaults["params"].items() if n in wanted or n not in usual}
        for name, p in wanted.items():
            as_usual = name in usual and params.get(name) == usual[name].cobaya_info
            if p != usual.get(name) and (name not in params or as_usual or p.derived):
                params[name] = p.cobaya_info
        if prefix:
            tag = rf"^\mathrm{{{prefix.replace('_', '')}}}"
            own = {name: params.pop(name) for name in list(params) if name in usual | wanted}
            renamed = {model.named(n, prefix): x for n, x in own.items()}
            params = {n: x if n in own else _tagged(x, tag) for n, x in renamed.items()} | params
        return super().get_modified_defaults({**defaults, "params": params}, input_options)

    def initialize(self) -> None:
        # `post` cannot set an option back to null, so false means none as well.
        emulator = getattr(self, "emulator", None) or None
        self.cosmology = self.cosmology or emulator is not None
        super().initialize()
        with reporting(self):
            check_switches(self, "redshift_space")
            self._check_options()
            self.model = self._model(vars(self))
            if self.cosmology and self.model.png.primordial:
                raise ModalError(
                    "with cosmology: true, the primordial spectrum is that of the Boltzmann code. "
                    "Drop primordial."
                )
            marginal = getattr(self, "marginalize", False), getattr(self, "linear_priors", None)
            self._linear = LinearPriors(self.model, *marginal, self._prefix)
            self.source = Source()
            if emulator is not None:
                self.source = EmulatorSource(emulator, self.template_options, self.log)
            elif self.cosmology:
                speed, timing = self._cosmology_speed, bool(self.timer)
                self.source = BoltzmannSource(self.get_name(), self.provided, speed, timing)
        self._quick_fits: dict[Sample, BestFit] = {}
        self.provided.with_growth = self.redshift_space and self.cosmology
        self.provided.with_potential = bool(self.model.png)
        self.can_batch, table = self.source.can_batch, self.model.parameters(self.cosmology)
        #: The theory's own names of its input and derived parameters, by Cobaya's.
        self._names = {self.named(n): n for n, p in table.items() if not p.derived}
        self._derived = {self._prefix + n: n for n, p in table.items() if p.derived}

    def named(self, own: str) -> str:
        """Return Cobaya's name for one of the theory's parameters."""
        return self.model.named(own, self._prefix)

    def _check_options(self) -> None:
        """Check the options of this kind of theory."""

    @property
    def template_options(self) -> dict[str, Any]:
        """All that the templates depend on, beside the cosmology and the basis."""
        options = {name: getattr(self, name) for name in self._template_options}
        return {"theory": type(self).__name__, **options, **self.model.png.template_options}

    def _predictor(self, request: Request) -> Predictor:
        return request.inputs.predictor(self.model)

    def get_helper_theories(self) -> dict[str, Theory]:
        return self.source.helpers

    def get_can_support_params(self) -> list[str]:
        return [*self._names, *self._derived, *super().get_can_support_params()]

    def _own_derived(self) -> list[str]:
        return [*self._derived, *(self._prefix + name for name in self._linear.priors)]

    def initialize_with_params(self) -> None:
        with reporting(self):
            if given := [name for name in self._derived if name in self.input_params]:
                raise ModalError(self._why_derived(given[0]))
            self._names = {name: x for name, x in self._names.items() if name in self.input_params}
            self._linear.leave_out(self._names.values())
        self._saves_linear = any(
            self._prefix + p in self.output_params for p in self._linear.priors
        )
        super().initialize_with_params()

    def _why_derived(self, name: str) -> str:
        own = self._derived[name]
        if own in self.model.priors.substitutes:
            names = ", ".join(self._prefix + p.name for p in self.model.priors.substitutes[own])
            return f"with these priors, {name} is derived. Give a value or a prior to {names}."
        if (scaled := f"{name.removesuffix('sigma8')}_scaled") in self._names:
            return (
                f"{name} is derived from {scaled} and sigma8_ratio. Give those their values or "
                "priors under params, and not it."
            )
        if own in ("f", "sigma8_ratio", "fsigma8"):
            return (
                f"with cosmology: true, {name} comes from the Boltzmann code. Remove its value or "
                "prior under params."
            )
        return f"{name} is derived from other parameters. Remove its value or prior under params."

    def _accept_sample(self, sample: Sample) -> None:
        if self._linear.priors and self.samples:
            raise ModalError(
                "with marginalize: true, a theory serves one likelihood, which integrates over its "
                "linear parameters. Give each likelihood a theory with its own prefix. Or, to "
                "share those parameters, list the data files in one likelihood."
            )
        sample.integrated.update({self._prefix + p: x for p, x in self._linear.priors.items()})
        super()._accept_sample(sample)

    def _accept(self, request: Request) -> dict[str, Any]:
        if request.compression.redshift_space != self.redshift_space:
            raise ModalError(
                f"{request.label} is in {request.compression.space}, and this theory is not. Set "
                f"redshift_space: {str(not self.redshift_space).lower()} in the theory, or give "
                "other data."
            )
        check_data(request.inputs, self.model, self.cosmology)
        return self.source.accept(request, self._predictor(request))

    def initialize_with_provider(self, provider: Provider) -> None:
        super().initialize_with_provider(provider)
        model = provider.model
        ours = [each for each in model.theory.values() if isinstance(each, TemplateTheory)]
        with reporting(self):
            own = {name for each in ours for name in each._names}
            self.source.join(model, self.input_params, own)
            self.source.check_error(self._typical_vector)
            for note in [*self.assumptions(), *self.losses()]:
                self.mpi_info("%s", note)
        sampled = model.parameterization.sampled_params_info()
        free = {
            p: x for p, x in self._names.items() if sampled.get(p, {"ref": 0}).get("ref") is None
        }
        if free and self.samples and (fit := self._quick_fit(self.samples[0], model)):
            start_at(fit, free, model)

    def _fit_at_start(self, sample: Sample, held: dict[str, float]) -> BestFit:
        """Return the fit, for the data file's linear spectrum, about which a chain starts."""
        png = {p.name for p in self.model.png.parameters}
        return fit_model(sample.patches, self.model, {p: x for p, x in held.items() if p in png})

    def _quick_fit(self, sample: Sample, model: CobayaModel) -> BestFit | None:
        """Return that fit, unless it fails or there are no data."""
        if sample not in self._quick_fits and sample.measured:
            constants = model.parameterization.constant_params()
            held = {own: constants[name] for name, own in self._names.items() if name in constants}
            with contextlib.suppress(ModalError, np.linalg.LinAlgError):
                self._quick_fits[sample] = self._fit_at_start(sample, held)
        return self._quick_fits.get(sample)

    def derivatives(
        self, sample: Sample, request: Request, model: CobayaModel
    ) -> dict[str, np.ndarray]:
        """Return a patch's derivatives near the best fit, by Cobaya's names, if it can."""
        if sample not in self.samples or not (fit := self._quick_fit(sample, model)):
            return {}
        rows = sample.patches.split(fit.jacobian)[sample.requests.index(request)]
        return {self.named(p): x for p, x in zip(fit.params, rows.T, strict=True)}

    def _typical_vector(self, request: Request, templates: Templates) -> np.ndarray:
        """Return the predictions of rows of templates, with biases that fit the data."""
        sample = next(each for each in self.samples if request in each.requests)
        return self.vector(request, templates, self._tested_point(sample))

    def _tested_point(self, sample: Sample) -> dict[str, float]:
        """Return the parameters at which numerical errors are judged."""
        own = {name: p.start for name, p in self.model.inputs.items()}
        fit = self._quick_fit(sample, self.provider.model)
        return own | fit.tested_point(self.model) if fit else own

    def vector(self, request: Request, templates: Templates, own: Values) -> np.ndarray:
        """Return a request's prediction, with a value for every parameter in `own`."""
        own = {name: x for name, x in own.items() if not (self.cosmology and name == "f_scaled")}
        predictor = self.source.predictors[request]
        return predictor.vector(templates.blocks, predictor.plain({**own, **templates.derived}))

    def own_values(self, params: Values) -> dict[str, Any]:
        """Return the theory's parameters among Cobaya's, by its own names."""
        names = self._names | {self._prefix + name: name for name in self._linear.priors}
        return {own: params[name] for name, own in names.items() if name in params}

    def _predict(self, request: Request, templates: Templates, own: Values) -> Any:
        if not self._linear.priors:
            return self.vector(request, templates, own)
        vectors = self.source.predictors[request].vectors(
            templates.blocks, {**own, **templates.derived}, self._linear.sets
        )
        return Marginal(vectors[..., 0, :], vectors[..., 1:, :] - vectors[..., :1, :])

    def _products_at(self, params: Values, derived: dict[str, float] | None) -> dict[str, Any]:
        """Return the products, and add the first request's parameters to any `derived` ones."""
        own = self.own_values(params)
        provided, outside = self.source.templates(params, own)
        vectors = {request: self._predict(request, x, own) for request, x in provided.items()}
        if derived is not None and self._derived and provided:
            request, templates = next(iter(provided.items()))
            predictor = self.source.predictors[request]
            values = predictor.derived_values({**own, **templates.derived})
            derived.update({name: float(values[x]) for name, x in self._derived.items()})
        if derived is not None and self._saves_linear:
            derived.update(self._drawn_linear(vectors, params))
        return dict.fromkeys(self._asked, vectors) | {p + OUTSIDE: outside for p in self._asked}

    def _drawn_linear(self, vectors: Mapping[Request, Any], params: Values) -> dict[str, float]:
        """Return the integrated parameters, drawn from their posterior at this point."""
        (sample,) = self.samples
        amplitudes = sample.amplitudes(vectors)
        if calling_minimizer() or not sample.measured:
            return sample.values(amplitudes.best)
        # The point seeds the draw, so a chain is the same however it is resumed or shared.
        point = sorted(x for x in params.values() if isinstance(x, float))
        seed = hashlib.sha256(self._prefix.encode() + np.array(point).tobytes())
        return sample.values(amplitudes.draw(np.random.default_rng(list(seed.digest()))))

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **params: Any) -> bool:
        derived = state["derived"] if want_derived else None
        if not self.source.admits(params, self.own_values(params)):
            return False
        state.update(self._products_at(params, derived) | self._for_others(params, derived))
        return True

    def calculate_batch(self, params: Mapping[str, np.ndarray]) -> dict[str, Any]:
        """Return the products at many points, with a row for each."""
        self._keep_batch(params)
        return self._products_at(params, None)

    def assumptions(self) -> list[str]:
        """Return what must be said beside a result."""
        params = self.provider.model.parameterization
        fixed, sampled = map(self.own_values, (params.constant_params(), params.sampled_params()))
        tied = set(self._names.values()) - {*fixed, *sampled}
        return self.model.png.assumptions(fixed, self._prefix, tied)

    def losses(self) -> list[str]:
        """Say how much the modes keep of a user's shape, and a survey's window of the model."""
        notes = []
        for sample in self.samples:
            for request in sample.requests:
                notes.append(kept_share(given := request.inputs, self.model))
                if sample.measured and request.compression.survey:
                    predictor = self.source.predictors[request]
                    notes.append(coverage_at(given, predictor, self._point_within_priors(sample)))
        return list(filter(None, notes))

    def _point_within_priors(self, sample: Sample) -> dict[str, float]:
        """Return the `_tested_point`, unless weak data have let a fit without priors run away."""
        point, inputs = self._tested_point(sample), self.model.inputs
        limits = {name: p.limits for name, p in inputs.items() if p.limits and not p.shared}
        if not all(low <= point[name] <= high for name, (low, high) in limits.items()):
            with contextlib.suppress(ModalError, np.linalg.LinAlgError):
                point |= fit_model(sample.patches, self.model, None, limits).tested_point(
                    self.model
                )
        return point

    def close(self, *args: Any) -> None:
        """Repeat the assumptions, and report a posterior that an emulator has cut off.

        Cobaya calls this when any run ends.
        """
        for note in self.assumptions() if self.provider and not sys.exc_info()[0] else ():
            self.mpi_info("%s", note)
        if self.provider and (message := self.source.closing_warning(bool(sys.exc_info()[0]))):
            self.log.warning("%s", message)


def _tagged(info: Any, tag: str) -> Any:
    """Return a parameter's entry with the sample's name on its label, which may end in a power."""
    label = info["latex"]
    return {**info, "latex": (f"({label})" if label.endswith(r"\sigma_8^2") else label) + tag}
