"""The best fit of the tree-level model in closed form, with its Fisher errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ModalError
from ..models.tree_level import PARAMETERS, tree_jacobian, tree_level
from ..stats import fisher
from .inputs import FitInput, fit_input


@dataclass(frozen=True, repr=False)
class BestFit:
    """The peak of the Gaussian likelihood, with no priors. Printing it gives a table.

    Attributes
    ----------
    params, errors
        The five parameters and their Fisher errors, by name; `covariance` is their matrix.
    model, jacobian
        The best-fitting vector, and its derivatives as columns.
    chi2, dof, p_value
        The fit to the mean of the realizations. `p_value` is NaN with no degree of freedom.
    """

    params: dict[str, float]
    errors: dict[str, float]
    covariance: np.ndarray
    model: np.ndarray
    jacobian: np.ndarray
    chi2: float
    dof: int
    p_value: float
    inputs: FitInput

    def __repr__(self) -> str:
        rows = (f"{p:<7} = {self.params[p]:9.4g} ± {self.errors[p]:.3g}" for p in self.params)
        return "\n".join(rows)

    def mode_convergence(self) -> fisher.ModeConvergence:
        """Return the errors and shifts of the fits with fewer modes."""
        given = self.inputs
        return fisher.mode_convergence(
            given.data.beta_r, self.model, given.covariance, self.jacobian, given.n_mocks
        )

    def mock_convergence(
        self, n_mocks: int, likelihood: str = "gaussian"
    ) -> fisher.MockConvergence:
        """Return the scatter of the fits whose covariances come from groups of `n_mocks`."""
        if self.inputs.mocks is None:
            raise ModalError("the scatter with the number of mocks needs a file of mocks.")
        residuals = self.inputs.data.vectors - self.model
        return fisher.mock_convergence(
            residuals, self.inputs.mocks, self.jacobian, n_mocks, likelihood
        )


def best_fit(data: Any, covariance: Any, **options: Any) -> BestFit:
    """Fit the tree-level model, without sampling.

    `data`, `covariance` and the `options` (n_modes, kmax, realizations, n_mocks, nbar) are those
    of the likelihood, and files may be given as `Measurements`.
    """
    return fit_tree_level(fit_input(data, covariance, **options))


def fit_tree_level(given: FitInput) -> BestFit:
    """Return the best fit to data that are loaded and checked."""
    compression, vectors, nbar = given.data.compression, given.data.vectors, given.nbar
    # The model is linear in b₁³, b₁²b₂, b₁²γ₂, b₁²(1 + α₁) and 1 + α₂. Its columns for them are
    # its derivatives at b₁ = 1 with no other term present, the first divided by three.
    design = compression.tree_response @ tree_jacobian(nbar, 1, 0, 0, -1, -1) / [3, 1, 1, 1, 1]
    amplitudes = fisher.linear_fit(vectors, given.covariance, design).shift
    b1 = np.cbrt(amplitudes[0])
    values = [b1, *(amplitudes[1:4] / b1**2 - [0, 0, 1]), amplitudes[4] - 1]
    model = tree_level(compression, nbar, *values)
    jacobian = compression.tree_response @ tree_jacobian(nbar, *values)
    fit = fisher.linear_fit(vectors - model, given.covariance, jacobian, given.n_mocks)
    dof = len(compression) - len(PARAMETERS)
    return BestFit(
        params=dict(zip(PARAMETERS, map(float, values), strict=True)),
        errors=dict(zip(PARAMETERS, fit.errors.tolist(), strict=True)),
        covariance=fit.covariance,
        model=model,
        jacobian=jacobian,
        chi2=fit.chi2,
        dof=dof,
        p_value=fisher.p_value(fit.chi2, dof, given.n_mocks) if dof else np.nan,
        inputs=given,
    )
