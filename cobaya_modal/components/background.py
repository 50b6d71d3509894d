"""The distances, expansion and growth that an emulator gives to other likelihoods."""

import math
from typing import Any

import numpy as np
from cobaya.theories.cosmo.boltzmannbase import H_units_conv_factor
from numpy.polynomial import chebyshev

from ..errors import one_of

_DISTANCES = ("angular_diameter_distance", "comoving_radial_distance")
_GROWTH = ("sigma8_z", "fsigma8")
#: The products of a Boltzmann code that an emulator can serve, by Cobaya's names.
BACKGROUND = ("Hubble", *_DISTANCES, *_GROWTH)
#: Every table reaches at least this redshift.
USUAL_REACH = 4.0


def redshift_nodes(name: str, reach: float) -> list[float]:
    """Return the redshifts of a product's table: Chebyshev nodes in ln(1 + z)."""
    # Each redshift of the growth costs the Boltzmann code some work.
    count = math.ceil((4 + 2 * math.log1p(reach)) * (1 if name in _GROWTH else 2))
    return np.expm1(math.log1p(reach) * (1 + chebyshev.chebpts1(count)) / 2).round(8).tolist()


def tabulated(provider: Any, name: str, nodes: list[float]) -> np.ndarray:
    """Return a table from a Boltzmann code. Distances are divided by z, to keep them above zero."""
    values = np.broadcast_to(getattr(provider, f"get_{name}")(np.array(nodes)), len(nodes))
    return values / nodes if name in _DISTANCES else values


class BackgroundTables:
    """Interpolates the logarithm of each table. `nodes` has their redshifts, by name."""

    def __init__(self, nodes: dict[str, list[float]]) -> None:
        self._nodes = {name: np.log1p(z) for name, z in nodes.items()}
        ends = np.cumsum([0, *map(len, nodes.values())])
        #: Where each table lies among all their values.
        self.places = {name: slice(*ends[i : i + 2]) for i, name in enumerate(nodes)}
        self._weights: dict[tuple[str, bytes], np.ndarray] = {}

    def reach(self, name: str) -> float:
        """Return the highest redshift of a table."""
        return float(np.expm1(self._nodes[name][[0, -1]].sum()))

    def __call__(self, logarithms: np.ndarray, name: str, z: Any) -> np.ndarray:
        """Return a product at `z`, from the `logarithms` of all the tables along the first axis."""
        z = np.atleast_1d(np.asarray(z, dtype=float))
        if (key := (name, z.tobytes())) not in self._weights:
            if len(self._weights) > 1000:
                self._weights.clear()
            self._weights[key] = self._interpolation(name, z)
        values = np.exp(self._weights[key] @ logarithms[self.places[name]])
        return (values.T * z).T if name in _DISTANCES else values

    def _interpolation(self, name: str, z: np.ndarray) -> np.ndarray:
        if z.min() < 0 or z.max() > self.reach(name) * (1 + 1e-6):
            raise ValueError(f"{name} is emulated only from z = 0 to {self.reach(name):.4g}")
        nodes = self._nodes[name]
        known, wanted = (
            chebyshev.chebvander(2 * x / (nodes[0] + nodes[-1]) - 1, nodes.size - 1)
            for x in (nodes, np.log1p(z))
        )
        return wanted @ np.linalg.inv(known)


class BackgroundMethods:
    """The methods through which Cobaya's likelihoods ask, with a Boltzmann code's units."""

    def _background(self, name: str, z: Any) -> np.ndarray:
        raise NotImplementedError

    def get_Hubble(self, z: Any, units: str = "km/s/Mpc") -> np.ndarray:
        """Return H(z), in km/s/Mpc or 1/Mpc."""
        factor = H_units_conv_factor[one_of("units", units, H_units_conv_factor)]
        return self._background("Hubble", z) * (factor / H_units_conv_factor["km/s/Mpc"])

    def get_angular_diameter_distance(self, z: Any) -> np.ndarray:
        """Return the physical angular diameter distance, in Mpc."""
        return self._background("angular_diameter_distance", z)

    def get_comoving_radial_distance(self, z: Any) -> np.ndarray:
        """Return the comoving distance along the line of sight, in Mpc."""
        return self._background("comoving_radial_distance", z)

    def get_sigma8_z(self, z: Any) -> np.ndarray:
        """Return σ₈(z)."""
        return self._background("sigma8_z", z)

    def get_fsigma8(self, z: Any) -> np.ndarray:
        """Return fσ₈(z), as the Boltzmann code defines it."""
        return self._background("fsigma8", z)
