"""What every format makes of one file: columns, facts about the box, and a way to read rows."""

import re
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

CHUNK_ROWS = 2**21

# Astropy and asdf import their parts lazily and in circles, which fails in two threads at once.
ASTROPY_LOCK = threading.RLock()


@dataclass(frozen=True)
class Column:
    """One number for each object: a field of the file, or one `component` of a vector field.

    `key` is how the format finds the field. `name` is empty in a table without a header.
    """

    key: tuple[int, str]
    name: str = ""
    component: int | None = None
    unit: str | None = None
    numeric: bool = True

    @property
    def field(self) -> str:
        """The name without the index that a text column such as pos[0] carries."""
        return re.sub(r"\[\d+\]$", "", self.name)

    @property
    def label(self) -> str:
        """The name by which a user picks this column."""
        return self.name if self.component is None else f"{self.name}[{self.component}]"


Fields = dict[tuple[int, str], np.ndarray]


@dataclass
class CatalogFile:
    """One file of a catalogue.

    Attributes
    ----------
    columns
        All of them, in order. A file that holds no objects may have none.
    read
        Yields the fields of the given columns by key, a chunk of rows at a time.
    position, mass
        The columns that the format itself defines.
    ordered
        Whether the columns have an order, so that an index can pick one.
    named_surely
        False if the names of the columns may be mere words of a comment.
    box_size
        In Mpc/h.
    stated_box
        A box size whose unit the file does not give.
    all_hosts
        Whether the format holds no subhalos.
    n_parts, n_rows, n_total
        The files of the whole catalogue, the objects in this one, and those in all of them.
    share
        The fraction of the box that this file covers.
    """

    columns: list[Column]
    read: Callable[[Sequence[Column]], Iterator[Fields]]
    position: Sequence[Column] = ()
    mass: Column | None = None
    ordered: bool = True
    named_surely: bool = True
    box_size: float | None = None
    stated_box: float | None = None
    redshift: float | None = None
    all_hosts: bool = False
    n_parts: int | None = None
    n_rows: int | None = None
    n_total: int | None = None
    share: float | None = None
    note: str = ""

    def named(self, name: str) -> list[Column]:
        """Return the columns of the field `name`."""
        return [column for column in self.columns if column.field == name]

    def note_attributes(self, attributes: dict[str, object]) -> None:
        """Take the box size and redshift from metadata, where it has them by a usual name."""
        for name, value in attributes.items():
            key = name.lower().replace("_", "")
            if key not in ("boxsize", "lbox", "redshift"):
                continue
            values = np.ravel(np.asarray(value))
            if values.dtype.kind not in "iuf" or len(set(values.tolist())) != 1:
                continue
            if key == "redshift":
                self.redshift = float(values[0])
            else:
                self.stated_box = float(values[0])


def vector(fields: Fields, columns: Sequence[Column]) -> np.ndarray:
    """Return `columns` side by side, without a copy where the file stores them so."""
    first = fields[columns[0].key]
    wanted = [(column.key, column.component) for column in columns]
    if first.ndim == 2 and wanted == [(columns[0].key, j) for j in range(first.shape[1])]:
        return first
    return np.stack([scalar(fields, column) for column in columns], axis=1)


def scalar(fields: Fields, column: Column) -> np.ndarray:
    """Return the values of one column."""
    values = fields[column.key]
    return values if column.component is None else values[:, column.component]
