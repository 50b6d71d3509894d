"""Power spectra from text tables, such as the output of CAMB and CLASS."""

import io
import os
import re

import numpy as np

from ..catalogs.options import reduced_hubble
from ..errors import ModalError, counted, one_of
from ..lattice.spectrum import Spectrum
from ..runtime.reading import blaming
from ..runtime.shipped import locate
from ..runtime.writing import PathLike, replace_file
from ..text.rows import read_all
from ..text.table import TextTable, scan_table
from ..version import __version__
from .overwriting import ARRAY, CATALOG, STORE, kind_of

_TOTAL_POWER = "Mean total power, shot noise included"
_K = re.compile(r"k(?:/?h|mean|eff|cent(?:er|re)|bin|h?/?mpc|1/mpc)?|wavenumbers?")
_P = re.compile(
    r"(?:lin(?:ear)?|matter)?(?:p|power(?:spectrum)?)k?"
    r"(?:0|l|lin(?:ear)?|m|mm|matter|cb|tot(?:al)?|nl|h|hh|g|gg)?k?(?:mpc.*)?"
    r"|p(?:k|ower)?(?:l|ell)=?0|p?mono(?:pole)?"
)
_MULTIPOLES = [
    re.compile(rf"(?:p(?:k|ower)?(?:(?:l|ell)=?)?{order}k?|p?{word})(?:mpc.*)?")
    for order, word in ((2, "quad(?:rupole)?"), (4, "hexa?(?:decapole)?"))
]
_TRANSFER = re.compile(r"t[fk]?k?|transfer.*|[dt]?(?:cdm|baryon|tot)|photon|weyl|d[bgm]")
_OTHER = re.compile(r"(?:log|ln|lg|delta|δ|k\d?p|xi|ell|pscalar).*")
_WITH_H = re.compile(
    r"h\*?/mpc|h_?(?:per|over|inv)_?mpc|h\*?mpc-[13]|mpc-1\*?h|mpc3?[/_]h|h-[13]\*?mpc|mpc3\*?h-3"
    r"|(?<![a-z])k/h"
)
_WITHOUT_H = re.compile(r"/mpc|mpc-1|mpc3|(?:per|over|inv|inverse)_?mpc")
_NUMBER = r"(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)(?![\d.]*\s*(?:,|to|-)\s*\d)(?!\.?\d)"
_REDSHIFT = re.compile(
    rf"(?<![\w/])(?:z(?:_?(?:pk|eff|out))?\s*[=:]|redshift\s*(?:[=:]|of)?)\s*\[?{_NUMBER}"
)
_SCALE_FACTOR = re.compile(rf"(?<![\w/])(?:a\s*=|scale[ _]factor\s*[=:]?)\s*{_NUMBER}")
# σ₈ and the growth factor are quoted for today, whatever the redshift of the table.
_NORMALISATION = re.compile(
    r"(?:sigma|σ)_?[8₈](?:\s*[=:]\s*[\d.]+)?\s*(?:\(|at\s)[^)\n,;]*|\b(?:d|omega\w*)\s*\([^)\n]*"
)


def read_spectrum(
    path: str | os.PathLike[str], *, units: str = "h/Mpc", hubble: float | None = None
) -> Spectrum:
    """Read a table of k and P(k), with its rows in any order.

    Parameters
    ----------
    path
        A text file with two columns, or with more and a header that names k and P. If it names
        k, P0 and P2, the spectrum is one of redshift space. P4 is zero unless it is named too.
    units
        "h/Mpc" for P in (Mpc/h)³, or "1/Mpc" for P in Mpc³. A header must agree.
    hubble
        The h that converts a table in 1/Mpc.
    """
    name = os.fspath(path)
    location = locate(name)
    with blaming(name):
        one_of("units", units, ("h/Mpc", "1/Mpc"))
        if units == "1/Mpc" and hubble is None:
            raise ModalError("converting from 1/Mpc needs h. Pass --hubble (in Python, hubble=).")
        h = reduced_hubble("hubble", hubble) if units == "1/Mpc" else 1.0
        table = _scan(location)
        columns = _find_columns(table)
        _check_units(table, columns, units)
        k, p, *more = read_all(table, columns).T
        if len(more) == 1:
            more.append(np.zeros_like(k))
        spectrum = Spectrum(k / h, p * h**3, name, np.array(more) * h**3 if more else None)
        spectrum.has_shot_noise = any(_TOTAL_POWER in line for line in table.preamble)
        spectrum.redshift = _stated_redshift(table)
        _check_shape(k, p)
        return spectrum


def _stated_redshift(table: TextTable) -> float | None:
    """Return the redshift that the comments and headings give, if they agree on one."""
    text = "\n".join([*table.preamble, *(heading.name for heading in table.headings)]).lower()
    text = _NORMALISATION.sub("", text)
    found = {float(value) for value in _REDSHIFT.findall(text)}
    found = found or {1 / float(a) - 1 for a in _SCALE_FACTOR.findall(text) if 0 < float(a) <= 1}
    return min(found) if found and max(found) - min(found) < 0.01 else None


def _scan(path: str) -> TextTable:
    try:
        return scan_table(path, _is_known)
    except ModalError as error:
        if (kind := kind_of(path)) not in (
            STORE,
            ARRAY,
            CATALOG,
        ):
            raise
        raise ModalError(
            f"this is {kind}, and a spectrum is a text table of k and P. `cobaya-modal power` "
            "writes one from catalogues."
        ) from error


