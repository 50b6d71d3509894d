"""The best parameters of a model of templates, and where the search for them starts."""

from dataclasses import replace

import numpy as np

from ..errors import ModalError
from ..models.model import Model
from ..models.non_gaussianity import FREE_BIASES
from ..models.templates import Limits, Params, TemplateModel
from ..models.terms.primordial import AMPLITUDES
from ..stats.covariance import cholesky, whiten
from ..stats.fisher import Prior, linear_fit
from ..stats.search import least_chi2

#: The mean and the width of some parameters' Gaussian priors.
Priors = dict[str, tuple[float, float]]


def best_parameters(
    model: TemplateModel,
    mean: np.ndarray,
    covariance: np.ndarray,
    limits: Limits,
    starts: list[Params],
    label: str,
) -> tuple[dict[str, float], np.ndarray]:
    """Return all the parameters at the least χ², and the residuals there, priors included.

    `covariance` is that of the data's `mean`. The free parameters are those with `limits`.
    """
    factor = cholesky(covariance)

    def params(x: np.ndarray) -> dict[str, float]:
        return {**starts[0], **dict(zip(limits, x.tolist(), strict=True))}

    found = least_chi2(
        lambda x: whiten(factor, model.vector(params(x)) - mean),
        lambda x: whiten(factor, model.jacobian(params(x), limits)),
        [np.array([start[name] for name in limits], dtype=float) for start in starts],
        np.array(list(limits.values())).T,
        Prior(*np.array([model.priors.get(name, (0, np.inf)) for name in limits]).T),
    )
    if not np.isfinite(found.residuals).all():
        raise ModalError(f"the model is not finite at {params(found.x)}. Start elsewhere.")
    if not found.converged:
        raise ModalError(
            f"the fit of {label} found no minimum: the data leave some parameters free to run "
            "away. Fix or bound them, or fit more modes."
        )
    return params(found.x), found.residuals


def tamed_tree_fit(
    model: TemplateModel,
    mean: np.ndarray,
    covariance: np.ndarray,
    label: str,
    priors: Priors | None = None,
) -> dict[str, float]:
    """Return the tree-level fit under weak priors, which exists however little the data say.

    Any `priors` take the place of the weak ones.
    """
    # They are about as wide as the theory's flat priors.
    table = [*Model.tree_level(True).table, *AMPLITUDES.values(), *FREE_BIASES]
    flat = [p for p in table if p.name in model.start]
    weak = {p.name: (p.start, round(p.limits[1] - p.start)) for p in flat if p.limits}
    model = replace(model, priors={**model.priors, **weak, **(priors or {})})
    limits = {
        name: model.limits.get(name, (-np.inf, np.inf)) for name in model.start if name != "p_phi"
    }
    return best_parameters(model, mean, covariance, limits, [model.start], label)[0]


def real_space_solution(model: TemplateModel, mean: np.ndarray, covariance: np.ndarray) -> Params:
    """Return the best fit of the paper's model in real space, with its five parameters free."""
    # The model is linear in b₁³, b₁²b₂, b₁²γ₂, b₁²(1 + α₁) and 1 + α₂. Its columns for them are
    # its derivatives at b₁ = 1 with no other term present, the first divided by three.
    bare = {"b1": 1, "b2": 0, "gamma2": 0, "alpha1": -1, "alpha2": -1}
    design = model.jacobian({**model.start, **bare}, dict.fromkeys(bare, (-np.inf, np.inf)))
    amplitudes = linear_fit(mean, covariance, design / [3, 1, 1, 1, 1]).shift
    b1 = np.cbrt(amplitudes[0])
    values = [b1, *(amplitudes[1:4] / b1**2 - [0, 0, 1]), amplitudes[4] - 1]
    return {**model.start, **dict(zip(bare, map(float, values), strict=True))}
