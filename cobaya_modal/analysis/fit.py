"""The best fit of a model of templates, with its Fisher errors."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import ModalError, finite_number, naming, one_of
from ..models.model import Model
from ..models.non_gaussianity import PNG_OPTIONS, NonGaussianity
from ..models.predictor import Predictor
from ..models.templates import Limits, Params, PolynomialModel, TemplateModel
from ..stats import fisher
from .coverage import coverage_at
from .inputs import FitInput
from .non_gaussian import check_data, kept_share
from .patches import Patches, load_patches
from .search import best_parameters, real_space_solution, tamed_tree_fit

Bounds = Mapping[str, tuple[float | None, float | None]]
#: The models of a quick fit. The last is EFT with no loops and no IR resummation.
MODELS = ("tree-level", "eft", "eft-linear")
_THEORY_OPTIONS = ("priors", "alcock_paczynski", *PNG_OPTIONS)


@dataclass(frozen=True, repr=False)
class BestFit:
    """The best fit and its Fisher errors, with any Gaussian priors. Printing it gives a table.

    Attributes
    ----------
    params, errors
        The free parameters and their Fisher errors, by name. `covariance` is their covariance.
    fixed
        The parameters that were held, with their values.
    at_bounds
        The free parameters that ended on a bound. The Fisher errors then mislead.
    model, jacobian
        The best-fitting vector, and its derivatives as columns.
    chi2, dof, p_value
        The fit to the mean of the realizations. `p_value` is NaN with no degree of freedom.
    derived, derived_errors
        With the local shape, the product `fnl_bphi` and its error.
    notes
        What the result assumes, and how much of the model the modes or the window keep.
    """

    params: dict[str, float]
    errors: dict[str, float]
    covariance: np.ndarray
    model: np.ndarray
    jacobian: np.ndarray
    chi2: float
    dof: int
    p_value: float
    patches: Patches
    fixed: dict[str, float]
    at_bounds: list[str]
    model_name: str
    prior: fisher.Prior | None = None
    limits: Limits | None = None
    derived: dict[str, float] = field(default_factory=dict)
    derived_errors: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def inputs(self) -> FitInput:
        """The data and the covariance, as they were fitted."""
        return self.patches.only

    def __repr__(self) -> str:
        width = max(7, *map(len, self.params | self.fixed | self.derived))
        rows = [
            f"{name:<{width}} = {value:9.4g} ± {self.errors[name]:.3g}"
            + ("   (on its bound, so the errors mislead)" if name in self.at_bounds else "")
            for name, value in self.params.items()
        ]
        rows += [f"{name:<{width}} = {value:9.4g}   (fixed)" for name, value in self.fixed.items()]
        rows += [
            f"{name:<{width}} = {value:9.4g} ± {self.derived_errors[name]:.3g}   (derived)"
            for name, value in self.derived.items()
        ]
        return "\n".join([*rows, *self.notes])

    def tested_point(self, model: Model) -> dict[str, float]:
        """Return where numerical errors are judged: at the fit, but with f_NL 1σ further out."""
        values = self.params | self.fixed
        for name in {p.name for p in model.png.amplitudes} & self.params.keys():
            values[name] += np.copysign(min(self.errors[name], 3000), values[name])
        return values

    def effective_parameters(self, n_modes: int | None = None) -> float:
        """Return how many parameters the data constrain, rather than their priors or bounds.

        With `n_modes`, it is the number in a fit of only so many modes.
        """
        none = np.full(len(self.params), np.inf)
        widths = self.prior.width if self.prior else none
        spreads = np.ptp([*self.limits.values()], axis=1) / 12**0.5 if self.limits else none
        return self.inputs.effective_parameters(self.jacobian, widths, spreads, n_modes)

    def mode_convergence(self) -> fisher.ModeConvergence:
        """Return the errors and shifts of the fits with fewer modes, to first order."""
        given, layout = self.inputs, self.inputs.layout
        if not layout.n_bispectrum:
            raise ModalError("this fit has no modes, so it cannot be followed as they are added.")
        # P(k) goes first, since it is in every fit.
        n_power = len(layout) - len(given.data.basis)
        order = np.roll(np.arange(len(layout)), n_power)
        covariance = given.covariance[np.ix_(order, order)]
        arrays = given.vectors[:, order], self.model[order], covariance, self.jacobian[order]
        return fisher.mode_convergence(*arrays, given.n_mocks, self.prior, n_power)

    def mock_convergence(
        self, n_mocks: int, likelihood: str = "gaussian"
    ) -> fisher.MockConvergence:
        """Return the scatter of the fits whose covariances come from groups of `n_mocks`."""
        if self.inputs.mocks is None:
            raise ModalError("the scatter with the number of mocks needs a file of mocks.")
        residuals = self.inputs.vectors - self.model
        return fisher.mock_convergence(
            residuals, self.inputs.mocks, self.jacobian, n_mocks, likelihood, prior=self.prior
        )


def best_fit(
    data: Any,
    covariance: Any,
    model: TemplateModel | str | None = None,
    fixed: Params | None = None,
    bounds: Bounds | None = None,
    **options: Any,
) -> BestFit:
    """Fit a model, without sampling.

    Parameters
    ----------
    data, covariance
        As for the likelihood. Files may be given as `Measurements`, and patches as lists.
    model
        A `TemplateModel`, "tree-level", "eft" or "eft-linear", which is "eft" without loops or IR
        resummation. The default is "tree-level", or "eft" if P(k) is fitted.
    fixed
        Parameters to hold, with their values.
    bounds
        The lowest and highest value of a parameter, by name. None is no limit. Unless it is
        given here, b1 stays above 0.1.
    **options
        Those of the likelihood: n_modes, kmax, realizations, n_mocks, nbar, power_kmax, power_kmin,
        power_width, multipoles, bispectrum, linear_power and covariance_scale. And those of the
        theory: priors, alcock_paczynski, png, png_bias, png_shape and primordial.
    """
    of_theory = {name: options.pop(name) for name in _THEORY_OPTIONS if name in options}
    patches = load_patches(data, covariance, **options)
    if isinstance(model, TemplateModel):
        if of_theory:
            raise ModalError(f"{next(iter(of_theory))} is not for a TemplateModel. Drop it.")
        if len(model.templates) != len((given := patches.only).layout):
            given.require_no_power("this model", f"Give templates of {len(given.layout)} values")
        return fit_model(patches, model, fixed, bounds)
    for given in patches:
        given.data.compression.linear_power.check_redshift(given.data.redshift, given.data.label)
    chosen = named_model(patches[0], model, **of_theory)
    for given in patches:
        check_data(given, chosen)
    predictors = [given.predictor(chosen) for given in patches]
    return _annotated(fit_model(patches, predictors, fixed, bounds), predictors)


def _annotated(fit: BestFit, predictors: list[Predictor]) -> BestFit:
    """Return the fit of one of the package's models, with its derived parameter and its notes."""
    model, values = predictors[0].model, fit.params | fit.fixed
    notes: list[str | None] = [*model.png.assumptions(fit.fixed)]
    for given, predictor in zip(fit.patches, predictors, strict=True):
        notes += [kept_share(given, model), coverage_at(given, predictor, fit.tested_point(model))]
    fit = replace(fit, notes=tuple(filter(None, notes)))
    if not model.png.local:
        return fit
    steps = dict(zip(fit.params, 1e-30j * np.eye(len(fit.params)), strict=True))
    product = predictors[0].plain({p: x + steps.get(p, 0) for p, x in values.items()})["fnl_bphi"]
    slopes = np.broadcast_to(np.imag(product) * 1e30, len(steps))
    return replace(
        fit,
        derived={"fnl_bphi": float(np.real(product).flat[0])},
        derived_errors={"fnl_bphi": float(slopes @ fit.covariance @ slopes) ** 0.5},
    )


