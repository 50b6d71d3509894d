import numpy as np
import pytest
from support import (
    LINEAR,
    NBAR,
    TRUTH,
    damped,
    direct_bin_means,
    direct_matrix,
    triangle_sides,
)

import cobaya_modal as cm
from cobaya_modal.basis import projector
from cobaya_modal.lattice import shapes


@pytest.mark.parametrize("kept", [32, 0])
def test_project_equals_a_sum_over_triangles(small_basis, small_bins, monkeypatch, kept):
    monkeypatch.setattr(shapes, "_KEPT_K_OVER_KF", kept)
    values = damped(*triangle_sides())
    error = small_basis.truncated(10).project(damped) - direct_matrix() @ values
    assert np.abs(error).max() < 1e-8 * small_basis.gaussian_sigma
    means = small_bins.truncated("5.5kf").project(damped)
    assert np.allclose(means, direct_bin_means(small_bins, values)[0], rtol=1e-11)


def test_project_of_the_tree_level_formula_is_the_stored_prediction(paper):
    compression, sigma = paper
    exact = compression.project(lambda *k: cm.tree_level_bispectrum(*k, LINEAR, NBAR, **TRUTH))
    assert np.abs((exact - cm.tree_level(compression, NBAR, **TRUTH)) / sigma).max() < 1e-6


def test_the_fast_route_is_accurate_on_few_closed_triangles(paper):
    compression, sigma = paper
    fast = compression.projector()
    k1, k2, k3 = fast.triangles.T
    assert len(k1) <= 4000
    assert np.all((compression.kmax > k1) & (k1 >= k2) & (k2 >= k3) & (k3 >= compression.kmin))
    assert np.all(k1 < k2 + k3)
    assert np.linalg.norm((fast(damped) - compression.project(damped)) / sigma) < 0.05


@pytest.mark.parametrize(("kmin", "kmax"), [("4kf", "7kf"), ("1kf", "2.1kf"), ("2kf", "4.1kf")])
def test_the_fast_route_covers_narrow_ranges(kmin, kmax):
    bins = cm.Bins(700, kmin, kmax, "1kf", LINEAR)
    assert bins.projector()(lambda k1, k2, k3: 3 + 0 * k1) == pytest.approx(3)
    assert np.allclose(bins.projector()(damped), bins.project(damped), rtol=1e-3)


@pytest.mark.parametrize("seconds", [1e9, 0])
def test_the_error_of_the_fast_route_is_estimated(basis, monkeypatch, seconds):
    monkeypatch.setattr(projector, "_EXACT_SECONDS", seconds)
    coarse = basis.projector(300)
    true = coarse(damped) - basis.project(damped)
    estimate, exact = coarse.error(damped)
    assert exact == bool(seconds)
    assert np.linalg.norm(estimate - true) < 0.3 * np.linalg.norm(true)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda a, b, c: a * a * b * c, "symmetric"),
        (lambda a, b, c: np.where(a + b + c > 0.14, np.nan, 1), "must be finite"),
        (lambda a, b, c: np.ones(2), "one real number"),
        (lambda a, b, c: None, "one real number"),
    ],
)
def test_bad_functions_are_refused(small_basis, function, message):
    for route in (small_basis.project, small_basis.projector()):
        with pytest.raises(cm.ModalError, match=message):
            route(function)
