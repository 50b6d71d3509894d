"""δ(k) on a centred cube, and the record of a realization that is made from it."""

import hashlib
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import ModalError
from ..lattice.anisotropy import AXES, quadrupoles
from ..lattice.power_bins import PowerBins, inner_cube
from ..storage.measurements import Realization

_Quadrupoles = tuple[float, ...] | None


@dataclass(frozen=True)
class Density:
    """δ(k) on a centred cube, and the number density of the points behind it."""

    modes: np.ndarray
    nbar: float
    #: N, Σu, Σu² and Σu³; zero if there were no points.
    moments: tuple[float, float, float, float] = (0, 0, 0, 0)

    def along(self, los: str) -> np.ndarray:
        """Return the modes with the line of sight as their last axis."""
        return np.ascontiguousarray(np.moveaxis(self.modes, AXES.index(los), 2))

    def record(self, vector: np.ndarray, bins: PowerBins, los: str = "z") -> Realization:
        """Return the record of this box, whose summary is `vector`."""
        if not np.isfinite(vector).all():
            raise ModalError(
                "the result overflows. Check the scale of the field or its parameters."
            )
        first, (power, *multipoles), axes = self._statistics(bins, los)
        digest = hashlib.sha256(inner_cube(first, 1).tobytes()).hexdigest()[:24]
        box = Realization(vector, power, self.nbar, self.moments, digest, quadrupoles=axes)
        return replace(box, power_multipoles=np.array(multipoles) if multipoles else None)

    def _statistics(self, bins: PowerBins, los: str) -> tuple[np.ndarray, np.ndarray, _Quadrupoles]:
        """Return δ(k), its multipoles in the bins, and its quadrupoles about the axes."""
        axes = quadrupoles(self.modes, bins) if self.moments[0] else None
        return self.modes, bins.measure(self.along(los)), axes


@dataclass(frozen=True)
class SkyDensity(Density):
    """A survey's δ_ℓ(k) for ℓ = 0, 2 and 4, each on a centred cube that holds the triangles."""

    #: Σ F_ℓ F₀* / I₂ at [ℓ/2, bin]. The bins may reach beyond the cubes.
    power_sums: np.ndarray = field(kw_only=True)
    #: Whether the randoms were found to have the redshifts of the objects.
    shuffled: bool = field(default=False, kw_only=True)

    def record(self, vector: np.ndarray, bins: PowerBins, los: str = "z") -> Realization:
        return replace(super().record(vector, bins, los), shuffled=self.shuffled)

    def along(self, los: str) -> np.ndarray:
        return self.modes

    def _statistics(self, bins: PowerBins, los: str) -> tuple[np.ndarray, np.ndarray, _Quadrupoles]:
        return self.modes[0], bins.cross(self.power_sums), None
