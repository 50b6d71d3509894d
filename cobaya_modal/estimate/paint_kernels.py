"""Numba loops that sort points into tiles of the mesh and spread them over its cells."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..runtime.jit import kernel

#: A tile is 2² planes in x by 2³ rows in y, which with its margins stays in the L2 cache.
SLAB_BITS, ROW_BITS = 2, 3
_TERMS = 8


@kernel
def _fraction(coordinate: float, inverse_box: float, shift: float) -> float:
    """Return the position in the periodic box, in [0, 1), whatever the coordinate."""
    f = coordinate * inverse_box + shift
    f -= np.floor(f)
    # Rounding takes a tiny negative number to 1. NaN must not become an index either.
    return f if f < 1 - 1e-15 else 0.0


@kernel
def _tile(x: float, y: float, rows: int) -> int:
    return (int(x) >> SLAB_BITS) * rows + (int(y) >> ROW_BITS)


@kernel
def count_points(
    points: np.ndarray,
    weights: np.ndarray,
    inverse_box: float,
    shift: float,
    mesh: int,
    tiles: np.ndarray,
    extent: np.ndarray,
) -> int:
    """Count the points in each tile, and widen `extent` to hold those that have weight.

    Returns the index of the first point that is not finite, or −1.
    """
    rows = (mesh >> ROW_BITS) + 1
    x0, y0, z0 = extent[0, 0], extent[0, 1], extent[0, 2]
    x1, y1, z1 = extent[1, 0], extent[1, 1], extent[1, 2]
    for i in range(points.shape[0]):
        x, y, z = np.float64(points[i, 0]), np.float64(points[i, 1]), np.float64(points[i, 2])
        if not (x0 <= x <= x1 and y0 <= y <= y1 and z0 <= z <= z1):
            if not (np.isfinite(x) and np.isfinite(y) and np.isfinite(z)):
                return i
            if not weights.size or weights[i] != 0:
                x0, y0, z0 = min(x0, x), min(y0, y), min(z0, z)
                x1, y1, z1 = max(x1, x), max(y1, y), max(z1, z)
        x, y = _fraction(x, inverse_box, shift), _fraction(y, inverse_box, shift)
        tiles[np.uint32(_tile(x * mesh, y * mesh, rows))] += 1
    extent[0, 0], extent[0, 1], extent[0, 2] = x0, y0, z0
    extent[1, 0], extent[1, 1], extent[1, 2] = x1, y1, z1
    return -1


@kernel
def scatter(
    points: np.ndarray,
    weights: np.ndarray,
    inverse_box: float,
    shift: float,
    mesh: int,
    cursors: np.ndarray,
    ordered: np.ndarray,
) -> None:
    """Write each point's mesh coordinates and weight at the cursor of its tile."""
    rows = (mesh >> ROW_BITS) + 1
    for i in range(points.shape[0]):
        x = _fraction(np.float64(points[i, 0]), inverse_box, shift) * mesh
        y = _fraction(np.float64(points[i, 1]), inverse_box, shift) * mesh
        z = _fraction(np.float64(points[i, 2]), inverse_box, shift) * mesh
        tile = np.uint32(_tile(x, y, rows))
        j = np.uint64(cursors[tile])
        cursors[tile] += 1
        ordered[j, 0], ordered[j, 1], ordered[j, 2] = x, y, z
        ordered[j, 3] = weights[i] if weights.size else 1.0


@intrinsic
def _spread(context: Any, grid: Any, corner: Any, side: Any, table: Any, point: Any) -> Any:
    """Spread a point over 4 × 4 × 4 cells of a flat mesh, as sixteen vector operations.

    `point` is (2f − 1 on each axis, weight). LLVM does not vectorise loops this short by itself.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, index = ir.VectorType(ir.DoubleType(), 4), ir.IntType(64)
        grid, table = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data
            for i in (0, 3)
        )
        corner, side = arguments[1:3]
        *offsets, weight = cgutils.unpack_tuple(builder, arguments[4])

        def at(array: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(array, [offset]), vector.as_pointer())

        def lane(values: Any, i: int) -> Any:
            return builder.shuffle_vector(values, values, ir.VectorType(ir.IntType(32), 4)([i] * 4))

        def spread(scalar: Any) -> Any:
            return lane(builder.insert_element(vector(None), scalar, ir.IntType(32)(0)), 0)

        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])

        terms = [builder.load(at(table, index(4 * d)), align=8) for d in range(_TERMS)]
        shapes = []
        for t in map(spread, offsets):
            # Even and odd powers apart, for two short chains of dependent operations.
            square, even, odd = builder.fmul(t, t), terms[-2], terms[-1]
            for d in range(_TERMS - 4, -1, -2):
                even = multiply_add(even, square, terms[d])
                odd = multiply_add(odd, square, terms[d + 1])
            shapes.append(multiply_add(odd, t, even))
        in_x, in_y, in_z = shapes
        in_z = builder.fmul(in_z, spread(weight))
        rows = [builder.fmul(lane(in_y, j), in_z) for j in range(4)]
        for i in range(4):
            for j, row in enumerate(rows):
                step = builder.mul(builder.add(builder.mul(index(i), side), index(j)), side)
                cells = at(grid, builder.add(corner, step))
                total = multiply_add(lane(in_x, i), row, builder.load(cells, align=8))
                builder.store(total, cells, align=8)
        return context.get_dummy_value()

    return types.void(grid, types.int64, types.int64, table, point), generate


@kernel
def deposit(ordered: np.ndarray, table: np.ndarray, side: int, grid: np.ndarray) -> None:
    """Spread points over a flat mesh of `side` cells, the last three being margin."""
    for n in range(ordered.shape[0]):
        x, y, z = ordered[n, 0], ordered[n, 1], ordered[n, 2]
        i, j, k = np.floor(x), np.floor(y), np.floor(z)
        point = (2 * (x - i) - 1, 2 * (y - j) - 1, 2 * (z - k) - 1, ordered[n, 3])
        _spread(grid, int((i * side + j) * side + k), side, table, point)  # type: ignore[call-arg]