def named_model(given: FitInput, name: str | None, **options: Any) -> Model:
    """Return one of the `MODELS`: by default the first, or with P(k) the second."""
    name = one_of("model", MODELS[bool(given.layout.power)] if name is None else name, MODELS)
    redshift_space, png = given.data.compression.redshift_space, NonGaussianity.chosen(options)
    options = {option: x for option, x in options.items() if option not in PNG_OPTIONS}
    if name != "tree-level":
        return Model.eft(redshift_space, name == "eft", name == "eft", **options).with_png(png)
    given.require_no_power("the tree-level model", "Choose the model eft")
    if options.get("priors", "default") != "default" or options.get("alcock_paczynski"):
        raise ModalError("priors and alcock_paczynski are for the model eft. Choose it too.")
    return Model.tree_level(redshift_space).with_png(png)


def fit_model(
    patches: Patches,
    source: TemplateModel | Model | Sequence[Predictor],
    fixed: Params | None = None,
    bounds: Bounds | None = None,
) -> BestFit:
    """Return the best fit to data that are loaded and checked. Each patch has its predictor."""
    mean, covariance, label = patches.mean, patches.covariance(), patches.label
    fixed, tree_level, shapes = {} if fixed is None else fixed, None, []
    if isinstance(source, TemplateModel):
        model = source.on(patches.only.data.compression, len(mean))
    else:
        source = [x.predictor(source) for x in patches] if isinstance(source, Model) else source
        with naming(label):
            model = PolynomialModel.stacked([each.template_model() for each in source])
        ours = source[0].model
        tree_level, shapes = None if ours.has_amplitude else ours, ours.png.amplitudes
        if isinstance(fixed, Mapping):
            usual = {name: p.start for name, p in ours.inputs.items() if p.fixed}
            fixed = {p: x for p, x in usual.items() if p not in (bounds or ())} | dict(fixed)
    held, limits = _constraints(model, fixed, bounds or {})
    starts: list[Params] = [{**model.start, **held}]
    if tree_level:
        with contextlib.suppress(ModalError):
            if tree_level.redshift_space:
                starts.append(tamed_tree_fit(model, mean, covariance, label))
            else:
                solution = real_space_solution(model, mean, covariance)
                gaussian = not tree_level.png
                exact = (
                    gaussian
                    and not held
                    and all(a < solution[p] < b for p, (a, b) in limits.items())
                )
                starts = [solution] if exact else [*starts, solution]
    # A user's shape may resemble another, which gives χ² several minima.
    if len(shapes) > 1 and "fnl_shape" in limits:
        others = {p: ends for p, ends in limits.items() if p != "fnl_shape"}
        for value in (-1000, 1000):
            start = {**starts[0], "fnl_shape": value}
            with contextlib.suppress(ModalError):
                starts.append(best_parameters(model, mean, covariance, others, [start], label)[0])
    best, misfit = best_parameters(model, mean, covariance, limits, starts, label)

    prediction, jacobian = model.vector(best), model.jacobian(best, limits)
    pairs = zip(limits, jacobian.T, strict=True)
    if idle := [name for name, slopes in pairs if not (slopes.any() or name in model.priors)]:
        raise ModalError(
            f"the fitted values of {label} do not depend on {idle[0]}, so they cannot constrain "
            f"all {len(limits)} parameters. Fix it, or add data that do."
        )
    priors = [model.priors.get(name, (best[name], np.inf)) for name in limits]
    prior = fisher.Prior(*(np.array(priors) - [[best[name], 0] for name in limits]).T)
    debiased = patches.covariance(patches.hartlap_factors)
    fit = fisher.linear_fit(mean - prediction, debiased, jacobian, prior=prior)
    chi2, dof = float(misfit @ misfit), len(misfit) - len(limits)
    return BestFit(
        params={name: best[name] for name in limits},
        errors=dict(zip(limits, fit.errors.tolist(), strict=True)),
        covariance=fit.covariance,
        model=prediction,
        jacobian=jacobian,
        chi2=chi2,
        dof=dof,
        p_value=fisher.p_value(chi2, dof, patches.n_mocks) if dof else np.nan,
        patches=patches,
        fixed=held,
        at_bounds=[name for name, ends in limits.items() if best[name] in ends],
        model_name=model.name,
        prior=prior,
        limits=limits,
    )


