"""A stand-in for a Boltzmann code with a background. Like CLASS, it takes any parameter."""

from pathlib import Path

import numpy as np
from cobaya.likelihoods.base_classes import BAO
from cobaya.theories.cosmo import BoltzmannBase

K, POWER = np.loadtxt(Path(__file__).parents[2] / "data/plin_minerva_z1.txt").T
NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)


class Expanding(BoltzmannBase):
    #: How many cosmologies it has computed, and for how many of them the spectrum.
    calls = spectra = 0

    @classmethod
    def get_class_options(cls, input_options=None):
        return {"path": None, "renames": {}, "extra_args": None}

    def get_can_provide_params(self):
        return ["rdrag", "sigma8"]

    def calculate(self, state, want_derived=True, *, amplitude, omega_m, tau=0, curvature=0):
        Expanding.calls += 1
        state["omega_m"], state["amplitude"] = omega_m, amplitude
        if asked := self._must_provide.get(key := ("Pk_grid", False, "delta_nonu", "delta_nonu")):
            Expanding.spectra += 1
            power = amplitude * POWER * (K / 0.05) ** (omega_m - 0.285) / 0.7**3
            state[key] = K * 0.7, asked["z"], np.outer((2 / (1 + asked["z"])) ** 1.72, power)
        values = {"rdrag": 147 * (omega_m / 0.3) ** -0.23, "sigma8": 0.8 * amplitude**0.5}
        state["derived"] = {name: values[name] for name in self.output_params}
        state["derived_extra"] = values

    def get_Hubble(self, z, units="km/s/Mpc"):
        omega_m = self.current_state["omega_m"]
        rate = 70 * np.sqrt(omega_m * (1 + np.atleast_1d(z)) ** 3 + 1 - omega_m)
        return rate / {"km/s/Mpc": 1, "1/Mpc": 299792.458}[units]

    def get_angular_diameter_distance(self, z):
        z = np.atleast_1d(z)
        inverse = 1 / self.get_Hubble(np.outer(z, NODES + 1) / 2, "1/Mpc")
        return inverse @ WEIGHTS * z / 2 / (1 + z)

    def get_fsigma8(self, z):
        return 0.6 * self.current_state["amplitude"] ** 0.5 / np.sqrt(1 + np.atleast_1d(z))

    def get_Cl(self, **_):
        return self.current_state["amplitude"]


class TableBAO(BAO):
    install_options = {}  # noqa: RUF012
    path = "."
    data = [  # noqa: RUF012
        [0.3, 8.0, 0.1, "DV_over_rs"],
        [0.9, 20.6, 0.2, "DM_over_rs"],
        [2.3, 8.7, 0.1, "DH_over_rs"],
        [0.7, 0.46, 0.03, "f_sigma8"],
    ]


class PowerLaw(Expanding):
    """The same, with the parameters of a primordial spectrum. The tilt is that of the table."""

    def calculate(self, state, want_derived=True, *, As, ns, omega_m):
        super().calculate(state, want_derived, amplitude=As / 2.20102e-9, omega_m=omega_m)
