"""The wavevectors of a periodic box that lie in a range of k."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import ModalError, positive_number, switch

MAX_K_OVER_KF = 256


def wavenumber(name: str, value: float | str, box_size: float | None) -> float:
    """Return `value` in h/Mpc. Text such as "1.5kf" is in units of k_f = 2π/L."""
    if not isinstance(value, str):
        return positive_number(name, value)
    text = value.strip().lower().replace("k_f", "kf")
    if text.endswith("kf") and box_size is None:
        raise ModalError(f"{name} is {value!r}, but imported tables have no box. Give it in h/Mpc.")
    unit = 2 * math.pi / box_size if text.endswith("kf") and box_size else 1.0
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


def shell_sizes(n2_stop: int, dimensions: int = 3) -> np.ndarray:
    """Return the number of integer vectors with each n² below `n2_stop`."""
    sizes = np.zeros(n2_stop, dtype=np.int64)
    sizes[0] = 1
    for _ in range(dimensions):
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
    """The wavevectors k_f·n with kmin ≤ |k| < kmax, in groups on which every filter is constant.

    A group is a shell of equal n² or, in redshift space, a ring of equal n² and n_z². The line of
    sight is z.
    """

    box_size: float
    kmin: float
    kmax: float
    redshift_space: bool = False

    @classmethod
    def checked(
        cls, box_size: float, kmin: float | str, kmax: float | str, redshift_space: bool = False
    ) -> "Lattice":
        """Return the lattice for a user's settings, or say what is wrong with them."""
        box_size = positive_number("box_size", box_size)
        limits = wavenumber("kmin", kmin, box_size), wavenumber("kmax", kmax, box_size)
        self = cls(box_size, *limits, switch("redshift_space", redshift_space))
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
    def _groups(self) -> np.ndarray:
        """The n², the |n_z| and the size of each group, by rising n²."""
        stop = self.shells[-1] + 1
        if not self.redshift_space:
            return np.array([self.shells, 0 * self.shells, shell_sizes(stop)[self.shells]])
        nz = np.arange(self.reach + 1)
        across = self.shells[:, None] - nz**2
        sizes = np.where(across < 0, 0, shell_sizes(stop, 2)[across.clip(0)]) * np.where(nz, 2, 1)
        shell, ring = np.nonzero(sizes)
        return np.array([self.shells[shell], ring, sizes[shell, ring]])

    @property
    def n2(self) -> np.ndarray:
        """The n² of each group."""
        return self._groups[0]

    @property
    def sizes(self) -> np.ndarray:
        """The number of wavevectors in each group."""
        return self._groups[2]

    @cached_property
    def k(self) -> np.ndarray:
        """The wavenumber of each group."""
        return self.kf * np.sqrt(self.n2)

    @cached_property
    def mu(self) -> np.ndarray | None:
        """The cosine |μ| of each ring with the line of sight, or None in real space."""
        return self._groups[1] / np.sqrt(self.n2) if self.redshift_space else None

    @property
    def reach(self) -> int:
        """The largest component of any n in range."""
        return math.isqrt(self.shells[-1])

    @property
    def exact_mesh(self) -> int:
        """The least mesh on which no open triangle aliases to a closed one."""
        return 3 * self.reach + 1

    @cached_property
    def group_table(self) -> np.ndarray:
        """The group at [|n_z|, n²], or the number of groups out of range. Real space has one row.

        The last column is out of range, so a look-up that clips n² to the table holds for any n².
        """
        n2, nz, _ = self._groups
        table = np.full((nz.max() + 1, n2[-1] + 2), n2.size, dtype=np.int32)
        table[nz, n2] = np.arange(n2.size)
        return table

    def index(self, n2: np.ndarray, nz: np.ndarray) -> np.ndarray:
        """Return the group of wavevectors, and the number of groups for those out of range."""
        rows, columns = self.group_table.shape
        return self.group_table[np.minimum(np.abs(nz), rows - 1), np.minimum(n2, columns - 1)]

    def places(self, k: np.ndarray, mu: np.ndarray | None) -> np.ndarray:
        """Return the `index` of wavevectors of the box that are given by k and μ."""
        n = k / self.kf
        return self.index(*np.rint([n * n, 0 * n if mu is None else n * mu]).astype(np.intp))

    def on_cube(self, values: np.ndarray, half_width: int) -> np.ndarray:
        """Spread the groups' values over a centred cube, with zero out of range."""
        nz = np.arange(-half_width, half_width + 1)
        return np.append(values, 0)[self.index(cube_n2(half_width), nz)]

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
