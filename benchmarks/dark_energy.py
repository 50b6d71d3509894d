"""An emulator for three samples, BAO and a BBN prior in w₀wₐ: python benchmarks/dark_energy.py DIR

It needs CAMB, and takes about half an hour on two cores. DIR keeps the files, and the training
goes on from them if it is run again.
"""

from timing import report

import cobaya_modal as cm

# isort: split
import logging
import runpy
import sys
import time
from pathlib import Path

import cobaya
import numpy as np
from cobaya.yaml import yaml_load_file

from cobaya_modal.storage.emulator import read_emulator

ROOT = Path(__file__).parents[1]
DARK_ENERGY = {
    "w": {"prior": {"min": -3, "max": 1}, "ref": {"dist": "norm", "loc": -1, "scale": 0.05}},
    "wa": {"prior": {"min": -3, "max": 2}, "ref": {"dist": "norm", "loc": 0, "scale": 0.1}},
}


def direct_run(folder):
    """Return yaml/own_setup.yaml with a third sample, noise in each, and DESI's priors on w."""
    samples = runpy.run_path(str(ROOT / "examples/synthetic_samples.py"))
    info = yaml_load_file(str(ROOT / "yaml/own_setup.yaml"))
    info["theory"]["camb"] = {"extra_args": {"dark_energy_model": "ppf"}}
    info["theory"]["bgs_model"] = info["theory"]["lrg_model"] | {"prefix": "bgs_"}
    info["likelihood"]["bgs"] = info["likelihood"]["lrg"] | {"prefix": "bgs_"}
    info["likelihood"]["synthetic_bao.SyntheticBAO"]["python_path"] = str(ROOT / "examples")
    for seed, name in enumerate(samples["SAMPLES"]):
        if not (file := folder / f"{name}.h5").exists():
            cm.save(samples["sample"](name, noise=True, seed=seed), file)
        info["likelihood"][name]["data"] = str(file)
    info["params"] |= DARK_ENERGY
    info["prior"] = {"early_matter": "lambda w, wa: 0 if w + wa < 0 else -np.inf"}
    return info | {"output": None, "debug": logging.WARNING}


def emulated_run(direct, file):
    theories = {name: x for name, x in direct["theory"].items() if name != "camb"}
    theories = {name: x | {"emulator": str(file)} for name, x in theories.items()}
    return direct | {"theory": theories, "sampler": {"cobaya_modal.Emcee": {"seed": 1}}}


def main(folder):
    folder.mkdir(exist_ok=True)
    direct, file = direct_run(folder), folder / "emulator.h5"
    print(cm.emulate(direct, file, processes=2, resume=True))
    start = time.perf_counter()
    products = cobaya.run(emulated_run(direct, file))[1].products()
    seconds = time.perf_counter() - start
    assert products["converged"]
    chain, model = products["sample"].data, cobaya.get_model(direct)
    rows = chain.sample(60, random_state=0)
    start = time.perf_counter()
    points = rows[list(model.parameterization.sampled_params())].to_numpy()
    errors = -rows["chi2"].to_numpy() / 2 - [model.loglike(point)[0] for point in points]
    unit, emulator = (time.perf_counter() - start) / len(rows), read_emulator(file)
    report("a direct evaluation", unit, "s")
    report("training points", len(emulator.points))
    report("held-out error", emulator.errors[0], "σ")
    report("the chain", seconds, "s")
    report("the chain", seconds / unit, "direct evaluations")
    report("scatter of ln L about the direct one", np.std(errors))
    for name in ("omch2", "H0", "logA", "w", "wa"):
        print(f"    {name} = {chain[name].mean():.5g} ± {chain[name].std():.2g}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
