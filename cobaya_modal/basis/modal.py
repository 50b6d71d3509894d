"""The modal basis."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModalError, one_of, warn, whole_number
from ..lattice.spectrum import as_spectrum
from ..lattice.wavevectors import read_only
from . import gamma as gamma_methods
from .compression import Compression
from .modes import (
    N_TREE,
    POLYNOMIALS,
    TREE_TRIPLES,
    polynomial_functions,
    polynomial_triples,
    symmetric_products,
    tree_functions,
    used_functions,
)

MAX_MODES = 150


class Basis(Compression):
    """Separable modes Q_n, and their orthonormal combinations R_n, on a periodic box.

    Parameters
    ----------
    box_size
        The side of the box, in Mpc/h.
    kmin, kmax
        The range kmin ≤ k < kmax, in h/Mpc or as text such as "24.5kf".
    n_modes
        Custom and polynomial modes together.
    linear_power
        P_L of the tree-level model: a `Spectrum` or a pair of arrays (k, P).
    weight_power
        P in the weight w = √(k₁k₂k₃ / P₁P₂P₃), at best the data's total power. None for w = 1.
    polynomials
        "normal" or "legendre". Both give the same β^R.
    custom_modes
        Whether the six modes that span the tree-level model come first.
    gamma_method, gamma_options
        How γ is computed. Only the default is unbiased for a periodic box.
    """

    element = "mode"

    def __init__(
        self,
        box_size: float,
        kmin: float | str,
        kmax: float | str,
        n_modes: int,
        linear_power: Any,
        weight_power: Any,
        polynomials: str = "normal",
        custom_modes: bool = True,
        gamma_method: str = "fft3d",
        gamma_options: Mapping[str, Any] | None = None,
    ) -> None:
        self._configure(
            box_size=box_size,
            kmin=kmin,
            kmax=kmax,
            n_modes=n_modes,
            linear_power=linear_power,
            weight_power=weight_power,
            polynomials=polynomials,
            custom_modes=custom_modes,
            gamma_method=gamma_method,
            gamma_options=gamma_options,
        )
        self._require_triangles()
        # The tree-level terms join the modes, so that ⟨Q|Q^tree⟩ comes from the method of γ.
        triples = np.concatenate([self._mode_triples, TREE_TRIPLES])
        gram = gamma_methods.compute(
            self.gamma_method, self.gamma_options, self._functions, triples, self.lattice
        )
        self._set_gamma(gram[:-N_TREE, :-N_TREE].copy())
        self.tree_response = read_only(self._solve(gram[:-N_TREE, -N_TREE:]) / self.norm)
        if self.bias_warning:
            warn(self.bias_warning)

    def _configure(self, **settings: Any) -> None:
        self._set_range(*(settings[key] for key in ("box_size", "kmin", "kmax", "linear_power")))
        self.n_modes = whole_number("n_modes", settings["n_modes"])
        if self.n_modes > MAX_MODES:
            raise ModalError(
                f"n_modes is {self.n_modes}, above the limit of {MAX_MODES}. Lower it."
            )
        weight = settings["weight_power"]
        self.weight_power = None if weight is None else as_spectrum(weight, "weight_power")
        self.polynomials = one_of("polynomials", settings["polynomials"], POLYNOMIALS)
        if settings["custom_modes"] not in (True, False):
            raise ModalError(f"custom_modes is {settings['custom_modes']!r}; give True or False.")
        self.custom_modes = bool(settings["custom_modes"])
        self.gamma_method = one_of("gamma_method", settings["gamma_method"], gamma_methods.METHODS)
        self.gamma_options = gamma_methods.plain_options(settings["gamma_options"])

        triples = N_TREE + polynomial_triples(self.n_modes + 1)
        if self.custom_modes:
            # With w = 1 the constant polynomial mode repeats the last custom mode.
            triples = np.concatenate([TREE_TRIPLES, triples[1:] if weight is None else triples])
        self._mode_triples = triples[: self.n_modes]
        k = self.lattice.k
        self.filters, self.triples = used_functions(
            self._functions(k) * self._weight_factor(k) / k, self._mode_triples
        )

    def _adopt(self, **arrays: np.ndarray) -> None:
        self._set_gamma(arrays["gamma"].reshape(self.n_modes, self.n_modes))
        self.tree_response = read_only(arrays["tree_response"].reshape(self.n_modes, N_TREE))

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
        names = ["box_size", "kmin", "kmax", "n_modes", "linear_power", "weight_power"]
        names += ["polynomials", "custom_modes", "gamma_method", "gamma_options"]
        return {name: getattr(self, name) for name in names}

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {"gamma": self.gamma, "tree_response": self.tree_response}

    @property
    def norm(self) -> float:
        """The constant c = (kmax − kmin)³ / 8π⁴."""
        return (self.kmax - self.kmin) ** 3 / (8 * np.pi**4)

    @property
    def gaussian_sigma(self) -> float:
        """The Gaussian error √(6 / V c) of one box, if the weight spectrum is the data's power."""
        return (6 / (self.lattice.volume * self.norm)) ** 0.5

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

    def _weight_factor(self, k: np.ndarray) -> np.ndarray:
        return np.ones_like(k) if self.weight_power is None else np.sqrt(k / self.weight_power(k))

    def _functions(self, k: np.ndarray) -> np.ndarray:
        """Return the six q^tree and then the polynomials."""
        n = max(0, self._mode_triples.max() + 1 - N_TREE)
        x = (k - self.kmin) / (self.kmax - self.kmin)
        tree = tree_functions(k, self.linear_power(k)) * self._weight_factor(k)
        return np.concatenate([tree, polynomial_functions(self.polynomials, n, x)])

    def _solve(self, values: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Apply λ⁻¹, or λ⁻ᵀ, along the first axis."""
        from scipy.linalg import solve_triangular

        flat = values.reshape(self.n_modes, -1)
        solved = solve_triangular(self.lambda_, flat, int(transposed), True, check_finite=False)
        return solved.reshape(values.shape)

    def from_sums(self, sums: np.ndarray) -> np.ndarray:
        return self._solve(sums) / (self.norm * self.lattice.volume**2)

    def truncated(self, n_modes: int) -> "Basis":
        """Return the basis of the first `n_modes` modes."""
        if whole_number("n_modes", n_modes) > self.n_modes:
            raise ModalError(
                f"n_modes is {n_modes}, but the basis has only {self.n_modes} modes. Lower it, "
                "or measure again with a larger basis."
            )
        gamma, response = self.gamma[:n_modes, :n_modes], self.tree_response[:n_modes]
        arrays = {"gamma": gamma.copy(), "tree_response": response.copy()}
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

    def q_modes(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> np.ndarray:
        """Return Q_n at triangles in the range, with the modes along the first axis."""
        sides = self._sides(k1, k2, k3)
        f1, f2, f3 = (self._functions(k.ravel()) for k in sides)
        return symmetric_products(f1, f2, f3, self._mode_triples).reshape(-1, *sides.shape[1:])

    def r_modes(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> np.ndarray:
        """Return R_n = λ⁻¹ Q at triangles in the range, with the modes along the first axis."""
        return self._solve(self.q_modes(k1, k2, k3))

    def _sides(self, *sides: ArrayLike) -> np.ndarray:
        k = np.array(np.broadcast_arrays(*sides), dtype=float)
        if not np.all((k >= self.kmin * (1 - 1e-9)) & (k <= self.kmax * (1 + 1e-9))):
            raise ModalError(
                f"the sides reach from {k.min():.5g} to {k.max():.5g} h/Mpc, but the modes are "
                f"defined from {self.kmin:.5g} to {self.kmax:.5g}. Keep within that range."
            )
        return k

    def reconstruction_matrix(self, *where: Any) -> np.ndarray:
        """Return R_n / w, the matrix M of B_rec = β^R M, at `k1, k2, k3` or averaged in `bins`.

        For a covariance C of β^R, that of B_rec is Mᵀ C M.
        """
        if len(where) == 3:
            return self.r_modes(*where) / self._weight_factor(self._sides(*where)).prod(axis=0)
        if len(where) != 1 or getattr(where[0], "element", None) != "bin":
            raise ModalError("say where to reconstruct: give k1, k2, k3, or a Bins.")
        bins = where[0]
        if bins.box_size != self.box_size:
            raise ModalError(
                f"the bins are for a box of {bins.box_size:g} Mpc/h and the basis for "
                f"{self.box_size:g}. Make them for the same box."
            )
        k = self._sides(bins.lattice.k)[0]
        functions = self._functions(k) / self._weight_factor(k)
        return self._solve(bins.separable_response(functions, self._mode_triples).T)

    def reconstruct(self, beta_r: ArrayLike, *where: Any) -> np.ndarray:
        """Return B_rec = Σ β^R_n R_n / w at triangles `k1, k2, k3`, or its exact mean in `bins`."""
        return np.tensordot(self._coefficients(beta_r), self.reconstruction_matrix(*where), 1)

    def reconstruction_covariance(self, covariance: ArrayLike, *where: Any) -> np.ndarray:
        """Return the covariance of B_rec, given that of β^R. Its rank is the number of modes."""
        matrix = self.reconstruction_matrix(*where).reshape(self.n_modes, -1)
        return matrix.T @ self._coefficients(covariance) @ matrix

    def gaussian_covariance(self, power: Any = None) -> np.ndarray:
        """Return the covariance of β^R in one box, for a Gaussian field with this total `power`.

        Without `power`, the weight spectrum is taken for it: 6 / (V c) times the identity.
        """
        if power is None:
            if self.weight_power is None:
                raise ModalError("with w = 1 the Gaussian covariance needs the data's power.")
            return self.gaussian_sigma**2 * np.eye(self.n_modes)
        from ..lattice.separable import gram_sums

        filters = self.filters * np.sqrt(as_spectrum(power, "power")(self.lattice.k))
        sums = 6 * self.lattice.volume * gram_sums(self.lattice, filters, self.triples)
        covariance = self.from_sums(self.from_sums(sums).T)
        return (covariance + covariance.T) / 2
