"""Joining the data files of separate jobs."""

import os
import re
from collections.abc import Sequence
from typing import Any

from ..catalogs.names import expand_catalogs
from ..errors import ModalError, warn
from ..runtime.writing import PathLike
from .hdf5 import is_store, load_measurements, read, save
from .measurements import Measurements
from .repeats import warn_of_odd_rows, without_repeats

# Options that define the sample. The others say only how it was read or painted.
_SAMPLE_OPTIONS = (
    "kind",
    "params",
    "linear_power",
    "nbar",
    "min_mass",
    "number_density",
    "hosts_only",
    "mass_column",
    "weight_column",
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
    for other in files[1:]:
        change = first.compression.difference(other.compression)
        for name in _SAMPLE_OPTIONS:
            if not change and first.options.get(name) != other.options.get(name):
                change = f"{name} ({first.options.get(name)} against {other.options.get(name)})"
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
    data = Measurements.from_rows(files[0].compression, rows, options, label=label)
    warn_of_odd_rows(data)
    if output is not None:
        _refuse_another_part(output, items, data)
        save(data, output, force)
    return data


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
