"""From the columns of one file to finite positions, masses and weights, and cuts by mass."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..errors import ModalError
from ..runtime.reading import blaming
from ..text import units
from . import columns
from .file import CatalogFile, Column, Fields, scalar, vector
from .options import ReadOptions


@dataclass(frozen=True)
class Objects:
    """Some rows of a catalogue. What was not asked for is None."""

    positions: np.ndarray
    weights: np.ndarray | None = None
    masses: np.ndarray | None = None

    def take(self, keep: np.ndarray) -> "Objects":
        """Return the rows where `keep` is true."""
        weights, masses = (a if a is None else a[keep] for a in (self.weights, self.masses))
        return Objects(np.compress(keep, self.positions, axis=0), weights, masses)


class PartReader:
    """One file of a catalogue, with its columns and units settled.

    `box_size` is the side in Mpc/h that positions in a unit box are multiplied by.
    """

    def __init__(
        self, path: str, source: CatalogFile, options: ReadOptions, box_size: float | None
    ) -> None:
        self.path, self.source, self._options = path, source, options
        self.position = columns.position_columns(source, options.columns)
        self.weight = self._chosen(options.weight_column)
        self.mass = self._chosen(options.mass_column) or columns.usual_mass(
            source, self.position[0]
        )
        self.parent = None
        if options.hosts_only and not source.all_hosts:
            self.parent = columns.parent_column(source, self.position[0])
            if self.parent is None:
                raise ModalError(
                    "--hosts-only needs a column of parent ids (pid, upid or parent_id), and it "
                    "has none. Rockstar's find_parents adds one."
                )
        if self.mass is None and (options.min_mass or options.number_density):
            raise ModalError(
                "selecting by mass needs a column of masses. Pass --mass-column with one of its "
                f"columns: {columns.list_columns(source)}."
            )
        stated = {column.unit for column in self.position} - {None}
        if len({units.length_unit(str(unit)) for unit in stated}) > 1:
            raise ModalError("x, y and z have different units. Check --columns, or convert them.")
        self.length_unit = _settle(
            stated.pop() if stated else None, options.length_unit, units.length_unit, "length"
        )
        if self.length_unit != "box":
            self.length_scale = self._scale(
                self.length_unit or "Mpc/h", units.length_unit, "length"
            )
        elif box_size is None:
            raise ModalError("positions in a unit box need the size of the box. Give it.")
        else:
            self.length_scale = box_size

    def mass_unit(self) -> str:
        """Return the unit of the mass column."""
        stated = self.mass.unit if self.mass else None
        unit = _settle(stated, self._options.mass_unit, units.mass_unit, "mass")
        length = units.length_unit(self.length_unit or "")
        if unit is None and length and not length.per_h:
            raise ModalError(
                "its lengths have no factor of h, so its masses may have none. Pass --mass-unit "
                "Msun or --mass-unit Msun/h."
            )
        return unit or "Msun/h"

    def objects(self, with_masses: bool) -> Iterator[Objects]:
        """Yield the file's objects in chunks, without subhalos if only hosts are wanted."""
        with blaming(self.path):
            mass = self.mass if with_masses else None
            mass_scale = self._scale(self.mass_unit(), units.mass_unit, "mass") if mass else 1.0
            extras = (self.weight, mass, self.parent)
            first = 0
            for fields in self.source.read([*self.position, *filter(None, extras)]):
                positions = _scaled(vector(fields, self.position), self.length_scale, single=True)
                self._require_finite(positions, self.position, first)
                weights = self._values(fields, self.weight, 1.0, first)
                masses = self._values(fields, mass, mass_scale, first)
                parents = self._values(fields, self.parent, 1.0, first)
                first += len(positions)
                objects = Objects(positions, weights, masses)
                yield objects if parents is None else objects.take(parents == -1)

    def _values(
        self, fields: Fields, column: Column | None, scale: float, first: int
    ) -> np.ndarray | None:
        if column is None:
            return None
        values = _scaled(scalar(fields, column), scale)
        self._require_finite(values[:, None], [column], first)
        return values

    def _chosen(self, item: str | int | None) -> Column | None:
        return None if item is None else columns.scalar_column(self.source, item)

    def _scale(self, text: str, parse: Callable[[str], units.Unit | None], kind: str) -> float:
        unit = parse(text)
        if unit is None:
            raise ModalError(
                f"it gives the unit {text!r} where a {kind} is needed. Choose other columns, or "
                f"state the unit with --{kind}-unit."
            )
        if unit.per_h:
            return unit.factor
        if self._options.hubble is None:
            raise ModalError(
                f"its {kind} unit is {text}, without h. Pass --hubble to convert it, or "
                f"--{kind}-unit '{text}/h' if that is what is meant."
            )
        return unit.factor * self._options.hubble

    def _require_finite(self, values: np.ndarray, of: list[Column], first: int) -> None:
        if not (finite := np.isfinite(values)).all():
            row, j = divmod(int(finite.argmin()), len(of))
            raise ModalError(
                f"row {first + row + 1} (index {first + row}), column "
                f"{columns.column_label(self.source, of[j])}, is {values[row, j]}, which is not a "
                "finite number. Correct or remove the row."
            )


