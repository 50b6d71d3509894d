"""The data and covariance of a fit, from the options of a likelihood."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..basis.modal import Basis
from ..errors import ModalError, counted, positive_number, warn, whole_number
from ..runtime.shipped import resolve
from ..stats.covariance import cholesky, sample_covariance
from ..storage import hdf5
from ..storage.covariance import covariance_origin, signature
from ..storage.measurements import Block, Measurements
from .analytic import FORMULAS, formula_covariance
from .consistency import (
    warn_of_other_sample,
    warn_of_own_matrix,
    warn_of_scatter,
    warn_of_synthetic,
)


@dataclass(frozen=True)
class FitInput:
    """What is fitted: a data vector for each realization, and the covariance of one."""

    #: The fitted realizations, cut to the fitted modes or bins.
    data: Measurements
    blocks: list[Block]
    covariance: np.ndarray
    #: The number of mocks that the covariance was estimated from, or None if it is exact.
    n_mocks: int | None
    #: The vectors of those mocks, where they were given.
    mocks: np.ndarray | None
    nbar: float
    #: The name of the formula that gave the covariance, if one did.
    formula: str | None = None

    @property
    def vectors(self) -> np.ndarray:
        """The blocks side by side, a row for each realization."""
        return np.hstack([block.values for block in self.blocks])

    @property
    def covariance_source(self) -> str:
        """Where the covariance comes from, in words."""
        if self.n_mocks is not None:
            return f"a covariance from {self.n_mocks} mocks"
        return FORMULAS.get(self.formula or "", "a covariance matrix that is taken as exact")

    @property
    def misfit_causes(self) -> str:
        """Why a model may fail to fit these data, and what to do."""
        if self.formula in ("gaussian", "gaussian_measured"):
            return (
                "The Gaussian covariance is a likely cause, since it leaves out large terms: use "
                "the analytic one, or mocks. If the fit stays poor, lower kmax or extend the model."
            )
        return (
            "Lower kmax or extend the model. Check too that the linear spectrum and the covariance "
            "belong to these data."
        )

    @property
    def contents(self) -> str:
        """The sizes of the blocks, in words."""
        return " and ".join(counted(block.size, block.element) for block in self.blocks)


def fit_input(
    data: Any,
    covariance: Any,
    *,
    n_modes: int | None = None,
    kmax: float | str | None = None,
    realizations: int | Sequence[int] | None = None,
    n_mocks: int | None = None,
    nbar: float | None = None,
) -> FitInput:
    """Load and check what a fit needs. The arguments are the likelihood's options."""
    if data is None or covariance is None:
        raise ModalError(
            "both data and covariance must be set: data to a file from `cobaya-modal measure`, "
            "covariance to a file of mocks, a matrix, or analytic."
        )
    whole = hdf5.load_measurements(data)
    chosen = _chosen(whole, realizations)
    fitted = chosen.truncated(n_modes, kmax)
    n_mocks = None if n_mocks is None else whole_number("n_mocks", n_mocks)
    if whole.bias_warning:
        warn(f"{whole.label}: {whole.bias_warning}")
    if slip := chosen.space_warning():
        warn(f"{whole.label}: {slip}")
    if nbar is None and np.isnan(fitted.nbar).any():
        raise ModalError(f"{whole.label} has no number density, as it comes from meshes. Set nbar.")
    nbar = positive_number("nbar", fitted.nbar.mean() if nbar is None else nbar)
    if abs(nbar / fitted.nbar.mean() - 1) > 0.1:
        warn(
            f"nbar is set to {nbar:.4g}, but {whole.label} records {fitted.nbar.mean():.4g} "
            "(h/Mpc)^3. alpha1 and alpha2 are relative to the value that is set."
        )
    vectors = formula = None
    name = str(covariance) if isinstance(covariance, str | os.PathLike) else "the covariance"
    if isinstance(covariance, str) and covariance in FORMULAS:
        if n_mocks is not None:
            raise ModalError(f"covariance: {covariance} uses no mocks. Remove n_mocks.")
        formula, name, size = covariance, FORMULAS[covariance], len(fitted.compression)
        # All the modes go into the analytic one, so that it does not change with n_modes.
        source = chosen.truncated(kmax=kmax) if formula == "analytic" else fitted
        matrix = formula_covariance(formula, source, nbar)[:size, :size]
    elif _holds_mocks(covariance):
        mocks = hdf5.load_measurements(covariance)
        fitted, vectors = _matched(fitted, mocks, n_modes, kmax, n_mocks)
        matrix, n_mocks, name = sample_covariance(vectors), len(vectors), mocks.label
    else:
        matrix = _matrix(covariance, name, whole, fitted, n_mocks)
        warn_of_own_matrix(whole.cut_to(fitted.compression), matrix, name)
    warn_of_scatter(fitted, cholesky(matrix, name), n_mocks, name)
    return FitInput(fitted, fitted.blocks(), matrix, n_mocks, vectors, nbar, formula)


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


