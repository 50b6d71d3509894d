"""The plot command: a kind for each function of `cobaya_modal.plots`."""

import argparse
import io
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import ModalError
from .arguments import (
    COVARIANCES,
    add_block_options,
    add_command,
    add_fit_options,
    add_sky_reading,
    add_survey_options,
    assignments,
    block_options,
    counts,
    fit_options,
    survey_or_box,
)

Draw = Callable[[Any, argparse.Namespace], Any]

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "tif", "tiff", "eps", "ps")
_FILE_ARGUMENTS = ("data", "upper", "basis", "modal", "binned", "covariance", "randoms")


def add_commands(commands: Any) -> None:
    """Add the parsers."""
    text = "draw a figure of measurements, diagnostics or posteriors"
    plot = commands.add_parser("plot", help=text, description=f"{text.capitalize()}.")
    kinds = plot.add_subparsers(metavar="KIND", required=True)

    add = _add_kind(kinds, "posterior", _posterior)
    add("chains", nargs="+", metavar="CHAIN", help="the output prefix of a Cobaya run")
    _add_labels(add, "chain")
    add("--params", metavar="NAME,...", help="the parameters to show (default: the sampled ones)")
    add("--truths", metavar="NAME=VALUE,...", default="", help="true values to mark")
    add(
        "--burn-in",
        type=float,
        default=0.3,
        metavar="FRACTION",
        help="how much to drop from chains that still hold their burn-in (default: 0.3)",
    )

    add = _add_kind(kinds, "fit", _fit)
    add("data", metavar="DATA", help="a data file")
    add("--covariance", required=True, metavar="MOCKS", help=COVARIANCES)
    add("--kmax", metavar="K", help="use only the bins below K")
    _add_modes(add)
    add_fit_options(add)

    add = _add_kind(kinds, "coefficients", _coefficients)
    add("data", nargs="+", metavar="DATA", help="data files with the same basis or bins")
    _add_labels(add, "file")
    _add_modes(add)

    add = _add_kind(kinds, "correlation", _correlation)
    add("data", metavar="DATA", help="a data file")
    add("upper", nargs="?", metavar="UPPER", help="another, to show above the diagonal")
    _add_labels(add, "file")
    _add_modes(add)
    add_block_options(add)
    add("--limit", type=float, default=1.0, help="where the colour scale ends (default: 1)")

    add = _add_kind(kinds, "modes", _modes)
    add("basis", metavar="BASIS", help="a basis or a modal data file")
    add("--kind", choices=("Q", "R", "QR"), default="QR", help="which functions (default: QR)")
    add("--indices", type=counts, metavar="N,...", help="modes from 0 (default: the first six)")

    add = _add_kind(kinds, "reconstruction", _reconstruction)
    add("modal", metavar="MODAL", help="a modal data file")
    add("binned", metavar="BINNED", help="the binned bispectrum of the same boxes")
    add("--modes", type=counts, metavar="N,...", help="numbers of modes to overlay (default: all)")
    add("--realization", type=int, metavar="I", help="show this box, from 0, instead of the mean")

    parser = _add_parser(kinds, "survey", _survey)
    text = "a sky catalogue, a survey's basis or data file, or one of each"
    parser.add_argument("data", nargs="*", metavar="FILE", help=text)
    add_sky_reading(add_survey_options(parser, defining=True))
    parser.set_defaults(box=None)

    add = _add_kind(kinds, "correlators", _correlators)
    add("data", nargs="+", metavar="DATA", help="modal data files")
    _add_labels(add, "file")
    _add_modes(add)

    add = _add_kind(kinds, "fisher-convergence", _fisher_convergence)
    add("data", nargs="+", metavar="DATA", help="modal data files")
    add(
        "--covariance",
        required=True,
        action="append",
        metavar="MOCKS",
        help=f"{COVARIANCES}; once, or for each fit",
    )
    _add_labels(add, "fit")
    _add_modes(add)
    add_fit_options(add)

    add = _add_kind(kinds, "mock-convergence", _mock_convergence)
    add("data", metavar="DATA", help="a data file")
    add("--covariance", required=True, metavar="MOCKS", help="a file of mocks")
    add(
        "--group-sizes",
        type=counts,
        metavar="N,...",
        help="mocks in a group (default: 10,20,50,...)",
    )
    add("--sellentin-heavens", action="store_true", help="show that likelihood too")
    add("--kmax", metavar="K", help="use only the bins below K")
    _add_modes(add)
    add_fit_options(add)


