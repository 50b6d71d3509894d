"""`predict`: a run's own prediction, as a data file."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.inputs import FitInput, fit_input
from ..components.emulated import EmulatorSource
from ..components.likelihoods import VectorLikelihood
from ..components.request import Request
from ..components.runs import without_cobayas_mpi
from ..components.template_theory import TemplateTheory
from ..errors import ModalError, switch, whole_number
from ..models.predictor import Predictor
from ..observables.layout import Layout
from ..observables.power import MeasuredPower
from ..stats.covariance import cholesky
from ..storage.measurements import Measurements
from ..version import __version__
from .fiducial import Fiducial


def predict(
    run: Any,
    params: Mapping[str, float] | None = None,
    noise: bool = False,
    seed: int | None = None,
) -> Any:
    """Return the theory's own data vector as `Measurements`, to fit or to `save`.

    Parameters
    ----------
    run
        A Cobaya input, as a YAML file or a dictionary. Its `data` may be a basis or bins, if it
        sets `nbar`. The values in a data file are not used.
    params
        Values of the parameters, by name. The others take the middle of their `ref`, or else a
        usual value.
    noise, seed
        Add to each realization a Gaussian draw with the run's covariance, from this seed.

    Returns
    -------
    Measurements
        For a run with several data files, a dictionary of them by the name of their likelihood.
        The patches of a likelihood `lrg` are `lrg_1`, `lrg_2` and so on.
    """
    if switch("noise", noise) != (seed is not None):
        raise ModalError("noise and seed go together (--noise --seed 1). Give both, or neither.")
    rng = None if seed is None else np.random.default_rng(whole_number("seed", seed, 0))
    with without_cobayas_mpi():
        fiducial, found = Fiducial(run, params), {}
        for name, likelihood in fiducial.likelihoods.items():
            for i, request in enumerate(requests := likelihood.sample.requests):
                data = noiseless(fiducial, likelihood, request)
                if rng is not None:
                    data = _with_noise(data, fitted(data, likelihood, request), rng, seed)
                found[name if len(requests) == 1 else f"{name}_{i + 1}"] = data
    return found if len(found) > 1 else data


def fitted(data: Measurements, likelihood: VectorLikelihood, request: Request) -> FitInput:
    """Return what the likelihood would fit, with `data` in place of one of its files."""
    options = likelihood.options_by_patch()[likelihood.sample.requests.index(request)]
    options |= {"data": data}
    return fit_input(**{name: x for name, x in options.items() if name != "redshift"})


def noiseless(fiducial: Fiducial, likelihood: VectorLikelihood, request: Request) -> Measurements:
    """Return one patch's prediction, for as much of its file as the theory can predict."""
    theory, given = fiducial.theory_of(likelihood), request.inputs
    assert given.source is not None
    data, whole = given.source, given.source.whole_layout
    values = {**fiducial.model.parameterization.to_input(fiducial.point), **fiducial.linear}
    used = {name: float(values[name]) for name in (*fiducial.point, *fiducial.linear)}
    options: dict[str, Any] = {"kind": "predicted", "params": used}
    options |= {"los": data.options["los"]} if "los" in data.options else {}
    if isinstance(theory, TemplateTheory):
        data = data.with_values(whole, _whole_vector(theory, request, whole, values))
    else:
        data = _with_rough_power(data)
    data = replace(
        data,
        nbar=np.full(len(data), given.nbar),
        redshifts=np.full(len(data), np.nan if request.redshift is None else request.redshift),
        options=options,
        quadrupoles=None,
        own_randoms=None,
        shuffled=None,
        version=__version__,
        label=Measurements.label,
    )
    # The fitted values are the run's own, whatever the rest has been taken from.
    data = _shifted(
        data, given.layout, fiducial.vector(likelihood, request) - given.layout.vectors(data)
    )
    if not isinstance(theory, TemplateTheory) or isinstance(theory.source, EmulatorSource):
        data = _cut(data, given.layout)
    return _named(data)


def _whole_vector(
    theory: TemplateTheory, request: Request, whole: Layout, params: Mapping[str, Any]
) -> np.ndarray:
    """Return all the values of a file. An emulator leaves them to the stored linear spectrum."""
    own, given, parts = theory.own_values(params), request.inputs, []
    derived = theory.source.templates(params, own)[0][request].derived
    plain = theory.source.predictors[request].plain({**own, **derived})
    for observable in whole.observables:
        model = theory.model
        if not model.terms_of(observable.statistic):
            model = model.with_linear_power()
        layout = replace(whole, observables=(observable,))
        predictor = Predictor(
            model, layout, given.nbar, given.data.shot_noise(), linear_power=given.linear_power
        )
        values = {**model.plain({}), **plain} if model is not theory.model else plain
        if theory.cosmology and not isinstance(theory.source, EmulatorSource):
            found = predictor.for_any_cosmology()(theory.provided(theory.provider, request))
            parts.append(predictor.vector(found.blocks, {**values, **found.derived}))
        else:
            parts.append(predictor.vector(predictor.blocks_at(values), values))
    return np.concatenate(parts)


def _with_rough_power(data: Measurements) -> Measurements:
    """Return the data with a P(k) for the analytic covariance: their own, or the basis's weight."""
    if data.compression.imported or data.power.any():
        return data
    if (weight := getattr(data.compression, "weight_power", None)) is None:
        raise ModalError(
            f"a model of the bispectrum alone gives no P(k), and {data.label} has no weight "
            "spectrum to take its place. Give a data file, or a basis with a weight."
        )
    power = MeasuredPower.whole(data.compression)
    k, mu, matrix, _ = power.averages
    values = matrix @ weight(k.clip(*weight.k[[0, -1]]), mu)
    return data.with_values(Layout(data.compression, (power,)), values)


def _shifted(data: Measurements, layout: Layout, change: np.ndarray) -> Measurements:
    """Return the data with `change` added to the fitted values: to each bin of a merged one."""
    whole, n = data.whole_layout, layout.n_bispectrum
    values = whole.vectors(data)
    if n:
        values[:, layout.compression.places_in(data.compression)] += change[:, :n]
    if layout.power and whole.power:
        members = layout.power.merging(whole.power.spans).toarray() > 0
        values[:, whole.n_bispectrum :] += change[:, n:] @ members
    return data.with_values(whole, values)


def _cut(data: Measurements, layout: Layout) -> Measurements:
    """Return the fitted modes or bins, and record which bins of P(k) may be fitted."""
    spans = [list(span) for span in layout.power.spans] if layout.power else []
    options = data.options | {
        "predicted_power": spans,
        "predicted_bispectrum": bool(layout.n_bispectrum),
    }
    return replace(data.cut_to(layout.compression), options=options)


def _with_noise(
    data: Measurements, given: FitInput, rng: np.random.Generator, seed: int | None
) -> Measurements:
    draws = rng.standard_normal((len(data), len(given.layout))) @ cholesky(given.covariance).T
    data = _cut(_shifted(data, given.layout, draws), given.layout)
    return _named(replace(data, options=data.options | {"seed": seed}))


def _named(data: Measurements) -> Measurements:
    names = [f"prediction {i}" for i in range(len(data))]
    rows = zip(names, data.whole_layout.vectors(data), strict=True)
    hashes = [hashlib.sha256(name.encode() + row.tobytes()).hexdigest()[:16] for name, row in rows]
    return replace(data, names=names, sources=names, fingerprints=hashes)
