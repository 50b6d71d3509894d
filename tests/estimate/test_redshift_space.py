"""Measurements and synthetic boxes in redshift space, and positions in the wrong space."""

import warnings

import numpy as np
import pytest
from support import LINEAR, NBAR, REDSHIFT_TRUTH, REDSHIFT_WEIGHT, lattice_triangles, shifted_halos

import cobaya_modal as cm
from cobaya_modal.estimate.synthetic import MockFields, mock_parameters
from cobaya_modal.runtime.machine import WorkerPool


@pytest.fixture(scope="module")
def bins():
    return cm.Bins(700, "1.5kf", "11.5kf", "2kf", LINEAR, redshift_space=True)


def test_modes_and_power_are_the_direct_sums(redshift_basis, redshift_reference):
    estimator, expected = cm.Estimator(redshift_basis), redshift_reference["modes_32"]
    error = estimator.measure(shifted_halos()) - expected["beta_r"]
    assert np.abs(error).max() < 0.005 * expected["gaussian_sigma"]
    power = np.array(list(redshift_reference["power"]["measured"].values())).T
    ours = np.vstack([estimator.last.power, estimator.last.power_multipoles])[:, 1:]
    assert np.abs((ours - power) / power[0]).max() < 1e-3


def test_binned_multipoles_are_the_direct_sums(bins, redshift_reference):
    rows = np.array(redshift_reference["binned_width_2kf"]["rows"])
    assert np.allclose(bins.triangles / bins.lattice.kf, rows[:, :3])
    error = cm.Estimator(bins).measure(shifted_halos()) - rows[:, 3:].T.ravel()
    assert np.abs(error / bins.gaussian_variance(REDSHIFT_WEIGHT) ** 0.5).max() < 0.005


@pytest.mark.parametrize(("los", "order"), [("x", [2, 0, 1]), ("y", [1, 2, 0]), ("z", [1, 0, 2])])
def test_permuting_the_axes_with_the_line_of_sight_changes_nothing(redshift_basis, los, order):
    usual, turned = (cm.Estimator(redshift_basis, mesh=48, los=axis) for axis in ("z", los))
    change = turned.measure(shifted_halos()[:, order]) - usual.measure(shifted_halos())
    assert np.abs(change).max() < 1e-4 * redshift_basis.gaussian_sigma
    assert np.allclose(turned.last.power_multipoles, usual.last.power_multipoles, atol=0.1)


def test_threads_change_no_bit(bins):
    one, three = (cm.Estimator(bins, n).measure(shifted_halos()) for n in (1, 3))
    assert np.array_equal(one, three)


