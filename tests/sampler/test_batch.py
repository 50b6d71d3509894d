"""The batch methods are used when they are right, and only then."""

import logging

import numpy as np
import pytest
from cobaya import Likelihood, get_model
from cobaya.log import LoggedError
from sampler.toys import MEAN, Normal, Vector, fit, normal_info, positions, short_info, uniform

from cobaya_modal.sampler.posterior import BatchPosterior, Posterior, batch_obstacle


class Cut(Normal):
    def logp(self, **params):
        return super().logp() if self.provider.get_vector()[2] < 400 else -np.inf


class Declining(Normal):
    can_batch = False


class Wrong(Normal):
    def logp_batch(self, products, params):
        return 1.001 * super().logp_batch(products, params)


class Summed(Normal):
    def logp_batch(self, products, params):
        return super().logp_batch(products, params).sum()


class WrongInOneSlice(Normal):
    def logp_batch(self, products, params):
        inside = np.abs(products["vector"][:, 2] - 350) < 10
        return super().logp_batch(products, params) + 0.1 * inside


class UndefinedInOneTail(Normal):
    def log_density(self, vectors):
        return np.where(vectors[:, 2] > 400, np.nan, super().log_density(vectors))


class Constant(Likelihood):
    def get_requirements(self):
        return {"z": None}

    def logp(self, z, **params):
        return -z / 10


def info_with(likelihood, **options):
    info = short_info(**options)
    info["likelihood"] = {"toy": {"external": likelihood, "stop_at_error": True}}
    return info


def elaborate_info(**options):
    """Functions that are wrong on arrays, an external prior, a fixed value and a constant term."""
    info = short_info(**options)
    info["likelihood"]["constant"] = Constant
    info["prior"] = {"ordered": lambda x, y: -abs(y) if y < x else -np.inf}
    info["params"] = {
        "root": {"prior": {"dist": "lognorm", "s": 1}, "drop": True},
        "x": {"value": lambda root: np.max([root**2, 0.5])},
        "y": uniform(-20, 20),
        "z": 310.0,
        "total": {"derived": lambda x, y: x + y},
    }
    return info


def test_batch_posterior_equals_the_models():
    model = get_model(elaborate_info())
    assert batch_obstacle(model) is None
    points = np.random.default_rng(0).uniform([-0.5, -25], [2, 25], (200, 2))
    expected = Posterior(model)(points)[:, 0]
    assert 50 < np.isfinite(expected).sum() < 150
    np.testing.assert_allclose(BatchPosterior(model, np.array([1, -2]))(points), expected, 1e-12)


def test_both_ways_give_the_same_chain(caplog):
    caplog.set_level(logging.INFO)
    batched = fit(elaborate_info()).samples()
    assert "in batches" in caplog.text
    looped = fit(elaborate_info(batch=False)).samples()
    assert "one by one, since batch is false" in caplog.text
    np.testing.assert_array_equal(batched.to_numpy(), looped.to_numpy())
    np.testing.assert_allclose(batched["total"], batched["root"] ** 2 + batched["y"])


@pytest.mark.parametrize(
    ("likelihood", "reason"),
    [(Wrong, "the batch methods give"), (Summed, "the batch methods failed")],
)
def test_faulty_batch_method_is_passed_over(likelihood, reason, caplog):
    caplog.set_level(logging.INFO)
    chain = positions(fit(info_with(likelihood)))
    assert f"one by one, since {reason}" in caplog.text
    np.testing.assert_array_equal(chain, positions(fit(short_info())))


@pytest.mark.parametrize("likelihood", [Cut, Declining, lambda x: -((x - MEAN[0]) ** 2)])
def test_likelihoods_that_rule_out_batches(likelihood):
    assert "toy has no logp_batch" in batch_obstacle(get_model(info_with(likelihood)))


def test_overridden_theory_rules_out_batches():
    class Doubled(Vector):
        def calculate(self, state, want_derived=True, **params):
            state["vector"] = 2 * np.array([params[name] for name in "xyz"])

    info = normal_info() | {"theory": {"doubled": Doubled}}
    assert "doubled has no calculate_batch" in batch_obstacle(get_model(info))


def test_fault_that_the_start_missed_is_found_before_a_chain_is_written(tmp_path):
    with pytest.raises(LoggedError, match="set `batch: false`"):
        fit(info_with(WrongInOneSlice, output=tmp_path / "run"))
    assert not list(tmp_path.glob("*.txt"))


@pytest.mark.parametrize("batch", [True, False])
def test_nan_is_an_error(batch):
    with pytest.raises(LoggedError, match=r"is nan at x = .* because of the likelihood toy"):
        fit(info_with(UndefinedInOneTail, batch=batch))
