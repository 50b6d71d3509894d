"""The voxel, 1D FFT and Vegas methods for γ, against closed forms and a Gauss-Legendre rule."""

import sys
from functools import cache
from itertools import combinations_with_replacement, permutations

import numpy as np
import pytest
from numpy.polynomial import legendre
from support import DATA

import cobaya_modal as cm
from cobaya_modal.basis.gamma import fft1d, vegas, voxel
from cobaya_modal.lattice.wavevectors import Lattice

LINEAR = cm.Spectrum(*np.loadtxt(DATA / "plin_minerva_z1.txt", unpack=True))
WEIGHTS = {
    700: cm.Spectrum(*np.loadtxt(DATA / "weight_pinocchio.txt", unpack=True)),
    1500: cm.Spectrum(LINEAR.k, 2.7081**2 * LINEAR.p + 1 / 2.13e-4),
}
CUSTOM = [(0, 1, 1), (0, 2, 3), (1, 3, 4), (3, 3, 5), (0, 0, 1), (0, 0, 0)]
SMALL = (700, 11.5)
PAPER = [(1500, 13.5), (1500, 24.5)]
CHEAP = [
    (voxel, {"voxels": 32}),
    (fft1d, {"k_points": 256, "x_points": 256}),
    (vegas, {"samples": 2000}),
]


def gamma_of(case, method, n_modes=17, **options):
    box_size, kmax = case
    with pytest.warns(cm.ModalWarning):
        return cm.Basis(
            box_size=box_size,
            kmin="1.5kf",
            kmax=f"{kmax}kf",
            n_modes=n_modes,
            linear_power=LINEAR,
            weight_power=WEIGHTS[box_size],
            polynomials="legendre",
            gamma_method=method,
            gamma_options=options,
        ).gamma


def paper_modes(case, n_modes=17):
    """Return the arguments of `gram` for the Legendre basis, written out from the paper."""
    box_size, kmax = case
    lattice = Lattice.checked(box_size, "1.5kf", f"{kmax}kf")
    orders = sorted(combinations_with_replacement(range(7), 3), key=lambda t: (sum(t), t[::-1]))
    triples = np.vstack([CUSTOM, 6 + np.array(orders)])[:n_modes]

    def functions(k):
        assert lattice.kmin <= k.min() and k.max() <= lattice.kmax
        p = LINEAR(k)
        tree = [5 / 14 + 0 * k, p, -p * k**2, p / k**2, 3 / 14 * k**2, k**4 / 14]
        x = (k - lattice.kmin) / (lattice.kmax - lattice.kmin)
        weight = np.sqrt(k / WEIGHTS[box_size](k))
        return np.vstack([weight * tree, legendre.legvander(2 * x - 1, 6).T])

    return functions, triples, lattice


def quadrature(functions, triples, lattice, order=48):
    """Return γ by Gauss-Legendre rules over k₃ ≤ k₂ ≤ k₁, split wherever a limit has a kink."""
    nodes, weights = legendre.leggauss(order)

    def rule(start, stop):
        half = np.maximum(np.asarray(stop - start), 0)[..., None] / 2
        return np.asarray(start)[..., None] + half * (nodes + 1), half * weights

    kmin, kmax = lattice.kmin, lattice.kmax
    total = 0
    for start, stop in [(kmin, kmax / 2), (max(kmin, kmax / 2), kmax)]:
        for k3, w3 in zip(*rule(start, stop), strict=True):
            for limits in [(k3, kmax - k3), (max(k3, kmax - k3), kmax)]:
                k2, w2 = rule(*limits)
                k1, w1 = rule(k2, np.minimum(kmax, k2 + k3))
                q1, q2, q3 = map(functions, (k1.ravel(), k2.repeat(order), np.array([k3])))
                q = sum(q1[p] * q2[r] * q3[s] for p, r, s in permutations(triples.T)) / 6
                total = total + (q * (w1 * w2[:, None] * w3).ravel()) @ q.T
    return 6 * total / (8 * np.pi**4)


