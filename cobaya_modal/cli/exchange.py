"""The commands that take data in or give them out: import, export, predict and forecast."""

import argparse
import contextlib
import re
from pathlib import Path

from ..errors import ModalError
from .arguments import Commands, Run, add_command, add_output, assignments, picked
from .define import add_linear_power, spectrum_argument


def add_commands(commands: Commands) -> None:
    """Add the parsers."""
    parser = add_command(commands, "import", import_tables)
    add = parser.add_argument
    text = "text or NumPy tables of {}, or quoted globs. Each holds one realization or several"
    add("--power", nargs="+", metavar="FILE", help=text.format("the multipoles of P(k)"))
    add("--bispectrum", nargs="+", metavar="FILE", help=text.format("the bispectrum's multipoles"))
    text = "the meaning of each column, with - for one to skip (default: by the header)"
    add("--power-columns", metavar="k,-,P0,P2", help=text)
    add("--bispectrum-columns", metavar="k1,k2,k3,B0", help=text)
    text = "the matrix from P0, P2 and P4 to the values of --power. A .npz file may hold its k too"
    add("--window", metavar="FILE", help=text)
    add("--window-k", metavar="FILE", help="the k of the theory that the matrix acts on")
    text = "in place of --bispectrum: a data file from `measure`, of the same realizations"
    add("--modes", metavar="FILE", help=text)
    add_linear_power(add, required=False)
    add("--nbar", type=float, help="the number density, in (h/Mpc)^3")
    add("--redshift", type=float, metavar="Z", help="the effective redshift")
    add("--omega-m", type=float, metavar="OMEGA", help="the flat LCDM that gave the distances")
    text = "the tables whose Poisson shot noise was taken out: power, bispectrum, or both"
    add("--subtracted", action="append", metavar="NAME,...", help=text)
    add("--real-space", action="store_true", help="the monopoles are not in redshift space")
    add_output(parser, "data.h5")

    parser = _add_run_command(commands, "export", export)
    parser.add_argument("-o", "--output", required=True, metavar="FOLDER", help="where to write")
    parser.add_argument("--force", action="store_true", help="replace the files of an export")

    parser = _add_run_command(commands, "predict", predict)
    _add_params(parser)
    parser.add_argument("--noise", action="store_true", help="add noise with the run's covariance")
    parser.add_argument("--seed", type=int, help="the seed of that noise")
    add_output(parser, "noiseless.h5")

    parser = _add_run_command(commands, "forecast", forecast)
    _add_params(parser)
    text = "also write the forecast, for `plot posterior`"
    parser.add_argument("-o", "--output", metavar="forecast.txt", help=text)
    parser.add_argument("--force", action="store_true", help="replace the output if it exists")


def _add_run_command(commands: Commands, name: str, run: Run) -> argparse.ArgumentParser:
    parser = add_command(commands, name, run)
    parser.add_argument("input", metavar="RUN.yaml", help="a Cobaya run")
    return parser


def _add_params(parser: argparse.ArgumentParser) -> None:
    text = "values of the parameters (default: the middle of each one's ref)"
    parser.add_argument("--params", default="", metavar="b1_scaled=2.5,...", help=text)


def import_tables(args: argparse.Namespace) -> None:
    """Make a data file of the multipoles that another code has measured."""
    from ..catalogs.names import expand_globs
    from ..storage import hdf5
    from ..storage.overwriting import claim
    from ..storage.table_files import read_tables, read_window
    from ..storage.tables import from_tables

    if not (args.power or args.bispectrum):
        raise ModalError("there is nothing to import. Give --power, --bispectrum, or both.")
    if args.window_k and not args.window:
        raise ModalError("--window-k gives the k of a window. Add its matrix, with --window.")
    files = {name: expand_globs(x) for name, x in picked(args, "power", "bispectrum").items() if x}
    others = picked(args, "window", "window_k", "modes", "linear_power").values()
    inputs = [*(path for each in files.values() for path in each), *filter(None, others)]
    with claim(args.output, args.force, inputs=inputs):
        tables = {
            name: read_tables(paths, name[0].upper(), getattr(args, f"{name}_columns"))
            for name, paths in files.items()
        }
        for name, table in tables.items():
            print(f"{files[name][0]}: its columns are read as {table.reading}.")
        data = from_tables(
            *(tables[name].content if name in tables else None for name in ("power", "bispectrum")),
            linear_power=spectrum_argument(args, "linear") if args.linear_power else None,
            subtracted=[x.strip() for each in args.subtracted or () for x in each.split(",")],
            window=read_window(args.window, args.window_k) if args.window else None,
            redshift_space=False if args.real_space else None,
            **picked(args, "nbar", "redshift", "omega_m", "modes"),
        )
        hdf5.write(data, args.output)
    print(f"{args.output}: {data.contents}. `cobaya-modal info` shows their bins.")


def export(args: argparse.Namespace) -> None:
    """Write a run's data vector, covariance, window and best fit as text."""
    from ..forecasting.export import export

    best = export(args.input, args.output, args.force)
    print(f"{args.output}: written, with the best fit")
    print("\n".join(f"    {name} = {value:.5g}" for name, value in best.items()))


def predict(args: argparse.Namespace) -> None:
    """Write a run's own prediction as a data file."""
    from ..forecasting.predict import predict
    from ..storage import hdf5
    from ..storage.overwriting import claim

    found = predict(args.input, assignments("--params", args.params), args.noise, args.seed)
    output = Path(args.output)
    files = {output: found}
    if isinstance(found, dict):
        names = [re.sub(r"\W+", "_", name.removeprefix("cobaya_modal.")) for name in found]
        paths = [output.with_stem(f"{output.stem}_{name}") for name in names]
        files = dict(zip(paths, found.values(), strict=True))
    with contextlib.ExitStack() as stack:
        for path in files:
            _protect_measurements(path)
            stack.enter_context(claim(path, args.force, inputs=[args.input]))
        for path, data in files.items():
            hdf5.write(data, path)
            print(f"{path}: {data.contents}")
    print(
        "The parameters are", ", ".join(f"{p}={x:.6g}" for p, x in data.options["params"].items())
    )


def _protect_measurements(path: Path) -> None:
    from ..storage import hdf5

    if hdf5.is_store(path) and not getattr(hdf5.read(path), "predicted", False):
        raise ModalError(
            f"{path} holds a basis or measurements, which a prediction never replaces. Choose "
            "another name."
        )


def forecast(args: argparse.Namespace) -> None:
    """Print the Fisher errors of a run, which needs no data."""
    from ..forecasting.fisher import forecast
    from ..storage.forecast import write_forecast
    from ..storage.overwriting import claim

    with contextlib.ExitStack() as stack:
        if args.output:
            stack.enter_context(
                claim(args.output, args.force, inputs=[args.input], sort="forecast")
            )
        result = forecast(args.input, assignments("--params", args.params))
        if args.output:
            write_forecast(result, args.output)
    print(result)
