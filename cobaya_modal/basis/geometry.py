"""Where a catalogue lies. All that differs between a periodic box and a survey is asked of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np

from ..errors import positive_number
from ..lattice.formulas import Formula, WavevectorMap
from ..lattice.power_bins import PowerBins
from ..lattice.products import Separable
from ..lattice.spectrum import Bispectrum, Spectrum, multipole_nodes
from ..lattice.wavevectors import Lattice
from .lattice_response import Accuracy, LatticeResponse, ProjectedResponse
from .projector import Projector

if TYPE_CHECKING:
    from ..storage.measurements import Measurements
    from .compression import Compression
    from .modal import Basis
    from .survey_geometry import SurveyGeometry
    from .window import Window

#: Functions of the sides' k and μ.
Filters = Callable[[np.ndarray, Any], Separable]
#: From a cosmology's wavevectors to the vectors of some templates, as columns.
Response = Callable[[WavevectorMap], np.ndarray]


class ShotNoise(NamedTuple):
    """The constant terms of P₀ and of the bispectrum, over those of a box of the same n̄.

    That of the bispectrum is further divided by the value in a basis's `tree_response`.
    """

    power: float = 1.0
    bispectrum: float = 1.0


class PowerResponse(NamedTuple):
    """How P(k, μ) at some wavevectors becomes the multipoles in some bins."""

    k: np.ndarray
    mu: np.ndarray | None
    matrix: Any
    #: The multipoles of a constant shot noise.
    constant: np.ndarray

    @classmethod
    def of_multipoles(
        cls, k: np.ndarray, matrix: np.ndarray, constant: np.ndarray
    ) -> "PowerResponse":
        """Return the response whose `matrix`, at [value, ℓ/2, k], acts on P₀, P₂ and P₄."""
        mu, to_multipoles = multipole_nodes(4, 5)
        response = np.einsum("rlk,lm->rmk", matrix, to_multipoles).reshape(len(matrix), -1)
        return cls(np.tile(k, mu.size), np.repeat(mu, k.size), response, constant)


@dataclass(frozen=True, eq=False)
class Geometry:
    """A periodic box. `SurveyGeometry` replaces what a window changes."""

    box_size: float

    #: What the description of a basis ends with.
    label: ClassVar[str] = ""
    #: The line of sight, unless each run chooses an axis.
    line_of_sight: ClassVar[str | None] = None

    @property
    def settings(self) -> dict[str, Any]:
        """What a file records of the geometry, beside the side of the box."""
        return {}

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays that a file keeps of the geometry."""
        return {}

    @property
    def filled(self) -> float:
        """The share of the cube that holds data, and so of the wavevectors that are independent."""
        return 1.0

    @property
    def effective_volume(self) -> float:
        """The volume of a box whose bispectrum would have about the same errors."""
        return self.box_size**3

    @property
    def omega_m(self) -> float | None:
        """The Ω_m of the flat ΛCDM that turned redshifts into distances, if one did."""
        return None

    @property
    def effective_redshift(self) -> float | None:
        """The redshift that all data of this geometry have, if it sets one."""
        return None

    @property
    def window_noise(self) -> float:
        """The rms Monte Carlo noise of the bispectrum's window, in σ of one realization."""
        return 0.0

    @property
    def window_scatter(self) -> np.ndarray | None:
        """The same noise at [draw, mode, template]. Its products add up to its covariance."""
        return None

    @property
    def omission(self) -> str | None:
        """What the responses of an older file leave out, if that biases a fit."""
        return None

    @property
    def format_version(self) -> int:
        """The oldest format of a file that can hold this geometry."""
        return 2

    def describe(self, nbar: float | None = None, noise: ShotNoise | None = None) -> dict[str, str]:
        """Return lines for `cobaya-modal info`, on the geometry and on the data's shot noise."""
        return {}

    def difference(self, other: "Geometry") -> str | None:
        """Say why data of the two geometries do not belong together, if they do not."""
        return None if type(other) is type(self) else "the geometry (a survey against a box)"

    def require_periodic(self, problem: str) -> None:
        """Refuse, with this message, work that only a periodic box allows."""

    def check_basis(self, basis: "Basis") -> None:
        """Refuse the settings of a basis that cannot serve here."""

    def shot_noise(self, moments: np.ndarray, nbar: float) -> ShotNoise:
        """Return the size of the constant terms, for rows of N, Σu, Σu² and Σu³."""
        return ShotNoise()

    def usual_moments(self, nbar: float) -> tuple[float, float, float, float]:
        """Return such a row for a catalogue of this density, where it matters to the shot noise."""
        return 0, 0, 0, 0

    def quadrupoles(self, data: "Measurements") -> np.ndarray | None:
        """Return each catalogue's P₂/P₀ about its possible lines of sight, and then the error."""
        return data.quadrupoles

    def gaussian_errors(self, basis: "Basis", power: Spectrum) -> np.ndarray:
        """Return the error of each mode, for a Gaussian field with this total `power`."""
        return np.sqrt(np.diag(basis.gaussian_covariance(power)))

    def measurable(self, filters: Filters, k: np.ndarray, mu: np.ndarray | None) -> Separable:
        """Return the part of some filters that the estimator can apply."""
        return filters(k, mu)

    def measuring_filters(self, basis: "Basis") -> tuple[Lattice, np.ndarray]:
        """Return the lattice and the filters of the estimator, at [field, filter, group]."""
        return basis.lattice, basis.filters[None]

    def project(self, compression: "Compression", bispectrum: Bispectrum) -> np.ndarray:
        """Return the vector of any bispectrum."""
        return compression.sum_over_lattice(bispectrum)

    def projector(self, compression: "Compression", max_triangles: int) -> Projector:
        """Return the map from a bispectrum on a few triangles to its vector."""
        return Projector(compression, max_triangles)

    def require_primordial(self, compression: "Compression") -> None:
        """Refuse a basis that cannot predict the bispectrum of the three primordial shapes."""

    def constant_correction(self, compression: "Compression", noise: ShotNoise) -> Any:
        """Return the vector of a constant shot noise of one, less that of a constant signal."""
        return 0.0

    def bispectrum_response(
        self, compression: "Compression", formula: Formula, noise: ShotNoise, accuracy: Accuracy
    ) -> Response:
        """Return the response of modes or bins to the templates of a formula."""
        kind = LatticeResponse if accuracy.separable else ProjectedResponse
        return kind(compression, formula, accuracy)

    def power_response(self, bins: PowerBins, first: int, orders: tuple[int, ...]) -> PowerResponse:
        """Return the response of some multipoles, in the `bins` from number `first` on."""
        groups = bins.groups
        used = slice(np.searchsorted(groups.n2, (first + 0.5) ** 2), None)
        matrix = bins.averages[bins.rows(first, orders, bins.size)][:, used]
        mu = None if groups.mu is None else groups.mu[used]
        return PowerResponse(groups.k[used], mu, matrix, matrix.sum(axis=1))


@runtime_checkable
class HasRandoms(Protocol):
    """A `Survey`, which has the randoms that a window is computed from."""

    geometry: "SurveyGeometry"

    def window(self, basis: "Basis") -> "Window":
        """Compute the responses of a basis."""


def as_geometry(given: float | HasRandoms) -> Geometry:
    """Return the geometry of a `Survey`, or of a box with this side."""
    if isinstance(given, HasRandoms):
        return given.geometry
    return Geometry(positive_number("box_size", given))
