"""Checks that a catalogue fills its periodic box: a wrong unit still gives plausible numbers."""

import numpy as np

from ..errors import ModalError
from .paint_kernels import BLOCKS, SLICES

# Displaced points, as in redshift space, may reach a few percent beyond each face.
_MAX_SPAN = 1.08
# Clustered points leave gaps about as often as a tenth as many random ones.
_CLUSTERING = 10
_IMPLAUSIBLE = 1e-6
_OVERRIDE = "If it is right as it is, pass --no-box-check (check_box=False in Python)."


class Coverage:
    """Where points lie: their extent, and their counts in slices and blocks of the box."""

    def __init__(self) -> None:
        self.slices = np.zeros((3, SLICES), dtype=np.int64)
        self.blocks = np.zeros((BLOCKS,) * 3, dtype=np.int64)
        self.extent = np.array([[np.inf] * 3, [-np.inf] * 3])

    def include(self, other: "Coverage") -> None:
        """Add the points of `other`."""
        self.slices += other.slices
        self.blocks += other.blocks
        self.extent[0] = np.minimum(self.extent[0], other.extent[0])
        self.extent[1] = np.maximum(self.extent[1], other.extent[1])

    def check(self, box_size: float) -> None:
        """Refuse points that overflow the box or fill only part of it."""
        n = int(self.blocks.sum())
        spans = np.diff(self.extent, axis=0)[0] / box_size
        if spans.max() > _MAX_SPAN or self._wraps_onto_itself(spans, box_size):
            self._refuse(int(spans.argmax()), box_size, "overflow")
        independent = max(min(n - 1, 3), n / _CLUSTERING)
        for axis in range(3):
            occupied = np.flatnonzero(self.slices[axis])
            steps = np.sort(np.diff(occupied, append=occupied[0] + SLICES)) / SLICES
            hole = steps[-1] - 1 / SLICES
            # A regular grid of points leaves many gaps, each of one spacing.
            spacing = min(1.2 / n ** (1 / 3), 1.5 * steps[-3:][0])
            least_gap = max(2 / SLICES, spacing)
            for gap, fault in ((1 - spans[axis], "do not fill"), (hole, "leave a gap in")):
                if gap > least_gap and (1 - gap) ** independent < _IMPLAUSIBLE:
                    self._refuse(axis, box_size, fault)
        empty = int((self.blocks == 0).sum())
        if empty and np.exp(-independent / self.blocks.size) < _IMPLAUSIBLE:
            raise ModalError(
                f"{empty} of the {self.blocks.size} blocks of the box hold no point, so the "
                f"catalogue fills only part of it. Is a file of it missing? {_OVERRIDE}"
            )

    def _wraps_onto_itself(self, spans: np.ndarray, box_size: float) -> bool:
        """Return whether the overflow doubles the density, as that of a larger box does."""
        for counts, low, span in zip(self.slices, self.extent[0] / box_size, spans, strict=True):
            overlap = np.arange(round(low * SLICES), round((low + span - 1) * SLICES)) % SLICES
            expected = counts.mean() * overlap.size
            if overlap.size < 2 or counts[overlap].sum() < 1.5 * expected + 3 * expected**0.5:
                return False
        return True

    def _refuse(self, axis: int, box_size: float, fault: str) -> None:
        low, high = self.extent[:, axis]
        largest = np.diff(self.extent, axis=0).max()
        if 0.5 < largest / box_size / 1000 < 2:
            remedy = "If they are in kpc/h, pass --length-unit kpc/h."
        elif 0.5 < largest < 1.1:
            remedy = "If they are in units of the box, pass --length-unit box."
        elif 1.2 < largest / box_size < 1.7:
            remedy = (
                "Check the box size. If they are in Mpc, pass --length-unit Mpc with --hubble. "
                + _OVERRIDE
            )
        else:
            remedy = f"Check the box size, the units, the columns and the files. {_OVERRIDE}"
        raise ModalError(
            f"positions run from {low:.7g} to {high:.7g} in {'xyz'[axis]}, and {fault} the box of "
            f"{box_size:g} Mpc/h. {remedy}"
        )
