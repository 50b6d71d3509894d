"""The data and covariance of a fit, from the options of a likelihood."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import ModalError, counted, positive_number, warn, whole_number
from ..lattice.spectrum import K_RANGE, Spectrum, as_spectrum
from ..models.model import Model
from ..models.predictor import Predictor
from ..observables.layout import Layout
from ..observables.power import PowerLimits, Span
from ..stats.covariance import (
    cholesky,
    effective_parameters,
    hartlap_factor,
    sample_covariance,
    whiten,
)
from ..stats.likelihood import Misfit
from ..storage import hdf5
from ..storage.measurements import Measurements
from ..storage.spectra import read_spectrum
from .analytic import FORMULAS, formula_covariance, window_covariance
from .consistency import warn_of_own_matrix, warn_of_scatter
from .covariances import checked_matrix, holds_mocks, matched_mocks

# Two runs of a Boltzmann code for one cosmology agree to this fraction.
_SAME_SPECTRUM = 0.005


@dataclass(frozen=True)
class FitInput:
    """What is fitted: a data vector for each realization, and the covariance of one."""

    #: The fitted realizations, cut to the fitted modes or bins.
    data: Measurements
    layout: Layout
    #: A row for each realization.
    vectors: np.ndarray
    covariance: np.ndarray
    #: The number of mocks that the covariance was estimated from, or None if it is exact.
    n_mocks: int | None
    #: The vectors of those mocks, where they were given.
    mocks: np.ndarray | None
    nbar: float
    #: The name of the formula that gave the covariance, if one did.
    formula: str | None = None
    #: A longer table of the data file's linear spectrum, if one was given.
    longer_table: Spectrum | None = None
    #: The factor that `covariance`, and the scatter of `mocks` squared, have been multiplied by.
    covariance_scale: float = 1.0
    #: The whole data file.
    source: Measurements | None = None

    @property
    def linear_power(self) -> Spectrum:
        """The linear spectrum of the models, unless they vary the cosmology."""
        return self.longer_table or self.data.compression.linear_power

    @cached_property
    def misfit(self) -> Misfit:
        """The χ² of models."""
        return Misfit(self.vectors, self.covariance)

    def predictor(self, model: Model, layout: Layout | None = None) -> Predictor:
        """Return a model's predictor for these data."""
        noise = self.data.shot_noise()
        return Predictor(
            model, layout or self.layout, self.nbar, noise, self.significance, self.linear_power
        )

    def require_no_power(self, name: str, remedy: str) -> None:
        """Refuse P(k) for a model that has none."""
        if self.layout.power:
            raise ModalError(
                f"power_kmax asks for P(k) of {self.data.label}, and {name} predicts only the "
                f"bispectrum. {remedy}, or remove power_kmax."
            )

    def significance(self, change: np.ndarray) -> float:
        """Return the size of a change in the vector, in σ of all the realizations together."""
        return float(np.linalg.norm(self.misfit.whitened(change)) * len(self.vectors) ** 0.5)

    def effective_parameters(
        self,
        jacobian: np.ndarray,
        widths: np.ndarray,
        spreads: np.ndarray,
        n_modes: int | None = None,
    ) -> float:
        """Return how many parameters these data constrain, or their first `n_modes` and any P(k).

        `widths` are those of the Gaussian priors, and `spreads` the standard deviations of the flat
        ones. The number is rounded, so that all machines agree on it.
        """
        size, n = len(self.layout), self.layout.n_bispectrum
        rows = np.r_[: n_modes or n, n:size]
        weight = hartlap_factor(self.n_mocks, rows.size) if self.n_mocks else 1
        factor = cholesky(self.covariance[np.ix_(rows, rows)] / (weight * len(self.vectors)))
        design = whiten(factor, jacobian[rows])
        # A flat prior pulls at no fit within it, so it counts only if it is tighter than the data.
        tight = spreads < 1 / np.linalg.norm(design, axis=0).clip(1e-300)
        widths = np.where(tight, np.minimum(widths, spreads), widths)
        return round(effective_parameters(design, widths), 1)

    @property
    def covariance_source(self) -> str:
        """Where the covariance comes from, in words."""
        source = FORMULAS.get(self.formula or "", "a covariance matrix that is taken as exact")
        if self.n_mocks is not None:
            source = f"a covariance from {self.n_mocks} mocks"
        return _scaled(source, self.covariance_scale)

    @property
    def misfit_causes(self) -> str:
        """Why a model may fail to fit these data, and what to do."""
        if self.formula in ("gaussian", "gaussian_measured"):
            return (
                "The Gaussian covariance is a likely cause, since it leaves out large terms: use "
                "the analytic one, or mocks. If the fit stays poor, lower kmax or extend the model."
            )
        limits = "kmax or power_kmax," if self.layout.power else "kmax"
        return (
            f"Lower {limits} or extend the model. Check too that the linear spectrum and the "
            "covariance belong to these data."
        )

    @property
    def contents(self) -> str:
        """The sizes of the blocks, in words."""
        return str(self.layout)