def _add_kind(kinds: Any, name: str, draw: Draw) -> Callable[..., Any]:
    """Add a kind that `draw` makes and its docstring describes, and return its `add_argument`."""
    return _add_parser(kinds, name, draw).add_argument


def _add_parser(kinds: Any, name: str, draw: Draw) -> argparse.ArgumentParser:
    run = partial(_write, draw)
    run.__doc__ = draw.__doc__
    parser = add_command(kinds, name, run)
    parser.add_argument(
        "-o",
        "--output",
        default=f"{name}.png",
        metavar="FIGURE",
        help=f"the file to write: .png, .pdf, .svg, ... (default: {name}.png)",
    )
    parser.add_argument("--force", action="store_true", help="replace the output if it exists")
    return parser


def _add_labels(add: Callable[..., Any], noun: str) -> None:
    text = f"a name in the legend; repeat it for each {noun}"
    add("--label", action="append", dest="labels", metavar="TEXT", help=text)


def _add_modes(add: Callable[..., Any]) -> None:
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


def _options(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names}


def _posterior(plots: Any, args: argparse.Namespace) -> Any:
    """Draw the triangle plot of one or several chains."""
    params = None if args.params is None else [name.strip() for name in args.params.split(",")]
    truths = assignments("--truths", args.truths)
    options = _options(args, "labels", "burn_in")
    return plots.posterior(args.chains, params=params, truths=truths, **options)


def _fit(plots: Any, args: argparse.Namespace) -> Any:
    """Draw the data, the best fit and the residuals."""
    options = _options(args, "n_modes", "kmax") | fit_options(args)
    return plots.fit(args.data, args.covariance, **options)[0].figure


def _coefficients(plots: Any, args: argparse.Namespace) -> Any:
    """Draw the means and errors of data files, with the Gaussian prediction."""
    return plots.coefficients(args.data, **_options(args, "labels", "n_modes"))[0].figure


def _correlation(plots: Any, args: argparse.Namespace) -> Any:
    """Draw the correlation matrix of one data file, or of two."""
    options = _options(args, "labels", "n_modes", "limit") | block_options(args)
    return plots.correlation(args.data, args.upper, **options).figure


def _modes(plots: Any, args: argparse.Namespace) -> Any:
    """Draw Q_n and R_n on the tetrapyd."""
    return plots.modes(args.basis, **_options(args, "kind", "indices"))[0].figure


def _reconstruction(plots: Any, args: argparse.Namespace) -> Any:
    """Draw the binned bispectrum against its reconstruction from the modes."""
    options = {"n_modes": args.modes, "realization": args.realization}
    return plots.reconstruction(args.modal, args.binned, **options)[0].figure


def _correlators(plots: Any, args: argparse.Namespace) -> Any:
    """Draw the shape, amplitude and total correlators against the number of modes."""
    return plots.correlators(args.data, **_options(args, "labels", "n_modes"))[0].figure


def _fisher_convergence(plots: Any, args: argparse.Namespace) -> Any:
    """Draw the errors and shifts of a fit against the number of modes."""
    options = _options(args, "labels", "n_modes") | fit_options(args)
    return plots.fisher_convergence(args.data, args.covariance, **options)[0].figure


def _mock_convergence(plots: Any, args: argparse.Namespace) -> Any:
    """Draw the scatter of a fit against the number of mocks."""
    options = _options(args, "n_modes", "kmax") | fit_options(args)
    options |= _options(args, "group_sizes", "sellentin_heavens")
    return plots.mock_convergence(args.data, args.covariance, **options)[0].figure


def _survey(plots: Any, args: argparse.Namespace) -> Any:
    """Show the footprint and n(z) of a survey's data and randoms."""
    from ..storage.hdf5 import is_store

    surveys = [name for name in args.data if is_store(name)]
    catalogs = [name for name in args.data if name not in surveys]
    if len(surveys) + bool(args.randoms) != 1:
        raise ModalError("give either a survey's basis or data file, or --randoms and --omega-m.")
    return plots.survey(surveys[0] if surveys else survey_or_box(args), catalogs or None)[0].figure
