"""Log-likelihoods summed over realizations, with no normalisation constant."""

import numpy as np

from .covariance import cholesky, whiten


class Misfit:
    """The χ² of models against data (a row for each realization) that share one covariance.

    Models are vectors, or arrays with a row for each of several models.
    """

    def __init__(self, data: np.ndarray, covariance: np.ndarray, name: str = "the covariance"):
        data = np.atleast_2d(data)
        self.n_realizations = len(data)
        self._mean = data.mean(axis=0)
        whitening = whiten(cholesky(covariance, name), np.eye(len(covariance))).T
        diagonal = np.count_nonzero(whitening) == len(whitening)
        self._whitening = np.diag(whitening).copy() if diagonal else whitening
        self._scatter = self.whitened(data - self._mean)
        self._own = (self._scatter**2).sum(axis=1)
        self._own_total = self._own.sum()

    def whitened(self, values: np.ndarray) -> np.ndarray:
        """Return `values` in units in which the covariance of one box is the identity."""
        return values * self._whitening if self._whitening.ndim == 1 else values @ self._whitening

    def total(self, model: np.ndarray) -> np.ndarray:
        """Return Σ χ²_i, at a cost that does not depend on the number of realizations."""
        offset = self.whitened(model - self._mean)
        return self.n_realizations * (offset * offset).sum(axis=-1) + self._own_total

    def each(self, model: np.ndarray) -> np.ndarray:
        """Return the χ² of each realization, along the last axis."""
        offset = self.whitened(model - self._mean)
        common = (offset * offset).sum(axis=-1, keepdims=True)
        return common - 2 * offset @ self._scatter.T + self._own

    def gaussian(self, model: np.ndarray, factor: float = 1.0) -> np.ndarray:
        """Return −½ Σ χ²_i, with the inverse covariance times a Hartlap or Percival `factor`."""
        return -0.5 * factor * self.total(model)

    def sellentin_heavens(
        self, model: np.ndarray, n_mocks: int, exponent: float | None = None
    ) -> np.ndarray:
        """Return −(m/2) Σ ln(1 + χ²_i / (n_mocks − 1)), where m is `exponent` or `n_mocks`."""
        terms = np.log1p(self.each(model) / (n_mocks - 1))
        return -0.5 * (exponent or n_mocks) * terms.sum(axis=-1)

    def linearised(
        self, model: np.ndarray, slopes: np.ndarray, factor: float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the `design` and the `target` of `Amplitudes`, for these rows of `slopes`."""
        root = (factor * self.n_realizations) ** 0.5
        design = self.whitened(slopes.reshape(-1, slopes.shape[-1])).reshape(slopes.shape)
        return root * design, root * self.whitened(self._mean - model)


class Amplitudes:
    """The fit of the whitened residuals `target` by the rows of `design`, for one model or many.

    An amplitude that `has_prior` has a standard normal one, and any other has a flat one.
    """

    def __init__(self, design: np.ndarray, target: np.ndarray, has_prior: np.ndarray) -> None:
        self._design, self._target = design, target
        self._matrix = design @ design.swapaxes(-1, -2) + np.diag(has_prior)
        self._gradient = design @ target[..., None]

    @property
    def best(self) -> np.ndarray:
        """The most probable amplitudes."""
        return np.linalg.solve(self._matrix, self._gradient)[..., 0]

    def marginal_gain(self) -> np.ndarray:
        """Return what the average over the amplitudes adds to ln L at zero amplitudes."""
        return self.profile_gain(True) - np.linalg.slogdet(self._matrix)[1] / 2

    def profile_gain(self, with_priors: bool) -> np.ndarray:
        """Return what the best amplitudes add. Without the priors, it is for one model."""
        if with_priors:
            return (self._gradient[..., 0] * self.best).sum(axis=-1) / 2
        best = np.linalg.lstsq(self._design.T, self._target, rcond=1e-10)[0]
        return self._gradient[:, 0] @ best / 2

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return amplitudes from their posterior, for one model."""
        normal = rng.standard_normal(len(self._matrix))
        return self.best + np.linalg.solve(np.linalg.cholesky(self._matrix).T, normal)

    def unconstrained(self) -> int | None:
        """Return an amplitude that neither the data nor a prior constrain, in the first model."""
        matrix = self._matrix.reshape(-1, *self._matrix.shape[-2:])[0]
        sizes = np.sqrt(np.diag(matrix)).clip(1e-100)
        values, vectors = np.linalg.eigh(matrix / sizes / sizes[:, None])
        return int(np.abs(vectors[:, 0]).argmax()) if values[0] < 1e-13 else None
