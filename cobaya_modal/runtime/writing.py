"""Output that is whole or absent, never overwritten unasked, and written by one job at a time."""

import contextlib
import glob
import os
import uuid
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

import portalocker

from ..errors import ModalError, warn

PathLike = str | os.PathLike[str]


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Turn a failure of the disk into an error about `path`."""
    try:
        yield
    except OSError as error:
        raise ModalError(
            f"{path}: cannot be written ({error.strerror or error}). Check the folder, its "
            "permissions and its free space."
        ) from error


def beside(path: PathLike, suffix: str) -> Path:
    """Return the name of a companion of the file that `path` leads to."""
    return Path(os.path.realpath(os.path.expanduser(path)) + suffix)


def protect(inputs: Collection[PathLike], *outputs: PathLike) -> None:
    """Refuse an output that would replace one of the inputs."""
    for output in filter(os.path.exists, outputs):
        if os.path.realpath(output) in map(os.path.realpath, inputs):
            raise ModalError(f"{output} is both an input and the output. Choose another name.")


def check_overwrite(path: PathLike, force: bool, remedy: str = "", kind: str | None = None) -> None:
    """Refuse to replace a file without `force`, and always if it is of another `kind`."""
    # In `-o halos_*.npy`, with the output forgotten, the shell makes a catalogue the output.
    if kind:
        raise ModalError(
            f"{path} exists, and is {kind}, which this output never replaces. Choose another "
            "name, or remove the file first."
        )
    if not force:
        raise ModalError(
            f"{path} exists. Pass --force (force=True in Python) to replace it{remedy}, or choose "
            "another name."
        )


@contextlib.contextmanager
def locked(path: str) -> Iterator[None]:
    """Hold the right to write `path`. The system lets go of it if the process is killed."""
    lock = beside(path, ".lock")
    with writing(path):
        if os.path.exists(path) and not os.path.isfile(path):
            raise ModalError(f"{path} is not a regular file. Name a file to write.")
        lock.parent.mkdir(parents=True, exist_ok=True)
        handle = lock.open("a")
    with handle:
        _lock(handle, lock, path)
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                lock.unlink()


def _lock(handle: "portalocker.types.IO", lock: Path, path: PathLike) -> None:
    busy = ModalError(
        f"{path} is being written by another job. Wait for it, or choose another name and "
        "join the files with `cobaya-modal merge`."
    )
    try:
        portalocker.lock(handle, portalocker.LOCK_EX | portalocker.LOCK_NB)
        # The previous holder may have removed the file between our opening and locking it.
        if not os.path.samestat(os.fstat(handle.fileno()), lock.stat()):
            raise busy
    except (portalocker.AlreadyLocked, FileNotFoundError):
        raise busy from None
    except portalocker.LockException:
        warn(f"the file system of {path} has no locks: let only one job write that file.")
    else:
        remove_partial_files(path)


def remove_partial_files(path: PathLike) -> None:
    """Remove what a killed writer of `path` has left. No other may be at work."""
    for ending in (".partial", ".????????.partial"):
        for stale in glob.glob(glob.escape(os.path.realpath(path)) + ending):
            with contextlib.suppress(OSError):
                os.remove(stale)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` in one step, once it is whole."""
    partial = beside(path, f".{uuid.uuid4().hex[:8]}.partial")
    try:
        with writing(path):
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(beside(path, ""))
    finally:
        partial.unlink(missing_ok=True)


def replace_file(path: PathLike, content: bytes | memoryview) -> None:
    """Put `content` at `path` in one step, so that a reader sees the old file or the new."""
    with replacing(path) as file:
        file.write(content)
