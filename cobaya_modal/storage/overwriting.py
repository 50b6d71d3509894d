"""What kind of thing a file is, and which kinds an output may replace."""

import contextlib
import os
import re
from collections.abc import Collection, Iterator

from ..catalogs.formats.detect import detect_format
from ..errors import ModalError
from ..runtime.reading import blaming, hdf5_file
from ..runtime.writing import PathLike, check_overwrite, locked, protect
from ..text.table import scan_table

STORE = "a basis, bins or data file"
SPECTRUM = "a power spectrum or other table of two columns"
TABLE = "a catalogue or other table"
ARRAY = "a NumPy array"
CATALOG = "a catalogue"
EMULATOR = "an emulator"
EMULATOR_FORMAT = "cobaya_modal emulator"
FORECAST = "a forecast"
FORECAST_TITLE = "# A Fisher forecast, from cobaya_modal"

#: The kinds of file that an output of each sort may replace.
REPLACES = {
    "store": (STORE,),
    "spectrum": (SPECTRUM,),
    "matrix": (SPECTRUM, TABLE, ARRAY),
    "emulator": (EMULATOR,),
    "forecast": (FORECAST,),
    "figure": (),
}


@contextlib.contextmanager
def claim(
    path: PathLike,
    force: bool,
    remedy: str = "",
    inputs: Collection[PathLike] = (),
    sort: str = "store",
) -> Iterator[None]:
    """Hold the right to write an output of one `sort` in `REPLACES` at `path`."""
    path = os.path.expanduser(path)
    protect(inputs, path)
    with locked(path):
        if os.path.exists(path):
            kind = kind_of(path)
            check_overwrite(path, force, remedy, None if kind in REPLACES[sort] else kind)
        yield


def kind_of(path: str | os.PathLike[str]) -> str | None:
    """Return one of the kinds above, or None for a file that is damaged or not recognised."""
    name = os.fspath(path)
    try:
        with blaming(name):
            found = detect_format(name)
            if found == "hdf5":
                return _kind_of_hdf5(name)
            if found == "text":
                with open(name, encoding="utf-8-sig", errors="replace") as file:
                    if file.read(len(FORECAST_TITLE)) == FORECAST_TITLE:
                        return FORECAST
                table = scan_table(name)
                if re.search(r"(?i)\bk\b.*\bP_?0\b.*\bP_?2\b", "\n".join(table.preamble)):
                    return SPECTRUM
                columns = len(table.numeric)
                return None if columns < 2 else SPECTRUM if columns == 2 else TABLE
            return ARRAY if found == "npy" else CATALOG
    except ModalError:
        return None


def _kind_of_hdf5(path: str) -> str:
    with hdf5_file(path, locking=False) as file:
        name = file.attrs.get("format")
    name = name.decode(errors="replace") if isinstance(name, bytes) else str(name)
    return {"cobaya_modal": STORE, EMULATOR_FORMAT: EMULATOR}.get(name, CATALOG)
