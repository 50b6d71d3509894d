"""Time `Emcee` on a shipped fit, in batches and through `Model.logposterior`.

Usage: python benchmarks/sampler.py [YAML]
"""

import logging
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from cobaya import run
from cobaya.yaml import yaml_load_file

from cobaya_modal import Emcee
from cobaya_modal.sampler.evaluator import Evaluator
from cobaya_modal.sampler.history import WARM_UP_STEPS, History

DEFAULT_INPUT = Path(__file__).resolve().parents[1] / "yaml" / "benchmark.yaml"


class TimedEmcee(Emcee):
    """Notes the time of a step, with the fits of the proposal and the convergence checks."""

    def _sample(self, history: History, evaluator: Evaluator) -> None:
        # The thread's own time does not count what other jobs take from a shared machine.
        start = time.thread_time()
        super()._sample(history, evaluator)
        self.step_seconds = (time.thread_time() - start) / (WARM_UP_STEPS + history.steps)
        self.batched = evaluator.batched


def timed_run(info: dict[str, Any], batch: bool) -> tuple[TimedEmcee, float]:
    """Return the finished sampler, and the time from reading the data to the result."""
    options = (info["sampler"]["cobaya_modal.Emcee"] or {}) | {"seed": 1, "batch": batch}
    start = time.perf_counter()
    _, sampler = run(
        info | {"sampler": {"__main__.TimedEmcee": options}}, output=False, debug=logging.ERROR
    )
    if sampler.batched != batch or not sampler.converged:
        raise SystemExit(f"batch: {batch} gave {sampler.batched=} and {sampler.converged=}")
    return sampler, time.perf_counter() - start


def main() -> None:
    info = yaml_load_file(sys.argv[1] if len(sys.argv) > 1 else str(DEFAULT_INPUT))
    samplers = []
    print(f"{'evaluation':<20}{'CPU ms a step':>14}{'steps':>8}{'tau':>7}{'s to converge':>15}")
    for label, batch in (("batches", True), ("Model.logposterior", False)):
        sampler, seconds = timed_run(info, batch)
        last = sampler.progress.iloc[-1]
        print(
            f"{label:<20}{1e3 * sampler.step_seconds:>14.2f}{last.steps:>8.0f}{last.tau:>7.1f}"
            f"{seconds:>15.1f}"
        )
        samplers.append(sampler)
    batched, looped = samplers
    ratio = looped.step_seconds / batched.step_seconds
    print(f"Batches are {ratio:.1f} times faster a step.")
    same = np.array_equal(batched.samples().to_numpy(), looped.samples().to_numpy())
    print(f"The two chains {'are the same' if same else 'DIFFER'}.")


if __name__ == "__main__":
    main()
