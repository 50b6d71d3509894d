"""Whether a survey's randoms have taken their redshifts from its data."""

import numpy as np

from ..basis.survey_geometry import SurveyGeometry

# A pair of thin shells holds about so many objects, and there are at most so many pairs.
_PER_PAIR, _MOST_PAIRS = 30, 1024
# In standard deviations of χ².
_SIGMAS = 4


def _excess(data: np.ndarray, randoms: np.ndarray) -> tuple[float, int]:
    """Return χ² per pair of thin shells, of how the data divide between the two, and the pairs.

    Randoms of their own give one or more. A smooth change of n(z) has no effect.
    """
    pairs = min(_MOST_PAIRS, 2 ** int(np.log2(max(1, data.sum() / _PER_PAIR))))
    ours, theirs = (each.reshape(pairs, 2, -1).sum(axis=2) for each in (data, randoms))
    used = (ours.sum(axis=1) >= 5) & (theirs.min(axis=1) > 0)
    total, share = ours[used].sum(axis=1), theirs[used, 0] / theirs[used].sum(axis=1)
    squares = (ours[used, 0] - total * share) ** 2 / (total * share * (1 - share))
    return float(squares.sum() / max(squares.size, 1)), squares.size


def are_shuffled(data: np.ndarray, randoms: np.ndarray) -> bool | None:
    """Return whether the randoms have the data's redshifts, or None if that cannot be told.

    `data` and `randoms` are counts in thin shells.
    """
    chi2, pairs = _excess(data, randoms)
    if pairs < 16:
        return None
    # The cube root of χ² is nearly Gaussian.
    if chi2 < 0.5 and (1 - chi2 ** (1 / 3)) * (4.5 * pairs) ** 0.5 > _SIGMAS:
        return True
    return False if chi2 > 0.7 else None


def constraint_mismatch(shuffled: bool | None, geometry: SurveyGeometry) -> str | None:
    """Say so if the basis and the randoms disagree on the radial integral constraint."""
    if shuffled and not geometry.radial_constraint:
        return (
            "the randoms have the redshifts of the data, which lowers the quadrupole and so the "
            "growth rate, and the window does not allow for that. Pass --radial-constraint to "
            "`power` and `basis` (radial_constraint=True in Python)."
        )
    if shuffled is False and geometry.radial_constraint:
        return (
            "the window has the radial integral constraint, but the randoms do not have the "
            "redshifts of this catalogue, so a fit of it would overestimate the growth rate. That "
            "does no harm to mocks for a covariance. To fit it, give the randoms that were made "
            "from it, or pass --no-radial-constraint to `power` and `basis`."
        )
    return None
