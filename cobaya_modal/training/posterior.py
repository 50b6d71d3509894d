"""The posterior under an emulator that is being trained, and its errors in σ of the data."""

from functools import partial

import emcee
import numpy as np

from ..components.emulated import EmulatorSource
from ..components.runs import our_likelihoods
from ..sampler.posterior import BatchPosterior, Posterior, batch_obstacle
from ..sampler.start import ball, climb, reference_points
from ..stats.polynomial import Polynomial
from ..storage.emulator import Emulator
from .run import Run, template_theories

_STEPS_PER_PARAMETER, _SAMPLES = 80, 6000


class EmulatedPosterior:
    """The run's model with an emulator whose fit can be replaced."""

    def __init__(self, run: Run, emulator: Emulator) -> None:
        self._run, self._emulator = run, emulator
        self._model = run.emulated_model(emulator)
        theories = template_theories(self._model).values()
        self._sources = {t: t.source for t in theories if isinstance(t.source, EmulatorSource)}
        self._rng = np.random.default_rng(0)
        self._chain: np.ndarray | None = None
        # The input parameters at the best point, with those that are integrated out.
        self._best: dict[str, float] = {}

    def sample(self, polynomial: Polynomial, reach: float) -> np.ndarray:
        """Return coordinates drawn from the posterior, with the fit trusted up to `reach`."""
        model, rng = self._model, self._rng
        for source in self._sources.values():
            source.use(polynomial, reach)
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
        return self._emulator.coordinates(self._run.inputs_at(self._chain, model))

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

    @property
    def asked(self) -> list[str]:
        """What other likelihoods need of the background and of the derived parameters."""
        return [name for source in self._sources.values() for name in source.asked]

    def _note_best(self, point: np.ndarray) -> None:
        self._model.loglike(point)
        self._best = dict(self._model.parameterization.to_input(point))
        for likelihood in our_likelihoods(self._model).values():
            self._best |= likelihood.linear_parameters()

    def errors(self, values: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        """Return how far each row of `predicted` moves the best-fitting model, in σ of the data."""
        squares = sum(
            source.errors(
                values, predicted, partial(theory.vector, own=theory.own_values(self._best))
            )
            for theory, source in self._sources.items()
        )
        return np.sqrt(squares)
