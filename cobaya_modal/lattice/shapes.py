"""Sums of any isotropic function over the lattice, through the shapes of its triangles.

A function of (k₁, k₂, k₃) takes one value on all triangles with the same (n₁², n₂², n₃²). There
are hundreds of times fewer such shapes than triangles, and they are counted shell by shell.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from ..basis.compression import Bispectrum, read_only
from ..errors import ModalError
from ..runtime.progress import progress_bar
from . import shape_kernels
from .evaluation import check_symmetry, evaluate
from .wavevectors import Lattice

# The number of shapes grows as kmax⁶, and is above 10¹⁰ here.
MAX_K_OVER_KF = 100
# Up to here the shapes are kept in memory: 0.5 GB at most.
_KEPT_K_OVER_KF = 32
_BLOCK_SHAPES = 2**15


class FilterTable:
    """Filters laid out for the kernels: a row for each shell, padded to a multiple of four."""

    def __init__(self, filters: np.ndarray) -> None:
        padded = np.pad(filters, [(0, -len(filters) % 4), (0, 0)])
        self.size = len(filters)
        self.values = np.ascontiguousarray(padded.T)
        used = np.count_nonzero(padded.reshape(-1, 4, padded.shape[1]), axis=1) > 0
        ends = used.argmax(axis=1), used.shape[1] - 1 - used[:, ::-1].argmax(axis=1)
        self.support = np.column_stack(ends)


@dataclass(frozen=True)
class Block:
    """Shapes with k₁ ≥ k₂ ≥ k₃, in runs that share the shells s₁ and s₃."""

    sides: np.ndarray
    #: For each shape, its middle shell and its number of ordered triangles.
    s2: np.ndarray
    counts: np.ndarray
    #: For each run, its two shells and its first shape; `starts` ends with the number of shapes.
    s1: np.ndarray
    s3: np.ndarray
    starts: np.ndarray

    def sum_runs(self, values: np.ndarray, filters: FilterTable) -> np.ndarray:
        """Return Σ counts · values · f_r(k₂) at [run, r]."""
        sums = np.empty((self.s1.size, filters.values.shape[1]))
        values = read_only(np.ascontiguousarray(values).view())
        shape_kernels.sum_runs(
            values, self.counts, self.s2, self.starts, filters.values, filters.support, sums
        )
        return sums


def count_shapes(lattice: Lattice, least: int = 1) -> Iterator[Block]:
    """Yield all shapes, in blocks of whole s₁ shells that hold at `least` so many."""
    if lattice.kmax / lattice.kf > MAX_K_OVER_KF * (1 + 1e-12):
        raise ModalError(
            f"kmax is {lattice.kmax / lattice.kf:.4g} k_f, and sums over triangle shapes stop at "
            f"{MAX_K_OVER_KF} k_f, where they pass 10¹⁰ terms. Lower kmax, or use TreeLevel."
        )
    n = lattice.shells.size
    shell_of = np.full(lattice.shells[-1] + 1, -1, dtype=np.int32)
    shell_of[lattice.shells] = np.arange(n)
    table = np.zeros((n, n), dtype=np.int32)
    s2, counts = np.empty(n * (n + 1) // 2, np.uint16), np.empty(n * (n + 1) // 2, np.int32)
    lengths = np.empty(n, dtype=np.int64)
    waiting: list[tuple[np.ndarray, ...]] = []
    size = 0
    with progress_bar(n**3, "triangle shapes", "step") as bar:
        for s1, n1 in enumerate(lattice.shells.tolist()):
            shape_kernels.count_around(n1, shell_of, table)
            found = shape_kernels.collect(s1, table, s2, counts, lengths)
            s3 = np.flatnonzero(lengths[: s1 + 1])
            waiting.append(
                (s2[:found].copy(), counts[:found].copy(), np.full_like(s3, s1), s3, lengths[s3])
            )
            size += found
            if size >= least or (size and s1 == n - 1):
                yield _block(lattice.k, *map(np.concatenate, zip(*waiting, strict=True)))
                waiting, size = [], 0
            bar.update((s1 + 1) ** 3 - s1**3)


def _block(k: np.ndarray, *columns: np.ndarray) -> Block:
    s2, counts, s1, s3, lengths = columns
    sides = np.array([k[s1].repeat(lengths), k[s2], k[s3].repeat(lengths)])
    return Block(read_only(sides), s2, counts, s1, s3, np.append(0, lengths.cumsum()))


class Shapes:
    """The shapes of a lattice: counted once if they fit in memory, and otherwise on each use."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        kept = lattice.kmax / lattice.kf <= _KEPT_K_OVER_KF
        self._blocks = list(count_shapes(lattice, _BLOCK_SHAPES)) if kept else None

    def __iter__(self) -> Iterator[Block]:
        return iter(self._blocks or count_shapes(self.lattice, _BLOCK_SHAPES))

    def sums(self, bispectrum: Bispectrum, filters: np.ndarray, triples: np.ndarray) -> np.ndarray:
        """Return Σ f_p(k₁) f_r(k₂) f_s(k₃) B over all closed triangles, for each triple."""
        table = FilterTable(filters)
        tensor = np.zeros((table.size,) * 3)
        for i, block in enumerate(self):
            if i.bit_count() <= 1:
                check_symmetry(bispectrum, block.sides)
            sums = block.sum_runs(evaluate(bispectrum, block.sides), table)
            shape_kernels.fold_runs(sums, block.s1, block.s3, table.values, tensor)
        return np.mean([tensor[order] for order in permutations(triples.T)], axis=0)
