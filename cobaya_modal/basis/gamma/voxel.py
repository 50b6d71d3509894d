"""The continuum γ by trilinear interpolation of Q_n Q_m in voxels.

The interpolant is a sum over the nodes (i, j, k) of the grid, each with a product of three hat
functions. So γ = (1/8π⁴) Σ W_ijk Q_n Q_m, where W_ijk ≥ 0 is the exact integral of those hats
over the tetrapyd.
"""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from ...errors import whole_number
from ...lattice.wavevectors import Lattice
from ...runtime.jit import kernel
from ...runtime.machine import progress_bar, require_memory
from ..modes import PERMUTATIONS, pair_products

# The hat of the first, an inner and the last node of an axis, at u voxels from the node, as terms
# (c, n, u₀) of Σ c T_n(u − u₀). T_n(u) is uⁿ/n! above zero and vanishes below.
_HATS = (
    ((1, 0, 0), (-1, 1, 0), (1, 1, 1)),
    ((1, 1, -1), (-2, 1, 0), (1, 1, 1)),
    ((1, 1, -1), (-1, 1, 0), (-1, 0, 0)),
)
_HAT_AREAS = np.array([0.5, 1.0, 0.5])


def gram(
    functions: Callable[[np.ndarray], np.ndarray],
    triples: np.ndarray,
    lattice: Lattice,
    *,
    voxels: int = 384,
) -> np.ndarray:
    """Return (1/8π⁴) ∫ Q_n Q_m over the tetrapyd, with `voxels` cells along each side."""
    voxels = whole_number("voxels", voxels)
    n_nodes, n_pairs = voxels + 1, math.comb(int(triples.max()) + 2, 2)
    require_memory(
        8 * ((n_nodes + 2 * n_pairs) ** 2 + 40 * len(triples) ** 2),
        f"γ with voxels = {voxels}",
        "Lower voxels.",
    )
    nodes, step = np.linspace(lattice.kmin, lattice.kmax, n_nodes, retstep=True)
    pairs, row = pair_products(functions(nodes)[: triples.max() + 1])
    # The rows q_p q_a, q_r q_b and q_s q_c, for each n, m and order (a, b, c) of the triple m.
    pa, rb, sc = (
        row[triples[:, side, None, None], triples[:, PERMUTATIONS[:, side]]] for side in range(3)
    )
    hats = np.array([0, *[1] * (voxels - 1), 2])
    outside = _outside_table(voxels, float(lattice.kmin / step))

    total = np.zeros(pa.shape)
    with progress_bar(n_nodes, "γ by voxels", "plane") as bar:
        for i in range(n_nodes):
            plane = pairs @ _plane_weights(i, hats, outside) @ pairs.T
            total += pairs[pa, i] * plane[rb, sc]
            bar.update()
    gamma = total.mean(axis=-1) * step**3 / (8 * np.pi**4)
    return (gamma + gamma.T) / 2


def _outside_table(voxels: int, kmin_in_steps: float) -> np.ndarray:
    """Return the integral of three hats over k₁ > k₂ + k₃, in units of a voxel's volume.

    The axes are the three kinds of hat and i − j − k + 2 `voxels`. The region is
    −u₁ + u₂ + u₃ < s, so the integral is a convolution of the hats with the step T₀, and
    T_a ∗ T_b = T_(a+b+1) gives it in closed form.
    """
    s = np.arange(-2 * voxels, voxels + 1) - kmin_in_steps
    cut = np.abs(s) < 3
    table = np.zeros((3, 3, 3, len(s)))
    for kinds in product(range(3), repeat=3):
        integral = table[kinds]
        integral[s >= 3] = _HAT_AREAS[list(kinds)].prod()
        # The sign of u₁ mirrors the first hat, which swaps the two ends of its axis.
        for terms in product(_HATS[2 - kinds[0]], _HATS[kinds[1]], _HATS[kinds[2]]):
            factors, powers, shifts = zip(*terms, strict=True)
            n = sum(powers) + 3
            u = np.maximum(s[cut] - sum(shifts), 0)
            integral[cut] += math.prod(factors) * u**n / math.factorial(n)
    return table


@kernel
def _plane_weights(i: int, hats: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """Return W_ijk for one i: the whole hats, less the three disjoint regions of open triangles."""
    n_nodes = len(hats)
    origin = 2 * (n_nodes - 1)
    weights = np.empty((n_nodes, n_nodes))
    for j in range(n_nodes):
        for k in range(n_nodes):
            a, b, c = hats[i], hats[j], hats[k]
            weight = (
                _HAT_AREAS[a] * _HAT_AREAS[b] * _HAT_AREAS[c]
                - outside[a, b, c, origin + i - j - k]
                - outside[b, c, a, origin + j - k - i]
                - outside[c, a, b, origin + k - i - j]
            )
            weights[j, k] = max(weight, 0.0)
    return weights
