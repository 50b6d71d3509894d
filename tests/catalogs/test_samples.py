"""Files written by the real programs give their known rows."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import CUTS

from cobaya_modal import ModalError, read_catalog, read_spectrum

V5 = "formats/pinocchio_v5/pinocchio.1.0000.{}.catalog.out"
V4 = "formats/pinocchio_v4/pinocchio.1.0000.{}.catalog.out"
ABACUS = "public/abacus_asdf/Mini_N64_L32/halos/z0.000"
GADGET = (47, 40, (13.564338, 17.686352, 11.319655), 2.486708e13)
SAMPLES = {
    V5.format("bin"): (7033, None, (228.53465, 126.206, 186.34969), 6.9609533e13),
    V5.format("ascii"): (7033, None, (228.53, 126.21, 186.35), 6.960953e13),
    V5.format("s1001"): (146947, None, (670.06323, 452.18936, 675.13), 1.759223e14),
    V4.format("bin"): (3051, None, (167.79547, 64.64614, 35.65126), 3.290632e13),
    V4.format("ascii"): (3051, None, (167.80, 64.65, 35.65), 3.290632e13),
    "public/pinocchio_ascii/v5.1/pinocchio.1.0000.example.catalog.out": (
        2591, None, (131.53, 65.30, 166.32), 1.028991e14,
    ),
    "formats/gadget4/fof_subhalo_tab_000.hdf5": GADGET,
    "formats/gadget4/groups_000": GADGET,
    "formats/rockstar/halos_0.0.ascii": (95, 40, (0.650650, 0.683764, 0.168611), 7.105e12),
    "public/rockstar/tangos/out_14.list": (11, 50, (9.93615, 4.40202, 33.90779), 1.8774e13),
    "public/rockstar/halotools_hlist/dummy_halocat_0.07812.list": (
        436, 250, (34.06759, 42.10438, 19.55492), 4.649e8,
    ),
    ABACUS: (381, 32, (-14.178651, -15.912004, -5.318395), 93 * 1.088239739e10),
    "public/text/abacus_hod_ecsv/LRGs.dat": (
        7, None, (-10.116243, 15.986204, -3.991609), 1.133728e14,
    ),
    "public/hdf5/pyspectrum/test_box.hdf5": (73442, None, (243.5995, 79.92201, 16.03855), None),
    "public/fits/triumvirate/sample_catalogue.fits": (1, None, (-1, 0, 1), None),
}  # fmt: skip
CUT_ROWS = {
    **{version.format(kind): 100 for version in (V5, V4) for kind in ("bin", "ascii")},
    V5.format("s1001"): 1500,
    "formats/gadget4/fof_subhalo_tab_000.hdf5": 30,
    "formats/gadget4/groups_000": 30,
    "formats/rockstar/halos_0.0.ascii": 30,
}


def cut_of(name):
    return CUTS / name.removeprefix("formats/")


def assert_sample(catalog, rows, box, position, mass):
    assert catalog.positions.shape == (rows, 3)
    assert catalog.box_size == box
    np.testing.assert_allclose(catalog.positions[0], position, rtol=3e-7)
    if mass is None:
        assert catalog.masses is None
    else:
        assert catalog.masses[0] == pytest.approx(mass, rel=3e-7)


@pytest.mark.parametrize("name", CUT_ROWS)
def test_first_row_of_a_cut(name):
    catalog = read_catalog(cut_of(name))
    assert_sample(catalog, CUT_ROWS[name], *SAMPLES[name][1:])
    assert catalog.redshift == 1


@pytest.mark.parametrize("name", SAMPLES)
def test_first_row(shared, name):
    assert_sample(read_catalog(shared / name), *SAMPLES[name])


def test_the_cuts_are_the_first_rows_of_the_whole_files(shared):
    for name, rows in CUT_ROWS.items():
        cut, whole = read_catalog(cut_of(name)), read_catalog(shared / name)
        np.testing.assert_array_equal(cut.positions, whole.positions[:rows], name)
        np.testing.assert_array_equal(cut.masses, whole.masses[:rows], name)


@pytest.mark.parametrize("version", [V4, V5])
def test_binary_and_text_pinocchio_agree_in_every_row(version):
    binary, text = (read_catalog(cut_of(version.format(kind))) for kind in ("bin", "ascii"))
    assert len(np.unique(binary.positions, axis=0)) == 100
    # The text has two decimals of a position, and seven digits of a mass.
    np.testing.assert_allclose(binary.positions, text.positions, rtol=0, atol=0.00501)
    np.testing.assert_allclose(binary.masses, text.masses, rtol=1e-6)


def test_mass_cut_gives_the_start_of_the_shipped_catalogue(halos):
    catalog = read_catalog(cut_of(V5.format("s1001")), min_mass=1e13)
    assert catalog.positions.dtype == halos.dtype
    np.testing.assert_array_equal(catalog.positions, halos[:1395])


def test_mass_cut_gives_the_shipped_catalogue(shared, request):
    catalog = read_catalog(shared / V5.format("s1001"), min_mass=1e13)
    shipped = np.load(request.config.rootpath / "data/halos_1001.npy")
    assert catalog.positions.dtype == shipped.dtype
    np.testing.assert_array_equal(catalog.positions, shipped)
    assert catalog.redshift == 1


@pytest.mark.parametrize("ending", ["", ".0", ".1"])
def test_split_pinocchio(shared, ending):
    assert len(read_catalog(shared / (V5.format("split") + ending)).positions) == 7034


@pytest.mark.parametrize("ending", ["", ".0", ".1"])
def test_a_cut_of_split_pinocchio(ending):
    positions = read_catalog(cut_of(V5.format("split") + ending)).positions
    assert len(positions) == len(np.unique(positions, axis=0)) == 1000


def test_unit_box_with_weights(shared):
    path = shared / "public/text/nbodykit/threeptcf_sim_data.dat"
    with pytest.raises(ModalError, match="--columns"):
        read_catalog(path)
    catalog = read_catalog(path, box_size=400, columns="0,1,2", weight_column=3, length_unit="box")
    np.testing.assert_array_equal(catalog.positions, 400 * np.loadtxt(path)[:, :3])
    np.testing.assert_array_equal(catalog.weights, np.loadtxt(path)[:, 3])


def test_abacus_agrees_with_its_own_loader(shared):
    from abacusnbody.data.compaso_halo_catalog import CompaSOHaloCatalog

    theirs = CompaSOHaloCatalog(shared / ABACUS, cleaned=False, fields=["x_L2com", "N"])
    ours = read_catalog(shared / ABACUS / "halo_info/halo_info_001.asdf")
    np.testing.assert_array_equal(ours.positions, theirs.halos["x_L2com"])
    np.testing.assert_array_equal(
        ours.masses, theirs.halos["N"] * theirs.header["ParticleMassHMsun"]
    )


def test_first_reads_in_several_threads(shared):
    script = """
