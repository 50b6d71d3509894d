"""The HDF5 file of a basis, of bins, or of measurements with either."""

import io
import json
import os
from typing import Any

import h5py
import numpy as np

from ..basis.bins import Bins
from ..basis.compression import Compression
from ..basis.modal import Basis
from ..basis.power_table import PowerTable
from ..basis.triangle_table import TriangleTable
from ..errors import ModalError, warn
from ..lattice.spectrum import Spectrum, as_spectrum
from ..runtime.reading import hdf5_file
from ..runtime.shipped import resolve
from ..runtime.writing import PathLike, beside, replace_file
from ..version import __version__
from .journal import read_journal, remove_journal
from .measurements import Measurements
from .overwriting import STORE, claim, kind_of

FORMAT = "cobaya_modal"
FORMAT_VERSION = 4

_MOMENTS = ("n_points", "sum_u", "sum_u2", "sum_u3")
_GIVE_OURS = (
    "Give the output of `cobaya-modal basis`, `bins`, `measure` or `mock`. A catalogue must be "
    "measured first, with the basis named before it."
)


def save(item: Compression | Measurements, path: PathLike, force: bool = False) -> None:
    """Write a `Basis`, `Bins` or `Measurements`. An existing file is kept unless `force`."""
    if not isinstance(item, Compression | Measurements):
        raise ModalError(f"save takes a Basis, Bins or Measurements, not {type(item).__name__}.")
    with claim(path, force):
        write(item, path)


def write(item: Compression | Measurements, path: PathLike, run: str | None = None) -> None:
    """Write a file that the caller has claimed. `run` ties it to a journal."""
    # HDF5 does not recover from a full disk, so the file is made in memory. Its 1.10 layout has
    # checksums on the metadata.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=("v110", "v110")) as file:
        file.attrs.update(format=FORMAT, format_version=_oldest_format(item))
        if isinstance(item, Measurements):
            _write_compression(file, item.compression)
            _write_rows(file, item, beside(path, "").parent)
        else:
            _write_compression(file, item)
            file.attrs.update(package_version=__version__, finished=True)
        if run:
            file.attrs["run"] = run
    replace_file(path, buffer.getbuffer())
    remove_journal(path)


def _oldest_format(item: Compression | Measurements) -> int:
    """Return the format of the oldest release that would not misread this file."""
    if not isinstance(item, Measurements):
        return item.format_version
    return 4 if item.imported or item.predicted else _oldest_format(item.compression)


def _put(group: h5py.Group, name: str, values: Any, compress: bool = False) -> None:
    if isinstance(values, list):
        text = np.array([value.encode(errors="surrogateescape") for value in values], dtype=bytes)
        values, compress = text.astype(h5py.string_dtype("utf-8", text.itemsize)), True
    filters = {"compression": "gzip"} if compress else {}
    group.create_dataset(
        name, data=values, **({"fletcher32": True, **filters} if values.size else {})
    )


def _write_compression(file: h5py.File, compression: Compression) -> None:
    kind = "basis" if isinstance(compression, Basis) else "bins"
    group = file.create_group("triangle_table" if compression.imported else kind)
    for name, value in compression.settings.items():
        if isinstance(value, Spectrum):
            _put(group, name, value.columns)
            if value.redshift is not None:
                group[name].attrs["redshift"] = value.redshift
        elif value is not None:
            group.attrs[name] = json.dumps(value) if isinstance(value, dict) else value
    for name, array in compression.arrays.items():
        _put(group, name, array, compress=name in ("footprint", "window_scatter", "overlaps"))
    if isinstance(compression, Bins):
        _put(file, "triangles", compression.triangles)
        file["n_triangles"] = group["n_triangles"]


