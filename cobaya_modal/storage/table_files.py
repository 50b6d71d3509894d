"""Multipoles and window matrices in the text and NumPy files of other codes."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..catalogs.formats.npy import MAGIC
from ..errors import ModalError
from ..runtime.reading import blaming, open_bytes
from ..runtime.shipped import locate
from ..text.rows import read_all
from ..text.table import scan_table
from .spectra import stated_units
from .table_bins import numbers, power_edges, triangle_edges

_LOW, _HIGH = "(?:low(?:er)?|lo|min|left)", "(?:high(?:er)?|hi|max|up(?:per)?|right)"
_WORDS = {0: "mono(?:pole)?|", 2: "quad(?:rupole)?", 4: "hexa?(?:decapole)?"}
# What a column may be called, by its meaning. {0} is the number of a side, or nothing.
_SIDE_NAMES = {
    "k{0}_low": f"k{{0}}{_LOW}|k{_LOW}{{0}}",
    "k{0}_high": f"k{{0}}{_HIGH}|k{_HIGH}{{0}}",
    "k{0}": "k{0}(?:c|cen|cent(?:er|re)s?|mid|bin)?|k(?:c|cen|cent(?:er|re)|mid){0}",
    "k{0}_mean": "k{0}(?:eff|avg|ave?|mean)|k(?:eff|avg|mean){0}",
}
_ZIP = b"PK\x03\x04"


class Table(NamedTuple):
    """What some files hold: the argument of `from_tables`, and how the columns were read."""

    content: tuple[np.ndarray, dict[int, np.ndarray]]
    reading: str


def _sides(symbol: str) -> list[str]:
    return [""] if symbol == "P" else ["1", "2", "3"]


def _meanings(symbol: str) -> dict[str, str]:
    """Return the pattern of each column's name, for the statistic "P" or "B"."""
    stem = "(?:p|pk|power)" if symbol == "P" else "(?:b|bk|bispec(?:trum)?)"
    names = {"edges": "k?(?:bin)?edges|bins", "ell": "ells?|l|multipoles?"}
    for order, word in _WORDS.items():
        words = f"{stem}(?:{word})|{word.rstrip('|')}"
        names[f"{symbol}{order}"] = f"(?:{stem}(?:l|ell)?{order}|{words})(?:k|k1k2k3)?"
    for side in _sides(symbol):
        names |= {name.format(side): each.format(side) for name, each in _SIDE_NAMES.items()}
    return names


def _meaning(name: str, symbol: str) -> str | None:
    key = re.sub(r"[^a-z0-9]", "", name.lower())
    return next((x for x, each in _meanings(symbol).items() if re.fullmatch(each, key)), None)


