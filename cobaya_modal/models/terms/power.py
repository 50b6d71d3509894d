"""The power spectrum without its loops: linear theory, counterterms and shot noise."""

from typing import Any

from ...lattice.formulas import CONSTANT_NOISE
from ..spectra import ModelWavevectors
from ..term import Parameter, Term, Values
from .bias import B1, F


def _kaiser_templates(at: ModelWavevectors) -> dict[str, Any]:
    # The loops hold the first order of the damping already, so it is taken out here.
    power = at.power + at.damping * at.wiggles if at.spectra.loops else at.power
    return {"b1^2": power, "b1 f": at.mu2 * power, "f^2": at.mu2**2 * power}


def _kaiser(p: Values) -> dict[str, Any]:
    b1, f = p["sigma8_ratio"] * p["b1"], p["sigma8_ratio"] * p["f"]
    return {"b1^2": b1 * b1, "b1 f": 2 * b1 * f, "f^2": f * f}


def _counterterm_templates(at: ModelWavevectors) -> dict[str, Any]:
    second, fourth, mu2 = -2 * at.k2 * at.power, (at.k2 * at.mu2) ** 2 * at.power, at.mu2
    by_mu = {"c0": second, "c2": mu2 * second, "c4": mu2**2 * second}
    return by_mu | {"ck4 b1^2": fourth, "ck4 b1 f": mu2 * fourth, "ck4 f^2": mu2**2 * fourth}


def _counterterms(p: Values) -> dict[str, Any]:
    r2, f = p["sigma8_ratio"] ** 2, p["f"]
    second = {"c0": r2 * p["c0"], "c2": r2 * f * p["c2"], "c4": r2 * f * f * p["c4"]}
    return second | {f"ck4 {name}": f**4 * value * p["ck4"] for name, value in _kaiser(p).items()}


def _noise_templates(at: ModelWavevectors) -> dict[str, Any]:
    return {CONSTANT_NOISE: at.k2**0, "e0": at.k2, "e2": at.k2 * at.mu2}


def _noise(p: Values) -> dict[str, Any]:
    sizes = {CONSTANT_NOISE: p["poisson"] + p["alphaP"], "e0": p["e0"], "e2": p["e2"]}
    return {name: size / p["nbar"] for name, size in sizes.items()}


_COUNTERTERM = "the counterterm of P(k) in {}, in (Mpc/h)^{}".format
CK4 = Parameter("ck4", "c_{k^4}", _COUNTERTERM("(f k mu)^4", 4), width=500, redshift_space=True)
E2 = Parameter("e2", "e_2", "its term in k^2 mu^2, in (Mpc/h)^2", width=10, redshift_space=True)
_COUNTERTERMS = (
    Parameter("c0", "c_0", _COUNTERTERM("k^2", 2), width=30),
    Parameter("c2", "c_2", _COUNTERTERM("f k^2 mu^2", 2), width=30, redshift_space=True),
    Parameter("c4", "c_4", _COUNTERTERM("f^2 k^2 mu^4", 2), width=30, redshift_space=True),
    CK4,
)
_NOISE = (
    Parameter("alphaP", r"\alpha_P", "the shot noise of P(k), less Poisson's", width=1),
    Parameter("e0", "e_0", "its term in k^2, in (Mpc/h)^2", width=10),
    E2,
)

KAISER = Term("power", (B1, F), _kaiser_templates, _kaiser)
POWER_COUNTERTERMS = Term("power", _COUNTERTERMS, _counterterm_templates, _counterterms)
POWER_NOISE = Term("power", _NOISE, _noise_templates, _noise)
