"""Templates of the bispectrum as formulas, and the products of filters that make them up.

A formula takes a `Triangle`, and returns its templates by name. Each is a sum of products of
powers of k², μ², P and P_φ of the three sides. The same formula then serves for arrays of triangles
and, with symbols in their place, to find its separable form, which can be summed exactly over the
lattice.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .products import Separable

#: The name of the template that is the same for all wavevectors. No window acts on it.
CONSTANT_NOISE = "constant noise"
# The exponents of k², μ², P and P_φ are counted in units of one over these.
_STEPS = np.array([1, 1, 2, 6])


@dataclass(frozen=True)
class Wavevectors:
    """k², μ² and the linear power of some wavevectors, as arrays. Real space has μ = 0."""

    k2: Any
    mu2: Any
    power: Any
    #: The power of the primordial potential. Only non-Gaussian templates use it.
    potential: Any

    @classmethod
    def at(
        cls, k: np.ndarray, mu: np.ndarray | None, power: np.ndarray, potential: Any = 1.0
    ) -> "Wavevectors":
        """Return the wavevectors of length `k` and cosine `mu`."""
        return cls(k * k, np.zeros_like(k) if mu is None else mu * mu, power, potential)

    @cached_property
    def transfer(self) -> Any:
        """M, the linear density over the primordial potential."""
        return (self.power / self.potential) ** 0.5


#: From the observed k and μ to the wavevectors that a model takes, in some cosmology.
WavevectorMap = Callable[[np.ndarray, np.ndarray | None], Wavevectors]


class Triangle:
    """The three `sides` of closed triangles."""

    def __init__(self, *sides: Wavevectors) -> None:
        self.sides = sides
        self._sums: dict[Callable[..., Any], dict[str, Any]] = {}

    def cyclic(self, formula: Callable[..., dict[str, Any]]) -> dict[str, Any]:
        """Return `formula(side1, side2, side3)`, plus its two cyclic permutations."""
        if formula not in self._sums:
            a, b, c = (formula(*self.sides[i:], *self.sides[:i]) for i in range(3))
            self._sums[formula] = {name: a[name] + b[name] + c[name] for name in a}
        return self._sums[formula]


Formula = Callable[[Triangle], dict[str, Any]]


def at_triangles(formula: Formula, triangles: np.ndarray, true: WavevectorMap) -> np.ndarray:
    """Return the templates as columns, for triangles as rows k₁, k₂, k₃ and any μ₁, μ₂, μ₃."""
    k, mu = triangles.T[:3], [*triangles.T[3:]] or [None] * 3
    return np.array([*formula(Triangle(*map(true, k, mu))).values()]).T


def separated(formula: Formula, at: Wavevectors) -> Separable:
    """Return the templates as sums of products of filters, which are evaluated `at` wavevectors."""
    exponents, triples, mixing = separable_form(formula)
    if not at.mu2.any():
        mixing = mixing * ~exponents[triples, 1].any(axis=1)
    used = Separable(exponents, triples, mixing).combined(np.eye(len(mixing)))
    rows = [
        at.k2**a * at.mu2**b * at.power**c * at.potential**d
        for a, b, c, d in (used.functions / _STEPS).tolist()
    ]
    return Separable(np.array(rows), used.triples, used.mixing)


def template_names(formula: Formula) -> list[str]:
    """Return the names of a formula's templates, in their order."""
    return list(formula(Triangle(*[Wavevectors(1.0, 0.0, 1.0, 1.0)] * 3)))


@lru_cache(32)
def separable_form(formula: Formula) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each filter's four exponents, triples of filters, and the mixing matrix."""
    symbols = [_Polynomial({tuple(row): 1}) for row in np.diag(np.tile(_STEPS, 3)).tolist()]
    triangle = Triangle(*(Wavevectors(*symbols[i : i + 4]) for i in (0, 4, 8)))
    rows: list[dict[Any, Fraction]] = []
    for template in formula(triangle).values():
        row: dict[Any, Fraction] = defaultdict(Fraction)
        for e, coefficient in template.terms.items():
            row[tuple(sorted([e[:4], e[4:8], e[8:]]))] += coefficient
        rows.append({product: value for product, value in row.items() if value})
    products = list(dict.fromkeys(product for row in rows for product in row))
    filters = sorted({each for product in products for each in product})
    triples = [[filters.index(each) for each in product] for product in products]
    mixing = [[float(row.get(product, 0)) for product in products] for row in rows]
    return np.array(filters), np.array(triples), np.array(mixing)


class _Polynomial:
    """A sum of monomials in k², μ², P and P_φ of each side, by their twelve exponents."""

    def __init__(self, terms: Any) -> None:
        if isinstance(terms, _Polynomial):
            terms = terms.terms
        pairs = terms.items() if isinstance(terms, dict) else [((0,) * 12, terms)]
        self.terms: dict[tuple[int, ...], Fraction] = {e: Fraction(c) for e, c in pairs if c}

    def __add__(self, other: Any) -> "_Polynomial":
        theirs = _Polynomial(other).terms
        return _Polynomial(
            {e: self.terms.get(e, 0) + theirs.get(e, 0) for e in self.terms | theirs}
        )

    def __mul__(self, other: Any) -> "_Polynomial":
        terms: dict[tuple[int, ...], Fraction] = defaultdict(Fraction)
        for e, c in _Polynomial(other).terms.items():
            for f, d in self.terms.items():
                terms[tuple(map(sum, zip(e, f, strict=True)))] += c * d
        return _Polynomial(terms)

    def __neg__(self) -> "_Polynomial":
        return self * -1

    def __sub__(self, other: Any) -> "_Polynomial":
        return self + -other

    def __pow__(self, power: float) -> "_Polynomial":
        if power >= 1:
            return self * self ** (power - 1)
        ((exponents, coefficient),) = self.terms.items() if power else [((0,) * 12, Fraction(1))]
        return _Polynomial({tuple(round(power * e) for e in exponents): coefficient**power})

    def __truediv__(self, other: Any) -> "_Polynomial":
        return self * _Polynomial(other) ** -1

    __radd__, __rmul__ = __add__, __mul__
