"""The search for the best fit, and the ball around it."""

import numpy as np
import pytest
from cobaya import get_model
from cobaya.log import LoggedError
from sampler.toys import MEAN, SIGMA, normal_info, uniform

from cobaya_modal.sampler.posterior import Posterior
from cobaya_modal.sampler.start import ball, climb, reference_points


def start(info, n_walkers=30):
    model = get_model(info)
    evaluate, rng = Posterior(model), np.random.default_rng(3)
    points, logp = climb(*reference_points(model, evaluate, n_walkers, rng), evaluate, rng)
    walkers, records = ball(points, logp, evaluate, rng)
    np.testing.assert_array_equal(records, evaluate(walkers))
    assert np.isfinite(records).all()
    assert np.linalg.matrix_rank(walkers - walkers.mean(axis=0)) == walkers.shape[1]
    return walkers


def test_ball_is_small_and_at_the_best_fit():
    walkers = start(normal_info())
    np.testing.assert_array_less(np.abs(walkers.mean(axis=0) - MEAN), 0.5 * SIGMA)
    np.testing.assert_array_less(walkers.std(axis=0), 0.1 * SIGMA)


def test_reference_is_the_only_clue_to_a_tiny_allowed_region():
    info = {
        "likelihood": {"toy": lambda a, b: -a - b},
        "prior": {"wall": lambda a, b: 0 if 0 <= a < 1e-3 and 0 <= b < 1e-3 else -np.inf},
        "params": {name: uniform(-100, 100, ref=0) for name in "ab"},
    }
    assert start(info).max() < 1e-3


def test_corner_of_many_bounds():
    centre = np.zeros(40)
    points = np.vstack([centre, np.random.default_rng(0).random((99, 40))])

    def evaluate(x):
        return np.where((x >= 0).all(axis=1), -x.sum(axis=1), -np.inf)[:, np.newaxis]

    walkers, _ = ball(points, evaluate(points)[:, 0], evaluate, np.random.default_rng(1))
    assert (walkers > 0).all()
    assert walkers.shape == points.shape
    assert np.linalg.matrix_rank(walkers - walkers.mean(axis=0)) == 40


def test_no_allowed_point():
    info = {"likelihood": {"toy": lambda a: -np.inf}, "params": {"a": uniform(0, 1)}}
    with pytest.raises(LoggedError, match="posterior is zero at all"):
        start(info, n_walkers=4)
