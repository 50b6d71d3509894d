import numpy as np
import pytest
from support import (
    DATA,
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
from cobaya_modal.lattice.wavevectors import Lattice
from cobaya_modal.models.power_form import PowerForm
from cobaya_modal.models.tree_level import tree_coefficients

MINERVA = cm.Spectrum(*np.loadtxt(DATA / "weight_minerva.txt").T)


@pytest.fixture(scope="module", params=["modes", "bins"])
def paper(request):
    """The paper's range, and the error of each element in 298 boxes."""
    if request.param == "modes":
        compression = cm.Basis(1500, "1.5kf", "24.5kf", 17, LINEAR, MINERVA)
    else:
        compression = cm.Bins(1500, "1.5kf", "24.5kf", "2kf", LINEAR)
    return compression, np.sqrt(np.diag(compression.gaussian_covariance(MINERVA)) / 298)


def test_shapes_add_up_to_the_known_numbers():
    blocks = list(shapes.count_shapes(Lattice.checked(1500, "1.5kf", "13.5kf")))
    counts = np.concatenate([block.counts for block in blocks])
    assert (counts.size, counts.sum()) == (100_055, 50_098_890)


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
    assert np.allclose(bins.projector()(damped), bins.project(damped), rtol=1e-3)


@pytest.mark.parametrize("seconds", [1e9, 0])
def test_the_error_of_the_fast_route_is_estimated(basis, monkeypatch, seconds):
    monkeypatch.setattr(projector, "_EXACT_SECONDS", seconds)
    coarse = basis.projector(300)
    true = coarse(damped) - basis.project(damped)
    estimate, exact = coarse.error(damped)
    assert exact == bool(seconds)
    assert np.linalg.norm(estimate - true) < 0.3 * np.linalg.norm(true)


def test_the_quadratic_form_follows_a_change_of_spectrum(paper):
    compression, sigma = paper
    other = cm.Spectrum(LINEAR.k * 1.12, LINEAR.p * (LINEAR.k / 0.05) ** 0.07)
    terms = tree_coefficients(NBAR, **TRUTH)
    expected = compression.project(lambda *k: cm.tree_level_bispectrum(*k, other, NBAR, **TRUTH))
    assert np.linalg.norm((PowerForm(compression)(other) @ terms - expected) / sigma) < 0.01


def test_the_quadratic_form_reports_features_that_it_misses(basis):
    ringing = cm.Spectrum(LINEAR.k, LINEAR.p * (1 + 0.1 * np.sin(900 * LINEAR.k)))
    with pytest.warns(cm.ModalWarning, match="use Projected"):
        PowerForm(basis)(ringing)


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


def test_the_limit_of_shapes_is_stated():
    with pytest.raises(cm.ModalError, match="stop at 100 k_f"):
        next(shapes.count_shapes(Lattice.checked(1000, "1.5kf", "101kf")))
