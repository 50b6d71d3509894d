"""Binary formats, units, selection and descriptions."""

import argparse
import dataclasses
import gzip
import json
import pickle
import subprocess
import sys
import tracemalloc

import h5py
import numpy as np
import pytest
from astropy.table import MaskedColumn, Table
from catalogs import writers

from cobaya_modal import ModalError, ModalWarning, read_catalog
from cobaya_modal.catalogs.catalog import ReadOptions, describe_catalog, open_catalog
from cobaya_modal.catalogs.formats import arrays
from cobaya_modal.cli.arguments import add_catalog_options, catalog_options

X, M = writers.halos(200)


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(arrays, "CHUNK_ROWS", 64)


@pytest.fixture
def npy(tmp_path):
    def save(array):
        np.save(tmp_path / "a.npy", array)
        return tmp_path / "a.npy"

    return save


@pytest.mark.parametrize(
    "array",
    [X, X.astype(">f4"), X.astype("f2"), np.asfortranarray(X), X.T, X.T.copy(), X.astype("g")],
)
def test_layouts_of_a_plain_array(npy, tmp_path, array):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["halos"] = array
    np.savez(tmp_path / "a.npz", array)
    (tmp_path / "a.gz").write_bytes(gzip.compress(npy(array).read_bytes()))
    for name in ("a.npy", "a.h5", "a.npz", "a.gz"):
        chunks = [x for x, _ in open_catalog(tmp_path / name, ReadOptions(), 100).chunks()]
        assert [len(x) for x in chunks] == [64, 64, 64, 8]
        assert all(x.flags.c_contiguous and x.dtype in (np.float32, np.float64) for x in chunks)
        np.testing.assert_array_equal(np.concatenate(chunks), X)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.c_[X, M], "--columns"),
        (X[:20].T, "--columns"),
        (X[:, 0], "need three"),
        (X.astype(complex), "real numbers"),
        (np.zeros((4, 4, 3)), r"shape \(N, 3\)"),
        (X[:0], "no objects"),
        (X.astype(object), "pickled"),
        (np.where(np.arange(200)[:, None] == 150, np.nan, X), r"row 151 \(index 150\)"),
    ],
)
def test_refused_arrays(npy, array, cause):
    with pytest.raises(ModalError, match=cause):
        read_catalog(npy(array))


def test_foreign_files(tmp_path):
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(X))
    with h5py.File(tmp_path / "basis.h5", "w") as file:
        file.attrs["format"] = "cobaya_modal"
    causes = {
        "a.pkl": "pickle",
        "basis.h5": "not a catalogue",
        "none": "no such file",
        "": "folder",
    }
    for name, cause in causes.items():
        with pytest.raises(ModalError, match=cause):
            read_catalog(tmp_path / name)


