"""Predictions and Fisher forecasts, with and without data."""

import copy
from pathlib import Path

import cobaya
import numpy as np
import pytest
import tables
from cobaya.yaml import yaml_dump
from support import LINEAR
from tables import LINEAR_THEORY

import cobaya_modal as cm
from cobaya_modal.cli.main import main

pytestmark = pytest.mark.filterwarnings("error::cobaya_modal.ModalWarning")
EFT, GAUSSIAN = "cobaya_modal.EFT", "cobaya_modal.Gaussian"
TRUTH = {"b1_scaled": 2.6, "b2_scaled": 0.3, "gamma2_scaled": -0.6, "f_scaled": 0.86}
HALOS = cm.load("builtin:pinocchio_redshift")
CONES = cm.load("builtin:survey_cones")
BASES = {
    "box": (HALOS, {"n_modes": 25, "power_kmax": 0.18, "power_width": "2kf"}),
    "survey": (CONES, {"power_kmax": 0.14, "power_width": "2kf"}),
}


def run_of(theory=None, params=None, **options):
    theory = {"marginalize": True} | (theory or {})
    info = {
        "theory": {EFT: theory},
        "likelihood": {GAUSSIAN: {"covariance": "analytic", **options}},
    }
    return info | {"params": {"sigma8_ratio": 1} | (params or {})}


def with_data(run, data):
    run = copy.deepcopy(run)
    run["likelihood"][GAUSSIAN]["data"] = data
    return run


@pytest.mark.parametrize("geometry", BASES)
def test_a_basis_alone_gives_data_that_return_their_parameters_and_the_forecast(geometry, tmp_path):
    measured, options = BASES[geometry]
    cm.save(measured.basis, tmp_path / "basis.h5")
    run = run_of(data=tmp_path / "basis.h5", nbar=measured.nbar.mean(), realizations=24, **options)
    cm.save(cm.predict(run, TRUTH), tmp_path / "noiseless.h5")
    fit = cm.best_fit(tmp_path / "noiseless.h5", "analytic", fixed={"sigma8_ratio": 1}, **options)
    for name, value in fit.params.items():
        assert value == pytest.approx(TRUTH.get(name, 0), abs=0.01 * fit.errors[name])
    errors = cm.forecast(run, TRUTH).errors
    assert errors == pytest.approx({name: fit.errors[name] for name in TRUTH}, rel=0.01)

    # The halos have these biases, so their own power gives about the same errors.
    real = cm.best_fit(measured, "analytic", fixed={"sigma8_ratio": 1}, **options)
    run["likelihood"][GAUSSIAN]["realizations"] = len(measured)
    errors = cm.forecast(run, real.params).errors
    assert errors == pytest.approx({name: real.errors[name] for name in TRUTH}, rel=0.1)


def test_a_survey_has_the_shot_noise_of_its_catalogues():
    run = run_of(data=CONES.basis, nbar=CONES.nbar.mean(), power_kmax=0.1)
    data = cm.predict(run, TRUTH)
    assert data.shot_noise() == pytest.approx(CONES.shot_noise(), rel=0.06)
    assert data.redshift == pytest.approx(CONES.redshift)


def test_a_prediction_reaches_beyond_the_fit_and_takes_the_linear_parameters():
    narrow = run_of(LINEAR_THEORY, data=HALOS, n_modes=8, power_kmax=0.08, realizations=[3])
    data = cm.predict(narrow, TRUTH | {"c0": 5, "alpha2": 0.4})
    options = {"data": data, "power_kmax": "22.5kf"}
    model = cobaya.get_model(run_of(LINEAR_THEORY | {"marginalize": False}, **options))
    point = dict.fromkeys(model.prior.params, 0) | TRUTH | {"c0": 5, "alpha2": 0.4}
    assert data.beta_r.shape == HALOS.beta_r.shape and model.loglike(point)[0] > -1e-9


