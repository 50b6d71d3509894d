"""A user's Cobaya run, and the two models made of it: one direct, and one emulated."""

import json
from typing import Any

import numpy as np
from cobaya.model import Model, as_requirement_list
from cobaya.theories.cosmo import BoltzmannBase
from cobaya.theory import Theory

from ..components.background import BACKGROUND, USUAL_REACH, redshift_nodes
from ..components.emulated import draw_reference
from ..components.emulated_parameters import WITHOUT_EFFECT, with_helpers
from ..components.emulated_part import is_tied, part_of
from ..components.runs import cobaya_errors, load_run, our_likelihoods, quiet_model
from ..components.template_theory import TemplateTheory
from ..errors import ModalError
from ..stats.polynomial import Ellipsoid, Polynomial
from ..storage.emulator import Emulator, TrainingSetup

_USUAL_DERIVED = {"CAMB": ("sigma8", "omegam", "rdrag"), "classy": ("sigma8", "Omega_m", "rdrag")}
_UNIMPORTANT = ("stop_at_error", "speed", "python_path")
_DRAWS = 2000


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else type(value).__name__


def template_theories(model: Model) -> dict[str, TemplateTheory]:
    """Return the theories that an emulator can serve, by name."""
    theories = model.theory.items()
    return {name: t for name, t in theories if isinstance(t, TemplateTheory) and t.cosmology}


def dependencies(model: Model, component: Theory) -> set[Theory]:
    """Return the components whose results this one uses. Cobaya has no public way to ask."""
    return model._dependencies[component]


