"""The terms of primordial non-Gaussianity, against public codes and direct sums."""

import json

import numpy as np
import png
import pytest
from png import AMPLITUDES, FREE, PRIMORDIAL, SHAPES, TRACER
from scipy.special import eval_legendre
from support import LINEAR, REDSHIFT_WEIGHT, ROOT, WEIGHT, distorted, oriented_sides

import cobaya_modal as cm
from cobaya_modal.basis.primordial_kernels import primordial_modes
from cobaya_modal.lattice.formulas import Triangle
from cobaya_modal.lattice.primordial import Primordial
from cobaya_modal.models.cosmology import Distortion
from cobaya_modal.models.model import Model
from cobaya_modal.models.non_gaussianity import NonGaussianity
from cobaya_modal.models.spectra import LinearSpectra

REFERENCE = json.loads((ROOT / "tests/reference/primordial.json").read_text())
PARAMS, TILTED = REFERENCE["params"], Primordial(**PRIMORDIAL)
# CLASS-PT leaves the tilt out of the primordial bispectrum, and keeps the same M.
FLAT = Primordial(2.20102e-9, 1, 0.695)
UNTILTED = cm.Spectrum(LINEAR.k, LINEAR.p * FLAT(LINEAR.k) / TILTED(LINEAR.k)), FLAT
NO_NOISE = {"nbar": np.inf}


def true(linear=LINEAR, primordial=TILTED, damped=False, q=(1, 1), r=1):
    return LinearSpectra(linear, True, damped, Distortion(*q), r, primordial).with_growth(0.86)


def exact(linear=LINEAR, primordial=TILTED):
    """Return the wavevectors of the table as it is, which the loops would resample."""
    return LinearSpectra(linear, False, False, Distortion(), 1, primordial).with_growth(0)


def triangles(wavevectors):
    k1, k2, k3, mu1, mu2 = np.transpose(REFERENCE["triangles"])
    return Triangle(*map(wavevectors, (k1, k2, k3), (mu1, mu2, -(k1 * mu1 + k2 * mu2) / k3)))


def total(
    statistic, where, options, loops=False, kinds=("gaussian", "primordial", "own"), **params
):
    model = Model.eft(True, loops, False).with_png(NonGaussianity.chosen(options))
    values = model.plain(PARAMS | {"poisson": 1} | params)
    terms = [term for term in model.terms_of(statistic) if term.kind in kinds]
    return sum(
        term.templates(where)[name] * size
        for term in terms
        for name, size in term.coefficients(values).items()
    )


LOCAL = {"png": ["local"], "png_bias": "free"}


def test_the_transfer_function_is_that_of_cosmowap_and_of_camb():
    transfer = exact()(np.array(REFERENCE["M"]["k"]), None).transfer
    assert np.allclose(transfer, REFERENCE["M"]["M"], rtol=1e-6)
    assert np.allclose(transfer, REFERENCE["M"]["M_camb"], rtol=1e-3)


def test_the_local_bispectrum_is_that_of_two_public_codes():
    def model(fnl, **changes):
        return total("bispectrum", triangles(exact()), LOCAL, fnl_local=fnl, **changes)

    slope = model(1e-20j, **NO_NOISE).imag * 1e20
    assert np.allclose(model(0, **NO_NOISE), REFERENCE["cosmowap"]["B_gaussian"], rtol=1e-6)
    assert np.allclose(slope, REFERENCE["cosmowap"]["dB_dfnl"]["local"], rtol=1e-6)
    assert np.allclose(slope, REFERENCE["class_oneloop"]["dB_dfnl_no_noise"], rtol=1e-6)
    assert np.allclose(model(100), REFERENCE["formulas"]["B"]["local"], rtol=1e-6)


@pytest.mark.parametrize("shape", SHAPES[1:])
def test_the_other_shapes_are_those_of_the_boss_likelihoods(shape):
    at, untilted = triangles(exact()), triangles(exact(*UNTILTED))
    expected = REFERENCE["full_shape_likelihoods"]["B111"][shape]
    assert np.allclose(primordial_modes(untilted)[shape], expected, rtol=1e-6)
    kaiser = np.prod([2.7 + 0.86 * side.mu2 for side in at.sides], axis=0)
    added = total("bispectrum", at, {"png": shape}, kinds=["primordial"], **{f"fnl_{shape}": 1})
    assert np.allclose(added, kaiser * primordial_modes(at)[shape], rtol=1e-10)


