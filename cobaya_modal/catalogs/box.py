"""The side of the box that a file states, in comoving Mpc/h, and whether it is the one wanted."""

import math

from ..errors import ModalError, warn
from ..text import units
from ..text.stated import BOX_TOLERANCE, Stated
from .objects import PartReader
from .options import ReadOptions


def agreed_box(reader: PartReader, options: ReadOptions, given: float | None) -> float | None:
    """Return the side that a file states, if any, having checked it against the one `given`."""
    stated, side = reader.source.stated, _converted(reader, options, given)
    if side is not None and not 0 < side < math.inf:
        raise ModalError(f"its header gives a box of {side}. Correct the header.")
    if not (given and side) or _same(given, side):
        return side
    fault = f"its box is {side:.7g} Mpc/h, but the box asked for is {given:.7g} Mpc/h."
    remedy = f"Use a basis made with --box {side:.7g}."
    if not (reader.length_unit or stated.box_unit):
        if _same(1000 * given, side):
            remedy = "If it is in kpc/h, pass --length-unit kpc/h."
        elif stated.hubble and _same(given, side * stated.hubble):
            remedy = "If it is in Mpc, pass --length-unit Mpc."
    if not stated.box_is_vague:
        raise ModalError(f"{fault} {remedy}")
    warn(f"{reader.path}: if `L` or `box` in its header is the side, {fault} {remedy}")
    return None


def side_for_unit_box(stated: Stated, options: ReadOptions) -> float | None:
    """Return the side that positions from 0 to 1 are multiplied by, if the file states one."""
    unit = units.length_unit(stated.box_unit or "")
    if not (stated.box and unit):
        return stated.box
    return stated.box * unit.factor * (1 if unit.per_h else options.hubble or stated.hubble or 1)


def _converted(reader: PartReader, options: ReadOptions, given: float | None) -> float | None:
    source, stated = reader.source, reader.source.stated
    if stated.box is None:
        return None
    if stated.box_unit and (theirs := units.length_unit(stated.box_unit)):
        # An option that says that Mpc means Mpc/h says so of the box too.
        option = units.length_unit(options.length_unit or "")
        own = units.length_unit(reader.position[0].unit or stated.length_unit or "")
        doubted = (own and not own.per_h) or not (options.hubble or stated.hubble)
        if option and option.per_h and doubted and not theirs.per_h:
            return stated.box * theirs.factor
        return stated.box * reader.comoving_scale(stated.box_unit)
    # A bare number is comoving, and in the unit of the positions or else already in Mpc/h.
    unit = reader.length_unit or source.usual_length
    if unit == "box":
        return reader.length_scale if stated.box == 1 else stated.box
    if given and _same(stated.box, given) and not source.exact_units:
        return stated.box
    return stated.box * reader.comoving_scale(units.without_frame(unit))


def _same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=BOX_TOLERANCE)
