"""The primordial spectrum of a Boltzmann code, for which Cobaya has no common product."""

from typing import Any

import numpy as np
from cobaya.model import Model
from cobaya.theory import Provider

from ..errors import ModalError
from ..lattice.primordial import PIVOT, potential_power
from ..lattice.spectrum import K_RANGE
from ..models.cosmology import ExtendedSpectrum
from .callers import calling_model

_K = np.geomspace(K_RANGE[0] / 10, K_RANGE[1], 600)
# The names of a power law's parameters in CLASS, and in other codes.
_CLASS = {"amplitude": "A_s", "tilt": "n_s", "running": "alpha_s", "pivot": "k_pivot"}
_OTHERS = {"amplitude": "As", "tilt": "ns", "running": "nrun", "pivot": "pivot_scalar"}


class ProvidedPrimordial:
    """Asks CAMB for its own function, and any other code for the parameters of its power law."""

    def __init__(self) -> None:
        self._needs: dict[str, Any] | None = None
        self._names, self._constants = _OTHERS, dict[str, Any]()

    def requirements(self) -> dict[str, Any]:
        """Return what to ask of Cobaya."""
        if self._needs is None and (model := calling_model()):
            self._needs = self._needs_in(model)
        return self._needs or {}

    def _needs_in(self, model: Model) -> dict[str, Any]:
        codes = [x for x in model.theory.values() if "Pk_grid" in x.get_can_provide_methods()]
        if any(hasattr(code, "get_CAMBdata") for code in codes):
            return {"CAMBdata": None}
        if any(hasattr(code, "classy") for code in codes):
            self._names = _CLASS
        given = {name: x for code in codes for name, x in getattr(code, "extra_args", {}).items()}
        kind = str(given.get("Pk_ini_type") or given.get("P_k_ini type") or "analytic_Pk")
        if kind != "analytic_Pk":
            raise ModalError(
                f"the Boltzmann code has the primordial spectrum {kind}, and png can take only a "
                "power law from it. Use CAMB, which can hand over any spectrum."
            )
        self._constants = {x: float(given[x]) for x in self._names.values() if x in given}
        # To require an input would take it away from a code that accepts any name, as CLASS does.
        known = {*given, *model.parameterization.input_params()}
        needed = [self._names[x] for x in ("amplitude", "tilt") if self._names[x] not in known]
        if absent := [
            name for name in needed if name not in model.parameterization.derived_params()
        ]:
            raise ModalError(
                f"f_NL needs {absent[0]} of the Boltzmann code. List it under params: with no "
                "value if the code is to derive it."
            )
        return dict.fromkeys(needed)

    def __call__(self, provider: Provider, h: float) -> ExtendedSpectrum:
        """Return P_φ, with lengths in Mpc over this `h`."""
        if "CAMBdata" in (needs := self.requirements()):
            curvature = provider.get_CAMBdata().Params.scalar_power(_K * h)
        else:
            known = {
                **provider.params,
                **{p: provider.get_param(p) for p in needs},
            } | self._constants
            amplitude, tilt, running, pivot = map(known.get, self._names.values())
            logs = np.log(_K * h / (pivot or PIVOT))
            curvature = amplitude * np.exp(logs * (tilt + (running or 0) * logs / 2) - logs)
        return ExtendedSpectrum(_K, potential_power(_K, curvature), "the primordial spectrum")
