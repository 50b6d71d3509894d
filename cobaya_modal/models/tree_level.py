"""The tree-level bispectrum of halos in real space, with its bias and shot-noise terms."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..basis.compression import Compression
from ..basis.modes import TREE_TRIPLES, symmetric_products, tree_functions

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


def tree_jacobian(
    nbar: float, b1: float, b2: float, gamma2: float, alpha1: float, alpha2: float
) -> np.ndarray:
    """Return the derivatives of β^tree, a column for each parameter."""
    # A complex step differentiates a polynomial to rounding error.
    step = 1e-30
    shifted = np.array([b1, b2, gamma2, alpha1, alpha2])[:, None] + 1j * step * np.eye(5)
    return tree_coefficients(nbar, *shifted).imag / step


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
    return compression.tree_response @ tree_coefficients(nbar, b1, b2, gamma2, alpha1, alpha2)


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
