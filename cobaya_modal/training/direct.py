"""The values that an emulator holds, from one call of the Boltzmann code."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cobaya.likelihood import Likelihood

from ..components.background import tabulated
from ..components.emulated_parameters import with_helpers
from ..components.emulated_part import is_tied, trained_predictor
from ..components.runs import quiet_model
from ..errors import ModalError
from ..runtime.machine import one_blas_thread
from ..storage.emulator import TrainingSetup
from .run import template_theories


class BoltzmannEvaluator:
    """`info` is the run's `direct_info`."""

    def __init__(self, info: Mapping[str, Any], setup: TrainingSetup) -> None:
        model, (code,), tied = quiet_model(info), setup.code, is_tied(setup.parts[0])
        self._setup = setup
        self._forms = [
            (theory.provided, request, trained_predictor(predictor, tied).for_any_cosmology())
            for theory in template_theories(model).values()
            for request, predictor in theory.source.predictors.items()
        ]
        needs = [
            x
            for provided, request, _ in self._forms
            for x in provided.requirements(request).items()
        ]
        needs += [(name, {"z": nodes}) for name, nodes in setup.background.items()]

        class Needs(Likelihood):
            def get_requirements(self) -> list[tuple[str, Any]]:
                return needs

            def logp(self, **_: Any) -> float:
                return 0.0

        # The fitted templates are not the emulated ones, so a second model runs the code alone.
        inputs = [p for part in with_helpers(model, model.theory[code]) for p in part.input_params]
        params = {name: info["params"][name] for name in inputs}
        params |= {name: {"derived": True} for name in setup.derived}
        alone = {"theory": {code: info["theory"][code]}, "likelihood": {"needs": Needs}}
        self._model = quiet_model({**info, **alone, "params": params})

    def __call__(self, parameters: np.ndarray) -> np.ndarray | None:
        """Return the values at one cosmology, or None if the Boltzmann code or a model fails."""
        model, setup, values = self._model, self._setup, list[Any]()
        point = dict(zip(setup.varied, parameters.tolist(), strict=True))
        loglike, derived = model.loglike(point, return_derived=True)
        if not np.isfinite(loglike):
            return None
        try:
            with one_blas_thread():
                for provided, request, templates in self._forms:
                    found = templates(provided(model.provider, request))
                    values += [*(x.ravel() for x in found.blocks), [*found.derived.values()]]
        except ModalError:
            return None
        named = dict(zip(model.parameterization.derived_params(), derived, strict=True))
        values.append([named[name] for name in setup.derived])
        values += [tabulated(model.provider, *table) for table in setup.background.items()]
        row = np.concatenate(values)
        return row if np.isfinite(row).all() else None
