"""The functions whose response to a survey's window is stored, and that stored response."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..lattice.formulas import separated
from ..lattice.products import Separable
from ..lattice.spectrum import multipole_nodes
from ..lattice.wavevectors import Lattice
from .kernels import template_modes
from .modes import polynomial_modes
from .primordial_kernels import window_templates

if TYPE_CHECKING:
    from .compression import Compression

#: In h/Mpc. No model is needed below it, where tables end and the integral constraint rules.
LOWEST_K = 1.3e-3
# The window is computed for sides up to this many times kmax, and for polynomials of fifth order.
_REACH, _POLYNOMIALS = 1.5, 38


#: The axes of the stored arrays that run over the modes.
MODE_AXES = {"window": [0], "window_noise": [0], "window_scatter": [1], "gaussian_terms": [1, 2]}


class Window(NamedTuple):
    """The responses of a survey, under their names in a file. docs/files.md describes them."""

    window: np.ndarray
    window_noise: np.ndarray
    power_window: np.ndarray
    power_nodes: np.ndarray
    # Files of format 2 lack the rest.
    window_scatter: np.ndarray | None = None
    gaussian_terms: np.ndarray | None = None
    overlaps: np.ndarray | None = None


def wide_lattice(lattice: Lattice) -> Lattice:
    """Return the shells of wavevectors that a window mixes into those of `lattice`."""
    return Lattice(lattice.box_size, max(lattice.kf, LOWEST_K), _REACH * lattice.kmax)


def auxiliary_functions(basis: "Compression", k: np.ndarray, mu: np.ndarray) -> list[Separable]:
    """Return the functions whose response to the window is stored.

    They are the tree-level templates, polynomials, and for a primordial basis its templates.
    """
    lattice, power = basis.lattice, basis.linear_power(k)
    polynomials = polynomial_modes("legendre", _POLYNOMIALS, k / (_REACH * lattice.kmax), mu)
    # The softening keeps them finite, as a bispectrum is, on the largest scales.
    shape = np.sqrt(power / (k + lattice.kmin))
    primordial = [separated(window_templates, basis.wavevectors(k, mu))] if basis.primordial else []
    return [template_modes(k, mu, power), polynomials.scaled(shape), *primordial]


def filter_multipoles(
    functions: Callable[..., Separable], k: np.ndarray, highest: int
) -> Separable:
    """Return `functions(k, mu)` with its filters as multipoles, at [ℓ/2, filter, k]."""
    mu, to_multipoles = multipole_nodes(highest, 8)
    whole = functions(np.tile(k, mu.size), np.repeat(mu, k.size))
    values = whole.functions.reshape(-1, mu.size, k.size)
    return Separable(np.einsum("lm,fmk->lfk", to_multipoles, values), whole.triples, whole.mixing)
