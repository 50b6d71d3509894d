"""The modal basis."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModalError, one_of, warn, whole_number
from ..lattice.products import Separable
from ..lattice.spectrum import as_spectrum
from ..lattice.wavevectors import Lattice, read_only
from . import gamma as gamma_methods
from .compression import Compression
from .kernels import CONSTANT
from .modes import (
    N_TREE,
    POLYNOMIALS,
    polynomial_modes,
    template_modes,
    tree_terms,
)
from .window import ARRAYS, LOWEST_K, Geometry, cut_at_hexadecapole, filter_multipoles, wide_lattice

MAX_MODES = 150
NO_FORMULA = (
    "the formulas for a covariance are those of a periodic box, and a survey's window couples "
    "its wavevectors. Give mocks that were measured with the same basis, or a matrix."
)


class Basis(Compression):
    """Separable modes Q_n, and their orthonormal combinations R_n, on a box or a survey.

    Parameters
    ----------
    box_size
        The side of a periodic box, in Mpc/h. Or a `Survey`, which is always in redshift space,
        and whose window is then computed.
    kmin, kmax
        The range kmin ≤ k < kmax, in h/Mpc or as text such as "24.5kf".
    n_modes
        Custom and polynomial modes together.
    linear_power
        P_L of the tree-level model: a `Spectrum` or a pair of arrays (k, P).
    weight_power
        P in the weight w = √(k₁k₂k₃ / P₁P₂P₃), at best the data's total power. None for w = 1.
        In redshift space it may have multipoles, as arrays (k, P0, P2, P4).
    polynomials
        "normal" or "legendre". Both give the same β^R.
    custom_modes
        Whether the six modes, or in redshift space 18, that span the tree-level model come first.
    gamma_method, gamma_options
        How γ is computed. Only the default is unbiased for a periodic box.
    redshift_space
        Whether the modes depend on the cosines μ of the sides with the line of sight.
    power_kmax
        Record each realization's P(k) up to this k, if that is above `kmax`.
    """

    element = "mode"
    #: The matrix from the sums of the triples to those of the Q_n, if it is not the identity.
    _mixing: np.ndarray | None = None
    _survey_arrays: Mapping[str, np.ndarray] = MappingProxyType({})

    def __init__(
        self,
        box_size: float | Geometry,
        kmin: float | str,
        kmax: float | str,
        n_modes: int,
        linear_power: Any,
        weight_power: Any,
        polynomials: str = "normal",
        custom_modes: bool = True,
        gamma_method: str = "fft3d",
        gamma_options: Mapping[str, Any] | None = None,
        redshift_space: bool = False,
        power_kmax: float | str | None = None,
    ) -> None:
        geometry = box_size if isinstance(box_size, Geometry) else None
        self._configure(
            box_size=geometry.box_size if geometry else box_size,
            survey=geometry and geometry.facts,
            kmin=kmin,
            kmax=kmax,
            n_modes=n_modes,
            linear_power=linear_power,
            weight_power=weight_power,
            polynomials=polynomials,
            custom_modes=custom_modes,
            gamma_method=gamma_method,
            gamma_options=gamma_options,
            redshift_space=redshift_space or bool(geometry),
            power_kmax=power_kmax,
        )
        self._require_triangles()
        if self.redshift_space:
            from ..lattice.separable import gram_sums

            k, mu = self.lattice.k, self.lattice.mu
            sums = gram_sums(self.lattice, self._modes(k, mu).functions / k**0.5, self.triples)
            gram = self._mixed(self._mixed(sums).T) / self.lattice.volume**2
            self._set_gamma((gram + gram.T) / 2)
            self.tree_response = read_only(self._box_response(self.tree_terms()))
            if geometry:
                self._apply_window(geometry)
            return

        # The tree-level terms join the modes, so that ⟨Q|Q^tree⟩ comes from the method of γ.
        def terms(k: np.ndarray) -> Separable:
            tree = tree_terms(k, None, self.linear_power(k)).scaled(self._weight(k, None))
            return tree.joined(self._polynomials(k, None))

        triples = terms(self.lattice.k).triples
        gram = gamma_methods.compute(
            self.gamma_method,
            self.gamma_options,
            lambda k: terms(k).functions,
            np.concatenate([triples[self._chosen(N_TREE)], triples[:N_TREE]]),
            self.lattice,
        )
        self._set_gamma(gram[:-N_TREE, :-N_TREE].copy())
        self.tree_response = read_only(self._solve(gram[:-N_TREE, -N_TREE:]) / self.norm)
        if self.bias_warning:
            warn(self.bias_warning)

    def _apply_window(self, geometry: Geometry) -> None:
        arrays = geometry.window(self)
        self._survey_arrays = {name: read_only(arrays[name]) for name in ARRAYS}
        projector = self._window_projector
        k, mu = (side.ravel() for side in np.split(projector.triangles.T, 2))
        response = projector.apply(tree_terms(k, mu, self.linear_power(k)).values().T)
        # An object is always at its own place, so the window does not act on the constant.
        response[:, CONSTANT] = self.tree_response[:, CONSTANT] * geometry.facts["constant_noise"]
        self.tree_response = read_only(response)

    def _configure(self, **settings: Any) -> None:
        self._set_range(settings)
        self.survey = settings.get("survey")
        self.n_modes = whole_number("n_modes", settings["n_modes"])
        if self.n_modes > MAX_MODES:
            raise ModalError(
                f"n_modes is {self.n_modes}, above the limit of {MAX_MODES}. Lower it."
            )
        weight = settings["weight_power"]
        self.weight_power = None if weight is None else as_spectrum(weight, "weight_power")
        if self.weight_power and not self.redshift_space:
            self.weight_power = self.weight_power.monopole()
        self.polynomials = one_of("polynomials", settings["polynomials"], POLYNOMIALS)
        if settings["custom_modes"] not in (True, False):
            raise ModalError(f"custom_modes is {settings['custom_modes']!r}; give True or False.")
        self.custom_modes = bool(settings["custom_modes"])
        self.gamma_method = one_of("gamma_method", settings["gamma_method"], gamma_methods.METHODS)
        self.gamma_options = gamma_methods.plain_options(settings["gamma_options"])
        if self.redshift_space and (self.gamma_method != "fft3d" or self.gamma_options):
            raise ModalError(
                f"γ from {self._gamma_label} is for real space only. In redshift space γ is the "
                "exact sum over the box's triangles: leave out the method and its options."
            )
        if self.survey:
            self._check_for_survey()
        k, mu = self.lattice.k, self.lattice.mu
        modes = self._modes(k, mu).scaled(self._weight(k, mu) / k)
        self.filters, self.triples = modes.functions, modes.triples
        self._mixing = modes.mixing if self.redshift_space else None

    def _check_for_survey(self) -> None:
        if self.weight_power is None:
            raise ModalError(
                "a survey needs a weight spectrum. Make one with `cobaya-modal power`."
            )
        wide, bins = wide_lattice(self.lattice), self.power_bins.lattice
        self.linear_power([LOWEST_K, max(wide.kmax, 2 * bins.kmax)])

    def _adopt(self, **arrays: np.ndarray) -> None:
        self._survey_arrays = {name: read_only(arrays[name]) for name in ARRAYS if self.survey}
        self._set_gamma(arrays["gamma"].reshape(self.n_modes, self.n_modes))
        self.tree_response = read_only(arrays["tree_response"].reshape(self.n_modes, -1))

    def _set_gamma(self, gamma: np.ndarray) -> None:
        if (most := gamma_methods.independent_modes(gamma)) < self.n_modes:
            if self.bias_warning:
                raise ModalError(
                    f"γ from {self._gamma_label} is not positive definite beyond {most} modes, "
                    f"and {self.n_modes} were asked for. Use fewer modes, a wider range, "
                    "a higher resolution, or the default method."
                )
            kf = self.lattice.kf
            raise ModalError(
                f"the range from {self.kmin / kf:.4g} to {self.kmax / kf:.4g} k_f carries only "
                f"{most} independent modes of this basis, and {self.n_modes} were asked for. "
                "Use fewer modes or a wider range."
            )
        self.gamma = read_only(gamma)
        #: The lower triangular λ of γ = c λλᵀ.
        self.lambda_ = read_only(np.linalg.cholesky(gamma / self.norm))

    @property
    def settings(self) -> dict[str, Any]:
        names = ["n_modes", "linear_power", "weight_power", "polynomials", "custom_modes"]
        return self._settings(*names, "gamma_method", "gamma_options")

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {"gamma": self.gamma, "tree_response": self.tree_response, **self._survey_arrays}

    @property
    def norm(self) -> float:
        """The constant c = (kmax − kmin)³ / 8π⁴."""
        return (self.kmax - self.kmin) ** 3 / (8 * np.pi**4)

    @property
    def gaussian_sigma(self) -> float:
        """The Gaussian error √(6 / V c) of one box, if the weight spectrum is the data's power.

        For a survey it is a rough figure, with V the effective volume.
        """
        volume = self.survey["volume"] if self.survey else self.lattice.volume
        return (6 / (volume * self.norm)) ** 0.5

    @property
    def measuring_filters(self) -> tuple[Lattice, np.ndarray]:
        if not self.survey:
            return super().measuring_filters
        shells = replace(self.lattice, redshift_space=False)
        return shells, filter_multipoles(self._filters, shells.k, 4).functions

    @property
    def _gamma_label(self) -> str:
        options = ", ".join(f"{name}={value}" for name, value in self.gamma_options.items())
        return f"{self.gamma_method} ({options})" if options else self.gamma_method

    @property
    def bias_warning(self) -> str | None:
        """Why this basis biases a fit, or None if it does not."""
        if gamma_methods.is_lattice_sum(self.gamma_method, self.gamma_options, self.lattice):
            return None
        return (
            f"γ from {self._gamma_label} is not the sum over the box's own triangles, so it "
            "biases a fit to a periodic box. Use the default, fft3d, for results."
        )

    def require_lattice_sum(self) -> None:
        if self.bias_warning:
            raise ModalError(
                f"a basis with γ from {self._gamma_label} predicts only the tree-level model at "
                "its own cosmology. Use the default γ: `cobaya-modal reanalyse` converts data."
            )

    def _weight(self, k: np.ndarray, mu: np.ndarray | None) -> np.ndarray:
        """Return one side's factor in w."""
        return np.ones_like(k) if self.weight_power is None else self.weight_factor(k, mu)

    def weight_factor(self, k: np.ndarray, mu: np.ndarray | None) -> np.ndarray:
        return np.sqrt(k / (self.weight_power or self.linear_power)(k, mu))

    def _polynomials(self, k: np.ndarray, mu: np.ndarray | None) -> Separable:
        x = (k - self.kmin) / (self.kmax - self.kmin)
        return polynomial_modes(self.polynomials, self.n_modes + 1, x, mu)

    def _chosen(self, n_custom: int) -> np.ndarray:
        """Return which of the custom modes, and of the polynomials after them, are in the basis."""
        rows = np.arange(n_custom + self.n_modes + 1)
        if not self.custom_modes:
            rows = rows[n_custom:]
        elif self.weight_power is None:
            # With w = 1 the constant polynomial repeats a custom mode.
            rows = np.delete(rows, n_custom)
        return rows[: self.n_modes]

    def _modes(self, k: np.ndarray, mu: np.ndarray | None) -> Separable:
        """Return the Q_n. A survey's are cut so that three multipoles of its field measure them."""
        if self.survey and mu is not None:
            return cut_at_hexadecapole(self._filters, k, mu).scaled(k / self._weight(k, mu))
        return self._whole_modes(k, mu)

    def _filters(self, k: np.ndarray, mu: np.ndarray) -> Separable:
        return self._whole_modes(k, mu).scaled(self._weight(k, mu) / k)

    def _whole_modes(self, k: np.ndarray, mu: np.ndarray | None) -> Separable:
        custom = template_modes(k, mu, self.linear_power(k)).scaled(self._weight(k, mu))
        both = custom.joined(self._polynomials(k, mu))
        return both.combined(np.eye(len(both.mixing))[self._chosen(len(custom.mixing))])

    def _solve(self, values: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Apply λ⁻¹, or λ⁻ᵀ, along the first axis."""
        from scipy.linalg import solve_triangular

        flat = values.reshape(self.n_modes, -1)
        solved = solve_triangular(self.lambda_, flat, int(transposed), True, check_finite=False)
        return solved.reshape(values.shape)

    def _mixed(self, sums: np.ndarray) -> np.ndarray:
        return sums if self._mixing is None else self._mixing @ sums

    def __len__(self) -> int:
        return self.n_modes

    def from_sums(self, sums: np.ndarray) -> np.ndarray:
        return self.from_mode_sums(self._mixed(sums))

    def from_mode_sums(self, sums: np.ndarray) -> np.ndarray:
        """Turn the sums of the Q_n over triangles (first axis) into β^R."""
        return self._solve(sums) / (self.norm * self.lattice.volume**2)

    @property
    def mixing(self) -> np.ndarray:
        """The matrix from the sums of the triples to those of the Q_n."""
        return self._mixed(np.eye(len(self.triples)))

    @property
    def amplification(self) -> float:
        if self.weight_power is None or self.bias_warning:
            return np.inf
        sizes = np.diag(np.sqrt(np.diag(self.gamma) / self.norm))
        return float(np.linalg.norm(self._solve(sizes), axis=1).max())

    def truncated(self, n_modes: int) -> "Basis":
        """Return the basis of the first `n_modes` modes."""
        if whole_number("n_modes", n_modes) > self.n_modes:
            raise ModalError(
                f"n_modes is {n_modes}, but the basis has only {self.n_modes} modes. Lower it, "
                "or measure again with a larger basis."
            )
        arrays = self.arrays | {"gamma": self.gamma[:n_modes, :n_modes].copy()}
        for name in {"tree_response", "window", "window_noise"} & set(arrays):
            arrays[name] = arrays[name][:n_modes].copy()
        return self.restore({**self.settings, "n_modes": n_modes}, arrays)

    def _coefficients(self, beta_r: ArrayLike) -> np.ndarray:
        beta_r = np.asarray(beta_r, dtype=float)
        if beta_r.ndim not in (1, 2) or beta_r.shape[-1] != self.n_modes:
            raise ModalError(
                f"beta_r has shape {beta_r.shape}, but the basis has {self.n_modes} modes. For "
                "fewer, use basis.truncated(n)."
            )
        return beta_r

    def beta_q(self, beta_r: ArrayLike) -> np.ndarray:
        """Return β^Q = λ⁻ᵀ β^R, for one vector or a row for each realization."""
        return self._solve(self._coefficients(beta_r).T, transposed=True).T

    def convert(self, beta_r: ArrayLike, other: "Basis") -> np.ndarray:
        """Return the β^R that the same data have in `other`, which differs only in its γ."""
        return other._solve(self.lambda_ @ self._coefficients(beta_r).T).T

    def q_modes(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike, *mu: ArrayLike) -> np.ndarray:
        """Return Q_n at triangles in the range, with the modes along the first axis.

        In redshift space, the three cosines follow the three sides.
        """
        shape, k, cosines = self._sides(k1, k2, k3, *mu)
        return self._modes(k, cosines).values().reshape(-1, *shape)

    def r_modes(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike, *mu: ArrayLike) -> np.ndarray:
        """Return R_n = λ⁻¹ Q, as `q_modes` returns Q_n."""
        return self._solve(self.q_modes(k1, k2, k3, *mu))

    def _sides(self, *where: ArrayLike) -> tuple[tuple[int, ...], np.ndarray, np.ndarray | None]:
        """Return the shape of the triangles, and k and μ of all first sides, second and third."""
        if len(where) != (6 if self.redshift_space else 3):
            names = "k1, k2, k3" + ", mu1, mu2, mu3" * self.redshift_space
            raise ModalError(f"in {self.space}, triangles are given as {names}, or as Bins.")
        rows = np.array(np.broadcast_arrays(*where), dtype=float)
        self._require_range(rows[:3])
        if not np.all(np.abs(rows[3:]) <= 1 + 1e-9):
            raise ModalError("mu1, mu2 and mu3 are cosines. Keep them between -1 and 1.")
        return rows.shape[1:], rows[:3].ravel(), rows[3:].ravel() if self.redshift_space else None

    def _require_range(self, k: np.ndarray) -> None:
        if not np.all((k >= self.kmin * (1 - 1e-9)) & (k <= self.kmax * (1 + 1e-9))):
            raise ModalError(
                f"the sides reach from {k.min():.5g} to {k.max():.5g} h/Mpc, but the modes are "
                f"defined from {self.kmin:.5g} to {self.kmax:.5g}. Keep within that range."
            )

    def quadrature(self, nodes: np.ndarray, weights: np.ndarray, most: int) -> tuple[Any, Any]:
        _, k, mu = self._sides(*nodes)
        modes = self._solve(self._modes(k, mu).scaled(self._weight(k, mu)).values())
        return nodes, modes * weights / (8 * np.pi**4 * self.norm)

    def reconstruction_matrix(self, *where: Any) -> np.ndarray:
        """Return R_n / w, the matrix M of B_rec = β^R M, at `k1, k2, k3` or averaged in `bins`.

        For a covariance C of β^R, that of B_rec is Mᵀ C M.
        """
        if len(where) in (3, 6):
            shape, k, mu = self._sides(*where)
            modes = self._modes(k, mu).scaled(1 / self._weight(k, mu))
            return self._solve(modes.values().reshape(-1, *shape))
        if len(where) != 1 or getattr(where[0], "element", None) != "bin":
            raise ModalError("say where to reconstruct: give k1, k2, k3, or a Bins.")
        bins = where[0]
        if (bins.box_size, bins.space) != (self.box_size, self.space):
            raise ModalError(
                f"the bins are for a box of {bins.box_size:g} Mpc/h in {bins.space}, and the basis "
                f"for {self.box_size:g} in {self.space}. Make them for the same box and space."
            )
        self._require_range(k := bins.lattice.k)
        mu = bins.lattice.mu
        return self._solve(bins.response(self._modes(k, mu).scaled(1 / self._weight(k, mu))).T)

    def reconstruct(self, beta_r: ArrayLike, *where: Any) -> np.ndarray:
        """Return B_rec = Σ β^R_n R_n / w at triangles `k1, k2, k3`, or its exact mean in `bins`.

        In redshift space, `mu1, mu2, mu3` follow the sides, and bins give their multipoles.
        """
        return np.tensordot(self._coefficients(beta_r), self.reconstruction_matrix(*where), 1)

    def reconstruction_covariance(self, covariance: ArrayLike, *where: Any) -> np.ndarray:
        """Return the covariance of B_rec, given that of β^R. Its rank is the number of modes."""
        matrix = self.reconstruction_matrix(*where).reshape(self.n_modes, -1)
        return matrix.T @ self._coefficients(covariance) @ matrix

    def gaussian_covariance(self, power: Any = None) -> np.ndarray:
        """Return the covariance of β^R in one box, for a Gaussian field with this total `power`.

        Without `power`, the weight spectrum is taken for it: 6 / (V c) times the identity.
        """
        if self.survey:
            raise ModalError(NO_FORMULA)
        if power is None:
            if self.weight_power is None:
                raise ModalError("with w = 1 the Gaussian covariance needs the data's power.")
            return self.gaussian_sigma**2 * np.eye(self.n_modes)
        from ..lattice.separable import gram_sums

        filters = self.filters * np.sqrt(
            as_spectrum(power, "power")(self.lattice.k, self.lattice.mu)
        )
        sums = 6 * self.lattice.volume * gram_sums(self.lattice, filters, self.triples)
        covariance = self.from_sums(self.from_sums(sums).T)
        return (covariance + covariance.T) / 2
