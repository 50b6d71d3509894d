"""The best fit of a model of templates, with its Fisher errors."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ModalError, finite_number
from ..models.templates import Params, TemplateModel
from ..models.tree_level import tree_model, tree_solution
from ..stats import fisher
from ..stats.covariance import cholesky, whiten
from .inputs import FitInput, fit_input

Bounds = Mapping[str, tuple[float | None, float | None]]
Limits = dict[str, tuple[float, float]]


@dataclass(frozen=True, repr=False)
class BestFit:
    """The peak of the Gaussian likelihood. Printing it gives a table.

    Attributes
    ----------
    params, errors
        The free parameters and their Fisher errors, by name; `covariance` is their matrix.
    fixed
        The parameters that were held, with their values.
    at_bounds
        The free parameters that ended on a bound. The Fisher errors then mislead.
    model, jacobian
        The best-fitting vector, and its derivatives as columns.
    chi2, dof, p_value
        The fit to the mean of the realizations. `p_value` is NaN with no degree of freedom.
    """

    params: dict[str, float]
    errors: dict[str, float]
    covariance: np.ndarray
    model: np.ndarray
    jacobian: np.ndarray
    chi2: float
    dof: int
    p_value: float
    inputs: FitInput
    fixed: dict[str, float]
    at_bounds: list[str]
    model_name: str

    def __repr__(self) -> str:
        width = max(7, *map(len, self.params | self.fixed))
        rows = [
            f"{name:<{width}} = {value:9.4g} ± {self.errors[name]:.3g}"
            + "   (on its bound, so the errors mislead)" * (name in self.at_bounds)
            for name, value in self.params.items()
        ]
        rows += [f"{name:<{width}} = {value:9.4g}   (fixed)" for name, value in self.fixed.items()]
        return "\n".join(rows)

    def mode_convergence(self) -> fisher.ModeConvergence:
        """Return the errors and shifts of the fits with fewer modes, to first order."""
        given = self.inputs
        return fisher.mode_convergence(
            given.data.beta_r, self.model, given.covariance, self.jacobian, given.n_mocks
        )

    def mock_convergence(
        self, n_mocks: int, likelihood: str = "gaussian"
    ) -> fisher.MockConvergence:
        """Return the scatter of the fits whose covariances come from groups of `n_mocks`."""
        if self.inputs.mocks is None:
            raise ModalError("the scatter with the number of mocks needs a file of mocks.")
        residuals = self.inputs.vectors - self.model
        return fisher.mock_convergence(
            residuals, self.inputs.mocks, self.jacobian, n_mocks, likelihood
        )


def best_fit(
    data: Any,
    covariance: Any,
    model: TemplateModel | None = None,
    fixed: Params | None = None,
    bounds: Bounds | None = None,
    **options: Any,
) -> BestFit:
    """Fit a model, without sampling.

    Parameters
    ----------
    data, covariance
        As for the likelihood. Files may be given as `Measurements`.
    model
        By default, the tree-level model.
    fixed
        Parameters to hold, with their values.
    bounds
        The lowest and highest value of a parameter, by name. None is no limit.
    **options
        Those of the likelihood: n_modes, kmax, realizations, n_mocks and nbar.
    """
    return fit_model(fit_input(data, covariance, **options), model, fixed, bounds)


def fit_model(
    given: FitInput,
    model: TemplateModel | None = None,
    fixed: Params | None = None,
    bounds: Bounds | None = None,
) -> BestFit:
    """Return the best fit to data that are loaded and checked."""
    vectors, size = given.vectors, len(given.covariance)
    solution = None
    if model is None:
        model = tree_model(given.data.compression, given.nbar)
        with contextlib.suppress(ModalError):
            solution = tree_solution(
                model, lambda design: fisher.linear_fit(vectors, given.covariance, design).shift
            )
    elif not isinstance(model, TemplateModel):
        raise ModalError(f"model is {model!r}. Give a TemplateModel, or leave it out.")
    model = model.on(given.data.compression, size)
    held, limits = _constraints(model, fixed or {}, bounds or {})
    if solution and not held and all(a < solution[p] < b for p, (a, b) in limits.items()):
        best = solution
    else:
        best = _search(given, model, [model.start, *filter(None, [solution])], held, limits)

    prediction, jacobian = model.vector(best), model.jacobian(best, limits)
    fit = fisher.linear_fit(vectors - prediction, given.covariance, jacobian, given.n_mocks)
    misfit = whiten(cholesky(given.covariance), vectors.mean(axis=0) - prediction)
    chi2, dof = len(vectors) * float(misfit @ misfit), size - len(limits)
    return BestFit(
        params={name: best[name] for name in limits},
        errors=dict(zip(limits, fit.errors.tolist(), strict=True)),
        covariance=fit.covariance,
        model=prediction,
        jacobian=jacobian,
        chi2=chi2,
        dof=dof,
        p_value=fisher.p_value(chi2, dof, given.n_mocks) if dof else np.nan,
        inputs=given,
        fixed=held,
        at_bounds=[name for name, ends in limits.items() if best[name] in ends],
        model_name=model.name,
    )


def _constraints(
    model: TemplateModel, fixed: Params, bounds: Bounds
) -> tuple[dict[str, float], Limits]:
    """Return the values of the fixed parameters, and the limits of the free ones."""
    for option, given in (("fixed", fixed), ("bounds", bounds)):
        if not isinstance(given, Mapping):
            raise ModalError(f"{option} is {given!r}, but must be a dictionary by parameter name.")
        if unknown := [name for name in given if name not in model.start]:
            raise ModalError(
                f"{option} names {unknown[0]}, which the {model.name} model does not have. Its "
                f"parameters are: {', '.join(model.start)}."
            )
    held = {name: finite_number(name, value) for name, value in fixed.items()}
    limits = {}
    for name in model.start:
        try:
            low, high = bounds.get(name, (None, None))
            low, high = (
                float(-np.inf if low is None else low),
                float(np.inf if high is None else high),
            )
        except (TypeError, ValueError):
            low = high = np.nan
        if not low < high:
            raise ModalError(
                f"the bounds of {name} are {bounds[name]!r}. Give a lower and a higher value."
            )
        if name not in held:
            limits[name] = (low, high)
        elif not low <= held[name] <= high:
            raise ModalError(f"{name} is fixed at {held[name]:g}, outside its bounds. Drop one.")
    if not limits:
        raise ModalError("every parameter is fixed, so there is nothing to fit. Free one.")
    return held, limits


def _search(
    given: FitInput, model: TemplateModel, starts: list[Params], held: Params, limits: Limits
) -> dict[str, float]:
    """Return all the parameters at the least χ² that is reached from any of the `starts`."""
    from scipy.optimize import least_squares

    factor = cholesky(given.covariance / len(given.data))
    mean, (low, high) = given.vectors.mean(axis=0), np.array(list(limits.values())).T

    def params(x: np.ndarray) -> dict[str, float]:
        return {**model.start, **held, **dict(zip(limits, x.tolist(), strict=True))}

    points = [np.clip([start[name] for name in limits], low, high) for start in starts]
    if not np.isfinite(model.vector(params(points[0]))).all():
        raise ModalError(f"the model is not finite at {params(points[0])}. Start elsewhere.")
    results = [
        least_squares(
            lambda x: whiten(factor, model.vector(params(x)) - mean),
            point,
            lambda x: whiten(factor, model.jacobian(params(x), limits)),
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
            f"the fit of {given.data.label} found no minimum: the data leave some parameters "
            "free to run away. Fix or bound them, or fit more modes."
        )
    # The search stays strictly inside the bounds, so it ends just short of one that holds it.
    near = 1e-4 / np.linalg.norm(best.jac, axis=0).clip(1e-100)
    return params(np.where(best.x - low < near, low, np.where(high - best.x < near, high, best.x)))
