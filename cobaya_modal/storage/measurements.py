"""The vectors of many boxes, with what made them."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..basis.bins import Bins
from ..basis.compression import Compression
from ..basis.geometry import ShotNoise
from ..basis.modal import Basis
from ..basis.power_table import PowerTable
from ..basis.triangle_table import TriangleTable
from ..errors import ModalError, counted, warn
from ..lattice.power_bins import PowerBins
from ..lattice.smoothing import smooth_power
from ..lattice.spectrum import Spectrum
from ..observables.bispectrum import BispectrumBlock
from ..observables.layout import Layout
from ..observables.observable import Observable
from ..observables.power import MeasuredPower
from ..observables.table_power import TablePower
from ..stats.covariance import sample_covariance
from ..version import __version__
from .space_check import linear_quadrupoles, space_mismatch


@dataclass(frozen=True)
class Realization:
    """One box's vector, with its number density and total power spectrum."""

    vector: np.ndarray
    #: The total power, in bins of width k_f centred on k_f, 2 k_f, …
    power: np.ndarray
    nbar: float
    #: N, Σu, Σu² and Σu³ of the points; zero for a mesh or a synthetic mock.
    moments: tuple[float, float, float, float]
    #: A hash of the longest modes, which two copies of a catalogue share.
    fingerprint: str
    redshift: float | None = None
    #: In redshift space, P₂ and P₄ in the bins of `power`.
    power_multipoles: np.ndarray | None = None
    #: For points, P₂/P₀ on large scales about x, y and z, and the error of each.
    quadrupoles: tuple[float, ...] | None = None
    #: For a mock with its own randoms, a hash of their files.
    randoms: str = ""
    #: Whether a survey's randoms were found to have the redshifts of its objects.
    shuffled: bool = False


class Row(NamedTuple):
    """One box in a file."""

    #: What identifies it: a catalogue's absolute path, or else its name.
    source: str
    name: str
    realization: Realization


