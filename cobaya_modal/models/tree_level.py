"""The tree-level bispectrum of halos, with its bias and shot-noise terms."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..basis.compression import Compression
from ..basis.kernels import CLUSTERING, CONSTANT
from ..basis.modes import tree_terms
from ..errors import ModalError
from .templates import Params, PolynomialModel, TemplateModel

PARAMETERS = ("b1", "b2", "gamma2", "alpha1", "alpha2")
REDSHIFT_PARAMETERS = (*PARAMETERS, "f", "alpha3", "c_fog")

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


def redshift_coefficients(
    nbar: float,
    b1: Values,
    b2: Values,
    gamma2: Values,
    alpha1: Values,
    alpha2: Values,
    f: Values,
    alpha3: Values,
    *counterterms: Values,
) -> np.ndarray:
    """Return the coefficients of the 18 templates, then of the 14 that each counterterm damps."""
    square, f2 = b1 * b1, f * f
    plain = [square * b1, square * b2, square * gamma2, (1 + alpha1) * square / nbar]
    plain += [(1 + alpha2) / nbar**2, square * b1 * f, square * f, b1 * b2 * f, b1 * gamma2 * f]
    plain += [(2 + alpha1 + alpha3) * b1 * f / nbar, square * f2, b1 * f2, b2 * f2, gamma2 * f2]
    plain += [(1 + alpha3) * f2 / nbar, b1 * f2 * f, f2 * f, f2 * f2]
    return np.array(plain + [c * plain[n] for c in counterterms for n in CLUSTERING])


def tree_model(compression: Compression, nbar: float, constant: float = 1.0) -> TemplateModel:
    """Return the model of a basis or bins, which store its templates.

    The constant term of a survey is so many times the stored one.
    """
    templates = compression.tree_response
    if constant != 1:
        templates = templates * np.where(np.arange(templates.shape[1]) == CONSTANT, constant, 1)
    start = dict.fromkeys(PARAMETERS, 0.0) | {"b1": 2.0}
    coefficients: Callable[..., np.ndarray] = partial(tree_coefficients, nbar)
    if compression.redshift_space:
        start |= {"f": 0.8, "alpha3": 0.0, "c_fog": 0.0}

        def coefficients(c_fog: Values, **params: Values) -> np.ndarray:
            return redshift_coefficients(nbar, *map(params.__getitem__, list(start)[:-1]), c_fog)

    # B is nearly even in b₁ where b₂ is free, so noise can favour a negative one. Towards zero
    # the other biases run away.
    limits = {"b1": (0.1, np.inf)}
    return PolynomialModel(templates, coefficients, start, "tree-level", limits)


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
    f: float | None = None,
    alpha3: float = 0.0,
    c_fog: float = 0.0,
) -> np.ndarray:
    """Return the model's β^R for a `Basis`, or its exact average in each of `Bins`.

    The growth rate `f`, `alpha3` and `c_fog` are for redshift space, which needs `f`.
    """
    if compression.redshift_space and f is None:
        raise ModalError(f"{compression} needs the growth rate. Give f.")
    if not compression.redshift_space and (f or alpha3 or c_fog):
        raise ModalError(
            f"f, alpha3 and c_fog are for redshift space, and {compression} is in real space. "
            "Leave them out, or make it with redshift_space=True."
        )
    model = tree_model(compression, nbar)
    values = (b1, b2, gamma2, alpha1, alpha2, f, alpha3, c_fog)
    return model.templates @ model.coefficients(**dict(zip(model.start, values, strict=False)))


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
    f: float = 0.0,
    alpha3: float = 0.0,
    c_fog: float = 0.0,
    mu: Sequence[ArrayLike] | None = None,
) -> np.ndarray:
    """Return the model at any closed triangles, in (Mpc/h)⁶.

    For redshift space, give the growth rate `f` and the signed cosines `mu=(mu1, mu2, mu3)`.
    """
    if mu is None and (f or alpha3 or c_fog):
        raise ModalError("f, alpha3 and c_fog need the cosines. Give mu=(mu1, mu2, mu3).")
    k = [np.asarray(side, dtype=float) for side in (k1, k2, k3)]
    m = [np.asarray(cosine, dtype=float) for cosine in ((0, 0, 0) if mu is None else mu)]
    z1 = [b1 + f * cosine**2 for cosine in m]
    zp = [z1[i] * linear_power(k[i]) for i in range(3)]
    clustering: Any = 0
    noise: Any = (1 + alpha2) / nbar**2
    for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        x = (k[c] ** 2 - k[a] ** 2 - k[b] ** 2) / (2 * k[a] * k[b])
        t = x / 2 * (k[a] / k[b] + k[b] / k[a])
        z2 = b1 * (5 / 7 + t + 2 / 7 * x**2) + b2 / 2 + gamma2 * (x**2 - 1)
        if f:
            streaming = -k[c] * m[c] / 2 * (m[a] / k[a] * z1[b] + m[b] / k[b] * z1[a])
            z2 = z2 + f * (m[c] ** 2 * (3 / 7 + t + 4 / 7 * x**2) + streaming)
        clustering = clustering + 2 * z2 * zp[a] * zp[b]
        noise = noise + ((1 + alpha1) * b1 + (1 + alpha3) * f * m[a] ** 2) / nbar * zp[a]
    if c_fog:
        clustering = clustering * (1 - c_fog * sum((k[i] * m[i]) ** 2 for i in range(3)))
    return clustering + noise


def response_at(
    triangles: np.ndarray, linear_power: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return the six templates of real space, as columns, at triangles given as rows."""
    k = triangles.T.ravel()
    return tree_terms(k, None, linear_power(k)).values().T
