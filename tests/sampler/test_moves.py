"""A jump is valid only if its draws follow the density in its Hastings factor."""

import numpy as np
import pytest
from scipy import stats

from cobaya_modal.sampler.moves import fit_mixture


@pytest.fixture
def mixture():
    x, y = np.random.default_rng(0).standard_normal((2, 1000))
    return fit_mixture(np.column_stack([x, x**2 + 0.3 * y]))


def test_density_is_a_sum_of_student_distributions(mixture):
    points = np.random.default_rng(1).normal(0, 3, (50, 2))
    expected = sum(
        weight * stats.multivariate_t(mean, L @ L.T, df=mixture.degrees_of_freedom).pdf(points)
        for weight, mean, L in zip(mixture.weights, mixture.means, mixture.factors, strict=True)
    )
    assert np.ptp(mixture.log_density(points) - np.log(expected)) < 1e-10


def test_draws_follow_the_density(mixture):
    x, y = np.meshgrid(np.arange(-4, 4, 0.04) + 0.02, np.arange(-4, 8, 0.04) + 0.02)
    grid = np.column_stack([x.ravel(), y.ravel()])
    cells = {"bins": (4, 6), "range": [(-4, 4), (-4, 8)]}
    expected = np.histogram2d(*grid.T, weights=np.exp(mixture.log_density(grid)), **cells)[0]
    counts = np.histogram2d(*mixture.draw(200_000, np.random.RandomState(2)).T, **cells)[0]
    expected *= counts.sum() / expected.sum()
    assert stats.chisquare(counts.ravel(), expected.ravel()).pvalue > 1e-3


def test_no_fit_to_points_that_span_no_volume():
    assert fit_mixture(np.random.default_rng(0).standard_normal((100, 3))) is not None
    assert fit_mixture(np.empty((0, 3))) is None
    assert fit_mixture(np.ones((100, 3))) is None
