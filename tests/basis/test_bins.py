import numpy as np
import pytest
from support import LINEAR, NBAR, TRUTH, WEIGHT, direct_bin_means, triangle_sides

import cobaya_modal as cm


@pytest.mark.parametrize(
    ("kmax", "width", "count"), [(13.5, 1, 294), (13.5, 2, 49), (13.5, 3, 19), (24.5, 1, 1585)]
)
def test_the_papers_numbers_of_bins(kmax, width, count):
    bins = cm.Bins(1500, "1.5kf", f"{kmax}kf", f"{width}kf", LINEAR)
    sides = np.array([len(set(triple)) for triple in bins.triples.tolist()])
    total = bins.n_triangles @ np.array([0, 1, 3, 6])[sides]
    assert (len(bins), total) == (count, {13.5: 50_098_890, 24.5: 1_773_325_746}[kmax])


def test_counts_and_bispectrum_match_the_reference(reference, halos):
    bins = cm.Bins(700, "1.5kf", "11.5kf", "2kf", LINEAR)
    rows = np.array(reference["binned_width_2kf"]["rows"])
    assert np.allclose(bins.triangles * 700 / (2 * np.pi), rows[:, :3])
    assert np.array_equal(bins.n_triangles, rows[:, 3])
    error = cm.Estimator(bins).measure(halos) - rows[:, 4]
    assert np.abs(error / bins.gaussian_variance(WEIGHT) ** 0.5).max() < 0.005


def test_counts_match_pyspectrum(shared):
    path = next((shared / "public/triangle_counts/pyspectrum").glob("counts*"))
    table = np.frombuffer(path.read_bytes()[4:-4], "<f8").reshape(10, 10, 10) / 360**3
    bins = cm.Bins(2600, "1.5kf", "31.5kf", "3kf", LINEAR)
    ours = np.zeros_like(table)
    ours[tuple(bins.triples.T)] = bins.n_triangles
    listed = table > 0.5
    assert listed.sum() > 100
    assert np.array_equal(ours[listed], np.rint(table[listed]))


def test_counts_match_bskit(shared):
    table = np.loadtxt(next((shared / "public/triangle_counts/bskit").glob("*.dat")))
    fine = cm.Bins(1000, 0.00314, 0.09734, 0.00628, LINEAR)
    counts = np.zeros((15, 15, 15))
    for order in ((0, 1, 2), (0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0)):
        counts[tuple(fine.triples.T[list(order)])] = fine.n_triangles
    edges = np.rint((table[:, 4:10] - 0.00314) / 0.00628).astype(int)
    ours = [counts[a:b, c:d, e:f].sum() for a, b, c, d, e, f in edges]
    # The table has seven digits.
    assert np.allclose(ours, table[:, 10], rtol=5e-7, atol=0.1)


@pytest.mark.parametrize("width", ["0.7kf", "1kf", "3kf"])
def test_counts_model_and_variance_equal_sums_over_triangles(width):
    bins, sides = cm.Bins(700, "1.5kf", "5.5kf", width, LINEAR), triangle_sides()
    means, counts = direct_bin_means(bins, cm.tree_level_bispectrum(*sides, LINEAR, NBAR, **TRUTH))
    assert np.array_equal(bins.n_triangles, counts)
    assert np.allclose(cm.tree_level(bins, NBAR, **TRUTH), means, rtol=1e-10)
    alike = np.array([{1: 6, 2: 2, 3: 1}[len(set(t))] for t in bins.triples.tolist()])
    power, _ = direct_bin_means(bins, WEIGHT(sides).prod(axis=0))
    assert np.allclose(np.diag(bins.gaussian_covariance(WEIGHT)), alike * 700**3 * power / counts)


def test_effective_triangles_are_mean_sorted_sides(small_bins):
    ordered = np.sort(triangle_sides(), axis=0)[::-1]
    expected = np.column_stack([direct_bin_means(small_bins, side)[0] for side in ordered])
    assert np.allclose(small_bins.effective_triangles, expected)


def test_a_cut_keeps_the_bins_wholly_below_it(small_bins):
    cut, own = small_bins.truncated("4.9kf"), cm.Bins(700, "1.5kf", "4.5kf", "1kf", LINEAR)
    assert cut.difference(own) is None
    assert np.array_equal(cut.n_triangles, own.n_triangles)
    assert np.allclose(cut.tree_response, own.tree_response)
    with pytest.raises(cm.ModalError, match="suffix kf"):
        small_bins.truncated(4.5)


@pytest.mark.parametrize(
    ("width", "message"), [(1, "suffix kf"), (1e-9, "GB of memory"), (0, "above zero")]
)
def test_bad_widths_are_refused(width, message):
    with pytest.raises(cm.ModalError, match=message):
        cm.Bins(700, "1.5kf", "5.5kf", width, LINEAR)
