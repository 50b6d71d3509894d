"""What `cobaya-modal info` says of the package's own files."""

from typing import Any

import numpy as np

from ..basis.bins import Bins
from ..basis.compression import Compression
from ..errors import counted
from ..lattice.spectrum import Spectrum
from .measurements import Measurements

_MOST_ROWS = 150


def describe(item: Compression | Measurements) -> str:
    """Return what a file holds, how it was made, and its means and errors."""
    compression = item.compression if isinstance(item, Measurements) else item
    facts = {"contents": f"{len(compression)} {compression.element}s"}
    if compression.redshift_space:
        facts["space"] = "redshift space"
    for name, value in compression.settings.items():
        if name in ("kmin", "kmax", "width", "power_kmax"):
            facts[name] = f"{value:.6g} h/Mpc = {value / compression.lattice.kf:.6g} k_f"
        elif name == "box_size":
            facts[name] = f"{value:g} Mpc/h"
        elif isinstance(value, Spectrum):
            facts[name] = f"{value.k.size} rows, k from {value.k[0]:.4g} to {value.k[-1]:.4g} h/Mpc"
            facts[name] += ", with P2 and P4" * (value.multipoles is not None)
        elif value != {} and name not in ("redshift_space", "survey"):
            facts[name] = "none (w = 1)" if value is None else str(value)
    if compression.survey:
        facts |= survey_facts(compression.survey)
        noise = compression.arrays["window_noise"]
        facts["window noise"] = (
            f"{noise.mean():.2g} sigma a coefficient, and at most {noise.max():.2g}"
        )
    if warning := getattr(item, "bias_warning", None):
        facts["warning"] = warning
    table = []
    if isinstance(item, Measurements):
        facts["contents"] = f"{counted(len(item), 'realization')} of {facts['contents']}"
        facts |= _run_facts(item)
        table = [*(f"failed: {failure}" for failure in item.failures), *_means(item)]
    return "\n".join([*(f"{name:<15}{text}" for name, text in facts.items()), *table])


def survey_facts(survey: dict[str, Any]) -> dict[str, str]:
    """Return the lines that describe a survey."""
    cuts = [f"{name} = {survey[name]:g}" for name in ("zmin", "zmax") if survey[name] is not None]
    weights = survey["weights"] or "as given"
    if survey["fkp_power"]:
        weights += (
            f", and FKP with P = {survey['fkp_power']:g}, for {survey['n_galaxies']:.6g} galaxies"
        )
    return {
        "survey": ", ".join([f"Omega_m = {survey['omega_m']:g}", *cuts]),
        "randoms": f"{survey['n_randoms']}, of effective density {survey['random_density']:.4g}",
        "weights": weights,
        "effective z": f"{survey['redshift']:.4f}",
        "volume": f"{survey['power_volume'] / 1e9:.3g} (Gpc/h)^3, effective",
        "cube": f"{survey['box_size']:g} Mpc/h, about a survey of {survey['extent']:.0f}",
    }


def _run_facts(data: Measurements) -> dict[str, str]:
    facts = {
        "state": "finished" if data.finished else "UNFINISHED: run again with --resume",
        "written by": f"cobaya_modal {data.version}",
        "options": ", ".join(f"{name}={value}" for name, value in data.options.items()),
        "redshift": "unknown" if data.redshift is None else f"{data.redshift:g}",
    }
    if data.los:
        facts["line of sight"] = str(data.los)
    if slip := data.space_warning():
        facts["warning"] = slip
    if len(data):
        names = data.names if len(data) <= 3 else [data.names[0], "…", data.names[-1]]
        facts["names"] = ", ".join(names)
        facts["mean nbar"] = f"{data.nbar.mean():.6g} (h/Mpc)^3"
    if len(data) and (survey := data.compression.survey):
        nbar, noise = data.nbar.mean(), data.shot_noise()
        constant = noise.bispectrum * survey["constant_noise"] / nbar**2
        facts["mean nbar"] += ", effective"
        facts["shot noise"] = f"{noise.power / nbar:.5g} in P0, {constant:.5g} in the bispectrum"
    return facts


def _means(data: Measurements) -> list[str]:
    if not len(data):
        return []
    compression = data.compression
    if isinstance(compression, Bins):
        heading, mean = "k1, k2, k3 / k_f", "mean B"
        sides = compression.triangles / compression.lattice.kf
        labels = [" ".join(f"{k:5.4g}" for k in row) for row in sides]
        if compression.redshift_space:
            heading = f"l, {heading}"
            labels = [f"{order} {label}" for order in compression.multipoles for label in labels]
    else:
        heading, mean, labels = "mode", "mean beta^R", list(map(str, range(len(compression))))
    columns = {mean: data.vectors.mean(axis=0)}
    if len(data) > 1:
        columns["error of a box"] = data.vectors.std(axis=0, ddof=1)
        columns["error of mean"] = columns["error of a box"] / np.sqrt(len(data))
    width = max(len(heading), len(labels[0]))
    lines = ["", heading.rjust(width) + "".join(f"{name:>16}" for name in columns)]
    for label, *values in zip(labels[:_MOST_ROWS], *columns.values(), strict=False):
        lines.append(label.rjust(width) + "".join(f"{value:16.6g}" for value in values))
    if len(labels) > _MOST_ROWS:
        lines.append(f"… and {len(labels) - _MOST_ROWS} more")
    return lines
