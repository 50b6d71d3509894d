"""The commands that say what will be measured: power, basis and bins."""

import argparse
import contextlib
from functools import partial
from typing import Any

from ..errors import ModalError
from ..runtime.mpi import world
from .arguments import (
    add_catalog_options,
    add_command,
    add_gamma,
    add_no_mpi,
    add_output,
    add_sky_reading,
    add_survey_options,
    add_threads,
    assignments,
    counts,
    survey_or_box,
    uses_mpi,
)
from .measure import add_catalogs, painting_options


def add_commands(commands: Any) -> None:
    """Add the parsers."""
    parser = add_command(commands, "power", power)
    add_catalogs(parser)
    _add_range(parser, with_kmin=False)
    parser.add_argument("--redshift-space", action="store_true", help="write P0, P2 and P4")
    parser.add_argument("--redshift", type=float, metavar="Z", help="for --apply-rsd")
    add_output(parser, "weight.txt")
    add_catalog_options(parser)
    add_survey_options(parser, defining=True)

    parser = add_command(commands, "basis", basis)
    _add_range(parser)
    add = parser.add_argument
    add("--modes", type=int, required=True, metavar="N", help="the number, custom modes included")
    _add_spectrum(parser, "linear", "the table of P_L at the redshift of the data")
    _add_spectrum(parser, "weight", "the table of the data's total power, or none for w = 1")
    add("--polynomials", choices=("normal", "legendre"), default="normal", help="(default: normal)")
    add("--no-custom", action="store_true", help="leave out the tree-level modes")
    _add_space(parser)
    add_gamma(parser)
    add_output(parser, "basis.h5")
    add = add_survey_options(parser, defining=True)
    add_sky_reading(add)
    add(
        "--window-noise",
        type=float,
        metavar="S",
        help="its Monte Carlo noise, in sigma (default: 0.1)",
    )
    add("--seed", type=int, help="that of the window's draws (default: 0)")
    add_threads(add)
    add("--resume", action="store_true", help="go on with the draws of an interrupted window")
    add_no_mpi(add)

    parser = add_command(commands, "bins", bins)
    _add_range(parser)
    parser.add_argument("--width", required=True, metavar="K", help="the width of a bin, as 1kf")
    _add_spectrum(parser, "linear", "the table of P_L at the redshift of the data")
    _add_space(parser)
    text = "in redshift space, those of the bispectrum (default: 0,2,4)"
    parser.add_argument("--multipoles", type=counts, metavar="L,...", help=text)
    add_output(parser, "bins.h5")
    for flag in ("--randoms", "--omega-m", "--zmin", "--zmax"):
        parser.add_argument(flag, nargs="+", help=argparse.SUPPRESS)


def _add_range(parser: argparse.ArgumentParser, with_kmin: bool = True) -> None:
    add = parser.add_argument
    add(
        "--box",
        type=float,
        metavar="L",
        help="the side of the box, or of a survey's cube, in Mpc/h",
    )
    if with_kmin:
        add("--kmin", required=True, metavar="K", help="the lowest k: in h/Mpc, or as 1.5kf")
    add("--kmax", required=True, metavar="K", help="the upper limit of k: in h/Mpc, or as 24.5kf")


