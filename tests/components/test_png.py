"""Primordial non-Gaussianity in Cobaya's runs and in quick fits."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import cobaya
import numpy as np
import png
import pytest
import tables
from cobaya.log import LoggedError
from png import AMPLITUDES, PRIMORDIAL, SHAPES, TRACER
from support import LINEAR, REDSHIFT_WEIGHT, ROOT

import cobaya_modal as cm
from cobaya_modal.analysis.non_gaussian import shares_by_modes
from cobaya_modal.cli.main import main
from cobaya_modal.models.non_gaussianity import NonGaussianity
from cobaya_modal.sampler.posterior import BatchPosterior

HALOS, ALL = "builtin:pinocchio_redshift", {"png": SHAPES, "primordial": PRIMORDIAL}
JOINT = {"n_modes": 25, "power_kmax": 0.15}
FLAG = "As=2.20102e-9,ns=0.9632,h=0.695"


@pytest.fixture(scope="module")
def basis():
    settings = {"redshift_space": True, "power_kmax": 0.15, "primordial": PRIMORDIAL}
    return cm.Basis(1000, "1kf", "9.5kf", 24, LINEAR, REDSHIFT_WEIGHT, **settings)


@pytest.fixture(scope="module")
def noiseless(basis):
    run = png.run_of(basis, "EFT", likelihood={"realizations": 30}, png=SHAPES)
    return cm.predict(run, png.scaled(TRACER | AMPLITUDES))


@pytest.mark.parametrize("theory", ["TreeLevel", "EFT"])
def test_with_no_amplitude_the_prediction_is_the_gaussian_one(theory):
    point = png.scaled(TRACER) if theory == "EFT" else TRACER
    fitted = JOINT if theory == "EFT" else {}
    gaussian, extended = (
        png.prediction(png.run_of(HALOS, theory, None, fitted, redshift_space=True, **x), **point)[
            0
        ]
        for x in ({}, ALL | {"png_shape": png.cmb_orthogonal})
    )
    assert np.allclose(gaussian, extended, rtol=1e-13, atol=0)


def test_a_quick_fit_gives_back_noiseless_amplitudes_and_names_the_assumption(noiseless):
    fixed = {name: TRACER[name] for name in ("alpha1", "alpha2", "alpha3")}
    fit = cm.best_fit(noiseless, "analytic", fixed=fixed, power_kmax=0.15, png=SHAPES)
    for name, value in AMPLITUDES.items():
        assert abs(fit.params[name] - value) < 0.01 * fit.errors[name]
    assert fit.derived["fnl_bphi"] == pytest.approx(120 * 2 * 1.686 * 1.2, rel=1e-3)
    assert re.search(
        r"fnl_bphi .* \(derived\)\nfnl_local assumes universality.*p_phi = 1", str(fit)
    )
    run = png.run_of(noiseless, "EFT", fixed, {"power_kmax": 0.15}, png=SHAPES, marginalize=True)
    point = {p: x for p, x in png.scaled(TRACER | AMPLITUDES).items() if p not in fixed}
    forecast = cm.forecast(run, point)
    for name in AMPLITUDES:
        assert forecast.errors[name] == pytest.approx(fit.errors[name], rel=0.01)
    assert forecast.derived_errors["fnl_bphi"] == pytest.approx(
        fit.derived_errors["fnl_bphi"], rel=0.01
    )
    assert "assumes universality" in str(forecast)


def test_the_power_spectrum_measures_only_the_product():
    options = {"power_kmax": 0.05, "bispectrum": False, "png": "local", "primordial": PRIMORDIAL}
    held = {"sigma8_ratio": 1, "b2_scaled": 0, "gamma2_scaled": 0}
    usual, recent = (
        cm.best_fit(HALOS, "analytic", "eft-linear", held | {"p_phi": p}, **options)
        for p in (1, 1.6)
    )
    assert recent.derived["fnl_bphi"] == pytest.approx(usual.derived["fnl_bphi"], rel=0.01)
    assert recent.errors["fnl_local"] > 1.3 * usual.errors["fnl_local"]


def test_samples_share_the_amplitudes_and_keep_their_biases(noiseless, caplog):
    theory = {"class": "cobaya_modal.EFT", "png": SHAPES[:2], "marginalize": True}
    data = {"class": "cobaya_modal.Gaussian", "data": noiseless, "covariance": "analytic"}
    run = {
        "theory": {
            "a": theory | {"prefix": "a_"},
            "b": theory | {"prefix": "b_", "png_bias": "free"},
        },
        "likelihood": {x: data | {"prefix": f"{x[0]}_", "power_kmax": 0.1} for x in ("ad", "bd")},
        "params": {"a_p_phi": 1.6, "b_bphidelta": 2},
    }
    with caplog.at_level(logging.INFO):
        model = cobaya.get_model(run)
    sampled = model.parameterization.sampled_params()
    assert [p for p in sampled if re.search("fnl|phi|tilde", p)] == [
        "fnl_local",
        "fnl_equilateral",
        "b_bphi",
    ]
    assert "with a_p_phi = 1.6" in caplog.text
    assert "assumes b_bphi free within its prior and b_bphidelta = 2" in caplog.text
    points = np.array([model.prior.reference(random_state=seed) for seed in range(3)])
    results = [model.logposterior(point, as_dict=True) for point in points]
    assert np.allclose(
        BatchPosterior(model, points[0])(points), [x["logpost"] for x in results], rtol=1e-9
    )
    point, derived = dict(zip(sampled, points[0], strict=True)), results[0]["derived"]
    assert derived["b_fnl_bphi"] == pytest.approx(point["fnl_local"] * point["b_bphi"])
    assert derived["a_fnl_bphi"] == pytest.approx(
        point["fnl_local"] * 3.372 * (derived["a_b1"] - 1.6)
    )


def test_imported_tables_take_the_new_terms():
    tracer = {"b1": tables.B1, "b2": 0.4, "gamma2": -0.3, "f": tables.F}
    options = {"png": SHAPES, "png_bias": "free", "primordial": PRIMORDIAL, **png.LINEAR_THEORY}
    fitted = {"covariance": tables.covariance(), "power_kmax": 0.2}
    run = png.run_of(tables.imported(), "EFT", None, fitted, **options)
    whole = tracer | AMPLITUDES | png.FREE
    found = png.prediction(run, **png.scaled(whole))[0]

    def power(k, mu):
        bias = 120 * 5.5 * np.sqrt(png.potential(k) / LINEAR(k))
        return (tables.B1 + bias + tables.F * mu**2) ** 2 * LINEAR(k)

    expected = np.concatenate([*tables.shell_means(power).values()])
    assert np.allclose(found[-expected.size :], expected, rtol=1e-4, atol=1)
    rng = np.random.default_rng(0)
    for edges, value in zip(tables.TRIANGLE_EDGES, found, strict=False):
        sides = tables.random_triangles(edges, 2**14, rng)
        assert value == pytest.approx(png.bispectrum(*sides, nbar=3e-4, **whole).mean(), rel=0.01)


def test_a_users_shape_is_fitted_to_stored_data(in_tmp, capsys):
    usual = cm.best_fit(HALOS, "analytic", png="equilateral", primordial=PRIMORDIAL)
    own = cm.best_fit(HALOS, "analytic", png_shape="png:equilateral", primordial=PRIMORDIAL)
    error = usual.errors["fnl_equilateral"]
    assert own.errors["fnl_shape"] == pytest.approx(error, rel=0.01)
    assert abs(own.params["fnl_shape"] - usual.params["fnl_equilateral"]) < 0.01 * error
    main(
        [
            "advise",
            HALOS,
            "--covariance",
            "analytic",
            "--png-shape",
            "png:cmb_orthogonal",
            "--primordial",
            FLAG,
        ]
    )
    assert re.search(r"32 modes of .* keep 9\d\.\d% .* modes would keep", capsys.readouterr().out)


def test_the_share_that_modes_keep_is_that_of_the_fisher_errors():
    """The errors come from the lattice's exact sums, with the covariance that the share assumes."""
    settings = 1200, "1kf", "12.5kf", 40, LINEAR, REDSHIFT_WEIGHT
    plain, primordial = (
        cm.Basis(*settings, redshift_space=True, primordial=x) for x in (None, PRIMORDIAL)
    )

    def error(basis, n):
        data = cm.predict(png.run_of(basis), {"b1": 2, "f": 0.8})
        covariance, fixed = basis.gaussian_covariance(), {"b1": 2, "f": 0.8}
        options = {"n_modes": n, "png": "orthogonal", "primordial": PRIMORDIAL}
        return cm.best_fit(data, covariance, fixed=fixed, **options).errors["fnl_orthogonal"]

    own = NonGaussianity.chosen({"png_shape": png.orthogonal, "primordial": PRIMORDIAL})
    shares, least = shares_by_modes(plain, own, 3e-4)[1], error(primordial, 40)
    for n in (22, 40):
        assert shares[n - 1] == pytest.approx((least / error(plain, n)) ** 2, abs=0.04)
    assert shares[21] < 0.8
    assert shares_by_modes(primordial, own, 3e-4)[1, 27] == pytest.approx(
        (least / error(primordial, 28)) ** 2, abs=0.04
    )