def _holds_mocks(covariance: Any) -> bool:
    if not isinstance(covariance, str | os.PathLike):
        return isinstance(covariance, Measurements)
    path = resolve(covariance)
    if not path.is_file():
        raise ModalError(
            f"{covariance}: no such file. A covariance is a file of mocks, a matrix, "
            f"or one of: {', '.join(FORMULAS)}."
        )
    return path.suffix in (".h5", ".hdf5") or hdf5.is_store(path)


def _matched(
    data: Measurements, mocks: Measurements, n_modes: int | None, kmax: Any, n_mocks: int | None
) -> tuple[Measurements, np.ndarray]:
    """Return the data and the mocks' vectors, with the same modes or bins."""
    if kmax is not None and type(mocks.compression) is type(data.compression):
        mocks = mocks.truncated(kmax=kmax)
    if change := data.compression.difference(mocks.compression):
        raise ModalError(
            f"{data.label} and {mocks.label} were made with different settings: they differ in "
            f"{change}. Measure both with the same basis or bins."
        )
    if (most := len(mocks.compression)) < len(data.compression):
        if n_modes is not None:
            raise ModalError(f"{mocks.label} has {most} modes, and n_modes is {n_modes}. Lower it.")
        warn(f"{mocks.label} has only {most} modes, so the first {most} of the data are fitted.")
        data = data.truncated(most)
    if n_mocks is not None and n_mocks > len(mocks):
        raise ModalError(f"n_mocks is {n_mocks}, but {mocks.label} holds {len(mocks)}. Lower it.")
    vectors = mocks.vectors[:n_mocks, : len(data.compression)]
    holds = f"{mocks.label} holds" if n_mocks is None else f"n_mocks takes from {mocks.label}"
    cut = "n_modes" if isinstance(data.compression, Basis) else "kmax"
    require_mocks(
        holds, len(vectors), data, f"Add mocks, lower {cut}, or set covariance: analytic."
    )
    warn_of_other_sample(data, mocks if n_mocks is None else mocks.select(slice(n_mocks)))
    return data, vectors


def require_mocks(holder: str, n_mocks: int, data: Measurements, remedy: str) -> None:
    """Refuse too few mocks for an unbiased inverse covariance."""
    if n_mocks < (size := len(data.compression)) + 3:
        raise ModalError(
            f"{holder} {n_mocks} mocks; a covariance of {size} {data.compression.element}s needs "
            f"at least {size + 3}. {remedy}"
        )


def _check_origin(
    count: int,
    settings: dict[str, str],
    synthetic: bool,
    name: str,
    whole: Measurements,
    fitted: Measurements,
    n_mocks: int | None,
) -> None:
    """Compare the header of a matrix with the data, before or after their cut in kmax."""
    if settings not in (signature(whole.compression), ours := signature(fitted.compression)):
        setting = next(key for key in [*ours, *settings] if ours.get(key) != settings.get(key))
        raise ModalError(
            f"{whole.label} and the mocks behind {name} were made with different settings: they "
            f"differ in {setting}. Measure both with the same basis or bins."
        )
    if synthetic:
        warn_of_synthetic(whole, name)
    if n_mocks != count:
        taken = "as exact" if n_mocks is None else f"to come from {n_mocks} mocks"
        warn(f"{name} is taken {taken}. To allow for its noise, set n_mocks: {count}.")


def _matrix(
    source: Any, name: str, whole: Measurements, fitted: Measurements, n_mocks: int | None
) -> np.ndarray:
    size = len(fitted.compression)
    if isinstance(source, str | os.PathLike):
        from ..storage.covariance import read_matrix

        matrix = read_matrix(resolve(source))
        if origin := covariance_origin(resolve(source)):
            _check_origin(*origin, name, whole, fitted, n_mocks)
    else:
        try:
            matrix = np.array(source, dtype=float)
        except (TypeError, ValueError):
            raise ModalError(
                f"covariance is {source!r}. Give a file, a matrix or analytic."
            ) from None
    # Any leading block of nested modes is their covariance; bins must be the file's own.
    side = len(matrix) if matrix.ndim == 2 and len(set(matrix.shape)) == 1 else 0
    nested = isinstance(whole.compression, Basis)
    if side < size or not (nested or side in (size, len(whole.compression))):
        raise ModalError(
            f"{name} has shape {matrix.shape}, and the fit has {size} "
            f"{whole.compression.element}s. Give a square matrix with a row for each."
        )
    if n_mocks is not None:
        require_mocks("n_mocks says", n_mocks, fitted, "Add mocks, or fit fewer modes or bins.")
    places = np.arange(size) if side == size else fitted.compression.places_in(whole.compression)
    return matrix[np.ix_(places, places)]
