import logging

import numpy as np
import pytest
from cobaya import LoggedError, get_model
from support import LINEAR, NBAR, TRUTH

import cobaya_modal as cm

POINT = {**TRUTH, "b1": 2.5}
# The weight is the total power for this b1.
BIASES = {**TRUTH, "b1": 2.6}


@pytest.fixture(scope="module")
def files(tmp_path_factory, small_basis, small_bins):
    folder = tmp_path_factory.mktemp("likelihoods")
    compressions = {
        "modes": small_basis,
        "bins": small_bins,
        "fewer": small_basis.truncated(8),
        "linear": cm.Basis(700, "1.5kf", "5.5kf", 10, LINEAR, LINEAR),
        "unweighted": cm.Basis(700, "1.5kf", "5.5kf", 10, LINEAR, None),
    }
    paths = {}
    for kind, n, seed in (("data", 5, 1), ("mocks", 80, 2)):
        paths |= {f"{kind}_{name}": str(folder / f"{kind}_{name}.h5") for name in compressions}
        outputs = [paths[f"{kind}_{name}"] for name in compressions]
        cm.make_mocks(list(compressions.values()), n, outputs, seed=seed, nbar=NBAR, params=BIASES)
    return paths


def model_for(files, like="Gaussian", theory=None, **options):
    options = {"data": "data_modes", "covariance": "mocks_modes", **options}
    options = {k: files.get(v, v) if isinstance(v, str) else v for k, v in options.items()}
    return get_model(
        {
            "theory": {"cobaya_modal.TreeLevel": theory},
            "likelihood": {f"cobaya_modal.{like}": options},
        }
    )


def loglike(files, *args, **options):
    return model_for(files, *args, **options).loglike(POINT, return_derived=False)


def chi2(data, covariance, nbar=NBAR, rows=slice(None)):
    n = len(covariance)
    residuals = (data.vectors[rows] - cm.tree_level(data.compression, nbar, **POINT))[:, :n]
    return np.einsum("ij,jk,ik->i", residuals, np.linalg.inv(covariance), residuals)


def test_the_likelihoods_are_the_papers_sums(files):
    data, mocks = cm.load(files["data_modes"]), cm.load(files["mocks_modes"]).beta_r
    each = chi2(data, np.cov(mocks.T))
    assert loglike(files) == pytest.approx(-0.5 * 68 / 79 * each.sum())
    assert loglike(files, hartlap=False) == pytest.approx(-0.5 * each.sum())
    assert loglike(files, "SellentinHeavens") == pytest.approx(-40 * np.log1p(each / 79).sum())
    inflation = 1 + 5 * 68 / (69 * 66)
    assert loglike(files, percival=True) == pytest.approx(-0.5 * 74 / 79 / inflation * each.sum())
    m = 7 + (78 + inflation) / inflation
    expected = -m / 2 * np.log1p(each / 79).sum()
    assert loglike(files, "SellentinHeavens", percival=True) == pytest.approx(expected)


@pytest.mark.parametrize(("realizations", "rows"), [(2, [0, 1]), ([4, 1], [4, 1])])
def test_options_choose_modes_mocks_realizations_and_density(files, realizations, rows):
    data, mocks = cm.load(files["data_modes"]), cm.load(files["mocks_modes"]).beta_r
    expected = -0.5 * 41 / 49 * chi2(data, np.cov(mocks[:50, :7].T), 3e-4, rows).sum()
    options = {"n_modes": 7, "n_mocks": 50, "nbar": 3e-4, "realizations": realizations}
    assert loglike(files, **options) == pytest.approx(expected)


def test_mocks_with_fewer_modes_set_the_number_fitted(files, caplog):
    assert loglike(files, covariance="mocks_fewer") == pytest.approx(loglike(files, n_modes=8))
    assert loglike(files, n_modes=8) != pytest.approx(loglike(files))
    assert "the first 8" in caplog.text


def test_a_matrix_is_exact_unless_its_mocks_are_given(files, tmp_path):
    covariance = cm.load(files["mocks_modes"]).covariance()
    exact = -0.5 * chi2(cm.load(files["data_modes"]), covariance).sum()
    assert loglike(files, hartlap=False) == pytest.approx(exact)
    np.save(tmp_path / "cov.npy", covariance)
    np.savetxt(tmp_path / "cov.txt", covariance)
    for matrix in (str(tmp_path / "cov.npy"), str(tmp_path / "cov.txt"), covariance.tolist()):
        assert loglike(files, covariance=matrix) == pytest.approx(loglike(files, hartlap=False))
        given = loglike(files, covariance=matrix, n_mocks=80, n_modes=6)
        assert given == pytest.approx(loglike(files, n_modes=6))


