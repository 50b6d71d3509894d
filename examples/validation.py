"""Repeat the experiments of section 4 of Byun et al. (2020) on synthetic mocks.

    python examples/validation.py [FOLDER]

It writes the tables of docs/validation.md to FOLDER/results.md, and the figures beside them.
Mocks are kept in FOLDER (default: validation), so a second run is quick and a stopped one goes on.
"""

import dataclasses
import itertools
import warnings

import numpy as np
from report import FOLDER, figure, sample, table, write_tables

import cobaya_modal as cm
from cobaya_modal import plots

TRUTH = {"b1": 2.7081, "b2": 0.3, "gamma2": -0.7, "alpha1": 0.2, "alpha2": -0.4}
BEYOND = {**TRUTH, "counterterm": 10.0}
LOW, HIGH = "13.5kf", "24.5kf"
N_MOCKS = {LOW: 6_000, HIGH: 4_000}

SHIPPED = {k: f"builtin:synthetic_mocks_{k}" for k in (LOW, HIGH)}
LINEAR = cm.load(SHIPPED[HIGH]).basis.linear_power
WEIGHT = cm.load(SHIPPED[HIGH]).basis.weight_power


def basis(kmax, n_modes, weight=WEIGHT, **options):
    return cm.Basis(1500, "1.5kf", kmax, n_modes, LINEAR, weight, **options)


def bins(kmax, width):
    return cm.Bins(1500, "1.5kf", kmax, f"{width}kf", LINEAR)


def make_boxes(name, compressions, n=298, seed=1, params=TRUTH, **options):
    """Return the files of the same boxes for each basis or bins, with the shipped seeds."""
    paths = {key: str(FOLDER / f"{name}_{key}.h5") for key in compressions}
    cm.make_mocks(
        list(compressions.values()),
        n,
        list(paths.values()),
        seed=seed,
        nbar=2.13e-4,
        params=params,
        resume=True,
        **options,
    )
    return paths


def make_files():
    """Return the tree-level data, the same boxes with a term beyond tree level, and the mocks."""
    data, beyond, mocks = {}, {}, {}
    for k in (LOW, HIGH):
        modal = {"custom": basis(k, 47), "plain": basis(k, 41, custom_modes=False)}
        if k == LOW:
            others = {"linear": basis(k, 17, LINEAR), "unweighted": basis(k, 36, None)}
            data_only = {f"bins{s}": bins(k, s) for s in (1, 2, 3)}
        else:
            others = {}
            data_only = {"bins1": bins(k, 1), "legendre": basis(k, 10, polynomials="legendre")}
        data[k] = make_boxes(f"data_{k}", modal | others | data_only)
        beyond[k] = make_boxes(f"beyond_{k}", modal, params=BEYOND)
        mocks[k] = make_boxes(f"mocks_{k}", modal | others, N_MOCKS[k], seed=2)
    return data, beyond, mocks


def posterior(data, covariance, **options):
    """Return the GetDist samples of a run with the paper's priors."""
    like = {"data": data, "covariance": covariance, **options}
    return sample({"cobaya_modal.TreeLevel": None}, like)


def moments(result):
    """Return the means and errors of a posterior, or those of a best fit."""
    if hasattr(result, "errors"):
        return np.array([[result.params[p], result.errors[p]] for p in TRUTH]).T
    return np.array([[result.mean(p), result.std(p)] for p in TRUTH]).T


def compare(title, reference, others):
    """Tabulate the largest shift, and the range of the changes of the errors, over parameters."""
    mean, error = moments(reference)
    rows = []
    for label, other in others.items():
        its_mean, its_error = moments(other)
        change = its_error / error - 1
        shift = np.abs((its_mean - mean) / error).max()
        rows.append([label, f"{shift:.2f} σ", f"{change.min():+.1%} to {change.max():+.1%}"])
    table(title, ["", "largest shift", "errors"], rows)


