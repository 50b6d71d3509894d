"""Small Cobaya components with known posteriors, and a way to run them."""

import os
import signal

import numpy as np
from cobaya import Likelihood, Theory, mpi, run

MEAN = np.array([1.0, -2.0, 300.0])
SIGMA = np.array([0.01, 1.0, 50.0])
CORRELATION = np.array([[1.0, 0.9, -0.3], [0.9, 1.0, 0.0], [-0.3, 0.0, 1.0]])
PRECISION = np.linalg.inv(CORRELATION * np.outer(SIGMA, SIGMA))


class Vector(Theory):
    """Hands its parameters on as a vector."""

    params = dict.fromkeys("xyz")

    def calculate(self, state, want_derived=True, **params):
        state["vector"] = np.array([params[name] for name in "xyz"])

    def get_vector(self):
        return self.current_state["vector"]

    def calculate_batch(self, params):
        return {"vector": np.column_stack([params[name] for name in "xyz"])}


class Normal(Likelihood):
    """A correlated Gaussian, which the environment can shift or break.

    TOY_FAULT is "kill" or "raise", a rank, and the number of points after which to do it.
    """

    def initialize(self):
        self.n_points = 0
        self.mean = MEAN + float(os.environ.get("TOY_SHIFT", 0))
        self.fault = os.environ.get("TOY_FAULT", "").split()

    def get_requirements(self):
        return {"vector": None}

    def logp(self, **params):
        return self.log_density(self.provider.get_vector()[np.newaxis])[0]

    def logp_batch(self, products, params):
        return self.log_density(products["vector"])

    def log_density(self, vectors):
        self.n_points += len(vectors)
        if self.fault and mpi.rank() == int(self.fault[1]) and self.n_points > int(self.fault[2]):
            if self.fault[0] == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            raise RuntimeError("the toy broke")
        residual = vectors - self.mean
        return -0.5 * ((residual @ PRECISION) * residual).sum(axis=1)


def uniform(lower, upper, **more):
    return {"prior": {"min": lower, "max": upper}, **more}


def normal_info(likelihood="sampler.toys.Normal", output=None, **options):
    """Return the input of a fit to `Normal`, with a scalar, a missing and a distributed `ref`."""
    return {
        "theory": {"sampler.toys.Vector": None},
        "likelihood": {"toy": {"class": likelihood, "stop_at_error": True}},
        "params": {
            "x": uniform(-5, 5, ref=0.5),
            "y": uniform(-20, 20),
            "z": uniform(-1000, 1000, ref=[0, 10]),
        },
        "sampler": {"cobaya_modal.Emcee": {"seed": 1, **options}},
        "output": output and str(output),
    }


def short_info(likelihood="sampler.toys.Normal", output=None, **options):
    """Return the input of a run that stops long before it converges."""
    return normal_info(likelihood, output, **{"n_walkers": 8, "max_steps": 60, **options})


def fit(info, **flags):
    """Run Cobaya and return the sampler."""
    return run(info, **flags)[1]


def positions(sampler):
    return sampler.samples()[["x", "y", "z"]].to_numpy()
