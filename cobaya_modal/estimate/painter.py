"""From points, or from a user's mesh, to δ(k)."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModalError, one_of
from ..lattice.anisotropy import AXES, quadrupoles
from ..lattice.power_bins import PowerBins, inner_cube
from ..runtime.machine import WorkerPool
from ..storage.measurements import Realization
from . import paint_kernels
from .assignment import WIDTH, cubic_spline, kaiser_bessel
from .box_check import OVERRIDE, check_cube
from .census import Census
from .transforms import Analysis, fast_mesh

Chunk = tuple[ArrayLike, ArrayLike | None]

ASSIGNMENTS = {"ngp": 1, "cic": 2, "tsc": 3, "pcs": 4}

_MARGIN = WIDTH - 1
# With the Kaiser-Bessel function, this keeps every mode and bin well within 0.005 σ.
_OVERSAMPLING = 2.25
_LEAST_MESH = 64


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
        digest = hashlib.sha256(inner_cube(self.modes, 1).tobytes()).hexdigest()[:24]
        power, *multipoles = bins.measure(self.along(los))
        box = Realization(vector, power, self.nbar, self.moments, digest)
        return replace(
            box,
            power_multipoles=np.array(multipoles) if multipoles else None,
            quadrupoles=quadrupoles(self.modes, bins) if self.moments[0] else None,
        )


def default_mesh(half_width: int) -> int:
    """Return the mesh on which one pass of the Kaiser-Bessel function is accurate enough."""
    return 2 * fast_mesh(max(_LEAST_MESH // 2, round(_OVERSAMPLING * (half_width + 0.5))))


def _batch_size(mesh: int) -> int:
    # Large enough that a tile is used many times once it is in cache.
    return int(np.clip(mesh**3 // 4, 2**18, 2**22))


def _separable(factors: np.ndarray) -> np.ndarray:
    return factors[:, None, None] * (factors[:, None] * factors)


class Painter:
    """Paints catalogues and returns their modes with components up to `half_width`.

    With a `mesh`, it is the paper's interlaced PCS; otherwise one pass of a Kaiser-Bessel function.
    Points are sorted into slabs, and even and odd slabs are painted in turn. No two threads
    touch a cell at once, and each cell is summed in the same order for any number of them.
    """

    def __init__(
        self, box_size: float, half_width: int, mesh: int | None, pool: WorkerPool, check_box: bool
    ) -> None:
        self._box_size, self._pool, self._check_box = box_size, pool, check_box
        self._mesh = mesh or default_mesh(half_width)
        self._assignment = (
            cubic_spline() if mesh else kaiser_bessel(self._mesh / (2 * half_width + 1))
        )
        self._shifts = (0.0, 0.5) if mesh else (0.0,)
        self._frequencies = np.arange(-half_width, half_width + 1) / self._mesh
        self._deconvolution = 1 / self._assignment.transform(self._frequencies)
        self._grids = np.zeros((len(self._shifts), *(self._mesh + _MARGIN,) * 3))
        self._ordered = np.empty((_batch_size(self._mesh), 4))
        self._analysis = Analysis(self._mesh, half_width, pool)

    @staticmethod
    def memory(half_width: int, mesh: int | None) -> float:
        """Return the bytes that a `Painter` of these sizes takes."""
        side, cube = mesh or default_mesh(half_width), 2.0 * half_width + 1
        grids = (2 if mesh else 1) * (side + _MARGIN) ** 3
        return 8.0 * (grids + side * cube**2 + 8 * cube**3 + 8 * _batch_size(side))

    def __call__(self, chunks: Iterable[Chunk]) -> Density:
        """Return the density of a catalogue given as (positions, weights) in pieces."""
        self._grids.fill(0)
        census = Census(self._box_size) if self._check_box else None
        extents = np.tile([[np.inf] * 3, [-np.inf] * 3], (self._pool.size, 1, 1))
        moments = np.zeros(4)
        for chunk in chunks:
            points, weights = _checked(*chunk)
            for start in range(0, len(points), len(self._ordered)):
                rows = slice(start, start + len(self._ordered))
                batch = _for_kernels(points[rows], "f" if points.dtype == np.float32 else "d")
                u = _for_kernels(weights[rows], "d")
                first_row = int(moments[0])
                if not (finite := np.isfinite(u)).all():
                    raise _not_finite("weight", first_row + int(finite.argmin()))
                if census and u.size and u.min() < 0:
                    row = int((u < 0).argmax())
                    raise ModalError(
                        f"the weight at index {first_row + row} is {u[row]:g}, and the model's "
                        "shot noise does not hold for negative weights. Check --weight-column, "
                        f"or remove placeholder rows. {OVERRIDE}"
                    )
                moments += (
                    [u.size, u.sum(), (u**2).sum(), (u**2 * u).sum()] if u.size else len(batch)
                )
                for shift, grid in zip(self._shifts, self._grids, strict=True):
                    self._paint(batch, u, shift, grid, first_row, extents, census)
        n, total, squares, cubes = moments.tolist()
        if not n:
            raise ModalError("the catalogue is empty. Check the file and the selection.")
        if not (total > 0 and squares > 0 and np.isfinite(cubes)):
            raise ModalError(f"the weights sum to {total:g}; give weights with a positive sum.")
        if census:
            check_cube(census, extents[:, 0].min(axis=0), extents[:, 1].max(axis=0))
        volume = self._box_size**3
        nbar = total**2 / (volume * squares)
        return Density(self._modes(volume / total), nbar, (n, total, squares, cubes))

    def _paint(
        self,
        points: np.ndarray,
        u: np.ndarray,
        shift: float,
        grid: np.ndarray,
        first_row: int,
        extents: np.ndarray,
        census: Census | None,
    ) -> None:
        pool, mesh = self._pool, self._mesh
        place = (1 / self._box_size, shift / mesh, mesh)
        parts, weights = np.array_split(points, pool.size), np.array_split(u, pool.size)
        slabs, rows = (mesh >> paint_kernels.SLAB_BITS) + 1, (mesh >> paint_kernels.ROW_BITS) + 1
        counts = np.zeros((pool.size, slabs * rows), dtype=np.int64)

        def count_points(_: int, i: int) -> None:
            bad = paint_kernels.count_points(parts[i], weights[i], *place, counts[i], extents[i])
            if bad >= 0:
                raise _not_finite("position", first_row + sum(map(len, parts[:i])) + bad)

        def scatter(_: int, i: int) -> None:
            paint_kernels.scatter(parts[i], weights[i], *place, cursors[i], self._ordered)

        def deposit(_: int, slab: int) -> None:
            ordered = self._ordered[bounds[slab] : bounds[slab + 1]]
            paint_kernels.deposit(ordered, self._assignment.coefficients, len(grid), grid.ravel())

        pool.run(count_points, range(pool.size))
        # Here the points are known to be finite, and are still in cache.
        if census and not shift:
            census.include(points, u)
        cursors = np.ascontiguousarray(counts.T.cumsum().reshape(-1, pool.size).T - counts)
        bounds = [*cursors[0, ::rows].tolist(), len(points)]
        pool.run(scatter, range(pool.size))
        pool.run(deposit, range(0, slabs, 2))
        pool.run(deposit, range(1, slabs, 2))

    def _modes(self, amplitude: float) -> np.ndarray:
        mesh, passes = self._mesh, []
        for shift, grid in zip(self._shifts, self._grids, strict=True):
            for axis in range(3):
                folded = grid.swapaxes(0, axis)
                folded[:_MARGIN] += folded[mesh:]
            factors = self._deconvolution * np.exp(2j * np.pi * shift * self._frequencies)
            passes.append(self._analysis(grid[:mesh, :mesh, :mesh]))
            passes[-1] *= _separable(factors * (amplitude / len(self._shifts)) ** (1 / 3))
        return passes[0] if len(passes) == 1 else passes[0] + passes[1]


def _checked(positions: ArrayLike, weights: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    points = np.asarray(positions)
    u = np.empty(0) if weights is None else np.asarray(weights)
    for name, given, array in (("positions", positions, points), ("weights", weights, u)):
        if array.dtype.kind not in "fiub" or np.ma.is_masked(given):
            raise ModalError(f"{name} must be an array of real numbers, with none masked.")
    if points.ndim != 2 or points.shape[1] != 3:
        hint = " Pass its transpose." if points.ndim == 2 and len(points) == 3 else ""
        raise ModalError(f"positions have shape {points.shape}, but must be (N, 3).{hint}")
    if weights is not None and u.shape != (len(points),):
        raise ModalError(
            f"weights have shape {u.shape} for {len(points)} points. Give one for each point."
        )
    return points, u


def _for_kernels(array: np.ndarray, dtype: str) -> np.ndarray:
    """Return a contiguous read-only form, so that few variants of a kernel are compiled."""
    view = np.require(array, dtype, ["C", "A"]).view()
    view.flags.writeable = False
    return view


def _not_finite(what: str, index: int) -> ModalError:
    return ModalError(f"the {what} at index {index} is NaN or infinite. Correct or remove it.")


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
    modes *= _separable(box_size / len(field) / np.sinc(n / len(field)) ** order)
    return modes
