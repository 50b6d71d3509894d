"""Check the modes in redshift space against bins, and against the true growth rate of halos.

    python examples/validation_redshift.py [FOLDER]

It writes its tables of docs/validation.md to FOLDER/redshift.md, and the figure beside them.
"""

import matplotlib.pyplot as plt
import numpy as np
from report import figure, table, write_tables

import cobaya_modal as cm

DATA = cm.load("builtin:synthetic_data_redshift")
LINEAR, WEIGHT = DATA.basis.linear_power, DATA.basis.weight_power
TRUTH = {name: value for name, value in DATA.options["params"].items() if value}


def fisher_errors(compression, sizes):
    """Return the errors of 298 boxes with the Gaussian covariance, for the first few values."""

    def model(name, step):
        return cm.tree_level(compression, 2.13e-4, **TRUTH | {name: TRUTH[name] + step})

    slopes = np.column_stack([(model(name, 1e-5) - model(name, -1e-5)) / 2e-5 for name in TRUTH])
    covariance = compression.gaussian_covariance(WEIGHT) / 298
    fits = (cm.stats.linear_fit(np.zeros(n), covariance[:n, :n], slopes[:n]) for n in sizes)
    return np.array([fit.errors for fit in fits])


def errors_against_modes():
    basis = cm.Basis(1500, "1.5kf", "24.5kf", 75, LINEAR, WEIGHT, redshift_space=True)
    bins = cm.Bins(1500, "1.5kf", "24.5kf", "1kf", LINEAR, redshift_space=True)
    counts = list(range(10, 76))
    modal, binned = fisher_errors(basis, counts), fisher_errors(bins, [bins.n_bins, len(bins)])
    rows = {f"{n} modes": modal[counts.index(n)] for n in (10, 18, 25, 32, 75)}
    rows |= {f"B₀, {bins.n_bins} values": binned[0], f"B₀, B₂, B₄, {len(bins)} values": binned[1]}
    cells = [[label, *(f"{e:.2g}" for e in errors)] for label, errors in rows.items()]
    table("Fisher errors of 298 boxes to 24.5 k_f", ["", *TRUTH], cells)

    drawn, axes = plt.subplots(1, 3, figsize=(7, 2.6), sharey=True, layout="constrained")
    labels = {"f": "$f$", "b1": "$b_1$", "c_fog": r"$c_\mathrm{FoG}$"}
    for panel, (name, label) in zip(axes, labels.items(), strict=True):
        i = list(TRUTH).index(name)
        panel.semilogy(counts, modal[:, i] / modal[-1, i], label="modes")
        panel.axhline(binned[0, i] / modal[-1, i], color="C1", ls=":", label="$B_0$")
        panel.axhline(binned[1, i] / modal[-1, i], color="C2", ls="--", label="$B_0, B_2, B_4$")
        panel.set(title=label, xlabel="number of modes")
    axes[0].set_ylabel("error / that of 75 modes")
    drawn.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure("redshift_modes", drawn)


def halos():
    rows = []
    for name, options in (("redshift", {"n_modes": 25}), ("redshift_bins", {})):
        fit = cm.best_fit(f"builtin:pinocchio_{name}", "analytic", fixed={"c_fog": 0}, **options)
        values = [f"{fit.params[p]:.3f} ± {fit.errors[p]:.3f}" for p in ("f", "b1")]
        scatter = fit.inputs.vectors.std(axis=0, ddof=1) / np.diag(fit.inputs.covariance) ** 0.5
        rows.append([fit.inputs.contents, *values, f"{fit.chi2:.0f} / {fit.dof}"])
        rows[-1].append(f"{np.mean(scatter**2) ** 0.5:.2f}")
    header = ["", "f (true: 0.861)", "b1", "χ² / dof", "rms of scatter / analytic error"]
    table("24 boxes of halos, with c_fog = 0", header, rows)


if __name__ == "__main__":
    errors_against_modes()
    halos()
    write_tables("redshift")
