"""The figures hold the numbers that their labels promise."""

import io
import subprocess
import sys
from dataclasses import replace

import cobaya
import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import yaml
from getdist import MCSamples
from matplotlib import pyplot
from matplotlib.figure import Figure

import cobaya_modal as cm
from cobaya_modal import plots
from cobaya_modal.cli.main import main
from cobaya_modal.plots.chains import read_chain

K = np.geomspace(1e-3, 1, 200)
LINEAR = (K, 4e5 * K / (1 + (K / 0.03) ** 2))
NBAR = 1e-3
WEIGHT = (K, 4 * LINEAR[1] + 1 / NBAR)
RANGE = {"box_size": 600.0, "kmin": "1.5kf", "kmax": "5.5kf", "linear_power": LINEAR}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def boxes():
    """The same 80 boxes with custom modes, without them, and in bins."""
    compressions = [
        cm.Basis(**RANGE, n_modes=8, weight_power=WEIGHT),
        cm.Basis(**RANGE, n_modes=9, weight_power=WEIGHT, custom_modes=False),
        cm.Bins(**RANGE, width="1kf"),
    ]
    return cm.make_mocks(compressions, 80, seed=1, nbar=NBAR, params={"b1": 2.0}, threads=1)


@pytest.fixture(scope="module")
def modal(boxes):
    return boxes[0]


@pytest.fixture(scope="module")
def binned(boxes):
    return boxes[2]


