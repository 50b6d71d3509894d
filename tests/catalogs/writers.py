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
