"""What a header states is used or reported: box, redshift, h and units, under any usual name."""

import warnings

import astropy.cosmology.units as cu
import astropy.units as u
import h5py
import numpy as np
import pytest
from astropy.table import QTable, Table
from catalogs import writers

from cobaya_modal import ModalError, ModalWarning, read_catalog
from cobaya_modal.catalogs.catalog import ReadOptions, describe_catalog
from cobaya_modal.runtime.reading import blaming

pytestmark = pytest.mark.filterwarnings("error::cobaya_modal.ModalWarning")
X, M = writers.halos(200)


def in_hdf5(place):
    return lambda folder, x, header: writers.plain(folder, x, {place: header})


def in_datasets(folder, x, header):
    with h5py.File(folder / "a.h5", "w") as file:
        file.update(header, pos=x)
    return folder / "a.h5"


def in_npz(folder, x, header):
    np.savez(folder / "a.npz", pos=x, **header)
    return folder / "a.npz"


def save(table, path):
    options = {"path": "halos", "serialize_meta": True} if path.suffix == ".h5" else {}
    with warnings.catch_warnings(), u.add_enabled_units(cu):
        warnings.simplefilter("ignore")
        table.write(path, **options)
    return path


def in_table(name):
    return lambda folder, x, header: save(Table(x, names=list("xyz"), meta=header), folder / name)


def in_comments(folder, x, header):
    lines = [f"{name} = {value}" for name, value in header.items()]
    np.savetxt(folder / "a.txt", x, header="\n".join([*lines, "x y z"]))
    return folder / "a.txt"


PLACES = {
    **{place: in_hdf5(place) for place in ("/", "header", "Cosmology", "halos", "halos/pos")},
    **{name: in_table(name) for name in ("a.fits", "a.ecsv", "a.h5")},
    "datasets": in_datasets,
    "npz": in_npz,
    "comments": in_comments,
}


@pytest.fixture(params=PLACES.values(), ids=list(PLACES))
def write(request, tmp_path):
    return lambda header, x=X: request.param(tmp_path, x, header)


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ({"BOX_SIZE": 100.0, "Scale-factor": 0.5}, 1),
        ({"boxlength": "1e5 kpc/h", "z_snap": "1.0"}, 1),
        ({"Lx": 100, "Ly": 100, "Lz": 100, "aexp": 0.5}, 1),
        ({"Lbox": 200, "length_unit": "Mpc", "H0": 50, "redshift": 1}, 2),
        ({"box_size_Mpc": 200, "h": 0.5, "redshift": 1}, 1),
        ({"L": 1e5, "units": "pkpc/h", "a": 0.5}, 500),
        ({"BoxSize": 100, "comoving": False, "redshift": 1}, 0.5),
    ],
)
def test_every_spelling_in_every_place(write, header, factor):
    catalog = read_catalog(write(header, factor * X))
    assert (catalog.box_size, catalog.redshift) == (pytest.approx(100), 1)
    np.testing.assert_allclose(catalog.positions, X)


@pytest.mark.parametrize(
    ("header", "options", "cause"),
    [
        ({"BoxSize_x": 100, "BoxSize_y": 100, "BoxSize_z": 102}, {}, "not a cube.*100 x 100 x 102"),
        ({"BoxSize": "100 100 102"}, {}, "not a cube"),
        ({"box_size": 101}, {"box_size": 100}, "its box is 101"),
        ({"lightcone": True}, {}, "light cone"),
        ({"units": "Mpc (physical)", "h": 0.7}, {}, "physical, and it states no redshift"),
        ({"units": "Mpc", "h": 0.7}, {"hubble": 0.67}, "states h = 0.7"),
        ({"box_size": 200, "h": 0.5}, {"box_size": 100}, "pass --length-unit Mpc\\."),
        ({"n_files": 2}, {}, "has 2 files.*named like"),
    ],
)
def test_what_cannot_be_used_is_refused(write, header, options, cause):
    with pytest.raises(ModalError, match=cause):
        read_catalog(write(header), **options)


