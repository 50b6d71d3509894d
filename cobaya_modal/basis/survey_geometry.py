"""The geometry of a survey, as its basis records it."""

import json
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..catalogs.sky_options import SkyOptions
from ..catalogs.sky_weights import SURVEYS
from ..errors import ModalError
from ..lattice.anisotropy import radial_quadrupoles
from ..lattice.formulas import CONSTANT_NOISE, Formula, WavevectorMap, at_triangles, template_names
from ..lattice.power_bins import PowerBins
from ..lattice.products import Separable
from ..lattice.spectrum import Bispectrum, Spectrum, legendre_even
from ..lattice.wavevectors import Lattice, read_only
from .geometry import Filters, Geometry, PowerResponse, Response, ShotNoise
from .lattice_response import Accuracy
from .projector import Projector, WindowProjector
from .survey_covariance import SurveyCovariance
from .window import LOWEST_K, Window, filter_multipoles, wide_lattice

if TYPE_CHECKING:
    from ..storage.measurements import Measurements
    from .compression import Compression
    from .modal import Basis

# The keys of a file's attribute `survey`, after the reading options, and the field of each.
_KEYS = {"n_randoms": "n_randoms", "marks": "random_means", "j2": "integral_w2"}
_KEYS |= {"j3": "integral_w3", "centre": "centre", "extent": "extent", "redshift": "redshift"}
_KEYS |= {"volume": "bispectrum_volume", "power_volume": "power_volume"}
_KEYS |= {key: key for key in ("band_weights", "random_density", "constant_noise", "fkp_power")}
_KEYS |= {key: key for key in ("n_galaxies", "fkp_table", "box_size")}


