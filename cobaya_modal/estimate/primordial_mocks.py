"""What primordial non-Gaussianity adds to the fields of synthetic boxes and surveys.

The potential gains the second order Σ K(k₁, k₂, k) φ(k₁) φ(k₂). The local shape has K = f_NL, which
is f_NL φ² in space, and the others have K = B_φ / 6 P_φ(k₁) P_φ(k₂). Nothing here is shared with
the model, so that the two can check each other.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..basis.compression import Compression
from ..errors import ModalError
from ..lattice.primordial import Primordial
from ..lattice.spectrum import Spectrum

AMPLITUDES = ("fnl_local", "fnl_equilateral", "fnl_orthogonal")
#: The parameters that a mock records only if they are given.
PNG_PARAMETERS = (*AMPLITUDES, "p_phi", "bphi", "bphidelta")
_COLLAPSE, _ORTHOGONAL = 1.686, 8.525868
# The kernel's table starts at these powers of κ = P_φ^(−1/3) of k₁, k₂ and k.
_LOWEST = np.array([-1, -1, -4])


def mock_primordial(
    params: Mapping[str, float],
    given: Any,
    compressions: Sequence[Compression],
    spectra: Sequence[Spectrum],
    redshift: float | None,
) -> Primordial | None:
    """Return the primordial spectrum of mocks with these linear `spectra`, if they have an f_NL."""
    found = {Primordial.checked(given)} if given else {x.primordial for x in compressions} - {None}
    if not any(params.get(name) for name in AMPLITUDES):
        return None
    pairs = zip(compressions, spectra, strict=True)
    stored = all(each.linear_power is spectrum for each, spectrum in pairs)
    if len(found) != 1 or not (given or stored):
        raise ModalError(
            "mocks with f_NL need the As, ns and h of their linear spectrum. Give them, as in "
            "--primordial As=2.1e-9,ns=0.965,h=0.674 (primordial in Python)."
        )
    (primordial,) = found
    assert primordial is not None
    for spectrum in spectra:
        primordial.check_against(spectrum, redshift, "Give a longer table, with --linear-power.")
    return primordial


def check_biases(params: Mapping[str, float]) -> None:
    """Refuse a b_φ that is given in two ways, or that nothing would use."""
    given = [name for name in ("p_phi", "bphi", "bphidelta") if name in params]
    if given and "fnl_local" not in params:
        raise ModalError(f"{given[0]} is a bias of the local shape. Give fnl_local, or drop it.")
    if given not in ([], ["p_phi"], ["bphi", "bphidelta"]):
        raise ModalError(
            f"the mock is given {' and '.join(given)}. Give both bphi and bphidelta, or neither. "
            "Without them it assumes universality, with p_phi = 1 or as you set it."
        )


def local_couplings(params: Mapping[str, float]) -> tuple[float, float]:
    """Return the factors of φ and of φδ in the density of the tracer."""
    fnl, b1 = params.get("fnl_local", 0), params["b1"]
    if "bphi" in params:
        return fnl * params["bphi"], fnl * params["bphidelta"]
    # In Lagrangian space, φ lowers the threshold of collapse. The flow then multiplies by 1 + δ.
    first, second = b1 - 1, params["b2"] - 4 * params["gamma2"] / 3 - 8 * (b1 - 1) / 21
    bphi = 2 * _COLLAPSE * (b1 - params.get("p_phi", 1))
    return fnl * bphi, fnl * (2 * (_COLLAPSE * second - first) + bphi)


def _kernel(params: Mapping[str, float]) -> np.ndarray:
    """Return the coefficients of K as a polynomial in the three κ."""
    from scipy.signal import convolve

    def times(*factors: np.ndarray) -> np.ndarray:
        return factors[0] if len(factors) == 1 else convolve(factors[0], times(*factors[1:]))

    def plus_or_minus(*signs: int) -> np.ndarray:
        linear = np.zeros((2, 2, 2), int)
        linear[1, 0, 0], linear[0, 1, 0], linear[0, 0, 1] = signs
        return linear

    a, b, c = plus_or_minus(-1, 1, 1), plus_or_minus(1, -1, 1), plus_or_minus(1, 1, -1)
    three_gamma = times(a, b) + times(b, c) + times(c, a)
    local, equilateral, orthogonal = (params.get(name, 0) for name in AMPLITUDES)
    # K is (f_eq + (1 + p) f_orth) D / κ³ − p f_orth Γ³ / κ₁κ₂κ⁴.
    kernel = -_ORTHOGONAL * orthogonal / 27 * times(*[three_gamma] * 3)
    kernel[1:5, 1:5, 1:5] += (equilateral + (1 + _ORTHOGONAL) * orthogonal) * times(a, b, c)
    kernel[tuple(-_LOWEST)] += local
    return kernel


class SecondPotential:
    """Computes the second order of φ. `kappa` is P_φ^(−1/3) on the cube of coefficients."""

    def __init__(self, params: Mapping[str, float], kappa: np.ndarray) -> None:
        self._kernel, self._kappa = _kernel(params), kappa

    def __call__(
        self, phi: np.ndarray, synthesise: Callable[..., Any], analyse: Callable[..., Any]
    ) -> np.ndarray:
        """Return its coefficients. The terms cancel strongly, so they need double precision."""
        used, kappa = np.argwhere(self._kernel), self._kappa
        fields = {i: synthesise(phi * kappa ** (i + _LOWEST[0])) for i in np.unique(used[:, :2])}
        total: Any = 0
        for n in np.unique(used[:, 2]):
            terms = used[used[:, 2] == n, :2]
            products = sum(self._kernel[i, j, n] * fields[i] * fields[j] for i, j in terms)
            total = total + kappa ** (n + _LOWEST[2]) * analyse(products)
        return total
