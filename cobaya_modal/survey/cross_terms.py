"""What the usual formula for the integral constraint leaves out of a survey's P(k).

That formula takes the loss to be the power of W ε, where ε is the mean of the field, or its mean in
each shell. It is exact if all points of a shell are equally correlated with ε. They are not, and
that matters if the longest waves are strong, as they are with the local shape of non-Gaussianity.
The correction is −2 times a covariance over the points of each shell: that of their correlation
with ε, and of the estimator's kernel averaged over the points that make up ε.
"""

import numpy as np

from ..basis.survey_geometry import SurveyGeometry
from ..lattice.spectrum import legendre_even

#: The correction is negligible beyond this k times the survey's extent.
REACH = 50
_SHELLS, _CENTRES, _PARTNERS, _SEPARATIONS = 16, 640, 20_000, 200


def cross_terms(
    geometry: SurveyGeometry,
    points: np.ndarray,
    s: np.ndarray,
    xi: np.ndarray,
    kernels: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the correction at [ℓ/2, bin, node]. The arguments are those of `radial_loss`."""
    stride, count = -(-s.size // _SEPARATIONS), _SHELLS if geometry.radial_constraint else 1
    middles = slice(stride // 2, None, stride)
    xi, kernels, step = xi[:, middles], kernels[:, :, middles], stride * (s[1] - s[0])
    size, weights = xi.shape[1], points[:, 3] / points[:, 3].sum()
    # The noise of one sample in both factors would not average out, so each has its own.
    *partners, centres = (
        _by_distance(points[rng.choice(len(points), n, p=weights), :3], count)
        for n in (_PARTNERS, _PARTNERS, _CENTRES)
    )

    def pairs(centre: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return the mean of L_ℓ(μ) over each shell of `others`, at [ℓ/2, shell, separation]."""
        offsets = others - centre
        length = np.linalg.norm(offsets, axis=2).clip(1e-9)
        here = offsets @ centre / np.linalg.norm(centre)
        there = np.sum(offsets * others, axis=2) / np.linalg.norm(others, axis=2)
        shapes = (legendre_even(here / length) + legendre_even(there / length)) / 2
        places = size * np.arange(count)[:, None] + (length / step).astype(int).clip(0, size - 1)
        sums = [np.bincount(places.ravel(), each.ravel(), count * size) for each in shapes]
        return np.reshape(sums, (3, count, size)) / others.shape[1]

    total = np.zeros((*kernels.shape[:2], 3 * xi.shape[2]))
    for shell in centres:
        measured = np.array([kernels @ pairs(x, partners[0]).swapaxes(1, 2) for x in shell])
        correlated = np.array([np.hstack([*(pairs(x, partners[1]) @ xi)]) for x in shell])
        correlated -= correlated.mean(axis=0)
        total += np.tensordot(measured, correlated, ([0, 3], [0, 1])) / (len(shell) - 1)
    return -2 * total / (count**2 * geometry.integral_w2)


def _by_distance(positions: np.ndarray, count: int) -> np.ndarray:
    """Return the positions at [shell, point, axis], in shells that hold equal numbers."""
    return positions[np.argsort(np.linalg.norm(positions, axis=1))].reshape(count, -1, 3)
