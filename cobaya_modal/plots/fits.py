"""The data beside the best fit, with the residuals."""

from typing import Any

import numpy as np

from ..analysis.fit import BestFit, best_fit
from ..errors import ModalError
from . import style
from .measurements import axis_labels, mark_multipoles


def fit(
    data: Any, covariance: Any = None, *, ax: style.Panels = None, **options: Any
) -> np.ndarray:
    """Plot the mean of the data, the best fit, and the residuals in units of the mean's error.

    The residuals are correlated, so judge the fit by the χ² above them.

    Parameters
    ----------
    data, covariance, options
        As for `best_fit`. Or give its result, or a likelihood that has been evaluated, as `data`.
    ax
        Two axes, which are returned: for the values, and for the residuals.
    """
    if isinstance(data, BestFit) or hasattr(data, "prediction"):
        if covariance is not None or options:
            raise ModalError("a fit or a likelihood has its own covariance and options. Drop them.")
    else:
        data = best_fit(data, covariance, **options)
    if isinstance(data, BestFit):
        model, label = data.model, "best fit"
        if data.dof:
            label += rf": $\chi^2 = {data.chi2:.1f}$ for {data.dof}, $p = {data.p_value:.2g}$"
    else:
        model, label = data.prediction(), "model"
    given = data.inputs
    mean = given.vectors.mean(axis=0)
    error = np.sqrt(np.diag(given.covariance) / len(given.data))
    x, many = np.arange(mean.size), mean.size > 50
    index, symbol, unit = axis_labels(given.data)
    with style.panels(ax, 2, (style.PAGE if many else style.COLUMN, 3.9), sharex=True) as axes:
        values, residuals = axes
        points = style.points(0) | {"linestyle": "none"} | ({"markersize": 2} if many else {})
        bars = values.errorbar(x, mean, error, elinewidth=0.7, **points)
        (line,) = values.plot(x, model, "_", color=style.color(1), markersize=3 if many else 9)
        # Linear near zero, since the values have both signs and span decades.
        values.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(np.median(error))))
        values.set_ylabel(f"${symbol}${unit}")
        residuals.axhspan(-1, 1, color=style.BAND, linewidth=0, zorder=0)
        residuals.axhline(0, color=style.GUIDE, linewidth=0.6)
        residuals.plot(x, (mean - model) / error, **points)
        residuals.set_ylabel(r"(data $-$ model) / $\sigma$")
        mark_multipoles(axes, given.data)
        style.count_along_x(axes, index)
        style.legend_above(values, [(bars, "data"), (line, label)])
    return axes
