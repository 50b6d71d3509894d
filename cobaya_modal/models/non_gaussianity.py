"""The options that add primordial non-Gaussianity to a model, and what they assume."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from ..basis.primordial_kernels import SHAPES
from ..errors import ModalError, one_of
from ..lattice.primordial import Primordial
from .own_shape import OwnShape
from .term import Parameter, Term, Values
from .terms import primordial as terms
from .terms.primordial import AMPLITUDES, DELTA_C
from .terms.primordial_loop import Shape, named_shape, primordial_loop

#: The theories' options, with their defaults.
PNG_OPTIONS = {"png": None, "png_bias": "universality", "png_shape": None, "primordial": None}

_RESPONSE = "the response of {} to the primordial potential".format
FREE_BIASES = (
    Parameter("bphi", r"b_\phi", _RESPONSE("the density"), 3.0, (-20, 20), 0.02),
    Parameter("bphidelta", r"b_{\phi\delta}", _RESPONSE("b1"), 0.0, (-50, 50), 0.05),
)
_P_PHI = Parameter("p_phi", r"p_\phi", "p in b_phi = 2 delta_c (b1 - p)", 1.0, fixed=True)
_BIASES = {"universality": (_P_PHI,), "free": FREE_BIASES}
_PRODUCT = Parameter("fnl_bphi", r"f_\mathrm{NL} b_\phi", "the product that P(k) measures")


@dataclass(frozen=True)
class NonGaussianity:
    """Some of the three usual `shapes`, and any `own` one. With none, the model is Gaussian."""

    shapes: tuple[str, ...] = ()
    bias: str = "universality"
    own: OwnShape | None = None
    #: The primordial spectrum, if the options give it.
    primordial: Primordial | None = None

    @classmethod
    def chosen(cls, options: Mapping[str, Any]) -> "NonGaussianity":
        """Return what the `PNG_OPTIONS` among `options` choose."""
        png, bias, own, primordial = (options.get(n, x) for n, x in PNG_OPTIONS.items())
        listed = [png] if isinstance(png, str) else png or []
        if not isinstance(listed, list | tuple):
            raise ModalError(f"png is {png!r}. List some of the shapes: {', '.join(SHAPES)}.")
        wanted = {one_of("a shape in png", name, SHAPES) for name in listed}
        if one_of("png_bias", bias, _BIASES) != "universality" and "local" not in wanted:
            raise ModalError("png_bias is for the local shape. Add local to png, or drop it.")
        if primordial and not (wanted or own):
            raise ModalError("primordial is for png or png_shape. Set one of those, or drop it.")
        return cls(
            tuple(name for name in SHAPES if name in wanted),
            bias,
            OwnShape(own) if own else None,
            Primordial.checked(primordial) if primordial else None,
        )

    def __bool__(self) -> bool:
        return bool(self.shapes or self.own)

    @property
    def local(self) -> bool:
        """Whether the local shape is among them."""
        return "local" in self.shapes

    @property
    def amplitudes(self) -> list[Parameter]:
        """The f_NL of each shape."""
        return [AMPLITUDES[name] for name in (*self.shapes, *["shape"] * bool(self.own))]

    @property
    def parameters(self) -> list[Parameter]:
        """Those that every model has. The terms of P(k) may bring more."""
        return self.amplitudes + ([*_BIASES[self.bias], _PRODUCT] if self.local else [])

    @property
    def absent(self) -> dict[str, float]:
        """The values of the parameters that a model lacks, or is not given."""
        zeros = [*(p.name for p in AMPLITUDES.values()), "bphi", "bphidelta"]
        return dict.fromkeys(zeros, 0.0) | {"p_phi": 1.0} if self else {}

    def bispectrum_terms(self) -> list[Term]:
        """Return the terms that it adds to the bispectrum."""
        found = [terms.shape_term(name, self.local) for name in self.shapes]
        found += [terms.LOCAL_TREE_LEVEL, terms.LOCAL_NOISE] if self.local else []
        return found + ([self.own.term(self.local)] if self.own else [])

    def linear_power_terms(self) -> list[Term]:
        """Return the scale-dependent bias of the local shape in P(k), if it has that shape."""
        return [terms.LOCAL_BIAS] if self.local else []

    def power_terms(self, loops: bool) -> list[Term]:
        """Return the terms that it adds to P(k)."""
        found = self.linear_power_terms()
        if set(self.shapes) - {"local"}:
            found.append(terms.DERIVATIVE_BIAS)
        shapes: dict[str, Shape] = {name: named_shape(name) for name in self.shapes}
        shapes |= {"shape": self.own} if self.own else {}
        return found + ([primordial_loop(shapes)] if loops and shapes else [])

    def biases(self, p: Values) -> dict[str, Any]:
        """Return b_φ, b_φδ and f_NL b_φ, for a model's plain parameters."""
        if not self.local:
            return {}
        bphi, bphidelta, lagrangian = p["bphi"], p["bphidelta"], p["b1"] - 1
        if self.bias == "universality":
            bphi = 2 * DELTA_C * (p["b1"] - p["p_phi"])
            quadratic = p["b2"] - 4 / 3 * p["gamma2"] - 8 / 21 * lagrangian
            bphidelta = bphi + 2 * (DELTA_C * quadratic - lagrangian)
        return {"bphi": bphi, "bphidelta": bphidelta, "fnl_bphi": p["fnl_local"] * bphi}

    @property
    def template_options(self) -> dict[str, Any]:
        """What the templates depend on. A Gaussian model has nothing here."""
        chosen = {"png": ", ".join(self.shapes), "png_shape": self.own and self.own.digest}
        return {name: value for name, value in chosen.items() if value}

    def assumptions(
        self, fixed: Mapping[str, float], prefix: str = "", tied: Collection[str] = ()
    ) -> list[str]:
        """Return what must be said beside a result.

        Some parameters were `fixed`, and those that are `tied` are functions of others.
        """

        def state(name: str) -> str:
            rest = "set by its function" if name in tied else "free within its prior"
            return f"{prefix}{name} " + (f"= {fixed[name]:g}" if name in fixed else rest)

        notes = []
        if self.local:
            assumed = f"{state('bphi')} and {state('bphidelta')}"
            if self.bias == "universality":
                assumed = f"universality, b_phi = 2 delta_c (b1 - p), with {state('p_phi')}"
            notes.append(
                f"fnl_local assumes {assumed}. P(k) measures only the product {prefix}fnl_bphi."
            )
        if self.bias == "free" and "bphi" not in {*fixed, *tied}:
            notes.append(
                f"Unless f_NL is detected, the prior of {prefix}bphi shapes the posterior of "
                "fnl_local. A Fisher error leaves that out, so quote only the product."
            )
        if self.own:
            notes.append("fnl_shape assumes that png_shape causes no scale-dependent bias.")
        return notes
