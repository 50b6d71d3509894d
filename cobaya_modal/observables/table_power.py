"""Multipoles of the power spectrum that another code has measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..basis.compression import Compression
from ..basis.geometry import PowerResponse
from ..basis.power_table import PowerTable
from ..errors import ModalError, naming
from ..lattice.wavevectors import wavenumber
from .power import PowerBlock, PowerLimits, limit_name, power_limits

if TYPE_CHECKING:
    from ..storage.measurements import Measurements

# Tables round their edges.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class TablePower(PowerBlock):
    """Any window acts on the whole model, except on the Poisson shot noise."""

    table: PowerTable

    @classmethod
    def chosen(
        cls,
        table: PowerTable,
        whole: Compression,
        label: str,
        power_kmax: PowerLimits,
        orders: Sequence[int] | None,
        power_kmin: float | str | None,
        power_width: float | str | None,
    ) -> "TablePower":
        """Return the bins of the table that a user's options choose."""
        box_size, kmin = (None, 0.0) if whole.imported else (whole.box_size, whole.kmin)
        if power_kmin is not None:
            kmin = wavenumber("power_kmin", power_kmin, box_size) if power_kmin else 0
        lows, highs = table.edges.T
        first = int(np.searchsorted(lows, kmin * (1 - _ROUNDING)))
        with naming(label):
            limits = power_limits(power_kmax, orders, table.redshift_space, table.multipoles)
        steps, width, stops = highs - lows, 1, []
        if power_width is not None:
            asked = wavenumber("power_width", power_width, box_size)
            width = max(1, int(asked / np.median(steps) + 0.5 + _ROUNDING))
        for order, limit in limits.items():
            name = limit_name(power_kmax, order)
            kmax = wavenumber(name, limit, box_size)
            stops.append(int(np.searchsorted(highs, kmax * (1 + _ROUNDING), side="right")))
            if stops[-1] < first + width:
                raise ModalError(
                    f"no bin of P(k) in {label}{' of that power_width' if width > 1 else ''} lies "
                    f"wholly between {kmin:g} h/Mpc and {name} = {kmax:g} h/Mpc. Its bins run "
                    f"from {lows[0]:g} to {highs[-1]:g}."
                )
            if kmax * (1 + _ROUNDING) >= highs[-1] + steps[-1]:
                raise ModalError(
                    f"{name} is {kmax:g} h/Mpc, but {label} has P(k) only up to {highs[-1]:g}. "
                    "Lower it, or import a longer table."
                )
        used = slice(first, max(stops))
        if (k := table.window_reach) and (lows[first] < k[0] or highs[used][-1] > k[1]):
            raise ModalError(
                f"the window of {label} has the theory from k = {max(k[0], 0):.3g} to {k[1]:.3g} "
                f"h/Mpc, and the fitted bins run from {lows[first]:g} to {highs[used][-1]:g}. "
                "Narrow the fit, or import a matrix that reaches beyond its bins."
            )
        gaps = np.abs(lows[used][1:] - highs[used][:-1]).max(initial=0)
        if width > 1 and max(gaps, np.ptp(steps[used])) > 0.02 * steps[used].min():
            raise ModalError(
                f"power_width merges adjacent bins of one width, and those of {label} are not so. "
                "Drop it, or import wider bins."
            )
        return cls(first, tuple(limits), tuple(stops), width, table)

    @classmethod
    def whole(cls, table: PowerTable) -> "TablePower":
        """Return all the values of a table."""
        return cls(0, table.multipoles, (table.size,) * len(table.multipoles), 1, table)

    @property
    def stored_edges(self) -> np.ndarray:
        return self.table.edges

    @property
    def _stored_weights(self) -> np.ndarray:
        return np.diff(self.table.edges**3)[:, 0]

    def in_units(self, n: float) -> str:
        return f"{n * np.ptp(self.table.edges[self.first]):.4g} h/Mpc"

    @property
    def poisson(self) -> float:
        return 0.0

    @property
    def added_noise(self) -> np.ndarray:
        return np.array([span.order == 0 and not self.table.subtracted for span in self.spans]) * 1

    @cached_property
    def _from_table(self) -> np.ndarray:
        return self._from_bins(self.table.multipoles, 0, self.table.size).toarray()

    def values(self, data: "Measurements") -> np.ndarray:
        theirs = data.power_table
        if data.table_power is None or not theirs or theirs.bins_digest != self.table.bins_digest:
            raise ModalError(
                f"{data.label} lacks the imported P(k) of the fit, or has other bins, other "
                "multipoles or another shot noise. Import the data and the mocks in the same way."
            )
        return data.table_power @ self._from_table.T

    @cached_property
    def averages(self) -> PowerResponse:
        used = np.flatnonzero(self._from_table.any(axis=0))
        k, mu, *rows = self.table.response(used)
        return PowerResponse(k, mu, *(self._from_table[:, used] @ each for each in rows))