def _add_space(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--redshift-space", action="store_true", help="for positions shifted along one axis")
    add("--power-kmax", metavar="K", help="record P(k) up to K, for a joint fit (default: kmax)")


def _add_spectrum(parser: argparse.ArgumentParser, name: str, text: str) -> None:
    add = parser.add_argument
    add(f"--{name}-power", required=True, metavar="FILE", help=text)
    add(
        f"--{name}-units",
        choices=("h/Mpc", "1/Mpc"),
        default="h/Mpc",
        help="the unit of k in that table (default: h/Mpc)",
    )
    if name == "linear":
        add("--hubble", type=float, metavar="H", help="the h that converts a table in 1/Mpc")


def _spectrum(args: argparse.Namespace, name: str) -> Any:
    from ..storage.spectra import read_spectrum

    path, units = getattr(args, f"{name}_power"), getattr(args, f"{name}_units")
    if args.hubble is not None and "1/Mpc" not in (
        args.linear_units,
        vars(args).get("weight_units"),
    ):
        raise ModalError(
            "--hubble converts a table in 1/Mpc. Add --linear-units 1/Mpc, or drop it."
        )
    return read_spectrum(path, units=units, hubble=args.hubble if units == "1/Mpc" else None)


def power(args: argparse.Namespace) -> None:
    """Write the mean total power of catalogues, smoothed, as the weight for a basis."""
    from ..batch.measure import measure_power
    from ..storage.overwriting import claim
    from ..storage.spectra import write_spectrum

    with claim(
        args.output, args.force, inputs=[*args.catalogs, *(args.randoms or ())], sort="spectrum"
    ):
        geometry = survey_or_box(args)
        spectrum = measure_power(
            args.catalogs,
            geometry,
            args.kmax,
            threads=args.threads,
            redshift_space=args.redshift_space,
            redshift=args.redshift,
            **painting_options(args),
        )
        write_spectrum(spectrum, args.output)
    if args.randoms:
        print(geometry)
    print(f"{args.output}: {spectrum}")


def basis(args: argparse.Namespace) -> None:
    """Build a modal basis and, for a survey, its window."""
    from ..basis.modal import Basis
    from ..runtime.writing import beside

    draws = beside(args.output, ".window")
    mpi = bool(args.randoms) and uses_mpi(args)
    ranks = world(mpi)

    def geometry() -> Any:
        window = {name: getattr(args, name) for name in ("window_noise", "seed", "threads")}
        if not args.randoms:
            only_sky = {name: getattr(args, name) for name in ("omega_m", "columns")}
            return survey_or_box(args, **window, **only_sky)
        ranks.from_root(lambda: _settle_draws(draws, args))
        survey = ranks.agree(lambda: survey_or_box(args, **window, mpi=mpi, checkpoint=draws))
        survey.announce = partial(print, flush=True)
        return survey

    made = _build(
        args,
        Basis,
        geometry,
        ranks,
        n_modes=args.modes,
        weight_power=None if args.weight_power.lower() == "none" else _spectrum(args, "weight"),
        polynomials=args.polynomials,
        custom_modes=not args.no_custom,
        gamma_method=args.gamma,
        gamma_options=assignments("--gamma-options", args.gamma_options),
    )
    if made.survey and not ranks.rank:
        draws.unlink(missing_ok=True)
        noise = made.arrays["window_noise"].max()
        print(
            f"Effective z = {made.survey['redshift']:.3f}. Window noise: at most {noise:.2g} sigma."
        )


def _settle_draws(draws: Any, args: argparse.Namespace) -> None:
    if draws.exists() and not args.resume:
        if not args.force:
            raise ModalError(
                f"{draws} holds the draws of an interrupted window. Pass --resume to go on with "
                "them, or --force to start again."
            )
        draws.unlink()


def bins(args: argparse.Namespace) -> None:
    """Build the triangle bins of the standard estimator."""
    from ..basis.bins import NO_SURVEY_BINS, Bins

    if args.randoms or args.omega_m or args.zmin or args.zmax:
        raise ModalError(NO_SURVEY_BINS)
    if args.box is None:
        raise ModalError("give the side of the box, with --box.")
    _build(args, Bins, lambda: args.box, world(False), width=args.width, multipoles=args.multipoles)


def _build(args: argparse.Namespace, kind: Any, geometry: Any, ranks: Any, **settings: Any) -> Any:
    from ..storage import hdf5
    from ..storage.overwriting import claim

    inputs = [args.linear_power, vars(args).get("weight_power", ""), *(args.randoms or ())]
    with contextlib.ExitStack() as stack:
        ranks.from_root(lambda: stack.enter_context(claim(args.output, args.force, inputs=inputs)))
        linear_power = _spectrum(args, "linear")
        settings |= {"redshift_space": args.redshift_space, "power_kmax": args.power_kmax}
        compression = kind(geometry(), args.kmin, args.kmax, linear_power=linear_power, **settings)
        ranks.from_root(lambda: hdf5.write(compression, args.output))
    if not ranks.rank:
        print(f"{args.output}: {compression}")
    return compression
