"""Check the joint fit of P(k) and the modes, on halos and on synthetic boxes.

    python examples/validation_joint.py [FOLDER]

It needs CAMB, and writes its tables of docs/validation.md to FOLDER/joint.md.
"""

import logging
from dataclasses import replace

import camb
import numpy as np
from cobaya import get_model
from report import FOLDER, sample, table, write_tables
from scipy.optimize import least_squares

import cobaya_modal as cm

HALOS = {"data": "builtin:pinocchio_redshift", "covariance": "analytic", "n_modes": 25}
HALOS["power_kmax"] = "22.5kf"
MARGINAL = {"cobaya_modal.EFT": {"marginalize": True}}
SHOWN = ("sigma8_ratio", "fsigma8", "b1", "b2", "gamma2")

# The synthetic boxes: their true cosmology, and the one in which their lengths are given.
TRUE, FIDUCIAL_OMEGA_M = {"omch2": 0.128, "H0": 66.0, "logA": 3.0}, 0.285
FIXED = {"ombh2": 0.02221915, "ns": 0.9632, "mnu": 0}
ACCURACY = {"num_massive_neutrinos": 0, "nnu": 3.044, "lAccuracyBoost": 2}
BIASES = {"b1": 2.7, "b2": 0.3, "gamma2": -0.7}


def moments(samples, names):
    return np.array([[samples.mean(p), samples.std(p)] for p in names]).T


def cells(samples):
    return [f"{mean:.3f} ± {width:.3f}" for mean, width in moments(samples, SHOWN).T]


def noiseless():
    """Return the options of a fit whose data are the best fit to the halos at r = 1."""
    options = {name: value for name, value in HALOS.items() if name not in ("data", "covariance")}
    fit = cm.best_fit(HALOS["data"], "analytic", fixed={"sigma8_ratio": 1}, **options)
    data, offset = fit.inputs.data, fit.model - fit.inputs.vectors.mean(axis=0)
    shifts = np.zeros((3, data.power.shape[1]))
    shifts[:, 1:22] = offset[25:].reshape(3, -1)
    moved = replace(
        data,
        vectors=data.vectors + offset[:25],
        power=data.power + shifts[0],
        power_multipoles=data.power_multipoles + shifts[1:],
    )
    return {**HALOS, "data": moved, "covariance": fit.inputs.covariance}


def halos():
    joint = sample(MARGINAL, HALOS)
    rows = {
        "P alone": sample(MARGINAL, HALOS | {"bispectrum": False}),
        "P and 25 modes": joint,
        "noiseless P and modes": sample(MARGINAL, noiseless()),
        "P and modes at r = 1": sample(MARGINAL, HALOS, {"sigma8_ratio": 1}),
    }
    for kmax in (11.5, 16.5, 27.5, 33.5):
        rows[f"P to {kmax} k_f, and modes"] = sample(MARGINAL, HALOS | {"power_kmax": f"{kmax}kf"})
    for samples in rows.values():
        if "sigma8_ratio" not in samples.getParamNames().list():
            samples.addDerived(np.ones(samples.numrows), "sigma8_ratio")
    table("24 boxes of halos", ["", *SHOWN], [[name, *cells(s)] for name, s in rows.items()])

    names = [p.name for p in joint.getParamNames().names if not p.isDerived]
    (mean, width), (other, wider) = moments(joint, names), moments(all_sampled(), names)
    rows = [["shift / σ", *np.round((other - mean) / width, 3)]]
    rows.append(["ratio of widths", *np.round(wider / width, 3)])
    table("All 18 parameters sampled, against 13 integrated out", ["", *names], rows)


def all_sampled():
    """This ridge is so thin and curved that the run ends before its tails have converged."""
    return sample({"cobaya_modal.EFT": None}, HALOS, converged=False)


def other_cosmology():
    """Return P_L at z = 1 in the true cosmology, with f and the Alcock-Paczynski factors."""
    setup = FIXED | ACCURACY | {"omch2": TRUE["omch2"], "H0": TRUE["H0"]}
    setup["As"] = 1e-10 * np.exp(TRUE["logA"])
    results = camb.get_results(camb.set_params(**setup, redshifts=[1], kmax=3))
    k, _, (power,) = results.get_matter_power_spectrum(1e-4, 3, 1200)
    z = np.linspace(0, 1, 10001)
    fiducial = np.sqrt(1 + FIDUCIAL_OMEGA_M * ((1 + z) ** 3 - 1))
    true = results.hubble_parameter(z) / TRUE["H0"]
    return (k, power), {
        "f": results.get_fsigma8()[0] / results.get_sigma8()[0],
        "q_par": fiducial[-1] / true[-1],
        "q_perp": np.mean(1 / true) / np.mean(1 / fiducial),
    }


