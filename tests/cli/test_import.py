"""The command `import`, on tables as codes write them."""

from pathlib import Path

import numpy as np
import pytest
import tables
from tables import POWER_EDGES, TRIANGLE_EDGES

import cobaya_modal as cm
from cobaya_modal.cli.main import main

REST = (
    "--linear-power builtin:plin_minerva_z1 --nbar 3e-4 --redshift 1 --subtracted power -o out.h5"
)
K = POWER_EDGES.mean(axis=1)
MEAN_K = 0.75 * np.diff(POWER_EDGES**4)[:, 0] / np.diff(POWER_EDGES**3)[:, 0]
COUNTS = (1e6 * K**2).round()


@pytest.fixture
def run(in_tmp, capsys):
    def run(line, status=0):
        assert main(f"import {line} {REST}".split()) == status
        errors = capsys.readouterr().err
        assert bool(errors) == bool(status), errors
        return errors or cm.load("out.h5")

    return run


def power(scale=1.0):
    return scale * np.transpose([*tables.values()[0].values()])


def text(header, *columns, **options):
    np.savetxt("p.txt", np.column_stack(columns), header=header, **options)
    return "p.txt"


def saved(name, *array, **arrays):
    (np.savez if arrays else np.save)(name, *array, **arrays)
    return name


LAYOUTS = {
    "plain": lambda: text("", K, power()),
    "edges": lambda: text("", POWER_EDGES, power()),
    "mean k and counts": lambda: text("", K, MEAN_K, power(), COUNTS),
    "named": lambda: text(
        "nmodes kavg P4(k) P2(k) P0(k) sigma_P0", COUNTS, MEAN_K, power()[:, ::-1], K
    ),
    "csv": lambda: text(
        "k_min,k_max,Pk0,Pk2,Pk4", POWER_EDGES, power(), delimiter=",", comments=""
    ),
    "units": lambda: text("k [h/Mpc]  monopole  quadrupole  hexadecapole", K, power()),
    "numbered": lambda: text("", np.arange(K.size), K, power()),
    "flag": lambda: text("", K, power() / 9, power()) + " --power-columns k,-,-,-,P0,P2,P4",
    "array": lambda: saved("p.npy", np.c_[K, power()]),
    "rows": lambda: saved("p.npy", np.c_[K, power()].T),
    "record": lambda: saved("p.npy", np.rec.fromarrays([K, *power().T], names="k,p0,p2,p4")),
    "archive": lambda: saved(
        "p.npz",
        edges=np.r_[0.01, POWER_EDGES[:, 1]],
        P0=power()[:, 0] + 0j,
        P2=power()[:, 1],
        P4=power()[:, 2],
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_one_table_in_many_layouts(run, layout):
    data = run(f"--power {LAYOUTS[layout]()}")
    assert np.allclose(data.table_power, power().T.ravel(), rtol=1e-14)
    assert np.allclose(data.power_table.edges, POWER_EDGES, rtol=0, atol=1e-6)


@pytest.mark.parametrize("way", ["files", "rows", "array", "archive"])
def test_many_realizations_keep_their_order(run, way):
    scales = 1 + np.arange(11) / 100
    each = np.array([np.c_[K, power(scale)] for scale in scales])
    for i, table in enumerate(each):
        np.savetxt(f"mock_{i}.txt", table)
    np.savetxt("rows.txt", np.vstack(each))
    np.savez("all.npz", k=K, **{f"P{2 * i}": each[:, :, 1 + i] for i in range(3)})
    names = {"files": "mock_*.txt", "rows": "rows.txt", "array": saved("all.npy", each)}
    data = run(f"--power {names.get(way, 'all.npz')}")
    assert np.allclose(data.table_power, np.outer(scales, power().T.ravel()), rtol=1e-14)


@pytest.mark.parametrize("way", ["centres", "longest first", "edges", "named"])
def test_triangle_bins_and_a_window(run, way, capsys):
    values, centres = np.transpose([*tables.values()[1].values()]), TRIANGLE_EDGES.mean(axis=2)
    bins = {"longest first": centres[:, ::-1], "edges": TRIANGLE_EDGES.reshape(-1, 6)}
    header = "k1 k2 k3 B0 B2 B4" if way == "named" else ""
    np.savetxt("b.txt", np.c_[bins.get(way, centres), values], header=header)
    np.savez("window.npz", k=K, matrix=np.eye(3 * K.size))
    data = run(f"--power {text('', K, power())} --bispectrum b.txt --window window.npz")
    assert np.allclose(data.bins.edges, TRIANGLE_EDGES) and np.allclose(
        data.vectors, values.T.ravel()
    )
    assert np.array_equal(data.power_table.window_k, K)
    assert main(["info", "out.h5"]) == 0
    assert "with shot noise subtracted, and a window" in capsys.readouterr().out


def test_the_covariance_of_imported_mocks_serves_only_their_bins(run, capsys):
    noise = 1 + 0.05 * np.random.default_rng(0).normal(size=(60, K.size))
    np.savez("mocks.npz", k=K, P0=noise * power()[:, 0])
    mocks = run("--power mocks.npz")
    assert main(["covariance", "out.h5", "--power-kmax", "0.2", "-o", "cov.txt"]) == 0
    options = {"power_kmax": 0.1, "n_mocks": 60, "fixed": {"sigma8_ratio": 1, "f_scaled": 0.8}}
    options["fixed"] |= {"b2_scaled": 0, "gamma2_scaled": 0}
    fit = cm.best_fit(mocks.select([0]), "cov.txt", "eft-linear", **options)
    assert np.allclose(fit.inputs.covariance, np.cov((noise * power()[:, 0])[:, :18].T))
    shifted = tables.imported(power=(POWER_EDGES + 0.001, {0: power()[:, 0]}), bispectrum=None)
    with pytest.raises(cm.ModalError, match=r"cov\.txt is not for the bins of P"):
        cm.best_fit(shifted, "cov.txt", **options)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (lambda: text("", K, power(), power() / 9), "p.txt: its 7 columns have no names"),
        (lambda: text("k [1/Mpc]  P0 [Mpc^3]", K, power()[:, 0]), "p.txt: its header says"),
        (lambda: text("k P0 P0", K, power()[:, :2]), "one for each multipole"),
        (lambda: text("P0 P2 P4", power()), "no centres or edges"),
        (lambda: text("", K, power()) + " --power-columns k,P0", "each of its 4 columns"),
        (
            lambda: text("", K, power()) + " " + saved("q.npy", np.c_[K, power()][1:]),
            "q.npy: it has other",
        ),
        (lambda: text("", K, power()) + " p.txt", "given twice"),
        (lambda: text("", K, power()) + " --window p.txt", "--window-k"),
        (lambda: saved("p.npy", np.array([{}])), "p.npy: it is damaged, or holds Python objects"),
        (lambda: "absent.txt", "absent.txt: there is no such file"),
    ],
)
def test_a_file_that_cannot_be_read_is_named(run, line, message):
    assert message in run(f"--power {line()}", 1) and not Path("out.h5").exists()
