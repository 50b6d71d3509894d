"""A model as a sum of templates, whose coefficients depend on its parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..basis.compression import Compression
from ..errors import ModalError, finite_number, positive_number

Params = Mapping[str, float]
Limits = Mapping[str, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class TemplateModel:
    """A model for `best_fit` and `advise`: a sum of fixed templates, each with a coefficient.

    Parameters
    ----------
    templates
        A list of functions B(k1, k2, k3), which are projected exactly on the data's basis or
        bins. Or their vectors, as an array with a column for each template.
    coefficients
        A function of the parameters, by name, that returns a number for each template.
    start
        The value of each parameter at which the search for the best fit starts. Give it the
        right order of magnitude, or zero if that is about one.
    name
        What reports call the model.
    limits
        The lowest and highest value of a parameter, by name, unless a fit has other `bounds`.
    priors
        The mean and width of a parameter's Gaussian prior, by name. It adds to χ².
    """

    templates: Any
    coefficients: Callable[..., ArrayLike]
    start: Params
    name: str = "template"
    limits: Limits = field(default_factory=dict)
    priors: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.start, Mapping) or not self.start:
            raise ModalError("start must give each parameter a value, as in {'a': 1, 'b': 0}.")
        start = {name: finite_number(name, value) for name, value in self.start.items()}
        object.__setattr__(self, "start", start)
        if unknown := sorted({*self.limits, *self.priors} - {*start}):
            raise ModalError(f"{unknown[0]} has a limit or a prior, but no start. Give it one.")
        for name, (mean, width) in self.priors.items():
            finite_number(f"the mean of the prior of {name}", mean)
            positive_number(f"the width of the prior of {name}", width)

    def on(self, compression: Compression, size: int) -> "TemplateModel":
        """Return the model with its templates as columns of a vector that has `size` values."""
        given = self.templates
        if isinstance(given, list | tuple) and given and all(map(callable, given)):
            given = np.column_stack([compression.project(template) for template in given])
        if not isinstance(given, np.ndarray) or given.ndim != 2 or given.dtype.kind not in "fiu":
            raise ModalError(
                "templates must be a list of functions B(k1, k2, k3), or a NumPy array with a "
                "column for each template."
            )
        if len(given) < size or not np.isfinite(given).all():
            raise ModalError(
                f"the templates have shape {given.shape}, and the fit has {size} values. Give a "
                "finite row for each value, and a column for each template."
            )
        return replace(self, templates=given[:size])

    def vector(self, params: Params) -> np.ndarray:
        """Return the prediction."""
        return self.templates @ self._checked(params)

    def jacobian(self, params: Params, bounds: Limits) -> np.ndarray:
        """Return the derivatives of the prediction, a column for each parameter in `bounds`."""
        columns = []
        for name, limits in bounds.items():
            step = 1e-5 * max(abs(params[name]), abs(self.start[name]) or 1)
            low, high = np.clip([params[name] - step, params[name] + step], *limits)
            ends = [self._checked({**params, name: float(value)}) for value in (low, high)]
            columns.append((ends[1] - ends[0]) / (high - low))
        return self.templates @ np.column_stack(columns)

    def _checked(self, params: Params) -> np.ndarray:
        values = np.asarray(self.coefficients(**params), dtype=float)
        if values.shape != self.templates.shape[1:]:
            raise ModalError(
                f"the coefficients have shape {values.shape}, and there are "
                f"{self.templates.shape[1]} templates. Return one number for each."
            )
        return values


class PolynomialModel(TemplateModel):
    """A model whose coefficients take complex arrays, so that its derivatives are exact."""

    @staticmethod
    def stacked(models: list[TemplateModel]) -> TemplateModel:
        """Return the model whose vector is those of `models` in turn. They share the parameters."""
        from scipy.linalg import block_diag

        if len(models) == 1:
            return models[0]
        return replace(
            models[0],
            templates=block_diag(*(each.templates for each in models)),
            coefficients=lambda **p: np.concatenate([each.coefficients(**p) for each in models]),
        )

    def jacobian(self, params: Params, bounds: Limits) -> np.ndarray:
        step = 1e-30
        steps = 1j * step * (np.array(list(params))[:, None] == np.array(list(bounds)))
        shifted = {name: params[name] + row for name, row in zip(params, steps, strict=True)}
        return self.templates @ (np.imag(np.asarray(self.coefficients(**shifted))) / step)
