"""The commands that say what will be measured: power, basis and bins."""

import argparse
import contextlib
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from ..errors import ModalError
from ..runtime.mpi import Ranks, world
from .arguments import (
    AddArgument,
    Commands,
    add_catalog_options,
    add_command,
    add_gamma,
    add_no_mpi,
    add_output,
    add_primordial,
    add_sky_reading,
    add_survey_options,
    add_threads,
    assignments,
    counts,
    picked,
    primordial_option,
    read_survey,
    survey_or_box,
    uses_mpi,
)
from .measure import add_catalogs, add_checks, painting_options, skipped_checks

if TYPE_CHECKING:
    from ..basis.compression import Compression
    from ..lattice.spectrum import Spectrum
    from ..survey.survey import Survey


def add_commands(commands: Commands) -> None:
    """Add the parsers."""
    parser = add_command(commands, "power", power)
    add = parser.add_argument
    add_catalogs(add)
    _add_range(add, with_kmin=False)
    add("--redshift-space", action="store_true", help="write P0, P2 and P4")
    add("--redshift", type=float, metavar="Z", help="the redshift that --apply-rsd uses")
    add_output(parser, "weight.txt")
    add_catalog_options(parser)
    add_survey_options(parser, defining=True)

    parser = add_command(commands, "basis", basis)
    add = parser.add_argument
    _add_range(add)
    text = "the number of modes, including the custom ones"
    add("--modes", type=int, required=True, metavar="N", help=text)
    add_linear_power(add)
    _add_spectrum(add, "weight", "the table of the data's total power, or none for w = 1")
    add("--polynomials", choices=("normal", "legendre"), default="normal", help="(default: normal)")
    add("--no-custom", action="store_true", help="leave out the tree-level modes")
    add_primordial(add, "for three more custom modes, which keep the information on f_NL")
    _add_space(add)
    add_gamma(add)
    add_output(parser, "basis.h5")
    add = add_survey_options(parser, defining=True)
    add_sky_reading(add)
    text = "the Monte Carlo noise to aim at in the window, in sigma (default: 0.1)"
    add("--window-noise", type=float, metavar="S", help=text)
    text = "the most draws to spend on the window (default: 100, or more for a noise below 0.1)"
    add("--max-draws", type=int, metavar="N", help=text)
    add("--seed", type=int, help="the seed of the window's random draws (default: 0)")
    add_threads(add)
    add("--resume", action="store_true", help="go on with the draws of an interrupted window")
    add_no_mpi(add)
    add_checks(add)

    parser = add_command(commands, "bins", bins)
    add = parser.add_argument
    _add_range(add)
    add("--width", required=True, metavar="K", help="the width of a bin, such as 1kf")
    add_linear_power(add)
    _add_space(add)
    text = "the multipoles of the bispectrum in redshift space (default: 0,2,4)"
    add("--multipoles", type=counts, metavar="L,...", help=text)
    add_output(parser, "bins.h5")
    for flag in ("--randoms", "--omega-m", "--zmin", "--zmax"):
        add(flag, nargs="+", help=argparse.SUPPRESS)


def _add_range(add: AddArgument, with_kmin: bool = True) -> None:
    add("--box", type=float, metavar="L", help="the side of the box or survey's cube, in Mpc/h")
    if with_kmin:
        add("--kmin", required=True, metavar="K", help="the lowest k: in h/Mpc, or as 1.5kf")
    add("--kmax", required=True, metavar="K", help="the upper limit of k: in h/Mpc, or as 24.5kf")


def _add_space(add: AddArgument) -> None:
    add("--redshift-space", action="store_true", help="for positions shifted along one axis")
    add("--power-kmax", metavar="K", help="record P(k) up to K, for a joint fit (default: kmax)")


def _add_spectrum(add: AddArgument, name: str, description: str, required: bool = True) -> None:
    add(f"--{name}-power", required=required, metavar="FILE", help=description)
    text = f"the unit of k in the table of --{name}-power (default: h/Mpc)"
    add(f"--{name}-units", choices=("h/Mpc", "1/Mpc"), default="h/Mpc", help=text)


def add_linear_power(add: AddArgument, required: bool = True) -> None:
    """Add the flags that give the linear spectrum."""
    _add_spectrum(add, "linear", "the table of P_L at the redshift of the data", required)
    add("--hubble", type=float, metavar="H", help="the h that converts a table in 1/Mpc")


