"""The terms of a survey's analytic covariance, for the power and the shot noise of its data."""

from functools import cached_property

import numpy as np

from ..basis.survey_covariance import SurveyCovariance
from ..basis.survey_geometry import SurveyGeometry
from ..errors import ModalError, warn
from ..lattice.spectrum import MULTIPOLES, legendre_even
from ..observables.power import MeasuredPower
from ..storage.measurements import Measurements

# The widths of the priors on a quartic in k, for each multipole over the linear spectrum.
_WIDTHS = np.outer([1, 0.6, 0.15], [2, 1, 0.5, 0.3, 0.2])
# By this factor may the data's power differ from the shapes that the covariance can follow.
_MOST_CHANGE = 1.4


class SurveyTerms:
    """Takes the data's P(k, μ) as it was before the window, by a smooth fit through it."""

    def __init__(self, data: Measurements, geometry: SurveyGeometry) -> None:
        window, self._data = geometry.window, data
        assert window is not None
        if window.gaussian_terms is None or window.overlaps is None:
            raise ModalError(
                f"{data.label} is from an earlier release, and lacks the tables of the analytic "
                "covariance. Make its basis again with the same settings. Then `cobaya-modal "
                f"reanalyse {data.label} --basis NEW.h5 -o OUT.h5` adds them, without measuring."
            )
        if data.synthetic:
            warn(
                f"{data.label} is synthetic, and may scatter more than its analytic covariance "
                "says, since it records only the first-order power. Use synthetic mocks for it."
            )
        self._parts = SurveyCovariance(data.basis, window.gaussian_terms, window.overlaps)
        self._noise = data.shot_noise().power / data.nbar.mean()
        self._coefficients = self._fitted()

    def _functions(self, k: np.ndarray, mu: np.ndarray) -> np.ndarray:
        x = np.minimum(2 * k / self._data.power_bins.lattice.kmax - 1, 1)
        quartics = np.polynomial.legendre.legvander(x, 4).T * self._data.basis.linear_power(k)
        return (legendre_even(mu)[:, None] * quartics).reshape(_WIDTHS.size, -1)

    def _fitted(self) -> np.ndarray:
        data, bins, basis = self._data, self._data.power_bins, self._data.basis
        first = min(data.first_smoothed_bin, max(bins.size - 3, 0))
        k, mu, matrix, constant = basis.geometry.power_response(bins, first, MULTIPOLES)
        assert mu is not None
        measured = np.hstack([each[:, first:].mean(axis=0) for each in data.power_spectra])
        total = data.mean_power()(bins.k[first:])
        variances = np.outer([2, 10, 18], total**2 / bins.n_modes[first:]).ravel()
        errors = np.sqrt(variances / (bins.filled * len(data)) + (0.01 * np.tile(total, 3)) ** 2)
        size = np.median(total / basis.linear_power(bins.k[first:]))
        design = matrix @ self._functions(k, mu).T * (size * _WIDTHS.ravel()) / errors[:, None]
        target = (measured - self._noise * constant) / errors
        pulls = np.linalg.solve(design.T @ design + np.eye(_WIDTHS.size), design.T @ target)
        residuals = (target - design @ pulls)[: total.size]
        for part in np.array_split(np.arange(total.size), min(4, total.size)):
            change = np.mean(residuals[part] * errors[part] / total[part])
            factor = 1 / max(1 - abs(change), 0.01)
            if factor > _MOST_CHANGE and abs(residuals[part].sum()) > 5 * part.size**0.5:
                raise self._refusal(factor)
        return pulls * size * _WIDTHS.ravel()

    def clustering(self, k: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """Return the power without its shot noise."""
        return np.maximum(self._coefficients @ self._functions(k, mu), -0.7 * self._noise)

    @cached_property
    def gaussian(self) -> np.ndarray:
        """The covariance of the modes for a Gaussian field."""
        k, mu = self._parts.in_range()
        total, reference = self.clustering(k, mu) + self._noise, self._parts.reference(k, mu)
        weights = reference * (k / total) ** 2
        amplitude = max(weights @ (total - self._noise) / (weights @ reference), 0)
        ratios = total / (amplitude * reference + self._noise)
        mean = np.exp(np.average(np.abs(np.log(ratios)), weights=k**2))
        if mean > _MOST_CHANGE:
            raise self._refusal(mean)
        return self._parts.gaussian(amplitude, self._noise, self.clustering)

    def _refusal(self, factor: float) -> ModalError:
        return ModalError(
            f"the analytic covariance of a survey needs data whose power has about the shape of "
            f"the linear spectrum plus shot noise, and that of {self._data.label} is off by a "
            f"factor of {factor:.2g}. Check the linear spectrum, the weights and the randoms, or "
            "use mocks."
        )

    def of_modes(self, coefficients: np.ndarray) -> np.ndarray:
        """Return J of the modes, for these coefficients of the stored templates."""
        return self._parts.of_modes(coefficients)

    def of_power(self, block: MeasuredPower) -> np.ndarray:
        """Return J of the fitted multipoles."""
        rows = block.from_stored(self._data.power_bins.size)
        return self._parts.of_power(self.clustering, self._noise, rows)

    def products(self, shares: list[np.ndarray]) -> np.ndarray:
        """Return the covariance of the values with these blocks of J."""
        return self._parts.products(np.concatenate(shares))
