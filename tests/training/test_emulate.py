"""Training an emulator, and running with it."""

import copy
import json
import logging
import shutil
import subprocess
import sys
from pathlib import Path

import cobaya
import h5py
import numpy as np
import pytest
from cobaya.yaml import yaml_dump, yaml_load_file
from scipy.optimize import minimize
from support import ROOT

import cobaya_modal as cm
from cobaya_modal.cli.main import main
from cobaya_modal.storage.emulator import read_emulator

HERE = str(Path(__file__).parent)
MPIEXEC = shutil.which("mpiexec", path=str(Path(sys.executable).parent))
EFT, GAUSSIAN = "cobaya_modal.EFT", "cobaya_modal.Gaussian"
DIRECT = {
    "theory": {
        "toy.Toy": {"python_path": HERE},
        EFT: {"cosmology": True, "marginalize": True, "loops": False, "ir_resummation": False},
    },
    "likelihood": {
        GAUSSIAN: {
            "data": "builtin:pinocchio_redshift",
            "covariance": "gaussian_measured",
            "n_modes": 10,
        }
    },
    "params": {
        # The posterior is far from `ref`, so it has to be sought.
        "logA": {"prior": {"dist": "norm", "loc": 0, "scale": 0.1}, "ref": 0.3, "drop": True},
        "amplitude": {"value": "lambda logA: np.exp(logA)"},
        "tilt": {"prior": {"min": -0.6, "max": 0.05}, "ref": -0.5},
        "bend": 0.0,
        "at_one": None,
        "b2_scaled": 0.0,
        "gamma2_scaled": -0.6,
    },
}


def changed(info, theory=None, likelihood=None, params=None):
    info = copy.deepcopy(info)
    info["theory"][EFT] |= theory or {}
    info["likelihood"][GAUSSIAN] |= likelihood or {}
    info["params"] = {p: x for p, x in (info["params"] | (params or {})).items() if x != "absent"}
    return info


def emulated(file, **changes):
    info = changed(DIRECT, {"emulator": file, "cosmology": False})
    del info["theory"]["toy.Toy"]
    return changed(info, **changes)


def sample(info):
    return cobaya.run(info | {"sampler": {"cobaya_modal.Emcee": {"seed": 1, "width_error": 0.03}}})[
        1
    ]


def stored(file, *names):
    with h5py.File(file) as opened:
        return [opened[name][()] for name in names]


def toy():
    return sys.modules["toy"].Toy


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("emulator") / "emulator.h5"
    cm.emulate(DIRECT, path)
    return path


def test_a_chain_in_batches_has_the_direct_likelihood_and_no_warning(file, caplog):
    with caplog.at_level(logging.INFO):
        sampler = sample(emulated(file))
    assert "in batches" in caplog.text and "EDGE" not in caplog.text
    direct, rows = cobaya.get_model(DIRECT), sampler.samples().data.sample(30, random_state=0)
    for _, row in rows.iterrows():
        found = direct.logposterior(row[list(direct.parameterization.sampled_params())].to_dict())
        derived = found.as_dict(direct)["derived"]
        assert abs(found.loglike + row["chi2"] / 2) < 0.1
        for name in ("at_one", "sigma8_ratio", "f"):
            assert row[name] == pytest.approx(derived[name], rel=1e-3)

    # Along its narrowest direction, the region still reaches 5σ of this chain.
    chain, (axes, logarithmic) = sampler.samples().data, stored(file, "region/axes", "logarithmic")
    assert logarithmic.tolist() == [True, False]
    spread = np.cov(np.linalg.solve(axes, chain[["logA", "tilt"]].T), aweights=chain["weight"])
    assert np.linalg.eigvalsh(spread).max() ** -0.5 > 0.9 * 5