def spectrum_argument(args: argparse.Namespace, name: str) -> "Spectrum":
    """Return the "linear" or the "weight" spectrum that the flags give."""
    from ..storage.spectra import read_spectrum

    path, units = getattr(args, f"{name}_power"), getattr(args, f"{name}_units")
    all_units = args.linear_units, vars(args).get("weight_units")
    if args.hubble is not None and "1/Mpc" not in all_units:
        raise ModalError(
            "--hubble converts a table in 1/Mpc. Add --linear-units 1/Mpc, or drop it."
        )
    return read_spectrum(path, units=units, hubble=args.hubble if units == "1/Mpc" else None)


def power(args: argparse.Namespace) -> None:
    """Write the mean total power of catalogues, smoothed, as the weight for a basis."""
    from ..batch.measure import measure_power
    from ..storage.overwriting import claim
    from ..storage.spectra import write_spectrum

    inputs = [*args.catalogs, *(args.randoms or ())]
    options = picked(args, "threads", "redshift_space", "redshift") | painting_options(args)
    with claim(args.output, args.force, inputs=inputs, sort="spectrum"):
        skipped = {"skip_checks": options["skip_checks"]} if args.randoms else {}
        geometry = survey_or_box(args, **skipped)
        spectrum = measure_power(args.catalogs, geometry, args.kmax, **options)
        write_spectrum(spectrum, args.output)
    if args.randoms:
        print(geometry)
    print(f"{args.output}: {spectrum}")


def basis(args: argparse.Namespace) -> None:
    """Build a modal basis and, for a survey, its window."""
    from ..basis.modal import Basis

    make = partial(
        _build,
        args,
        Basis,
        n_modes=args.modes,
        weight_power=None
        if args.weight_power.lower() == "none"
        else spectrum_argument(args, "weight"),
        polynomials=args.polynomials,
        custom_modes=not args.no_custom,
        gamma_method=args.gamma,
        gamma_options=assignments("--gamma-options", args.gamma_options),
        primordial=primordial_option(args).get("primordial"),
    )
    window = picked(args, "window_noise", "max_draws", "seed", "threads")
    window["skip_checks"] = skipped_checks(args)
    if args.randoms:
        _with_window(args, make, window)
    else:
        reading = picked(args, "omega_m", "columns", "format", "dataset")
        make(lambda: survey_or_box(args, **window, **reading), world(False))


def _with_window(
    args: argparse.Namespace, make: "Callable[..., Compression]", window: dict[str, Any]
) -> None:
    """Make a survey's basis, and keep the draws of its window until it is written."""
    from ..runtime.writing import beside

    draws, mpi = beside(args.output, ".window"), uses_mpi(args)
    ranks = world(mpi)
    interrupted = ranks.from_root(draws.exists)
    if interrupted and not (args.resume or args.force):
        raise ModalError(
            f"{draws} holds the draws of an interrupted window. Pass --resume to go on with them, "
            "or --force to start again."
        )
    # A run that left draws beside an older output had been allowed to replace that output.
    args.force |= interrupted

    def survey() -> "Survey":
        made = ranks.agree(lambda: read_survey(args, **window, mpi=mpi, checkpoint=draws))
        made.announce = partial(print, flush=True)
        if not args.resume:
            ranks.from_root(lambda: draws.unlink(missing_ok=True))
        return made

    lines = make(survey, ranks).geometry.describe()
    if not ranks.rank:
        draws.unlink(missing_ok=True)
        print(f"Effective z = {lines['effective z']}. Window noise: {lines['window noise']}.")


def bins(args: argparse.Namespace) -> None:
    """Build the triangle bins of the standard estimator."""
    from ..basis.bins import NO_SURVEY_BINS, Bins

    if args.randoms or args.omega_m or args.zmin or args.zmax:
        raise ModalError(NO_SURVEY_BINS)
    if args.box is None:
        raise ModalError("give the side of the box, with --box.")
    _build(args, Bins, lambda: args.box, world(False), width=args.width, multipoles=args.multipoles)


def _build(
    args: argparse.Namespace,
    kind: "Callable[..., Compression]",
    geometry: "Callable[[], Survey | float]",
    ranks: Ranks,
    **settings: Any,
) -> "Compression":
    from ..storage import hdf5
    from ..storage.overwriting import claim

    inputs = [args.linear_power, vars(args).get("weight_power", ""), *(args.randoms or ())]
    with contextlib.ExitStack() as stack:
        ranks.from_root(lambda: stack.enter_context(claim(args.output, args.force, inputs=inputs)))
        linear_power = spectrum_argument(args, "linear")
        settings |= picked(args, "redshift_space", "power_kmax")
        compression = kind(geometry(), args.kmin, args.kmax, linear_power=linear_power, **settings)
        ranks.from_root(lambda: hdf5.write(compression, args.output))
    if not ranks.rank:
        print(f"{args.output}: {compression}")
    return compression
