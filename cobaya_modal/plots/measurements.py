"""The means, errors and correlations of a set of boxes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..basis.bins import Bins
from ..errors import ModalError
from ..observables.layout import Layout
from ..stats.covariance import correlation_matrix, sample_covariance
from ..storage.measurements import Measurements
from . import style
from .inputs import Data, Labels, labels_for, listed, load_data, require_alike

BISPECTRUM_UNIT = r"$[(\mathrm{Mpc}/h)^6]$"
_INDEX_LABELS = {"mode": "mode $n$", "bin": "triangle bin"}


def axis_labels(data: Measurements) -> tuple[str, str, str]:
    """Return what to call the index of a data vector, and the symbol and unit of its values."""
    binned = data.compression.element == "bin"
    # The weight makes β^R a pure number.
    unit = f" {BISPECTRUM_UNIT}" if binned or data.basis.weight_power is None else ""
    return _INDEX_LABELS[data.compression.element], "B" if binned else r"\beta^R_n", unit


def mark_multipoles(axes: np.ndarray, data: Measurements) -> None:
    """Divide panels between the multipoles of binned data, and name each in the first."""
    if data.compression.element != "bin" or not (bins := data.bins).redshift_space:
        return
    transform = axes[0].get_xaxis_transform()
    for i, order in enumerate(bins.multipoles):
        start = i * bins.n_bins - 0.5
        axes[0].text(start, 0.97, f" $B_{order}$", va="top", transform=transform)
        if i:
            for panel in axes:
                panel.axvline(start, color=style.GUIDE, linewidth=0.5)


def coefficients(
    data: Data | Sequence[Data],
    *,
    labels: Labels = None,
    n_modes: int | None = None,
    ax: style.Panels = None,
) -> np.ndarray:
    """Plot the mean of β^R with its error, and the scatter of a box beside the Gaussian prediction.

    For a single box, the error of the mean is the Gaussian prediction.

    Parameters
    ----------
    data
        One data file, or several with the same basis. Binned data give the same for B.
    labels
        One for each data file. By default, the names of their files.
    n_modes
        Show only the first modes.
    ax
        Two axes, which are returned: for the means, and for the errors of one box.
    """
    datasets = [load_data(item, n_modes) for item in listed(data, "data")]
    names = labels_for(datasets, labels, "data set")
    require_alike(datasets)
    predictions = [_gaussian_errors(dataset) for dataset in datasets]
    binned = datasets[0].compression.element == "bin"
    index, symbol, unit = axis_labels(datasets[0])
    size = (style.PAGE if binned else style.COLUMN, 3.9)
    with style.panels(ax, 2, size, sharex=True) as axes:
        means, errors = axes
        entries: list[style.Entry] = []
        bars = []
        for i, (dataset, predicted) in enumerate(zip(datasets, predictions, strict=True)):
            n, points = np.arange(len(predicted)), style.points(i)
            # Side by side, files that agree do not hide each other.
            x = n + 0.5 * (i - (len(datasets) - 1) / 2) / len(datasets)
            if n.size > 50:
                points["markersize"] = 2.2
            mean = dataset.vectors.mean(axis=0)
            entries.append((style.plot_signed(means, x, mean, **points), names[i]))
            errors.plot(n, predicted, linestyle="--", color=style.color(i), linewidth=0.8)
            scatter = dataset.vectors.std(axis=0, ddof=1) if len(dataset) > 1 else predicted
            bars.append((x, np.abs(mean), scatter / np.sqrt(len(dataset))))
            if len(dataset) > 1:
                errors.plot(x, scatter, linestyle="none", **points)
        # A bar that reaches zero runs off the foot of the logarithmic axis.
        foot = means.get_ylim()[0]
        for i, (x, mean, error) in enumerate(bars):
            low = np.maximum(mean - error, foot)
            means.vlines(x, low, mean + error, color=style.color(i), linewidth=0.7)
        means.set_ylim(bottom=foot)
        if errors.dataLim.ymax > 10 * errors.dataLim.ymin:
            errors.set_yscale("log")
        means.set_ylabel(rf"mean $|{symbol}|${unit}")
        errors.set_ylabel(rf"error $\Delta {symbol}${unit}")
        style.count_along_x(axes, index)
        mark_multipoles(axes, datasets[0])
        gaussian = Line2D([], [], linestyle="--", color=style.GUIDE), "Gaussian prediction"
        style.legend_above(means, [*entries, style.negative_key()])
        style.legend_above(errors, [gaussian])
    return axes


def _gaussian_errors(dataset: Measurements) -> np.ndarray:
    if dataset.compression.imported:
        return np.full(len(dataset.compression), np.nan)
    compression, power = dataset.compression, dataset.mean_power()
    if isinstance(compression, Bins):
        return np.sqrt(compression.gaussian_variance(power))
    return compression.geometry.gaussian_errors(dataset.basis, power)


def correlation(
    data: Data | np.ndarray,
    upper: Data | np.ndarray | None = None,
    *,
    labels: Labels = None,
    n_modes: int | None = None,
    limit: float = 1.0,
    ax: Axes | None = None,
    **blocks: Any,
) -> Axes:
    """Plot a correlation matrix, or those of two data files on the two sides of the diagonal.

    Parameters
    ----------
    data, upper
        Modal or binned data, or covariance matrices as arrays. `upper` goes above the diagonal.
    labels
        One for each. By default, the names of their files.
    n_modes
        Show only the first modes. By default, all that both have.
    limit
        The correlation at which the colours end. Lower it to see weak correlations.
    ax
        The axes, which are returned.
    blocks
        The likelihood's options that add P(k): `power_kmax`, `power_kmin`, `power_width`,
        `multipoles` and `bispectrum`.
    """
    if not 0 < limit <= 1:
        raise ModalError(f"limit is {limit}, but must be above zero and at most one.")
    given = [data] if upper is None else [data, upper]
    items = [item if isinstance(item, np.ndarray) else load_data(item, n_modes) for item in given]
    names = labels_for(items, labels, "data set")
    datasets = [item for item in items if isinstance(item, Measurements)]
    element, layout = None, None
    if datasets:
        require_alike(datasets)
        element = datasets[0].compression.element
        fewest = min((each.compression for each in datasets), key=len)
        layout = datasets[0].layout(**blocks).cut_to(fewest)
    elif blocks:
        raise ModalError(f"{', '.join(blocks)} choose from data files, and these are matrices.")
    joint = layout if layout and layout.power else None
    cut = slice(None if joint else n_modes)
    matrices = [_correlations(item, joint)[cut, cut] for item in items]
    element = None if joint else element
    size = min(map(len, matrices))
    if element != "mode" and size != max(map(len, matrices)):
        raise ModalError(
            f"{names[0]} has {len(matrices[0])} rows and {names[1]} has {len(matrices[1])}. Give "
            "covariances of the same modes or bins."
        )
    below, above = matrices[0][:size, :size], matrices[-1][:size, :size]
    shown = np.where(np.tri(size, dtype=bool), below, above)
    with style.panels(ax, 1, (style.COLUMN, 2.8 + 0.15 * len(items))) as (axes,):
        image = axes.imshow(
            shown,
            style.SIGNED_COLORS,
            vmin=-limit,
            vmax=limit,
            origin="upper",
            interpolation="none",
        )
        extend = "neither" if limit == 1 else "both"
        bar = axes.figure.colorbar(image, ax=axes, label="correlation", extend=extend, shrink=0.85)
        bar.ax.tick_params(labelsize=axes.get_yticklabels()[0].get_fontsize())
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
            axis.set_label_text(_INDEX_LABELS[element] if element else "index")
        parts = [name for name, _ in joint.labels] if joint else []
        for block in dict.fromkeys(parts):
            start = parts.index(block)
            end = start + parts.count(block) - 0.5
            axes.axhline(end, color=style.GUIDE, linewidth=0.5)
            axes.axvline(end, color=style.GUIDE, linewidth=0.5)
            name = "$B$" if block == "B" else f"$P_{block[1:]}$"
            axes.text(size - 1, (start + end) / 2, name, ha="right", va="center")
        title = names[0] if upper is None else f"upper right: {names[1]}\nlower left: {names[0]}"
        axes.set_title(style.drawable(title), fontsize="medium", usetex=False)
    return axes


def _correlations(item: Measurements | np.ndarray, joint: Layout | None) -> np.ndarray:
    if isinstance(item, Measurements):
        name, covariance = item.label, item.covariance()
        covariance = sample_covariance(joint.vectors(item)) if joint else covariance
    else:
        name, covariance = "the array", item
    square = covariance.ndim == 2 and covariance.shape[0] == covariance.shape[1] > 0
    if not square or not np.isfinite(covariance).all() or not np.all(np.diag(covariance) > 0):
        raise ModalError(
            f"{name} gives no covariance: that is a finite square matrix with a positive "
            "diagonal. Give one, or a set of different boxes."
        )
    return correlation_matrix(covariance)
