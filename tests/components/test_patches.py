"""Several data files with one set of parameters."""

import logging

import cobaya
import numpy as np
import pytest
from cobaya import LoggedError
from scipy.linalg import block_diag
from tables import LINEAR_THEORY, POINT

import cobaya_modal as cm

DATA, MOCKS = (cm.load(f"builtin:synthetic_{name}_redshift") for name in ("data", "mocks"))
FITTED = {"n_modes": 12, "power_kmax": "8.5kf"}
NORTH, SOUTH = DATA.select(slice(3)), DATA.select(slice(3, 8))


def model_of(marginalize=True, kind="Gaussian", **options):
    theory = {"cobaya_modal.EFT": {"marginalize": marginalize, **LINEAR_THEORY}}
    return cobaya.get_model(
        {
            "theory": theory,
            "likelihood": {"one_sample": {"class": f"cobaya_modal.{kind}", **FITTED, **options}},
        }
    )


def test_two_patches_of_the_same_boxes_are_those_boxes_together():
    options = {"nbar": DATA.nbar[0]}
    apart = model_of(data=[NORTH, SOUTH], covariance=[MOCKS, MOCKS], **options)
    together = model_of(data=DATA.select(slice(8)), covariance=MOCKS, **options)
    assert apart.loglike(POINT)[0] == pytest.approx(together.loglike(POINT)[0], rel=1e-10)
    ours, theirs = apart.likelihood["one_sample"], together.likelihood["one_sample"]
    assert ours.linear_parameters() == pytest.approx(theirs.linear_parameters())
    assert np.allclose(ours.prediction(), np.tile(theirs.prediction(), 2))
    assert np.allclose(ours.covariance_matrix, block_diag(*[theirs.covariance_matrix] * 2))
    assert np.allclose(ours.data_vector[:12], NORTH.beta_r.mean(axis=0)[:12])
    fits = [
        cm.best_fit(*inputs, "eft-linear", {"sigma8_ratio": 1}, **FITTED)
        for inputs in (([NORTH, SOUTH], [MOCKS] * 2), (DATA.select(slice(8)), MOCKS))
    ]
    assert fits[0].params == pytest.approx(fits[1].params, rel=1e-4, abs=1e-4)
    assert fits[0].errors == pytest.approx(fits[1].errors, rel=1e-4)


@pytest.mark.parametrize("kind", ["Gaussian", "SellentinHeavens"])
def test_each_patch_has_its_own_options(kind):
    each = [{"n_mocks": 200, "covariance_scale": 1}, {"n_mocks": 500, "covariance_scale": 2}]
    lists = {name: [options[name] for options in each] for name in each[0]}
    models = [
        model_of(False, kind, data=x, covariance=MOCKS, **o)
        for x, o in zip((NORTH, SOUTH), each, strict=True)
    ]
    both = model_of(False, kind, data=[NORTH, SOUTH], covariance=[MOCKS] * 2, **lists)
    point = dict.fromkeys(both.prior.params, 0.1) | POINT
    assert both.loglike(point)[0] == pytest.approx(sum(model.loglike(point)[0] for model in models))


def test_a_box_and_a_survey_run_in_batches_and_resume_only_with_their_files(in_tmp, caplog):
    halos = cm.load("builtin:pinocchio_redshift")
    cm.save(halos.select([0]), "box.h5")
    options = {"data": [in_tmp / "box.h5", "builtin:survey_cones"], "covariance": "analytic"}
    options |= {"realizations": 1, "n_modes": 10, "power_kmax": 0.1, "power_width": 0.01}
    info = {"theory": {"cobaya_modal.EFT": {"marginalize": True, **LINEAR_THEORY}}, "output": "run"}
    info |= {"likelihood": {"cobaya_modal.Gaussian": options}, "params": {"sigma8_ratio": 1}}
    info["sampler"] = {"cobaya_modal.Emcee": {"seed": 1, "max_steps": 20, "n_walkers": 16}}
    with caplog.at_level(logging.INFO):
        cobaya.run(info)
    assert "in batches" in caplog.text and "degrees of freedom" in caplog.text
    cobaya.run(info, resume=True)
    cm.save(halos.select([1]), "box.h5", force=True)
    with pytest.raises(LoggedError, match="not compatible"):
        cobaya.run(info, resume=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": MOCKS}, "data lists 2 files, and covariance gives 1"),
        ({"nbar": [1e-4]}, "and nbar gives 1"),
        ({"data": [NORTH, NORTH]}, "would count twice"),
        ({"data": []}, "empty list"),
        ({"data": [NORTH, "builtin:pinocchio"], "n_modes": 6}, "not in the same space"),
    ],
)
def test_patches_that_do_not_belong_together(options, message):
    with pytest.raises(LoggedError, match=message):
        model_of(**{"data": [NORTH, SOUTH], "covariance": "analytic"} | options)
