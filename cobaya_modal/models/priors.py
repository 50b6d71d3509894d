"""The priors of BOSS's and DESI's analyses, each as their own parameters and a map to ours.

Their priors are independent in their own parameters. So those are sampled, or integrated out, and
the prior that follows for our linear parameters has a mean and a matrix that depend on b₁ and f.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from .term import Parameter, Values
from .terms.power import CK4, E2


@dataclass(frozen=True, eq=False)
class PriorSet:
    """Parameters that are sampled in place of some of ours."""

    #: By the name of our parameter. One that has no substitute is set by the others, or is zero.
    substitutes: Mapping[str, tuple[Parameter, ...]] = field(default_factory=dict)
    #: Returns the parameters that were replaced. It must be linear in the linear parameters.
    translate: Callable[[Values], dict[str, Any]] = lambda p: {}


def _from_boss(p: Values) -> dict[str, Any]:
    """Each of CLASS-PT's counterterms acts on one multipole, and each of ours on a power of μ²."""
    f, cs0, cs2, cs4 = p["f"], p["cs0"], p["cs2"], p["cs4"]
    return {
        "bGamma3": 23 / 42 * (p["b1"] - 1) + p["bGamma3_offset"],
        "c0": cs0 - f * cs2 / 3 + 3 / 35 * f * f * cs4,
        "c2": cs2 - 6 / 7 * f * cs4,
        "c4": cs4,
    }


def _from_desi(p: Values) -> dict[str, Any]:
    r, f = p["sigma8_ratio"], p["f"]
    sigma8 = r * p["stored_sigma8"]
    b1, b2, bs = p["b1p"] / sigma8, p["b2p"] / sigma8**2, p["bsp"] / sigma8**2
    a0, a2, a4 = p["alpha0p"], p["alpha2p"], p["alpha4p"]
    quadratic = b2 + 4 / 3 * bs
    # a₄ brings f² μ⁶, whose first three multipoles are those of f² (5 − 105 μ² + 315 μ⁴) / 231.
    return {
        "b1": b1,
        "b2": quadratic,
        "gamma2": bs - 2 / 7 * (b1 - 1),
        "bGamma3": 23 / 42 * (b1 - 1) - 5 / 2 * bs + p["bGamma3_offset"],
        "c0": -(b1 * b1 * a0 + 5 / 231 * f * f * a4) / 2,
        "c2": -(b1 * (a0 + a2) - 5 / 11 * f * a4) / 2,
        "c4": -(a2 + (b1 / (f + 1e-30) + 15 / 11) * a4) / 2,
        # velocileptors keeps the constant in the loop of b₂², which our loops lack.
        "alphaP": p["sn0p"] + p["nbar"] * p["stored_loop_constant"] * (r * r * quadratic) ** 2,
    }


def _multipole(order: int, mean: float) -> tuple[Parameter]:
    meaning = f"CLASS-PT's counterterm of P{order}, in (Mpc/h)^2"
    name, latex = f"cs{order}", f"c_{{s,{order}}}"
    return (Parameter(name, latex, meaning, mean, width=30, redshift_space=order > 0),)


def _counterterm(order: int) -> Parameter:
    meaning = f"DESI's counterterm a{order}, in (Mpc/h)^2"
    name, latex = f"alpha{order}p", f"a_{order}"
    return Parameter(name, latex, meaning, width=12.5, redshift_space=order > 0)


def _lagrangian(index: str, kind: str) -> tuple[Parameter]:
    latex, meaning = rf"b_{index}^L \sigma_8^2", f"the Lagrangian {kind} bias times sigma8(z)^2"
    return (Parameter(f"b{index}p", latex, meaning, width=5, nonlinear=True),)


_OFFSET = Parameter(
    "bGamma3_offset", r"\Delta b_{\Gamma_3}", "the third-order bias, less its usual value", width=1
)
_BOSS = {
    "bGamma3": (_OFFSET,),
    "c0": _multipole(0, 0),
    "c2": _multipole(2, 30),
    "c4": _multipole(4, 0),
    # CLASS-PT's term in k⁴ has the other sign.
    "ck4": (replace(CK4, start=-500),),
}
_DESI = {
    "b1": (Parameter("b1p", r"b_1 \sigma_8", "b1 times sigma8(z)", 1.1, (0, 3), 0.001),),
    "b2": _lagrangian("2", "quadratic"),
    "gamma2": _lagrangian("s", "tidal"),
    "bGamma3": (replace(_OFFSET, fixed=True),),
    "c0": (_counterterm(0),),
    "c2": (_counterterm(2),),
    "c4": (replace(_counterterm(4), fixed=True),),
    "ck4": (),
    "alphaP": (Parameter("sn0p", r"\mathrm{SN}_0", "DESI's constant shot noise", width=2),),
    "e0": (),
    "e2": (replace(E2, width=29),),
}

#: The values of the option `priors`.
PRIOR_SETS = {
    "default": PriorSet(),
    "boss": PriorSet(_BOSS, _from_boss),
    "desi": PriorSet(_DESI, _from_desi),
}
