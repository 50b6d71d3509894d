"""The ways to mark hosts, and cuts that cannot be what was meant."""

import numpy as np
import pytest
from catalogs import writers

from cobaya_modal import ModalError, ModalWarning, read_catalog
from cobaya_modal.catalogs.formats import arrays

pytestmark = pytest.mark.filterwarnings("error::cobaya_modal.ModalWarning")
X, M = writers.halos(200)
IDS = np.arange(200)
HOST = IDS % 5 < 4


def assert_hosts(path, hosts=HOST, **options):
    np.testing.assert_allclose(read_catalog(path, hosts_only=True, **options).positions, X[hosts])


def npz(folder, **columns):
    np.savez(folder / "a.npz", pos=X, **columns)
    return folder / "a.npz"


@pytest.mark.parametrize(
    ("name", "values", "option"),
    [
        ("halo_upid", np.where(HOST, -1, 0), None),
        ("pid", np.where(HOST, -1, 1).astype("u4"), None),
        ("is_central", HOST, None),
        ("IsSatellite", 1 - HOST, None),
        ("mother", np.where(HOST, 0, 7), "mother"),
        ("halo_hostid", np.where(HOST, IDS, 1), "halo_hostid"),
    ],
)
def test_ways_to_mark_hosts(tmp_path, name, values, option):
    assert_hosts(npz(tmp_path, halo_id=IDS, **{name: values}), parent_column=option)


def test_a_parent_of_zero_is_an_id_if_any_chunk_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "CHUNK_ROWS", 16)
    assert_hosts(npz(tmp_path, hostHalo=np.where(IDS < 20, 0, -1)), IDS >= 20)


def test_hosts_of_each_program(tmp_path):
    assert_hosts(writers.ahf(tmp_path, X, M, np.where(HOST, -1, 0)))
    assert_hosts(path := writers.ahf(tmp_path, X, M, np.where(HOST, 0, 1001), first_id=1000))
    assert read_catalog(path).redshift == 0.5
    assert_hosts(writers.velociraptor(tmp_path, X, M, central=HOST))
    assert_hosts(path := writers.soap(tmp_path, X, M, central=HOST))
    assert_hosts(path, parent_column="HostHaloIndex")


def test_old_find_parents_names_more_columns_than_it_writes(tmp_path):
    path = writers.rockstar(tmp_path, X, M, parents=np.where(HOST, -1, 1))
    path.write_text(path.read_text().replace("VX PID", "VX VY VZ Spin PID"))
    assert_hosts(path)


def test_a_wrong_parent_column(tmp_path):
    path = npz(tmp_path, group=IDS)
    for options, cause in [
        ({"hosts_only": True}, "Pass --parent-column"),
        ({"hosts_only": True, "parent_column": "group"}, "marks 1 hosts"),
        ({"parent_column": "group"}, "add --hosts-only"),
    ]:
        with pytest.raises(ModalError, match=cause):
            read_catalog(path, **options)


@pytest.mark.parametrize(
    ("masses", "options", "cause"),
    [
        (M, {"min_mass": 13}, r"a logarithm\. If so, pass --min-mass 1e\+13"),
        (M * HOST, {"min_mass": 12.5}, "a logarithm"),
        (M, {"min_mass": 1000}, "another unit"),
        (M / 1e10, {"min_mass": 1e13}, "--mass-unit 1e10Msun/h"),
        (np.log10(M), {"min_mass": 1e13}, "holds logarithms, pass --min-mass 13"),
        (M, {"number_density": -4}, "logarithm. If so, give 0.0001"),
        (M, {"number_density": 3}, "another unit.*at most 0.0002"),
    ],
)
def test_cuts_in_another_unit(tmp_path, masses, options, cause):
    with pytest.raises(ModalError, match=cause):
        read_catalog(npz(tmp_path, mass=masses), box_size=100, **options)


def test_a_cut_below_every_mass(tmp_path):
    path = npz(tmp_path, mass=M)
    with pytest.warns(ModalWarning, match="keeps every object"):
        read_catalog(path, min_mass=1e11)
    assert len(read_catalog(path, min_mass=0.9 * M.min()).masses) == 200
    logarithms = read_catalog(npz(tmp_path, mass=np.log10(M)), min_mass=13)
    assert len(logarithms.masses) == (M >= 1e13).sum()
