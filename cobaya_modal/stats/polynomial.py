"""Many smooth functions of a few variables, as polynomials that are fitted within a region."""

import itertools
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

# A group's size is divided out if its logarithm is this close to linear.
_MOST_SCATTER = 0.3
# Points are drawn in the whole ellipsoid, in at most so many batches of 4096.
_MOST_BATCHES = 20
# The redshifts at which the density of dark energy enters the terms.
_EARLY = np.array([3.0, 20.0, 1000.0])


@dataclass(frozen=True)
class Ellipsoid:
    """The points centre + axes · u with |u| ≤ 1 that lie between `low` and `high`."""

    centre: np.ndarray
    axes: np.ndarray
    low: np.ndarray
    high: np.ndarray
    #: Which two variables are w₀ and wₐ, if any are. The region then ends where w₀ + wₐ = 0.
    dark_energy: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    @property
    def extent(self) -> np.ndarray:
        """How far the ellipsoid reaches from its centre in each variable."""
        return np.linalg.norm(self.axes, axis=1)

    def scaled(self, factor: float) -> "Ellipsoid":
        """Return the region with an ellipsoid that is `factor` times as wide."""
        return replace(self, axes=factor * self.axes)

    def standard(self, points: np.ndarray) -> np.ndarray:
        """Return the u of points, whose variables are along the last axis."""
        return (points - self.centre) @ np.linalg.inv(self.axes).T

    def distance(self, points: np.ndarray) -> np.ndarray:
        """Return |u|, or more for a point beyond the limits: it is over 1 outside the region."""
        excess = (np.maximum(self.low - points, points - self.high) / self.extent).max(axis=-1)
        radius = np.linalg.norm(self.standard(points), axis=-1)
        distance = np.where(excess > 1e-9, np.maximum(radius, 1 + excess), radius)
        return np.where(points[..., self.dark_energy].sum(axis=-1) > 0, np.inf, distance)

    def terms(self, points: np.ndarray, degree: int) -> np.ndarray:
        """Return the monomials in u along the last axis, and some times early dark energy.

        As w₀ + wₐ nears zero, dark energy matters at ever higher redshifts, and the growth changes
        more sharply than any polynomial can follow. It is smooth in the density of dark energy.
        """
        u = self.standard(points)
        if not self.dark_energy.size or degree < 2:
            return _monomials(u, degree)
        w0, wa = (points[..., i, None] for i in self.dark_energy)
        # These are the densities over that of matter, relative to today's.
        early = (1 + _EARLY) ** (3 * (w0 + wa)) * np.exp(-3 * wa * _EARLY / (1 + _EARLY))
        products = early[..., None] * _monomials(u, min(degree - 2, 2))[..., None, :]
        return np.concatenate([_monomials(u, degree), products.reshape(*u.shape[:-1], -1)], axis=-1)

    def n_terms(self, degree: int) -> int:
        """Return the number of `terms`."""
        return self.terms(self.centre, degree).size

    def draw(self, n: int, seed: int) -> np.ndarray:
        """Return `n` points that are evenly spread through the region."""
        from scipy.special import ndtri
        from scipy.stats import qmc

        size, found = self.centre.size, np.empty((0, self.centre.size))
        sequence = qmc.Halton(size + 1, seed=seed)
        for _ in range(_MOST_BATCHES):
            uniform = sequence.random(4096)
            u = ndtri(uniform[:, 1:])
            u *= uniform[:, :1] ** (1 / size) / np.linalg.norm(u, axis=1, keepdims=True)
            points = self.centre + u @ self.axes.T
            found = np.vstack([found, points[self.distance(points) <= 1]])
            if len(found) >= n:
                return found[:n]
        return self._walk(n, np.random.default_rng(seed))

    def _walk(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Return points from hit-and-run walks, which work however little the limits leave."""
        inverse, size = np.linalg.inv(self.axes), self.centre.size
        # The directions follow the shape of what is left, so that the walks soon cross it.
        shape = np.vstack([inverse, np.diag(2 / (self.high - self.low))])
        directions = np.linalg.inv(np.linalg.qr(shape, mode="r")).T
        points = np.tile(self.centre.clip(self.low, self.high), (n, 1))
        for _ in range(100 * size):
            step = rng.normal(size=points.shape) @ directions
            u, v = self.standard(points), step @ inverse.T
            a, b, c = (v * v).sum(axis=1), (u * v).sum(axis=1), (u * u).sum(axis=1) - 1
            root = np.sqrt((b * b - a * c).clip(0))
            walls = np.sort([(self.low - points) / step, (self.high - points) / step], axis=0)
            back = np.maximum((-b - root) / a, walls[0].max(axis=1))
            ahead = np.minimum((-b + root) / a, walls[1].min(axis=1))
            points += step * (back + rng.random(n) * (ahead - back))[:, None]
        return points


@cache
def _powers(size: int, degree: int) -> np.ndarray:
    choices = itertools.combinations_with_replacement(range(size + 1), degree)
    return np.array([np.bincount(np.array(x, int), minlength=size + 1)[1:] for x in choices])


def _monomials(u: np.ndarray, degree: int) -> np.ndarray:
    size = u.shape[-1]
    table = u[..., None] ** np.arange(degree + 1)
    return table[..., np.arange(size), _powers(size, degree)].prod(axis=-1)


@dataclass(frozen=True)
class Polynomial:
    """Functions exp(s · u) p(u), where each group of functions shares its slopes s.

    The exponential takes up power laws, which leaves little for the polynomials p to follow.
    """

    region: Ellipsoid
    degree: int
    #: At [term, function].
    coefficients: np.ndarray
    #: At [variable, group], and the group of each function.
    slopes: np.ndarray
    groups: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        u = self.region.standard(points)
        values = self.region.terms(points, self.degree) @ self.coefficients
        values *= np.exp(u @ self.slopes).take(self.groups, axis=-1)
        return values

    def with_functions(self, coefficients: np.ndarray, groups: np.ndarray) -> "Polynomial":
        """Return other functions, which are made of these."""
        used, groups = np.unique(groups, return_inverse=True)
        arrays = np.ascontiguousarray(coefficients), self.slopes[:, used], groups
        return Polynomial(self.region, self.degree, *arrays)

    def left_out(self, points: np.ndarray, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the fit to `points` at some `rows`, each as if it had been left out."""
        q = np.linalg.qr(self.region.terms(points, self.degree))[0]
        leverage = (q[rows] ** 2).sum(axis=1, keepdims=True)
        return values[rows] - (values[rows] - self(points[rows])) / (1 - leverage)


def fit(
    region: Ellipsoid, degree: int, points: np.ndarray, values: np.ndarray, groups: np.ndarray
) -> Polynomial:
    """Return the least-squares fit."""
    u = region.standard(points)
    sizes = np.array([np.bincount(groups, row**2) for row in values])
    logs, linear = np.log(sizes.clip(1e-300)) / 2, _monomials(u, 1)
    line = np.linalg.lstsq(linear, logs, rcond=None)[0]
    slopes = line[1:] * ((linear @ line - logs).std(axis=0) < _MOST_SCATTER)
    scales = np.exp(u @ slopes)[:, groups]
    q, r = np.linalg.qr(region.terms(points, degree))
    coefficients = np.linalg.solve(r, q.T @ (values / scales))
    return Polynomial(region, degree, coefficients, slopes, groups)
