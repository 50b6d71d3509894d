"""The commands that report on files or copy them: info, covariance, advise and examples."""

import argparse

from ..catalogs.options import ReadOptions
from .arguments import (
    COVARIANCES,
    Commands,
    add_block_options,
    add_catalog_options,
    add_command,
    add_fit_options,
    add_output,
    block_options,
    catalog_options,
    fit_options,
)


def add_commands(commands: Commands) -> None:
    """Add the parsers."""
    parser = add_command(commands, "info", info)
    add = parser.add_argument
    add("file", metavar="FILE", help="a basis, bins, data file, emulator, catalogue or spectrum")
    add("--box", type=float, metavar="L", help="the side of a catalogue's box, in Mpc/h")
    add_catalog_options(parser)

    parser = add_command(commands, "covariance", covariance)
    parser.add_argument("mocks", metavar="MOCKS", help="a data file")
    text = "write the analytic covariance of one realization of these data, which needs no mocks"
    parser.add_argument("--analytic", action="store_true", help=text)
    add_block_options(parser.add_argument)
    add_output(parser, "cov.txt")

    parser = add_command(commands, "advise", advise)
    add = parser.add_argument
    add("data", metavar="DATA", help="a data file")
    add("--covariance", required=True, metavar="MOCKS", help=COVARIANCES)
    add("--modes", type=int, metavar="N", help="use at most the first N modes")
    add("--kmax", metavar="K", help="use only the bins below K")
    add_fit_options(add)

    parser = add_command(commands, "examples", examples)
    parser.add_argument("folder", metavar="DIR", help="where to put yaml/, data/ and examples/")
    parser.add_argument("--force", action="store_true", help="replace files that you have changed")


def info(args: argparse.Namespace) -> None:
    """Show what a file holds and how it was made, or how a catalogue is read."""
    from ..runtime.shipped import resolve
    from ..storage import hdf5, overwriting

    if hdf5.is_store(args.file):
        from ..storage.describe import describe

        print(describe(hdf5.read(args.file)))
    elif (kind := overwriting.kind_of(resolve(args.file))) == overwriting.EMULATOR:
        from ..storage.emulator import read_emulator

        print(read_emulator(args.file))
    elif kind == overwriting.SPECTRUM and not args.columns:
        from ..storage.spectra import read_spectrum

        print(f"{args.file} has the columns of no catalogue. As a power spectrum:")
        print(read_spectrum(args.file))
    else:
        from ..catalogs.catalog import describe_catalog
        from ..catalogs.sky import describe_sky

        options = ReadOptions(**catalog_options(args))
        print(describe_sky(args.file, options) or describe_catalog(args.file, options, args.box))


def covariance(args: argparse.Namespace) -> None:
    """Write the sample covariance of mocks, or the analytic one, as text or .npy."""
    from ..analysis.analytic import formula_covariance
    from ..analysis.covariances import require_mocks
    from ..analysis.inputs import number_density
    from ..storage.covariance import write_covariance
    from ..storage.hdf5 import load_measurements
    from ..storage.overwriting import claim

    with claim(args.output, args.force, inputs=[args.mocks], sort="matrix"):
        mocks = load_measurements(args.mocks)
        layout = mocks.layout(**block_options(args))
        if args.analytic:
            matrix = formula_covariance("analytic", layout, mocks, mocks, number_density(mocks))
            source = f"the analytic covariance of one realization of {mocks.label}."
        else:
            remedy, matrix = "Measure more mocks, or pass --analytic.", None
            require_mocks(f"{mocks.label} holds", len(mocks), layout, remedy)
            source = f"from {len(mocks)} mocks. In a likelihood, set n_mocks: {len(mocks)}."
        write_covariance(mocks, layout, args.output, matrix)
    print(f"{args.output}: {source}")
    if layout.power:
        print(f"Its rows are {layout}.")


def advise(args: argparse.Namespace) -> None:
    """Say how many modes are needed, whether the mocks suffice, and whether the model fits."""
    from ..analysis.advice import advise

    options = {"n_modes": args.modes, "kmax": args.kmax, **fit_options(args)}
    print(advise(args.data, args.covariance, **options))


def examples(args: argparse.Namespace) -> None:
    """Copy the shipped YAML files, data and example scripts into a folder."""
    from ..runtime.shipped import copy_examples

    files = copy_examples(args.folder, args.force)
    print(f"{args.folder}: {len(files)} files. There, try: cobaya-run yaml/benchmark.yaml")