def coefficients():
    rows = []
    for k, name in SHIPPED.items():
        mocks = cm.load(name)
        ratio = cm.stats.compare_covariances(mocks.covariance(), mocks.basis.gaussian_covariance())
        signal = np.abs(mocks.beta_r.mean(axis=0))
        few = cm.load(f"builtin:synthetic_data_{k}").covariance()
        few_over_all = cm.stats.compare_covariances(few, mocks.covariance()).error_ratio
        rows.append(
            [
                k,
                np.sum(signal > mocks.beta_r.std(axis=0)),
                np.sum(signal > mocks.basis.gaussian_sigma),
                f"{ratio.error_ratio.min():.2f} to {ratio.error_ratio.max():.2f}",
                f"{np.abs(ratio.correlation_difference).max():.2f}",
                f"{np.abs(few_over_all - 1).max():.0%}",
                f"{np.abs(cm.stats.gaussianity(mocks.beta_r).skewness).max():.2f}",
            ]
        )
    header = ["", "S/N > 1", "with Gaussian errors", "errors over Gaussian", "largest correlation"]
    table("4.1 Coefficients", [*header, "errors of 298 against 10,000", "largest skewness"], rows)
    data = f"builtin:synthetic_data_{HIGH}"
    figure("coefficients", plots.coefficients([data, SHIPPED[HIGH]], labels=["data", "mocks"]))
    figure("correlation", plots.correlation(data, SHIPPED[HIGH]))
    figure("modes", plots.modes(SHIPPED[LOW]))


def reconstruction(data):
    modal, binned = cm.load(data[LOW]["custom"]), cm.load(data[LOW]["bins1"])
    rows, error = [], binned.bispectrum.std(axis=0)
    for n in (6, 47):
        few = modal.truncated(n)
        rec = few.basis.reconstruct(few.beta_r, binned.bins)
        offset = (rec - binned.bispectrum).mean(axis=0) / error
        rows.append([n, f"{offset.std():.3f}", f"{np.median(rec.std(axis=0) / error):.2f}"])
    header = ["modes", "rms of mean (B_rec − B) / ΔB", "median ΔB_rec / ΔB"]
    table("4.2 Reconstruction at 13.5 k_f", header, rows)
    figure("reconstruction", plots.reconstruction(modal, binned, n_modes=[6, 47]))


def modal_against_binned(data):
    for k, n_modes, widths in ((LOW, 6, (1, 2, 3)), (HIGH, 10, (1,))):
        modal = posterior(data[k]["custom"], "gaussian_measured", n_modes=n_modes)
        binned = {f"bins, s = {s}": posterior(data[k][f"bins{s}"], "gaussian") for s in widths}
        compare(f"4.3 Posteriors at {k}, against {n_modes} modes", modal, binned)
        labels = [f"{n_modes} modes", *binned]
        figure(
            f"binned_{k}", plots.posterior([modal, *binned.values()], labels=labels, truths=TRUTH)
        )


def linearised(data):
    """Return the fit to first order about the truth, with the Gaussian covariance."""
    compression, steps = data.compression, 1e-5 * np.eye(5)

    def model(step):
        return cm.tree_level(compression, 2.13e-4, *(list(TRUTH.values()) + step))

    jacobian = np.column_stack([(model(step) - model(-step)) / 2e-5 for step in steps])
    covariance = compression.gaussian_covariance(WEIGHT)
    return cm.stats.linear_fit(data.vectors - model(np.zeros(5)), covariance, jacobian)


def cost_of_binning(data):
    rows = []
    for k, s in ((LOW, 1), (LOW, 2), (LOW, 3), (HIGH, 1)):
        modal, binned = (linearised(cm.load(data[k][key])) for key in ("custom", f"bins{s}"))
        ratio = binned.errors / modal.errors
        scatter = np.sqrt(ratio.max() ** 2 - 1)
        rows.append([k, s, f"{ratio.min() - 1:+.1%} to {ratio.max() - 1:+.1%}", f"{scatter:.2f} σ"])
    table("4.3 What bins lose, by Fisher errors", ["", "s", "errors", "expected shift"], rows)


