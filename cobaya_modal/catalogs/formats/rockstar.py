"""The text catalogues of Rockstar and the hlists of consistent-trees."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...errors import ModalError
from ...text.table import scan_table
from ..columns import is_known_name
from ..file import CatalogFile, Column, Fields
from .text import text_source

_NUMBER = r"([+-]?\d+\.?\d*(?:e[+-]?\d+)?)"
_FIRST_LINE = re.compile(r"(?im)^#\s*(?:id\s+(?:num_p|descid)\s|scale\(0\)\s+id\(1\))")


def is_rockstar(opening: str) -> bool:
    """Return whether a file's opening text has the column names of these programs."""
    return _FIRST_LINE.search(opening) is not None


def open_rockstar(path: str, dataset: str | None) -> CatalogFile:
    """Open a `halos_*.ascii`, `out_*.list` or `hlist_*.list` file."""
    table = scan_table(path, is_known_name)
    source = text_source(table)
    comments = "\n".join(table.preamble).lower()
    if box := re.search(rf"box size\s*[:=]\s*{_NUMBER}\s*mpc\s*/\s*h", comments):
        source.box_size = float(box[1])
    if scale := re.search(rf"(?m)^\s*#\s*a\s*=\s*{_NUMBER}", comments):
        source.redshift = 1 / float(scale[1]) - 1
    if (bounds := re.search(r"#bounds:(.*)", comments)) and source.box_size:
        corners = [float(value) for value in re.findall(_NUMBER, bounds[1])]
        source.share = math.prod((corners[i + 3] - corners[i]) / source.box_size for i in range(3))
    if not source.columns:
        return source

    names = [column.name.lower() for column in source.columns]
    if not {"x", "y", "z"} <= set(names):
        raise ModalError(
            f"its header does not name the {table.width} columns of its rows, with x, y and z "
            "among them. Restore the header, or pass --format text --columns X,Y,Z."
        )
    for j, name in enumerate(names):
        if name in ("x", "y", "z"):
            source.columns[j] = replace(source.columns[j], unit="Mpc/h")
        elif re.fullmatch(r"m(vir|\d+[bcm]|peak|acc)(_all)?", name):
            source.columns[j] = replace(source.columns[j], unit="Msun/h")
    source.position = [source.columns[names.index(axis)] for axis in "xyz"]
    # The first mass is the one that the run was configured with, which need not be virial.
    source.mass = next((column for column in source.columns if column.unit == "Msun/h"), None)
    if names[0] == "scale" and (first := table.dialect.number(table.first_row[0])):
        source.redshift = 1 / first - 1
        _require_one_epoch(source, first)
    return source


def _require_one_epoch(source: CatalogFile, scale: float) -> None:
    read, column = source.read, source.columns[0]

    def read_checked(wanted: Sequence[Column]) -> Iterator[Fields]:
        for fields in read([*wanted, column]):
            if (abs(fields[column.key] - scale) > 1e-9).any():
                raise ModalError(
                    "it holds halos at several scale factors, like a merger tree. Give the hlist "
                    "of one snapshot."
                )
            yield fields

    source.read = read_checked
