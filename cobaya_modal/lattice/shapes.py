"""Sums of any isotropic function over the lattice, through the shapes of its triangles.

A function of (k₁, k₂, k₃) takes one value on all triangles with the same (n₁², n₂², n₃²). There
are hundreds of times fewer such shapes than triangles, and they are counted shell by shell.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from ..errors import ModalError
from ..runtime.jit import kernel
from ..runtime.machine import progress_bar
from .functions import check_symmetry, evaluate
from .spectrum import Bispectrum
from .wavevectors import Lattice, read_only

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
        sum_runs(values, self.counts, self.s2, self.starts, filters.values, filters.support, sums)
        return sums


def count_shapes(lattice: Lattice) -> Iterator[Block]:
    """Yield all shapes, in blocks of whole s₁ shells that are large enough to be fast."""
    if lattice.kmax / lattice.kf > MAX_K_OVER_KF * (1 + 1e-12):
        raise ModalError(
            f"kmax is {lattice.kmax / lattice.kf:.4g} k_f, and sums over triangle shapes stop at "
            f"{MAX_K_OVER_KF} k_f, where they pass 10¹⁰ terms. Lower kmax, or use a projector."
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
            count_around(n1, shell_of, table)
            found = collect(s1, table, s2, counts, lengths)
            s3 = np.flatnonzero(lengths[: s1 + 1])
            waiting.append(
                (s2[:found].copy(), counts[:found].copy(), np.full_like(s3, s1), s3, lengths[s3])
            )
            size += found
            if size >= _BLOCK_SHAPES or (size and s1 == n - 1):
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
        self._blocks = list(count_shapes(lattice)) if kept else None

    def __iter__(self) -> Iterator[Block]:
        return iter(self._blocks or count_shapes(self.lattice))

    def sums(self, bispectrum: Bispectrum, filters: np.ndarray, triples: np.ndarray) -> np.ndarray:
        """Return Σ f_p(k₁) f_r(k₂) f_s(k₃) B over all closed triangles, for each triple."""
        table = FilterTable(filters)
        tensor = np.zeros((table.size,) * 3)
        for i, block in enumerate(self):
            if i.bit_count() <= 1:
                check_symmetry(bispectrum, block.sides)
            sums = block.sum_runs(evaluate(bispectrum, block.sides), table)
            fold_runs(sums, block.s1, block.s3, table.values, tensor)
        return np.mean([tensor[order] for order in permutations(triples.T)], axis=0)


@kernel
def count_around(n1: int, shell_of: np.ndarray, table: np.ndarray) -> None:
    """Add to table[s₃, s₂] the closed triangles with n₁² = `n1` ≥ n₂² ≥ n₃².

    `shell_of` maps n² to the index of its shell, or to −1 out of range.
    """
    reach = int(np.sqrt(n1 + 0.5))
    # One vector (a, b, c), a ≥ b ≥ c ≥ 0, stands for all its images under the cube's symmetry.
    for a in range(1, reach + 1):
        for b in range(a + 1):
            rest = n1 - a * a - b * b
            c = int(np.sqrt(rest + 0.5)) if rest >= 0 else -1
            if c < 0 or c > b or c * c != rest:
                continue
            images = 1 if a == c else 3 if a == b or b == c else 6
            images *= 2 * (2 if b else 1) * (2 if c else 1)
            for z in range(-reach, reach + 1):
                for y in range(-reach, reach + 1):
                    across, dot = y * y + z * z, b * y + c * z
                    # The shortest side is (x, y, z), and n₂² ≥ n₃² means 2 n₁·n₃ ≥ −n₁².
                    for x in range(max(-reach, -((n1 + 2 * dot) // (2 * a))), reach + 1):
                        n3 = x * x + across
                        n2 = n1 + 2 * (a * x + dot) + n3
                        if n2 > n1:
                            if x + a >= 0:
                                break
                        elif shell_of[n3] >= 0:
                            table[shell_of[n3], shell_of[n2]] += images


@kernel
def collect(
    s1: int, table: np.ndarray, s2: np.ndarray, counts: np.ndarray, lengths: np.ndarray
) -> int:
    """Move the table's shapes to `s2` and `counts`, with lengths[s₃] of them for each s₃."""
    n = 0
    for s3 in range(s1 + 1):
        first = n
        for middle in range(s3, s1 + 1):
            if table[s3, middle]:
                orderings = 1 if s1 == s3 else 3 if middle == s1 or middle == s3 else 6  # noqa: SIM109
                s2[n], counts[n] = middle, orderings * table[s3, middle]
                table[s3, middle] = 0
                n += 1
        lengths[s3] = n - first
    return n


@kernel
def sum_runs(
    values: np.ndarray,
    counts: np.ndarray,
    s2: np.ndarray,
    starts: np.ndarray,
    filters: np.ndarray,
    support: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Set sums[run, r] to Σ counts · values · filters[s₂, r] over the shapes of each run.

    Filters come in fours, and each four is zero outside the shells of its row of `support`.
    """
    for run in range(starts.size - 1):
        start, stop = starts[run], starts[run + 1]
        for four in range(support.shape[0]):
            r = np.uint64(4 * four)
            t0 = t1 = t2 = t3 = 0.0
            if s2[start] <= support[four, 1] and s2[stop - 1] >= support[four, 0]:
                for i in range(np.uint64(start), np.uint64(stop)):
                    value, shell = counts[i] * values[i], s2[i]
                    t0 += value * filters[shell, r]
                    t1 += value * filters[shell, r + np.uint64(1)]
                    t2 += value * filters[shell, r + np.uint64(2)]
                    t3 += value * filters[shell, r + np.uint64(3)]
            sums[run, 4 * four], sums[run, 4 * four + 1] = t0, t1
            sums[run, 4 * four + 2], sums[run, 4 * four + 3] = t2, t3


@kernel
def fold_runs(
    sums: np.ndarray, s1: np.ndarray, s3: np.ndarray, filters: np.ndarray, tensor: np.ndarray
) -> None:
    """Add filters[s₁, p] · filters[s₃, s] · sums[run, r] to tensor[p, s, r]."""
    n = tensor.shape[0]
    shell = np.zeros((n, n))
    for run in range(s1.size):
        for s in range(n):
            factor = filters[s3[run], s]
            if factor != 0:
                for r in range(n):
                    shell[s, r] += factor * sums[run, r]
        if run + 1 == s1.size or s1[run + 1] != s1[run]:
            for p in range(n):
                factor = filters[s1[run], p]
                if factor != 0:
                    for s in range(n):
                        for r in range(n):
                            tensor[p, s, r] += factor * shell[s, r]
            shell[:] = 0
