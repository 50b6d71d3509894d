"""The wavevectors of a periodic box that lie in a range of k."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import ModalError, positive_number

MAX_K_OVER_KF = 256


def wavenumber(name: str, value: float | str, box_size: float) -> float:
    """Return `value` in h/Mpc. Text such as "1.5kf" is in units of k_f = 2π/L."""
    if not isinstance(value, str):
        return positive_number(name, value)
    text = value.strip().lower().replace("k_f", "kf")
    unit = 2 * math.pi / box_size if text.endswith("kf") else 1.0
    try:
        number = float(text.removesuffix("kf"))
    except ValueError:
        raise ModalError(
            f"{name} is {value!r}. Give a number in h/Mpc, such as 0.1, or in units of the "
            "fundamental, such as 24.5kf."
        ) from None
    return positive_number(name, number) * unit


def first_n2(k_over_kf: float) -> int:
    """Return the least integer n² at or above (k/k_f)², where rounding never moves a shell."""
    square = k_over_kf**2
    return round(square) if abs(square - round(square)) < 1e-9 else math.ceil(square)


def shell_sizes(n2_stop: int) -> np.ndarray:
    """Return the number of integer vectors with each n² below `n2_stop`."""
    sizes = np.zeros(n2_stop, dtype=np.int64)
    sizes[0] = 1
    for _ in range(3):
        previous = sizes.copy()
        for n in range(1, math.isqrt(n2_stop - 1) + 1):
            sizes[n * n :] += 2 * previous[: n2_stop - n * n]
    return sizes


def cube_n2(half_width: int) -> np.ndarray:
    """Return n² on the cube of integer vectors with components in ±`half_width`."""
    squares = np.arange(-half_width, half_width + 1, dtype=np.int32) ** 2
    return squares[:, None, None] + squares[:, None] + squares


@dataclass(frozen=True)
class Lattice:
    """The wavevectors k_f·n with kmin ≤ |k| < kmax, grouped in shells of equal n²."""

    box_size: float
    kmin: float
    kmax: float

    @classmethod
    def checked(cls, box_size: float, kmin: float | str, kmax: float | str) -> "Lattice":
        """Return the lattice for a user's settings, or say what is wrong with them."""
        box_size = positive_number("box_size", box_size)
        self = cls(box_size, wavenumber("kmin", kmin, box_size), wavenumber("kmax", kmax, box_size))
        for name, k, given in (("kmax", self.kmax, kmax), ("kmin", self.kmin, kmin)):
            if k / self.kf > MAX_K_OVER_KF * (1 + 1e-12):
                hint = "" if "f" in str(given).lower() else f"; for units of k_f, write {k:g}kf"
                raise ModalError(
                    f"{name} = {k:g} h/Mpc is {k / self.kf:.4g} k_f in a box of {box_size:g} "
                    f"Mpc/h, above the limit of {MAX_K_OVER_KF} k_f. Lower it{hint}."
                )
        if self.kmin >= self.kmax:
            raise ModalError(
                f"kmin = {self.kmin:g} h/Mpc is not below kmax = {self.kmax:g} h/Mpc. A plain "
                "number is in h/Mpc; for units of k_f, add the suffix kf."
            )
        if not self.shells.size:
            raise ModalError(
                f"no wavevector of a box of {box_size:g} Mpc/h (k_f = {self.kf:.4g} h/Mpc) lies "
                f"between {self.kmin:g} and {self.kmax:g} h/Mpc. Widen the range."
            )
        return self

    @property
    def kf(self) -> float:
        """The fundamental wavenumber."""
        return 2 * math.pi / self.box_size

    @property
    def volume(self) -> float:
        """The volume of the box."""
        return self.box_size**3

    @cached_property
    def shells(self) -> np.ndarray:
        """The values of n² in range, rising."""
        start, stop = (max(first_n2(k / self.kf), 1) for k in (self.kmin, self.kmax))
        return start + np.flatnonzero(shell_sizes(stop)[start:])

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of wavevectors in each shell."""
        return shell_sizes(self.shells[-1] + 1)[self.shells]

    @cached_property
    def k(self) -> np.ndarray:
        """The wavenumber of each shell."""
        return self.kf * np.sqrt(self.shells)

    @property
    def reach(self) -> int:
        """The largest component of any n in range."""
        return math.isqrt(self.shells[-1])

    @property
    def exact_mesh(self) -> int:
        """The least mesh on which no open triangle aliases to a closed one."""
        return 3 * self.reach + 1

    def index(self, n2: np.ndarray) -> np.ndarray:
        """Return the shell of each n², and the number of shells for those out of range."""
        table = np.full(self.shells[-1] + 2, self.shells.size)
        table[self.shells] = np.arange(self.shells.size)
        return table[np.minimum(n2, table.size - 1)]

    def by_n2(self, values: np.ndarray) -> np.ndarray:
        """Spread values on the shells (last axis) to a table over n², with zero out of range.

        The last entry is always zero, so a look-up that clips n² to the table is right for any n².
        """
        table = np.zeros((*values.shape[:-1], self.shells[-1] + 2))
        table[..., self.shells] = values
        return table

    def check_mesh(self, mesh: int, allow_aliasing: bool) -> None:
        """Refuse a mesh that is too coarse for sums over closed triangles."""
        least = min(2 * self.reach + 3, self.exact_mesh) if allow_aliasing else self.exact_mesh
        if mesh < least:
            raise ModalError(
                f"a mesh of {mesh} is too coarse for kmax = {self.kmax / self.kf:.4g} k_f: "
                + ("it cannot hold the modes" if allow_aliasing else "triangles would alias")
                + f". Use a mesh of {least} or more, or lower kmax."
            )


def read_only(array: np.ndarray) -> np.ndarray:
    """Return `array`, protected from changes by those who share it."""
    array.flags.writeable = False
    return array
