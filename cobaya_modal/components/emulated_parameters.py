"""Whether a run's parameters, and any Boltzmann code beside an emulator, are those of training."""

import re
from collections.abc import Callable, Collection

from cobaya.model import Model as CobayaModel
from cobaya.theories.cosmo import BoltzmannBase
from cobaya.theory import Theory

from ..errors import ModalError, warn
from ..storage.emulator import Emulator, difference

#: Parameters of CAMB and CLASS that change neither the linear spectrum nor the background.
WITHOUT_EFFECT = re.compile(
    r"tau(_reio)?|z_?rei?o?|deltazrei|Alens|A_L|r|nt|n_t|ntrun|At|HMCode_.*|(log10)?T_heat.*|c_min"
)
# A code that takes any name, as CLASS does, has no list of its own.
_COSMOLOGICAL = re.compile(
    r"H0|h|.*theta.*|[oO]m(ega)?_?(b|c|cdm|m|k|ncdm|nu|Lambda|fld)(h2)?|A_?s|ln.*A_?s.*|sigma8|n_?s"
    r"|nrun.*|alpha_s|w|w[0a](_fld)?|mnu|m_ncdm|nnu|N_(ur|eff|ncdm)|YHe|T_?cmb|TCMB"
)
# Options that set a code's accuracy or its other outputs.
_OTHER_WORK = re.compile(
    r"(?i).*(accura|l_?max|k_?max|k_per|eta_k|lens|halofit|hmcode|non.?linear|output|range|redshift"
    r"|z_max|z_pk|precision|tol_|bbn|path|version|ignore|renames|speed|stop_at_error).*"
)


def boltzmann_code(model: CobayaModel) -> BoltzmannBase | None:
    """Return the model's Boltzmann code, if it has one."""
    return next((x for x in model.theory.values() if isinstance(x, BoltzmannBase)), None)


def with_helpers(model: CobayaModel, code: Theory) -> list[Theory]:
    """Return a theory and the helpers that do part of its work."""
    return [x for name, x in model.theory.items() if f"{name}.".startswith(f"{code.get_name()}.")]


def check_parameters(
    model: CobayaModel,
    emulator: Emulator,
    given: Collection[str],
    own: Collection[str],
    refusal: Callable[[str], ModalError],
) -> None:
    """Refuse parameters that are missing, new, or not fixed as in training.

    The emulated theory is `given` some of the model's parameters, and `own` are its biases.
    """
    setup, code = emulator.setup, boltzmann_code(model)
    constants, infos = model.parameterization.constant_params(), model.info()["params"]
    for name in setup.varied:
        if name not in given:
            raise refusal(f"the parameter {name}, which this run lacks")
    of_code = [p for part in with_helpers(model, code) for p in part.input_params] if code else []
    for name in set(model.parameterization.input_params()) - {*own, *setup.varied, *setup.fixed}:
        if code:
            needed = name in of_code and not WITHOUT_EFFECT.fullmatch(name)
        else:
            usual = setup.supported is None or name in setup.supported
            needed = bool(usual or _COSMOLOGICAL.fullmatch(name)) and name not in setup.others
        if needed and not infos[name].get("drop"):
            raise refusal(f"no parameter {name}, which the Boltzmann code might need")
    for name, (low, high) in zip(setup.varied, emulator.ranges(), strict=True):
        if not low - 1e-9 * abs(low) <= constants.get(name, low) <= high + 1e-9 * abs(high):
            raise refusal(f"{name} from {low:.4g} to {high:.4g}, not at {constants[name]}")
    fixed = {p: x for p, x in setup.fixed.items() if not (code and WITHOUT_EFFECT.fullmatch(p))}
    now = {p: constants.get(p, "it free" if p in given else "no value") for p in fixed}
    if cause := difference(fixed, now):
        raise refusal(cause)
    if code:
        _compare_options(model, emulator, code)


def _compare_options(model: CobayaModel, emulator: Emulator, code: Theory) -> None:
    (trained,) = emulator.setup.code.values()
    defaults = type(code).get_defaults().get("extra_args") or {}
    now = model.info()["theory"][code.get_name()].get("extra_args") or {}
    before, after = (
        {name: x for name, x in (defaults | each).items() if not _OTHER_WORK.fullmatch(name)}
        for each in (trained.get("extra_args") or {}, now)
    )
    if cause := difference(before, after):
        warn(
            f"{emulator.label} was trained with {cause}, among the extra_args of {code}. If that "
            "option changes the cosmology, the two now disagree: restore it, or train again."
        )