@dataclass(frozen=True, eq=False, repr=False)
class Measurements:
    """The contents of a data file. Arrays have a row for each realization.

    Attributes
    ----------
    compression
        The `Basis` or `Bins`.
    vectors
        β^R or the binned bispectrum; also `beta_r` or `bispectrum`.
    nbar, moments
        The number density; and the number of points with the sums Σu, Σu² and Σu³ of their weights.
    power
        The total power, at the bin centres `power_k`, from `power_modes` wavevectors each.
    power_multipoles
        In redshift space, P₂ and P₄, with the shape (realizations, 2, bins).
    quadrupoles
        P₂/P₀ on large scales about x, y and z, and the error of each. NaN if it is not known.
    options
        The options of the run.
    finished, failures
        Whether every box was measured, and the errors of those that could not be.
    """

    compression: Compression
    vectors: np.ndarray
    names: list[str]
    sources: list[str]
    nbar: np.ndarray
    moments: np.ndarray
    power: np.ndarray
    fingerprints: list[str]
    redshifts: np.ndarray
    options: dict[str, Any]
    finished: bool = True
    failures: list[str] = field(default_factory=list)
    version: str = __version__
    #: What error messages call these measurements.
    label: str = "the set of measurements"
    power_multipoles: np.ndarray | None = None
    quadrupoles: np.ndarray | None = None
    #: For mocks with their own randoms, a hash of those of each.
    own_randoms: list[str] | None = None
    #: A bin that `mean_power` must follow, even if it lies below the bispectrum's range.
    lowest_power_bin: int | None = None
    #: The bins of an imported P(k), which fits take in place of `power`, and its values.
    power_table: PowerTable | None = None
    table_power: np.ndarray | None = None
    #: Whether each survey's randoms were found to have its redshifts. None if that holds for none.
    shuffled: np.ndarray | None = None

    @classmethod
    def from_rows(
        cls, compression: Compression, rows: Iterable[Row], options: dict[str, Any], **state: Any
    ) -> "Measurements":
        """Stack rows."""
        rows = list(rows)

        def stack(name: str, *shape: int) -> np.ndarray:
            values = [getattr(row.realization, name) for row in rows]
            return np.array(values, dtype=float).reshape(len(rows), *shape)

        size, unknown = compression.power_bins.size, (np.nan,) * 4
        if compression.redshift_space:
            state["power_multipoles"] = stack("power_multipoles", 2, size)
        quadrupoles = [row.realization.quadrupoles or unknown for row in rows]
        if any(hashes := [row.realization.randoms for row in rows]):
            state["own_randoms"] = hashes
        if any(flags := [row.realization.shuffled for row in rows]):
            state["shuffled"] = np.array(flags)
        return cls(
            quadrupoles=np.array(quadrupoles, dtype=float).reshape(-1, 4),
            compression=compression,
            vectors=stack("vector", len(compression)),
            names=[row.name for row in rows],
            sources=[row.source for row in rows],
            nbar=stack("nbar"),
            moments=stack("moments", 4),
            power=stack("power", size),
            fingerprints=[row.realization.fingerprint for row in rows],
            redshifts=stack("redshift"),
            options=options,
            **state,
        )

    def rows(self) -> list[Row]:
        """Return the boxes one by one."""
        absent: Any = [None] * len(self)
        known = absent if self.quadrupoles is None else self.quadrupoles.tolist()
        boxes = zip(
            self.vectors,
            self.power,
            self.nbar.tolist(),
            map(tuple, self.moments.tolist()),
            self.fingerprints,
            [None if np.isnan(z) else z for z in self.redshifts.tolist()],
            absent if self.power_multipoles is None else self.power_multipoles,
            [tuple(each) if each and np.isfinite(each).all() else None for each in known],
            self.own_randoms or [""] * len(self),
            [False] * len(self) if self.shuffled is None else self.shuffled.tolist(),
            strict=True,
        )
        return list(map(Row, self.sources, self.names, (Realization(*box) for box in boxes)))

    def __len__(self) -> int:
        return len(self.vectors)

    def __repr__(self) -> str:
        return f"Measurements({self.contents})"

    @property
    def contents(self) -> str:
        """The number of realizations and their modes or bins, in words."""
        parts = [repr(self.compression)] if len(self.compression) else []
        if self.power_table:
            parts.append(f"{counted(self.power_table.orders.size, 'imported value')} of P(k)")
        return f"{counted(len(self), 'realization')} of {' and '.join(parts)}"

    @property
    def imported(self) -> bool:
        """Whether another code measured some or all of the values."""
        return self.compression.imported or self.power_table is not None

    @property
    def whole_layout(self) -> Layout:
        """Every value that can be fitted."""
        blocks: list[Observable] = (
            [BispectrumBlock(self.compression)] if len(self.compression) else []
        )
        if self.power_table:
            blocks.append(TablePower.whole(self.power_table))
        elif not self.compression.imported:
            blocks.append(MeasuredPower.whole(self.compression))
        return Layout(self.compression, tuple(blocks))

    def with_values(self, layout: Layout, values: np.ndarray) -> "Measurements":
        """Return the data with other values, for observables of the `whole_layout`."""
        values = np.array(np.broadcast_to(values, (len(self), len(layout))))
        vectors, power = np.split(values, [layout.n_bispectrum], axis=1)
        changes: dict[str, Any] = {"vectors": vectors} if layout.n_bispectrum else {}
        if layout.table:
            changes["table_power"] = power
        elif layout.power:
            power = power.reshape(len(self), -1, self.power.shape[1])
            changes["power"] = power[:, 0]
            changes["power_multipoles"] = power[:, 1:] if self.compression.redshift_space else None
        return replace(self, **changes)

    def layout(self, **options: Any) -> Layout:
        """Return the data vector that the likelihood's options for P(k) choose."""
        return Layout.chosen(self.compression, self.label, table=self.power_table, **options)

    @property
    def basis(self) -> Basis:
        """The basis of modal data."""
        if not isinstance(self.compression, Basis):
            raise ModalError(
                f"{self.label} holds a binned bispectrum, and this needs modal data. Check the "
                "order of the files, or measure with a basis."
            )
        return self.compression

    @property
    def bins(self) -> Bins | TriangleTable:
        """The bins of a binned bispectrum."""
        if not isinstance(self.compression, Bins | TriangleTable):
            raise ModalError(
                f"{self.label} holds modal data, and this needs a binned bispectrum. Check the "
                "order of the files, or measure with bins."
            )
        return self.compression

    @property
    def beta_r(self) -> np.ndarray:
        """β^R of modal data."""
        return self.vectors[:, : len(self.basis)]

    @property
    def beta_q(self) -> np.ndarray:
        """β^Q of modal data. Unlike β^R, it depends on the number of modes."""
        return self.basis.beta_q(self.vectors)

    @property
    def bispectrum(self) -> np.ndarray:
        """The binned bispectrum, in (Mpc/h)⁶, with its shot noise."""
        return self.vectors[:, : len(self.bins)]

    @property
    def triangles(self) -> np.ndarray:
        """The centres of the bins."""
        return self.bins.triangles

    @property
    def n_triangles(self) -> np.ndarray:
        """The number of closed triangles in each bin."""
        if isinstance(bins := self.bins, TriangleTable):
            raise ModalError(f"{self.label} is imported, and has no counts of triangles.")
        return bins.n_triangles

    @property
    def power_bins(self) -> PowerBins:
        """The bins of `power`."""
        return replace(self.compression.power_bins, size=self.power.shape[1])

    @property
    def power_spectra(self) -> list[np.ndarray]:
        """P₀ and, in redshift space, P₂ and P₄."""
        higher = () if self.power_multipoles is None else self.power_multipoles.swapaxes(0, 1)
        return [self.power, *higher]

    @property
    def power_k(self) -> np.ndarray:
        """The centres of the bins of `power`."""
        return self.power_bins.k

    @property
    def power_modes(self) -> np.ndarray:
        """The number of wavevectors in each bin of `power`."""
        return self.power_bins.n_modes

    @property
    def redshift(self) -> float | None:
        """The redshift, if it is known and the boxes share it."""
        known = self.redshifts[np.isfinite(self.redshifts)]
        return float(known[0]) if known.size and np.ptp(known) < 0.01 else None

    @property
    def synthetic(self) -> bool:
        """Whether the boxes were drawn by `make_mocks`."""
        return self.options.get("kind") == "synthetic"

    @property
    def predicted(self) -> bool:
        """Whether the values are a theory's own, from `predict`."""
        return self.options.get("kind") == "predicted"

    @property
    def bias_warning(self) -> str | None:
        """Why these measurements bias a fit, or None if they do not."""
        mesh = self.options.get("mesh")
        if isinstance(mesh, int) and mesh < self.compression.lattice.exact_mesh:
            return f"triangles alias on its mesh of {mesh}, which biases a fit. Measure again."
        return getattr(self.compression, "bias_warning", None)

    @property
    def los(self) -> Any:
        """The line of sight: "x", "y", "z" or "radial"; a list if merged; None in real space."""
        chosen = self.options.get("los", "z") if self.compression.redshift_space else None
        return self.compression.geometry.line_of_sight or chosen

    def space_warning(self) -> str | None:
        """Say why the catalogues seem not to be in the space of the basis or bins, if they do."""
        geometry, linear = self.compression.geometry, self.compression.linear_power
        found = geometry.quadrupoles(self)
        if found is None or not len(self) or isinstance(self.los, list) or self.predicted:
            return None
        expected, known = None, np.isfinite(found[:, -1])
        if self.los and known.any():
            noise = self.shot_noise().power / self.nbar[known].mean()
            z = linear.redshift if self.redshift is None else self.redshift
            mean = self.power[known].mean(axis=0)
            expected = linear_quadrupoles(geometry, self.power_bins, mean, noise, linear, z)
        return space_mismatch(found, self.names, self.los, expected)

    def shot_noise(self) -> ShotNoise:
        """Return the constant shot noise of P(k) and of the bispectrum, relative to a box's."""
        return self.compression.geometry.shot_noise(self.moments, self.nbar.mean())

    def digest(self) -> bytes:
        """Return a hash of all that a fit takes from these measurements."""
        arrays = [self.vectors, self.power, self.nbar, self.redshifts]
        arrays += [] if self.power_multipoles is None else [self.power_multipoles]
        arrays += [*self.compression.arrays.values(), *self.compression.linear_power]
        if self.power_table:
            arrays += [*self.power_table.arrays.values(), np.asarray(self.table_power)]
        return hashlib.sha256(b"".join(np.asarray(a, "<f8").tobytes() for a in arrays)).digest()

    def mean_power(self) -> Spectrum:
        """Return the mean total power, smoothed where sampling noise matters."""
        first = self.first_smoothed_bin
        # A prediction without noise needs as little smoothing as the mean of very many boxes.
        data = self.select([0] * 1000) if self.predicted and "seed" not in self.options else self
        return smooth_power(self.power_bins, data.power, first, data.power_multipoles)

    @property
    def first_smoothed_bin(self) -> int:
        """The lowest bin of P(k) that a smooth version of it follows."""
        first = round(self.compression.lattice.shells[0] ** 0.5) - 1
        return first if self.lowest_power_bin is None else min(first, self.lowest_power_bin)

    def constraint_change(self, other: Compression) -> str | None:
        """Name the radial integral constraint, if only one of the two windows has it."""
        ours, theirs = ("radial_constraint" in (x.survey or {}) for x in (self.compression, other))
        return "the radial integral constraint" if ours != theirs else None

    def covariance(self, **blocks: Any) -> np.ndarray:
        """Return the sample covariance of the vectors.

        The likelihood's options `power_kmax`, `power_kmin`, `power_width`, `multipoles` and
        `bispectrum` add P(k) to them.
        """
        self.require_finished()
        if len(self) < 2:
            raise ModalError(f"{self.label} holds one realization, and a covariance needs many.")
        return sample_covariance(self.layout(**blocks).vectors(self))

    def require_finished(self) -> None:
        """Refuse the rows of a run that stopped early or lost catalogues."""
        if not self.finished:
            cause = (
                f"{len(self.failures)} catalogues failed" if self.failures else "its run stopped"
            )
            raise ModalError(
                f"{self.label} is unfinished: {cause}, with {len(self)} realizations stored. "
                "Repeat the command that made it with --resume, after fixing or leaving out "
                "any bad catalogues."
            )

    def select(self, rows: Any) -> "Measurements":
        """Return the realizations at these indices, or where this mask is true."""
        index = np.arange(len(self))[rows]
        changes = {name: a[index] for name, a in vars(self).items() if isinstance(a, np.ndarray)}
        for name in ("names", "sources", "fingerprints", "own_randoms"):
            changes[name] = getattr(self, name) and [getattr(self, name)[i] for i in index]
        return replace(self, **changes)

    def truncated(
        self, n_modes: int | None = None, kmax: float | str | None = None
    ) -> "Measurements":
        """Return the first `n_modes` of modal data, or the bins below `kmax` of binned data."""
        compression = self.compression
        if kmax is not None:
            if isinstance(compression, Basis):
                raise ModalError(
                    f"{self.label} holds modal data, whose modes span their whole range, so kmax "
                    "cannot cut them. Measure with a basis of that kmax."
                )
            compression = self.bins.truncated(kmax)
        if n_modes is not None:
            if not isinstance(compression, Basis):
                raise ModalError(f"{self.label} holds bins: cut them with kmax, not n_modes.")
            compression = self.basis.truncated(n_modes)
        return self.cut_to(compression)

    def cut_to(self, compression: Compression) -> "Measurements":
        """Return the measurements restricted to a smaller basis, or to fewer bins."""
        size = 0 if compression.imported else compression.power_bins.size
        multipoles = self.power_multipoles
        return replace(
            self,
            compression=compression,
            vectors=self.vectors.take(compression.places_in(self.compression), axis=1),
            power=self.power[:, :size],
            power_multipoles=None if multipoles is None else multipoles[:, :, :size],
        )

    def with_basis(self, basis: Compression, label: str = "the new basis") -> "Measurements":
        """Return the same data with another copy of their basis, which may have a newer window."""
        own = self.basis
        change = own.difference(basis)
        if not change and (len(basis) > len(own) or basis.power_bins.size > own.power_bins.size):
            change = "the number of modes or power_kmax, which can only be lowered"
        if not change and self.synthetic:
            change = self.constraint_change(basis)
        if change:
            raise ModalError(
                f"{self.label} and {label} differ in {change}. Make the basis with the settings "
                "that `cobaya-modal info` shows for the data, or measure again."
            )
        if "radial_constraint" in (own.survey or {}) and self.constraint_change(basis):
            warn(
                f"{self.label} had the radial integral constraint, and {label} lacks it. That is "
                "right only if the randoms do not have the data's redshifts."
            )
        return self.cut_to(basis)

    def with_gamma(self, method: str, options: Mapping[str, Any] | None = None) -> "Measurements":
        """Return the same data analysed with another γ, without measuring again."""
        self.basis.geometry.require_periodic(
            f"{self.label} is a survey, whose γ has no other method."
        )
        basis = Basis(**{**self.basis.settings, "gamma_method": method, "gamma_options": options})
        return replace(self, compression=basis, vectors=self.basis.convert(self.vectors, basis))
