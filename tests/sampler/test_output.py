"""What a run gives to Cobaya, GetDist and the user."""

import logging

import numpy as np
import pytest
import yaml
from cobaya import load_samples, post
from cobaya.bib import get_bib_info
from cobaya.doc import doc_script
from cobaya.log import LoggedError
from getdist import loadMCSamples
from sampler.toys import CORRELATION, MEAN, SIGMA, fit, normal_info, positions, short_info


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The prefix and the sampler of a run with the default options."""
    prefix = str(tmp_path_factory.mktemp("chains") / "run")
    return prefix, fit(normal_info(output=prefix))


def test_known_gaussian(finished):
    products = finished[1].products()
    chain = positions(finished[1])
    np.testing.assert_array_less(np.abs(chain.mean(axis=0) - MEAN), 0.05 * SIGMA)
    np.testing.assert_allclose(chain.std(axis=0), SIGMA, rtol=0.03)
    np.testing.assert_allclose(np.corrcoef(chain.T), CORRELATION, atol=0.04)
    last = products["progress"].iloc[-1]
    assert products["converged"]
    assert last.n_tau >= 50 and last.tau_change <= 0.01 and last.width_error <= 0.01


def test_files_hold_the_sample(finished):
    prefix, sampler = finished
    loaded = load_samples(prefix, combined=True)
    np.testing.assert_allclose(loaded.to_numpy(), sampler.samples().to_numpy(), rtol=1e-12)
    with open(prefix + ".status.yaml") as file:
        status = yaml.safe_load(file)
    assert status["converged"] and status["finished"]
    assert status["burn_in"] > 10 * status["tau"]


def test_getdist_counts_effective_samples_honestly(finished):
    prefix, sampler = finished
    samples = loadMCSamples(prefix, no_cache=True)
    np.testing.assert_allclose(samples.getMeans()[:3], positions(sampler).mean(axis=0))
    assert samples.sampler == "mcmc"
    assert samples.getGelmanRubin() < 0.01
    walker_means = positions(sampler).reshape(100, -1, 3).mean(axis=1)
    from_scatter = 100 * np.mean(SIGMA**2 / walker_means.var(axis=0, ddof=1))
    from_getdist = np.mean([samples.getEffectiveSamples(i) for i in range(3)])
    assert from_getdist == pytest.approx(from_scatter, rel=0.3)


def test_samples_takes_the_arguments_of_mcmc(finished):
    sampler = finished[1]
    walkers = positions(sampler).reshape(100, -1, 3)
    skipped = sampler.products(combined=True, skip_samples=10)["sample"]
    np.testing.assert_array_equal(skipped["x"], walkers[:, 10:, 0].ravel())
    assert len(sampler.samples(skip_samples=0.5)) == pytest.approx(walkers[..., 0].size / 2, abs=50)
    assert sampler.samples(to_getdist=True).mean("z") == pytest.approx(walkers[..., 2].mean())
    with pytest.raises(LoggedError, match="Burn-in is already removed"):
        sampler.samples(skip_samples=10**6)


def test_unconverged_run_says_so_and_can_be_post_processed(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    prefix = str(tmp_path / "run")
    sampler = fit(short_info(output=prefix))
    chain = positions(sampler)
    assert not sampler.products()["converged"]
    assert "NOT CONVERGED" in caplog.text
    assert f"z = {chain[:, 2].mean():.1f} +/- {chain[:, 2].std():.1f}" in caplog.text
    assert "NOT CONVERGED" in (tmp_path / "run.1.txt").read_text()
    assert yaml.safe_load((tmp_path / "run.status.yaml").read_text())["converged"] is False
    assert loadMCSamples(prefix, no_cache=True).numrows == len(chain)
    added = {"likelihood": {"tilt": "lambda y: y"}}
    post({"output": prefix, "post": {"suffix": "tilt", "add": added}})
    tilted = load_samples(prefix + ".post.tilt", combined=True)
    assert tilted.mean()[1] == pytest.approx(np.average(chain[:, 1], weights=np.exp(chain[:, 1])))


def test_old_output_is_replaced_only_when_forced(tmp_path):
    first = positions(fit(short_info(output=tmp_path / "run")))
    with pytest.raises(LoggedError, match="Delete the previous output"):
        fit(short_info(output=tmp_path / "run"))
    second = positions(fit(short_info(output=tmp_path / "run", seed=2), force=True))
    assert not np.isin(second, first).any()
    np.testing.assert_allclose(
        load_samples(str(tmp_path / "run"), combined=True)["x"], second[:, 0]
    )


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("n_walkers", 7, "need at least 8"),
        ("n_walkers", 10.5, "whole number"),
        ("n_tau", 0, "above zero"),
        ("tau_tolerance", "1%", "must be a number"),
        ("width_error", -1, "above zero"),
        ("max_steps", None, "whole number"),
        ("batch", "no", "true or false"),
        ("seed", -1, "0 or more"),
        ("sampler_type", "nested", "one of: mcmc"),
    ],
)
def test_bad_options(option, value, message):
    with pytest.raises(LoggedError, match=f"{option} is .*{message}"):
        fit(normal_info(**{option: value}))


def test_nothing_to_sample():
    with pytest.raises(LoggedError, match="No parameter is sampled"):
        fit(normal_info() | {"params": {"x": 1, "y": 2, "z": 3}})


def test_documentation_and_citations(capsys):
    doc_script(["cobaya_modal.Emcee"])
    assert "# Number of walkers" in capsys.readouterr().out
    assert "1202.3665" in str(get_bib_info({"sampler": {"cobaya_modal.Emcee": None}}))
