"""A trial emulator's posterior, and its errors in σ of the data."""

import logging
from typing import Any

import emcee
import numpy as np

from ..components.emulated import unflatten
from ..components.request import Marginal
from ..sampler.evaluator import Evaluator
from ..sampler.posterior import Posterior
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
        evaluate = Evaluator(Posterior(model), logging.getLogger("emulate"))
        size = model.prior.d()
        n_walkers = max(48, 4 * size)
        points, logp = reference_points_within(model, evaluate, n_walkers, rng, self._chain)
        finite = logp > -np.inf
        evaluate.verify(points[finite], logp[finite])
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


def reference_points_within(
    model: Any, evaluate: Evaluator, n: int, rng: np.random.Generator, chain: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return starting points and their log-posteriors, from the last `chain` if there is one."""
    if chain is not None:
        points = chain[rng.choice(len(chain), n, replace=False)]
        if (logp := evaluate(points)[:, 0]).max() > -np.inf:
            return points, logp
    return reference_points(model, evaluate, n, rng)
