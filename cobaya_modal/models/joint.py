"""The one-loop power spectrum and the tree-level bispectrum, with shared parameters."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..basis.kernels import CLUSTERING, CONSTANT, N_TEMPLATES
from ..lattice.power_bins import PowerResponse
from . import one_loop
from .template_form import Form
from .templates import PolynomialModel, TemplateModel
from .tree_level import PARAMETERS, redshift_coefficients

#: For each parameter that is sampled times a power of `sigma8_ratio`: the plain one, and the power.
SCALED = {"b1_scaled": ("b1", 1), "b2_scaled": ("b2", 2), "gamma2_scaled": ("gamma2", 2)}
SCALED["f_scaled"] = ("f", 1)
#: The parameters in which the model is linear, with the widths of their Gaussian priors about zero.
LINEAR = {"bGamma3": 2, "c0": 30, "c2": 30, "c4": 30, "ck4": 500, "alphaP": 1, "e0": 10, "e2": 10}
LINEAR |= {"alpha1": 1, "alpha2": 1, "alpha3": 1, "c_fog": 30, "c_iso": 30}
REDSHIFT_ONLY = ("f_scaled", "f", "fsigma8", "c2", "c4", "ck4", "e2", "alpha3", "c_fog")
_LIMITS = {"b1_scaled": (0.5, 5), "b2_scaled": (-5, 5), "gamma2_scaled": (-5, 5)}
_LIMITS |= {"f_scaled": (0, 2), "sigma8_ratio": (0.3, 2)}
# The powers of P_L in each template of the bispectrum.
_DEGREES = np.array(
    [2 if n in CLUSTERING else int(n != CONSTANT) for n in range(N_TEMPLATES)]
    + [2] * 2 * len(CLUSTERING)
)
# The default priors reach f = 6.7. Beyond this range, the wiggles are damped as at its ends.
_GROWTH_RANGE, _GROWTH_NODES = (-0.2, 7.0), 14


def plain_parameters(params: Mapping[str, Any]) -> dict[str, Any]:
    """Return `params` with the plain biases and growth rate. Those that it lacks are zero."""
    plain = dict.fromkeys([*LINEAR, "f"], 0.0) | dict(params)
    for scaled, (name, power) in SCALED.items():
        if scaled in params:
            plain[name] = params[scaled] / params["sigma8_ratio"] ** power
    return plain


class JointModel:
    """The blocks of a data vector, each as its templates times their coefficients.

    The blocks are the bispectrum, which `form` computes, and P(k). Either may be None.
    """

    def __init__(
        self, form: Form | None, power: PowerResponse | None, nbar: float, loops: bool
    ) -> None:
        self._form, self._power, self._nbar, self.loops = form, power, nbar, loops

    def templates(self, spectra: one_loop.OneLoop) -> Callable[[float], list[np.ndarray]]:
        """Return the function from f to each block's templates, as columns."""
        power = self._power
        at_nodes = power and spectra.power_templates(power.k, power.mu)

        def at(f: float) -> list[np.ndarray]:
            blocks = [self._form(spectra.sides(f))] if self._form else []
            if power and at_nodes:
                blocks.append(power.apply(at_nodes(f).T, one_loop.CONSTANT))
            return blocks

        return at

    def coefficients(self, plain: Mapping[str, Any]) -> list[np.ndarray]:
        """Return each block's coefficients, along the first axis."""
        params = dict(zip(plain, np.broadcast_arrays(*plain.values()), strict=True))
        blocks = []
        if self._form:
            names = (*PARAMETERS, "f", "alpha3", "c_fog", "c_iso")
            terms = redshift_coefficients(self._nbar, *(params[name] for name in names))
            square = params["sigma8_ratio"] ** 2
            blocks.append(terms * np.array([square**0, square, square**2])[_DEGREES])
        if self._power:
            blocks.append(one_loop.power_coefficients(self._nbar, params, self.loops))
        return blocks


class GrowthExpansion:
    """Templates at a fixed linear spectrum, as a Chebyshev series in ln(1 + f).

    Only the damping of the wiggles is expanded, so without that one term is exact.
    """

    def __init__(self, templates: Callable[[float], list[np.ndarray]], varies: bool) -> None:
        self._size = _GROWTH_NODES if varies else 1
        self._low, self._high = np.log1p(_GROWTH_RANGE)
        x = chebyshev.chebpts1(self._size)
        rates = np.expm1(self._low + (self._high - self._low) * (x + 1) / 2) if varies else [0.0]
        inverse = np.linalg.inv(chebyshev.chebvander(x, self._size - 1))
        #: For each block, the templates at [term, value, template].
        self.tables = [
            np.tensordot(inverse, b, 1) for b in zip(*map(templates, rates), strict=True)
        ]

    def terms(self, f: Any) -> np.ndarray:
        """Return the polynomials at `f`, along a new last axis."""
        low, high = _GROWTH_RANGE
        f = np.where(np.real(f) < low, low, np.where(np.real(f) > high, high, f))
        x = 2 * (np.log(1 + f) - self._low) / (self._high - self._low) - 1
        return chebyshev.chebvander(x, self._size - 1).reshape(*x.shape, -1)

    def __call__(self, f: Any) -> list[np.ndarray]:
        terms = self.terms(f)
        return [np.tensordot(terms, table, 1) for table in self.tables]


def quick_model(model: JointModel, growth: GrowthExpansion, redshift_space: bool) -> TemplateModel:
    """Return the model at a fixed cosmology for `best_fit`, with the theory's default priors."""
    from scipy.linalg import block_diag

    def coefficients(**params: Any) -> np.ndarray:
        plain = plain_parameters(params)
        terms = growth.terms(plain["f"] + 0 * plain["b1"]).T[:, None]
        blocks = [terms * block for block in model.coefficients(plain)]
        return np.concatenate([block.reshape(-1, *block.shape[2:]) for block in blocks])

    start = dict.fromkeys([*_LIMITS, *LINEAR], 0.0)
    start |= {"b1_scaled": 2.0, "f_scaled": 0.8, "sigma8_ratio": 1.0}
    start = {p: value for p, value in start.items() if redshift_space or p not in REDSHIFT_ONLY}
    return PolynomialModel(
        block_diag(*(np.hstack([*table]) for table in growth.tables)),
        coefficients,
        start,
        "EFT",
        {p: ends for p, ends in _LIMITS.items() if p in start},
        {p: (0, width) for p, width in LINEAR.items() if p in start},
    )
