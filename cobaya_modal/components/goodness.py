"""The least χ² of a likelihood, found from the best point that any sampler has visited."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

# The search may take this long, or a tenth of the run if that is more.
_SECONDS = 10.0


class _OutOfTimeError(Exception):
    pass


class Residuals(NamedTuple):
    """Whitened residuals, and the parameters that were solved for to get them."""

    values: np.ndarray
    solved: dict[str, float]


@dataclass(frozen=True)
class Minimum:
    """χ² of the data and of any Gaussian priors, and whether the search for it ended."""

    chi2: float
    dof: int
    converged: bool
    #: All the parameters there, if some are not in the chain.
    values: dict[str, float]


def least_chi2(
    model: Any,
    names: list[str],
    start: dict[str, float],
    residuals: Callable[[], Residuals],
    run_seconds: float,
) -> Minimum:
    """Vary the parameters `names` within their priors, and leave the model where it was.

    `residuals` returns the likelihood's whitened residuals at the point last evaluated.
    """
    from scipy.optimize import least_squares

    last = model.parameterization.sampled_params()
    pdfs = [model.prior.pdf[list(last).index(name)] for name in names]
    low, high = np.array([pdf.support() for pdf in pdfs]).reshape(-1, 2).T
    gaussian = np.array([pdf.dist.name in ("norm", "truncnorm") for pdf in pdfs], dtype=bool)
    centre, width = np.array([_centre_and_width(pdf) for pdf in pdfs]).reshape(-1, 2).T
    deadline = time.monotonic() + max(_SECONDS, 0.1 * run_seconds)
    best: list[np.ndarray] = []
    solved: dict[str, float] = {}
    sampled: dict[str, float] = {}

    # In these units, from 1 up, a relative step suits every parameter.
    def evaluate(u: np.ndarray) -> np.ndarray:
        if best and time.monotonic() > deadline:
            raise _OutOfTimeError
        x = np.clip(origin + (u - 1) * width, low, high)
        point = start | dict(zip(names, x.tolist(), strict=True))
        if not np.isfinite(model.logposterior(point).logpost):
            return np.full(len(best[0]), 1e3 * (1 + np.abs(best[0]).max()))
        found = residuals()
        values = np.append(found.values, ((x - centre) / width)[gaussian])
        if not best or values @ values < best[0] @ best[0]:
            best[:] = [values]
            solved.update(found.solved)
            sampled.update(point)
        return values

    origin, converged = np.array([start[name] for name in names]), True
    try:
        evaluate(np.ones(len(names)))
        if names:
            bounds = (1 + (low - origin) / width, 1 + (high - origin) / width)
            options = {"x_scale": "jac", "diff_step": 1e-4, "ftol": 1e-6, "max_nfev": 300}
            converged = least_squares(
                evaluate, np.ones(len(names)), bounds=bounds, **options
            ).success
    except _OutOfTimeError:
        converged = False
    finally:
        model.logposterior(last)
    dof = len(best[0]) - len(names) - len(solved)
    return Minimum(float(best[0] @ best[0]), dof, converged, solved and sampled | solved)


def _centre_and_width(pdf: Any) -> tuple[float, float]:
    if pdf.dist.name in ("norm", "truncnorm"):
        return pdf.kwds.get("loc", 0), pdf.kwds.get("scale", 1)
    return pdf.median(), np.ptp(pdf.interval(0.68))
