"""Covariances that need no mocks: those of a Gaussian field, and the analytic one.

The main term beyond the Gaussian one is that a coefficient follows the power of the wavevectors
that its triangles use. Let J(g) be the part of the prediction that has a side in the shell or
ring g, counted once for each such side. The power of the N_g wavevectors there has the relative
variance 2/N_g, so the term is 2 Σ_g J(g) J(g)ᵀ / N_g. With the share of g in a bin of P(k)
for J, the same sum gives the Gaussian covariance of P(k), and its covariance with the bispectrum.
A survey has the same terms, but its window correlates the shells.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..basis.modal import NO_FORMULA, Basis
from ..basis.survey_geometry import SurveyGeometry
from ..errors import ModalError, warn
from ..lattice.wedge import side_sums
from ..models.model import Model
from ..models.predictor import Predictor
from ..observables.layout import Layout
from ..observables.power import MeasuredPower
from ..runtime.machine import one_blas_thread, require_memory
from ..storage.measurements import Measurements
from .power_comparison import power_mismatch, quadrupole_mismatch
from .search import Priors, tamed_tree_fit
from .survey_terms import SurveyTerms

#: The values of the option `covariance` that name a formula, with what messages call them.
FORMULAS = {
    "analytic": "the analytic covariance",
    "gaussian": "the Gaussian covariance",
    "gaussian_measured": "the Gaussian covariance",
}

# Templates that cancel in a fit do not cancel in the noise of a window, so that needs these priors.
_USUAL_TRACER: Priors = {"b2": (0, 1), "gamma2": (-0.3, 0.5), "f": (0.8, 0.2), "c_fog": (0, 10)}
_USUAL_TRACER |= dict.fromkeys(("alpha1", "alpha2", "alpha3"), (0, 0.3))


class _BoxTerms:
    """The terms of a box's covariance. J has a column for each group of the bins of P(k)."""

    def __init__(self, data: Measurements, whole: Measurements) -> None:
        self._data, self._whole, self._groups = data, whole, whole.power_bins.groups

    @cached_property
    def gaussian(self) -> np.ndarray:
        """The covariance of the bispectrum for a Gaussian field."""
        compression = self._data.compression
        require_memory(
            32.0 * len(compression.triples) * compression.lattice.k.size,
            f"the analytic covariance of {len(compression)} {compression.element}s",
            "Fit fewer, or use mocks.",
        )
        return compression.gaussian_covariance(self._data.mean_power())

    def of_modes(self, coefficients: np.ndarray) -> Any:
        """Return J of the bispectrum, for these coefficients of the stored templates."""
        compression = self._data.compression
        lattice, bispectrum = compression.lattice, compression.tree_terms().combined(coefficients)
        sums = side_sums(lattice, compression.filters, compression.triples, bispectrum)
        return compression.from_sums(sums) @ self._columns(lattice.k, lattice.mu)

    def of_power(self, block: MeasuredPower) -> Any:
        """Return J of the fitted multipoles."""
        k, mu, matrix, _ = block.averages
        return matrix * self._whole.mean_power()(k, mu) @ self._columns(k, mu)

    def _columns(self, k: np.ndarray, mu: np.ndarray | None) -> Any:
        from scipy import sparse

        where = np.arange(k.size), self._groups.places(k, mu)
        return sparse.csr_array((np.ones(k.size), where), (k.size, self._groups.k.size))

    def products(self, shares: list[Any]) -> np.ndarray:
        """Return the covariance of the values with these blocks of J."""
        blocks = [[a * (2 / self._groups.sizes) @ b.T for b in shares] for a in shares]
        return np.block(
            [[x if isinstance(x, np.ndarray) else x.toarray() for x in row] for row in blocks]
        )