def _load_numpy(path: str) -> dict[str, np.ndarray] | None:
    """Return the arrays of a .npz file by name, that of a .npy file under "", or else None."""
    with open_bytes(path) as file:
        if not file.read(len(MAGIC)).startswith((MAGIC, _ZIP)):
            return None
    try:
        with open_bytes(path) as file:
            loaded = np.load(file, allow_pickle=False)
            return {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except Exception as error:
        raise ModalError(
            f"it is damaged, or holds Python objects ({error}). Save plain arrays of numbers."
        ) from error


def _columns(path: str, symbol: str) -> tuple[list[str] | None, list[np.ndarray]]:
    """Return the names of a file's columns, if it has any, and their values."""
    arrays = _load_numpy(path)
    if arrays is None:
        table = scan_table(path, lambda name: _meaning(name, symbol) is not None)
        if not table.numeric:
            raise ModalError("the file holds no rows of numbers. Give a table of multipoles.")
        headings = [table.headings[j] for j in table.numeric]
        stated = stated_units("|".join(f"{h.name}|{h.unit or ''}" for h in headings))
        # Other comments count only where the headings are silent, since they may quote a distance.
        comments = stated_units("|".join(x for x in table.preamble if "pivot" not in x.lower()))
        if "1/Mpc" in stated or (not stated and comments == {"1/Mpc"}):
            raise ModalError(
                "its header says that k is in 1/Mpc, or P in Mpc. Convert the table to Mpc/h."
            )
        used = [j for j in table.numeric if j != table.counter]
        names = [table.headings[j].name for j in used] if table.named else None
        return names, list(read_all(table, used).T)
    if len(arrays) > 1:
        return list(arrays), list(arrays.values())
    (array,) = arrays.values()
    if array.dtype.names:
        return list(array.dtype.names), [array[name] for name in array.dtype.names]
    if array.ndim not in (2, 3):
        raise ModalError(
            f"the array has shape {array.shape}. Give (bins, columns), or (realizations, bins, "
            "columns)."
        )
    # There are more bins than columns, whichever way the table was saved.
    array = array.swapaxes(-1, -2) if array.shape[-2] < array.shape[-1] > 12 else array
    return None, list(np.moveaxis(array, -1, 0))


def _guessed(columns: list[np.ndarray], symbol: str, flag: str) -> list[str | None]:
    """Return the meanings of unnamed columns: edges or centres, and then multipoles or counts."""
    values, sides = [numbers("a column", each).ravel() for each in columns], _sides(symbol)
    n_k = next((i for i, each in enumerate(values) if np.abs(each).max() > 10), len(values))
    pairs = list(zip(values[:n_k:2], values[1:n_k:2], strict=False))
    # The upper edges of adjacent bins are the lower edges of others.
    edges = all(np.all(a < b) and np.isin(b.round(7), a.round(7)).mean() > 0.3 for a, b in pairs)
    meanings: list[str | None] = []
    if n_k == 2 * len(sides) and edges:
        meanings = [f"k{side}_{end}" for side in sides for end in ("low", "high")]
    elif n_k == len(sides):
        meanings = [f"k{side}" for side in sides]
    elif n_k == 2 and symbol == "P":
        meanings = ["k", "k_mean"]
    orders = iter(_WORDS)
    for each in values[n_k:]:
        counts = np.all(each == each.round()) and each.min() > 0 and each[-1] > each[0]
        # A constant is a shot noise or a redshift.
        skipped = counts or (each.size > 2 and not np.ptp(each))
        meanings.append(None if skipped else f"{symbol}{next(orders, '?')}")
    found = [name for name in meanings[n_k:] if name]
    if len(meanings) != len(values) or not 0 < len(found) <= 3:
        raise ModalError(
            f"its {len(values)} columns have no names, and cannot be told apart. Name them in a "
            f"header, or with {flag}. If it has a row for each quantity, transpose it."
        )
    return meanings


def _read(path: str, symbol: str, given: str | None, flag: str) -> tuple[dict[str, Any], str]:
    """Return one file's columns by their meanings, and those meanings in words."""
    names, columns = _columns(path, symbol)
    if given is not None:
        names = [name.strip() for name in given.split(",")]
        unknown = [name for name in names if name not in ("", "-") and not _meaning(name, symbol)]
        if unknown or len(names) != len(columns):
            raise ModalError(
                f"{flag} must name each of its {len(columns)} columns, apart from any that counts "
                f"the rows, as - or as one of: {', '.join(_meanings(symbol))}."
            )
    meanings = [_meaning(name, symbol) for name in names or ()] or _guessed(columns, symbol, flag)
    known = [name for name in meanings if name]
    if len(set(known)) < len(known) or not any(name[0] == symbol for name in known):
        raise ModalError(
            f"its columns are named {', '.join(names or ())}, and must have one for each "
            f"multipole, such as {symbol}0 and {symbol}2. Rename them, or use {flag}."
        )
    found = {name: numbers(name, x) for name, x in zip(meanings, columns, strict=True) if name}
    if names and None in meanings and f"{symbol}0" not in found and given is None:
        raise ModalError(
            f"none of its columns {', '.join(names)} is recognised as {symbol}0. Rename that "
            f"one, or use {flag}, which also allows a table without it."
        )
    found = _by_multipole(found, symbol) if "ell" in found else found
    return found, ", ".join(name or "-" for name in meanings)


def _by_multipole(columns: dict[str, Any], symbol: str) -> dict[str, Any]:
    """Return a column for each multipole, from one of all the values and one of their ℓ."""
    ell, values = columns.pop("ell").ravel(), [name for name in columns if name[0] == symbol]
    if values != [f"{symbol}0"]:
        return columns
    if not np.isin(ell, list(_WORDS)).all():
        raise ModalError("it has other multipoles than 0, 2 and 4. Leave those out.")
    stacked, orders = columns.pop(values[0]), np.unique(ell).astype(int)
    if ell.size == orders.size and stacked.shape[-2:-1] == (ell.size,):
        return columns | {f"{symbol}{n:.0f}": stacked[..., i, :] for i, n in enumerate(ell)}
    if ell.size == 1:
        return columns | {f"{symbol}{orders[0]}": stacked}
    rows = [np.flatnonzero(ell == n) for n in orders]
    if all(len(each) == ell.size for each in (stacked, *columns.values())) and all(
        x.size == rows[0].size and np.allclose(k[x], k[rows[0]])
        for x in rows
        for k in columns.values()
    ):
        bins = {name: each[rows[0]] for name, each in columns.items()}
        return bins | {f"{symbol}{n}": stacked[x] for n, x in zip(orders, rows, strict=True)}
    raise ModalError(
        "its multipoles do not have the same bins, or ell does not say which value is which. Give "
        f"each multipole a column of its own, such as {symbol}0 and {symbol}2."
    )


def _bins(columns: dict[str, np.ndarray], symbol: str) -> np.ndarray:
    """Return the best description of the bins that the columns have, with a row for each."""
    if "edges" in columns:
        return columns["edges"]
    sides = _sides(symbol)
    for ends in (["_low", "_high"], [""], ["_mean"]):
        names = [f"k{side}{end}" for side in sides for end in ends]
        if all(name in columns for name in names) and (symbol == "P" or ends != ["_mean"]):
            if len({columns[name].size for name in names}) > 1:
                raise ModalError("its arrays of k differ in length. Give one value for each bin.")
            shape = [n for n in (len(sides), len(ends)) if n > 1]
            return np.column_stack([columns[name].ravel() for name in names]).reshape(-1, *shape)
    wanted = "k, or k_low and k_high" if symbol == "P" else "k1, k2 and k3, or k1_low, k1_high, ..."
    raise ModalError(f"it has no centres or edges of the bins. Add the columns {wanted}.")


def _unstacked(bins: np.ndarray, columns: dict[str, Any], symbol: str) -> Any:
    """Return the edges and the multipoles, where realizations may follow each other in the rows."""
    values = {int(name[1]): x for name, x in columns.items() if name[0] == symbol}
    rows = bins.reshape(len(bins), -1)
    if set(columns) & {"k", "k_low", "edges"} or symbol == "B":
        again = np.flatnonzero(np.isclose(rows, rows[0], rtol=1e-6, atol=0).all(axis=1))
    else:
        # The mean k of a bin changes a little from one realization to the next.
        again = np.append(0, 1 + np.flatnonzero(rows[1:, 0] < rows[:-1, 0]))
    if again.size > 1:
        size = again[1]
        if len(rows) % size or not np.allclose(
            rows.reshape(-1, size, rows.shape[1]), rows[:size], rtol=0.05
        ):
            raise ModalError("its realizations have different bins. Give each the same rows.")
        bins, values = bins[:size], {n: x.reshape(-1, size) for n, x in values.items()}
    if symbol == "P":
        # A file's names say whether a plain list has the centres or the shared edges.
        return power_edges(bins, (len(bins) - ("edges" in columns),)), values
    centres = bins.reshape(len(bins), 3, -1).mean(axis=2)
    longest_first = np.all(centres[:, 0] >= centres.max(axis=1) * (1 - 1e-6))
    return triangle_edges(bins[:, ::-1] if longest_first else bins, values), values


def read_tables(paths: Sequence[str], symbol: str, columns: str | None = None) -> Table:
    """Return the statistic "P" or "B" of all the realizations in some files."""
    flag = "--power-columns" if symbol == "P" else "--bispectrum-columns"
    parts = []
    for path in paths:
        with blaming(path):
            found, reading = _read(locate(path), symbol, columns, flag)
            edges, values = _unstacked(_bins(found, symbol), found, symbol)
            for order, each in values.items():
                if each.ndim > 2 or each.shape[-1:] != (len(edges),):
                    raise ModalError(
                        f"{symbol}{order} has shape {each.shape}, and there are {len(edges)} "
                        "bins. Give a value for each bin, with a row for each realization."
                    )
            parts.append((edges, values))
            first, orders = parts[0]
            tolerance = 0.02 * np.ptp(first, axis=-1).min()
            same = edges.shape == first.shape and np.allclose(edges, first, rtol=0, atol=tolerance)
            if not same or values.keys() != orders.keys():
                raise ModalError(
                    f"it has other bins or multipoles than {paths[0]}. Give realizations that "
                    "were measured in the same way."
                )
    stacked = {order: np.vstack([each[order] for _, each in parts]) for order in parts[0][1]}
    return Table((parts[0][0], stacked), reading)


def _read_array(path: str) -> np.ndarray:
    with blaming(path):
        arrays = _load_numpy(locate(path))
        if arrays is None:
            table = scan_table(locate(path))
            if not table.numeric:
                raise ModalError("the file holds no rows of numbers. Write it again.")
            return read_all(table, table.numeric)
        if len(arrays) != 1:
            raise ModalError(f"it holds {len(arrays)} arrays, and must hold one.")
        return next(iter(arrays.values()))


def read_window(path: str, k_path: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the theory's k and the matrix: from one .npz file, or from a file for each."""
    if k_path is not None:
        k = _read_array(k_path).squeeze()
        return k, _read_array(path)
    with blaming(path):
        by_rank = [*(_load_numpy(locate(path)) or {}).values()]
        if sorted(each.ndim for each in by_rank) != [1, 2]:
            raise ModalError(
                "it is not a .npz file of the theory's k and the matrix alone. Give those k in "
                "another file, with --window-k."
            )
    k, matrix = sorted(by_rank, key=np.ndim)
    return k, matrix
