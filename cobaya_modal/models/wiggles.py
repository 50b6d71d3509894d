"""The baryon wiggles of a linear spectrum, and the scales over which bulk flows damp them."""

import numpy as np

from ..errors import ModalError
from ..lattice.primordial import zero_baryon
from ..lattice.spectrum import K_RANGE, Spectrum

#: The remedy for a table that is too short.
LONGER_TABLE = (
    "Give a longer table of the same spectrum as the option linear_power of the likelihood or the "
    "fit (on the command line, --linear-power)."
)
_K = np.geomspace(*K_RANGE, 700)
_SMOOTHING_DEX = 0.25
# The baryon scale in Mpc/h, and the highest wavenumber of the flows in h/Mpc.
BARYON_SCALE, _FLOW_KMAX = 102.707, 0.2


def resampled(linear_power: Spectrum) -> Spectrum:
    """Return the spectrum on `K_RANGE`, so that no result depends on where its table ends."""
    low, high = linear_power.k[[0, -1]]
    if not linear_power.covers(*K_RANGE):
        raise ModalError(
            f"the linear spectrum covers k from {low:.3g} to {high:.3g} h/Mpc, and the loops and "
            f"the IR resummation need it from {K_RANGE[0]:g} to {K_RANGE[1]:g}. {LONGER_TABLE}"
        )
    return type(linear_power)(_K, linear_power(_K), linear_power.name)


def no_wiggle(linear_power: Spectrum) -> Spectrum:
    """Return P_nw: a fit without wiggles, times the smoothed ratio of the spectrum to that fit."""
    from scipy.optimize import least_squares

    log_power, power_laws = np.log(linear_power(_K)), np.vander(np.log(_K), 2)
    amplitude_and_tilt = np.linalg.pinv(power_laws)

    def log_ratio(shape: np.ndarray) -> np.ndarray:
        rest = log_power - zero_baryon(_K, shape)
        return rest - power_laws @ (amplitude_and_tilt @ rest)

    # It is taken to full precision, so that it is a smooth function of the cosmology.
    bounds, precision = ([0.01, 0.1, 20], [2, 1.5, 400]), {"ftol": 1e-14, "xtol": 1e-12}
    best = least_squares(log_ratio, [0.2, 0.8, 105], "3-point", bounds, x_scale="jac", **precision)
    ratio, dex = np.exp(best.fun), np.log10(_K)
    kernel = np.exp(-0.5 * ((dex[:, None] - dex) / _SMOOTHING_DEX) ** 2)
    smooth = kernel @ ratio / kernel.sum(axis=1)
    return type(linear_power)(_K, np.exp(log_power) / ratio * smooth, linear_power.name)


def damping_scales(smooth: Spectrum) -> tuple[float, float]:
    """Return Σ² and δΣ² in (Mpc/h)², from P_nw."""
    from scipy.special import spherical_jn

    x, weights = np.polynomial.legendre.leggauss(100)
    half = (_FLOW_KMAX - K_RANGE[0]) / 2
    q = K_RANGE[0] + half * (x + 1)
    j0, j2 = spherical_jn([[0], [2]], q * BARYON_SCALE)
    measure = half * weights * smooth(q) / (2 * np.pi**2)
    return float(measure @ (1 - j0 + 2 * j2) / 3), float(measure @ j2)
