"""The numbers that describe a survey, and how they come from its randoms."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..catalogs.sky import SkyOptions
from ..errors import ModalError
from .points import Points

#: The cells of the footprint, in sin Dec and in RA.
SKY_CELLS = (128, 256)
_SHELLS, _FINEST_MESH = 48, 256
# The cells in which density is estimated hold about so many randoms or more.
_PER_CELL = 4


def sky_cell(positions: np.ndarray, r: np.ndarray) -> np.ndarray:
    """Return the flat index of each point's cell of equal area."""
    rows, columns = SKY_CELLS
    row = ((positions[:, 2] / r + 1) * (rows / 2)).astype(np.intp).clip(0, rows - 1)
    turn = np.arctan2(positions[:, 1], positions[:, 0]) / (2 * np.pi)
    return row * columns + np.floor(turn * columns).astype(np.intp) % columns


class Tally:
    """Sums over a catalogue, in all and by sky cell and shell. `edges` are those of the shells."""

    def __init__(self, points: Points, edges: np.ndarray | None = None) -> None:
        self.label, self.n = points.label, 0
        #: Σw, Σw² and Σw³.
        self.sums, first = np.zeros(3), np.zeros(4)
        self.low, self.high = np.full(4, np.inf), np.full(4, -np.inf)
        sky = np.zeros(np.prod(SKY_CELLS))
        #: Σw and Σw² before the first edge, in each shell, and after the last edge.
        self.shells = np.zeros((2, _SHELLS + 2))
        for positions, w in points:
            r = np.linalg.norm(positions, axis=1)
            for i, x in enumerate([*positions.T, r]):
                self.low[i], self.high[i] = min(self.low[i], x.min()), max(self.high[i], x.max())
                first[i] += np.sum(w * x)
            self.n += len(w)
            self.sums += [w.sum(), np.sum(w * w), np.sum(w * w * w)]
            sky += np.bincount(sky_cell(positions, r), w, sky.size)
            if edges is not None:
                shell = np.searchsorted(edges, r)
                self.shells += [np.bincount(shell, each, _SHELLS + 2) for each in (w, w * w)]
        #: The share of the weight in each cell, and the weighted means of x, y, z and r.
        self.sky, self.mean = sky.reshape(SKY_CELLS) / self.sums[0], first / self.sums[0]

    def band_weights(self) -> np.ndarray:
        """Return Σw²/Σw in each of six bands of distance, or zero where there are few objects."""
        total, squares = self.shells[:, 1:-1].reshape(2, 6, -1).sum(axis=2)
        enough = total > max(0.02, 100 / self.n) * self.sums[0]
        return enough * squares / total.clip(1e-300)

    @property
    def marks(self) -> list[float]:
        """Numbers that other randoms would not share, and that no order of the rows changes."""
        return [*self.mean.tolist(), float(self.n * self.sums[1] / self.sums[0] ** 2)]


@dataclass(frozen=True)
class Geometry:
    """A survey's `facts`, its footprint, and its `radial` table.

    The rows of that table are the inner and outer edges of the shells, their shares of the weight,
    and the mean of W in each. W is the weighted density, scaled so that ∫W d³x = 1.
    """

    facts: dict[str, Any]
    footprint: np.ndarray
    radial: np.ndarray

    @classmethod
    def of_basis(cls, basis: Any) -> "Geometry":
        """Return the geometry that a basis records."""
        return cls(basis.survey, basis.arrays["footprint"], basis.arrays["radial"])

    @cached_property
    def options(self) -> SkyOptions:
        """How the survey's files are read."""
        return SkyOptions(**{name: self.facts[name] for name in SkyOptions.__dataclass_fields__})

    @property
    def edges(self) -> np.ndarray:
        """The edges of the shells, in Mpc/h."""
        return np.append(self.radial[0], self.radial[1, -1])

    @property
    def corner(self) -> np.ndarray:
        """The lowest corner of the cube, from the observer."""
        return np.array(self.facts["centre"]) - self.facts["box_size"] / 2

    def nbar(self, tally: Tally) -> float:
        """Return the density whose inverse multiplies P in the shot noise of the bispectrum."""
        total, squares = tally.shells @ np.pad(self.radial[3], 1, "edge")
        return float(tally.sums[0] * self.facts["j3"] / self.facts["j2"] * total / squares)