def fit_input(
    data: Any,
    covariance: Any,
    *,
    n_modes: int | None = None,
    kmax: float | str | None = None,
    realizations: int | Sequence[int] | None = None,
    n_mocks: int | None = None,
    nbar: float | None = None,
    power_kmax: PowerLimits | None = None,
    power_kmin: float | str | None = None,
    power_width: float | str | None = None,
    multipoles: Sequence[int] | None = None,
    bispectrum: bool = True,
    linear_power: Any = None,
    covariance_scale: float = 1.0,
) -> FitInput:
    """Load and check what a fit needs. The arguments are the likelihood's options."""
    if data is None or covariance is None:
        raise ModalError(
            "both data and covariance must be set: data to a file from `cobaya-modal measure`, "
            "covariance to a file of mocks, a matrix, or analytic."
        )
    whole = hdf5.load_measurements(data)
    table = longer_table(linear_power, whole)
    limits = {"power_kmax": power_kmax, "power_kmin": power_kmin, "power_width": power_width}
    chosen, layout = chosen_values(
        whole, realizations, n_modes, kmax, multipoles=multipoles, bispectrum=bispectrum, **limits
    )
    _require_predicted(whole, layout)
    fitted = chosen.cut_to(layout.compression)
    n_mocks = None if n_mocks is None else whole_number("n_mocks", n_mocks)
    scale = positive_number("covariance_scale", covariance_scale)
    if whole.bias_warning:
        warn(f"{whole.label}: {whole.bias_warning}")
    if mismatch := chosen.space_warning():
        warn(f"{whole.label}: {mismatch}")
    if omission := whole.compression.geometry.omission:
        warn(f"{whole.label}: {omission}")
    nbar = number_density(fitted, nbar)
    if layout.n_bispectrum:
        _warn_of_window_noise(fitted)
    vectors = formula = None
    name = str(covariance) if isinstance(covariance, str | os.PathLike) else "the covariance"
    if isinstance(covariance, str) and covariance in FORMULAS:
        if n_mocks is not None:
            raise ModalError(f"covariance: {covariance} uses no mocks. Remove n_mocks.")
        formula, name = covariance, FORMULAS[covariance]
        matrix = formula_covariance(formula, layout, chosen, chosen.truncated(kmax=kmax), nbar)
        matrix *= scale
    elif holds_mocks(covariance):
        mocks = hdf5.load_measurements(covariance)
        layout, vectors = matched_mocks(fitted, layout, mocks, n_modes, kmax, n_mocks)
        fitted = fitted.cut_to(layout.compression)
        vectors = vectors + (scale**0.5 - 1) * (vectors - vectors.mean(axis=0))
        matrix, n_mocks, name = sample_covariance(vectors), len(vectors), mocks.label
    else:
        matrix = checked_matrix(covariance, name, whole, layout, n_mocks, scale)
        warn_of_own_matrix(layout.vectors(whole), whole.label, matrix, name)
    values = layout.vectors(chosen)
    warn_of_scatter(values, whole.label, cholesky(matrix, name), n_mocks, _scaled(name, scale))
    if (n := layout.n_bispectrum) and (noise := window_covariance(chosen, nbar)) is not None:
        # It is the same for all realizations, so it does not shrink with their number.
        matrix[:n, :n] += len(values) * noise[:n, :n]
    return FitInput(
        fitted, layout, values, matrix, n_mocks, vectors, nbar, formula, table, scale, whole
    )


