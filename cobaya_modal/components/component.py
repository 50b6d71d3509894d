"""What the theories and likelihoods share: their options, and their way of reporting."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, ClassVar

from cobaya.log import LoggedError
from cobaya.theory import Theory

from ..errors import ModalError, ModalWarning
from ..version import __version__

_OUTSIDE: ContextVar[bool | None] = ContextVar("outside_cobaya", default=None)


class Component(Theory):
    """A theory or likelihood whose chains can be resumed."""

    #: Options that came after the first release, with their defaults. Cobaya refuses to resume a
    #: chain that lacks one of today's options, so these are left out unless the user sets them.
    _later_options: ClassVar[dict[str, Any]] = {}

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        return {
            name: value
            for name, value in defaults.items()
            if name in (input_options or {}) or cls._later_options.get(name, ...) != value
        }

    def initialize(self) -> None:
        for name, value in self._later_options.items():
            if not hasattr(self, name):
                setattr(self, name, value)

    def get_version(self) -> str | None:
        # Cobaya refuses to resume an `external` class that has recorded a version.
        return None if getattr(self, "external", None) else __version__


def paths_as_text(input_options: Any, *names: str) -> None:
    """Make these options text, in Cobaya's own copy of the user's: it saves a Path as `true`."""
    for name in names:
        value = (input_options or {}).get(name)
        if isinstance(value, os.PathLike):
            input_options[name] = os.fspath(value)
        elif isinstance(value, list | tuple) and any(isinstance(x, os.PathLike) for x in value):
            input_options[name] = [os.fspath(x) if isinstance(x, os.PathLike) else x for x in value]


@contextlib.contextmanager
def outside_cobaya(blank_data: bool = False) -> Iterator[None]:
    """Let components warn as functions do, for a command that runs a model with its log off.

    With `blank_data`, the likelihoods that are made load no covariance, and need no measurement.
    """
    token = _OUTSIDE.set(blank_data)
    try:
        yield
    finally:
        _OUTSIDE.reset(token)


def data_are_blank() -> bool:
    """Return whether `outside_cobaya` has asked for likelihoods without data."""
    return bool(_OUTSIDE.get())


@contextlib.contextmanager
def reporting(component: Theory) -> Iterator[None]:
    """Send our errors and warnings to a component's log, where errors have no traceback."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ModalWarning)
            yield
    except ModalError as error:
        raise LoggedError(component.log, "%s", str(error)) from None
    finally:
        for warning in caught:
            if _OUTSIDE.get() is None:
                component.mpi_warning("%s", warning.message)
            else:
                warnings.warn(warning.message, stacklevel=1)


def checked_prefix(prefix: object) -> str:
    """Return the option `prefix` as text that can start a parameter's name."""
    text = "" if prefix is None else prefix
    if not isinstance(text, str) or not f"{text}b1".isidentifier():
        raise ModalError(f"prefix is {prefix!r}, but must be the start of a name, such as lrg_.")
    return text


def check_switches(component: Theory, *names: str) -> None:
    """Refuse options that should be true or false and are something else."""
    for name in names:
        if not isinstance(value := getattr(component, name), bool):
            raise ModalError(f"{name} is {value!r}, but must be true or false.")
