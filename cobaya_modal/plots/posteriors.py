"""The triangle plot of one or several posteriors."""

import contextlib
import io
import math
import re
from collections.abc import Mapping, Sequence
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..errors import ModalError
from . import style
from .inputs import Labels, file_of, labels_for, listed

if TYPE_CHECKING:
    from getdist import MCSamples, ParamInfo

_TRUTH: dict[str, Any] = {"color": style.GUIDE, "ls": ":", "lw": 1.0}


def posterior(
    chains: Any,
    *,
    labels: Labels = None,
    params: str | Sequence[str] | None = None,
    truths: Mapping[str, float] | None = None,
    burn_in: float = 0.3,
) -> Figure:
    """Plot the marginal posteriors and their 68% and 95% contours, and return the figure.

    Parameters
    ----------
    chains
        One chain or a list, of which the first is drawn filled. A chain is the `output` prefix of
        a Cobaya run, the sampler that `cobaya.run` returns, Cobaya's or GetDist's samples, or a
        dictionary or DataFrame with an array for each parameter and, if needed, for `weight`.
        It may also be the result of `forecast`, or its file.
    labels
        One for each chain. By default, a chain's own label, or else its prefix.
    params
        The parameters to show, sampled or derived. By default, the sampled ones that all share.
    truths
        Values to mark, by the parameter's name.
    burn_in
        The fraction to drop from the start of each chain of Cobaya's `mcmc`, and of a
        `SampleCollection`, which may be one. Nothing is dropped from `cobaya_modal.Emcee`, from a
        `post` run with `skip`, from GetDist's samples or from arrays.
    """
    if not 0 <= burn_in < 1:
        raise ModalError(f"burn_in is {burn_in}, but must be a fraction from 0 up to 1.")
    given = listed(chains, "chains")
    names = labels_for(given, labels, "chain")
    from .chains import as_samples

    samples = [as_samples(each, burn_in) for each in given]
    sources = [file_of(each) or name for each, name in zip(given, names, strict=True)]
    if labels is None:
        names = [str(each.label or name) for each, name in zip(samples, names, strict=True)]
    shown = _parameters(params, samples, sources)
    marked = _marked(truths or {}, shown, samples)
    for each in samples:
        for name in shown:
            _fix_label(each.paramNames.parWithName(name))

    figure = _draw(samples, shown, marked)
    entries: list[style.Entry] = [(Patch(color=style.color(0)), names[0])]
    entries += [(Line2D([], [], **_line(i)), names[i]) for i in range(1, len(names))]
    if marked:
        entries.append((Line2D([], [], **_TRUTH), "true value"))
    if len(samples) > 1 or labels is not None or marked:
        _place_legend(figure, entries)
    figure.align_labels()
    return figure


def _parameters(
    params: str | Sequence[str] | None, samples: list["MCSamples"], sources: list[str]
) -> list[str]:
    if params is None:
        sampled = [each.paramNames.getRunningNames() for each in samples]
        chosen = [name for name in sampled[0] if all(name in each for each in sampled)]
        if not chosen:
            raise ModalError(
                f"no parameter is sampled in all of: {', '.join(sources)}. Name the parameters "
                "to show, or plot the chains separately."
            )
    else:
        chosen = list(dict.fromkeys(listed(params, "params")))
    for each, source in zip(samples, sources, strict=True):
        for name in chosen:
            if name not in each.paramNames.list():
                raise ModalError(
                    f"{source} has no varying parameter {name!r}. Choose from: "
                    f"{', '.join(each.paramNames.list())}."
                )
            if not np.isfinite(each[name]).all() or not np.ptp(each[name]):
                raise ModalError(
                    f"{source}: {name} is constant, or not finite in some samples. Leave it out "
                    "of the parameters to show."
                )
    return chosen


def _marked(
    truths: Mapping[str, float], shown: list[str], samples: list["MCSamples"]
) -> dict[str, float]:
    for name, value in truths.items():
        if not any(name in each.paramNames.list() or name in each.ranges.names for each in samples):
            raise ModalError(
                f"a true value is given for {name!r}, which no chain has. The parameters shown "
                f"are: {', '.join(shown)}."
            )
        if not math.isfinite(value):
            raise ModalError(f"the true value of {name} is {value}. Give a finite number.")
    return {name: float(truths[name]) for name in shown if name in truths}


def _fix_label(parameter: "ParamInfo") -> None:
    """Let a parameter's name stand in for LaTeX that is missing, or that cannot be typeset."""
    label = parameter.label
    if not label or not (mpl.rcParams["text.usetex"] or style.is_drawable(f"${label}$")):
        name = re.sub(r"[^\w.+-]", " ", parameter.name).replace("_", r"\_")
        parameter.label = rf"\mathrm{{{name}}}"


def _getdist_plots() -> ModuleType:
    """Import GetDist's plots, and undo the switch of backend that it makes with no display."""
    backend = mpl.get_backend()
    with mpl.rc_context():
        module = import_module("getdist.plots")
        if mpl.get_backend() != backend:
            mpl.use(backend)
    return module


def _line(index: int) -> dict[str, Any]:
    return {"color": style.color(index), "ls": style.dashes(max(0, index - 1)), "lw": 1.3}


def _draw(samples: list["MCSamples"], shown: list[str], marked: dict[str, float]) -> Figure:
    plots = _getdist_plots()
    # Five parameters take five inches, where this type stays legible when cut to a column.
    settings = plots.GetDistPlotSettings(fig_width_inch=max(style.COLUMN, len(shown)))
    settings.scaling, settings.line_labels = False, False
    settings.axes_fontsize, settings.axes_labelsize = 10, 13
    # Level labels of narrow ranges leave room for only one tick.
    settings.axis_tick_x_rotation = 45
    plotter = plots.GetDistPlotter(settings=settings)
    lines = [_line(i) for i in range(len(samples))]
    with contextlib.redirect_stdout(io.StringIO()):
        plotter.triangle_plot(
            samples,
            shown,
            legend_labels=[],
            line_args=lines,
            contour_args=[{**line, "filled": i == 0, "alpha": 1} for i, line in enumerate(lines)],
            markers=marked,
            marker_args=_TRUTH,
        )
    for i, name in enumerate(shown):
        # A true value that the posterior misses is the one that must not fall off the axes.
        low, high = plotter.subplots[i, i].get_xlim()
        if name in marked and not low < marked[name] < high:
            low, high = min(low, marked[name]), max(high, marked[name])
            limits = low - 0.05 * (high - low), high + 0.05 * (high - low)
            for panel in plotter.subplots[i:, i]:
                panel.set_xlim(limits)
            for panel in plotter.subplots[i, :i]:
                panel.set_ylim(limits)
    return plotter.fig


def _place_legend(figure: Figure, entries: list[style.Entry]) -> None:
    """Put the legend in the empty corner or, where it would cover a panel, above them all."""
    legend = style.add_legend(figure, entries, loc="upper right", fontsize=11)
    extent = legend.get_window_extent()
    if any(extent.overlaps(panel.get_window_extent()) for panel in figure.axes):
        width, height = figure.get_size_inches()
        kept = height / (height + extent.height / figure.dpi + 0.1)
        figure.set_size_inches(width, height / kept)
        for panel in figure.axes:
            left, bottom, across, up = panel.get_position().bounds
            panel.set_position((left, bottom * kept, across, up * kept))
