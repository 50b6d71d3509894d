"""What `export` writes."""

import logging
import re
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

SURVEY = {"data": "builtin:survey_cones", "covariance": "analytic", "realizations": 4}
SURVEY |= {"power_kmax": 0.12, "power_width": "2kf", "n_modes": 18}
HELD = {"sigma8_ratio": 1}


def run_of(options, theory=None, params=HELD):
    theory = {"cobaya_modal.EFT": {"marginalize": True, **LINEAR_THEORY, **(theory or {})}}
    return {"theory": theory, "likelihood": {"cobaya_modal.Gaussian": options}, "params": params}


def chi2(folder):
    data, model = np.loadtxt(f"{folder}/data.txt", usecols=(0, 1), unpack=True)
    value, mean, width = np.loadtxt(f"{folder}/parameters.txt", usecols=(0, 1, 2), unpack=True)
    misfit = (data - model) @ np.linalg.solve(np.loadtxt(f"{folder}/covariance.txt"), data - model)
    return misfit + np.sum(((value - mean) / width) ** 2)


@pytest.mark.parametrize("marginalize", [True, False])
def test_the_files_give_the_chi2_of_the_log_and_of_the_quick_fit(in_tmp, caplog, marginalize):
    run = run_of(SURVEY, {"marginalize": marginalize, "priors": "boss"})
    Path("run.yaml").write_text(yaml_dump(run))
    assert main(["export", "run.yaml", "-o", "out"]) == 0
    fit = cm.best_fit(model="eft-linear", fixed=HELD, priors="boss", **SURVEY)
    assert chi2("out") == pytest.approx(fit.chi2, abs=0.01)
    with caplog.at_level(logging.INFO):
        cobaya.run(run | {"sampler": {"evaluate": None}})
    assert float(re.search(r"chi2 = ([\d.]+) for", caplog.text)[1]) == pytest.approx(
        chi2("out"), abs=0.06
    )
    labels = np.genfromtxt("out/data.txt", str, usecols=4)
    assert labels[0] == "mode_0" and labels[18].startswith("P0_0.01") and labels[-1][:3] == "P4_"


def test_the_windows_give_the_best_fit_from_the_formulas(in_tmp):
    zeros = dict.fromkeys(["c0", "c2", "c4", "ck4", "alphaP", "e0", "e2", "c_fog", "c_iso"], 0)
    best = cm.export(run_of(SURVEY, params=HELD | zeros), "out")
    model, nbar = np.loadtxt("out/data.txt", usecols=1), cm.load(SURVEY["data"]).nbar[:4].mean()
    k, b1, f = np.loadtxt("out/power_window_k.txt"), best["b1"], best["f"]
    kaiser = [b1**2 + 2 * b1 * f / 3 + f**2 / 5, 4 * b1 * f / 3 + 4 * f**2 / 7, 8 * f**2 / 35]
    power = (np.loadtxt("out/power_window.txt") @ np.outer(kaiser, LINEAR(k)).ravel()).reshape(
        3, -1
    )
    power[0] += float(re.search(r"It is ([\d.]+) ", Path("out/power_window.txt").read_text())[1])
    assert np.abs(power.ravel() - model[18:]).max() < 2e-3 * power.max()

    table = np.loadtxt("out/bispectrum_window.txt")
    constant = np.array(
        Path("out/bispectrum_window.txt").read_text().split("\n")[2][1:].split(), float
    )
    biases = {
        name: best[name] for name in ("b1", "b2", "gamma2", "f", "alpha1", "alpha2", "alpha3")
    }
    values = cm.tree_level_bispectrum(*table.T[:3], LINEAR, nbar, **biases, mu=table.T[3:6])
    modes = values @ table[:, 6:] + constant * (1 + best["alpha2"]) / nbar**2
    assert np.abs(modes - model[:18]).max() < 1e-4 * np.abs(modes).max()


def test_another_likelihood_moves_the_best_fit_and_patches_follow_each_other(in_tmp):
    power = tables.values()[0]
    other = tables.imported(power=(tables.POWER_EDGES, {n: 1.02 * x for n, x in power.items()}))
    options = {"data": [tables.imported(), other], "covariance": [tables.covariance()] * 2}
    options["power_kmax"] = 0.1
    fit = cm.best_fit(model="eft-linear", fixed=HELD, **options)
    value, error = fit.params["f_scaled"], fit.errors["f_scaled"]
    run = run_of(options)
    run["likelihood"]["growth"] = (
        f"lambda f_scaled: 7 - ((f_scaled - {value + error}) / {error}) ** 2 / 2"
    )
    best = cm.export(run, "out")
    assert best["f_scaled"] == pytest.approx(value + error / 2, abs=0.03 * error)
    values, numbers = np.loadtxt("out/data.txt", usecols=(0, 3), unpack=True)
    assert np.array_equal(values, fit.patches.mean) and numbers[[0, -1]].tolist() == [1, 2]

    Path("out/notes.txt").write_text("mine")
    with pytest.raises(cm.ModalError, match="Pass --force"):
        cm.export(run, "out")
    cm.export(
        run_of(options | {"data": other, "covariance": tables.covariance()}), "out", force=True
    )
    names = {"data", "covariance", "parameters", "power_window", "power_window_k", "notes"}
    assert {file.stem for file in Path("out").iterdir()} == names
