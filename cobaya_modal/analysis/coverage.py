"""How much of a model's prediction for a survey goes without the window.

The basis stores the window's response to a few dozen functions. A model is fitted with those, and
the remainder is projected as in a box.
"""

from collections.abc import Callable, Mapping

import numpy as np

from ..basis.projector import Projector, WindowProjector
from ..errors import warn
from ..models.predictor import Predictor
from .inputs import FitInput

# In σ of the data.
_TOLERANCE = 0.3


def window_coverage(
    given: FitInput, model: Callable[[np.ndarray], np.ndarray], projector: Projector | None = None
) -> str | None:
    """Say what share of a `model` of rows of triangles a window misses, and warn if it matters."""
    compression = given.data.compression
    if not (compression.survey and given.layout.n_bispectrum):
        return None
    projector = projector or compression.default_projector
    assert isinstance(projector, WindowProjector)
    values, padding = model(projector.triangles), (0, len(given.layout) - len(compression))
    rest, effect, whole = (
        given.significance(np.pad(vector, padding))
        for vector in (*projector.uncovered(values), projector.apply(values))
    )
    if not whole:
        return None
    # The window is taken to change the remainder by the same fraction as all the rest.
    error = rest * min(effect / whole, 1)
    report = (
        f"the stored window of {given.data.label} does not cover {rest / whole:.1%} of the "
        f"predicted bispectrum, which causes an error of about {error:.2g} sigma."
    )
    if error > _TOLERANCE:
        remedy = "" if compression.primordial else "For f_NL, make the basis with --primordial. "
        warn(f"{report} {remedy}Test the model on mocks of the survey, or raise kmin.")
    return report[0].upper() + report[1:]


def coverage_at(given: FitInput, predictor: Predictor, params: Mapping[str, float]) -> str | None:
    """Return the `window_coverage` of one of the package's models."""
    return window_coverage(given, lambda rows: predictor.signal(predictor.plain(params), rows))