def _write_rows(file: h5py.File, data: Measurements, folder: PathLike) -> None:
    file.attrs.update(package_version=data.version, finished=data.finished)
    file.attrs["options"] = json.dumps(data.options)
    if data.redshift is not None:
        file.attrs["redshift"] = data.redshift
    _put(file, "beta_r" if isinstance(data.compression, Basis) else "bispectrum", data.vectors)
    if not data.compression.imported:
        _put(file, "power/k", data.power_k)
        _put(file, "power/p", data.power)
        _put(file, "power/n_modes", data.power_modes)
    if table := data.power_table:
        group = file.create_group("power_table")
        group.attrs.update(multipoles=table.multipoles, subtracted=table.subtracted)
        for name, array in (table.arrays | {"values": data.table_power}).items():
            _put(group, name, array)
    if data.power_multipoles is not None:
        file.attrs["los"] = data.los if isinstance(data.los, str) else ",".join(data.los)
        _put(file, "power/p2", data.power_multipoles[:, 0])
        _put(file, "power/p4", data.power_multipoles[:, 1])
    if data.quadrupoles is not None and np.isfinite(data.quadrupoles).any():
        _put(file, "quadrupoles", data.quadrupoles)
    if data.own_randoms:
        _put(file, "own_randoms", data.own_randoms)
    if data.shuffled is not None:
        _put(file, "shuffled", data.shuffled)
    _put(file, "nbar", data.nbar, compress=True)
    _put(file, "redshifts", data.redshifts, compress=True)
    for name, column in zip(_MOMENTS, data.moments.T, strict=True):
        _put(file, name, column.astype(np.int64) if name == "n_points" else column, compress=True)
    # Paths from the file's own folder stay true when the whole tree is moved.
    paths = [os.path.relpath(s, folder) if os.path.isabs(s) else "" for s in data.sources]
    _put(file, "paths", paths)
    for name in ("names", "fingerprints", "failures"):
        _put(file, name, list(getattr(data, name)))


def is_store(path: PathLike) -> bool:
    """Return whether `path` is an intact file of this package."""
    try:
        with hdf5_file(resolve(path), locking=False) as file:
            return _text(file.attrs.get("format")) == FORMAT
    except (OSError, KeyError, RuntimeError):
        return False


def load(path: PathLike) -> Any:
    """Return the `Basis`, `Bins` or `Measurements` in a file. `builtin:NAME` is a shipped one."""
    item = read(path)
    if isinstance(item, Measurements) and not item.finished:
        warn(f"{path} is unfinished: it holds only the {len(item)} realizations measured so far.")
    return item


def load_compression(item: PathLike | Compression) -> Compression:
    """Return the `Basis` or `Bins` of any of the package's files."""
    found = item if isinstance(item, Compression | Measurements) else read(item)
    return found.compression if isinstance(found, Measurements) else found


def load_measurements(item: PathLike | Measurements) -> Measurements:
    """Return the measurements of a finished run."""
    found = item if isinstance(item, Compression | Measurements) else read(item)
    if not isinstance(found, Measurements):
        raise ModalError(
            f"{item} defines {found.element}s but holds no measurements. Give the output of "
            "`cobaya-modal measure` or `cobaya-modal mock`."
        )
    found.require_finished()
    return found


def read(path: PathLike) -> Compression | Measurements:
    """Return what a file holds, finished or not."""
    if not isinstance(path, str | os.PathLike):
        raise ModalError(
            f"{path!r} is not the name of a file. Give one; `cobaya-modal merge` joins several."
        )
    location = resolve(path)
    if not location.is_file():
        raise ModalError(f"{path}: no such file. Check the name and the working directory.")
    try:
        with hdf5_file(location, locking=False) as file:
            _check_format(file)
            compression = _read_compression(file)
            if "names" not in file:
                return compression
            data = _read_rows(file, compression, str(path), beside(location, "").parent)
            run = _text(file.attrs.get("run"))
        if run and not data.finished:
            rows = [*data.rows(), *read_journal(location, run)]
            state = {"finished": False, "version": data.version, "label": data.label}
            return Measurements.from_rows(compression, rows, data.options, **state)
        return data
    except ModalError as error:
        raise ModalError(f"{path}: {error}") from error
    except PermissionError as error:
        raise ModalError(f"{path}: cannot be read. Check its permissions.") from error
    except (OSError, KeyError, IndexError, TypeError, ValueError, RuntimeError) as error:
        if (kind := kind_of(location)) not in (None, STORE):
            raise ModalError(f"{path} is {kind}, not {STORE}. {_GIVE_OURS}") from error
        raise ModalError(
            f"{path} is damaged, or not an HDF5 file from cobaya-modal ({error}). Check the "
            "name, copy the file again, or remake it."
        ) from error


def _text(value: Any) -> str | None:
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    return value if isinstance(value, str) else None


