"""The tree-level theory."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ..analysis.models import template_form, tree_level_model
from ..basis.bins import Bins
from ..errors import ModalError
from ..lattice.spectrum import Spectrum
from ..lattice.wavevectors import read_only
from ..models.template_form import EXACT_WORK
from ..models.templates import TemplateModel
from ..models.tree_level import PARAMETERS, REDSHIFT_PARAMETERS, response_at
from .request import Request, Templates, check_switches, reporting
from .template_theory import Form, TemplateTheory, combine
from .theory import prefixed

_REDSHIFT_PARAMS = {
    "f": {"prior": {"min": 0, "max": 2}, "proposal": 0.002, "latex": "f"},
    "alpha3": {"prior": {"min": -10, "max": 10}, "proposal": 0.02, "latex": r"\alpha_3"},
    "c_fog": {"prior": {"min": -100, "max": 100}, "proposal": 0.1, "latex": r"c_\mathrm{FoG}"},
}


class TreeLevel(TemplateTheory):
    """The tree-level bispectrum, with the parameters b1, b2, gamma2, alpha1 and alpha2.

    With `redshift_space`, it has f, alpha3 and c_fog too.
    """

    effective_triangles: bool
    _later_options: ClassVar[dict[str, Any]] = {"redshift_space": False, "emulator": None}
    _template_options = (*TemplateTheory._template_options, "effective_triangles")

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        options = {**defaults, **(input_options or {})}
        params = dict(defaults["params"])
        varies = cls._varies_cosmology(options, input_options)
        if options["redshift_space"] is True:
            params |= {p: deepcopy(info) for p, info in _REDSHIFT_PARAMS.items() if p not in params}
            if varies:
                params["f"] = {"derived": True, "latex": "f"}
        defaults = {**defaults, "params": prefixed(params, REDSHIFT_PARAMETERS, options["prefix"])}
        return super().get_modified_defaults(defaults, input_options)

    def initialize(self) -> None:
        super().initialize()
        with reporting(self):
            check_switches(self, "effective_triangles")
        self._models: dict[Request, TemplateModel] = {}
        self._fixed: dict[Request, Templates] = {}

    def _own_parameters(self) -> tuple[list[str], list[str]]:
        derived = ["f"] * self._provided.with_growth
        own = REDSHIFT_PARAMETERS if self.redshift_space else PARAMETERS
        return [name for name in own if name not in derived], derived

    def _prepare(self, request: Request) -> None:
        compression = request.compression
        self._models[request] = tree_level_model(request.inputs)
        templates = self._models[request].templates
        if self.effective_triangles:
            if not isinstance(compression, Bins):
                raise ModalError(f"effective_triangles is for bins, and {request.label} is modal.")
            templates = response_at(compression.effective_triangles, compression.linear_power)
        self._fixed[request] = Templates([templates], {})

    def _form(self, request: Request) -> Form:
        compression = request.compression
        if self.redshift_space:
            sums = template_form(request.inputs, 1, EXACT_WORK)
            return lambda cosmology: Templates([sums(cosmology.sides)], {"f": cosmology.f})
        form: Callable[[Spectrum], np.ndarray]
        if isinstance(compression, Bins) and self.effective_triangles:
            form = partial(response_at, compression.effective_triangles)
        else:
            from ..models.power_form import PowerForm

            form = PowerForm(compression)
        return lambda cosmology: Templates([form(cosmology.linear_power)], {})

    def _own_templates(self, request: Request, values: Mapping[str, Any]) -> Templates:
        return self._fixed[request]

    def _vector(self, request: Request, templates: Templates, values: dict[str, Any]) -> Any:
        (block,), coefficients = templates.blocks, self._models[request].coefficients(**values)
        if block.ndim == 2:
            return read_only((block @ coefficients).T)
        return combine([block], [np.asarray(coefficients)[:, None]])[:, 0]
