"""Triangle bins: the standard estimator of the bispectrum."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import ModalError
from ..lattice.isotropic import orderings, product_sums
from ..lattice.spectrum import as_spectrum
from ..lattice.wavevectors import first_n2, read_only, wavenumber
from ..runtime.machine import require_memory
from .compression import Compression
from .modes import N_TREE, TREE_TRIPLES, tree_functions


class Bins(Compression):
    """Every bin of three k shells, k₁ ≥ k₂ ≥ k₃, that holds a closed triangle of the box.

    Edges run from `kmin` in steps of `width`; the last is `kmax`, so the last bin may be
    narrower. Wavenumbers are in h/Mpc or text such as "1kf". `linear_power` is P_L of the
    tree-level model: a `Spectrum` or a pair of arrays (k, P).
    """

    element = "bin"

    def __init__(
        self,
        box_size: float,
        kmin: float | str,
        kmax: float | str,
        width: float | str,
        linear_power: Any,
    ) -> None:
        self._configure(
            box_size=box_size, kmin=kmin, kmax=kmax, width=width, linear_power=linear_power
        )
        self._require_triangles()
        counts = np.rint(product_sums(self.lattice, self.filters)).astype(np.int64)
        p, r, s = np.nonzero(counts)
        self.triples = np.column_stack([p, r, s])[r >= s]
        self._adopt(
            indices=self.triples,
            n_triangles=(counts := counts[tuple(self.triples.T)]),
            tree_response=np.zeros((counts.size, N_TREE)),
        )
        k = self.lattice.k
        functions = tree_functions(k, self.linear_power(k))
        self.tree_response = read_only(self.separable_response(functions, TREE_TRIPLES))

    def _configure(self, **settings: Any) -> None:
        self._set_range(*(settings[key] for key in ("box_size", "kmin", "kmax", "linear_power")))
        lattice = self.lattice
        self.width = wavenumber("width", settings["width"], self.box_size)
        if self.width > (self.kmax - self.kmin) * (1 + 1e-9):
            raise ModalError(
                f"width = {self.width:g} h/Mpc is more than the range from {self.kmin:g} to "
                f"{self.kmax:g} h/Mpc. Lower it; for units of k_f, add the suffix kf."
            )
        n = (self.kmax - self.kmin) / self.width
        require_memory(
            24 * min(n, 1e12) ** 3 + 8 * n * lattice.exact_mesh * math.pi * lattice.reach**2,
            f"a bispectrum with {n:.0f} bins on each side",
            "Widen the bins or lower kmax.",
        )
        #: The edges of the bins on one side, in h/Mpc.
        self.edges = np.append(self.kmin + self.width * np.arange(math.ceil(n - 1e-9)), self.kmax)
        starts = [first_n2(edge / lattice.kf) for edge in self.edges[:-1]]
        bin_of_shell = np.searchsorted(starts, lattice.shells, side="right") - 1
        self.filters = (bin_of_shell == np.arange(len(starts))[:, None]).astype(float)

    def _adopt(self, **arrays: np.ndarray) -> None:
        self.triples = read_only(arrays["indices"].reshape(-1, 3))
        #: The number of ordered closed triples in each bin, for its one ordering of the sides.
        self.n_triangles = read_only(arrays["n_triangles"].reshape(len(self)))
        self.tree_response = read_only(arrays["tree_response"].reshape(len(self), N_TREE))
        #: The centres of the bins in h/Mpc, a row (k₁, k₂, k₃) for each.
        self.triangles = read_only(((self.edges[:-1] + self.edges[1:]) / 2)[self.triples])

    @property
    def settings(self) -> dict[str, Any]:
        names = ("box_size", "kmin", "kmax", "width", "linear_power")
        return {name: getattr(self, name) for name in names}

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {
            "indices": self.triples,
            "n_triangles": self.n_triangles,
            "tree_response": self.tree_response,
        }

    @property
    def n_bins(self) -> int:
        """The number of bins."""
        return len(self)

    def from_sums(self, sums: np.ndarray) -> np.ndarray:
        return (sums.T / self.n_triangles).T

    def truncated(self, kmax: float | str) -> "Bins":
        """Return the bins that lie wholly below `kmax`. They are the first of these bins."""
        k = wavenumber("kmax", kmax, self.box_size)
        n = np.searchsorted(self.edges, k * (1 + 1e-9), side="right") - 1
        keep = self.triples[:, 0] < n
        if not keep.any() or k > self.kmax * (1 + 1e-9):
            raise ModalError(
                f"kmax = {k:g} h/Mpc must lie between {self.edges[self.triples[0, 0] + 1]:.6g} "
                f"and {self.kmax:.6g}, the ends of the first and last bins. For units of k_f, "
                "add the suffix kf."
            )
        arrays = {name: array[keep] for name, array in self.arrays.items()}
        return self.restore({**self.settings, "kmax": float(self.edges[n])}, arrays)

    @cached_property
    def effective_triangles(self) -> np.ndarray:
        """The mean longest, middle and shortest side of each bin's triangles (Oddo et al. 2020)."""
        means = [self.project(lambda *k, i=i: np.sort(k, axis=0)[i]) for i in (2, 1, 0)]
        return read_only(np.column_stack(means))

    def gaussian_covariance(self, power: Any) -> np.ndarray:
        """Return the diagonal covariance s V ⟨P₁P₂P₃⟩ / N_Δ of one box, with this total `power`.

        s is 6, 2 or 1 for bins with three, two or no sides alike.
        """
        require_memory(
            32.0 * len(self) ** 2, f"a covariance of {len(self)} bins", "Widen the bins."
        )
        return np.diag(self.gaussian_variance(power))

    def gaussian_variance(self, power: Any) -> np.ndarray:
        """Return the diagonal of `gaussian_covariance`."""
        filters = self.filters * as_spectrum(power, "power")(self.lattice.k)
        p, r, s = self.triples.T
        mean_power = product_sums(self.lattice, filters)[p, r, s] / self.n_triangles
        return 6 / orderings(p, r, s) * self.lattice.volume * mean_power / self.n_triangles
