"""Arguments that several commands share."""

import argparse
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from ..catalogs.options import FORMATS, ReadOptions
from ..errors import ModalError
from ..runtime.mpi import launched_ranks

COVARIANCES = "a file of mocks, a matrix, analytic, gaussian or gaussian_measured"


def add_command(
    commands: Any, name: str, run: Callable[[argparse.Namespace], None]
) -> argparse.ArgumentParser:
    """Add a command that calls `run`, and is described by its docstring."""
    text = (run.__doc__ or "").strip()
    summary = text.partition("\n")[0].rstrip(".")
    parser = commands.add_parser(
        name, help=summary[:1].lower() + summary[1:], description=text, allow_abbrev=False
    )
    parser.set_defaults(run=run)
    return parser


def add_output(parser: argparse.ArgumentParser, example: str) -> None:
    """Add -o and --force."""
    parser.add_argument("-o", "--output", required=True, metavar=example, help="the file to write")
    parser.add_argument("--force", action="store_true", help="replace the output if it exists")


def add_threads(add: Callable[..., Any]) -> None:
    """Add --threads."""
    text = "(default: the cores allowed, or one for each MPI rank)"
    add("--threads", type=int, metavar="N", help=text)


def add_no_mpi(add: Callable[..., Any]) -> None:
    """Add the flag that `uses_mpi` reads."""
    add("--no-mpi", action="store_true", help="work alone, although started by mpiexec or srun")


def uses_mpi(args: argparse.Namespace) -> bool:
    """Return whether the ranks that were launched are to share the work."""
    return launched_ranks() > 1 and not args.no_mpi


def add_gamma(parser: argparse.ArgumentParser) -> None:
    """Add the choice of a method for the Gram matrix."""
    parser.add_argument(
        "--gamma",
        choices=("fft3d", "voxel", "fft1d", "vegas"),
        default="fft3d",
        help="how to compute the Gram matrix; all but the default bias a fit (default: fft3d)",
    )
    parser.add_argument(
        "--gamma-options", metavar="NAME=VALUE,...", default="", help="that method's options"
    )


def assignments(flag: str, text: str) -> dict[str, Any]:
    """Return the numbers, or truth values, of text such as "b1=2.7,b2=0.3"."""
    values: dict[str, Any] = {}
    for item in filter(str.strip, text.split(",")):
        name, _, value = (part.strip() for part in item.partition("="))
        try:
            if name in values:
                raise ValueError
            if value.lower() in ("true", "false"):
                values[name] = value.lower() == "true"
            else:
                values[name] = int(value) if value.isdecimal() else float(value)
        except ValueError:
            raise ModalError(
                f"{flag}: cannot use {item!r}. Write NAME=NUMBER once for each name, with commas "
                "between them and a point for decimals."
            ) from None
    return values