def test_analytic_covariances(files):
    data = cm.load(files["data_modes"])
    c = (4 * 2 * np.pi / 700) ** 3 / (8 * np.pi**4)
    expected = -0.5 * chi2(data, 6 / (700**3 * c) * np.eye(10)).sum()
    assert loglike(files, covariance="gaussian") == pytest.approx(expected)
    for name in ("data_linear", "data_unweighted", "data_bins"):
        data = cm.load(files[name])
        expected = -0.5 * chi2(data, data.compression.gaussian_covariance(data.mean_power())).sum()
        assert loglike(files, data=name, covariance="gaussian_measured") == pytest.approx(expected)


def test_bins_take_a_cut_and_effective_triangles(files):
    data, mocks = cm.load(files["data_bins"]), cm.load(files["mocks_bins"]).bispectrum
    n = np.sum(data.triangles[:, 0] < 4.5 * 2 * np.pi / 700)
    options = {"data": "data_bins", "covariance": "mocks_bins", "kmax": "4.5kf", "hartlap": False}
    precision = np.linalg.inv(np.cov(mocks[:, :n].T))
    assert loglike(files, **options) == pytest.approx(
        -0.5 * chi2(data, np.cov(mocks[:, :n].T)).sum()
    )
    at_means = cm.tree_level_bispectrum(*data.bins.effective_triangles.T, LINEAR, NBAR, **POINT)
    residuals = (data.bispectrum - at_means)[:, :n]
    expected = -0.5 * np.sum(residuals @ precision * residuals)
    assert loglike(files, theory={"effective_triangles": True}, **options) == pytest.approx(
        expected
    )


def test_covariance_noise_is_warned_of(files, caplog):
    with caplog.at_level(logging.WARNING):
        model_for(files)
        assert "adds" not in caplog.text
        model_for(files, n_mocks=20)
        # √(18/13) − 1, for 10 modes and 5 parameters.
        assert "adds 18% to the parameter errors" in caplog.text


def test_a_covariance_that_does_not_describe_the_data_is_warned_of(files, small_basis):
    data = cm.load(files["mocks_modes"])
    with pytest.warns(cm.ModalWarning, match="scatter 2 times as much"):
        cm.best_fit(data, data.covariance() / 4)
    other = cm.make_mocks(small_basis, 30, seed=3, nbar=2e-3, params={"b1": 1.5})
    with pytest.warns(cm.ModalWarning, match="times the power of"):
        cm.best_fit(data, other, realizations=1)


def test_aliased_data_keep_their_warning(files, small_basis):
    with pytest.warns(cm.ModalWarning, match="alias"):
        data = cm.make_mocks(
            small_basis, 1, seed=3, nbar=NBAR, params=BIASES, mesh=13, allow_aliasing=True
        )
    with pytest.warns(cm.ModalWarning, match="mesh of 13"):
        cm.best_fit(data, files["mocks_modes"])
    with pytest.raises(cm.ModalError, match="aliases"):
        cm.merge([data, files["data_modes"]])


def test_samples_have_their_own_biases_beside_another_likelihood(files):
    tree = {"class": "cobaya_modal.TreeLevel"}
    like = {"class": "cobaya_modal.Gaussian"}
    modal = {"data": files["data_modes"], "covariance": files["mocks_modes"]}
    binned = {"data": files["data_bins"], "covariance": files["mocks_bins"]}
    model = get_model(
        {
            "theory": {"plain": tree, "second": {**tree, "prefix": "lrg_"}},
            "likelihood": {
                "modal": {**like, **modal},
                "shared": {**like, **binned},
                "lrg": {**like, **binned, "prefix": "lrg_"},
                "other": lambda b1: -(b1**2),
            },
        }
    )
    point = POINT | {f"lrg_{name}": value for name, value in TRUTH.items()}
    of_bins = model_for(files, **binned)
    expected = [loglike(files), of_bins.loglike(POINT)[0], of_bins.loglike(TRUTH)[0], -6.25]
    assert len(set(expected)) == 4
    assert np.allclose(model.loglikes(point)[0], expected)


