"""Whether some data can be fitted with primordial non-Gaussianity, and how much of it they keep."""

import numpy as np

from ..basis.modal import MAX_MODES, Basis
from ..basis.window import LOWEST_K
from ..errors import ModalError, naming, warn
from ..lattice.formulas import at_triangles
from ..lattice.primordial import USUAL_PRIMORDIAL
from ..lattice.quadrature import by_side, nodes_in_space
from ..lattice.spectrum import K_RANGE
from ..models.model import Model
from ..models.non_gaussianity import NonGaussianity
from ..models.own_shape import OwnShape
from ..models.predictor import Predictor
from ..models.terms.loops import LOOPS
from ..models.terms.primordial_loop import loop_error
from ..models.wiggles import LONGER_TABLE
from ..observables.layout import Layout
from .inputs import FitInput

# What the tracer's other parameters are free to mimic. P(k) holds b₁ and f.
_MIMICS = ("b2", "gamma2", "alpha1", "alpha2", "alpha3", "c_fog")
_ENOUGH, _LOOP_TOLERANCE = 0.98, 0.05
# Below this k times a survey's extent, the integral constraint needs its cross terms.
_LONG_WAVES = 8


def check_data(given: FitInput, model: Model, from_cosmology: bool = False) -> None:
    """Refuse data whose f_NL would come out wrong."""
    if not (png := model.png):
        return
    data, compression = given.data, given.data.compression
    with naming(data.label):
        if not from_cosmology:
            _check_spectrum(given, png)
        if png.shapes and given.layout.n_bispectrum:
            compression.geometry.require_primordial(compression)
        if png.local:
            _check_largest_scales(given)
    if png.own:
        _check_own_shape(given, model, png.own)


def _check_own_shape(given: FitInput, model: Model, shape: OwnShape) -> None:
    linear, power = given.linear_power, given.layout.power
    if power and LOOPS in model.terms and linear.covers(*K_RANGE):
        error = loop_error(shape, linear, USUAL_PRIMORDIAL, power.kmax)
        if error > _LOOP_TOLERANCE:
            warn(
                f"png_shape varies too fast for its loop in P(k), which errs by {error:.0%}. Fit "
                "the bispectrum alone, without power_kmax."
            )
    if shape.has_local_limit:
        warn(
            "png_shape grows in squeezed triangles as the local shape does, so it causes a large "
            "scale-dependent bias, which the model of fnl_shape lacks. Fit png: [local] for that "
            "part, and take it out of png_shape."
        )


def _check_spectrum(given: FitInput, png: NonGaussianity) -> None:
    stored = given.data.compression.primordial
    if (primordial := png.primordial or stored) is None:
        raise ModalError(
            "f_NL needs the As, ns and h of the linear spectrum, and this file does not have them. "
            "Give the theory or the fit the option primordial, such as {As: 2.1e-9, ns: 0.965, "
            "h: 0.674} (on the command line, --primordial As=2.1e-9,ns=0.965,h=0.674)."
        )
    primordial.check_against(given.linear_power, given.data.redshift, LONGER_TABLE)
    k = np.array([0.01, 0.1])
    if stored and not np.allclose(stored(k), primordial(k), rtol=1e-3, atol=0):
        warn(
            f"{given.data.label} records {stored}, and the option primordial replaces that with "
            f"{primordial}. Drop the option, unless the record is wrong."
        )


