"""What a modal basis and triangle bins have in common: a linear summary of the bispectrum."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..errors import ModalError
from ..lattice.isotropic import product_sums
from ..lattice.spectrum import Bispectrum, Spectrum, as_spectrum
from ..lattice.wavevectors import Lattice

if TYPE_CHECKING:
    from ..lattice.shapes import Shapes
    from .projector import Projector

Self = TypeVar("Self", bound="Compression")


class Compression(ABC):
    """A map from a bispectrum B to a vector.

    Each element starts as Σ f_p(k₁) f_r(k₂) f_s(k₃) B over the closed triangles of the lattice,
    for 1D `filters` f and one of the `triples` (p, r, s). `from_sums` makes the vector of those
    sums. Data take the same way, with δ₁δ₂δ₃ / V for B.
    """

    #: What one element of the vector is called.
    element: str
    #: The filters, a row for each, on the shells of the lattice.
    filters: np.ndarray
    triples: np.ndarray

    def _set_range(
        self, box_size: float, kmin: float | str, kmax: float | str, linear_power: Any
    ) -> None:
        self.lattice = Lattice.checked(box_size, kmin, kmax)
        self.linear_power = as_spectrum(linear_power, "linear_power")
        self.linear_power(self.lattice.k)

    @abstractmethod
    def _configure(self, **settings: Any) -> None:
        """Check and keep the arguments of the constructor, with no long work."""

    @abstractmethod
    def _adopt(self, **arrays: np.ndarray) -> None:
        """Keep the results of the long work."""

    @classmethod
    def restore(cls: type[Self], settings: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        """Rebuild a compression from its `settings` (spectra included) and `arrays`."""
        self = cls.__new__(cls)
        self._configure(**settings)
        self._adopt(**arrays)
        return self

    @property
    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The arguments that define this compression."""

    @property
    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays that took work to compute."""

    @abstractmethod
    def from_sums(self, sums: np.ndarray) -> np.ndarray:
        """Turn sums over triangles (first axis) into the vector."""

    @abstractmethod
    def gaussian_covariance(self, power: Any) -> np.ndarray:
        """Return the covariance of one box, for a Gaussian field with this total `power`."""

    @property
    def box_size(self) -> float:
        """The side of the box, in Mpc/h."""
        return self.lattice.box_size

    @property
    def kmin(self) -> float:
        """The lower limit of k, in h/Mpc."""
        return self.lattice.kmin

    @property
    def kmax(self) -> float:
        """The upper limit of k, in h/Mpc, itself out of range."""
        return self.lattice.kmax

    def __len__(self) -> int:
        return len(self.triples)

    def __repr__(self) -> str:
        kf = self.lattice.kf
        return (
            f"{type(self).__name__}({len(self)} {self.element}s, {self.kmin / kf:.4g} to "
            f"{self.kmax / kf:.4g} k_f, L = {self.box_size:g} Mpc/h)"
        )

    def project(self, bispectrum: Bispectrum) -> np.ndarray:
        """Return the vector of any bispectrum, summed exactly over the lattice.

        `bispectrum(k1, k2, k3)` takes arrays in h/Mpc and is symmetric in its arguments.
        """
        self.require_lattice_sum()
        return self.from_sums(self._shapes.sums(bispectrum, self.filters, self.triples))

    def projector(self, max_triangles: int = 4000) -> "Projector":
        """Return the matrix from a model's values on a few fixed triangles to the vector."""
        from .projector import Projector

        self.require_lattice_sum()
        return Projector(self, max_triangles)

    def require_lattice_sum(self) -> None:  # noqa: B027
        """Refuse a compression that can predict only the templates that it stores."""

    @cached_property
    def _shapes(self) -> "Shapes":
        from ..lattice.shapes import Shapes

        return Shapes(self.lattice)

    def separable_response(self, functions: np.ndarray, triples: np.ndarray) -> np.ndarray:
        """Return, as columns, the vectors of the symmetrised products of functions on shells."""
        from ..lattice.separable import cross_sums

        sums = cross_sums(self.lattice, self.filters, self.triples, functions, triples)
        return self.from_sums(sums)

    def _require_triangles(self) -> None:
        if product_sums(self.lattice, np.ones((1, self.lattice.k.size))).item() < 0.5:
            raise ModalError(
                f"no closed triangle has all its sides between kmin = {self.kmin:g} and "
                f"kmax = {self.kmax:g} h/Mpc. Widen the range."
            )

    def difference(self, other: "Compression") -> str | None:
        """Name the first setting that makes two compressions' vectors differ, if there is one.

        The number of modes is not such a setting, since β^R is nested.
        """
        if type(other) is not type(self):
            return f"the kind ({self.element}s against {other.element}s)"
        theirs = other.settings
        for name, a in self.settings.items():
            b = theirs[name]
            if isinstance(a, Spectrum) and isinstance(b, Spectrum):
                change = np.abs(a(self.lattice.k) / b(other.lattice.k) - 1).max()
                if change > 1e-6:
                    return f"{name} (by up to {100 * change:.2g}%)"
            elif isinstance(a, float):
                # Limits that differ by rounding can still lie on two sides of a shell.
                moved = name == "kmax" and not np.array_equal(
                    self.lattice.shells, other.lattice.shells
                )
                if abs(a / b - 1) > 1e-9 or moved:
                    return f"{name} ({a:.10g} against {b:.10g})"
            elif name != "n_modes" and a != b:
                return f"{name} ({a} against {b})"
        return None