def counts(text: str) -> list[int]:
    """Return the whole numbers of text such as "6,10"."""
    try:
        return [int(item) for item in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not whole numbers such as 6,10") from None


def add_catalog_options(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each field of `ReadOptions`."""
    add = parser.add_argument_group("reading catalogues").add_argument
    add("--format", metavar="NAME", help=f"one of {', '.join(FORMATS)} (default: by content)")
    add("--dataset", metavar="NAME", help="the HDF5 group or dataset, .npz array or FITS extension")
    add(
        "--columns",
        metavar="X,Y,Z",
        help="the positions: three names or indices from 0, or the name of one (N, 3) column. "
        "For a survey: RA, Dec and z",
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
    add("--velocity-columns", metavar="VX,VY,VZ", help="the velocities, given like --columns")
    add(
        "--velocity-unit",
        metavar="UNIT",
        help="km/s, m/s, cm/s, c, 'km/s sqrt(a)', km/s/a, or Mpc/h for displacements (default: "
        "the file's, or else peculiar km/s)",
    )
    add(
        "--hubble",
        metavar="H",
        type=float,
        help="the h that converts units without it (default: the file's)",
    )

    add = parser.add_argument_group("selecting objects").add_argument
    add("--min-mass", metavar="M", type=float, help="keep masses of at least M, in Msun/h")
    add(
        "--number-density",
        metavar="N",
        type=float,
        help="keep the most massive objects, down to the density N in (h/Mpc)^3",
    )
    add("--hosts-only", action="store_true", help="drop subhalos")
    add(
        "--parent-column",
        metavar="C",
        help="the column that --hosts-only uses: parent ids, or a flag such as IsCentral",
    )


_SURVEY_OPTIONS = ("zmin", "zmax", "weights", "random_weights", "angle_unit")


def add_survey_options(parser: argparse.ArgumentParser, defining: bool) -> Callable[..., Any]:
    """Add the flags that read a survey and, if it is not from a basis, those `defining` it."""
    add = parser.add_argument_group("surveys").add_argument
    add("--randoms", nargs="+", metavar="FILE", help="the survey's randoms: files, or quoted globs")
    add("--zmin", type=float, metavar="Z", help="keep the data and randoms from this redshift")
    add("--zmax", type=float, metavar="Z", help="and up to this one")
    text = "boss, eboss, eboss-lrgpcmass, desi, none, or a product such as 'WEIGHT*WEIGHT_FKP'"
    add("--weights", metavar="RULE", help=text)
    add("--random-weights", metavar="RULE", help="the rule of the randoms, if it differs")
    add("--angle-unit", choices=("deg", "rad"), help="of RA and Dec (default: the file's, or deg)")
    if defining:
        add(
            "--fkp-power",
            type=float,
            metavar="P",
            help="make FKP weights from the randoms, for this P",
        )
        add("--galaxies", type=float, metavar="N", help="the number of galaxies, for those weights")
    return add


def sky_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return how those flags change the reading of a survey."""
    return {name: getattr(args, name) for name in _SURVEY_OPTIONS}


def survey_or_box(args: argparse.Namespace, **options: Any) -> Any:
    """Return the `Survey` that the flags define, or else the side of the box."""
    settings = sky_options(args) | {"fkp_power": args.fkp_power, "n_galaxies": args.galaxies}
    if args.randoms is None:
        if args.box is None:
            raise ModalError("give --box for a periodic box, or --randoms for a survey.")
        for name in (name for name, value in (settings | options).items() if value is not None):
            raise ModalError(f"{name} is for a survey. Give its --randoms, or leave it out.")
        return args.box
    from ..survey.survey import Survey

    settings |= {name: getattr(args, name) for name in ("columns", "format", "dataset")}
    settings |= {name: value for name, value in options.items() if value is not None}
    return Survey(args.randoms, args.omega_m, box_size=args.box, **settings)


def add_sky_reading(add: Callable[..., Any]) -> None:
    """Add the flags that a survey shares with boxes, to a command that reads no box."""
    add("--omega-m", type=float, metavar="OMEGA", help="the flat LCDM that gives the distances")
    add("--columns", metavar="RA,DEC,Z", help="names or indices from 0 (default: by name)")
    add("--format", metavar="NAME", help="that of the files (default: by content)")
    add("--dataset", metavar="NAME", help="the HDF5 group or FITS extension")


def catalog_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the fields of `ReadOptions`, as the command line gave them."""
    return {field.name: getattr(args, field.name) for field in fields(ReadOptions)}


def add_block_options(add: Callable[..., Any]) -> None:
    """Add the flags that put P(k) in the data vector."""
    add("--power-kmax", metavar="K", help="include P(k) up to K")
    add("--multipoles", type=counts, metavar="L,...", help="those of P(k) (default: all)")
    add("--no-bispectrum", action="store_true", help="use P(k) alone")


def block_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords that those flags give."""
    options = {"power_kmax": args.power_kmax, "multipoles": args.multipoles}
    return options | {"bispectrum": not args.no_bispectrum}


def add_fit_options(add: Callable[..., Any]) -> None:
    """Add the flags of a quick fit."""
    add_block_options(add)
    add(
        "--model",
        choices=("tree-level", "eft", "eft-linear"),
        help="the last has no loops and no IR resummation, like synthetic boxes (default: "
        "tree-level, or eft with P(k))",
    )
    add("--realizations", type=int, metavar="N", help="fit the first N")
    text = "use the first N mocks; for a matrix, the number of mocks it was estimated from"
    add("--n-mocks", type=int, metavar="N", help=text)
    add("--nbar", type=float, help="the number density (default: that of the data)")
    add("--fix", metavar="b2=0,...", default="", help="hold parameters at these values")
    add(
        "--bounds", metavar="b1=0.5:5,...", default="", help="limit parameters; an end may be empty"
    )


def fit_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `best_fit` that those flags give."""
    bounds = {}
    for item in filter(str.strip, args.bounds.split(",")):
        name, _, ends = (part.strip() for part in item.partition("="))
        try:
            low, high = (float(end) if end.strip() else None for end in ends.split(":"))
            if name in bounds:
                raise ValueError
        except ValueError:
            raise ModalError(
                f"--bounds: cannot use {item!r}. Write NAME=LOW:HIGH once for each name, with "
                "commas between them."
            ) from None
        bounds[name] = (low, high)
    options = {name: getattr(args, name) for name in ("realizations", "n_mocks", "nbar", "model")}
    options |= block_options(args)
    return {**options, "fixed": assignments("--fix", args.fix), "bounds": bounds}