def chosen_values(
    whole: Measurements, realizations: Any, n_modes: int | None, kmax: Any, **blocks: Any
) -> tuple[Measurements, Layout]:
    """Return the fitted realizations, with all their modes or bins, and the fitted values."""
    chosen = _chosen(whole, realizations)
    return chosen, whole.layout(**blocks).cut_to(chosen.truncated(n_modes, kmax).compression)


def _require_predicted(data: Measurements, layout: Layout) -> None:
    """Refuse values of a prediction that its emulator, its model or its noise did not reach."""
    if (spans := data.options.get("predicted_power")) is None:
        return
    power = not layout.power or layout.power.merging([Span(*x) for x in spans]) is not None
    if not power or (layout.n_bispectrum and not data.options["predicted_bispectrum"]):
        raise ModalError(
            f"{data.label} was predicted for fewer values, or wider bins, than the fit's {layout}. "
            "Run `cobaya-modal predict` with this fit's options."
        )


def number_density(data: Measurements, nbar: float | None = None) -> float:
    """Return the option `nbar`, or else the mean density of the data."""
    if nbar is None and np.isnan(data.nbar).any():
        raise ModalError(f"{data.label} has no number density, as it comes from meshes. Set nbar.")
    nbar = positive_number("nbar", data.nbar.mean() if nbar is None else nbar)
    if abs(nbar / data.nbar.mean() - 1) > 0.1:
        warn(
            f"nbar is set to {nbar:.4g}, but {data.label} records {data.nbar.mean():.4g} "
            "(h/Mpc)^3. alpha1 and alpha2 are relative to the value that is set."
        )
    return nbar


def _scaled(name: str, scale: float) -> str:
    return name if scale == 1 else f"{name} (times covariance_scale = {scale:g})"


def longer_table(given: Any, data: Measurements) -> Spectrum | None:
    """Return the option `linear_power`, if it agrees with the stored spectrum."""
    if given is None:
        return None
    is_file, stored = isinstance(given, str | os.PathLike), data.compression.linear_power
    table = as_spectrum(read_spectrum(given) if is_file else given, "linear_power").monopole()
    low, high = K_RANGE
    if not data.compression.imported:
        low, high = min(low, data.compression.lattice.k[0]), max(high, data.power_k[-1])
    k = np.unique(stored.k.clip(low, high))
    change = np.abs(table(k) / stored(k) - 1)
    if change.max() > _SAME_SPECTRUM:
        raise ModalError(
            f"{table.name} differs from the linear spectrum of {data.label} by {change.max():.1%} "
            f"at k = {k[change.argmax()]:.3g} h/Mpc, and may only extend it. Give a table of the "
            "same cosmology and redshift, in h/Mpc. For another cosmology, set cosmology: true in "
            "the theory."
        )
    return table


def _warn_of_window_noise(data: Measurements) -> None:
    """Warn of noise that the covariance cannot allow for, since an older file lacks its scatter."""
    noise = (geometry := data.compression.geometry).window_noise
    if geometry.window_scatter is None and noise * len(data) ** 0.5 > 0.3:
        warn(
            f"the window of {data.label} has a Monte Carlo noise of {noise * len(data) ** 0.5:.2g} "
            f"sigma of {counted(len(data), 'realization')}. Make the basis with --window-noise "
            f"{0.2 / len(data) ** 0.5:.1g}, or fit fewer."
        )


def _chosen(data: Measurements, realizations: Any) -> Measurements:
    if realizations is None:
        return data
    rows: Any
    if isinstance(realizations, list | tuple | range | np.ndarray):
        rows = [whole_number("an index in realizations", i, 0) for i in realizations]
        if not rows or len(set(rows)) < len(rows):
            raise ModalError("realizations must list one or more indices, each of them once.")
    else:
        rows = range(min(whole_number("realizations", realizations), len(data) + 1))
    if max(rows) >= len(data):
        raise ModalError(
            f"realizations is {realizations}, but {data.label} holds {len(data)}, with indices "
            f"from 0 to {len(data) - 1}. Ask for fewer."
        )
    return data.select(rows)
