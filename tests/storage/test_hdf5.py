import os

import h5py
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import DATA, LINEAR, NBAR, TRUTH, random_points

import cobaya_modal as cm
from cobaya_modal.storage.overwriting import claim

SETUP = {"seed": 1, "nbar": NBAR, "params": TRUTH}


def test_the_layout_is_readable_with_h5py_alone(in_tmp, small_basis, small_bins):
    points, weights = random_points(0), np.tile([1.0, 2.0], 1000)
    boxes = [(points, weights), random_points(1)]
    cm.measure_catalogs([small_basis, small_bins], boxes, ["a.h5", "b.h5"], redshift=0.5)
    with h5py.File("a.h5") as file:
        attributes = [
            file.attrs[name] for name in ("format", "format_version", "finished", "redshift")
        ]
        assert attributes == ["cobaya_modal", 2, True, 0.5]
        assert np.array_equal(file["basis/gamma"], small_basis.gamma)
        assert np.array_equal(file["beta_r"][0], cm.Estimator(small_basis).measure(points, weights))
        moments = [file[name][0] for name in ("n_points", "sum_u", "sum_u2", "sum_u3")]
        assert moments == [2000, 3000, 5000, 9000]
        assert np.allclose(file["nbar"], np.array([1800, 2000]) / 700**3, atol=0)
        assert np.allclose(file["power/k"], 2 * np.pi / 700 * np.arange(1, 6))
        assert file["power/n_modes"][:].tolist() == [18, 62, 98, 210, 350]
        assert file["power/p"].shape == (2, 5)
        assert file["names"].asstr()[1].startswith("array 1")
    with h5py.File("b.h5") as file:
        assert file["bispectrum"].shape == (2, len(small_bins))
        assert np.array_equal(file["triangles"], small_bins.triangles)
        assert np.array_equal(file["n_triangles"], small_bins.n_triangles)
    assert sorted(os.listdir()) == ["a.h5", "b.h5"]


def test_compressions_and_data_survive_a_round_trip(in_tmp, small_basis, small_bins):
    plain = cm.Basis(700, 0.02, 0.05, 4, LINEAR, None, "legendre", custom_modes=False)
    for i, compression in enumerate((small_basis, small_bins, plain)):
        cm.save(compression, f"{i}.h5")
        loaded = cm.load(f"{i}.h5")
        assert loaded.difference(compression) is None
        assert np.array_equal(loaded.tree_response, compression.tree_response)
        made = cm.make_mocks(f"{i}.h5", 3, f"données {i}.h5", **SETUP)
        again = cm.load(f"données {i}.h5")
        assert np.array_equal(again.vectors, cm.make_mocks(compression, 3, **SETUP).vectors)
        assert (again.names, again.options) == (made.names, made.options)


def test_the_shipped_measurement_is_that_of_the_shipped_catalogues(basis):
    again = cm.measure_catalogs(basis, str(DATA / "halos_*.npy"))
    assert np.abs(again.beta_r - cm.load("builtin:pinocchio").beta_r).max() < 1e-4


def test_outputs_are_neither_overwritten_unasked_nor_shared(in_tmp, small_basis, small_bins):
    cm.save(small_basis, "new/a.h5")
    with pytest.raises(cm.ModalError, match="--force"):
        cm.save(small_bins, "new/a.h5")
    with claim("new/a.h5", True), pytest.raises(cm.ModalError, match="another job"):
        cm.save(small_bins, "new/a.h5", force=True)
    assert isinstance(cm.load("new/a.h5"), cm.Basis)
    cm.save(small_bins, "new/a.h5", force=True)
    assert isinstance(cm.load("new/a.h5"), cm.Bins)


def test_foreign_newer_and_missing_files_are_named(in_tmp, small_basis):
    cm.save(small_basis, "newer.h5")
    with h5py.File("newer.h5", "r+") as file:
        file.attrs["format_version"] = 5
    with h5py.File("foreign.h5", "w") as file:
        file["x"] = [1]
    (in_tmp / "text.h5").write_text("some words")
    (in_tmp / "table.h5").write_text("1 2 3")
    cases = {"newer": "newer format version 5", "foreign": "not written by", "text": "not an HDF5"}
    for name, message in {**cases, "table": "or other table", "absent": "no such file"}.items():
        with pytest.raises(cm.ModalError, match=f"{name}.h5.*{message}"):
            cm.load(f"{name}.h5")
    with pytest.raises(cm.ModalError, match=r"The names are: .*pinocchio"):
        cm.load("builtin:minerva")


