"""The part of a theory that serves the likelihoods' requests."""

from typing import Any

from cobaya.theories.cosmo import BoltzmannBase

from ..errors import ModalError
from .component import Component, check_switches, checked_prefix, reporting
from .provided import ProvidedCosmology
from .request import PREDICTION, Request, Sample


class VectorTheory(Component):
    """A theory that gives each of our likelihoods the vector of its own basis or bins."""

    prefix: str | None
    cosmology: bool
    matter: str
    fixed_h: float | None

    _predicts_power = False

    def initialize(self) -> None:
        super().initialize()
        #: The products that likelihoods have asked of this theory.
        self._asked: set[str] = set()
        #: The samples of those likelihoods.
        self.samples: list[Sample] = []
        with reporting(self):
            check_switches(self, "cosmology")
            self._prefix = checked_prefix(self.prefix)
            self.provided = ProvidedCosmology(self.matter, self.fixed_h)
            if not self.cosmology and (self.fixed_h is not None or self.matter != "cb"):
                raise ModalError("matter and fixed_h apply only with cosmology: true. Set it too.")
        # A lone theory serves likelihoods with no prefix; among several, that one without does.
        self._products = list(dict.fromkeys([self._prefix + PREDICTION, PREDICTION]))
        if not self._prefix and not getattr(self, "provides", None):
            self.provides = [PREDICTION]

    def get_can_provide(self) -> list[str]:
        return self._products

    def must_provide(self, **requirements: Any) -> list[tuple[str, Any]]:
        super().must_provide(**requirements)
        needs: list[tuple[str, Any]] = []
        with reporting(self):
            for name in self._products:
                if name in requirements:
                    self._asked.add(name)
                    sample = requirements[name]["sample"]
                    self._accept_sample(sample)
                    for request in sample.requests:
                        needs += self._checked(request).items()
        return needs

    def _checked(self, request: Request) -> dict[str, Any]:
        if not self._predicts_power:
            request.inputs.require_no_power(self.get_name(), "Use the theory cobaya_modal.EFT")
        needs = self._accept(request)
        if self._uses_stored_power:
            request.compression.linear_power.check_redshift(request.redshift, request.label)
        return needs

    @property
    def _uses_stored_power(self) -> bool:
        return not self.cosmology

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        theories = provider.model.theory
        codes = [each for each in theories.values() if isinstance(each, BoltzmannBase)]
        helpers = [
            each for name, each in theories.items() for c in codes if name.startswith(f"{c}.")
        ]
        ignored = [
            name
            for name, users in provider.model.sampled_dependence.items()
            if self not in users and any(each in users for each in codes + helpers)
        ]
        if ignored and self._uses_stored_power and self._asked:
            self.mpi_warning(
                "the Boltzmann code varies with %s, but this theory ignores it and keeps the "
                "data file's linear spectrum. To constrain the cosmology, set cosmology: true.",
                ", ".join(ignored),
            )

    def _accept_sample(self, sample: Sample) -> None:
        """Take note of a likelihood, before its patches are accepted one by one."""
        self.samples.append(sample)

    def _accept(self, request: Request) -> dict[str, Any]:
        """Prepare for a request, and return what it needs from other components."""
        raise NotImplementedError
