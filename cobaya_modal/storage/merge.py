"""Joining the rows of separate jobs, and checking that they are different boxes of one kind."""

import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..basis.compression import Compression
from ..catalogs.names import expand_catalogs
from ..errors import ModalError, warn
from ..lattice.spectrum import MOST_POWER
from ..runtime.writing import PathLike
from .hdf5 import is_store, load_measurements, read, save
from .measurements import Measurements, Row

# Options that define the sample. The others say only how it was read or painted.
_SAMPLE_OPTIONS = (
    "kind",
    "params",
    "linear_power",
    "nbar",
    "min_mass",
    "number_density",
    "hosts_only",
    "parent_column",
    "mass_column",
    "weight_column",
    "weights",
)


def merge(
    parts: Sequence[PathLike | Measurements], output: PathLike | None = None, force: bool = False
) -> Measurements:
    """Join finished files (names or globs) or `Measurements`, in order, and write any `output`.

    Different bases, different samples and repeated catalogues are refused.
    """
    items: list[Any] = []
    for part in parts if isinstance(parts, list | tuple) else [parts]:
        is_glob = isinstance(part, str) and any(sign in part for sign in "*?[")
        items += expand_catalogs([part]) if is_glob else [part]  # type: ignore[list-item]
    if not items:
        raise ModalError("there is nothing to merge. Name some data files.")
    files = [load_measurements(item) for item in items]
    first = files[0]
    if imported := [file.label for file in files if file.imported]:
        raise ModalError(
            f"{imported[0]} has imported tables, which cannot be merged. Give all the realizations "
            "to one `cobaya-modal import`."
        )
    for other in files[1:]:
        change = first.compression.difference(other.compression)
        for name in _SAMPLE_OPTIONS:
            if not change and first.options.get(name) != other.options.get(name):
                change = f"{name} ({first.options.get(name)} against {other.options.get(name)})"
        change = change or first.constraint_change(other.compression)
        if not change and first.bias_warning != other.bias_warning:
            change = "mesh, one of which aliases"
        if change:
            raise ModalError(
                f"{first.label} and {other.label} differ in {change}, so they cannot be merged. "
                "Measure both with the same basis and options."
            )
    size = min(len(file.compression) for file in files)
    if any(len(file.compression) > size for file in files):
        warn(f"the files have different numbers of modes; the result has the first {size}.")
        files = [file.truncated(size) for file in files]
    shortest = min(files, key=lambda file: file.power.shape[1])
    if any(file.power.shape[1] > shortest.power.shape[1] for file in files):
        warn(f"the files differ in power_kmax; the result has that of {shortest.label}.")
        files = [file.cut_to(shortest.compression) for file in files]
    rows, repeats = without_repeats(
        row._replace(name=f"{row.name} in {file.label}") for file in files for row in file.rows()
    )
    if repeats:
        raise ModalError(f"{repeats[0]} In all, {len(repeats)} are repeated.")
    rows = [row for file in files for row in file.rows()]
    options = {}
    for name in dict.fromkeys(name for file in files for name in file.options):
        values = [file.options.get(name) for file in files]
        options[name] = values[0] if values.count(values[0]) == len(values) else values
    label = "the merged set" if output is None else str(output)
    best = max((file.compression for file in files), key=_window_draws)
    data = Measurements.from_rows(best, rows, options, label=label)
    warn_of_odd_rows(data, files)
    if output is not None:
        _refuse_another_part(output, items, data)
        save(data, output, force)
    return data


def _window_draws(compression: Compression) -> int:
    scatter = compression.geometry.window_scatter
    return 0 if scatter is None else len(scatter)


def _refuse_another_part(output: PathLike, items: list[Any], merged: Measurements) -> None:
    """Catch `-o part_*.h5`, where the shell makes the first part the output."""

    def series(path: PathLike) -> str:
        return re.sub(r"\d+", "0", os.path.abspath(path))

    names = [item for item in items if not isinstance(item, Measurements)]
    if series(output) not in map(series, names) or not is_store(output):
        return
    old = read(output)
    if isinstance(old, Measurements) and set(old.fingerprints).isdisjoint(merged.fingerprints):
        raise ModalError(
            f"{output} looks like one more part, whose realizations the merged file would not "
            "hold. Give the output another name, or remove that file first."
        )


def without_repeats(rows: Iterable[Row]) -> tuple[list[Row], list[str]]:
    """Return the first row of each box, and a message for each later one."""
    kept, repeats = [], []
    seen: dict[str, Row] = {}
    for row in rows:
        keys = (row.realization.fingerprint, row.source)
        if first := next((seen[key] for key in keys if key in seen), None):
            repeats.append(
                f"{row.name}: the same catalogue as {first.name}, which would count twice. "
                "Leave one of them out."
            )
        else:
            seen.update(dict.fromkeys(keys, row))
            kept.append(row)
    return kept, repeats


def _density_scatter(data: Measurements) -> float:
    """Return the most relative scatter that chance gives to the density of one realization."""
    volume = data.compression.geometry.filled * data.compression.lattice.volume
    return float((MOST_POWER + 1 / np.nanmean(data.nbar)) / volume) ** 0.5


def density_mismatch(ours: Measurements, theirs: Measurements) -> str | None:
    """Say that two sets differ in their mean density, if they do by more than 10% and chance."""
    if not all(np.isfinite(each.nbar).all() for each in (ours, theirs)):
        return None
    a, b = ours.nbar.mean(), theirs.nbar.mean()
    error = _density_scatter(ours) * (1 / len(ours) + 1 / len(theirs)) ** 0.5
    if abs(np.log(a / b)) < max(0.1, 4 * error):
        return None
    return f"{ours.label} has a number density of {a:.3g} (h/Mpc)^3, and {theirs.label} of {b:.3g}."


def warn_of_odd_rows(data: Measurements, parts: Sequence[Measurements] = ()) -> None:
    """Warn of mixed redshifts, densities or spaces, and of nearly exact copies.

    The `parts` that the rows were merged from are also judged as wholes.
    """
    known = data.redshifts[np.isfinite(data.redshifts)]
    if known.size and data.redshift is None:
        warn(
            f"{data.label} mixes redshifts from {known.min():.4g} to {known.max():.4g}. "
            "Realizations of one sample should share a redshift."
        )
    densities = data.nbar[np.isfinite(data.nbar)]
    alike = "Realizations of one sample should share a density."
    if densities.size and np.ptp(np.log(densities)) > max(0.2, 7 * _density_scatter(data)):
        warn(
            f"{data.label} mixes number densities from {densities.min():.3g} to "
            f"{densities.max():.3g} (h/Mpc)^3. {alike}"
        )
    elif unlike := [*filter(None, (density_mismatch(parts[0], part) for part in parts[1:]))]:
        warn(f"{unlike[0]} {alike}")
    for each in (data, *parts):
        if mismatch := each.space_warning():
            warn(f"{each.label}: {mismatch}")
            break
    if data.power.shape[1] < 4:
        return
    order = np.argsort(data.power[:, 0])
    power = data.power[order]
    twins = np.flatnonzero((np.abs(np.diff(power, axis=0)) < 2e-3 * power[1:]).all(axis=1))
    if twins.size:
        first, second = sorted(order[twins[0] : twins[0] + 2])
        warn(
            f"{data.names[first]} and {data.names[second]} have the same power spectrum to 0.2%, "
            "so they look like one catalogue given twice. If so, leave one out."
        )
