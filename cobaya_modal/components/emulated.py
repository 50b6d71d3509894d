"""An emulator as the source of a theory's templates, and of other likelihoods' background."""

import logging
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from cobaya import mpi
from cobaya.model import Model as CobayaModel

from ..errors import ModalError, warn
from ..models.predictor import Predictor, Templates
from ..models.term import Values
from ..stats.polynomial import Polynomial
from ..storage.emulator import TOLERANCE, Emulator, read_emulator
from .background import BACKGROUND, BackgroundTables
from .emulated_parameters import boltzmann_code, check_parameters
from .emulated_part import PartView, view_of
from .emulator_edge import EdgeWatch, KeptWarning
from .request import Request
from .sources import Source

# The errors that other likelihoods are taken to have, as fractions: on the distances to galaxies,
# on those to the CMB, and on the growth.
_PRECISION, _CMB_PRECISION, _GROWTH_PRECISION = 3e-3, 3e-4, 1e-2


def draw_reference(model: CobayaModel, rng: np.random.Generator) -> np.ndarray:
    """Return a draw from `ref`. Left to itself, Cobaya tries forever to find one in the priors."""
    return model.prior.reference(max_tries=10_000, warn_if_no_ref=False, random_state=rng)


class EmulatorSource(Source):
    """Gives the templates of a theory with these `options`, from the cosmological parameters."""

    def __init__(self, source: Any, options: dict[str, Any], log: logging.Logger) -> None:
        super().__init__()
        if not isinstance(source, str | os.PathLike | Emulator):
            raise ModalError(f"emulator is {source!r}. Give the output of `cobaya-modal emulate`.")
        self._emulator = emulator = (
            source if isinstance(source, Emulator) else read_emulator(source, False)
        )
        self._setup, self._options, self._log = emulator.setup, options, log
        if emulator.polynomial is None:
            raise ModalError(
                f"{emulator.label} is unfinished. Go on with: {emulator.command('--resume')}"
            )
        self.inputs = [*self._setup.varied, *self._setup.fixed]
        self.views: dict[Request, PartView] = {}
        self._tables = BackgroundTables(self._setup.background)
        #: What other components have asked for, with the precision that they are taken to need.
        self._asked: dict[str, float] = {}
        self.use(emulator.polynomial)

    def use(self, polynomial: Polynomial, reach: float = 1.0) -> None:
        """Take this fit, and trust it up to the distance `reach`."""
        self._whole, self._region, self.reach = polynomial, polynomial.region, reach
        self._fits = {request: view.of_fit(polynomial) for request, view in self.views.items()}
        place = self._setup.places()[-1]
        self._others = polynomial.with_functions(
            polynomial.coefficients[:, place], polynomial.groups[place]
        )
        self._edge = EdgeWatch(self._emulator)

    def _refusal(self, cause: str) -> ModalError:
        return ModalError(
            f"{self._emulator.label} was trained with {cause}. Restore that, or train an emulator "
            "for this run with `cobaya-modal emulate`."
        )

    def _prepare(self, request: Request, predictor: Predictor) -> dict[str, Any]:
        pairs = zip(self._setup.parts, self._setup.places(), strict=False)
        found = [view_of(x, place.start, request, predictor, self._options) for x, place in pairs]
        if not (views := [view for view in found if isinstance(view, PartView)]):
            # The part that is nearest to this request says best what has changed.
            causes = sorted(map(str, found), key=lambda x: x.startswith(("redshift", "another b")))
            raise self._refusal(causes[0])
        self.views[request] = view = max(views, key=lambda each: each.same_fit)
        self._fits[request] = view.of_fit(self._whole)
        return {}

    def offers(self, model: CobayaModel) -> tuple[list[str], list[str]]:
        if not boltzmann_code(model):
            return self._setup.derived, list(BACKGROUND)
        # The code has the rest for free, while σ₈ would make it compute the perturbations.
        return [name for name in self._setup.derived if name == "sigma8"], []

    def must_provide(self, name: str, options: Any) -> None:
        if options is None:
            if name in self._setup.derived:
                self._asked[name] = _GROWTH_PRECISION if name == "sigma8" else _PRECISION
            return
        if name not in self._setup.background:
            raise self._refusal(f"no {name}, which a likelihood asks for")
        if not isinstance(options, Mapping) or options.get("z") is None:
            raise ModalError(f"a likelihood asks for {name} with no redshifts. Give them as z.")
        highest, reach = float(np.max(options["z"])), self._tables.reach(name)
        if highest > reach * (1 + 1e-6):
            raise self._refusal(f"{name} up to z = {reach:.4g}, and it is needed at {highest:.4g}")
        usual = _GROWTH_PRECISION if "sigma8" in name else _PRECISION
        self._asked[name] = min(
            self._asked.get(name, 1), _CMB_PRECISION if highest > 100 else usual
        )

    def join(self, model: CobayaModel, given: list[str], own: set[str]) -> None:
        self._model, self._kept = model, KeptWarning()
        check_parameters(model, self._emulator, given, own, self._refusal)
        self._move_start(own)

    def _move_start(self, own: set[str]) -> None:
        """Give the model a `ref` within the region if its own is not."""
        prior, rng = self._model.prior, np.random.default_rng(0)
        draws = [draw_reference(self._model, rng) for _ in range(20)]
        distances = [self._locate(self._model.parameterization.to_input(x))[1] for x in draws]
        bounds = dict(zip(prior.params, prior.bounds(), strict=True))
        start = {
            name: {"dist": "norm", "loc": mean, "scale": width}
            for name, (mean, width) in self._emulator.start.items()
            if name in bounds and name not in own and bounds[name][0] < mean < bounds[name][1]
        }
        if start and np.mean(np.array(distances) <= self.reach) < 0.3:
            prior.set_reference(start)
            warn(
                "`ref` is outside the emulator's region, so the cosmological parameters start "
                "from its posterior instead. `cobaya-modal info` shows the region."
            )

    def errors(
        self, exact: np.ndarray, emulated: np.ndarray, vector: Callable[[Request, Templates], Any]
    ) -> np.ndarray:
        """Return the squared error of rows of the emulator's values, in σ of the run's data.

        `vector` turns a request's templates into the prediction of a model that fits.
        """
        squares = np.zeros(len(exact))
        for request, view in self.views.items():
            first, second = (vector(request, view.unpacked(view(x))) for x in (exact, emulated))
            squares += [request.inputs.significance(x) ** 2 for x in second - first]
        place, n = self._setup.places()[-1], len(self._setup.derived)
        places = {name: slice(i, i + 1) for i, name in enumerate(self._setup.derived)}
        places |= {name: slice(n + x.start, n + x.stop) for name, x in self._tables.places.items()}
        worst = np.zeros(len(exact))
        for name, precision in self._asked.items():
            true, fitted = (x[:, place][:, places[name]] for x in (exact, emulated))
            size = np.abs(true).mean(axis=0).clip(1e-300)
            worst = np.maximum(worst, (((fitted - true) / size / precision) ** 2).mean(axis=1))
        return squares + worst

    def check_error(self, vector: Callable[[Request, Templates], Any]) -> None:
        """Warn if the emulator is not accurate enough for this run, whatever it was trained for."""
        emulator, error, limit = self._emulator, self._emulator.errors[0], TOLERANCE
        if emulator.path and not (
            all(view.same_fit for view in self.views.values())
            and self._asked.keys() <= set(self._setup.asked)
        ):
            error = float(
                self.errors(*read_emulator(emulator.path).held_out(), vector).mean() ** 0.5
            )
            # Errors that differ a little from those of the training are no cause for alarm.
            limit = 2 * TOLERANCE
            if mpi.is_main_process():
                self._log.info("For these data, %s errs by %.2g sigma.", emulator.label, error)
        if error > limit:
            warn(
                f"{emulator.label} errs by {error:.2g} sigma of the data, above the aim of "
                f"{TOLERANCE}. Check the chain with `post` and the Boltzmann code, or go on "
                "training for this run with `cobaya-modal emulate --resume`."
            )

    @property
    def asked(self) -> list[str]:
        """What other components need of the background and of the derived parameters."""
        return list(self._asked)

    def _locate(self, params: Values) -> tuple[np.ndarray, np.ndarray]:
        """Return the coordinates of one point or many, and their distances in the region."""
        varied = np.array([params[name] for name in self._setup.varied], dtype=float).T
        points = self._emulator.coordinates(varied)
        return points, self._region.distance(points)

    def _trusted(self, params: Values) -> tuple[np.ndarray, np.ndarray]:
        """Return the coordinates, with the centre in place of those that are then flagged."""
        points, distances = self._locate(params)
        outside = ~(distances <= self.reach)
        return np.where(outside[..., None], self._region.centre, points), outside

    def admits(self, params: Mapping[str, float], own: Mapping[str, float]) -> bool:
        distance = self._locate(params)[1]
        inside = bool(distance <= self.reach)
        self._edge.note(self._model.parameterization.sampled_params(), inside, float(distance))
        if not inside and self._edge.n_rejected == 1 and mpi.is_main_process():
            self._log.info("Points outside the emulator's region are rejected.")
        return inside

    def templates(self, params: Values, own: Values) -> tuple[dict[Request, Templates], Any]:
        points, outside = self._trusted(params)
        found = {x: view.unpacked(self._fits[x](points)) for x, view in self.views.items()}
        return found, outside

    def for_others(self, params: Values) -> tuple[dict[str, Any], np.ndarray]:
        values, n = self._others(self._trusted(params)[0]).T, len(self._setup.derived)
        return dict(zip(self._setup.derived, values, strict=False)), np.log(values[n:].clip(1e-300))

    def background(self, tables: np.ndarray, name: str, z: Any) -> np.ndarray:
        return self._tables(tables, name, z)

    def closing_warning(self, failed: bool) -> str | None:
        if failed:
            return self._edge.failure_note()
        sources = [getattr(each, "source", None) for each in self._model.theory.values()]
        ours = [source for source in sources if isinstance(source, EmulatorSource)]
        return self._kept.update(self._edge.warning(self._model, ours))
