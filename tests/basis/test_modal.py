import numpy as np
import pytest
from support import LINEAR, NBAR, TRUTH, WEIGHT, direct_bin_means, direct_matrix, triangle_sides

import cobaya_modal as cm
from cobaya_modal.basis.modes import polynomial_functions, polynomial_triples

CASES = {
    "custom_17_modes": {"n_modes": 17, "weight_power": WEIGHT},
    "no_custom_16_modes": {"n_modes": 16, "weight_power": WEIGHT, "custom_modes": False},
    "unweighted_12_modes": {"n_modes": 12, "weight_power": None},
}


def make(**changes):
    settings = {"box_size": 700, "kmin": "1.5kf", "kmax": "11.5kf", "n_modes": 10}
    return cm.Basis(**{**settings, "linear_power": LINEAR, "weight_power": WEIGHT, **changes})


def test_gamma_matches_the_reference(reference):
    expected = np.array(reference["custom_17_modes"]["gamma"])
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert np.abs((make(n_modes=17, polynomials="legendre").gamma - expected) / scale).max() < 1e-8


@pytest.mark.parametrize("polynomials", ["normal", "legendre"])
@pytest.mark.parametrize("case", CASES)
def test_prediction_and_measurement_match_the_reference(reference, halos, case, polynomials):
    basis, expected = make(**CASES[case], polynomials=polynomials), reference[case]
    weighted = reference["custom_17_modes"]
    # For w = 1, σ is the same fraction of the first coefficient as with the weight.
    scale = expected["beta_r"][0] / weighted["beta_r"][0] if basis.weight_power is None else 1
    sigma = weighted["gaussian_sigma"] * scale
    model = cm.tree_level(basis, reference["settings"]["nbar"], **TRUTH)
    assert np.abs(model - expected["beta_r_model"]).max() < 1e-6 * sigma
    assert np.abs(cm.Estimator(basis).measure(halos) - expected["beta_r"]).max() < 0.005 * sigma
    assert basis.gaussian_sigma == pytest.approx(weighted["gaussian_sigma"])


def test_prediction_equals_a_sum_over_triangles(small_basis):
    expected = direct_matrix() @ cm.tree_level_bispectrum(*triangle_sides(), LINEAR, NBAR, **TRUTH)
    error = cm.tree_level(small_basis, NBAR, **TRUTH) - expected
    assert np.abs(error).max() < 1e-8 * small_basis.gaussian_sigma


def test_gaussian_covariance_equals_a_sum_over_triangles(small_basis):
    matrix, power = direct_matrix(), LINEAR(triangle_sides()).prod(axis=0)
    expected = 6 * 700**3 * (matrix * power) @ matrix.T
    assert np.allclose(
        small_basis.gaussian_covariance(LINEAR), expected, 1e-7, 1e-8 * expected[0, 0]
    )
    assert np.allclose(small_basis.gaussian_covariance(WEIGHT), small_basis.gaussian_covariance())


def test_polynomial_modes_come_in_the_papers_order():
    triples = polynomial_triples(102)
    assert triples[:7].tolist() == [
        [0, 0, 0], [0, 0, 1], [0, 1, 1], [0, 0, 2], [1, 1, 1], [0, 1, 2], [0, 0, 3]
    ]  # fmt: skip
    counts = np.bincount(triples.sum(axis=1)).cumsum()
    assert counts.tolist() == [1, 2, 4, 7, 11, 16, 23, 31, 41, 53, 67, 83, 102]


def test_normal_polynomials_are_orthonormal_on_the_tetrapyd():
    x = (np.arange(200_000) + 0.5) / 200_000
    q = polynomial_functions("normal", 15, x)
    assert np.allclose((q * x * (4 - 3 * x) / 2) @ q.T / x.size, np.eye(15), atol=1e-5)