def closure_model(data, covariance):
    theory = {"cosmology": True, "fiducial_omega_m": FIDUCIAL_OMEGA_M}
    theory |= {"loops": False, "ir_resummation": False}
    params = {name: {"prior": {"min": 0.5 * x, "max": 1.5 * x}} for name, x in TRUE.items()}
    params["logA"]["drop"] = True
    params |= FIXED | {"As": lambda logA: 1e-10 * np.exp(logA)}
    fit = {"data": data, "covariance": covariance, "power_kmax": 0.15, "realizations": 298}
    return get_model(
        {
            "theory": {"camb": {"extra_args": ACCURACY}, "cobaya_modal.EFT": theory},
            "likelihood": {"cobaya_modal.Gaussian": fit},
            "params": params,
            "debug": logging.ERROR,
        }
    )


def closure():
    """Fit boxes whose cosmology is not that of the basis, or that of their lengths."""
    like = cm.load("builtin:synthetic_data_redshift").basis
    spectra = like.linear_power, like.weight_power
    basis = cm.Basis(1500, "1.5kf", "13.5kf", 25, *spectra, redshift_space=True, power_kmax=0.15)
    linear, params = other_cosmology()
    options = {"nbar": 2.13e-4, "params": BIASES | params, "linear_power": linear, "redshift": 1}
    data, mocks = (
        cm.make_mocks(basis, n, FOLDER / f"joint_{name}.h5", seed=seed, resume=True, **options)
        for name, n, seed in (("data", 1000, 1), ("mocks", 3000, 2))
    )
    fits, pulls = [], []
    for name, covariance in (("3,000 mocks", mocks), ("analytic", "analytic")):
        best, errors, widths = closure_fit(closure_model(data, covariance), data)
        fits.append([name, *(f"{x:.5g} ± {e:.2g}" for x, e in zip(best, errors, strict=True))])
        pulls.append([name, *np.round(widths, 3)])
    table("298 synthetic boxes in another cosmology", ["covariance", *TRUE], fits)
    table("The width of the pulls of 1,000 linearised fits", ["covariance", *TRUE], pulls)


def closure_fit(model, data):
    """Return the best cosmology and its errors, and the width of the pulls of many such fits."""
    (like,) = model.likelihood.values()
    names = list(model.parameterization.sampled_params())
    gaussian = np.array([pdf.dist.name == "norm" for pdf in model.prior.pdf])
    scale = np.array([pdf.std() for pdf in model.prior.pdf]) * np.where(gaussian, 1, 0.1)
    start = TRUE | {"b1_scaled": 2.7, "b2_scaled": 0.3, "gamma2_scaled": -0.7}
    start = np.array([start.get(name, 0) for name in names])
    root = np.linalg.inv(np.linalg.cholesky(like.covariance_matrix))
    if n_mocks := like.inputs.n_mocks:
        root *= cm.stats.percival_factor(n_mocks, len(root), len(names)) ** 0.5

    def residuals(u):
        model.logposterior(start + scale * u)
        return np.append(298**0.5 * root @ (like.prediction() - like.data_vector), u[gaussian])

    def slopes(u):
        steps = 0.05 * np.eye(len(u))
        return np.column_stack([(residuals(u + h) - residuals(u - h)) / 0.1 for h in steps])

    fit = least_squares(residuals, np.zeros(len(names)), slopes, ftol=1e-4)
    wanted = [names.index(name) for name in TRUE]
    errors = np.diag(np.linalg.inv(fit.jac.T @ fit.jac))[wanted] ** 0.5
    # Each box stands for the noise of one fit, and the priors' centres are drawn too.
    vectors = like.inputs.layout.vectors(data)
    noise = (vectors - vectors.mean(axis=0)) @ root.T
    centres = np.random.default_rng(0).standard_normal((len(noise), gaussian.sum()))
    shifts = np.hstack([noise, centres]) @ np.linalg.pinv(fit.jac)[wanted].T
    return (start + scale * fit.x)[wanted], scale[wanted] * errors, shifts.std(axis=0) / errors


if __name__ == "__main__":
    closure()
    halos()
    write_tables("joint")
