"""γ as the sum over the closed triangles of a periodic box: the paper's 3D FFT method."""

from collections.abc import Callable

import numpy as np

from ...errors import whole_number
from ...lattice.separable import gram_sums
from ...lattice.wavevectors import Lattice


def gram(
    functions: Callable[[np.ndarray], np.ndarray],
    triples: np.ndarray,
    lattice: Lattice,
    *,
    box_size: float | None = None,
    mesh: int | None = None,
    allow_aliasing: bool = False,
) -> np.ndarray:
    """Return V⁻² Σ Q_n Q_m / (k₁k₂k₃).

    The sum is on the data's own lattice, or on that of another `box_size`. Every `mesh` above
    three times the largest component in range gives the same, exact result. A coarser one
    counts open triangles as closed, and needs `allow_aliasing`.
    """
    if box_size is not None:
        lattice = Lattice.checked(box_size, lattice.kmin, lattice.kmax)
    if mesh is not None:
        lattice.check_mesh(whole_number("mesh", mesh), allow_aliasing)
    scaled = functions(lattice.k) / np.sqrt(lattice.k)
    return gram_sums(lattice, scaled, triples, mesh) / lattice.volume**2
