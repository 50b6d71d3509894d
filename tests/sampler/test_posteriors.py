"""Seeded runs against posteriors that are known exactly."""

import numpy as np
import pytest
from cobaya import Likelihood
from sampler.toys import fit, uniform
from scipy import stats


def batch_fit(logp, params, **options):
    """Fit a likelihood that is one function of an array of (n_points, n_parameters)."""
    names = list(params)

    class Toy(Likelihood):
        def get_allow_agnostic(self):
            return True

        def logp(self, **values):
            return logp(np.array([[values[name] for name in names]]))[0]

        def logp_batch(self, products, values):
            return logp(np.column_stack([values[name] for name in names]))

    sampler = {"cobaya_modal.Emcee": {"seed": 2, **options}}
    return fit({"likelihood": {"toy": Toy}, "params": params, "sampler": sampler})


def assert_moments(sampler, mean, sigma):
    sample = sampler.samples()
    assert sampler.converged
    np.testing.assert_array_less(np.abs(sample.mean() - mean) / sigma, 0.05)
    np.testing.assert_allclose(np.sqrt(np.diag(sample.cov())), sigma, rtol=0.03)


def test_thin_curved_ridge_with_a_long_tail():
    # The data fix b³, b²u and b²v, as the tree-level bispectrum does. They are Gaussian, so
    # draws of them, weighted by the Jacobian b⁻⁶, give the posterior.
    centre = np.array([8.0, 0.0, 4.0])
    factor = np.array([[1.2, 0, 0], [-3.0, 0.1, 0], [4.0, 0.05, 0.02]])
    whitening = np.linalg.inv(factor)
    lower, upper = np.array([0.5, -5, -5]), np.array([5, 5, 5])

    def logp(points):
        b, u, v = points.T
        residual = np.column_stack([b**3, b**2 * u, b**2 * v]) - centre
        return -0.5 * ((residual @ whitening.T) ** 2).sum(axis=1)

    draws = centre + np.random.default_rng(0).standard_normal((1_000_000, 3)) @ factor.T
    b = np.cbrt(draws[:, 0])
    exact = np.column_stack([b, draws[:, 1] / b**2, draws[:, 2] / b**2])
    exact = exact[((exact > lower) & (exact < upper)).all(axis=1)]
    weights = exact[:, 0] ** -6
    mean = np.average(exact, axis=0, weights=weights)
    sigma = np.sqrt(np.average((exact - mean) ** 2, axis=0, weights=weights))
    params = {name: uniform(lower[i], upper[i]) for i, name in enumerate("buv")}
    assert_moments(batch_fit(logp, params), mean, sigma)


def test_best_fit_in_a_corner_and_priors_that_are_not_uniform():
    params = {
        "a": uniform(0, 50, ref=0),
        "b": uniform(-50, 0, ref=7),
        "c": {"prior": {"dist": "norm", "loc": 3, "scale": 1}},
    }
    sampler = batch_fit(lambda x: -0.5 * (x**2).sum(axis=1), params)
    half = stats.halfnorm()
    assert_moments(sampler, [half.mean(), -half.mean(), 1.5], [half.std(), half.std(), 0.5**0.5])


def test_one_parameter():
    sampler = batch_fit(lambda x: -0.5 * ((x[:, 0] - 3) / 1e-4) ** 2, {"a": uniform(-1e3, 1e3)})
    assert_moments(sampler, [3], [1e-4])


def test_walkers_leave_a_best_fit_at_which_the_prior_diverges():
    # Later visits to the spike have no typical length, so τ can take any time to settle.
    params = {"a": {"prior": {"dist": "beta", "a": 0.5, "b": 0.5}}}
    values = batch_fit(lambda x: np.log(0.5 + x[:, 0]), params, max_steps=500).samples()["a"]
    sigma = (0.5 - 0.625**2) ** 0.5
    assert np.minimum(values, 1 - values).min() > 1e-12
    assert values.mean() == pytest.approx(0.625, abs=0.05 * sigma)
    assert values.std() == pytest.approx(sigma, rel=0.03)


def test_more_parameters_than_half_the_usual_walkers():
    params = {f"p{i}": uniform(-10, 10, ref=0, proposal=0.1) for i in range(52)}
    sampler = batch_fit(lambda x: -0.5 * (x**2).sum(axis=1), params, max_steps=10)
    assert not sampler.converged
    assert len(sampler.samples()) == 4 * 52 * 8
    assert sampler.samples()["chi2"].mean() == pytest.approx(52, rel=0.5)
