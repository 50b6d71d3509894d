"""The templates that primordial non-Gaussianity adds to the tree-level bispectrum.

Each is named for the parameters that multiply it. There, bphi and bphidelta stand for their
products with the local f_NL.
"""

from collections.abc import Callable
from functools import reduce
from itertools import product
from typing import Any

from ..lattice.formulas import Formula, Triangle, Wavevectors
from .kernels import second_order

#: A sum of terms, each by the names of its parameters, with spaces between them.
Expansion = dict[str, Any]
# It makes the shape orthogonal to the equilateral one (Senatore, Smith & Zaldarriaga 2010).
_P = 8.525868


def multiplied(*factors: Expansion) -> Expansion:
    """Return the product of some expansions."""

    def times(left: Expansion, right: Expansion) -> Expansion:
        terms: Expansion = {}
        for (first, a), (second, b) in product(left.items(), right.items()):
            name = " ".join(sorted(f"{first} {second}".split()))
            terms[name] = terms[name] + a * b if name in terms else a * b
        return terms

    return reduce(times, factors)


def _local(a: Any, b: Any, c: Any) -> Any:
    a, b, c = a * a * a, b * b * b, c * c * c
    return 2 * (a * b + b * c + c * a)


def _equilateral(a: Any, b: Any, c: Any) -> Any:
    # In this form, 6 (W − U − 2V) has no terms that cancel in squeezed triangles.
    x, y, z = b * c, c * a, a * b
    return 6 * (y + z - x) * (z + x - y) * (x + y - z)


def _orthogonal(a: Any, b: Any, c: Any) -> Any:
    x, y, z, volume = b * c, c * a, a * b, a * b * c
    gamma = (4 * x * y - (x + y - z) ** 2) / 3
    return (1 + _P) * _equilateral(a, b, c) - 6 * _P * gamma * gamma * gamma / (volume * volume)


#: B_φ for f_NL = 1, from P_φ^⅓ of the three sides.
SHAPES: dict[str, Callable[[Any, Any, Any], Any]] = {
    "local": _local,
    "equilateral": _equilateral,
    "orthogonal": _orthogonal,
}


def matter_bispectrum(triangle: Triangle, primordial: Any) -> Any:
    """Return B₁₁₁, the linear matter bispectrum, for these values of B_φ."""
    first, second, third = triangle.sides
    return first.transfer * second.transfer * third.transfer * primordial


def of_shape(triangle: Triangle, shape: str) -> Any:
    """Return the B_φ of one of the `SHAPES`."""
    return SHAPES[shape](*(side.potential ** (1 / 3) for side in triangle.sides))


def primordial_modes(triangle: Triangle) -> dict[str, Any]:
    """Return the three B₁₁₁, which are the custom modes of a primordial basis."""
    return {shape: matter_bispectrum(triangle, of_shape(triangle, shape)) for shape in SHAPES}


def _z1(side: Wavevectors, local: bool) -> Expansion:
    gaussian = {"b1": side.k2**0, "f": side.mu2}
    return gaussian | {"bphi": side.transfer**-1} if local else gaussian


def traced(triangle: Triangle, name: str, primordial: Any, local: bool) -> Expansion:
    """Return Z₁Z₁Z₁ B₁₁₁ for these values of B_φ. With the `local` shape, Z₁ has b_φ."""
    biases = multiplied(*(_z1(side, local) for side in triangle.sides))
    return multiplied(biases, {f"fnl_{name}": matter_bispectrum(triangle, primordial)})


def _one_permutation(first: Wavevectors, second: Wavevectors, third: Wavevectors) -> Expansion:
    kernels, s1, s2 = second_order(first, second, third), first.transfer**-1, second.transfer**-1
    z2 = {
        "b1": kernels.density,
        "b2": 0.5,
        "gamma2": kernels.tidal,
        "f": kernels.velocity,
        "b1 f": kernels.u1 + kernels.u2,
        "f f": kernels.u1 * second.mu2 + kernels.u2 * first.mu2,
        "bphi": kernels.dot * (s1 / second.k2 + s2 / first.k2) / 2,
        "bphidelta": (s1 + s2) / 2,
        "bphi f": kernels.u1 * s2 + kernels.u2 * s1,
    }
    pair = {"": 2 * first.power * second.power}
    whole = multiplied(pair, _z1(first, True), _z1(second, True), z2)
    return {name: term for name, term in whole.items() if "bphi" in name}


def local_templates(triangle: Triangle) -> Expansion:
    """Return the terms of 2 Z₁Z₁Z₂ P₁P₂ + 2 cyclic that have b_φ or b_φδ."""
    return triangle.cyclic(_one_permutation)


def _noise_of_side(side: Wavevectors, *_: Wavevectors) -> dict[str, Any]:
    cross = side.power / side.transfer
    return {
        "b1 bphi noise": cross,
        "bphi f noise": side.mu2 * cross,
        "bphi bphi noise": side.potential,
    }


def local_noise_templates(triangle: Triangle) -> dict[str, Any]:
    """Return the terms of the shot noise that have b_φ."""
    return triangle.cyclic(_noise_of_side)


def shape_formula(shape: str, local: bool) -> Formula:
    """Return the formula of the templates that are `traced` from one of the `SHAPES`."""
    return lambda triangle: traced(triangle, shape, of_shape(triangle, shape), local)


def window_templates(triangle: Triangle) -> dict[str, Any]:
    """Return the further templates whose response a survey's primordial basis stores."""
    templates = local_templates(triangle) | local_noise_templates(triangle)
    for shape in SHAPES:
        templates |= shape_formula(shape, shape == "local")(triangle)
    return templates
