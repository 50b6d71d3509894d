"""A mixture of Student's t distributions, fitted to a chain, from which to propose long jumps."""

from dataclasses import dataclass

import numpy as np

_MOST_COMPONENTS = 16
# With more free numbers than about this, a fit to a few thousand points follows their noise.
_MOST_COEFFICIENTS = 600
_ITERATIONS = 8


@dataclass(frozen=True)
class Mixture:
    """Component k has weight `weights[k]`, centre `means[k]` and scale matrix L Lᵀ.

    L is `factors[k]`, lower triangular, and `inverses[k]` is its inverse.
    """

    weights: np.ndarray
    means: np.ndarray
    factors: np.ndarray
    inverses: np.ndarray

    @property
    def degrees_of_freedom(self) -> int:
        """Few enough for tails beyond the fitted points, but more in many dimensions."""
        return self.means.shape[1] + 2

    def draw(self, n_points: int, random: np.random.RandomState) -> np.ndarray:
        """Return an array of (n_points, n_parameters)."""
        chosen = random.choice(len(self.weights), n_points, p=self.weights)
        normal = random.standard_normal((n_points, self.means.shape[1], 1))
        nu = self.degrees_of_freedom
        scale = np.sqrt(nu / random.chisquare(nu, (n_points, 1)))
        return self.means[chosen] + scale * (self.factors[chosen] @ normal)[..., 0]

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the log-density of each point, up to a constant."""
        nu = self.degrees_of_freedom
        exponent = (nu + self.means.shape[1]) / 2
        terms = self._log_heights() - exponent * np.log1p(self._squared_distances(points) / nu)
        largest = terms.max(axis=0)
        return largest + np.log(np.exp(terms - largest).sum(axis=0))

    def shares(self, points: np.ndarray) -> np.ndarray:
        """Return the share of each component, taken as a Gaussian, in each point."""
        terms = self._log_heights() - self._squared_distances(points) / 2
        # Without a floor, subnormal numbers slow the whole fit.
        shares = np.exp(np.maximum(terms - terms.max(axis=0), -100))
        return shares / shares.sum(axis=0)

    def _log_heights(self) -> np.ndarray:
        log_volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        return (np.log(self.weights) - log_volumes)[:, np.newaxis]

    def _squared_distances(self, points: np.ndarray) -> np.ndarray:
        # One product for all components; the shift keeps a far-off origin from costing digits.
        origin = self.means[0]
        whitened = self.inverses.reshape(-1, len(origin)) @ (points - origin).T
        whitened = whitened.reshape(*self.means.shape, len(points))
        whitened -= self.inverses @ (self.means - origin)[..., np.newaxis]
        return np.einsum("kin,kin->kn", whitened, whitened)


def fit_mixture(points: np.ndarray) -> Mixture | None:
    """Fit Gaussians by expectation-maximisation, or return None if the points span no volume."""
    n_points, n_parameters = points.shape
    n_components = int(np.clip(_MOST_COEFFICIENTS // (n_parameters + 1) ** 2, 1, _MOST_COMPONENTS))
    if n_points <= n_parameters:
        return None
    try:
        mixture = _from_shares(points, np.ones((1, n_points)))
        if n_components == 1:
            return mixture
        # Slices across the longest axis of the correlation matrix cut a curved ridge into pieces.
        scaled = (points - points.mean(axis=0)) / points.std(axis=0)
        position = scaled @ np.linalg.eigh(scaled.T @ scaled).eigenvectors[:, -1]
        slices = ((position - position.min()) / np.ptp(position) * (n_components - 1)).round()
        shares = (slices == np.arange(n_components)[:, np.newaxis]).astype(float)
        for _ in range(_ITERATIONS):
            mixture = _from_shares(points, shares[shares.sum(axis=1) > 1])
            shares = mixture.shares(points)
    except np.linalg.LinAlgError:
        return None
    return mixture


def _from_shares(points: np.ndarray, shares: np.ndarray) -> Mixture:
    """Return the mixture in which component k owns the fraction `shares[k, i]` of point i."""
    counts = shares.sum(axis=1)
    means = shares @ points / counts[:, np.newaxis]
    offsets = np.ascontiguousarray(points.T) - means[..., np.newaxis]
    offsets *= np.sqrt(shares)[:, np.newaxis]
    scatter = offsets @ offsets.transpose(0, 2, 1)
    # One imagined point with the typical scatter keeps a component from collapsing on a few rows.
    typical = scatter.sum(axis=0) / counts.sum()
    factors = np.linalg.cholesky((scatter + typical) / (counts[:, np.newaxis, np.newaxis] + 1))
    # The root favours the small components, which are the tails.
    weights = np.sqrt(counts)
    return Mixture(weights / weights.sum(), means, factors, np.linalg.inv(factors))
