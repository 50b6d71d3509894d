"""The priors of BOSS and DESI, flat priors, saved linear parameters, and free distortions."""

import logging

import cobaya
import numpy as np
import pytest
import tables
from cobaya import LoggedError
from scipy.special import eval_legendre
from scipy.stats import multivariate_normal
from support import LINEAR
from tables import LINEAR_THEORY, NBAR, POINT

import cobaya_modal as cm
from cobaya_modal.models.cosmology import sigma8
from cobaya_modal.models.wiggles import damping_scales, no_wiggle, resampled

K = np.linspace(0.02, 0.2, 10)
DESI = {"b1p": 1.15, "b2p": 0.25, "bsp": -0.1, "f_scaled": 0.8, "sigma8_ratio": 1}
HALOS = {"data": "builtin:pinocchio_redshift", "covariance": "analytic", "n_modes": 18}
HALOS |= {"power_kmax": 0.2, "power_width": "2kf"}


def info_of(theory, params=None, **options):
    options = options or {"data": tables.imported(), "covariance": tables.covariance()}
    info = {"theory": {"cobaya_modal.EFT": theory}} | ({"params": params} if params else {})
    return info | {"likelihood": {"cobaya_modal.Gaussian": {"power_kmax": 0.2} | options}}


def prediction(model, point):
    model.loglike(dict.fromkeys(model.prior.params, 0) | point)
    return model.likelihood["cobaya_modal.Gaussian"].prediction()


def narrow_model(theory, params=None):
    """Return a model of P₀, P₂ and P₄ at `K`, without the Poisson noise."""
    edges = K[:, None] + [-1e-6, 1e-6]
    power = tables.shell_means(tables.kaiser, edges)
    data = tables.imported(power=(edges, power), bispectrum=None)
    covariance = np.diag(np.tile(0.05 * power[0], 3) ** 2)
    return cobaya.get_model(
        info_of(theory, params, data=data, covariance=covariance, power_kmax=0.200001)
    )


@pytest.mark.parametrize("resummed", [False, True])
def test_desis_parameters_give_the_power_of_velocileptors(resummed):
    from velocileptors.EPT.ept_fullresum_fftw import REPT

    linear = {"alpha0p": 8, "alpha2p": -15, "alpha4p": 11, "sn0p": -0.6, "e2": -7}
    free = {"alpha4p": {"prior": {"dist": "norm", "loc": 0, "scale": 12.5}}}
    model = narrow_model({"priors": "desi", "ir_resummation": resummed}, free)
    ours = prediction(model, DESI | linear).reshape(3, -1)

    amplitude, f, (a0, a2, a4, sn0, e2) = sigma8(LINEAR), 0.8, linear.values()
    b1, b2, bs = DESI["b1p"] / amplitude - 1, DESI["b2p"] / amplitude**2, DESI["bsp"] / amplitude**2
    biases = [1 + b1, 8 / 21 * b1 + b2, bs - 2 / 7 * b1, b1]
    counterterms = np.convolve([1 + b1, f], [(1 + b1) * a0, f * a2, f * a4])
    table = resampled(LINEAR)
    smooth = no_wiggle(table) if resummed else table
    options = {"kmin": 0.01, "kmax": 0.3, "nk": 200, "extrap_min": -6, "N": 2048, "cutoff": 100}
    with np.errstate(all="ignore"):
        peer = REPT(*table, smooth.p, sbao=2 * damping_scales(smooth)[0], **options)
    k, *theirs = peer.compute_redshift_space_power_multipoles(
        [*biases, *counterterms, sn0 / NBAR, e2 / NBAR, 0], f
    )
    theirs = np.array([np.interp(K, k, each) for each in theirs])
    assert np.abs((ours - theirs) / (theirs[0] + 1 / NBAR)).max() < 0.002


def test_each_of_boss_counterterms_acts_on_one_multipole():
    model, f = narrow_model({"priors": "boss", **LINEAR_THEORY}), POINT["f_scaled"]
    plain = prediction(model, POINT)
    for i, factor in enumerate([1, 2 * f / 3, 8 * f**2 / 35]):
        expected = np.outer(np.eye(3)[i], -2 * factor * K**2 * LINEAR(K)).ravel()
        assert np.allclose(
            prediction(model, POINT | {f"cs{2 * i}": 1}) - plain, expected, atol=1e-6
        )
    means = {
        name: pdf.mean() for name, pdf in zip(model.prior.params, model.prior.pdf, strict=True)
    }
    # Fingers of God lower the power, so CLASS-PT's mean of 500 must do so.
    change = (prediction(model, POINT | {"ck4": means["ck4"]}) - plain)[: K.size]
    monopole = f**2 / 9 + 2 * f * POINT["b1_scaled"] / 7 + POINT["b1_scaled"] ** 2 / 5
    assert np.allclose(change, -500 * (f * K) ** 4 * monopole * LINEAR(K)) and means["cs2"] == 30


