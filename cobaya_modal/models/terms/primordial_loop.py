"""P₁₂ = 2 Z₁(k) ∫ d³q/(2π)³ Z₂(q, p) B₁₁₁(k, q, p), with p = |k − q|, by quadrature.

Z₂ is averaged over the azimuth of q about k, which leaves seven kernels of q/k and p/k.
"""

from collections.abc import Callable, Iterable
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from ...basis.primordial_kernels import SHAPES, multiplied
from ...lattice.primordial import Potential
from ...lattice.spectrum import K_RANGE, Spectrum
from ..spectra import ModelWavevectors
from ..term import Term
from .loops import K as LOOP_K
from .primordial import products

#: B_φ for f_NL = 1, from the three sides and the primordial spectrum.
Shape = Callable[..., Any]

_K = np.geomspace(LOOP_K[0], LOOP_K[-1], 110)
_TABLE = np.geomspace(*K_RANGE, 700)
# The parameters and the power of μ² that go with each kernel.
_KERNELS = [("b1", 0), ("b2", 0), ("gamma2", 0), ("f", 1), ("b1 f", 1), ("f f", 1), ("f f", 2)]
_HIGHEST_RATIO = 1e4


@cache
def named_shape(name: str) -> Shape:
    """Return one of the three usual shapes."""
    return lambda k1, k2, k3, power: SHAPES[name](*(np.cbrt(power(k)) for k in (k1, k2, k3)))


def squeezed_ratio(shape: Shape, potential: Potential, squeeze: float) -> float:
    """Return B_φ over the local shape's, where one side is `squeeze` times the other two."""
    sides = 0.1 * np.array([[squeeze], [1], [1]])
    return float(np.ravel(shape(*sides, potential) / named_shape("local")(*sides, potential))[0])


