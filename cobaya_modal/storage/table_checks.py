"""Whether imported values can be what they are said to be: their unit, order and shot noise."""

import numpy as np

from ..basis.power_table import PowerTable
from ..basis.triangle_table import TriangleTable
from ..errors import ModalError, warn
from .measurements import Measurements

# In h/Mpc. Here P₀ is close to a multiple of the linear spectrum, plus a constant.
_QUASI_LINEAR = (0.02, 0.25)
# The linear biases of known tracers lie well within the square roots of these.
_SQUARED_BIAS = (0.2, 150)


def check_power(data: Measurements) -> None:
    """Compare the monopole with the linear spectrum, the shot noise and the other multipoles."""
    table, linear = data.power_table, data.compression.linear_power
    if table is None or data.table_power is None or table.multipoles[0]:
        return
    k = table.edges.mean(axis=1)
    used = (k > max(_QUASI_LINEAR[0], linear.k[0])) & (k < min(_QUASI_LINEAR[1], linear.k[-1]))
    if used.sum() < 4:
        return
    k, noise = k[used], data.shot_noise().power / data.nbar.mean()
    p0, *higher = data.table_power.mean(axis=0).reshape(-1, table.size)[:, used]
    low = slice(k.size // 2)
    for order, each in zip(table.multipoles[1:], higher, strict=True):
        if k[low] @ each[low] > 1.6 * abs(k[low] @ p0[low]):
            raise ModalError(
                f"P{order} is larger than P0 on large scales, which no tracer shows. Check the "
                "order of the multipoles."
            )
    if np.median(p0) <= 0:
        raise ModalError("P0 is negative in most bins. Check the order of the multipoles.")
    # P₀ = A P_L + constant, under errors that fall as 1/k.
    weights = k / (np.median(p0 / linear(k)) * linear(k) + noise)
    design = np.column_stack([linear(k), np.full(k.size, noise)]) * weights[:, None]
    (_, constant), *_ = fit = np.linalg.lstsq(design, p0 * weights, rcond=None)
    error = (fit[1].sum() / (k.size - 2) * np.linalg.inv(design.T @ design)[1, 1]) ** 0.5
    size = float(np.median((p0 / linear(k))[low]))
    # Without its shot noise, P₀ / P_L changes little with k. For k P it rises as k.
    rises = (
        k[-1] > 3 * k[0]
        and np.polyfit(np.log(k), np.log(np.abs(p0) / linear(k) + 1e-30), 1, w=k)[0] > 0.8
    )
    if not _SQUARED_BIAS[0] < size < _SQUARED_BIAS[1] + 2 * noise / linear(k).min() or (
        rises and p0[low].mean() < noise
    ):
        raise ModalError(
            f"P0 is {size:.2g} times the linear spectrum on large scales, and has not the size or "
            "shape of a tracer's. Give P itself, not k P or k^3 P, in (Mpc/h)^3, and the linear "
            "spectrum in the same units."
        )
    # Nonlinear clustering adds a constant too, so only a large shot noise can be told from it.
    if noise < 0.3 * p0[-2:].mean():
        return
    if table.subtracted and constant > 0.85 + 2 * error:
        warn(
            f"P0 is said to have no shot noise, but it holds a constant of {constant:.2g} times "
            "1 / nbar. If the shot noise is still there, take power out of `subtracted`."
        )
    if not table.subtracted and constant < 0.45 - 2 * error:
        warn(
            f"P0 is taken to include its shot noise, but holds a constant of only {constant:.2g} "
            "times 1 / nbar. If the shot noise was taken out, put power in `subtracted`."
        )


def check_bispectrum(data: Measurements) -> None:
    """Compare the monopole with the square of the power, and with the shot noise."""
    bins, table = data.compression, data.power_table
    if not isinstance(bins, TriangleTable) or bins.multipoles[:1] != (0,):
        return
    k, b0, noise = bins.triangles, data.vectors.mean(axis=0)[: bins.n_bins], 1 / data.nbar.mean()
    if not bins.linear_power.covers(k.min(), k.max()):
        return
    power, weights, measured = bins.linear_power(k), k.prod(axis=1), False
    if table and data.table_power is not None and table.multipoles[0] == 0:
        centres = table.edges.mean(axis=1)
        p0 = data.table_power.mean(axis=0)[: table.size] - (0 if table.subtracted else noise)
        if measured := bool(centres[-1] >= k.max()):
            power = np.interp(k, centres, p0)
    pairs = (power * np.roll(power, 1, axis=1)).sum(axis=1)
    poisson = power.sum(axis=1) * noise + noise**2
    size = np.average(np.abs(b0) / (pairs + poisson), weights=weights)
    if not 0.01 < size < (100 if measured else 3000):
        raise ModalError(
            f"B0 is {size:.2g} times the products of the power spectra of its sides, and should be "
            "of their order. Give B itself in (Mpc/h)^6, not the reduced bispectrum or k1 k2 k3 B."
        )
    # Clustering adds to the shot noise, so only too small a bispectrum shows the convention.
    share = np.average(b0 / poisson, weights=weights)
    error = np.std(weights * b0 / poisson) * b0.size**0.5 / weights.sum()
    if measured and not bins.subtracted and share < 1 - 3 * error:
        warn(
            f"B0 is taken to include its shot noise, but is only {share:.2g} times that alone. If "
            "the shot noise was taken out, put bispectrum in `subtracted`."
        )


def check_window(table: PowerTable) -> None:
    """Refuse a matrix that does not roughly take each multipole to itself, at the same k."""
    assert table.window is not None and table.window_k is not None
    centres, k = table.edges.mean(axis=1), table.window_k
    blocks = table.window.reshape(len(table.multipoles), table.size, -1, k.size)
    # The lowest bins lose much to the integral constraint, and the last may lie beyond the matrix.
    middle = slice(table.size // 4, max(3 * table.size // 4, 1))
    for order, rows in zip(table.multipoles, blocks[:, middle], strict=True):
        sums = np.median(rows.sum(axis=2), axis=0)
        if np.abs(sums).argmax() != order // 2 or not 0.2 < sums[order // 2] < 5:
            listed = ", ".join(f"{each:.2g}" for each in sums)
            raise ModalError(
                f"its rows for P{order} add up to {listed} over the theory's multipoles, and "
                f"should add up to about 1 over P{order}. The columns must list all k of P0 "
                "first, and the matrix must hold the weights of the integral over k."
            )
        squares = rows[:, order // 2] ** 2
        ratio = np.median(squares @ k / squares.sum(axis=1).clip(1e-300) / centres[middle])
        if abs(np.log(ratio)) > 0.2:
            raise ModalError(
                f"its rows for P{order} peak at {ratio:.2g} times the k of their bins. Give both "
                "in h/Mpc, with a row for each bin. The columns must list all k of P0 first."
            )
