"""Gadget-3's binary friends-of-friends tables, as in the Quijote suite."""

import os
import struct
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import ModalError
from ...runtime.reading import open_bytes
from ..file import CatalogFile
from .arrays import array_source, stored_array

_HEADER_BYTES = 24
_COLUMNS = (
    ("GroupLen", "i4", (), None),
    ("GroupOffset", "i4", (), None),
    ("GroupMass", "f4", (), "1e10 Msun/h"),
    ("GroupPos", "f4", (3,), "kpc/h"),
    ("GroupVel", "f4", (3,), "km/s / a"),
)
# Twelve columns by particle type follow, and one more in runs with star formation.
_GROUP_BYTES = (84, 88)


def read_header(start: bytes) -> tuple[str, int, int, int] | None:
    """Return the byte order, the groups here and in all, and the files, if `start` can be that."""
    found = []
    for order in "<>" if len(start) >= _HEADER_BYTES else "":
        here, total, ids, all_ids, n_files = struct.unpack_from(f"{order}iiiQI", start)
        if 0 <= here <= total and ids >= 0 and all_ids < 2**48 and 0 < n_files < 2**16:
            found.append((order, here, total, n_files))
    return found[0] if found else None


def fits_size(start: bytes, size: int) -> bool:
    """Return whether a file has the size that its header implies. The format has no signature."""
    header = read_header(start)
    return header is not None and size - _HEADER_BYTES in [header[1] * n for n in _GROUP_BYTES]


def open_quijote(path: str, dataset: str | None) -> CatalogFile:
    """Open one `group_tab` file."""
    with open(path, "rb") as file:
        start = file.read(_HEADER_BYTES)
    header, size = read_header(start), os.path.getsize(path)
    if header is None or not fits_size(start, size):
        raise ModalError(
            f"its {size} bytes do not match the header of a FoF table, so it is truncated or "
            "damaged. Copy it again."
        )
    order, n_rows, n_total, n_parts = header
    arrays, offset = [], _HEADER_BYTES
    for name, kind, shape, unit in _COLUMNS:
        dtype = np.dtype(order + kind)
        array = stored_array(name, dtype, (n_rows, *shape), partial(open_bytes, path), offset)
        arrays.append(replace(array, units={"": unit}))
        offset += n_rows * np.dtype((dtype, shape)).itemsize
    source = array_source(arrays)
    source.position, (source.mass,) = source.named("GroupPos"), source.named("GroupMass")
    source.stated.n_parts, source.n_rows, source.n_total = n_parts, n_rows, n_total
    source.all_hosts = True
    return source
