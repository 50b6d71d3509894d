"""Writers of each format, made from its documented layout, that share no code with the readers.

Each takes a folder, positions in Mpc/h and masses in M☉/h, and returns the path to read.
"""

import gzip
import struct

import h5py
import numpy as np

BOX = 100.0


def halos(n, seed=0):
    """Return positions and masses that every format stores exactly."""
    rng = np.random.default_rng(seed)
    return rng.integers(0, 400, (n, 3)) / 4, rng.integers(100, 9000, n) * 1e10


def _record(payload):
    marker = struct.pack("<i", len(payload))
    return marker + payload + marker


def pinocchio5(folder, x, m, name="run.catalog.out", real="f", light=False):
    layout = f"<Q10{real}" + ("" if light else "ii")
    data = _record(struct.pack("<ii", 3, struct.calcsize(layout)))
    for block in np.array_split(np.arange(len(x)), 3):
        data += _record(struct.pack("<i", len(block)))
        rows = [(i, m[i], *x[i], 1, 2, 3, *x[i][::-1], *(() if light else (9, 0))) for i in block]
        if rows:
            data += _record(b"".join(struct.pack(layout, *row) for row in rows))
    (folder / name).write_bytes(data)
    return folder / name


def pinocchio4(folder, x, m):
    data = _record(struct.pack("<ii", 2, 2))
    for block in np.array_split(np.arange(len(x)), 4):
        data += _record(struct.pack("<i", len(block)))
        for i in block:
            data += _record(struct.pack("<Q10dii", i, m[i], *x[i][::-1], *x[i], 1, 2, 3, 9, 0))
    (folder / "v4.out").write_bytes(data)
    return folder / "v4.out"


def pinocchio_text(folder, x, m, per_h="/h"):
    header = (
        "Group catalog for redshift 0.500000 and minimal mass of 10 particles\n   1) group ID\n"
        f"   2) group mass (Msun{per_h})\n3- 5) initial position (Mpc{per_h})\n"
        f"6- 8) final position (Mpc{per_h})\n9-11) velocity (km/s)\n  12) number of particles\n"
    )
    rows = np.c_[np.arange(len(x)), m, x[:, ::-1], x, -x, np.full(len(x), 12)]
    np.savetxt(
        folder / "text.out", rows, ["%12d", "%13.6e", *["%10.2f"] * 9, "%12d"], header=header
    )
    return folder / "text.out"


def quijote(folder, x, m, n_files=2, order="<", extra=12):
    folder = folder / "groups_004"
    folder.mkdir(exist_ok=True)
    for i, part in enumerate(np.array_split(np.arange(len(x)), n_files)):
        n = len(part)
        data = struct.pack(f"{order}iiiQI", n, len(x), 20 * n, 20 * len(x), n_files)
        data += np.full(2 * n, 20, f"{order}i4").tobytes()
        for column in (m[part] / 1e10, x[part] * 1000, -x[part], np.ones(extra * n)):
            data += column.astype(f"{order}f4").tobytes()
        (folder / f"group_tab_004.{i}").write_bytes(data)
    return folder / "group_tab_004.0"


def arepo(folder, x, m, n_files=2, stem="fof_subhalo_tab_007", **header):
    for i, part in enumerate(np.array_split(np.arange(len(x)), n_files)):
        with h5py.File(folder / f"{stem}.{i}.hdf5", "w") as file:
            file.create_group("Header").attrs.update(
                {
                    "BoxSize": 1000 * BOX,
                    "NumFiles": n_files,
                    "Ngroups_ThisFile": len(part),
                    "Ngroups_Total": len(x),
                    "Redshift": 0.5,
                    "UnitLength_in_cm": 3.085678e21,
                    "UnitMass_in_g": 1.989e43,
                    **header,
                }
            )
            if len(part):
                file["Group/GroupPos"] = (1000 * x[part]).astype("f4")
                file["Group/GroupMass"] = (m[part] / 1e10).astype("f4")
                file["Subhalo/SubhaloPos"] = 500 * x[part]
                file["Subhalo/SubhaloMass"] = m[part] / 2e10
    return folder / f"{stem}.0.hdf5"


