"""The HDF5 files of simulation codes, and datasets that are stored elsewhere or compressed."""

import os
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
from catalogs import writers

from cobaya_modal import ModalError, ModalWarning, read_catalog
from cobaya_modal.catalogs.names import expand_catalogs

pytestmark = pytest.mark.filterwarnings("error::cobaya_modal.ModalWarning")
X, M = writers.halos(200)
SPLIT = [writers.swift, writers.swift_fof, writers.velociraptor]


@pytest.mark.parametrize(
    ("write", "variant"),
    [
        *((write, {}) for write in (*SPLIT, writers.soap)),
        (writers.soap, {"physical": True}),
        (writers.velociraptor, {"comoving": True}),
    ],
)
def test_programs_give_comoving_units_with_h(tmp_path, write, variant):
    path = write(tmp_path, X, M, **variant)
    assert expand_catalogs([tmp_path / "*"]) == [str(path)]
    catalog = read_catalog(path)
    np.testing.assert_allclose(np.c_[catalog.positions, catalog.masses], np.c_[X, M])
    assert (catalog.box_size, catalog.redshift) == (100, 3)


def test_swift_lengths_cannot_pass_for_mpc_over_h(tmp_path):
    path = writers.swift(tmp_path, X, M)
    assert len(read_catalog(path, dataset="DMParticles", box_size=100).positions) == 200
    with pytest.raises(ModalError, match="--box 100"):
        read_catalog(path, box_size=200)
    with pytest.raises(ModalError, match="Leave out the option"):
        read_catalog(path, length_unit="Mpc/h")


@pytest.mark.parametrize("write", SPLIT)
def test_a_part_missing_or_repeated(tmp_path, write):
    first = write(tmp_path, X, M)
    last = max(tmp_path.iterdir())
    shutil.copy(first, last)
    with pytest.raises(ModalError, match="hold the same objects"):
        read_catalog(first)
    os.remove(last)
    with pytest.raises(ModalError, match=f"{last.name} is missing"):
        read_catalog(first)


@pytest.mark.parametrize("header", [{}, {"UnitLength_in_cm": 3.085678e21}])
@pytest.mark.parametrize("n", [200, 2])
def test_gadget_snapshot(tmp_path, header, n):
    writers.snapshot(tmp_path, X[:n], **header)
    catalog = read_catalog(tmp_path / "snap_004")
    np.testing.assert_allclose(catalog.positions, X[:n])
    assert (catalog.box_size, catalog.redshift) == (100, 1)


def test_particle_types(tmp_path):
    path = writers.snapshot(tmp_path, X, gas=5)
    with pytest.raises(ModalError, match=r"PartType0, PartType1\. Choose one with --dataset"):
        read_catalog(path)
    np.testing.assert_allclose(read_catalog(path, dataset="PartType0").positions, X[:5] / 2)
    np.testing.assert_allclose(read_catalog(path, dataset="PartType1").positions, X)


def test_plain_files_that_count_their_parts(tmp_path):
    for i in range(2):
        path = writers.plain(tmp_path, X[i::2], {"halos": {"n_files": 2}}, f"cat.{i}.h5")
    assert len(read_catalog(path).positions) == 200


def virtual(folder, sources=("a.h5", "b.h5")):
    layout = h5py.VirtualLayout(X.shape, X.dtype)
    for name, rows in zip(sources, (slice(100), slice(100, 200)), strict=False):
        writers.plain(folder, X[rows], {}, name)
        layout[rows] = h5py.VirtualSource(name, "halos/pos", (100, 3))
    with h5py.File(folder / "all.h5", "w") as file:
        file.create_virtual_dataset("pos", layout)
    return folder / "all.h5"


def linked(folder):
    writers.plain(folder, X, {}, "b.h5")
    with h5py.File(folder / "all.h5", "w") as file:
        file["pos"], file["mass"] = h5py.ExternalLink("b.h5", "halos/pos"), M
    return folder / "all.h5"


def raw(folder):
    X.tofile(folder / "b.h5")
    with h5py.File(folder / "all.h5", "w") as file:
        file.create_dataset("pos", X.shape, X.dtype, external=[("b.h5", 0, X.nbytes)])
    return folder / "all.h5"


@pytest.mark.parametrize("write", [virtual, linked, raw])
def test_values_in_another_file(tmp_path, write):
    path = write(tmp_path)
    np.testing.assert_array_equal(read_catalog(path).positions, X)
    for damage in (lambda source: os.truncate(source, 900), os.remove):
        damage(tmp_path / "b.h5")
        with pytest.raises(ModalError, match=r"stored in b\.h5"):
            read_catalog(path)


def test_a_broken_link_that_is_not_needed(tmp_path):
    with h5py.File(path := writers.plain(tmp_path, X, {}), "a") as file:
        file["more"] = h5py.ExternalLink("gone.h5", "/")
    with pytest.warns(ModalWarning, match=r"gone\.h5"):
        assert len(read_catalog(path).positions) == 200


def test_virtual_rows_without_values(tmp_path):
    with pytest.raises(ModalError, match="not all of its rows"):
        read_catalog(virtual(tmp_path, ["a.h5"]))
    path = virtual(tmp_path)
    writers.plain(tmp_path, X[:50], {}, "b.h5")
    with pytest.raises(ModalError, match=r"b\.h5, which has too few rows"):
        read_catalog(path)
    h5py.File(tmp_path / "b.h5", "w").close()
    with pytest.raises(ModalError, match=r"b\.h5, which has no dataset"):
        read_catalog(path)


@pytest.mark.parametrize(
    ("setup", "expected"),
    [("", "200"), ("sys.modules['hdf5plugin'] = None", "pip install hdf5plugin")],
)
def test_blosc(tmp_path, setup, expected):
    import hdf5plugin

    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("pos", data=X, **hdf5plugin.Blosc())
    script = f"import sys, cobaya_modal\n{setup}\n"
    script += "print(len(cobaya_modal.read_catalog('a.h5').positions))"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=tmp_path)
    assert expected in (run.stdout + run.stderr).decode().splitlines()[-1]


def test_unknown_filter(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        options = {"chunks": X.shape, "compression": 40001, "allow_unknown_filter": True}
        data = file.create_dataset("pos", X.shape, X.dtype, **options)
        data.id.write_direct_chunk((0, 0), b"packed")
    with pytest.raises(ModalError, match=r"filter 40001.*HDF5_PLUGIN_PATH"):
        read_catalog(tmp_path / "a.h5")


@pytest.mark.parametrize("write", [writers.hdf5, writers.arepo])
def test_a_file_that_h5py_has_open(tmp_path, write):
    x, m = writers.halos(20)
    path = write(tmp_path, x, m)
    with h5py.File(path, "r", locking=False):
        np.testing.assert_allclose(read_catalog(path).positions, x, rtol=1e-6)
