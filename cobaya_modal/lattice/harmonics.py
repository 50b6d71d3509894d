"""Real spherical harmonics of even order, scaled so that L_ℓ(a·b) = Σ_m Y_ℓm(a) Y_ℓm(b)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from ..runtime.jit import kernel

HIGHEST_ORDER = 6


@kernel
def _add_product(
    rows: np.ndarray,
    axes: np.ndarray,
    series: tuple[float, float, float, float],
    power: int,
    source: np.ndarray,
    keep: bool,
    target: np.ndarray,
) -> None:
    """Set or add Y source to target, where Y = rows[i, j] axes[3, k] series(z²/r²) / r^(2 power).

    The first three rows of `axes` are the squares of x, y and z.
    """
    one, (c0, c1, c2, c3) = rows.dtype.type(1), series
    z2, odd, values = axes[2], axes[3], np.empty_like(axes[2])
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            across, row = axes[0, i] + axes[1, j] + rows.dtype.type(1e-10), rows[i, j]
            for k in range(z2.size):
                u = one / (across + z2[k])
                t = u * z2[k]
                falling = (u if power > 0 else one) * (u if power > 1 else one)
                falling *= u if power > 2 else one
                values[k] = row * odd[k] * falling * (c0 + t * (c1 + t * (c2 + t * c3)))
            line, out = source[i, j], target[i, j]
            if keep:
                for k in range(z2.size):
                    out[k] += values[k] * line[k]
            else:
                for k in range(z2.size):
                    out[k] = values[k] * line[k]


@dataclass(frozen=True)
class Harmonic:
    """Y_ℓm, with the cosine of mφ for m ≥ 0 and the sine for m < 0."""

    order: int
    m: int

    @cached_property
    def _series(self) -> np.ndarray:
        """The coefficients of the polar factor in z², without its factor z for odd m."""
        order, m = self.order, abs(self.m)
        norm = math.sqrt((1 + (m > 0)) * math.factorial(order - m) / math.factorial(order + m))
        polar = Legendre.basis(order).deriv(m).convert(kind=Polynomial).coef[m % 2 :: 2]
        return norm * np.pad(np.array(polar, float), (0, HIGHEST_ORDER // 2 + 1 - polar.size))

    def _azimuthal(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        turned = (x + 1j * y) ** abs(self.m)
        return turned.imag if self.m < 0 else turned.real

    def __call__(self, directions: np.ndarray) -> np.ndarray:
        """Return the values at unit vectors, whose components are along the first axis."""
        x, y, z = directions
        polar = np.polyval(np.trim_zeros(self._series, "b")[::-1], z * z)
        return self._azimuthal(x, y) * (z * polar if self.m % 2 else polar)

    def multiply(
        self, axes: np.ndarray, source: np.ndarray, target: np.ndarray, add: bool = False
    ) -> np.ndarray:
        """Set or `add` to `target` the product with a cube, whose coordinates are `axes`."""
        x, y, z = axes / np.abs(axes).max()
        real, odd = source.real.dtype, abs(self.m) % 2
        rows = np.ascontiguousarray(self._azimuthal(x[:, None], y), real)
        table = np.array([x * x, y * y, z * z, z**odd], real)
        series = tuple(self._series.astype(real))
        _add_product(rows, table, series, (abs(self.m) + odd) // 2, source, add, target)
        return target


def harmonics(orders: Iterable[int]) -> list[Harmonic]:
    """Return the 2ℓ + 1 harmonics of each order."""
    return [Harmonic(order, m) for order in orders for m in range(-order, order + 1)]
