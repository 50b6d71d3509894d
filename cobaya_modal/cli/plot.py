"""The plot command: a kind for each function of `cobaya_modal.plots`."""

import argparse
import io
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from ..errors import ModalError
from .arguments import (
    COVARIANCES,
    AddArgument,
    Commands,
    add_block_options,
    add_command,
    add_fit_options,
    add_sky_reading,
    add_survey_options,
    assignments,
    block_options,
    counts,
    fit_options,
    picked,
    read_survey,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Draw = Callable[[ModuleType, argparse.Namespace], "Figure"]

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "tif", "tiff", "eps", "ps")
_FILE_ARGUMENTS = ("data", "upper", "basis", "modal", "binned", "covariance", "randoms")


def add_commands(commands: Commands) -> None:
    """Add the parsers."""
    text = "draw a figure of measurements, diagnostics or posteriors"
    plot = commands.add_parser("plot", help=text, description=f"{text.capitalize()}.")
    kinds = plot.add_subparsers(metavar="KIND", required=True)

    add = _add_kind(kinds, "posterior", _posterior).add_argument
    add("chains", nargs="+", metavar="CHAIN", help="a Cobaya run's output prefix, or a forecast")
    _add_labels(add, "chain")
    add("--params", metavar="NAME,...", help="the parameters to show (default: the sampled ones)")
    add("--truths", metavar="NAME=VALUE,...", default="", help="true values to mark")
    text = "how much to drop from chains that still hold their burn-in (default: 0.3)"
    add("--burn-in", type=float, default=0.3, metavar="FRACTION", help=text)

    add = _add_kind(kinds, "fit", _fit).add_argument
    add("data", metavar="DATA", help="a data file")
    add("--covariance", required=True, metavar="MOCKS", help=COVARIANCES)
    add("--kmax", metavar="K", help="use only the bins below K")
    _add_modes(add)
    add_fit_options(add)

    add = _add_kind(kinds, "coefficients", _coefficients).add_argument
    add("data", nargs="+", metavar="DATA", help="data files with the same basis or bins")
    _add_labels(add, "file")
    _add_modes(add)

    add = _add_kind(kinds, "correlation", _correlation).add_argument
    add("data", metavar="DATA", help="a data file")
    add("upper", nargs="?", metavar="UPPER", help="a second data file, to show above the diagonal")
    _add_labels(add, "file")
    _add_modes(add)
    add_block_options(add)
    add("--limit", type=float, default=1.0, help="where the colour scale ends (default: 1)")

    add = _add_kind(kinds, "modes", _modes).add_argument
    add("basis", metavar="BASIS", help="a basis or a modal data file")
    add("--kind", choices=("Q", "R", "QR"), default="QR", help="which functions (default: QR)")
    add("--indices", type=counts, metavar="N,...", help="modes from 0 (default: the first six)")

    add = _add_kind(kinds, "reconstruction", _reconstruction).add_argument
    add("modal", metavar="MODAL", help="a modal data file")
    add("binned", metavar="BINNED", help="the binned bispectrum of the same boxes")
    add("--modes", type=counts, metavar="N,...", help="numbers of modes to overlay (default: all)")
    add("--realization", type=int, metavar="I", help="show this box, from 0, instead of the mean")

    parser = _add_kind(kinds, "survey", _survey)
    text = "a sky catalogue, a survey's basis or data file, or one of each"
    parser.add_argument("data", nargs="*", metavar="FILE", help=text)
    add_sky_reading(add_survey_options(parser, defining=True))
    parser.set_defaults(box=None)

    add = _add_kind(kinds, "correlators", _correlators).add_argument
    add("data", nargs="+", metavar="DATA", help="modal data files")
    _add_labels(add, "file")
    _add_modes(add)

    add = _add_kind(kinds, "fisher-convergence", _fisher_convergence).add_argument
    add("data", nargs="+", metavar="DATA", help="modal data files")
    text = f"{COVARIANCES}; give it once, or once for each fit"
    add("--covariance", required=True, action="append", metavar="MOCKS", help=text)
    _add_labels(add, "fit")
    _add_modes(add)
    add_fit_options(add)

    add = _add_kind(kinds, "mock-convergence", _mock_convergence).add_argument
    add("data", metavar="DATA", help="a data file")
    add("--covariance", required=True, metavar="MOCKS", help="a file of mocks")
    text = "the numbers of mocks in a group (default: 10,20,50,...)"
    add("--group-sizes", type=counts, metavar="N,...", help=text)
    add("--sellentin-heavens", action="store_true", help="show the Sellentin-Heavens fit too")
    add("--kmax", metavar="K", help="use only the bins below K")
    _add_modes(add)
    add_fit_options(add)


def _add_kind(kinds: Commands, name: str, draw: Draw) -> argparse.ArgumentParser:
    """Add a kind of figure, which `draw` makes and the docstring of `draw` describes."""
    run = partial(_write, draw)
    run.__doc__ = draw.__doc__
    parser = add_command(kinds, name, run)
    text = f"the file to write: .png, .pdf, .svg, ... (default: {name}.png)"
    parser.add_argument("-o", "--output", default=f"{name}.png", metavar="FIGURE", help=text)
    parser.add_argument("--force", action="store_true", help="replace the output if it exists")
    return parser


