"""Moving objects along the line of sight by their peculiar velocities."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from ..errors import ModalError, one_of, positive_number, redshift_value
from ..runtime.reading import blaming
from .objects import Catalog, Objects
from .velocities import Spread, conformal_hubble, settle_epoch

# How far beyond a face, as a share of the box, rounding may have put a point.
_MARGIN = 1e-3


@dataclass(frozen=True)
class Shift:
    """The line of sight, and the redshift and flat ΛCDM of a file that does not state its own."""

    los: str = "z"
    redshift: float | None = None
    omega_m: float | None = None

    def __post_init__(self) -> None:
        one_of("los", self.los, ("x", "y", "z"))
        redshift_value(self.redshift)
        if self.omega_m is not None and positive_number("omega_m", self.omega_m) > 1:
            raise ModalError(f"omega_m is {self.omega_m}, but must be at most 1, such as 0.31.")

    @property
    def axis(self) -> int:
        """The index of the line of sight."""
        return "xyz".index(self.los)


def lower_face(chunks: Iterable[Objects], axis: int, box_size: float) -> float:
    """Return where the box starts: at 0, or at −L/2. It takes chunks only until one tells."""
    for objects in chunks:
        if (objects.positions[:, axis] < -box_size / 4).any():
            return -box_size / 2
        if (objects.positions[:, axis] > 3 * box_size / 4).any():
            break
    return 0.0


def displaced(
    chunks: Iterable[Objects],
    axis: int,
    scale: float,
    hubble: float,
    box_size: float | None,
    rest: Iterable[Objects] = (),
) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
    """Yield positions moved by `scale` times their velocities over `hubble`, with their weights.

    `rest` is searched for the box's faces if the first chunk does not show them. Implausible
    velocities are refused after the last chunk.
    """
    spread, low = Spread(), None
    for objects in chunks:
        assert objects.velocities is not None
        spread.add(objects.velocities)
        start, positions = objects.positions[:, axis], objects.positions.copy()
        # An overflow means a wrong unit, which is refused below.
        with np.errstate(all="ignore"):
            end = start + objects.velocities[:, axis] * np.float64(scale / hubble)
            if box_size:
                low = lower_face(chain([objects], rest), axis, box_size) if low is None else low
                # A point that was outside stays so, to show a wrong box or unit.
                inside = abs(start - (low + box_size / 2)) <= (0.5 + _MARGIN) * box_size
                end -= box_size * np.floor((end - low) / box_size) * inside
            positions[:, axis] = end
        yield positions, objects.weights
    if fault := spread.fault(scale):
        raise ModalError(fault)


def shifted(catalog: Catalog, shift: Shift) -> Catalog:
    """Return a catalogue in redshift space. It has no velocities, so it cannot move twice."""
    with blaming("the catalogue"):
        if catalog.velocities is None:
            raise ModalError(catalog.velocity_fault or "it has no velocities. Give it some.")
        positions, velocities = np.asarray(catalog.positions), np.asarray(catalog.velocities, float)
        if velocities.shape != positions.shape or not np.isfinite(velocities).all():
            raise ModalError("its velocities must be three finite numbers for each position.")
        z, background = settle_epoch(
            catalog.redshift, catalog.background, shift.redshift, shift.omega_m
        )
        objects = Objects(positions.astype(np.result_type(positions, "f4")), velocities=velocities)
        hubble = conformal_hubble(z, background)
        ((positions, _),) = displaced([objects], shift.axis, 1, hubble, catalog.box_size)
    fault = "it has been moved by its velocities already. Measure it as it is."
    return replace(catalog, positions=positions, redshift=z, velocities=None, velocity_fault=fault)