def test_unequal_sides_as_an_array(tmp_path):
    sides = [100.0, 100, 102]
    paths = [PLACES[name](tmp_path, X, {"BoxSize": sides}) for name in ("/", "npz", "a.ecsv")]
    paths.append(PLACES["a.h5"](tmp_path, X, {"BoxSize": sides * u.Mpc}))
    for path in (*paths, writers.arepo(tmp_path, X, M, BoxSize=sides)):
        with pytest.raises(ModalError, match="not a cube"):
            read_catalog(path)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ({"redshift": 1, "scale_factor": 0.25}, "states both redshift = 1"),
        ({"BoxSize": 100, "Lbox": 120}, "states both"),
        ({"box": 3}, "if `L` or `box` in its header is the side"),
    ],
)
def test_doubts_are_reported(tmp_path, header, cause):
    with pytest.warns(ModalWarning, match=cause):
        assert read_catalog(writers.plain(tmp_path, X, {"/": header}), box_size=100).box_size == 100


@pytest.mark.parametrize(
    ("comment", "box", "redshift", "factor"),
    [
        ("Halos at z = 0.5 in a box size: 100 Mpc/h", 100, 0.5, 1),
        ("z=0.5 L=100", 100, 0.5, 1),
        ("Simulation box size 1e5\nPositions are in kpc/h", 100, None, 1e-3),
        ("initial redshift = 99, particles: 1024\nx: 1\ny: 2\nz: 3", None, None, 1),
    ],
)
def test_prose_above_a_table(tmp_path, comment, box, redshift, factor):
    np.savetxt(tmp_path / "a.txt", X, header=f"{comment}\nx y z")
    catalog = read_catalog(tmp_path / "a.txt")
    assert (catalog.box_size, catalog.redshift) == (box, redshift)
    np.testing.assert_allclose(catalog.positions, factor * X)


@pytest.mark.parametrize("vector", [False, True])
@pytest.mark.parametrize("name", ["a.fits", "a.h5", "a.ecsv"])
def test_astropy_units_with_h(tmp_path, name, vector):
    x = 1000 * X * u.kpc / cu.littleh
    columns = {"pos": x} if vector else dict(zip("xyz", x.T, strict=True))
    mass = {"a_mass_with_a_long_name": M / 1e10 * u.Unit(1e10 * u.Msun / cu.littleh)}
    path = save(QTable(columns | mass, meta={"box_size": 1e5}), tmp_path / name)
    catalog = read_catalog(path, mass_column="a_mass_with_a_long_name")
    np.testing.assert_allclose(np.c_[catalog.positions, catalog.masses], np.c_[X, M])
    assert catalog.box_size == 100


def test_an_option_adds_h_to_the_box_too(tmp_path):
    table = QTable({"pos": X * u.Mpc}, meta={"Lbox": 100 * u.Mpc, "h": 0.5})
    path = save(table, tmp_path / "a.ecsv")
    assert read_catalog(path).box_size == 50
    assert read_catalog(path, length_unit="Mpc/h").box_size == 100


def test_attributes_are_those_of_the_chosen_positions(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for z in (0, 1):
            file[f"z{z}/pos"] = X
            file[f"z{z}"].attrs["redshift"] = z
    assert read_catalog(tmp_path / "a.h5", columns="z1/pos").redshift == 1


def test_a_lack_of_memory_is_not_blamed_on_the_file():
    with pytest.raises(MemoryError), blaming("a.npy"):
        raise MemoryError


def test_rockstar_binary_is_named(tmp_path):
    (tmp_path / "halos_0.0.bin").write_bytes(bytes.fromhex("d0d0c0c0cedadefa") + bytes(248))
    with pytest.raises(ModalError, match="Rockstar's binary"):
        read_catalog(tmp_path / "halos_0.0.bin")


def test_rockstar_says_that_its_mass_is_not_the_bound_one(request):
    path = request.path.parent / "samples/rockstar/halos_0.0.ascii"
    assert "includes unbound particles" in describe_catalog(path, ReadOptions())
    assert "unbound" not in describe_catalog(path, ReadOptions(mass_column="mbound_vir"))


def test_abacus_light_cone(tmp_path):
    import asdf

    data = {"x_L2com": X / 100, "pos_interp": X, "N": np.ones(200, "u4")}
    header = {"BoxSizeHMpc": 100, "Redshift": 1, "ParticleMassHMsun": 1e10}
    asdf.AsdfFile({"header": header, "data": data}).write_to(tmp_path / "lc.asdf")
    with pytest.raises(ModalError, match="light cone"):
        read_catalog(tmp_path / "lc.asdf")
