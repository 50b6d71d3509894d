"""The package's own models, set up for the data vector of a fit."""

import numpy as np

from ..basis.window import power_response
from ..errors import ModalError, one_of
from ..models.cosmology import Distortion
from ..models.joint import GrowthExpansion, JointModel, quick_model
from ..models.one_loop import OneLoop
from ..models.template_form import EXACT_WORK, Form, TemplateForm, window_form
from ..models.templates import TemplateModel
from ..models.tree_level import tree_model
from .inputs import FitInput

#: The models of a quick fit. The last is EFT with no loops and no IR resummation.
MODELS = ("tree-level", "eft", "eft-linear")


def joint_model(given: FitInput, loops: bool, exact_work: float) -> JointModel:
    """Return the model of the theory `EFT`."""
    layout, form = given.layout, None
    if layout.bispectrum:
        form = template_form(given, 2, exact_work)
    power = layout.power.response() if layout.power else None
    if layout.power and layout.compression.survey:
        power = power_response(layout.compression.arrays, layout.power, given.shot_noise.power)
    return JointModel(form, power, given.nbar, loops and power is not None)


def template_form(given: FitInput, counterterms: int, exact_work: float) -> Form:
    """Return the function from a cosmology's `Sides` to the templates of the bispectrum."""
    compression = given.layout.compression
    if compression.survey:
        return window_form(compression, counterterms, given.shot_noise.bispectrum)

    def significance(change: np.ndarray) -> float:
        return given.significance(np.pad(change, (0, len(given.layout) - len(change))))

    return TemplateForm(compression, counterterms, significance, exact_work)


def tree_level_model(given: FitInput) -> TemplateModel:
    """Return the model of the theory `TreeLevel`, at the data file's linear spectrum."""
    return tree_model(given.data.compression, given.nbar, given.shot_noise.bispectrum)


def at_own_cosmology(
    given: FitInput, loops: bool, ir_resummation: bool
) -> tuple[JointModel, GrowthExpansion]:
    """Return that model, and its templates for the data file's linear spectrum."""
    model = joint_model(given, loops, 10 * EXACT_WORK)
    try:
        linear = given.data.compression.linear_power
        spectra = OneLoop(linear, model.loops, ir_resummation, Distortion())
        varies = ir_resummation and given.data.compression.redshift_space
        return model, GrowthExpansion(model.templates(spectra), varies)
    except ModalError as error:
        raise ModalError(f"{given.data.label}: {error}") from None


def require_bispectrum_alone(given: FitInput, name: str, remedy: str) -> None:
    """Refuse P(k) for a model that has none."""
    if given.layout.power:
        raise ModalError(
            f"power_kmax asks for P(k) of {given.data.label}, and {name} predicts only the "
            f"bispectrum. {remedy}, or remove power_kmax."
        )


def named_model(given: FitInput, name: str | None) -> TemplateModel:
    """Return one of the `MODELS`: by default the first, or with P(k) the second."""
    name = one_of("model", MODELS[bool(given.layout.power)] if name is None else name, MODELS)
    if name == "tree-level":
        require_bispectrum_alone(given, "the tree-level model", "Choose the model eft")
        return tree_level_model(given)
    parts = at_own_cosmology(given, name == "eft", name == "eft")
    return quick_model(*parts, given.data.compression.redshift_space)
