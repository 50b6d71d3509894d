"""How a theory shares a Cobaya model with a Boltzmann code, other theories and likelihoods."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import ModalError
from ..models.term import Values
from .background import BACKGROUND, BackgroundMethods
from .callers import calling_model
from .component import reporting
from .emulated_parameters import boltzmann_code
from .sources import Source
from .theory import VectorTheory


class SharingTheory(BackgroundMethods, VectorTheory):
    """A theory that hands on what its `source` offers. Cobaya allows one provider of each name."""

    source: Source
    output_params: Any
    params: Any

    #: Derived parameters whose names stand for a product, such as fsigma8.
    _ceded: frozenset[str] = frozenset()
    #: While other likelihoods work through a batch: their parameters and background, or one row.
    _served: tuple[Mapping[str, Any], np.ndarray] | None = None

    _offered: tuple[list[str], list[str]] | None = None

    def _own_derived(self) -> list[str]:
        """Return the parameters that the theory derives itself."""
        raise NotImplementedError

    @property
    def _offers(self) -> tuple[list[str], list[str]]:
        """The source's derived parameters and products, but for those of an earlier theory."""
        if self._offered is None:
            # Under `post`, Cobaya first asks while the model has no theories yet.
            if (model := calling_model()) is None or not hasattr(model, "theory"):
                return [], []
            self._offered = self._offers_in(model)
        return self._offered

    def _offers_in(self, model: Any) -> tuple[list[str], list[str]]:
        theories = list(model.theory.values())
        earlier = [x for x in theories[: theories.index(self)] if isinstance(x, SharingTheory)]
        taken = {name for each in earlier for names in each._offers for name in names}
        derived, products = (
            [x for x in each if x not in taken] for each in self.source.offers(model)
        )
        return derived, products

    def get_can_support_params(self) -> list[str]:
        # Cobaya asks this first, and then gives a derived parameter to the theory that claims it.
        if derived := self._offers[0]:
            inputs = calling_model().input_params  # type: ignore[union-attr]
            claimed = getattr(self, "provides", None) or []
            claimed = [claimed] if isinstance(claimed, str) else claimed
            if "sigma8" in derived and "sigma8" not in {*inputs, *claimed}:
                self.provides = [*claimed, "sigma8"]
        return self.source.inputs

    def get_can_provide_params(self) -> list[str]:
        names = [*self._own_derived(), *self._offers[0]]
        return [name for name in names if name not in {*(self.input_params or ()), *self._ceded}]

    def get_can_provide_methods(self) -> dict[str, Any]:
        methods = super().get_can_provide_methods().items()
        return {name: x for name, x in methods if name not in BACKGROUND or name in self._offers[1]}

    def initialize_with_params(self) -> None:
        if (model := calling_model()) is None:
            return
        # Cobaya has assigned the chain's columns by now, so `calculate` still fills a ceded one.
        products = {name for x in model.theory.values() for name in x.get_can_provide_methods()}
        self._ceded = frozenset(products.intersection(self._own_derived()))
        self.output_params = [name for name in self.output_params if name not in self._ceded]
        self.params = {name: x for name, x in self.params.items() if name not in self._ceded}
        # A code that takes any name, as CLASS does, is given only those that no one else takes.
        if (code := boltzmann_code(model)) and code.get_allow_agnostic():
            shared = [name for name in self.source.inputs if name in self.input_params]
            code.input_params = list(dict.fromkeys([*code.input_params, *shared]))

    def must_provide(self, **requirements: Any) -> list[tuple[str, Any]]:
        with reporting(self):
            for name, options in requirements.items():
                if options and name in self._offers[1]:
                    self.source.must_provide(name, options)
                elif options and name == "fsigma8":
                    raise ModalError(
                        "a likelihood asks for fsigma8 at its own redshifts, which only a "
                        "Boltzmann code or an emulator gives. Add camb or classy under theory."
                    )
        return super().must_provide(**requirements)

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        for name in provider.model.requires_derived.intersection(self._offers[0]):
            self.source.must_provide(name, None)

    def _for_others(self, params: Values, derived: dict[str, float] | None) -> dict[str, Any]:
        """Return the state that holds the background, and add to any `derived` parameters."""
        if not any(self._offers):
            return {}
        values, tables = self.source.for_others(params)
        if derived is not None:
            derived.update({name: float(values[name]) for name in self._offers[0]})
        return {"background": tables}

    def _background(self, name: str, z: Any) -> np.ndarray:
        tables = self._served[1] if self._served else self.current_state["background"]
        return self.source.background(tables, name, z)

    def get_param(self, p: str) -> Any:
        return self._served[0][p] if self._served else super().get_param(p)

    @property
    def served_params(self) -> list[str] | None:
        """The derived parameters that `serving` gives, or None if it has no background."""
        return self._offers[0] if self._offers[1] else None

    def _keep_batch(self, params: Values) -> None:
        if self._offers[1]:
            self._batch = self.source.for_others(params)

    @contextlib.contextmanager
    def serving(self, row: int | None) -> Iterator[None]:
        """Answer other likelihoods for one `row` of the last batch, or for all in a last axis."""
        values, tables = self._batch
        if row is not None:
            values, tables = {name: x[row] for name, x in values.items()}, tables[:, row]
        self._served = values, tables
        try:
            yield
        finally:
            self._served = None
