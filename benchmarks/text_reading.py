"""Time the text reader against numpy.loadtxt: python benchmarks/text_reading.py"""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import cobaya_modal as cm

ROWS = 719_000
FILES = {
    "blanks, 6 decimals": ("%.6f", None),
    "blanks, 19 digits": ("%.18e", None),
    "aligned, 2 decimals": ("%10.2f", None),
    "commas, 6 decimals": ("%.6f", ","),
}


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def main():
    positions = np.random.default_rng(0).random((ROWS, 3)) * 1500
    print(f"{'file':<22}{'read_catalog':>13}{'loadtxt':>10}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "halos.txt")
        for label, (fmt, delimiter) in FILES.items():
            np.savetxt(path, positions, fmt, delimiter or " ")
            ours, theirs = (
                partial(cm.read_catalog, path),
                partial(np.loadtxt, path, delimiter=delimiter),
            )
            np.testing.assert_allclose(ours().positions, theirs(), rtol=1e-15)
            best = np.min([(cpu_seconds(ours), cpu_seconds(theirs)) for _ in range(3)], axis=0)
            print(f"{label:<22}{best[0]:>11.3f} s{best[1]:>8.3f} s{best[0] / best[1]:>7.2f}")


if __name__ == "__main__":
    main()
