"""One box on one core, against FINUFFT and any other peers: python benchmarks/estimator.py"""

import os
from functools import partial

from timing import BOX, LINEAR, N_POINTS, WEIGHT, basis, best_times, finufft_call, points, report

import cobaya_modal as cm

# isort: split
import peers


def check_cost(label, compression, positions):
    """Report the time of a measurement with the box check over that without."""
    estimators = {on: cm.Estimator(compression, 1, check_box=on) for on in (True, False)}
    calls = {on: partial(each.measure, positions) for on, each in estimators.items()}
    times = best_times(calls, rounds=60)
    report(f"box check, on over off: {label}", times[True] / times[False], "times")


def main():
    # JAX takes its threads from the affinity.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    positions, many = points(), points(1, 10 * N_POINTS)
    ten, most = cm.Estimator(basis(10), 1), cm.Estimator(basis(108), 1)
    binned = cm.Estimator(cm.Bins(BOX, "1.5kf", "24.5kf", "1kf", LINEAR), 1)
    shifted = cm.Estimator(basis(25, redshift_space=True), 1)
    multipoles = cm.Estimator(cm.Bins(BOX, "1.5kf", "24.5kf", "1kf", LINEAR, True), 1)
    ours = {
        "points → 10 modes": lambda: ten.measure(positions),
        "points → 108 modes": lambda: most.measure(positions),
        "points → 1,585 bins": lambda: binned.measure(positions),
        "points → 25 modes in redshift space": lambda: shifted.measure(positions),
        "points → B₀, B₂ and B₄ in those bins": lambda: multipoles.measure(positions),
        "a basis of 108 modes": lambda: basis(108),
        "ten times the points → 10 modes": lambda: ten.measure(many),
    }
    painters = peers.available(peers.PAINTERS, positions)
    estimators = peers.available(peers.ESTIMATORS, positions)
    times = best_times({"FINUFFT": finufft_call(positions), **ours, **painters, **estimators}, 15)
    multipole_peers = peers.available(peers.REDSHIFT_SPACE, positions)
    times |= best_times(multipole_peers, rounds=1)

    unit = times["FINUFFT"]
    report("FINUFFT, points → 49³ modes", unit, "s")
    for name in ours:
        report(name, times[name] / unit, "times FINUFFT")
    growth = times["ten times the points → 10 modes"] / times["points → 10 modes"]
    report("ten times the points, over the plain time", growth, "times")
    check_cost("719,000 points to 24.5 k_f", ten.compression, positions)
    small = cm.Basis(BOX, "1.5kf", "11.5kf", 10, LINEAR, WEIGHT)
    check_cost("79,000 points to 11.5 k_f", small, positions[:79_000])
    for name in painters | estimators | multipole_peers:
        report(name, times[name] / unit, "times FINUFFT")
    if painters and estimators:
        chain = min(map(times.get, painters)) + min(map(times.get, estimators))
        report("fastest chain of peers, over 10 modes", chain / times["points → 10 modes"], "times")
        report(
            "fastest chain of peers, over 1,585 bins", chain / times["points → 1,585 bins"], "times"
        )


if __name__ == "__main__":
    main()
