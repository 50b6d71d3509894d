"""`Emcee` on one MPI rank and on two, with a slow theory: python benchmarks/ranks.py

The theory is the damped model on 20,000 triangles. Times are those of the whole `cobaya-run`,
start-up included. It needs `mpiexec` and the `mpi` extra, and takes a few minutes.
"""

import json
import subprocess
import tempfile
from pathlib import Path

from timing import best_times, report

# isort: split
import numpy as np
from cobaya.yaml import yaml_load_file

ROOT = Path(__file__).resolve().parents[1]


def main(folder):
    info = yaml_load_file(str(ROOT / "examples" / "damped_model.yaml"))
    info["theory"]["cobaya_modal.Projected"]["triangles"] = 20_000
    info["likelihood"]["cobaya_modal.Gaussian"].update(
        data="builtin:synthetic_data_13.5kf", covariance="builtin:synthetic_mocks_13.5kf"
    )
    # Two free parameters keep the search for the best fit short.
    for name in ("b2", "gamma2", "alpha1", "alpha2"):
        info["params"][name] = info["params"][name]["ref"]
    info["sampler"] = {"cobaya_modal.Emcee": {"seed": 1, "n_walkers": 24, "max_steps": 100}}
    (folder / "run.yaml").write_text(json.dumps(info), encoding="utf-8")

    def run(ranks):
        command = ["mpiexec", "-n", ranks, "cobaya-run", folder / "run.yaml", "-f"]
        subprocess.run([*command, "-o", folder / ranks], cwd=ROOT, check=True, capture_output=True)

    times = best_times({"1": lambda: run("1"), "2": lambda: run("2")}, rounds=1)
    report("one rank", times["1"], "s")
    report("one rank, over two", times["1"] / times["2"], "times")
    same = np.array_equal(*(np.loadtxt(folder / f"{ranks}.1.txt") for ranks in times))
    print(f"The two chains {'are the same' if same else 'DIFFER'}.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
