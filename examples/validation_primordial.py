"""Tests of primordial non-Gaussianity: python validation_primordial.py PART [CATALOGUES]

PART is modes, which takes a minute; survey, which takes five; or halos, which needs the folder of
the 24 boxes of halos with velocities. docs/validation.md has the results.
"""

import runpy
import sys
import warnings
from pathlib import Path

import numpy as np

import cobaya_modal as cm
from cobaya_modal.lattice.formulas import separated
from cobaya_modal.lattice.separable import gram_sums
from cobaya_modal.models.model import Model
from cobaya_modal.models.non_gaussianity import NonGaussianity
from cobaya_modal.models.predictor import Predictor
from cobaya_modal.observables.layout import Layout

LINEAR = cm.read_spectrum("builtin:plin_minerva_z1")
WEIGHT = cm.read_spectrum("builtin:weight_redshift")
PRIMORDIAL = {"As": 2.20102e-9, "ns": 0.9632, "h": 0.695}
SHAPES = ["local", "equilateral", "orthogonal"]
TRACER, NBAR = {"b1": 2.2, "b2": 0.3, "gamma2": -0.4, "f": 0.86}, 3e-4
FREE = [*TRACER, "alpha1", "alpha2", "alpha3", "c_fog", "c_iso"]


def total_power(b1, f, **_):
    """Return the tracer's linear multipoles, with its shot noise."""
    kaiser = b1**2 + 2 * b1 * f / 3 + f**2 / 5, 4 * b1 * f / 3 + 4 * f**2 / 7, 8 * f**2 / 35
    monopole, *others = np.outer(kaiser, LINEAR.p)
    return cm.Spectrum(LINEAR.k, monopole + 1 / NBAR, multipoles=others)


TOTAL = total_power(**TRACER)


def information(jacobian, covariance):
    """Return the Fisher matrix. The smallest bins have too few directions for three multipoles."""
    errors = np.sqrt(np.diag(covariance))
    kept = errors > 1e-9 * np.median(errors)
    design = jacobian[kept] / errors[kept, None]
    correlation = covariance[np.ix_(kept, kept)] / np.outer(errors[kept], errors[kept])
    return design.T @ np.linalg.pinv(correlation, 1e-9, hermitian=True) @ design


def fisher_errors(compression, sizes=(None,), all_triangles=False):
    """Return each shape's error in ten boxes, from the first so many values of the vector.

    The covariance is Gaussian. b₁ and f are known to 0.05, and the rest have EFT's priors.
    """
    png = NonGaussianity.chosen({"png": SHAPES, "primordial": PRIMORDIAL})
    model = Model.eft(True, False, False).with_png(png)
    predictor, names = (
        Predictor(model, Layout.chosen(compression), NBAR),
        FREE + [f"fnl_{x}" for x in SHAPES],
    )
    steps = {
        name: TRACER.get(name, 0) + 1e-20j * row
        for name, row in zip(names, np.eye(len(names)), strict=True)
    }
    slopes, at = (
        predictor.coefficients(predictor.plain(steps))[0].imag * 1e20,
        predictor.plain(TRACER),
    )
    if all_triangles:
        lattice = compression.lattice
        terms = separated(predictor.formula, predictor.wavevectors(at)(lattice.k, lattice.mu))
        terms = terms.combined(slopes.T).scaled(TOTAL(lattice.k, lattice.mu) ** -0.5)
        sums = gram_sums(lattice, terms.functions, terms.triples)
        matrices = [terms.mixing @ sums @ terms.mixing.T / (6 * lattice.volume)]
    else:
        jacobian, covariance = (
            predictor.blocks_at(at)[0] @ slopes,
            compression.gaussian_covariance(TOTAL),
        )
        matrices = [information(jacobian[:n], covariance[:n, :n]) for n in sizes]
    widths = {p.name: p.width for p in model.table if p.width} | {"b1": 0.05, "f": 0.05}
    priors = np.diag([widths.get(name, np.inf) ** -2 for name in names])
    alone = [[*range(len(FREE)), len(FREE) + i] for i in range(len(SHAPES))]
    return np.sqrt(
        [[np.linalg.inv((10 * x + priors)[np.ix_(i, i)])[-1, -1] for i in alone] for x in matrices]
    )