import sys
from concurrent.futures import ThreadPoolExecutor
from cobaya_modal import read_catalog
print([len(c.positions) for c in ThreadPoolExecutor(4).map(read_catalog, sys.argv[1:])])
"""
    paths = [shared / name for name in (ABACUS, ABACUS, "public/text/abacus_hod_ecsv/LRGs.dat")]
    result = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True)
    assert result.stdout == "[381, 381, 7]\n", result.stderr


@pytest.mark.parametrize("present", [(0,), (0, 1), (0, 2), (1, 2)])
def test_abacus_with_a_missing_file(shared, tmp_path, present):
    for i in present:
        shutil.copy(shared / ABACUS / f"halo_info/halo_info_00{i}.asdf", tmp_path)
    with pytest.raises(ModalError, match="is missing"):
        read_catalog(tmp_path)


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("class/explanatory00_pk.dat", 556),
        ("camb/fml/lcdm_nu0.2_matterpower_z1.059.dat", 698),
        ("camb/pbfisher/test_matterpower.dat", 505),
    ],
)
def test_boltzmann_spectra(shared, name, rows):
    spectrum = read_spectrum(shared / "public" / name)
    assert len(spectrum.k) == rows
    np.testing.assert_array_equal(
        np.c_[spectrum.k, spectrum.p], np.loadtxt(shared / "public" / name)
    )


def test_camb_transfer_table_is_refused(shared):
    with pytest.raises(ModalError, match="transfer functions"):
        read_spectrum(shared / "public/camb/fml/lcdm_nu0.2_transfer_z0.000.dat")


@pytest.mark.filterwarnings("error::cobaya_modal.ModalWarning")
@pytest.mark.parametrize(
    ("name", "options", "rows", "box"),
    [
        ("faults/swift_mpc.hdf5", {}, 8000, 700),
        ("faults/split_groups", {}, 8000, None),
        ("faults/split_snapshot", {}, 8000, 700),
        ("faults/split_snapshot", {"length_unit": "kpc/h", "box_size": 700}, 8000, 700),
        ("faults/blosc.hdf5", {}, 8000, None),
        ("faults/hosts.hdf5", {"hosts_only": True}, 8, None),
        ("faults/hosts.AHF_halos", {"hosts_only": True}, 8, None),
        ("faults/littleh.fits", {"min_mass": 1.9e13}, 500, 1000),
        ("faults/littleh.h5", {"min_mass": 1.9e13}, 500, 1000),
        ("faults/box_size.fits", {}, 500, 1000),
        ("public/rockstar/tangos/out_14_with_parents.list", {}, 11, 50),
    ],
)
def test_files_that_state_their_facts_in_other_ways(shared, name, options, rows, box):
    catalog = read_catalog(shared / name, **options)
    assert (len(catalog.positions), catalog.box_size) == (rows, pytest.approx(box))
    assert 0.9 < catalog.positions.max() / (box or 700) <= 1


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("faults/virtual/snap.h5", {}, r"sub7\.h5"),
        ("faults/not_a_cube.h5", {}, "700 x 700 x 714"),
        ("faults/masses.h5", {"min_mass": 13}, "logarithm"),
        ("faults/halos_0.0.bin", {}, "Rockstar's binary"),
        ("public/abacus_asdf/lc_halo_info.asdf", {}, "light cone"),
    ],
)
def test_files_that_are_refused_with_their_cause(shared, name, options, cause):
    with pytest.raises(ModalError, match=cause):
        read_catalog(shared / name, **options)
