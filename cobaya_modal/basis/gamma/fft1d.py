"""The continuum γ by sine transforms in one dimension.

The integral of sin(k₁x) sin(k₂x) sin(k₃x) / x over x > 0 is π/4 if the three sides close a
triangle, and zero if not. With F_pa(x) = ∫ q_p q_a sin(kx) dk, that gives

    γ_nm = (1/12π⁵) ∫ dx/x Σ F_pa F_rb F_sc,

where the sum runs over the six orders (a, b, c) of the triple m.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from ...errors import whole_number
from ...lattice.wavevectors import Lattice
from ...runtime.machine import progress_bar, require_memory
from ..modes import PERMUTATIONS, pair_products


def gram(
    functions: Callable[[np.ndarray], np.ndarray],
    triples: np.ndarray,
    lattice: Lattice,
    *,
    k_points: int = 8192,
    x_points: int = 4096,
) -> np.ndarray:
    """Return (1/8π⁴) ∫ Q_n Q_m over the tetrapyd.

    The functions are sampled at `k_points` wavenumbers. The integral over x takes `x_points`
    steps of about 2π/(3 kmax), so more of them resolve the faces of the tetrapyd more sharply.
    """
    k_points = whole_number("k_points", k_points, 4)
    x_points = whole_number("x_points", x_points, 4)
    n_functions = int(triples.max()) + 1
    require_memory(
        16 * n_functions**2 * (k_points + 2 * x_points)
        + 1000 * x_points
        + 120 * k_points * lattice.kmax / (lattice.kmax - lattice.kmin),
        f"γ with k_points = {k_points} and x_points = {x_points}",
        "Lower them.",
    )
    k = np.linspace(lattice.kmin, lattice.kmax, k_points)
    pairs, row = pair_products(functions(k)[:n_functions])
    x, transforms = _sine_transforms(pairs, k, x_points)
    # The integrand is even in x, zero at x = 0 and holds no frequency above 3 kmax, so the plain
    # sum is exact at this step. Only ending it makes an error.
    weights = x[0] / x * _taper(x / x[-1])

    a, b, c = np.moveaxis(triples[:, PERMUTATIONS], -1, 0)
    gamma = np.empty((len(triples), len(triples)))
    with progress_bar(len(triples), "γ by 1D FFT", "mode") as bar:
        for n, triple in enumerate(triples):
            f_p, f_r, f_s = transforms[row[triple]]
            integrals = np.array([(weights * f_pa * f_r) @ f_s.T for f_pa in f_p])
            gamma[n] = integrals[a, b, c].sum(axis=-1) / (12 * np.pi**5)
            bar.update()
    return (gamma + gamma.T) / 2


def _taper(t: np.ndarray) -> np.ndarray:
    """Return a window that falls smoothly from 1 at t = 0 to 0 at t = 1, flat at both ends.

    A sharp end would ring, and let in open triangles, where Q_n Q_m can be larger by many decades.
    """
    from scipy.special import erfc

    return erfc(12 * (t - 0.5)) / 2


def _sine_transforms(h: np.ndarray, k: np.ndarray, x_points: int) -> tuple[np.ndarray, np.ndarray]:
    """Return x, and ∫ h sin(kx) dk for each row of `h`, exact for its piecewise cubic interpolant.

    With θ = x Δk, the integral of h e^(ikx) is Δk e^(ik₀x) times W(θ) Σ h_j e^(iθj), plus a term
    from the four samples at each end. The sum is an FFT, padded to set the step in x.
    """
    from scipy import fft

    step = (k[-1] - k[0]) / (len(k) - 1)
    size = fft.next_fast_len(math.ceil(3 * k[-1] / step) + 1)
    index = np.arange(1, x_points + 1)
    theta = 2 * np.pi * index / size
    x = theta / step
    window, alpha = _cubic_corrections(theta)
    at_kmin, at_kmax = np.exp(1j * k[0] * x), np.exp(1j * k[-1] * x)

    transforms = np.empty((len(h), x_points))
    for out, samples in zip(transforms, h, strict=True):
        sums = fft.ifft(samples, size, norm="forward")[index % size]
        lower, upper = samples[:4] @ alpha, samples[::-1][:4] @ alpha.conj()
        out[:] = step * (at_kmin * (window * sums + lower) + at_kmax * upper).imag
    return x, transforms


def _cubic_corrections(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the window W(θ) and the end corrections α₀(θ) to α₃(θ).

    The interval from sample c to c + 1 takes the cubic through the samples c − 1 to c + 2. W is
    the weight of one sample, from its four intervals. Applied to h padded with zeros, W counts the
    intervals c = −2, −1 and 0 wrongly: α removes them, and gives c = 0 the cubic through 0 to 3.
    """
    centred = _lagrange_moments(np.arange(-1, 3), theta)
    alpha = _lagrange_moments(np.arange(4), theta)
    window = np.zeros(len(theta))
    for offset, moment in enumerate(centred, start=-1):
        window += (np.exp(-1j * theta * offset) * moment).real
        for c in range(-offset, 1):
            alpha[c + offset] -= np.exp(1j * theta * c) * moment
    return window, alpha


def _lagrange_moments(nodes: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Return ∫₀¹ L(s) e^(iθs) ds for the Lagrange cubic L of each of four `nodes`."""
    from scipy.special import spherical_jn

    # Through ∫₀¹ P_l(2s − 1) e^(iθs) ds = iˡ j_l(θ/2) e^(iθ/2), nothing cancels at small θ.
    order = np.arange(4)[:, None]
    moments = 1j**order * spherical_jn(order, theta / 2) * np.exp(0.5j * theta)
    return np.linalg.inv(legendre.legvander(2 * nodes - 1, 3)).T @ moments