def survey_geometry(randoms: Points, options: SkyOptions) -> Geometry:
    """Return the geometry of these randoms, but for the side of the cube."""
    bounds = Tally(randoms)
    centre, extent = (bounds.low + bounds.high)[:3] / 2, (bounds.high - bounds.low)[:3].max()
    if bounds.n < 1000 or bounds.high[3] - bounds.low[3] < 1:
        raise ModalError(
            f"{randoms.label}: {bounds.n} randoms, in a shell {bounds.high[3] - bounds.low[3]:.2g} "
            "Mpc/h thick, cannot trace a survey. Give a thousand or more, spread in redshift."
        )
    edges = np.linspace(bounds.low[3] * (1 - 1e-6), bounds.high[3] * (1 + 1e-6), _SHELLS + 1)
    tally = Tally(randoms, edges)
    (j2, j3), density = _densities(randoms, tally.sums[0], centre, extent * (1 + 1e-6), edges)
    share, middles = tally.shells[0, 1:-1] / tally.sums[0], (edges[1:] + edges[:-1]) / 2
    powers = {n: share @ density ** (n - 1) for n in (2, 3, 4, 6)}
    facts = asdict(options) | {"n_randoms": tally.n, "marks": tally.marks, "j2": j2, "j3": j3}
    facts |= {"centre": centre.tolist(), "extent": float(extent)}
    facts["redshift"] = float(share * density @ options.redshift(middles) / powers[2])
    facts["volume"] = float(powers[3] ** 2 / powers[6])
    facts["power_volume"] = float(powers[2] ** 2 / powers[4])
    facts["band_weights"] = tally.band_weights().tolist()
    radial = np.array([edges[:-1], edges[1:], share, density])
    geometry = Geometry(facts, tally.sky.astype(np.float32), radial)
    facts["random_density"] = nbar = geometry.nbar(tally)
    facts["constant_noise"] = float(tally.sums[2] / (tally.sums[0] ** 3 * j3) * nbar**2)
    return geometry


def _densities(
    randoms: Points, total: float, centre: np.ndarray, side: float, edges: np.ndarray
) -> tuple[tuple[float, float], np.ndarray]:
    """Return ∫W² and ∫W³, and the mean of W in each shell, without the randoms' own shot noise."""

    def cells(positions: np.ndarray, n: int) -> np.ndarray:
        index = (((positions - centre) / side + 0.5) * n).astype(np.intp).clip(0, n - 1)
        return np.ravel_multi_index(tuple(index.T), (n, n, n))

    n = _FINEST_MESH
    sums = np.zeros((3, n**3), np.float32)
    for positions, w in randoms:
        index = cells(positions, n)
        for power, row in enumerate(sums, start=1):
            np.add.at(row, index, (w**power).astype(np.float32))
    while n > 8 and np.sum(sums[0] ** 2, dtype=float) < _PER_CELL * sums[1].sum(dtype=float):
        n //= 2
        sums = sums.reshape(3, n, 2, n, 2, n, 2).sum(axis=(2, 4, 6)).reshape(3, -1)
    s1, s2, s3 = sums[:, sums[0] > 0].astype(float)
    scale = total * (side / n) ** 3
    j2 = float(np.sum(s1**2 - s2) / (total * scale))
    j3 = float(np.sum(s1**3 - 3 * s1 * s2 + 2 * s3) / (total * scale**2))
    shells = np.zeros((2, _SHELLS))
    for positions, w in randoms:
        shell = (np.searchsorted(edges, np.linalg.norm(positions, axis=1)) - 1).clip(0, _SHELLS - 1)
        others = (sums[0, cells(positions, n)] - w) / scale
        shells += [np.bincount(shell, each, _SHELLS) for each in (w, w * others)]
    return (j2, j3), (shells[1] / shells[0].clip(1e-300)).clip(0)


def fkp_weight(geometry: Geometry) -> Any:
    """Return the function from distance to the FKP weight that the facts hold, or None."""
    if (table := geometry.facts["fkp_table"]) is None:
        return None
    middles = geometry.radial[:2].mean(axis=0)
    return lambda r: np.interp(r, middles, table)
