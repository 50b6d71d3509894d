import numpy as np
from scipy.stats import kstest

from cobaya_modal.stats.polynomial import Ellipsoid, fit

REGION = Ellipsoid(
    np.array([1.0, -2.0]), np.array([[0.5, 0], [0.3, 0.1]]), np.array([0.8, -9]), np.array([9, 9.0])
)


def functions(points):
    x, y = points.T
    return np.column_stack([np.exp(3 * x) * np.cos(y), np.exp(3 * x) * np.sin(y), x * y**2 - 4])


def test_draws_fill_the_region_and_keep_its_limits():
    points = REGION.draw(500, 0)
    assert 0.98 < REGION.distance(points).max() <= 1 and 0.8 <= points[:, 0].min() < 0.81
    assert REGION.distance(np.array([0.75, -2.15])) > 1


def test_a_fit_predicts_new_points_and_knows_its_own_errors():
    points, new, groups = REGION.draw(60, 0), REGION.draw(50, 1), np.array([0, 0, 1])
    fitted = fit(REGION, 5, points, functions(points), groups)
    assert np.allclose(fitted(new), functions(new), rtol=0, atol=1e-4)
    rough = fit(REGION, 2, points, functions(points), groups)
    held_out = rough.left_out(points, functions(points), np.array([0]))
    without = fit(REGION, 2, points[1:], functions(points[1:]), groups)
    assert np.allclose(held_out[0], without(points[0]), rtol=1e-9)
    assert not np.allclose(held_out[0], rough(points[0]), rtol=1e-6)


def test_a_region_that_its_limits_leave_almost_nothing_of_is_filled_evenly():
    # Four narrow limits leave a disc in the other two variables, where r² is uniform.
    limits = np.array([1e-3] * 4 + [np.inf] * 2)
    region = Ellipsoid(np.zeros(6), np.eye(6), -limits, limits)
    points = region.draw(1000, 0)
    assert region.distance(points).max() <= 1
    for uniform in ((points[:, 4:] ** 2).sum(axis=1), points[:, 0] / 2e-3 + 0.5):
        assert kstest(uniform, "uniform").pvalue > 1e-3