def _check_format(file: h5py.File) -> None:
    if _text(file.attrs.get("format")) != FORMAT:
        raise ModalError(f"this HDF5 file was not written by cobaya-modal. {_GIVE_OURS}")
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise ModalError(
            f"it has the newer format version {version}, and cobaya_modal {__version__} reads up "
            f"to version {FORMAT_VERSION}. Upgrade cobaya_modal."
        )


def _get(group: h5py.Group, name: str, *shape: int, finite: bool = True) -> Any:
    dataset = group[name]
    if shape and dataset.shape != shape:
        raise ValueError(f"{name} has shape {dataset.shape}, not {shape}")
    # Gzip packs at most a thousandfold, so a larger claim is false and must allocate nothing.
    if dataset.nbytes > 2000 * dataset.id.get_storage_size():
        raise ValueError(f"{name} is not all there")
    values = dataset[()]
    if h5py.check_string_dtype(dataset.dtype):
        return [value.decode(errors="surrogateescape") for value in values]
    if finite and not np.isfinite(values).all():
        raise ValueError(f"{name} holds NaN or infinite values")
    return values


def _read_spectrum(group: h5py.Group, name: str) -> Spectrum:
    spectrum = as_spectrum(tuple(_get(group, name).T), name)
    if "redshift" in group[name].attrs:
        spectrum.redshift = float(group[name].attrs["redshift"])
    return spectrum


def _read_compression(file: h5py.File) -> Compression:
    modal = "basis" in file
    group = file[next((name for name in ("basis", "triangle_table") if name in file), "bins")]
    settings = {k: v.item() if isinstance(v, np.generic) else v for k, v in group.attrs.items()}
    settings["linear_power"] = _read_spectrum(group, "linear_power")
    if "triangle_table" in file:
        return TriangleTable(settings, _get(group, "edges"))
    if not modal:
        names = ["indices", "n_triangles", "tree_response"]
        return Bins.restore(settings, {name: _get(group, name) for name in names})
    weighted = "weight_power" in group
    settings["weight_power"] = _read_spectrum(group, "weight_power") if weighted else None
    settings["gamma_options"] = json.loads(settings["gamma_options"])
    settings |= {name: json.loads(settings.get(name, "null")) for name in ("survey", "primordial")}
    arrays = {name: _get(group, name) for name in group if name not in settings}
    return Basis.restore(settings, arrays)


def _read_rows(
    file: h5py.File, compression: Compression, label: str, folder: PathLike
) -> Measurements:
    names = _get(file, "names")
    n, modal = len(names), isinstance(compression, Basis)
    paths = [
        path and os.path.normpath(os.path.join(folder, path)) for path in _get(file, "paths", n)
    ]
    power, multipoles, table, table_power = np.empty((n, 0)), None, None, None
    if not compression.imported:
        power = _get(file, "power/p", n, compression.power_bins.size)
        if compression.redshift_space:
            multipoles = np.stack([_get(file, f"power/p{i}", *power.shape) for i in (2, 4)], axis=1)
    if group := file.get("power_table"):
        table = PowerTable(
            multipoles=tuple(group.attrs["multipoles"].tolist()),
            subtracted=bool(group.attrs["subtracted"]),
            redshift_space=compression.redshift_space,
            **{name: _get(group, name) for name in group if name != "values"},
        )
        table_power = _get(group, "values", n, table.orders.size)
    quadrupoles = _get(file, "quadrupoles", n, 4, finite=False) if "quadrupoles" in file else None
    return Measurements(
        power_multipoles=multipoles,
        quadrupoles=quadrupoles,
        own_randoms=_get(file, "own_randoms", n) if "own_randoms" in file else None,
        shuffled=_get(file, "shuffled", n) if "shuffled" in file else None,
        compression=compression,
        vectors=_get(file, "beta_r" if modal else "bispectrum", n, len(compression)),
        names=names,
        sources=[path or name for path, name in zip(paths, names, strict=True)],
        nbar=_get(file, "nbar", n, finite=False),
        moments=np.column_stack([_get(file, name, n) for name in _MOMENTS]),
        power=power,
        power_table=table,
        table_power=table_power,
        fingerprints=_get(file, "fingerprints", n),
        redshifts=_get(file, "redshifts", n, finite=False),
        options=json.loads(file.attrs["options"]),
        finished=bool(file.attrs["finished"]),
        failures=_get(file, "failures"),
        version=str(file.attrs["package_version"]),
        label=label,
    )
