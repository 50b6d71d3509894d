"""The vectors of templates in a periodic box, for any linear spectrum and any distortion."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..errors import warn
from ..lattice.formulas import Formula, WavevectorMap, at_triangles, separated

if TYPE_CHECKING:
    from .compression import Compression


class Accuracy(NamedTuple):
    """How much work the exact sums may take, and how to judge the error of a faster route."""

    #: In triples of filters times cells of the mesh.
    exact_work: float
    #: The coefficient of each template for a typical tracer.
    typical: np.ndarray
    #: From a change in the vector to its size in σ of the data.
    significance: Callable[[np.ndarray], float]
    #: Whether the templates are sums of products of functions of one side.
    separable: bool = True


class LatticeResponse:
    """A distortion keeps triangles closed, so the templates still separate, and are summed exactly.

    Where that would take too long, a projector computes the change from the basis's own cosmology.
    """

    def __init__(self, compression: "Compression", formula: Formula, accuracy: Accuracy) -> None:
        self._compression, self._formula, self._accuracy = compression, formula, accuracy
        self._calls, self._projector = 0, None
        if len(compression.triples) * compression.lattice.exact_mesh**3 > accuracy.exact_work:
            self._projector, own = compression.projector(), compression.wavevectors
            self._offset = self._exact(own) - self._projected(own)

    def _exact(self, true: WavevectorMap, weights: np.ndarray | None = None) -> np.ndarray:
        lattice = self._compression.lattice
        terms = separated(self._formula, true(lattice.k, lattice.mu))
        return self._compression.response(terms if weights is None else terms.combined(weights))

    def _projected(self, true: WavevectorMap) -> np.ndarray:
        assert self._projector is not None
        return self._projector.apply(at_triangles(self._formula, self._projector.triangles, true))

    def __call__(self, true: WavevectorMap) -> np.ndarray:
        if self._projector is None:
            return self._exact(true)
        templates = self._offset + self._projected(true)
        self._calls += 1
        if self._calls in (1, 300):
            _, typical, significance, _ = self._accuracy
            if (size := significance(templates @ typical - self._exact(true, typical)[:, 0])) > 0.1:
                warn(
                    f"at this cosmology the bispectrum errs by about {size:.2g} sigma. Make the "
                    "basis or bins with a closer linear spectrum."
                )
        return templates


class ProjectedResponse:
    """Templates that do not separate, from their values on the triangles of a projector."""

    def __init__(self, compression: "Compression", formula: Formula, accuracy: Accuracy) -> None:
        self._projector, self._formula = compression.default_projector, formula
        self._unchecked: Accuracy | None = accuracy

    def __call__(self, true: WavevectorMap) -> np.ndarray:
        projector, formula = self._projector, self._formula
        templates = projector.apply(at_triangles(formula, projector.triangles, true))
        if self._unchecked:
            (_, typical, significance, _), self._unchecked = self._unchecked, None
            error, _ = projector.error(
                lambda *sides: at_triangles(formula, np.transpose(sides), true) @ typical
            )
            if (size := significance(error)) > 0.02 * (whole := significance(templates @ typical)):
                warn(
                    f"png_shape is projected with an error of {size / whole:.0%} of its signal, "
                    "since it varies too fast. Fit it with Projected, and triangles: null."
                )
        return templates
