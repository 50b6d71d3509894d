"""A trial emulator's posterior, and its errors in σ of the data."""

from typing import Any

import emcee
import numpy as np

from ..components.emulated import unflatten
from ..components.request import Marginal
from ..sampler.posterior import BatchPosterior, Posterior, batch_obstacle
from ..sampler.start import ball, climb, reference_points
from ..stats.polynomial import Polynomial
from ..storage.emulator import Emulator
from .run import Run, template_theories

_STEPS_PER_PARAMETER, _SAMPLES = 80, 6000


class Trial:
    """The run's model with an emulator whose fit can be replaced."""

    def __init__(self, run: Run, emulator: Emulator) -> None:
        self._run, self._emulator = run, emulator
        self._model = run.emulated_model(emulator)
        self._theories = list(template_theories(self._model).values())
        self._rng = np.random.default_rng(0)
        self._chain: np.ndarray | None = None
        # The input parameters at the best point, and there each request's integrated ones.
        self._best: dict[str, float] = {}
        self._pulls: dict[Any, np.ndarray] = {}

    def sample(self, polynomial: Polynomial, reach: float) -> np.ndarray:
        """Return coordinates drawn from the posterior, with the fit trusted up to `reach`."""
        model, rng = self._model, self._rng
        for theory in self._theories:
            theory.emulated.use(polynomial, reach)
        model.set_cache_size(3)
        posterior, size = Posterior(model), model.prior.d()
        n_walkers = max(48, 4 * size)
        points, logp = self._first_points(posterior, n_walkers)
        batch = None if batch_obstacle(model) else BatchPosterior(model, points[logp.argmax()])

        def evaluate(points: np.ndarray) -> np.ndarray:
            found = posterior(points) if batch is None else batch(points)[:, None]
            return np.where(np.isnan(found), -np.inf, found)

        walkers, _ = ball(*climb(points, logp, evaluate, rng), evaluate, rng)
        moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.StretchMove(), 0.2)]
        sampler = emcee.EnsembleSampler(
            n_walkers, size, lambda x: evaluate(x)[:, 0], moves=moves, vectorize=True
        )
        state = emcee.State(walkers, random_state=np.random.RandomState(0).get_state())
        steps = 200 + _STEPS_PER_PARAMETER * size
        sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        chain = sampler.get_chain(discard=steps // 3, flat=True)
        self._note_best(chain[sampler.get_log_prob(discard=steps // 3, flat=True).argmax()])
        self._chain = chain[rng.integers(len(chain), size=_SAMPLES)]
        return self._emulator.coordinates(self._run.inputs_at(self._chain))

    def _first_points(self, posterior: Posterior, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Return points and their log-posteriors, from the last chain if there is one."""
        if self._chain is not None:
            points = self._chain[self._rng.choice(len(self._chain), n, replace=False)]
            if (logp := posterior(points)[:, 0]).max() > -np.inf:
                return points, logp
        return reference_points(self._model, posterior, n, self._rng)

    def start(self) -> dict[str, list[float]]:
        """Return each sampled parameter's mean, and its width with the others held."""
        assert self._chain is not None
        mean, width = self._chain.mean(axis=0), self._chain.std(axis=0)
        width /= np.diag(np.linalg.pinv(np.atleast_2d(np.corrcoef(self._chain.T)))) ** 0.5
        names = self._model.parameterization.sampled_params()
        return dict(zip(names, np.column_stack([mean, width]).tolist(), strict=True))

    def _note_best(self, point: np.ndarray) -> None:
        self._best = dict(self._model.parameterization.to_input(point))
        for theory in self._theories:
            provided = theory.emulated.templates(theory.emulated.locate(self._best)[0])
            for request, templates in provided.items():
                vector = theory.predict(request, templates, self._best)[0]
                if isinstance(vector, Marginal):
                    self._pulls[request] = request.inputs.misfit.amplitudes(*vector, 1.0)

    def errors(self, values: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        """Return how far each row of `predicted` moves the best-fitting model, in σ of the data."""
        scope, squares = self._emulator.scope, np.zeros(len(values))
        ends = np.cumsum([0, *scope.sizes()])

        def vector(theory: Any, request: Any, i: int, row: np.ndarray) -> np.ndarray:
            templates = unflatten(row[ends[i] : ends[i + 1]], scope.parts[i])
            found = theory.predict(request, templates, self._best)[0]
            if isinstance(found, Marginal):
                return found.centre + self._pulls[request] @ found.slopes
            return found

        for theory in self._theories:
            for request, i in theory.emulated.parts.items():
                for n, rows in enumerate(zip(values, predicted, strict=True)):
                    exact, emulated = (vector(theory, request, i, row) for row in rows)
                    squares[n] += request.inputs.significance(emulated - exact) ** 2
        return np.sqrt(squares)
