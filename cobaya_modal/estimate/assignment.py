"""Mass assignment: the shapes that spread a point over four cells on each axis."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial

WIDTH = 4
DEGREE = 7


class Assignment:
    """A mass-assignment function, held as one polynomial for each of its four cells.

    A point at fraction f of cell i gives cell i + j the value `shape(j − 1 − f)`, so the mesh is
    displaced by one cell.
    """

    def __init__(self, shape: Callable[[np.ndarray], np.ndarray]) -> None:
        t = chebyshev.chebpts1(DEGREE + 1)
        #: Coefficients of (2f − 1)^d at [d, j].
        self.coefficients = np.ascontiguousarray(
            polynomial.polyfit(t, shape(self._distances(t)), DEGREE)
        )

    @staticmethod
    def _distances(t: np.ndarray) -> np.ndarray:
        return np.arange(WIDTH) - 1 - (t[:, None] + 1) / 2

    def transform(self, frequency: np.ndarray) -> np.ndarray:
        """Return the Fourier transform of the polynomials, at frequencies in cycles a cell."""
        t, weights = legendre.leggauss(16)
        values = polynomial.polyval(t, self.coefficients).T * weights[:, None] / 2
        waves = np.cos(2 * np.pi * frequency[:, None, None] * self._distances(t))
        return (waves * values).sum(axis=(1, 2))


def kaiser_bessel(oversampling: float) -> Assignment:
    """Return the function that aliases least, on a mesh so much finer than the modes need.

    The shape parameter is that of Beatty, Nishimura & Pauly (2005).
    """
    beta = np.pi * np.sqrt((WIDTH * (1 - 0.5 / oversampling)) ** 2 - 0.8)
    return Assignment(lambda d: np.i0(beta * np.sqrt(1 - (2 * d / WIDTH) ** 2)) / np.i0(beta))


def cubic_spline() -> Assignment:
    """Return the piecewise cubic spline, PCS."""
    return Assignment(lambda d: ((2 - abs(d)) ** 3 - 4 * np.maximum(1 - abs(d), 0) ** 3) / 6)
