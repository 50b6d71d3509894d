"""A run says whether its model fits, and keeps to the data that it began with."""

import re
from dataclasses import replace
from pathlib import Path

import cobaya
import numpy as np
import pytest
from support import DATA, TRUTH

import cobaya_modal as cm

SOUND, MOCKS = "builtin:synthetic_data_24.5kf", "builtin:synthetic_mocks_24.5kf"
SAMPLERS = {
    "cobaya_modal.Emcee": {"seed": 1, "n_tau": 10, "tau_tolerance": 1, "width_error": None},
    "mcmc": {"seed": 1, "max_samples": 20},
    "minimize": {"seed": 1, "method": "scipy", "best_of": 1},
    "evaluate": {"override": TRUTH},
}
CAMB = {"H0": 69.5, "ombh2": 0.0222, "As": 2.2e-9, "ns": 0.963, "mnu": 0}


def info_for(data, sampler="evaluate", covariance=MOCKS, like="Gaussian", **more):
    return {
        "theory": {"cobaya_modal.TreeLevel": None},
        "likelihood": {f"cobaya_modal.{like}": {"data": data, "covariance": covariance}},
        "sampler": {sampler: SAMPLERS[sampler]},
        **more,
    }


def verdict(text):
    found = re.findall(
        r"At the best fit, chi2 = (\S+) for (\d+) degrees of freedom, p = (\S+)\.", text
    )
    return tuple(map(float, found[-1]))


@pytest.fixture(scope="module")
def beyond():
    """The 298 boxes, with the mean of a counterterm of 40 added."""
    data = cm.load(SOUND)
    with_term, without = (
        cm.make_mocks(data.basis, 6, seed=5, nbar=2.13e-4, params={**TRUTH, "counterterm": c})
        for c in (40, 0)
    )
    return replace(data, vectors=data.vectors + (with_term.vectors - without.vectors).mean(axis=0))


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_every_sampler_reports_the_least_chi2_and_a_sound_fit_is_quiet(sampler, caplog):
    cobaya.run(info_for(SOUND, sampler))
    fit = cm.best_fit(SOUND, MOCKS)
    assert verdict(caplog.text) == pytest.approx((fit.chi2, 12, fit.p_value), rel=0.02)
    assert "DOES NOT FIT" not in caplog.text and "piles" not in caplog.text


@pytest.mark.parametrize("like", ["Gaussian", "SellentinHeavens"])
def test_a_model_that_fails_is_reported(beyond, like, caplog):
    cobaya.run(info_for(beyond, like=like))
    assert verdict(caplog.text)[2] < 1e-6 and "THE MODEL DOES NOT FIT" in caplog.text


def test_emcee_reports_a_posterior_against_its_bound(beyond, caplog):
    cobaya.run(info_for(beyond, "cobaya_modal.Emcee"))
    assert re.findall(
        r"posterior of (\w+) piles against its prior bound at (\S+),", caplog.text
    ) == [("b2", "5")]


def test_a_gaussian_prior_counts_as_one_more_value(caplog):
    params = {"b1": {"prior": {"dist": "norm", "loc": 2.75, "scale": 0.02}}}
    cobaya.run(info_for(SOUND, params=params))
    fit = cm.best_fit(SOUND, MOCKS)
    tension = (fit.params["b1"] - 2.75) ** 2 / (fit.errors["b1"] ** 2 + 0.02**2)
    assert verdict(caplog.text)[:2] == pytest.approx((fit.chi2 + tension, 13), rel=0.02)


def test_the_likelihood_shows_its_vectors():
    data, other = cm.load(SOUND), {**TRUTH, "b1": 2.0}
    with cobaya.get_model(info_for(SOUND)) as model:
        like = model.likelihood["cobaya_modal.Gaussian"]
        with pytest.raises(cm.ModalError, match="no prediction yet"):
            like.prediction()
        for point in (other, TRUTH, other):
            model.logposterior(point)
            assert np.allclose(like.prediction(), cm.tree_level(data.basis, 2.13e-4, **point))
    assert np.allclose(like.prediction(), cm.tree_level(data.basis, 2.13e-4, **other))
    assert np.array_equal(like.data_vector, data.beta_r.mean(axis=0))
    assert np.allclose(like.covariance_matrix, np.cov(cm.load(MOCKS).beta_r.T))


@pytest.mark.parametrize("cosmology", [False, True])
def test_a_sampled_cosmology_that_the_theory_ignores(cosmology, caplog):
    info = info_for(SOUND, params={**CAMB, "omch2": {"prior": {"min": 0.1, "max": 0.13}}})
    info["theory"] = {"camb": None, "cobaya_modal.TreeLevel": {"cosmology": cosmology}}
    cobaya.get_model(info)
    assert ("varies with omch2, but this theory ignores it" in caplog.text) is not cosmology


def test_today_is_not_the_only_redshift_asked_of_a_boltzmann_code():
    info = info_for(SOUND, params={**CAMB, "omch2": 0.1154})
    info["theory"] = {"camb": None, "cobaya_modal.TreeLevel": {"cosmology": True}}
    info["likelihood"]["cobaya_modal.Gaussian"]["redshift"] = 0
    model = cobaya.get_model(info)
    model.logposterior(point := {"b1": 1, "b2": 0, "gamma2": 0, "alpha1": -1, "alpha2": -1})
    assert model.provider.get_Pk_grid(("delta_nonu",) * 2, nonlinear=False)[1].max() > 0
    at_one = cm.tree_level(cm.load(SOUND).basis, 2.13e-4, **point)[0]
    today = model.likelihood["cobaya_modal.Gaussian"].prediction()[0]
    assert today / at_one == pytest.approx((0.828 / 0.5111) ** 4, rel=0.02)


def test_a_chain_resumes_with_the_same_measurements_only(tmp_path):
    data, output = cm.load(SOUND), str(tmp_path / "run")
    cobaya.run(info_for(data, "mcmc", output=output))
    cobaya.run(info_for(cm.load(SOUND), "mcmc", output=output), resume=True)
    for info in (info_for(data.select([1, 2])), info_for(data, covariance=cm.load(MOCKS))):
        with pytest.raises(cobaya.LoggedError, match="not compatible"):
            cobaya.run({**info, "sampler": {"mcmc": SAMPLERS["mcmc"]}}, output=output, resume=True)


def test_a_path_is_saved_as_its_name(tmp_path):
    paths = [DATA / f"synthetic_{kind}_13.5kf.h5" for kind in ("data", "mocks")]
    info = info_for(paths[0], "mcmc", paths[1], output=str(tmp_path / "run"))
    cobaya.run(info)
    assert isinstance(info["likelihood"]["cobaya_modal.Gaussian"]["data"], Path)
    saved = cobaya.yaml.yaml_load_file(str(tmp_path / "run.updated.yaml"))
    assert saved["likelihood"]["cobaya_modal.Gaussian"]["data"] == str(paths[0])
    cobaya.run(str(tmp_path / "run.updated.yaml"), resume=True)
