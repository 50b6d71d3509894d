"""Where a chain starts, for parameters that have no `ref`."""

import numpy as np
from cobaya.model import Model as CobayaModel

from ..analysis.fit import BestFit


def start_at(fit: BestFit, names: dict[str, str], model: CobayaModel) -> None:
    """Start some parameters at a fit, if their priors allow it. `names` has the fit's for each.

    From a draw of the wide priors, `mcmc` gets stuck on its way to a narrow posterior.
    """
    try:
        widths = np.diag(np.linalg.inv(fit.covariance)) ** -0.5
    except np.linalg.LinAlgError:
        return
    bounds = dict(zip(model.prior.params, model.prior.bounds(), strict=True))
    width = dict(zip(fit.params, widths.tolist(), strict=True))
    starts = {
        name: {"dist": "norm", "loc": fit.params[own], "scale": width[own]}
        for name, own in names.items()
        if width.get(own, 0) > 0 and bounds[name][0] < fit.params[own] < bounds[name][1]
    }
    model.prior.set_reference(starts)
