"""Tables as another code would measure them, from formulas that the theories do not use."""

from functools import cache

import numpy as np
from scipy.special import eval_legendre
from support import LINEAR

import cobaya_modal as cm

NBAR, B1, F = 3e-4, 2.1, 0.8
POWER_EDGES = np.column_stack([np.arange(2, 40), np.arange(3, 41)]) * 0.005
TRIANGLE_EDGES = (
    0.02
    * np.array(
        [
            [[a, a + 1], [b, b + 1], [c, c + 1]]
            for a in range(1, 4)
            for b in range(a, 4)
            for c in range(b, 4)
            if c <= a + b
        ]
    )
    - 0.01
)
LINEAR_THEORY = {"loops": False, "ir_resummation": False}
POINT = {"b1_scaled": B1, "b2_scaled": 0.4, "gamma2_scaled": -0.3, "f_scaled": F, "sigma8_ratio": 1}


def kaiser(k, mu):
    return (B1 + F * mu**2) ** 2 * LINEAR(k)


def shell_means(function, edges=POWER_EDGES, orders=(0, 2, 4)):
    """Return the multipoles of a function of k and μ, by a fine grid of midpoints."""
    k = edges[:, :1] + np.diff(edges) * (np.arange(200) + 0.5) / 200
    mu, weights = np.polynomial.legendre.leggauss(24)
    power = function(k[..., None], mu)
    return {
        n: (2 * n + 1) * np.average(power * eval_legendre(n, mu) @ weights / 2, 1, k**2)
        for n in orders
    }


def random_triangles(edges, n, rng):
    """Return k₁, k₂, k₃, μ₁, μ₂ and μ₃ of pairs of random wavevectors that close within a bin."""
    from scipy.stats import qmc

    u = qmc.Sobol(5, seed=rng).random(n).T
    k1, k3 = (np.cbrt(a**3 + x * (b**3 - a**3)) for x, (a, b) in zip(u, edges[::2], strict=False))
    mu1, mu3, sines = 2 * u[2] - 1, 2 * u[3] - 1, 4 * np.sqrt(u[2] * (1 - u[2]) * u[3] * (1 - u[3]))
    k2 = np.sqrt(k1**2 + k3**2 + 2 * k1 * k3 * (mu1 * mu3 + sines * np.cos(np.pi * u[4])))
    sides = np.array([k1, k2, k3, mu1, -(k1 * mu1 + k3 * mu3) / k2, mu3])
    return sides[:, (k2 > edges[1, 0]) & (k2 < edges[1, 1])]


def bin_means(function, edges=TRIANGLE_EDGES, n=2**17):
    """Return the multipoles of a function of triangles about their last side."""
    rng, means = np.random.default_rng(0), []
    for each in edges:
        sides = random_triangles(each, n, rng)
        values = function(*sides)
        means.append(
            [(2 * j + 1) * np.mean(values * eval_legendre(j, sides[5])) for j in (0, 2, 4)]
        )
    return dict(zip((0, 2, 4), np.transpose(means), strict=True))


def tree_level(*sides, nbar=NBAR):
    return cm.tree_level_bispectrum(*sides[:3], LINEAR, nbar, B1, 0.4, -0.3, f=F, mu=sides[3:])


@cache
def values():
    """Return P without its shot noise, and B with its own."""
    return shell_means(kaiser), bin_means(tree_level)


def imported(**changes):
    power, bispectrum = values()
    options = {"power": (POWER_EDGES, power), "bispectrum": (TRIANGLE_EDGES, bispectrum)}
    options |= {"linear_power": LINEAR, "nbar": NBAR, "redshift": 1, "subtracted": ["power"]}
    return cm.from_tables(**options | changes)


def vector():
    power, bispectrum = values()
    return np.concatenate([*bispectrum.values(), *power.values()])


def covariance():
    """Return errors of 5% of the monopoles, with some correlation."""
    power, bispectrum = values()
    errors = 0.05 * np.concatenate([np.tile(bispectrum[0], 3), np.tile(power[0], 3)])
    steps = np.arange(errors.size)
    return np.outer(errors, errors) * 0.3 ** np.abs(steps[:, None] - steps)
