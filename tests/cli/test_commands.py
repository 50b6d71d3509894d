import os
import runpy
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
from support import CUTS, DATA, ROOT, TRUTH

import cobaya_modal as cm
from cobaya_modal.cli.main import main

RANGE = "--box 700 --kmin 1.5kf --kmax 5.5kf --linear-power builtin:plin_minerva_z1"
BASIS = f"basis {RANGE} --modes 10 --weight-power builtin:weight_pinocchio"
MOCK = "mock basis.h5 -n 40 --seed 1 --nbar 2.31e-4 --params " + ",".join(
    f"{name}={value}" for name, value in TRUTH.items()
)


@pytest.fixture
def run(in_tmp, capsys):
    """Run a command beside basis.h5, and return what it prints."""

    def run(line, status=0):
        assert main(line.split()) == status
        output, errors = capsys.readouterr()
        assert bool(errors) == bool(status) or errors.startswith("warning: ")
        return output + errors

    run(f"{BASIS} -o basis.h5")
    return run


def test_commands_give_what_python_gives(run, small_basis, small_bins, halos):
    run(f"bins {RANGE} --width 1kf -o bins.h5")
    run("measure basis.h5 --threads 1 builtin:halos_1001 -o a.h5 --also bins.h5 b.h5 --mesh 33")
    for name, compression in (("a.h5", small_basis), ("b.h5", small_bins)):
        assert np.array_equal(
            cm.load(name).vectors[0], cm.Estimator(compression, mesh=33).measure(halos)
        )
    run(f"{BASIS} --no-custom --polynomials legendre --weight-power none -o plain.h5")
    plain = cm.load("plain.h5")
    assert (plain.custom_modes, plain.polynomials, plain.weight_power) == (False, "legendre", None)


def test_mocks_covariance_merge_info_and_advice(run):
    run(f"{MOCK} -o first.h5")
    run(f"{MOCK} --first 40 -o second.h5")
    assert "80 realizations" in run("merge first.h5 second.h5 -o mocks.h5")
    beta_r = cm.load("mocks.h5").beta_r
    run("covariance mocks.h5 -o cov.txt")
    run("covariance mocks.h5 -o cov.npy")
    assert np.array_equal(np.loadtxt("cov.txt"), np.cov(beta_r.T))
    assert np.array_equal(np.load("cov.npy"), np.cov(beta_r.T))
    text = run("info mocks.h5")
    for fact in (
        "80 realizations of 10 modes",
        "synthetic",
        "5.5 k_f",
        f"{beta_r[:, 3].mean():.6g}",
    ):
        assert fact in text
    text = run("advise first.h5 --covariance cov.txt --n-mocks 80")
    assert "80 mocks suffice" in text and "5 degrees of freedom" in text
    assert "set n_mocks: 80" in run("advise first.h5 --covariance cov.txt")
    assert "differ in kmax" in run("advise builtin:pinocchio --covariance cov.txt", 1)
    assert "biases a fit" in run(
        "reanalyse first.h5 --gamma voxel --gamma-options voxels=48 -o v.h5"
    )
    assert "voxel" in run("info v.h5")
    run(f"{BASIS} --weight-power builtin:weight_minerva -o other.h5")
    run(f"{MOCK.replace('basis.h5', 'other.h5')} -o third.h5")
    assert "differ in weight_power" in run("advise third.h5 --covariance cov.txt", 1)
    assert "79122" in run("info builtin:halos_1001").replace(",", "")


@pytest.mark.parametrize(("whole", "selected"), [(False, 1395), (True, 79122)])
def test_a_selection_is_applied_and_stored(run, request, halos, whole, selected):
    folder = request.getfixturevalue("shared") / "formats" if whole else CUTS
    shutil.copy(folder / "pinocchio_v5/pinocchio.1.0000.s1001.catalog.out", "source.out")
    np.save("selected.npy", halos[:selected])
    run("measure basis.h5 source.out --min-mass 1e13 -o cut.h5")
    run("measure basis.h5 selected.npy -o plain.h5")
    assert cm.load("cut.h5").moments[:, 0].tolist() == [selected]
    assert np.array_equal(cm.load("cut.h5").beta_r, cm.load("plain.h5").beta_r)
    assert cm.load("cut.h5").options["min_mass"] == 1e13


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{BASIS} -o basis.h5", "--force"),
        (f"{BASIS} --kmax 11.5 -o out", "11.5kf"),
        (f"{BASIS} --linear-power absent.txt -o out", "absent.txt"),
        (f"{BASIS} --hubble 0.7 -o out", "--linear-units"),
        (f"{BASIS} --gamma-options mesh -o out", "NAME=NUMBER"),
        ("measure basis.h5 -o out", "no catalogue"),
        ("measure basis.h5 absent.npy -o out", "absent.npy"),
        ("measure basis.h5 builtin:halos_1001 --mesh 12 -o out", "too coarse"),
        ("measure basis.h5 builtin:halos_1001 --threads 0 -o out", "threads"),
        ("measure basis.h5 builtin:halos_1001 --force --resume -o out", "Pass one"),
        ("measure builtin:halos_1001 basis.h5 -o out", "with the basis named before it"),
        ("measure basis.h5 builtin:halos_1001 -o basis.h5/out", "cannot be written"),
        ("power builtin:halos_1001 --box 1500 --kmax 5kf -o out", "halos_1001.npy: positions"),
        (f"{MOCK},b1=3 -o out", "once for each name"),
        ("covariance basis.h5 -o basis.h5 --force", "both an input and the output"),
        ("covariance basis.h5 -o out", "holds no measurements"),
        ("covariance builtin:pinocchio -o out", "needs at least 13"),
        ("merge builtin:pinocchio builtin:pinocchio -o out", "the same catalogue"),
        ("info absent.h5", "absent.h5"),
        ("info builtin:plin", "error: builtin:plin is not shipped"),
        (f"{BASIS} --kmax 300kf -o out", "256 k_f. Lower it."),
        (f"{BASIS} --weight-power basis.h5 -o out", "a spectrum is a text table"),
        ("power builtin:halos_1001 --box 487 --kmax 5kf -o out", "--length-unit Mpc"),
    ],
)
def test_bad_input_gives_one_message_and_no_file(run, line, message):
    text = run(line, 1)
    assert text.startswith("error: ") and message in text and "unexpected" not in text
    assert os.listdir() == ["basis.h5"]


