"""Checks that the rows of a file are different boxes of one kind."""

from collections.abc import Iterable

import numpy as np

from ..errors import warn
from .measurements import Measurements, Row


def without_repeats(rows: Iterable[Row]) -> tuple[list[Row], list[str]]:
    """Return the first row of each box, and a message for each later one."""
    kept, repeats = [], []
    seen: dict[str, Row] = {}
    for row in rows:
        marks = (row.realization.fingerprint, row.source)
        if first := next((seen[mark] for mark in marks if mark in seen), None):
            repeats.append(
                f"{row.name}: the same catalogue as {first.name}, which would count twice. "
                "Leave one of them out."
            )
        else:
            seen.update(dict.fromkeys(marks, row))
            kept.append(row)
    return kept, repeats


def warn_of_odd_rows(data: Measurements) -> None:
    """Warn of boxes at different redshifts, and of copies that differ only by rounding."""
    known = data.redshifts[np.isfinite(data.redshifts)]
    if known.size and data.redshift is None:
        warn(
            f"{data.label} mixes redshifts from {known.min():.4g} to {known.max():.4g}. "
            "Realizations of one sample should share a redshift."
        )
    if data.power.shape[1] < 4:
        return
    order = np.argsort(data.power[:, 0])
    power = data.power[order]
    alike = np.flatnonzero((np.abs(np.diff(power, axis=0)) < 2e-3 * power[1:]).all(axis=1))
    if alike.size:
        first, second = sorted(order[alike[0] : alike[0] + 2])
        warn(
            f"{data.names[first]} and {data.names[second]} have the same power spectrum to 0.2%, "
            "so they look like one catalogue given twice. If so, leave one out."
        )
