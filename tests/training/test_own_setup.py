"""An emulator among other likelihoods, beside a Boltzmann code, and with other data."""

import copy
import logging
import sys
from pathlib import Path

import cobaya
import numpy as np
import pytest
import tables
from tables import LINEAR_THEORY

import cobaya_modal as cm
from cobaya_modal.storage.emulator import read_emulator

HERE, CODE, BAO = str(Path(__file__).parent), "expanding.Expanding", "expanding.TableBAO"
REDSHIFTS = np.linspace(0.01, 2.2, 40)
SURVEY = {"data": "builtin:survey_cones", "covariance": "analytic", "realizations": [0]}
SURVEY |= {"n_modes": 12, "power_kmax": 0.1, "power_width": "2kf"}
TABLE = {
    "data": tables.imported(omega_m=0.285),
    "covariance": tables.covariance(),
    "power_kmax": 0.1,
}


def supernovae(_self, offset):
    distances = _self.provider.get_angular_diameter_distance(REDSHIFTS)
    return -(((np.log(distances[-1] / distances[0]) - 3.69 - offset) / 0.03) ** 2) / 2


def direct():
    theory = {"class": "cobaya_modal.EFT", "cosmology": True, "marginalize": True, **LINEAR_THEORY}
    needs = {"angular_diameter_distance": {"z": REDSHIFTS}}
    return {
        "theory": {
            CODE: {"python_path": HERE, "extra_args": {"neutrinos": 3, "lmax": 100}},
            "survey_model": theory.copy(),
            "table_model": theory | {"prefix": "t_"},
        },
        "likelihood": {
            "survey": {"class": "cobaya_modal.Gaussian", **SURVEY},
            "table": {"class": "cobaya_modal.Gaussian", "prefix": "t_", **TABLE},
            BAO: {"python_path": HERE},
            "sn": {"external": supernovae, "requires": needs},
        },
        "params": {
            "amplitude": {"prior": [0.3, 3], "ref": 1},
            "omega_m": {"prior": [0.1, 0.6], "ref": 0.29},
            "offset": {"prior": {"dist": "norm", "loc": 0, "scale": 0.02}},
            "sigma8": None,
            "rdrag": None,
        }
        | dict.fromkeys(["b2_scaled", "gamma2_scaled", "t_b2_scaled", "t_gamma2_scaled"], 0),
    }


def emulated(info, file, code=False):
    info = copy.deepcopy(info)
    if not code:
        del info["theory"][CODE]
    for name in info["theory"].keys() - {CODE}:
        info["theory"][name]["emulator"] = file
    return info


def code():
    return sys.modules["expanding"].Expanding


def agree(info, file, **options):
    """Check the likelihoods and the derived parameters of a run, and return its emulated model."""
    models = cobaya.get_model(info), cobaya.get_model(emulated(info, file, **options))
    start = {name: mean for name, (mean, _) in read_emulator(file, False).start.items()}
    point = {name: start.get(name, 0.05) for name in models[0].prior.params}
    point["amplitude"] *= 1.03
    (exact, derived), (ours, emulated_derived) = (x.loglikes(point, as_dict=True) for x in models)
    assert ours == pytest.approx(exact, abs=0.05)
    derived = {name: x for name, x in derived.items() if not name.startswith("chi2")}
    assert {name: emulated_derived[name] for name in derived} == pytest.approx(derived, rel=1e-3)
    return models[1], point


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("emulator") / "emulator.h5"
    cobaya.get_model(direct())
    before = code().calls
    cm.emulate(direct(), path)
    assert code().calls - before == len(read_emulator(path).points)
    return path


@pytest.mark.slow
def test_it_serves_bao_and_supernovae_in_batches_over_the_whole_posterior(file, caplog):
    model, _ = agree(direct(), file)
    exact = cobaya.get_model(direct())
    with caplog.at_level(logging.INFO):
        sampler = {"cobaya_modal.Emcee": {"seed": 1, "max_steps": 150, "n_walkers": 40}}
        chain = cobaya.run(emulated(direct(), file) | {"sampler": sampler})[1].samples().data
    assert (
        "in batches" in caplog.text and "EDGE" not in caplog.text and "errs by" not in caplog.text
    )
    rows = chain.sample(10, random_state=0)
    errors = [exact.loglike(x)[0] for x in rows[list(model.prior.params)].to_numpy()] + rows[
        "chi2"
    ] / 2
    assert np.abs(errors).max() < 0.1
    # BAO give most of the constraint on this parameter, and so set the region.
    low, high = read_emulator(file).ranges()[1]
    assert 9 < (high - low) / chain["omega_m"].std() < 16


