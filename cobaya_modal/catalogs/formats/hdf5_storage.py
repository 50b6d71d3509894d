"""Whether an HDF5 dataset can be read whole. HDF5 gives zeros for much that it cannot find."""

import math
import os
from contextlib import suppress

import h5py

from ...errors import ModalError, import_extra
from ...runtime.reading import hdf5_file


def whole_dataset(file: h5py.File, name: str, depth: int = 0) -> h5py.Dataset:
    """Return a dataset, having checked that all its values are stored and can be decompressed."""
    data = file[name]
    if data.size == 0:
        return data
    _load_filters(data)
    if data.is_virtual:
        written = _mapped_values(data, depth) >= data.size
    elif data.external:
        folder = _external_folder(data)
        # HDF5 looks in the working folder, and heeds another only on opening a dataset anew.
        data.id.close()
        access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
        access.set_efile_prefix(os.fsencode(folder))
        return h5py.Dataset(h5py.h5d.open(file.id, name.encode(), access))
    elif data.chunks is None:
        written = data.id.get_storage_size() > 0
    else:
        counts = (-(-length // step) for length, step in zip(data.shape, data.chunks, strict=True))
        written = data.id.get_num_chunks() >= math.prod(counts)
    if not written:
        raise ModalError(
            f"dataset {name} has shape {data.shape}, but not all of its rows were written. "
            "Write the file again."
        )
    return data


def missing_source(name: str, source: str, fault: str = "is missing") -> ModalError:
    """Return the error for a dataset whose values are in another file."""
    return ModalError(
        f"{name} is stored in {source}, which {fault}. Copy that file again, to the same place "
        "relative to this one."
    )


def _load_filters(data: h5py.Dataset) -> None:
    properties = data.id.get_create_plist()
    for i in range(properties.get_nfilters()):
        code, _, _, label = properties.get_filter(i)
        if not h5py.h5z.filter_avail(code):
            label = label.decode(errors="replace").partition(";")[0] or "unnamed"
            what = f"dataset {data.name}, compressed with HDF5 filter {code} ({label}),"
            import_extra("hdf5plugin", "formats", what)
            if not h5py.h5z.filter_avail(code):
                raise ModalError(
                    f"{what} needs a plugin that neither h5py nor hdf5plugin has. Put it in "
                    "HDF5_PLUGIN_PATH, or write the file again with gzip."
                )


def _mapped_values(data: h5py.Dataset, depth: int) -> float:
    """Return how many values of a virtual dataset have a source, all of which must be whole."""
    if depth > 8:
        raise ModalError(f"the virtual dataset {data.name} is its own source. Write it again.")
    properties, total = data.id.get_create_plist(), 0
    for i in range(properties.get_virtual_count()):
        source, name = properties.get_virtual_filename(i), properties.get_virtual_dsetname(i)
        space = properties.get_virtual_vspace(i)
        if _is_unlimited(space):
            # Such a dataset takes its shape from the sources that exist.
            return math.inf
        if not (count := space.get_select_npoints()):
            continue
        try:
            file = hdf5_file(_source_path(data, source.replace("%%", "%")))
        except OSError as error:
            raise missing_source(f"part of {data.name}", source, "cannot be opened") from error
        with file:
            if not isinstance(file.get(name), h5py.Dataset):
                raise missing_source(f"part of {data.name}", source, f"has no dataset {name}")
            try:
                part = whole_dataset(file, name, depth + 1)
            except ModalError as error:
                raise ModalError(f"in its source {source}, {error}") from error
            taken = properties.get_virtual_srcspace(i)
            sliced = taken.get_select_type() == h5py.h5s.SEL_HYPERSLABS
            ends = zip(taken.get_select_bounds()[1] if sliced else (), part.shape, strict=False)
            if part.size < count or any(end >= length for end, length in ends):
                raise missing_source(f"part of {data.name}", source, "has too few rows")
        total += count
    return total


def _is_unlimited(space: h5py.h5s.SpaceID) -> bool:
    with suppress(RuntimeError, ValueError):
        return any(h5py.h5s.UNLIMITED in sizes for sizes in space.get_regular_hyperslab())
    return False


def _source_path(data: h5py.Dataset, source: str) -> str:
    """Return the file that HDF5 takes for a source of a virtual dataset."""
    own = data.file.filename
    if source == ".":
        return str(own)
    beside = os.path.dirname(own)
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", beside).split(os.pathsep)
    folders = [*filter(None, prefixes), beside, "", os.path.dirname(os.path.realpath(own))]
    first, leaf = ([source], os.path.basename(source)) if os.path.isabs(source) else ([], source)
    for path in (*first, *(os.path.join(folder, leaf) for folder in folders)):
        if os.path.exists(path):
            return path
    raise missing_source(f"part of {data.name}", source)


def _external_folder(data: h5py.Dataset) -> str:
    """Return the folder with the raw files of an external dataset, which must be long enough."""
    beside = os.path.dirname(os.path.abspath(data.file.filename))
    folder = os.environ.get("HDF5_EXTFILE_PREFIX", "").replace("${ORIGIN}", beside)
    folder = folder or (os.getcwd() if os.path.exists(data.external[0][0]) else beside)
    left = data.size * data.dtype.itemsize
    for source, offset, size in data.external:
        path = os.path.join(folder, source)
        if left > 0 and not os.path.exists(path):
            raise missing_source(data.name, source)
        if left > 0 and os.path.getsize(path) < offset + min(size, left):
            raise missing_source(data.name, source, "is truncated")
        left -= size
    return folder
