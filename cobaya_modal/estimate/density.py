"""δ(k) on a centred cube, and how it comes from a user's mesh."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import ModalError, one_of
from ..lattice.anisotropy import AXES, quadrupoles
from ..lattice.power_bins import PowerBins, inner_cube
from ..storage.measurements import Realization
from .transforms import Analysis

ASSIGNMENTS = {"ngp": 1, "cic": 2, "tsc": 3, "pcs": 4}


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

    def _statistics(self, bins: PowerBins, los: str) -> tuple[np.ndarray, np.ndarray, Any]:
        """Return δ(k), its multipoles in the bins, and its quadrupoles about the axes."""
        axes = quadrupoles(self.modes, bins) if self.moments[0] else None
        return self.modes, bins.measure(self.along(los)), axes


@dataclass(frozen=True)
class SkyDensity(Density):
    """A survey's δ_ℓ(k) for ℓ = 0, 2 and 4, each on a centred cube."""

    #: What turns a product of two of them into a power spectrum.
    power_scale: float = 1.0

    def along(self, los: str) -> np.ndarray:
        return self.modes

    def _statistics(self, bins: PowerBins, los: str) -> tuple[np.ndarray, np.ndarray, Any]:
        return self.modes[0], self.power_scale * bins.cross(self.modes), None


def field_modes(
    field: np.ndarray, box_size: float, analysis: Analysis, assignment: str | None
) -> np.ndarray:
    """Return δ(k) of an overdensity mesh, with the smoothing by its `assignment` undone."""
    order = (
        0
        if assignment is None
        else ASSIGNMENTS[one_of("assignment", str(assignment).lower(), ASSIGNMENTS)]
    )
    mean = field.mean(dtype=float)
    if not np.isfinite(mean):
        raise ModalError("the mesh holds NaN or infinite values. Correct them.")
    if mean > 0 and field.min() >= 0 and abs(mean - 1) > 1e-3:
        raise ModalError(
            f"the mesh is nowhere negative and has a mean of {mean:.4g}, so it is not an "
            "overdensity. Pass mesh / mesh.mean() - 1."
        )
    modes = analysis(field)
    n = np.arange(len(modes)) - len(modes) // 2
    factors = box_size / len(field) / np.sinc(n / len(field)) ** order
    modes *= factors[:, None, None] * (factors[:, None] * factors)
    return modes