class Run:
    """The parts of a run that training needs."""

    def __init__(self, source: Any) -> None:
        self._info, self.label = load_run(source)
        for options in self._info.get("theory", {}).values():
            if isinstance(options, dict) and options.pop("emulator", None):
                raise ModalError(
                    f"{self.label} uses an emulator. Give the run that has the Boltzmann code, "
                    "with cosmology: true in place of emulator."
                )
        with cobaya_errors(self.label):
            self._model = model = quiet_model(self._info)
        codes = [name for name, t in model.theory.items() if isinstance(t, BoltzmannBase)]
        self._theories = template_theories(model)
        if len(codes) != 1 or not self._theories:
            raise ModalError(
                f"{self.label} has nothing to emulate. It needs CAMB or CLASS under theory, and "
                "cobaya_modal.EFT or TreeLevel with cosmology: true."
            )
        self._code = code = codes[0]
        self._parts = parts = with_helpers(model, model.theory[code])
        if others := {each for part in parts for each in dependencies(model, part)} - set(parts):
            raise ModalError(
                f"{self.label}: {code} takes its input from {others.pop()}, which an emulator "
                "cannot follow. Give its parameters to the Boltzmann code itself."
            )
        #: The components that need more of the Boltzmann code than an emulator gives.
        self.left_out = self._unserved()
        inputs = list(dict.fromkeys(p for part in parts for p in part.input_params))
        constants = model.parameterization.constant_params()
        self._fixed = {name: constants[name] for name in inputs if name in constants}
        idle = [name for name in inputs if self.left_out and WITHOUT_EFFECT.fullmatch(name)]
        self.varied = [name for name in inputs if name not in {*constants, *idle}]
        if not self.varied:
            raise ModalError(
                f"{self.label} fixes the cosmology, so it needs no emulator. Give a cosmological "
                "parameter a prior, or run it as it is."
            )
        asked = [each for part in parts for each in model.requested().get(part.get_name(), ())]
        derived = [name for name, options in asked if options is None and self._is_derived(name)]
        derived += _USUAL_DERIVED.get(type(model.theory[code]).__name__, ())
        self._derived = [name for name in dict.fromkeys(derived) if name not in inputs]

    def _is_derived(self, name: str) -> bool:
        return all(name not in part.get_can_provide_methods() for part in self._parts)

    def _needs_of(self, component: Theory) -> list[Any]:
        """Return what a component asks of the Boltzmann code itself."""
        providers = self._model.provider.requirement_providers
        needs = as_requirement_list(component.get_requirements() or {})
        return [need for need in needs if providers.get(need.name) in self._parts]

    def _unserved(self) -> list[str]:
        model = self._model
        ours = [x for theory in self._theories.values() for x in with_helpers(model, theory)]
        # A theory may ask for more than its requirements say, so none but ours can be served.
        unserved = {
            theory
            for theory in model.theory.values()
            if theory not in (*ours, *self._parts) and dependencies(model, theory) & {*self._parts}
        }
        for likelihood in model.likelihood.values():
            names = [need.name for need in self._needs_of(likelihood)]
            served = all(name in BACKGROUND or self._is_derived(name) for name in names)
            if not served or dependencies(model, likelihood) & unserved:
                unserved.add(likelihood)
        return [each.get_name() for each in model.components if each in unserved]

    def _background(self) -> dict[str, list[float]]:
        """Return the redshifts of each table. Codes other than CAMB and CLASS may lack some."""
        usual = type(self._model.theory[self._code]).__name__ in _USUAL_DERIVED
        reach = dict.fromkeys(BACKGROUND if usual else (), USUAL_REACH)
        for name, likelihood in self._model.likelihood.items():
            for need in self._needs_of(likelihood) if name not in self.left_out else ():
                if need.name in BACKGROUND:
                    highest = 1.01 * np.max(need.options["z"])
                    reach[need.name] = max(reach.get(need.name, USUAL_REACH), highest)
        return {name: redshift_nodes(name, z) for name, z in reach.items()}

    def inputs_at(self, points: np.ndarray, model: Model | None = None) -> np.ndarray:
        """Return the varied parameters of the Boltzmann code, for rows of sampled parameters."""
        inputs = ((model or self._model).parameterization.to_input(point) for point in points)
        return np.array([[each[name] for name in self.varied] for each in inputs], dtype=float)

    def spreads(self) -> tuple[np.ndarray, ...]:
        """Return the varied parameters at draws from `ref`, from the priors, and at corners."""
        prior, rng = self._model.prior, np.random.default_rng(0)
        references = [draw_reference(self._model, rng) for _ in range(200)]
        draws = prior.sample(_DRAWS, ignore_external=True, random_state=rng)
        far = draws.mean(axis=0) + np.outer([-20, 20], draws.std(axis=0))
        low, high = np.where(np.isfinite(prior.bounds().T), prior.bounds().T, far)
        corners = np.where(rng.random(draws.shape) < 0.5, low, high)
        with np.errstate(all="ignore"):
            return self.inputs_at(np.array(references)), *map(self.inputs_at, (draws, corners))

    def direct_info(self) -> dict[str, Any]:
        """Return the input of our components and the Boltzmann code, which alone varies."""
        model, info = self._model, self._info
        point = draw_reference(model, np.random.default_rng(0))
        start = model.parameterization.to_input(point)
        params: dict[str, Any] = {}
        for theory in (*self._parts, *self._theories.values()):
            params |= {name: start[name] for name in theory.input_params}
        params |= {name: {"prior": {"min": -1e30, "max": 1e30}} for name in self.varied}
        served = [each for theory in self._theories.values() for each in theory.samples]
        ours = [name for name, x in our_likelihoods(model).items() if x.sample in served]
        return {name: x for name, x in info.items() if name != "prior"} | {
            "theory": {name: info["theory"][name] for name in (self._code, *self._theories)},
            "likelihood": {name: info["likelihood"][name] for name in ours},
            "params": params,
        }

    def setup(self, old: TrainingSetup | None) -> TrainingSetup:
        """Return what the emulator of this run stands in for. An `old` one keeps its contents."""
        options = self._info["theory"][self._code] or {}
        code = {self._code: {name: x for name, x in options.items() if name not in _UNIMPORTANT}}
        tied = old is not None and is_tied(old.parts[0])
        parts = [
            part_of(request, predictor, theory.template_options, tied)
            for theory in self._theories.values()
            for request, predictor in theory.source.predictors.items()
        ]
        code, fixed, parts = json.loads(json.dumps([code, self._fixed, parts], default=_plain))
        return TrainingSetup(
            code,
            self.varied,
            fixed,
            old.derived if old else self._derived,
            parts,
            list(self._model.parameterization.input_params()),
            old.background if old else self._background(),
            supported=sorted(p for part in self._parts for p in part.get_can_support_params()),
        )

    def emulated_model(self, emulator: Emulator) -> Model:
        """Return the run's model, with `emulator` in place of the Boltzmann code."""
        info, removed = dict(self._info), [self._code, *self.left_out]
        for block in ("theory", "likelihood"):
            info[block] = {name: x for name, x in info[block].items() if name not in removed}
        for name in self._theories:
            info["theory"][name] = {**info["theory"][name], "emulator": emulator}
        if self.left_out:
            # This likelihood takes the parameters that have lost their user.
            info["likelihood"]["one"] = None
            lost = [x for x in self._model.components if x.get_name() in self.left_out]
            derived = {name for each in lost for name in each.output_params}
            info["params"] = {p: x for p, x in info["params"].items() if p not in derived}
        with cobaya_errors(self.label):
            return quiet_model(info)


def draft(setup: TrainingSetup, region: Ellipsoid, logarithmic: np.ndarray) -> Emulator:
    """Return an emulator that holds nothing, with which a model can be set up but not used."""
    groups = setup.groups()
    slopes = np.zeros((region.centre.size, groups.max() + 1))
    nothing = Polynomial(region, 0, np.zeros((1, groups.size)), slopes, groups)
    return Emulator(setup, logarithmic, np.zeros(0), np.zeros(0), nothing, (0, 0))