def _add_labels(add: AddArgument, noun: str) -> None:
    text = f"a name in the legend; repeat it for each {noun}"
    add("--label", action="append", dest="labels", metavar="TEXT", help=text)


def _add_modes(add: AddArgument) -> None:
    add("--modes", type=int, dest="n_modes", metavar="N", help="use only the first N modes")


def _write(draw: Draw, args: argparse.Namespace) -> None:
    """Claim the output, draw the figure and save it."""
    suffix = Path(args.output).suffix.lower().removeprefix(".")
    if suffix not in _FORMATS:
        raise ModalError(
            f"{args.output}: the suffix sets the figure's format, and this one is not known. End "
            f"the name with one of: {', '.join(f'.{each}' for each in _FORMATS)}."
        )
    from ..runtime.writing import replace_file
    from ..storage.overwriting import claim

    given = [getattr(args, name, None) or [] for name in _FILE_ARGUMENTS]
    inputs = [path for each in given for path in ([each] if isinstance(each, str) else each)]
    with claim(args.output, args.force, inputs=inputs, sort="figure"):
        import matplotlib

        matplotlib.use("agg")
        from matplotlib import pyplot

        from .. import plots

        figure, image = draw(plots, args), io.BytesIO()
        try:
            # Journals refuse Type 3 fonts, which are Matplotlib's default.
            with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
                figure.savefig(image, format=suffix, dpi=300)
        finally:
            pyplot.close(figure)
        replace_file(args.output, image.getbuffer())
    print(f"{args.output}: written.")


def _posterior(plots: ModuleType, args: argparse.Namespace) -> "Figure":
    """Draw the triangle plot of one or several chains."""
    params = None if args.params is None else [name.strip() for name in args.params.split(",")]
    truths = assignments("--truths", args.truths)
    options = picked(args, "labels", "burn_in")
    return plots.posterior(args.chains, params=params, truths=truths, **options)


def _fit(plots: ModuleType, args: argparse.Namespace) -> "Figure":
    """Draw the data, the best fit and the residuals."""
    options = picked(args, "n_modes", "kmax") | fit_options(args)
    return plots.fit(args.data, args.covariance, **options)[0].figure


def _coefficients(plots: ModuleType, args: argparse.Namespace) -> "Figure":
    """Draw the means and errors of data files, with the Gaussian prediction."""
    return plots.coefficients(args.data, **picked(args, "labels", "n_modes"))[0].figure


def _correlation(plots: ModuleType, args: argparse.Namespace) -> "Figure":
    """Draw the correlation matrix of one data file, or of two."""
    options = picked(args, "labels", "n_modes", "limit") | block_options(args)
    return plots.correlation(args.data, args.upper, **options).figure


def _modes(plots: ModuleType, args: argparse.Namespace) -> "Figure":
    """Draw Q_n and R_n on the tetrapyd."""
    return plots.modes(args.basis, **picked(args, "kind", "indices"))[0].figure


def _reconstruction(plots: ModuleType, args: argparse.Namespace) -> "Figure":
    """Draw the binned bispectrum against its reconstruction from the modes."""
    options = {"n_modes": args.modes, "realization": args.realization}
    return plots.reconstruction(args.modal, args.binned, **options)[0].figure


def _correlators(plots: ModuleType, args: argparse.Namespace) -> "Figure":
    """Draw the shape, amplitude and total correlators against the number of modes."""
    return plots.correlators(args.data, **picked(args, "labels", "n_modes"))[0].figure


def _fisher_convergence(plots: ModuleType, args: argparse.Namespace) -> "Figure":
    """Draw the errors and shifts of a fit against the number of modes."""
    options = picked(args, "labels", "n_modes") | fit_options(args)
    return plots.fisher_convergence(args.data, args.covariance, **options)[0].figure


def _mock_convergence(plots: ModuleType, args: argparse.Namespace) -> "Figure":
    """Draw the scatter of a fit against the number of mocks."""
    options = picked(args, "n_modes", "kmax", "group_sizes", "sellentin_heavens")
    options |= fit_options(args)
    return plots.mock_convergence(args.data, args.covariance, **options)[0].figure


def _survey(plots: ModuleType, args: argparse.Namespace) -> "Figure":
    """Show the footprint and n(z) of a survey's data and randoms."""
    from ..estimate.checks import CHECKS
    from ..storage.hdf5 import is_store

    surveys = [name for name in args.data if is_store(name)]
    catalogs = [name for name in args.data if name not in surveys]
    if len(surveys) + bool(args.randoms) != 1:
        raise ModalError("give either a survey's basis or data file, or --randoms and --omega-m.")
    survey = surveys[0] if surveys else read_survey(args, skip_checks=CHECKS)
    return plots.survey(survey, catalogs or None)[0].figure