def test_claimed_rows_allocate_nothing(tmp_path):
    with open(tmp_path / "a.npy", "wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (10**9, 3)}
        np.lib.format.write_array_header_1_0(file, header)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("pos", (10**9, 3), "f4", chunks=(100, 3))[:200] = X
    path = writers.pinocchio5(tmp_path, X, M)
    path.write_bytes(path.read_bytes()[:20] + b"\0\0\0\x7f" + path.read_bytes()[24:])
    tracemalloc.start()
    for name in ("a.npy", "a.h5", path.name):
        with pytest.raises(ModalError, match=r"truncated|were written|not those of"):
            read_catalog(tmp_path / name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


@pytest.mark.parametrize(
    ("write", "variant"),
    [
        (writers.pinocchio5, {"light": True}),
        (writers.pinocchio5, {"real": "d"}),
        (writers.pinocchio5, {"real": "d", "light": True}),
        (writers.quijote, {"order": ">"}),
        (writers.quijote, {"extra": 13, "n_files": 1}),
    ],
)
def test_variants_of_binary_layouts(tmp_path, write, variant):
    catalog = read_catalog(write(tmp_path, X, M, **variant))
    np.testing.assert_allclose(np.c_[catalog.positions, catalog.masses], np.c_[X, M], rtol=2e-7)


def test_gadget_subhalos_box_and_units(tmp_path):
    path = writers.arepo(tmp_path, X, M)
    subhalos = read_catalog(path, dataset="Subhalo")
    np.testing.assert_allclose(np.c_[subhalos.positions, subhalos.masses], np.c_[X, M] / 2)
    assert (subhalos.box_size, subhalos.redshift, subhalos.format) == (100, 0.5, "gadget")
    with pytest.raises(ModalError, match="its box is 100 Mpc/h, but the box asked for is 101"):
        read_catalog(path, box_size=101)
    with pytest.raises(ModalError, match="Leave out the option"):
        read_catalog(path, length_unit="Mpc/h")
    with pytest.raises(ModalError, match="parent ids"):
        read_catalog(path, dataset="Subhalo", hosts_only=True)


def test_gadget_run_without_factors_of_h(tmp_path):
    catalog = read_catalog(writers.arepo(tmp_path, X, M, Hubble=0.07, UnitVelocity_in_cm_per_s=1e5))
    np.testing.assert_allclose(np.c_[catalog.positions, catalog.masses], 0.7 * np.c_[X, M], 2e-7)
    assert catalog.box_size == pytest.approx(70)


def test_units_without_h(tmp_path):
    text = writers.pinocchio_text(tmp_path, X, M, per_h="")
    with pytest.raises(ModalError, match="--hubble"):
        read_catalog(text)
    catalog = read_catalog(text, hubble=0.5)
    np.testing.assert_array_equal(np.c_[catalog.positions, catalog.masses], np.c_[X, M] / 2)
    with pytest.raises(ModalError, match="--mass-unit"):
        read_catalog(writers.npy(tmp_path, X, M), length_unit="Mpc", hubble=0.5, min_mass=1e13)


@pytest.mark.parametrize(("unit", "factor"), [("kpc/h", 1e-3), ("box", 50), ("Gpc", 700)])
def test_length_units(npy, unit, factor):
    catalog = read_catalog(npy(X), box_size=50, length_unit=unit, hubble=0.7)
    np.testing.assert_allclose(catalog.positions, X * factor, rtol=1e-15)


def test_hdf5_groups_and_attributes(tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file["z0/pos"], file["z1/pos"], file["z1/mass"], file["z0/w"] = X, 1000 * X, M, M[:9]
        file["z1/pos"].attrs["units"] = "kpc/h"
        file["z1"].attrs.update(BoxSize=1e5, redshift=1.0)
    catalog = read_catalog(path, dataset="z1")
    np.testing.assert_allclose(np.c_[catalog.positions, catalog.masses], np.c_[X, M])
    assert (catalog.box_size, catalog.redshift) == (100, 1)
    assert read_catalog(path, columns="/z0/pos").masses is None
    for options, cause in [
        ({}, "--columns"),
        ({"columns": "pos"}, "several columns"),
        ({"columns": "0,1,2"}, "no order"),
        ({"dataset": "z2"}, "no dataset"),
        ({"dataset": "z0", "weight_column": "w"}, "differ in length"),
    ]:
        with pytest.raises(ModalError, match=cause):
            read_catalog(path, **options)


@pytest.mark.parametrize("name", ["t.fits", "t.fits.gz", "t.ecsv"])
def test_astropy_tables(tmp_path, name):
    count = np.arange(200, dtype="u2")
    table = Table(
        {"pos": 1000 * X, "n": count, "gap": MaskedColumn(count.astype(int), mask=count == 70)}
    )
    table["pos"].unit, table.meta["BOXSIZE"] = "kpc", 1e5
    table.write(tmp_path / name)
    catalog = read_catalog(tmp_path / name, length_unit="kpc/h", weight_column="N")
    np.testing.assert_allclose(np.c_[catalog.positions, catalog.weights], np.c_[X, count])
    assert catalog.box_size == 100
    with pytest.raises(ModalError, match="row 71"):
        read_catalog(tmp_path / name, hubble=0.7, weight_column="gap")


def test_merger_trees_are_refused(tmp_path):
    header = "#scale(0) id(1) mvir(2) x(3) y(4) z(5)\n"
    (tmp_path / "tree.dat").write_text(header + "1.0 1 1e12 1 2 3\n0.9 2 1e12 1 2 3\n")
    with pytest.raises(ModalError, match="several scale factors"):
        read_catalog(tmp_path / "tree.dat")


def test_mass_cut_and_weights(npy):
    path, options = npy(np.c_[M / 1e10, X]), {"columns": (1, 2, 3), "mass_unit": "1e10 Msun/h"}
    catalog = read_catalog(path, min_mass=M[5], mass_column=0, weight_column=0, **options)
    keep = M[5] <= M
    np.testing.assert_array_equal(catalog.positions, X[keep])
    np.testing.assert_array_equal(catalog.weights, M[keep] / 1e10)
    with pytest.raises(ModalError, match="--mass-column"):
        read_catalog(path, min_mass=1e13, **options)
    with pytest.raises(ModalError, match="leaves no objects; the largest mass"):
        read_catalog(path, min_mass=1e15, mass_column=0, **options)


def test_number_density_counts_hosts(tmp_path):
    parents = np.where(np.arange(200) % 3, -1, 7)
    path = writers.rockstar(tmp_path, X, M, parents=parents)
    np.testing.assert_array_equal(read_catalog(path, hosts_only=True).positions, X[parents < 0])
    catalog = read_catalog(path, hosts_only=True, number_density=5e-5)
    np.testing.assert_array_equal(np.sort(catalog.masses), np.sort(M[parents < 0])[-50:])
    with pytest.raises(ModalError, match="asks for 1000 objects, and there are 200"):
        read_catalog(path, number_density=1e-3)


def test_equal_masses_are_kept_evenly_in_space(tmp_path):
    x = np.repeat(np.linspace(0, 100, 2000)[:, None], 3, axis=1)
    m = np.where(np.arange(2000) % 20, 1e12, 2e12)
    catalog = read_catalog(writers.npy(tmp_path, x, m), box_size=100, number_density=1e-3)
    assert (len(catalog.masses), (catalog.masses == 2e12).sum()) == (1000, 100)
    assert abs(catalog.positions.mean() - 50) < 3


def test_bad_masses_matter_only_when_used(tmp_path):
    path = writers.npy(tmp_path, X, np.where(M > 5e13, np.nan, M))
    with pytest.warns(ModalWarning, match="masses are left out"):
        assert read_catalog(path).masses is None
    with pytest.raises(ModalError, match="column Mass, is nan"):
        read_catalog(path, min_mass=1e12)


@pytest.mark.parametrize(
    "options",
    [
        {"format": "votable"},
        {"columns": "0,1"},
        {"columns": "x,x,y"},
        {"columns": (0, 1, -1)},
        {"length_unit": "m"},
        {"mass_unit": "kg"},
        {"hubble": 67},
        {"min_mass": float("nan")},
        {"hosts_only": "no"},
        {"minmass": 1},
    ],
)
def test_bad_options(options):
    with pytest.raises(ModalError, match=next(iter(options))):
        read_catalog("unopened", **options)


def test_flags_survive_storage():
    parser = argparse.ArgumentParser()
    add_catalog_options(parser)
    assert ReadOptions(**catalog_options(parser.parse_args([]))) == ReadOptions()
    args = parser.parse_args(["--columns=x, y,2", "--min-mass=1e13", "--hosts-only"])
    options = ReadOptions(**catalog_options(args))
    assert options == ReadOptions(columns=("x", "y", 2), min_mass=1e13, hosts_only=True)
    assert ReadOptions(**json.loads(json.dumps(dataclasses.asdict(options)))) == options


def test_description(tmp_path):
    text = describe_catalog(writers.arepo(tmp_path, X, M), ReadOptions(min_mass=1e13))
    facts = dict(line.split(None, 1) for line in text.splitlines())
    assert facts["format"] == "gadget"
    assert facts["parts"].startswith("2 files")
    assert facts["objects"] == f"{(M >= 1e13).sum()} (mass at least 1e+13 Msun/h)"
    assert facts["masses"].endswith(f"to {M.max():g} Msun/h, from column GroupMass in 1e+10 Msun/h")
    assert (facts["box"], facts["redshift"]) == ("100 Mpc/h", "0.5")


def test_reading_imports_little(tmp_path):
    script = """
import sys
import cobaya_modal.cli.arguments
assert "numpy" not in sys.modules
from cobaya_modal.catalogs import catalog, names
from cobaya_modal.storage import covariance, spectra
for name in names.expand_catalogs(sys.argv[1:]):
    print("objects    200" in catalog.describe_catalog(name, catalog.ReadOptions()))
print(sorted({"numba", "cobaya", "pandas", "scipy"} & set(sys.modules)))
"""
    paths = [write(tmp_path, X, M) for write in (writers.npy, writers.arepo, writers.rockstar)]
    result = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("True\n" * 3 + "[]\n", "")