def test_a_prefix_on_a_lone_theory_is_stated_once(files):
    model = model_for(files, theory={"prefix": "halo_"})
    point = {f"halo_{name}": value for name, value in POINT.items()}
    assert model.loglike(point)[0] == pytest.approx(loglike(files))
    assert model.loglike(point | {"halo_b1": 2.0})[0] != pytest.approx(loglike(files))
    assert model.prior.bounds().tolist() == [[0.5, 5], [-5, 5], [-5, 5], [-10, 10], [-100, 100]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": None}, "must be set"),
        ({"data": "absent.h5"}, "absent.h5: no such file"),
        ({"covariance": "gauss"}, "gauss: no such file"),
        ({"covariance": "mocks_linear"}, "differ in weight_power"),
        ({"covariance": "mocks_bins"}, "differ in the kind"),
        ({"covariance": "data_modes"}, "holds 5 mocks; a covariance of 10 modes needs at least 13"),
        ({"covariance": "mocks_fewer", "n_modes": 9}, "has 8 modes"),
        ({"covariance": np.eye(4).tolist()}, "shape"),
        ({"covariance": np.ones((10, 10)).tolist()}, "not positive definite"),
        ({"covariance": np.tri(10).tolist()}, "not symmetric"),
        ({"data": "data_linear", "covariance": "gaussian"}, "times the weight spectrum"),
        ({"data": "data_unweighted", "covariance": "gaussian"}, "w = 1"),
        ({"like": "SellentinHeavens", "covariance": "gaussian"}, "needs a covariance from mocks"),
        ({"covariance": "gaussian", "percival": True}, "from mocks"),
        ({"n_modes": 11}, "only 10 modes"),
        ({"n_mocks": 81}, "holds 80"),
        ({"realizations": 6}, "holds 5"),
        ({"realizations": [1, 1]}, "each of them once"),
        ({"realizations": [-1]}, "whole number"),
        ({"kmax": "4kf"}, "cannot cut"),
        ({"data": "data_bins", "n_modes": 3}, "not n_modes"),
        ({"nbar": -1}, "nbar"),
        ({"hartlap": 2}, "true or false"),
        ({"data_hash": "other"}, "remove data_hash"),
        ({"theory": {"effective_triangles": True}}, "is for bins"),
        ({"theory": {"cosmology": True}}, "needs a redshift"),
        ({"theory": {"fixed_h": 0.7}}, "only with cosmology"),
    ],
)
def test_bad_options_are_refused(files, options, message):
    with pytest.raises(LoggedError, match=message):
        model_for(files, **options)


def test_the_best_fit_is_the_peak_of_the_likelihood(files):
    fit = cm.best_fit(files["mocks_modes"], files["mocks_modes"])
    wide = {name: {"prior": {"min": -1e4, "max": 1e4}} for name in TRUTH}
    options = {"data": files["mocks_modes"], "covariance": files["mocks_modes"]}
    info = {"theory": {"cobaya_modal.TreeLevel": None}, "params": wide}
    model = get_model({**info, "likelihood": {"cobaya_modal.Gaussian": options}})
    peak = np.array(list(fit.params.values()))
    for step in 1e-3 * np.linalg.cholesky(fit.covariance).T:
        drops = [model.loglike(peak)[0] - model.loglike(peak + s)[0] for s in (step, -step)]
        assert drops == pytest.approx([5e-7, 5e-7], rel=0.1)


def test_the_start_is_the_best_fit_unless_the_user_rules_that_out():
    options = {"data": "builtin:synthetic_data_24.5kf", "covariance": "gaussian"}
    params = {"b2": {"prior": [3, 4]}, "gamma2": {"prior": [-5, 5], "ref": 1.5}, "alpha2": 0}
    info = {"theory": {"cobaya_modal.TreeLevel": None}, "params": params}
    prior = get_model({**info, "likelihood": {"cobaya_modal.Gaussian": options}}).prior
    start = dict(
        zip(prior.params, prior.reference(random_state=np.random.default_rng(0)), strict=True)
    )
    assert start["b1"] == pytest.approx(cm.best_fit(**options).params["b1"], abs=0.01)
    assert 3 < start["b2"] < 4 and start["gamma2"] == 1.5


@pytest.mark.parametrize(
    ("options", "message"),
    [({"nbar": 2.31e4}, "records 0.000231"), ({"n_modes": 3}, "cannot constrain 5 parameters")],
)
def test_implausible_options_warn(files, caplog, options, message):
    model_for(files)
    assert message not in caplog.text
    model_for(files, **options)
    assert message in caplog.text
