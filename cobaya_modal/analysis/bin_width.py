"""Whether a fit would do better with wider bins of P(k)."""

from dataclasses import replace

from ..observables.layout import Layout
from ..observables.power import MeasuredPower
from ..stats.covariance import noise_inflation

# Bins of this width, in h/Mpc, still resolve the baryon wiggles.
_USUAL_WIDTH = 0.01
_MANY_VALUES = 100


def wider_bins(layout: Layout, n_mocks: int | None) -> str | None:
    """Say which `power_width` would help, and why, if one would."""
    if not isinstance(power := layout.power, MeasuredPower):
        return None
    # A survey resolves k only to the fundamental of the volume that it fills.
    resolved = round(power.bins.filled ** (-1 / 3))
    width = max(resolved, round(_USUAL_WIDTH / power.bins.lattice.kf))
    if width < 2 * power.width or min(power.stops) - power.first < 3 * width:
        return None
    if resolved >= 2 * power.width:
        reason = "are narrower than the survey resolves, so neighbours are strongly correlated"
    elif n_mocks and noise_inflation(n_mocks, len(layout), 0) > 1.1**2:
        reason = f"are many for a covariance from {n_mocks} mocks, whose noise grows with them"
    elif len(power) > _MANY_VALUES:
        reason = "are narrower than the baryon wiggles need"
    else:
        return None
    return (
        f"Wider bins of P(k) would help: these {reason}. With a power_width of "
        f"{power.in_units(width)}, its {len(power)} values become "
        f"{len(replace(power, width=width))}."
    )
