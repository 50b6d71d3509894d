"""The first `measure` after an install, and a later one: python benchmarks/start_up.py"""

from timing import report

# isort: split
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def seconds(folder, *arguments):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def main():
    measure = ["-m", "cobaya_modal", "measure", "builtin:pinocchio", "builtin:halos_1001"]
    with tempfile.TemporaryDirectory() as folder:
        measure += ["-o", str(Path(folder, "data.h5")), "--force"]
        first = seconds(folder, *measure)
        later = min(seconds(folder, *measure) for _ in range(3))
        imports = min(seconds(folder, "-c", "import h5py, numba, pyfftw") for _ in range(3))
        compiled = len(list(Path(folder).rglob("*.nbc")))
    report("the first measure, with nothing compiled", first, "s")
    report("a later one", later, "s")
    report("a later one, over importing Numba, pyFFTW and h5py", later / imports, "times")
    report("kernels compiled", compiled)


if __name__ == "__main__":
    main()
