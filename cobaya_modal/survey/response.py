"""One draw of the response of the modes, through a survey's window, to the auxiliary functions.

From two Gaussian fields a and b of any spectrum A, and a separable function T, the field
s(k) = Σ_q T a(q) b(k − q) / A A has ⟨s a b⟩ = T. So the estimator on W a, W b and W s has the
response as its mean. It is linear in s, so it is ∫ ψ_n s, with one field ψ_n for each mode n, and
that gives every T at once.
"""

import numpy as np

from ..basis.window import auxiliary_functions, filter_multipoles
from ..lattice.harmonics import HIGHEST_ORDER
from ..lattice.products import Separable
from .band import Band
from .gradients import Gradients, inner_products
from .mesh_estimator import MeshEstimator


class Response:
    """Draws estimates of the matrix from the auxiliary functions to β^R."""

    def __init__(self, estimator: MeshEstimator) -> None:
        self._estimator, basis, wide = estimator, estimator.basis, estimator.wide
        self._whole, k = Band(wide.lattice, estimator.cube, wide.real), wide.lattice.k

        def group(i: int, highest: int) -> Separable:
            return filter_multipoles(lambda k, mu: auxiliary_functions(basis, k, mu)[i], k, highest)

        orders = [HIGHEST_ORDER, 2, *[HIGHEST_ORDER] * bool(basis.primordial)]
        self._groups = [Gradients(self._whole, group(*x)) for x in enumerate(orders)]
        power = basis.weight_spectrum(k.clip(*basis.lattice.k[[0, -1]]))
        self._amplitude = np.sqrt(power / power.mean())

    @property
    def n_transforms(self) -> float:
        """About how many transforms of the survey's part of the mesh a draw is worth."""
        estimator = self._estimator
        share = np.prod(estimator.mesh.shape) / estimator.cube.size**3
        whole = 58 + sum(group.n_transforms for group in self._groups)
        whole += estimator.gradients.n_transforms // 2
        return 14 * len(estimator.basis) + 200 + whole * float(share) ** -0.6

    @property
    def memory(self) -> float:
        """The bytes that a draw takes."""
        wide, modes = self._estimator.wide, len(self._estimator.basis)
        held = wide.real.itemsize * float(wide.lattice.sizes.sum()) * (3 * modes + 30)
        return held + max(each.memory for each in (*self._groups, self._estimator.gradients))

    def __call__(self, seed: int, index: int) -> np.ndarray:
        """Return one draw, at [mode, auxiliary function]."""
        estimator, whole, wide = self._estimator, self._whole, self._estimator.wide
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
        # Fixed amplitudes, scaled so that the fields have about unit variance.
        amplitude = wide.spread(self._amplitude)
        unit = amplitude.size**-0.5
        phases = [unit * wide.phases(rng) for _ in range(2)]
        *windows, last = (estimator.parts[(index + i) % 3] for i in range(3))
        seen = [
            window(wide.synthesise(wide.unpack(each * amplitude)))
            for window, each in zip(windows, phases, strict=True)
        ]
        legs = np.array([last(leg) for leg in estimator.third_legs(*seen)])
        psi = np.empty((2, len(legs), amplitude.size), wide.real)
        for n, leg in enumerate(legs):
            psi[:, n] = wide.multipoles(leg, 2)
        inverse = [
            whole.multipoles(whole.synthesise(whole.unpack(each / amplitude)), HIGHEST_ORDER)
            for each in phases
        ]
        columns = []
        for group in self._groups:
            products = group.products(*inverse)
            sums, high = group.on(products, psi), np.flatnonzero(group.orders > 2)
            # Fewer functions than modes have ℓ > 2, so it is they that are transformed for those.
            for i, gradient in zip(high, group(products, 4, high).swapaxes(0, 1), strict=True):
                field = wide.adjoint(gradient[: group.orders[i] - 2], lowest=4).reshape(1, -1)
                overlaps = inner_products(legs.reshape(len(legs), -1), field)
                sums[:, i] += overlaps[:, 0] / estimator.mesh.size**3
            columns.append(sums * group.factors)
            del products
        # The coefficients of a true field have the bispectrum B / V².
        scale = estimator.gradients.factors / (unit**4 * wide.lattice.volume**2)
        return np.hstack(columns) * scale[:, None]
