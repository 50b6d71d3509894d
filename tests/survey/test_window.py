"""The window, against fields that are made without it, and in every theory."""

import shutil
import subprocess
import sys
from pathlib import Path

import cobaya
import numpy as np
import pytest
from support import LINEAR, REDSHIFT_WEIGHT

import cobaya_modal as cm
from cobaya_modal.basis.window import power_response
from cobaya_modal.estimate.estimator import Summary
from cobaya_modal.lattice.power_bins import PowerRange
from cobaya_modal.runtime.machine import WorkerPool
from cobaya_modal.survey import draws
from cobaya_modal.survey.band import windowed
from cobaya_modal.survey.synthetic import SkyMocks

MPIEXEC = shutil.which("mpiexec", path=str(Path(sys.executable).parent))
PARAMS = {"b1": 2.7, "b2": 0.3, "gamma2": -0.7, "f": 0.86, "alpha1": 0, "alpha2": 0, "alpha3": 0}
FIT = {"data": "builtin:survey_24", "covariance": "builtin:survey_mocks", "realizations": 1}


@pytest.fixture(scope="module")
def closure(cone):
    survey = cm.Survey(cone.randoms(1_500_000), 0.3, window_noise=0.08, threads=1)
    return survey, cm.Basis(survey, 0.015, 0.06, 18, LINEAR, REDSHIFT_WEIGHT)


def test_radial_second_order_fields_have_the_predicted_bispectrum(closure):
    survey, basis = closure
    mocks, summary = (
        SkyMocks(basis, LINEAR, 1e3, PARAMS, survey.points),
        Summary(basis, WorkerPool(1)),
    )
    # Opposite signs of the first order cancel the noise that is odd in it.
    fields = (mocks.draw(0, i) for i in range(25))
    vectors = [
        mocks.summarise(summary, (sign * a, b)).vector for a, b in fields for sign in (1, -1)
    ]
    model = cm.tree_level(basis, 1e3, **PARAMS)
    bare = basis._box_response(basis.tree_terms()) @ np.linalg.pinv(basis.tree_response) @ model
    assert np.mean(vectors, axis=0) @ model / (model @ model) == pytest.approx(1, abs=0.03)
    assert np.mean(vectors, axis=0) @ bare / (bare @ bare) != pytest.approx(1, abs=0.03)


def test_radial_linear_fields_have_the_predicted_multipoles(closure):
    survey, basis = closure
    mocks, bins = SkyMocks(basis, LINEAR, 1e3, PARAMS, survey.points), basis.power_bins
    wide, band, rng, found = mocks._linear, mocks._measured, np.random.default_rng(0), []
    for _ in range(100):
        linear = (noise := wide.white_noise(rng)) / abs(noise) * mocks._amplitude
        # A growth rate of three times the bias makes P2 large, and so well measured.
        field = wide.synthesise(linear) + 3 * mocks._radial(wide, -linear / (wide.n**2).sum(0), 2)
        multipoles = band.multipoles(windowed(mocks._window, field), 4)
        found.append(bins.cross(np.array([band.cube(each, bins.size) for each in multipoles])))
    measured = np.mean(found, axis=0)[:2, 3:] / survey.facts["j2"]
    response = power_response(basis.arrays, PowerRange(bins, 3, (0, 2)), 0)
    model = (response.matrix @ ((1 + 3 * response.mu**2) ** 2 * LINEAR(response.k))).reshape(2, -1)
    bare = np.outer([1 + 2 + 9 / 5, 4 + 36 / 7], LINEAR(bins.k[3:]))
    ratio, without = (np.average(measured / x, 1, bins.n_modes[3:]) for x in (model, bare))
    assert np.abs(ratio - 1).max() < 0.01 < np.abs(without - 1).min()


def test_the_draws_resume_and_any_sharing_gives_the_same_window(
    sky_basis, randoms, tmp_path, monkeypatch
):
    def build(**options):
        survey = cm.Survey(randoms, 0.3, window_noise=1, checkpoint=tmp_path / "draws", **options)
        return cm.Basis(survey, "1.5kf", "5.5kf", 19, LINEAR, REDSHIFT_WEIGHT)

    draw, made = draws.Response.__call__, []

    def interrupted(self, seed, index):
        made.append(index)
        if made == [0, 1, 2, 3, 4]:
            raise KeyboardInterrupt
        return draw(self, seed, index)

    monkeypatch.setattr(draws.Response, "__call__", interrupted)
    with pytest.raises(KeyboardInterrupt):
        build(threads=1)
    with pytest.raises(cm.ModalError, match="another survey, basis or seed"):
        build(seed=1)
    resumed = build(threads=2)
    assert sorted(made[5:]) == [4, 5, 6, 7, 8]
    assert all(np.array_equal(resumed.arrays[name], a) for name, a in sky_basis.arrays.items())


