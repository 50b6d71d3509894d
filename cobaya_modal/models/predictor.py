"""A model's prediction for some observables. It needs a basis or bins, and no data."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ..basis.geometry import Response, ShotNoise
from ..basis.lattice_response import Accuracy
from ..lattice.formulas import CONSTANT_NOISE, Formula, WavevectorMap, at_triangles
from ..lattice.primordial import USUAL_PRIMORDIAL, Primordial
from ..lattice.spectrum import K_RANGE, Spectrum
from ..lattice.wavevectors import read_only
from ..observables.layout import Layout
from .cosmology import Cosmology, Distortion, ExtendedSpectrum, sigma8
from .model import Model
from .series import DistortionRange, Grid, Series
from .spectra import LinearSpectra
from .templates import PolynomialModel, TemplateModel
from .term import Term, Values
from .terms.loops import LOOPS, loop_constant
from .wiggles import resampled

#: Triples times cells, for sums that take about a tenth of a second.
EXACT_WORK = 8e6
# The tracer for which numerical errors are judged.
_TYPICAL = {"b1": 2, "f": 0.8, "bphi": 3.4, "fnl_local": 20, "fnl_shape": 100}
_TYPICAL |= {"fnl_equilateral": 100, "fnl_orthogonal": 100}


class Templates(NamedTuple):
    """What is slow to compute. For a batch, each array has a first axis of points."""

    #: For each observable, the vectors of its templates, as columns.
    blocks: list[np.ndarray]
    #: The parameters that the cosmology sets, such as the growth rate.
    derived: dict[str, Any]


def _templates_of(terms: list[Term], where: Any) -> dict[str, Any]:
    found = [term.templates(where) for term in terms]
    return {
        name: each[name] for term, each in zip(terms, found, strict=True) for name in term.names
    }


class Predictor:
    """Computes each observable's templates in a cosmology, and their sum for any parameters.

    `significance` gives the size of a change in the data vector in σ, to judge numerical errors.
    `linear_power` is a longer table of the layout's own linear spectrum.
    """

    #: How far q∥ and q⊥ may go, if they are parameters. Set it before anything is predicted.
    distortions: DistortionRange = ((0.8, 1.2), (0.8, 1.2))

    def __init__(
        self,
        model: Model,
        layout: Layout,
        nbar: float,
        noise: ShotNoise | None = None,
        significance: Callable[[np.ndarray], float] = lambda change: 0.0,
        linear_power: Spectrum | None = None,
    ) -> None:
        self.model, self.layout = model, layout
        self._nbar, self._noise, self._significance = nbar, noise or ShotNoise(), significance
        self._linear_power = linear_power or layout.compression.linear_power
        self._terms = [model.terms_of(each.statistic) for each in layout.observables]
        self._loops = any(LOOPS in terms for terms in self._terms)
        added = np.concatenate([each.added_noise for each in layout.observables])
        self._added_noise = self._noise.power / nbar * added

    @property
    def primordial(self) -> Primordial | None:
        """The primordial spectrum of the stored linear one, if the model needs it.

        Only a theory that takes the true one from a Boltzmann code gets here with neither.
        """
        png, stored = self.model.png, self.layout.compression.primordial
        return (png.primordial or stored or USUAL_PRIMORDIAL) if png else None

    def on(self, layout: Layout, noise: ShotNoise | None = None) -> "Predictor":
        """Return the same model's predictor for another layout, whose errors are not known."""
        other = Predictor(
            self.model, layout, self._nbar, noise or self._noise, linear_power=self._linear_power
        )
        other.distortions = self.distortions
        return other

    @property
    def template_names(self) -> list[list[str]]:
        """For each observable, the name of each column of its block."""
        return [[name for term in terms for name in term.names] for terms in self._terms]

    def _groups(self, i: int) -> list[list[Term]]:
        """Return the terms of observable number `i`, by their kind."""
        return [list(terms) for _, terms in groupby(self._terms[i], lambda term: term.kind)]

    def _response(self, i: int, terms: list[Term], exact_work: float) -> Response:
        """Return the response of observable number `i` to one group of its terms."""
        before = sum(map(len, self.layout.observables[:i]))

        def significance(change: np.ndarray) -> float:
            after = len(self.layout) - before - len(change)
            return self._significance(np.pad(change, (before, after)))

        typical = np.concatenate([term.at(**_TYPICAL) for term in terms])
        accuracy = Accuracy(exact_work, typical, significance, terms[0].kind != "own")
        formula = partial(_templates_of, terms)
        return self.layout.observables[i].response(formula, self._noise, accuracy)

    def _responses(self, i: int, exact_work: float, stored: bool = False) -> Response:
        """Return the response to all its terms. Those that a basis has `stored` may be taken."""
        responses: list[Response] = []
        for terms in self._groups(i):
            names = [name for term in terms for name in term.names]
            known = self.layout.observables[i].stored(names, self._noise) if stored else None
            if known is None:
                responses.append(self._response(i, terms, exact_work))
            else:
                responses.append(partial(lambda block, true: block, known))
        return lambda true: np.hstack([response(true) for response in responses])

    @cached_property
    def sigma8(self) -> float:
        """That of the stored linear spectrum, or NaN if its table is too short."""
        return sigma8(self._linear_power)

    @property
    def derived(self) -> list[str]:
        """The names of the parameters that a cosmology sets."""
        if self.model.has_amplitude:
            return ["f", "sigma8_ratio"]
        return ["f"] if self.model.redshift_space else []

    def for_any_cosmology(self) -> Callable[[Cosmology], Templates]:
        """Return the function that computes the templates."""
        model = self.model
        responses = [self._responses(i, EXACT_WORK) for i in range(len(self._terms))]

        def templates(cosmology: Cosmology) -> Templates:
            linear, f = cosmology.linear_power, cosmology.f
            ratio = sigma8(linear) / self.sigma8 if model.has_amplitude else 1.0
            derived = dict(zip(self.derived, (f, ratio), strict=False))
            spectra = LinearSpectra(
                linear,
                self._loops,
                model.ir_resummation,
                cosmology.distortion,
                ratio,
                cosmology.potential,
            )
            return Templates([response(spectra.with_growth(f)) for response in responses], derived)

        return templates

    @cached_property
    def _stored_spectra(self) -> LinearSpectra:
        model, linear = self.model, self._linear_power
        if model.has_distortion and linear.covers(*K_RANGE):
            linear = ExtendedSpectrum(linear.k, linear.p, linear.name)
        damped = model.ir_resummation
        return LinearSpectra(linear, self._loops, damped, Distortion(), potential=self.primordial)

    def _true(self, f: float, distortion: Distortion) -> WavevectorMap:
        return self._stored_spectra.distorted(distortion).with_growth(f)

    @cached_property
    def _stored_forms(self) -> list[Callable[[float, Distortion], np.ndarray]]:
        """Each observable's templates for the stored spectrum, at a growth and a distortion."""

        def block(response: Response, f: float, distortion: Distortion) -> np.ndarray:
            return response(self._true(f, distortion))

        model = self.model
        work = EXACT_WORK if model.has_distortion else 10 * EXACT_WORK
        stored = not (model.ir_resummation or model.has_distortion)
        return [partial(block, self._responses(i, work, stored)) for i in range(len(self._terms))]

    @property
    def formula(self) -> Formula:
        """The templates of the first observable, which is the bispectrum if that is fitted."""
        return partial(_templates_of, self._terms[0])

    def wavevectors(self, plain: Values) -> WavevectorMap:
        """Return the true wavevectors for the stored spectrum, at one point."""
        return self._true(plain["f"], Distortion(plain["q_par"], plain["q_perp"]))

    def signal(self, plain: Values, triangles: np.ndarray) -> np.ndarray:
        """Return the bispectrum at rows of triangles, without its constant shot noise."""
        varies = np.array(self.template_names[0]) != CONSTANT_NOISE
        templates = at_triangles(self.formula, triangles, self.wavevectors(plain))
        return templates @ (self.coefficients(plain)[0] * varies)

    @cached_property
    def for_stored_spectrum(self) -> list[Series]:
        """The same as series, which are quick to evaluate."""
        damped = self.model.ir_resummation and self.model.redshift_space
        distortions = self.distortions if self.model.has_distortion else None
        pairs = zip(self._stored_forms, self.layout.observables, strict=True)
        return [Series(form, Grid.reaching(x.kmax, damped, distortions)) for form, x in pairs]

    def blocks_at(self, plain: Values) -> list[np.ndarray]:
        """Return the `stored_blocks` of one point, without their series."""
        distortion = Distortion(plain["q_par"], plain["q_perp"])
        return [form(plain["f"], distortion) for form in self._stored_forms]

    @cached_property
    def _constants(self) -> dict[str, float]:
        """What the terms and the translation of priors need to know of the data."""
        constants = {"nbar": self._nbar}
        if self.model.priors.substitutes:
            constants["stored_sigma8"] = self.sigma8
            constants["stored_loop_constant"] = (
                loop_constant(resampled(self._linear_power)) if self._loops else 0.0
            )
        return constants

    def plain(self, params: Values) -> dict[str, Any]:
        """Return the values that the terms take, for the model's sampled parameters."""
        return self.model.plain({**self._constants, **params})

    def derived_values(self, params: Values) -> dict[str, Any]:
        """Return the `plain` values, and the other parameters that follow from them."""
        plain = self.plain(params)
        return plain | {"fsigma8": plain["f"] * plain["sigma8_ratio"] * self.sigma8}

    def covers(self, plain: Values) -> Any:
        """Return whether `stored_blocks` reaches the distortion of one point, or of each."""
        if not self.model.has_distortion:
            return np.True_
        pairs = zip((plain["q_par"], plain["q_perp"]), self.distortions, strict=True)
        along, across = ((q > 0.999 * low) & (q < 1.001 * high) for q, (low, high) in pairs)
        return np.asarray(along & across)

    def stored_blocks(self, plain: Values) -> list[np.ndarray]:
        """Return each observable's templates for the stored linear spectrum."""
        return [series(plain) for series in self.for_stored_spectrum]

    def coefficients(self, plain: Values) -> list[np.ndarray]:
        """Return each observable's coefficients, along the first axis, for `plain` values."""
        shape, blocks = np.broadcast(*plain.values()).shape, []
        for observable, terms in zip(self.layout.observables, self._terms, strict=True):
            values = {**plain, "nbar": self._nbar, "poisson": observable.poisson}
            rows = [row for term in terms for row in term.coefficients(values).values()]
            if not shape:
                blocks.append(np.array(rows))
                continue
            blocks.append(np.empty((len(rows), *shape), np.result_type(float, *plain.values())))
            for i, row in enumerate(rows):
                blocks[-1][i] = row
        return blocks

    def vector(self, blocks: list[np.ndarray], plain: Values) -> np.ndarray:
        """Return the prediction at one point, or a row for each of many."""
        pairs = zip(blocks, self.coefficients(plain), strict=True)
        return self._joined([(b @ c.T[..., None])[..., 0] for b, c in pairs])

    def vectors(self, blocks: list[np.ndarray], params: Values, sets: Values) -> np.ndarray:
        """Return the predictions at [point, set, value], for `sets` of some sampled parameters."""
        shape = (-1, *(1,) * np.broadcast(0, *params.values()).ndim)
        columns = {name: values.reshape(shape) for name, values in sets.items()}
        pairs = zip(blocks, self.coefficients(self.plain({**params, **columns})), strict=True)
        return self._joined([c.T @ b.swapaxes(-1, -2) for b, c in pairs])

    def _joined(self, parts: list[np.ndarray]) -> np.ndarray:
        return read_only(np.concatenate(parts, axis=-1) + self._added_noise)

    def __call__(self, **params: float) -> np.ndarray:
        """Return the prediction for the stored linear spectrum. Absent parameters are zero."""
        plain = self.plain(params)
        return self.vector(self.stored_blocks(plain), plain)

    def template_model(self) -> TemplateModel:
        """Return that prediction in the form that `best_fit` takes, with the default priors."""
        from scipy.linalg import block_diag

        series, model, sampled = self.for_stored_spectrum, self.model, self.model.inputs

        def coefficients(**params: Any) -> np.ndarray:
            blocks = self.coefficients(plain := self.plain(params))
            shape = blocks[0].shape[1:]
            at = {name: np.broadcast_to(plain[name], shape) for name in ("f", "q_par", "q_perp")}
            pairs = zip(series, blocks, strict=True)
            parts = [each.grid.polynomials(at).T[:, None] * block for each, block in pairs]
            return np.concatenate([part.reshape(-1, *shape) for part in [*parts, np.ones(shape)]])

        templates = block_diag(*(np.hstack([*each.table]) for each in series))
        limits = {name: p.limits for name, p in sampled.items() if p.limits}
        if not model.has_amplitude:
            # B is nearly even in b₁ where b₂ is free, so noise can favour a negative one. Towards
            # zero the other biases run away.
            limits = {"b1": (0.1, np.inf)} | {n: x for n, x in limits.items() if "bphi" in n}
        if model.has_distortion:
            limits["q_par"], limits["q_perp"] = (
                (low - 1e-9, high + 1e-9) for low, high in self.distortions
            )
        return PolynomialModel(
            np.column_stack([templates, self._added_noise]),
            coefficients,
            {name: p.start for name, p in sampled.items()},
            model.name,
            limits,
            {name: (p.start, p.width) for name, p in sampled.items() if p.width},
        )
