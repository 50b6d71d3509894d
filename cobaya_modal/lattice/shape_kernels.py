"""Numba loops that count the shapes of lattice triangles and sum over them."""

import numpy as np

from ..runtime.jit import kernel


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