def test_noise_has_the_runs_covariance_and_bounds_what_may_be_fitted():
    options = {"n_modes": 6, "power_kmax": "7.5kf", "power_width": "2kf"}
    covariance = cm.best_fit(HALOS, "analytic", "eft-linear", **options).inputs.covariance
    run = run_of(LINEAR_THEORY, data=HALOS.basis, nbar=2.3e-4, realizations=3000, **options)
    run["likelihood"][GAUSSIAN]["covariance"] = covariance
    noisy, noiseless = cm.predict(run, TRUTH, noise=True, seed=1), cm.predict(run, TRUTH)
    vectors = [
        cm.best_fit(x, covariance, "eft-linear", **options).inputs.vectors
        for x in (noisy, noiseless)
    ]
    pulls = np.linalg.solve(np.linalg.cholesky(covariance), np.subtract(*vectors).T)
    assert np.allclose(pulls @ pulls.T / 3000, np.eye(len(pulls)), atol=0.1)
    assert np.array_equal(cm.predict(run, TRUTH, True, 1).vectors, noisy.vectors)
    with pytest.raises(cm.ModalError, match="predicted for fewer values"):
        cm.best_fit(noisy, "analytic", power_kmax="7.5kf")


def test_the_tree_level_a_users_model_and_tables_are_predicted(basis):
    likelihood = {GAUSSIAN: {"data": basis, "nbar": 2e-4, "covariance": "analytic"}}
    run = {"theory": {"cobaya_modal.TreeLevel": None}, "likelihood": likelihood}
    data = cm.predict(run, {"b1": 2.5, "b2": 1})
    assert np.allclose(data.beta_r, cm.tree_level(basis, 2e-4, 2.5, 1))
    assert np.allclose(data.power[0, 4:], (2.5**2 * LINEAR(data.power_k) + 5e3)[4:], rtol=0.03)

    def constant(k1, k2, k3, size):
        return 1e9 * size + 0 * k1

    run["theory"] = {"cobaya_modal.Projected": {"bispectrum": constant}}
    run["params"] = {"size": {"prior": [-10, 10], "ref": 2}}
    likelihood[GAUSSIAN] |= {"covariance": "gaussian_measured", "realizations": 100}
    vector = basis.project(lambda k1, k2, k3: constant(k1, k2, k3, 1))
    assert np.allclose(cm.predict(run).beta_r, 2 * vector, atol=1e-6)
    expected = basis.gaussian_sigma / np.linalg.norm(vector) / 10
    assert cm.forecast(run).errors["size"] == pytest.approx(expected, rel=0.02)

    run = run_of(LINEAR_THEORY, data=tables.imported(), covariance=None, power_kmax=0.1)
    point = {name: x for name, x in tables.POINT.items() if name != "sigma8_ratio"}
    assert np.allclose(cm.predict(run, point).table_power, tables.imported().table_power, rtol=1e-4)


def test_other_likelihoods_priors_and_mocks_count():
    data, mocks = (cm.load(f"builtin:synthetic_{name}_redshift") for name in ("data", "mocks"))
    options = {
        "data": data,
        "covariance": mocks,
        "n_modes": 18,
        "power_kmax": "9.5kf",
        "n_mocks": 150,
    }
    noiseless = cm.predict(run_of(LINEAR_THEORY, **options), TRUTH)
    fit = cm.best_fit(
        **options | {"data": noiseless}, model="eft-linear", fixed={"sigma8_ratio": 1}
    )
    fisher = np.linalg.inv(fit.covariance[:4, :4])
    width = fit.errors["b2_scaled"]
    run = run_of(
        LINEAR_THEORY,
        {"b2_scaled": {"prior": {"dist": "norm", "loc": 0, "scale": width}}},
        **options,
    )
    run["likelihood"]["other"] = (
        "lambda b1_scaled, f_scaled: -((b1_scaled + f_scaled) / 0.02) ** 2 / 2"
    )
    run["prior"] = {"tidal": "lambda gamma2_scaled: -(gamma2_scaled / 0.05) ** 2 / 2"}
    rows = np.array([[0, 1 / width, 0, 0], [50, 0, 0, 50], [0, 0, 20, 0]])
    expected = dict(zip(TRUTH, np.diag(np.linalg.inv(fisher + rows.T @ rows)) ** 0.5, strict=True))
    found = cm.forecast(run, TRUTH)
    assert found.errors == pytest.approx(expected, rel=0.005)
    assert found.derived_errors["fsigma8"] == pytest.approx(0.5111 * expected["f_scaled"], rel=0.01)


