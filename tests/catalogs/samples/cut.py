"""Make the files of this folder from the programs' whole outputs: python cut.py SOURCE.

The readers are tested on these files, so nothing here comes from the package.
"""

import argparse
import struct
from pathlib import Path

import h5py

V4 = "pinocchio_v4/pinocchio.1.0000.{}.catalog.out"
V5 = "pinocchio_v5/pinocchio.1.0000.{}.catalog.out"
GADGET = "gadget4/{}fof_subhalo_tab_000{}.hdf5"


def cut_text(source, target, n_rows):
    """Keep the header and the first rows."""
    lines = source.read_bytes().splitlines(keepends=True)
    n_header = next(i for i, line in enumerate(lines) if not line.startswith(b"#"))
    target.write_bytes(b"".join(lines[: n_header + n_rows]))


def fortran_records(data):
    at = 0
    while at < len(data):
        (length,) = struct.unpack_from("<i", data, at)
        yield data[at + 4 : at + 4 + length]
        at += length + 8


def cut_pinocchio(source, target, n_rows):
    """Keep the first halos of each block of a binary catalogue."""
    records = fortran_records(source.read_bytes())
    kept = [next(records)]
    # Version 5 gives the bytes of a halo here, and has one record for a block, not for a halo.
    version_5 = struct.unpack("<ii", kept[0])[1] == 56
    for record in records:
        (count,) = struct.unpack("<i", record)
        kept.append(struct.pack("<i", min(count, n_rows)))
        if not version_5:
            kept += [next(records) for _ in range(count)][:n_rows]
        elif count:
            kept.append(next(records)[: 56 * n_rows])
    with target.open("wb") as file:
        for record in kept:
            marker = struct.pack("<i", len(record))
            file.write(marker + record + marker)


def cut_gadget(source, target, n_groups):
    """Keep what this file holds of the catalogue's first groups, and of their subhalos."""
    parts = sorted(source.parent.glob("*.hdf5"))
    # For each file, whether each row is kept.
    keep, first = {}, 0
    for part in parts:
        with h5py.File(part) as file:
            count = len(file["Group/GroupPos"])
            keep[part] = {
                "Group": [first + i < n_groups for i in range(count)],
                "Subhalo": (file["Subhalo/SubhaloGroupNr"][:] < n_groups).tolist(),
            }
        first += count
    with h5py.File(source) as old, h5py.File(target, "w") as new:
        for name, group in old.items():
            if name not in keep[source]:
                old.copy(group, new)
                continue
            for column, values in group.items():
                new[f"{name}/{column}"] = values[:][keep[source][name]]
        header = new["Header"].attrs
        for name, counter in (("Group", "Ngroups"), ("Subhalo", "Nsubhalos")):
            header.modify(f"{counter}_ThisFile", sum(keep[source][name]))
            header.modify(f"{counter}_Total", sum(sum(rows[name]) for rows in keep.values()))


CUTS = {
    V4.format("ascii"): (cut_text, 100),
    V4.format("bin"): (cut_pinocchio, 100),
    V5.format("ascii"): (cut_text, 100),
    V5.format("bin"): (cut_pinocchio, 100),
    # Enough halos to fill the box after a cut in mass.
    V5.format("s1001"): (cut_pinocchio, 1500),
    # Enough halos for the reader to look for a sub-box that no file holds.
    V5.format("split") + ".0": (cut_pinocchio, 250),
    V5.format("split") + ".1": (cut_pinocchio, 250),
    # The first of the two files ends at 24 groups.
    GADGET.format("", ""): (cut_gadget, 30),
    GADGET.format("groups_000/", ".0"): (cut_gadget, 30),
    GADGET.format("groups_000/", ".1"): (cut_gadget, 30),
    "rockstar/halos_0.0.ascii": (cut_text, 30),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path, help="the folder of whole outputs")
    parser.add_argument("-o", "--output", type=Path, default=Path(__file__).parent)
    args = parser.parse_args()
    for name, (cut, n_rows) in CUTS.items():
        (args.output / name).parent.mkdir(parents=True, exist_ok=True)
        cut(args.source / name, args.output / name, n_rows)


if __name__ == "__main__":
    main()