@pytest.mark.skipif(MPIEXEC is None, reason="no mpiexec")
def test_ranks_give_the_same_basis_and_measurements(in_tmp):
    survey = ["--randoms", "builtin:survey_randoms"]
    basis = ["basis", *survey, "--omega-m", "0.285", "--kmin", "1.5kf", "--kmax", "4.5kf"]
    basis += ["--modes", "6", "--linear-power", "builtin:plin_minerva_z1", "--window-noise", "1"]
    basis += ["--weight-power", "builtin:weight_redshift"]
    for name, start in (("one", []), ("two", [MPIEXEC, "-n", "2"])):
        for words in (
            [*basis, "-o", name],
            ["measure", name, "builtin:survey_1006", *survey, "-o", name + ".h5"],
        ):
            result = subprocess.run(
                [*start, sys.executable, "-m", "cobaya_modal", *words],
                capture_output=True,
                text=True,
            )
            assert (result.returncode, result.stderr) == (0, "")
            assert result.stdout.count("The window takes") == (words[0] == "basis")
    assert cm.load("one.h5").digest() == cm.load("two.h5").digest()
    assert not list(in_tmp.glob("*.window"))


def prediction(theory, params, **more):
    info = {"theory": theory, "likelihood": {"cobaya_modal.Gaussian": FIT | more}, "params": params}
    model = cobaya.get_model(info)
    model.logposterior({})
    (like,) = model.likelihood.values()
    return like.prediction(), like.inputs


def tree(k1, k2, k3, mu1, mu2, mu3, linear_power, nbar, f):
    given = PARAMS | {"f": f, "c_fog": 5, "mu": (mu1, mu2, mu3)}
    return cm.tree_level_bispectrum(k1, k2, k3, linear_power, nbar, **given)


def test_all_theories_see_one_window():
    params = PARAMS | {"c_fog": 5}
    expected, inputs = prediction({"cobaya_modal.TreeLevel": {"redshift_space": True}}, params)
    projected, _ = prediction({"cobaya_modal.Projected": {"bispectrum": tree}}, {"f": 0.86})
    scaled = {f"{p}_scaled" if p[0] != "a" else p: x for p, x in PARAMS.items()}
    scaled |= dict.fromkeys(["bGamma3", "c0", "c2", "c4", "ck4", "alphaP", "e0", "e2", "c_iso"], 0)
    theory = {"cobaya_modal.EFT": {"ir_resummation": False}}
    eft, _ = prediction(theory, scaled | {"c_fog": 5, "sigma8_ratio": 1})
    assert max(inputs.significance(each - expected) for each in (projected, eft)) < 0.005


def test_the_surveys_own_cosmology_sets_the_distortion():
    pytest.importorskip("camb")
    camb = {"camb": {"extra_args": {"num_massive_neutrinos": 0}}}
    cosmos = {"H0": 69.5, "omch2": 0.17, "ombh2": 0.0222, "As": 1.6e-9, "mnu": 0}
    params = {p: x for p, x in PARAMS.items() if p != "f"} | cosmos | {"c_fog": 5}
    info = {
        "theory": camb | {"cobaya_modal.TreeLevel": {"redshift_space": True, "cosmology": True}},
        "likelihood": {"cobaya_modal.Gaussian": FIT},
        "params": params,
    }
    model = cobaya.get_model(info)
    f = model.logposterior({}).derived[0]
    theory, (like,) = model.theory["cobaya_modal.TreeLevel"], model.likelihood.values()
    distortion = theory._provided(model.provider, like._request).distortion
    z = like.inputs.data.redshift
    rates = [(omega * (1 + z) ** 3 + 1 - omega) ** 0.5 for omega in (0.285, 0.1922 / 0.695**2)]
    assert distortion.q_par == pytest.approx(rates[0] / rates[1], rel=1e-3)
    other = camb | {"cobaya_modal.Projected": {"bispectrum": tree, "cosmology": True}}
    projected, inputs = prediction(other, cosmos | {"f": f})
    assert inputs.significance(projected - like.prediction()) < 0.01
    with pytest.raises(cobaya.LoggedError, match="records its own"):
        prediction(
            camb | {"cobaya_modal.EFT": {"cosmology": True, "fiducial_omega_m": 0.3}}, cosmos
        )


@pytest.mark.filterwarnings("ignore:.*comes from synthetic")
def test_surveys_cut_from_the_boxes_agree_with_them():
    options = {"n_modes": 25, "power_kmax": 0.15, "fixed": {"sigma8_ratio": 1}}
    boxes = cm.best_fit("builtin:pinocchio_redshift", "analytic", **options)
    surveys = cm.best_fit(FIT["data"], FIT["covariance"], **options)
    for name in ("f_scaled", "b1_scaled"):
        assert abs(surveys.params[name] - boxes.params[name]) < 2 * surveys.errors[name]


def test_formulas_and_other_geometries_are_refused_as_covariances():
    for formula in ("analytic", "gaussian", "gaussian_measured"):
        with pytest.raises(cm.ModalError, match="window couples"):
            cm.best_fit(FIT["data"], formula)
    with pytest.raises(cm.ModalError, match="a survey against a box"):
        cm.best_fit(FIT["data"], "builtin:synthetic_mocks_redshift")


def test_a_noisy_window_is_named_in_a_fit_of_many(sky_basis, randoms):
    mocks = cm.make_mocks(sky_basis, 60, seed=0, nbar=1e-4, params=PARAMS, randoms=randoms)
    with pytest.warns(cm.ModalWarning, match="Monte Carlo noise"):
        cm.best_fit(mocks, mocks.covariance(), n_mocks=1000, model="eft-linear")