def test_beside_a_boltzmann_code_that_computes_only_what_others_need(file, caplog):
    info = direct()
    info["params"]["tau"] = {"prior": [0, 0.1]}
    info["likelihood"]["cmb"] = {
        "external": lambda _self: -_self.provider.get_Cl(),
        "requires": {"Cl": {"tt": 9}},
    }
    info["theory"][CODE]["extra_args"]["lmax"] = 3000
    model, point = agree(info, file, code=True)
    before = code().calls, code().spectra
    model.loglike(point | {"omega_m": 0.291})
    assert (code().calls, code().spectra) == (before[0] + 1, before[1])
    assert "sigma8" not in model.theory[CODE].output_params and "extra_args" not in caplog.text

    info["theory"][CODE]["extra_args"]["neutrinos"] = 4
    cobaya.get_model(emulated(info, file, code=True))
    assert "neutrinos: 3, and this run has 4" in caplog.text
    info["params"]["curvature"] = 0.01
    with pytest.raises(cobaya.LoggedError, match="no parameter curvature"):
        cobaya.get_model(emulated(info, file, code=True))


@pytest.mark.slow
def test_a_run_with_the_cmb_is_trained_without_it(in_tmp):
    info = direct()
    for name in ("survey_model", "survey", "sn", "offset", "b2_scaled", "gamma2_scaled"):
        next(block for block in info.values() if name in block).pop(name)
    info["params"] |= {"tau": {"prior": [0, 0.1]}, "gain": {"prior": [0, 1]}}
    info["likelihood"]["cmb"] = {
        "external": lambda _self, gain: -gain * _self.provider.get_Cl(),
        "requires": {"Cl": {"tt": 9}},
    }
    assert "Keep the Boltzmann code for cmb" in cm.emulate(info, "out.h5")
    assert read_emulator("out.h5").setup.varied == ["amplitude", "omega_m"]
    agree(info, "out.h5", code=True)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("survey", {"realizations": [5], "covariance_scale": 1.2}),
        ("survey", {"n_modes": 7, "power_width": "3kf", "power_kmin": 0.03, "multipoles": [0, 2]}),
        ("survey", {"power_width": None, "power_kmax": {0: 0.1, 4: 0.05}, "bispectrum": False}),
        ("survey", {"power_width": None, "power_kmax": None}),
        ("table", {"kmax": 0.05, "power_width": 0.01, "nbar": 3.2e-4}),
    ],
)
def test_other_data_and_cuts_need_no_training(file, caplog, name, changes):
    info = direct()
    info["likelihood"][name] |= changes
    with caplog.at_level(logging.INFO):
        agree(info, file)
    assert "For these data" in caplog.text and "above the aim" not in caplog.text


def test_one_sample_alone_still_serves_the_background(file):
    info = direct()
    del info["theory"]["survey_model"], info["likelihood"]["survey"]
    del info["params"]["b2_scaled"], info["params"]["gamma2_scaled"]
    agree(info, file)


def test_the_error_is_judged_against_the_runs_own_covariance(file, caplog):
    def stated(scale):
        info = emulated(direct(), file)
        del info["likelihood"][BAO], info["likelihood"]["sn"], info["params"]["offset"]
        info["likelihood"]["table"]["covariance_scale"] = scale
        caplog.clear()
        with caplog.at_level(logging.INFO):
            cobaya.get_model(info)
        return float(caplog.text.split("errs by ")[1].split()[0])

    usual = stated(1.01)
    assert "above the aim" not in caplog.text
    assert (
        stated(1.01e-6) == pytest.approx(1000 * usual, rel=0.2) and "above the aim" in caplog.text
    )


@pytest.mark.parametrize(
    ("needs", "message"),
    [
        ({"Hubble": {"z": [1100]}}, "Hubble up to z = 4, and it is needed at 1100"),
        ({"sigma8_z": {"z": [1]}}, "no sigma8_z, which a likelihood asks for"),
    ],
)
def test_a_background_that_it_lacks_is_refused(file, needs, message):
    info = emulated(direct(), file)
    info["likelihood"]["other"] = {"external": lambda _self: 0, "requires": needs}
    with pytest.raises(cobaya.LoggedError, match=message):
        cobaya.get_model(info)


def test_a_forecast_with_it_is_that_with_the_boltzmann_code(file):
    exact, ours = (cm.forecast(info) for info in (direct(), emulated(direct(), file)))
    assert ours.errors == pytest.approx(exact.errors, rel=0.02)
    without = direct()
    del without["likelihood"][BAO]
    assert cm.forecast(without).errors["omega_m"] > 1.2 * exact.errors["omega_m"]
