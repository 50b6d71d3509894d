"""The peak memory of large jobs, each in its own process: python benchmarks/memory.py

It writes 2.4 GB of temporary files.
"""

import os
import sys
import tempfile
import time

from timing import points, report

# isort: split
import h5py
import numpy as np

LIMIT = 2.5e9
SPECTRA = "--linear-power builtin:plin_minerva_z1 --weight-power builtin:weight_minerva"
MODEL = "lambda k1, k2, k3: 1 / (k1 + k2 + k3)"


def run(label, *arguments):
    start = time.perf_counter()
    quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
    child = os.posix_spawn(
        sys.executable, [sys.executable, *arguments], os.environ, file_actions=quiet
    )
    _, status, usage = os.wait4(child, 0)
    assert status == 0
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    report(f"{label} ({time.perf_counter() - start:.0f} s)", peak / LIMIT, "of 2.5 GB")


def command(label, line):
    run(label, "-m", "cobaya_modal", *line.split())


def write_large_catalogues(n=10**8, step=10**6):
    with open("large.npy", "wb") as npy, h5py.File("large.h5", "w") as hdf5:
        header = {"descr": "<f4", "fortran_order": False, "shape": (n, 3)}
        np.lib.format.write_array_header_1_0(npy, header)
        dataset = hdf5.create_dataset("positions", (n, 3), "f4")
        for start in range(0, n, step):
            dataset[start : start + step] = chunk = points(start, step, 1000)
            chunk.tofile(npy)


def main():
    for seed in range(2):
        np.save(f"halos_{seed}.npy", points(seed, 400_000, 1000))
    write_large_catalogues()
    scale = f"basis --box 1000 --kmin 1.5kf {SPECTRA} --modes 59"
    command("basis: L = 1000, 0.5 h/Mpc, 59 modes", f"{scale} --kmax 0.5 -o basis.h5")
    command(
        "measure: two catalogues, two threads", "measure basis.h5 halos_*.npy --threads 2 -o a.h5"
    )
    command("measure: 10⁸ points from .npy", "measure basis.h5 large.npy --threads 2 -o b.h5")
    command("measure: 10⁸ points from HDF5", "measure basis.h5 large.h5 --threads 2 -o c.h5")
    command("basis: 50 k_f, 59 modes", f"{scale} --kmax 50kf -o fifty.h5")
    load = "import cobaya_modal as cm; cm.load('fifty.h5')"
    run("project: 50 k_f", "-c", f"{load}.project({MODEL})")
    run("projector: 50 k_f", "-c", f"{load}.projector()")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