def plain(folder, x, places, name="plain.h5"):
    """Write halos/pos, and the attributes of each group or dataset in `places`."""
    with h5py.File(folder / name, "w") as file:
        file["halos/pos"] = x
        for place, attributes in places.items():
            (file[place] if place in file else file.create_group(place)).attrs.update(attributes)
    return folder / name


def snapshot(folder, x, n_files=3, gas=0, **header):
    """Write Gadget's particles, in kpc/h. The first file alone holds any gas."""
    for i, part in enumerate(np.array_split(x, n_files)):
        with h5py.File(folder / f"snap_004.{i}.hdf5", "w") as file:
            file.create_group("Header").attrs.update(
                BoxSize=1000 * BOX,
                NumFilesPerSnapshot=n_files,
                NumPart_ThisFile=[gas * (i == 0), len(part), 0],
                NumPart_Total=[gas, len(x), 0],
                Time=0.5,
                HubbleParam=0.7,
                **header,
            )
            if len(part):
                file["PartType1/Coordinates"] = 1000 * part
            if gas and i == 0:
                file["PartType0/Coordinates"] = 500 * x[:gas]
    return folder / "snap_004.0.hdf5"


def _swift_file(path, **header):
    """Start a file of SWIFT's, whose units have no h: here h = 0.5 and a = 0.25."""
    file = h5py.File(path, "w")
    file.create_group("Header").attrs.update(
        {"BoxSize": [2 * BOX] * 3, "Redshift": [3.0], "Scale-factor": [0.25], "Time": [0.002]}
        | {"NumFilesPerSnapshot": [1], **header}
    )
    file.create_group("Cosmology").attrs.update({"h": [0.5], "H0 [internal units]": [50.0]})
    file.create_group("Units").attrs.update(
        {"Unit length in cgs (U_L)": [3.08567758e24], "Unit mass in cgs (U_M)": [1.98841e43]}
    )
    file["Cells/Centres"] = np.ones((8, 3))
    return file


def _swift_field(file, name, values, physical=False):
    is_length = values.ndim == 2
    file[name] = values * (2 if is_length else 2e-10) * (0.25 if physical else 1)
    cgs = 3.08567758e24 if is_length else 1.98841e43
    file[name].attrs.update(
        {
            "Conversion factor to CGS (not including cosmological corrections)": [cgs],
            "U_L exponent": [float(is_length)],
            "U_M exponent": [float(not is_length)],
            "a-scale exponent": [float(is_length)],
            "h-scale exponent": [0.0],
            "Value stored as physical": [int(physical)],
        }
    )


def swift(folder, x, m, n_files=2):
    for i, part in enumerate(np.array_split(np.arange(len(x)), n_files)):
        counts = {"NumFilesPerSnapshot": [n_files], "NumPart_Total": [0, len(x)]}
        with _swift_file(folder / f"swift_0007.{i}.hdf5", **counts) as file:
            _swift_field(file, "PartType1/Coordinates", x[part])
            _swift_field(file, "PartType1/Masses", m[part])
            file["DMParticles"] = h5py.SoftLink("/PartType1")
    return folder / "swift_0007.0.hdf5"


def swift_fof(folder, x, m):
    for i, part in enumerate(np.array_split(np.arange(len(x)), 2)):
        counts = {"NumGroups_ThisFile": [len(part)], "NumGroups_Total": [len(x)]}
        with _swift_file(folder / f"fof_0007.{i}.hdf5", **counts) as file:
            _swift_field(file, "Groups/Centres", x[part])
            _swift_field(file, "Groups/Masses", m[part])
    return folder / "fof_0007.0.hdf5"


def soap(folder, x, m, central=True, physical=False):
    with _swift_file(folder / "halo_properties.hdf5", NumSubhalos_Total=[len(x)]) as file:
        _swift_field(file, "InputHalos/HaloCentre", x, physical)
        _swift_field(file, "BoundSubhalo/CentreOfMass", x[::-1])
        _swift_field(file, "BoundSubhalo/TotalMass", m)
        file["InputHalos/IsCentral"] = np.broadcast_to(central, len(x)).astype(int)
        file["SOAP/HostHaloIndex"] = np.where(central, np.arange(len(x)), 1)
    return folder / "halo_properties.hdf5"