def test_a_shape_with_a_local_limit_is_warned_of():
    with pytest.warns(cm.ModalWarning, match="scale-dependent bias"):
        cm.best_fit(HALOS, "analytic", png_shape=png.local, primordial=PRIMORDIAL)


def modulated(factor):
    return lambda k1, k2, k3, primordial_power: (
        png.equilateral(k1, k2, k3, primordial_power) * factor(k1 + k2 + k3)
    )


@pytest.mark.filterwarnings("error")
def test_a_shape_is_warned_of_only_if_it_is_too_fast_for_the_loop():
    options = {"power_kmax": 0.2, "bispectrum": False, "fixed": {"sigma8_ratio": 1}}
    options["primordial"] = PRIMORDIAL
    bump = modulated(lambda k: np.exp(-(((k - 0.15) / 0.03) ** 2)))
    for shape in (png.cmb_orthogonal, modulated(lambda k: np.sin(20 * k)), bump):
        assert cm.best_fit(HALOS, "analytic", png_shape=shape, **options).errors["fnl_shape"] > 0
    with pytest.warns(cm.ModalWarning, match="too fast for its loop"):
        cm.best_fit(HALOS, "analytic", png_shape=modulated(lambda k: np.sin(150 * k)), **options)


@pytest.mark.slow
def test_a_quick_fit_finds_the_deeper_of_two_minima():
    options = {"power_kmax": 0.2, "fixed": {"sigma8_ratio": 1}, "png": SHAPES[:2]}
    fit = cm.best_fit(
        "builtin:pinocchio_primordial", "analytic", png_shape=png.cmb_orthogonal, **options
    )
    assert fit.params["fnl_shape"] < -600


