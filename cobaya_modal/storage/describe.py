"""What `cobaya-modal info` says of the package's own files."""

from typing import Any

import numpy as np

from ..basis.bins import Bins
from ..basis.compression import Compression
from ..errors import counted
from ..lattice.spectrum import Spectrum
from .measurements import Measurements

_MOST_ROWS = 150


def describe(item: Compression | Measurements) -> str:
    """Return what a file holds, how it was made, and its means and errors."""
    compression = item.compression if isinstance(item, Measurements) else item
    lines = {"contents": f"{len(compression)} {compression.element}s"}
    if compression.redshift_space:
        lines["space"] = "redshift space"
    for name, value in compression.settings.items():
        if name in ("kmin", "kmax", "width", "power_kmax"):
            lines[name] = f"{value:.6g} h/Mpc = {value / compression.lattice.kf:.6g} k_f"
        elif name == "box_size":
            lines[name] = f"{value:g} Mpc/h"
        elif name == "primordial":
            lines[name] = str(compression.primordial)
        elif isinstance(value, Spectrum):
            lines[name] = repr(value).removeprefix("Spectrum(").removesuffix(")")
        elif value not in ({}, ()) and name not in ("redshift_space", "survey", "subtracted"):
            lines[name] = "none (w = 1)" if value is None else str(value)
    if warning := getattr(item, "bias_warning", None):
        lines["warning"] = warning
    table: list[str] = []
    noise: tuple[Any, ...] = ()
    if isinstance(item, Measurements):
        lines["contents"] = f"{counted(len(item), 'realization')} of {lines['contents']}"
        lines |= _run_lines(item) | (_import_lines(item) if item.imported else {})
        noise = (item.nbar.mean(), item.shot_noise()) if len(item) else ()
        table = [*(f"failed: {failure}" for failure in item.failures), *_means(item)]
    lines |= compression.geometry.describe(*noise)
    return "\n".join([*(f"{name:<15}{text}" for name, text in lines.items()), *table])


def _run_lines(data: Measurements) -> dict[str, str]:
    lines = {
        "state": "finished" if data.finished else "UNFINISHED: run again with --resume",
        "written by": f"cobaya_modal {data.version}",
        "options": ", ".join(f"{name}={value}" for name, value in data.options.items()),
        "redshift": "unknown" if data.redshift is None else f"{data.redshift:g}",
    }
    if data.los and not data.compression.imported:
        lines["line of sight"] = str(data.los)
    if mismatch := data.space_warning():
        lines["warning"] = mismatch
    if len(data):
        names = data.names if len(data) <= 3 else [data.names[0], "…", data.names[-1]]
        lines["names"] = ", ".join(names)
        lines["mean nbar"] = f"{data.nbar.mean():.6g} (h/Mpc)^3"
    return lines


def _import_lines(data: Measurements) -> dict[str, str]:
    lines, noise = {"contents": data.contents}, {True: "subtracted", False: "included"}
    if data.compression.imported and len(bins := data.bins):
        lines["imported B"] = (
            f"{', '.join(f'B{n}' for n in bins.multipoles)} in {bins.n_bins} bins up to "
            f"{bins.kmax:g} h/Mpc, with shot noise {noise[bins.subtracted]}"
        )
    if table := data.power_table:
        window = "no window" if table.window_k is None else f"a window at {table.window_k.size} k"
        lines["imported P(k)"] = (
            f"{', '.join(f'P{n}' for n in table.multipoles)} in {table.size} bins from "
            f"{table.edges.min():g} to {table.edges.max():g} h/Mpc, with shot noise "
            f"{noise[table.subtracted]}, and {window}"
        )
    return lines


def _means(data: Measurements) -> list[str]:
    compression = data.compression
    if not len(data) or not len(compression):
        return []
    if compression.imported:
        heading, mean, labels = "edges in h/Mpc", "mean B", compression.row_names
    elif isinstance(compression, Bins):
        heading, mean = "k1, k2, k3 / k_f", "mean B"
        sides = compression.triangles / compression.lattice.kf
        labels = [" ".join(f"{k:5.4g}" for k in row) for row in sides]
        if compression.redshift_space:
            heading = f"l, {heading}"
            labels = [f"{order} {label}" for order in compression.multipoles for label in labels]
    else:
        heading, mean, labels = "mode", "mean beta^R", list(map(str, range(len(compression))))
    columns = {mean: data.vectors.mean(axis=0)}
    if len(data) > 1:
        columns["error of a box"] = data.vectors.std(axis=0, ddof=1)
        columns["error of mean"] = columns["error of a box"] / np.sqrt(len(data))
    width = max(map(len, [heading, *labels]))
    lines = ["", heading.rjust(width) + "".join(f"{name:>16}" for name in columns)]
    for label, *values in zip(labels[:_MOST_ROWS], *columns.values(), strict=False):
        lines.append(label.rjust(width) + "".join(f"{value:16.6g}" for value in values))
    if len(labels) > _MOST_ROWS:
        lines.append(f"… and {len(labels) - _MOST_ROWS} more")
    return lines
