"""The measures of convergence, on series whose properties are known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from cobaya_modal.sampler.history import (
    WARM_UP_STEPS,
    History,
    autocorrelation_time,
    mean_and_sigma,
    piled_bound,
    width_error,
)


def autoregressive(tau, shape, seed=0):
    rho = (tau - 1) / (tau + 1)
    noise = np.random.default_rng(seed).standard_normal(shape)
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=0)


def test_tau_is_unbiased_in_a_chain_of_fifty_tau():
    assert autocorrelation_time(autoregressive(20, (1000, 2000))) == pytest.approx(20, rel=0.05)


def test_walkers_stuck_apart_never_look_converged():
    series = autoregressive(2, (1000, 100))
    assert 50 * autocorrelation_time(series) < len(series)
    series[:, :2] += 5
    assert 50 * autocorrelation_time(series) > len(series)


def test_width_error_of_independent_draws():
    assert width_error(autoregressive(1, (50, 1000))) == pytest.approx(100_000**-0.5, rel=0.1)


def test_thinning_bounds_memory_and_keeps_tau():
    series = autoregressive(100, (8000, 100, 2))
    history = History(series[0], np.empty((0, 1)), 0.0, False, warm_up_steps=WARM_UP_STEPS)
    for walkers in series:
        history.add_step(walkers, 0)
        if history.check_is_due:
            history.check()
    assert len(history.frames) <= 2000
    np.testing.assert_array_equal(history.frames, series[history.stride - 1 :: history.stride])
    assert history.measure().tau == pytest.approx(100, rel=0.15)


@pytest.mark.parametrize(
    ("mean", "sigma", "text"),
    [
        (2.70812, 0.01404, "2.7081 +/- 0.0140"),
        (-23.46, 18.04, "-23.5 +/- 18.0"),
        (2.1e-9, 3e-11, "(210.00 +/- 3.00)e-11"),
        (4.0, 0.0, "4 +/- 0"),
        (np.nan, np.nan, "nan +/- nan"),
    ],
)
def test_constraint_text(mean, sigma, text):
    assert mean_and_sigma(mean, sigma) == text


def test_only_a_density_that_peaks_at_a_bound_piles_against_it():
    from scipy import stats

    flat, draws = stats.uniform(0, 10), np.random.default_rng(0).standard_normal(20_000)
    assert piled_bound(np.abs(draws), flat) == 0 and piled_bound(10 - np.abs(draws), flat) == 10
    assert piled_bound(5 + draws, flat) is None
    assert piled_bound(2 + draws[draws > -2], flat) is None
    for prior in (flat, stats.halfnorm(), stats.loguniform(0.01, 10), stats.norm()):
        assert piled_bound(prior.rvs(20_000, random_state=0), prior) is None
