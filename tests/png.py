"""The formulas of primordial non-Gaussianity, written with none of the package's code."""

from itertools import permutations

import cobaya
import numpy as np
from support import LINEAR

import cobaya_modal as cm

PRIMORDIAL = {"As": 2.20102e-9, "ns": 0.9632, "h": 0.695}
SHAPES = ["local", "equilateral", "orthogonal"]
TRACER = {"b1": 2.2, "b2": 0.3, "gamma2": -0.4, "f": 0.8, "alpha1": 0.2, "alpha2": -0.3}
TRACER |= {"alpha3": 0.1}
AMPLITUDES = {"fnl_local": 120, "fnl_equilateral": 900, "fnl_orthogonal": -400}
FREE = {"bphi": 5.5, "bphidelta": 2.4}
LINEAR_THEORY = {"loops": False, "ir_resummation": False}


def potential(k):
    return 18 / 25 * np.pi**2 * 2.20102e-9 * (k * 0.695 / 0.05) ** (0.9632 - 1) / k**3


def _sums(k1, k2, k3, power):
    a, b, c = (power(k) ** (1 / 3) for k in (k1, k2, k3))
    w = sum(x * y**2 * z**3 for x, y, z in permutations((a, b, c)))
    return (a * b) ** 3 + (b * c) ** 3 + (c * a) ** 3, (a * b * c) ** 2, w


def local(k1, k2, k3, primordial_power):
    return 2 * _sums(k1, k2, k3, primordial_power)[0]


def equilateral(k1, k2, k3, primordial_power):
    u, v, w = _sums(k1, k2, k3, primordial_power)
    return 6 * (w - u - 2 * v)


def orthogonal(k1, k2, k3, primordial_power):
    x, y, z = (primordial_power(k) ** (-1 / 3) for k in (k1, k2, k3))
    d, e, p = (y + z - x) * (z + x - y) * (x + y - z), x * y * z, 8.525868
    gamma = (2 * (x * y + y * z + z * x) - x * x - y * y - z * z) / 3
    return 6 / e**2 * ((1 + p) * d / e - p * gamma**3 / e**2)


def cmb_orthogonal(k1, k2, k3, primordial_power):
    u, v, w = _sums(k1, k2, k3, primordial_power)
    return 6 * (3 * w - 3 * u - 8 * v)


def bispectrum(*sides, nbar, linear=LINEAR, volume=1, **params):
    """Return the whole model. Each spectrum is divided by `volume`."""
    p = dict.fromkeys([*TRACER, *AMPLITUDES, *FREE], 0) | params
    k = np.array(sides[:3])
    mu = np.array(sides[3:]) if sides[3:] else 0 * k
    f, g, h = p["f"], p["fnl_local"] * p["bphi"], p["fnl_local"] * p["bphidelta"]
    power, s = linear(k) / volume, np.sqrt(potential(k) / linear(k))
    z1 = p["b1"] + f * mu**2 + g * s
    initial = sum(
        p[f"fnl_{x.__name__}"] * x(*k, potential) for x in (local, equilateral, orthogonal)
    )
    total = (z1 / s).prod(axis=0) * initial / volume**2 + (1 + p["alpha2"]) / nbar**2
    for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        x = (k[c] ** 2 - k[a] ** 2 - k[b] ** 2) / (2 * k[a] * k[b])
        t = x / 2 * (k[a] / k[b] + k[b] / k[a])
        z2 = p["b1"] * (5 / 7 + t + 2 / 7 * x * x) + p["b2"] / 2 + p["gamma2"] * (x * x - 1)
        z2 += f * mu[c] ** 2 * (3 / 7 + t + 4 / 7 * x * x)
        z2 -= f * k[c] * mu[c] / 2 * (mu[a] / k[a] * z1[b] + mu[b] / k[b] * z1[a])
        z2 += g * x / 2 * (s[a] * k[a] / k[b] + s[b] * k[b] / k[a]) + h * (s[a] + s[b]) / 2
        coupled = (1 + p["alpha1"]) * (p["b1"] + g * s[a]) + (1 + p["alpha3"]) * f * mu[a] ** 2
        total += 2 * z1[a] * z1[b] * z2 * power[a] * power[b] + coupled * z1[a] * power[a] / nbar
    return total


def run_of(data, theory="TreeLevel", params=None, likelihood=None, **options):
    """Return a Cobaya input. A basis stands for data that are yet to be predicted."""
    fitted = {"data": data, "covariance": "analytic"} | (likelihood or {})
    compression = getattr(data, "compression", data)
    if not isinstance(data, str):
        options.setdefault("redshift_space", compression.redshift_space)
    if isinstance(data, cm.Basis | cm.Bins):
        fitted.setdefault("nbar", 3e-4)
    return {
        "theory": {f"cobaya_modal.{theory}": options},
        "likelihood": {"cobaya_modal.Gaussian": fitted},
    } | ({"params": params} if params else {})


def prediction(run, **point):
    """Return the fitted vector and the derived parameters. Parameters not given are zero."""
    model = cobaya.get_model(run)
    zeros = dict.fromkeys(model.parameterization.sampled_params(), 0)
    derived = model.loglikes(zeros | point, as_dict=True)[1]
    return model.likelihood["cobaya_modal.Gaussian"].prediction(), derived


def scaled(params, r=1.0):
    """Return the parameters as EFT samples them."""
    powers = {"b1": 1, "f": 1, "b2": 2, "gamma2": 2}
    renamed = {f"{p}_scaled": x * r ** powers[p] for p, x in params.items() if p in powers}
    return {p: x for p, x in params.items() if p not in powers} | renamed | {"sigma8_ratio": r}