def _settle(
    stated: str | None, given: str | None, parse: Callable[[str], units.Unit | None], kind: str
) -> str | None:
    """Return the unit that applies. An option may add an h, which Astropy's units cannot hold."""
    ours, theirs = parse(given or ""), parse(stated or "")
    if given and theirs:
        same_size = ours is not None and math.isclose(ours.factor, theirs.factor, rel_tol=1e-9)
        if not (ours and same_size and ours.per_h >= theirs.per_h):
            raise ModalError(
                f"its {kind} unit is {stated}, but --{kind}-unit says {given}. Leave out the "
                "option: the file's own unit is converted."
            )
    return given or stated


def _scaled(values: np.ndarray, scale: float, single: bool = False) -> np.ndarray:
    """Return contiguous native floats: float64, or float32 if `single` and they are stored so."""
    keep = single and values.dtype.kind == "f" and values.dtype.itemsize <= 4
    # An overflow or a signalling NaN is reported with its row by the caller.
    with np.errstate(all="ignore"):
        values = np.require(values, np.float32 if keep else np.float64, ["C", "A"])
        return values if scale == 1 else values * scale


def above_mass(chunks: Iterator[Objects], min_mass: float, name: str) -> Iterator[Objects]:
    """Yield the objects of at least `min_mass`."""
    largest = -math.inf
    for objects in chunks:
        assert objects.masses is not None
        largest = max(largest, objects.masses.max(initial=-math.inf))
        yield objects.take(objects.masses >= min_mass)
    if -math.inf < largest < min_mass:
        raise ModalError(
            f"{name}: the mass cut at {min_mass:g} Msun/h leaves no objects; the largest mass is "
            f"{largest:g}. Lower --min-mass, or check --mass-column and --mass-unit."
        )


def most_massive(read: Callable[[], Iterator[Objects]], count: int, name: str) -> Iterator[Objects]:
    """Yield the `count` most massive objects in their own order, reading the catalogue twice."""
    top, threshold = np.empty(0), -math.inf
    for objects in read():
        assert objects.masses is not None
        top = np.concatenate([top, objects.masses[objects.masses >= threshold]])
        if len(top) >= count:
            top.partition(len(top) - count)
            threshold = top[len(top) - count]
            top = top[top >= threshold]
    if len(top) < count:
        raise ModalError(
            f"{name}: the number density asks for {count} objects, and there are {len(top)}. "
            "Lower --number-density."
        )
    # Masses are whole numbers of particles, so many tie at the threshold. Files are ordered in
    # space, and keeping the first of them would put a step in the density.
    n_tied = int((top == threshold).sum())
    lucky = np.random.default_rng(0).permutation(n_tied) >= len(top) - count
    del top
    for objects in read():
        assert objects.masses is not None
        keep, tied = objects.masses > threshold, np.flatnonzero(objects.masses == threshold)
        keep[tied], lucky = lucky[: len(tied)], lucky[len(tied) :]
        yield objects.take(keep)
