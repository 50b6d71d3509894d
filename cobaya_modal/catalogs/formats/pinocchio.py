"""Pinocchio's halo catalogues: text, and the binary layouts of versions 4 and 5."""

import os
import re
import struct
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import IO

import numpy as np

from ...errors import ModalError
from ...runtime.reading import blaming, open_bytes
from ...text.decoding import opening_text
from ...text.table import scan_table
from ..file import CatalogFile, vector
from .arrays import Array, array_source, read_exactly
from .text import text_source

_TITLE = re.compile(r"(?i)#\s*group catalog for redshift\s+(-?\d+\.?\d*)")
_TEXT_COLUMNS = [
    ("id", None),
    ("mass", None),
    *((name, j) for name in ("initial_position", "position", "velocity") for j in range(3)),
    ("n_particles", None),
]
_COUNT = [("n_particles", "i4"), ("padding", "i4")]
_VERSION_4 = np.dtype(
    [("opening", "u4"), ("id", "u8"), ("mass", "f8")]
    + [(name, "3f8") for name in ("initial_position", "position", "velocity")]
    + [*_COUNT, ("closing", "u4")]
)
# By record length: single or double precision, and full or light output.
_VERSION_5 = {
    dtype.itemsize: dtype
    for dtype in (
        np.dtype(
            [("id", "u8"), ("mass", real)]
            + [(name, f"3{real}") for name in ("position", "velocity", "initial_position")]
            + count
        )
        for real in ("f4", "f8")
        for count in (_COUNT, [])
    )
}


def is_binary(start: bytes) -> bool:
    """Return whether a file opens with a Fortran record of two integers, then one of one."""
    return len(start) >= 20 and struct.unpack_from("<i8xii", start) == (8, 8, 4)


def is_text(opening: str) -> bool:
    """Return whether a file's opening text has Pinocchio's title."""
    return _TITLE.search(opening) is not None


def open_pinocchio(path: str, dataset: str | None) -> CatalogFile:
    """Open one file of a catalogue, binary or text."""
    with open_bytes(path) as file:
        start = file.read(64)
    source = _open_binary(path) if "\0" in opening_text(start) else _open_text(path)
    source.position = source.named("position")
    source.mass = next(iter(source.named("mass")), None)
    source.all_hosts, source.stated.velocity_unit = True, "km/s"
    return source


def check_parts(paths: Sequence[str], sources: Sequence[CatalogFile]) -> None:
    """Refuse a split catalogue that lacks its last files, whose number is written nowhere.

    Each file holds whole sub-boxes in initial positions, so a missing one leaves an empty block.
    """
    samples = []
    for path, source in zip(paths, sources, strict=True):
        if columns := source.named("initial_position"):
            with blaming(path):
                for fields in source.read(columns):
                    initial = vector(fields, columns)
                    samples.append(initial[:: len(initial) // 50_000 + 1].astype(float))
    initial = np.concatenate([np.empty((0, 3)), *samples])
    initial = initial[np.isfinite(initial).all(axis=1)]
    # Clustering leaves no cell empty that should hold a hundred halos.
    cells = min(int((len(initial) / 100) ** (1 / 3)), 32)
    hollow = cells > 1 and not np.histogramdd(initial, cells, [(0, initial.max())] * 3)[0].all()
    if len(paths) == 1 or hollow:
        raise ModalError(
            f"part {len(paths)} is missing: the files found cover only a part of the box. Put all "
            "the files of the catalogue in one folder."
        )


def _open_text(path: str) -> CatalogFile:
    table = scan_table(path)
    source = text_source(table)
    comments = "\n".join(table.preamble)
    if title := _TITLE.search(comments):
        source.stated.redshift = float(title[1])
    if table.width not in (0, 11, 12):
        raise ModalError(
            f"its rows have {table.width} cells, and Pinocchio writes 11 or 12. If it is not "
            "truncated, pass --format text --columns X,Y,Z."
        )
    length = re.search(r"(?i)final position \((.*?)\)", comments)
    mass = re.search(r"(?i)group mass \((.*?)\)", comments)
    units = {"mass": mass and mass[1]}
    units["position"] = units["initial_position"] = length and length[1]
    source.columns = [
        replace(column, name=name if j is None else f"{name}[{j}]", unit=units.get(name))
        for column, (name, j) in zip(source.columns, _TEXT_COLUMNS, strict=False)
    ]
    source.note = "text"
    return source


def _open_binary(path: str) -> CatalogFile:
    with open(path, "rb") as file:
        if not is_binary(start := file.read(20)):
            raise _damaged(0)
        n_blocks, second = struct.unpack_from("<ii", start, 4)
        dtype = _VERSION_5.get(second, _VERSION_4).newbyteorder("<")
        classic = second not in _VERSION_5
        blocks = _find_blocks(file, n_blocks * second if classic else n_blocks, dtype, classic)

    def chunks(step: int, components: Collection[int]) -> Iterator[np.ndarray]:
        with open(path, "rb") as file:
            for offset, count in blocks:
                file.seek(offset)
                for first in range(0, count, step):
                    halos = read_exactly(file, np.empty(min(step, count - first), dtype))
                    if classic and ((halos["opening"] != 96) | (halos["closing"] != 96)).any():
                        raise _damaged(offset)
                    yield halos

    source = array_source([Array("", dtype, (sum(count for _, count in blocks),), chunks)])
    source.columns = [c for c in source.columns if c.name not in ("opening", "closing", "padding")]
    if redshift := re.match(r"pinocchio\.(\d+\.\d{4})\.", os.path.basename(path)):
        source.stated.redshift = float(redshift[1])
    source.note = f"binary, version {4 if classic else 5}"
    return source


def _find_blocks(
    file: IO[bytes], n_blocks: int, dtype: np.dtype, classic: bool
) -> list[tuple[int, int]]:
    """Return the offset and halo count of each block, having checked every block's markers."""
    size, at, blocks = os.fstat(file.fileno()).st_size, 16, []

    def marker(offset: int) -> int:
        if offset + 4 > size:
            raise ModalError(
                f"the file is truncated: it has {size} bytes, and its records need at least "
                f"{offset + 4}. Copy it again."
            )
        file.seek(offset)
        return int.from_bytes(file.read(4), "little")

    for _ in range(n_blocks):
        opening, count, closing = (marker(at + 4 * i) for i in range(3))
        if opening != 4 or closing != 4:
            raise _damaged(at)
        at += 12
        if count:
            length = count * dtype.itemsize
            # A marker overflows in a block of more than 4 GB.
            expected, extent = (96, length) if classic else (length % 2**32, length + 8)
            if marker(at) != expected or marker(at + extent - 4) != expected:
                raise _damaged(at)
            blocks.append((at if classic else at + 4, count))
            at += extent
    if at != size:
        raise _damaged(at)
    return blocks


def _damaged(offset: int) -> ModalError:
    return ModalError(
        f"the records from byte {offset} on are not those of a Pinocchio 4 or 5 halo catalogue. "
        "Copy it again, or have Pinocchio write text (CatalogInAscii)."
    )
