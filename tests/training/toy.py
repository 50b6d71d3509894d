"""A quick stand-in for a Boltzmann code, whose spectrum is a tilted and bent copy of a table."""

from pathlib import Path

import numpy as np
from cobaya.theories.cosmo import BoltzmannBase

K, POWER = np.loadtxt(Path(__file__).parents[2] / "data/plin_minerva_z1.txt").T


class Toy(BoltzmannBase):
    noise = 0.0
    calls = 0
    interrupt_at = None

    @classmethod
    def get_class_options(cls, input_options=None):
        return {"noise": 0.0, "path": None, "renames": {}, "extra_args": None}

    def get_allow_agnostic(self):
        return False

    def get_can_support_params(self):
        return ["amplitude", "tilt", "bend"]

    def get_can_provide_params(self):
        return ["at_one"]

    def calculate(self, state, want_derived=True, *, amplitude, tilt, bend):
        Toy.calls += 1
        if Toy.calls == Toy.interrupt_at:
            raise KeyboardInterrupt
        x, z = np.log(K / 0.05), self._must_provide["Pk_grid", False, "delta_nonu", "delta_nonu"]
        jitter = self.noise * np.sin(1e7 * (amplitude + tilt))
        power = amplitude * POWER * np.exp(tilt * x + bend * np.tanh(x) ** 2 + jitter)
        rows = np.outer((2 / (1 + z["z"])) ** 1.72, power)
        state["Pk_grid", False, "delta_nonu", "delta_nonu"] = K * 0.7, z["z"], rows / 0.7**3
        state["derived"] = {"at_one": amplitude * 20**tilt}

    def get_Hubble(self, z, units="km/s/Mpc"):
        return np.array([70.0])
