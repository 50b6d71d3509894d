"""The window of the shipped survey and in every theory, and how its draws are shared."""

import shutil
import subprocess
import sys
from pathlib import Path

import cobaya
import numpy as np
import pytest
from support import LINEAR, REDSHIFT_WEIGHT

import cobaya_modal as cm
from cobaya_modal.basis.geometry import Geometry
from cobaya_modal.cli.main import main
from cobaya_modal.observables.layout import Layout
from cobaya_modal.survey import draws
from cobaya_modal.survey.power_window import power_window

MPIEXEC = shutil.which("mpiexec", path=str(Path(sys.executable).parent))
PARAMS = {"b1": 2.7, "b2": 0.3, "gamma2": -0.7, "f": 0.86, "alpha1": 0, "alpha2": 0, "alpha3": 0}
SCALED = {f"{p}_scaled" if p[0] != "a" else p: x for p, x in PARAMS.items()} | {"sigma8_ratio": 1}
SCALED |= dict.fromkeys(["bGamma3", "c0", "c2", "c4", "ck4", "alphaP", "e0", "e2"], 0)
SCALED |= {"c_fog": 0, "c_iso": 0}
FIT = {"data": "builtin:survey_24", "covariance": "builtin:survey_mocks", "realizations": 1}


@pytest.fixture(scope="module")
def shipped():
    """The shipped survey, and its synthetic realizations with a radial line of sight."""
    return cm.Survey("builtin:survey_randoms", 0.285), cm.load("builtin:survey_mocks")


def amplitude(vectors, model):
    weights = np.linalg.solve(np.cov(vectors.T), model)
    return vectors.mean(axis=0) @ weights / (model @ weights)


@pytest.mark.parametrize("order", [0, 2])
def test_the_shipped_mocks_have_the_predicted_multipoles(shipped, order):
    mocks = shipped[1]
    layout = Layout.chosen(mocks.compression, mocks.label, 0.15, [order], bispectrum=False)
    power = layout.power
    bare = Geometry(mocks.basis.box_size).power_response(power.bins, power.first, power.multipoles)
    b1, f, nbar = *map(mocks.options["params"].get, ("b1", "f")), mocks.options["nbar"]

    def model(response, noise):
        kaiser = (b1 + f * response.mu**2) ** 2 * LINEAR(response.k)
        return response.matrix @ kaiser + noise * response.constant / nbar

    vectors = layout.vectors(mocks)
    assert amplitude(vectors, model(power.averages, mocks.shot_noise().power)) == pytest.approx(
        1, abs=0.01
    )
    assert amplitude(vectors, model(bare, 1)) != pytest.approx(1, abs=0.01)


def test_the_code_still_makes_those_mocks_and_their_power_window(shipped):
    survey, mocks = shipped
    basis, options = mocks.basis, {name: mocks.options[name] for name in ("seed", "nbar", "params")}
    with pytest.warns(cm.ModalWarning, match="too sparsely"):
        first = cm.make_mocks(basis, 1, randoms=survey, threads=1, **options)
    assert np.abs(first.vectors - mocks.vectors[0]).max() < 1e-3 * basis.gaussian_sigma
    assert np.allclose(first.power, mocks.power[0], rtol=1e-4)
    matrix = power_window(basis.power_bins, survey.geometry, survey.points, 0)["power_window"]
    assert np.allclose(matrix, basis.arrays["power_window"], atol=1e-3)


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
@pytest.mark.slow
def test_ranks_give_the_same_basis_and_measurements(in_tmp):
    survey = ["--randoms", "builtin:survey_randoms"]
    basis = ["basis", *survey, "--omega-m", "0.285", "--kmin", "1.5kf", "--kmax", "4.5kf"]
    basis += ["--modes", "6", "--linear-power", "builtin:plin_minerva_z1", "--window-noise", "1"]
    basis += ["--weight-power", "builtin:weight_redshift"]
    for name in ("one", "two"):
        measure = ["measure", name, "builtin:survey_1006", *survey, "-o", f"{name}.h5"]
        for words in ([*basis, "-o", name], measure):
            if name == "one":
                assert main(words) == 0
                continue
            command = [MPIEXEC, "-n", "2", sys.executable, "-m", "cobaya_modal", *words]
            result = subprocess.run(command, capture_output=True, text=True)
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
    theory = {"cobaya_modal.EFT": {"ir_resummation": False}}
    eft, _ = prediction(theory, SCALED | {"c_fog": 5})
    assert max(inputs.significance(each - expected) for each in (projected, eft)) < 0.005


def test_the_isotropic_counterterm_is_seen_through_the_window():
    def term(k1, k2, k3, mu1, mu2, mu3):
        clustering = cm.tree_level_bispectrum(
            k1, k2, k3, LINEAR, np.inf, **PARAMS, mu=(mu1, mu2, mu3)
        )
        return -5 * (k1**2 + k2**2 + k3**2) * clustering

    theory = {"cobaya_modal.EFT": {"ir_resummation": False}}
    found = np.subtract(*(prediction(theory, SCALED | {"c_iso": c})[0] for c in (5, 0)))
    expected = cm.load(FIT["data"]).basis.project(term)
    assert np.linalg.norm(found - expected) < 1e-4 * np.linalg.norm(expected)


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
    distortion = theory.provided(model.provider, like.sample.requests[0]).distortion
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


def test_box_formulas_and_other_geometries_are_refused_as_covariances():
    for formula in ("gaussian", "gaussian_measured"):
        with pytest.raises(cm.ModalError, match="window couples"):
            cm.best_fit(FIT["data"], formula)
    with pytest.raises(cm.ModalError, match="a survey against a box"):
        cm.best_fit(FIT["data"], "builtin:synthetic_mocks_redshift")
