"""The commands that compute results: measure, mock, merge, reanalyse and emulate."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..errors import ModalError
from ..runtime.mpi import launched_rank
from .arguments import (
    AddArgument,
    Commands,
    add_catalog_options,
    add_command,
    add_gamma,
    add_no_mpi,
    add_output,
    add_primordial,
    add_survey_options,
    add_threads,
    assignments,
    catalog_options,
    picked,
    primordial_option,
    sky_options,
    uses_mpi,
)

if TYPE_CHECKING:
    from ..storage.measurements import Measurements


def add_commands(commands: Commands) -> None:
    """Add the parsers."""
    parser = add_command(commands, "measure", measure)
    _add_batch(parser, "data.h5")
    add_catalogs(parser.add_argument)
    _add_mesh(parser.add_argument, "paint as the paper does: interlaced PCS on this mesh")
    add_catalog_options(parser)
    add = add_survey_options(parser, defining=False)
    text = "the randoms of the mocks: one file for each mock, or one for all of them"
    add("--own-randoms", nargs="+", metavar="FILE", help=text)

    parser = add_command(commands, "mock", mock)
    _add_batch(parser, "mocks.h5")
    add = parser.add_argument
    add("-n", type=int, required=True, help="the number of boxes")
    add("--seed", type=int, required=True, help="the seed, combined with the number of each box")
    add("--first", type=int, default=0, metavar="I", help="number the boxes from I (default: 0)")
    add("--nbar", type=float, required=True, help="the number density, in (h/Mpc)^3")
    add(
        "--params",
        required=True,
        metavar="b1=2.7,...",
        help="b1, and any of b2, gamma2, alpha1, alpha2, c_iso and counterterm. In redshift "
        "space also f, and any of alpha3, c_fog, q_par and q_perp. In both, any of fnl_local, "
        "fnl_equilateral and fnl_orthogonal, with p_phi or with bphi and bphidelta",
    )
    add_primordial(add, "for mocks with f_NL (default: the basis's)")
    add("--linear-power", metavar="FILE", help="a table of P_L in h/Mpc (default: the basis's)")
    add("--randoms", nargs="+", metavar="FILE", help="for a survey, the randoms of its basis")
    add_threads(add)
    _add_mesh(add, "the mesh of the triple product (default: the smallest fast, exact one)")

    parser = add_command(commands, "merge", merge)
    parser.add_argument("files", nargs="+", metavar="FILE", help="data files, or quoted globs")
    add_output(parser, "all.h5")

    parser = add_command(commands, "reanalyse", reanalyse)
    parser.add_argument("data", metavar="DATA", help="modal data")
    add_gamma(parser.add_argument)
    text = "take the window and covariance tables of this basis, which has the data's settings"
    parser.add_argument("--basis", metavar="FILE", help=text)
    add_output(parser, "out.h5")

    parser = add_command(commands, "emulate", emulate)
    add = parser.add_argument
    add("input", metavar="RUN.yaml", help="a Cobaya run with CAMB or CLASS, and cosmology: true")
    add("--widen", type=float, default=1.0, metavar="F", help="make the region F times as wide")
    add("--processes", type=int, default=1, metavar="N", help="run N Boltzmann codes at once")
    add("--no-mpi", dest="mpi", action="store_const", const=False, help="ignore the MPI ranks")
    add("--resume", action="store_true", help="use the evaluations that the output holds")
    add_output(parser, "emulator.h5")


def _add_mesh(add: AddArgument, text: str) -> None:
    add("--mesh", type=int, metavar="N", help=text)
    add("--allow-aliasing", action="store_true", help="accept a coarse mesh, and a wrong result")


def add_catalogs(add: AddArgument) -> None:
    """Add the arguments that name catalogues and say how to paint them."""
    add("catalogs", nargs="*", metavar="CATALOG", help="files, or quoted globs")
    add("--list", metavar="FILE", help="a file that names more catalogues, one on each line")
    add("--los", choices=tuple("xyz"), default="z", help="the line of sight (default: z)")
    add("--apply-rsd", action="store_true", help="shift the objects into redshift space")
    text = "Omega_m in flat LCDM, for a survey's distances, or for --apply-rsd if no file has it"
    add("--omega-m", type=float, metavar="OMEGA", help=text)
    add_checks(add)
    add_threads(add)


def add_checks(add: AddArgument) -> None:
    """Add the flags that leave out checks of a catalogue."""
    text = "leave out some checks: repeats, pile-ups, extent, regions, nz or weights"
    add("--skip-check", action="append", metavar="NAME,...", help=text)
    add("--no-box-check", action="store_true", help="leave out all those checks")


def skipped_checks(args: argparse.Namespace) -> str | None:
    """Return the names of the checks that those flags leave out."""
    from ..estimate.checks import CHECKS

    return ",".join(CHECKS if args.no_box_check else args.skip_check or ()) or None


def painting_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords that `add_catalogs` and `add_catalog_options` give."""
    options = {"list_file": args.list, "skip_checks": skipped_checks(args)}
    return options | picked(args, "los", "apply_rsd", "omega_m") | catalog_options(args)


