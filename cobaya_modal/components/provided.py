"""The cosmology that CAMB or CLASS provides through Cobaya, in the units of the data."""

import logging
from typing import Any

import numpy as np
from cobaya.theory import Provider

from ..background import Background
from ..catalogs.options import reduced_hubble
from ..errors import ModalError, one_of, positive_number
from ..models.cosmology import Cosmology, Distortion, ExtendedSpectrum
from .provided_primordial import ProvidedPrimordial
from .request import Request

_MATTER = {"cb": "delta_nonu", "total": "delta_tot"}


def _stencil(redshift: float) -> np.ndarray:
    """Return `redshift` and two more, at even steps in ln a, for a derivative."""
    steps = [0, 1, -1] if redshift > 0.04 else [0, 1, 2]
    return (redshift + (1 + redshift) * np.expm1(0.03 * np.array(steps))).round(8)


class ProvidedCosmology:
    """Asks Cobaya's provider for what a request needs, and converts its answer."""

    def __init__(self, matter: str, fixed_h: float | None) -> None:
        self._pair = (_MATTER[one_of("matter", matter, _MATTER)],) * 2
        self._fixed_h = None if fixed_h is None else reduced_hubble("fixed_h", fixed_h)
        #: Whether the growth rate is needed.
        self.with_growth = False
        #: Whether the primordial spectrum is needed.
        self.with_potential = False
        self._primordial = ProvidedPrimordial()
        #: How far P_L is needed, in 1/Mpc. For h above 1, a power law supplies the rest.
        self.k_max = 1.0
        #: The flat ΛCDM that gave the distances, for the Alcock-Paczynski effect.
        self.fiducial_omega_m: float | None = None
        self._has_rejected = False

    def reject(self, log: logging.Logger, cause: Exception) -> bool:
        """Return False, with which a theory rejects a point. The first time, say why."""
        if not self._has_rejected:
            self._has_rejected = True
            log.warning("Cosmologies that have no prediction are rejected. In the first, %s", cause)
        return False

    def _fiducial(self, request: Request) -> Background | None:
        own, given = request.compression.geometry.omega_m, self.fiducial_omega_m
        if own and given not in (None, own):
            raise ModalError(
                f"fiducial_omega_m is {given:g}, but the distances of {request.label} are for "
                f"{own:g}. Remove it: the data file records its own."
            )
        if (omega_m := own or given) is None:
            return None
        if self._fixed_h is not None:
            raise ModalError(
                "fixed_h and the Alcock-Paczynski effect each set the unit of length. Drop fixed_h."
            )
        return Background(omega_m)

    def requirements(self, request: Request) -> dict[str, Any]:
        """Return what to ask of Cobaya for this request."""
        if request.redshift is None:
            raise ModalError(
                f"cosmology: true needs a redshift, and {request.label} records none. Set "
                "redshift in the likelihood."
            )
        k_max = max(self.k_max, 2 * request.compression.kmax)
        # CLASS fails if it is asked for today's spectrum alone.
        redshifts = [request.redshift, 0.5] if request.redshift < 0.01 else [request.redshift]
        if self.with_growth:
            redshifts = _stencil(request.redshift).tolist()
        grid = {"z": redshifts, "k_max": k_max, "nonlinear": False}
        needs: dict[str, Any] = {"Pk_grid": {**grid, "vars_pairs": [self._pair]}}
        if self._fixed_h is None:
            needs["Hubble"] = {"z": [0.0]}
        if self._fiducial(request) and request.redshift > 0:
            needs["Hubble"]["z"].append(request.redshift)
            needs["angular_diameter_distance"] = {"z": [request.redshift]}
        return needs | (self._primordial.requirements() if self.with_potential else {})

    def __call__(self, provider: Provider, request: Request) -> Cosmology:
        assert request.redshift is not None
        z = request.redshift
        return Cosmology(
            ExtendedSpectrum(*self._power(provider, z), "the provider's linear spectrum"),
            self._growth_rate(provider, z) if self.with_growth else 0.0,
            self._distortion(provider, z, self._fiducial(request)),
            self._primordial(provider, self._h(provider)) if self.with_potential else None,
        )

    def _growth_rate(self, provider: Provider, redshift: float) -> float:
        """Return f = d ln √P / d ln a of this kind of matter, around k = 0.1 h/Mpc."""
        redshifts, logs = _stencil(redshift), []
        for z in redshifts:
            k, power = self._power(provider, z)
            logs.append(np.interp(np.linspace(0.05, 0.15, 20), k, np.log(power)).mean())
        return float(-np.polyfit(np.log1p(redshifts) - np.log1p(redshifts[0]), logs, 2)[1] / 2)

    @staticmethod
    def _distortion(provider: Provider, z: float, fiducial: Background | None) -> Distortion:
        if fiducial is None or z == 0:
            return Distortion()
        today, then = (float(np.ravel(provider.get_Hubble(each))[0]) for each in (0.0, z))
        distance = today / 100 * (1 + z) * np.ravel(provider.get_angular_diameter_distance(z))[0]
        along, across = positive_number("H(z)", then), positive_number("the distance", distance)
        return Distortion((fiducial.rate(z) or 1) * today / along, across / fiducial.distance(z))

    def _h(self, provider: Provider) -> float:
        return self._fixed_h or float(np.ravel(provider.get_Hubble(0.0))[0]) / 100

    def _power(self, provider: Provider, redshift: float) -> tuple[np.ndarray, np.ndarray]:
        k, z, p = provider.get_Pk_grid(var_pair=self._pair, nonlinear=False)
        h = self._h(provider)
        distance = np.abs(np.asarray(z) - redshift)
        if distance.min() < 1e-6:
            power = p[distance.argmin()]
        else:
            # CLASS answers on its own grid of redshifts.
            from scipy.interpolate import CubicSpline

            order = np.argsort(z)
            if not np.all(np.isfinite(p) & (p > 0)):
                raise ModalError("the provider's linear spectrum is not finite and positive.")
            power = np.exp(CubicSpline(z[order], np.log(p[order]), extrapolate=False)(redshift))
        return k / h, power * h**3
