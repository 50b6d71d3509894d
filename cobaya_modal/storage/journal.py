"""The log of rows that an unfinished data file has gained, kept beside it.

Rows are only appended, each with its length and checksum, so a kill or a full disk can damage
the last one alone. Each names its run, so a log never joins a file that it does not belong to.
"""

import contextlib
import json
import os
import struct
import time
import zlib
from collections.abc import Iterator

import numpy as np

from ..runtime.writing import PathLike, beside, writing
from .measurements import Realization, Row

_SUFFIX = ".journal"
_HEADER = struct.Struct("<II")
_SYNC_SECONDS = 2.0


class Journal:
    """Appends the rows of one run of the data file at `path`."""

    def __init__(self, path: PathLike, run: str) -> None:
        self._path, self._run = beside(path, _SUFFIX), run
        with writing(self._path):
            self._file = self._path.open("wb")
        self._synced = -_SYNC_SECONDS

    def append(self, row: Row) -> None:
        """Hand a row to the system, which is enough to survive a kill."""
        box = row.realization
        header = [self._run, row.source, row.name, box.vector.size]
        header += [box.nbar, box.moments, box.fingerprint, box.redshift]
        multipoles = np.ravel([] if box.power_multipoles is None else box.power_multipoles)
        header += [box.power.size, box.quadrupoles, box.randoms, box.shuffled]
        numbers = np.concatenate([box.vector, box.power, multipoles]).astype("<f8")
        body = json.dumps(header).encode() + b"\n" + numbers.tobytes()
        with writing(self._path):
            self._file.write(_HEADER.pack(len(body), zlib.crc32(body)) + body)
            self._file.flush()
            # To survive the loss of the node, it has to reach the disk as well.
            if time.monotonic() - self._synced >= _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()

    def close(self) -> None:
        """Close the file, and keep it."""
        with contextlib.suppress(OSError):
            self._file.close()


def read_journal(path: PathLike, run: str) -> Iterator[Row]:
    """Yield the whole rows of `run` that are logged beside the data file at `path`."""
    try:
        content = beside(path, _SUFFIX).read_bytes()
    except FileNotFoundError:
        return
    start = 0
    while start + _HEADER.size < len(content):
        size, checksum = _HEADER.unpack_from(content, start)
        start += _HEADER.size + size
        body = content[start - size : start]
        if not size or len(body) < size or zlib.crc32(body) != checksum:
            return
        text, _, packed = body.partition(b"\n")
        its_run, source, name, n, nbar, moments, fingerprint, redshift, *more = json.loads(text)
        if its_run == run:
            vector, power = np.split(np.frombuffer(packed, "<f8"), [n])
            # The rows of format 1 end with the redshift, and later releases each added to them.
            size, quadrupoles, *later = more or (power.size, None)
            power, *multipoles = power.reshape(-1, size)
            extra = np.array(multipoles) if multipoles else None, quadrupoles and tuple(quadrupoles)
            box = Realization(vector, power, nbar, moments, fingerprint, redshift, *extra, *later)
            yield Row(source, name, box)


def journal_time(path: PathLike) -> float:
    """Return when the log of a data file was last written, or zero if it has none."""
    log = beside(path, _SUFFIX)
    return log.stat().st_mtime if log.exists() else 0.0


def remove_journal(path: PathLike) -> None:
    """Remove the log of a data file that now holds its rows."""
    with contextlib.suppress(OSError):
        beside(path, _SUFFIX).unlink()
