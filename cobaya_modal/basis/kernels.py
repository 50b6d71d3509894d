"""The 18 templates of the tree-level bispectrum in redshift space, and their separable form.

Closure gives 2 k₁μ₁ k₃μ₃ = k₂²μ₂² − k₁²μ₁² − k₃²μ₃², so each kernel is a polynomial in k², k⁻²
and μ² of the three sides. One formula then serves for arrays of triangles and, with symbols in
their place, to find the products of filters k^(2a) μ^(2b) P^c that make up each template.
"""

from collections import defaultdict
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

N_TEMPLATES = 18
#: The template of the constant shot noise.
CONSTANT = 4
#: The templates that hold two powers of P, which counterterms multiply.
CLUSTERING = [0, 1, 2, 5, 6, 7, 8, 10, 11, 12, 13, 15, 16, 17]


def template_terms(k2: Any, mu2: Any, p: Any) -> list[Any]:
    """Return one of the three cyclic terms of each template, from k², μ² and P of the sides."""
    z2 = [k2[i] * mu2[i] for i in range(3)]
    inverse = [1 / k2[0], 1 / k2[1]]
    dot = (k2[2] - k2[0] - k2[1]) / 2
    x2, t = dot * dot * inverse[0] * inverse[1], dot * (inverse[0] + inverse[1]) / 2
    u1, u2 = (z2[2] + z2[0] - z2[1]) * inverse[0] / 4, (z2[2] + z2[1] - z2[0]) * inverse[1] / 4
    f, g, tidal = t + (5 + 2 * x2) / 7, mu2[2] * (t + (3 + 4 * x2) / 7), x2 - 1
    a, c = u1 + u2, u1 * mu2[1] + u2 * mu2[0]
    s, q, one = mu2[0] + mu2[1], mu2[0] * mu2[1], 0 * x2 + 1
    kernels = [f, one / 2, tidal, a, g + s * f, s / 2, s * tidal, c + s * a, s * g + q * f]
    kernels += [q / 2, q * tidal, s * c + q * a, q * g, q * c]
    pair = 2 * p[0] * p[1]
    terms = {n: pair * kernel for n, kernel in zip(CLUSTERING, kernels, strict=True)}
    terms |= {3: p[0], 4: one / 3, 9: mu2[0] * p[0], 14: mu2[0] * mu2[0] * p[0]}
    return [terms[n] for n in range(N_TEMPLATES)]


class _Polynomial:
    """A sum of monomials in k², μ² and P of each side, by their nine exponents."""

    def __init__(self, terms: Any) -> None:
        if isinstance(terms, _Polynomial):
            terms = terms.terms
        pairs = terms.items() if isinstance(terms, dict) else [((0,) * 9, terms)]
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

    def __sub__(self, other: Any) -> "_Polynomial":
        return self + -1 * other

    def __truediv__(self, number: int) -> "_Polynomial":
        return self * Fraction(1, number)

    def __rtruediv__(self, number: int) -> "_Polynomial":
        ((exponents, coefficient),) = self.terms.items()
        return _Polynomial({tuple(-e for e in exponents): number / coefficient})

    __radd__, __rmul__ = __add__, __mul__


@cache
def separable_form() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the exponents (a, b, c) of each filter, triples of filters, and the mixing matrix.

    Its rows are the 18 templates, then the `CLUSTERING` ones times −Σ k²μ², and then times −Σ k².
    """
    symbols = [_Polynomial({tuple(row): 1}) for row in np.eye(9, dtype=int).tolist()]
    k2, mu2, p = symbols[0::3], symbols[1::3], symbols[2::3]
    terms = template_terms(k2, mu2, p)
    dampings = sum(a * b for a, b in zip(k2, mu2, strict=True)), sum(k2)
    rows: list[dict[Any, Fraction]] = []
    for term in terms + [-1 * terms[n] * damping for damping in dampings for n in CLUSTERING]:
        row: dict[Any, Fraction] = defaultdict(Fraction)
        for e, coefficient in term.terms.items():
            row[tuple(sorted([e[:3], e[3:6], e[6:]]))] += 3 * coefficient
        rows.append({product: value for product, value in row.items() if value})
    products = list(dict.fromkeys(product for row in rows for product in row))
    filters = sorted({each for product in products for each in product})
    triples = [[filters.index(each) for each in product] for product in products]
    mixing = [[float(row.get(product, 0)) for product in products] for row in rows]
    return np.array(filters), np.array(triples), np.array(mixing)
