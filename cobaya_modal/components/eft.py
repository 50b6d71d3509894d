"""The theory of the one-loop power spectrum and the tree-level bispectrum together."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..analysis.models import at_own_cosmology, joint_model
from ..errors import ModalError, finite_number, positive_number
from ..models.cosmology import Cosmology, sigma8
from ..models.joint import (
    LINEAR,
    REDSHIFT_ONLY,
    SCALED,
    GrowthExpansion,
    JointModel,
    plain_parameters,
    quick_model,
)
from ..models.one_loop import OneLoop
from ..models.template_form import EXACT_WORK
from ..models.templates import TemplateModel
from ..models.wiggles import K_RANGE
from .request import Marginal, Request, Templates, check_switches, reporting
from .template_theory import Form, TemplateTheory, combine
from .theory import prefixed

_DERIVED = ("b1", "b2", "gamma2", "f", "fsigma8")
_OWN = (*SCALED, "sigma8_ratio", *LINEAR, *_DERIVED)


class EFT(TemplateTheory):
    r"""The one-loop power spectrum of velocileptors \cite{Chen:2020fxs}, in the conventions of PBJ
    \cite{Moretti:2023drg}, and the tree-level modal bispectrum \cite{Byun:2020rgl}, with IR
    resummation \cite{Ivanov:2018gjr, Eisenstein:1997ik}.
    """

    fiducial_omega_m: float | None
    loops: bool
    ir_resummation: bool
    marginalize: bool
    linear_priors: Any

    _predicts_power = True
    _cosmology_speed = 3.0
    _template_options = (
        *TemplateTheory._template_options,
        *("fiducial_omega_m", "loops", "ir_resummation"),
    )

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        options = {**defaults, **(input_options or {})}
        params, absent = dict(defaults["params"]), list[str]()
        if options["redshift_space"] is False:
            absent += REDSHIFT_ONLY
        if options["marginalize"] is True:
            absent += LINEAR
        if cls._varies_cosmology(options, input_options):
            absent.append("f_scaled")
            if "sigma8_ratio" in params:
                params["sigma8_ratio"] = {"derived": True, "latex": params["sigma8_ratio"]["latex"]}
        params = {name: info for name, info in params.items() if name not in absent}
        return {**defaults, "params": prefixed(params, _OWN, options["prefix"])}

    def initialize(self) -> None:
        super().initialize()
        self._models: dict[Request, JointModel] = {}
        self._expansions: dict[Request, GrowthExpansion] = {}
        self._sigma8: dict[Request, float] = {}
        self._provided.k_max = 1.05 * K_RANGE[1] if self.loops or self.ir_resummation else 1.05
        with reporting(self):
            check_switches(self, "loops", "ir_resummation", "marginalize")
            self._priors = self._checked_priors()
            if self.fiducial_omega_m is not None:
                self._provided.fiducial_omega_m = self._checked_fiducial()

    def _checked_fiducial(self) -> float:
        if not (self.cosmology and self.redshift_space):
            raise ModalError(
                "fiducial_omega_m sets the Alcock-Paczynski effect, which needs cosmology: true "
                "and redshift space. Set those, or drop it."
            )
        if positive_number("fiducial_omega_m", self.fiducial_omega_m) > 1:
            raise ModalError(f"fiducial_omega_m is {self.fiducial_omega_m}, but must be at most 1.")
        return float(self.fiducial_omega_m or 0)

    def _checked_priors(self) -> dict[str, tuple[float, float]]:
        """Return the mean and the width of each prior that can be integrated over."""
        priors = {
            p: (0.0, float(width)) for p, width in LINEAR.items() if p in self._names.values()
        }
        if self.linear_priors is not None and not self.marginalize:
            raise ModalError(
                "linear_priors is for marginalize: true. Put other priors under params."
            )
        given = self.linear_priors or {}
        for name, prior in given.items() if isinstance(given, Mapping) else [(given, None)]:
            own = self._names.get(name, name) if isinstance(name, str) else None
            if own not in priors or not isinstance(prior, Mapping) or {*prior} - {"loc", "scale"}:
                raise ModalError(
                    f"linear_priors cannot use {name}: {prior}. Write c0: {{loc: 0, scale: 10}}, "
                    f"for any of {', '.join(priors)}. To fix one, give its value under params."
                )
            priors[own] = (
                finite_number(f"loc of {name}", prior.get("loc", 0)),
                positive_number(f"scale of {name}", prior.get("scale", LINEAR[own])),
            )
        return priors if self.marginalize else {}

    def _own_parameters(self) -> tuple[list[str], list[str]]:
        own = [name for name in _OWN if self.redshift_space or name not in REDSHIFT_ONLY]
        derived = [p for p in own if p in _DERIVED or (self.cosmology and p == "sigma8_ratio")]
        sampled = [p for p in own if p not in derived and not (self.cosmology and p == "f_scaled")]
        return sampled, derived

    def _why_derived(self, name: str) -> str:
        if f"{name}_scaled" not in self._names and self.cosmology:
            return super()._why_derived(name)
        return (
            f"{name} is derived from {name.removesuffix('sigma8')}_scaled and sigma8_ratio. Give "
            "those their values or priors under params, and not it."
        )

    def initialize_with_params(self) -> None:
        super().initialize_with_params()
        given = set(self._names.values())
        self._priors = {name: prior for name, prior in self._priors.items() if name not in given}
        with reporting(self):
            for name in given & {self._names.get(p, p) for p in self.linear_priors or ()}:
                raise ModalError(f"{name} is under both linear_priors and params. Keep one.")
        # The first set of coefficients is at the priors' means, and each other one moves one.
        steps = np.eye(len(self._priors) + 1)[1:]
        self._sets = {
            name: mean + width * step
            for (name, (mean, width)), step in zip(self._priors.items(), steps, strict=True)
        }

    def _prepare(self, request: Request) -> None:
        if self._priors and len(self._requests) > 1:
            raise ModalError(
                "with marginalize: true, a theory serves one likelihood, which integrates over its "
                "linear parameters. Give each likelihood a theory with its own prefix, or fit P(k) "
                "and the bispectrum in one."
            )
        request.integrated.update({self._prefix + p: prior for p, prior in self._priors.items()})
        self._sigma8[request] = sigma8(request.compression.linear_power)
        if math.isnan(self._sigma8[request]):
            raise ModalError(
                f"the linear spectrum of {request.label} ends below 1 h/Mpc, so it has no sigma8. "
                f"Make the basis or bins with a table that reaches {K_RANGE[1]:g} h/Mpc."
            )
        if self.cosmology:
            self._models[request] = joint_model(request.inputs, self.loops, EXACT_WORK)
        else:
            parts = at_own_cosmology(request.inputs, self.loops, self.ir_resummation)
            self._models[request], self._expansions[request] = parts

    def _form(self, request: Request) -> Form:
        model = self._models[request]

        def form(cosmology: Cosmology) -> Templates:
            linear, f = cosmology.linear_power, cosmology.f
            ratio = sigma8(linear) / self._sigma8[request]
            spectra = OneLoop(linear, model.loops, self.ir_resummation, cosmology.distortion, ratio)
            return Templates(model.templates(spectra)(f), {"f": f, "sigma8_ratio": ratio})

        return form

    def _own_templates(self, request: Request, values: Mapping[str, Any]) -> Templates:
        f = values.get("f_scaled", 0.0) / values["sigma8_ratio"]
        return Templates(self._expansions[request](f), {})

    def _vector(self, request: Request, templates: Templates, values: dict[str, Any]) -> Any:
        values.update(plain_parameters(values))
        values["fsigma8"] = values["f"] * values["sigma8_ratio"] * self._sigma8[request]
        # The first axis is that of the sets, and any second that of the points.
        shape = (-1, *(1,) * np.ndim(values["b1"]))
        sets = {name: each.reshape(shape) for name, each in self._sets.items()}
        sets = sets or {"b1": np.asarray(values["b1"])[None]}
        vectors = combine(templates.blocks, self._models[request].coefficients(values | sets))
        centre = vectors[..., 0, :]
        if not self._priors:
            return centre
        return Marginal(centre, vectors[..., 1:, :] - vectors[..., :1, :])

    def _quick_model(self, request: Request) -> tuple[TemplateModel | None, dict[str, float]]:
        constants = self.provider.model.parameterization.constant_params()
        held = {own: constants[name] for name, own in self._names.items() if name in constants}
        if self.cosmology:
            parts, held["sigma8_ratio"] = at_own_cosmology(request.inputs, self.loops, False), 1
        else:
            parts = self._models[request], self._expansions[request]
        return quick_model(*parts, self.redshift_space), held
