"""Templates at a fixed linear spectrum, for any growth rate and any distortion of distances."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..runtime.machine import progress_bar
from .cosmology import Distortion
from .term import Values
from .wiggles import BARYON_SCALE

#: The lowest and the highest q∥, and then the same for q⊥.
DistortionRange = tuple[tuple[float, float], tuple[float, float]]

# The default priors reach f = 6.7. Beyond this range, the wiggles are damped as at its ends.
_GROWTH_RANGE, _GROWTH_NODES = (-0.2, 7.0), 14


@dataclass(frozen=True)
class Grid:
    """The nodes of a Chebyshev series in ln(1 + f), ln q∥ and ln q⊥, and its polynomials.

    Only the damping of the wiggles depends on f, so without that one node is exact.
    """

    growth_nodes: int = 1
    distortions: DistortionRange | None = None
    #: The total degree in the two distortions.
    degree: int = 0

    @classmethod
    def reaching(cls, kmax: float, damped: bool, distortions: DistortionRange | None) -> "Grid":
        """Return a grid that follows the baryon wiggles up to `kmax`."""
        if distortions is None:
            return cls(_GROWTH_NODES if damped else 1)
        # Every node of f now costs a whole grid of distortions, so there are only enough.
        growth_nodes = min(_GROWTH_NODES, 4 + math.ceil(25 * kmax)) if damped else 1
        half_width = max(math.log(high / low) for low, high in distortions) / 2
        # Beyond 0.3 h/Mpc the wiggles have died away.
        phase = min(kmax, 0.3) * BARYON_SCALE * half_width
        return cls(growth_nodes, distortions, 3 + math.ceil(8 * half_width + phase))

    @property
    def _ends(self) -> np.ndarray:
        """The ends of ln q∥ and ln q⊥, as rows. A fixed one has a narrow range."""
        assert self.distortions is not None
        return np.log(self.distortions) + np.array([-1e-3, 1e-3])

    def nodes(self) -> list[dict[str, float]]:
        """Return f, q_par and q_perp at as many points as there are polynomials."""
        low, high = np.log1p(_GROWTH_RANGE)
        rates = np.expm1(low + (high - low) * (chebyshev.chebpts1(self.growth_nodes) + 1) / 2)
        factors, n = np.ones((1, 2)), self.degree
        if self.distortions:
            # These are the Padua points, on which a polynomial of that total degree is stable.
            steps = np.argwhere(np.indices((n + 1, n + 2)).sum(axis=0) % 2 == 0)
            x = np.cos(np.pi * steps / [n, n + 1])
            factors = np.exp(self._ends.mean(axis=1) + np.ptp(self._ends, axis=1) * x / 2)
        return [{"f": f, "q_par": a, "q_perp": b} for f in rates for a, b in factors.tolist()]

    def polynomials(self, plain: Values) -> np.ndarray:
        """Return the polynomials along a new last axis. The parameters may be complex."""
        (low, high), f = _GROWTH_RANGE, plain["f"]
        f = np.where(np.real(f) < low, low, np.where(np.real(f) > high, high, f))
        in_growth = _chebyshev(np.log(1 + f), np.log1p(_GROWTH_RANGE), self.growth_nodes - 1)
        if not self.distortions:
            return in_growth
        along, across = (
            _chebyshev(np.log(plain[name]), ends, self.degree)
            for name, ends in zip(("q_par", "q_perp"), self._ends, strict=True)
        )
        i, j = np.nonzero(np.indices((self.degree + 1,) * 2).sum(axis=0) <= self.degree)
        products = in_growth[..., None] * (along[..., i] * across[..., j])[..., None, :]
        return products.reshape(*products.shape[:-2], -1)


def _chebyshev(x: Any, ends: np.ndarray, degree: int) -> np.ndarray:
    scaled = 2 * (x - ends[0]) / (ends[1] - ends[0]) - 1
    return chebyshev.chebvander(scaled, degree).reshape(*np.shape(x), -1)


class Series:
    """One observable's block of templates, from its values at the nodes of a `Grid`."""

    def __init__(self, block: Callable[[float, Distortion], np.ndarray], grid: Grid) -> None:
        self.grid, nodes, values = grid, grid.nodes(), []
        with progress_bar(len(nodes), "the model's templates", "node") as bar:
            for node in nodes:
                values.append(block(node["f"], Distortion(node["q_par"], node["q_perp"])))
                bar.update()
        inverse = np.linalg.inv([grid.polynomials(node) for node in nodes])
        #: The templates at [polynomial, value, template].
        self.table = np.tensordot(inverse, values, 1)

    def __call__(self, plain: Values) -> np.ndarray:
        if len(self.table) == 1:
            return self.table[0]
        return np.tensordot(self.grid.polynomials(plain), self.table, 1)