def test_free_biases_that_are_tied_or_idle_are_named(caplog):
    options = {"png": "local", "png_bias": "free", "primordial": PRIMORDIAL}
    run = png.run_of(HALOS, params={"bphi": "lambda b1: 3 * b1"}, redshift_space=True, **options)
    with caplog.at_level(logging.INFO):
        cobaya.get_model(run)
    assert "assumes bphi set by its function and bphidelta free" in caplog.text
    with pytest.raises(cm.ModalError, match="do not depend on bphidelta"):
        cm.best_fit(HALOS, "analytic", power_kmax=0.05, bispectrum=False, **options)
    with pytest.raises(cm.ModalError, match="needs its shape under png"):
        cm.forecast(png.run_of(HALOS, params={"fnl_local": 1}, redshift_space=True))


def with_spectrum(data, k, p):
    basis = cm.Basis.restore(data.basis.settings | {"linear_power": (k, p)}, data.basis.arrays)
    return replace(data, compression=basis)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"png": "local"}, "pinocchio_redshift: f_NL needs the As, ns and h"),
        ({"png": "local", "primordial": {"As": 2.2e-9, "ns": 0.96}}, "lacks h"),
        ({"png": "local", "primordial": PRIMORDIAL | {"logA": 3}}, "unknown entry logA"),
        ({"png": "local", "primordial": 2.2e-9}, "Give As, ns and h"),
        (ALL | {"primordial": PRIMORDIAL | {"As": 3.0915}}, r"ln\(10\^10 As\).*2.201e-09"),
        (ALL | {"primordial": PRIMORDIAL | {"As": 2.2e-8}}, "has about As = 2.2e-09 at z = 1"),
        (ALL | {"primordial": PRIMORDIAL | {"As": 1e-9}}, "has about As = 2.2e-09 at z = 1"),
        (ALL | {"primordial": PRIMORDIAL | {"h": 69.5}}, "h is 69.5"),
        (ALL | {"png": ["folded"]}, "folded"),
        (ALL | {"png": True}, "List some of the shapes"),
        (ALL | {"png_bias": "none"}, "png_bias"),
        (ALL | {"png": "orthogonal", "png_bias": "free"}, "is for the local shape"),
        ({"primordial": PRIMORDIAL}, "primordial is for png"),
        (ALL | {"png_shape": "png:absent"}, "cannot be imported"),
        (ALL | {"png_shape": lambda k1, k2: 1}, "must take k1, k2 and k3"),
        (
            ALL | {"png_shape": lambda k1, k2, k3: 1 / (k1 * k2 * k3) ** 2},
            "of the potential itself",
        ),
        (ALL | {"png_shape": lambda k1, k2, k3: 1e-15 / (k1 * k2) ** 3}, "must be symmetric"),
    ],
)
def test_bad_options_are_refused_before_a_chain_starts(options, message):
    with pytest.raises(cm.ModalError, match=message):
        cm.best_fit(HALOS, "analytic", **options)
    with pytest.raises(LoggedError, match=message):
        cobaya.get_model(png.run_of(HALOS, "EFT", **options))


