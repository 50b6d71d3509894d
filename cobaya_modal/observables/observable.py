"""What every block of a data vector offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..basis.geometry import Response, ShotNoise
from ..basis.lattice_response import Accuracy

if TYPE_CHECKING:
    from ..storage.measurements import Measurements

#: "B", "P0", "P2" or "P4", and the number of the mode or bin.
Label = tuple[str, int]
#: A function of triangles, or of wavevectors, that returns templates by name.
TemplateFormula = Callable[[Any], dict[str, Any]]


class Observable(ABC):
    """One block of a data vector. Printing it gives its contents in words."""

    #: Which terms of a model it sees: those of the "bispectrum" or of the "power".
    statistic: ClassVar[str]

    @property
    @abstractmethod
    def labels(self) -> list[Label]:
        """The label of each value."""

    def __len__(self) -> int:
        return len(self.labels)

    @property
    @abstractmethod
    def kmax(self) -> float:
        """The highest wavenumber that it measures."""

    @property
    def poisson(self) -> float:
        """One if the model's terms are to hold the Poisson shot noise, and otherwise zero."""
        return 1.0

    @property
    def added_noise(self) -> np.ndarray:
        """What each value has of a constant Poisson shot noise that those terms leave out."""
        return np.zeros(len(self))

    @abstractmethod
    def values(self, data: "Measurements") -> np.ndarray:
        """Return the block for each realization of `data`, which may hold more modes or bins."""

    @abstractmethod
    def response(self, formula: TemplateFormula, noise: ShotNoise, accuracy: Accuracy) -> Response:
        """Return the function from a cosmology's wavevectors to each template's block."""

    def stored(self, names: list[str], noise: ShotNoise) -> np.ndarray | None:
        """Return the blocks of these templates for the file's linear spectrum, if it has them."""
        return None
