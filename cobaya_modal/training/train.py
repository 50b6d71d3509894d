"""The search for the posterior's region, and the fit that grows until it is accurate there."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from ..errors import ModalError, warn
from ..stats.polynomial import Ellipsoid, Polynomial, fit
from ..storage.emulator import TOLERANCE, Emulator, TrainingSetup
from .evaluations import Evaluate
from .posterior import EmulatedPosterior
from .run import Run

# The region reaches so many standard deviations, and further than any sample by this factor.
_SIGMAS, _MARGIN = 5.0, 1.2
# While searching, a quadratic is trusted up to this distance.
_REACH = 1.5
_MOST_ROUNDS, _MOST_DEGREE, _MOST_POINTS = 15, 8, 3000
# Points that fail, or that do not count, are replaced so many times.
_MOST_TOP_UPS = 30
_SECONDS_BETWEEN_SAVES = 20
# The names of w₀ and wₐ in CAMB and in CLASS.
_DARK_ENERGY = (("w", "wa"), ("w0_fld", "wa_fld"))


def first_region(run: Run, logarithmic: np.ndarray | None) -> tuple[Ellipsoid, np.ndarray]:
    """Return a region about the `ref` of the parameters, and which of them are logarithmic."""
    references, draws, corners = run.spreads()
    extremes = np.vstack([draws, np.where(np.isfinite(corners), corners, draws)])
    widths = np.maximum(2 * references.std(axis=0), draws.std(axis=0) / 10)
    widths = np.minimum(widths, draws.std(axis=0))
    low, high = extremes.min(axis=0), extremes.max(axis=0)
    centre = np.median(references, axis=0).clip(low, high)
    pair = next((names for names in _DARK_ENERGY if set(names) <= set(run.varied)), ())
    dark_energy = np.array([run.varied.index(name) for name in pair], dtype=int)
    if logarithmic is None:
        logarithmic = (low > 0) & (centre > 3 * widths)
        logarithmic[dark_energy] = False
    ends = np.array([centre, low, high])
    ends = np.where(logarithmic, np.log(ends.clip(1e-300)), ends)
    axes = np.diag(2.5 * np.where(logarithmic, widths / centre.clip(1e-300), widths))
    usable = dark_energy[:0] if logarithmic[dark_energy].any() else dark_energy
    return Ellipsoid(ends[0], axes, ends[1], ends[2], usable), logarithmic


class Training:
    """Adds points to an emulator, and saves it as they come. The `bar` counts them."""

    def __init__(
        self,
        run: Run,
        emulator: Emulator,
        setup: TrainingSetup,
        evaluate: Evaluate,
        save: Callable[[], None],
        bar: tqdm,
    ) -> None:
        self._setup = setup
        self._run, self._emulator, self._evaluate, self._save = run, emulator, evaluate, save
        self._groups, self._failures, self._bar = emulator.setup.groups(), 0, bar

    def __call__(self, region: Ellipsoid, widen: float) -> Emulator:
        """Return the emulator, fitted over the posterior, which is sought from `region`."""
        quadratic = self._fit(region, 2, 2)
        rough = replace(self._emulator, setup=self._setup, polynomial=quadratic, errors=(0, 0))
        trial = EmulatedPosterior(self._run, replace(rough, start={}))
        samples, found = trial.sample(quadratic, _REACH), False
        for _ in range(_MOST_ROUNDS):
            centre, covariance = samples.mean(axis=0), np.atleast_2d(np.cov(samples.T))
            if not found and np.mean(region.distance(samples) > 0.9 * _REACH) > 0.01:
                spread = region.axes @ region.axes.T + 9 * covariance
                region = replace(region, centre=centre, axes=_root(spread))
                samples = trial.sample(self._fit(region, 2, 2), _REACH)
                continue
            unit = replace(region, centre=centre, axes=_root(covariance))
            radius = max(_SIGMAS, _MARGIN * unit.distance(samples).max())
            region, found = unit.scaled(radius * widen), True
            polynomial, errors, cause = self._refine(region, trial)
            samples = trial.sample(polynomial, 1.0)
            if np.mean(region.distance(samples) > 0.9 / widen) < 1e-3:
                if cause:
                    warn(f"the emulator errs by {errors[0]:.2g} sigma, not {TOLERANCE}: {cause}")
                fitted = replace(self._emulator, polynomial=polynomial, errors=errors)
                setup = replace(self._setup, asked=trial.asked)
                return replace(fitted, setup=setup, widen=widen, start=trial.start())
        raise ModalError(
            f"{self._run.label}: the posterior was not enclosed in {_MOST_ROUNDS} rounds. Give the "
            "cosmological parameters a `ref` near it, and priors where the data leave them free. "
            "Then go on with --resume."
        )

    def _refine(
        self, region: Ellipsoid, trial: EmulatedPosterior
    ) -> tuple[Polynomial, tuple[float, float], str]:
        """Return the best fit, its errors, and why they are too large, if they are."""
        history: list[float] = []
        for most in range(3, _MOST_DEGREE + 1):
            fits = []
            for degree in (most - 1, most):
                polynomial = self._fit(region, degree, most)
                errors = trial.errors(*self._emulator.held_out(polynomial))
                fits.append((polynomial, (float(np.mean(errors**2) ** 0.5), float(errors.max()))))
            best = min(fits, key=lambda each: each[1])
            history.append(best[1][0])
            if history[-1] < TOLERANCE:
                return *best, ""
            if len(history) > 2 and history[-1] > 0.75 * history[-3]:
                return *best, (
                    "more points no longer help, so the Boltzmann code's own noise is the likely "
                    "limit. Raise its accuracy (for CAMB, lAccuracyBoost or AccuracyBoost) and "
                    "train again."
                )
            if _needed(region, most + 1) > _MOST_POINTS:
                break
        return *best, (
            f"the region is too wide for a polynomial of degree {most}. Narrow the priors of "
            "parameters that the data leave free, or fix them."
        )

    def _fit(self, region: Ellipsoid, degree: int, enough_for: int) -> Polynomial:
        """Return a fit to points that are `enough_for` a degree."""
        emulator, needed = self._emulator, _needed(region, enough_for)
        # Points from a smaller region tell little of this one's outskirts, so few of them count.
        # The priors may cut off the ellipsoid's own outskirts: the core is an eighth of the rest.
        core = min(0.5, float(np.quantile(region.distance(region.draw(256, 0)), 1 / 8)))
        for _ in range(_MOST_TOP_UPS):
            distance = region.distance(emulator.points)
            inner = distance < core
            count = np.count_nonzero(~inner & (distance < 1.05)) + min(inner.sum(), needed // 8)
            if count >= needed:
                break
            self._add(region.draw(int(needed - count), len(emulator.points) + self._failures))
        if (rows := emulator.fitted_rows(region)).size <= region.n_terms(degree):
            raise failure(self._run, emulator.parameters(self._last_failure))
        self._bar.update(0)
        return fit(region, degree, emulator.points[rows], emulator.values[rows], self._groups)

    def _add(self, points: np.ndarray) -> None:
        emulator, saved = self._emulator, time.monotonic()
        parameters, found = emulator.parameters(points), list[tuple[np.ndarray, np.ndarray]]()

        def keep() -> None:
            emulator.points = np.vstack([emulator.points, *(point for point, _ in found)])
            emulator.values = np.vstack([emulator.values, *(values for _, values in found)])
            found.clear()
            self._save()

        try:
            for point, values in zip(points, self._evaluate(parameters), strict=True):
                self._bar.update()
                if values is None:
                    self._note_failure(point)
                else:
                    found.append((point, values))
                if time.monotonic() > saved + _SECONDS_BETWEEN_SAVES:
                    keep()
                    saved = time.monotonic()
        finally:
            keep()

    def _note_failure(self, point: np.ndarray) -> None:
        self._failures, self._last_failure = self._failures + 1, point
        if self._failures > 20 + 3 * len(self._emulator.points):
            raise failure(self._run, self._emulator.parameters(point))


def failure(run: Run, parameters: np.ndarray) -> ModalError:
    """Return the error for a Boltzmann code that fails at this point, and others."""
    where = ", ".join(f"{p} = {x:.5g}" for p, x in zip(run.varied, parameters, strict=True))
    return ModalError(
        f"{run.label}: the Boltzmann code fails, as at {where}. Narrow the priors to where it "
        "works; `stop_at_error: true` in its block shows the cause."
    )


def _needed(region: Ellipsoid, degree: int) -> int:
    return math.ceil(1.5 * region.n_terms(degree)) + 4


def _root(covariance: np.ndarray) -> np.ndarray:
    """Return the axes of a covariance, even where one parameter is a function of the others."""
    return np.linalg.cholesky(covariance + 1e-4 * np.diag(np.diag(covariance)))
