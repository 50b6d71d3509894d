"""A theory's side of an emulator: its checks, its templates, and a watch on its edge."""

import math
import os
import shlex
from collections import deque
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..errors import ModalError, warn
from ..stats.polynomial import Polynomial
from ..storage.emulator import TOLERANCE, Emulator, read_emulator
from .request import Request, Templates

# Rejected points up to this distance show what the posterior is at the edge.
_NEAR = 1.15
_REMEMBERED = 300
# The posterior reaches the edge if it has fallen there by less than this many e-folds.
_DEPTH = 6.0


def settings_of(request: Request) -> dict[str, Any]:
    """Return what identifies a likelihood's data to an emulator."""
    inputs = request.inputs
    return {
        "choice of modes, bins and multipoles": inputs.contents,
        "data": inputs.data.digest().hex()[:16],
        "covariance": float(np.exp(np.log(np.diag(inputs.covariance)).mean())),
        "redshift": request.redshift,
        "nbar": inputs.nbar,
    }


def difference(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    """Say how the first setting that differs was in training, and how it is now."""
    for name in {**old, **new}:
        a, b = old.get(name), new.get(name)
        numbers = all(isinstance(x, int | float) for x in (a, b))
        if not (math.isclose(a, b, rel_tol=1e-6) if numbers else a == b):  # type: ignore[arg-type]
            if name in ("data", "covariance"):
                return f"other {name}" if name == "data" else "another covariance"
            return f"{name}: {a}, and this run has {b}"
    return None


def flatten(templates: Templates) -> np.ndarray:
    """Return the values that an emulator holds for one cosmology."""
    return np.concatenate([*(b.ravel() for b in templates.blocks), [*templates.facts.values()]])


def unflatten(values: np.ndarray, part: Mapping[str, Any]) -> Templates:
    """Undo `flatten` along the last axis."""
    *blocks, facts = np.split(values, np.cumsum([*map(math.prod, part["shapes"])]), axis=-1)
    shaped = [b.reshape(*b.shape[:-1], *s) for b, s in zip(blocks, part["shapes"], strict=True)]
    return Templates(shaped, dict(zip(part["facts"], facts.T, strict=True)))


class Emulated:
    """Gives one theory its templates from the cosmological parameters."""

    def __init__(self, source: Any, prefix: str) -> None:
        if not isinstance(source, str | os.PathLike | Emulator):
            raise ModalError(f"emulator is {source!r}. Give the output of `cobaya-modal emulate`.")
        self._emulator = source if isinstance(source, Emulator) else read_emulator(source, False)
        self._scope, self._label = self._emulator.scope, self._emulator.label
        if self._emulator.polynomial is None:
            raise ModalError(
                f"{self._label} is unfinished. Go on with: {self._command('--resume')}"
            )
        if self._emulator.errors[0] > TOLERANCE:
            warn(
                f"{self._label} errs by {self._emulator.errors[0]:.2g} sigma of the data, above "
                f"the aim of {TOLERANCE}. Check the chain with `post` and the Boltzmann code."
            )
        self._prefix = prefix
        #: The parameters that the theory takes for it, and those that it derives.
        self.inputs = [*self._scope.varied, *self._scope.fixed]
        self.derived = self._scope.derived if prefix == self._scope.parts[0]["prefix"] else []
        #: For each request, the number of its part.
        self.parts: dict[Request, int] = {}
        self.use(self._emulator.polynomial)

    def use(self, polynomial: Polynomial, reach: float = 1.0) -> None:
        """Take this fit, and trust it up to the distance `reach`."""
        self._region, self._reach, self.centre = polynomial.region, reach, polynomial.region.centre
        ends = np.cumsum([0, *self._scope.sizes()])
        self._fits = [polynomial.part(slice(*ends[i : i + 2])) for i in range(ends.size - 1)]
        # The latest sampled points that were accepted, and that were rejected near the edge.
        self._seen: tuple[deque[Any], ...] = tuple(deque(maxlen=_REMEMBERED) for _ in range(2))
        self.n_rejected = 0

    def _command(self, *flags: str) -> str:
        words = ["cobaya-modal", "emulate", self._emulator.run, "-o", self._label, *flags]
        return shlex.join(words)

    def _refusal(self, cause: str) -> ModalError:
        return ModalError(
            f"{self._label} was trained with {cause}. Restore that, or train an emulator for this "
            "run with `cobaya-modal emulate`."
        )

    def accept(self, request: Request, settings: Mapping[str, Any]) -> None:
        """Find the part that was trained for this request and these settings."""
        causes = {
            i: difference(part["settings"], settings)
            for i, part in enumerate(self._scope.parts)
            if part["prefix"] == self._prefix
        }
        if not causes:
            raise self._refusal(f"no theory whose prefix is {self._prefix or None}")
        if all(causes.values()):
            raise self._refusal(str(next(iter(causes.values()))))
        self.parts[request] = next(i for i, cause in causes.items() if not cause)

    def check_parameters(self, given: Any, model: Any, own: Collection[str]) -> None:
        """Refuse parameters that are missing, new, or not fixed as in training.

        The theory has the `given` ones. Those that are the theories' `own` may come and go.
        """
        constants, infos = model.parameterization.constant_params(), model.info()["params"]
        for name in self._scope.varied:
            if name not in given:
                raise self._refusal(f"the parameter {name}, which this run lacks")
        for name in set(model.parameterization.input_params()) - {*own, *self._scope.others}:
            if not infos[name].get("drop"):
                raise self._refusal(f"no parameter {name}, which the Boltzmann code might need")
        for name, (low, high) in zip(self._scope.varied, self._emulator.ranges(), strict=True):
            if not low - 1e-9 * abs(low) <= constants.get(name, low) <= high + 1e-9 * abs(high):
                raise self._refusal(
                    f"{name} from {low:.4g} to {high:.4g}, not at {constants[name]}"
                )
        fixed = self._scope.fixed
        now = {p: constants.get(p, "it free" if p in given else "no value") for p in fixed}
        if cause := difference(fixed, now):
            raise self._refusal(cause)

    def move_start(self, model: Any, own: Collection[str]) -> bool:
        """Give the model a `ref` within the region if its own is not, and return whether it did."""
        prior, rng = model.prior, np.random.default_rng(0)
        draws = [prior.reference(warn_if_no_ref=False, random_state=rng) for _ in range(20)]
        outside = [self.locate(model.parameterization.to_input(each))[1] for each in draws]
        bounds = dict(zip(prior.params, prior.bounds(), strict=True))
        start = {
            name: {"dist": "norm", "loc": mean, "scale": width}
            for name, (mean, width) in self._emulator.start.items()
            if name in bounds and name not in own and bounds[name][0] < mean < bounds[name][1]
        }
        if moved := bool(start and np.mean(outside) > 0.7):
            prior.set_reference(start)
        return moved

    def locate(self, params: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        """Return the coordinates of one point or many, and which lie outside the region."""
        varied = np.array([params[name] for name in self._scope.varied], dtype=float).T
        points = self._emulator.coordinates(varied)
        outside = ~(self._region.distance(points) <= self._reach)
        return points, outside

    def templates(self, points: np.ndarray) -> dict[Request, Templates]:
        """Return each request's templates, at coordinates within the region."""
        parts = self._scope.parts
        return {r: unflatten(self._fits[i](points), parts[i]) for r, i in self.parts.items()}

    def derived_values(self, point: np.ndarray) -> dict[str, float]:
        """Return what the Boltzmann code would derive."""
        return dict(zip(self.derived, self._fits[-1](point).tolist(), strict=False))

    def remember(self, point: np.ndarray, outside: bool, sampled: dict[str, float]) -> None:
        """Note a point that a sampler has tried, with its `sampled` parameters."""
        self.n_rejected += outside
        if not outside or self._region.distance(point) < _NEAR:
            self._seen[outside].append(sampled)

    def failure_note(self) -> str | None:
        """Return a possible cause of a run's failure."""
        if not self.n_rejected:
            return None
        return (
            f"{self.n_rejected} points were rejected outside the region of {self._label}, which "
            f"may be why the run failed. Start within it, or widen it with `{self._widening()}`."
        )

    def _widening(self) -> str:
        return self._command("--resume", "--widen", f"{1.5 * self._emulator.widen:.3g}")

    def edge_warning(self, model: Any) -> str | None:
        """Return a warning if the posterior is still high where points were rejected."""
        accepted, rejected = (list(each) for each in self._seen)
        if not self.n_rejected:
            return None
        if accepted:
            if not rejected:
                return None
            theories = [each for each in model.theory.values() if getattr(each, "emulated", None)]
            last = model.parameterization.sampled_params()
            try:
                for theory in theories:
                    theory.emulated._reach = _NEAR
                best, edge = (max(map(model.logpost, each)) for each in (accepted, rejected))
            finally:
                for theory in theories:
                    theory.emulated._reach = 1.0
                model.set_cache_size(3)
                model.logpost(last)
            if edge < best - _DEPTH:
                return None
        cause = "THE POSTERIOR REACHES THE EDGE OF" if accepted else "EVERY POINT LAY OUTSIDE"
        return (
            f"{cause} THE REGION OF {self._label}, where points are rejected. Do not rely on this "
            f"run. Give {self._emulator.run} the priors of this run, widen the region with "
            f"`{self._widening()}`, and run again with -f."
        )
