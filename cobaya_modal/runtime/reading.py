"""Opening input files, and turning whatever goes wrong in them into a `ModalError`."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import IO, Any

from ..errors import ModalError

_COMPRESSIONS = {b"\x1f\x8b\x08": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ\x00": "lzma"}


@contextmanager
def blaming(path: str) -> Iterator[None]:
    """Raise any failure inside as a `ModalError` that starts with `path`.

    A lack of memory is no fault of the file, and passes through.
    """
    try:
        yield
    except MemoryError:
        raise
    except ModalError as error:
        if str(error).startswith((f"{path}: ", f"{path}{os.sep}")):
            raise
        raise ModalError(f"{path}: {error}") from error
    except FileNotFoundError as error:
        raise ModalError(f"{path}: there is no such file. Check the path.") from error
    except PermissionError as error:
        raise ModalError(f"{path}: permission to read it is denied. Check its mode.") from error
    # The libraries behind the formats raise nearly every kind of exception on damaged input.
    except Exception as error:
        if isinstance(error, OSError) and error.errno == errno.ENOMEM:
            raise MemoryError(error.strerror) from error
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise ModalError(
                f"{path}: it cannot be read ({error.strerror}). Check the path and the file "
                "system, and that no program is writing it."
            ) from error
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        # HDF5 and pandas report it with errors of their own.
        if "memory allocation failed" in cause or "out of memory" in cause:
            raise MemoryError(cause) from error
        raise ModalError(
            f"{path}: the file is truncated, damaged or of another format ({cause}). Copy or "
            "write it again."
        ) from error


def compression(path: str) -> str | None:
    """Return the name of the module that decompresses a file, or None for a plain one."""
    mode = os.stat(path).st_mode
    if not stat.S_ISREG(mode):
        kind = "folder" if stat.S_ISDIR(mode) else "pipe or device"
        raise ModalError(f"this is a {kind}, not a file. Give the name of a file.")
    with open(path, "rb", buffering=0) as file:
        start = file.read(8)
    return next((name for magic, name in _COMPRESSIONS.items() if start.startswith(magic)), None)


def open_bytes(path: str) -> IO[bytes]:
    """Open a file for reading, decompressing it where its content says so."""
    module = compression(path)
    return import_module(module).open(path, "rb") if module else open(path, "rb")


def hdf5_file(path: str | os.PathLike[str], locking: bool | None = None) -> Any:
    """Open an HDF5 file to read, even if this process has it open with other `locking`."""
    import h5py

    for mode in (locking, None, False, "best-effort", True):
        try:
            return h5py.File(path, "r", locking=mode)
        except OSError as error:
            if "don't match" not in str(error) or mode is True:
                raise


def known_size(path: str) -> int | None:
    """Return the bytes that `open_bytes` will give, or None if only reading them can tell."""
    return None if compression(path) else os.path.getsize(path)