def test_the_mean_of_boss_third_order_bias_follows_b1():
    boss, usual = (narrow_model({"priors": name}) for name in ("boss", "default"))
    expected = prediction(usual, POINT | {"bGamma3": 23 / 42 * (POINT["b1_scaled"] - 1) + 0.3})
    assert np.allclose(prediction(boss, POINT | {"bGamma3_offset": 0.3}), expected)


@pytest.mark.parametrize(("priors", "point"), [("boss", POINT), ("desi", DESI)])
def test_the_integral_is_that_over_the_sampled_priors(priors, point):
    sampled = cobaya.get_model(info_of({"priors": priors}))
    pdfs = dict(zip(sampled.prior.params, sampled.prior.pdf, strict=True))
    means = {name: pdf.mean() for name, pdf in pdfs.items() if name not in point}
    centre = prediction(sampled, point | means)
    slopes = [
        prediction(sampled, point | means | {p: x + pdfs[p].std()}) - centre
        for p, x in means.items()
    ]
    errors = np.sqrt(np.diag(covariance := tables.covariance()))
    wider = (covariance + np.transpose(slopes) @ slopes) / np.outer(errors, errors)
    expected = multivariate_normal(cov=wider).logpdf((tables.vector() - centre) / errors)
    expected -= multivariate_normal(cov=covariance / np.outer(errors, errors)).logpdf(0 * errors)
    marginal = cobaya.get_model(info_of({"priors": priors, "marginalize": True}))
    assert marginal.loglike(point)[0] == pytest.approx(expected, abs=1e-6)


def chain(theory, params=None, **options):
    info = info_of(theory, params, **HALOS) | {
        "sampler": {"cobaya_modal.Emcee": {"seed": 1, **options}}
    }
    return cobaya.run(info)[1].samples().data


@pytest.mark.slow
def test_marginalised_and_sampled_chains_agree_under_desis_priors():
    held = {"sigma8_ratio": 1}
    sampled = chain({"priors": "desi"}, held)
    marginal = chain({"priors": "desi", "marginalize": True, "save_marginalized": True}, held)
    for name in ("b1p", "b2p", "bsp", "f", "alpha0p", "alpha2p", "sn0p", "e2", "c_fog", "alpha1"):
        error = sampled[name].std()
        assert marginal[name].mean() == pytest.approx(sampled[name].mean(), abs=0.1 * error)
        assert marginal[name].std() == pytest.approx(error, rel=0.07)


def test_an_infinite_width_is_the_limit_of_a_wide_one():
    def loglikes(scale):
        theory = {"marginalize": True, "linear_priors": {"c0": {"scale": scale}}, **LINEAR_THEORY}
        model = cobaya.get_model(info_of(theory))
        values = [model.loglike(POINT | {"b1_scaled": b1})[0] for b1 in (2, 2.3)]
        return np.diff(values), model.likelihood["cobaya_modal.Gaussian"].linear_parameters()["c0"]

    assert np.allclose(np.hstack(loglikes(np.inf)), np.hstack(loglikes(1e5)), rtol=1e-6)
    assert not np.allclose(np.hstack(loglikes(np.inf)), np.hstack(loglikes(3)), rtol=1e-3)
    model = narrow_model({"marginalize": True, "linear_priors": {"c_fog": {"scale": np.inf}}})
    with pytest.raises(LoggedError, match="c_fog has a prior of infinite width"):
        model.loglike(POINT)