@dataclass(frozen=True, eq=False)
class SurveyGeometry(Geometry):
    """A survey within a cube. W is its mean weighted density, scaled so that ∫W d³x = 1."""

    options: SkyOptions
    n_randoms: int
    #: The randoms' weighted means of x, y, z and r, and N Σw²/(Σw)². Other randoms have others.
    random_means: list[float]
    #: ∫W² d³x and ∫W³ d³x.
    integral_w2: float
    integral_w3: float
    #: The middle of the survey and its longest side, in Mpc/h.
    centre: list[float]
    extent: float
    #: The effective redshift, and the effective volumes of the two statistics.
    redshift: float
    bispectrum_volume: float
    power_volume: float
    #: The randoms' Σw²/Σw in six bands of distance.
    band_weights: list[float]
    #: The randoms' effective n̄, and their constant shot noise in the bispectrum over 1/n̄².
    random_density: float
    constant_noise: float
    #: The share of the weight in cells of sin Dec and RA.
    footprint: np.ndarray
    #: Rows for thin shells: their inner and outer edges, their share of the weight, and mean W.
    radial: np.ndarray
    #: The settings of FKP weights that were made from the randoms, and the weight in each shell.
    fkp_power: float | None = None
    n_galaxies: float | None = None
    fkp_table: list[float] | None = None
    #: Whether the randoms have the data's redshifts, so that the field has no mean in any shell.
    radial_constraint: bool = False
    #: The responses of one basis.
    window: Window | None = None

    label: ClassVar[str] = ", survey"
    line_of_sight: ClassVar[str | None] = "radial"

    @classmethod
    def restore(cls, record: dict[str, Any], arrays: dict[str, np.ndarray]) -> "SurveyGeometry":
        """Return the geometry that has this `record`, and these among its `arrays`."""
        found = {name: read_only(arrays[name]) for name in Window._fields if name in arrays}
        reading = {key: record[key] for key in SkyOptions.__dataclass_fields__ if key in record}
        return cls(
            options=SkyOptions(**reading),
            footprint=read_only(arrays["footprint"]),
            radial=read_only(arrays["radial"]),
            radial_constraint=record.get("radial_constraint", False),
            window=Window(**found) if found else None,
            **{name: record[key] for key, name in _KEYS.items()},
        )

    @property
    def record(self) -> dict[str, Any]:
        """All but the arrays, as plain JSON."""
        fields = {key: getattr(self, name) for key, name in _KEYS.items()}
        fields |= {"filled": self.filled}
        if self.radial_constraint:
            fields["radial_constraint"] = True
        return json.loads(json.dumps(self.options.record | fields))

    @property
    def settings(self) -> dict[str, Any]:
        return {"survey": self.record}

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        tables = {name: x for name, x in self._responses._asdict().items() if x is not None}
        return {"footprint": self.footprint, "radial": self.radial, **tables}

    @property
    def _responses(self) -> Window:
        assert self.window is not None
        return self.window

    @property
    def edges(self) -> np.ndarray:
        """The edges of the shells, in Mpc/h."""
        return np.append(self.radial[0], self.radial[1, -1])

    @property
    def middles(self) -> np.ndarray:
        """The middles of the shells, in Mpc/h."""
        return self.radial[:2].mean(axis=0)

    @property
    def corner(self) -> np.ndarray:
        """The lowest corner of the cube, from the observer."""
        return np.array(self.centre) - self.box_size / 2

    @property
    def filled(self) -> float:
        return self.power_volume / self.box_size**3

    @property
    def effective_volume(self) -> float:
        return self.bispectrum_volume

    @property
    def omega_m(self) -> float:
        return self.options.omega_m

    @property
    def effective_redshift(self) -> float:
        return self.redshift

    @property
    def window_noise(self) -> float:
        return float(np.mean(self._responses.window_noise**2) ** 0.5)

    @property
    def window_scatter(self) -> np.ndarray | None:
        return self._responses.window_scatter

    @property
    def omission(self) -> str | None:
        if self.window_scatter is not None or (self.options.weights or "").lower() not in SURVEYS:
            return None
        return (
            "this survey's randoms have the redshifts of its data, and its window is from a "
            "release without the radial integral constraint, so the growth rate comes out low. "
            "Make the basis again, and give it to `cobaya-modal reanalyse --basis`."
        )

    @property
    def format_version(self) -> int:
        # An older release would neither select the rows, nor weight them, nor add the noise.
        options = self.options
        new = options.select, options.random_select, options.fkp_column, self.window_scatter
        return 3 if any(each is not None for each in new) else 2

    def fkp_weight(self, distance: np.ndarray) -> Any:
        """Return the FKP weights that were made from the randoms, or one if none were."""
        return 1.0 if self.fkp_table is None else np.interp(distance, self.middles, self.fkp_table)

    def describe(self, nbar: float | None = None, noise: ShotNoise | None = None) -> dict[str, str]:
        limits = {"Omega_m": self.omega_m, "zmin": self.options.zmin, "zmax": self.options.zmax}
        weights = self.options.weights or "as given"
        if (column := self.options.fkp_column) is not None:
            weights += f", and FKP with P = {self.fkp_power:g}, from column {column}"
        elif self.fkp_power:
            weights += f", and FKP with P = {self.fkp_power:g}, for {self.n_galaxies:.6g} galaxies"
        lines = {
            "survey": ", ".join(f"{name} = {x:g}" for name, x in limits.items() if x is not None),
            "randoms": f"{self.n_randoms}, of effective density {self.random_density:.4g}",
            "weights": weights,
            "effective z": f"{self.redshift:.4f}",
            "volume": f"{self.power_volume / 1e9:.3g} (Gpc/h)^3, effective",
            "cube": f"{self.box_size:g} Mpc/h, about a survey of {self.extent:.0f}",
        }
        if self.options.select or self.options.random_select:
            data, randoms = self.options.select or "none", self.options.random_select or "none"
            lines["selection"] = f"{data} for the data, {randoms} for the randoms"
        lines["constraint"] = "in each thin shell" if self.radial_constraint else "on the mean only"
        if self.window:
            rms, most = self.window_noise, self.window.window_noise.max()
            lines["window noise"] = f"{rms:.2g} sigma a coefficient, and at most {most:.2g}"
            if self.window_scatter is not None:
                draws = len(self.window_scatter)
                lines["window noise"] += f", from {draws} draws. Fits add it to the covariance"
        if nbar and noise:
            in_power, constant = (
                noise.power / nbar,
                noise.bispectrum * self.constant_noise / nbar**2,
            )
            lines["mean nbar"] = f"{nbar:.6g} (h/Mpc)^3, effective"
            lines["shot noise"] = f"{in_power:.5g} in P0, {constant:.5g} in the bispectrum"
        return lines

    def difference(self, other: Geometry) -> str | None:
        if not isinstance(other, SurveyGeometry):
            return super().difference(other)
        ours, theirs = self.record, other.record
        for key in ("omega_m", "zmin", "zmax", "n_randoms", "marks", "fkp_power", "n_galaxies"):
            a, b = ours[key], theirs[key]
            if a != b and (a is None or b is None or not np.allclose(a, b, rtol=1e-6, atol=1e-6)):
                return "the randoms" if key == "marks" else f"the survey's {key} ({a} against {b})"
        return None

    def require_periodic(self, problem: str) -> None:
        raise ModalError(problem)

    def check_basis(self, basis: "Basis") -> None:
        if basis.weight_power is None:
            raise ModalError(
                "a survey needs a weight spectrum. Make one with `cobaya-modal power`."
            )
        wide, bins = wide_lattice(basis.lattice), basis.power_bins.lattice
        basis.linear_power([LOWEST_K, max(wide.kmax, 2 * bins.kmax)])

    def shot_noise(self, moments: np.ndarray, nbar: float) -> ShotNoise:
        _, total, squares, cubes = moments.T
        power = np.mean(squares / total**2) / self.integral_w2 * nbar
        bispectrum = np.mean(cubes / total**3) / self.integral_w3 * nbar**2
        return ShotNoise(float(power), float(bispectrum / self.constant_noise))

    def usual_moments(self, nbar: float) -> tuple[float, float, float, float]:
        # The galaxies are taken to be weighted as the randoms are, and to be a tenth at most.
        alpha = min(nbar / self.random_density, 0.1)
        squares = (1 + alpha) * self.random_means[4] / self.n_randoms * self.random_density / nbar
        return 0, 1, squares, self.constant_noise * self.integral_w3 / nbar**2

    def quadrupoles(self, data: "Measurements") -> np.ndarray | None:
        if data.synthetic or self.window is None:
            return None
        return radial_quadrupoles(data.power_bins, *data.power_spectra[:2])

    def gaussian_errors(self, basis: "Basis", power: Spectrum) -> np.ndarray:
        terms, overlaps = self._responses.gaussian_terms, self._responses.overlaps
        if terms is None or overlaps is None:
            return np.full(len(basis), basis.gaussian_sigma)
        parts = SurveyCovariance(basis, terms, overlaps)
        k, mu = parts.in_range()
        scale = np.average(power(k, mu) / basis.weight_spectrum(k, mu), weights=k**2)
        return np.sqrt(np.diag(parts.gaussian(*parts.of_weight())) * scale**3)

    def measurable(self, filters: Filters, k: np.ndarray, mu: Any) -> Separable:
        """The field has three multipoles, so the filters lose those above ℓ = 4."""
        distinct, place = np.unique(k, return_inverse=True)
        parts = filter_multipoles(filters, distinct, 4)
        values = (parts.functions[:, :, place] * legendre_even(mu)[:, None]).sum(axis=0)
        return replace(parts, functions=values)

    def measuring_filters(self, basis: "Basis") -> tuple[Lattice, np.ndarray]:
        shells = replace(basis.lattice, redshift_space=False)
        return shells, filter_multipoles(basis.whole_filters, shells.k, 4).functions

    def project(self, compression: "Compression", bispectrum: Bispectrum) -> np.ndarray:
        return compression.default_projector(bispectrum)

    def projector(self, compression: "Compression", max_triangles: int) -> Projector:
        return WindowProjector(compression, max_triangles)

    def require_primordial(self, compression: "Compression") -> None:
        if compression.primordial is None:
            raise ModalError(
                "the window of this survey's basis does not cover the templates of png. Make the "
                "basis with --primordial, and measure again. Or fit P(k) alone."
            )

    def constant_correction(self, compression: "Compression", noise: ShotNoise) -> np.ndarray:
        place = compression.constant_place
        exact = noise.bispectrum * compression.tree_response[:, place]
        return exact - self._responses.window[:, place]

    def bispectrum_response(
        self,
        compression: "Compression",
        formula: Formula,
        noise: ShotNoise,
        accuracy: Accuracy | None = None,
    ) -> Response:
        projector = compression.default_projector
        # An object is always at its own place, so the window does not act on the constant.
        constant = noise.bispectrum * compression.tree_response[:, [compression.constant_place]]
        unwindowed = np.array(template_names(formula)) == CONSTANT_NOISE

        def response(true: WavevectorMap) -> np.ndarray:
            windowed = projector.apply(at_triangles(formula, projector.triangles, true))
            return np.where(unwindowed, constant, windowed)

        return response

    def power_response(self, bins: PowerBins, first: int, orders: tuple[int, ...]) -> PowerResponse:
        nodes, matrix = self._responses.power_nodes, self._responses.power_window
        rows = matrix[bins.rows(first, orders, len(matrix) // 3)]
        used = nodes <= 2.001 * (bins.size + 0.5) * 2 * math.pi / bins.box_size
        by_order = rows[:, :-1].reshape(len(rows), 3, -1)[:, :, used]
        return PowerResponse.of_multipoles(nodes[used], by_order, rows[:, -1])