@pytest.fixture(scope="module")
def folder(boxes, tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    for name, item in zip(("modal", "plain", "binned"), boxes, strict=True):
        cm.save(item, folder / f"{name}.h5")
    cm.save(boxes[0].basis, folder / "basis.h5")
    write_chain(folder / "run")
    return folder


def write_chain(prefix, sampler="mcmc", centre=1.0, note="", **info):
    """Write 1000 rows of x and y, of which the first 200 lie far off, and return them."""
    params = {
        "x": {"prior": {"min": -50, "max": 50}, "latex": r"\xi"},
        "y_a_b": {"prior": {"min": -50, "max": 50}},
        "total": {"derived": True, "latex": r"\nosuchmacro"},
    }
    sampler = {sampler: {"sampler_type": "mcmc"}}
    info = {"params": params, "likelihood": {"one": None}, "sampler": sampler, **info}
    prefix.with_suffix(".updated.yaml").write_text(yaml.safe_dump(info))
    x, y = np.random.default_rng(0).normal([centre, -2], [0.1, 0.3], (1000, 2)).T
    x[:200] += 5
    rows = np.column_stack([np.ones(1000), np.zeros(1000), x, y, x + y])
    header = "weight minuslogpost x y_a_b total" + note
    np.savetxt(prefix.with_suffix(".1.txt"), rows, header=header)
    return rows


def bare_axes(count):
    return Figure().subplots(count, squeeze=False).ravel()


def legend(parent):
    found = parent.legends[0] if isinstance(parent, Figure) else parent.get_legend()
    return [text.get_text() for text in found.get_texts()]


def signed(filled, empty):
    """Return the values that filled and empty markers stand for, from left to right."""
    assert empty.get_markerfacecolor() == "none" != filled.get_markerfacecolor()
    x = np.concatenate([filled.get_xdata(), empty.get_xdata()])
    return np.concatenate([filled.get_ydata(), -empty.get_ydata()])[np.argsort(x)]


def least_squares(data, covariance, jacobian, n_mocks):
    """Return the best fit of the mean of `data`, its covariance, and the weights of the modes."""
    hartlap = (n_mocks - len(covariance) - 2) / (n_mocks - 1)
    weighted = len(data) * hartlap * jacobian.T @ np.linalg.inv(covariance)
    inverse = np.linalg.inv(weighted @ jacobian)
    return inverse @ weighted @ data.mean(axis=0), inverse, weighted


def test_coefficients_show_signed_means_scatter_and_the_gaussian_error(modal):
    half = modal.select(range(40))
    means, errors = plots.coefficients([modal, half], labels=["all", "half"])
    for i, suite in enumerate((modal, half)):
        assert signed(*means.lines[2 * i : 2 * i + 2]) == pytest.approx(suite.beta_r.mean(axis=0))
        gaussian, scatter = errors.lines[2 * i : 2 * i + 2]
        assert scatter.get_ydata() == pytest.approx(np.sqrt(np.diag(np.cov(suite.beta_r.T))))
        assert gaussian.get_ydata() == pytest.approx(modal.basis.gaussian_sigma, rel=0.15)
    assert (modal.beta_r.mean(axis=0) < 0).any()
    assert legend(means) == ["all", "half", "negative"]
    assert (means.get_yscale(), errors.get_xlabel()) == ("log", "mode $n$")
    assert "Mpc" not in means.get_ylabel()


@pytest.mark.parametrize("n", [1, 40])
def test_coefficients_show_the_error_of_the_mean(modal, n):
    data = modal.select(range(n))
    means, errors = plots.coefficients(data, ax=bare_axes(2))
    error = errors.lines[0].get_ydata() if n == 1 else data.beta_r.std(axis=0, ddof=1) / n**0.5
    low, high = np.array(means.collections[0].get_segments())[:, :, 1].T
    mean = np.abs(data.beta_r.mean(axis=0))
    assert high == pytest.approx(mean + error)
    assert low == pytest.approx(np.maximum(mean - error, means.get_ylim()[0]))


def peak_of(figure):
    line = figure.axes[0].lines[0]
    return line.get_xdata()[np.argmax(line.get_ydata())], np.ptp(figure.axes[0].get_xlim())


def test_a_posterior_of_arrays_follows_their_weights():
    x = np.random.default_rng(0).normal(size=20_000)
    for table in ({"x": x, "weight": np.exp(x / 2)}, pd.DataFrame({"x": x + 0.5})):
        assert peak_of(plots.posterior(table))[0] == pytest.approx(0.5, abs=0.1)
    for bad, message in (({"x": x, "y": x[:5]}, "one length"), (x, "holds no samples")):
        with pytest.raises(cm.ModalError, match=message):
            plots.posterior(bad)


@pytest.mark.filterwarnings("ignore:.*has not converged")
@pytest.mark.parametrize("sampler", ["mcmc", "cobaya_modal.Emcee"])
def test_a_posterior_of_a_run_in_memory_has_no_burn_in(sampler):
    options = {"max_samples": 1500, "learn_proposal": False}
    options = options if sampler == "mcmc" else {"n_walkers": 10, "max_steps": 400}
    info = {
        "likelihood": {"bell": lambda a: -0.5 * (a - 3) ** 2},
        "params": {"a": {"prior": [-900, 900], "ref": 200, "proposal": 1}},
        "sampler": {sampler: {"seed": 1, **options}},
    }
    run = cobaya.run(info, no_mpi=True)[1]
    for chain in (run, run.samples()):
        peak, span = peak_of(plots.posterior(chain))
        assert peak == pytest.approx(3, abs=0.4) and span < 12


def test_one_binned_box_has_units_and_only_a_predicted_error(binned):
    means, errors = plots.coefficients(binned.select([3]), ax=bare_axes(2))
    assert signed(*means.lines) == pytest.approx(binned.bispectrum[3])
    assert [line.get_linestyle() for line in errors.lines] == ["--"]
    assert r"(\mathrm{Mpc}/h)^6" in means.get_ylabel()


def test_two_suites_fill_the_two_triangles(modal, folder):
    other = modal.select(range(30)).truncated(6)
    ax = plots.correlation(folder / "modal.h5", other, limit=0.5)
    shown, below = ax.images[0].get_array().data, np.tri(6, dtype=bool)
    assert shown[below] == pytest.approx(np.corrcoef(modal.beta_r[:, :6].T)[below])
    assert shown[~below] == pytest.approx(np.corrcoef(other.beta_r.T)[~below])
    assert ax.yaxis_inverted()
    assert ax.get_title() == "upper right: data set 2\nlower left: modal"
    assert ax.images[0].get_clim() == (-0.5, 0.5)


def test_correlation_of_a_matrix():
    ax = plots.correlation(np.array([[4.0, -3.0], [-3.0, 9.0]]), ax=bare_axes(1)[0])
    assert ax.images[0].get_array().tolist() == [[1, -0.5], [-0.5, 1]]


@pytest.mark.parametrize("kmin", [1.5, 3.5])
def test_modes_are_painted_where_their_triangles_lie(kmin):
    settings = RANGE | {"kmin": f"{kmin}kf"}
    basis = cm.Basis(**settings, n_modes=2, weight_power=None, custom_modes=False)
    q_axes, r_axes = plots.modes(basis, indices=1, ax=bare_axes(2))
    # Undo the projection. A point lies on the cut, or else on the nearer of the other two faces.
    corners = np.array([path.vertices[:3] for path in q_axes.collections[0].get_paths()])
    x, y = np.unique(corners.reshape(-1, 2).round(12), axis=0).T
    k2 = np.max([x / 1.42, (y - 1) / 0.34, (y - x) / 0.92], axis=0)
    k = np.array([x - 0.42 * k2, k2, y - 0.34 * k2])
    assert (k.min(), k.max()) == pytest.approx((kmin / 5.5, 1))
    assert np.all(2 * k.max(axis=0) <= k.sum(axis=0) + 1e-9)
    # The first polynomial mode is linear in the perimeter, and so is R₁.
    for ax, function, name in ((q_axes, basis.q_modes, "Q"), (r_axes, basis.r_modes, "R")):
        low, high = (function(*[end] * 3)[1] for end in (basis.kmin, basis.kmax))
        expected = np.interp(k.mean(axis=0), [kmin / 5.5, 1], [low / high, 1])
        painted = ax.collections[0].get_array().data
        assert np.abs(painted[:, None] - np.unique(expected.round(9))).min(axis=1).max() < 1e-6
        assert (painted.min(), painted.max()) == pytest.approx((expected.min(), expected.max()))
        assert f"${name}_{{1}}$" in [text.get_text() for text in ax.texts]


@pytest.mark.parametrize("realization", [None, 4])
def test_reconstruction_against_each_box_rebuilt_in_turn(modal, binned, realization):
    values, differences, ratios = plots.reconstruction(
        modal, binned, n_modes=[6, 8], realization=realization, ax=bare_axes(3)
    )
    rows = list(range(80)) if realization is None else [realization]
    b, error = binned.bispectrum[rows].mean(axis=0), binned.bispectrum.std(axis=0, ddof=1)
    assert signed(*values.lines[:2]) == pytest.approx(b)
    for i, n in enumerate((6, 8)):
        each = modal.basis.truncated(n).reconstruct(modal.beta_r[:, :n], binned.bins)
        mean = each[rows].mean(axis=0)
        assert signed(*values.lines[2 * i + 2 : 2 * i + 4]) == pytest.approx(mean)
        assert differences.lines[i].get_ydata() == pytest.approx((mean - b) / error)
        assert ratios.lines[i].get_ydata() == pytest.approx(each.std(axis=0, ddof=1) / error)
    assert legend(values)[:2] == ["$B$", r"$B_\mathrm{rec}$, 6 modes"]


def test_reconstruction_of_few_boxes_says_that_its_errors_are_gaussian(modal, binned):
    few, others = modal.select(range(10)), binned.select(range(10, 20))
    with pytest.warns(cm.ModalWarning, match="do not list the same boxes"):
        _, differences, ratios = plots.reconstruction(few, others, ax=bare_axes(3))
    misfit = modal.basis.reconstruct(few.beta_r.mean(0), binned.bins) - others.bispectrum.mean(0)
    expected = misfit / np.sqrt(binned.bins.gaussian_variance(WEIGHT))
    assert differences.lines[0].get_ydata() == pytest.approx(expected, rel=0.25)
    assert "Gauss" in differences.get_ylabel() and "Gauss" in ratios.get_ylabel()


def test_correlators_follow_the_papers_definitions(boxes):
    upper, lower = plots.correlators(boxes[:2], ax=bare_axes(2))
    for i, suite in enumerate(boxes[:2]):
        power = np.cumsum(suite.beta_r.mean(axis=0) ** 2)
        shape = power[:-1] / np.sqrt(power[:-1] * power[-1])
        amplitude = np.sqrt(power[:-1] / power[-1])
        assert list(upper.lines[i].get_xdata()) == list(range(1, len(power)))
        assert upper.lines[i].get_ydata() == pytest.approx(1 - shape)
        assert upper.lines[i].get_ydata() == pytest.approx(1 - amplitude)
        distance = np.sqrt(1 - 2 * shape * amplitude + amplitude**2)
        assert lower.lines[i].get_ydata() == pytest.approx(distance)


def test_fisher_convergence_shows_the_worst_parameter(boxes):
    axes = plots.fisher_convergence(boxes[:2], boxes[:2], ax=bare_axes(3))
    for i, suite in enumerate(boxes[:2]):
        fit, covariance = cm.best_fit(suite, suite), np.cov(suite.beta_r.T)
        data, jacobian = suite.beta_r - fit.model, fit.jacobian
        best, inverse, weighted = least_squares(data, covariance, jacobian, 80)
        few, few_inverse, _ = least_squares(data[:, :7], covariance[:7, :7], jacobian[:7], 80)
        sigma = np.sqrt(np.diag(inverse))
        bias = few_inverse @ weighted[:, 7:] @ suite.beta_r.mean(axis=0)[7:]
        expected = np.sqrt(np.diag(few_inverse)) / sigma - 1, (few - best) / sigma, bias / sigma
        for ax, values in zip(axes, expected, strict=True):
            curve = dict(ax.lines[i].get_xydata())
            assert curve[7] == pytest.approx(np.abs(values).max(), rel=1e-4)
            assert curve[len(covariance)] == pytest.approx(0, abs=1e-9)
    assert [ax.patches[0].get_window_extent().y1 for ax in axes] == pytest.approx(
        [ax.transData.transform((7, 0.1))[1] for ax in axes]
    )


def test_one_suite_with_several_covariances_is_labelled_by_them(modal, folder):
    covariances = [folder / "modal.h5", "gaussian_measured"]
    axes = plots.fisher_convergence(modal, covariances, n_modes=7, ax=bare_axes(3))
    assert legend(axes[0])[:2] == ["modal", "gaussian_measured"]
    assert [line.get_xdata()[-1] for line in axes[0].lines] == [7, 7]


def test_mock_convergence_shows_every_group_and_parameter(modal):
    shifts, errors = plots.mock_convergence(modal, modal, group_sizes=[40, 20], ax=bare_axes(2))
    fit = cm.best_fit(modal, modal)

    def refit(mocks):
        data, covariance = modal.beta_r - fit.model, np.cov(mocks.T)
        best, inverse, _ = least_squares(data, covariance, fit.jacobian, len(mocks))
        return best, np.sqrt(np.diag(inverse))

    best, sigma = refit(modal.beta_r)
    fits = np.array([refit(group) for n in (4, 2) for group in np.split(modal.beta_r, n)])
    for ax, expected in ((shifts, (fits[:, 0] - best) / sigma), (errors, fits[:, 1] / sigma - 1)):
        assert list(ax.lines[0].get_xdata()) == [20] * 20 + [40] * 10
        assert ax.lines[0].get_ydata() == pytest.approx(expected.ravel(), abs=1e-5)
        bar = ax.containers[0].lines[2][0].get_segments()[0][:, 1]
        mean, deviation = expected[:4].mean(), expected[:4].std(ddof=1)
        assert bar == pytest.approx([mean - deviation, mean + deviation], abs=1e-5)


def test_sellentin_heavens_stands_beside_the_gaussian(modal):
    shifts, _ = plots.mock_convergence(modal, modal, sellentin_heavens=True, ax=bare_axes(2))
    gaussian, other = (container.lines[0] for container in shifts.containers)
    assert gaussian.get_xdata()[0] < 20 < other.get_xdata()[0]
    expected = cm.best_fit(modal, modal).mock_convergence(20, "sellentin_heavens").shift.mean()
    assert list(other.get_ydata()) == pytest.approx([expected])
    assert legend(shifts)[:2] == ["Gaussian", "Sellentin-Heavens"]


@pytest.mark.parametrize(
    ("settings", "dropped"),
    [
        ({}, 300),
        ({"sampler": "cobaya_modal.Emcee"}, 0),
        ({"post": {"skip": 0.3}}, 0),
        ({"post": {"suffix": "other"}}, 300),
    ],
)
def test_burn_in_is_cut_only_where_it_remains(tmp_path, settings, dropped):
    rows = write_chain(tmp_path / "run", **settings)
    assert read_chain(tmp_path / "run", 0.3)["x"] == pytest.approx(rows[dropped:, 2])


def test_files_from_cobaya_are_read_as_it_reads_them(tmp_path):
    info = {
        "likelihood": {"bell": lambda a, b: -0.5 * (a**2 + (b - 3) ** 2)},
        "params": {name: {"prior": [-9, 9]} for name in "ab"},
        "sampler": {"evaluate": {"N": 25, "seed": 1}},
        "output": str(tmp_path / "run"),
    }
    cobaya.run(info, no_mpi=True)
    expected = cobaya.load_samples(info["output"], combined=True)
    samples = read_chain(tmp_path / "run.1.txt", 0.3)
    assert samples.getMeans()[:2] == pytest.approx(expected.mean())
    assert samples.paramNames.getRunningNames() == ["a", "b"]


def test_a_running_chain_is_read_and_an_unconverged_one_warns(tmp_path):
    write_chain(tmp_path / "run", note="\nNOT CONVERGED: see run.status.yaml")
    with (tmp_path / "run.1.txt").open("a") as file:
        file.write("1 0 0.9")
    with pytest.warns(cm.ModalWarning, match="run has not converged"):
        assert read_chain(tmp_path / "run", 0).numrows == 1000


def test_the_yaml_of_a_chain_runs_no_code(tmp_path):
    write_chain(tmp_path / "run")
    with (tmp_path / "run.updated.yaml").open("a") as file:
        file.write(f"extra: !!python/object/apply:os.mkdir ['{tmp_path / 'made'}']\n")
    assert read_chain(tmp_path / "run", 0).numrows == 1000
    assert not (tmp_path / "made").exists()


def test_posteriors_peak_at_their_samples_and_keep_the_truth_in_view(folder):
    values = np.random.default_rng(1).normal([-2, 1.5], [0.3, 0.1], (2000, 2))
    other = MCSamples(samples=values, names=["y_a_b", "x"], labels=["y", "x_"], label="_own")
    before = dict(mpl.rcParams.copy()) | {"backend": mpl.get_backend()}
    figure = plots.posterior([folder / "run", other], truths={"x": 3.0, "total": 0})
    assert dict(mpl.rcParams) == before
    panels = {ax.getdist_params: ax for ax in figure.axes}
    by_names = {tuple(getattr(p, "name", p) for p in key): ax for key, ax in panels.items()}
    assert len(figure.axes) == 3
    lines = by_names["x",].lines
    peaks = [line.get_xdata()[np.argmax(line.get_ydata())] for line in lines[:2]]
    assert peaks == pytest.approx([1, 1.5], abs=0.05)
    assert list(lines[2].get_xdata()) == [3, 3]
    joint = by_names["x", "y_a_b"]
    assert 0 < joint.get_xlim()[0] < 1 < 3 < joint.get_xlim()[1] < 4
    assert (joint.get_xlabel(), joint.get_ylabel()) == (r"$\xi$", r"$\mathrm{y\_a\_b}$")
    assert legend(figure) == ["run", "_own", "true value"]
    assert other.paramNames.parWithName("x").label == "x_"


def test_a_derived_parameter_alone_with_a_legend_clear_of_it(folder):
    figure = plots.posterior(folder / "run", params="total", labels="a_b$")
    figure.draw_without_rendering()
    (ax,) = figure.axes
    assert ax.get_xlabel() == r"$\mathrm{total}$"
    assert not figure.legends[0].get_window_extent().overlaps(ax.get_window_extent())


def test_any_label_can_be_drawn_and_the_style_stays(modal):
    before = dict(mpl.rcParams.copy()) | {"backend": mpl.get_backend()}
    labels = ["a_b$", "$a_$", "_hidden", r"$\beta$"]
    means, _ = plots.coefficients([modal] * 4, labels=labels)
    means.figure.savefig(io.BytesIO(), format="raw", dpi=40)
    assert legend(means)[:4] == [r"a_b\$", r"\$a_\$", "_hidden", r"$\beta$"]
    assert dict(mpl.rcParams) == before


def test_given_axes_are_returned_and_no_figure_is_made(modal):
    axes = bare_axes(2)
    assert list(plots.correlators(modal, ax=list(axes))) == list(axes)
    assert not pyplot.get_fignums()
    with pytest.raises(cm.ModalError, match="has 2 panels"):
        plots.correlators(modal, ax=axes[0])


def test_bad_arrays_and_ranges_are_refused(modal, binned):
    with pytest.raises(cm.ModalError, match="finite square matrix"):
        plots.correlation(modal.beta_r)
    with pytest.raises(cm.ModalError, match="has 2 rows and data set 2 has 3"):
        plots.correlation(np.eye(2), np.eye(3))
    narrow = cm.Basis(**RANGE | {"kmax": "4.5kf"}, n_modes=8, weight_power=WEIGHT)
    with pytest.raises(cm.ModalError, match="within the range of the modes"):
        plots.reconstruction(replace(modal, compression=narrow), binned)
    assert not pyplot.get_fignums()


@pytest.mark.parametrize(
    ("words", "output", "start"),
    [
        ("posterior run --params x,total --truths x=1", "posterior.png", b"\x89PNG"),
        ("coefficients modal.h5 --modes 3 --label one", "a.PDF", b"%PDF"),
        ("correlation modal.h5 modal.h5 --limit 0.5", "a.svg", b"<?xml"),
        ("modes basis.h5 --kind R --indices 1", "a.pdf", b"%PDF"),
        ("reconstruction modal.h5 binned.h5 --modes 6,8 --realization 0", "a.svg", b"<?xml"),
        ("correlators modal.h5 plain.h5 --modes 3", "a.svg", b"<?xml"),
        ("fisher-convergence modal.h5 --covariance modal.h5", "a.svg", b"<?xml"),
        ("mock-convergence modal.h5 --covariance modal.h5 --group-sizes 20", "a.svg", b"<?xml"),
    ],
)
def test_each_kind_writes_the_format_of_its_suffix(folder, monkeypatch, words, output, start):
    monkeypatch.chdir(folder)
    before = set(folder.iterdir())
    option = [] if output == "posterior.png" else ["-o", output]
    assert main(["plot", *words.split(), *option, "--debug"]) == 0
    assert set(folder.iterdir()) - before == {folder / output}
    assert (folder / output).read_bytes().startswith(start)
    (folder / output).unlink()


def test_a_figure_is_replaced_only_with_force(folder, tmp_path, capsys):
    output = tmp_path / "figure.svg"
    output.write_text("mine")
    words = ["plot", "correlation", str(folder / "modal.h5"), "-o", str(output)]
    assert main(words) == 1
    assert "--force" in capsys.readouterr().err and output.read_text() == "mine"
    assert main([*words, "--force"]) == 0
    assert "<svg" in output.read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("posterior run -o a.docx", "a.docx: the suffix"),
        ("posterior chains/lost", "chains/lost: no such chain"),
        ("posterior modal.h5", "modal.h5: no such chain"),
        ("posterior run --params z", "run has no varying parameter 'z'"),
        ("posterior run --truths z=1", "'z', which no chain has"),
        ("posterior run --burn-in 30", "burn_in is 30"),
        ("posterior run --burn-in 0.99", "run holds too few samples"),
        ("posterior run run --label a", "one label for each chain"),
        ("coefficients basis.h5", "basis.h5 defines modes but holds no measurements"),
        ("coefficients modal.h5 plain.h5", "modal.h5 and plain.h5 cannot be compared"),
        ("coefficients modal.h5 --modes 9", "modal.h5 has 8 modes"),
        ("correlation modal.h5 binned.h5", "modes against bins"),
        ("correlation modal.h5 --limit 2", "limit is 2"),
        ("modes binned.h5", "binned.h5 holds bins"),
        ("modes basis.h5 --indices 8", "basis.h5 has the modes 0 to 7"),
        ("reconstruction binned.h5 modal.h5", "binned.h5 holds a binned bispectrum"),
        ("reconstruction modal.h5 binned.h5 --realization 80", "boxes 0 to 79"),
        ("correlators binned.h5", "binned.h5 holds a binned bispectrum"),
        ("fisher-convergence binned.h5 --covariance gaussian", "binned.h5 holds a binned"),
        ("fisher-convergence modal.h5 --covariance plain.h5", "differ in custom_modes"),
        ("mock-convergence modal.h5 --covariance gaussian", "needs a file of mocks"),
        ("mock-convergence modal.h5 --covariance modal.h5 --n-mocks 20", "two groups"),
        ("mock-convergence modal.h5 --covariance modal.h5 --group-sizes 9", "from 11 to 80"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(folder, monkeypatch, capsys, words, message):
    monkeypatch.chdir(folder)
    before = set(folder.iterdir())
    assert main(["plot", *words.split()]) == 1
    assert message in capsys.readouterr().err
    assert set(folder.iterdir()) == before


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("run.1.txt", "1 2 3\n"),
        ("run.1.txt", "# weight minuslogpost x\n1 2\n"),
        ("run.updated.yaml", "["),
    ],
)
def test_a_damaged_chain_is_named(tmp_path, name, text):
    write_chain(tmp_path / "run")
    (tmp_path / name).write_text(text)
    with pytest.raises(cm.ModalError, match=f"{name} is damaged"):
        plots.posterior(tmp_path / "run")