def test_saved_parameters_are_draws_from_their_conditional_posterior():
    model = cobaya.get_model(
        info_of({"marginalize": True, **LINEAR_THEORY}, {"c0": None, "e0": None})
    )
    points = [POINT | {"b2_scaled": 0.4 + 1e-9 * i} for i in range(1500)]
    draws = [dict(model.loglikes(point, as_dict=True)[1]) for point in points]
    assert "c2" not in draws[0] and draws[0] == model.loglikes(points[0], as_dict=True)[1]
    draws = np.array([[each["c0"], each["e0"]] for each in draws])
    fit = cm.best_fit(tables.imported(), tables.covariance(), "eft-linear", POINT, power_kmax=0.2)
    places = [list(fit.params).index(name) for name in ("c0", "e0")]
    root = np.linalg.cholesky(fit.covariance[np.ix_(places, places)])
    pulls = np.linalg.solve(root, (draws - [fit.params["c0"], fit.params["e0"]]).T)
    assert np.abs(pulls.mean(axis=1)).max() < 0.1 and np.allclose(
        np.cov(pulls), np.eye(2), atol=0.12
    )


@pytest.mark.parametrize(
    ("q_par", "q_perp", "f"), [(1.04, 0.97, 0.8), (0.8, 1.2, 0.3), (1.2, 1.17, 2)]
)
def test_free_distortions_give_the_distorted_power(distorted_model, q_par, q_perp, f):
    factors, (mu, weights) = {"q_par": q_par, "q_perp": q_perp}, np.polynomial.legendre.leggauss(20)
    power = cm.one_loop_power(K[:, None], mu, LINEAR, NBAR, 2.1, 0.4, -0.3, f, c2=9, **factors)
    expected = [(n + 0.5) * (power - 1 / NBAR) * eval_legendre(n, mu) @ weights for n in (0, 2, 4)]
    ours = prediction(distorted_model, POINT | factors | {"f_scaled": f, "c2": 9}).reshape(3, -1)
    assert np.abs((ours - expected) / expected[0]).max() < 3e-4


@pytest.fixture(scope="module")
def distorted_model():
    return narrow_model({"alcock_paczynski": True})


def test_free_distortions_are_sampled_in_batches_and_find_those_of_mocks(small_redshift, caplog):
    truth = {"b1": 2.6, "f": 0.86, "q_par": 1.05, "q_perp": 0.96}
    basis = cm.Basis(**small_redshift[0].settings | {"power_kmax": "16.5kf"})
    data = cm.make_mocks(basis, 400, seed=1, nbar=3e-4, params=truth, redshift=1)
    theory = {"alcock_paczynski": True, "marginalize": True, **LINEAR_THEORY}
    info = info_of(
        theory, {"sigma8_ratio": 1}, data=data, covariance="analytic", power_kmax="16.5kf"
    )
    with caplog.at_level(logging.INFO):
        found = cobaya.run(
            info | {"sampler": {"cobaya_modal.Emcee": {"seed": 1, "max_steps": 200}}}
        )
    assert "in batches" in caplog.text
    options = {"power_kmax": "16.5kf", "alcock_paczynski": True}
    fit = cm.best_fit(data, "analytic", "eft-linear", {"sigma8_ratio": 1}, **options)
    for name in ("q_par", "q_perp"):
        assert (
            fit.errors[name] < 0.01 and abs(fit.params[name] - truth[name]) < 3 * fit.errors[name]
        )
        assert abs(found[1].samples()[name].mean() - fit.params[name]) < 0.3 * fit.errors[name]


def test_a_distortion_beyond_its_series_is_rejected():
    params = {"x": {"prior": [0, 2], "drop": True}, "q_par": {"value": "lambda x: x"}, "q_perp": 1}
    model = narrow_model({"alcock_paczynski": True, "marginalize": True, **LINEAR_THEORY}, params)
    assert model.logpost(POINT | {"x": 1.19}) > -np.inf == model.logpost(POINT | {"x": 1.3})


@pytest.mark.parametrize(
    ("theory", "params", "message"),
    [
        ({"priors": "euclid"}, None, "one of: default, boss, desi"),
        ({"priors": "desi"}, {"b1": 2}, "Give a value or a prior to b1p"),
        ({"priors": "boss", "marginalize": True, "linear_priors": {"c0": {}}}, None, "cs0, cs2"),
        ({"save_marginalized": True}, None, "is for marginalize: true"),
        ({"alcock_paczynski": True, "cosmology": True}, None, "at a fixed cosmology"),
        ({"alcock_paczynski": True, "redshift_space": False}, None, "for data in redshift space"),
        ({"alcock_paczynski": True}, {"q_par": {"prior": [0.1, 2]}}, "Narrow its prior"),
    ],
)
def test_bad_options_are_refused(theory, params, message):
    with pytest.raises(LoggedError, match=message):
        cobaya.get_model(info_of(theory, params))