@one_blas_thread()
def formula_covariance(
    name: str, layout: Layout, data: Measurements, in_range: Measurements, nbar: float
) -> np.ndarray:
    """Return the covariance of one realization, by one of the `FORMULAS`.

    `in_range` is `data` cut to the fitted bins, but with all its modes. They all go into the
    analytic covariance, so that it does not change with their number.
    """
    n, geometry = layout.n_bispectrum, data.compression.geometry
    if layout.table or layout.compression.imported:
        raise ModalError(
            f"{data.label} has imported values, whose volume and window are not known, so it "
            f"cannot have covariance: {name}. Give their matrix, or import mocks in the same way."
        )
    if layout.power:
        data = replace(data, lowest_power_bin=layout.power.first)
    if name != "analytic":
        geometry.require_periodic(f"{data.label} cannot have covariance: {name}: {NO_FORMULA}")
    terms = (
        SurveyTerms(data, geometry)
        if isinstance(geometry, SurveyGeometry)
        else _BoxTerms(in_range, data)
    )
    covariance, shares = np.zeros((len(layout),) * 2), []
    if n and name == "analytic":
        covariance[:n, :n] = terms.gaussian[:n, :n]
        shares.append(terms.of_modes(fitted_coefficients(in_range, terms.gaussian, nbar))[:n])
    elif n:
        covariance[:n, :n] = _gaussian_covariance(name, data.cut_to(layout.compression))
        if layout.power:
            warn(
                f"covariance: {name} has no cross terms between P(k) and the bispectrum, which "
                "are large, so the errors of a joint fit are off. Set covariance: analytic."
            )
    if isinstance(layout.power, MeasuredPower):
        shares.append(terms.of_power(layout.power))
    if shares:
        products = terms.products(shares)
        covariance[-len(products) :, -len(products) :] += products
    return covariance


def window_covariance(data: Measurements, nbar: float) -> np.ndarray | None:
    """Return the covariance that the noise of a survey's window leaves in the model."""
    if (scatter := data.compression.geometry.window_scatter) is None:
        return None
    # Only the size of the bispectrum matters, so rough errors serve the fit.
    rough = np.diag(data.basis.geometry.gaussian_errors(data.basis, data.mean_power()) ** 2)
    draws = scatter @ fitted_coefficients(data, rough, nbar, _USUAL_TRACER)[: scatter.shape[2]]
    # Few draws cannot measure the correlations of many modes.
    matrix, trust = draws.T @ draws, len(draws) / sum(draws.shape)
    return trust * matrix + (1 - trust) * np.diag(np.diag(matrix))


def fitted_coefficients(
    data: Measurements, covariance: np.ndarray, nbar: float, priors: Priors | None = None
) -> np.ndarray:
    """Return the coefficients of the stored templates, in a tree-level fit to the data's mean."""
    compression = data.compression
    model, mean = Model.tree_level(compression.redshift_space), data.vectors.mean(axis=0)
    predictor = Predictor(model, Layout.chosen(compression), nbar, data.shot_noise())
    best = tamed_tree_fit(
        predictor.template_model(), mean, covariance / len(data), data.label, priors
    )
    return predictor.coefficients(predictor.plain(best))[0][: len(compression.stored_templates)]


def _gaussian_covariance(name: str, data: Measurements) -> np.ndarray:
    basis = data.compression
    if name == "gaussian_measured" or not isinstance(basis, Basis):
        return basis.gaussian_covariance(data.mean_power())
    remedy = (
        "Set covariance: analytic or gaussian_measured, which hold for any weight; or use mocks; "
        "or measure again with the weight from `cobaya-modal power`."
    )
    rule = f"{data.label}: covariance: gaussian holds only if the weight is the data's power"
    if basis.weight_power is None:
        raise ModalError(f"{rule}, and this basis has w = 1. {remedy}")
    if band := power_mismatch(data.power_bins, data.power, basis.lattice, basis.weight_power):
        raise ModalError(
            f"{rule}, but from k = {band[0]:.3g} to {band[1]:.3g} h/Mpc the data's power is "
            f"{band[2]:.3g} times the weight spectrum. {remedy}"
        )
    if data.power_multipoles is not None:
        spectra = data.power, data.power_multipoles[:, 0]
        if ratios := quadrupole_mismatch(
            data.power_bins, *spectra, basis.lattice, basis.weight_power
        ):
            raise ModalError(
                f"{rule}, but P2/P0 is {ratios[0]:.2f} in the data and {ratios[1]:.2f} in the "
                f"weight spectrum. {remedy}"
            )
    return basis.gaussian_covariance()
