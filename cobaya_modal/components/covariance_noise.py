"""What the noise of a covariance from mocks costs a chain, whose priors may fix some parameters."""

import numpy as np
from cobaya.model import Model

from ..errors import warn
from ..stats.covariance import mocks_needed, noise_inflation
from .goodness import is_gaussian
from .request import Request, Sample
from .template_theory import TemplateTheory


def constrained_parameters(
    model: Model, sample: Sample, request: Request, varied: list[str]
) -> float:
    """Return how many of the `varied` and the integrated parameters one patch constrains.

    Without a derivative, as for the cosmology, a parameter counts unless its prior is Gaussian.
    """
    derivatives: dict[str, np.ndarray] = {}
    for theory in model.theory.values():
        if isinstance(theory, TemplateTheory):
            derivatives |= theory.derivatives(sample, request, model)
    pdfs = dict(zip(model.prior.params, model.prior.pdf, strict=True))
    widths = {name: np.nan_to_num(pdfs[name].std(), nan=np.inf) for name in varied}
    widths |= {name: prior.width for name, prior in sample.integrated.items()}
    others = sum(name not in derivatives and not is_gaussian(pdfs[name]) for name in varied)
    if not (known := [name for name in widths if name in derivatives]):
        return others
    jacobian = np.column_stack([derivatives[name] for name in known])
    sizes = np.array([widths[name] for name in known])
    flat = np.array([name in varied and not is_gaussian(pdfs[name]) for name in known])
    return others + request.inputs.effective_parameters(
        jacobian, np.where(flat, np.inf, sizes), np.where(flat, sizes, np.inf)
    )


def error_excess(n_mocks: int, size: int, n_params: float) -> float:
    """Return the fraction that the noise adds to the errors, in a fit of `size` values."""
    return noise_inflation(n_mocks, size, n_params) ** 0.5 - 1


def warn_of_noise(
    n_mocks: int, size: int, n_params: int, constrained: float, percival: bool | str
) -> None:
    """Warn if the noise matters, and say which value of the option `percival` allows for it."""
    excess = error_excess(n_mocks, size, constrained)
    # Percival's correction widens the errors by about the square of what the noise adds.
    undercounts = ((1 + excess) / (1 + error_excess(n_mocks, size, n_params))) ** 2 > 1.05
    if percival is True and undercounts:
        remedy = (
            f"percival: true allows for only part of it, since it counts {n_params} parameters "
            f"and the data constrain {constrained:.3g}. For a new chain, set percival: effective"
        )
    elif excess <= 0.1:
        return
    elif percival:
        remedy = "percival allows for it"
    else:
        remedy = f"Set percival: {'effective' if undercounts else 'true'} to include it"
    warn(
        f"the noise of a covariance from {n_mocks} mocks adds {excess:.0%} to the parameter "
        f"errors. {remedy}; {mocks_needed(size, constrained)} mocks would keep it within 10%."
    )