@pytest.mark.parametrize("force", ["", "--force"])
@pytest.mark.parametrize(
    ("line", "victim"),
    [
        *(("measure basis.h5 builtin:halos_1002", f"halos.{end}") for end in ("npy", "txt", "h5")),
        ("power builtin:halos_1002 --box 700 --kmax 5kf", "halos.txt"),
        ("covariance builtin:synthetic_data_13.5kf", "basis.h5"),
    ],
)
def test_an_output_never_replaces_a_file_of_another_kind(run, in_tmp, halos, line, victim, force):
    np.save("halos.npy", halos[:50])
    np.savetxt("halos.txt", halos[:50])
    with h5py.File("halos.h5", "w") as file:
        file["positions"] = halos[:50]
    before = (in_tmp / victim).read_bytes()
    text = run(f"{line} -o {victim} {force}", 1)
    assert "never replaces" in text and "--force" not in text
    assert (in_tmp / victim).read_bytes() == before


@pytest.mark.parametrize(
    "line",
    [
        "measure basis.h5 builtin:halos_1002 -o out",
        "power builtin:halos_1002 --box 700 --kmax 5kf -o out",
        "covariance builtin:synthetic_data_13.5kf -o out",
        "covariance builtin:synthetic_data_13.5kf -o out.npy",
    ],
)
def test_force_replaces_an_own_or_a_damaged_output(run, in_tmp, line):
    output = in_tmp / line.split()[-1]
    run(line)
    size = output.stat().st_size
    for content in (output.read_bytes(), output.read_bytes()[:20], b"", b"a note"):
        output.write_bytes(content)
        assert "--force" in run(line, 1)
        run(f"{line} --force")
        assert output.stat().st_size == size


def test_a_measured_power_is_described_and_not_taken_for_the_linear_one(run):
    run("power builtin:halos_1001 --box 700 --kmax 5.5kf -o weight.txt")
    assert "As a power spectrum" in run("info weight.txt")
    assert "warning" not in run(f"{BASIS} --weight-power weight.txt -o right.h5")
    assert "biases will be wrong" in run(f"{BASIS} --linear-power weight.txt -o wrong.h5")
    measured = cm.measure_power(["builtin:halos_1001"], 700, "5.5kf")
    with pytest.warns(cm.ModalWarning, match="measured total power"):
        cm.Bins(700, "1.5kf", "5.5kf", "1kf", measured)


def test_a_cut_data_file_is_called_damaged(run, in_tmp):
    (in_tmp / "cut.h5").write_bytes((DATA / "pinocchio.h5").read_bytes()[:9000])
    assert "damaged" in run("info cut.h5", 1)


def test_debug_shows_the_traceback(in_tmp):
    with pytest.raises(cm.ModalError, match="absent"):
        main(["info", "absent.h5", "--debug"])


def test_examples_are_copied_and_edits_are_kept(run, in_tmp):
    run("examples here")
    run("examples here")
    assert (in_tmp / "here/data/pinocchio.h5").read_bytes() == (DATA / "pinocchio.h5").read_bytes()
    assert (in_tmp / "here/examples/precompute.py").is_file()
    assert sum(path.stat().st_size for path in in_tmp.glob("here/*/*")) < 19e6
    (in_tmp / "here/yaml/benchmark.yaml").write_text("mine")
    assert "--force" in run("examples here", 1)
    run("examples here --force")
    assert (in_tmp / "here/yaml/benchmark.yaml").read_text() == (
        ROOT / "yaml/benchmark.yaml"
    ).read_text()


@pytest.mark.parametrize("line", ["--help", "info builtin:pinocchio", "info builtin:halos_1001"])
def test_help_and_info_load_neither_numba_nor_cobaya(line):
    command = [sys.executable, "-X", "importtime", "-m", "cobaya_modal", *line.split()]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    modules = {row.split("|")[-1].strip() for row in result.stderr.splitlines()}
    assert "cobaya_modal" in modules and not modules & {"numba", "cobaya", "pyfftw"}


def test_the_precompute_example(in_tmp, capsys):
    runpy.run_path(str(ROOT / "examples/precompute.py"))
    assert "The tree-level model fits" in capsys.readouterr().out
    assert cm.load("example_data.h5").beta_r.shape == (3, 17)
