"""A watch for a posterior that the edge of an emulator's region cuts off."""

import contextlib
from collections import deque
from pathlib import Path
from typing import TYPE_CHECKING

from cobaya import mpi
from cobaya.model import Model as CobayaModel

from ..errors import ModalError
from ..runtime.writing import replace_file
from ..storage.emulator import Emulator
from .callers import calling_output
from .emulated_parameters import boltzmann_code

if TYPE_CHECKING:
    from .emulated import EmulatorSource

# Rejected points up to this distance show what the posterior is at the edge.
_NEAR = 1.15
_REMEMBERED, _FEW = 300, 30
# The posterior reaches the edge if it has fallen there by less than this many e-folds.
_DEPTH = 6.0


class EdgeWatch:
    """Remembers the latest points that were accepted, and that were rejected near the edge."""

    def __init__(self, emulator: Emulator) -> None:
        self._emulator, self.n_rejected = emulator, 0
        self._accepted: deque[dict[str, float]] = deque(maxlen=_REMEMBERED)
        self._rejected: deque[dict[str, float]] = deque(maxlen=_REMEMBERED)
        self._widening = emulator.command("--resume", "--widen", f"{1.5 * emulator.widen:.3g}")

    def note(self, sampled: dict[str, float], inside: bool, distance: float) -> None:
        """Note a point that a sampler has tried."""
        self.n_rejected += not inside
        if inside or distance < _NEAR:
            (self._accepted if inside else self._rejected).append(sampled)

    def failure_note(self) -> str | None:
        """Return a possible cause of a run's failure."""
        if not self.n_rejected:
            return None
        return (
            f"{self.n_rejected} points were rejected outside the region of {self._emulator.label}, "
            f"which may be why the run failed. Start within it, or widen it with "
            f"`{self._widening}`."
        )

    def warning(self, model: CobayaModel, sources: list["EmulatorSource"]) -> str | None:
        """Return a warning if the posterior is still high where points were rejected."""
        accepted, rejected = list(self._accepted), list(self._rejected)
        if not self.n_rejected or (accepted and not rejected):
            return None
        if accepted:
            if boltzmann_code(model):
                # Each point then takes up to some seconds.
                accepted, rejected = accepted[-_FEW:], rejected[-_FEW:]
            last = model.parameterization.sampled_params()
            try:
                for source in sources:
                    source.reach = _NEAR
                best, edge = (max(map(model.logpost, each)) for each in (accepted, rejected))
            finally:
                for source in sources:
                    source.reach = 1.0
                model.set_cache_size(3)
                model.logpost(last)
            if edge < best - _DEPTH:
                return None
        cause = "THE POSTERIOR REACHES THE EDGE OF" if accepted else "EVERY POINT LAY OUTSIDE"
        return (
            f"{cause} THE REGION OF {self._emulator.label}, where points are rejected. Do not rely "
            f"on this run. Give {self._emulator.run} the priors of this run, widen the region with "
            f"`{self._widening}`, and run again with -f."
        )


class KeptWarning:
    """The file beside a chain that holds its warning, which a resumed run may not find again."""

    def __init__(self) -> None:
        self._path = None
        if output := calling_output():
            # Unlike the prefix, this name tells a minimisation from the chain that it starts from.
            self._path = Path(output.file_updated.removesuffix("updated.yaml") + "edge_warning")
            if not output.is_resuming() and mpi.is_main_process():
                self._path.unlink(missing_ok=True)

    def update(self, warning: str | None) -> str | None:
        """Keep and return a new warning, or else return that of an earlier part of the chain."""
        with contextlib.suppress(ModalError, OSError):
            if self._path and warning:
                replace_file(self._path, f"{warning}\n".encode())
            elif self._path and mpi.is_main_process():
                return self._path.read_text("utf-8", "replace").strip()
        return warning
