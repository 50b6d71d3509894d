"""Sums of any function of (k₁, k₂, k₃, μ₁, μ₂, μ₃) over the closed triangles of the lattice.

The longest side runs over the 16th of the wavevectors that the symmetry leaves, and the middle
one over all. The work grows as kmax⁶: there are 20 million such configurations at 24.5 k_f.
"""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from ..errors import ModalError
from ..runtime.machine import one_blas_thread, progress_bar
from .functions import check_symmetry, evaluate
from .spectrum import Bispectrum
from .wavevectors import Lattice, cube_n2, read_only
from .wedge import orderings

# Here there are over 10⁹ configurations.
MAX_K_OVER_KF = 50
_BLOCK = 2**14


def _configurations(lattice: Lattice) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield blocks that share their longest side: n² and n_z at [side, triangle], and counts."""
    cube = cube_n2(lattice.reach)
    where = np.argwhere((cube >= lattice.shells[0]) & (cube <= lattice.shells[-1]))
    vectors = (where - lattice.reach)[np.argsort(cube[tuple(where.T)], kind="stable")]
    n2, (x, y, z), floats = (vectors**2).sum(axis=1), vectors.T, vectors.astype(float)
    longest = np.flatnonzero((x >= y) & (y >= 0) & (z >= 0))
    images = 2 ** np.count_nonzero(vectors, axis=1) * np.where(x == y, 1, 2)
    with progress_bar(int(longest.sum()), "triangles", "step") as bar:
        for i in longest:
            start, stop = np.searchsorted(n2, [n2[i] / 4, n2[i] + 1])
            third = n2[i] + n2[start:stop] + 2 * (floats[start:stop] @ floats[i]).astype(int)
            found = np.flatnonzero((third >= n2[0]) & (third <= n2[start:stop]))
            for part in np.array_split(found, 1 + found.size // _BLOCK) if found.size else ():
                j = start + part
                squares = np.array(np.broadcast_arrays(n2[i], n2[j], third[part]))
                along = np.array(np.broadcast_arrays(z[i], z[j], -z[i] - z[j]))
                yield squares, along, images[i] * orderings(*squares)
            bar.update(int(i))


@one_blas_thread()
def configuration_sums(
    lattice: Lattice, bispectrum: Bispectrum, filters: np.ndarray, triples: np.ndarray
) -> np.ndarray:
    """Return Σ f_p(k₁) f_r(k₂) f_s(k₃) B over all closed triangles, for each triple."""
    if lattice.kmax / lattice.kf > MAX_K_OVER_KF * (1 + 1e-12):
        raise ModalError(
            f"kmax is {lattice.kmax / lattice.kf:.4g} k_f, and in redshift space the exact sum "
            f"stops at {MAX_K_OVER_KF} k_f. Use a projector, as Projected does by default."
        )
    rows, tensor = np.ascontiguousarray(filters.T), np.zeros((len(filters),) * 3)
    for count, (n2, nz, weights) in enumerate(_configurations(lattice)):
        length = np.sqrt(n2)
        sides = read_only(np.concatenate([lattice.kf * length, nz / length]))
        if count.bit_count() <= 1:
            check_symmetry(bispectrum, sides)
        first, second, third = lattice.index(n2, nz)
        pairs = (rows[second].T * (weights * evaluate(bispectrum, sides))) @ rows[third]
        for p in np.flatnonzero(rows[first[0]]):
            tensor[p] += rows[first[0], p] * pairs
    return np.mean([tensor[order] for order in permutations(triples.T)], axis=0)
