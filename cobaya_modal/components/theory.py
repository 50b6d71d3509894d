"""The part of a theory that serves the likelihoods' requests, and that asks for P_L."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from cobaya.theories.cosmo import BoltzmannBase

from ..analysis.fit import fit_model
from ..catalogs.options import reduced_hubble
from ..errors import ModalError, one_of
from ..lattice.spectrum import Spectrum
from ..models.templates import TemplateModel
from .request import PREDICTION, Component, Request, check_switches, checked_prefix, reporting

_MATTER = {"cb": "delta_nonu", "total": "delta_tot"}


def prefixed(params: dict[str, Any], own: Collection[str], prefix: object) -> dict[str, Any]:
    """Return a theory's default parameters, with the option `prefix` before its `own` names."""
    if not prefix or not isinstance(prefix, str):
        return params
    tag = prefix.replace("_", "")
    renamed = {
        prefix + name: {**info, "latex": rf"{info['latex']}^\mathrm{{{tag}}}"}
        for name, info in params.items()
        if name in own
    }
    return renamed | {name: info for name, info in params.items() if name not in own}


def _stencil(redshift: float) -> np.ndarray:
    """Return `redshift` and two more, at even steps in ln a, for a derivative."""
    steps = [0, 1, -1] if redshift > 0.04 else [0, 1, 2]
    return (redshift + (1 + redshift) * np.expm1(0.03 * np.array(steps))).round(8)


class ProvidedPower:
    """The linear spectrum of Cobaya's provider, in the units of the box."""

    def __init__(self, matter: str, fixed_h: float | None) -> None:
        #: Whether the growth rate will be asked for.
        self.with_growth = False
        self._pair = (_MATTER[one_of("matter", matter, _MATTER)],) * 2
        self._fixed_h = None if fixed_h is None else reduced_hubble("fixed_h", fixed_h)

    def requirements(self, request: Request) -> dict[str, Any]:
        """Return what to ask of Cobaya for this request."""
        if request.redshift is None:
            raise ModalError(
                f"cosmology: true needs a redshift, and {request.label} records none. Set "
                "redshift in the likelihood."
            )
        # In 1/Mpc, with room for any h and for the end of the spline.
        k_max = max(1.0, 2 * request.compression.kmax)
        # CLASS fails if it is asked for today's spectrum alone.
        redshifts = [request.redshift] + [0.5] * (request.redshift < 0.01)
        if self.with_growth:
            redshifts = _stencil(request.redshift).tolist()
        grid = {"z": redshifts, "k_max": k_max, "nonlinear": False}
        needs: dict[str, Any] = {"Pk_grid": {**grid, "vars_pairs": [self._pair]}}
        if self._fixed_h is None:
            needs["Hubble"] = {"z": [0.0]}
        return needs

    def __call__(self, provider: Any, request: Request) -> Spectrum:
        k, power = self._at(provider, request.redshift)
        return Spectrum(k, power, "the provider's linear spectrum")

    def growth_rate(self, provider: Any, request: Request) -> float:
        """Return f = d ln √P / d ln a of this kind of matter, around k = 0.1 h/Mpc."""
        assert request.redshift is not None
        redshifts, logs = _stencil(request.redshift), []
        for z in redshifts:
            k, power = self._at(provider, z)
            logs.append(np.interp(np.linspace(0.05, 0.15, 20), k, np.log(power)).mean())
        return float(-np.polyfit(np.log1p(redshifts) - np.log1p(redshifts[0]), logs, 2)[1] / 2)

    def _at(self, provider: Any, redshift: Any) -> tuple[np.ndarray, np.ndarray]:
        k, z, p = provider.get_Pk_grid(var_pair=self._pair, nonlinear=False)
        h = self._fixed_h or float(np.ravel(provider.get_Hubble(0.0))[0]) / 100
        distance = np.abs(np.asarray(z) - redshift)
        if distance.min() < 1e-6:
            power = p[distance.argmin()]
        else:
            # CLASS answers on its own grid of redshifts.
            from scipy.interpolate import CubicSpline

            order = np.argsort(z)
            power = np.exp(CubicSpline(z[order], np.log(p[order]), extrapolate=False)(redshift))
        return k / h, power * h**3


class VectorTheory(Component):
    """A theory that gives each of our likelihoods the vector of its own basis or bins."""

    prefix: str | None
    cosmology: bool
    matter: str
    fixed_h: float | None

    def initialize(self) -> None:
        super().initialize()
        #: The products that likelihoods have asked of this theory.
        self._asked: set[str] = set()
        with reporting(self):
            check_switches(self, "cosmology")
            self._prefix = checked_prefix(self.prefix)
            self._power = ProvidedPower(self.matter, self.fixed_h)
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
                    request = requirements[name]["request"]
                    needs += self._accept(request).items()
                    if self._uses_stored_power:
                        linear = request.compression.linear_power
                        linear.check_redshift(request.redshift, request.label)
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

    def _start_at_best_fit(
        self, request: Request, names: Mapping[str, str], templates: TemplateModel | None
    ) -> None:
        """Start parameters that have no `ref` at the best fit, if their priors allow it.

        From a draw of the wide priors, `mcmc` gets stuck on its way to a narrow posterior. `names`
        maps Cobaya's names to the model's.
        """
        model = self.provider.model
        sampled = model.parameterization.sampled_params_info()
        free = [name for name in names if sampled.get(name, {"ref": 0}).get("ref") is None]
        if not free:
            return
        try:
            fit = fit_model(request.inputs, templates)
            widths = np.diag(np.linalg.inv(fit.covariance)) ** -0.5
        except (ModalError, np.linalg.LinAlgError):
            return
        bounds = dict(zip(model.prior.params, model.prior.bounds(), strict=True))
        width = dict(zip(fit.params, widths.tolist(), strict=True))
        starts = {
            name: {"dist": "norm", "loc": fit.params[own], "scale": width[own]}
            for name, own in names.items()
            if name in free
            and bounds[name][0] < fit.params[own] < bounds[name][1]
            and width[own] > 0
        }
        model.prior.set_reference(starts)

    def _require_space(self, request: Request, redshift_space: bool) -> None:
        if request.compression.redshift_space != redshift_space:
            wanted = str(not redshift_space).lower()
            raise ModalError(
                f"{request.label} is in {request.compression.space}, and this theory is not. Set "
                f"redshift_space: {wanted} in the theory, or give other data."
            )

    def _accept(self, request: Request) -> dict[str, Any]:
        """Prepare for a request, and return what it needs from other components."""
        raise NotImplementedError
