"""Warnings of a covariance that is valid in itself but does not describe the data."""

import numpy as np

from ..errors import warn
from ..stats.covariance import hartlap_factor, whiten
from ..storage.measurements import Measurements
from ..storage.merge import density_mismatch
from .power_comparison import power_mismatch

_OWN_COVARIANCE = (
    "The likelihoods take the covariance to be independent of the data, and the errors and χ² may "
    "be wrong if it is not. Use other mocks, or covariance: analytic."
)


def warn_of_synthetic(data: Measurements, name: str) -> None:
    """Warn of a covariance from synthetic boxes, unless the data are synthetic too."""
    if not (data.synthetic or data.predicted):
        warn(
            f"{name} comes from synthetic boxes, and {data.label} from catalogues, whose "
            f"covariance they do not have. Measure simulated mocks or set covariance: analytic."
        )


def warn_of_own_matrix(vectors: np.ndarray, label: str, matrix: np.ndarray, name: str) -> None:
    """Warn of a matrix that is the sample covariance of the data."""
    if len(vectors) > len(matrix):
        ratios = vectors.var(axis=0) / np.diag(matrix)
        if len(ratios) > 1 and 0 < ratios.min() > (1 - 1e-4) * ratios.max():
            warn(f"{name} is the sample covariance of {label} itself. {_OWN_COVARIANCE}")


def _n_shared(data: Measurements, mocks: Measurements) -> int:
    """Count the boxes that are in both. A fingerprint changes with the rounding of a version."""
    size, known = min(data.power.shape[1], mocks.power.shape[1]), set(mocks.fingerprints)
    shared = 0
    for fingerprint, n, power in zip(
        data.fingerprints, data.moments[:, 0], data.power, strict=True
    ):
        as_large = mocks.power[mocks.moments[:, 0] == (n or -1), :size]
        alike = np.isclose(as_large, power[:size], rtol=1e-5, atol=0).all(axis=1)
        shared += fingerprint in known or (size > 3 and bool(alike.any()))
    return shared


def warn_of_other_sample(data: Measurements, mocks: Measurements) -> None:
    """Warn of mocks that are not independent boxes like the data, or have a bias of their own."""
    if mocks.synthetic:
        warn_of_synthetic(data, mocks.label)
    if shared := _n_shared(data, mocks):
        warn(
            f"{shared} of the {len(data)} fitted realizations of {data.label} are also among the "
            f"mocks of {mocks.label}. {_OWN_COVARIANCE}"
        )
    if mocks.bias_warning and not data.bias_warning:
        warn(f"{mocks.label}: {mocks.bias_warning}")
    if mismatch := mocks.space_warning():
        warn(f"{mocks.label}: {mismatch}")
    ours, theirs = data.redshift, mocks.redshift
    if ours is not None and theirs is not None and abs(ours - theirs) > 0.01:
        warn(f"{data.label} is at z = {ours:g}, and {mocks.label} at z = {theirs:g}.")
    if data.compression.imported:
        return
    if band := power_mismatch(data.power_bins, data.power, data.compression.lattice, mocks.power):
        warn(
            f"from k = {band[0]:.3g} to {band[1]:.3g} h/Mpc, {data.label} has {band[2]:.3g} times "
            f"the power of {mocks.label}, and variances go as its cube. Match the mocks' "
            "selection and redshift to the data's."
        )
    if mismatch := density_mismatch(data, mocks):
        warn(f"{mismatch} The shot noise then differs. Match the mocks' selection to the data's.")


def warn_of_scatter(
    vectors: np.ndarray, label: str, factor: np.ndarray, n_mocks: int | None, name: str
) -> None:
    """Warn if the realizations scatter far more or less than a covariance with this factor says."""
    dof = (len(vectors) - 1) * len(factor)
    if not dof:
        return
    ratio = np.sum(whiten(factor, (vectors - vectors.mean(axis=0)).T) ** 2) / dof
    spread = 2 / dof
    if n_mocks is not None:
        ratio *= hartlap_factor(n_mocks, len(factor))
        spread += 2 / (n_mocks - len(factor))
    # Copies of one vector, as in a forecast, have no scatter to compare.
    if ratio > 1e-20 and abs(np.log(ratio)) > max(np.log(1.5), 5 * spread**0.5):
        warn(
            f"the realizations of {label} scatter {ratio**0.5:.3g} times as much as {name} "
            "says, so the errors of the fit are off. Check that they are of one sample, and "
            "that the covariance is for that sample and this basis."
        )
