"""The commands that write data files: measure, mock, merge and reanalyse."""

import argparse
from typing import Any

from .arguments import (
    add_catalog_options,
    add_command,
    add_gamma,
    add_no_mpi,
    add_output,
    add_survey_options,
    add_threads,
    assignments,
    catalog_options,
    sky_options,
    uses_mpi,
)


def add_commands(commands: Any) -> None:
    """Add the parsers."""
    parser = add_command(commands, "measure", measure)
    _add_batch(parser, "data.h5")
    add_catalogs(parser)
    _add_mesh(parser, "paint as the paper does: interlaced PCS on this mesh")
    add_catalog_options(parser)
    add = add_survey_options(parser, defining=False)
    add(
        "--own-randoms",
        nargs="+",
        metavar="FILE",
        help="the mocks' randoms: one for each, or for all",
    )

    parser = add_command(commands, "mock", mock)
    _add_batch(parser, "mocks.h5")
    add = parser.add_argument
    add("-n", type=int, required=True, help="the number of boxes")
    add("--seed", type=int, required=True, help="a box depends on this and on its number alone")
    add("--first", type=int, default=0, metavar="I", help="the number of the first (default: 0)")
    add("--nbar", type=float, required=True, help="the number density, in (h/Mpc)^3")
    add(
        "--params",
        required=True,
        metavar="b1=2.7,...",
        help="b1, and any of b2, gamma2, alpha1, alpha2, c_iso and counterterm. In redshift "
        "space also f, and any of alpha3, c_fog, q_par and q_perp",
    )
    add("--linear-power", metavar="FILE", help="another P_L than that of the basis, in h/Mpc")
    add("--randoms", nargs="+", metavar="FILE", help="for a survey, those of its basis")
    add_threads(parser.add_argument)
    _add_mesh(parser, "the mesh of the triple product (default: the smallest fast, exact one)")

    parser = add_command(commands, "merge", merge)
    parser.add_argument("files", nargs="+", metavar="FILE", help="data files, or quoted globs")
    add_output(parser, "all.h5")

    parser = add_command(commands, "reanalyse", reanalyse)
    parser.add_argument("data", metavar="DATA", help="modal data")
    add_gamma(parser)
    add_output(parser, "out.h5")


def _add_mesh(parser: argparse.ArgumentParser, text: str) -> None:
    add = parser.add_argument
    add("--mesh", type=int, metavar="N", help=text)
    add(
        "--allow-aliasing", action="store_true", help="accept too coarse a mesh, and a wrong result"
    )


def add_catalogs(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that name catalogues and say how to paint them."""
    add = parser.add_argument
    add("catalogs", nargs="*", metavar="CATALOG", help="files, or quoted globs")
    add("--list", metavar="FILE", help="a file that names more catalogues, one on each line")
    add("--los", choices=tuple("xyz"), default="z", help="the line of sight (default: z)")
    add("--apply-rsd", action="store_true", help="move the objects along it by their velocities")
    text = "the flat LCDM of a survey's distances, or of H(z) for that where the files lack it"
    add("--omega-m", type=float, metavar="OMEGA", help=text)
    add(
        "--no-box-check",
        action="store_true",
        help="accept points that do not fit the box or randoms",
    )
    add_threads(parser.add_argument)


def painting_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords that those arguments, and the options for reading, give."""
    options = {name: getattr(args, name) for name in ("los", "apply_rsd", "omega_m")}
    options |= {"list_file": args.list, "check_box": not args.no_box_check}
    return options | catalog_options(args)


def _add_batch(parser: argparse.ArgumentParser, example: str) -> None:
    add = parser.add_argument
    add("compression", metavar="BASIS", help="the file of a basis or of bins")
    add_output(parser, example)
    add("--resume", action="store_true", help="go on with the output, or add to it, if it exists")
    add(
        "--also",
        nargs=2,
        action="append",
        default=[],
        metavar=("BASIS", "OUTPUT"),
        help="serve another basis or binning in the same pass; may be repeated",
    )
    add("--redshift", type=float, metavar="Z", help="to record, where the boxes do not state it")
    add_no_mpi(add)


def _batch_options(args: argparse.Namespace) -> dict[str, Any]:
    compressions, outputs = zip((args.compression, args.output), *args.also, strict=True)
    names = ("resume", "force", "threads", "redshift", "mesh", "allow_aliasing")
    return {
        "compression": compressions,
        "output": outputs,
        "mpi": uses_mpi(args),
        **{name: getattr(args, name) for name in names},
    }


def _report(results: Any) -> None:
    for data in results or ():
        print(f"{data.label}: {data.contents}")


def measure(args: argparse.Namespace) -> None:
    """Measure catalogues with a basis or bins."""
    from ..batch.measure import measure_catalogs

    results = measure_catalogs(
        catalogs=args.catalogs,
        randoms=args.randoms,
        own_randoms=args.own_randoms,
        sky=sky_options(args),
        **_batch_options(args),
        **painting_options(args),
    )
    _report(results)


def mock(args: argparse.Namespace) -> None:
    """Draw synthetic boxes whose mean is exactly the model."""
    from ..batch.measure import make_mocks
    from ..storage.spectra import read_spectrum

    params = assignments("--params", args.params)
    options = {name: getattr(args, name) for name in ("n", "seed", "first", "nbar", "randoms")}
    options["linear_power"] = read_spectrum(args.linear_power) if args.linear_power else None
    _report(make_mocks(params=params, **options, **_batch_options(args)))


def merge(args: argparse.Namespace) -> None:
    """Join the data files of separate jobs."""
    from ..storage.merge import merge

    _report([merge(args.files, args.output, args.force)])


def reanalyse(args: argparse.Namespace) -> None:
    """Convert modal data to another Gram matrix, without measuring again."""
    from ..storage import hdf5
    from ..storage.overwriting import claim

    options = assignments("--gamma-options", args.gamma_options)
    with claim(args.output, args.force):
        data = hdf5.load_measurements(args.data).with_gamma(args.gamma, options)
        hdf5.write(data, args.output)
    print(f"{args.output}: {data.contents}")
