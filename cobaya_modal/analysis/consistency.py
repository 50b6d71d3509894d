"""Warnings of a covariance that is valid in itself but does not describe the data."""

import numpy as np

from ..errors import warn
from ..lattice.power_bins import power_mismatch
from ..stats.covariance import hartlap_factor, whiten
from ..storage.measurements import Measurements


def warn_of_other_sample(data: Measurements, mocks: Measurements) -> None:
    """Warn of mocks with another power or redshift than the data, or with a bias of their own."""
    if mocks.bias_warning and not data.bias_warning:
        warn(f"{mocks.label}: {mocks.bias_warning}")
    if band := power_mismatch(data.power_bins, data.power, data.compression.lattice, mocks.power):
        warn(
            f"from k = {band[0]:.3g} to {band[1]:.3g} h/Mpc, {data.label} has {band[2]:.3g} times "
            f"the power of {mocks.label}, and variances go as its cube. Match the mocks' "
            "selection and redshift to the data's."
        )
    ours, theirs = data.redshift, mocks.redshift
    if ours is not None and theirs is not None and abs(ours - theirs) > 0.01:
        warn(f"{data.label} is at z = {ours:g}, and {mocks.label} at z = {theirs:g}.")


def warn_of_scatter(data: Measurements, factor: np.ndarray, n_mocks: int | None, name: str) -> None:
    """Warn if the realizations scatter far more or less than a covariance with this factor says."""
    dof = (len(data) - 1) * len(factor)
    if not dof:
        return
    ratio = np.sum(whiten(factor, (data.vectors - data.vectors.mean(axis=0)).T) ** 2) / dof
    spread = 2 / dof
    if n_mocks is not None:
        ratio *= hartlap_factor(n_mocks, len(factor))
        spread += 2 / (n_mocks - len(factor))
    # Copies of one vector, as in a forecast, have no scatter to compare.
    if ratio > 1e-20 and abs(np.log(ratio)) > max(np.log(1.5), 5 * spread**0.5):
        warn(
            f"the realizations of {data.label} scatter {ratio**0.5:.3g} times as much as {name} "
            "says, so the errors of the fit are off. Use mocks like the data, with the same basis."
        )
