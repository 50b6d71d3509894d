"""A primordial bispectrum that a user has written."""

import hashlib
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..basis.primordial_kernels import traced
from ..errors import ModalError
from ..lattice.formulas import Triangle, template_names
from ..lattice.functions import check_symmetry, evaluate
from ..lattice.primordial import USUAL_PRIMORDIAL, Potential
from ..lattice.quadrature import triangle_nodes
from ..runtime.importing import named_function
from .spectra import ModelWavevectors
from .term import Term
from .terms.primordial import products
from .terms.primordial_loop import named_shape, squeezed_ratio

_SUPPLIED = "primordial_power"
# Over the local shape, at this ratio of the sides. The CMB's orthogonal shape has 0.0003.
_SQUEEZE, _LOCAL_LIMIT = 1e-4, 0.01


class OwnShape:
    """The option `png_shape`: B_φ(k1, k2, k3) for f_NL = 1, in (Mpc/h)⁶."""

    def __init__(self, given: Any) -> None:
        self._function: Callable[..., Any] = named_function("png_shape", given)
        signature = inspect.signature(self._function)
        self._takes_power = _SUPPLIED in signature.parameters
        try:
            signature.bind(1, 1, 1, **({_SUPPLIED: None} if self._takes_power else {}))
        except TypeError as error:
            raise ModalError(
                f"png_shape must take k1, k2 and k3, and then at most {_SUPPLIED} ({error}). Give "
                "any other argument a default."
            ) from error
        sides = triangle_nodes(0.003, 0.3, 200)[0]
        check_symmetry(function := partial(self, potential=USUAL_PRIMORDIAL), sides)
        ratios = evaluate(function, sides) / named_shape("local")(*sides, USUAL_PRIMORDIAL)
        if not 1e-4 < (size := float(np.abs(ratios).max())) < 1e4:
            raise ModalError(
                f"png_shape is up to {size:.2g} times the local shape. It must return the "
                f"bispectrum of the potential itself, such as 6 P^2 for equal sides: give it the "
                f"argument {_SUPPLIED}, which is P(k)."
            )
        #: It changes when the function does.
        self.digest = hashlib.sha256(" ".join(f"{x:.5g}" for x in ratios).encode()).hexdigest()[:12]

    def __call__(self, k1: Any, k2: Any, k3: Any, potential: Potential) -> np.ndarray:
        supplied = {_SUPPLIED: potential} if self._takes_power else {}
        return evaluate(partial(self._function, **supplied), np.array([k1, k2, k3]))

    @property
    def has_local_limit(self) -> bool:
        """Whether it grows in squeezed triangles nearly as the local shape does."""
        return abs(squeezed_ratio(self, USUAL_PRIMORDIAL, _SQUEEZE)) > _LOCAL_LIMIT

    def _templates(self, local: bool, triangle: Triangle) -> dict[str, Any]:
        # Plain wavevectors ask only for the names of the templates.
        values: Any = 1.0
        if isinstance(first := triangle.sides[0], ModelWavevectors):
            spectra, (k1, k2, k3) = first.spectra, (np.sqrt(side.k2) for side in triangle.sides)
            assert spectra.potential is not None
            values = self(k1, k2, k3, spectra.potential) / spectra.distortion.volume**2
        return traced(triangle, "shape", values, local)

    def term(self, local: bool) -> Term:
        """Return Z₁Z₁Z₁ f_NL B₁₁₁. In a model with the `local` shape, Z₁ has b_φ."""
        formula = partial(self._templates, local)
        return Term("bispectrum", (), formula, partial(products, template_names(formula), 3), "own")
