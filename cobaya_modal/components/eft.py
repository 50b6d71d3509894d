"""The theory of the one-loop power spectrum and the tree-level bispectrum together."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ..analysis.fit import BestFit, fit_model
from ..errors import ModalError, positive_number
from ..lattice.spectrum import K_RANGE
from ..models.model import Model
from ..models.non_gaussianity import PNG_OPTIONS, NonGaussianity
from ..models.predictor import Predictor
from ..models.wiggles import LONGER_TABLE
from .callers import calling_model
from .component import check_switches
from .request import Request, Sample
from .template_theory import TemplateTheory

# The wiggles move too far for a series beyond these distortions.
_MOST_DISTORTION = (0.6, 1.5)


class EFT(TemplateTheory):
    r"""The one-loop power spectrum and the tree-level bispectrum, with shared biases.

    See \cite{Chen:2020fxs, Moretti:2023drg, Byun:2020rgl, Ivanov:2018gjr, Eisenstein:1997ik}.
    """

    fiducial_omega_m: float | None
    loops: bool
    ir_resummation: bool
    marginalize: bool
    linear_priors: Any
    save_marginalized: bool
    priors: str
    alcock_paczynski: bool

    _predicts_power = True
    _cosmology_speed = 3.0
    _later_options: ClassVar[dict[str, Any]] = {
        "save_marginalized": False,
        "priors": "default",
        "alcock_paczynski": False,
        **PNG_OPTIONS,
    }
    _template_options = (
        *TemplateTheory._template_options,
        *("fiducial_omega_m", "loops", "ir_resummation"),
    )

    @classmethod
    def _model(cls, options: Mapping[str, Any]) -> Model:
        options = {**cls._later_options, **options}
        space, loops, damped = (
            options.get(name) is not False for name in ("redshift_space", "loops", "ir_resummation")
        )
        model = Model.eft(space, loops, damped, options["priors"], options["alcock_paczynski"])
        return model.with_png(NonGaussianity.chosen(options))

    def _check_options(self) -> None:
        switches = ("loops", "ir_resummation", "marginalize", "save_marginalized")
        check_switches(self, *switches, "alcock_paczynski")
        if self.save_marginalized and not self.marginalize:
            raise ModalError("save_marginalized is for marginalize: true. Set that, or drop it.")
        if self.alcock_paczynski and self.cosmology:
            raise ModalError(
                "alcock_paczynski frees the distortion at a fixed cosmology. With cosmology: true "
                "it follows from fiducial_omega_m, or from the data file's own. Drop it."
            )
        self.provided.k_max = 1.05 * K_RANGE[1] if self.loops or self.ir_resummation else 1.05
        if self.fiducial_omega_m is None:
            return
        if not (self.cosmology and self.redshift_space):
            raise ModalError(
                "fiducial_omega_m sets the Alcock-Paczynski effect, which needs cosmology: true "
                "and redshift space. Set those, or drop it."
            )
        if positive_number("fiducial_omega_m", self.fiducial_omega_m) > 1:
            raise ModalError(f"fiducial_omega_m is {self.fiducial_omega_m}, but must be at most 1.")
        self.provided.fiducial_omega_m = float(self.fiducial_omega_m)

    def _predictor(self, request: Request) -> Predictor:
        predictor = super()._predictor(request)
        if math.isnan(predictor.sigma8):
            raise ModalError(
                f"the linear spectrum of {request.label} ends below 1 h/Mpc, so it has no sigma8. "
                f"{LONGER_TABLE} It should reach {K_RANGE[1]:g} h/Mpc."
            )
        if self.alcock_paczynski:
            predictor.distortions = (self._range_of("q_par"), self._range_of("q_perp"))
        power, unfreed = request.inputs.layout.power, f"{self._prefix}alpha4p"
        if power and 4 in power.multipoles and self._constants().get(unfreed) == 0:
            self.mpi_info(
                "P4 is fitted, while its counterterm %s is zero, as in DESI's fits of P0 and P2. "
                "To free it, give it a prior.",
                unfreed,
            )
        return predictor

    @staticmethod
    def _constants() -> Mapping[str, Any]:
        return model.parameterization.constant_params() if (model := calling_model()) else {}

    def _range_of(self, own: str) -> tuple[float, float]:
        """Return the values that a distortion can take, under the run's prior."""
        name, model = self._prefix + own, calling_model()
        if name in self._constants():
            low = high = positive_number(name, self._constants()[name])
        elif model and name in model.prior.params:
            pdf = model.prior.pdf[model.prior.params.index(name)]
            ends, tails = np.array(pdf.support()), np.array(pdf.interval(1 - 1e-6))
            low, high = np.where(np.isfinite(ends), ends, tails.clip(*_MOST_DISTORTION)).tolist()
        else:
            return Predictor.distortions[0]
        if low < _MOST_DISTORTION[0] or high > _MOST_DISTORTION[1]:
            raise ModalError(
                f"{name} goes from {low:g} to {high:g}, and the model holds from "
                f"{_MOST_DISTORTION[0]} to {_MOST_DISTORTION[1]}. Narrow its prior."
            )
        return low, high

    def _fit_at_start(self, sample: Sample, held: dict[str, float]) -> BestFit:
        if not self.cosmology:
            predictors = [self.source.predictors[request] for request in sample.requests]
            return fit_model(sample.patches, predictors, held)
        undamped = replace(self.model, ir_resummation=False)
        return fit_model(sample.patches, undamped, held | {"sigma8_ratio": 1})