@cache
def _nodes(fineness: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return u = q/k and v = p/k ≥ u, and the weights of each kernel at [kernel, u, v]."""
    (low, low_weights), (high, high_weights), (x, weights) = (
        leggauss(fineness * n) for n in (30, 140, 12)
    )
    root, span = (low + 1) / 2, np.log(2 * _HIGHEST_RATIO)
    far = np.exp(span * (high + 1) / 2) / 2
    u = np.append(root**2 / 2, far)[:, None]
    du = np.append(low_weights * root / 2, high_weights * span / 2 * far)[:, None]
    least = np.maximum(u, 1 - u)
    half = (1 + u - least) / 2
    v = least + half * (x + 1)
    # The cosines of q and p with k, and with each other.
    x1 = (1 + (u - v) * (u + v)) / (2 * u)
    x2, sines = (1 - u * x1) / v, (1 - x1**2) * u / v
    tidal, streaming = -(1 - x1**2) / v**2, (x1 / u + x2 / v) / 2
    # F₂ and G₂ are the symmetrised k·q/q², plus 2/7 and 4/7 of the tidal kernel.
    kernels = [streaming + 2 / 7 * tidal, np.full_like(v, 0.5), tidal, streaming + 4 / 7 * tidal]
    kernels += [streaming, -sines / (4 * u * v), (x1 * x2 + sines / 2) / (2 * u * v)]
    return u, v, np.array(kernels) * du * half * weights * u * v / (2 * np.pi**2)


def _power_laws(spectrum: Potential) -> Potential:
    """Return a spectrum that goes on without end beyond `K_RANGE`."""
    x, y = np.log(_TABLE), np.log(spectrum(_TABLE))
    low, high = ((y[a] - y[b]) / (x[a] - x[b]) for a, b in ((0, 10), (-1, -10)))
    x, y = np.r_[x[0] - 30, x, x[-1] + 30], np.r_[y[0] - 30 * low, y, y[-1] + 30 * high]
    return lambda k: np.exp(np.interp(np.log(k), x, y))


def _integrals(
    wavenumbers: np.ndarray,
    spectra: Iterable[Spectrum],
    primordial: Potential,
    shapes: tuple[Shape, ...],
    fineness: int = 1,
) -> np.ndarray:
    """Return the integrals over M(k) P_φ(k), at [k, spectrum, shape, kernel]."""
    (u, v, weights), potential = _nodes(fineness), _power_laws(primordial)
    k = wavenumbers[:, None, None]
    q, p = k * u, k * v
    at_q, at_p = potential(q), potential(p)
    sides = [side.ravel() for side in np.broadcast_arrays(k, q, p)]
    values = [shape(*sides, potential).reshape(p.shape) / potential(k) for shape in shapes]
    weights, parts = weights.reshape(len(weights), -1), []
    for spectrum in map(_power_laws, spectra):
        power_q, power_p = spectrum(q), spectrum(p)
        transfers = np.sqrt(power_q / at_q * power_p / at_p)
        integrals = np.array([(transfers * x).reshape(k.size, -1) @ weights.T for x in values])
        # A local limit gives b₂ a term in σ², which only redefines b_φ.
        variance = 2 * (power_q + power_p).reshape(k.size, -1) @ weights[1]
        for integral, shape in zip(integrals, shapes, strict=True):
            integral[:, 1] -= squeezed_ratio(shape, potential, 1e-7) * variance
        parts.append(integrals * k[:, 0] ** 3)
    return np.moveaxis(np.array(parts), 2, 0)


@lru_cache(1)
def _splined(
    linear: Spectrum, smooth: Spectrum, primordial: Potential, shapes: tuple[Shape, ...]
) -> Callable[..., np.ndarray]:
    """Return the `_integrals` in ln k, with the smooth and the wiggly part for the spectra."""
    from scipy.interpolate import CubicSpline

    table = _integrals(_K, dict.fromkeys((smooth, linear)), primordial, shapes)
    return CubicSpline(np.log(_K), np.stack([table[:, 0], table[:, -1] - table[:, 0]], axis=1))


def loop_error(shape: Shape, linear: Spectrum, primordial: Potential, kmax: float) -> float:
    """Return the error of a shape's loop below `kmax`, over the largest value of that loop."""
    k = np.linspace(kmax / 12, kmax, 12)
    finer = _integrals(k, [linear], primordial, (shape,), 3)[:, 0, 0]
    usual = _splined(linear, linear, primordial, (shape,))(np.log(k))[:, 0, 0]
    outer = np.sqrt(linear(k) * primordial(k))[:, None]
    return float(np.abs(outer * (usual - finer)).max() / np.abs(outer * finer).max())


def _expansion(z1: dict[str, Any], integrals: dict[str, Any], mu2: Any) -> dict[str, Any]:
    terms: dict[str, Any] = {}
    for shape, values in integrals.items():
        for (name, order), value in zip(_KERNELS, values, strict=True):
            key = f"fnl_{shape} {name}"
            terms[key] = terms.get(key, 0) + value * mu2**order
    return multiplied(z1, terms)


def _templates(shapes: dict[str, Shape], at: ModelWavevectors) -> dict[str, Any]:
    k, place = np.unique(np.sqrt(at.k2), return_inverse=True)
    spectra = at.spectra
    assert spectra.potential is not None
    spline = _splined(spectra.linear, spectra.smooth, spectra.potential, tuple(shapes.values()))
    smooth, wiggles = np.moveaxis(spline(np.log(k.clip(_K[0]))), 0, -1)[..., place]
    integrals = dict(zip(shapes, smooth + np.exp(-at.damping) * wiggles, strict=True))
    outer = 2 * at.power / at.transfer / spectra.sigma8_ratio**2
    return _expansion({"b1": outer, "f": at.mu2 * outer}, integrals, at.mu2)


def primordial_loop(shapes: dict[str, Shape]) -> Term:
    """Return P₁₂ of these shapes, by the names of their f_NL."""
    names = list(_expansion({"b1": 1, "f": 1}, dict.fromkeys(shapes, [1] * len(_KERNELS)), 1))
    return Term("power", (), partial(_templates, shapes), partial(products, names, 3), "primordial")
