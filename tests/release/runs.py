"""The runs that a release's fixtures come from, and that a later release must go on with."""

import warnings

import numpy as np
from support import random_points

import cobaya_modal as cm

MOCK = "mock basis.h5 --nbar 2.31e-4 --redshift 1 --params b1=2.6,b2=0.3,gamma2=-0.7"
CHAINS = ("emcee", "mcmc", "classes", "external", "projected")


def write_catalogues():
    for i in range(3):
        np.save(f"halos_{i}.npy", random_points(i))


def bispectrum(k1, k2, k3, linear_power, nbar, b1, b2):
    return cm.tree_level_bispectrum(k1, k2, k3, linear_power, nbar, b1, b2, -0.7)


def chain(name, length):
    """Return the input of a chain, which a greater `length` carries further."""
    files = {"data": "data.h5", "covariance": "mocks.h5"}
    emcee = {"seed": 1, "n_walkers": 12, "max_steps": 10 * length}
    mcmc = {"seed": 1, "max_samples": 40 * length, "measure_speeds": False}
    fixed = {"alpha1": 0, "alpha2": 0}
    runs = {
        "emcee": {
            "theory": {"cobaya_modal.TreeLevel": None},
            "likelihood": {"cobaya_modal.Gaussian": files},
            "sampler": {"cobaya_modal.Emcee": emcee},
        },
        "mcmc": {
            "theory": {"cobaya_modal.TreeLevel": {"prefix": "halo_"}},
            "likelihood": {
                "cobaya_modal.SellentinHeavens": {
                    "data": "data.h5",
                    "covariance": "covariance.txt",
                    "n_mocks": 120,
                }
            },
            "sampler": {"mcmc": mcmc},
        },
        "classes": {
            "theory": {"tree": {"class": cm.TreeLevel}},
            "likelihood": {"modes": {"class": cm.Gaussian, **files}},
            "params": fixed,
            "sampler": {"cobaya_modal.components.emcee_sampler.Emcee": emcee},
        },
        "external": {
            "theory": {"tree": cm.TreeLevel},
            "likelihood": {"modes": {"external": cm.Gaussian, **files}},
            "params": fixed,
            "sampler": {"mcmc": mcmc},
        },
        "projected": {
            "theory": {"cobaya_modal.Projected": {"bispectrum": "release.runs:bispectrum"}},
            "likelihood": {"cobaya_modal.Gaussian": {**files, "covariance": "gaussian"}},
            "params": {
                "b1": {"prior": {"min": 1, "max": 4}, "ref": 2.6, "proposal": 0.01},
                "b2": {"prior": {"min": -4, "max": 4}, "ref": 0.3, "proposal": 0.03},
            },
            "sampler": {"mcmc": mcmc},
        },
    }
    return {**runs[name], "output": f"runs/{name}"}


def values(**options):
    """Return numbers that depend on everything in the stored files."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is unfinished", cm.ModalWarning)
        files = {name: cm.load(f"{name}.h5") for name in ("data", "killed", "unfinished")}
    fit = cm.best_fit("data.h5", "covariance.txt", n_mocks=120, **options)
    found = {"fit": [*fit.params.values(), *fit.errors.values(), fit.chi2, fit.p_value]}
    for name, data in files.items():
        sums = [data.beta_r.sum(), data.beta_q.sum(), data.power.sum(), data.nbar.sum()]
        found[name] = [len(data), *sums]
    return found
