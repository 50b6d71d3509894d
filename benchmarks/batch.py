"""100 catalogues through `measure`, on one and two cores: python benchmarks/batch.py"""

import contextlib
import io
import tempfile
from pathlib import Path

from timing import basis, best_times, points, report

import cobaya_modal as cm
from cobaya_modal.cli.main import main as command

# isort: split
import numpy as np


def main(folder):
    cm.save(ten := basis(10), folder / "basis.h5")
    boxes = [points(seed) for seed in range(100)]
    for i, positions in enumerate(boxes):
        np.save(folder / f"halos_{i}.npy", positions)
    estimator = cm.Estimator(ten, 1)

    def measure(threads):
        files = [folder / "basis.h5", folder / "halos_*.npy", "-o", folder / "data.h5"]
        with contextlib.redirect_stdout(io.StringIO()):
            assert command(["measure", *map(str, files), "--force", "--threads", str(threads)]) == 0

    calls = {
        "memory": lambda: [estimator.measure(positions) for positions in boxes],
        "one": lambda: measure(1),
        "two": lambda: measure(2),
    }
    times = best_times(calls, rounds=3)
    report("100 catalogues in memory", times["memory"], "s")
    report("from files, over in memory", times["one"] / times["memory"], "times")
    report("one core, over two", times["one"] / times["two"], "times")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
