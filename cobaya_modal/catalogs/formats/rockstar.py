"""The text catalogues of Rockstar and the hlists of consistent-trees."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...errors import ModalError
from ...text.header import Heading
from ...text.stated import comment_header, header_background
from ...text.table import TextTable, scan_table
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
    table = _with_parent_names(scan_table(path, is_known_name))
    source = text_source(table)
    stated = source.stated
    stated.velocity_unit = "km/s"
    stated.background = header_background(comment_header(table.preamble))
    comments = "\n".join(table.preamble).lower()
    if box := re.search(rf"box size\s*[:=]\s*{_NUMBER}\s*mpc\s*/\s*h", comments):
        stated.box, stated.box_unit = float(box[1]), "Mpc/h"
    if hubble := re.search(rf"\bh0?\s*=\s*{_NUMBER}", comments):
        stated.hubble = float(hubble[1])
    if scale := re.search(rf"(?m)^\s*#\s*a\s*=\s*{_NUMBER}", comments):
        stated.redshift = 1 / float(scale[1]) - 1
    if (bounds := re.search(r"#bounds:(.*)", comments)) and stated.box:
        corners = [float(value) for value in re.findall(_NUMBER, bounds[1])]
        source.share = math.prod((corners[i + 3] - corners[i]) / stated.box for i in range(3))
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
        elif re.fullmatch(r"m(bound_)?(vir|\d+[bcm]|peak|acc)(_all)?", name):
            source.columns[j] = replace(source.columns[j], unit="Msun/h")
    source.position = [source.columns[names.index(axis)] for axis in "xyz"]
    # The first mass is the one that the run was configured with, which need not be virial.
    source.mass = next((column for column in source.columns if column.unit == "Msun/h"), None)
    if bound := next((name for name in names if name.startswith("mbound")), None):
        source.mass_note = (
            "It includes unbound particles, unlike the mass in out_*.list and hlists. For that "
            f"one, pass --mass-column {bound}"
        )
    if names[0] == "scale" and (first := table.dialect.number(table.first_row[0])):
        stated.redshift = 1 / first - 1
        _require_one_epoch(source, first)
    return source


def _with_parent_names(table: TextTable) -> TextTable:
    """Name the columns of old find_parents, which keeps every name but drops later columns."""
    header = next((line for line in table.preamble if _FIRST_LINE.match(line)), "")
    names = header.lstrip("# ").split()
    if not 0 < table.width < len(names) or names[-1].lower() != "pid":
        return table
    if not table.first_row[-1].lstrip("-").isdecimal():
        return table
    headings = [Heading(name) for name in (*names[: table.width - 1], names[-1])]
    return replace(table, headings=headings, named=True)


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