def test_a_spectrum_that_is_short_at_low_k_needs_a_longer_table():
    rows = LINEAR.k > 0.005
    short = with_spectrum(cm.load(HALOS), LINEAR.k[rows], LINEAR.p[rows])
    with pytest.raises(cm.ModalError, match=r"starts at k = 0\.005.* linear_power"):
        cm.best_fit(short, "analytic", **ALL)
    longer = cm.best_fit(short, "analytic", linear_power=LINEAR, **ALL)
    assert longer.params == pytest.approx(cm.best_fit(HALOS, "analytic", **ALL).params, rel=1e-4)
    with pytest.raises(cm.ModalError, match=r"needs it from 0\.001"):
        cm.Basis(700, "1kf", "5kf", 10, short.basis.linear_power, LINEAR, primordial=PRIMORDIAL)


def test_an_option_that_contradicts_the_basis_is_warned_of(noiseless):
    with pytest.warns(cm.ModalWarning, match="records As = 2.20102e-09"):
        cm.best_fit(noiseless, "analytic", png="local", primordial=PRIMORDIAL | {"As": 2e-9})


def test_a_window_that_reaches_below_the_model_is_warned_of():
    k, edges = np.geomspace(1e-4, 0.3, 200), np.array([[0.002, 0.004], [0.004, 0.006]])
    window = np.exp(-((k - edges.mean(axis=1)[:, None]) ** 2) / 2e-6) * k**0.5
    window = np.pad(window / window.sum(axis=1, keepdims=True), [(0, 0), (0, 400)])
    sample = {"linear_power": LINEAR, "nbar": 3e-4, "redshift": 1, "subtracted": ["power"]}
    data = cm.from_tables(power=(edges, {0: [3e4, 5e4]}), window=(k, window), **sample)
    options = {"model": "eft-linear", "power_kmax": 0.006, "png": "local", "primordial": PRIMORDIAL}
    fixed = {"sigma8_ratio": 1, "f_scaled": 0.8, "b2_scaled": 0, "gamma2_scaled": 0}
    with pytest.warns(cm.ModalWarning, match="Raise power_kmin"):
        cm.best_fit(data, 1e6 * np.eye(2), fixed=fixed, **options)


