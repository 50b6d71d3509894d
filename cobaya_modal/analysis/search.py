"""The search for the least χ² of a model of templates."""

from dataclasses import replace

import numpy as np

from ..errors import ModalError
from ..models.templates import Limits, Params, TemplateModel
from ..stats.covariance import cholesky, whiten

# As wide as the theory's default priors.
_WIDTHS = {"b1": 3, "b2": 5, "gamma2": 5, "alpha1": 10, "alpha2": 100}
_WIDTHS |= {"f": 1, "alpha3": 10, "c_fog": 100}


class Residuals:
    """The whitened residuals of the data's `mean`, and then those of the model's priors.

    `covariance` is that of the mean. The free parameters are those with `limits`.
    """

    def __init__(
        self, mean: np.ndarray, covariance: np.ndarray, model: TemplateModel, limits: Limits
    ) -> None:
        self._mean, self._factor = mean, cholesky(covariance)
        self._model, self._limits = model, limits
        self._priors = {name: model.priors[name] for name in limits if name in model.priors}
        self._slopes = np.array(
            [[(p == name) / width for p in limits] for name, (_, width) in self._priors.items()]
        ).reshape(-1, len(limits))

    def __call__(self, params: Params) -> np.ndarray:
        pulls = [(params[name] - mean) / width for name, (mean, width) in self._priors.items()]
        return np.append(whiten(self._factor, self._model.vector(params) - self._mean), pulls)

    def jacobian(self, params: Params) -> np.ndarray:
        """Return the derivatives, a column for each free parameter."""
        slopes = whiten(self._factor, self._model.jacobian(params, self._limits))
        return np.vstack([slopes, self._slopes])

    def minimum(self, starts: list[Params], label: str) -> dict[str, float]:
        """Return all the parameters at the least χ² that is reached from any of the `starts`."""
        from scipy.optimize import least_squares

        low, high = np.array(list(self._limits.values())).T

        def params(x: np.ndarray) -> dict[str, float]:
            return {**starts[0], **dict(zip(self._limits, x.tolist(), strict=True))}

        points = [np.clip([start[name] for name in self._limits], low, high) for start in starts]
        if not np.isfinite(self(params(points[0]))).all():
            raise ModalError(f"the model is not finite at {params(points[0])}. Start elsewhere.")
        results = [
            least_squares(
                lambda x: self(params(x)),
                point,
                lambda x: self.jacobian(params(x)),
                bounds=(low, high),
                x_scale="jac",
                ftol=1e-13,
                xtol=1e-13,
                gtol=1e-13,
                max_nfev=3000,
            )
            for point in points
        ]
        best = min(results, key=lambda result: result.cost)
        if not best.success:
            raise ModalError(
                f"the fit of {label} found no minimum: the data leave some parameters free to run "
                "away. Fix or bound them, or fit more modes."
            )
        # The search stays strictly inside the bounds, so it ends just short of one that holds it.
        near = 1e-4 / np.linalg.norm(best.jac, axis=0).clip(1e-100)
        x = np.where(best.x - low < near, low, np.where(high - best.x < near, high, best.x))
        return params(x)


def tamed_tree_fit(
    model: TemplateModel, mean: np.ndarray, covariance: np.ndarray, label: str
) -> dict[str, float]:
    """Return the tree-level fit under weak priors, which exists however little the data say."""
    model = replace(model, priors={p: (start, _WIDTHS[p]) for p, start in model.start.items()})
    limits = {name: model.limits.get(name, (-np.inf, np.inf)) for name in model.start}
    return Residuals(mean, covariance, model, limits).minimum([model.start], label)
