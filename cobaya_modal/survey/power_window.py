"""The matrix from P_ℓ(k) to a survey's measured multipoles, with the integral constraint.

It multiplies the correlation function by the window's multipoles Q_L(s) (Wilson et al. 2017;
Beutler & McDonald 2021), with the line of sight to one end of each pair. Those come from pairs of
randoms. The result is then averaged over the cube's own wavevectors, as the estimator is.
"""

import math
from itertools import product

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import CubicSpline
from scipy.special import spherical_jn

from ..basis.survey_geometry import SurveyGeometry
from ..basis.window import LOWEST_K
from ..lattice.power_bins import PowerBins
from ..lattice.spectrum import MULTIPOLES
from .cross_terms import REACH, cross_terms
from .pair_counts import ORDERS, PER_OCTAVE, legendre_in_squares, window_multipoles
from .points import Points
from .radial_window import radial_loss

_SAMPLE = 2**22
# In h/Mpc: the step between the nodes of the theory, which resolves the baryon wiggles.
_STEP = 0.004


def _sample(randoms: Points, n_randoms: int, rng: np.random.Generator) -> np.ndarray:
    """Return up to some millions of the randoms, as rows x, y, z, w with Σw = 1."""
    parts = [np.column_stack(chunk) for chunk in randoms if n_randoms <= _SAMPLE] or [
        np.column_stack(chunk)[rng.random(len(chunk[1])) < _SAMPLE / n_randoms] for chunk in randoms
    ]
    points = np.concatenate(parts)
    points[:, 3] /= points[:, 3].sum()
    return points


def _couplings() -> np.ndarray:
    """Return (2ℓ + 1) ⟨L_ℓ L_ℓ' L_L⟩ at [ℓ/2, ℓ'/2, L/2]."""
    mu, weights = legendre.leggauss(12)
    shapes = legendre.legvander(mu, ORDERS[-1]).T[::2]
    first = (2 * np.array(MULTIPOLES)[:, None] + 1) * shapes[:3] * weights / 2
    return np.einsum("am,bm,cm->abc", first, shapes[:3], shapes)


def _lattice_mixing(bins: PowerBins, geometry: SurveyGeometry, points: np.ndarray) -> np.ndarray:
    """Return (2ℓ + 1) ⟨L_ℓ L_ℓ'⟩ of k̂·x̂ at [bin, ℓ/2, ℓ'/2], over the lattice and under W²."""
    points = points[:: max(1, len(points) // 200_000)]
    r = np.linalg.norm(points[:, :3], axis=1)
    weights = points[:, 3] * np.interp(r, geometry.middles, geometry.radial[3])
    n = np.indices((bins.size + 1,) * 3).reshape(3, -1)[:, 1:]
    n2 = (n**2).sum(axis=0)
    n, n2 = n[:, n2 < (bins.size + 0.5) ** 2], n2[n2 < (bins.size + 0.5) ** 2]
    bin_of, copies = np.rint(np.sqrt(n2)).astype(np.intp) - 1, 2.0 ** np.count_nonzero(n, axis=0)
    k2, x2 = n**2 / n2, (points[:, :3].T / r) ** 2
    # The lattice is even in each component, so only even monomials are left of (k̂·x̂)^(2j).
    moments = np.zeros((len(ORDERS), bins.size))
    for a, b, c in product(range(len(ORDERS)), repeat=3):
        if (j := a + b + c) < len(ORDERS):
            ways = math.factorial(2 * j) / math.prod(math.factorial(2 * i) for i in (a, b, c))
            on_sky = np.average(x2[0] ** a * x2[1] ** b * x2[2] ** c, weights=weights)
            in_bins = np.bincount(bin_of, copies * k2[0] ** a * k2[1] ** b * k2[2] ** c)
            moments[j] += ways * on_sky * in_bins / bins.n_modes
    means = (2 * np.array(ORDERS)[:, None] + 1) * (legendre_in_squares() @ moments)
    return np.einsum("abc,cn->nab", _couplings(), means)


def power_window(
    bins: PowerBins, geometry: SurveyGeometry, randoms: Points, seed: int, long_waves: bool = False
) -> dict[str, np.ndarray]:
    """Return the nodes of the theory, and the matrix from P₀, P₂ and P₄ there to those in the bins.

    The last column of the matrix has the multipoles of a unit constant in P₀. With `long_waves`,
    the integral constraint has the cross terms that primordial non-Gaussianity needs.
    """
    rng, kmax, kf = np.random.default_rng(seed), bins.lattice.kmax, bins.lattice.kf
    points = _sample(randoms, geometry.n_randoms, rng)
    spacing = (len(points) * geometry.integral_w2) ** (-1 / 3)
    at, values = window_multipoles(points, max(1 / kmax, 0.5 * spacing), rng)
    step = min(0.15 / kmax, at[-1] / 500)
    s = np.arange(step / 2, at[-1], step)
    # At small separations Q₀ is linear in s, and the others go to zero with it.
    near = slice(2 * PER_OCTAVE)
    origin = np.eye(len(ORDERS))[0] * np.polyfit(at[near], values[0, near], 1, w=at[near] ** 1.5)[1]
    q_l = np.array([np.interp(s, [0, *at], [a, *b]) for a, b in zip(origin, values, strict=True)])
    q_l /= geometry.integral_w2

    nodes = np.geomspace(LOWEST_K, 3 * _STEP, 8)[:-1]
    nodes = np.append(
        nodes, np.linspace(3 * _STEP, max(2 * kmax, 6 * _STEP), max(4, round(2 * kmax / _STEP)))
    )
    fine = min(0.5 / at[-1], _STEP / 4)
    q = np.arange(fine / 2, nodes[-1], fine)
    spread = (
        CubicSpline(nodes, np.eye(nodes.size))(q.clip(nodes[0])) * (q / q.clip(nodes[0]))[:, None]
    )
    spread *= (q * q * fine / (2 * np.pi**2))[:, None]
    xi = np.array([(-1) ** (n // 2) * spherical_jn(n, np.outer(s, q)) @ spread for n in MULTIPOLES])
    seen = np.einsum("abc,cs,bsq->asbq", _couplings(), q_l, xi, optimize=True).reshape(
        3, s.size, -1
    )

    k = np.linspace(0.9 * kf, kmax, 6 * bins.size + 6)
    shares = bins.members / bins.n_modes[:, None] @ CubicSpline(k, np.eye(k.size))(bins.lattice.k)
    volumes = 4 * np.pi * s * s * step
    hankel = np.array(
        [(-1) ** (n // 2) * shares @ spherical_jn(n, np.outer(k, s)) * volumes for n in MULTIPOLES]
    )
    matrix = np.dstack([hankel @ seen, np.broadcast_to([[1], [0], [0]], (3, bins.size))])
    kernels = hankel / volumes * (2 * np.array(MULTIPOLES)[:, None, None] + 1)
    if geometry.radial_constraint:
        matrix -= radial_loss(geometry, points, kmax, s, xi, kernels, rng)
    else:
        window = np.einsum("abs,as->ab", hankel, q_l[:3]) / (volumes @ q_l[0])
        matrix -= window[:, :, None] * np.append(volumes @ seen[0], 1)
    if long_waves:
        rows, low = (x * geometry.extent < REACH for x in (bins.k, nodes))
        correction = cross_terms(geometry, points, s, xi * low, kernels[:, rows], rng)
        matrix[:, rows, :-1] += correction
    matrix = np.einsum("nab,bnq->anq", _lattice_mixing(bins, geometry, points), matrix)
    return {"power_nodes": nodes, "power_window": matrix.reshape(3 * bins.size, -1)}
