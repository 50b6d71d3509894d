"""The observables of a data vector: the bispectrum, and then P₀, P₂ and P₄."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..basis.compression import Compression
from ..basis.power_table import PowerTable
from ..errors import ModalError, switch
from .bispectrum import BispectrumBlock
from .observable import Label, Observable
from .power import MeasuredPower, PowerBlock, PowerLimits
from .table_power import TablePower

if TYPE_CHECKING:
    from ..storage.measurements import Measurements


@dataclass(frozen=True)
class Layout:
    """The `observables` that are fitted, with the basis or bins that they were measured with."""

    compression: Compression
    observables: tuple[Observable, ...]

    @classmethod
    def chosen(
        cls,
        whole: Compression,
        label: str = "the basis",
        power_kmax: PowerLimits | None = None,
        multipoles: Sequence[int] | None = None,
        bispectrum: bool = True,
        power_kmin: float | str | None = None,
        power_width: float | str | None = None,
        table: PowerTable | None = None,
    ) -> "Layout":
        """Return the layout that a user's options choose. Errors call the file by its `label`.

        An imported `table` takes the place of the P(k) that was measured with the bispectrum.
        """
        wanted = switch("bispectrum", bispectrum) and len(whole)
        blocks: list[Observable] = [BispectrumBlock(whole)] if wanted else []
        options = {"multipoles": multipoles, "power_kmin": power_kmin, "power_width": power_width}
        given = [name for name, value in options.items() if value is not None]
        if power_kmax is not None:
            choice = power_kmax, multipoles, power_kmin, power_width
            if table:
                blocks.append(TablePower.chosen(table, whole, label, *choice))
            elif whole.imported:
                raise ModalError(f"{label} has no P(k). Import it too, or remove power_kmax.")
            else:
                blocks.append(MeasuredPower.chosen(whole, label, *choice))
        elif not len(whole):
            raise ModalError(f"{label} holds P(k) alone. Set power_kmax to the highest k to fit.")
        elif given or not bispectrum:
            option = given[0] if given else "bispectrum: false"
            raise ModalError(f"{option} is for a fit of P(k). Set power_kmax too, or drop it.")
        return cls(whole, tuple(blocks))

    def with_bispectrum(self, block: BispectrumBlock) -> "Layout":
        """Return the layout with other modes or bins in place of its own, if it has any."""
        blocks = (block if isinstance(old, BispectrumBlock) else old for old in self.observables)
        return replace(self, compression=block.compression, observables=tuple(blocks))

    def cut_to(self, compression: Compression) -> "Layout":
        """Return the layout for another number of the same modes or bins."""
        return self.with_bispectrum(BispectrumBlock(compression))

    def unmerged(self) -> "Layout":
        """Return the layout that the same options choose without `power_width`."""
        blocks = (replace(b, width=1) if isinstance(b, PowerBlock) else b for b in self.observables)
        return replace(self, observables=tuple(blocks))

    @property
    def power(self) -> PowerBlock | None:
        """The multipoles of P(k), if they are fitted."""
        return next((each for each in self.observables if isinstance(each, PowerBlock)), None)

    @property
    def n_bispectrum(self) -> int:
        """The number of values of the bispectrum."""
        return len(self) - len(self.power or ())

    @property
    def table(self) -> PowerTable | None:
        """The imported table of P(k), if one is fitted."""
        return self.power.table if isinstance(self.power, TablePower) else None

    @property
    def row_names(self) -> list[str]:
        """What each value is: "mode" and its number, or a multipole and the edges of its bin."""
        names = self.compression.row_names if self.n_bispectrum else []
        if not self.power:
            return names
        pairs = zip(self.power.spans, self.power.edges, strict=True)
        return names + [f"P{span.order} {low:.6g} {high:.6g}" for span, (low, high) in pairs]

    @property
    def labels(self) -> list[Label]:
        """The label of each value."""
        return [label for each in self.observables for label in each.labels]

    def __len__(self) -> int:
        return sum(map(len, self.observables))

    def __str__(self) -> str:
        return " and ".join(map(str, self.observables))

    def vectors(self, data: "Measurements") -> np.ndarray:
        """Return the vector of each realization of `data`, which may have more modes or bins."""
        return np.hstack([each.values(data) for each in self.observables])