@cache
def expected(case):
    return quadrature(*paper_modes(case))


def scale(gamma):
    return np.sqrt(np.outer(np.diag(gamma), np.diag(gamma)))


def diagonal_error(gamma, truth):
    return np.abs((gamma - truth) / scale(truth)).max()


def whitened_error(gamma, truth):
    whiten = np.linalg.inv(np.linalg.cholesky(truth / scale(truth)))
    return np.abs(whiten @ (gamma / scale(truth)) @ whiten.T - np.eye(len(truth))).max()


@pytest.fixture(scope="module")
def reference(reference):
    return np.array(reference["custom_17_modes"]["gamma_continuum"])


def test_the_quadrature_matches_the_reference(reference):
    assert diagonal_error(expected(SMALL), reference) < 1e-6


@pytest.mark.parametrize("method", ["voxel", "fft1d"])
def test_defaults_match_the_reference(reference, method):
    gamma = gamma_of(SMALL, method)
    assert diagonal_error(gamma, reference) < 1e-3
    assert whitened_error(gamma, reference) < 1e-2


@pytest.mark.parametrize("case", PAPER)
@pytest.mark.parametrize(("method", "tolerance"), [("voxel", 1e-3), ("fft1d", 1e-5)])
def test_defaults_hold_in_the_ranges_of_the_paper(case, method, tolerance):
    gamma = gamma_of(case, method)
    assert diagonal_error(gamma, expected(case)) < tolerance
    assert whitened_error(gamma, expected(case)) < 1e-2


def test_voxels_converge_at_second_order():
    errors = np.array(
        [diagonal_error(gamma_of(SMALL, "voxel", voxels=n), expected(SMALL)) for n in (32, 64, 128)]
    )
    np.testing.assert_allclose(errors[:-1] / errors[1:], 4, rtol=0.05)


@pytest.mark.parametrize(
    ("option", "sizes"), [("k_points", (64, 128, 256)), ("x_points", (32, 128))]
)
def test_the_1d_fft_converges_in_each_option(option, sizes):
    errors = np.array(
        [diagonal_error(gamma_of(SMALL, "fft1d", **{option: n}), expected(SMALL)) for n in sizes]
    )
    assert np.all(errors[:-1] > 8 * errors[1:])


@pytest.mark.parametrize("voxels", [1, 2, 3, 10])
@pytest.mark.parametrize("kmin", [0.001, 0.137, 0.25, 0.5, 0.8])
def test_voxels_are_exact_for_a_trilinear_integrand(kmin, voxels):
    """The first row is ∫ Q_m, whichever way the faces of the tetrapyd cut the voxels."""
    triples = np.array([(0, 0, 0), (0, 0, 1), (0, 1, 1), (1, 1, 1), (0, 1, 2)])
    modes = (lambda k: np.array([k**0, k, 3 - k]), triples, Lattice(100.0, kmin, 1.0))
    gamma = voxel.gram(*modes, voxels=voxels)
    np.testing.assert_allclose(gamma[0], quadrature(*modes, order=4)[0], rtol=1e-12)


@pytest.mark.parametrize("kmin", [0.137, 0.5, 0.8])
@pytest.mark.parametrize(("method", "tolerance"), [(voxel, 1e-12), (fft1d, 1e-8), (vegas, 1e-3)])
def test_the_volume_of_the_tetrapyd(method, tolerance, kmin):
    options = {voxel: {"voxels": 7}, vegas: {"samples": 200_000}}.get(method, {})
    constant = (lambda k: np.ones((1, len(k))), np.zeros((1, 3), int), Lattice(100.0, kmin, 1.0))
    volume = (1 - kmin) ** 3 - max(1 - 2 * kmin, 0) ** 3 / 2
    gamma = method.gram(*constant, **options)
    np.testing.assert_allclose(8 * np.pi**4 * gamma, [[volume]], rtol=tolerance)


