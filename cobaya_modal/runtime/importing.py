"""A user's function, from its name in a YAML file."""

import os
import sys
from collections.abc import Callable
from functools import reduce
from importlib import import_module
from typing import Any

from ..errors import ModalError


def named_function(option: str, given: Any) -> Callable[..., Any]:
    """Return the value of an option that is a function, or names one as package.module:name."""
    function = _imported(option, given) if isinstance(given, str) else given
    if not callable(function):
        raise ModalError(
            f"{option} is {given!r}. Set it to a function, or name one as package.module:name."
        )
    return function


def _imported(option: str, name: str) -> Any:
    module, _, attribute = name.partition(":")
    if not all(part.isidentifier() for part in f"{module}.{attribute}".split(".")):
        return None
    sys.path.append(os.getcwd())
    try:
        return reduce(getattr, attribute.split("."), import_module(module))
    except (ImportError, AttributeError) as error:
        raise ModalError(
            f"the {option} {name} cannot be imported: {error}. Its module must be installed, "
            "on PYTHONPATH, or in the working directory."
        ) from error
    finally:
        sys.path.remove(os.getcwd())