def test_the_stated_error_is_that_of_points_left_out_of_the_fit(file):
    """Leaving a point out of a least-squares fit divides its residual by 1 − its leverage."""
    points, centre, axes = stored(file, "points", "region/centre", "region/axes")
    with h5py.File(file) as opened:
        degree, stated, start = (opened.attrs[name] for name in ("degree", "errors", "start"))
    u = np.linalg.solve(axes, (points - centre).T)
    radius = np.linalg.norm(u, axis=0)
    points, (x, y), radius = points[radius < 1.05], u[:, radius < 1.05], radius[radius < 1.05]
    terms = np.array([x**i * y**j for i in range(degree + 1) for j in range(degree + 1 - i)])
    leverage = np.diag(np.linalg.pinv(terms) @ terms)

    # The errors are those of the best-fitting model.
    marginal, start = cobaya.get_model(emulated(file)), json.loads(start)
    names = list(marginal.parameterization.sampled_params())
    peak = minimize(
        lambda x: -marginal.logpost(x), [start[p][0] for p in names], method="Nelder-Mead"
    )
    marginal.loglike(best := dict(zip(names, peak.x, strict=True)))
    like = marginal.likelihood[GAUSSIAN]
    held = {"theory": {"marginalize": False}, "params": like.linear_parameters()}
    models = cobaya.get_model(changed(DIRECT, **held)), cobaya.get_model(emulated(file, **held))

    def residual(logA, tilt):
        for model in models:
            model.loglike(best | {"logA": logA, "tilt": tilt})
        change = np.subtract(*(model.likelihood[GAUSSIAN].prediction() for model in models))
        return (24 * change @ np.linalg.solve(like.covariance_matrix, change)) ** 0.5

    errors = [residual(*point) for point in points[radius <= 1]] / (1 - leverage[radius <= 1])
    assert stated == pytest.approx([np.mean(errors**2) ** 0.5, errors.max()], rel=0.05)


def test_the_file_describes_itself_and_is_not_replaced_unasked(file, capsys):
    assert main(["info", str(file)]) == 0
    assert "held-out error" in (text := capsys.readouterr().out) and "bend = 0" in text
    assert read_emulator(file).errors[0] < 0.05
    with pytest.raises(cm.ModalError, match="--resume to go on"):
        cm.emulate(DIRECT, file)
    with pytest.raises(cm.ModalError, match="is an emulator, which this output never replaces"):
        cm.save(cm.load("builtin:pinocchio"), file, force=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"likelihood": {"n_modes": 12}}, "10 modes, and this run has 12 modes"),
        (
            {"likelihood": {"data": "builtin:pinocchio_redshift_bins", "n_modes": None}},
            "other bins",
        ),
        ({"likelihood": {"power_kmax": 0.05}}, "10 modes, and this run has 10 modes and 4 bins"),
        ({"likelihood": {"redshift": 1.005}}, "redshift: 1.0, and this run has 1.005"),
        ({"theory": {"ir_resummation": True}}, "ir_resummation: False"),
        ({"theory": {"emulator": "builtin:pinocchio"}}, "is no emulator"),
        ({"theory": {"emulator": "absent.h5"}}, "no such file"),
        ({"params": {"bend": 0.1}}, "bend: 0.0, and this run has 0.1"),
        ({"params": {"bend": {"prior": [0, 1]}}}, "has it free"),
        ({"params": {"bend": "absent"}}, "has no value"),
        ({"params": {"tilt": "absent"}}, "tilt, which this run lacks"),
        ({"params": {"tilt": -0.5}}, "tilt from .* not at -0.5"),
        ({"params": {"w": -0.9}}, "anything to use input parameter"),
    ],
)
def test_another_run_is_refused(file, changes, message):
    with pytest.raises(cobaya.LoggedError, match=message):
        cobaya.get_model(emulated(file, **changes))


@pytest.mark.slow
def test_a_posterior_at_the_edge_is_reported_and_the_remedy_works(file, tmp_path, caplog):
    moved = {"logA": {"prior": {"dist": "norm", "loc": 0.65, "scale": 0.05}, "drop": True}}
    moved["logA"]["ref"] = 0.3
    sample(emulated(file, params=moved))
    assert "REACHES THE EDGE" in caplog.text and "--resume --widen 1.5" in caplog.text
    caplog.clear()
    wider = shutil.copy(file, tmp_path)
    cm.emulate(changed(DIRECT, params=moved), wider, resume=True, widen=1.5)
    sample(emulated(wider, params=moved))
    assert "EDGE" not in caplog.text


