"""From δ(k) to β^R or a binned bispectrum: sums of products of three filtered fields."""

import numpy as np

from ..basis.compression import Compression
from ..runtime.jit import kernel
from ..runtime.machine import WorkerPool
from .transforms import Synthesis

_L1_VALUES = 3500


@kernel
def _contract(
    planes: np.ndarray, triples: np.ndarray, steps: np.ndarray, block: int, sums: np.ndarray
) -> None:
    """Set sums[n] to Σ F_p F_r F_s over a plane, in blocks that stay in cache.

    `steps` divides the triples into groups of four, two or one that share p and r.
    """
    # The padding spreads the rows over the sets of the cache.
    fields = np.empty((2 * planes.shape[0], block + 8))
    sums[:] = 0
    for start in range(0, planes.shape[1], block):
        size = min(block, planes.shape[1] - start)
        for pair in range(planes.shape[0]):
            source, real, imaginary = planes[pair][start:], fields[2 * pair], fields[2 * pair + 1]
            for x in range(size):
                real[x], imaginary[x] = source[x].real, source[x].imag
        n = 0
        for step in steps:
            p, r, s0 = triples[n, 0], triples[n, 1], triples[n, 2]
            t0 = t1 = t2 = t3 = 0.0
            if step == 4:
                s1, s2, s3 = triples[n + 1, 2], triples[n + 2, 2], triples[n + 3, 2]
                for x in range(size):
                    product = fields[p, x] * fields[r, x]
                    t0 += product * fields[s0, x]
                    t1 += product * fields[s1, x]
                    t2 += product * fields[s2, x]
                    t3 += product * fields[s3, x]
                sums[n + 1] += t1
                sums[n + 2] += t2
                sums[n + 3] += t3
            elif step == 2:
                s1 = triples[n + 1, 2]
                for x in range(size):
                    product = fields[p, x] * fields[r, x]
                    t0 += product * fields[s0, x]
                    t1 += product * fields[s1, x]
                sums[n + 1] += t1
            else:
                for x in range(size):
                    t0 += fields[p, x] * fields[r, x] * fields[s0, x]
            sums[n] += t0
            n += step


class Contraction:
    """The estimator's sum over closed triangles, exact on a mesh of `exact_mesh` or more."""

    def __init__(self, compression: Compression, mesh: int, pool: WorkerPool) -> None:
        lattice = compression.lattice
        self._compression = compression
        scales = np.abs(compression.filters).max(axis=1)
        scales[scales == 0] = 1
        self._synthesis = Synthesis(lattice, compression.filters / scales[:, None], mesh, pool)
        self._factors = scales[compression.triples].prod(axis=1) / (mesh**3 * lattice.volume)

        triples = np.sort(compression.triples, axis=1)
        self._order = np.lexsort(triples.T[::-1])
        self._triples = triples[self._order].astype(np.uint32)
        groups = np.unique(self._triples[:, :2], axis=0, return_counts=True)[1]
        self._steps = np.concatenate(
            [np.repeat([4, 2, 1], [n // 4, n % 4 // 2, n % 2]) for n in groups]
        )
        self._block = 32 * max(8, _L1_VALUES // (32 * len(scales)))
        self._planes = np.empty((mesh, len(triples)))

    def __call__(self, modes: np.ndarray) -> np.ndarray:
        """Return the vector of δ(k), given on a centred cube that holds the range."""

        def contract(x: int, planes: np.ndarray) -> None:
            flat = planes.reshape(len(planes), -1)
            _contract(flat, self._triples, self._steps, self._block, self._planes[x])

        self._synthesis(modes, contract)
        sums = np.empty(self._order.size)
        sums[self._order] = self._planes.sum(axis=0)
        return self._compression.from_sums(sums * self._factors)
