"""Moving the ensemble: emcee's own moves in turn with jumps drawn from a fit to the chain."""

from collections.abc import Callable

import emcee
import numpy as np

from .history import History
from .mixture import Mixture, fit_mixture

_CYCLE = ("evolve", "jump", "stretch", "jump")


_HOTTEST = 3.0
_OUTWARD_POWER = 2.0


class WarmUpTarget:
    """The density that the warm-up samples, whose bulk lies in the posterior's tails.

    Jumps fitted to the posterior itself learn of a thin, curved tail so slowly that a run looks
    converged without it. The ratio to the posterior is bounded, so the mass stays finite.
    """

    def __init__(self, peak: float, guide: np.ndarray) -> None:
        self._peak = peak
        self._moments = (guide.mean(axis=0), guide.std(axis=0)) if len(guide) else None

    def __call__(self, points: np.ndarray, logp: np.ndarray) -> np.ndarray:
        """Return the log-density at points whose log-posterior is `logp`."""
        n_parameters = points.shape[1]
        temperature = min(_HOTTEST, 1 + 15 / n_parameters)
        target = logp + (1 - 1 / temperature) * np.clip(self._peak - logp, 0, 20 + n_parameters)
        if self._moments is None:
            return target
        # Heat does nothing for a tail that holds little mass because it is narrow.
        mean, sigma = self._moments
        distance = np.minimum(np.abs((points - mean) / sigma).max(axis=1), 5)
        return target + _OUTWARD_POWER * np.log1p(distance**2)


class Stepper:
    """Takes the steps of a run.

    It calls the moves itself: `EnsembleSampler` unpacks each walker's result in Python, which
    takes longer than a batch evaluation.
    """

    def __init__(
        self,
        evaluate: Callable[[np.ndarray], np.ndarray],
        names: list[str],
        rng: np.random.Generator,
    ) -> None:
        self._evaluate = evaluate
        self._bit_generator = rng.bit_generator
        # The fit sees the parameters by name, so that it survives a resume in another order.
        self._by_name = np.argsort(names)
        self._moves = {
            "evolve": emcee.moves.DEMove(),
            "stretch": emcee.moves.StretchMove(),
            "jump": emcee.moves.MHMove(self._jump),
        }
        self._mixture: Mixture | None = None
        self._warm_up_target: WarmUpTarget
        self._guide: np.ndarray | None = None

    def step(self, history: History) -> None:
        """Offer each walker a move."""
        if history.guide is not self._guide:
            self._guide = history.guide
            self._warm_up_target = WarmUpTarget(history.peak, history.guide)
            self._mixture = fit_mixture(np.ascontiguousarray(history.guide[:, self._by_name]))

        def target(points: np.ndarray, records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            logp = records[:, 0]
            if history.warming_up:
                logp = self._warm_up_target(points, logp)
            return logp, records

        name = _CYCLE[(history.warm_up_steps + history.steps) % len(_CYCLE)]
        move = self._moves["evolve" if name == "jump" and self._mixture is None else name]
        points = history.walkers[:, : history.n_parameters].copy()
        logp, records = target(points, history.walkers[:, history.n_parameters :].copy())
        state = emcee.State(points, log_prob=logp, blobs=records)
        # A lasting RandomState would keep a spare normal deviate, which a checkpoint does not save.
        random = np.random.RandomState(self._bit_generator)
        model = emcee.model.Model(
            None, lambda trial: target(trial, self._evaluate(trial)), map, random
        )
        state, accepted = move.propose(model, state)
        history.add_step(np.hstack([state.coords, state.blobs]), int(accepted.sum()))

    def _jump(
        self, points: np.ndarray, random: np.random.RandomState
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return draws from the mixture, and the logarithms of their Hastings factors."""
        assert self._mixture is not None
        draws = self._mixture.draw(len(points), random)
        both = np.vstack([points[:, self._by_name], draws])
        here, there = self._mixture.log_density(both).reshape(2, -1)
        return draws[:, np.argsort(self._by_name)], here - there
