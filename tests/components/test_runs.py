"""The shipped YAML files and Cobaya's own commands."""

import shutil
import subprocess
import sys

import cobaya
import numpy as np
import pytest
from cobaya.yaml import yaml_dump, yaml_load_file
from support import DATA, ROOT, TRUTH

import cobaya_modal as cm
from cobaya_modal.cli.main import main

PINOCCHIO = np.array([[2.32, 2.48, 1.17, 3.6, -23], [0.28, 1.56, 0.97, 3.2, 18]])


def info(name, **changes):
    return {**yaml_load_file(str(ROOT / "yaml" / f"{name}.yaml")), **changes}


def moments(sampler, **options):
    sample = sampler.samples(combined=True, **options)
    values, weights = sample[list(TRUTH)].to_numpy(), sample["weight"]
    return np.average(values, 0, weights), np.diag(np.cov(values.T, aweights=weights)) ** 0.5


@pytest.fixture(scope="module")
def benchmark(tmp_path_factory):
    output = str(tmp_path_factory.mktemp("chains") / "benchmark")
    return output, moments(cobaya.run(info("benchmark", output=output))[1])


def test_the_benchmark_finds_the_truth_and_the_fisher_errors(benchmark):
    means, errors = benchmark[1]
    assert np.abs((means - list(TRUTH.values())) / errors).max() < 3
    fit = cm.best_fit(**info("benchmark")["likelihood"]["cobaya_modal.Gaussian"])
    assert np.allclose(errors, list(fit.errors.values()), rtol=0.04)


@pytest.mark.slow
def test_mcmc_agrees_with_emcee(benchmark):
    means, errors = moments(cobaya.run(info("mcmc", output=None))[1], skip_samples=0.3)
    assert np.abs((means - benchmark[1][0]) / errors).max() < 0.1
    assert np.allclose(errors, benchmark[1][1], rtol=0.1)


def test_minimize_finds_the_best_fit_from_the_default_parameters():
    setup = info("benchmark", output=None, sampler={"minimize": {"seed": 1}})
    found = cobaya.run(setup)[1].products()["minimum"]
    fit = cm.best_fit(**setup["likelihood"]["cobaya_modal.Gaussian"])
    assert max(abs(found[p] - fit.params[p]) / fit.errors[p] for p in TRUTH) < 0.1


def test_post_swaps_the_likelihood(benchmark):
    output, (means, errors) = benchmark
    options = info("benchmark")["likelihood"]["cobaya_modal.Gaussian"]
    swap = {
        "remove": {"likelihood": {"cobaya_modal.Gaussian": None}},
        "add": {"likelihood": {"cobaya_modal.SellentinHeavens": options}},
    }
    _, result = cobaya.post({"output": output, "post": {"suffix": "sh", "thin": 5, **swap}})
    assert np.abs((moments(result)[0] - means) / errors).max() < 0.15


def test_pinocchio_with_the_shipped_weight():
    means, errors = moments(cobaya.run(info("pinocchio", output=None))[1])
    assert np.abs((np.array([means, errors]) - PINOCCHIO) / PINOCCHIO[1]).max() < 0.1


def test_pinocchio_from_scratch_and_no_resume_with_other_data(in_tmp):
    catalogs, box = str(DATA / "halos_*.npy"), ["--box", "700", "--kmax", "11.5kf"]
    spectra = ["--linear-power", str(DATA / "plin_minerva_z1.txt"), "--weight-power", "weight.txt"]
    assert main(["power", catalogs, *box, "-o", "weight.txt"]) == 0
    assert (
        main(["basis", *box, "--kmin", "1.5kf", "--modes", "10", *spectra, "-o", "basis.h5"]) == 0
    )
    assert main(["measure", "basis.h5", catalogs, "-o", "data.h5"]) == 0
    setup = info("pinocchio")
    setup["likelihood"]["cobaya_modal.Gaussian"]["data"] = "data.h5"
    means, errors = moments(cobaya.run(setup)[1])
    assert np.abs((np.array([means, errors]) - PINOCCHIO) / PINOCCHIO[1]).max() < 0.3
    assert cobaya.run(setup, resume=True)[1].products()["converged"]
    shutil.copy(DATA / "pinocchio.h5", "data.h5")
    with pytest.raises(cobaya.LoggedError, match="not compatible"):
        cobaya.run(setup, resume=True)


def needs_camb(name):
    return name == "cosmology" or name.startswith(("full_shape", "own_setup"))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(path.stem, marks=[pytest.mark.slow] * needs_camb(path.stem))
        for path in sorted((ROOT / "yaml").glob("*.yaml"))
        # The forecast's tests train the emulator of this one, and run it.
        if path.stem != "own_setup_emulated"
    ],
)
def test_every_shipped_file_initialises_twice(in_tmp, name):
    if needs_camb(name):
        pytest.importorskip("camb")
    if name == "full_shape_emulated":
        cm.emulate(ROOT / "yaml/full_shape.yaml", "full_shape.h5")
    (in_tmp / "examples").symlink_to(ROOT / "examples")
    prefix = "lrg_" * (name == "own_setup")
    for resume in (False, True):
        updated, sampler = cobaya.run(info(name), test=True, resume=resume)
        assert {f"{prefix}{bias}" for bias in ("b1", "b2", "gamma2")} <= set(updated["params"])
        assert np.isfinite(sampler.model.get_valid_point(100)[1].logpost)


def test_a_chain_loads_neither_numba_nor_pyfftw():
    script = (
        "import cobaya, sys; cobaya.run(sys.argv[1], output=False, test=True);"
        "print('loaded:', sorted({'numba', 'pyfftw'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, str(ROOT / "yaml" / "pinocchio.yaml")]
    assert "loaded: []" in subprocess.run(command, capture_output=True, text=True).stdout


@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("TreeLevel", "alpha2"),
        ("Projected", "triangles"),
        ("Gaussian", "hartlap"),
        ("SellentinHeavens", "n_mocks"),
    ],
)
def test_doc_and_bib(name, option, capsys):
    from cobaya.bib import bib_script
    from cobaya.doc import doc_script

    doc_script([f"cobaya_modal.{name}"])
    bib_script([f"cobaya_modal.{name}"])
    output = capsys.readouterr().out
    assert f"{option}:" in output and "2010.09579" in output


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"likelihood": {"cobaya_modal.Gaussian": {"data": "absent.h5", "covariance": "c"}}},
            "absent.h5: no such file",
        ),
        ({"theory": {}}, "Add cobaya_modal.TreeLevel"),
        ({"params": {"b1": {"min": 1, "max": 4}}}, "needs its prior or value"),
        ({"params": {"gamma_2": 0}}, "are b1, b2, gamma2"),
    ],
)
def test_bad_input_to_cobaya_run_gives_a_remedy_and_no_traceback(in_tmp, changes, message):
    (in_tmp / "bad.yaml").write_text(yaml_dump(info("pinocchio", **changes)))
    command = [sys.executable, "-m", "cobaya", "run", "bad.yaml"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1 and message in result.stdout
    assert "Traceback" not in result.stdout + result.stderr
