"""The package's error and warning, and checks of plain arguments."""

import contextlib
import math
import numbers
import warnings
from collections.abc import Collection, Iterator, Sequence
from importlib import import_module
from types import ModuleType
from typing import Any


class ModalError(ValueError):
    """Bad input. The message names the thing, the cause and the remedy."""


class BatchError(ModalError):
    """Some catalogues failed. `failures` has their errors, and `measurements` all the others."""

    def __init__(self, message: str, failures: Sequence[str] = (), measurements: Any = None):
        super().__init__(message)
        self.failures, self.measurements = list(failures), measurements


class ModalWarning(UserWarning):
    """A result that was computed as asked but may mislead."""


def warn(message: str) -> None:
    """Issue a `ModalWarning`."""
    warnings.warn(message, ModalWarning, stacklevel=3)


@contextlib.contextmanager
def naming(label: str) -> Iterator[None]:
    """Put the name of a file before the message of any `ModalError`."""
    try:
        yield
    except ModalError as error:
        raise ModalError(f"{label}: {error}") from None


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0].replace("abacusnbody", "abacusutils")
        raise ModalError(
            f"{purpose} needs {module}, which cannot be imported ({error}). Run `pip install "
            f"{package}`, or `pip install '.[{extra}]'` in the cobaya_modal source folder."
        ) from error


def counted(number: int, noun: str) -> str:
    """Return "1 mode" or "2 modes"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def whole_number(name: str, value: object, least: int = 1) -> int:
    """Return `value` if it is an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ModalError(f"{name} is {value!r}, but must be a whole number, {least} or more.")
    return int(value)


def finite_number(name: str, value: object) -> float:
    """Return `value` if it is a finite number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ModalError(f"{name} is {value!r}, but must be a finite number.")
    return float(value)


def positive_number(name: str, value: object) -> float:
    """Return `value` if it is a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ModalError(f"{name} is {value!r}, but must be a number.")
    if not 0 < float(value) < math.inf:
        raise ModalError(f"{name} is {value}, but must be finite and above zero.")
    return float(value)


def density_value(value: object) -> float:
    """Return `value` if it can be the number density of a sample."""
    if (nbar := positive_number("nbar", value)) > 1:
        raise ModalError(f"nbar is {nbar:g}. Give the density in (h/Mpc)^3, not the shot noise.")
    return nbar


def redshift_value(value: object) -> float | None:
    """Return `value` if it is a redshift, or None."""
    if value is None:
        return None
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 <= float(value) < 1e4
    ):
        raise ModalError(f"redshift is {value!r}, but must be a number, zero or more.")
    return float(value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ModalError(f"{name} is {value!r}, but must be one of: {', '.join(choices)}.")
    return value


def switch(name: str, value: object) -> bool:
    """Return `value` if it is true or false."""
    if value not in (True, False):
        raise ModalError(f"{name} is {value!r}, but must be true or false.")
    return bool(value)
