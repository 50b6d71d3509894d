"""The likelihoods. They see only vectors, so they serve modal and binned data alike."""

import hashlib
import os
import sys
import time
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from cobaya import mpi
from cobaya.likelihood import Likelihood
from cobaya.log import LoggedError

from ..analysis.analytic import FORMULAS
from ..analysis.bin_width import wider_bins
from ..analysis.blank import blank_input
from ..analysis.inputs import FitInput
from ..analysis.patches import Patches, load_patches, options_by_patch
from ..errors import ModalError, counted, redshift_value, warn
from ..lattice.wavevectors import read_only
from ..runtime.shipped import resolve
from ..stats import covariance as noise
from ..stats.fisher import p_value
from ..storage.measurements import Measurements
from .callers import calling_minimizer
from .component import (
    Component,
    check_switches,
    checked_prefix,
    data_are_blank,
    paths_as_text,
    reporting,
)
from .covariance_noise import constrained_parameters, error_excess, warn_of_noise
from .goodness import best_point
from .request import OUTSIDE, PREDICTION, Request, Sample

_POOR_FIT = 1e-3
_FILE_OPTIONS = ("data", "covariance", "linear_power")


def _data_hash(data: Any, *others: Any, files_only: bool = False) -> str | None:
    """Return a hash of the files and `Measurements` among these; None if one is unreadable."""
    sources = [data, *others]
    if isinstance(data, list | tuple):
        sources = [
            x for each in sources for x in (each if isinstance(each, list | tuple) else [each])
        ]
    digest = hashlib.sha256()
    try:
        for source in sources:
            if isinstance(source, Measurements) and not files_only:
                digest.update(source.digest())
            elif isinstance(source, str | os.PathLike) and source not in FORMULAS:
                with resolve(source).open("rb") as file:
                    while block := file.read(2**20):
                        digest.update(block)
    except (OSError, ModalError):
        return None
    return f"sha256-{digest.hexdigest()[:16]}"


