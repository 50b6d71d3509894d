"""The flags that say how catalogues are read, shared by the commands that read them."""

import argparse
from dataclasses import fields
from typing import Any

from ..catalogs.options import FORMATS, ReadOptions


def add_catalog_options(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each field of `ReadOptions`."""
    add = parser.add_argument_group("reading catalogues").add_argument
    add("--format", metavar="NAME", help=f"one of {', '.join(FORMATS)} (default: by content)")
    add("--dataset", metavar="NAME", help="the HDF5 group or dataset, .npz array or FITS extension")
    add(
        "--columns",
        metavar="X,Y,Z",
        help="the positions: three names or indices from 0, or the name of one (N, 3) column",
    )
    add("--weight-column", metavar="C", help="weight each object by this column")
    add("--mass-column", metavar="C", help="the column that a selection by mass uses")
    add(
        "--length-unit",
        metavar="UNIT",
        help="Mpc/h, kpc/h, Mpc, kpc, or box for a unit box (default: the file's, or else Mpc/h)",
    )
    add(
        "--mass-unit",
        metavar="UNIT",
        help="such as 1e10Msun/h or Msun (default: the file's, or else Msun/h)",
    )
    add("--hubble", metavar="H", type=float, help="the h that converts units without it")

    add = parser.add_argument_group("selecting objects").add_argument
    add("--min-mass", metavar="M", type=float, help="keep masses of at least M, in Msun/h")
    add(
        "--number-density",
        metavar="N",
        type=float,
        help="keep the most massive objects, down to the density N in (h/Mpc)^3",
    )
    add("--hosts-only", action="store_true", help="drop subhalos")


def catalog_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the fields of `ReadOptions`, as the command line gave them."""
    return {field.name: getattr(args, field.name) for field in fields(ReadOptions)}
