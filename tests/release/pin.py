"""Write the fixtures of a release: python tests/release/pin.py FOLDER, with that release installed.

A folder is written once, and never remade: it stands for what users have on their disks.
"""

import json
import logging
import os
import pickle
import subprocess
import sys
import time
from pathlib import Path

import cobaya
import numpy as np

import cobaya_modal as cm
from cobaya_modal.cli.main import main

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from release import runs, surface


def command(line, status=0):
    assert main(line.split()) == status


def killed_run():
    line = f"{runs.MOCK} -n 100000 --seed 3 --threads 1 -o killed.h5"
    process = subprocess.Popen([sys.executable, "-m", "cobaya_modal", *line.split()])
    journal = Path("killed.h5.journal")
    while not journal.exists() or journal.stat().st_size < 2000:
        time.sleep(0.001)
    process.kill()
    process.wait()
    os.remove("killed.h5.lock")


def pin():
    linear = cm.read_spectrum("builtin:plin_minerva_z1")
    weight = cm.read_spectrum("builtin:weight_pinocchio")
    k = np.geomspace(0.004, 0.06, 40)
    cm.save(cm.Basis(700, "1.5kf", "5.5kf", 8, (k, linear(k)), (k, weight(k))), "basis.h5")
    command(f"{runs.MOCK} -n 60 --seed 1 -o data.h5")
    command(f"{runs.MOCK} -n 120 --seed 2 -o mocks.h5")
    command("covariance mocks.h5 -o covariance.txt")
    killed_run()
    data = cm.load("data.h5").select([0, 1])
    for spectrum in (data.basis.linear_power, data.basis.weight_power):
        # SciPy's own objects would tie the file to its version.
        del spectrum._spline
    Path("data.pickle").write_bytes(pickle.dumps(data, protocol=4))

    runs.write_catalogues()
    Path("halos_1.npy").write_text("not an array")
    command("measure basis.h5 halos_0.npy halos_1.npy halos_2.npy -o unfinished.h5", status=1)
    for path in Path().glob("halos_*.npy"):
        path.unlink()

    for name in runs.CHAINS:
        cobaya.run(runs.chain(name, length=1), debug=logging.ERROR, no_mpi=True)
    record = {"names": surface.names(), "commands": surface.commands()}
    record["options"] = surface.options()
    Path("surface.json").write_text(json.dumps(record, separators=(",", ":")), encoding="utf-8")
    Path("values.json").write_text(json.dumps(runs.values(), indent=1), encoding="utf-8")


if __name__ == "__main__":
    os.mkdir(sys.argv[1])
    os.chdir(sys.argv[1])
    pin()
