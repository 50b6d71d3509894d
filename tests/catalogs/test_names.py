"""Globs, list files and split catalogues."""

import os
from pathlib import Path

import numpy as np
import pytest
from catalogs import writers

from cobaya_modal import ModalError, read_catalog
from cobaya_modal.catalogs.names import expand_catalogs

X, M = writers.halos(3000)


@pytest.fixture(autouse=True)
def inside_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def touch(*names):
    for name in names:
        Path(name).write_text("1 2 3\n")


def pinocchio(folder):
    octant = (X >= 50) @ [4, 2, 1]
    for i in range(8):
        writers.pinocchio5(folder, X[octant == i], M[octant == i], f"run.catalog.out.{i}")
    return "run.catalog.out"


def rockstar(folder):
    for i in range(4):
        keep = X[:, 0] // 25 == i
        bounds = f"Bounds: ({25 * i:f}, 0.0, 0.0) - ({25 * i + 25:f}, 100.0, 100.0)\n"
        writers.rockstar(folder, X[keep], M[keep], f"halos_3.{i}.ascii", comment=bounds)
    return "halos_3"


def arepo(folder):
    writers.arepo(folder, X, M, n_files=3)
    return "fof_subhalo_tab_007"


def renamed_arepo(folder):
    writers.arepo(folder, X, M, n_files=3, stem="mine")
    return "mine.hdf5"


def quijote(folder):
    writers.quijote(folder.parent, X, M, n_files=12)
    return "group_tab_004"


@pytest.fixture(params=[pinocchio, rockstar, arepo, renamed_arepo, quijote])
def split(request):
    folder = Path("groups_004")
    folder.mkdir()
    stem = folder / request.param(folder)
    return stem, sorted(map(str, folder.iterdir()), key=lambda name: (len(name), name))


def test_every_way_to_name_a_split_catalogue(split):
    stem, parts = split
    for names in ([parts[1]], parts[::-1], ["groups_004/*"], [stem], ["./groups_004/"]):
        assert expand_catalogs(names) == [parts[0]]
    os.symlink(parts[1], "link")
    for name in (parts[1], stem, "groups_004", "link"):
        np.testing.assert_allclose(np.sort(read_catalog(name).masses), np.sort(M), rtol=1e-7)


@pytest.mark.parametrize("lost", [0, 1, -1])
def test_a_missing_part_fails_only_on_opening(split, lost):
    first = split[1][0]
    os.remove(split[1].pop(lost))
    assert expand_catalogs(split[1]) == [first]
    with pytest.raises(ModalError, match="is missing"):
        read_catalog(first)


@pytest.mark.parametrize("size", [0, 10])
def test_a_damaged_part_never_leaves_the_others_as_a_whole(split, size):
    assert len(read_catalog(split[1][0]).positions) == len(X)
    os.truncate(split[1][0], size)
    names = expand_catalogs(split[1])
    assert split[1][0] in names
    for name in names:
        with pytest.raises(ModalError, match=r"is empty|damaged|truncated|no objects"):
            read_catalog(name)


def test_parts_of_different_catalogues(tmp_path):
    os.rename(writers.arepo(tmp_path, X, M, Redshift=2.0), "kept")
    os.replace("kept", writers.arepo(tmp_path, X, M))
    with pytest.raises(ModalError, match="redshift"):
        read_catalog(tmp_path)


def test_numbered_realizations_stay_apart(tmp_path):
    for i in range(2):
        touch(f"mock.{i}", f"halos_1.{i}.ascii")
        np.save(f"halos.{i}.npy", X[:5])
        writers.pinocchio5(tmp_path, X[:5], M[:5], f"seed.{i}")
        os.rename(writers.arepo(tmp_path, X[:5], M[:5], n_files=1), f"run.{i}.hdf5")
    names = expand_catalogs(["*"])
    assert sorted(names) == sorted(os.listdir())
    assert {len(read_catalog(name).positions) for name in names} == {1, 5}


def test_order():
    touch("m10", "m2", "m1", "a[1]", "a1", "z")
    assert expand_catalogs(["z", "m*", Path("a[1]")]) == ["z", "m1", "m2", "m10", "a[1]"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_list_file(encoding):
    touch("é 1", "b 2", "m10", "m2", "z")
    Path("list").write_bytes('# mocks\r\né 1 \r\n\r\n"b 2"\r\nm*'.encode(encoding))
    assert expand_catalogs(["z"], "list") == ["z", "é 1", "b 2", "m2", "m10"]


@pytest.mark.parametrize(
    ("patterns", "list_file", "cause"),
    [
        (["gone"], None, "gone: there is no such file"),
        (["gone.catalog.out.1"], None, "no such file"),
        (["gone*"], None, "no file matches"),
        ([], None, "no catalogue"),
        (["a"], "empty", "names no catalogue"),
        (["a"], "gone", "no such file"),
        (["a", "./a"], None, "given twice"),
        (["a", "link"], None, "given twice, the first time as a"),
    ],
)
def test_refusals(patterns, list_file, cause):
    touch("a")
    os.symlink("a", "link")
    Path("empty").write_text("# nothing\n")
    with pytest.raises(ModalError, match=cause):
        expand_catalogs(patterns, list_file)


def test_measured_catalogues_may_be_gone():
    done = ["old.npy", "run.catalog.out.0"]
    given = ["old.npy", "run.catalog.out.0", "run.catalog.out.1"]
    assert expand_catalogs(given, must_exist=lambda name: name not in done) == done
