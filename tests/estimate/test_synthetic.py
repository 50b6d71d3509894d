import numpy as np
import pytest
from support import LINEAR, NBAR, TRUTH, WEIGHT, lattice_triangles

import cobaya_modal as cm
from cobaya_modal.estimate.synthetic import MockFields, mock_parameters
from cobaya_modal.runtime.machine import WorkerPool

SETUP = {"seed": 5, "nbar": NBAR, "params": TRUTH}


def test_the_second_order_field_is_the_convolution_of_its_kernels(small_basis):
    b1, b2, gamma2, alpha1, alpha2 = TRUTH.values()

    def draw(nbar=NBAR, **params):
        return MockFields(
            small_basis, LINEAR, nbar, mock_parameters(params, False), WorkerPool(1)
        ).draw(1, 0)

    total, s = draw(**TRUTH, counterterm=30)
    noise = np.subtract(*draw(b1=0))
    vectors, (i, j, minus_k) = lattice_triangles()
    at = tuple((vectors + 5).T)
    delta, noise = ((total - s - noise) / b1)[at], noise[at]
    k1, k2, k = np.linalg.norm(vectors, axis=1)[[i, j, minus_k]]
    mu = (vectors[i] * vectors[j]).sum(axis=1) / (k1 * k2)
    f2 = 5 / 7 + mu / 2 * (k1 / k2 + k2 / k1) + 2 / 7 * mu**2
    kernel = b1 * f2 * (1 - 30 * (k * 2 * np.pi / 700) ** 2) + b2 / 2 + gamma2 * (mu**2 - 1)
    shot = noise[j] * ((1 + alpha1) * b1 / 2 * delta[i] + (1 + alpha2) / 6 * noise[i])
    expected = np.zeros(len(vectors), dtype=complex)
    np.add.at(expected, minus_k, (kernel * delta[i] * delta[j] + shot) / 700**3)
    assert np.abs(delta).min() > 1 and np.abs(noise).min() > 1
    assert np.allclose(s[at].conj(), expected, rtol=1e-9)


def test_the_mean_is_the_model_and_the_known_term():
    basis = cm.Basis(400, "1.5kf", "5.5kf", 10, LINEAR, WEIGHT)
    bins = cm.Bins(400, "1.5kf", "5.5kf", "2kf", LINEAR)

    def extra(*k):
        total = 0
        for a, b, c in (k, k[1:] + k[:1], k[2:] + k[:2]):
            mu = (c**2 - a**2 - b**2) / (2 * a * b)
            f2 = 5 / 7 + mu / 2 * (a / b + b / a) + 2 / 7 * mu**2
            total -= 2 * 100 * TRUTH["b1"] ** 3 * c**2 * f2 * LINEAR(a) * LINEAR(b)
        return total

    setup = {**SETUP, "params": {**TRUTH, "counterterm": 100}}
    modal, binned = cm.make_mocks([basis, bins], 600, **setup, threads=1)
    for mocks in (modal, binned):
        error = mocks.vectors.std(axis=0) / 600**0.5
        residual = mocks.vectors.mean(axis=0) - cm.tree_level(mocks.compression, NBAR, **TRUTH)
        assert np.abs(residual / error).max() > 6
        assert np.abs((residual - mocks.compression.project(extra)) / error).max() < 3.5


def test_nearly_gaussian_mocks_have_the_gaussian_covariance_for_any_weight():
    faint = cm.Spectrum(LINEAR.k, LINEAR.p / 100)
    setup = {"seed": 1, "nbar": 1e-2, "params": {"b1": 1}, "threads": 1}
    basis = cm.Basis(700, "1.5kf", "5.5kf", 8, faint, None)
    bins = cm.Bins(700, "1.5kf", "5.5kf", "2kf", faint)
    modal, binned = cm.make_mocks([basis, bins], 800, **setup)
    for mocks in (modal, binned):
        predicted = mocks.compression.gaussian_covariance(mocks.mean_power())
        comparison = cm.stats.compare_covariances(mocks.covariance(), predicted)
        assert np.abs(comparison.error_ratio - 1).max() < 0.1
        assert np.abs(comparison.correlation_difference).max() < 0.12
        k = mocks.power_k[1:]
        assert np.allclose(mocks.mean_power()(k), faint(k) + 100, rtol=0.03)


def test_a_mock_depends_on_its_seed_and_index_alone(small_basis, small_bins):
    whole = cm.make_mocks(small_basis, 6, **SETUP, threads=1).beta_r
    part = cm.make_mocks([small_bins, small_basis], 3, first=3, **SETUP, threads=3)[1].beta_r
    assert np.array_equal(whole[3:], part)
    assert not np.allclose(whole, cm.make_mocks(small_basis, 6, **{**SETUP, "seed": 6}).beta_r)


@pytest.mark.parametrize("kmax", ["13.5kf", "24.5kf"])
def test_the_shipped_mocks_close_on_the_model_and_can_be_remade(kmax):
    mocks = cm.load(f"builtin:synthetic_mocks_{kmax}")
    assert mocks.beta_r.shape == (10_000, 17)
    residual = mocks.beta_r.mean(axis=0) - cm.tree_level(mocks.basis, 2.13e-4, **TRUTH)
    assert np.abs(residual / mocks.beta_r.std(axis=0) * 100).max() < 3.5
    for suite in (mocks, cm.load(f"builtin:synthetic_data_{kmax}")):
        setup = {name: suite.options[name] for name in ("seed", "nbar", "params")}
        again = cm.make_mocks(cm.Basis(**suite.basis.settings), 1, first=len(suite) - 1, **setup)
        assert np.abs(again.beta_r[0] - suite.beta_r[-1]).max() < 1e-8


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"params": {"b2": 1}}, "needs the linear bias"),
        ({"params": {"b1": 1, "b3": 1}}, "no parameter 'b3'"),
        ({"params": {"b1": np.nan}}, "finite"),
        ({"nbar": 0}, "nbar"),
        ({"seed": -1}, "seed"),
        ({"mesh": 14}, "too coarse"),
    ],
)
def test_bad_settings_are_refused(small_basis, changes, message):
    with pytest.raises(cm.ModalError, match=message):
        cm.make_mocks(small_basis, 2, **{**SETUP, **changes})
