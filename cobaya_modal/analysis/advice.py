"""Answers to three questions: how many modes, are the mocks enough, and does the model fit."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..basis.modal import Basis
from ..errors import counted
from ..models.templates import Params, TemplateModel
from ..stats.covariance import gaussianity, mocks_needed, noise_inflation
from .fit import BestFit, Bounds, best_fit

_POOR_FIT = 0.01
# What a scatter of 0.1 σ adds to the errors.
_SMALL_SCATTER = math.hypot(1, 0.1) - 1


@dataclass(frozen=True, repr=False)
class Advice:
    """The answers. Printing it gives them in words.

    Attributes
    ----------
    fit
        The `BestFit` with all modes, which has `chi2`, `dof` and `p_value`.
    modes_needed
        From this many modes on, errors are within 10% and shifts within 0.1 σ of that fit.
        None for bins.
    error_excess, mocks_needed
        The fraction that covariance noise adds to the errors with so many modes, and the mocks
        that keep it within 10%. None for an exact covariance.
    """

    fit: BestFit
    modes_needed: int | None
    error_excess: float | None
    mocks_needed: int | None

    @property
    def mocks_suffice(self) -> bool:
        """Whether covariance noise adds at most 10% to the errors."""
        return self.error_excess is None or self.error_excess <= 0.1

    @property
    def model_fits(self) -> bool:
        """Whether the p-value of the fit is at least 0.01."""
        return not self.fit.p_value < _POOR_FIT

    def __repr__(self) -> str:
        fit, boxes = self.fit, counted(len(self.fit.inputs.data), "realization")
        title = (
            f"{fit.model_name.capitalize()} fit of {boxes} with {fit.inputs.contents} "
            "(Fisher errors, no priors)"
        )
        answers = [self._on_modes(), self._on_mocks(), self._on_model()]
        return "\n".join([title, "", repr(self.fit), "", *filter(None, answers)])

    def _on_modes(self) -> str:
        if self.modes_needed is None:
            return ""
        total, n_mocks = len(self.fit.model), self.fit.inputs.n_mocks
        if self.modes_needed < total:
            return (
                f"Modes: {self.modes_needed} modes suffice. From there on, errors are within 10% "
                f"and shifts within 0.1 σ of the fit with all {total}."
            ) + _on_noise(n_mocks, total, len(self.fit.params))
        return (
            f"Modes: all {total} modes are needed, so convergence is not shown. Measure more."
        ) + _on_noise(n_mocks, total, len(self.fit.params))

    def _on_mocks(self) -> str:
        given = self.fit.inputs
        if self.error_excess is None:
            return "Mocks: the covariance is taken as exact, so their number is not tested."
        size = self.modes_needed or len(self.fit.model)
        excess = f"{self.error_excess:.1%}" if math.isfinite(self.error_excess) else "without limit"
        text = (
            f"Mocks: {given.n_mocks} mocks {'suffice' if self.mocks_suffice else 'do not suffice'} "
            f"for {size} {given.data.compression.element}s. Their noise adds {excess} to the "
            f"errors; {self.mocks_needed} keep that within 10%."
        )
        if size > (n_params := len(self.fit.params)):
            text += (
                "\n       So few still scatter the best fit by 0.46 σ; "
                f"{mocks_needed(size, n_params, _SMALL_SCATTER)} keep it within 0.1 σ."
            )
        if given.mocks is not None and len(given.mocks) >= 20:
            shape = gaussianity(given.mocks[:, :size])
            text += (
                f"\n       The largest skewness is {np.abs(shape.skewness).max():.2f}; in a "
                f"Gaussian sample each scatters by {(6 / len(given.mocks)) ** 0.5:.2f}."
            )
        return text

    def _on_model(self) -> str:
        fit = self.fit
        if not fit.dof:
            return "Model: with no more values than parameters, the fit cannot be tested."
        verdict = "fits" if self.model_fits else "does not fit; lower kmax or extend the model"
        return (
            f"Model: chi2 = {fit.chi2:.1f} for {fit.dof} degrees of freedom, p = "
            f"{fit.p_value:.2g}. The {fit.model_name} model {verdict}."
        )


def _on_noise(n_mocks: int | None, n_modes: int, n_params: int) -> str:
    scatter = 0 if n_mocks is None else (noise_inflation(n_mocks, n_modes, n_params) - 1) ** 0.5
    if scatter < 0.05:
        return ""
    return (
        f"\n       Covariance noise alone moves that fit by about {scatter:.2g} σ, so fewer modes "
        "may do. More mocks would tell."
    )


def advise(
    data: Any,
    covariance: Any,
    model: TemplateModel | None = None,
    fixed: Params | None = None,
    bounds: Bounds | None = None,
    **options: Any,
) -> Advice:
    """Say how many modes and mocks a fit needs, and whether the model fits.

    The arguments are those of `best_fit`.
    """
    fit = best_fit(data, covariance, model, fixed, bounds, **options)
    modal = isinstance(fit.inputs.data.compression, Basis)
    modes = fit.mode_convergence().modes_needed() if modal else None
    if fit.inputs.n_mocks is None:
        return Advice(fit, modes, None, None)
    sizes = (modes or len(fit.model), len(fit.params))
    excess = noise_inflation(fit.inputs.n_mocks, *sizes) ** 0.5 - 1
    return Advice(fit, modes, excess, mocks_needed(*sizes))
