"""The cost of a noisy covariance when priors fix some parameters, against a simulation."""

import re

import cobaya
import numpy as np
import pytest
from release import runs
from scipy.stats import wishart

import cobaya_modal as cm

N_MOCKS, RELEASE = 60, runs.releases(2)[0]
OPTIONS = {
    "data": str(RELEASE / "redshift_modes_data.h5"),
    "covariance": str(RELEASE / "redshift_modes_mocks.h5"),
    "n_modes": 12,
    "power_kmax": "7.5kf",
    "n_mocks": N_MOCKS,
}


def simulated(fit, factor, n=4000):
    """Return two ratios, for fits with noisy covariances.

    The first is the scatter of the best-measured combination of parameters, over that with the true
    covariance. The second is the rms error of b1, over the quoted error.
    """
    rng, size = np.random.default_rng(0), len(fit.model)
    root = np.linalg.cholesky(fit.inputs.covariance / len(fit.inputs.vectors))
    design, prior = np.linalg.solve(root, fit.jacobian), np.diag(fit.prior.width**-2.0)
    widths = np.where(np.isfinite(fit.prior.width), fit.prior.width, 0)
    # For each covariance, the mean over the data's noise and over truths from the priors is exact.
    samples = wishart(N_MOCKS - 1, np.eye(size) / (N_MOCKS - 1)).rvs(n, rng)
    weighted = factor * design.T @ np.linalg.inv(samples)
    quoted = np.linalg.inv(weighted @ design + prior)
    from_noise = ((quoted @ weighted)[:, 0] ** 2).sum(axis=1).mean()
    from_priors = (((quoted @ prior)[:, 0] * widths) ** 2).sum(axis=1).mean()
    errors = np.array([*fit.errors.values()])
    best = np.linalg.svd(design * errors)[2][0] / errors
    scatter = ((best @ (quoted @ weighted)) ** 2).sum() / n
    exact = ((best @ np.linalg.solve(design.T @ design + prior, design.T)) ** 2).sum()
    return np.sqrt([scatter / exact, (from_noise + from_priors) / quoted[:, 0, 0].mean()])


@pytest.fixture(scope="module")
def fit():
    return cm.best_fit(model="eft-linear", fixed={"sigma8_ratio": 1}, **OPTIONS)


def likelihood(**options):
    info = {"theory": {"cobaya_modal.EFT": {"marginalize": True, **runs.LINEAR}}}
    info["likelihood"] = {"cobaya_modal.Gaussian": OPTIONS | options}
    model = cobaya.get_model(info | {"params": {"sigma8_ratio": 1}})
    return model.likelihood["cobaya_modal.Gaussian"]


def test_advise_gives_the_simulated_excess():
    options = OPTIONS | {"n_modes": None, "bispectrum": False, "power_kmax": "9.5kf"}
    held = {"sigma8_ratio": 1, "b2_scaled": 0, "gamma2_scaled": 0}
    advice = cm.advise(model="eft-linear", fixed=held, **options)
    ratio = simulated(advice.fit, cm.stats.hartlap_factor(N_MOCKS, len(advice.fit.model)))[0]
    assert advice.error_excess == pytest.approx(ratio - 1, abs=0.03)


def test_the_log_gives_the_simulated_excess(fit, caplog):
    ratio = simulated(fit, likelihood().sample.factors[0])[0]
    stated = re.search(r"adds (\d+)% .* Set percival: effective", caplog.text)
    assert int(stated[1]) / 100 == pytest.approx(ratio - 1, abs=0.03)


def test_the_effective_percival_correction_covers_the_truth(fit, caplog):
    assert simulated(fit, likelihood(percival="effective").sample.factors[0])[1] == pytest.approx(
        1, abs=0.04
    )
    assert "percival allows for it" in caplog.text
    released = likelihood(percival=True).sample.factors[0]
    assert released == cm.stats.percival_factor(N_MOCKS, len(fit.model), len(fit.params))
    assert simulated(fit, released)[1] > 1.1 and "only part of it" in caplog.text


def test_narrow_bounds_fix_a_parameter():
    files = [RELEASE / f"real_modes_{name}.h5" for name in ("data", "mocks")]
    assert cm.best_fit(*files).effective_parameters() == 5
    assert cm.best_fit(*files, bounds={"b2": (0.299, 0.301)}).effective_parameters() == 4


def test_the_mocks_needed_take_no_time_however_many():
    assert cm.stats.mocks_needed(25, 5, 1e-9) == pytest.approx(1e10, rel=1e-6)
    with pytest.raises(cm.ModalError, match="excess is 0"):
        cm.stats.mocks_needed(25, 5, 0)


@pytest.mark.parametrize("n_mocks", [1, 12])
def test_a_p_value_needs_more_mocks_than_degrees_of_freedom(n_mocks):
    with pytest.raises(cm.ModalError, match="more than 12 mocks"):
        cm.stats.p_value(10, 12, n_mocks)
