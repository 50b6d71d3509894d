"""The theory of any bispectrum model that a user writes."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..analysis.coverage import window_coverage
from ..basis.projector import Projector
from ..errors import ModalError, warn, whole_number
from ..lattice.functions import evaluate
from ..lattice.spectrum import Bispectrum
from ..lattice.wavevectors import read_only
from ..models.cosmology import Distortion, ExtendedSpectrum
from ..runtime.importing import named_function
from .component import reporting
from .request import Request
from .theory import VectorTheory

_SUPPLIED = ("linear_power", "nbar")
_TOLERANCE = 0.1
_CHECKED_CALLS = (1, 300, 3000, 30_000, 300_000)


class Projected(VectorTheory):
    """A theory for any bispectrum that you write as a function B(k1, k2, k3, ...).

    In redshift space, mu1, mu2 and mu3 follow k3. The other arguments become Cobaya parameters,
    except `linear_power` and `nbar`, which the theory supplies. A subclass can define the function
    as its method `bispectrum`.
    """

    bispectrum: Any
    triangles: int | None

    def initialize(self) -> None:
        super().initialize()
        self._projectors: dict[Request, Projector | None] = {}
        self._corrections: dict[Request, Any] = {}
        self._calls = 0
        self._seen_nonzero: set[str] = set()
        with reporting(self):
            if self.triangles is not None:
                whole_number("triangles", self.triangles, least=100)
            self._function = self._find_function()
            arguments = list(inspect.signature(self._function).parameters.values())
            if len(arguments) < 3 or any(a.kind is a.VAR_POSITIONAL for a in arguments):
                raise ModalError("the bispectrum function must take k1, k2, k3, then named values.")
        self._redshift_space = [a.name for a in arguments[3:6]] == ["mu1", "mu2", "mu3"]
        del arguments[: 6 if self._redshift_space else 3]
        defaults = {a.name: a.default for a in arguments if a.kind is not a.VAR_KEYWORD}
        unset = [name for name, value in defaults.items() if value is inspect.Parameter.empty]
        self._supplied = [n for n in _SUPPLIED if n in unset or defaults.get(n, 0) is None]
        self._required = [self._prefix + name for name in unset if name not in _SUPPLIED]
        self._arguments = {self._prefix + n: n for n in defaults if n != "linear_power"}
        if self.cosmology and "linear_power" not in self._supplied:
            with reporting(self):
                raise ModalError(
                    "with cosmology: true, the bispectrum function must have an argument "
                    "linear_power, through which it gets the provider's spectrum."
                )

    def _find_function(self) -> Callable[..., Any]:
        function = self.bispectrum
        if function is None and hasattr(type(self), "bispectrum"):
            # The option's default hides a subclass's method.
            del self.bispectrum
            function = self.bispectrum
        return named_function("bispectrum", function)

    @property
    def _uses_stored_power(self) -> bool:
        return not self.cosmology and "linear_power" in self._supplied

    def get_requirements(self) -> dict[str, Any]:
        return dict.fromkeys(self._required)

    def get_can_support_params(self) -> list[str]:
        return list(self._arguments)

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        given = {*self.input_params, *self.input_params_extra}
        with reporting(self):
            for name in provider.model.parameterization.derived_params():
                if name in self._arguments and name not in given:
                    raise ModalError(
                        f"{name} is a derived parameter, which the bispectrum function gets only "
                        "if its argument has no default. Remove the default, or rename it."
                    )

    def _accept(self, request: Request) -> dict[str, Any]:
        if request.compression.redshift_space != self._redshift_space:
            raise ModalError(
                f"{request.label} is in {request.compression.space}, so the bispectrum function "
                f"must {'not ' if self._redshift_space else ''}take mu1, mu2 and mu3 after k3."
            )
        needs = self.provided.requirements(request) if self.cosmology else {}
        compression, noise = request.compression, request.inputs.data.shot_noise()
        compression.require_lattice_sum()
        if compression.subtracted and "nbar" in self._supplied:
            warn(
                f"the bispectrum of {request.label} has no Poisson shot noise, and the function "
                "takes nbar. Make sure that the function leaves that noise out too."
            )
        self._corrections[request] = compression.geometry.constant_correction(compression, noise)
        self._projectors[request] = (
            compression.projector(self.triangles) if self.triangles else None
        )
        return needs

    def _model(self, request: Request, params: dict[str, float]) -> Callable[..., Any]:
        """Return the function of observed triangles. It takes `nbar` too, if that is supplied."""
        linear: Any = request.inputs.linear_power
        distortion = Distortion()
        if self.cosmology:
            cosmology = self.provided(self.provider, request)
            linear, distortion = cosmology.linear_power, cosmology.distortion
        if distorted := distortion != Distortion():
            linear = ExtendedSpectrum(linear.k, linear.p / distortion.volume, linear.name)
        supplied = {"linear_power": linear, "nbar": request.inputs.nbar}
        values = {name: supplied[name] for name in self._supplied}
        values |= {own: params[name] for name, own in self._arguments.items() if name in params}
        model = partial(self._function, **values)

        def observed(*sides: np.ndarray, **changes: float) -> Any:
            k, mu = zip(*map(distortion, sides[:3], sides[3:]), strict=True)
            return model(*k, *mu, **changes)

        return observed if distorted else model

    def _constant_noise(self, request: Request, model: Callable[..., Any]) -> Any:
        """Return the correction to the model's term in 1 / n̄², on which no window acts."""
        compression, nbar = request.compression, request.inputs.nbar
        if "nbar" not in self._supplied or not np.any(change := self._corrections[request]):
            return 0
        triangle = np.repeat([[compression.kmax / 2], [0]], 3, axis=0)
        a, b, c = (np.ravel(model(*triangle, nbar=nbar / n))[0] for n in (1, 2, 3))
        return (a - 2 * b + c) / 2 * change

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **params: Any) -> bool:
        try:
            models = {request: self._model(request, params) for request in self._projectors}
        except ModalError as error:
            return self.provided.reject(self.log, error)
        vectors, due = {}, self._check_is_due(params)
        for request, projector in self._projectors.items():
            model = models[request]
            if due:
                with reporting(self):
                    self._check(request, projector, model)
            vector = (
                projector(model, check=False) if projector else request.compression.project(model)
            )
            vectors[request] = read_only(vector + self._constant_noise(request, model))
        state.update(dict.fromkeys(self._asked, vectors))
        return True

    def _check_is_due(self, params: dict[str, float]) -> bool:
        """A run moves away from its start, where a term of zero amplitude is not seen at all."""
        self._calls += 1
        newly = {name for name, value in params.items() if value} - self._seen_nonzero
        self._seen_nonzero |= newly
        return bool(newly) or self._calls in _CHECKED_CALLS

    def _check(self, request: Request, projector: Projector | None, model: Bispectrum) -> None:
        """Report the error of the projection at this point, and what a window does not cover."""
        given = request.inputs
        if note := window_coverage(given, lambda rows: evaluate(model, rows.T), projector):
            self.mpi_info("%s", note)
        if projector is None:
            return
        error, exact = projector.error(model)
        size = request.inputs.significance(error)
        report = (
            f"projecting from {len(projector.triangles)} triangles errs by {size:.2g} sigma of "
            f"{request.label}, against {'the exact sum' if exact else 'three times as many'}."
        )
        if size > _TOLERANCE:
            warn(f"{report} Raise triangles, or set it to null for the exact sum.")
        else:
            self.mpi_info("%s", report)
