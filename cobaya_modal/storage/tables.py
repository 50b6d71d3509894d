"""`from_tables`: the multipoles that another code has measured, as `Measurements`."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..basis.power_table import PowerTable
from ..basis.triangle_table import TriangleTable
from ..errors import (
    ModalError,
    counted,
    density_value,
    naming,
    positive_number,
    redshift_value,
    switch,
    warn,
)
from ..lattice.spectrum import MULTIPOLES, Spectrum, as_spectrum
from ..runtime.shipped import is_path
from .hdf5 import load_measurements
from .measurements import Measurements
from .spectra import read_spectrum
from .table_bins import numbers, power_edges, triangle_edges
from .table_checks import check_bispectrum, check_power, check_window

_STATISTICS = ("power", "bispectrum")
# In h/Mpc. Beyond it the loops cannot be computed, under a distortion of distances.
_HIGHEST_WINDOW_K = 1.2


def from_tables(
    power: tuple[Any, Mapping[int, Any]] | None = None,
    bispectrum: tuple[Any, Mapping[int, Any]] | None = None,
    *,
    linear_power: Any = None,
    nbar: float | None = None,
    redshift: float | None = None,
    omega_m: float | None = None,
    subtracted: Collection[str] = (),
    window: tuple[Any, Any] | None = None,
    modes: Any = None,
    redshift_space: bool | None = None,
) -> Measurements:
    """Return the measurements of another code, to fit or to `save`. Lengths are in Mpc/h.

    Parameters
    ----------
    power
        The bins and the multipoles of P(k), as `(edges, {0: p0, 2: p2})`. `edges` has the shape
        (bins, 2). It may also list the shared edges of adjacent bins, or their centres. Each
        multipole has one row, or a row for each realization.
    bispectrum
        The same for the bispectrum. `edges` has the shape (bins, 3, 2), or (bins, 3) for centres.
        The longest side is the last, and the multipoles are about that side.
    linear_power
        P_L at the redshift of the data: a `Spectrum`, a pair of arrays (k, P), or a file.
    nbar
        The number density whose inverse is the Poisson shot noise of P(k).
    redshift
        The effective redshift. A fit that varies the cosmology needs it.
    omega_m
        The Ω_m of the flat ΛCDM that turned redshifts into distances, if one did.
    subtracted
        The statistics whose Poisson shot noise was taken out: "power", "bispectrum", or both.
    window
        `(k, matrix)`, where the matrix turns P₀, P₂ and P₄ at those k into the values of `power`.
        Without it, the model is averaged over each bin.
    modes
        In place of `bispectrum`: the package's own measurements of the same realizations, in the
        same order. They supply `linear_power`, `nbar`, `redshift` and `omega_m`.
    redshift_space
        False for monopoles in real space. The default is true, or else that of `modes`.
    """
    subtracted = _checked_statistics(subtracted, power, bispectrum)
    if power is None and (bispectrum is None or window is not None or modes is not None):
        raise ModalError("there is no table of P(k) to import. Give power=(edges, {0: p0, 2: p2}).")
    if modes is not None and bispectrum is not None:
        raise ModalError("modes takes the place of bispectrum. Give one of the two.")
    linear = read_spectrum(linear_power) if is_path(linear_power) else linear_power
    linear = None if linear is None else as_spectrum(linear, "linear_power")
    nbar = None if nbar is None else density_value(nbar)
    if omega_m is not None and positive_number("omega_m", omega_m) > 1:
        raise ModalError(f"omega_m is {omega_m}, but must be at most 1.")
    redshift = redshift_value(redshift)
    own = None if modes is None else load_measurements(modes)
    if redshift_space is None:
        redshift_space = own.compression.redshift_space if own else True
    space = switch("redshift_space", redshift_space)

    table, values = None, None
    if power is not None:
        table, values = _power_table(power, window, "power" in subtracted, space)
    if own is not None:
        data = _beside_modes(own, linear, nbar, redshift, omega_m, space)
    elif linear is None or nbar is None:
        raise ModalError(
            "imported tables need linear_power and nbar (on the command line, --linear-power and "
            "--nbar). Give the linear spectrum at their redshift, and their number density."
        )
    else:
        edges, orders = np.empty((0, 3, 2)), ()
        vectors = np.empty((0 if values is None else len(values), 0))
        if bispectrum is not None:
            with naming("bispectrum"):
                edges = triangle_edges(*_pair(bispectrum))
                orders, vectors = _values(bispectrum[1], len(edges), space, "B")
        settings = {"linear_power": linear, "redshift_space": space, "omega_m": omega_m}
        settings |= {"multipoles": orders, "subtracted": "bispectrum" in subtracted}
        data = _measurements(TriangleTable(settings, edges), vectors, nbar, redshift)
    if values is not None and len(values) != len(data):
        raise ModalError(
            f"P(k) has {counted(len(values), 'realization')}, and the "
            f"{'modes have' if own else 'bispectrum has'} {len(data)}. Give both for the same "
            "realizations, in the same order."
        )
    data = replace(data, power_table=table, table_power=values)
    if own is None:
        rows = np.hstack([data.vectors, *([] if values is None else [values])])
        data = replace(data, fingerprints=[hashlib.sha256(x).hexdigest()[:16] for x in rows])
    data.compression.linear_power.check_redshift(data.redshift, "the imported table")
    check_power(data)
    check_bispectrum(data)
    return data


def _checked_statistics(given: Any, *tables: Any) -> list[str]:
    names = [given] if isinstance(given, str) else given or []
    if not isinstance(names, Collection) or any(name not in _STATISTICS for name in names):
        raise ModalError(f"subtracted is {given!r}. List any of: {', '.join(_STATISTICS)}.")
    for name, table in zip(_STATISTICS, tables, strict=True):
        if name in names and table is None:
            raise ModalError(f"subtracted names the {name}, but no such table is given. Drop it.")
    return list(names)


def _pair(given: Any) -> tuple[Any, Mapping[Any, Any]]:
    if not isinstance(given, tuple | list) or len(given) != 2 or not isinstance(given[1], Mapping):
        raise ModalError("give the bins and the multipoles, as in (edges, {0: monopole}).")
    if not given[1] or any(order not in MULTIPOLES for order in given[1]):
        raise ModalError(f"the multipoles are {[*given[1]]}. Give one or more of 0, 2 and 4.")
    return given[0], given[1]


def _values(
    given: Mapping[int, Any], n_bins: int, redshift_space: bool, symbol: str
) -> tuple[Any, np.ndarray]:
    """Return the multipoles by rising ℓ, and their values with a row for each realization."""
    orders = tuple(sorted(map(int, given)))
    if orders != (0,) and not redshift_space:
        raise ModalError("real space has only the monopole. Leave out the other multipoles.")
    blocks = [np.atleast_2d(numbers(f"{symbol}{order}", given[order])) for order in orders]
    for order, block in zip(orders, blocks, strict=True):
        if block.ndim != 2 or block.shape[1] != n_bins or not len(block):
            cause = "Transpose it" if block.shape[0] == n_bins else "Give a value for each bin"
            raise ModalError(
                f"{symbol}{order} has shape {np.shape(given[order])}, and there are {n_bins} "
                f"bins. {cause}, with a row for each realization."
            )
        if len(block) != len(blocks[0]):
            raise ModalError(
                f"{symbol}{order} has {counted(len(block), 'realization')}, and "
                f"{symbol}{orders[0]} has {len(blocks[0])}. Give every multipole for each."
            )
    return orders, np.hstack(blocks)


def _power_table(
    power: Any, window: Any, subtracted: bool, redshift_space: bool
) -> tuple[PowerTable, np.ndarray]:
    with naming("power"):
        bins, multipoles = _pair(power)
        edges = power_edges(bins, numbers("P(k)", next(iter(multipoles.values()))).shape[-1:])
        orders, values = _values(multipoles, len(edges), redshift_space, "P")
    table = PowerTable(edges, orders, subtracted, redshift_space)
    if window is not None:
        with naming("window"):
            table = _with_window(table, window)
            check_window(table)
    return table, values


def _with_window(table: PowerTable, window: Any) -> PowerTable:
    if not isinstance(window, tuple | list) or len(window) != 2:
        raise ModalError("give the theory's wavenumbers and the matrix, as in (k, matrix).")
    k, matrix = numbers("k", window[0]), numbers("the matrix", window[1])
    if k.ndim != 1 or k.size < 2 or k[0] < 0 or np.any(np.diff(k) <= 0):
        raise ModalError("k must list the theory's wavenumbers once, in rising order.")
    inputs = "P0, P2 and P4" if table.redshift_space else "P0"
    shape = table.orders.size, k.size * (3 if table.redshift_space else 1)
    if matrix.shape != shape:
        remedy = "Transpose it" if matrix.shape == shape[::-1] else "Cut or pad it"
        raise ModalError(
            f"the matrix has shape {matrix.shape}, but must have {shape}: a row for each value of "
            f"P(k), and a column for {inputs} in turn at each of the {k.size} k. {remedy}."
        )
    if matrix.reshape(-1, k.size)[:, k > _HIGHEST_WINDOW_K].any():
        raise ModalError(
            f"it reaches k = {k[-1]:g} h/Mpc, where the model means nothing. Check the unit, and "
            "leave out the columns beyond about twice the highest fitted k."
        )
    return replace(table, window=matrix, window_k=k)


def _measurements(
    bins: TriangleTable, vectors: np.ndarray, nbar: float, redshift: float | None
) -> Measurements:
    n, names = len(vectors), [f"table {i}" for i in range(len(vectors))]
    return Measurements(
        compression=bins,
        vectors=vectors,
        names=names,
        sources=names,
        nbar=np.full(n, float(nbar)),
        moments=np.zeros((n, 4)),
        power=np.empty((n, 0)),
        fingerprints=[],
        redshifts=np.full(n, np.nan if redshift is None else redshift),
        options={"kind": "imported"},
    )


def _beside_modes(
    modes: Measurements,
    linear: Spectrum | None,
    nbar: float | None,
    redshift: float | None,
    omega_m: float | None,
    redshift_space: bool,
) -> Measurements:
    """Return our own measurements, if what the user says of the table agrees with them."""
    if modes.imported:
        raise ModalError(f"{modes.label} is imported. As modes, give the output of `measure`.")
    ours, k = modes.compression, modes.compression.lattice.k
    differences = {
        "the space": redshift_space != ours.redshift_space,
        "linear_power": linear and np.abs(linear(k) / ours.linear_power(k) - 1).max() > 0.005,
        "redshift": None not in (redshift, modes.redshift)
        and abs(redshift - modes.redshift) > 0.01,  # type: ignore[operator]
        "omega_m": omega_m is not None and abs(omega_m - (ours.geometry.omega_m or 0)) > 1e-4,
    }
    if different := [name for name, differs in differences.items() if differs]:
        raise ModalError(
            f"the table and {modes.label} differ in {different[0]}. Leave it out, since the modes "
            "record their own, or measure them with the table's. For a box, omega_m is the "
            "theory's option fiducial_omega_m."
        )
    if nbar is not None:
        if abs(nbar / modes.nbar.mean() - 1) > 0.1:
            warn(
                f"nbar is {nbar:.4g}, and {modes.label} records {modes.nbar.mean():.4g} (h/Mpc)^3. "
                "The first now sets the shot noise of the modes too. Leave it out to keep theirs."
            )
        modes = replace(modes, nbar=np.full(len(modes), float(nbar)))
    if redshift is not None:
        modes = replace(modes, redshifts=np.full(len(modes), redshift))
    return replace(modes, label=Measurements.label)
