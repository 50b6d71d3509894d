"""The terms of primordial non-Gaussianity at tree level, in the bispectrum and in P(k)."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

from ...basis.primordial_kernels import local_noise_templates, local_templates, shape_formula
from ...lattice.formulas import Formula, template_names
from ..spectra import ModelWavevectors
from ..term import Parameter, Term, Values

#: The linear density at which a sphere collapses.
DELTA_C = 1.686
# The scale of the bias that the other shapes cause, in h/Mpc.
_NONLINEAR_K = 0.45


def _amplitude(shape: str, tag: str, meaning: str, most: int) -> Parameter:
    latex = rf"f_\mathrm{{NL}}^\mathrm{{{tag}}}"
    return Parameter(f"fnl_{shape}", latex, meaning, 0.0, (-most, most), most / 1000, shared=True)


#: The parameter f_NL of each shape. All samples of a run share it.
AMPLITUDES = {
    "local": _amplitude("local", "loc", "the amplitude of the local shape", 500),
    "equilateral": _amplitude("equilateral", "eq", "the amplitude of the equilateral shape", 3000),
    "orthogonal": _amplitude("orthogonal", "orth", "the amplitude of the orthogonal shape", 3000),
    "shape": _amplitude("shape", "shape", "the amplitude of png_shape", 3000),
}
B_TILDE = Parameter(
    "btilde", r"\tilde b", "the bias that the non-local shapes add to P(k)", 1.0, width=5
)


def products(names: Iterable[str], order: int, p: Values) -> dict[str, Any]:
    """Return the coefficients of templates that are named for their parameters.

    They are of this `order` in the linear field. Each b_φ comes with 1 / M, and so with 1 / r.
    """
    r, amplitude = p["sigma8_ratio"], p["sigma8_ratio"] ** order
    local = {name: p["fnl_local"] * p[name] / r for name in ("bphi", "bphidelta")}
    return {
        name: math.prod((local[x] if x in local else p[x] for x in name.split()), start=amplitude)
        for name in names
    }


def _expanded(formula: Formula, order: int) -> Term:
    coefficients = partial(products, template_names(formula), order)
    return Term("bispectrum", (), formula, coefficients, "primordial")


def shape_term(shape: str, local: bool) -> Term:
    """Return Z₁Z₁Z₁ f_NL B₁₁₁. In a model with the `local` shape, Z₁ has b_φ."""
    return _expanded(shape_formula(shape, local), 3)


def _noise(p: Values) -> dict[str, Any]:
    first, third = ((p["poisson"] + p[name]) / p["nbar"] for name in ("alpha1", "alpha3"))
    sizes = {"b1 bphi": 2 * first, "bphi f": first + third, "bphi bphi": first}
    return {f"{name} noise": sizes[name] * x for name, x in products(sizes, 2, p).items()}


def _bias_templates(at: ModelWavevectors) -> dict[str, Any]:
    cross = 2 * at.power / at.transfer
    return {"b1 bphi": cross, "bphi f": at.mu2 * cross, "bphi bphi": at.potential}


def _derivative_templates(at: ModelWavevectors) -> dict[str, Any]:
    cross = 2 * at.k2 / _NONLINEAR_K**2 * at.power / at.transfer
    return {"b1 btilde": cross, "btilde f": at.mu2 * cross}


def _derivative_bias(p: Values) -> dict[str, Any]:
    size = 6 * DELTA_C * (p["b1"] - 1) * (p["fnl_equilateral"] + p["fnl_orthogonal"])
    return {name: size * x for name, x in products(("b1 btilde", "btilde f"), 1, p).items()}


LOCAL_TREE_LEVEL = _expanded(local_templates, 4)
LOCAL_NOISE = Term("bispectrum", (), local_noise_templates, _noise, "primordial")
#: The scale-dependent bias of the local shape in P(k), and that of the other two.
LOCAL_BIAS = Term(
    "power",
    (),
    _bias_templates,
    partial(products, ("b1 bphi", "bphi f", "bphi bphi"), 2),
    "primordial",
)
DERIVATIVE_BIAS = Term("power", (B_TILDE,), _derivative_templates, _derivative_bias, "primordial")