def _key(name: str) -> str:
    return re.sub(r"[\s_()\[\]{}$\\^]|,z", "", name.lower())


def _is_known(name: str) -> bool:
    return any(
        pattern.fullmatch(_key(name)) for pattern in (_K, _P, _TRANSFER, _OTHER, *_MULTIPOLES)
    )


def _find_columns(table: TextTable) -> list[int]:
    if not table.numeric:
        raise ModalError("the file holds no rows of numbers. Give a table of k and P.")
    names = {j: _key(table.headings[j].name) for j in table.numeric}
    k, p, transfer, other = (
        [j for j, name in names.items() if pattern.fullmatch(name)]
        for pattern in (_K, _P, _TRANSFER, _OTHER)
    )
    if len(k) == len(p) == 1:
        p2, p4 = ([j for j in names if each.fullmatch(names[j])] for each in _MULTIPOLES)
        if not len(p4) <= len(p2) <= 1:
            raise ModalError(
                f"it has {counted(len(p2), 'column')} named P2 and {len(p4)} named P4. Give k and "
                "P0, then one P2 if there is a quadrupole, and then at most one P4."
            )
        return k + p + p2 + p4
    if k and transfer and not p:
        raise ModalError(
            "this is a table of transfer functions, not a power spectrum. Give CAMB's "
            "matterpower file or CLASS's pk file."
        )
    columns = [j for j in table.numeric if j != table.counter or len(table.numeric) == 2]
    if len(columns) == 2 and not (other and table.named):
        return columns[::-1] if table.named and columns[1] in k else columns
    found = ", ".join(table.headings[j].name for j in table.numeric[:12]) if table.named else ""
    raise ModalError(
        f"cannot tell k and P among its {len(table.numeric)} columns ({found or 'unnamed'}). Give "
        "k and P(k) alone, or name one column k and one P in a header. A table of transfer "
        "functions is not a power spectrum."
    )


def stated_units(text: str) -> set[str]:
    """Return which of "h/Mpc" and "1/Mpc" a header uses."""
    text = text.lower().translate(str.maketrans("⁻¹³−", "-13-"))
    # The last letter of "with" is not the h of "h Mpc^-1".
    text = re.sub(r"(?<=[a-z]{2})(?<!pc)h\b", "|", text)
    text = re.sub(r"km/s/mpc", "", re.sub(r"[\s^{}()$\\]|\*\*|\brm\b|mathrm", "", text))
    rest, n_with_h = _WITH_H.subn(" ", text)
    return {unit for unit, n in (("h/Mpc", n_with_h), ("1/Mpc", _WITHOUT_H.search(rest))) if n}


def _check_units(table: TextTable, columns: list[int], units: str) -> None:
    headings = [table.headings[j] for j in columns]
    stated = stated_units("|".join(f"{h.name}|{h.unit or ''}" for h in headings))
    # Other comments count only where the headings are silent: they may quote a pivot scale.
    if not (stated and table.named):
        lines = [line for line in table.preamble if not re.search(r"(?i)pivot", line)]
        stated = stated_units("|".join(lines))
    if len(stated) == 2:
        raise ModalError(
            "its header has units both with and without h. Name the columns `k [h/Mpc]  "
            "P [(Mpc/h)^3]` or `k [1/Mpc]  P [Mpc^3]`, and convert one of them if they differ."
        )
    if stated == {"1/Mpc"} and units != "1/Mpc":
        raise ModalError(
            "its header says that k is in 1/Mpc, not h/Mpc. To convert it, pass --linear-units "
            "1/Mpc or --weight-units 1/Mpc with --hubble (in Python, units='1/Mpc', hubble=h)."
        )
    if stated == {"h/Mpc"} and units != "h/Mpc":
        raise ModalError("its header says that k is in h/Mpc, not 1/Mpc. Leave out the units.")


def _check_shape(k: np.ndarray, p: np.ndarray) -> None:
    """Catch the slips that a table without a header shows only in its numbers."""

    def is_sorted(values: np.ndarray) -> bool:
        return abs(np.sign(np.diff(values)).sum()) == len(values) - 1

    if len(k) < 10:
        return
    if is_sorted(p) and not is_sorted(k) and np.median(k) > 10 * np.median(p):
        raise ModalError("its columns seem to be P, then k. Swap them, or name them in a header.")
    start = p[np.argsort(k)[:3]]
    if (abs(start - 1) < 0.02).all() and p.max() < 1.02 and p.min() < 0.5:
        raise ModalError(
            "its second column falls from 1, like a transfer function. Give the power spectrum "
            "P(k) in (Mpc/h)^3."
        )


def write_spectrum(spectrum: Spectrum, path: PathLike) -> None:
    """Write a table that `read_spectrum` reads."""
    header = f"{_TOTAL_POWER}, from cobaya_modal {__version__}"
    buffer = io.BytesIO()
    names = ["P"] if spectrum.multipoles is None else ["P0", "P2", "P4"]
    header += "\nk [h/Mpc]" + "".join(f"   {name} [(Mpc/h)^3]" for name in names)
    np.savetxt(buffer, spectrum.columns, "%.12e", header=header)
    replace_file(path, buffer.getbuffer())