def _check_largest_scales(given: FitInput) -> None:
    compression, power = given.data.compression, given.layout.power
    shuffled = given.data.shuffled is not None and given.data.shuffled.any()
    if compression.geometry.omission or (
        shuffled and "radial_constraint" not in (compression.survey or {})
    ):
        raise ModalError(
            "the randoms have the redshifts of the data, and the window lacks the radial integral "
            "constraint, which takes away much of the signal of the local shape. Make the basis "
            "again with --radial-constraint, and give it to `cobaya-modal reanalyse --basis`."
        )
    if power is None or not (compression.survey or given.layout.table):
        return
    drawn = given.data.options.get("params", {}) if given.data.synthetic else {}
    if drawn.get("fnl_local") and not power.first:
        warn(
            f"the synthetic surveys of {given.data.label} lack the waves that are longer than "
            "their cube, so the first bin of P(k) makes fnl_local come out low. Set power_kmin: "
            "2.5kf."
        )
    if not (given.layout.table or compression.primordial):
        lowest = (power.first + 1) * compression.lattice.kf
        if lowest < (safe := _LONG_WAVES / (compression.survey or {})["extent"]):
            warn(
                f"below k = {safe:.2g} h/Mpc, the window of {given.data.label} overstates the "
                "local shape's signal by up to a fifth. Make the basis with --primordial, or raise "
                "power_kmin."
            )
    # The signal goes as 1 / k there.
    k, matrix = power.averages[0], np.abs(power.averages[2])
    if (share := np.max(matrix @ ((k <= LOWEST_K) / k) / (matrix @ (1 / k)))) > 0.1:
        warn(
            f"{share:.0%} of the local shape's signal in one bin of {given.data.label} comes from "
            f"k = {LOWEST_K:g} h/Mpc or below, where the model ends. Raise power_kmin."
        )


def kept_share(given: FitInput, model: Model) -> str | None:
    """Say how much of the signal of a user's shape the fitted modes keep, if there are both."""
    basis = given.data.compression
    if not (model.png.own and given.layout.n_bispectrum and isinstance(basis, Basis)):
        return None
    whole, unique = shares_by_modes(basis, model.png, given.nbar)
    n = len(basis)
    text = (
        f"The {n} modes of {given.data.label} keep {whole[n - 1]:.1%} of the squared "
        f"signal-to-noise of png_shape, and {unique[n - 1]:.1%} of the part that the biases and "
        "the shot noise cannot mimic."
    )
    if unique[n - 1] >= _ENOUGH:
        return f"{text} More modes would add little."
    needed = min(int(np.searchsorted(unique, _ENOUGH)) + 1, MAX_MODES)
    return f"{text} {needed} modes would keep {unique[needed - 1]:.1%} of that part."


def shares_by_modes(basis: Basis, png: NonGaussianity, nbar: float) -> np.ndarray:
    """Return those two shares for 1 to `MAX_MODES` modes, with Gaussian errors and no lattice."""
    lattice = basis.lattice
    sides, weights = nodes_in_space(lattice.k[0], lattice.k[-1], 1000, basis.redshift_space)
    k, mu = by_side(sides)
    power = basis.weight_spectrum(k, mu)
    modes = basis.filters_of(MAX_MODES, k, mu).scaled(np.sqrt(k * power)).values() * weights**0.5
    noise = np.sqrt(k / power).reshape(3, -1).prod(axis=0) * weights**0.5

    model = Model.tree_level(basis.redshift_space).with_png(png)
    predictor = Predictor(model, Layout.chosen(basis), nbar)
    usual = {name: p.start for name, p in model.inputs.items()}
    plain = predictor.plain(usual)
    templates = at_triangles(predictor.formula, sides.T, predictor.wavevectors(plain))
    names = ["fnl_shape", *(name for name in _MIMICS if name in usual)]
    steps = [predictor.coefficients(predictor.plain(usual | {name: 1}))[0] for name in names]
    changes = templates @ (np.array(steps) - predictor.coefficients(plain)[0]).T * noise[:, None]
    changes /= np.linalg.norm(changes, axis=0)
    in_modes = np.linalg.qr(modes.T)[0].T @ changes

    def beyond_mimics(columns: np.ndarray) -> float:
        signal, others = columns[:, 0], columns[:, 1:]
        return float(np.sum((signal - others @ np.linalg.lstsq(others, signal)[0]) ** 2))

    unique = [beyond_mimics(in_modes[: n + 1]) for n in range(MAX_MODES)]
    return np.array([np.cumsum(in_modes[:, 0] ** 2), np.divide(unique, beyond_mimics(changes))])
