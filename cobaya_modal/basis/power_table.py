"""The bins, and any window, of multipoles of P(k) that another code has measured."""

import hashlib
from dataclasses import dataclass

import numpy as np

from ..lattice.quadrature import nodes_in_bins
from .geometry import PowerResponse
from .window import LOWEST_K


@dataclass(frozen=True, eq=False)
class PowerTable:
    """Its values are all the bins of the lowest multipole, and then those of the next."""

    #: The lower and the upper edge of each bin, in h/Mpc.
    edges: np.ndarray
    multipoles: tuple[int, ...]
    #: Whether the Poisson shot noise was taken out of the values.
    subtracted: bool
    redshift_space: bool
    #: The matrix to the values from P₀, and in redshift space P₂ and P₄, at `window_k`.
    window: np.ndarray | None = None
    window_k: np.ndarray | None = None

    @property
    def size(self) -> int:
        """The number of bins."""
        return len(self.edges)

    @property
    def orders(self) -> np.ndarray:
        """The ℓ of each value."""
        return np.repeat(self.multipoles, self.size)

    @property
    def bins_digest(self) -> str:
        """A hash that two tables share if their values mean the same, whatever their windows."""
        numbers = np.r_[self.edges.ravel(), self.multipoles, self.subtracted]
        return hashlib.sha256(" ".join(f"{x:.6g}" for x in numbers).encode()).hexdigest()[:16]

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays, by their names as fields."""
        if self.window is None or self.window_k is None:
            return {"edges": self.edges}
        return {"edges": self.edges, "window": self.window, "window_k": self.window_k}

    @property
    def window_reach(self) -> tuple[float, float] | None:
        """The range of k that a window takes from the theory, with a step more at each end."""
        if self.window is None or self.window_k is None:
            return None
        k = self.window_k
        used = np.flatnonzero(self.window.reshape(-1, k.size).any(axis=0))[[0, -1]]
        low, high = k[used] + np.gradient(k)[used] * [-1, 1]
        return (low if low > 2 * LOWEST_K else 0), high

    def response(self, used: np.ndarray) -> PowerResponse:
        """Return how P(k, μ) becomes the values at these places."""
        if self.window is None or self.window_k is None:
            k, weights = nodes_in_bins(self.edges.clip(LOWEST_K))
            own = np.eye(3 if self.redshift_space else 1)[self.orders[used] // 2]
            by_order = own[:, :, None] * weights[used % self.size, None]
        else:
            k = self.window_k.clip(LOWEST_K)
            by_order = self.window[used].reshape(used.size, -1, k.size)
        needed = by_order.any(axis=(0, 1))
        k, by_order = k[needed], by_order[:, :, needed]
        constant = by_order[:, 0].sum(axis=1)
        if not self.redshift_space:
            return PowerResponse(k, None, by_order[:, 0], constant)
        return PowerResponse.of_multipoles(k, by_order, constant)
