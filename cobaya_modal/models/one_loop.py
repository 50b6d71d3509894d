"""The one-loop power spectrum in redshift space, with counterterms and IR resummation."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModalError, positive_number, switch
from ..lattice.spectrum import Spectrum, as_spectrum
from . import loops as loop_terms
from .cosmology import Distortion, Seen, Sides
from .wiggles import damping_scales, no_wiggle, resampled

#: The template of the constant shot noise.
CONSTANT = 9


def power_coefficients(nbar: float, params: Mapping[str, Any], loops: bool) -> np.ndarray:
    """Return the coefficient of each template. The parameters are arrays of one shape."""
    b1, f, square = params["b1"], params["f"], params["sigma8_ratio"] ** 2
    f2 = f * f
    kaiser = [square * b1 * b1, 2 * square * b1 * f, square * f2]
    counterterms = [square * params["c0"], square * f * params["c2"], square * f2 * params["c4"]]
    fourth = params["ck4"] * f2 * f2
    noise = [(1 + params["alphaP"]) / nbar, params["e0"] / nbar, params["e2"] / nbar]
    terms = kaiser + counterterms + [fourth * each for each in kaiser] + noise
    if loops:
        biases = (params[name] for name in ("b1", "b2", "gamma2", "bGamma3", "f"))
        return np.concatenate([terms, square**2 * np.array(loop_terms.loop_coefficients(*biases))])
    return np.array(terms)


class OneLoop:
    """The parts of the model that depend on the linear spectrum alone.

    The templates are those of P_L / `sigma8_ratio`², since the coefficients hold the amplitude.
    """

    def __init__(
        self,
        linear_power: Spectrum,
        loops: bool,
        ir_resummation: bool,
        distortion: Distortion,
        sigma8_ratio: float = 1.0,
    ) -> None:
        self._distortion, self._square = distortion, sigma8_ratio**2
        self._linear = resampled(linear_power) if loops or ir_resummation else linear_power
        self._smooth = no_wiggle(self._linear) if ir_resummation else self._linear
        self._scales = damping_scales(self._smooth) if ir_resummation else (0.0, 0.0)
        self._loops = None
        if loops:
            from scipy.interpolate import CubicSpline

            whole = loop_terms.loop_tables(self._linear)
            smooth = loop_terms.loop_tables(self._smooth) if ir_resummation else whole
            self._terms = np.nonzero(whole.any(axis=0))
            tables = np.stack([smooth, whole - smooth], axis=1)[
                :, :, self._terms[0], self._terms[1]
            ]
            self._loops = CubicSpline(np.log(loop_terms.K), tables / self._square**2)

    def _exponent(self, k2: np.ndarray, mu2: np.ndarray, f: float) -> np.ndarray:
        """Return y, where exp(−y) damps the wiggles."""
        isotropic, anisotropic = self._scales
        return k2 * ((1 + f * mu2 * (2 + f)) * isotropic + f * f * mu2 * (mu2 - 1) * anisotropic)

    def _split(self, k: np.ndarray) -> np.ndarray:
        """Return P_nw and P_w, as they are seen."""
        smooth = self._smooth(k)
        parts = np.array([smooth, self._linear(k) - smooth])
        return parts / (self._square * self._distortion.volume)

    def sides(self, f: float) -> Sides:
        """Return the function from observed k and μ to the true ones, and the damped P_L there."""

        def at(k: np.ndarray, mu: np.ndarray | None) -> Seen:
            k, mu = self._distortion(k, mu)
            smooth, wiggles = self._split(k)
            return k, mu, smooth + np.exp(-self._exponent(k * k, mu * mu, f)) * wiggles

        return at

    def power_templates(
        self, k: np.ndarray, mu: np.ndarray | None
    ) -> Callable[[float], np.ndarray]:
        """Return the function from f to the templates, as rows, at these observed k and μ."""
        k, mu = self._distortion(k, mu)
        k2, mu2 = k * k, mu * mu
        powers = mu2 ** np.arange(5)[:, None]
        shapes = np.concatenate([powers[:3], -2 * k2 * powers[:3], k2 * k2 * powers[2:]])
        noise = np.array([[powers[0], k2, k2 * mu2], np.zeros((3, k.size))])
        parts = [self._split(k)[:, None] * shapes, noise]
        if self._loops is not None:
            if k.max() > loop_terms.K[-1]:
                raise ModalError(
                    f"the loops end at {loop_terms.K[-1]:g} h/Mpc, and are needed up to "
                    f"{k.max():.3g}. Lower k: one loop fails long before."
                )
            loop, order = self._terms
            values = self._loops(np.log(k.clip(loop_terms.K[0]))).transpose(1, 2, 0) * powers[order]
            adding = loop == np.arange(loop_terms.N_LOOPS)[:, None]
            parts.append(adding / self._distortion.volume @ values)
        smooth, wiggles = np.concatenate(parts, axis=1)

        def at(f: float) -> np.ndarray:
            y = self._exponent(k2, mu2, f)
            damped = np.exp(-y) * wiggles
            if self._loops is not None:
                # The loops hold the first order of the damping already.
                damped[:3] *= 1 + y
            return smooth + damped

        return at


def one_loop_power(
    k: ArrayLike,
    mu: ArrayLike,
    linear_power: Any,
    nbar: float,
    b1: float,
    b2: float = 0.0,
    gamma2: float = 0.0,
    f: float = 0.0,
    *,
    bGamma3: float = 0.0,
    c0: float = 0.0,
    c2: float = 0.0,
    c4: float = 0.0,
    ck4: float = 0.0,
    alphaP: float = 0.0,
    e0: float = 0.0,
    e2: float = 0.0,
    q_par: float = 1.0,
    q_perp: float = 1.0,
    loops: bool = True,
    ir_resummation: bool = True,
) -> np.ndarray:
    """Return the P(k, μ) of the theory `EFT` in (Mpc/h)³, with its shot noise.

    `k` and `mu` are arrays that broadcast together, and `linear_power` is a `Spectrum` or (k, P).
    The biases and f are the plain ones, not the scaled. `q_par` and `q_perp` are the true lengths
    over the assumed ones, along and across the line of sight. With loops, a call takes about 0.2 s.
    """
    k, mu = np.broadcast_arrays(np.asarray(k, dtype=float), np.asarray(mu, dtype=float))
    if not np.all(np.abs(mu) <= 1 + 1e-9):
        raise ModalError("mu is a cosine. Keep it between -1 and 1.")
    model = OneLoop(
        as_spectrum(linear_power, "linear_power"),
        switch("loops", loops),
        switch("ir_resummation", ir_resummation),
        Distortion(positive_number("q_par", q_par), positive_number("q_perp", q_perp)),
    )
    params = {"b1": b1, "b2": b2, "gamma2": gamma2, "f": f, "bGamma3": bGamma3, "sigma8_ratio": 1}
    params |= {"c0": c0, "c2": c2, "c4": c4, "ck4": ck4, "alphaP": alphaP, "e0": e0, "e2": e2}
    templates = model.power_templates(k.ravel(), mu.ravel())(f)
    return (power_coefficients(nbar, params, loops) @ templates).reshape(k.shape)
