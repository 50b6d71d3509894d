"""Which of the measured numbers make up a data vector: the bispectrum, then P₀, P₂ and P₄."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..basis.bins import checked_multipoles
from ..basis.compression import Compression
from ..errors import ModalError, counted, switch
from ..lattice.power_bins import PowerBins, PowerRange
from ..lattice.wavevectors import wavenumber


class Measured(Protocol):
    """What a layout takes from `Measurements`."""

    @property
    def compression(self) -> Compression: ...
    @property
    def label(self) -> str: ...
    @property
    def vectors(self) -> np.ndarray: ...
    @property
    def power_bins(self) -> PowerBins: ...
    @property
    def power_spectra(self) -> list[np.ndarray]: ...


class Block(NamedTuple):
    """One statistic's part of a data vector."""

    #: "bispectrum", "P0", "P2" or "P4".
    name: str
    #: Where it lies in the vector.
    places: slice


@dataclass(frozen=True)
class Layout:
    """The modes or bins of `compression`, if there is a `bispectrum`, and then any `power`."""

    compression: Compression
    bispectrum: bool = True
    power: PowerRange | None = None

    @classmethod
    def chosen(
        cls,
        data: Measured,
        compression: Compression,
        power_kmax: Any = None,
        multipoles: Any = None,
        bispectrum: bool = True,
    ) -> "Layout":
        """Return the layout that a user's options choose from `data`, cut to `compression`."""
        if power_kmax is None:
            if not switch("bispectrum", bispectrum) or multipoles is not None:
                option = "bispectrum: false" if multipoles is None else "multipoles"
                raise ModalError(f"{option} is for a fit of P(k). Set power_kmax too, or drop it.")
            return cls(compression)
        kf, kmax = (
            compression.lattice.kf,
            wavenumber("power_kmax", power_kmax, data.compression.box_size),
        )
        first, size = math.ceil(compression.kmin / kf - 0.5 - 1e-9), int(kmax / kf - 0.5 + 1e-9)
        if size <= first:
            raise ModalError(
                f"no bin of P(k) lies wholly between kmin = {compression.kmin:.4g} h/Mpc and "
                f"power_kmax = {kmax:g} h/Mpc. Raise it to {(first + 1.5) * kf:.4g} or more."
            )
        try:
            orders = checked_multipoles(multipoles, compression.redshift_space)
        except ModalError as error:
            raise ModalError(f"{data.label}: {error}") from None
        power = PowerRange(replace(data.power_bins, size=size), first, orders)
        layout = cls(compression, switch("bispectrum", bispectrum), power)
        layout._require_power(data, f"power_kmax is {kmax:.4g} h/Mpc")
        return layout

    def _require_power(self, data: Measured, wanted: str) -> None:
        if self.power and self.power.bins.size > (size := data.power_bins.size):
            raise ModalError(
                f"{wanted}, but {data.label} has P(k) only up to "
                f"{(size + 0.5) * data.compression.lattice.kf:.4g} h/Mpc, or {size + 0.5:g}kf. "
                "Lower power_kmax, or make the basis or bins with --power-kmax and measure again."
            )

    @property
    def n_bispectrum(self) -> int:
        """The number of values of the bispectrum."""
        return len(self.compression) * self.bispectrum

    def __len__(self) -> int:
        return self.n_bispectrum + len(self.power or ())

    @property
    def blocks(self) -> list[Block]:
        """The parts of the vector."""
        blocks = [Block("bispectrum", slice(self.n_bispectrum))] * self.bispectrum
        for i, order in enumerate(self.power.multipoles if self.power else ()):
            size = self.power.k.size if self.power else 0
            start = self.n_bispectrum + i * size
            blocks.append(Block(f"P{order}", slice(start, start + size)))
        return blocks

    @property
    def labels(self) -> list[tuple[int, int]]:
        """For each value, ℓ of P and its bin, or −1 and its place in the bispectrum."""
        labels = [(-1, i) for i in range(self.n_bispectrum)]
        if self.power:
            bins = range(self.power.first, self.power.bins.size)
            labels += [(order, i) for order in self.power.multipoles for i in bins]
        return labels

    def __str__(self) -> str:
        parts = [counted(self.n_bispectrum, self.compression.element)] * self.bispectrum
        if self.power:
            names = ", ".join(f"P{order}" for order in self.power.multipoles)
            parts.append(f"{counted(self.power.k.size, 'bin')} of {names}")
        return " and ".join(parts)

    def vectors(self, data: Measured) -> np.ndarray:
        """Return the vector of each realization of `data`, which may have more modes or bins."""
        places = self.compression.places_in(data.compression)[: self.n_bispectrum]
        parts = [data.vectors.take(places, axis=1)]
        if self.power:
            self._require_power(data, f"the fit has {self}")
            spectra, used = data.power_spectra, slice(self.power.first, self.power.bins.size)
            parts += [spectra[order // 2][:, used] for order in self.power.multipoles]
        return np.hstack(parts)
