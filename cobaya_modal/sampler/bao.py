"""Cobaya's own BAO likelihoods, whose values and covariance are open to us."""

import sys
from typing import Any

import numpy as np


def is_gaussian_bao(likelihood: Any) -> bool:
    """Return whether this is Cobaya's likelihood of a table of values with a covariance."""
    # To import that module would load Numba, and a run that uses it has imported it already.
    module, kind = sys.modules.get("cobaya.likelihoods.base_classes.bao"), type(likelihood)
    if module is None or not isinstance(likelihood, module.BAO):
        return False
    unchanged = kind.logp is module.BAO.logp and kind.calculate is module.BAO.calculate
    return unchanged and hasattr(likelihood, "invcov")


def bao_residuals(likelihood: Any) -> np.ndarray:
    """Return its whitened residuals. A provider that answers for many points gives a row each."""
    table = likelihood.data
    pairs = zip(table["z"].tolist(), table["observable"].tolist(), strict=True)
    theory = np.concatenate([likelihood.theory_fun(z, name) for z, name in pairs])
    return (theory.T - table["value"].to_numpy()) @ np.linalg.cholesky(likelihood.invcov)