class VectorLikelihood(Component, Likelihood):
    """The common part of `Gaussian` and `SellentinHeavens`."""

    data: Any
    covariance: Any
    n_modes: int | None
    kmax: float | str | None
    realizations: Any
    n_mocks: Any
    nbar: Any
    redshift: Any
    percival: bool | str
    prefix: str | None
    data_hash: str | None
    power_kmax: Any
    power_kmin: float | str | None
    power_width: float | str | None
    covariance_scale: Any
    multipoles: Any
    bispectrum: bool
    linear_power: Any

    _later_options: ClassVar[dict[str, Any]] = {
        "power_kmax": None,
        "power_kmin": None,
        "power_width": None,
        "covariance_scale": 1,
        "multipoles": None,
        "bispectrum": True,
        "linear_power": None,
    }

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        paths_as_text(input_options, *_FILE_OPTIONS)
        # Cobaya compares options before it resumes, so this stops a chain from changing its data.
        options = {**defaults, **(input_options or {})}
        defaults = {**defaults, "data_hash": _data_hash(*map(options.get, _FILE_OPTIONS))}
        return super().get_modified_defaults(defaults, input_options)

    def initialize(self) -> None:
        super().initialize()
        with reporting(self):
            if not isinstance(self.percival, bool) and self.percival != "effective":
                raise ModalError(
                    f"percival is {self.percival!r}, but must be true or false, or effective."
                )
            self._product = checked_prefix(self.prefix) + PREDICTION
            patches = self._load()
            requests = [
                Request(given, self._redshift(options["redshift"], given.data))
                for given, options in zip(patches, self.options_by_patch(), strict=True)
            ]
        self.sample = Sample(requests, [1.0] * len(requests), measured=not data_are_blank())
        self._best: tuple[float, dict[str, float]] = (-np.inf, {})
        self._started = time.monotonic()
        #: The mean of the fitted realizations, and the covariance of one of them.
        self.data_vector = read_only(patches.mean)
        self.covariance_matrix = read_only(patches.covariance([1 / len(x.data) for x in patches]))
        for given in patches:
            self._describe(given)

    def options_by_patch(self) -> list[dict[str, Any]]:
        """Return the arguments of `fit_input`, and the redshift, for each data file."""
        return options_by_patch(self._fit_options | {"redshift": self.redshift})

    @property
    def _fit_options(self) -> dict[str, Any]:
        names = ("data", "covariance", "n_modes", "kmax", "realizations", "n_mocks", "nbar")
        return {name: getattr(self, name) for name in (*names, *self._later_options)}

    def _load(self) -> Patches:
        if data_are_blank():
            return Patches(blank_input(**each) for each in options_by_patch(self._fit_options))
        patches = load_patches(**self._fit_options)
        sources = self.data, self.covariance, self.linear_power
        # Earlier releases hashed the files alone.
        if self.data_hash not in (
            None,
            _data_hash(*sources),
            _data_hash(*sources, files_only=True),
        ):
            names = " or ".join(str(source) for source in sources if source is not None)
            raise ModalError(
                f"{names} is not the file that data_hash was made from. "
                "Restore the files, or remove data_hash to use the new ones."
            )
        return patches

    def _describe(self, given: FitInput) -> None:
        contents = given.data.contents
        if given.layout.power:
            contents = f"{counted(len(given.data), 'realization')} of {given.contents}"
        self.mpi_info("%s, nbar = %.5g, with %s", contents, given.nbar, given.covariance_source)
        if (power := given.layout.power) and self.power_width is not None:
            self.mpi_info(
                "power_width: %s is taken as %s of P(k), %s.",
                self.power_width,
                counted(power.width, "stored bin"),
                power.in_units(power.width),
            )
        if advice := wider_bins(given.layout, given.n_mocks):
            self.mpi_info("%s", advice)

    @staticmethod
    def _redshift(option: Any, data: Measurements) -> float | None:
        given, recorded = redshift_value(option), data.redshift
        if given is not None and recorded is not None and abs(given - recorded) > 0.01:
            warn(f"redshift is set to {given:g}, but {data.label} records {recorded:g}.")
        return recorded if given is None else given

    def get_requirements(self) -> dict[str, Any]:
        return {self._product: {"sample": self.sample}}

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        dependence, sample = provider.model.sampled_dependence, self.sample
        self._varied = [name for name, users in dependence.items() if self in users]
        if not sample.measured:
            return
        n_params, counts = len(self._varied) + len(sample.integrated), []
        with reporting(self):
            if self.data_vector.size < len(self._varied) and len(provider.model.likelihood) == 1:
                warn(
                    f"{' and '.join(each.contents for each in sample.patches)} cannot constrain "
                    f"{len(self._varied)} parameters, so the priors will shape the result. Fit "
                    "more, or fix some."
                )
            if self.percival and sample.patches.n_mocks is None:
                raise ModalError(
                    "percival corrects a covariance from mocks. Set n_mocks, or drop it."
                )
            for request in sample.requests:
                n_mocks, size = request.inputs.n_mocks, len(request.inputs.layout)
                constrained: float = n_params
                if n_mocks and (self.percival or error_excess(n_mocks, size, 0) > 0.1):
                    constrained = constrained_parameters(
                        provider.model, sample, request, self._varied
                    )
                    warn_of_noise(n_mocks, size, n_params, constrained, self.percival)
                counts.append(constrained if self.percival == "effective" else n_params)
            self._prepare(counts)

    def _prepare(self, n_params: list[float]) -> None:
        """Check the options, given the number of parameters that each patch constrains."""
        raise NotImplementedError

    def _loglike(self, predictions: Mapping[Request, Any]) -> Any:
        raise NotImplementedError

    @property
    def inputs(self) -> FitInput:
        """The data and the covariance, as they are fitted."""
        return self.sample.patches.only

    def predictions(self) -> Mapping[Request, Any]:
        """Return what the theory gave at the point last evaluated."""
        try:
            return self.provider.get_result(self._product)
        except (AttributeError, KeyError, LoggedError):
            raise ModalError(
                "there is no prediction yet. Evaluate a point first, as with model.logposterior."
            ) from None

    def _evaluated(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the prediction, and the amplitudes of any parameters that are integrated out."""
        found, requests = self.predictions(), self.sample.requests
        if not self.sample.integrated:
            return np.concatenate([found[request] for request in requests]), np.empty(0)
        best = self.sample.amplitudes(found).best
        return np.concatenate([found[x].centre + best @ found[x].slopes for x in requests]), best

    def prediction(self) -> np.ndarray:
        """Return the model's data vector at the point last evaluated.

        Parameters that are integrated out take their `linear_parameters`.
        """
        return self._evaluated()[0]

    def linear_parameters(self) -> dict[str, float]:
        """Return the best fit of the parameters that are integrated out, at that point."""
        return self.sample.values(self._evaluated()[1])

    def residuals(self) -> np.ndarray:
        """Return the whitened residuals there, and then the pulls of those parameters' priors."""
        (prediction, pulls), patches = self._evaluated(), self.sample.patches
        offsets = zip(patches, patches.split(prediction - self.data_vector), strict=True)
        whitened = [each.misfit.whitened(x) * len(each.vectors) ** 0.5 for each, x in offsets]
        has_prior = [prior.width < np.inf for prior in self.sample.integrated.values()]
        return np.concatenate([*whitened, pulls[has_prior]])

    def logp(self, **params: Any) -> float:
        value = float(self._loglike(self.provider.get_result(self._product)))
        if value > self._best[0]:
            self._best = (value, self.provider.model.parameterization.sampled_params())
        return value

    def close(self, *args: Any) -> None:
        """Report the goodness of fit. Cobaya calls this when any run ends."""
        (loglike, start), self._best = self._best, (-np.inf, {})
        if loglike == -np.inf or sys.exc_info()[0] or not mpi.is_main_process():
            return
        model, seconds = self.provider.model, time.monotonic() - self._started
        last, patches = model.parameterization.sampled_params(), self.sample.patches
        try:
            try:
                best, found = best_point(model, self._varied, start, self.residuals, seconds)
                solved = self.linear_parameters()
            finally:
                model.logposterior(last)
        # A finished run must not be lost to a theory that fails at a point of this search.
        except Exception as error:
            self.log.info("The goodness of fit could not be found: %s", error)
            return
        finally:
            self._best = (-np.inf, {})
        chi2, dof = (
            found.residuals @ found.residuals,
            found.residuals.size - found.x.size - len(solved),
        )
        if dof < 1:
            self.log.info("With no more values than parameters, the fit cannot be tested.")
            return
        p = p_value(chi2, dof, patches.n_mocks)
        place = "the best fit" if found.converged else "the best point that there was time to find"
        result = f"chi2 = {chi2:.1f} for {dof} degrees of freedom, p = {p:.2g}"
        self.log.info("At %s, %s.", place, result)
        if solved:
            listed = ", ".join(f"{name} = {value:.4g}" for name, value in (best | solved).items())
            self.log.info("There, %s.", listed)
        if p < _POOR_FIT and self._varied:
            self.log.warning(
                "THE MODEL DOES NOT FIT %s: %s. Do not rely on the parameters. Check that no prior "
                "or fixed value excludes the fit. %s",
                patches.label,
                result,
                patches[0].misfit_causes,
            )

    def logp_batch(self, products: Mapping[str, Any], params: Mapping[str, Any]) -> np.ndarray:
        """Return `logp` at many points, from the theories' `calculate_batch`."""
        logp = self._loglike(products[self._product])
        # The sampler hands a point without a value to the model, whose theory notes and rejects it.
        return np.where(products.get(self._product + OUTSIDE, False), np.nan, logp)


class Gaussian(VectorLikelihood):
    """The Gaussian likelihood of the bispectrum and of any P(k). It sums over the realizations."""

    hartlap: bool
    _has_profiled = _has_checked = False

    def _prepare(self, n_params: list[float]) -> None:
        check_switches(self, "hartlap")
        for i, given in enumerate(self.sample.patches):
            n_mocks, size = given.n_mocks, len(given.layout)
            if n_mocks is not None and self.percival:
                self.sample.factors[i] = noise.percival_factor(n_mocks, size, n_params[i])
            elif n_mocks is not None and self.hartlap:
                self.sample.factors[i] = noise.hartlap_factor(n_mocks, size)

    def _loglike(self, predictions: Mapping[Request, Any]) -> Any:
        sample = self.sample
        loglike = sum(
            x.inputs.misfit.gaussian(
                predictions[x].centre if sample.integrated else predictions[x], factor
            )
            for x, factor in zip(sample.requests, sample.factors, strict=True)
        )
        if not (sample.integrated and sample.measured):
            return loglike
        amplitudes = sample.amplitudes(predictions)
        if not self._has_checked and (free := amplitudes.unconstrained()) is not None:
            raise LoggedError(
                self.log,
                f"{list(sample.integrated)[free]} has a prior of infinite width, and these data do "
                "not constrain it, so its integral diverges. Give it a width in linear_priors.",
            )
        self._has_checked = True
        if (minimizer := calling_minimizer()) is None:
            return loglike + amplitudes.marginal_gain()
        # The integral has a factor of volume, which would move the peak away from the best fit.
        with_priors = not getattr(minimizer, "ignore_prior", False)
        if not self._has_profiled:
            self._has_profiled = True
            self.mpi_info(
                "Under minimize, the linear parameters take their best values instead of being "
                "integrated out. Their priors are %s.",
                "part of chi2" if with_priors else "ignored, like all others",
            )
        return loglike + amplitudes.profile_gain(with_priors)


class SellentinHeavens(VectorLikelihood):
    """The likelihood of Sellentin & Heavens (2016), marginalised over the true covariance."""

    _shapes: tuple[tuple[int, float], ...] = ()

    def _prepare(self, n_params: list[float]) -> None:
        self._shapes = ()
        if self.sample.integrated:
            raise ModalError(
                "marginalize: true integrates over a Gaussian likelihood, which SellentinHeavens "
                "is not. Use Gaussian, with percival: true for few mocks, or sample them all."
            )
        for given, count in zip(self.sample.patches, n_params, strict=True):
            if given.n_mocks is None:
                raise ModalError(
                    "SellentinHeavens needs a covariance from mocks. Give a file of mocks, set "
                    "n_mocks for a matrix, or use Gaussian."
                )
            exponent: float = given.n_mocks
            if self.percival:
                exponent = noise.percival_exponent(given.n_mocks, len(given.layout), count)
            self._shapes += ((given.n_mocks, exponent),)

    def _loglike(self, predictions: Mapping[Request, Any]) -> Any:
        # A likelihood without data has no shapes, and no value.
        pairs = zip(self.sample.requests, self._shapes, strict=False)
        return sum(x.inputs.misfit.sellentin_heavens(predictions[x], *shape) for x, shape in pairs)