def _constraints(
    model: TemplateModel, fixed: Params, bounds: Bounds
) -> tuple[dict[str, float], Limits]:
    """Return the values of the fixed parameters, and the limits of the free ones."""
    for option, given in (("fixed", fixed), ("bounds", bounds)):
        if not isinstance(given, Mapping):
            raise ModalError(f"{option} is {given!r}, but must be a dictionary by parameter name.")
        if unknown := [name for name in given if name not in model.start]:
            raise ModalError(
                f"{option} names {unknown[0]}, which the {model.name} model does not have. Its "
                f"parameters are: {', '.join(model.start)}."
            )
    held = {name: finite_number(name, value) for name, value in fixed.items()}
    limits = {}
    for name in model.start:
        try:
            usual = (None, None) if name in held else model.limits.get(name, (None, None))
            low, high = bounds.get(name, usual)
            low, high = (
                float(-np.inf if low is None else low),
                float(np.inf if high is None else high),
            )
        except (TypeError, ValueError):
            low = high = np.nan
        if not low < high:
            raise ModalError(
                f"the bounds of {name} are {bounds[name]!r}. Give a lower and a higher value."
            )
        if name not in held:
            limits[name] = (low, high)
        elif not low <= held[name] <= high:
            raise ModalError(f"{name} is fixed at {held[name]:g}, outside its bounds. Drop one.")
    if not limits:
        raise ModalError("every parameter is fixed, so there is nothing to fit. Free one.")
    return held, limits
