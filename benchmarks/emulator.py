"""The cost and the accuracy of the emulator, for full_shape.yaml: python benchmarks/emulator.py

It needs CAMB, and takes about ten minutes.
"""

from timing import report

import cobaya_modal as cm

# isort: split
import logging
import tempfile
import time
from pathlib import Path

import cobaya
import numpy as np
from cobaya.yaml import yaml_load_file

from cobaya_modal.storage.emulator import read_emulator

YAML = Path(__file__).parents[1] / "yaml"
MORE = {
    "ombh2": {"prior": {"dist": "norm", "loc": 0.02222, "scale": 0.0005}},
    "ns": {"prior": {"min": 0.6, "max": 1.3}, "ref": {"dist": "norm", "loc": 0.96, "scale": 0.02}},
}


def load(name, params):
    info = yaml_load_file(str(YAML / f"{name}.yaml"))
    info["params"] |= params
    return info | {"output": None, "debug": logging.ERROR}


def timed(call):
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def trial(label, params, file):
    direct, emulated = load("full_shape", params), load("full_shape_emulated", params)
    emulated["theory"]["cobaya_modal.EFT"]["emulator"] = str(file)
    _, training = timed(lambda: cm.emulate(direct, file))
    (_, sampler), sampling = timed(lambda: cobaya.run(emulated))
    products = sampler.products()
    assert products["converged"]
    chain, model = products["sample"].data, cobaya.get_model(direct)
    rows = chain.sample(60, random_state=0)
    points = rows[list(model.parameterization.sampled_params())].to_numpy()
    results, seconds = zip(*(timed(lambda x=x: model.logposterior(x)) for x in points), strict=True)
    errors = -rows["chi2"].to_numpy() / 2 - [result.loglike for result in results]
    unit, emulator = np.median(seconds), read_emulator(file)
    report(f"{label}: a direct evaluation", unit, "s")
    report(f"{label}: training points", len(emulator.points))
    report(f"{label}: held-out error", emulator.errors[0], "σ")
    report(f"{label}: training and chain", (training + sampling) / unit, "direct evaluations")
    report(f"{label}: the chain alone", sampling, "s")
    report(f"{label}: scatter of ln L about the direct one", errors.std())
    for name in ("omch2", "H0", "logA", *params):
        print(f"    {name} = {chain[name].mean():.5g} ± {chain[name].std():.2g}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        trial("three parameters", {}, Path(folder, "three.h5"))
        trial("five parameters", MORE, Path(folder, "five.h5"))
