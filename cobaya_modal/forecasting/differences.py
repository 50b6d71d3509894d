"""Derivatives of a Cobaya model, with steps that outweigh the noise of a Boltzmann code."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from cobaya.model import Model

from ..components.goodness import is_gaussian
from ..components.runs import our_likelihoods
from ..errors import ModalError
from ..runtime.machine import progress_bar
from ..sampler.bao import bao_residuals, is_gaussian_bao
from ..stats.fisher import Prior

# A step that leaves an emulator's region is shortened so many times.
_TRIES = 5


class Differences:
    """Points are arrays of the sampled parameters. No prior is applied to them."""

    def __init__(self, model: Model) -> None:
        self.model, pdfs = model, model.prior.pdf
        self.names = list(model.prior.params)
        self.bounds = np.array([pdf.support() for pdf in pdfs]).T
        self.spreads = np.array([np.ptp(pdf.interval(0.68)) / 2 for pdf in pdfs])
        gaussian = [
            (pdf.kwds.get("loc", 0), pdf.kwds.get("scale", 1)) if is_gaussian(pdf) else (0, np.inf)
            for pdf in pdfs
        ]
        #: The Gaussian priors, with their means as offsets.
        self.prior = Prior(*np.array(gaussian, dtype=float).T)
        ours = our_likelihoods(model).values()
        others = [each for each in model.likelihood.values() if each not in ours]
        self._bao = [each for each in others if is_gaussian_bao(each)]
        self._opaque = [each for each in others if each not in self._bao]
        self.derived = np.empty(0)

    def evaluate(self, point: np.ndarray) -> bool:
        """Move the model to a point, and return whether it has a likelihood there."""
        loglike, derived = self.model.loglike(point)
        self.derived, self._point = np.array(derived, dtype=float), point
        return bool(np.isfinite(loglike))

    def bao_residuals(self) -> np.ndarray:
        """Return the whitened residuals of Cobaya's BAO likelihoods, there."""
        return np.concatenate([np.empty(0), *map(bao_residuals, self._bao)])

    @property
    def has_rest(self) -> bool:
        """Whether there are other likelihoods, or priors that are functions."""
        return bool(self._opaque or self.model.prior.external)

    def rest(self) -> np.ndarray:
        """Return their −ln L there."""
        priors = self.model.prior.logps_external(self.model.parameterization.to_input(self._point))
        return np.array([-sum(each.current_logp for each in self._opaque) - sum(priors)])

    def _ends(
        self, function: Callable[[], np.ndarray], point: np.ndarray, i: int
    ) -> list[tuple[float, np.ndarray]]:
        """Return the steps in one parameter that have a value, to both sides if possible."""
        step, (low, high) = 0.02 * self.spreads[i], self.bounds[:, i]
        if self.prior.width[i] < np.inf:
            step = 0.2 * self.prior.width[i]
        if low > 0 or high < 0 or abs(point[i]) > 3 * self.spreads[i]:
            step = min(step, 0.01 * abs(point[i]))
        ends: list[tuple[float, np.ndarray]] = []
        for size in step * 0.3 ** np.arange(_TRIES):
            ends = []
            for change in (-size, size):
                moved = point + change * np.eye(point.size)[i]
                inside = low <= moved[i] <= high or not low <= point[i] <= high
                if inside and self.evaluate(moved) and np.isfinite(value := function()).all():
                    ends.append((change, value))
            if len(ends) == 2:
                break
        if not ends:
            raise ModalError(
                f"the model has no value on either side of {self.names[i]} = {point[i]:.5g}. "
                "Choose another value, or fix it."
            )
        return ends

    def jacobian(self, function: Callable[[], np.ndarray], point: np.ndarray) -> np.ndarray:
        """Return, as columns, the derivatives of a `function` of the point last evaluated."""
        self.evaluate(point)
        middle, columns = (0.0, function()), []
        with progress_bar(point.size, "derivatives", "parameter") as bar:
            for i in range(point.size):
                (back, before), (ahead, after), *_ = *self._ends(function, point, i), middle
                columns.append((after - before) / (ahead - back))
                bar.update()
        return np.column_stack(columns)

    def rest_as_residuals(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return residuals and their derivatives that have the slope and curvature of `rest`."""
        size = point.size
        if not self.has_rest:
            return np.empty(0), np.empty((0, size))
        self.evaluate(point)
        (middle,), steps, sums, slopes = self.rest(), np.ones(size), np.zeros(size), np.zeros(size)
        for i in range(size):
            if len(ends := self._ends(self.rest, point, i)) == 2:
                (_, (before,)), (steps[i], (after,)) = ends
                sums[i], slopes[i] = before + after - 2 * middle, (after - before) / 2
        curvature, pairs = np.diag(sums), list(combinations(np.flatnonzero(sums).tolist(), 2))
        with progress_bar(len(pairs), "the other likelihoods", "pair") as bar:
            for i, j in pairs:
                change = steps * np.isin(np.arange(size), (i, j))
                both = sum(
                    self.rest()[0] if self.evaluate(point + x) else np.nan
                    for x in (change, -change)
                )
                mixed = (both - 2 * middle - sums[i] - sums[j]) / 2
                curvature[i, j] = curvature[j, i] = mixed if np.isfinite(mixed) else 0
                bar.update()
        values, vectors = np.linalg.eigh(curvature)
        kept = values > 1e-10 * values.max(initial=0)
        roots, vectors = np.sqrt(values[kept]), vectors[:, kept].T
        return vectors @ slopes / roots, roots[:, None] * vectors / steps