def _add_batch(parser: argparse.ArgumentParser, example: str) -> None:
    add = parser.add_argument
    add("compression", metavar="BASIS", help="the file of a basis or of bins")
    add_output(parser, example)
    add("--resume", action="store_true", help="go on with the output, or add to it, if it exists")
    text = "also use another basis or other bins in the same pass; may be repeated"
    add("--also", nargs=2, action="append", default=[], metavar=("BASIS", "OUTPUT"), help=text)
    add("--redshift", type=float, metavar="Z", help="the redshift, if the boxes do not state it")
    add_no_mpi(add)


def _batch_options(args: argparse.Namespace) -> dict[str, Any]:
    compressions, outputs = zip((args.compression, args.output), *args.also, strict=True)
    options = picked(args, "resume", "force", "threads", "redshift", "mesh", "allow_aliasing")
    return options | {"compression": compressions, "output": outputs, "mpi": uses_mpi(args)}


def _report(results: "Sequence[Measurements] | None") -> None:
    for data in results or ():
        print(f"{data.label}: {data.contents}")


def measure(args: argparse.Namespace) -> None:
    """Measure catalogues with a basis or bins."""
    from ..batch.measure import measure_catalogs

    options = picked(args, "catalogs", "randoms", "own_randoms") | painting_options(args)
    _report(measure_catalogs(sky=sky_options(args), **options, **_batch_options(args)))


def mock(args: argparse.Namespace) -> None:
    """Draw synthetic boxes whose mean is exactly the model."""
    from ..batch.measure import make_mocks
    from ..storage.spectra import read_spectrum

    params = assignments("--params", args.params)
    options = picked(args, "n", "seed", "first", "nbar", "randoms") | primordial_option(args)
    options["linear_power"] = read_spectrum(args.linear_power) if args.linear_power else None
    _report(make_mocks(params=params, **options, **_batch_options(args)))


def merge(args: argparse.Namespace) -> None:
    """Join the data files of separate jobs."""
    from ..storage.merge import merge

    _report([merge(args.files, args.output, args.force)])


def reanalyse(args: argparse.Namespace) -> None:
    """Convert modal data to another Gram matrix or a newer window, without measuring again."""
    from ..storage import hdf5
    from ..storage.overwriting import claim

    options = assignments("--gamma-options", args.gamma_options)
    with claim(args.output, args.force):
        data = hdf5.load_measurements(args.data)
        if args.basis is None:
            data = data.with_gamma(args.gamma, options)
        elif args.gamma != "fft3d" or options:
            raise ModalError("--basis brings its own γ. Leave out --gamma and its options.")
        else:
            data = data.with_basis(hdf5.load_compression(args.basis), args.basis)
        hdf5.write(data, args.output)
    print(f"{args.output}: {data.contents}")


def emulate(args: argparse.Namespace) -> None:
    """Train an emulator that takes the place of the Boltzmann code in a run."""
    from ..training.emulate import emulate

    options = picked(args, "widen", "processes", "resume", "force", "mpi")
    text = emulate(args.input, args.output, **options)
    if launched_rank() == 0 or args.mpi is False:
        print(text)
