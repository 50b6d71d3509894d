"""Arguments that several commands share."""

import argparse
from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, Any, TypeAlias

from ..catalogs.options import FORMATS, ReadOptions
from ..errors import ModalError
from ..runtime.mpi import launched_ranks

if TYPE_CHECKING:
    from ..survey.survey import Survey

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
Run = Callable[[argparse.Namespace], None]
#: The `add_argument` of a parser, or of a group of its flags.
AddArgument = Callable[..., argparse.Action]

COVARIANCES = "a file of mocks, a file with a matrix, or analytic, gaussian or gaussian_measured"


def picked(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return the arguments with these names, as keywords."""
    return {name: getattr(args, name) for name in names}


def add_command(commands: Commands, name: str, run: Run) -> argparse.ArgumentParser:
    """Add a command that calls `run`, and is described by the docstring of `run`."""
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


def add_threads(add: AddArgument) -> None:
    """Add --threads."""
    text = "the number of threads (default: the cores allowed, or one for each MPI rank)"
    add("--threads", type=int, metavar="N", help=text)


def add_no_mpi(add: AddArgument) -> None:
    """Add the flag that `uses_mpi` reads."""
    add("--no-mpi", action="store_true", help="work alone, although started by mpiexec or srun")


def uses_mpi(args: argparse.Namespace) -> bool:
    """Return whether the ranks that were launched are to share the work."""
    return launched_ranks() > 1 and not args.no_mpi


def add_gamma(add: AddArgument) -> None:
    """Add the choice of a method for the Gram matrix."""
    text = "how to compute the Gram matrix; any method but the default, fft3d, biases a fit"
    add("--gamma", choices=("fft3d", "voxel", "fft1d", "vegas"), default="fft3d", help=text)
    add("--gamma-options", metavar="NAME=VALUE,...", default="", help="the options of the method")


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
    text = "Mpc/h, kpc/h, Mpc, kpc, or box for a unit box (default: the file's, or else Mpc/h)"
    add("--length-unit", metavar="UNIT", help=text)
    text = "a unit such as 1e10Msun/h or Msun (default: the file's, or else Msun/h)"
    add("--mass-unit", metavar="UNIT", help=text)
    add("--velocity-columns", metavar="VX,VY,VZ", help="the velocities, given like --columns")
    add(
        "--velocity-unit",
        metavar="UNIT",
        help="km/s, m/s, cm/s, c, 'km/s sqrt(a)', km/s/a, or Mpc/h for displacements (default: "
        "the file's, or else peculiar km/s)",
    )
    text = "the value of h, to convert units that have no factor of h (default: the file's)"
    add("--hubble", metavar="H", type=float, help=text)

    add = parser.add_argument_group("selecting objects").add_argument
    add("--min-mass", metavar="M", type=float, help="keep masses of at least M, in Msun/h")
    text = "keep the most massive objects, down to the density N in (h/Mpc)^3"
    add("--number-density", metavar="N", type=float, help=text)
    add("--hosts-only", action="store_true", help="drop subhalos")
    text = "the column that --hosts-only uses: parent ids, or a flag such as IsCentral"
    add("--parent-column", metavar="C", help=text)


def add_survey_options(parser: argparse.ArgumentParser, defining: bool) -> AddArgument:
    """Add the flags that read a survey and, for a command `defining` one, --galaxies."""
    add = parser.add_argument_group("surveys").add_argument
    add("--randoms", nargs="+", metavar="FILE", help="the survey's randoms: files, or quoted globs")
    add("--zmin", type=float, metavar="Z", help="keep the data and randoms from this redshift")
    add("--zmax", type=float, metavar="Z", help="keep the data and randoms up to this redshift")
    text = "boss, eboss, eboss-lrgpcmass, desi, none, or a product such as 'WEIGHT*WEIGHT_FKP'"
    add("--weights", metavar="RULE", help=text)
    add("--random-weights", metavar="RULE", help="a different --weights rule for the randoms")
    text = "keep the data with these bits or values, such as 'STATUS&3' or 'FLAG==0'; or none"
    add("--select", action="append", metavar="CONDITION", help=text)
    add("--random-select", action="append", metavar="CONDITION", help="the same for the randoms")
    add("--random-columns", metavar="RA,DEC,Z", help="different --columns for the randoms")
    text = "the unit of RA and Dec, if the file states none (default: deg)"
    add("--angle-unit", choices=("deg", "rad"), help=text)
    text = "make FKP weights 1/(1 + nP) with this P, and n from --fkp-column or from the randoms"
    add("--fkp-power", type=float, metavar="P", help=text)
    add("--fkp-column", metavar="C", help="the column with each object's n, in (h/Mpc)^3")
    add("--random-fkp-column", metavar="C", help="a different --fkp-column for the randoms")
    if defining:
        add("--galaxies", type=float, metavar="N", help="the number of galaxies, for FKP weights")
        text = "whether the randoms have the data's redshifts (default: yes for a named survey)"
        add("--radial-constraint", action=argparse.BooleanOptionalAction, help=text)
    return add


def sky_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords that say how a survey is read."""
    options = picked(args, "zmin", "zmax", "weights", "random_weights", "angle_unit")
    options |= picked(args, "random_columns", "fkp_power", "fkp_column", "random_fkp_column")
    for name, conditions in picked(args, "select", "random_select").items():
        options[name] = ",".join(conditions) if conditions else None
    return options


def _survey_settings(args: argparse.Namespace, options: dict[str, Any]) -> dict[str, Any]:
    settings = sky_options(args) | picked(args, "radial_constraint")
    settings["n_galaxies"] = args.galaxies
    return settings | {name: value for name, value in options.items() if value is not None}


def read_survey(args: argparse.Namespace, **options: Any) -> "Survey":
    """Return the `Survey` that the flags define."""
    from ..survey.survey import Survey

    settings = _survey_settings(args, options) | picked(args, "columns", "format", "dataset")
    return Survey(args.randoms, args.omega_m, box_size=args.box, **settings)


def survey_or_box(args: argparse.Namespace, **options: Any) -> "Survey | float":
    """Return the `Survey` that the flags define, or else the side of the box."""
    if args.randoms is not None:
        return read_survey(args, **options)
    if args.box is None:
        raise ModalError("give --box for a periodic box, or --randoms for a survey.")
    settings = _survey_settings(args, options)
    if stray := [name for name, value in settings.items() if value is not None]:
        flag = "--" + stray[0].removeprefix("n_").replace("_", "-")
        raise ModalError(f"{flag} is for a survey. Give its --randoms, or leave it out.")
    return args.box


def add_sky_reading(add: AddArgument) -> None:
    """Add the flags that a survey shares with boxes, to a command that reads no box."""
    add("--omega-m", type=float, metavar="OMEGA", help="Omega_m for distances, in flat LCDM")
    add("--columns", metavar="RA,DEC,Z", help="names or indices from 0 (default: by name)")
    add("--format", metavar="NAME", help="the format of the files (default: by content)")
    add("--dataset", metavar="NAME", help="the HDF5 group or FITS extension")


def catalog_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the fields of `ReadOptions`, as the command line gave them."""
    return {field.name: getattr(args, field.name) for field in fields(ReadOptions)}


def _power_limits(text: str) -> str | dict[str, str]:
    if "=" not in text:
        return text
    items = [item.partition("=") for item in text.split(",")]
    limits = {order.strip(): k for order, _, k in items if k}
    if len(limits) < len(items):
        raise argparse.ArgumentTypeError(f"{text!r} is not one K for each multipole: 0=0.2,2=0.15")
    return limits


def add_block_options(add: AddArgument) -> None:
    """Add the flags that put P(k) in the data vector."""
    text = "include P(k) up to K, or each multipole up to its own K, as in 0=0.2,2=0.15"
    add("--power-kmax", type=_power_limits, metavar="K", help=text)
    add("--power-kmin", metavar="K", help="include P(k) from K on (default: the basis's kmin)")
    add("--power-width", metavar="DK", help="merge the bins of P(k) to this width, such as 3kf")
    add("--multipoles", type=counts, metavar="L,...", help="the multipoles of P(k) (default: all)")
    add("--no-bispectrum", action="store_true", help="use P(k) alone")


def block_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords that the flags of `add_block_options` give."""
    options = picked(args, "power_kmax", "power_kmin", "power_width", "multipoles")
    return options | {"bispectrum": not args.no_bispectrum}


def add_primordial(add: AddArgument, purpose: str) -> None:
    """Add the flag that `primordial_option` reads."""
    text = f"the primordial spectrum of P_L, {purpose}"
    add("--primordial", default="", metavar="As=2.1e-9,ns=0.965,h=0.674", help=text)


def primordial_option(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword `primordial`, if its flag was given."""
    return {"primordial": assignments("--primordial", args.primordial)} if args.primordial else {}


def add_fit_options(add: AddArgument) -> None:
    """Add the flags of a quick fit."""
    add_block_options(add)
    add(
        "--model",
        choices=("tree-level", "eft", "eft-linear"),
        help="eft-linear has no loops and no IR resummation, like synthetic boxes (default: "
        "tree-level, or eft with P(k))",
    )
    add("--priors", metavar="NAME", help="for eft: default, boss or desi")
    add("--alcock-paczynski", action="store_true", help="for eft: free q_par and q_perp")
    text = "fit the f_NL of some of the shapes local, equilateral and orthogonal"
    add("--png", type=lambda names: names.replace(",", " ").split(), metavar="local,...", help=text)
    add("--png-bias", metavar="NAME", help="for the local shape: universality (default) or free")
    add("--png-shape", metavar="MODULE:NAME", help="fit the f_NL of your own primordial bispectrum")
    add_primordial(add, "if the basis does not have it")
    add("--realizations", type=int, metavar="N", help="fit the first N realizations")
    text = "use the first N mocks; for a matrix, the number of mocks it was estimated from"
    add("--n-mocks", type=int, metavar="N", help=text)
    text = "multiply the covariance by X (default: 1)"
    add("--covariance-scale", type=float, default=1.0, metavar="X", help=text)
    add("--nbar", type=float, help="the number density (default: that of the data)")
    text = "a longer table of the data's linear spectrum, in h/Mpc, if eft needs one"
    add("--linear-power", metavar="FILE", help=text)
    add("--fix", metavar="b2=0,...", default="", help="hold parameters at these values")
    text = "keep parameters within these limits; leave an end empty for no limit"
    add("--bounds", metavar="b1=0.5:5,...", default="", help=text)


def fit_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `best_fit` that the flags of `add_fit_options` give."""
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
    options = picked(
        args, "realizations", "n_mocks", "nbar", "model", "linear_power", "covariance_scale"
    ) | block_options(args)
    of_theory = picked(args, "priors", "alcock_paczynski", "png", "png_bias", "png_shape")
    options |= {name: x for name, x in of_theory.items() if x} | primordial_option(args)
    return {**options, "fixed": assignments("--fix", args.fix), "bounds": bounds}