def number_of_modes(data, beyond, mocks):
    rows = []
    for k, (truth, files) in itertools.product(
        (LOW, HIGH), {"tree": data, "beyond": beyond}.items()
    ):
        for kind in ("custom", "plain"):
            advice = cm.advise(files[k][kind], mocks[k][kind])
            run = advice.fit.mode_convergence()
            needed = [run.modes_needed(0.1, shift) for shift in (np.inf, 0.3, 0.1)]
            fit = f"{advice.fit.chi2:.0f} / {advice.fit.dof}"
            rows.append([k, truth, kind, *needed, fit, f"{advice.fit.p_value:.2g}"])
    header = ["", "truth", "basis", "errors within 10%", "and shifts 0.3 σ", "and shifts 0.1 σ"]
    table("4.3 to 4.5 Modes needed", [*header, "χ² / dof", "p"], rows)

    for k, custom, plain in (
        (LOW, (6, 10), (7, 11, 16, 23)),
        (HIGH, (6, 10, 17), (11, 16, 23, 31)),
    ):
        fits = {
            f"{n} modes, {kind}": cm.best_fit(beyond[k][kind], mocks[k][kind], n_modes=n)
            for kind, counts in (("custom", custom), ("plain", plain))
            for n in counts
        }
        most = cm.best_fit(beyond[k]["custom"], mocks[k]["custom"])
        compare(f"4.3 and 4.4 Best fits at {k}, beyond tree level, against 47 modes", most, fits)
    files, labels = [beyond[HIGH][kind] for kind in ("custom", "plain")], ["custom", "no custom"]
    covariances = [mocks[HIGH][kind] for kind in ("custom", "plain")]
    figure("fisher", plots.fisher_convergence(files, covariances, labels=labels))
    figure("correlators", plots.correlators(files, labels=labels))
    rows = []
    for label, name in zip(labels, files, strict=True):
        s, _, t = cm.stats.truncation_correlators(cm.load(name).beta_r.mean(axis=0))
        rows.append([label, *(f"{s[n - 1]:.5f}, {t[n - 1]:.3f}" for n in (6, 10, 31))])
    table("4.5 S and T at 24.5 k_f", ["", "6 modes", "10 modes", "31 modes"], rows)


def polynomials(data):
    normal, legendre = cm.load(data[HIGH]["custom"]).truncated(10), cm.load(data[HIGH]["legendre"])
    difference = np.abs(normal.beta_r - legendre.beta_r).max() / normal.basis.gaussian_sigma
    # The coefficients are the same, so one matrix applies to both.
    covariance = cm.load(SHIPPED[HIGH]).covariance()
    fits = {f"Legendre; β^R differs by {difference:.0e} σ": cm.best_fit(legendre, covariance)}
    compare("4.4 Polynomials", cm.best_fit(normal, covariance), fits)


def inner_products():
    methods = {
        "voxels": ("voxel", None),
        "1D FFT": ("fft1d", None),
        "Vegas": ("vegas", None),
        "box twice as large": ("fft3d", {"box_size": 3000}),
    }
    for k, n_modes in ((LOW, 6), (HIGH, 10)):
        data = cm.load(f"builtin:synthetic_data_{k}").truncated(n_modes)
        model = cm.tree_level(data.basis, 2.13e-4, **TRUTH)
        noiseless = dataclasses.replace(data, vectors=np.tile(model, (len(data), 1)))
        (exact, errors), rows = moments(cm.best_fit(noiseless, "gaussian")), []
        for label, method in methods.items():
            other = noiseless.with_gamma(*method)
            first = np.abs(linearised(other).shift / errors).max()
            # With another γ the coefficients are correlated, as mocks would show.
            best = cm.best_fit(other, other.basis.gaussian_covariance(WEIGHT))
            shift = (moments(best)[0] - exact) / errors
            rows.append([label, f"{first:.1f} σ", f"{np.abs(shift).max():.1f} σ"])
        header = ["γ", "largest shift, to first order", "of the best fit"]
        table(f"4.4 Inner products at {k}, noiseless data, against the 3D FFT", header, rows)


def meshes():
    exact = cm.best_fit(f"builtin:synthetic_data_{LOW}", "gaussian", n_modes=6)
    fits = {}
    for mesh in (34, 42):
        options = {"mesh": mesh, "allow_aliasing": mesh < 40}
        modes = basis(LOW, 6, gamma_options=options)
        files = make_boxes(f"mesh_{mesh}", {"custom": modes}, **options)
        fits[f"mesh {mesh}"] = cm.best_fit(files["custom"], "gaussian")
    compare("4.4 Meshes at 13.5 k_f, against the exact sum", exact, fits)


