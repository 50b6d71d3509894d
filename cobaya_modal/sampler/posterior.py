"""The log-posterior of many points, through `Model.logposterior` or the batch methods.

A *record* is a row with a point's log-posterior, followed by its log-priors, log-likelihoods and
derived parameters. The batch methods give only the first of these, and leave NaN in the others.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cobaya.log import LoggedError
from cobaya.model import LogPosterior, Model
from cobaya.theory import Theory

from .bao import bao_residuals, is_gaussian_bao

BATCH_TOLERANCE = 1e-5


def disagreement(first: np.ndarray, second: np.ndarray, tolerance: float) -> int | None:
    """Return the first index at which two arrays of log-posteriors differ, if there is one."""
    differing = np.flatnonzero(~np.isclose(first, second, rtol=1e-9, atol=tolerance))
    return int(differing[0]) if differing.size else None


class Posterior:
    """Any Cobaya model, evaluated a point at a time."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.names = list(model.parameterization.sampled_params())
        priors = [f"prior {name}" for name in model.prior]
        likelihoods = [f"likelihood {name}" for name in model.likelihood]
        derived = [f"derived {name}" for name in model.parameterization.derived_params()]
        self.fields = ["log posterior", *priors, *likelihoods, *derived]
        self._priors = slice(1, 1 + len(priors))
        self._likelihoods = slice(self._priors.stop, self._priors.stop + len(likelihoods))
        self._derived = slice(self._likelihoods.stop, None)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the records of `points`, an array of (n_points, n_parameters)."""
        records = np.full((len(points), len(self.fields)), np.nan)
        for point, record in zip(points, records, strict=True):
            result = self.model.logposterior(point)
            # A prior such as beta(1/2, 1/2) diverges on its bounds, which hold no probability.
            if result.logpost == -np.inf or result.logpriors[0] == np.inf:
                record[0] = -np.inf
                continue
            if not np.isfinite(result.logpost):
                terms = zip(self.fields[1:], [*result.logpriors, *result.loglikes], strict=False)
                culprits = " and the ".join(name for name, value in terms if not value < np.inf)
                raise LoggedError(
                    "emcee",
                    f"The log-posterior is {result.logpost} at {self.describe(point)}, because of "
                    f"the {culprits}. Correct it, make it return -inf where the model is not "
                    "defined, or narrow the priors.",
                )
            try:
                record[:] = [result.logpost, *result.logpriors, *result.loglikes, *result.derived]
            except (TypeError, ValueError):
                raise LoggedError(
                    "emcee",
                    "A chain holds one number a parameter, but the derived parameters are %s. "
                    "Set `derived: false` for those that are not numbers.",
                    result.as_dict(self.model)["derived"],
                ) from None
        return records

    def unpack(self, record: np.ndarray) -> LogPosterior:
        """Return a complete record in Cobaya's form."""
        values = record.tolist()
        return LogPosterior(
            logpriors=values[self._priors],
            loglikes=values[self._likelihoods],
            derived=values[self._derived],
        )

    def describe(self, point: np.ndarray) -> str:
        """Return a point as text, for a message."""
        return ", ".join(f"{name} = {x:.8g}" for name, x in zip(self.names, point, strict=True))


def batch_obstacle(model: Model) -> str | None:
    """Return the reason why the batch methods cannot stand in for the model, if there is one."""
    varying = {part for parts in model.sampled_dependence.values() for part in parts}
    for components, method in ((model.theory, "calculate_batch"), (model.likelihood, "logp_batch")):
        for name, component in components.items():
            if component in varying and not (
                _can_batch(component, method) or _is_served(model, component)
            ):
                return f"{name} has no {method} that covers this set-up"
    return None


def _servers(model: Model) -> list[Any]:
    """Return the theories that can answer other likelihoods for each point of a batch."""
    return [x for x in model.theory.values() if getattr(x, "served_params", None) is not None]


def _is_served(model: Model, component: Theory) -> bool:
    """Return whether a likelihood with no batch method can work through such a theory's batch."""
    foreign = component in model.likelihood.values() and not hasattr(component, "logp_batch")
    servers = _servers(model)
    derived = {name for each in servers for name in each.served_params}
    return foreign and bool(servers) and component.input_params_extra <= derived


def _can_batch(component: Theory, method: str) -> bool:
    if not hasattr(component, method) or not getattr(component, "can_batch", True):
        return False
    if component.input_params_extra:
        return False
    # An inherited batch method knows nothing of an override, which may act only in a region that
    # no test point falls in.
    for cls in type(component).__mro__:
        if method in vars(cls):
            break
        if "logp" in vars(cls) or "calculate" in vars(cls):
            return False
    return True


