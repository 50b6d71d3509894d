"""The search for the least χ², which every fit without a chain uses."""

import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .fisher import Prior

Function = Callable[[np.ndarray], np.ndarray]


class Minimum(NamedTuple):
    """The best point, its residuals followed by the priors' pulls, and whether the search ended."""

    x: np.ndarray
    residuals: np.ndarray
    converged: bool


class _OutOfTimeError(Exception):
    pass


def least_chi2(
    residuals: Function,
    jacobian: Function | None,
    starts: Sequence[np.ndarray],
    bounds: np.ndarray,
    prior: Prior,
    seconds: float = math.inf,
    rough: bool = False,
) -> Minimum:
    """Return the least sum of squares that is reached from any of the `starts`.

    `bounds` has a row of lower limits and a row of upper ones. The `prior` has the means as its
    offsets. Without a `jacobian` the parameters should be of order one, and the search is rougher.
    It is so too for a `jacobian` that is `rough`.
    """
    from scipy.optimize import least_squares

    rows, deadline = np.diag(1 / prior.width)[np.isfinite(prior.width)], time.monotonic() + seconds
    best: list[Minimum] = []

    def with_priors(x: np.ndarray) -> np.ndarray:
        if best and time.monotonic() > deadline:
            raise _OutOfTimeError
        found = residuals(x)
        if best and not np.isfinite(found).all():
            return np.full_like(best[0].residuals, 1e3 * (1 + np.abs(best[0].residuals).max()))
        values = np.append(found, rows @ (x - prior.offset))
        if not best or values @ values < best[0].residuals @ best[0].residuals:
            best[:] = [Minimum(x.copy(), values, not x.size)]
        return values

    options: dict[str, object] = {"diff_step": 1e-4, "ftol": 1e-6, "max_nfev": 300}
    if jacobian and not rough:
        options = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-13) | {"max_nfev": 3000}
    if jacobian:
        options["jac"] = lambda x: np.vstack([jacobian(x), rows])
    points = [start.clip(*bounds) for start in starts]
    if not np.isfinite(with_priors(points[0])).all() or not points[0].size:
        return best[0]
    try:
        ends = [
            least_squares(with_priors, x, bounds=bounds, x_scale="jac", **options) for x in points
        ]
    except _OutOfTimeError:
        return best[0]
    end, (low, high) = min(ends, key=lambda each: each.cost), bounds
    # The search stays strictly inside the bounds, so it ends just short of one that holds it.
    near = 1e-4 / np.linalg.norm(end.jac, axis=0).clip(1e-100)
    x = np.where(end.x - low < near, low, np.where(high - end.x < near, high, end.x))
    deadline = math.inf
    return Minimum(x, with_priors(x), end.success)
