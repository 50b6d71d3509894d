"""The modal basis."""

import copy
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..errors import ModalError, one_of, warn, whole_number
from ..lattice.formulas import separated
from ..lattice.primordial import Primordial
from ..lattice.products import Separable
from ..lattice.spectrum import K_RANGE, Spectrum, as_spectrum
from ..lattice.wavevectors import Lattice, read_only
from . import gamma as gamma_methods
from .geometry import Geometry, HasRandoms, ShotNoise, as_geometry
from .kernels import PAPER_TRIPLES, stored_formula, template_modes
from .modes import POLYNOMIALS, polynomial_modes
from .primordial_kernels import SHAPES, primordial_modes
from .reconstruction import Reconstruction
from .window import MODE_AXES

MAX_MODES = 150
NO_FORMULA = (
    "the Gaussian formulas are those of a periodic box, and a survey's window couples its "
    "wavevectors. Set covariance: analytic, or give mocks that were measured with the same basis."
)


class Basis(Reconstruction):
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
        P in the weight w = √(k₁k₂k₃ / P₁P₂P₃), or None for w = 1. Ideally it is the data's power,
        including shot noise. In redshift space it may have multipoles, as arrays (k, P0, P2, P4).
    polynomials
        "normal" or "legendre". Both give the same β^R.
    custom_modes
        Whether to start with the modes that reproduce the tree-level model (6, or 18 with μ).
    gamma_method, gamma_options
        How to compute the Gram matrix γ. Only the default is unbiased for a periodic box.
    redshift_space
        Whether the modes depend on the cosines μ of the sides with the line of sight.
    power_kmax
        Record each realization's P(k) up to this k, if that is above `kmax`.
    primordial
        The As, ns and h of `linear_power`, as a dictionary. The bispectra of the local, equilateral
        and orthogonal shapes then follow the other custom modes, and a window covers their terms.
    """

    element = "mode"
    #: The matrix from the sums of the triples to those of the Q_n, if it is not the identity.
    _mixing: np.ndarray | None = None

    def __init__(
        self,
        box_size: float | HasRandoms,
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
        primordial: Mapping[str, float] | None = None,
    ) -> None:
        geometry = as_geometry(box_size)
        self._configure(
            geometry,
            kmin=kmin,
            kmax=kmax,
            n_modes=n_modes,
            linear_power=linear_power,
            weight_power=weight_power,
            polynomials=polynomials,
            custom_modes=custom_modes,
            gamma_method=gamma_method,
            gamma_options=gamma_options,
            redshift_space=redshift_space or bool(geometry.line_of_sight),
            power_kmax=power_kmax,
            primordial=primordial,
        )
        if self.primordial:
            redshift = geometry.effective_redshift
            self.primordial.check_against(self.linear_power, redshift, "Give a longer table.")
        self._require_triangles()
        if isinstance(box_size, HasRandoms):
            self._warn_of_short_table()
        if self.redshift_space:
            self._sum_in_redshift_space()
        else:
            self._sum_in_real_space()
        if isinstance(box_size, HasRandoms):
            self._apply_window(box_size)

    def _warn_of_short_table(self) -> None:
        if not (linear := self.linear_power).covers(*K_RANGE):
            warn(
                f"{linear.name} covers k from {linear.k[0]:.3g} to {linear.k[-1]:.3g} h/Mpc, and "
                f"the theory EFT needs it from {K_RANGE[0]:g} to {K_RANGE[1]:g}. To use EFT, give "
                "a longer table now, or later as the fit's option linear_power."
            )

    def _sum_in_redshift_space(self) -> None:
        from ..lattice.separable import gram_sums

        k, mu = self.lattice.k, self.lattice.mu
        sums = gram_sums(self.lattice, self._modes(k, mu).functions / k**0.5, self.triples)
        gram = self._mixed(self._mixed(sums).T) / self.lattice.volume**2
        self._set_gamma((gram + gram.T) / 2)
        self.tree_response = read_only(self._box_response(self.tree_terms()))

    def _sum_in_real_space(self) -> None:
        # The tree-level terms join the modes, so that ⟨Q|Q^tree⟩ comes from the method of γ.
        modes, n = self._all_modes(self.lattice.k, None), len(PAPER_TRIPLES)
        mixing = modes.mixing[self._chosen(len(modes.mixing))]
        needed = mixing.any(axis=0)
        gram = gamma_methods.compute(
            self.gamma_method,
            self.gamma_options,
            lambda k: self._all_modes(k, None).functions,
            np.concatenate([modes.triples[needed], modes.triples[:n]]),
            self.lattice,
        )
        if self.primordial:
            from scipy.linalg import block_diag

            mixing = block_diag(mixing[:, needed], np.eye(n))
            gram = mixing @ gram @ mixing.T
            gram = (gram + gram.T) / 2
        self._set_gamma(gram[:-n, :-n].copy())
        self.tree_response = read_only(self._solve(gram[:-n, -n:]) / self.norm)
        if self.bias_warning:
            warn(self.bias_warning)

    def _apply_window(self, survey: HasRandoms) -> None:
        window = survey.window(self)
        self.geometry = geometry = replace(survey.geometry, window=window)
        if geometry.radial_constraint:
            # The constraint acts on the constant shot noise too, which the window alone does not.
            self.tree_response = self.tree_response.copy()
            self.tree_response[:, self.constant_place] = window.window[:, self.constant_place]
        noise = ShotNoise(bispectrum=geometry.constant_noise)
        response = geometry.bispectrum_response(self, stored_formula(True), noise)
        self.tree_response = read_only(response(self.wavevectors))

    def _configure(self, geometry: Geometry, **settings: Any) -> None:
        self._set_range(geometry, settings)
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
        if settings.get("primordial") is not None:
            self.primordial = Primordial.checked(settings["primordial"])
        mixed = self.redshift_space or self.primordial
        if mixed and (self.gamma_method != "fft3d" or self.gamma_options):
            case = "In redshift space" if self.redshift_space else "With primordial,"
            raise ModalError(
                f"γ from {self._gamma_label} is for real space only, and for the paper's modes. "
                f"{case} γ is the exact sum over the box's triangles: leave out the method and "
                "its options."
            )
        geometry.check_basis(self)
        modes = geometry.measurable(self.whole_filters, self.lattice.k, self.lattice.mu)
        self.filters, self.triples = modes.functions, modes.triples
        self._mixing = modes.mixing if mixed else None

    def _adopt(self, **arrays: np.ndarray) -> None:
        self._set_gamma(arrays["gamma"].reshape(self.n_modes, self.n_modes))
        self.tree_response = read_only(arrays["tree_response"].reshape(self.n_modes, -1))

    @property
    def settings(self) -> dict[str, Any]:
        names = ["n_modes", "linear_power", "weight_power", "polynomials", "custom_modes"]
        optional = {"primordial": asdict(self.primordial)} if self.primordial else {}
        return self._settings(*names, "gamma_method", "gamma_options") | optional

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {"gamma": self.gamma, "tree_response": self.tree_response, **self.geometry.arrays}

    @property
    def gaussian_sigma(self) -> float:
        """The error √(6 / V c) of a coefficient, for a Gaussian field with the weight spectrum.

        For a survey it is only a rough estimate, in which V is the effective volume.
        """
        return (6 / (self.geometry.effective_volume * self.norm)) ** 0.5

    @property
    def measuring_filters(self) -> tuple[Lattice, np.ndarray]:
        return self.geometry.measuring_filters(self)

    @property
    def amplification(self) -> float:
        if self.weight_power is None or self.bias_warning:
            return np.inf
        sizes = np.diag(np.sqrt(np.diag(self.gamma) / self.norm))
        # The terms of the orthogonal shape cancel in squeezed triangles.
        within = 1 + (self.kmax / self.lattice.k[0] / 15) ** 2 if self.primordial else 1
        return float(np.linalg.norm(self._solve(sizes), axis=1).max() * within)

    def _weight(self, k: np.ndarray, mu: np.ndarray | None) -> np.ndarray:
        """Return one side's factor in w."""
        return np.ones_like(k) if self.weight_power is None else self.weight_factor(k, mu)

    def weight_factor(self, k: np.ndarray, mu: np.ndarray | None) -> np.ndarray:
        return np.sqrt(k / self.weight_spectrum(k, mu))

    @property
    def weight_spectrum(self) -> Spectrum:
        """The weight spectrum, or the linear one if w = 1."""
        return self.weight_power or self.linear_power

    def _all_modes(self, k: np.ndarray, mu: np.ndarray | None) -> Separable:
        """Return the custom modes, and then one polynomial more than the basis can have."""
        custom = template_modes(k, mu, self.linear_power(k))
        if self.primordial:
            custom = custom.joined(separated(primordial_modes, self.wavevectors(k, mu)))
        x = (k - self.kmin) / (self.kmax - self.kmin)
        polynomials = polynomial_modes(self.polynomials, self.n_modes + 1, x, mu)
        return custom.scaled(self._weight(k, mu)).joined(polynomials)

    def _chosen(self, count: int) -> np.ndarray:
        """Return which of those `count` modes are in the basis."""
        rows, n_custom = np.arange(count), count - self.n_modes - 1
        if not self.custom_modes:
            rows = rows[n_custom - len(SHAPES) * bool(self.primordial) :]
        elif self.weight_power is None:
            # With w = 1 the constant polynomial repeats a custom mode.
            rows = np.delete(rows, n_custom)
        return rows[: self.n_modes]

    def filters_of(self, n_modes: int, k: np.ndarray, mu: np.ndarray | None) -> Separable:
        """Return the `whole_filters` that this basis would have with another number of modes."""
        other = copy.copy(self)
        other.n_modes = n_modes
        return other.whole_filters(k, mu)

    def whole_filters(self, k: np.ndarray, mu: np.ndarray | None) -> Separable:
        """Return the filters that measure the modes in a periodic box."""
        modes = self._all_modes(k, mu)
        chosen = np.eye(len(modes.mixing))[self._chosen(len(modes.mixing))]
        return modes.combined(chosen).scaled(self._weight(k, mu) / k)

    def _modes(self, k: np.ndarray, mu: np.ndarray | None) -> Separable:
        """Return the Q_n, as far as the geometry lets them be measured."""
        return self.geometry.measurable(self.whole_filters, k, mu).scaled(k / self._weight(k, mu))

    def _mixed(self, sums: np.ndarray) -> np.ndarray:
        return sums if self._mixing is None else self._mixing @ sums

    def __len__(self) -> int:
        return self.n_modes

    @property
    def row_names(self) -> list[str]:
        return [f"mode {n}" for n in range(self.n_modes)]

    def from_sums(self, sums: np.ndarray) -> np.ndarray:
        return self.from_mode_sums(self._mixed(sums))

    def from_mode_sums(self, sums: np.ndarray) -> np.ndarray:
        """Turn the sums of the Q_n over triangles (first axis) into β^R."""
        return self._solve(sums) / (self.norm * self.lattice.volume**2)

    @property
    def mixing(self) -> np.ndarray:
        """The matrix from the sums of the triples to those of the Q_n."""
        return self._mixed(np.eye(len(self.triples)))

    def truncated(self, n_modes: int) -> "Basis":
        """Return the basis of the first `n_modes` modes."""
        if whole_number("n_modes", n_modes) > self.n_modes:
            raise ModalError(
                f"n_modes is {n_modes}, but the basis has only {self.n_modes} modes. Lower it, "
                "or measure again with a larger basis."
            )
        arrays, by_mode = self.arrays, {"gamma": [0, 1], "tree_response": [0], **MODE_AXES}
        for name in by_mode.keys() & arrays.keys():
            for axis in by_mode[name]:
                arrays[name] = arrays[name].take(range(n_modes), axis)
        return self.restore({**self.settings, "n_modes": n_modes}, arrays)

    def gaussian_covariance(self, power: Any = None) -> np.ndarray:
        """Return the covariance of β^R in one box, for a Gaussian field with this total `power`.

        Without `power`, the weight spectrum is taken for it: 6 / (V c) times the identity.
        """
        self.geometry.require_periodic(NO_FORMULA)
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