def test_the_local_power_is_that_of_cosmowap_and_of_desilike():
    at = exact()(*np.transpose(REFERENCE["k_mu"]))
    free = total("power", at, LOCAL, fnl_local=100, **NO_NOISE)
    assert np.allclose(free, REFERENCE["cosmowap"]["P"]["local"], rtol=1e-6)
    universal = total("power", at, {"png": "local"}, fnl_local=100, **NO_NOISE)
    assert np.allclose(universal, REFERENCE["desilike"]["P"], rtol=1e-6)


def loop_multipoles(shape, wavevectors, options=None, **changes):
    k, (mu, weights) = np.array(REFERENCE["class_pt"]["k"]), np.polynomial.legendre.leggauss(10)
    at = wavevectors(k.repeat(mu.size), np.tile(mu, k.size))
    options = options or {"png": shape}
    params = {f"fnl_{shape}": 1, "p_phi": 2.7} | changes
    power = total("power", at, options, True, ["primordial"], **params).reshape(k.size, -1)
    return np.array([(n + 0.5) * power @ (weights * eval_legendre(n, mu)) for n in (0, 2, 4)])


@pytest.mark.parametrize("shape", SHAPES)
def test_the_loop_follows_its_formula(shape):
    """Below 0.05 h/Mpc, the stored local values have a term in k from the cutoff of their σ²."""
    expected = np.array(REFERENCE["formulas"]["P12"][shape])
    error = np.abs(loop_multipoles(shape, true()) - expected)[:, 2 * (shape == "local") :]
    assert error.max() < 0.01 * np.abs(expected[0]).max()


def test_the_local_loop_is_a_plain_integral_in_real_space():
    def power(k):
        return LINEAR(k.clip(1e-4, 5)) * np.maximum(k / 5, 1) ** -2.5

    def transfer(k):
        return np.sqrt(power(k) / png.potential(k))

    q, (x, weights) = np.geomspace(1e-4, 100, 1500)[:, None], np.polynomial.legendre.leggauss(200)
    expected = []
    for k in np.array(REFERENCE["class_pt"]["k"]):
        p = np.sqrt(k * k + q * q - 2 * k * q * x)
        c = (k * k - q * q - p * p) / (2 * q * p)
        z2 = 2.7 * (5 / 7 + c / 2 * (q / p + p / q) + 2 / 7 * c * c) + 0.15 - 0.7 * (c * c - 1)
        matter = transfer(k) * transfer(q) * transfer(p) * png.local(k, q, p, png.potential)
        shells = (z2 * matter - 0.6 * power(k) / transfer(k) * power(q)) * q**3 @ weights
        expected.append(2 * 2.7 * shells.sum() * np.log(q[1, 0] / q[0, 0]) / (4 * np.pi**2))
    assert np.allclose(loop_multipoles("local", true(), f=0)[0], expected, rtol=0.003)


@pytest.mark.parametrize("shape", SHAPES[1:])
def test_the_loop_is_that_of_class_pt(shape):
    peer = REFERENCE["class_pt"]
    found = loop_multipoles(shape, true(*UNTILTED), f=peer["f"])
    assert np.abs(found - peer["P12"][shape]).max() < 0.01 * np.abs(peer["P12"][shape][0]).max()


@pytest.mark.parametrize("shape", SHAPES)
def test_a_users_copy_of_a_shape_has_its_loop(shape):
    own = loop_multipoles("shape", true(), {"png_shape": getattr(png, shape)})
    assert np.allclose(own, loop_multipoles(shape, true()), rtol=0, atol=1e-3)


def test_the_loop_scales_with_the_growth_and_keeps_its_wiggles_on_large_scales():
    usual, stronger = loop_multipoles("equilateral", true()), cm.Spectrum(LINEAR.k, 1.44 * LINEAR.p)
    grown = loop_multipoles("equilateral", true(stronger, r=1.2), sigma8_ratio=1.2)
    assert np.allclose(grown, 1.2**3 * usual, rtol=1e-8)
    change = np.abs(loop_multipoles("equilateral", true(damped=True))[0] / usual[0] - 1)
    assert change[:2].max() < 1e-3 < change[2:].max() < 0.02


def test_the_other_shapes_add_a_bias_that_grows_as_k_squared_over_m():
    at = exact()(k := np.array([0.01, 0.1, 0.2]), mu := np.array([0, 0.5, 1]))
    params = {"fnl_equilateral": 300, "fnl_orthogonal": -100, "btilde": 1.5}
    added = total("power", at, {"png": SHAPES[1:]}, kinds=["primordial"], **params)
    bias = 6 * 1.686 * 1.7 * 1.5 * 200 * (k / 0.45) ** 2 * np.sqrt(png.potential(k) / LINEAR(k))
    assert np.allclose(added, 2 * (2.7 + 0.86 * mu**2) * bias * LINEAR(k), rtol=1e-10)