class BatchPosterior:
    """A model with no `batch_obstacle`, evaluated at all points with one call to each component.

    The model must have been evaluated at `anchor`, where its posterior is above zero: components
    that depend on no sampled parameter keep the results that they had there.
    """

    def __init__(self, model: Model, anchor: np.ndarray) -> None:
        self._model = model
        self._names = list(model.parameterization.sampled_params())
        self._constants = model.parameterization.constant_params()
        self._functions = [
            name
            for name in model.parameterization.input_params()
            if name not in self._names and name not in self._constants
        ]
        self._lower, self._upper = model.prior.bounds().T
        uniform = np.array([pdf.dist.name == "uniform" for pdf in model.prior.pdf])
        self._shaped_priors = [(i, model.prior.pdf[i]) for i in np.flatnonzero(~uniform)]
        self._theories = [t for t in model.theory.values() if _can_batch(t, "calculate_batch")]
        self._likelihoods, self._served = [], []
        varying = {part for parts in model.sampled_dependence.values() for part in parts}
        self._offset = -np.log((self._upper - self._lower)[uniform]).sum()
        loglikes = model.logposterior(anchor).loglikes
        for likelihood, loglike in zip(model.likelihood.values(), loglikes, strict=True):
            if _can_batch(likelihood, "logp_batch"):
                self._likelihoods.append(likelihood)
            elif likelihood in varying:
                self._served.append(likelihood)
            else:
                self._offset += loglike

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the log-posteriors of `points`, an array of (n_points, n_parameters)."""
        inside = ((points >= self._lower) & (points <= self._upper)).all(axis=1)
        logp = np.where(inside, self._offset, -np.inf)
        for index, pdf in self._shaped_priors:
            logp[inside] += pdf.logpdf(points[inside, index])
        columns = dict(zip(self._names, points.T, strict=True))
        if self._functions or self._model.prior.external:
            columns |= self._call_user_functions(points, logp)
        allowed = logp != -np.inf
        if n_allowed := np.count_nonzero(allowed):
            params = {name: column[allowed] for name, column in columns.items()}
            params |= {name: np.full(n_allowed, x) for name, x in self._constants.items()}
            logp[allowed] += self._loglike(params, int(n_allowed))
        return logp

    def _call_user_functions(self, points: np.ndarray, logp: np.ndarray) -> dict[str, np.ndarray]:
        """Add the external priors to `logp`, and return the parameters that are functions.

        They are called a point at a time: given arrays, `max` or `norm` would be silently wrong.
        """
        columns = {name: np.full(len(points), np.nan) for name in self._functions}
        for row in np.flatnonzero(logp != -np.inf):
            inputs = self._model.parameterization.to_input(points[row])
            for name, column in columns.items():
                column[row] = inputs[name]
            logp[row] += sum(self._model.prior.logps_external(inputs))
        return columns

    def _loglike(self, params: Mapping[str, np.ndarray], n_points: int) -> np.ndarray:
        for column in params.values():
            column.flags.writeable = False
        products: dict[str, Any] = {}
        for theory in self._theories:
            products |= theory.calculate_batch({p: params[p] for p in theory.input_params})
        total = np.zeros(n_points)
        for likelihood in self._likelihoods:
            logp = likelihood.logp_batch(products, {p: params[p] for p in likelihood.input_params})
            if np.shape(logp) != (n_points,):
                raise ValueError(f"{likelihood} gave shape {np.shape(logp)} for {n_points} points")
            total += logp
        for likelihood in self._served:
            total += self._served_loglike(likelihood, params, n_points)
        return total

    def _served_loglike(
        self, likelihood: Any, params: Mapping[str, np.ndarray], n_points: int
    ) -> np.ndarray:
        (server,), provider = _servers(self._model), self._model.provider
        if is_gaussian_bao(likelihood):
            provider.set_current_input_params(params)
            with server.serving(None):
                return -(bao_residuals(likelihood) ** 2).sum(axis=1) / 2
        loglikes, names = (
            np.empty(n_points),
            [*likelihood.input_params, *likelihood.input_params_extra],
        )
        for row, values in enumerate(np.transpose([*params.values()]).tolist()):
            provider.set_current_input_params(dict(zip(params, values, strict=True)))
            with server.serving(row):
                state: dict[str, Any] = {"derived": None}
                likelihood.calculate(state, False, **{p: provider.get_param(p) for p in names})
            loglikes[row] = state["logp"]
        return loglikes
