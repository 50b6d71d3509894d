"""What the theories and likelihoods share: their request, and their way of reporting."""

import contextlib
import logging
import os
import sys
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
from cobaya.log import LoggedError
from cobaya.theory import Theory

from ..analysis.inputs import FitInput
from ..basis.compression import Compression
from ..errors import ModalError, ModalWarning
from ..version import __version__

#: The name, after any prefix, under which a theory provides {request: vector}.
PREDICTION = "modal_prediction"
#: In a batch, after that name: which of the points the theory could not predict.
OUTSIDE = ".outside"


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


class Templates(NamedTuple):
    """What is slow to compute. For a batch, each array has a first axis of points."""

    #: For each block of the data vector, its templates as columns.
    blocks: list[np.ndarray]
    #: The numbers that come with them, such as the growth rate.
    facts: dict[str, Any]


def paths_as_text(input_options: Any, *names: str) -> None:
    """Make these options text, in Cobaya's own copy of the user's: it saves a Path as `true`."""
    for name in names:
        if isinstance((input_options or {}).get(name), os.PathLike):
            input_options[name] = os.fspath(input_options[name])


class Marginal(NamedTuple):
    """A prediction with linear parameters that are yet to be integrated out."""

    #: The vector at the means of their priors.
    centre: np.ndarray
    #: Its change for one standard deviation of each prior, as rows.
    slopes: np.ndarray


@dataclass(frozen=True, eq=False)
class Request:
    """All that a likelihood tells a theory."""

    inputs: FitInput
    redshift: float | None
    #: A theory that will answer with a `Marginal` puts the mean and width of each prior here.
    integrated: dict[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def compression(self) -> Compression:
        """The basis or bins, cut to those that are fitted."""
        return self.inputs.data.compression

    @property
    def label(self) -> str:
        """The data file, for messages."""
        return self.inputs.data.label


@contextlib.contextmanager
def reporting(component: Any) -> Iterator[None]:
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
            component.mpi_warning("%s", warning.message)


def checked_prefix(prefix: object) -> str:
    """Return the option `prefix` as text that can start a parameter's name."""
    text = "" if prefix is None else prefix
    if not isinstance(text, str) or not f"{text}b1".isidentifier():
        raise ModalError(f"prefix is {prefix!r}, but must be the start of a name, such as lrg_.")
    return text


def check_switches(component: Any, *names: str) -> None:
    """Refuse options that should be true or false and are something else."""
    for name in names:
        if not isinstance(value := getattr(component, name), bool):
            raise ModalError(f"{name} is {value!r}, but must be true or false.")


# Cobaya finds these slips before or between our calls, and names no remedy, or not the simplest.
_REMEDIES = {
    f"{PREDICTION} of": (
        "Add cobaya_modal.TreeLevel, EFT or Projected under theory, with the likelihood's "
        "prefix if it has one."
    ),
    "whom to assign output parameters": (
        "An entry under params needs its prior or value, or Cobaya takes it for a derived one."
    ),
    "anything to use input parameter": (
        "Check the names under params. Those of cobaya_modal.TreeLevel are b1, b2, gamma2, alpha1 "
        "and alpha2, after its prefix. With redshift_space: true it has f, alpha3 and c_fog too. "
        "`cobaya-doc cobaya_modal.EFT` lists those of EFT. An emulator takes only the "
        "cosmological parameters that it was trained with."
    ),
    "Could not find CAMB": "`pip install camb` installs it as well.",
}


def shorten(record: logging.LogRecord) -> bool:
    """Filter the records of Cobaya's exception handler. With `debug` they stay as they are."""
    error = getattr(sys, "last_value", None)
    if record.levelno < logging.CRITICAL or not isinstance(error, LoggedError):
        return True
    if logging.getLogger().isEnabledFor(logging.DEBUG):
        return True
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    module = str(frames[-1].f_globals.get("__name__")) if frames else ""
    remedy = next((text for words, text in _REMEDIES.items() if words in str(error)), None)
    if remedy and module.startswith("cobaya."):
        record.name, record.msg, record.args = "cobaya_modal", remedy, ()
        record.levelno, record.levelname = logging.ERROR, "ERROR"
        return True
    return not module.startswith("cobaya_modal.")
