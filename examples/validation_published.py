"""Fits of published multipoles: python validation_published.py TABLES [WORK] [--chains]

TABLES is a folder with nseries.npz, boss_dr12.npz and abacus_lrg.npz, which docs/validation.md
describes. WORK keeps the data files and emulators. It needs CAMB, and takes about ten minutes on
two cores. --chains adds the BOSS posteriors, which take as long again.
"""

import argparse
import logging
from pathlib import Path

import camb
import cobaya
import numpy as np

import cobaya_modal as cm

BOSS_MOCKS = 2048
#: The redshift and the number density of each of BOSS's two slices.
BOSS_SLICES = {"z1": (0.38, 1 / 3500), "z3": (0.61, 1 / 5000)}
PLANCK = {"H0": 67.36, "omch2": 0.12, "ombh2": 0.02237, "ns": 0.9649, "mnu": 0.06}
NSERIES = {"H0": 70, "omch2": 0.239 * 0.49, "ombh2": 0.047 * 0.49, "ns": 0.96, "mnu": 0}
SHOWN = ("omch2", "H0", "sigma8")


def linear_power(cosmology, sigma8, redshift):
    """Return the spectrum of cold matter, for a cosmology with this σ₈ today."""
    settings = camb.set_params(**cosmology, redshifts=[redshift, 0], kmax=5, WantCls=False)
    results, k = camb.get_results(settings), np.geomspace(5e-4, 3, 600)
    cold = results.get_matter_power_interpolator(False, "delta_nonu", "delta_nonu")
    return k, cold.P(redshift, k) * (sigma8 / results.get_sigma8_0()) ** 2


def imported(file, name, path, **sample):
    """Write one sample's data file and matrix, and return the likelihood's options for them."""
    size, values = len(file["power_edges"]), file[f"{name}data"]
    power, bispectrum = values[: 3 * size].reshape(-1, size), values[3 * size :]
    tables = {"power": (file["power_edges"], dict(zip((0, 2, 4), power, strict=False)))}
    if bispectrum.size:
        multipoles = dict(zip((0, 2, 4), bispectrum.reshape(3, -1), strict=True))
        tables["bispectrum"] = file["bispectrum_edges"], multipoles
    cm.save(cm.from_tables(**tables, subtracted=["power"], **sample), path, force=True)
    # The published vectors start with P(k), and ours with the bispectrum.
    matrix = np.roll(file[f"{name}covariance"], bispectrum.size, axis=(0, 1))
    np.save(path.with_suffix(".npy"), matrix)
    return {"data": str(path), "covariance": str(path.with_suffix(".npy"))}


def run_of(samples, cosmology, theory=None, emulator=None, **fitted):
    """Return a run in which ω_c, h and A_s are free, and each sample has its own parameters."""
    source = {"emulator": str(emulator)} if emulator else {"cosmology": True}
    model = {"class": "cobaya_modal.EFT", "marginalize": True, **source, **(theory or {})}
    priors = {"omch2": (0.07, 0.22, 0.002), "H0": (55, 85, 0.5), "logA": (1.8, 3.9, 0.04)}
    middles = cosmology | {"logA": 3.05}
    params = cosmology | {"As": {"value": "lambda logA: 1e-10 * np.exp(logA)"}, "sigma8": None}
    for name, (low, high, width) in priors.items():
        ref = {"dist": "norm", "loc": middles[name], "scale": width}
        params[name] = {"prior": [low, high], "ref": ref, "drop": name == "logA"}
    return {
        "theory": {f"{name}model": model | {"prefix": name} for name in samples}
        | ({} if emulator else {"camb": None}),
        "likelihood": {
            f"{name}data": {"class": "cobaya_modal.Gaussian", "prefix": name, "power_kmax": 0.2}
            | options
            | fitted
            for name, options in samples.items()
        },
        "params": params,
    }


def trained(run, file, widen=1.0):
    if not file.exists():
        print(cm.emulate(run, file, processes=2, widen=widen), flush=True)
    return file


def best_fit(label, run, folder, truth=None):
    """Print χ² of the data and of the priors, and the cosmology with its Fisher errors."""
    best = cm.export(run, folder, force=True)
    data, model = np.loadtxt(folder / "data.txt", usecols=(0, 1), unpack=True)
    value, mean, width = np.loadtxt(folder / "parameters.txt", usecols=(0, 1, 2), unpack=True)
    chi2 = (data - model) @ np.linalg.solve(np.loadtxt(folder / "covariance.txt"), data - model)
    of_priors = np.sum(((value - mean) / width) ** 2)
    derived = cm.forecast(run).derived
    errors = cm.forecast(run, {name: x for name, x in best.items() if name not in derived})
    errors = errors.errors | errors.derived_errors
    cells = [f"{best[name]:.4g} ± {errors[name]:.2g}" for name in SHOWN]
    if truth:
        cells = [
            f"{100 * (best[name] / truth[name] - 1):+.1f} ± {100 * errors[name] / truth[name]:.1f}"
            for name in SHOWN
        ]
    print(
        f"| {label} | {chi2:.1f} / {data.size} | {of_priors:.1f} | {' | '.join(cells)} |",
        flush=True,
    )
    return best


