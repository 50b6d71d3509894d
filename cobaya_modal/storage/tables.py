"""The text tables that the package writes: a spectrum, and a covariance matrix."""

import io
import re

import numpy as np

from ..basis.compression import Compression
from ..lattice.spectrum import Spectrum
from ..runtime.writing import PathLike, replace_file
from ..version import __version__
from .measurements import Measurements

TOTAL_POWER = "Mean total power, shot noise included"
_MOCKS = "mocks behind it:"
_SETTINGS = "settings:"


def write_spectrum(spectrum: Spectrum, path: PathLike) -> None:
    """Write a table that `read_spectrum` reads."""
    header = f"{TOTAL_POWER}, from cobaya_modal {__version__}"
    buffer = io.BytesIO()
    table = np.column_stack([spectrum.k, spectrum.p])
    np.savetxt(buffer, table, "%.12e", header=f"{header}\nk [h/Mpc]   P [(Mpc/h)^3]")
    replace_file(path, buffer.getbuffer())


def signature(compression: Compression) -> dict[str, str]:
    """Return the settings, but for the number of modes, as text that a header can hold."""
    k = compression.lattice.k[[0, -1]]
    words = {"kind": compression.element}
    for name, value in compression.settings.items():
        if isinstance(value, Spectrum):
            # A cut in kmax must not change this for bins, whose vectors do not depend on P_L.
            at = k[:1] if compression.element == "bin" else np.linspace(k[0], k[1], 5)
            words[name] = ",".join(f"{p:.5g}" for p in value(at))
        elif name != "n_modes":
            words[name] = (
                f"{value:.7g}" if isinstance(value, float) else str(value).replace(" ", "")
            )
    return words


def write_covariance(mocks: Measurements, path: PathLike) -> None:
    """Write the sample covariance of one box, as .npy if the name ends so, or else as text."""
    buffer = io.BytesIO()
    if str(path).endswith(".npy"):
        np.save(buffer, mocks.covariance())
    else:
        header = [
            f"Sample covariance of one box, no Hartlap factor, from cobaya_modal {__version__}",
            f"{_MOCKS} {len(mocks)}",
            " ".join([_SETTINGS, *map("=".join, signature(mocks.compression).items())]),
        ]
        np.savetxt(buffer, mocks.covariance(), header="\n".join(header))
    replace_file(path, buffer.getbuffer())


def covariance_origin(path: PathLike) -> tuple[int, dict[str, str]] | None:
    """Return the number of mocks and the `signature` behind a matrix that we wrote as text."""
    with open(path, "rb") as file:
        head = file.read(2000).decode(errors="replace")
    found = re.search(rf"{_MOCKS} (\d+)\s+# {_SETTINGS} (.*)", head)
    return (int(found[1]), dict(re.findall(r"(\w+)=(\S+)", found[2]))) if found else None
