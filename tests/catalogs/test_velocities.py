"""Velocities in every format, and the shift into redshift space."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from astropy.table import Table
from catalogs import writers
from catalogs.test_samples import ABACUS, V4, V5, cut_of

from cobaya_modal import Estimator, ModalError, ModalWarning, read_catalog
from cobaya_modal.catalogs.catalog import Catalog, ReadOptions, describe_catalog, open_catalog
from cobaya_modal.catalogs.formats import arrays
from cobaya_modal.catalogs.redshift_space import Shift, shifted
from cobaya_modal.cli.main import main

pytestmark = pytest.mark.filterwarnings("error::cobaya_modal.ModalWarning")
X, M = writers.halos(200)
V = np.random.default_rng(1).normal(0, 300, X.shape).round()
# H / (1 + z) at z = 1 for a flat Omega_m of 0.285.
HUBBLE, SHIFT = 86.5303, Shift("z", 1, 0.285)
GADGET = "formats/gadget4/fof_subhalo_tab_000.hdf5"
ROCKSTAR = "formats/rockstar/halos_0.0.ascii"
FIRST = {
    **{V5.format(kind): (231.696, 3.578, 210.587) for kind in ("bin", "ascii")},
    **{V4.format(kind): (40.147, -563.268, -21.743) for kind in ("bin", "ascii")},
    V5.format("s1001"): (-95.036, -38.874, 121.600),
    GADGET: (-56.790, 161.500, 35.630),
    "formats/gadget4/groups_000": (-56.790, 161.500, 35.630),
    ROCKSTAR: (14.590, -38.040, 107.839),
    "public/rockstar/tangos/out_14.list": (-242.61, -140.42, -0.27),
    "public/rockstar/halotools_hlist/dummy_halocat_0.07812.list": (65.24, 20.30, 13.73),
    ABACUS: (417.220, 77.812, -164.741),
    "public/text/abacus_hod_ecsv/LRGs.dat": (21.653, -36.768, 62.803),
    "public/hdf5/pyspectrum/test_box.hdf5": (-726.469, 317.652, -630.353),
}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(arrays, "CHUNK_ROWS", 64)


@pytest.fixture
def text(tmp_path):
    def save(v=V, names="vx vy vz", comment="", x=X):
        np.savetxt(tmp_path / "a.txt", np.c_[x, M, v], header=f"{comment}\nx y z mass {names}")
        return tmp_path / "a.txt"

    return save


def moved(path, shift=SHIFT, box=100, **options):
    return np.concatenate(
        [x for x, _ in open_catalog(path, ReadOptions(**options), box).chunks(shift)]
    )


@pytest.mark.parametrize("name", [name for name in FIRST if name.startswith("formats")])
def test_first_velocity_of_a_cut(name):
    catalog = read_catalog(cut_of(name))
    assert catalog.velocities.shape == catalog.positions.shape
    np.testing.assert_allclose(catalog.velocities[0], FIRST[name], atol=0.0051)


@pytest.mark.parametrize("name", FIRST)
def test_first_velocity(shared, name):
    np.testing.assert_allclose(read_catalog(shared / name).velocities[0], FIRST[name], atol=0.0051)
    assert "nusable" not in describe_catalog(shared / name, ReadOptions())


def test_subhalos_have_no_factor_of_a():
    velocities = read_catalog(cut_of(GADGET), dataset="Subhalo").velocities
    np.testing.assert_allclose(velocities[0], FIRST[GADGET], atol=0.001)


@pytest.mark.parametrize("centre", ["L2com", "com"])
def test_abacus_agrees_with_its_own_loader(shared, centre):
    from abacusnbody.data.compaso_halo_catalog import CompaSOHaloCatalog

    theirs = CompaSOHaloCatalog(shared / ABACUS, cleaned=False, fields=[f"v_{centre}"])
    ours = read_catalog(shared / ABACUS, columns=f"x_{centre}")
    np.testing.assert_array_equal(ours.velocities, theirs.halos[f"v_{centre}"])
    assert ours.background.expansion == theirs.header["HubbleNow"]


def test_quijote_needs_its_redshift(tmp_path):
    path = writers.quijote(tmp_path, X, M)
    assert "--redshift" in read_catalog(path).velocity_fault
    assert "as stored, from columns GroupVel" in describe_catalog(path, ReadOptions())
    np.testing.assert_array_equal(read_catalog(path, redshift=1).velocities, -2 * X)
    np.testing.assert_allclose(moved(path)[:, 2], X[:, 2] * (1 - 2 / HUBBLE), atol=1e-4)


SWIFT = {
    "Conversion factor to CGS (not including cosmological corrections)": 1e5,
    "U_L exponent": 1,
    "U_M exponent": 0,
    "U_t exponent": -1,
}
AREPO = {"to_cgs": 1e5, "length_scaling": 0, "velocity_scaling": 1, "a_scaling": 0.5}
SOAP = "BoundSubhalo/CentreOfMassVelocity"


@pytest.mark.parametrize(
    ("program", "name", "attributes", "header", "factor"),
    [
        ("snapshot", "PartType1/Velocities", {}, {}, 0.5**0.5),
        ("snapshot", "PartType1/Velocities", {}, {"UnitVelocity_in_cm_per_s": 2e5}, 2**0.5),
        ("snapshot", "PartType1/Velocities", AREPO, {}, 0.5**0.5),
        ("swift", "PartType1/Velocities", SWIFT | {"a-scale exponent": 0}, {}, 1),
        ("soap", SOAP, SWIFT | {"a-scale exponent": 1}, {}, 0.25),
        ("soap", SOAP, SWIFT | {"a-scale exponent": 1, "Value stored as physical": 1}, {}, 1),
    ],
)
def test_factors_of_programs(tmp_path, program, name, attributes, header, factor):
    arguments = {"snapshot": (1,), "swift": (M, 1), "soap": (M,)}[program]
    path = getattr(writers, program)(tmp_path, X, *arguments, **header)
    with h5py.File(path, "a") as file:
        file.create_dataset(name, data=V).attrs.update(attributes)
    np.testing.assert_allclose(read_catalog(path).velocities, factor * V)


def test_velociraptor_in_parts(tmp_path):
    path = writers.velociraptor(tmp_path, X, M)
    for i, part in enumerate(np.array_split(V, 2)):
        assert read_catalog(path).velocities is None
        with h5py.File(path.with_suffix(f".{i}"), "a") as file:
            file.update(zip(("VXc", "VYc", "VZc"), part.T / 2, strict=True))
            file.update(VXcmbp=part[:, 0], VYcmbp=part[:, 0], VZcmbp=part[:, 0])
            file.attrs["Velocity_to_kms"] = 2.0
    np.testing.assert_array_equal(read_catalog(path).velocities, V)


@pytest.mark.parametrize(
    ("names", "comment", "stored", "options"),
    [
        ("VX VY VZ", "", 1, {}),
        ("vel_x vel_y vel_z", "", 1, {}),
        ("VXc(9) VYc(10) VZc(11)", "", 1, {}),
        ("vel[0] vel[1] vel[2]", "", 1, {}),
        ("vx_km_s vy_km_s vz_km_s", "", 1, {}),
        ("vx[m/s] vy[m/s] vz[m/s]", "", 1e3, {"velocity_unit": "m s^-1"}),
        ("vx vy vz", "velocities in cm/s", 1e5, {}),
        ("vx vy vz", "z = 3, velocity unit: km/s sqrt(a)", 2, {}),
        ("vx vy vz", "z = 3", 0.25, {"velocity_unit": "km/s/a"}),
        ("vx vy vz", "z = 3", 2, {"velocity_unit": "km sqrt(a)/s"}),
        ("vx vy vz", "", 1 / 299792.458, {"velocity_unit": "c"}),
        ("vx vy vz", "z = 1, Omega_m = 0.285", 1 / HUBBLE, {"velocity_unit": "Mpc/h"}),
        ("a b d", "", 1, {"velocity_columns": "a,b,6"}),
    ],
)
def test_names_and_units_in_text(text, names, comment, stored, options):
    catalog = read_catalog(text(V * stored, names, comment), **options)
    np.testing.assert_allclose(catalog.velocities, V, rtol=1e-6)


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "h5"])
def test_units_of_astropy(tmp_path, suffix):
    table = Table({"pos": X, "vel": 1000 * V}, units={"vel": "m/s"})
    extra = {"serialize_meta": True, "path": "halos"} if suffix == "h5" else {}
    table.write(tmp_path / f"a.{suffix}", **extra)
    np.testing.assert_allclose(read_catalog(tmp_path / f"a.{suffix}").velocities, V)


def test_one_array_whose_unit_is_that_of_the_positions(tmp_path):
    path = writers.plain(tmp_path, np.c_[X, V], {"halos/pos": {"units": "Mpc/h"}})
    assert read_catalog(path, columns="0,1,2").velocities is None
    catalog = read_catalog(path, columns="0,1,2", velocity_columns="3,4,5")
    np.testing.assert_array_equal(catalog.velocities, V)


@pytest.mark.parametrize("cut", [{"min_mass": 4e13}, {"number_density": 5e-5}, {"hosts_only": 1}])
def test_velocities_follow_the_selection(tmp_path, cut):
    np.savez(tmp_path / "a.npz", pos=X, vel=7 * X, mass=M, pid=np.where(M > 2e13, -1, 5))
    catalog = read_catalog(tmp_path / "a.npz", box_size=100, **cut)
    assert len(catalog.positions) < len(X)
    np.testing.assert_array_equal(catalog.velocities, 7 * catalog.positions)
    np.testing.assert_array_equal(
        moved(tmp_path / "a.npz", **cut), shifted(catalog, SHIFT).positions
    )


@pytest.mark.parametrize("binary", [False, True])
def test_broken_velocities_do_not_cost_the_positions(text, binary):
    path = text(broken := np.where(np.arange(200)[:, None] == 150, np.nan, V))
    if binary:
        np.savez(path := path.with_suffix(".npz"), pos=X, vel=broken, mass=M)
    np.testing.assert_array_equal(moved(path, None), X)
    with pytest.warns(ModalWarning, match="velocities are left out"):
        catalog = read_catalog(path)
    assert (catalog.velocities, len(catalog.masses)) == (None, 200)
    for attempt in (lambda: moved(path), lambda: read_catalog(path, velocity_unit="km/s")):
        with pytest.raises(ModalError, match=f"{path.name}: .*151"):
            attempt()


@pytest.mark.parametrize("los", "xyz")
@pytest.mark.parametrize("low", [0, -50])
def test_shift_against_its_closed_form(tmp_path, los, low):
    axis = "xyz".index(los)
    # The first chunk lies where it cannot show which faces the box has.
    x = X[np.argsort(abs(X[:, axis] + low - 25))] + low
    np.savez(tmp_path / "a.npz", pos=x, vel=V)
    expected, shift = x.copy(), replace(SHIFT, los=los)
    expected[:, axis] = (x[:, axis] + V[:, axis] / HUBBLE - low) % 100 + low
    assert (abs(expected - x) > 50).any()
    np.testing.assert_allclose(moved(tmp_path / "a.npz", shift), expected, atol=1e-4)
    catalog = Catalog(x, None, None, 100, None, "npy", V)
    np.testing.assert_allclose(shifted(catalog, shift).positions, expected, atol=1e-4)
    with pytest.raises(ModalError, match="already"):
        shifted(shifted(catalog, shift), shift)


def test_shift_of_the_suite(shared):
    table = np.load(path := shared / "catalogs/suite/halos_1006.npy")
    residual = moved(path, box=700)[:, 2] - table["z"] - table["vz"] / HUBBLE
    np.testing.assert_allclose((residual + 350) % 700 - 350, 0, atol=2e-4)


@pytest.mark.parametrize("name", [GADGET, ROCKSTAR])
def test_a_file_gives_its_own_epoch(name):
    catalog = read_catalog(cut_of(name))
    expected = (catalog.positions[:, 2] + catalog.velocities[:, 2] / HUBBLE) % 40
    for shift in (Shift(), SHIFT):
        np.testing.assert_allclose(moved(cut_of(name), shift, 40)[:, 2], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("header", "rate"),
    [
        ({"Omega0": 0.3, "OmegaLambda": 0.0}, (0.3 * 8 + 0.7 * 4) ** 0.5),
        ({"Omega_m": 0.3, "w0": -2 / 3}, (0.3 * 8 + 0.7 * 2) ** 0.5),
        ({"Omega_m": 0.3, "H [internal units]": 140, "H0 [internal units]": 70}, 2),
        ({"Omega_M": 0.3, "HubbleNow": 1.9}, 1.9),
    ],
)
def test_expansion_that_a_header_states(tmp_path, header, rate):
    catalog = read_catalog(writers.plain(tmp_path, X, {"Cosmology": header}))
    assert catalog.background.rate(1) == pytest.approx(rate)


@pytest.mark.parametrize(("factor", "cause"), [(7000, "kpc/h"), (10, "overflow"), (2, "not fill")])
def test_wrapping_does_not_hide_a_wrong_box(text, small_basis, factor, cause):
    positions = moved(text(x=factor * X), box=700)
    assert (np.ptp(positions[:, 2]) > 700) == (factor > 7)
    with pytest.raises(ModalError, match=cause):
        Estimator(small_basis).measure(positions)


@pytest.mark.parametrize(
    ("written", "shift", "options", "cause"),
    [
        ({"names": "a b d"}, SHIFT, {}, "no velocities.*--velocity-columns"),
        ({"v": np.c_[V, V], "names": "vx vy vz v0 v1 v2"}, SHIFT, {}, "several sets"),
        ({}, SHIFT, {"velocity_columns": "x,y,z"}, "column of the positions"),
        ({}, Shift(omega_m=0.3), {}, "no redshift.*--redshift"),
        ({}, Shift(redshift=1), {}, "no cosmology.*--omega-m"),
        ({"comment": "z = 0.5"}, SHIFT, {}, "z = 0.5, but --redshift says 1"),
        ({"comment": "Omega_m = 0.31"}, SHIFT, {}, "0.31, but --omega-m says 0.285"),
        ({"comment": "velocities in km/s"}, SHIFT, {"velocity_unit": "m/s"}, "Leave out"),
        ({"names": "vx[pc/yr] vy[pc/yr] vz[pc/yr]"}, SHIFT, {}, "'pc/yr'.*--velocity-unit"),
        ({"v": 1e3 * V}, SHIFT, {}, "--velocity-unit m/s"),
        ({"v": 1e5 * V}, SHIFT, {}, "--velocity-unit cm/s"),
        ({"v": V / HUBBLE}, SHIFT, {}, "--velocity-unit Mpc/h"),
        ({"v": V / 3e5}, SHIFT, {}, r"--velocity-unit c\."),
        ({}, SHIFT, {"velocity_unit": "m/s"}, "--velocity-unit km/s"),
        ({"v": 0 * V}, SHIFT, {}, "all zero"),
    ],
)
def test_shifts_that_are_refused(text, written, shift, options, cause):
    path = text(**written)
    with pytest.raises(ModalError, match=rf"a\.txt: .*{cause}"):
        moved(path, shift, **options)
    np.testing.assert_array_equal(moved(path, None, **options), X)


@pytest.mark.parametrize("fields", [{"los": "w"}, {"redshift": -1}, {"omega_m": 31}])
def test_bad_shifts(fields):
    with pytest.raises(ModalError, match=next(iter(fields))):
        Shift(**fields)


def test_info(text, capsys):
    path = str(text(1000 * V, "a b d"))
    rms = np.sqrt(np.mean(V**2))
    for flags, line in [
        ([], "no columns found"),
        (["--velocity-columns=a,b,d"], "pass --velocity-unit m/s"),
        (
            ["--velocity-columns=a,b,d", "--velocity-unit=m/s"],
            f"velocities rms {rms:.4g} km/s in each axis, from columns a, b, d in m/s\n",
        ),
    ]:
        main(["info", path, *flags])
        assert line in capsys.readouterr().out


def test_velocities_follow_positions_that_an_option_permutes(tmp_path):
    np.savetxt(path := tmp_path / "halos.txt", np.hstack([X, V]), header="x y z vx vy vz")
    assert np.array_equal(read_catalog(path, columns="z,x,y").velocities, V[:, [2, 0, 1]])


@pytest.mark.parametrize(
    ("stated", "square"),
    [
        ({"Omega_m": 0.3, "w": -0.7}, 2.4 + 0.7 * 2**0.9),
        ({"Omega_m": 0.3, "Omega_k": 0.2}, 2.4 + 0.8 + 0.5),
        ({"omega_m": 0.1377, "h": 0.695}, None),
        ({"Omega_m": 0.15, "Omega_L": 0.85, "h": 0.7}, 1.2 + 0.85),
    ],
)
def test_a_stated_cosmology_is_used_unless_it_is_ambiguous(tmp_path, stated, square):
    with h5py.File(path := tmp_path / "halos.h5", "w") as file:
        file["pos"] = X
        file.attrs.update(stated)
    rate = read_catalog(path).background.rate(1)
    assert rate == (square and pytest.approx(square**0.5))


def test_comoving_velocities_are_not_taken_for_peculiar_ones(tmp_path):
    header = "velocities in comoving km/s\nx y z vx vy vz"
    np.savetxt(path := tmp_path / "halos.txt", np.hstack([X, V]), header=header)
    assert "comoving km/s" in read_catalog(path).velocity_fault