def test_universality_gives_both_biases():
    model = Model.tree_level(True).with_png(NonGaussianity.chosen({"png": "local"}))
    plain = model.plain({"b1": 2.5, "b2": 0.4, "gamma2": -0.3, "p_phi": 1.6, "fnl_local": 10})
    assert plain["bphi"] == pytest.approx(3.0348)
    assert plain["fnl_bphi"] == pytest.approx(30.348)
    assert plain["bphidelta"] == pytest.approx(3.0348 + 2 * (1.686 * (0.8 - 4 / 7) - 1.5))


COMPRESSIONS = {
    "modes": lambda: cm.Basis(700, "1.5kf", "5.5kf", 12, LINEAR, WEIGHT, primordial=PRIMORDIAL),
    "bins": lambda: cm.Bins(700, "1.5kf", "5.5kf", "1kf", LINEAR),
    "redshift modes": lambda: cm.Basis(
        700, "1.5kf", "5.5kf", 24, LINEAR, REDSHIFT_WEIGHT, redshift_space=True
    ),
    "redshift bins": lambda: cm.Bins(700, "1.5kf", "5.5kf", "2kf", LINEAR, redshift_space=True),
}


@pytest.mark.parametrize("kind", COMPRESSIONS)
def test_both_theories_sum_the_formula_over_the_lattice(kind):
    compression, tracer = COMPRESSIONS[kind](), dict(TRACER)
    if not compression.redshift_space:
        del tracer["f"], tracer["alpha3"]
    options = {"png": SHAPES, "png_bias": "free", "primordial": PRIMORDIAL}
    others = {"c_fog": 0} if compression.redshift_space else {}
    for theory, r in (("TreeLevel", 1), ("EFT", 1.1)):
        linear = cm.Spectrum(LINEAR.k, r * r * LINEAR.p)
        whole = tracer | AMPLITUDES | FREE
        expected = compression.project(
            lambda *x, p=linear, given=whole: png.bispectrum(*x, nbar=3e-4, linear=p, **given)
        )
        settings = options if theory == "TreeLevel" else options | png.LINEAR_THEORY
        point = whole | others if theory == "TreeLevel" else png.scaled(whole, r)
        found = cm.predict(png.run_of(compression, theory, **settings), point).vectors[0]
        assert np.allclose(found, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


def test_a_distortion_takes_the_true_wavevectors():
    basis, q = COMPRESSIONS["redshift modes"](), {"q_par": 1.06, "q_perp": 0.97}
    whole = TRACER | AMPLITUDES | FREE
    options = {"png": SHAPES[::2], "png_shape": png.equilateral, "png_bias": "free"}
    options |= {"primordial": PRIMORDIAL, "alcock_paczynski": True, **png.LINEAR_THEORY}
    point = png.scaled(whole) | {"fnl_shape": whole["fnl_equilateral"]}
    del point["fnl_equilateral"]
    found = cm.predict(png.run_of(basis, "EFT", q, **options), point).vectors[0]

    def model(*sides):
        return png.bispectrum(*sides, nbar=3e-4, volume=1.06 * 0.97**2, **whole)

    expected = basis.project(distorted(model, *q.values()))
    assert np.allclose(found, expected, rtol=0, atol=2e-4 * np.abs(expected).max())


def test_the_counterterms_leave_the_new_terms_alone():
    at, point = triangles(exact()), {"fnl_local": 100}
    plain, damped = (
        total("bispectrum", at, LOCAL, **point, **more) - total("bispectrum", at, LOCAL, **more)
        for more in ({}, {"c_fog": 20, "c_iso": 10})
    )
    assert np.allclose(plain, damped, rtol=1e-10)


def test_the_three_modes_follow_the_other_custom_ones():
    settings = 700, "1.5kf", "5.5kf", 23, LINEAR, REDSHIFT_WEIGHT
    plain = cm.Basis(*settings, redshift_space=True)
    basis = cm.Basis(*settings, redshift_space=True, primordial=PRIMORDIAL)
    sides = oriented_sides()[:, ::997]
    modes, k = basis.q_modes(*sides), sides[:3]
    assert np.allclose(modes[[*range(18), 21, 22]], plain.q_modes(*sides)[:20], rtol=1e-10)
    factor = np.sqrt(k / REDSHIFT_WEIGHT(k, sides[3:]) * LINEAR(k) / png.potential(k)).prod(axis=0)
    for mode, shape in zip(modes[18:21], SHAPES, strict=True):
        expected = factor * getattr(png, shape)(*k, png.potential)
        assert np.allclose(mode, expected, rtol=0, atol=1e-9 * np.abs(expected).max())
