"""The triangle bins of a bispectrum that another code has measured, in no box of ours."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..errors import ModalError, counted
from ..lattice.formulas import Formula, at_triangles
from ..lattice.functions import check_symmetry
from ..lattice.quadrature import nodes_in_triangle_bin, oriented
from ..lattice.spectrum import Bispectrum, as_spectrum, legendre_even
from ..lattice.wavevectors import read_only, wavenumber
from ..runtime.machine import require_memory
from .bins import bin_names
from .compression import Compression
from .geometry import Geometry, Response, ShotNoise
from .lattice_response import Accuracy
from .projector import Projector
from .window import LOWEST_K

_NO_BOX = (
    "imported tables belong to no box or survey, which this needs. Use a file from `cobaya-modal "
    "basis`, `bins` or `measure`."
)


@dataclass(frozen=True, eq=False)
class Continuum(Geometry):
    """Where imported bins lie: they are means over all triangles, with no lattice or window."""

    box_size: float = np.nan
    fiducial_omega_m: float | None = None

    label: ClassVar[str] = ", imported"

    @property
    def omega_m(self) -> float | None:
        return self.fiducial_omega_m

    @property
    def format_version(self) -> int:
        return 4

    def require_periodic(self, problem: str) -> None:
        raise ModalError(_NO_BOX)

    def project(self, compression: Compression, bispectrum: Bispectrum) -> np.ndarray:
        return compression.default_projector(bispectrum)

    def projector(self, compression: Compression, max_triangles: int) -> Projector:
        return _BinMeans(compression, max_triangles)

    def bispectrum_response(
        self, compression: Compression, formula: Formula, noise: ShotNoise, accuracy: Accuracy
    ) -> Response:
        projector = compression.default_projector
        return lambda true: projector.apply(at_triangles(formula, projector.triangles, true))


class TriangleTable(Compression):
    """Any triangle bins, or none. The vector has all the bins of one multipole before the next."""

    element = "bin"
    imported = True

    def __init__(self, settings: dict[str, Any], edges: np.ndarray) -> None:
        self._configure(Continuum(fiducial_omega_m=settings.get("omega_m")), **settings)
        self._adopt(edges=edges)

    def _configure(self, geometry: Geometry, **settings: Any) -> None:
        self.geometry, self._redshift_space = geometry, bool(settings["redshift_space"])
        self.linear_power = as_spectrum(settings["linear_power"], "linear_power").monopole()
        self.multipoles = tuple(map(int, settings["multipoles"]))
        self.subtracted = bool(settings["subtracted"])

    def _adopt(self, **arrays: np.ndarray) -> None:
        #: At [bin, side, lower or upper], in h/Mpc. The multipoles are about the last side.
        self.edges = read_only(arrays["edges"].reshape(-1, 3, 2))

    @property
    def settings(self) -> dict[str, Any]:
        names = ("linear_power", "redshift_space", "multipoles", "subtracted")
        known = {"omega_m": self.geometry.omega_m} if self.geometry.omega_m else {}
        return {name: getattr(self, name) for name in names} | known

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {"edges": self.edges}

    @property
    def lattice(self) -> Any:  # type: ignore[override]
        """There is none, so whatever needs a box is refused."""
        raise ModalError(_NO_BOX)

    @property
    def redshift_space(self) -> bool:
        return self._redshift_space

    @property
    def kmax(self) -> float:
        return float(self.edges.max(initial=0))

    @property
    def stored_templates(self) -> list[str]:
        return []

    @property
    def n_bins(self) -> int:
        """The number of triangle bins. The vector has so many values for each multipole."""
        return len(self.edges)

    @property
    def triangles(self) -> np.ndarray:
        """The centres of the bins, longest side first."""
        return self.edges[:, ::-1].mean(axis=2)

    def __len__(self) -> int:
        return self.n_bins * len(self.multipoles)

    def __repr__(self) -> str:
        return f"{counted(len(self), 'imported value')} of the bispectrum"

    @property
    def row_names(self) -> list[str]:
        return bin_names(self.multipoles, self.edges)

    def places_in(self, whole: Compression) -> np.ndarray:
        places = {name: i for i, name in enumerate(whole.row_names)}
        return np.array([places[name] for name in self.row_names], dtype=np.intp)

    def truncated(self, kmax: float | str) -> "TriangleTable":
        """Return the bins that lie wholly below `kmax`, in their order."""
        k = wavenumber("kmax", kmax, None)
        tops = self.edges.max(axis=(1, 2))
        if not tops.size:
            raise ModalError("kmax cuts the bispectrum, and these tables have none. Drop it.")
        if not tops.min() <= k * (1 + 1e-6) < tops.max() + np.ptp(self.edges, axis=2).max():
            raise ModalError(
                f"kmax = {k:g} h/Mpc must lie between {tops.min():.6g} and {tops.max():.6g}, the "
                "ends of the lowest and the highest bins."
            )
        return TriangleTable(self.settings, self.edges[tops <= k * (1 + 1e-6)])

    def difference(self, other: Compression) -> str | None:
        if not isinstance(other, TriangleTable):
            return f"the kind (imported tables against {other.element}s)"
        if other.redshift_space != self.redshift_space:
            return f"the space ({self.space} against {other.space})"
        if other.row_names != self.row_names:
            return "the bins or the multipoles of the bispectrum"
        if other.subtracted != self.subtracted and len(self):
            return "the subtraction of the bispectrum's shot noise"
        return None

    def from_sums(self, sums: np.ndarray) -> np.ndarray:
        raise ModalError(_NO_BOX)

    def gaussian_covariance(self, power: Any) -> np.ndarray:
        raise ModalError(_NO_BOX)

    gaussian_variance = gaussian_covariance

    def quadrature(self, nodes: Any, weights: Any, most: int) -> tuple[Any, Any]:
        from scipy import sparse

        # The default of 4,000 gives the nodes that the baryon wiggles need.
        extra = max(0, round(3 * (most / 4000) ** (1 / 3)) - 3)
        found = [nodes_in_triangle_bin(each.clip(LOWEST_K), extra) for each in self.edges[:, ::-1]]
        sides = np.hstack([each[0] for each in found])
        turns = 20 if self.redshift_space else 1
        require_memory(
            1500.0 * turns * sides.shape[1], f"the model in {self.n_bins} bins", "Lower kmax."
        )
        shares = np.concatenate([each[1] for each in found])[None, :, None]
        bins = np.repeat(np.arange(self.n_bins), [each[1].size for each in found])
        if self.redshift_space:
            sides, of_turns = oriented(sides, n_azimuths=5)
            orders = np.array(self.multipoles)
            shares = shares * of_turns * legendre_even(sides[3])[orders // 2]
            shares *= 2 * orders[:, None, None] + 1
        rows = self.n_bins * np.arange(len(shares))[:, None] + bins.repeat(turns)
        where = rows.ravel(), np.tile(np.arange(rows.shape[1]), len(shares))
        matrix = sparse.csr_array((shares.ravel(), where), (len(self), rows.shape[1]))
        return sides.reshape(len(sides), -1), matrix


class _BinMeans(Projector):
    """Quadrature alone, since there is no lattice to correct for."""

    def __init__(self, compression: Compression, max_triangles: int) -> None:
        self._compression, self._max_triangles = compression, max_triangles
        sides, self._quadrature = compression.quadrature(np.empty(0), np.empty(0), max_triangles)
        self._sides = read_only(sides)
        self.triangles = self._sides.T
        self._fit, self._correction = np.empty((0, 0)), np.empty((len(compression), 0))

    def error(self, bispectrum: Bispectrum) -> tuple[np.ndarray, bool]:
        check_symmetry(bispectrum, self._sides)
        return self(bispectrum, check=False) - self._finer(bispectrum), False
