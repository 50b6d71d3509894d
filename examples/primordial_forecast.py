"""A forecast of f_NL for a sample like DESI's luminous red galaxies: python primordial_forecast.py

The sample is a periodic box of 15.6 (Gpc/h)³ at z = 1, with n = 3e-4 (h/Mpc)³ and b1 = 2.2.
"""

import cobaya_modal as cm

SIDE, NBAR, B1, F = 2500, 3e-4, 2.2, 0.86
PRIMORDIAL = {"As": 2.20102e-9, "ns": 0.9632, "h": 0.695}

k, power = linear = cm.read_spectrum("builtin:plin_minerva_z1")
kaiser = [B1**2 + 2 * B1 * F / 3 + F**2 / 5, 4 * B1 * F / 3 + 4 * F**2 / 7, 8 * F**2 / 35]
weight = k, kaiser[0] * power + 1 / NBAR, kaiser[1] * power, kaiser[2] * power
basis = cm.Basis(
    SIDE,
    0.003,
    0.08,
    28,
    linear,
    weight,
    redshift_space=True,
    power_kmax=0.2,
    primordial=PRIMORDIAL,
)
fitted = {"data": basis, "nbar": NBAR, "covariance": "analytic", "power_kmax": 0.2}
tracer = {"b1_scaled": B1, "f_scaled": F, "b2_scaled": -0.4, "gamma2_scaled": -2 / 7 * (B1 - 1)}

for shape in ("local", "equilateral", "orthogonal"):
    errors = []
    for with_modes in (False, True):
        run = {
            "theory": {"cobaya_modal.EFT": {"png": [shape], "marginalize": True}},
            "likelihood": {"cobaya_modal.Gaussian": fitted | {"bispectrum": with_modes}},
            "params": {"sigma8_ratio": 1},
        }
        errors.append(cm.forecast(run, tracer).errors[f"fnl_{shape}"])
    print(f"{shape}: ± {errors[0]:.3g} from P(k) alone, and ± {errors[1]:.3g} with the modes")
