"""What a modal basis and triangle bins have in common: a linear summary of the bispectrum."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..errors import ModalError, naming
from ..lattice.formulas import CONSTANT_NOISE, Wavevectors, separated, template_names
from ..lattice.power_bins import PowerBins
from ..lattice.primordial import USUAL_PRIMORDIAL, Primordial
from ..lattice.products import Separable
from ..lattice.spectrum import Bispectrum, Spectrum, as_spectrum
from ..lattice.wavevectors import Lattice
from ..lattice.wedge import product_sums
from .geometry import Geometry
from .kernels import stored_formula, template_modes
from .projector import Projector
from .survey_geometry import SurveyGeometry

if TYPE_CHECKING:
    from ..lattice.shapes import Shapes

Self = TypeVar("Self", bound="Compression")


class Compression(ABC):
    """A map from a bispectrum B to a vector.

    Each element starts as Σ f_p(k₁) f_r(k₂) f_s(k₃) B over the closed triangles of the lattice,
    for 1D `filters` f and one of the `triples` (p, r, s). `from_sums` makes the vector of those
    sums. Data take the same way, with δ₁δ₂δ₃ / V for B.
    """

    #: What one element of the vector is called.
    element: str
    #: The filters, a row for each, on the groups of the lattice.
    filters: np.ndarray
    triples: np.ndarray
    #: The vector of each tree-level template, as a column.
    tree_response: np.ndarray
    #: How far P(k) is recorded, if further than `kmax`.
    power_kmax: float | None = None
    #: The primordial spectrum of `linear_power`, for a basis with the primordial modes.
    primordial: Primordial | None = None
    #: Whether these are another code's bins, and whether it took out the Poisson shot noise.
    imported = subtracted = False

    def _set_range(self, geometry: Geometry, settings: dict[str, Any]) -> None:
        self.geometry = geometry
        limits, shifted = (
            (settings["kmin"], settings["kmax"]),
            settings.get("redshift_space", False),
        )
        self.lattice = Lattice.checked(geometry.box_size, *limits, shifted)
        self.linear_power = as_spectrum(settings["linear_power"], "linear_power").monopole()
        self.linear_power(self.lattice.k)
        if settings.get("power_kmax") is not None:
            with naming("power_kmax"):
                recorded = Lattice.checked(self.box_size, "0.5kf", settings["power_kmax"])
            self.power_kmax = recorded.kmax

    def _settings(self, *names: str) -> dict[str, Any]:
        """Return the range, the attributes `names`, and those optional settings that are set."""
        optional = [name for name in ("redshift_space", "power_kmax") if getattr(self, name)]
        own = {n: getattr(self, n) for n in ("box_size", "kmin", "kmax", *names, *optional)}
        return own | self.geometry.settings

    @abstractmethod
    def _configure(self, geometry: Geometry, **settings: Any) -> None:
        """Check and keep the arguments of the constructor, with no long work."""

    @abstractmethod
    def _adopt(self, **arrays: np.ndarray) -> None:
        """Keep the results of the long work."""

    @classmethod
    def restore(cls: type[Self], settings: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        """Rebuild a compression from its `settings` (spectra included) and `arrays`."""
        self = cls.__new__(cls)
        self._configure(_stored_geometry(settings, arrays), **settings)
        self._adopt(**arrays)
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The pickles of formats 1 and 2 have no geometry.
        if "geometry" not in state:
            settings = {"box_size": state["lattice"].box_size, "survey": state.pop("survey", None)}
            state["geometry"] = _stored_geometry(settings, state.pop("_survey_arrays", {}))
        vars(self).update(state)

    @property
    def format_version(self) -> int:
        """The oldest format of a file that can hold it."""
        return 4 if self.primordial else self.geometry.format_version

    @property
    def survey(self) -> dict[str, Any] | None:
        """For a survey, the numbers that define it, by name. None for a periodic box."""
        return self.geometry.settings.get("survey")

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

    @property
    def redshift_space(self) -> bool:
        """Whether the vector depends on the line of sight."""
        return self.lattice.redshift_space

    @property
    def space(self) -> str:
        """The space, in words."""
        return "redshift space" if self.redshift_space else "real space"

    @property
    def power_bins(self) -> PowerBins:
        """The bins in which each realization's P(k) is recorded."""
        bins = PowerBins.covering(self.lattice, self.power_kmax)
        return replace(bins, filled=self.geometry.filled)

    @property
    def measuring_filters(self) -> tuple[Lattice, np.ndarray]:
        """The lattice and the filters that the estimator applies, at [field, filter, group]."""
        return self.lattice, self.filters[None]

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    @abstractmethod
    def row_names(self) -> list[str]:
        """What each element is, in words that do not change when others are left out."""

    @property
    def amplification(self) -> float:
        """By how much `from_sums` can magnify rounding errors, relative to the noise."""
        return 1.0

    def places_in(self, whole: "Compression") -> np.ndarray:
        """Return where this vector's elements are in that of `whole`, which it was cut from."""
        return np.arange(len(self))

    def __repr__(self) -> str:
        kf, space = self.lattice.kf, ", redshift space" if self.redshift_space else ""
        return (
            f"{type(self).__name__}({len(self)} {self.element}s, {self.kmin / kf:.4g} to "
            f"{self.kmax / kf:.4g} k_f, L = {self.box_size:g} Mpc/h"
            f"{self.geometry.label or space})"
        )

    def project(self, bispectrum: Bispectrum) -> np.ndarray:
        """Return the vector of any bispectrum, summed exactly over the lattice.

        `bispectrum(k1, k2, k3)` takes arrays in h/Mpc and is symmetric in its arguments. In
        redshift space it also takes mu1, mu2 and mu3, the signed cosines with the line of sight.
        For a survey, the result includes the window and comes from a `projector`.
        """
        self.require_lattice_sum()
        return self.geometry.project(self, bispectrum)

    def sum_over_lattice(self, bispectrum: Bispectrum) -> np.ndarray:
        """Return the vector that any bispectrum has in a periodic box."""
        if not self.redshift_space:
            return self.from_sums(self._shapes.sums(bispectrum, self.filters, self.triples))
        from ..lattice.configurations import configuration_sums

        sums = configuration_sums(self.lattice, bispectrum, self.filters, self.triples)
        return self.from_sums(sums)

    def projector(self, max_triangles: int = 4000) -> Projector:
        """Return a fast approximation to `project`, which evaluates a model on fixed triangles."""
        self.require_lattice_sum()
        return self.geometry.projector(self, max_triangles)

    @cached_property
    def default_projector(self) -> Projector:
        """The `projector` with its default number of triangles."""
        return self.projector()

    def require_lattice_sum(self) -> None:  # noqa: B027
        """Refuse a compression that can predict only the templates that it stores."""

    @cached_property
    def _shapes(self) -> "Shapes":
        from ..lattice.shapes import Shapes

        return Shapes(self.lattice)

    def response(self, templates: Separable) -> np.ndarray:
        """Return, as columns, the vectors of separable bispectra on the lattice's groups."""
        self.geometry.require_periodic("these sums are for a box. For a survey, use project.")
        return self._box_response(templates)

    def _box_response(self, templates: Separable) -> np.ndarray:
        from ..lattice.separable import cross_sums

        sums = cross_sums(
            self.lattice, self.filters, self.triples, templates.functions, templates.triples
        )
        return self.from_sums(sums @ templates.mixing.T)

    def wavevectors(self, k: np.ndarray, mu: np.ndarray | None) -> Wavevectors:
        """Return wavevectors with the stored linear spectrum, and any stored primordial one."""
        return Wavevectors.at(k, mu, self.linear_power(k), (self.primordial or USUAL_PRIMORDIAL)(k))

    def tree_terms(self) -> Separable:
        """Return the templates of `tree_response`, on the lattice."""
        k, mu = self.lattice.k, self.lattice.mu
        if mu is None:
            return template_modes(k, mu, self.linear_power(k))
        return separated(stored_formula(True), self.wavevectors(k, mu))

    @cached_property
    def stored_templates(self) -> list[str]:
        """The name of each column of `tree_response`."""
        return template_names(stored_formula(self.redshift_space))

    @property
    def constant_place(self) -> int:
        """The column of `tree_response` that is the constant shot noise."""
        return self.stored_templates.index(CONSTANT_NOISE)

    def weight_factor(self, k: np.ndarray, mu: np.ndarray | None) -> np.ndarray:
        """Return a side's factor in a weight under which all triangles have about equal noise."""
        return np.sqrt(k / self.linear_power(k))

    @abstractmethod
    def quadrature(self, nodes: np.ndarray, weights: np.ndarray, most: int) -> tuple[Any, Any]:
        """Return triangles, and the matrix from B on them to the vector in the continuum limit.

        They are the `nodes`, with these `weights` in ∫ dk₁ dk₂ dk₃, or else about `most` others.
        """

    def _require_triangles(self) -> None:
        if product_sums(self.lattice, np.ones((1, self.lattice.k.size))).item() < 0.5:
            raise ModalError(
                f"no closed triangle has all its sides between kmin = {self.kmin:g} and "
                f"kmax = {self.kmax:g} h/Mpc. Widen the range."
            )

    def difference(self, other: "Compression") -> str | None:
        """Name the first setting that makes two compressions' vectors differ, if there is one.

        The number of modes is not such a setting, since β^R is nested. Nor is `power_kmax`.
        """
        if type(other) is not type(self):
            kind = "imported tables" if other.imported else f"{other.element}s"
            return f"the kind ({self.element}s against {kind})"
        if other.redshift_space != self.redshift_space:
            return f"the space ({self.space} against {other.space})"
        if cause := self.geometry.difference(other.geometry):
            return cause
        if self.primordial != other.primordial:
            return f"primordial ({self.primordial or 'none'} against {other.primordial or 'none'})"
        theirs = other.settings
        k, mu = self.lattice.k, self.lattice.mu
        for name, a in self.settings.items():
            if name in ("n_modes", "power_kmax", "survey"):
                continue
            b = theirs[name]
            if isinstance(a, Spectrum) and isinstance(b, Spectrum):
                change = np.abs(a(k, mu) / b(k, mu) - 1).max()
                if change > 1e-6:
                    return f"{name} (by up to {100 * change:.2g}%)"
            elif isinstance(a, float):
                # Limits that differ by rounding can still lie on two sides of a shell.
                moved = name == "kmax" and not np.array_equal(
                    self.lattice.shells, other.lattice.shells
                )
                if abs(a / b - 1) > 1e-9 or moved:
                    return f"{name} ({a:.10g} against {b:.10g})"
            elif a != b:
                return f"{name} ({a} against {b})"
        return None


def _stored_geometry(settings: dict[str, Any], arrays: dict[str, np.ndarray]) -> Geometry:
    if record := settings.get("survey"):
        return SurveyGeometry.restore(record, arrays)
    return Geometry(settings["box_size"])
