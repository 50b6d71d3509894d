"""The text in which a run reports its progress and its result."""

import math

from cobaya.collection import SampleCollection

from .history import WARM_UP_STEPS, Check, History


def describe_step(history: History) -> str:
    """Return how far a run has come."""
    if history.warming_up:
        return f"Warm-up step {history.warm_up_steps} of {WARM_UP_STEPS}."
    return f"Step {history.steps}."


def describe_check(check: Check) -> str:
    """Return a line on the state of convergence, in ASCII so that any log can hold it."""
    return (
        f"Step {check.steps}: tau = {check.tau:.1f} (changed by {check.tau_change:.1%}), "
        f"length {check.n_tau:.1f} tau, widths good to {check.width_error:.1%}, "
        f"acceptance {check.acceptance_rate:.2f}."
    )


def constraints_table(sample: SampleCollection) -> str:
    """Return a line for each sampled and derived parameter, with its mean and width."""
    derived = [name for name in sample.derived_params if not name.startswith("chi2__")]
    names = sample.sampled_params + derived
    width = max(map(len, names))
    lines = []
    for name in names:
        values = sample[name].to_numpy()
        lines.append(f"    {name:<{width}} = {mean_and_sigma(values.mean(), values.std())}")
    return "\n".join(lines)


def mean_and_sigma(mean: float, sigma: float) -> str:
    """Return both to the decimal place of the third digit of `sigma`."""
    if not 1e-13 * abs(mean) < sigma < math.inf:
        return f"{mean:.6g} +/- {sigma:.3g}"
    exponent = math.floor(math.log10(sigma))
    if -6 <= exponent <= 5:
        decimals = max(0, 2 - exponent)
        return f"{mean:.{decimals}f} +/- {sigma:.{decimals}f}"
    return f"({mean / 10**exponent:.2f} +/- {sigma / 10**exponent:.2f})e{exponent}"