def varied(data, code, **params):
    run = png.run_of(data, "EFT", params, {"power_kmax": 0.1, "redshift": 1}, png=SHAPES)
    run["theory"]["cobaya_modal.EFT"] |= {"cosmology": True, "marginalize": True}
    return run | {"theory": run["theory"] | code}


POWER_LAW = {"expanding.PowerLaw": {"python_path": str(Path(__file__).parents[1] / "training")}}


@pytest.mark.slow
def test_a_varied_cosmology_and_its_emulator_take_the_codes_primordial_spectrum(noiseless, in_tmp):
    fixed = {"omega_m": 0.285, "ns": 0.9632, "b2_scaled": 0.3, "gamma2_scaled": -0.4}
    run = varied(noiseless, POWER_LAW, **fixed, As={"prior": [1e-9, 4e-9], "ref": 2.2e-9})
    point = AMPLITUDES | {"b1_scaled": 2.2, "As": 2.3e-9}
    direct = cm.predict(run, point).vectors[0]
    # At a fixed cosmology r scales M. Here P_φ grows instead, as if f_NL had another factor r.
    r = (2.3 / 2.20102) ** 0.5
    tracer = {"b1": 2.2 / r, "b2": 0.3 / r**2, "gamma2": -0.4 / r**2, "f": 0.86}
    same = png.scaled(tracer, r) | {name: r * x for name, x in AMPLITUDES.items()}
    expected = cm.predict(png.run_of(noiseless, "EFT", png=SHAPES), same).vectors[0]
    assert np.abs(direct - expected).max() < 0.002 * noiseless.basis.gaussian_sigma

    cm.emulate(run, "emulator.h5")
    theory = run["theory"]["cobaya_modal.EFT"] | {"emulator": "emulator.h5"}
    emulated = run | {"theory": {"cobaya_modal.EFT": theory}}
    first, second = (png.prediction(each, **point)[0] for each in (run, emulated))
    assert np.allclose(first, second, rtol=0, atol=1e-3 * np.abs(first).mean())
    theory["png"] = ["local"]
    with pytest.raises(LoggedError, match="trained with png: local, equilateral, orthogonal"):
        cobaya.get_model(emulated)
    run["theory"]["cobaya_modal.EFT"]["primordial"] = PRIMORDIAL
    with pytest.raises(LoggedError, match="Drop primordial"):
        cobaya.get_model(run)


@pytest.mark.slow
def test_camb_hands_over_its_primordial_spectrum(noiseless):
    pytest.importorskip("camb")
    params = {"H0": 69.5, "ombh2": 0.0222, "omch2": 0.1154, "mnu": 0, "ns": 0.9632}
    run = varied(noiseless, {"camb": None}, **params, As=2.20102e-9, nrun={"prior": [-1, 1]})
    model = cobaya.get_model(run)
    theory, k = model.theory["cobaya_modal.EFT"], np.geomspace(1e-3, 1, 7)
    for running in (0, 0.03, 0):
        point = dict.fromkeys(model.parameterization.sampled_params(), 0) | {"nrun": running}
        model.loglike(point | {"b1_scaled": 2})
        found = theory.provided(model.provider, theory.samples[0].requests[0]).potential(k)
        expected = png.potential(k) * np.exp(running / 2 * np.log(k * 0.695 / 0.05) ** 2)
        assert np.allclose(found, expected, rtol=1e-6, atol=0)


@pytest.mark.slow
def test_the_shipped_run_converges_and_says_what_it_assumes(in_tmp, caplog):
    with caplog.at_level(logging.INFO):
        products = cobaya.run(str(ROOT / "yaml/primordial.yaml"))[1].products()
    assert products["converged"]
    assert caplog.text.rindex("assumes universality") > caplog.text.rindex("fnl_local = ")
    for name in AMPLITUDES:
        assert abs(products["sample"][name].mean()) < 3 * products["sample"][name].std()
