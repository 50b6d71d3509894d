"""A covariance matrix from a .npy or text file."""

import os

import numpy as np

from ..catalogs.formats.npy import MAGIC, npy_array
from ..errors import ModalError
from ..runtime.reading import blaming, known_size, open_bytes
from ..text.rows import read_all
from ..text.table import scan_table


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
