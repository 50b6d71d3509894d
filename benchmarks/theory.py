"""The cost of projections and of likelihood steps: python benchmarks/theory.py"""

import itertools
import logging
from pathlib import Path

from timing import LINEAR, basis, best_times, report

import cobaya_modal as cm
from cobaya_modal.lattice.shapes import count_shapes

# isort: split
import numpy as np
from cobaya import get_model
from cobaya.yaml import yaml_load_file

YAML = Path(__file__).resolve().parents[1] / "yaml"
BIASES = {"b1": 2.7, "b2": 0.3, "gamma2": -0.7, "alpha1": 0.2, "alpha2": -0.4}
FRESH = (1 + 1e-9 * i for i in itertools.count())


def projections():
    ten = basis(10)
    sides = np.concatenate([block.sides for block in count_shapes(ten.lattice)], axis=1)
    fast = ten.projector()
    models = {
        "tree level": lambda *k: cm.tree_level_bispectrum(*k, LINEAR, 2.13e-4, **BIASES),
        "one exponential": lambda k1, k2, k3: np.exp(-(k1**2 + k2**2 + k3**2)),
    }
    for name, f in models.items():
        calls = {"f": lambda f=f: f(*sides), "exact": lambda f=f: ten.project(f)}
        times = best_times(calls | {"fast": lambda f=f: fast(f, check=False)}, rounds=3)
        report(f"project, over f on the shapes: {name}", times["exact"] / times["f"], "times")
        report(f"project, over the fast route: {name}", times["exact"] / times["fast"], "times")


def model(name, **options):
    info = yaml_load_file(str(YAML / f"{name}.yaml"))
    info["likelihood"]["cobaya_modal.Gaussian"].update(n_modes=10, **options)
    return get_model({**info, "debug": logging.ERROR})


def bias_steps(each, **cosmology):
    def call():
        for _ in range(1000):
            point = {**cosmology, **BIASES, "b1": 2.7 * next(FRESH)}
            each.logposterior(point)

    return call


def steps():
    varying, slow = model("cosmology"), {"omch2": 0.115}
    projection = varying.theory["cobaya_modal.TreeLevel.responses"]
    times = best_times(
        {
            "camb": lambda: varying.logposterior({"omch2": 0.115 * next(FRESH), **BIASES}),
            "projection": lambda: projection.calculate({}),
            "bias": bias_steps(varying, **slow),
            "fixed": bias_steps(model("benchmark")),
            "one box": bias_steps(model("benchmark", realizations=1)),
        }
    )
    share = 100 * times["projection"] / (times["camb"] - times["projection"])
    report("a step in the cosmology, one thread", times["camb"], "s")
    report("what the projection adds to CAMB", share, "%")
    report("a bias step, over that at fixed cosmology", times["bias"] / times["fixed"], "times")
    report("a step with 298 realizations, over one", times["fixed"] / times["one box"], "times")


def joint_steps():
    info = yaml_load_file(str(YAML / "full_shape.yaml"))
    full = get_model({**info, "debug": logging.ERROR})
    point = {"omch2": 0.115, "H0": 69.5, "logA": 3.09, "b2_scaled": 0.0, "gamma2_scaled": -0.6}
    templates = full.theory["cobaya_modal.EFT.responses"]

    def step(**values):
        full.logposterior({**point, "b1_scaled": 2.6 * next(FRESH), **values})

    times = best_times(
        {
            "cosmology": lambda: step(omch2=0.115 * next(FRESH)),
            "templates": lambda: templates.calculate({}),
            "warm": step,
            "bias": lambda: [step() for _ in range(200)],
        }
    )
    report("full_shape.yaml: a step in the cosmology", times["cosmology"], "s")
    report("of which beyond the Boltzmann code", times["templates"], "s")
    report("a step in the biases", 5 * times["bias"], "ms")


if __name__ == "__main__":
    projections()
    steps()
    joint_steps()
