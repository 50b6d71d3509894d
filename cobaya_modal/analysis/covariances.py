"""A covariance from a file of mocks or from a matrix, cut to the data vector of a fit."""

import os
from typing import Any

import numpy as np

from ..basis.modal import Basis
from ..errors import ModalError, warn
from ..observables.layout import Layout
from ..observables.power import MeasuredPower
from ..observables.table_power import TablePower
from ..runtime.shipped import resolve
from ..storage import hdf5
from ..storage.covariance import Origin, Rows, covariance_origin, read_matrix, signature
from ..storage.measurements import Measurements
from .analytic import FORMULAS
from .consistency import warn_of_other_sample, warn_of_synthetic

# No sound covariance has errors that are this many times those of a Gaussian field, or as few.
_FAR_OFF = 50


def holds_mocks(covariance: Any) -> bool:
    """Return whether the option `covariance` gives mocks, and not a matrix."""
    if not isinstance(covariance, str | os.PathLike):
        return isinstance(covariance, Measurements)
    path = resolve(covariance)
    if not path.is_file():
        raise ModalError(
            f"{covariance}: no such file. A covariance is a file of mocks, a matrix, "
            f"or one of: {', '.join(FORMULAS)}."
        )
    return path.suffix in (".h5", ".hdf5") or hdf5.is_store(path)


def matched_mocks(
    data: Measurements,
    layout: Layout,
    mocks: Measurements,
    n_modes: int | None,
    kmax: Any,
    n_mocks: int | None,
) -> tuple[Layout, np.ndarray]:
    """Return the layout, with no more modes than the mocks have, and the mocks' vectors."""
    alike = type(mocks.compression) is type(data.compression)
    cut = mocks.truncated(kmax=kmax) if kmax is not None and alike else mocks
    if change := data.compression.difference(cut.compression):
        raise ModalError(
            f"{data.label} and {mocks.label} were made with different settings: they differ in "
            f"{change}. Measure both with the same basis or bins."
        )
    if (most := len(cut.compression)) < layout.n_bispectrum:
        if n_modes is not None:
            raise ModalError(f"{mocks.label} has {most} modes, and n_modes is {n_modes}. Lower it.")
        warn(f"{mocks.label} has only {most} modes, so the first {most} of the data are fitted.")
        layout = layout.cut_to(data.basis.truncated(most))
    if n_mocks is not None and n_mocks > len(mocks):
        raise ModalError(f"n_mocks is {n_mocks}, but {mocks.label} holds {len(mocks)}. Lower it.")
    vectors = layout.vectors(mocks)[:n_mocks]
    holds = f"{mocks.label} holds" if n_mocks is None else f"n_mocks takes from {mocks.label}"
    require_mocks(holds, len(vectors), layout, _fewer_values(layout, n_mocks))
    warn_of_other_sample(data, cut if n_mocks is None else cut.select(slice(n_mocks)))
    return layout, vectors


def _fewer_values(layout: Layout, n_mocks: int | None) -> str:
    """Return the remedies for too few mocks that this fit allows."""
    limits = ["n_modes" if isinstance(layout.compression, Basis) else "kmax"]
    limits = (limits if layout.n_bispectrum else []) + (["power_kmax"] if layout.power else [])
    lower = f"lower {' or '.join(limits)}"
    wider = " Wider bins of P(k) need fewer mocks too: see power_width." if layout.power else ""
    if n_mocks is not None:
        return f"Raise n_mocks, or {lower}.{wider}"
    old_survey = layout.compression.survey and "overlaps" not in layout.compression.arrays
    if old_survey or layout.table or layout.compression.imported:
        return f"Add mocks, or {lower}.{wider}"
    return f"Add mocks, {lower}, or set covariance: analytic.{wider}"


def require_mocks(holder: str, n_mocks: int, layout: Layout, remedy: str) -> None:
    """Refuse too few mocks for an unbiased inverse covariance."""
    if n_mocks < len(layout) + 3:
        raise ModalError(
            f"{holder} {n_mocks} mocks; a covariance of {layout} needs at least "
            f"{len(layout) + 3}. {remedy}"
        )