def modes():
    """Print the errors of modes and of bins, over those of all triangles."""
    box = 1200, "0.5kf", "15.5kf"
    rows, best = {}, None
    for primordial, sizes in ((PRIMORDIAL, (21, 28, 40)), (None, (25, 40, 60))):
        basis = cm.Basis(*box, sizes[-1], LINEAR, TOTAL, redshift_space=True, primordial=primordial)
        best = fisher_errors(basis, all_triangles=True)[0] if best is None else best
        kind = "with the three" if primordial else "without them"
        rows |= {
            f"modes, {kind} | {n}": x
            for n, x in zip(sizes, fisher_errors(basis, sizes), strict=True)
        }
    for width in (5, 3, 1):
        bins = cm.Bins(*box, f"{width}kf", LINEAR, redshift_space=True)
        rows[f"B0, B2 and B4 in bins of {width} k_f | {len(bins)}"] = fisher_errors(bins)[0]
    print("The errors of all triangles:", best.round(1))
    for label, errors in rows.items():
        print(f"| {label} | {' | '.join(f'{x:.3f}' for x in errors / best)} |")


def survey(fnl=300, n=2400):
    """Fit synthetic surveys that have the radial integral constraint, as shuffled randoms do."""
    cone = runpy.run_path(str(Path(__file__).with_name("synthetic_survey.py")))["Cone"](
        15, 1150, 1750
    )
    halos = {"b1": 2.7, "b2": 0.3, "gamma2": -0.7, "f": 0.86}
    options = {"window_noise": 0.001, "max_draws": 240, "radial_constraint": True}
    sky = cm.Survey(cone.randoms(1_500_000), 0.285, **options)
    # The fields are those of z = 1, wherever the cone lies, so the table is given no redshift.
    basis = cm.Basis(sky, "0.5kf", 0.045, 21, tuple(LINEAR), WEIGHT, primordial=PRIMORDIAL)
    mocks = cm.make_mocks(
        basis, n, seed=2, nbar=1e-3, params=halos | {"fnl_local": fnl}, randoms=sky
    )
    held = {f"{name}_scaled": value for name, value in halos.items()} | {"sigma8_ratio": 1}
    held |= dict.fromkeys(["alpha1", "alpha2", "alpha3", "c_fog", "c_iso"], 0)
    warnings.filterwarnings("ignore", ".*sample covariance")
    for lowest in (None, "2.5kf", "1.5kf", "0.5kf"):
        blocks = {"power_kmax": 0.045, "power_kmin": lowest, "bispectrum": False} if lowest else {}
        fit = cm.best_fit(
            mocks, mocks.covariance(**blocks), "eft-linear", held, png="local", **blocks
        )
        result = f"{fit.params['fnl_local']:.1f} ± {fit.errors['fnl_local']:.1f}"
        print(
            f"| {f'P(k) from {lowest}' if lowest else '21 modes'} | {result} | {fit.p_value:.2g} |"
        )


def gaussian_halos(folder):
    """Fit the Gaussian boxes with the three shapes together, as the range of the modes grows."""
    for reach in (7.5, 9.5, 11.5, 13.5, 15.5, 17.5):
        settings = {"redshift_space": True, "power_kmax": "22.5kf", "primordial": PRIMORDIAL}
        basis = cm.Basis(700, "0.5kf", f"{reach}kf", 28, LINEAR, WEIGHT, **settings)
        data = cm.measure_catalogs(
            basis, f"{folder}/*.npy", apply_rsd=True, redshift=1, omega_m=0.285
        )
        fit = cm.best_fit(
            data, "analytic", fixed={"sigma8_ratio": 1}, power_kmax="22.5kf", png=SHAPES
        )
        cells = [f"{fit.params[f'fnl_{x}']:.0f} ± {fit.errors[f'fnl_{x}']:.0f}" for x in SHAPES]
        print(
            f"| {basis.kmax:.3f} | {' | '.join(cells)} | {fit.chi2:.0f} / {fit.dof} |", flush=True
        )


if __name__ == "__main__":
    {"modes": modes, "survey": survey, "halos": gaussian_halos}[sys.argv[1]](*sys.argv[2:])