@pytest.mark.slow
def test_widen_is_the_factor_on_the_region(file, tmp_path):
    cm.emulate(DIRECT, wider := shutil.copy(file, tmp_path), resume=True, widen=2)
    before, after = (np.linalg.det(*stored(each, "region/axes")) for each in (file, wider))
    assert (after / before) ** 0.5 == pytest.approx(2, rel=0.15)


def test_the_warning_of_the_edge_stays_with_its_chain(file, in_tmp, caplog):
    moved = {"logA": {"prior": {"dist": "norm", "loc": 0.65, "scale": 0.05}, "drop": True}}
    run = {"sampler": {"cobaya_modal.Emcee": {"seed": 1, "max_steps": 30}}, "output": "run"}
    for params, flag, warned in ((moved, "force", 1), (moved, "resume", 1), ({}, "force", 0)):
        caplog.clear()
        cobaya.run(emulated(file, params=params) | run | {flag: True})
        assert caplog.text.count("REACHES THE EDGE") == warned == Path("run.edge_warning").exists()


@pytest.mark.parametrize(
    ("params", "widen"),
    [
        ({"logA": 0, "tilt": {"prior": [-0.002, 0.002]}}, 1),
        ({"logA": {"prior": [-0.02, 0.02], "drop": True}, "tilt": {"prior": [-0.01, 0.01]}}, 4),
    ],
    ids=["narrow", "widened"],
)
def test_priors_that_cut_the_region_cost_few_cosmologies(file, in_tmp, monkeypatch, params, widen):
    monkeypatch.setattr(toy(), "interrupt_at", toy().calls + 60)
    try:
        cm.emulate(changed(DIRECT, params=params), "cut.h5", widen=widen)
    except KeyboardInterrupt:
        pytest.fail("60 cosmologies were not enough")
    point = {"tilt": 0.001, "b1_scaled": 2.6} | ({"logA": 0.01} if widen > 1 else {})
    infos = changed(DIRECT, params=params), emulated("cut.h5", params=params)
    direct, fitted = (cobaya.get_model(info).logpost(point) for info in infos)
    assert fitted == pytest.approx(direct, abs=0.05)


def test_an_unsuitable_run_is_refused_before_any_cosmology(file, in_tmp):
    before = toy().calls
    with pytest.raises(cm.ModalError, match="cannot be resumed"):
        cm.emulate(changed(DIRECT, params={"bend": 0.1}), shutil.copy(file, "."), resume=True)
    outside = {"prior": [0, 0.1], "ref": {"dist": "norm", "loc": -1, "scale": 0.01}}
    with pytest.raises(cm.ModalError, match="reference"):
        cm.emulate(changed(DIRECT, params={"tilt": outside}), "out.h5")
    with pytest.raises(cm.ModalError, match=r"^absent.yaml: there is no such file"):
        cm.emulate("absent.yaml", "out.h5")
    assert toy().calls == before and not Path("out.h5").exists()


def test_a_new_parameter_is_refused_although_another_likelihood_takes_it(file):
    info = emulated(file, params={"ns": {"prior": [0.9, 1]}})
    info["likelihood"]["other"] = "lambda ns: -ns"
    with pytest.raises(cobaya.LoggedError, match="no parameter ns"):
        cobaya.get_model(info)


def test_a_point_outside_is_rejected_aloud(file, caplog):
    with cobaya.get_model(emulated(file)) as model:
        point = {"logA": 3, "tilt": 0, "b1_scaled": 2.5}
        assert model.logpost(point) == -np.inf
    assert "EVERY POINT LAY OUTSIDE" in caplog.text