def _check_origin(
    origin: Origin, name: str, whole: Measurements, layout: Layout, n_mocks: int | None
) -> None:
    """Compare the header of a matrix with the data, before or after their cut in kmax."""
    settings, ours = dict(origin.settings), signature(layout.compression)
    table = layout.table.bins_digest if layout.table else None
    if settings.pop("power_table", None) != table and layout.power:
        raise ModalError(
            f"{name} is not for the bins of P(k) that {whole.label} has. Write it from mocks that "
            "were measured or imported in the same way."
        )
    if settings not in (signature(whole.compression), ours):
        setting = next(key for key in [*ours, *settings] if ours.get(key) != settings.get(key))
        raise ModalError(
            f"{whole.label} and the mocks behind {name} were made with different settings: they "
            f"differ in {setting}. Measure both with the same basis or bins."
        )
    if origin.synthetic:
        warn_of_synthetic(whole, name)
    if n_mocks is not None and origin.n_mocks is None:
        raise ModalError(f"{name} is an analytic covariance, and uses no mocks. Remove n_mocks.")
    if n_mocks != origin.n_mocks:
        taken = "as exact" if n_mocks is None else f"to come from {n_mocks} mocks"
        warn(f"{name} is taken {taken}. To allow for its noise, set n_mocks: {origin.n_mocks}.")


def checked_matrix(
    source: Any, name: str, whole: Measurements, layout: Layout, n_mocks: int | None, scale: float
) -> np.ndarray:
    """Return `scale` times a matrix, or the file of one, cut and merged to the `layout`."""
    origin = None
    if isinstance(source, str | os.PathLike):
        matrix = read_matrix(resolve(source))
        if origin := covariance_origin(resolve(source)):
            _check_origin(origin, name, whole, layout, n_mocks)
    else:
        try:
            matrix = np.array(source, dtype=float)
        except (TypeError, ValueError):
            raise ModalError(
                f"covariance is {source!r}. Give a file, a matrix or analytic."
            ) from None
    side = len(matrix) if matrix.ndim == 2 and len(set(matrix.shape)) == 1 else 0
    rows = (origin.rows or Rows(side)) if origin else _rows_by_size(side, name, whole, layout)
    if rows.size != side or (to_fitted := _from_rows(rows, whole, layout)) is None:
        raise ModalError(_mismatch(f"{name} has shape {matrix.shape}", origin, whole, layout))
    if n_mocks is not None:
        require_mocks("n_mocks says", n_mocks, layout, "Add mocks, or fit fewer modes or bins.")
    if origin is None and whole.imported:
        _check_imported_rows(np.diag(matrix), rows, name, whole)
    matrix = np.ascontiguousarray(scale * (to_fitted @ matrix @ to_fitted.T))
    if origin is None:
        _warn_of_scale(np.diag(matrix), name, whole, layout)
    return matrix


def _warn_of_scale(variances: np.ndarray, name: str, whole: Measurements, layout: Layout) -> None:
    """Warn of a matrix that has the right size by chance, and belongs to another statistic."""
    basis, n, ratios = layout.compression, layout.n_bispectrum, {}
    if n and isinstance(basis, Basis) and basis.weight_power:
        ratios["the modes"] = variances[:n] / basis.gaussian_sigma**2
    if isinstance(layout.power, MeasuredPower):
        shares = layout.power.from_stored(whole.power_bins.size)
        gaussian = 2 * whole.power.mean(axis=0) ** 2 / whole.power_modes
        ratios["P(k)"] = variances[n:] / (shares**2 @ np.resize(gaussian, shares.shape[1]))
    for block, each in ratios.items():
        ratio = np.median(each) ** 0.5 if np.all(each > 0) else 1
        if not 1 / _FAR_OFF < ratio < _FAR_OFF:
            warn(
                f"{name} gives {block} of {whole.label} errors that are {ratio:.2g} times those of "
                f"a Gaussian field. Check that it is the covariance of one realization's {layout}, "
                "in that order."
            )