@pytest.mark.parametrize("k_points", [4, 5, 8, 200])
def test_the_sine_transform_is_exact_for_a_cubic(k_points):
    cubic = np.polynomial.Polynomial([1.0, -2.0, 3.0, 1.5])
    k = np.linspace(0.3, 1.0, k_points)
    x, (transform,) = fft1d._sine_transforms(cubic(k)[None], k, 100)

    def primitive(k):
        even, odd = (cubic.deriv(n)(k) - cubic.deriv(n + 2)(k) / x**2 for n in (0, 1))
        return odd * np.sin(k * x) / x**2 - even * np.cos(k * x) / x

    np.testing.assert_allclose(transform, primitive(1.0) - primitive(0.3), rtol=0, atol=1e-13)


@pytest.mark.parametrize("case", [SMALL, *PAPER])
def test_vegas_agrees_within_its_errors(case):
    gamma, errors = vegas.gram_with_errors(*paper_modes(case))
    pulls = (gamma - expected(case)) / errors
    assert np.abs(pulls).max() < 4.5
    assert 0.5 < np.sqrt(np.mean(pulls**2)) < 1.5
    assert diagonal_error(gamma, expected(case)) < 0.03


def test_vegas_matches_the_reference(reference):
    assert diagonal_error(gamma_of(SMALL, "vegas"), reference) < 0.03


def test_vegas_follows_its_seed():
    first, again, other = (gamma_of(SMALL, "vegas", samples=2000, seed=s) for s in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert diagonal_error(first, other) > 1e-3


def test_vegas_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "vegas", None)
    with pytest.raises(cm.ModalError, match=r"\.\[vegas\]"):
        vegas.gram(*paper_modes(SMALL))


@pytest.mark.parametrize(
    ("method", "options"),
    [("voxel", {"voxels": 64}), ("fft1d", {"x_points": 512}), ("vegas", {"samples": 2000})],
)
def test_108_modes_are_positive_definite_at_low_resolution(method, options):
    gamma = gamma_of(PAPER[1], method, 108, **options)
    assert gamma.shape == (108, 108)
    assert diagonal_error(gamma[:17, :17], expected(PAPER[1])) < 0.2
    assert np.linalg.eigvalsh(gamma / scale(gamma))[0] > 0


@pytest.mark.parametrize(("method", "options"), CHEAP)
def test_entries_do_not_depend_on_the_other_modes(method, options):
    """A smaller basis gives the leading block, and a repeated mode repeats its row."""
    functions, triples, lattice = paper_modes(SMALL)
    full = method.gram(functions, triples, lattice, **options)
    np.testing.assert_array_equal(full, full.T)
    assert diagonal_error(full, expected(SMALL)) < 0.2
    rows = [*range(9), *range(6)]
    part = method.gram(functions, triples[rows], lattice, **options)
    assert diagonal_error(part, full[np.ix_(rows, rows)]) < 1e-12


@pytest.mark.parametrize(
    ("method", "option", "value", "message"),
    [
        (voxel, "voxels", 0, "whole number"),
        (voxel, "voxels", 64.0, "whole number"),
        (voxel, "voxels", 10**8, "memory"),
        (fft1d, "k_points", 3, "whole number"),
        (fft1d, "k_points", 10**14, "memory"),
        (fft1d, "x_points", "many", "whole number"),
        (fft1d, "x_points", 10**14, "memory"),
        (vegas, "samples", 10, "whole number"),
        (vegas, "samples", 10**16, "memory"),
        (vegas, "seed", -1, "whole number"),
    ],
)
def test_bad_options_are_refused(method, option, value, message):
    with pytest.raises(cm.ModalError, match=f"{option}.*{message}"):
        method.gram(*paper_modes(SMALL), **{option: value})


def test_an_indefinite_gamma_is_reported():
    box_size, kmax = SMALL
    settings = (box_size, "1.5kf", f"{kmax}kf", 17, LINEAR, WEIGHTS[box_size])
    with pytest.raises(cm.ModalError, match="not positive definite"):
        cm.Basis(*settings, gamma_method="fft1d", gamma_options={"x_points": 16})
