"""Where a theory gets its templates: from the data file's spectrum, or from a Boltzmann code."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from cobaya.model import Model as CobayaModel
from cobaya.theory import HelperTheory, Theory

from ..errors import ModalError, naming
from ..models.cosmology import Cosmology
from ..models.predictor import Predictor, Templates
from ..models.term import Values
from .component import reporting
from .provided import ProvidedCosmology
from .request import Request


class Source:
    """The linear spectrum of each data file. The other sources replace what differs."""

    #: Whether it can give the templates of many points at once.
    can_batch = True

    def __init__(self) -> None:
        self.predictors: dict[Request, Predictor] = {}
        #: The cosmological parameters that it takes from Cobaya.
        self.inputs: list[str] = []
        #: The further components that it needs in Cobaya's model, by name.
        self.helpers: dict[str, Theory] = {}

    def accept(self, request: Request, predictor: Predictor) -> dict[str, Any]:
        """Prepare for a request, and return what it needs from other components."""
        self.predictors[request] = predictor
        return self._prepare(request, predictor)

    def _prepare(self, request: Request, predictor: Predictor) -> dict[str, Any]:
        with naming(request.label):
            predictor.for_stored_spectrum  # noqa: B018
        return {}

    def offers(self, model: CobayaModel) -> tuple[list[str], list[str]]:
        """Return the derived parameters and the background that it can give to this model."""
        return [], []

    def must_provide(self, name: str, options: Any) -> None:
        """Take note that another component needs one of those."""

    def join(self, model: CobayaModel, given: list[str], own: set[str]) -> None:
        """Check the finished model, whose theory has the `given` parameters."""

    def check_error(self, vector: Callable[[Request, Templates], Any]) -> None:
        """Warn if the templates are not accurate enough. `vector` makes a prediction of them."""

    def admits(self, params: Mapping[str, float], own: Mapping[str, float]) -> bool:
        """Return whether a sampler's point has templates."""
        return all(
            not each.model.has_distortion or each.covers(each.plain(own))
            for each in self.predictors.values()
        )

    def templates(self, params: Values, own: Values) -> tuple[dict[Request, Templates], Any]:
        """Return each request's templates at one point or many, and which points have none.

        `params` are Cobaya's, and `own` are the theory's own, without their prefix.
        """
        found = {}
        for request, predictor in self.predictors.items():
            plain = predictor.plain(own)
            found[request] = Templates(predictor.stored_blocks(plain), {})
        return found, ~predictor.covers(plain)

    def for_others(self, params: Values) -> tuple[dict[str, Any], np.ndarray]:
        """Return what it `offers`: the derived parameters, and the tables of `background`."""
        return {}, np.empty(0)

    def background(self, tables: np.ndarray, name: str, z: Any) -> np.ndarray:
        """Return a product of the background at `z`, from those tables."""
        raise NotImplementedError

    def closing_warning(self, failed: bool) -> str | None:
        """Return what a user must know when a run ends."""
        return None


class _Responses(HelperTheory):
    """The `Templates` at the provider's cosmology.

    It has no parameters of its own, so Cobaya keeps its result while only the biases change.
    """

    def __init__(self, name: str, provided: ProvidedCosmology, speed: float, timing: bool) -> None:
        super().__init__({"stop_at_error": True, "speed": speed}, name=name, timing=timing)
        self._provided = provided
        self.forms: dict[Request, Callable[[Cosmology], Templates]] = {}

    def get_can_provide(self) -> list[str]:
        return [self.get_name()]

    def must_provide(self, **requirements: Any) -> dict[str, Any]:
        super().must_provide(**requirements)
        with reporting(self):
            return self._provided.requirements(requirements[self.get_name()]["request"])

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **_: Any) -> bool:
        with reporting(self):
            try:
                state[self.get_name()] = {each: self._templates(each) for each in self.forms}
            except ModalError as error:
                return self._provided.reject(self.log, error)
        return True

    def _templates(self, request: Request) -> Templates:
        found = self.forms[request](self._provided(self.provider, request))
        if not all(np.isfinite(each).all() for each in (*found.blocks, *found.derived.values())):
            raise ModalError("the model is not finite.")
        return found


class BoltzmannSource(Source):
    """CAMB or CLASS. `speed` is the number of cosmologies whose templates take a second."""

    can_batch = False

    def __init__(self, name: str, provided: ProvidedCosmology, speed: float, timing: bool) -> None:
        super().__init__()
        self._name = f"{name}.responses"
        self._helper = self.helpers[self._name] = _Responses(self._name, provided, speed, timing)

    def _prepare(self, request: Request, predictor: Predictor) -> dict[str, Any]:
        self._helper.forms[request] = predictor.for_any_cosmology()
        return {self._name: {"request": request}}

    def templates(self, params: Values, own: Values) -> tuple[dict[Request, Templates], Any]:
        return self._helper.get_result(self._name), False
