"""The tree-level bispectrum, with its shot noise."""

from typing import Any

from ...basis.kernels import paper_templates, tree_templates
from ...lattice.formulas import CONSTANT_NOISE
from ..term import Parameter, Term, Values
from .bias import B1, B2, GAMMA2, F

_NOISE = "the shot noise of the bispectrum in {}, where zero is Poisson's".format
ALPHA1 = Parameter("alpha1", r"\alpha_1", _NOISE("P / nbar"), 0.0, (-10, 10), 0.01, width=1)
ALPHA2 = Parameter("alpha2", r"\alpha_2", _NOISE("1 / nbar^2"), 0.0, (-100, 100), 0.1, width=1)
ALPHA3 = Parameter(
    "alpha3", r"\alpha_3", _NOISE("f P / nbar"), 0.0, (-10, 10), 0.02, 1, redshift_space=True
)


def tree_coefficients(p: Values) -> dict[str, Any]:
    """Return the coefficients of the 18 templates."""
    # Each power of P_L brings r², and so each of these products holds one.
    r2, b1, f, nbar = p["sigma8_ratio"] ** 2, p["b1"], p["f"], p["nbar"]
    bb, bf, ff, b2, gamma2 = r2 * b1 * b1, r2 * b1 * f, r2 * f * f, r2 * p["b2"], r2 * p["gamma2"]
    return {
        "b1^3": bb * r2 * b1,
        "b1^2 b2": bb * b2,
        "b1^2 gamma2": bb * gamma2,
        "b1^2 noise": bb * (p["poisson"] + p["alpha1"]) / nbar,
        CONSTANT_NOISE: (p["poisson"] + p["alpha2"]) / nbar**2,
        "b1^3 f": bb * bf,
        "b1^2 f": bb * r2 * f,
        "b1 b2 f": bf * b2,
        "b1 gamma2 f": bf * gamma2,
        "b1 f noise": bf * (2 * p["poisson"] + p["alpha1"] + p["alpha3"]) / nbar,
        "b1^2 f^2": bb * ff,
        "b1 f^2": ff * r2 * b1,
        "b2 f^2": ff * b2,
        "gamma2 f^2": ff * gamma2,
        "f^2 noise": ff * (p["poisson"] + p["alpha3"]) / nbar,
        "b1 f^3": bf * ff,
        "f^3": ff * r2 * f,
        "f^4": ff * ff,
    }


def _paper_coefficients(p: Values) -> dict[str, Any]:
    """Return β^tree, the paper's Table 1."""
    square = p["b1"] * p["b1"]
    matter, tidal = 6 * square * p["b1"], square * p["gamma2"]
    return {
        "Q0": matter + 42 / 5 * (square * p["b2"] - tidal),
        "Q1": matter - 42 / 5 * tidal,
        "Q2": matter - 28 * tidal,
        "Q3": matter + 21 * tidal,
        "Q4": 588 / 25 * square * (p["poisson"] + p["alpha1"]) / p["nbar"],
        CONSTANT_NOISE: 2744 / 125 * (p["poisson"] + p["alpha2"]) / p["nbar"] ** 2,
    }


_PARAMETERS = (B1, B2, GAMMA2, ALPHA1, ALPHA2, F, ALPHA3)
TREE_LEVEL = Term("bispectrum", _PARAMETERS, tree_templates, tree_coefficients)
#: The same term in real space, as the paper's six templates.
PAPER_TREE_LEVEL = Term("bispectrum", _PARAMETERS, paper_templates, _paper_coefficients)
