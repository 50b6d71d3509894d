"""Plain HDF5 files, whose datasets are the columns."""

import math
from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

import h5py
import numpy as np

from ...errors import ModalError
from ..file import CatalogFile
from .arrays import Array, array_source, choose_arrays, is_transposed


def open_hdf5(path: str, dataset: str | None) -> CatalogFile:
    """Open an HDF5 file, or the group or dataset of it that is named."""
    with h5py.File(path, "r") as file:
        if _text(file.attrs.get("format")) == "cobaya_modal":
            raise ModalError(
                "this is a basis or a set of measurements written by cobaya_modal, not a "
                "catalogue. Check the order of the arguments, and what a glob matches."
            )
        arrays = choose_arrays(list_arrays(path, file), dataset)
        source = array_source(arrays)
        holders = [file, file.get("Header"), file.get(dataset or arrays[0].name)]
        for holder in holders:
            if holder is not None:
                source.note_attributes(_numeric_attributes(holder))
        if "Header" in file:
            header = file["Header"].attrs
            n_files = header.get("NumFiles", header.get("NumFilesPerSnapshot", 1))
            source.n_parts = int(np.ravel(n_files)[0])
    return source


def list_arrays(path: str, group: h5py.Group) -> list[Array]:
    """Return the datasets in and below `group`, named relative to it."""
    arrays = []

    def add(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and item.shape:
            transposed = is_transposed(item.shape)
            shape = item.shape[::-1] if transposed else item.shape
            unit = _text(item.attrs.get("unit", item.attrs.get("units")))
            chunks = partial(_chunks, path, item.name, transposed)
            arrays.append(Array(name, item.dtype, shape, chunks, {"": unit}))

    group.visititems(add)
    return arrays


def _chunks(
    path: str, name: str, transposed: bool, step: int, components: Collection[int]
) -> Iterator[np.ndarray]:
    with h5py.File(path, "r") as file:
        data = file[name]
        if not _is_written(data):
            raise ModalError(
                f"dataset {name} has shape {data.shape}, but not all of its rows were written. "
                "Write the file again."
            )
        for start in range(0, data.shape[transposed], step):
            yield data[:, start : start + step].T if transposed else data[start : start + step]


def _is_written(data: h5py.Dataset) -> bool:
    """Return whether the file stores the whole dataset: HDF5 reads the rest as zeros."""
    if data.is_virtual or data.external or data.size == 0:
        return True
    if data.chunks is None:
        return bool(data.id.get_storage_size() > 0)
    counts = (-(-length // chunk) for length, chunk in zip(data.shape, data.chunks, strict=True))
    return bool(data.id.get_num_chunks() >= math.prod(counts))


def _numeric_attributes(holder: Any) -> dict[str, object]:
    names = [name for name in holder.attrs if holder.attrs.get_id(name).dtype.kind in "iuf"]
    return {name: holder.attrs[name] for name in names}


def _text(value: object) -> str | None:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return value if isinstance(value, str) and value else None