@pytest.fixture(scope="module")
def stored(small_basis, tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "data.h5"
    return cm.make_mocks(small_basis, 200, path, **SETUP), path.read_bytes()


def assert_intact(loaded, original):
    assert len(loaded) == 200
    assert loaded.compression.difference(original.compression) is None
    for name in ("beta_r", "nbar", "power", "beta_q"):
        assert np.array_equal(getattr(loaded, name), getattr(original, name))


@settings(
    max_examples=150,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.integers(0, 2**32), st.booleans())
def test_a_damaged_file_is_refused_or_its_numbers_are_intact(stored, tmp_path, seed, cut):
    original, content = stored[0], bytearray(stored[1])
    (tmp_path / "damaged.h5").write_bytes(content)
    assert_intact(cm.load(tmp_path / "damaged.h5"), original)
    place = np.random.default_rng(seed).integers(len(content))
    content[place] ^= 0x10
    (tmp_path / "damaged.h5").write_bytes(content[:place] if cut else content)
    try:
        loaded = cm.load(tmp_path / "damaged.h5")
    except cm.ModalError as error:
        assert "damaged.h5" in str(error)
    else:
        assert not cut
        assert_intact(loaded, original)


def test_reanalysis_equals_measuring_with_the_other_gamma(small_basis):
    data = cm.make_mocks(small_basis, 3, **SETUP)
    with pytest.warns(cm.ModalWarning, match="biases a fit"):
        other = data.with_gamma("fft3d", {"box_size": 1400})
    assert np.allclose(other.beta_r, cm.make_mocks(other.basis, 3, **SETUP).beta_r)
    assert not np.allclose(other.beta_r, data.beta_r, rtol=0.01)
    assert np.allclose(other.with_gamma("fft3d").beta_r, data.beta_r)


def test_merge_joins_jobs_in_natural_order(in_tmp, small_basis):
    for first in (10, 2, 0):
        n = {0: 2, 2: 8, 10: 1}[first]
        cm.make_mocks(small_basis, n, f"part_{first}.h5", first=first, **SETUP)
    cm.merge(["part_*.h5"], "all.h5")
    assert np.array_equal(cm.load("all.h5").beta_r, cm.make_mocks(small_basis, 11, **SETUP).beta_r)


@pytest.mark.parametrize("force", [False, True])
def test_merge_keeps_a_part_that_is_named_as_the_output(in_tmp, small_basis, force):
    parts = [f"part_{first}.h5" for first in (0, 1, 10)]
    for first, part in zip((0, 1, 10), parts, strict=True):
        cm.make_mocks(small_basis, 1, part, first=first, **SETUP)
    before = cm.load(parts[0]).beta_r
    with pytest.raises(cm.ModalError, match="one more part"):
        cm.merge(parts[1:], parts[0], force=force)
    assert np.array_equal(cm.load(parts[0]).beta_r, before)
    cm.merge(parts[:2], "part_99.h5")
    cm.merge(parts, "part_99.h5", force=True)
    assert len(cm.load("part_99.h5")) == 3


def test_merge_refuses_other_bases_samples_and_repeats(small_basis, small_bins, basis):
    first = cm.make_mocks(small_basis, 2, **SETUP)
    cases = {
        "the same catalogue": cm.make_mocks(small_basis, 2, first=1, **SETUP),
        "kmax": cm.make_mocks(basis, 1, **SETUP),
        "the kind": cm.make_mocks(small_bins, 1, **SETUP),
        "nbar": cm.make_mocks(small_basis, 1, **{**SETUP, "nbar": 1e-3}),
    }
    for message, other in cases.items():
        with pytest.raises(cm.ModalError, match=message):
            cm.merge([first, other])
    fewer = cm.make_mocks(small_basis.truncated(7), 1, **{**SETUP, "seed": 2})
    with pytest.warns(cm.ModalWarning, match="first 7"):
        merged = cm.merge([first, fewer])
    assert (merged.beta_r.shape, merged.options["seed"]) == ((3, 7), [1, 2])


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("locking", [None, False, True, "best-effort"])
def test_a_file_loads_while_h5py_has_it_open(stored, tmp_path, mode, locking):
    (path := tmp_path / "open.h5").write_bytes(stored[1])
    with h5py.File(path, mode, locking=locking) as file:
        assert np.array_equal(cm.load(path).beta_r, file["beta_r"])
