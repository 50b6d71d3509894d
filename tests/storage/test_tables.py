"""Other codes' multipoles: what comes in, what a theory predicts for it, and what is refused."""

import cobaya
import numpy as np
import pytest
import tables
from support import LINEAR
from tables import B1, LINEAR_THEORY, NBAR, POINT, POWER_EDGES, TRIANGLE_EDGES, imported

import cobaya_modal as cm

pytestmark = pytest.mark.filterwarnings("error::cobaya_modal.ModalWarning")
N_B = 3 * len(TRIANGLE_EDGES)


def likelihood(data, covariance=None, params=None, theory=None, **options):
    options = {"power_kmax": 0.2} | options
    options["covariance"] = tables.covariance() if covariance is None else covariance
    info = {"theory": {"cobaya_modal.EFT": LINEAR_THEORY | (theory or {})}}
    model = cobaya.get_model(
        info | {"likelihood": {"cobaya_modal.Gaussian": options | {"data": data}}}
    )
    model.loglike(dict.fromkeys(model.prior.params, 0) | POINT | (params or {}))
    return model.likelihood["cobaya_modal.Gaussian"]


def test_the_model_is_the_mean_over_each_bin(tmp_path):
    cm.save(imported(), tmp_path / "data.h5")
    found = likelihood(tmp_path / "data.h5")
    assert np.array_equal(found.data_vector, tables.vector())
    errors = (found.prediction() - tables.vector()) / np.sqrt(np.diag(tables.covariance())) * 0.05
    assert np.abs(errors[N_B:]).max() < 1e-5
    # The reference of the bispectrum has a Monte Carlo noise of this size.
    assert np.abs(errors[:N_B]).max() < 0.02 and np.abs(errors[: N_B // 3]).max() < 0.003


@pytest.mark.parametrize(
    "edges", [[[1, 2], [1, 2], [3, 4]], [[0, 1], [5, 6], [5, 6]], [[1, 3], [2, 3], [3, 7]]]
)
def test_a_bin_that_is_partly_closed_has_the_mean_of_its_triangles(edges):
    edges = np.array([edges]) / 100
    bins = imported(bispectrum=(edges, {0: [2e9]})).compression
    cells = (
        edges[0, :, :1].clip(1.3e-3) + np.diff(edges[0].clip(1.3e-3)) * (np.arange(150) + 0.5) / 150
    )
    k1, k2, k3 = np.meshgrid(*cells, sparse=True)
    weights = k1 * k2 * k3 * (np.abs(k1 - k2) < k3) * (k3 < k1 + k2)

    def products(k1, k2, k3, *_):
        return LINEAR(k1) * LINEAR(k2) + LINEAR(k2) * LINEAR(k3) + LINEAR(k3) * LINEAR(k1)

    expected = np.average(products(k1, k2, k3), weights=weights)
    assert bins.project(products)[0] == pytest.approx(expected, rel=1e-3)


def test_either_convention_of_shot_noise_gives_the_same_residuals():
    power, bispectrum = tables.values()
    clustering = tables.bin_means(lambda *sides: tables.tree_level(*sides, nbar=np.inf))
    noisy = power | {0: power[0] + 1 / NBAR}
    other = imported(
        power=(POWER_EDGES, noisy),
        bispectrum=(TRIANGLE_EDGES, clustering),
        subtracted=["bispectrum"],
    )
    params = {"alphaP": 0.3, "alpha1": -0.2, "alpha2": 0.5, "alpha3": 0.1}
    first, second = (likelihood(each, params=params) for each in (imported(), other))
    change = first.prediction() - first.data_vector - second.prediction() + second.data_vector
    assert np.abs(change[N_B:]).max() < 1e-6
    assert np.abs(change[:N_B] / np.tile(bispectrum[0], 3)).max() < 0.003


def smoothing_window():
    k = np.arange(0.0005, 0.35, 0.001)
    rows = np.exp(-0.5 * ((k - POWER_EDGES.mean(axis=1)[:, None]) / 0.006) ** 2)
    mixing = np.array([[0.9, 0.05, 0], [0.1, 0.85, 0.03], [0.02, 0.06, 0.8]])
    return k, np.kron(mixing, rows / rows.sum(axis=1, keepdims=True))


@pytest.mark.parametrize("subtracted", [True, False])
def test_a_window_acts_on_all_but_the_poisson_noise(subtracted):
    k, matrix = smoothing_window()
    narrow = k.clip(1.3e-3)[:, None] + [-1e-7, 1e-7]
    theory = tables.shell_means(lambda k, mu: tables.kaiser(k, mu) + 0.3 / NBAR, narrow)
    expected = (matrix @ np.concatenate([*theory.values()])).reshape(3, -1)
    expected[0] += (not subtracted) / NBAR
    power = POWER_EDGES, dict(zip((0, 2, 4), expected, strict=True))
    data = imported(power=power, window=(k, matrix), subtracted=["power"] * subtracted)
    found = likelihood(data, params={"alphaP": 0.3}, bispectrum=False)
    assert np.allclose(found.prediction(), found.data_vector, rtol=0, atol=1e-3)


def test_cuts_and_wider_bins_apply_to_the_data_the_model_and_the_matrix():
    options = {"kmax": 0.05, "power_kmin": 0.02, "power_kmax": {0: 0.1, 2: 0.065}}
    found = likelihood(imported(), power_width=0.01, **options)
    edges = np.column_stack([np.arange(2, 10), np.arange(3, 11)]) / 100
    wide = tables.shell_means(tables.kaiser, edges)
    kept = np.tile(TRIANGLE_EDGES.max(axis=(1, 2)) < 0.051, 3)
    expected = np.concatenate([tables.vector()[:N_B][kept], wide[0], wide[2][:4]])
    assert np.allclose(found.data_vector, expected, rtol=1e-5)
    assert np.allclose(found.prediction()[kept.sum() :], expected[kept.sum() :], rtol=1e-5)
    shares = np.diff(np.array([0.02, 0.025, 0.03]) ** 3) / (0.03**3 - 0.02**3)
    variance = shares @ tables.covariance()[N_B + 2 : N_B + 4, N_B + 2 : N_B + 4] @ shares
    assert found.covariance_matrix[kept.sum(), kept.sum()] == pytest.approx(variance)


def test_a_quick_fit_and_the_other_theories_take_tables():
    fit = cm.best_fit(imported(), tables.covariance(), "eft-linear", power_kmax=0.2)
    assert fit.params["b1_scaled"] == pytest.approx(B1, abs=0.1 * fit.errors["b1_scaled"])
    assert "does not fit" not in str(cm.advise(imported(), tables.covariance(), power_kmax=0.1))
    assert len(cm.plots.fit(fit)) == 4
    tree = cm.best_fit(imported(), tables.covariance(), fixed={"c_fog": 0})
    assert np.abs(tree.model / tables.vector()[:N_B] - 1)[: N_B // 3].max() < 0.003

    def own(k1, k2, k3, mu1, mu2, mu3, amplitude):
        return amplitude * tables.tree_level(k1, k2, k3, mu1, mu2, mu3)

    info = {"theory": {"cobaya_modal.Projected": {"bispectrum": own}}, "params": {"amplitude": 1}}
    options = {"data": imported(), "covariance": tables.covariance()}
    model = cobaya.get_model(info | {"likelihood": {"cobaya_modal.Gaussian": options}})
    assert -0.2 < model.loglike({})[0] < 0


def test_monopoles_in_real_space():
    power = tables.shell_means(lambda k, mu: B1**2 * LINEAR(k) + 0 * mu, orders=[0])
    means = tables.bin_means(lambda *k: cm.tree_level_bispectrum(*k[:3], LINEAR, NBAR, B1), n=2**15)
    tabled = {"power": (POWER_EDGES, power), "bispectrum": (TRIANGLE_EDGES, {0: means[0]})}
    data = imported(**tabled, redshift_space=False)
    matrix = np.diag((0.02 * np.append(means[0], power[0])) ** 2)
    assert cm.best_fit(data, matrix, "eft-linear", power_kmax=0.2).chi2 < 0.3
    assert cm.best_fit(data, matrix).chi2 < 0.1


def test_our_modes_and_a_table_have_the_covariance_of_their_mocks(tmp_path):
    mocks, data = (
        cm.load(f"builtin:synthetic_{x}_redshift").truncated(8) for x in ("mocks", "data")
    )
    edges = mocks.power_bins.edges[1:9]

    def joined(modes):
        power = {0: modes.power[:, 1:9], 2: modes.power_multipoles[:, 0, 1:9]}
        return cm.from_tables(power=(edges, power), modes=modes)

    cm.save(joined(mocks), tmp_path / "mocks.h5")
    options = {"power_kmax": edges[-1, 1], "multipoles": [0, 2]}
    ours = cm.best_fit(data, mocks, "eft-linear", **options).inputs
    theirs = cm.best_fit(joined(data), tmp_path / "mocks.h5", "eft-linear", **options).inputs
    assert np.allclose(theirs.vectors, ours.vectors) and np.allclose(
        theirs.covariance, ours.covariance
    )
    with pytest.raises(cm.ModalError, match="lacks the imported P"):
        cm.best_fit(joined(data), mocks, **options)
    with pytest.raises(cm.ModalError, match="cannot have covariance: analytic"):
        cm.best_fit(joined(data), "analytic", **options)
    with pytest.raises(cm.ModalError, match=r"P\(k\) has 1 realization, and the modes have"):
        cm.from_tables(power=(edges, {0: data.power[0, 1:9]}), modes=data)


@pytest.mark.parametrize(
    "bins",
    [
        np.append(POWER_EDGES[:, 0], 0.2),
        POWER_EDGES.mean(axis=1),
        0.75 * np.diff(POWER_EDGES**4)[:, 0] / np.diff(POWER_EDGES**3)[:, 0],
    ],
    ids=["shared edges", "centres", "mean k"],
)
def test_bins_are_found_from_their_centres(bins):
    data = imported(
        power=(bins, tables.values()[0]),
        bispectrum=(TRIANGLE_EDGES.mean(axis=2), tables.values()[1]),
    )
    assert np.allclose(data.power_table.edges, POWER_EDGES, rtol=0, atol=1e-6)
    assert np.allclose(data.bins.edges, TRIANGLE_EDGES)


def changed_power(change, edges=POWER_EDGES):
    return {"power": (edges, change(tables.values()[0]))}


def changed_bispectrum(change, edges=TRIANGLE_EDGES):
    return {"bispectrum": (edges, {n: change(x) for n, x in tables.values()[1].items()})}


K, WINDOW = smoothing_window()
CENTRES = POWER_EDGES.mean(axis=1)
REFUSED = {
    "there are 38 bins. Give a value": lambda: changed_power(lambda p: {0: p[0][1:]}),
    "Transpose it, with a row": lambda: changed_power(lambda p: {0: np.c_[p[0], p[0]]}),
    "P2 has 2 realizations": lambda: changed_power(lambda p: {0: p[0], 2: [p[2], p[2]]}),
    "not finite at index 0": lambda: changed_power(lambda p: {0: np.r_[np.nan, p[0][1:]]}),
    "P2 is larger than P0": lambda: changed_power(lambda p: {0: p[2], 2: p[0]}),
    "not k P or": lambda: changed_power(lambda p: {n: x * CENTRES for n, x in p.items()}),
    "k\\^3 P": lambda: changed_power(lambda p: {0: p[0] * CENTRES**3}),
    "one or more of 0, 2 and 4": lambda: changed_power(lambda p: {1: p[0]}),
    "k must rise": lambda: changed_power(dict, POWER_EDGES[::-1]),
    "multiple of the fundamental": lambda: changed_power(dict, POWER_EDGES / 0.005),
    "bins overlap": lambda: changed_power(dict, POWER_EDGES + np.array([0, 0.002])),
    "bins cannot be told": lambda: changed_power(
        dict, CENTRES + 0.1 * CENTRES**0.2 * (CENTRES > 0.1)
    ),
    "is not its longest": lambda: changed_bispectrum(np.array, TRIANGLE_EDGES[:, ::-1]),
    "no closed triangle": lambda: changed_bispectrum(np.array, TRIANGLE_EDGES * [[1], [1], [4]]),
    "not the reduced bispectrum": lambda: changed_bispectrum(lambda b: b / 3e9),
    "not the shot noise": lambda: {"nbar": 3333},
    "need linear_power and nbar": lambda: {"nbar": None},
    "List any of": lambda: {"subtracted": ["P"]},
    "window: .* Transpose it": lambda: {"window": (K, WINDOW.T)},
    "weights of the integral": lambda: {"window": (K, WINDOW / 0.001)},
    "list all k of P0 first": lambda: {
        "window": (K, WINDOW.reshape(-1, 3, K.size).swapaxes(1, 2).reshape(WINDOW.shape))
    },
    "peak at 0.7 times": lambda: {"window": (0.7 * K, WINDOW)},
    "takes the place of bispectrum": lambda: {"modes": "builtin:pinocchio_redshift"},
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_bad_table_gets_its_cause(message):
    with pytest.raises(cm.ModalError, match=message):
        imported(**REFUSED[message]())


def test_a_wrong_convention_of_shot_noise_draws_a_warning():
    with pytest.warns(cm.ModalWarning, match="put power in `subtracted`"):
        imported(subtracted=[], bispectrum=None)
    with pytest.warns(cm.ModalWarning, match="take power out of `subtracted`"):
        imported(**changed_power(lambda p: {0: p[0] + 1 / NBAR}))
    clustering = tables.bin_means(lambda *sides: tables.tree_level(*sides, nbar=np.inf), n=2**12)
    with pytest.warns(cm.ModalWarning, match="put bispectrum in `subtracted`"):
        imported(bispectrum=(TRIANGLE_EDGES, clustering), nbar=NBAR / 10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            lambda: {"covariance": np.roll(tables.covariance(), -N_B, (0, 1))},
            f"matrix, {N_B}, axis",
        ),
        (lambda: {"covariance": np.linalg.inv(tables.covariance())}, "not its inverse"),
        (lambda: {"covariance": tables.covariance()[1:, 1:]}, "with the bispectrum first"),
        (lambda: {"covariance": "analytic"}, "cannot have covariance: analytic"),
        (lambda: {"power_kmax": 0.25}, "only up to 0.2"),
        (lambda: {"power_kmax": "20kf"}, "have no box"),
        (lambda: {"n_modes": 5}, "cut them with kmax"),
        (lambda: {"data": imported(bispectrum=None), "power_kmax": None}, "holds P.k. alone"),
        (lambda: {"data": imported(power=None, subtracted=[])}, "has no P.k."),
    ],
)
def test_a_fit_that_a_table_cannot_serve(options, message):
    usual = {"data": imported(), "covariance": tables.covariance(), "power_kmax": 0.2}
    with pytest.raises(cm.ModalError, match=message):
        cm.best_fit(**usual | options())


def test_work_that_needs_a_box_is_refused(halos):
    with pytest.raises(cm.ModalError, match="belong to no box"):
        cm.measure_catalogs(imported().compression, [halos])
    with pytest.raises(cm.ModalError, match="cannot be merged"):
        cm.merge([imported(), imported()])


def test_the_published_tables_draw_no_warning(shared):
    """The linear spectrum is of another redshift, which only changes the bias."""
    boss, nseries, abacus = (
        np.load(shared / f"public/spectra/{name}.npz")
        for name in ("boss_dr12", "nseries", "abacus_lrg")
    )
    cases = [
        (boss, f"{cap}_{z}_", 1 / n)
        for cap in ("ngc", "sgc")
        for z, n in (("z1", 3500), ("z3", 5000))
    ]
    for file, name, nbar in [*cases, (nseries, "", 3e-4), (abacus, "", 1e-3)]:
        size, values = len(file["power_edges"]), file[f"{name}data"]
        power = dict(zip((0, 2, 4), values[: 3 * size].reshape(-1, size), strict=False))
        options = {"bispectrum": None, "nbar": nbar}
        if values.size > 3 * size:
            multipoles = dict(zip((0, 2, 4), values[3 * size :].reshape(3, -1), strict=True))
            options["bispectrum"] = file["bispectrum_edges"], multipoles
        assert len(imported(power=(file["power_edges"], power), **options)) == 1
        if nbar < 5e-4:
            with pytest.warns(cm.ModalWarning, match="put power in"):
                imported(power=(file["power_edges"], power), subtracted=[], **options)
