"""The modes or the triangle bins of the bispectrum."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..basis.bins import Bins
from ..basis.compression import Compression
from ..basis.geometry import Response, ShotNoise
from ..basis.kernels import PAPER_TRIPLES
from ..basis.lattice_response import Accuracy
from ..errors import counted
from ..lattice.formulas import CONSTANT_NOISE, at_triangles, template_names
from .observable import Label, Observable, TemplateFormula

if TYPE_CHECKING:
    from ..storage.measurements import Measurements


@dataclass(frozen=True)
class BispectrumBlock(Observable):
    """All the modes or bins of `compression`."""

    compression: Compression
    statistic = "bispectrum"

    @property
    def labels(self) -> list[Label]:
        return [("B", i) for i in range(len(self.compression))]

    def __str__(self) -> str:
        return counted(len(self), self.compression.element)

    @property
    def kmax(self) -> float:
        return self.compression.kmax

    @property
    def poisson(self) -> float:
        return 0.0 if self.compression.subtracted else 1.0

    def values(self, data: "Measurements") -> np.ndarray:
        return data.vectors.take(self.compression.places_in(data.compression), axis=1)

    def response(self, formula: TemplateFormula, noise: ShotNoise, accuracy: Accuracy) -> Response:
        self.compression.require_lattice_sum()
        if template_names(formula) == list(PAPER_TRIPLES) and not self.compression.imported:
            from .quadratic_form import QuadraticForm

            return QuadraticForm(self.compression)
        return self.compression.geometry.bispectrum_response(
            self.compression, formula, noise, accuracy
        )

    def stored(self, names: list[str], noise: ShotNoise) -> np.ndarray | None:
        if names != self.compression.stored_templates:
            return None
        sizes = [noise.bispectrum if name == CONSTANT_NOISE else 1 for name in names]
        return self.compression.tree_response * sizes


@dataclass(frozen=True)
class EffectiveTriangles(BispectrumBlock):
    """Bins that see a model at one triangle each, in place of its mean over the bin."""

    compression: Bins

    def response(self, formula: TemplateFormula, noise: ShotNoise, accuracy: Accuracy) -> Response:
        triangles = self.compression.effective_triangles
        return lambda true: at_triangles(formula, triangles, true)

    def stored(self, names: list[str], noise: ShotNoise) -> np.ndarray | None:
        return None