def weights(data, mocks):
    def fit(kind, n):
        return cm.best_fit(data[LOW][kind], mocks[LOW][kind], n_modes=n)

    fits = {f"P_L, {n} modes": fit("linear", n) for n in (6, 17)}
    fits |= {f"w = 1, {n} modes": fit("unweighted", n) for n in (6, 12, 21, 36)}
    compare("4.4 Weights at 13.5 k_f, against the total power with 6 modes", fit("custom", 6), fits)


def covariances():
    for k, n in ((LOW, 6), (HIGH, 10)):
        data = f"builtin:synthetic_data_{k}"
        fits = {
            "Gaussian": cm.best_fit(data, "gaussian", n_modes=n),
            "the 298 boxes themselves": cm.best_fit(data, data, n_modes=n),
            "298 mocks": cm.best_fit(data, SHIPPED[k], n_modes=n, n_mocks=298),
        }
        full = cm.best_fit(data, SHIPPED[k], n_modes=n)
        compare(f"4.6 Covariances at {k}, against 10,000 mocks", full, fits)
    rows = []
    for n_mocks, likelihood in itertools.product(
        (20, 300, 2000), ("gaussian", "sellentin_heavens")
    ):
        run = full.mock_convergence(n_mocks, likelihood)
        change = f"{run.error_change.mean():+.1%} ± {run.error_change.std():.1%}"
        rows.append(
            [n_mocks, likelihood, len(run.shift), f"{np.mean(run.shift**2) ** 0.5:.2f} σ", change]
        )
    table(
        "4.6 and 4.7 Few mocks at 24.5 k_f",
        ["mocks", "likelihood", "groups", "rms shift", "errors"],
        rows,
    )
    figure("mocks", plots.mock_convergence(data, SHIPPED[HIGH], n_modes=10, sellentin_heavens=True))


def analytic():
    rows = []
    pairs = {f"10,000 mocks, {k}": (f"builtin:synthetic_data_{k}", SHIPPED[k]) for k in SHIPPED}
    pairs["24 halo boxes"] = ("builtin:pinocchio_24",) * 2
    for label, (data, boxes) in pairs.items():
        scatter, cells = cm.load(boxes).beta_r.std(axis=0, ddof=1), []
        for name in ("gaussian_measured", "analytic"):
            fit = cm.best_fit(data, name)
            ratio = scatter / np.diag(fit.inputs.covariance) ** 0.5
            cells.append(f"{ratio.min():.2f} to {ratio.max():.2f}, mean {ratio.mean():.2f}")
            if data != boxes:
                ratio = moments(fit)[1] / moments(cm.best_fit(data, boxes))[1]
            cells.append(f"{ratio.min():.2f} to {ratio.max():.2f}" * (data != boxes))
        rows.append([label, *cells])
    header = ["scatter / Gaussian error", "parameter errors", "scatter / analytic error"]
    table("The analytic covariance", ["", *header, "parameter errors"], rows)


def pinocchio():
    binned = str(FOLDER / "pinocchio_bins.h5")
    catalogs = [f"builtin:halos_{seed}" for seed in (1001, 1002, 1003)]
    cm.measure_catalogs(
        cm.Bins(700, "1.5kf", "11.5kf", "1kf", LINEAR), catalogs, binned, resume=True
    )
    chains = {
        "10 modes": posterior("builtin:pinocchio", "gaussian_measured"),
        f"{len(cm.load(binned).bins)} bins": posterior(binned, "gaussian"),
    }
    rows = [
        [label, *(f"{mean:.3g} ± {error:.2g}" for mean, error in moments(chain).T)]
        for label, chain in chains.items()
    ]
    table("The PINOCCHIO catalogues", ["", *TRUTH], rows)
    figure("pinocchio", plots.posterior(list(chains.values()), labels=list(chains)))


def main():
    warnings.filterwarnings(
        "ignore", ".*(biases a fit|alias|Gaussian covariance says|among the mocks)", cm.ModalWarning
    )
    data, beyond, mocks = make_files()
    coefficients()
    reconstruction(data)
    modal_against_binned(data)
    cost_of_binning(data)
    number_of_modes(data, beyond, mocks)
    polynomials(data)
    inner_products()
    meshes()
    weights(data, mocks)
    covariances()
    analytic()
    pinocchio()
    write_tables("results")


if __name__ == "__main__":
    main()
