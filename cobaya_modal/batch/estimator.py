"""The estimator, for one catalogue at a time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..basis.compression import Compression
from ..errors import ModalError, warn, whole_number
from ..estimate.density import Density
from ..estimate.steps import (
    DensityMaker,
    Summary,
    line_of_sight,
    require_estimator_memory,
    warn_of_aliasing,
)
from ..runtime.machine import WorkerPool, default_threads
from ..storage.measurements import Measurements, Realization, Row
from .skies import SkyReader, refuse_for_box, refuse_for_survey


class Estimator:
    """Measures β^R for a `Basis`, or the bispectrum for `Bins`. Use it from one thread at a time.

    Parameters
    ----------
    compression
        A `Basis` or `Bins`.
    threads
        By default, the cores that this process may use. The result does not depend on it.
    mesh
        Paint as the paper does, with interlaced PCS on this mesh. The default scheme is faster.
    check_box
        Whether to refuse points that are not one uniform, periodic cube, and negative weights.
        For a survey, whether to refuse objects that do not follow the randoms.
    allow_aliasing
        Accept a mesh below three times kmax / k_f. The result is then wrong.
    los
        In redshift space, the line of sight: "x", "y" or "z". Positions are taken as they are.
    randoms
        For a survey, the randoms of its basis: files, (positions, weights), or the `Survey`.
        They are painted once.

    Attributes
    ----------
    last
        The `Realization` last measured, with its `nbar` and `power`.
    """

    def __init__(
        self,
        compression: Compression,
        threads: int | None = None,
        *,
        mesh: int | None = None,
        check_box: bool = True,
        allow_aliasing: bool = False,
        los: str = "z",
        randoms: Any = None,
    ) -> None:
        if not isinstance(compression, Compression):
            raise ModalError(
                f"an Estimator takes a Basis or Bins, not {type(compression).__name__}."
            )
        self.compression = compression
        self.threads = default_threads() if threads is None else whole_number("threads", threads)
        lattice, pool = compression.lattice, WorkerPool(self.threads)
        self.los, bins = line_of_sight(los, compression.redshift_space), compression.power_bins
        self._sky = None
        if compression.survey:
            refuse_for_survey(mesh=mesh, los=los != "z", allow_aliasing=allow_aliasing)
            self._sky = SkyReader.of([compression], randoms, check=check_box)
            self._sky.require_memory(bins, [compression], self.threads)
            self._painter = self._sky.painter(bins, pool)
        else:
            refuse_for_box(randoms=randoms)
            self._density = DensityMaker(lattice, bins, pool, mesh, check_box, allow_aliasing)
            require_estimator_memory(bins, [compression], mesh, self.threads)
            warn_of_aliasing(lattice, mesh)
        self._summary = Summary.after_painting(compression, pool, mesh, self.los)
        self.last: Realization | None = None

    def measure(self, positions: ArrayLike, weights: ArrayLike | None = None) -> np.ndarray:
        """Return the vector of points (N, 3) in Mpc/h, with optional weights.

        For a survey they are measured from the observer, or `positions` names a sky catalogue.
        """
        if self._sky:
            return self._record(self._sky.density((positions, weights), self._painter))
        return self._record(self._density.of_points([(positions, weights)]))

    def measure_field(
        self, delta: ArrayLike, assignment: str | None = None, nbar: float | None = None
    ) -> np.ndarray:
        """Return the vector of a real overdensity mesh.

        `assignment` is the scheme to undo: "ngp", "cic", "tsc" or "pcs". `nbar` is only recorded.
        """
        if self._sky:
            raise ModalError("a survey is measured from its objects, not from a mesh. Use measure.")
        return self._record(self._density.of_field(delta, assignment, nbar))

    def _record(self, density: Density) -> np.ndarray:
        self.last = self._summary(density)
        box = Measurements.from_rows(self.compression, [Row("", "", self.last)], {"los": self.los})
        if slip := box.space_warning():
            warn(slip)
        return self.last.vector
