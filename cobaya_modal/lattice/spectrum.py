"""A tabulated power spectrum."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModalError, warn

Bispectrum = Callable[[np.ndarray, np.ndarray, np.ndarray], ArrayLike]

_ROUNDING = 1e-9


class Spectrum:
    """P(k) from a table, by a cubic spline in (ln k, ln P) that never extrapolates.

    `k` is in h/Mpc, in any order, and `p` in (Mpc/h)³. Errors call the table by its `name`.
    A spectrum unpacks as the pair `k, p`.
    """

    #: Whether it is known to be the measured power of a tracer.
    has_shot_noise = False
    #: The redshift that its file states, if any.
    redshift: float | None = None

    def __init__(self, k: ArrayLike, p: ArrayLike, name: str = "the spectrum") -> None:
        try:
            k, p = np.array(k, dtype=float), np.array(p, dtype=float)
        except (TypeError, ValueError) as error:
            raise ModalError(f"{name}: k and P must be arrays of numbers ({error}).") from error
        if k.ndim != 1 or k.shape != p.shape or k.size < 2:
            raise ModalError(
                f"{name}: k and P have shapes {k.shape} and {p.shape}. Give two columns of the "
                "same length, with two rows or more."
            )
        for label, values in (("k", k), ("P", p)):
            if (bad := np.flatnonzero(~(np.isfinite(values) & (values > 0)))).size:
                raise ModalError(
                    f"{name}: {label} is {values[bad[0]]:g} in row {bad[0] + 1}, but must be "
                    "finite and positive. Correct or remove that row."
                )
        order = np.argsort(k)
        self.k, self.p, self.name = k[order], p[order], name
        if (repeats := np.flatnonzero(np.diff(np.log(self.k)) <= 0)).size:
            raise ModalError(
                f"{name}: k = {self.k[repeats[0]]:g} is repeated. Give one row for each k, "
                "at one redshift."
            )
        self.k.flags.writeable = self.p.flags.writeable = False

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.k, self.p))

    def __repr__(self) -> str:
        return f"Spectrum({self.k.size} rows, k from {self.k[0]:.4g} to {self.k[-1]:.4g} h/Mpc)"

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(np.log(self.k), np.log(self.p))

    def __call__(self, k: ArrayLike) -> np.ndarray:
        """Return P at `k`, which must lie within the table."""
        k = np.asarray(k, dtype=float)
        if k.size and not (
            k.min() >= self.k[0] * (1 - _ROUNDING) and k.max() <= self.k[-1] * (1 + _ROUNDING)
        ):
            raise ModalError(
                f"{self.name} covers k from {self.k[0]:.5g} to {self.k[-1]:.5g} h/Mpc, but is "
                f"needed from {k.min():.5g} to {k.max():.5g}. Give a table that covers the "
                "range, or narrow the range."
            )
        return np.exp(self._spline(np.log(k)))

    def check_redshift(self, redshift: float | None, label: str) -> None:
        """Warn if this linear spectrum is known to be at another redshift than the data."""
        if (
            self.redshift is not None
            and redshift is not None
            and abs(self.redshift - redshift) > 0.01
        ):
            warn(
                f"{label} is at z = {redshift:g}, but the header of its linear spectrum says "
                f"z = {self.redshift:g}, so the fitted biases will be wrong. Make the basis or "
                f"bins with the spectrum at z = {redshift:g}; it is never rescaled."
            )


def as_spectrum(value: Any, name: str) -> Spectrum:
    """Return `value`, a `Spectrum` or a pair of arrays (k, P), as a `Spectrum`."""
    if isinstance(value, Spectrum):
        if name == "linear_power" and value.has_shot_noise:
            warn(
                f"{value.name} is a measured total power, and is given as the linear spectrum, "
                "so the biases will be wrong. Give the linear matter spectrum, from CAMB or CLASS."
            )
        return value
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
        raise ModalError(
            f"{name} must be a pair of arrays (k, P), or the result of read_spectrum(path)."
        )
    return Spectrum(value[0], value[1], name)
