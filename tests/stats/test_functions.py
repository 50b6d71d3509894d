import numpy as np
import pytest
from scipy import optimize, stats

import cobaya_modal as cm
from cobaya_modal.stats.likelihood import Misfit


@pytest.fixture
def problem():
    """A linear model of 12 values and 3 parameters, with 7 realizations and a dense covariance."""
    rng = np.random.default_rng(0)
    root = np.eye(12) + 0.3 * rng.normal(size=(12, 12))
    return rng.normal(size=(7, 12)) @ root.T, root @ root.T, rng.normal(size=(12, 3))


def test_likelihoods_are_sums_of_the_textbook_densities(problem):
    data, covariance, _ = problem
    misfit, models = Misfit(data, covariance), np.random.default_rng(1).normal(size=(4, 12))
    normal = stats.multivariate_normal(cov=covariance)
    student = stats.multivariate_t(shape=covariance * 39 / 28, df=28)
    for ours, density in (
        (misfit.gaussian(models), normal),
        (misfit.sellentin_heavens(models, 40), student),
    ):
        expected = [(density.logpdf(data - m) - density.logpdf(np.zeros(12))).sum() for m in models]
        assert np.allclose(ours, expected)


def test_the_corrections_for_covariance_noise_hold_in_simulation():
    rng, jacobian = np.random.default_rng(2), np.eye(20)[:, :2]
    precisions, pulls, shifts, p_values = [], [], [], []
    for _ in range(3000):
        covariance = cm.stats.sample_covariance(rng.normal(size=(80, 20)))
        fit = cm.stats.linear_fit(rng.normal(size=20), covariance, jacobian)
        precisions.append(np.diag(np.linalg.inv(covariance)).mean())
        shifts.append(fit.shift**2)
        pulls.append(fit.errors**2)
        p_values.append(cm.stats.p_value(fit.chi2, 18, 80))
    assert np.mean(precisions) * cm.stats.hartlap_factor(80, 20) == pytest.approx(1, abs=0.01)
    assert np.mean(shifts) == pytest.approx(cm.stats.noise_inflation(80, 20, 2), rel=0.05)
    widened = np.mean(pulls) / cm.stats.percival_factor(80, 20, 2)
    assert widened == pytest.approx(np.mean(shifts), rel=0.05)
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_the_percival_exponent_and_the_mocks_needed():
    b = 23 / (24 * 21)
    assert cm.stats.percival_exponent(45, 20, 2) == pytest.approx(4 + (44 + 18 * b) / (1 + 18 * b))
    n = cm.stats.mocks_needed(300, 5)
    assert cm.stats.noise_inflation(n, 300, 5) <= 1.21 < cm.stats.noise_inflation(n - 1, 300, 5)


def test_fits_find_the_peak_and_curvature_of_their_likelihoods(problem):
    data, covariance, jacobian = problem
    misfit, hartlap = Misfit(data, covariance), cm.stats.hartlap_factor(20, 12)
    cases = {
        cm.stats.linear_fit: lambda x: -misfit.gaussian(jacobian @ x, hartlap),
        cm.stats.sellentin_heavens_fit: lambda x: -misfit.sellentin_heavens(jacobian @ x, 20),
    }
    for method, cost in cases.items():
        fit = method(data, covariance, jacobian, 20)
        assert np.allclose(fit.shift, optimize.minimize(cost, np.zeros(3)).x, atol=1e-5)
        for step in 0.01 * np.linalg.cholesky(fit.covariance).T:
            curvature = cost(fit.shift + step) + cost(fit.shift - step) - 2 * cost(fit.shift)
            assert curvature == pytest.approx(1e-4, rel=1e-3)


def test_mode_convergence_follows_the_papers_formulas(problem):
    data, covariance, jacobian = problem
    result = cm.stats.mode_convergence(data, np.zeros(12), covariance, jacobian)

    def solve(n):
        weighted = 7 * np.linalg.inv(covariance[:n, :n]) @ jacobian[:n]
        inverse_fisher = np.linalg.inv(jacobian[:n].T @ weighted)
        return inverse_fisher, inverse_fisher @ (data.mean(axis=0)[:n] @ weighted), weighted

    (few, best, _), (full, best_of_all, weighted) = solve(8), solve(12)
    sigma, row = np.sqrt(np.diag(full)), result.n_modes.tolist().index(8)
    dropped = np.where(np.arange(12) >= 8, data.mean(axis=0), 0)
    assert np.allclose(result.error_change[row], np.sqrt(np.diag(few)) / sigma - 1)
    assert np.allclose(result.shift[row], (best - best_of_all) / sigma)
    assert np.allclose(result.paper_shift[row], few @ (dropped @ weighted) / sigma)
    assert result.modes_needed(1e9, 1e9) == 3
    assert result.modes_needed(1e-9, 1e-9) == 12


def test_the_scatter_with_few_mocks_is_that_of_dodelson_and_schneider():
    rng = np.random.default_rng(3)
    residuals = np.r_[0, 0, np.ones(10)]
    result = cm.stats.mock_convergence(
        residuals, rng.normal(size=(40_000, 12)), np.eye(12)[:, :2], 100, max_groups=400
    )
    assert result.shift.shape == (400, 2)
    assert result.shift.var() == pytest.approx(cm.stats.noise_inflation(100, 12, 2) - 1, rel=0.15)


def test_correlators():
    s, a, t = cm.stats.correlators([3, 4], [10, 0])
    assert (s, a, t) == pytest.approx((0.6, 0.5, 1 - np.sqrt(1 - 2 * 0.6 * 0.5 + 0.25)))
    s, a, t = cm.stats.truncation_correlators([3, 4])
    assert np.allclose([s, a, t], [[0.6, 1], [0.6, 1], [0.2, 1]])


def test_covariance_comparison_and_gaussianity():
    result = cm.stats.compare_covariances(np.array([[4, 2.0], [2, 4]]), np.eye(2))
    assert np.allclose(result.error_ratio, 2)
    assert np.allclose(result.correlation_difference, [[0, 0.5], [0.5, 0]])
    assert result.extreme_ratios == pytest.approx((2**0.5, 6**0.5))
    rng = np.random.default_rng(4)
    shape = cm.stats.gaussianity(np.c_[rng.normal(size=20_000), rng.exponential(size=20_000)])
    assert np.allclose(shape.skewness, [0, 2], atol=0.1)
    assert shape.p_value[0] > 0.01 > shape.p_value[1]


def test_noise_inflation_is_that_of_a_monte_carlo():
    rng = np.random.default_rng(0)
    mocks, data = rng.standard_normal((20_000, 14, 10)), rng.standard_normal((20_000, 10, 1))
    precision = np.linalg.inv(mocks.transpose(0, 2, 1) @ mocks)
    fits = np.linalg.solve(precision[:, :5, :5], precision[:, :5] @ data)
    assert cm.stats.noise_inflation(15, 10, 5) == 13 / 8 == pytest.approx(fits.var(), rel=0.02)