def velociraptor(folder, x, m, comoving=False, central=True):
    """Write either comoving lengths with h, or physical ones without: h = 0.5 and a = 0.25."""
    length, mass = (1, 1e-10) if comoving else (0.5, 2e-10)
    for i, part in enumerate(np.array_split(np.arange(len(x)), 2)):
        with h5py.File(folder / f"vr.properties.{i}", "w") as file:
            file.update(File_id=[i], Num_of_files=[2], Num_of_groups=[len(part)])
            file.update(Total_num_of_groups=[len(x)], Mvir=mass * m[part], ID=part + 1)
            file.update(zip(("Xc", "Yc", "Zc"), length * x[part].T, strict=True))
            file["hostHaloID"] = np.where(np.broadcast_to(central, len(x)), -1, 2)[part]
            file.attrs.update(Cosmological_Sim=1, Comoving_or_Physical=int(comoving), Time=0.25)
            file.attrs.update(Length_unit_to_kpc=1000.0, Mass_unit_to_solarmass=1e10)
            file.attrs["Period"] = length * BOX
            file.create_group("SimulationInfo").attrs["h_val"] = np.bytes_("0.500000")
    return folder / "vr.properties.0"


def ahf(folder, x, m, parents, first_id=0):
    header = "ID(1)\thostHalo(2)\tnumSubStruct(3)\tMvir(4)\tnpart(5)\tXc(6)\tYc(7)\tZc(8)\t"
    ids = first_id + np.arange(len(x))
    path = folder / "run.z0.500.AHF_halos"
    rows = np.c_[ids, parents, 0 * ids, m, ids, 1000 * x]
    np.savetxt(path, rows, "%12.10g", "\t", header=header, comments="#")
    return path


def rockstar(folder, x, m, name="out_3.list", parents=None, comment=""):
    header = f"ID DescID Mvir Vmax X Y Z VX PID\na = 0.500000\n{comment}Box size: {BOX:f} Mpc/h"
    ids = np.arange(len(x))
    rows = np.c_[ids, ids, m, ids, x, ids, np.full(len(x), -1) if parents is None else parents]
    formats = ["%d", "%d", "%.4e", "%.2f", *["%.5f"] * 3, "%.2f", "%d"]
    np.savetxt(folder / name, rows, formats, header=header, comments="#")
    return folder / name


def structured(x, m):
    table = np.zeros(len(x), [("id", "i8"), ("Pos", ">f4", 3), ("vel", "f4", 3), ("Mass", "f8")])
    table["Pos"], table["Mass"] = x, m
    return table


def npy(folder, x, m):
    np.save(folder / "table.npy", structured(x, m))
    return folder / "table.npy"


def npz(folder, x, m):
    np.savez_compressed(folder / "arrays.npz", pos=np.asfortranarray(x), mass=m, BoxSize=BOX)
    return folder / "arrays.npz"


def hdf5(folder, x, m):
    with h5py.File(folder / "plain.h5", "w") as file:
        for name, values in zip(("x", "y", "z", "mass"), (*x.T, m), strict=True):
            file[f"halos/{name}"] = values
    return folder / "plain.h5"


def csv(folder, x, m):
    path = folder / "halos à z=1.csv"
    np.savetxt(path, np.c_[m, x], "%.6e", ",", header="mass,x,y,z", comments="")
    return path


def gzipped(folder, x, m):
    (folder / "halos.gz").write_bytes(gzip.compress(csv(folder, x, m).read_bytes(), mtime=0))
    return folder / "halos.gz"


def fits(folder, x, m):
    from astropy.table import Table

    Table(structured(x, m)).write(folder / "table.fits", overwrite=True)
    return folder / "table.fits"


def ecsv(folder, x, m):
    from astropy.table import Table

    table = Table([*x.T, m], names=("x", "y", "z", "mass"))
    table.write(folder / "table.dat", format="ascii.ecsv", overwrite=True)
    return folder / "table.dat"


BINARY = [pinocchio5, pinocchio4, quijote, npy, npz, gzipped]
TEXT = [pinocchio_text, rockstar, csv, ecsv]
ALL = [*BINARY, *TEXT, arepo, hdf5, fits]