def nseries(tables, work):
    linear, truth = linear_power(NSERIES, 0.82, 0.55), NSERIES | {"sigma8": 0.82}
    sample = {"linear_power": linear, "nbar": 3e-4, "redshift": 0.55, "omega_m": 0.31}
    samples = {"": imported(np.load(tables / "nseries.npz"), "", work / "nseries.h5", **sample)}
    emulator = trained(run_of(samples, NSERIES), work / "nseries_emulator.h5")
    for kmax, size in ((0.15, 84), (0.2, 114)):
        # The published matrix has the Hartlap factor of all its 300 values.
        scale = cm.stats.hartlap_factor(BOSS_MOCKS, 300) / cm.stats.hartlap_factor(BOSS_MOCKS, size)
        alone = {"power_kmax": kmax, "bispectrum": False, "covariance_scale": scale}
        run = run_of(samples, NSERIES, None, emulator, **alone)
        best_fit(f"Nseries, P to {kmax}", run, work / "fit", truth)
    run = run_of(samples, NSERIES, None, emulator)
    best = best_fit("Nseries, P to 0.2, B to 0.08", run, work / "fit", truth)
    print(", ".join(f"{name} = {best[name]:.1f}" for name in ("c2", "c4", "e2", "c_fog")))
    desi_variants("Nseries", samples, NSERIES, emulator, work, truth)


def desi_variants(label, samples, cosmology, emulator, work, truth=None, **fitted):
    """DESI's priors tie the third-order bias to the tidal one, which the bispectrum measures."""
    freed = {"linear_priors": {"bGamma3_offset": {"scale": 2}}}
    cases = [("P alone", {}, False), ("P + B", {}, True), ("P + B, offset free", freed, True)]
    for case, theory, bispectrum in cases:
        blocks = {"multipoles": [0, 2], "bispectrum": bispectrum, **fitted}
        run = run_of(samples, cosmology, {"priors": "desi", **theory}, emulator, **blocks)
        best_fit(f"{label}, `desi`, {case}", run, work / "fit", truth)


def abacus(tables, work):
    truth = PLANCK | {"sigma8": 0.808}
    sample = {"linear_power": linear_power(PLANCK, 0.808, 0.8), "nbar": 1e-3, "redshift": 0.8}
    file = np.load(tables / "abacus_lrg.npz")
    samples = {"": imported(file, "", work / "abacus.h5", omega_m=0.3152, **sample)}
    run = run_of(samples, PLANCK, power_kmax=0.25)
    emulator = trained(run, work / "abacus_emulator.h5", widen=2)
    for kmax in (0.14, 0.17, 0.2, 0.23, 0.25):
        run = run_of(samples, PLANCK, None, emulator, power_kmax=kmax)
        best_fit(f"Abacus LRGs, P to {kmax}", run, work / "fit", truth)


def boss(tables, work, chains):
    file, samples = np.load(tables / "boss_dr12.npz"), {}
    for part, (redshift, nbar) in BOSS_SLICES.items():
        sample = {"linear_power": linear_power(PLANCK, 0.81, redshift), "nbar": nbar}
        for name in (f"ngc_{part}_", f"sgc_{part}_"):
            path = work / f"{name}boss.h5"
            samples[name] = imported(file, name, path, redshift=redshift, omega_m=0.31, **sample)
    # The χ² of `export` has no Hartlap factor, so the matrix is given it instead.
    debiased = {"covariance_scale": 1 / cm.stats.hartlap_factor(BOSS_MOCKS, 300)}
    emulator = trained(run_of(samples, PLANCK, **debiased), work / "boss_emulator.h5", widen=1.2)
    wide = {"linear_priors": {name: {"scale": 90} for name in ("c0", "c2", "c4")}}
    for label, theory in (("BOSS DR12", None), ("with c0, c2, c4 three times as wide", wide)):
        best_fit(label, run_of(samples, PLANCK, theory, emulator, **debiased), work / "fit")
    desi_variants("BOSS DR12", samples, PLANCK, emulator, work, **debiased)
    for priors in ("default", "boss", "desi"):
        # DESI's priors are for P0 and P2, and leave P4 no counterterm of its own.
        orders = {"multipoles": [0, 2]} if priors == "desi" else {}
        run = run_of(samples, PLANCK, {"priors": priors}, emulator, n_mocks=BOSS_MOCKS, **orders)
        best = cm.export(run, work / "fit", force=True)
        print(f"The best fit under `{priors}`:", *(f"{best[name]:.4g}" for name in SHOWN))
        if not chains:
            continue
        run["sampler"] = {"cobaya_modal.Emcee": {"seed": 1, "width_error": 0.02}}
        products = cobaya.run(run, debug=logging.WARNING)[1].products()
        assert products["converged"]
        chain = products["sample"]
        cells = [f"{chain[name].mean():.4g} ± {chain[name].std():.2g}" for name in SHOWN]
        print(f"| `{priors}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", type=Path)
    parser.add_argument("work", type=Path, nargs="?", default=Path("validation/published"))
    parser.add_argument("--chains", action="store_true")
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    nseries(arguments.tables, arguments.work)
    abacus(arguments.tables, arguments.work)
    boss(arguments.tables, arguments.work, arguments.chains)