def test_the_parser_is_light_and_getdist_does_not_switch_the_backend(folder, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.setenv("MPLBACKEND", "svg")
    script = """
import sys
from cobaya_modal.cli.main import build_parser
build_parser()
print(sorted({"matplotlib", "getdist", "h5py", "numba"} & set(sys.modules)))
import cobaya_modal, matplotlib
cobaya_modal.plots.posterior(sys.argv[1], params="x")
print(matplotlib.get_backend())
"""
    command = [sys.executable, "-c", script, str(folder / "run")]
    assert subprocess.check_output(command, text=True).split() == ["[]", "svg"]


def test_fit_shows_the_residuals_in_errors_of_the_mean(in_tmp):
    data, mocks = (cm.load(f"builtin:synthetic_{kind}_13.5kf") for kind in ("data", "mocks"))
    fit = cm.best_fit(data, mocks, n_modes=10)
    error = mocks.beta_r.std(axis=0, ddof=1)[:10] / 298**0.5
    expected = (data.beta_r.mean(axis=0)[:10] - fit.model) / error
    for axes in (plots.fit(data, mocks, n_modes=10), plots.fit(fit)):
        assert np.allclose(axes[1].lines[-1].get_ydata(), expected)
        assert f"{fit.chi2:.1f}" in axes[0].get_legend().get_texts()[1].get_text()
    assert main(["plot", "fit", "builtin:pinocchio", "--covariance", "analytic"]) == 0
    assert (in_tmp / "fit.png").stat().st_size > 10_000