def test_modes_are_nested_and_custom_ones_hold_the_table():
    large, small = make(n_modes=59), make(n_modes=8)
    model = cm.tree_level(large, NBAR, b1=2.0, alpha1=-1, alpha2=-1)
    assert np.allclose(model[:8], cm.tree_level(small, NBAR, b1=2.0, alpha1=-1, alpha2=-1))
    assert np.allclose(large.truncated(8).gamma, small.gamma, rtol=1e-12, atol=0)
    assert np.allclose(small.beta_q(model[:8])[:4], 48)


def test_reconstruction_gives_back_the_model_at_triangles_and_in_bins(small_basis, small_bins):
    sides, beta_r = triangle_sides(), cm.tree_level(small_basis, NBAR, **TRUTH)
    expected = cm.tree_level_bispectrum(*sides, LINEAR, NBAR, **TRUTH)
    assert np.allclose(small_basis.reconstruct(beta_r, *sides[:, ::997]), expected[::997], 1e-7)
    noisy = beta_r + np.random.default_rng(0).normal(size=10)
    means, _ = direct_bin_means(small_bins, small_basis.reconstruct(noisy, *sides))
    assert np.allclose(small_basis.reconstruct(noisy, small_bins), means, rtol=1e-8)


def test_reconstruction_covariance_is_that_of_reconstructed_samples(small_basis, small_bins):
    samples = np.random.default_rng(1).normal(size=(50, 10))
    covariance = small_basis.reconstruction_covariance(np.cov(samples.T), small_bins)
    assert np.linalg.matrix_rank(covariance) == 10
    assert np.allclose(covariance, np.cov(small_basis.reconstruct(samples, small_bins).T))


def test_r_modes_are_orthonormal(small_basis):
    sides = triangle_sides()
    r = small_basis.r_modes(*sides)
    assert np.allclose((r / sides.prod(axis=0)) @ r.T / 700**6 / small_basis.norm, np.eye(10))


def test_gamma_on_another_mesh_or_box():
    exact = make()
    assert np.allclose(make(gamma_options={"mesh": 47}).gamma, exact.gamma, rtol=1e-10, atol=0)
    with pytest.warns(cm.ModalWarning, match="biases a fit"):
        doubled = make(gamma_options={"box_size": 1400})
    own = make(box_size=1400, kmin=exact.kmin, kmax=exact.kmax)
    assert np.allclose(doubled.gamma, own.gamma, rtol=1e-12, atol=0)
    with pytest.warns(cm.ModalWarning, match="biases a fit"):
        aliased = make(gamma_options={"mesh": 28, "allow_aliasing": True})
    assert aliased.gamma[6, 6] > 1.01 * exact.gamma[6, 6]
    with pytest.raises(cm.ModalError, match="only the tree-level"):
        doubled.project(lambda k1, k2, k3: 1.0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kmax": "2.5kf", "n_modes": 7}, "carries only 6"),
        ({"kmin": "1kf", "kmax": "1.2kf", "n_modes": 1}, "no closed triangle"),
        ({"kmin": "1.1kf", "kmax": "1.2kf"}, "no wavevector"),
        ({"kmax": 11.5}, "write 11.5kf"),
        ({"kmin": 1.5}, "suffix kf"),
        ({"kmax": "lots"}, "Give a number"),
        ({"n_modes": 151}, "limit of 150"),
        ({"n_modes": 2.5}, "whole number"),
        ({"box_size": float("nan")}, "box_size"),
        ({"polynomials": "fourier"}, "one of"),
        ({"weight_power": ([0.02, 1], [1, 1])}, "weight_power covers k from 0.02"),
        ({"linear_power": ([0.001, 0.1], [1, 1])}, "linear_power covers"),
        ({"linear_power": ([0.001, 1], [1, -1])}, "positive"),
        ({"linear_power": "plin.txt"}, "read_spectrum"),
        ({"gamma_options": {"mesh": 30}}, "too coarse"),
        ({"gamma_options": {"voxels": 30}}, "no option voxels"),
    ],
)
def test_bad_settings_are_refused(changes, message):
    with pytest.raises(cm.ModalError, match=message):
        make(**changes)
