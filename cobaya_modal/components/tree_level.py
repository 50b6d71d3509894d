"""The tree-level theory."""

from collections.abc import Mapping
from typing import Any, ClassVar

from ..basis.bins import Bins
from ..errors import ModalError
from ..models.model import Model
from ..models.non_gaussianity import PNG_OPTIONS, NonGaussianity
from ..models.predictor import Predictor
from ..observables.bispectrum import EffectiveTriangles
from .component import check_switches
from .request import Request
from .template_theory import TemplateTheory


class TreeLevel(TemplateTheory):
    """The tree-level bispectrum, with the parameters b1, b2, gamma2, alpha1 and alpha2.

    With `redshift_space`, it has f, alpha3 and c_fog too.
    """

    effective_triangles: bool
    _later_options: ClassVar[dict[str, Any]] = {
        "redshift_space": False,
        "emulator": None,
        **PNG_OPTIONS,
    }
    _template_options = (*TemplateTheory._template_options, "effective_triangles")

    @classmethod
    def _model(cls, options: Mapping[str, Any]) -> Model:
        model = Model.tree_level(options.get("redshift_space") is True)
        return model.with_png(NonGaussianity.chosen(options))

    def _check_options(self) -> None:
        check_switches(self, "effective_triangles")

    def _predictor(self, request: Request) -> Predictor:
        layout = request.inputs.layout
        if self.effective_triangles:
            if not isinstance(request.compression, Bins):
                raise ModalError(f"effective_triangles is for bins, and {request.label} is modal.")
            layout = layout.with_bispectrum(EffectiveTriangles(request.compression))
        return request.inputs.predictor(self.model, layout)
