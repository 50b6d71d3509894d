"""The group catalogues of Gadget-4 and Arepo."""

import math
import re
from dataclasses import replace

import h5py

from ...errors import ModalError
from ..file import CatalogFile
from .arrays import array_source
from .hdf5 import list_arrays

# The values that both codes define.
_MPC_IN_CM = 3.085678e24
_SOLAR_MASS_IN_G = 1.989e33
_COUNTS = {"Group": ("Ngroups",), "Subhalo": ("Nsubhalos", "Nsubgroups")}


def group_files(path: str) -> int:
    """Return the number of files of the group catalogue in an HDF5 file, or 0 if it is none."""
    with h5py.File(path, "r") as file:
        header = file["Header"].attrs if "Header" in file else {}
        if "Group/GroupPos" in file or "Ngroups_ThisFile" in header:
            return int(header.get("NumFiles", 1))
    return 0


def open_gadget(path: str, dataset: str | None) -> CatalogFile:
    """Open the groups of one file, or its subhalos if `dataset` is "Subhalo"."""
    kind = (dataset or "Group").strip("/").capitalize()
    if kind not in _COUNTS:
        raise ModalError(f"it has no table {dataset!r}. Pass --dataset Group or Subhalo.")
    with h5py.File(path, "r") as file:
        facts = {
            name: value
            for group in ("Parameters", "Header")
            if group in file
            for name, value in file[group].attrs.items()
        }
        arrays = list_arrays(path, file[kind]) if kind in file else []
    if "BoxSize" not in facts:
        raise ModalError("it has no Header with a BoxSize. Pass --format hdf5 to read it as it is.")

    length, mass = _units(facts)
    for i, array in enumerate(arrays):
        if length and re.search(r"(Pos|CM)$", array.name):
            arrays[i] = replace(array, units={"": f"{length:.9g} Mpc/h".removeprefix("1 ")})
        elif re.search(r"Mass|_M_", array.name):
            arrays[i] = replace(array, units={"": f"{mass:.9g} Msun/h" if mass else "code units"})
    n_rows = next((array.shape[0] for array in arrays if array.name == f"{kind}Pos"), 0)
    source = array_source(arrays) if n_rows else CatalogFile([], lambda columns: iter(()))
    source.position = source.named(f"{kind}Pos")
    source.mass = next(iter(source.named(f"{kind}Mass")), None)
    source.all_hosts = kind == "Group"
    source.n_parts, source.n_rows = int(facts.get("NumFiles", 1)), n_rows
    totals = [facts[key] for name in _COUNTS[kind] if (key := f"{name}_Total") in facts]
    source.n_total = int(totals[0]) if totals else None
    source.redshift = round(float(facts["Redshift"]), 10) if "Redshift" in facts else None
    if length:
        source.box_size = float(facts["BoxSize"]) * length
    else:
        source.stated_box = float(facts["BoxSize"])
    return source


def _units(facts: dict[str, float]) -> tuple[float | None, float | None]:
    """Return the code units in Mpc/h and M☉/h, where the file gives them."""
    length = _rounded(float(facts.get("UnitLength_in_cm", 0)) / _MPC_IN_CM)
    mass = _rounded(float(facts.get("UnitMass_in_g", 0)) / _SOLAR_MASS_IN_G)
    h = 1.0
    # Gadget-4 runs without factors of h when Hubble is H0 itself, not 100 km/s/Mpc.
    if length and "Hubble" in facts and "UnitVelocity_in_cm_per_s" in facts:
        h = _rounded(float(facts["Hubble"] * facts["UnitVelocity_in_cm_per_s"]) / 1e7 / length)
    return length * h or None, mass * h or None


def _rounded(value: float) -> float:
    """Return the power of ten that `value` stands for, since runs round their constants."""
    if not 0 < value < math.inf:
        return 0.0
    power = 10.0 ** round(math.log10(value))
    return power if abs(value / power - 1) < 1e-3 else value
