"""The package's two models, each a list of terms, and their parameters."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pkgutil import resolve_name
from typing import Any

from ..errors import ModalError, one_of, switch
from .non_gaussianity import NonGaussianity
from .priors import PRIOR_SETS, PriorSet
from .term import Parameter, Term, Values
from .terms import bias
from .terms.bispectrum_counterterms import FINGERS_OF_GOD
from .terms.loops import LOOPS
from .terms.power import KAISER, POWER_NOISE
from .terms.tree_level import PAPER_TREE_LEVEL, TREE_LEVEL

#: Each term as its file in terms/, and its name there. Emulators store templates in this order.
TREE_LEVEL_TERMS = [
    "tree_level:TREE_LEVEL",
    "bispectrum_counterterms:FINGERS_OF_GOD",
]
EFT_TERMS = [
    "power:KAISER",
    "power:POWER_COUNTERTERMS",
    "power:POWER_NOISE",
    "loops:LOOPS",
    "tree_level:TREE_LEVEL",
    "bispectrum_counterterms:FINGERS_OF_GOD",
    "bispectrum_counterterms:ISOTROPIC_COUNTERTERM",
]
_EFT_FIRST = (bias.B1, bias.B2, bias.GAMMA2, bias.F, bias.SIGMA8_RATIO, bias.B_GAMMA3)


@dataclass(frozen=True)
class Model:
    """Some terms, and the parameters in which they are sampled."""

    name: str
    terms: tuple[Term, ...]
    #: The parameters of both spaces, as the terms know them.
    table: tuple[Parameter, ...]
    redshift_space: bool
    ir_resummation: bool = False
    priors: PriorSet = PRIOR_SETS["default"]
    png: NonGaussianity = field(default_factory=NonGaussianity)

    @classmethod
    def tree_level(cls, redshift_space: bool) -> "Model":
        """Return the model of `TreeLevel`, with flat priors wherever a parameter has one."""
        terms = _terms(TREE_LEVEL_TERMS)
        listed = dict.fromkeys(p for term in terms for p in term.parameters)
        if not redshift_space:
            terms.remove(FINGERS_OF_GOD)
            terms[terms.index(TREE_LEVEL)] = PAPER_TREE_LEVEL
        table = (replace(p, scaling=0, width=None if p.limits else p.width) for p in listed)
        return cls("tree-level", tuple(terms), tuple(table), redshift_space)

    @classmethod
    def eft(
        cls,
        redshift_space: bool,
        with_loops: bool,
        ir_resummation: bool,
        priors: str = "default",
        alcock_paczynski: bool = False,
    ) -> "Model":
        """Return the model of `EFT`, with Gaussian priors wherever a parameter has one."""
        terms = [term for term in _terms(EFT_TERMS) if with_loops or term is not LOOPS]
        listed = dict.fromkeys([*_EFT_FIRST, *(p for term in terms for p in term.parameters)])
        table = [replace(p, limits=None if p.width else p.limits) for p in listed]
        if switch("alcock_paczynski", alcock_paczynski):
            if not redshift_space:
                raise ModalError("alcock_paczynski is for data in redshift space. Drop it.")
            table += [bias.Q_PAR, bias.Q_PERP]
        chosen = PRIOR_SETS[one_of("priors", priors, PRIOR_SETS)]
        return cls("EFT", tuple(terms), tuple(table), redshift_space, ir_resummation, chosen)

    def with_png(self, png: NonGaussianity) -> "Model":
        """Return the model with the terms and the parameters of primordial non-Gaussianity."""
        terms = png.bispectrum_terms()
        if self.terms_of("power"):
            terms += png.power_terms(LOOPS in self.terms)
        table = (*self.table, *png.parameters, *(p for term in terms for p in term.parameters))
        return replace(self, terms=(*self.terms, *terms), table=table, png=png)

    @property
    def has_amplitude(self) -> bool:
        """Whether `sigma8_ratio` scales the linear spectrum."""
        return bias.SIGMA8_RATIO in self.table

    @property
    def has_distortion(self) -> bool:
        """Whether the Alcock-Paczynski factors are parameters."""
        return bias.Q_PAR in self.table

    def with_linear_power(self) -> "Model":
        """Return a model of the bispectrum alone, with linear theory and shot noise for P(k)."""
        terms = (KAISER, POWER_NOISE, *self.png.linear_power_terms())
        return replace(self, terms=self.terms + terms, table=self.table + POWER_NOISE.parameters)

    def named(self, name: str, prefix: str) -> str:
        """Return a parameter's name in a sample that has this prefix."""
        return name if any(p.shared and p.name == name for p in self.table) else prefix + name

    def terms_of(self, statistic: str) -> list[Term]:
        """Return the terms of the "power" or of the "bispectrum"."""
        return [term for term in self.terms if term.statistic == statistic]

    def parameters(self, from_cosmology: bool = False) -> dict[str, Parameter]:
        """Return the sampled or fixed parameters, and then the derived ones.

        With `from_cosmology`, the growth rate and the amplitude are derived.
        """
        provided = ("f", "sigma8_ratio") if from_cosmology else ()
        sampled, derived = list[Parameter](), list[Parameter]()
        for p in self.table:
            plain = replace(p, limits=None, width=None)
            if p.scaling:
                derived.append(plain)
            if p.name in self.priors.substitutes:
                sampled += self.priors.substitutes[p.name]
            elif not p.scaling:
                sampled.append(plain if p.name in provided else p)
            elif p.name not in provided:
                sampled.append(_scaled(p))
        listed = [*sampled, *derived, *([bias.F_SIGMA8] if self.has_amplitude else [])]
        return {p.name: p for p in listed if self.redshift_space or not p.redshift_space}

    @property
    def inputs(self) -> dict[str, Parameter]:
        """The parameters that are sampled or fixed, at a fixed cosmology."""
        return {name: p for name, p in self.parameters().items() if not p.derived}

    @cached_property
    def _absent(self) -> dict[str, float]:
        others = [p for each in self.priors.substitutes.values() for p in each]
        ones = dict.fromkeys(("sigma8_ratio", "q_par", "q_perp"), 1.0)
        return {p.name: 0.0 for p in (*self.table, *others)} | ones | self.png.absent

    @cached_property
    def _scalings(self) -> dict[str, Parameter]:
        return {_scaled(p).name: p for p in self.table if p.scaling}

    def plain(self, params: Values) -> dict[str, Any]:
        """Return `params` with those that the terms know. Those that it lacks are zero."""
        plain = {**self._absent, **params}
        for name, p in self._scalings.items():
            if name in params:
                plain[p.name] = params[name] / plain["sigma8_ratio"] ** p.scaling
        plain |= self.priors.translate(plain)
        return plain | self.png.biases(plain)


def _terms(names: list[str]) -> list[Term]:
    return [resolve_name(f"{__package__}.terms.{name}") for name in names]


def _scaled(p: Parameter) -> Parameter:
    """Return the product that the data measure. A flat prior on the plain one would pull r down."""
    r = "r" if p.scaling == 1 else f"r^{p.scaling}"
    return replace(
        p, name=f"{p.name}_scaled", latex=f"{p.latex} {r}", meaning=f"{p.meaning} times {r}"
    )
