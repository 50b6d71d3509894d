"""The templates of the tree-level bispectrum, which are also the first modes of a basis.

Each is named for the parameters that multiply it. Closure gives 2 k₁μ₁ k₃μ₃ = k₂²μ₂² − k₁²μ₁² −
k₃²μ₃², so every kernel is a polynomial in k², k⁻² and μ² of the three sides.
"""

from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from ..lattice.formulas import CONSTANT_NOISE, Formula, Triangle, Wavevectors, separated
from ..lattice.products import Separable

#: The paper's six templates of real space, each as its three q^tree.
PAPER_TRIPLES = {"Q0": (0, 1, 1), "Q1": (0, 2, 3), "Q2": (1, 3, 4), "Q3": (3, 3, 5)}
PAPER_TRIPLES |= {"Q4": (0, 0, 1), CONSTANT_NOISE: (0, 0, 0)}


def paper_functions(side: Wavevectors) -> list[Any]:
    """Return the paper's six q^tree, without their factor of the weight."""
    k2, p = side.k2, side.power
    return [5 / 14 * k2**0, p, -p * k2, p / k2, 3 / 14 * k2, k2 * k2 / 14]


def paper_templates(triangle: Triangle) -> dict[str, Any]:
    """Return the six templates of real space."""
    q1, q2, q3 = map(paper_functions, triangle.sides)
    return {
        name: sum(q1[p] * q2[r] * q3[s] for p, r, s in permutations(triple)) / 6
        for name, triple in PAPER_TRIPLES.items()
    }


class Kernels(NamedTuple):
    """The parts of Z₂(k₁, k₂)."""

    #: k₁·k₂.
    dot: Any
    #: F₂, μ²G₂ and the tidal kernel.
    density: Any
    velocity: Any
    tidal: Any
    #: The mapping to redshift space adds f [u1 Z₁(k₂) + u2 Z₁(k₁)].
    u1: Any
    u2: Any


def second_order(first: Wavevectors, second: Wavevectors, third: Wavevectors) -> Kernels:
    """Return the kernels that couple the first two sides."""
    z1, z2, z3 = (side.k2 * side.mu2 for side in (first, second, third))
    dot = (third.k2 - first.k2 - second.k2) / 2
    x2, t = dot * dot / (first.k2 * second.k2), dot * (first.k2**-1 + second.k2**-1) / 2
    u1, u2 = (z3 + z1 - z2) / (4 * first.k2), (z3 + z2 - z1) / (4 * second.k2)
    return Kernels(dot, t + (5 + 2 * x2) / 7, third.mu2 * (t + (3 + 4 * x2) / 7), x2 - 1, u1, u2)


def _one_permutation(first: Wavevectors, second: Wavevectors, third: Wavevectors) -> dict[str, Any]:
    _, f, g, tidal, u1, u2 = second_order(first, second, third)
    a, c = u1 + u2, u1 * second.mu2 + u2 * first.mu2
    s, q = first.mu2 + second.mu2, first.mu2 * second.mu2
    pair = 2 * first.power * second.power
    return {
        "b1^3": pair * f,
        "b1^2 b2": pair / 2,
        "b1^2 gamma2": pair * tidal,
        "b1^2 noise": first.power,
        CONSTANT_NOISE: tidal**0 / 3,
        "b1^3 f": pair * a,
        "b1^2 f": pair * (g + s * f),
        "b1 b2 f": pair * s / 2,
        "b1 gamma2 f": pair * s * tidal,
        "b1 f noise": first.mu2 * first.power,
        "b1^2 f^2": pair * (c + s * a),
        "b1 f^2": pair * (s * g + q * f),
        "b2 f^2": pair * q / 2,
        "gamma2 f^2": pair * q * tidal,
        "f^2 noise": first.mu2**2 * first.power,
        "b1 f^3": pair * (s * c + q * a),
        "f^3": pair * q * g,
        "f^4": pair * q * c,
    }


def tree_templates(triangle: Triangle) -> dict[str, Any]:
    """Return the 18 templates of redshift space."""
    return triangle.cyclic(_one_permutation)


def clustering_times(name: str, factor: Any, tree: dict[str, Any]) -> dict[str, Any]:
    """Return the tree-level templates or coefficients without shot noise, times a factor."""
    return {f"{name} {key}": factor * value for key, value in tree.items() if "noise" not in key}


def fog_templates(triangle: Triangle) -> dict[str, Any]:
    """Return the templates of the fingers of God, which are the clustering times −Σ k²μ²."""
    damping = sum(side.k2 * side.mu2 for side in triangle.sides)
    return clustering_times("c_fog", -damping, tree_templates(triangle))


def _tree_and_fog(triangle: Triangle) -> dict[str, Any]:
    return tree_templates(triangle) | fog_templates(triangle)


def stored_formula(redshift_space: bool) -> Formula:
    """Return the templates whose vectors a basis or bins keep, as their `tree_response`."""
    return _tree_and_fog if redshift_space else paper_templates


def template_modes(k: np.ndarray, mu: np.ndarray | None, linear_power: np.ndarray) -> Separable:
    """Return the templates that are modes too, without the weight: six, or in redshift space 18."""
    at = Wavevectors.at(k, mu, linear_power)
    if mu is None:
        return Separable.plain(np.array(paper_functions(at)), np.array([*PAPER_TRIPLES.values()]))
    return separated(tree_templates, at)