@pytest.mark.parametrize(
    ("redshift_space", "shift", "message"),
    [
        (False, {}, "seem to be in redshift space.*--los z"),
        (False, {"axis": 0}, "seem to be in redshift space.*--los x"),
        (True, {"times": 0}, "seem to be in real space.*--apply-rsd"),
        (True, {"axis": 1}, "seems to be y, not z"),
        (True, {"times": 2}, "applied twice"),
        (True, {}, None),
        (False, {"times": 0}, None),
    ],
)
def test_slips_are_named_and_sound_boxes_are_quiet(basis, bins, redshift_space, shift, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = cm.measure_catalogs(
            bins if redshift_space else basis, [shifted_halos(**shift)], redshift=1
        )
    assert len(caught) == (message is not None)
    if message:
        with pytest.warns(cm.ModalWarning, match=message):
            cm.best_fit(data, "gaussian_measured", fixed={"b2": 0, "alpha2": 0})


def test_the_measured_weight_has_the_multipoles_of_the_halos():
    weight = cm.measure_power([shifted_halos(0)], 700, "11.5kf", redshift_space=True, los="x")
    k = np.array([0.05, 0.08])
    for mu in (0, 1):
        assert np.allclose(weight(k, mu), REDSHIFT_WEIGHT(k, mu), rtol=0.15)


def test_the_mean_of_synthetic_boxes_is_the_model():
    basis = cm.Basis(400, "1.5kf", "5.5kf", 25, LINEAR, REDSHIFT_WEIGHT, redshift_space=True)
    params = REDSHIFT_TRUTH | {"c_fog": 40}
    mocks = cm.make_mocks(basis, 500, seed=3, nbar=NBAR, params=params, threads=1)
    error = mocks.beta_r.std(axis=0) / 500**0.5
    for changes, fits in (({}, True), ({"f": 0.6}, False), ({"c_fog": 0}, False)):
        pulls = (mocks.beta_r.mean(axis=0) - cm.tree_level(basis, NBAR, **params | changes)) / error
        assert (np.abs(pulls).max() < 3.5) == fits


def test_the_mean_of_the_shipped_mocks_is_the_model():
    mocks = cm.load("builtin:synthetic_mocks_redshift")
    model = cm.tree_level(mocks.basis, 2.13e-4, **REDSHIFT_TRUTH)
    pulls = (mocks.beta_r - model).mean(axis=0) / mocks.beta_r.std(axis=0) * len(mocks) ** 0.5
    assert len(mocks) == 2000 and np.abs(pulls).max() < 3.5


def test_a_file_keeps_its_multipoles_and_resumes_along_one_axis(in_tmp, small_redshift):
    boxes = [shifted_halos(0), shifted_halos(0)[::2]]
    for compression in small_redshift:
        first = cm.measure_catalogs(compression, boxes[:1], "data.h5", los="x", force=True)
        with pytest.raises(cm.ModalError, match=r"los \(x against z\)"):
            cm.measure_catalogs(compression, boxes, "data.h5", resume=True)
        cm.measure_catalogs(compression, boxes, "data.h5", los="x", resume=True)
        stored = cm.load("data.h5")
        assert stored.los == "x" and stored.compression.difference(compression) is None
        assert np.array_equal(stored.power_multipoles[:1], first.power_multipoles)
        assert np.array_equal(stored.vectors[:1], first.vectors) and len(stored) == 2


SHIFT = {"apply_rsd": True, "redshift": 1, "omega_m": 0.285}


def test_apply_rsd_gives_the_shifted_positions(redshift_basis):
    name = "builtin:moving_halos_1006"
    expected = cm.Estimator(redshift_basis, los="y").measure(shifted_halos(1))
    for catalog in (name, cm.read_catalog(name)):
        found = cm.measure_catalogs(redshift_basis, catalog, los="y", **SHIFT).beta_r[0]
        assert np.abs(found - expected).max() < 1e-3 * redshift_basis.gaussian_sigma
    shipped = cm.load("builtin:pinocchio_redshift").beta_r[0]
    error = cm.measure_catalogs(redshift_basis, name, **SHIFT).beta_r[0] - shipped
    assert np.abs(error).max() < 0.005 * redshift_basis.gaussian_sigma


@pytest.mark.parametrize(
    ("catalog", "changes", "message"),
    [
        ("builtin:halos_1001", {}, "no velocit"),
        ("builtin:moving_halos_1006", {"omega_m": None}, "--omega-m"),
        ("builtin:moving_halos_1006", {"velocity_unit": "m/s"}, "--velocity-unit"),
        ("builtin:moving_halos_1006", {"apply_rsd": False}, "for --apply-rsd"),
        (np.zeros((5, 3)), {}, "an array lacks"),
    ],
)
def test_a_shift_that_cannot_be_made_is_refused(bins, catalog, changes, message):
    with pytest.raises(cm.ModalError, match=message):
        cm.measure_catalogs(bins, catalog, **SHIFT | changes)


def test_a_real_space_basis_takes_no_shift(basis):
    with pytest.raises(cm.ModalError, match="Pass --redshift-space"):
        cm.measure_catalogs(basis, "builtin:moving_halos_1006", **SHIFT)


@pytest.mark.parametrize("extra", [{}, {"c_iso": 20, "q_par": 1.1, "q_perp": 0.95}])
def test_the_second_order_field_is_the_convolution_of_its_kernels(small_redshift, extra):
    params = REDSHIFT_TRUTH | extra
    b1, b2, gamma2, alpha1, alpha2, f, alpha3, c_fog = REDSHIFT_TRUTH.values()

    def draw(**params):
        params = mock_parameters(params, redshift_space=True)
        return MockFields(small_redshift[0], LINEAR, NBAR, params, WorkerPool(1)).draw(1, 0)

    (total, s), noise = draw(**params), np.subtract(*draw(b1=0, f=0))
    vectors, (i, j, minus_k) = lattice_triangles()
    at, q = tuple((vectors + 5).T), [extra.get(f"q_{axis}", 1) for axis in ("perp", "perp", "par")]
    true = 2 * np.pi / 700 * vectors / q
    lengths = np.linalg.norm(true, axis=1)
    cosines = true[:, 2] / lengths
    delta, noise = (total - s - noise)[at] / (b1 + f * cosines**2), noise[at]
    (k1, k2, k3), (mu1, mu2, mu3) = k, mu = lengths[[i, j, minus_k]], cosines[[i, j, minus_k]]
    x = (true[i] * true[j]).sum(axis=1) / (k1 * k2)
    t = x / 2 * (k1 / k2 + k2 / k1)
    z2 = b1 * (5 / 7 + t + 2 / 7 * x**2) + b2 / 2 + gamma2 * (x**2 - 1)
    z2 += f * mu3**2 * (3 / 7 + t + 4 / 7 * x**2)
    z2 -= f * k3 * mu3 / 2 * (mu1 / k1 * (b1 + f * mu2**2) + mu2 / k2 * (b1 + f * mu1**2))
    z2 *= 1 - (k**2 * (c_fog * mu**2 + extra.get("c_iso", 0))).sum(axis=0)
    coupling = ((1 + alpha1) * b1 + (1 + alpha3) * f * mu1**2) / 2
    shot = noise[j] * (coupling * delta[i] + (1 + alpha2) / 6 * noise[i])
    expected = np.zeros(len(vectors), dtype=complex)
    np.add.at(expected, minus_k, (z2 * delta[i] * delta[j] + shot) / 700**3)
    assert np.allclose(s[at].conj(), expected, rtol=1e-9)
