"""What a basis knows of a survey: a few facts, and the responses of its window."""

import math
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ..lattice.power_bins import PowerRange, PowerResponse
from ..lattice.products import Separable
from ..lattice.spectrum import Spectrum, legendre_even, multipole_nodes
from ..lattice.wavevectors import Lattice
from .modes import polynomial_modes, template_modes

#: The arrays that a survey adds to a basis. docs/files.md describes them.
ARRAYS = ("footprint", "radial", "window", "window_noise", "power_window", "power_nodes")
#: In h/Mpc. No model is needed below it, where tables end and the integral constraint rules.
LOWEST_K = 1.3e-3
# The window is computed for sides up to this many times kmax, and for polynomials of fifth order.
_REACH, _POLYNOMIALS = 1.5, 38


@runtime_checkable
class Geometry(Protocol):
    """A survey, as a basis sees it."""

    box_size: float

    @property
    def facts(self) -> dict[str, Any]:
        """All that defines its measurements, as plain JSON."""

    def window(self, basis: Any) -> dict[str, np.ndarray]:
        """Return the `ARRAYS` for a basis."""


def wide_lattice(lattice: Lattice) -> Lattice:
    """Return the shells of wavevectors that a window mixes into those of `lattice`."""
    return Lattice(lattice.box_size, max(lattice.kf, LOWEST_K), _REACH * lattice.kmax)


def auxiliary_functions(
    lattice: Lattice, linear_power: Spectrum, k: np.ndarray, mu: np.ndarray
) -> tuple[Separable, Separable]:
    """Return the templates and the polynomials whose response to the window is stored."""
    power, x = linear_power(k), k / (_REACH * lattice.kmax)
    polynomials = polynomial_modes("legendre", _POLYNOMIALS, x, mu)
    # The softening keeps them finite, as a bispectrum is, on the largest scales.
    shape = np.sqrt(power / (k + lattice.kmin))
    return template_modes(k, mu, power), polynomials.scaled(shape)


def filter_multipoles(functions: Any, k: np.ndarray, highest: int) -> Separable:
    """Return `functions(k, mu)` with its filters as multipoles, at [ℓ/2, filter, k]."""
    mu, to_multipoles = multipole_nodes(highest, 8)
    whole: Separable = functions(np.tile(k, mu.size), np.repeat(mu, k.size))
    values = whole.functions.reshape(-1, mu.size, k.size)
    return Separable(np.einsum("lm,fmk->lfk", to_multipoles, values), whole.triples, whole.mixing)


def cut_at_hexadecapole(functions: Any, k: np.ndarray, mu: np.ndarray) -> Separable:
    """Return `functions(k, mu)` without the multipoles of its filters above ℓ = 4."""
    distinct, place = np.unique(k, return_inverse=True)
    parts = filter_multipoles(functions, distinct, 4)
    values = sum(
        f[:, place] * shape for f, shape in zip(parts.functions, legendre_even(mu), strict=True)
    )
    return Separable(np.asarray(values), parts.triples, parts.mixing)


@dataclass(frozen=True)
class ShotNoise:
    """The constant terms of P₀ and of the bispectrum, over those of a box of the same n̄.

    That of the bispectrum is further divided by the value in a basis's `tree_response`.
    """

    power: float = 1.0
    bispectrum: float = 1.0


def power_response(arrays: dict[str, np.ndarray], power: PowerRange, noise: float) -> PowerResponse:
    """Return the survey's response for a range of bins, with a constant term of this size."""
    nodes, matrix = arrays["power_nodes"], arrays["power_window"]
    rows = matrix[power.rows(len(matrix) // 3)]
    used = nodes <= 2.001 * (power.bins.size + 0.5) * 2 * math.pi / power.bins.box_size
    mu, to_multipoles = multipole_nodes(4, 5)
    by_order = rows[:, :-1].reshape(len(rows), 3, -1)[:, :, used]
    response = np.einsum("rlk,lm->rmk", by_order, to_multipoles).reshape(len(rows), -1)
    k = nodes[used]
    return PowerResponse(np.tile(k, mu.size), np.repeat(mu, k.size), response, noise * rows[:, -1])
