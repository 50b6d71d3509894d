"""A user's Cobaya input, for the commands that take one."""

import contextlib
import logging
import os
from collections.abc import Iterator, Mapping
from typing import Any

from cobaya import get_model
from cobaya import mpi as cobaya_mpi
from cobaya.input import load_info_overrides
from cobaya.log import LoggedError
from cobaya.model import Model
from cobaya.yaml import InputImportError, InputSyntaxError

from ..errors import ModalError
from ..runtime.reading import blaming, open_bytes
from ..runtime.shipped import is_path, resolve
from .likelihoods import VectorLikelihood
from .remedies import remedy_for

_KEPT = ("theory", "likelihood", "params", "prior", "packages_path")


@contextlib.contextmanager
def cobaya_errors(label: str, remedy: str = "") -> Iterator[None]:
    """Turn Cobaya's errors into ours."""
    try:
        yield
    except (LoggedError, InputSyntaxError, InputImportError) as error:
        raise ModalError(
            f"{label}: {str(error).strip()} {remedy or remedy_for(error)}".strip()
        ) from error


@contextlib.contextmanager
def without_cobayas_mpi() -> Iterator[None]:
    """Let each rank make and use its models alone."""
    before = cobaya_mpi.is_disabled()
    cobaya_mpi.set_mpi_disabled()
    try:
        yield
    finally:
        cobaya_mpi.set_mpi_disabled(before)


def load_run(source: Any) -> tuple[dict[str, Any], str]:
    """Return a copy of the blocks that define a run's model, and what messages call the run."""
    is_file = is_path(source)
    label = os.fspath(source) if is_file else "RUN.yaml"
    if not is_file and not isinstance(source, Mapping):
        raise ModalError("the run must be a YAML file or a dictionary, as for Cobaya.")
    if is_file:
        with blaming(label):
            open_bytes(str(resolve(source))).close()
    with cobaya_errors(label):
        info: Any = load_info_overrides(str(resolve(source)) if is_file else source)
    return {name: info[name] for name in _KEPT if info.get(name)}, label


def quiet_model(info: Mapping[str, Any]) -> Model:
    """Return a model that is set up in silence, since the run itself will give that log."""
    model = get_model({**info, "debug": logging.CRITICAL})
    logging.getLogger().setLevel(logging.WARNING)
    return model


def our_likelihoods(model: Model) -> dict[str, VectorLikelihood]:
    """Return the package's own likelihoods in a model, by name."""
    return {name: x for name, x in model.likelihood.items() if isinstance(x, VectorLikelihood)}
