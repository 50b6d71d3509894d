"""The one-loop terms of the power spectrum, from the Eulerian tables of velocileptors."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from ...errors import ModalError
from ...lattice.spectrum import K_RANGE, Spectrum
from ..spectra import ModelWavevectors
from ..term import Term, Values
from .bias import B1, B2, B_GAMMA3, GAMMA2, F

#: Where the loops are tabulated, in h/Mpc.
K = np.geomspace(1e-3, 1.5, 400)
# The loops of each moment of the pairwise velocity, in the biases of velocileptors.
_MOMENTS = [
    ["b1^2", "b1 b2", "b1 bs", "b2^2", "b2 bs", "bs^2", "b1 b3"],
    ["b1", "b1^2", "b2", "b1 b2", "bs", "b1 bs", "b3"],
    ["1", "b1", "b1^2", "b2", "bs"],
    ["1", "b1"],
    ["1"],
]
_LOOPS = {f"loop f^{n} {bias}": (n, bias) for n, each in enumerate(_MOMENTS) for bias in each}


def _coefficients(p: Values) -> dict[str, Any]:
    b1, bs = p["b1"], p["gamma2"]
    b2, b3 = p["b2"] - 4 * bs / 3, -6 * p["bGamma3"] - 15 * bs
    biases = {"1": 1, "b1": b1, "b2": b2, "bs": bs, "b3": b3, "b1^2": b1 * b1, "b1 b2": b1 * b2}
    biases |= {"b1 bs": b1 * bs, "b2^2": b2 * b2, "b2 bs": b2 * bs, "bs^2": bs * bs}
    biases["b1 b3"] = b1 * b3
    growth = [p["sigma8_ratio"] ** 4 * p["f"] ** n for n in range(len(_MOMENTS))]
    return {name: growth[n] * biases[bias] for name, (n, bias) in _LOOPS.items()}


def _templates(at: ModelWavevectors) -> dict[str, Any]:
    k, place = np.unique(np.sqrt(at.k2), return_inverse=True)
    if k[-1] > K[-1]:
        raise ModalError(
            f"the loops end at {K[-1]:g} h/Mpc, and are needed up to {k[-1]:.3g}. Lower k: one "
            "loop fails long before."
        )
    loop, order, spline = _splined(at.spectra.linear, at.spectra.smooth)
    smooth, wiggles = spline(np.log(k.clip(K[0]))).transpose(1, 2, 0)[:, :, place]
    values = (smooth + np.exp(-at.damping) * wiggles) * (at.mu2 ** np.arange(5)[:, None])[order]
    adding = loop == np.arange(len(_LOOPS))[:, None]
    scale = at.spectra.sigma8_ratio**4 * at.spectra.distortion.volume
    return dict(zip(_LOOPS, adding / scale @ values, strict=True))


@lru_cache(1)
def _splined(
    linear: Spectrum, no_wiggle: Spectrum
) -> tuple[np.ndarray, np.ndarray, Callable[..., np.ndarray]]:
    """Return the loop and the power of μ² of each term, and its smooth and wiggly parts in ln k."""
    from scipy.interpolate import CubicSpline

    whole = loop_tables(linear)
    smooth = whole if no_wiggle is linear else loop_tables(no_wiggle)
    loop, order = np.nonzero(whole.any(axis=0))
    parts = np.stack([smooth, whole - smooth], axis=1)[:, :, loop, order]
    return loop, order, CubicSpline(np.log(K), parts)


def loop_tables(linear_power: Spectrum) -> np.ndarray:
    """Return the factor of μ^2n in each loop, at [k, loop, n]."""
    import pyfftw
    from velocileptors.EPT.ept_fftw import EPT

    threads = pyfftw.config.NUM_THREADS
    try:
        # Its own default grid and cutoff can be off by 2%.
        with np.errstate(over="ignore", invalid="ignore"):
            ept = EPT(
                *linear_power, kmin=K[0], kmax=K[-1], nk=K.size, extrap_min=-6, N=2048, cutoff=100
            )
    finally:
        pyfftw.config.NUM_THREADS = threads

    def beyond_linear(name: str, size: int) -> np.ndarray:
        return (getattr(ept, f"{name}_ept") - getattr(ept, f"{name}_ept_linear"))[:, 1 : 1 + size]

    # The power is a sum over the moments of the pairwise velocity, the nth times (−i f k μ)ⁿ / n!.
    tables, k = np.zeros((K.size, len(_LOOPS), 5)), K[:, None]
    tables[:, :7, 0] = beyond_linear("pktable", 7)
    tables[:, 7:14, 1] = -k * beyond_linear("vktable", 7)
    trace, shear = beyond_linear("s0ktable", 5), beyond_linear("s2ktable", 5)
    tables[:, 14:19, 1:3] = -(k**2 / 2)[..., None] * np.dstack([trace - shear / 2, 1.5 * shear])
    third = np.dstack([ept.g1ktable_ept[:, 1:3], ept.g3ktable_ept[:, 1:3]])
    tables[:, 19:21, 2:4] = (k**3 / 6)[..., None] * third
    tables[:, 21, 2:] = k**4 / 24 * np.column_stack([ept.k0, ept.k2, ept.k4])
    # At k = 0 the loop of our b₂², which is (b₂ + 4b_s/3)² there, is a constant: shot noise.
    step = np.log(ept.kint[1] / ept.kint[0])
    constant = step * np.sum(ept.kint**3 * ept.pint**2) / (4 * np.pi**2)
    tables[:, 3:6, 0] -= constant * np.array([1, 8 / 3, 16 / 9])
    return tables


def loop_constant(linear_power: Spectrum) -> float:
    """Return ∫ P² d³q / 2(2π)³, the constant that is taken out of the loop of b₂²."""
    k = np.geomspace(*K_RANGE, 1000)
    return float(np.log(k[1] / k[0]) * np.sum(k**3 * linear_power(k) ** 2) / (4 * np.pi**2))


LOOPS = Term("power", (B1, B2, GAMMA2, F, B_GAMMA3), _templates, _coefficients)
