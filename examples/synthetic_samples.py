"""Make the synthetic samples and BAO table of yaml/own_setup.yaml: python synthetic_samples.py DIR

Each sample is the package's own prediction for a periodic box, with the volume, density and bias
of a sample like DESI's. It needs CAMB.
"""

import sys
from pathlib import Path

import camb
import numpy as np

import cobaya_modal as cm

TRUTH = {"H0": 67.36, "ombh2": 0.02237, "omch2": 0.12, "As": 2.083e-9, "ns": 0.9649, "mnu": 0.06}
OMEGA_M = 0.3152
#: The redshift, the side of the box, the density and the linear bias.
SAMPLES = {
    "lrg": (0.7, 1400, 5e-4, 2.1),
    "elg": (1.3, 1800, 3e-4, 1.5),
    "bgs": (0.3, 1000, 6e-4, 1.6),
}
FITTED = {"power_kmax": 0.2, "power_kmin": 0.02, "power_width": 0.01, "multipoles": [0, 2]}
#: Redshifts, with the relative errors of D_M / r_d and of D_H / r_d.
BAO = {0.5: (0.018, 0.029), 0.9: (0.013, 0.02), 1.5: (0.03, 0.04), 2.3: (0.024, 0.02)}


def boltzmann(redshift=0.0):
    settings = camb.set_params(**TRUTH, redshifts=[redshift], kmax=5, WantCls=False)
    return camb.get_results(settings)


def basis(name, **options):
    """Return 25 modes up to 0.08 h/Mpc, or as `options` say, with P(k) up to 0.2."""
    redshift, side, nbar, b1 = SAMPLES[name]
    k = np.geomspace(5e-4, 3, 500)
    cold = boltzmann(redshift).get_matter_power_interpolator(False, "delta_nonu", "delta_nonu")
    power, f = cold.P(redshift, k), 0.85
    kaiser = [b1**2 + 2 * b1 * f / 3 + f**2 / 5, 4 * b1 * f / 3 + 4 * f**2 / 7, 8 * f**2 / 35]
    weight = k, kaiser[0] * power + 1 / nbar, kaiser[1] * power, kaiser[2] * power
    settings = {"n_modes": 25, "power_kmax": 0.2, "redshift_space": True} | options
    return cm.Basis(side, 0.01, 0.08, linear_power=(k, power), weight_power=weight, **settings)


def sample(name, priors="default", **noise):
    """Return a sample's prediction. `noise` has the arguments of `predict` that add some."""
    redshift, _, nbar, b1 = SAMPLES[name]
    fitted = {"data": basis(name), "covariance": "analytic", "nbar": nbar, "redshift": redshift}
    run = {
        "theory": {
            "camb": None,
            "cobaya_modal.EFT": {"cosmology": True, "fiducial_omega_m": OMEGA_M, "priors": priors},
        },
        "likelihood": {"cobaya_modal.Gaussian": fitted | FITTED},
        "params": TRUTH,
    }
    if priors == "desi":
        # These priors have fewer parameters, so a sample that they are to fit is made with them.
        return cm.predict(run, {"b1p": b1 * boltzmann(redshift).get_sigma8()[0]}, **noise)
    biases = {"b1_scaled": b1, "b2_scaled": -0.4, "gamma2_scaled": -2 / 7 * (b1 - 1)}
    return cm.predict(run, biases | {"c2": 15, "c_fog": 10}, **noise)


def write_bao(path):
    """Write the true distances as a table for Cobaya's BAO likelihood."""
    results = boltzmann()
    horizon, lines = results.get_derived_params()["rdrag"], ["# Synthetic BAO: z value error kind"]
    for z, errors in BAO.items():
        distances = results.comoving_radial_distance(z), 1 / results.h_of_z(z)
        for kind, distance, error in zip(("DM", "DH"), distances, errors, strict=True):
            value = distance / horizon
            lines.append(f"{z} {value:.5f} {error * value:.5f} {kind}_over_rs")
    Path(path).write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for each in ("lrg", "elg"):
        cm.save(sample(each, "desi"), folder / f"synthetic_{each}.h5", force=True)
    write_bao(folder / "synthetic_bao.txt")
