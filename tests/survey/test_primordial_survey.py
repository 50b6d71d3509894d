"""Primordial non-Gaussianity through a survey's window."""

import logging
import re

import cobaya
import numpy as np
import png
import pytest
from cobaya.log import LoggedError
from png import AMPLITUDES, FREE, PRIMORDIAL, SHAPES, TRACER
from scipy.spatial.distance import cdist
from support import LINEAR, REDSHIFT_WEIGHT, SURVEY_SHAPES

import cobaya_modal as cm
from cobaya_modal.lattice.power_bins import PowerBins
from cobaya_modal.storage.journal import Journal, read_journal
from cobaya_modal.survey.power_window import power_window

CONES = "builtin:survey_cones"


@pytest.fixture(scope="module")
def basis(randoms):
    survey = cm.Survey(randoms, 0.3, max_draws=3, threads=1)
    return cm.Basis(survey, "1kf", "5.5kf", 21, LINEAR, REDSHIFT_WEIGHT, primordial=PRIMORDIAL)


def uncovered(data, caplog, **amplitudes):
    """Return the share that `Projected` reports for the formula."""

    def model(k1, k2, k3, mu1, mu2, mu3, b1):
        tracer = TRACER | FREE | amplitudes | {"b1": b1}
        return png.bispectrum(k1, k2, k3, mu1, mu2, mu3, nbar=np.inf, **tracer)

    run = png.run_of(data, "Projected", {"b1": 2.2}, bispectrum=model)
    del run["theory"]["cobaya_modal.Projected"]["redshift_space"]
    caplog.clear()
    with caplog.at_level(logging.INFO):
        cobaya.get_model(run).loglike({})
    return float(re.search(r"does not cover ([\d.]+)%", caplog.text)[1])


def test_a_primordial_basis_covers_the_templates_and_others_say_that_they_do_not(basis, caplog):
    data = cm.predict(png.run_of(basis), {"b1": 2.2, "f": 0.8})
    # The first order in the local f_NL is a sum of the stored templates.
    assert uncovered(data, caplog, fnl_local=1000, bphi=0) == 0
    assert uncovered(data, caplog, **AMPLITUDES) < 0.3
    assert uncovered(cm.load(CONES), caplog) == 0
    assert "WARNING" not in caplog.text
    assert uncovered(cm.load(CONES), caplog, fnl_local=3000) > 3
    assert re.search("WARNING.* does not cover .* make the basis with --primordial", caplog.text)


def test_the_packages_own_models_report_their_share(caplog):
    assert re.search(r"does not cover 0\.\d% of", str(cm.best_fit(CONES, "analytic", n_modes=18)))
    with caplog.at_level(logging.INFO):
        cobaya.get_model(png.run_of(CONES, "EFT"))
        # Without priors, the fit of this one small survey runs far away.
        cobaya.get_model(png.run_of(CONES, likelihood={"realizations": [4]}, redshift_space=True))
    assert "does not cover" in caplog.text
    assert "WARNING" not in caplog.text


def test_a_basis_without_the_templates_serves_only_the_power_spectrum():
    options = {"png": SHAPES, "primordial": PRIMORDIAL}
    with pytest.raises(LoggedError, match=r"survey_cones: the window .* with --primordial"):
        cobaya.get_model(png.run_of(CONES, "EFT", **options))
    alone = {"power_kmax": 0.1, "bispectrum": False}
    fit = cm.best_fit(
        CONES, "analytic", None, {"sigma8_ratio": 1}, **alone, **options | {"png": "local"}
    )
    assert abs(fit.params["fnl_local"]) < 3 * fit.errors["fnl_local"]
    with pytest.warns(cm.ModalWarning, match="overstates the local shape's signal"):
        lowest = options | alone | {"power_kmin": "0.5kf"}
        cm.best_fit(CONES, "analytic", None, {"sigma8_ratio": 1}, **lowest)


