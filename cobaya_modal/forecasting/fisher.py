"""`forecast`: the Fisher errors of a run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ..analysis.inputs import FitInput
from ..components.component import outside_cobaya
from ..components.likelihoods import VectorLikelihood
from ..components.request import Request
from ..components.runs import cobaya_errors, without_cobayas_mpi
from ..components.template_theory import TemplateTheory
from ..errors import ModalError, counted, warn
from ..stats.covariance import effective_parameters, hartlap_factor, percival_factor
from ..storage.forecast import Forecast
from .differences import Differences
from .fiducial import Fiducial
from .predict import fitted, noiseless


def forecast(run: Any, params: Mapping[str, float] | None = None) -> Forecast:
    """Return the Fisher errors that a run would have, if its data were its own prediction.

    The arguments are those of `predict`. All of the run's likelihoods count, and so do its
    Gaussian priors. `covariance: analytic` is that of the prediction.
    """
    with without_cobayas_mpi():
        fiducial = Fiducial(run, params)
        if not fiducial.point:
            raise ModalError(f"{fiducial.label} samples no parameter. Give one a prior.")
        with cobaya_errors(fiducial.label), outside_cobaya():
            return _forecast(fiducial)


def _forecast(fiducial: Fiducial) -> Forecast:
    model, point = Differences(fiducial.model), np.array([*fiducial.point.values()])
    patches = [
        (likelihood, request, fitted(noiseless(fiducial, likelihood, request), likelihood, request))
        for likelihood in fiducial.likelihoods.values()
        for request in likelihood.sample.requests
    ]
    priors = {
        p: x for like in fiducial.likelihoods.values() for p, x in like.sample.integrated.items()
    }
    widths = np.append(model.prior.width, [prior.width for prior in priors.values()])
    slopes = [_slopes(likelihood, request, list(priors)) for likelihood, request, _ in patches]
    notes = _notes(fiducial, patches)
    model.evaluate(point)
    derived = model.derived

    def values() -> np.ndarray:
        ours = [fiducial.vector(likelihood, request) for likelihood, request, _ in patches]
        return np.concatenate([*ours, model.bao_residuals(), np.nan_to_num(model.derived)])

    ends = np.cumsum([*map(len, slopes), model.bao_residuals().size])
    *ours, bao, of_derived = np.split(model.jacobian(values, point), ends)
    others = np.vstack([bao, model.rest_as_residuals(point)[1]])
    design = np.vstack(
        [
            *(
                _whitened(np.hstack(x), *patch, widths)
                for *x, patch in zip(ours, slopes, patches, strict=True)
            ),
            block_diag(others, np.empty((0, len(priors)))),
        ]
    )
    covariance, free = _inverse(design, widths, model, [*model.names, *priors])
    covariance = covariance[: point.size, : point.size]
    # A chain's columns of χ² and of saved linear parameters are no functions of the point.
    names = fiducial.model.parameterization.derived_params()
    kept = [
        i
        for i, p in enumerate(names)
        if not p.startswith("chi2__") and p not in priors and of_derived[i].any()
    ]
    projection = np.vstack([np.eye(point.size), of_derived[kept]])
    labels = fiducial.model.parameterization.labels()
    derived_values = {list(names)[i]: float(derived[i]) for i in kept}
    return Forecast(
        params=fiducial.point,
        derived=derived_values,
        full_covariance=projection @ covariance @ projection.T,
        labels={name: labels[name] for name in (*model.names, *derived_values)},
        notes=notes + free,
    )


def _notes(
    fiducial: Fiducial, patches: list[tuple[VectorLikelihood, Request, FitInput]]
) -> list[str]:
    notes = [
        f"{request.label}: {counted(len(given.data), 'realization')} of {given.contents}, with "
        f"{given.covariance_source}."
        for _, request, given in patches
    ]
    theories = [x for x in fiducial.model.theory.values() if isinstance(x, TemplateTheory)]
    return notes + [
        note for theory in theories for note in (*theory.assumptions(), *theory.losses())
    ]


def _slopes(likelihood: VectorLikelihood, request: Request, names: list[str]) -> np.ndarray:
    """Return a patch's derivatives by all the integrated parameters of the run."""
    columns = np.zeros((len(request.inputs.layout), len(names)))
    for i, (name, prior) in enumerate(likelihood.sample.integrated.items()):
        columns[:, names.index(name)] = likelihood.predictions()[request].slopes[i] / prior.step
    return columns


def _whitened(
    jacobian: np.ndarray,
    likelihood: VectorLikelihood,
    request: Request,
    given: FitInput,
    widths: np.ndarray,
) -> np.ndarray:
    """Return a patch's derivatives in σ of its data, as the likelihood weighs them."""
    # Mocks may have fewer modes than were asked for.
    rows = np.r_[: given.layout.n_bispectrum, request.inputs.layout.n_bispectrum : len(jacobian)]
    design = given.misfit.whitened(jacobian[rows].T).T * len(given.data) ** 0.5
    factor = 1.0
    if given.n_mocks and likelihood.percival:
        count = float(design.any(axis=0).sum())
        if likelihood.percival == "effective":
            count = effective_parameters(design, widths)
        factor = percival_factor(given.n_mocks, rows.size, count)
    elif given.n_mocks and getattr(likelihood, "hartlap", False):
        factor = hartlap_factor(given.n_mocks, rows.size)
    return factor**0.5 * design


def _inverse(
    design: np.ndarray, widths: np.ndarray, model: Differences, names: list[str]
) -> tuple[np.ndarray, list[str]]:
    """Return the parameters' covariance, and a note on those that only a flat prior limits."""

    def covariance(widths: np.ndarray) -> np.ndarray:
        stacked = np.vstack([design, np.diag(1 / widths)])
        sizes = np.linalg.norm(stacked, axis=0)
        root = np.linalg.inv(np.linalg.qr(stacked / sizes, mode="r")) / sizes[:, None]
        return root @ root.T

    # A flat prior counts for nothing, unless the data leave its parameter free.
    ranges = np.append(3 * model.spreads, np.full(widths.size - model.spreads.size, 1e4))
    loose = np.where(np.isfinite(widths), widths, 1e4 * ranges)
    free = ~np.isfinite(widths) & (np.diag(covariance(loose)) > ranges**2)
    if not free.any():
        return covariance(loose), []
    note = (
        f"the data leave {', '.join(np.array(names)[free])} free within the priors, whose "
        "standard deviations were taken in place of a constraint."
    )
    warn(f"{note} Fix what is not of interest, or add data.")
    return covariance(np.where(free, ranges / 12**0.5, loose)), [note[0].upper() + note[1:]]