def test_a_parameter_that_the_data_leave_free_is_named():
    run = run_of(LINEAR_THEORY, data=HALOS, power_kmax=0.1, bispectrum=False)
    with pytest.warns(cm.ModalWarning, match="leave b2_scaled, gamma2_scaled free"):
        assert cm.forecast(run).errors["b2_scaled"] == pytest.approx(10 / 12**0.5, rel=0.03)


def test_the_commands_write_files_that_fit_and_plot(in_tmp, capsys, small_redshift):
    for name in ("north", "south"):
        cm.save(small_redshift[0], f"{name}.h5")
    run = run_of(
        LINEAR_THEORY,
        data=["north.h5", "south.h5"],
        nbar=[2e-4, 3e-4],
        power_kmax="5.5kf",
        realizations=200,
    )
    Path("run.yaml").write_text(yaml_dump(run))
    assert main(["predict", "run.yaml", "--params", "b1_scaled=2.5", "-o", "data.h5"]) == 0
    assert "b1_scaled=2.5, b2_scaled=0" in capsys.readouterr().out
    assert cm.load("data_Gaussian_2.h5").nbar[0] == 3e-4
    assert main(["forecast", "run.yaml", "-o", "forecast.txt"]) == 0
    expected = cm.forecast(run)
    assert capsys.readouterr().out.strip() == repr(expected)
    assert main(["plot", "posterior", "forecast.txt", "--params", "b1,f"]) == 0
    from cobaya_modal.plots.chains import as_samples

    assert as_samples("forecast.txt", 0).std("f") == pytest.approx(
        expected.derived_errors["f"], rel=0.01
    )
    Path("one.yaml").write_text(
        yaml_dump(with_data(run, "north.h5")).replace(
            "nbar:\n    - 0.0002\n    - 0.0003", "nbar: 0.0002"
        )
    )
    assert main(["predict", "one.yaml", "-o", "north.h5", "--force"]) == 1
    assert "a prediction never replaces" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run: cm.predict(run, {"b1": 2}), "b1 is not a free parameter.*b1_scaled"),
        (lambda run: cm.predict(run, noise=True), "noise and seed go together"),
        (lambda run: cm.forecast(with_data(run, HALOS.basis)), "no number density. Set nbar"),
        (
            lambda run: cm.forecast({"likelihood": {"x": "lambda a: a"}, "params": {"a": 1}}),
            "no likelihood of",
        ),
        (lambda run: cm.forecast("absent.yaml"), "absent.yaml: there is no such file"),
        (lambda run: cobaya.get_model(with_data(run, HALOS.basis)), "holds no measurements"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((cm.ModalError, cobaya.LoggedError), match=message):
        call(run_of(LINEAR_THEORY, data=HALOS, power_kmax=0.1))


@pytest.mark.slow
def test_a_forecast_with_camb_and_bao_is_the_width_of_the_emulated_chain(in_tmp):
    pytest.importorskip("camb")
    cm.copy_examples(".")
    assert main(["emulate", "yaml/own_setup.yaml", "-o", "own_setup.h5", "--processes", "2"]) == 0
    sampler = cobaya.run("yaml/own_setup_emulated.yaml")[1]
    chain = sampler.samples().data
    best = cm.export("yaml/own_setup_emulated.yaml", "out")
    truth = {"omch2": 0.12, "ombh2": 0.02237, "H0": 67.36, "logA": 3.036}
    point = {name: best[name] for name in sampler.model.prior.params}
    for file in ("own_setup", "own_setup_emulated"):
        errors = cm.forecast(f"yaml/{file}.yaml", point).errors
        for name, value in truth.items():
            assert errors[name] == pytest.approx(chain[name].std(), rel=0.15)
            assert best[name] == pytest.approx(value, abs=0.5 * errors[name])
