"""What f_NL adds to a measurement and to a new cosmology: python benchmarks/primordial.py"""

from timing import BOX, LINEAR, best_times, points, report

import cobaya_modal as cm

# isort: split
from functools import partial

from cobaya_modal.lattice.primordial import Primordial
from cobaya_modal.models.cosmology import Cosmology, Distortion, ExtendedSpectrum
from cobaya_modal.models.model import Model
from cobaya_modal.models.non_gaussianity import NonGaussianity
from cobaya_modal.models.predictor import Predictor

PRIMORDIAL = {"As": 2.20102e-9, "ns": 0.9632, "h": 0.695}
WEIGHT = cm.read_spectrum("builtin:weight_redshift")


def measurement():
    calls, box = {}, points()
    for n_modes, primordial in ((25, None), (28, PRIMORDIAL)):
        settings = {"redshift_space": True, "primordial": primordial}
        basis = cm.Basis(BOX, "1.5kf", "24.5kf", n_modes, LINEAR, WEIGHT, **settings)
        calls[n_modes] = partial(cm.Estimator(basis, threads=1).measure, box)
    times = best_times(calls, rounds=15)
    report("25 modes of 719,000 points", times[25], "s")
    report("with the three primordial modes", times[28] / times[25], "times that")


def cosmology():
    layout = cm.load("builtin:pinocchio_primordial").layout(power_kmax=0.2)
    shapes = NonGaussianity.chosen({"png": ["local", "equilateral", "orthogonal"]})
    gaussian = Model.eft(True, True, True)

    def anew(templates):
        linear = ExtendedSpectrum(LINEAR.k, LINEAR.p)
        templates(Cosmology(linear, 0.86, Distortion(1.01, 0.99), Primordial(**PRIMORDIAL)))

    models = {"gaussian": gaussian, "png": gaussian.with_png(shapes)}
    times = best_times(
        {
            name: partial(anew, Predictor(x, layout, 2.3e-4).for_any_cosmology())
            for name, x in models.items()
        }
    )
    report("the Gaussian templates of a new cosmology", times["gaussian"], "s")
    report("what the three shapes add", times["png"] - times["gaussian"], "s")
    report("what the three shapes add", times["png"] / times["gaussian"] - 1, "times that")


if __name__ == "__main__":
    measurement()
    cosmology()
