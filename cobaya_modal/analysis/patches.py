"""The independent patches of one sample, such as two caps, which share every parameter."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import ModalError, counted, warn
from ..models.cosmology import sigma8
from ..stats.covariance import hartlap_factor
from .analytic import FORMULAS
from .inputs import FitInput, fit_input

#: The options that may be lists, with an entry for each patch.
BY_PATCH = ("covariance", "n_mocks", "nbar", "covariance_scale", "redshift")


class Patches(tuple[FitInput, ...]):
    """One data file or several. Their data vectors follow each other."""

    @property
    def label(self) -> str:
        """The data files, for messages."""
        return " and ".join(each.data.label for each in self)

    @property
    def only(self) -> FitInput:
        """The patch, for work that takes no more than one."""
        if len(self) > 1:
            raise ModalError(f"this takes one data file, not {self.label}. Give them one by one.")
        return self[0]

    @property
    def mean(self) -> np.ndarray:
        """The mean of the fitted realizations."""
        return np.concatenate([each.vectors.mean(axis=0) for each in self])

    def covariance(self, weights: Sequence[float] | None = None) -> np.ndarray:
        """Return the covariance of `mean`, with each patch's block divided by any weight."""
        from scipy.linalg import block_diag

        pairs = zip(self, weights or [1] * len(self), strict=True)
        return block_diag(*(each.covariance / (len(each.vectors) * w) for each, w in pairs))

    @property
    def hartlap_factors(self) -> list[float]:
        """What debiases each inverse covariance."""
        return [hartlap_factor(x.n_mocks, len(x.layout)) if x.n_mocks else 1.0 for x in self]

    @property
    def n_mocks(self) -> int | None:
        """The mocks with which one covariance of all the values would be about as noisy."""
        noise = sum(len(each.layout) ** 2 / each.n_mocks for each in self if each.n_mocks)
        return round(self.mean.size**2 / noise) if noise else None

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Return each patch's rows of `values`."""
        return np.split(values, np.cumsum([len(each.layout) for each in self[:-1]], dtype=int))


def options_by_patch(options: dict[str, Any]) -> list[dict[str, Any]]:
    """Return a likelihood's options for each file under `data`."""
    if not isinstance(files := options["data"], list | tuple):
        return [options]
    if not files:
        raise ModalError("data is an empty list. Give a data file, or one for each patch.")
    lists = {name: x for name in BY_PATCH if isinstance(x := options.get(name), list | tuple)}
    covariance = options["covariance"]
    named = isinstance(covariance, str) and covariance in FORMULAS
    if len(files) > 1 and covariance is not None and not named:
        lists.setdefault("covariance", [covariance])
    for name, values in lists.items():
        if len(values) != len(files):
            raise ModalError(
                f"data lists {counted(len(files), 'file')}, and {name} gives {len(values)}. List "
                "one for each patch, in the same order."
            )
    lists["data"] = files
    return [options | {name: x[i] for name, x in lists.items()} for i in range(len(files))]


def load_patches(data: Any, covariance: Any, **options: Any) -> Patches:
    """Load and check a data file, or each of a list. The arguments are those of `fit_input`."""
    listed = options_by_patch({"data": data, "covariance": covariance, **options})
    patches = Patches(fit_input(**each) for each in listed)
    first, seen = patches[0], set(patches[0].data.fingerprints)
    for other in patches[1:]:
        names = f"{first.data.label} and {other.data.label}"
        if other.data.compression.redshift_space != first.data.compression.redshift_space:
            raise ModalError(f"{names} are not in the same space. Fit them as two samples.")
        if not other.data.predicted and seen.intersection(other.data.fingerprints):
            raise ModalError(
                f"{other.data.label} repeats a realization of an earlier patch, which would count "
                "twice. List each patch once."
            )
        seen.update(other.data.fingerprints)
        ratio = sigma8(other.linear_power) / sigma8(first.linear_power)
        ours, theirs = first.data.redshift, other.data.redshift
        if abs(ratio - 1) > 0.02 or (ours and theirs and abs(ours - theirs) > 0.05):
            warn(
                f"{names} differ in redshift or in their linear spectra, but as patches they share "
                "every parameter. If they are two samples, give each its own likelihood and prefix."
            )
    return patches