def test_an_interrupted_training_resumes(file, tmp_path, monkeypatch):
    path, whole = tmp_path / "part.h5", len(read_emulator(file).points)
    monkeypatch.setattr(toy(), "interrupt_at", toy().calls + 10)
    with pytest.raises(KeyboardInterrupt):
        cm.emulate(DIRECT, path)
    assert len(read_emulator(path).points) == 9
    with pytest.raises(cobaya.LoggedError, match="unfinished"):
        cobaya.get_model(emulated(path))
    with pytest.raises(cm.ModalError, match=r"bend: 0.0, .* cannot be resumed"):
        cm.emulate(changed(DIRECT, params={"bend": 0.1}), path, resume=True)
    before = toy().calls
    cm.emulate(DIRECT, path, resume=True)
    assert toy().calls - before == len(read_emulator(path).points) - 8
    assert len(read_emulator(path).points) < 1.5 * whole


@pytest.mark.slow
def test_a_noisy_code_is_named_as_the_limit(tmp_path, caplog):
    info = changed(DIRECT)
    info["theory"]["toy.Toy"]["noise"] = 0.003
    with pytest.warns(cm.ModalWarning, match="own noise"):
        cm.emulate(info, tmp_path / "noisy.h5")
    cobaya.get_model(emulated(tmp_path / "noisy.h5"))
    assert "above the aim" in caplog.text


@pytest.mark.parametrize("way", ["processes", "ranks"])
@pytest.mark.slow
def test_shared_work_gives_the_same_emulator(file, in_tmp, way):
    if way == "ranks" and not MPIEXEC:
        pytest.skip("no mpiexec")
    Path("run.yaml").write_text(yaml_dump(DIRECT))
    command = [sys.executable, "-m", "cobaya_modal", "emulate", "run.yaml", "-o", "shared.h5"]
    command = [MPIEXEC, "-n", "2", *command] if way == "ranks" else [*command, "--processes", "2"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=200)
    complaints = [line for line in result.stderr.splitlines() if not line.startswith("training: ")]
    assert (result.returncode, complaints, result.stdout.count("held-out")) == (0, [], 1)
    assert np.array_equal(read_emulator("shared.h5").values, read_emulator(file).values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ((ROOT / "yaml/joint.yaml").read_text(), "nothing to emulate"),
        ((ROOT / "yaml/full_shape_emulated.yaml").read_text(), "uses an emulator"),
        (yaml_dump(changed(DIRECT, params={"logA": 0, "tilt": 0})), "fixes the cosmology"),
        ("theory: [", "run.yaml"),
    ],
    ids=["no code", "emulated", "fixed", "syntax"],
)
def test_a_run_that_cannot_be_emulated(in_tmp, capsys, text, message):
    Path("run.yaml").write_text(text)
    assert main(["emulate", "run.yaml", "-o", "out.h5"]) == 1
    assert message in capsys.readouterr().err and not Path("out.h5").exists()


@pytest.mark.slow
def test_tree_level_with_camb_and_a_check_by_post(in_tmp):
    pytest.importorskip("camb")
    name, direct = "cobaya_modal.TreeLevel", yaml_load_file(str(ROOT / "yaml/cosmology.yaml"))
    cm.emulate(direct, "camb.h5")
    info = direct | {"theory": {name: {"emulator": "camb.h5"}}, "output": "chains/run"}
    info["params"] = direct["params"] | {"sigma8": None, "omegam": None}
    size = len(sample(info).samples())
    post = {"suffix": "camb", "thin": size // 6, "remove": {"params": ["sigma8", "omegam"]}}
    post["remove"]["likelihood"] = {GAUSSIAN: None}
    post["add"] = {
        "theory": direct["theory"] | {name: {"emulator": False, "cosmology": True}},
        "likelihood": direct["likelihood"],
        "params": {"sigma8": None, "omegam": None},
    }
    checked = cobaya.post({"output": "chains/run", "post": post})[1].samples(combined=True).data
    chain = cobaya.load_samples("chains/run", combined=True).data
    both = checked.merge(chain.drop_duplicates(["omch2", "b1"]), on=["omch2", "b1"])
    assert len(both) > 3 and 0 < (both["chi2_x"] - both["chi2_y"]).std() < 0.2
    for derived in ("sigma8", "omegam"):
        assert np.allclose(both[f"{derived}_x"], both[f"{derived}_y"], rtol=2e-4)
