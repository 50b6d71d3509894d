"""Binary arrays as tables: the part that .npy, HDF5, FITS and the halo finders' files share."""

import io
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from ...errors import ModalError
from ..file import CHUNK_ROWS, CatalogFile, Column, Fields

_CHUNK_BYTES = 2**26
_MAX_WIDTH = 1000


@dataclass(frozen=True)
class Array:
    """An array in a file.

    `chunks(step, components)` yields `step` rows at a time, in which at least the given
    components of a two-dimensional array are filled. `units` is by field, or under "".
    """

    name: str
    dtype: np.dtype
    shape: tuple[int, ...]
    chunks: Callable[[int, Collection[int]], Iterator[np.ndarray]]
    units: Mapping[str, str | None] = field(default_factory=dict)


def is_transposed(shape: tuple[int, ...]) -> bool:
    """Return whether an array plainly has a row for each quantity, like (3, N)."""
    return len(shape) == 2 and 3 <= shape[0] <= 16 and shape[1] > 64


def read_exactly(file: IO[bytes], out: np.ndarray) -> np.ndarray:
    """Fill a contiguous array from a file."""
    if out.nbytes and file.readinto(out.reshape(-1).view(np.uint8)) != out.nbytes:  # type: ignore[attr-defined]
        raise ModalError("the file is truncated: it ends before its last row. Copy it again.")
    return out


def stored_array(
    name: str,
    dtype: np.dtype,
    shape: tuple[int, ...],
    opener: Callable[[], IO[bytes]],
    offset: int,
    by_column: bool = False,
) -> Array:
    """Return the array whose bytes start at `offset`.

    It is read, not mapped: mapped pages count as resident memory, and a mapped file that
    shrinks kills the process.
    """

    def chunks(step: int, components: Collection[int]) -> Iterator[np.ndarray]:
        with ExitStack() as stack:
            # Each column has its own stream, since a compressed one cannot step back.
            columns = sorted(components) if by_column else [0]
            files = {columns[0]: stack.enter_context(opener())}
            for j in columns[1:]:
                files[j] = stack.enter_context(opener()) if shape[0] > step else files[columns[0]]
            files[columns[0]].seek(offset)
            for start in range(0, shape[0], step):
                n = min(step, shape[0] - start)
                if by_column:
                    block = np.zeros((shape[1], n), dtype)
                    for j, file in files.items():
                        file.seek(offset + (j * shape[0] + start) * dtype.itemsize)
                        read_exactly(file, block[j])
                    yield block.T
                else:
                    yield read_exactly(files[0], np.empty((n, *shape[1:]), dtype))
            # A compressed stream tests its checksum only on reaching its end.
            last = files[max(files)]
            if not isinstance(last, io.BufferedReader):
                while last.read(2**20):
                    pass

    return Array(name, dtype, shape, chunks)


def loaded_array(name: str, values: np.ndarray, unit: str | None = None) -> Array:
    """Return an array that a library has already read."""

    def chunks(step: int, components: Collection[int]) -> Iterator[np.ndarray]:
        return (values[start : start + step] for start in range(0, len(values), step))

    return Array(name, values.dtype, values.shape, chunks, {"": unit})


def choose_arrays(arrays: Sequence[Array], dataset: str | None) -> list[Array]:
    """Return the arrays called `dataset` or inside that group, or all of them for None."""
    if dataset is None:
        return list(arrays)
    key = dataset.strip("/")
    if chosen := [array for array in arrays if f"{array.name}/".startswith(f"{key}/")]:
        return chosen
    names = ", ".join(array.name for array in arrays[:20])
    raise ModalError(f"it has no dataset {dataset!r}. Pass --dataset with one of: {names}.")


def array_source(arrays: Sequence[Array]) -> CatalogFile:
    """Return the table whose columns are the fields and components of `arrays`."""
    columns = [column for i, array in enumerate(arrays) for column in _columns(i, array)]
    if not columns:
        found = ", ".join(f"{array.name} {array.shape}".strip() for array in arrays[:8])
        raise ModalError(
            f"it holds no table of objects (its arrays: {found or 'none'}). Save the positions "
            "with shape (N, 3)."
        )

    def read(wanted: Sequence[Column]) -> Iterator[Fields]:
        used = {column.key[0]: arrays[column.key[0]] for column in wanted}
        if len({array.shape[0] for array in used.values()}) > 1:
            lengths = ", ".join(f"{array.name} has {array.shape[0]}" for array in used.values())
            raise ModalError(f"its columns differ in length: {lengths}. Choose ones that match.")
        row = max(array.dtype.itemsize * math.prod(array.shape[1:]) for array in used.values())
        if row > _CHUNK_BYTES:
            raise ModalError(f"one row takes {row} bytes. Save one object in each row.")
        step = min(CHUNK_ROWS, _CHUNK_BYTES // row)
        streams = [
            array.chunks(step, {c.component or 0 for c in wanted if c.key[0] == i})
            for i, array in used.items()
        ]
        keys = {column.key for column in wanted}
        for blocks in zip(*streams, strict=True):
            chunk = dict(zip(used, blocks, strict=True))
            yield {(i, name): chunk[i][name] if name else chunk[i] for i, name in keys}

    return CatalogFile(columns, read, ordered=len({column.key[0] for column in columns}) == 1)


def _columns(index: int, array: Array) -> Iterator[Column]:
    for name in array.dtype.names or ("",):
        dtype = array.dtype[name] if name else array.dtype
        shape = array.shape + dtype.shape
        if len(shape) not in (1, 2) or math.prod(shape[1:]) > _MAX_WIDTH:
            continue
        label = "/".join(filter(None, (array.name, name)))
        numeric = dtype.base.kind in "biuf"
        for component in range(shape[1]) if len(shape) == 2 else (None,):
            yield Column((index, name), label, component, array.units.get(name), numeric)
