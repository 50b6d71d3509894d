"""Products of two 1D functions, from which every Q_n Q_m is built."""

from itertools import permutations

import numpy as np

PERMUTATIONS = np.array(list(permutations(range(3))))


def pair_products(q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each distinct product q_p q_a as a row, and the table of rows by (p, a)."""
    p, a = np.triu_indices(len(q))
    row = np.empty((len(q), len(q)), dtype=np.intp)
    row[p, a] = row[a, p] = np.arange(len(p))
    return q[p] * q[a], row