@pytest.mark.slow
@pytest.mark.parametrize("radial", [False, True])
def test_the_integral_constraint_of_long_waves_is_a_sum_over_pairs(randoms, radial):
    survey = cm.Survey(randoms, 0.3, radial_constraint=radial)
    bins, points = PowerBins(survey.box_size, 2, True), randoms[:3000]
    windows = [power_window(bins, survey.geometry, survey.points, 0, x) for x in (True, False)]
    nodes = windows[0]["power_nodes"]
    power = nodes**-2 * np.exp(-((nodes / 0.006) ** 2))
    exact, usual = (each["power_window"][0, : nodes.size] @ power for each in windows)

    q, s = np.linspace(1e-5, 0.02, 2000), np.linspace(0, 1000, 500)
    spectrum = q.clip(nodes[0]) ** -3 * q * np.exp(-((q.clip(nodes[0]) / 0.006) ** 2))
    xi = np.sinc(np.outer(s, q) / np.pi) @ (q * q * spectrum) * (q[1] - q[0]) / (2 * np.pi**2)
    apart, ranks = cdist(points, points), np.linalg.norm(points, axis=1).argsort().argsort()
    shells = ranks // (200 if radial else 3000)
    members = np.eye(shells.max() + 1)[shells]
    field = np.interp(apart, s, xi)
    for _ in range(2):
        field = (field - members @ (members.T @ field) / members[:, 0].sum()).T
    kernel = (
        6 * np.sinc(apart * 2 / survey.box_size) + 12 * np.sinc(apart * 2**1.5 / survey.box_size)
    ) / 18
    expected = np.mean(kernel * field) / survey.geometry.integral_w2
    assert exact == pytest.approx(expected, rel=0.06)
    assert usual > 1.15 * expected


def test_the_local_shape_needs_the_constraint_of_shuffled_randoms(basis, cone, randoms, in_tmp):
    catalogs = [cone.randoms(5000, seed=seed) for seed in (1, 2)]
    own = [randoms, SURVEY_SHAPES["shuffled"](randoms, catalogs[1])]
    with pytest.warns(cm.ModalWarning, match="Pass --radial-constraint"):
        cm.measure_catalogs(basis, catalogs, "data.h5", own_randoms=own)
    data = cm.load("data.h5")
    assert data.shuffled.tolist() == [False, True]
    (journal := Journal("data.h5", "run")).append(data.rows()[1])
    journal.close()
    assert next(read_journal("data.h5", "run")).realization.shuffled

    def model(rows, shape):
        fitted = {"realizations": rows, "covariance": basis.gaussian_sigma**2 * np.eye(21)}
        return cobaya.get_model(png.run_of(data, likelihood=fitted, png=shape))

    with pytest.raises(LoggedError, match="lacks the radial integral constraint"):
        model([1], "local")
    assert "fnl_local" in model([0], "local").prior.params
    assert "fnl_orthogonal" in model([1], "orthogonal").prior.params


@pytest.fixture(scope="module")
def shuffled_survey(cone):
    options = {"window_noise": 0.001, "max_draws": 60, "radial_constraint": True}
    survey = cm.Survey(cone.randoms(1_500_000), 0.285, threads=1, **options)
    return survey, cm.Basis(
        survey, "1kf", 0.045, 21, LINEAR, REDSHIFT_WEIGHT, primordial=PRIMORDIAL
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*sample covariance")
@pytest.mark.parametrize(
    ("shape", "value"), [("local", 400), ("equilateral", 30_000), ("orthogonal", -8000)]
)
def test_synthetic_surveys_give_back_their_amplitude(shuffled_survey, shape, value):
    (survey, basis), name, n = shuffled_survey, f"fnl_{shape}", 600
    params = TRACER | {name: value}
    mocks = cm.make_mocks(basis, n, seed=1, nbar=1e-3, params=params, randoms=survey, threads=1)
    held = png.scaled(TRACER) | {"c_fog": 0, "c_iso": 0}
    blocks = [{}, {"power_kmax": 0.045, "power_kmin": "2.5kf", "bispectrum": False}]
    for fitted in blocks[: 1 + (shape == "local")]:
        options = {"png": shape, "bounds": {name: (None, None)}, **fitted}
        fit = cm.best_fit(mocks, mocks.covariance(**fitted), "eft-linear", held, **options)
        print(f"{name} = {fit.params[name]:.1f} ± {fit.errors[name]:.1f}, p = {fit.p_value:.2g}")
        assert fit.errors[name] < 0.04 * abs(value)
        assert abs(fit.params[name] - value) < 3 * fit.errors[name]


@pytest.mark.filterwarnings("ignore:.*too sparsely")
def test_the_first_bin_of_a_synthetic_survey_is_warned_of(basis, randoms):
    params = {"b1": 2, "f": 0.8, "fnl_local": 100}
    mocks = cm.make_mocks(basis, 2, seed=1, nbar=1e-3, params=params, randoms=randoms, threads=1)
    options = {"power_kmax": "5.5kf", "power_kmin": "0.5kf", "png": "local"}
    with pytest.warns(cm.ModalWarning, match="lack the waves that are longer"):
        cm.best_fit(mocks, "analytic", fixed={"sigma8_ratio": 1}, **options)
