"""Covariances that need no mocks: those of a Gaussian field, and the analytic one.

The main term beyond the Gaussian one is that a coefficient follows the power of the wavevectors
that its triangles use. Let J(g) be the part of the prediction that has a side in the shell or
ring g, counted once for each such side. The power of the N_g wavevectors there has the relative
variance 2/N_g, so the term is 2 Σ_g J(g) J(g)ᵀ / N_g.
"""

import numpy as np

from ..basis.modal import Basis
from ..errors import ModalError
from ..lattice.power_bins import power_mismatch, quadrupole_mismatch
from ..lattice.wedge import side_sums
from ..models.tree_level import tree_model
from ..runtime.machine import one_blas_thread, require_memory
from ..storage.measurements import Measurements
from .search import tamed_tree_fit

#: The values of the option `covariance` that name a formula, with what messages call them.
FORMULAS = {
    "analytic": "the analytic covariance",
    "gaussian": "the Gaussian covariance",
    "gaussian_measured": "the Gaussian covariance",
}


def formula_covariance(name: str, data: Measurements, nbar: float) -> np.ndarray:
    """Return the covariance of one box, by one of the `FORMULAS`."""
    basis = data.compression
    if name == "analytic":
        return analytic_covariance(data, nbar)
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


@one_blas_thread()
def analytic_covariance(data: Measurements, nbar: float) -> np.ndarray:
    """Return the covariance of one box, with P from the data and B from a fit to them."""
    compression, lattice = data.compression, data.compression.lattice
    require_memory(
        32.0 * len(compression.triples) * lattice.k.size,
        f"the analytic covariance of {len(compression)} {compression.element}s",
        "Fit fewer, or use mocks.",
    )
    gaussian = compression.gaussian_covariance(data.mean_power())
    model = tree_model(compression, nbar)
    best = tamed_tree_fit(model, data.vectors.mean(axis=0), gaussian / len(data), data.label)
    bispectrum = compression.tree_terms().combined(np.asarray(model.coefficients(**best)))
    sums = side_sums(lattice, compression.filters, compression.triples, bispectrum)
    scaled = compression.from_sums(sums) * np.sqrt(2 / lattice.sizes)
    return gaussian + scaled @ scaled.T
