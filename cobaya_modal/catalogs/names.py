"""From the names, globs and list files that a user gives to one name for each realization."""

import glob
import os
import re
from collections.abc import Callable, Iterator, Sequence

from ..errors import ModalError
from ..runtime.reading import blaming
from ..text.decoding import read_text
from .parts import PartFinder


def expand_catalogs(
    patterns: Sequence[str | os.PathLike[str]],
    list_file: str | os.PathLike[str] | None = None,
    must_exist: Callable[[str], bool] = lambda name: True,
) -> list[str]:
    """Return the names of the catalogues, in the order given, with globs in natural order.

    A split catalogue appears once, under the name of its first part. Nothing is read beyond what
    tells parts from independent files, so a damaged catalogue fails only when it is opened.

    Parameters
    ----------
    patterns
        Files, globs, and the stems or folders of split catalogues.
    list_file
        A text file with more of these, one on each line.
    must_exist
        Says whether a name that is not found is an error.
    """
    if isinstance(patterns, (str, os.PathLike)):
        patterns = [patterns]
    entries = [os.fspath(pattern) for pattern in patterns]
    if list_file is not None:
        entries += _read_list(os.fspath(list_file))
    if not entries:
        raise ModalError("no catalogue was given. Name files, a quoted glob or a list file.")

    finder = PartFinder()
    given: dict[object, str] = {}
    catalogs: dict[object, str] = {}
    for name in _matches(entries, must_exist):
        identity = _identity(name)
        if identity in given:
            other = "" if given[identity] == name else f", the first time as {given[identity]}"
            raise ModalError(f"{name}: this catalogue is given twice{other}. Give it once.")
        given[identity] = name
        family = finder.family(name)
        canonical = family.part(0) if family else name
        found = finder.indices(family) if family else os.path.exists(name)
        if not found and must_exist(canonical):
            raise ModalError(f"{name}: there is no such file. Check the path.")
        catalogs.setdefault(_identity(canonical) if family else identity, canonical)
    return list(catalogs.values())


def expand_globs(patterns: Sequence[str]) -> list[str]:
    """Return the names of other files, in the order given, with globs in natural order."""
    given: dict[object, str] = {}
    for name in _matches(list(patterns), lambda name: True):
        if _identity(name) in given:
            raise ModalError(f"{name}: this file is given twice. Give it once.")
        given[_identity(name)] = name
    return list(given.values())


def _matches(entries: list[str], must_exist: Callable[[str], bool]) -> Iterator[str]:
    for entry in entries:
        pattern = entry if os.path.lexists(entry) else os.path.expanduser(entry)
        if os.path.lexists(pattern) or not re.search(r"[*?[]", pattern):
            yield pattern
        elif names := glob.glob(pattern, recursive=True):
            yield from sorted(names, key=_natural_order)
        elif not must_exist(entry):
            yield entry
        else:
            raise ModalError(f"{entry}: no file matches this pattern. Check the path.")


def _natural_order(name: str) -> tuple[list[str | int], str]:
    pieces = re.split(r"(\d+)", name)
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], name


def _identity(name: str) -> object:
    try:
        status = os.stat(name)
    except (OSError, ValueError):
        return os.path.abspath(name)
    # Some network file systems number no files.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(name)


def _read_list(path: str) -> list[str]:
    """Return the entries of a list file. Relative ones start from the working folder."""
    with blaming(path):
        lines = [line.strip() for line in read_text(path).split("\n")]
        names = [line for line in lines if line and not line.startswith("#")]
        if not names:
            raise ModalError("the list names no catalogue. Write one name on each line.")
    return [name[1:-1] if re.fullmatch(r"\".+\"|'.+'", name) else name for name in names]
