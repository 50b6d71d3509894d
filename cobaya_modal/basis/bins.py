"""Triangle bins: the standard estimator of the bispectrum."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import ModalError
from ..lattice.quadrature import oriented
from ..lattice.spectrum import MULTIPOLES, as_spectrum, legendre_even
from ..lattice.wavevectors import first_n2, read_only, wavenumber
from ..lattice.wedge import orderings, product_sums
from ..runtime.machine import require_memory
from .compression import Compression
from .geometry import Geometry, as_geometry

NO_SURVEY_BINS = (
    "the binned bispectrum of a survey is out of scope, since its window is a very large matrix. "
    "Use a modal basis."
)


class Bins(Compression):
    """Every bin of three k shells, k₁ ≥ k₂ ≥ k₃, that holds a closed triangle of the box.

    Edges run from `kmin` in steps of `width`; the last is `kmax`, so the last bin may be
    narrower. Wavenumbers are in h/Mpc or text such as "1kf". `linear_power` is P_L of the
    tree-level model: a `Spectrum` or a pair of arrays (k, P).

    With `redshift_space`, the vector holds the `multipoles` B_ℓ about the longest side, by default
    for ℓ = 0, 2 and 4. It lists every bin of the lowest ℓ, and then every bin of the next. Each
    realization's P(k) is recorded up to `power_kmax`, if that is above `kmax`.
    """

    element = "bin"
    multipoles: tuple[int, ...] = (0,)

    def __init__(
        self,
        box_size: float,
        kmin: float | str,
        kmax: float | str,
        width: float | str,
        linear_power: Any,
        redshift_space: bool = False,
        multipoles: Sequence[int] | None = None,
        power_kmax: float | str | None = None,
    ) -> None:
        geometry = as_geometry(box_size)
        geometry.require_periodic(NO_SURVEY_BINS)
        self._configure(
            geometry,
            kmin=kmin,
            kmax=kmax,
            width=width,
            linear_power=linear_power,
            redshift_space=redshift_space,
            multipoles=multipoles,
            power_kmax=power_kmax,
        )
        self._require_triangles()
        shells = replace(self.lattice, redshift_space=False)
        counts = np.rint(product_sums(shells, self._members(shells.n2))).astype(np.int64)
        p, r, s = np.nonzero(counts)
        indices = np.column_stack([p, r, s])[r >= s]
        self._set_bins(indices, counts[tuple(indices.T)])
        self.tree_response = read_only(self.response(self.tree_terms()))

    def _configure(self, geometry: Geometry, **settings: Any) -> None:
        self._set_range(geometry, settings)
        self.multipoles = checked_multipoles(settings.get("multipoles"), self.redshift_space)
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
        self.filters = members = self._members(lattice.n2)
        if lattice.mu is not None:
            shapes = legendre_even(lattice.mu)[[order // 2 for order in self._orders]]
            self.filters = (shapes[:, None] * members).reshape(-1, lattice.k.size)

    @property
    def _orders(self) -> list[int]:
        """The ℓ of each block of filters. The two shorter sides always take ℓ = 0."""
        return sorted({0, *self.multipoles})

    def _members(self, n2: np.ndarray) -> np.ndarray:
        """Return one at [bin, i] where n²[i] is in that bin, and zero elsewhere."""
        starts = [first_n2(edge / self.lattice.kf) for edge in self.edges[:-1]]
        bin_of = np.searchsorted(starts, n2, side="right") - 1
        return (bin_of == np.arange(len(starts))[:, None]).astype(float)

    def _set_bins(self, indices: np.ndarray, counts: np.ndarray) -> None:
        #: The number of ordered closed triples in each bin, for its one ordering of the sides.
        self.n_triangles = read_only(counts.reshape(len(indices)))
        #: The centres of the bins in h/Mpc, a row (k₁, k₂, k₃) for each.
        self.triangles = read_only(((self.edges[:-1] + self.edges[1:]) / 2)[indices])
        offsets = [self._orders.index(order) * (len(self.edges) - 1) for order in self.multipoles]
        self.triples = read_only(np.concatenate([indices + np.array([n, 0, 0]) for n in offsets]))

    def _adopt(self, **arrays: np.ndarray) -> None:
        self._set_bins(arrays["indices"].reshape(-1, 3), arrays["n_triangles"])
        self.tree_response = read_only(arrays["tree_response"].reshape(len(self), -1))

    @property
    def settings(self) -> dict[str, Any]:
        names = ["multipoles"] if self.redshift_space else []
        return self._settings("width", "linear_power", *names)

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {
            "indices": self.indices,
            "n_triangles": self.n_triangles,
            "tree_response": self.tree_response,
        }

    @property
    def indices(self) -> np.ndarray:
        """The bins of the three sides, counted from 0: a row for each triangle bin."""
        return self.triples[: self.n_bins] % (len(self.edges) - 1)

    @property
    def n_bins(self) -> int:
        """The number of triangle bins. The vector has so many values for each multipole."""
        return len(self.triangles)

    def __len__(self) -> int:
        return len(self.triples)

    @property
    def row_names(self) -> list[str]:
        return bin_names(self.multipoles, self.edges[self.indices[:, ::-1, None] + np.arange(2)])

    def places_in(self, whole: Any) -> np.ndarray:
        starts = whole.n_bins * np.arange(len(self.multipoles))
        return (starts[:, None] + np.arange(self.n_bins)).ravel()

    @property
    def _divisors(self) -> np.ndarray:
        return np.concatenate([self.n_triangles / (2 * order + 1) for order in self.multipoles])

    def from_sums(self, sums: np.ndarray) -> np.ndarray:
        return (sums.T / self._divisors).T

    def quadrature(self, nodes: np.ndarray, weights: np.ndarray, most: int) -> tuple[Any, Any]:
        from scipy import sparse

        # Each bin is cut into cells, and a cell's node is the centre of its closed triangles.
        cuts, fine = max(1, int((most / self.n_bins) ** (1 / 3))), 6
        cell = np.indices((cuts,) * 3).reshape(3, 1, -1, 1)
        step = (np.indices((fine,) * 3).reshape(3, 1, 1, -1) + 0.5) / fine
        edges = self.edges.clip(*self.lattice.k[[0, -1]])
        low, width = (a[self.indices.T][:, :, None, None] for a in (edges, np.diff(edges)))
        k = low + width * (cell + step) / cuts
        mass = k.prod(axis=0) * (2 * k.max(axis=0) < k.sum(axis=0))
        bins, cells = np.nonzero(totals := mass.sum(axis=2))
        nodes = (k * mass).sum(axis=3)[:, bins, cells] / totals[bins, cells]
        shares = (totals[bins, cells] / totals.sum(axis=1)[bins])[None, :, None]
        if self.redshift_space:
            nodes, turns = oriented(nodes)
            orders = np.array(self.multipoles)
            shares = shares * turns * legendre_even(nodes[3])[orders // 2]
            shares *= 2 * orders[:, None, None] + 1
        nodes = nodes.reshape(len(nodes), -1)
        order = np.argsort(-nodes[:3], axis=0)
        nodes = np.take_along_axis(nodes, np.vstack([order, order + 3])[: len(nodes)], axis=0)
        rows = self.n_bins * np.arange(len(shares))[:, None, None] + bins[:, None]
        rows, columns = np.broadcast_arrays(
            rows, np.arange(shares[0].size).reshape(shares[0].shape)
        )
        where, shape = (rows.ravel(), columns.ravel()), (len(self), shares[0].size)
        return nodes, sparse.csr_array((shares.ravel(), where), shape)

    def truncated(self, kmax: float | str) -> "Bins":
        """Return the bins that lie wholly below `kmax`. They are the first of these bins."""
        k = wavenumber("kmax", kmax, self.box_size)
        n = np.searchsorted(self.edges, k * (1 + 1e-9), side="right") - 1
        keep = self.indices[:, 0] < n
        if not keep.any() or k > self.kmax * (1 + 1e-9):
            raise ModalError(
                f"kmax = {k:g} h/Mpc must lie between {self.edges[self.indices[0, 0] + 1]:.6g} "
                f"and {self.kmax:.6g}, the ends of the first and last bins. For units of k_f, "
                "add the suffix kf."
            )
        arrays = {name: array[np.resize(keep, len(array))] for name, array in self.arrays.items()}
        return self.restore({**self.settings, "kmax": float(self.edges[n])}, arrays)

    @cached_property
    def effective_triangles(self) -> np.ndarray:
        """The mean longest, middle and shortest side of each bin's triangles (Oddo et al. 2020)."""
        if self.redshift_space:
            raise ModalError("effective triangles are for real space. Use the exact bin average.")
        means = [self.project(lambda *k, i=i: np.sort(k, axis=0)[i]) for i in (2, 1, 0)]
        return read_only(np.column_stack(means))

    def gaussian_covariance(self, power: Any) -> np.ndarray:
        """Return the covariance s V ⟨P₁P₂P₃⟩ / N_Δ of one box, with this total `power`.

        s is 6, 2 or 1 for bins with three, two or no sides alike. It is diagonal, but for the
        multipoles of one bin.
        """
        require_memory(
            32.0 * len(self) ** 2, f"a covariance of {len(self)} bins", "Widen the bins."
        )
        first, second, values = self._covariances(power)
        covariance = np.zeros((len(self), len(self)))
        covariance[first, second] = covariance[second, first] = values
        return covariance

    def gaussian_variance(self, power: Any) -> np.ndarray:
        """Return the diagonal of `gaussian_covariance`."""
        first, second, values = self._covariances(power)
        return values[first == second]

    def _covariances(self, power: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the rows, columns and values of the lower triangle, where it is not zero."""
        lattice = self.lattice
        power = as_spectrum(power, "power")(lattice.k, lattice.mu)
        blocks = np.tril_indices(len(self.multipoles))
        first, second = (
            (self.n_bins * b[:, None] + np.arange(self.n_bins)).ravel() for b in blocks
        )
        if self.redshift_space:
            from ..lattice.separable import pair_sums

            triples = self.triples[first], self.triples[second]
            sums = 6 * pair_sums(lattice, self.filters * np.sqrt(power), *triples)
        else:
            p, r, s = self.triples.T
            sums = 6 / orderings(p, r, s) * product_sums(lattice, self.filters * power)[p, r, s]
        return (
            first,
            second,
            lattice.volume * sums / (self._divisors[first] * self._divisors[second]),
        )


def bin_names(multipoles: Sequence[int], edges: np.ndarray) -> list[str]:
    """Return the multipole and the six edges of each value, for edges at [bin, side, end]."""
    bins = [" ".join(f"{k:.6g}" for k in each.ravel()) for each in edges]
    return [f"B{order} {each}" for order in multipoles for each in bins]


def checked_multipoles(given: Any, redshift_space: bool) -> tuple[int, ...]:
    """Return the ℓ that a user has asked for, rising. By default, all that the space has."""
    if given is None:
        return MULTIPOLES if redshift_space else (0,)
    orders = np.atleast_1d(np.asarray(given, dtype=object)).tolist()
    if not orders or any(n not in MULTIPOLES or orders.count(n) > 1 for n in orders):
        raise ModalError(f"multipoles is {given!r}. Give one or more of 0, 2 and 4, each once.")
    if orders != [0] and not redshift_space:
        raise ModalError(
            f"multipoles is {given!r}, but real space has only the monopole. Leave it out, or "
            "measure with --redshift-space."
        )
    return tuple(sorted(map(int, orders)))
