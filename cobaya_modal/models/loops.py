"""The one-loop terms of the power spectrum, from the Eulerian tables of velocileptors."""

from typing import Any

import numpy as np

from ..lattice.spectrum import Spectrum

#: Where the loops are tabulated, in h/Mpc.
K = np.geomspace(1e-3, 1.5, 400)
N_LOOPS = 22


def loop_coefficients(b1: Any, b2: Any, gamma2: Any, bGamma3: Any, f: Any) -> list[Any]:
    """Return the coefficient of each loop."""
    # The biases of velocileptors.
    b2, bs, b3 = b2 - 4 * gamma2 / 3, gamma2, -6 * bGamma3 - 15 * gamma2
    square, f2 = b1 * b1, f * f
    return [
        *(square, b1 * b2, b1 * bs, b2 * b2, b2 * bs, bs * bs, b1 * b3),
        *(f * bias for bias in (b1, square, b2, b1 * b2, bs, b1 * bs, b3)),
        *(f2 * bias for bias in (1, b1, square, b2, bs)),
        *(f2 * f, f2 * f * b1, f2 * f2),
    ]


def loop_tables(linear_power: Spectrum) -> np.ndarray:
    """Return the factor of μ^2n in each loop, at [k, loop, n]."""
    import pyfftw
    from velocileptors.EPT.ept_fftw import EPT

    threads = pyfftw.config.NUM_THREADS
    try:
        # Its own default grid and cutoff can be off by 2%.
        with np.errstate(over="ignore", invalid="ignore"):
            ept = EPT(
                *linear_power, kmin=K[0], kmax=K[-1], nk=K.size, extrap_min=-6, N=2048, cutoff=100
            )
    finally:
        pyfftw.config.NUM_THREADS = threads

    def beyond_linear(name: str, size: int) -> np.ndarray:
        return (getattr(ept, f"{name}_ept") - getattr(ept, f"{name}_ept_linear"))[:, 1 : 1 + size]

    # The power is a sum over the moments of the pairwise velocity, the nth times (−i f k μ)ⁿ / n!.
    tables, k = np.zeros((K.size, N_LOOPS, 5)), K[:, None]
    tables[:, :7, 0] = beyond_linear("pktable", 7)
    tables[:, 7:14, 1] = -k * beyond_linear("vktable", 7)
    trace, shear = beyond_linear("s0ktable", 5), beyond_linear("s2ktable", 5)
    tables[:, 14:19, 1:3] = -(k**2 / 2)[..., None] * np.dstack([trace - shear / 2, 1.5 * shear])
    third = np.dstack([ept.g1ktable_ept[:, 1:3], ept.g3ktable_ept[:, 1:3]])
    tables[:, 19:21, 2:4] = (k**3 / 6)[..., None] * third
    tables[:, 21, 2:] = k**4 / 24 * np.column_stack([ept.k0, ept.k2, ept.k4])
    # At k = 0 the loop of our b₂², which is (b₂ + 4b_s/3)² there, is a constant: shot noise.
    step = np.log(ept.kint[1] / ept.kint[0])
    constant = step * np.sum(ept.kint**3 * ept.pint**2) / (4 * np.pi**2)
    tables[:, 3:6, 0] -= constant * np.array([1, 8 / 3, 16 / 9])
    return tables
