"""The multipoles of the power spectrum."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..basis.bins import checked_multipoles
from ..basis.compression import Compression
from ..basis.geometry import Geometry, PowerResponse, Response, ShotNoise
from ..basis.lattice_response import Accuracy
from ..errors import ModalError, counted, naming
from ..lattice.formulas import CONSTANT_NOISE, WavevectorMap
from ..lattice.power_bins import PowerBins
from ..lattice.wavevectors import wavenumber
from .observable import Label, Observable, TemplateFormula

if TYPE_CHECKING:
    from ..storage.measurements import Measurements

#: The option `power_kmax`: one wavenumber, or one for each multipole.
PowerLimits = float | str | Mapping[Any, float | str]


class Span(NamedTuple):
    """A value of P_ℓ: the mean over the stored bins from `start` to before `stop`."""

    order: int
    start: int
    stop: int


def whole_spans(order: int, first: int, stop: int, width: int = 1) -> list[Span]:
    """Return the full groups of `width` stored bins, from `first` to before `stop`."""
    return [Span(order, i, i + width) for i in range(first, stop - width + 1, width)]


@dataclass(frozen=True)
class PowerBlock(Observable):
    """The `multipoles` in the stored bins from number `first` on, merged in groups of `width`.

    All the bins of one ℓ are together.
    """

    first: int
    multipoles: tuple[int, ...]
    #: For each multipole, how many stored bins lie below its limit. The last may fill no group.
    stops: tuple[int, ...]
    width: int
    statistic = "power"

    @property
    @abstractmethod
    def stored_edges(self) -> np.ndarray:
        """The lower and the upper edge of each stored bin."""

    @property
    @abstractmethod
    def _stored_weights(self) -> np.ndarray:
        """In proportion to the number of wavevectors in each stored bin."""

    @property
    @abstractmethod
    def averages(self) -> PowerResponse:
        """How P(k, μ) becomes this block."""

    @abstractmethod
    def in_units(self, n: float) -> str:
        """Return `n` times the width of a stored bin, in words."""

    @cached_property
    def spans(self) -> list[Span]:
        """What each value is the mean of."""
        ends = zip(self.multipoles, self.stops, strict=True)
        return [span for n, stop in ends for span in whole_spans(n, self.first, stop, self.width)]

    @property
    def counts(self) -> list[int]:
        """The number of values of each multipole."""
        return [(stop - self.first) // self.width for stop in self.stops]

    @property
    def edges(self) -> np.ndarray:
        """The lower and the upper edge of each value."""
        _, starts, stops = np.transpose(self.spans)
        return np.column_stack([self.stored_edges[starts, 0], self.stored_edges[stops - 1, 1]])

    @property
    def k(self) -> np.ndarray:
        """The centres of the bins. A multipole with a lower limit has only the first ones."""
        return np.unique(self.edges.mean(axis=1))

    @property
    def kmax(self) -> float:
        return float(self.edges.max())

    @property
    def labels(self) -> list[Label]:
        return [(f"P{span.order}", span.start) for span in self.spans]

    def __str__(self) -> str:
        counts, names = self.counts, [f"P{n}" for n in self.multipoles]
        if len(set(counts)) == 1:
            return f"{counted(counts[0], 'bin')} of {', '.join(names)}"
        pairs = zip(counts, names, strict=True)
        return ", ".join(f"{counted(count, 'bin')} of {name}" for count, name in pairs)

    def merging(self, given: Sequence[Span]) -> Any:
        """Return the sparse matrix from the `given` values to ours, or None if they lack some."""
        from scipy import sparse

        columns = {span[:2]: (i, span.stop) for i, span in enumerate(given)}
        below = np.append(0, self._stored_weights.cumsum())
        matrix = sparse.lil_array((len(self.spans), len(given)))
        for row, (order, start, stop) in enumerate(self.spans):
            low = start
            while low < stop:
                column, high = columns.get((order, low), (0, stop + 1))
                if high > stop:
                    return None
                matrix[row, column] = (below[high] - below[low]) / (below[stop] - below[start])
                low = high
        return matrix.tocsr()

    def _from_bins(self, orders: Sequence[int], first: int, stop: int) -> Any:
        return self.merging([span for n in orders for span in whole_spans(n, first, stop)])

    def response(self, formula: TemplateFormula, noise: ShotNoise, accuracy: Accuracy) -> Response:
        k, mu, matrix, constant = self.averages

        def response(true: WavevectorMap) -> np.ndarray:
            templates = formula(true(k, mu))
            blocks = matrix @ np.array([*templates.values()]).T
            blocks[:, np.array([*templates]) == CONSTANT_NOISE] = noise.power * constant[:, None]
            return blocks

        return response


@dataclass(frozen=True)
class MeasuredPower(PowerBlock):
    """The multipoles that the package has measured, in a box or a survey."""

    geometry: Geometry
    #: All the bins that the basis or bins record.
    recorded: PowerBins
    #: Whether `first` is not where the basis's kmin would put it.
    shifted: bool = False

    @classmethod
    def chosen(
        cls,
        whole: Compression,
        label: str,
        power_kmax: PowerLimits,
        orders: Sequence[int] | None,
        power_kmin: float | str | None = None,
        power_width: float | str | None = None,
    ) -> "MeasuredPower":
        """Return the bins that a user's options choose, of those that a basis or bins record."""
        kf, kmin, lower, width = whole.lattice.kf, whole.kmin, "kmin", 1
        if power_kmin is not None:
            kmin, lower = wavenumber("power_kmin", power_kmin, whole.box_size), "power_kmin"
        if power_width is not None:
            asked = wavenumber("power_width", power_width, whole.box_size)
            width = max(1, int(asked / kf + 0.5 + 1e-9))
        first, usual = (math.ceil(k / kf - 0.5 - 1e-9) for k in (kmin, whole.kmin))
        with naming(label):
            stored = whole.power_bins.multipoles
            limits = power_limits(power_kmax, orders, whole.redshift_space, stored)
        stops = []
        for order, limit in limits.items():
            name = limit_name(power_kmax, order)
            kmax = wavenumber(name, limit, whole.box_size)
            stops.append(int(kmax / kf - 0.5 + 1e-9))
            if stops[-1] < first + width:
                wide = f" with a power_width of {width * kf:.4g} h/Mpc" if width > 1 else ""
                raise ModalError(
                    f"no bin of P(k){wide} lies wholly between {lower} = {kmin:.4g} h/Mpc and "
                    f"{name} = {kmax:g} h/Mpc. Raise it to {(first + width + 0.5) * kf:.4g} or "
                    f"more{', or lower power_width' if wide else ''}."
                )
            _require_stored(stops[-1], whole.power_bins, f"{name} is {kmax:.4g} h/Mpc, but {label}")
        place = whole.geometry, whole.power_bins, first != usual
        return cls(first, tuple(limits), tuple(stops), width, *place)

    @classmethod
    def whole(cls, compression: Compression) -> "MeasuredPower":
        """Return all that a basis or bins record."""
        bins = compression.power_bins
        stops = (bins.size,) * len(bins.multipoles)
        return cls(0, bins.multipoles, stops, 1, compression.geometry, bins, True)

    @cached_property
    def bins(self) -> PowerBins:
        """The stored bins, up to the highest that is used."""
        return replace(self.recorded, size=max(span.stop for span in self.spans))

    @property
    def stored_edges(self) -> np.ndarray:
        return self.bins.edges

    @property
    def _stored_weights(self) -> np.ndarray:
        return self.bins.n_modes

    def __str__(self) -> str:
        # An emulator of format 1 knows its bins by these words, so they must stay as they are.
        text = super().__str__()
        if self.width > 1 or self.shifted:
            text += f" ({self.in_units(self.width)} wide, from {self.in_units(self.first + 0.5)})"
        return text

    def in_units(self, n: float) -> str:
        return f"{n:g}kf = {n * self.bins.lattice.kf:.4g} h/Mpc"

    def from_stored(self, size: int) -> np.ndarray:
        """Return the matrix to this block from `size` stored bins of P₀, then of any P₂ and P₄."""
        return self._from_bins(self.bins.multipoles, 0, size).toarray()

    def values(self, data: "Measurements") -> np.ndarray:
        size = self.bins.size
        _require_stored(size, data.power_bins, f"the fit has {self}, but {data.label}")
        spectra = [data.power_spectra[n // 2][:, self.first : size] for n in self.multipoles]
        return np.ascontiguousarray(np.hstack(spectra) @ self._from_used.T)

    @cached_property
    def _from_used(self) -> Any:
        return self._from_bins(self.multipoles, self.first, self.bins.size)

    @cached_property
    def averages(self) -> PowerResponse:
        k, mu, *rows = self.geometry.power_response(self.bins, self.first, self.multipoles)
        return PowerResponse(k, mu, *(self._from_used @ each for each in rows))


def limit_name(power_kmax: PowerLimits, order: int) -> str:
    """Return what messages call the limit of one multipole."""
    return f"power_kmax of P{order}" if isinstance(power_kmax, Mapping) else "power_kmax"


def power_limits(
    power_kmax: PowerLimits, orders: Any, redshift_space: bool, stored: Sequence[int]
) -> dict[int, Any]:
    """Return the limit of each fitted multipole, by rising ℓ. `stored` are those of the data."""
    if isinstance(power_kmax, Mapping):
        limits = _limits_by_order(power_kmax, orders, redshift_space)
    else:
        chosen = stored if orders is None else checked_multipoles(orders, redshift_space)
        limits = dict.fromkeys(chosen, power_kmax)
    if absent := [n for n in limits if n not in stored]:
        raise ModalError(f"it has no P{absent[0]}. Leave that out of multipoles and power_kmax.")
    return limits


def _limits_by_order(power_kmax: Mapping[Any, Any], orders: Any, redshift_space: bool) -> Any:
    known = {str(n): n for n in checked_multipoles(None, redshift_space)}
    limits = {known[str(n)]: k for n, k in power_kmax.items() if str(n) in known}
    if not limits or len(limits) < len(power_kmax):
        remedy = (
            "Give a limit for one or more of the multipoles 0, 2 and 4, as in {0: 0.2, 2: 0.15}"
            if redshift_space
            else "Real space has only the monopole, so give one number"
        )
        raise ModalError(f"power_kmax is {dict(power_kmax)!r}. {remedy}.")
    orders = checked_multipoles([*limits] if orders is None else orders, redshift_space)
    if missing := [n for n in orders if n not in limits]:
        raise ModalError(
            f"multipoles has {missing[0]}, for which power_kmax gives no limit. Add one, or leave "
            "out multipoles."
        )
    return {n: limits[n] for n in orders}


def _require_stored(size: int, recorded: PowerBins, subject: str) -> None:
    if size > recorded.size:
        raise ModalError(
            f"{subject} has P(k) only up to {recorded.lattice.kmax:.4g} h/Mpc, or "
            f"{recorded.size + 0.5:g}kf. Lower power_kmax, or make the basis or bins with "
            "--power-kmax and measure again."
        )
