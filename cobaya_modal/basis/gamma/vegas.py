"""The continuum γ by Monte Carlo integration with Vegas.

Every entry is a sum over the same triangles with the same positive weights. So γ is a Gram
matrix of sampled functions, and noise cannot give it a negative eigenvalue.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import import_extra, whole_number
from ...lattice.products import symmetric_products
from ...lattice.wavevectors import Lattice
from ...runtime.machine import progress_bar, require_memory

_SAMPLES = 500_000
_PASSES = 32
_BATCH = 4096
_TRAINING_PASSES = 8


def gram(
    functions: Callable[[np.ndarray], np.ndarray],
    triples: np.ndarray,
    lattice: Lattice,
    *,
    samples: int = _SAMPLES,
    seed: int = 0,
) -> np.ndarray:
    """Return (1/8π⁴) ∫ Q_n Q_m over the tetrapyd, from at most `samples` random triangles."""
    return gram_with_errors(functions, triples, lattice, samples=samples, seed=seed)[0]


def gram_with_errors(
    functions: Callable[[np.ndarray], np.ndarray],
    triples: np.ndarray,
    lattice: Lattice,
    *,
    samples: int = _SAMPLES,
    seed: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Return `gram` and the standard error of each entry, from the scatter of 32 equal passes."""
    samples = whole_number("samples", samples, 1000)
    seed = whole_number("seed", seed, 0)
    require_memory(
        16 * (samples // _PASSES + _PASSES * len(triples) ** 2),
        f"γ with samples = {samples}",
        "Lower samples.",
    )
    integrator = _trained_integrator(lattice, samples // _PASSES, seed)

    passes = np.zeros((_PASSES, len(triples), len(triples)))
    with progress_bar(_PASSES, "γ by Vegas", "pass") as bar:
        for gamma in passes:
            for points, weights in integrator.random_batch():
                sides, jacobian = _triangles(np.asarray(points), lattice)
                q1, q2, q3 = (functions(k) for k in sides)
                modes = symmetric_products(q1, q2, q3, triples)
                weighted = modes * np.sqrt(np.asarray(weights) * jacobian)
                gamma += weighted @ weighted.T / (8 * np.pi**4)
            bar.update()
    return passes.mean(axis=0), passes.std(axis=0, ddof=1) / np.sqrt(_PASSES)


def _trained_integrator(lattice: Lattice, samples: int, seed: int) -> Any:
    """Return a Vegas integrator on the unit cube, adapted to both ends of the range of k.

    Custom modes peak at small k₃, and polynomials at either end. The map learns a fixed function
    of that shape and not the modes, so that a basis draws the same samples as any larger one, and
    its γ is the leading block of the larger γ.
    """
    vegas = import_extra("vegas", "vegas", "γ by Vegas")

    def target(points: np.ndarray) -> np.ndarray:
        sides, jacobian = _triangles(np.asarray(points), lattice)
        x = (sides - lattice.kmin) / (lattice.kmax - lattice.kmin)
        return jacobian / np.sqrt(sides[2]) / (0.02 + x * (1 - x)).prod(axis=0)

    integrator = vegas.Integrator(
        3 * [(0, 1)],
        ran_array_generator=np.random.default_rng(seed).random,
        # Equal strata, and a map coarse enough to be learnt from few samples.
        beta=0,
        maxinc_axis=50,
        min_neval_batch=_BATCH,
        max_mem=np.inf,
        # Each MPI rank computes the whole matrix for itself.
        mpi=False,
        sync_ran=False,
    )
    integrator(vegas.lbatchintegrand(target), nitn=_TRAINING_PASSES, neval=_BATCH)
    integrator.set(neval=samples, adapt=False)
    return integrator


def _triangles(points: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Map `points` of the unit cube to closed triangles with k₁ ≥ k₂ ≥ k₃.

    Return the sides, and the Jacobian times six for the other orders of the sides.
    """
    u1, u2, u3 = points.T
    span1 = lattice.kmax - lattice.kmin
    k1 = lattice.kmax - u1 * span1
    span2 = k1 - np.maximum(lattice.kmin, k1 / 2)
    k2 = k1 - u2 * span2
    span3 = k2 - np.maximum(lattice.kmin, k1 - k2)
    k3 = k2 - u3 * span3
    sides = np.clip([k1, k2, k3], lattice.kmin, lattice.kmax)
    return sides, 6 * np.abs(span1 * span2 * span3)
