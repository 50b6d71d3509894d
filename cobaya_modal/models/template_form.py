"""The bispectrum's templates for any spectrum P(k, μ), and any distortion of the wavevectors."""

from collections.abc import Callable

import numpy as np

from ..basis.compression import Compression
from ..basis.kernels import CLUSTERING, CONSTANT, template_terms
from ..basis.modes import tree_terms
from ..basis.projector import Projector
from ..errors import warn
from .cosmology import Cosmology, Sides
from .tree_level import redshift_coefficients

#: Triples times cells, for sums that take about a tenth of a second.
EXACT_WORK = 8e6

Form = Callable[[Sides], np.ndarray]


def templates_at(k: np.ndarray, mu: np.ndarray, power: np.ndarray, counterterms: int) -> np.ndarray:
    """Return the rows of `tree_terms`, from k, μ and P at [side, triangle]."""
    k2, mu2, orders = k * k, mu * mu, ([0, 1, 2], [1, 2, 0], [2, 0, 1])
    plain = np.sum([template_terms(k2[i], mu2[i], power[i]) for i in orders], axis=0)
    dampings = [(k2 * mu2).sum(axis=0), k2.sum(axis=0)][:counterterms]
    return np.concatenate([plain, *(-damping * plain[CLUSTERING] for damping in dampings)])


def _projected(projector: Projector, sides: Sides, counterterms: int) -> np.ndarray:
    nodes = projector.triangles.T
    true = sides(nodes[:3], nodes[3:] if len(nodes) == 6 else None)
    return projector.apply(templates_at(*true, counterterms).T)


def window_form(compression: Compression, counterterms: int, constant: float) -> Form:
    """Return a survey's `TemplateForm`, whose constant term is so many times the stored one."""
    projector = compression.projector()

    def form(sides: Sides) -> np.ndarray:
        templates = _projected(projector, sides, counterterms)
        templates[:, CONSTANT] = constant * compression.tree_response[:, CONSTANT]
        return templates

    return form


class TemplateForm:
    """Maps `Sides` to the vectors of the templates of `tree_terms`, as columns.

    A distortion keeps triangles closed, so the templates still separate, and are summed exactly.
    Where that would take over `exact_work`, only the change from the basis's own cosmology is
    computed, by the projector. `significance` gives the size of an error in the vector, in σ.
    """

    def __init__(
        self,
        compression: Compression,
        counterterms: int,
        significance: Callable[[np.ndarray], float],
        exact_work: float,
    ) -> None:
        compression.require_lattice_sum()
        self._compression, self._counterterms = compression, counterterms
        self._significance, self._calls = significance, 0
        self._projector = None
        if len(compression.triples) * compression.lattice.exact_mesh**3 > exact_work:
            self._projector = compression.projector()
            own = Cosmology(compression.linear_power).sides
            self._offset = self._exact(own) - _projected(self._projector, own, counterterms)

    def _exact(self, sides: Sides, weights: np.ndarray | None = None) -> np.ndarray:
        lattice = self._compression.lattice
        terms = tree_terms(*sides(lattice.k, lattice.mu), self._counterterms)
        return self._compression.response(terms if weights is None else terms.combined(weights))

    def __call__(self, sides: Sides) -> np.ndarray:
        if self._projector is None:
            return self._exact(sides)
        templates = self._offset + _projected(self._projector, sides, self._counterterms)
        self._calls += 1
        if self._calls in (1, 300):
            typical = redshift_coefficients(
                np.inf, 2, 0, 0, 0, 0, 0.8, 0, *[0] * self._counterterms
            )
            error = templates @ typical - self._exact(sides, typical)[:, 0]
            if (size := self._significance(error)) > 0.1:
                warn(
                    f"at this cosmology the bispectrum errs by about {size:.2g} sigma. Make the "
                    "basis or bins with a closer linear spectrum."
                )
        return templates
