"""The text tables that the package writes: a spectrum, and a covariance matrix."""

import io
import re

import numpy as np

from ..basis.spectrum import Spectrum
from ..version import __version__
from .files import PathLike, replace_file
from .measurements import Measurements

_MOCKS = "mocks behind it:"
_RANGE = "box, kmin and kmax:"


def write_spectrum(spectrum: Spectrum, path: PathLike) -> None:
    """Write a table that `read_spectrum` reads."""
    header = f"Mean total power, shot noise included, from cobaya_modal {__version__}"
    buffer = io.BytesIO()
    table = np.column_stack([spectrum.k, spectrum.p])
    np.savetxt(buffer, table, "%.12e", header=f"{header}\nk [h/Mpc]   P [(Mpc/h)^3]")
    replace_file(path, buffer.getbuffer())


def range_label(data: Measurements) -> str:
    """Return the text by which a matrix and the data that it is used with are compared."""
    return " ".join(
        f"{getattr(data.compression, name):.7g}" for name in ("box_size", "kmin", "kmax")
    )


def write_covariance(mocks: Measurements, path: PathLike) -> None:
    """Write the sample covariance of one box, as .npy if the name ends so, or else as text."""
    buffer = io.BytesIO()
    if str(path).endswith(".npy"):
        np.save(buffer, mocks.covariance())
    else:
        header = [
            f"Sample covariance of one box, no Hartlap factor, from cobaya_modal {__version__}",
            f"{_MOCKS} {len(mocks)}",
            f"{_RANGE} {range_label(mocks)}",
        ]
        np.savetxt(buffer, mocks.covariance(), header="\n".join(header))
    replace_file(path, buffer.getbuffer())


def covariance_origin(path: PathLike) -> tuple[int, str] | None:
    """Return the number of mocks and the `range_label` of a matrix that we wrote as text."""
    with open(path, "rb") as file:
        head = file.read(400).decode(errors="replace")
    found = re.search(rf"{_MOCKS} (\d+)\s+# {_RANGE} (\S+ \S+ \S+)", head)
    return (int(found[1]), found[2]) if found else None