def _check_imported_rows(variances: np.ndarray, rows: Rows, name: str, whole: Measurements) -> None:
    """Refuse a matrix whose errors cannot be those of the imported P(k), as in another order."""
    if whole.power_table is None or whole.table_power is None or not rows.power:
        return
    # The lowest multipole sets the errors of all.
    sizes = np.abs(whole.table_power.mean(axis=0)) + 1 / whole.nbar.mean()
    sizes = sizes[[span.start for span in rows.power]]
    errors = np.sqrt(np.abs(variances).clip(1e-300))
    last, first = errors[rows.n_bispectrum :] / sizes, errors[: sizes.size] / sizes

    def oddness(ratios: np.ndarray) -> float:
        return float(np.abs(np.log10(ratios / 0.03)).max())

    if rows.n_bispectrum and oddness(first) < oddness(last) - 1:
        raise ModalError(
            f"{name} seems to have the rows of P(k) first, and a data vector starts with the "
            f"bispectrum. Reorder it, as with np.roll(matrix, {rows.n_bispectrum}, axis=(0, 1))."
        )
    if np.allclose(variances, 1) or not 1e-5 < np.median(last) < 30:
        raise ModalError(
            f"{name} gives P(k) of {whole.label} errors that are {np.median(last):.2g} times its "
            "values. Give the covariance, not its inverse or a correlation matrix, in Mpc/h."
        )


def _rows_by_size(side: int, name: str, whole: Measurements, layout: Layout) -> Rows:
    """Return the rows of a matrix with no header: the fit's, before or after cuts and merging."""
    uncut = layout.cut_to(whole.compression)
    choices = {Rows.of(each) for each in (layout, uncut, layout.unmerged(), uncut.unmerged())}
    if whole.power_table:
        spans = tuple(TablePower.whole(whole.power_table).spans)
        choices |= {Rows(n, spans) for n in (layout.n_bispectrum, len(whole.compression))}
    fitting = [rows for rows in choices if rows.size == side]
    if len(fitting) > 1:
        raise ModalError(
            f"{name} has {side} rows, which could be {uncut}, or {layout.unmerged()}. Give a "
            f"matrix for the fit's {layout}, or write it as text with `cobaya-modal covariance "
            "--power-kmax`, whose header says what each row is."
        )
    return fitting[0] if fitting else Rows.of(layout)


def _from_rows(rows: Rows, whole: Measurements, layout: Layout) -> Any:
    """Return the sparse matrix from `rows` to the fitted values, or None if they lack some."""
    from scipy import sparse

    n, places = layout.n_bispectrum, np.arange(layout.n_bispectrum)
    if n and not isinstance(whole.compression, Basis):
        if rows.n_bispectrum == len(whole.compression):
            places = layout.compression.places_in(whole.compression)
        elif rows.n_bispectrum != n:
            return None
    power = layout.power.merging(rows.power) if layout.power else np.empty((0, len(rows.power)))
    if power is None or rows.n_bispectrum < n:
        return None
    bispectrum = sparse.csr_array((np.ones(n), (np.arange(n), places)), (n, rows.n_bispectrum))
    return sparse.block_diag([bispectrum, power], format="csr")


def _mismatch(subject: str, origin: Origin | None, whole: Measurements, layout: Layout) -> str:
    """Return why a matrix cannot serve a fit, and what would."""
    start = f"{subject}, and does not match the fit's {layout}."
    stated = origin.rows.power if origin and origin.rows else ()
    if stated and layout.power and layout.power.merging(stated) is None:
        return (
            f"{start} Its header has other bins of P(k), which cannot be merged into these. Write "
            "it again with `cobaya-modal covariance`, and the fit's --power-kmin and --power-kmax."
        )
    uncut = layout.cut_to(whole.compression)
    sizes = f", or for each of the file's {uncut}" if len(uncut) > len(layout) else ""
    if len(layout.unmerged()) > len(layout):
        sizes += f", or for each of the {layout.unmerged()} before they are merged"
    if whole.power_table:
        total = len(whole.compression) + whole.power_table.orders.size
        sizes += f", or for each of the file's {total} values, with the bispectrum first"
    command = "cobaya-modal covariance" + (" --power-kmax" if layout.power else "")
    return (
        f"{start} Give a square matrix with a row for each{sizes}. Or write it as text with "
        f"`{command}`, whose header says what each row is."
    )
