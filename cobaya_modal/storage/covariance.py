"""Covariance matrices in .npy and text files, and the header that says where one came from."""

import hashlib
import io
import os
import re
from typing import NamedTuple

import numpy as np

from ..basis.compression import Compression
from ..catalogs.formats.npy import MAGIC, npy_array
from ..errors import ModalError
from ..lattice.spectrum import Spectrum
from ..observables.layout import Layout
from ..observables.power import Span, whole_spans
from ..runtime.reading import blaming, known_size, open_bytes
from ..runtime.writing import PathLike, replace_file
from ..stats.covariance import sample_covariance
from ..text.rows import read_all
from ..text.table import scan_table
from ..version import __version__
from .measurements import Measurements


def read_matrix(path: str | os.PathLike[str]) -> np.ndarray:
    """Return the square, finite float64 matrix in a file, without any row or column labels."""
    name = os.fspath(path)
    with blaming(name):
        with open_bytes(name) as file:
            binary = file.read(len(MAGIC)) == MAGIC
        matrix = _from_npy(name) if binary else _from_text(name)
        if matrix.shape[0] != matrix.shape[1]:
            raise ModalError(
                f"the matrix has {matrix.shape[0]} rows and {matrix.shape[1]} columns, but must "
                "be square. Check that the file is whole and holds nothing else."
            )
        return matrix


def _from_npy(path: str) -> np.ndarray:
    array = npy_array("", lambda: open_bytes(path), known_size(path))
    if len(array.shape) != 2 or array.dtype.kind not in "iuf" or 0 in array.shape:
        raise ModalError(
            f"the array has shape {array.shape} and type {array.dtype}. Save a square matrix of "
            "real numbers."
        )
    matrix = np.concatenate(list(array.chunks(array.shape[0], range(array.shape[1])))).astype(
        float, order="C"
    )
    if (bad := np.argwhere(~np.isfinite(matrix))).size:
        row, column = bad[0]
        raise ModalError(
            f"row {row + 1}, column {column + 1} is {matrix[row, column]}. Compute the matrix "
            "again from finite values."
        )
    return matrix


def _from_text(path: str) -> np.ndarray:
    table = scan_table(path)
    if not table.numeric:
        raise ModalError("the file holds no rows of numbers. Write the matrix again.")
    matrix = read_all(table, table.numeric)
    if table.counter is not None and matrix.shape[1] == len(matrix) + 1:
        return matrix[:, 1:].copy()
    return matrix


# A line of text may have 1 MB, and the settings of a survey take some thousand bytes.
_HEADER_BYTES = 2**20
_MOCKS = "mocks behind it:"
_SETTINGS = "settings:"
_BLOCKS = "blocks:"
_SYNTHETIC = "The mocks are synthetic."


def signature(compression: Compression) -> dict[str, str]:
    """Return the settings, but for the number of modes, as text that a header can hold."""
    if compression.imported:
        bins = repr([compression.row_names, compression.subtracted]).encode()
        return {"kind": "table", "triangle_table": hashlib.sha256(bins).hexdigest()[:16]}
    k = compression.lattice.k[[0, -1]]
    words = {"kind": compression.element}
    for name, value in compression.settings.items():
        if isinstance(value, Spectrum):
            # A cut in kmax must not change this for bins, whose vectors do not depend on P_L.
            at = k[:1] if compression.element == "bin" else np.linspace(k[0], k[1], 5)
            words[name] = ",".join(f"{p:.5g}" for p in value(at))
            if value.multipoles is not None:
                words[name] += "".join(f",{p:.5g}" for p in value(at, 1))
        elif name not in ("n_modes", "power_kmax"):
            words[name] = (
                f"{value:.7g}" if isinstance(value, float) else str(value).replace(" ", "")
            )
    return _comparable(words)


def _comparable(words: dict[str, str]) -> dict[str, str]:
    """Drop the numbers of a survey that a covariance hardly depends on."""
    unused = r",'(random_density|constant_noise|radial_constraint)':[^,}]+"
    return {name: re.sub(unused, "", text) for name, text in words.items()}


def write_covariance(
    mocks: Measurements, layout: Layout, path: PathLike, analytic: np.ndarray | None = None
) -> None:
    """Write the sample covariance of one box, or the `analytic` one, as .npy or else as text."""
    buffer, sampled = io.BytesIO(), analytic is None
    matrix = sample_covariance(layout.vectors(mocks)) if analytic is None else analytic
    kind = "Sample covariance of one box, no Hartlap factor" if sampled else "Analytic covariance"
    if str(path).endswith(".npy"):
        np.save(buffer, matrix)
    else:
        table = {"power_table": layout.table.bins_digest} if layout.table else {}
        header = [
            f"{kind}, from cobaya_modal {__version__}",
            f"{_MOCKS} {len(mocks) if sampled else 0}",
            " ".join([_SETTINGS, *map("=".join, (signature(mocks.compression) | table).items())]),
            *([_SYNTHETIC] if sampled and mocks.synthetic else []),
        ]
        if power := layout.power:
            # These are the numbers of the stored bins, from 1, and how many make one value.
            merged = f"/{power.width}" if power.width > 1 else ""
            lasts = {span.order: span.stop for span in power.spans}
            names = [f"P{n}={power.first + 1}..{last}{merged}" for n, last in lasts.items()]
            header.append(" ".join([_BLOCKS, f"bispectrum={layout.n_bispectrum}", *names]))
        np.savetxt(buffer, matrix, header="\n".join(header))
    replace_file(path, buffer.getbuffer())


class Rows(NamedTuple):
    """The rows of a matrix: so many of the bispectrum, and then these of P(k)."""

    n_bispectrum: int
    power: tuple[Span, ...] = ()

    @classmethod
    def of(cls, layout: Layout) -> "Rows":
        """Return the rows of a data vector."""
        return cls(layout.n_bispectrum, tuple(layout.power.spans if layout.power else ()))

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.n_bispectrum + len(self.power)


class Origin(NamedTuple):
    """What our header says of the mocks behind a matrix."""

    #: None for an analytic covariance.
    n_mocks: int | None
    settings: dict[str, str]
    synthetic: bool
    #: None if they are the bispectrum alone.
    rows: Rows | None


def covariance_origin(path: PathLike) -> Origin | None:
    """Return what the header of a matrix says, if it is ours."""
    with open(path, "rb") as file:
        head = file.read(_HEADER_BYTES).decode(errors="replace")
    found = re.search(rf"{_MOCKS} (\d+)\s+# {_SETTINGS} (.*)", head)
    if not found:
        return None
    rows = None
    if blocks := re.search(rf"{_BLOCKS} bispectrum=(\d{{1,6}})(.*)", head):
        spans, pattern = [], r"P(\d)=(\d{1,3})\.\.(\d{1,3})(?:/([1-9]\d{0,2}))?"
        for order, first, last, width in re.findall(pattern, blocks[2]):
            spans += whole_spans(int(order), int(first) - 1, int(last), int(width or 1))
        rows = Rows(int(blocks[1]), tuple(spans))
    settings = _comparable(dict(re.findall(r"(\w+)=(\S+)", found[2])))
    return Origin(int(found[1]) or None, settings, _SYNTHETIC in head, rows)
