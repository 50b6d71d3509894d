"""The tree-level bispectrum of halos in real space, with its bias and shot-noise terms."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..basis.compression import Compression
from ..basis.modes import TREE_TRIPLES, symmetric_products, tree_functions
from .templates import Params, PolynomialModel, TemplateModel

PARAMETERS = ("b1", "b2", "gamma2", "alpha1", "alpha2")

Values = float | np.ndarray


def tree_coefficients(
    nbar: float, b1: Values, b2: Values, gamma2: Values, alpha1: Values, alpha2: Values
) -> np.ndarray:
    """Return β^tree, the paper's Table 1. The parameters are numbers, or arrays of one shape."""
    square = b1 * b1
    matter, tidal = 6 * square * b1, square * gamma2
    return np.array(
        [
            matter + 42 / 5 * (square * b2 - tidal),
            matter - 42 / 5 * tidal,
            matter - 28 * tidal,
            matter + 21 * tidal,
            588 / 25 * square * (1 + alpha1) / nbar,
            2744 / 125 * (1 + alpha2) / nbar**2,
        ]
    )


def tree_templates(compression: Compression) -> np.ndarray:
    """Return the vectors of the six terms, as columns. A basis or bins store them."""
    return compression.arrays["tree_response"]


def tree_model(compression: Compression, nbar: float) -> TemplateModel:
    """Return the model, for quick fits."""
    start = dict.fromkeys(PARAMETERS, 0.0) | {"b1": 2.0}
    coefficients = partial(tree_coefficients, nbar)
    # B is nearly even in b₁ where b₂ is free, so noise can favour a negative one. Towards zero
    # the other biases run away.
    limits = {"b1": (0.1, np.inf)}
    return PolynomialModel(tree_templates(compression), coefficients, start, "tree-level", limits)


def tree_solution(model: TemplateModel, solve: Callable[[np.ndarray], np.ndarray]) -> Params:
    """Return the best fit with all parameters free. `solve` fits a matrix's columns to the data."""
    # The model is linear in b₁³, b₁²b₂, b₁²γ₂, b₁²(1 + α₁) and 1 + α₂. Its columns for them are
    # its derivatives at b₁ = 1 with no other term present, the first divided by three.
    bare = dict(zip(PARAMETERS, (1, 0, 0, -1, -1), strict=True))
    free = dict.fromkeys(PARAMETERS, (-np.inf, np.inf))
    amplitudes = solve(model.jacobian(bare, free) / [3, 1, 1, 1, 1])
    b1 = np.cbrt(amplitudes[0])
    values = [b1, *(amplitudes[1:4] / b1**2 - [0, 0, 1]), amplitudes[4] - 1]
    return dict(zip(PARAMETERS, map(float, values), strict=True))


def tree_level(
    compression: Compression,
    nbar: float,
    b1: float,
    b2: float = 0.0,
    gamma2: float = 0.0,
    alpha1: float = 0.0,
    alpha2: float = 0.0,
) -> np.ndarray:
    """Return the model's β^R for a `Basis`, or its exact average in each of `Bins`."""
    return tree_templates(compression) @ tree_coefficients(nbar, b1, b2, gamma2, alpha1, alpha2)


def tree_level_bispectrum(
    k1: ArrayLike,
    k2: ArrayLike,
    k3: ArrayLike,
    linear_power: Callable[[np.ndarray], np.ndarray],
    nbar: float,
    b1: float,
    b2: float = 0.0,
    gamma2: float = 0.0,
    alpha1: float = 0.0,
    alpha2: float = 0.0,
) -> np.ndarray:
    """Return the model at any closed triangles, in (Mpc/h)⁶."""
    k = [np.asarray(side, dtype=float) for side in (k1, k2, k3)]
    p = [linear_power(side) for side in k]
    total = (1 + alpha1) / nbar * b1**2 * (p[0] + p[1] + p[2]) + (1 + alpha2) / nbar**2
    for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        mu = (k[c] ** 2 - k[a] ** 2 - k[b] ** 2) / (2 * k[a] * k[b])
        f2 = 5 / 7 + mu / 2 * (k[a] / k[b] + k[b] / k[a]) + 2 / 7 * mu**2
        total = total + b1**2 * (2 * b1 * f2 + b2 + 2 * gamma2 * (mu**2 - 1)) * p[a] * p[b]
    return total


def response_at(
    triangles: np.ndarray, linear_power: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return the six tree-level terms, as columns, at triangles given as rows."""
    f1, f2, f3 = (tree_functions(k, linear_power(k)) for k in triangles.T)
    return symmetric_products(f1, f2, f3, TREE_TRIPLES).T
