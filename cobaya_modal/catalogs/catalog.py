"""Catalogues in any format: read in chunks, read whole, or described."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..errors import ModalError, positive_number, warn
from ..runtime.machine import require_memory
from ..runtime.reading import blaming
from ..runtime.shipped import locate
from .box import agreed_box, side_for_unit_box
from .columns import column_label, list_columns
from .file import CatalogFile
from .formats.detect import check_last_part, detect_format, open_source
from .objects import Objects, PartReader
from .options import ReadOptions, read_options
from .parts import check_parts_agree, find_parts
from .selection import above_mass, hosts, most_massive


@dataclass(frozen=True, eq=False)
class Catalog:
    """A catalogue in memory, after selection. What the file does not give is None.

    Attributes
    ----------
    positions
        Shape (N, 3), in Mpc/h.
    weights
        The weight column, if one was chosen.
    masses
        In M☉/h.
    box_size
        In Mpc/h: the file's own, or else the one given.
    """

    positions: np.ndarray
    weights: np.ndarray | None
    masses: np.ndarray | None
    box_size: float | None
    redshift: float | None
    format: str


class CatalogStream:
    """One realization, whose headers have been read and checked. It keeps no file open.

    Attributes
    ----------
    name
        The catalogue as it was named.
    parts
        Its files.
    format
        One of `options.FORMATS`.
    box_size, redshift
        What the files state, in Mpc/h for the box, or None.
    """

    def __init__(self, name: str, options: ReadOptions, box_size: float | None) -> None:
        self.name, self._options = name, options
        self.parts, split = find_parts(name)
        sources: list[CatalogFile] = []
        formats = set()
        for path in self.parts:
            with blaming(path):
                self.format = options.format or detect_format(path)
                sources.append(open_source(path, self.format, options.dataset, options.columns))
            formats.add(self.format)
        if len(formats) > 1:
            raise ModalError(
                f"its parts differ in format ({', '.join(sorted(formats))}), so one is damaged or "
                "foreign. Copy the catalogue again."
            )
        stated = sources[0].stated
        self._readers = [
            PartReader(path, source, options, box_size or side_for_unit_box(stated, options))
            for path, source in zip(self.parts, sources, strict=True)
            if source.columns
        ]
        check_parts_agree(self.parts, sources)
        if split:
            check_last_part(self.format, self.parts, sources)
        if not self._readers:
            raise self._no_objects()
        self.box_size = agreed_box(self._readers[0], options, box_size)
        self._box, self.redshift = box_size or self.box_size, stated.redshift
        if options.number_density and not self._box:
            raise ModalError("a number density needs the size of the box, which it lacks. Give it.")
        for remark in stated.remarks:
            warn(f"{name}: {remark}")

    def chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """Yield the selected positions, (n, 3) in Mpc/h, with their weights or None."""
        return ((objects.positions, objects.weights) for objects in self._selected(False))

    def _selected(self, with_masses: bool) -> Iterator[Objects]:
        min_mass, density = self._options.min_mass, self._options.number_density
        masses = bool(with_masses or min_mass or density)

        def read() -> Iterator[Objects]:
            every = partial(self._objects, masses)
            chunks = hosts(every, self.name) if self._readers[0].parent else every()
            return above_mass(chunks, min_mass, self.name) if min_mass else chunks

        chunks = (
            most_massive(read, density, self._box**3, self.name)
            if density and self._box
            else read()
        )
        empty = True
        for objects in chunks:
            if len(objects.positions):
                empty = False
                yield objects
        if empty:
            raise self._no_objects()

    def _objects(self, with_masses: bool) -> Iterator[Objects]:
        openings: dict[bytes, str] = {}
        for reader in self._readers:
            for i, objects in enumerate(reader.objects(with_masses)):
                if i == 0 and len(objects.positions):
                    first = openings.setdefault(objects.positions[:16].tobytes(), reader.path)
                    if first != reader.path:
                        raise ModalError(
                            f"{self.name}: its parts {first} and {reader.path} hold the same "
                            "objects. Replace the copy with the part that belongs there."
                        )
                yield objects

    def _no_objects(self) -> ModalError:
        return ModalError(
            f"{self.name}: it holds no objects. Check how it was made, or leave it out."
        )


def open_catalog(
    path: str | os.PathLike[str], options: ReadOptions, box_size: float | None
) -> CatalogStream:
    """Open a catalogue by a file, or by any part, the stem or the folder of a split one.

    `box_size`, in Mpc/h, must agree with any that the file states.
    """
    location = locate(path)
    with blaming(os.fspath(path)):
        box = None if box_size is None else positive_number("box_size", box_size)
        return CatalogStream(location, options, box)


def read_catalog(
    path: str | os.PathLike[str], *, box_size: float | None = None, **options: Any
) -> Catalog:
    """Read a whole catalogue into memory.

    Parameters
    ----------
    path
        A file, or any part, the stem or the folder of a split catalogue.
    box_size
        In Mpc/h. It must agree with the file's, and stands in where the file has none.
    **options
        The fields of `ReadOptions`, such as `min_mass=1e13` or `columns=("x", "y", "z")`.
    """
    stream = open_catalog(path, read_options(options), box_size)
    try:
        chunks = _gather(stream, with_masses=True)
    except ModalError as error:
        if stream._readers[0].mass is None or options.get("mass_column") is not None:
            raise
        # A fault in masses that nobody asked for need not cost the positions.
        chunks = _gather(stream, with_masses=False)
        warn(f"The masses are left out. {error}")

    def joined(name: str) -> Any:
        arrays = [getattr(objects, name) for objects in chunks]
        if any(array is None for array in arrays):
            return None
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)

    positions, weights, masses = joined("positions"), joined("weights"), joined("masses")
    return Catalog(positions, weights, masses, stream._box, stream.redshift, stream.format)


def _gather(stream: CatalogStream, with_masses: bool) -> list[Objects]:
    chunks, n_bytes = [], 0
    for objects in stream._selected(with_masses):
        chunks.append(objects)
        n_bytes += sum(array.nbytes for array in vars(objects).values() if array is not None)
        if len(chunks) > 1:
            work = f"{stream.name}: reading it whole"
            require_memory(2 * n_bytes, work, "Measure it from its file, which goes in chunks.")
    return chunks


def describe_catalog(
    path: str | os.PathLike[str], options: ReadOptions, box_size: float | None = None
) -> str:
    """Return what is understood of a catalogue, as lines for a person to read."""
    stream = open_catalog(path, options, box_size)
    reader = stream._readers[0]
    source = reader.source
    try:
        count, ranges = _ranges(stream, with_masses=True)
        fault = ""
    except ModalError as error:
        if reader.mass is None:
            raise
        count, ranges = _ranges(stream, with_masses=False)
        fault = f"unusable: {error}"

    position = ", ".join(column_label(source, column) for column in reader.position)
    length = reader.length_unit or f"{source.usual_length} (assumed)"
    length += ", physical" * source.stated.physical
    rows = {
        "catalogue": stream.name,
        "format": stream.format + (f" ({source.note})" if source.note else ""),
        "parts": f"{len(stream.parts)} files, up to {stream.parts[-1]}"
        if len(stream.parts) > 1
        else "1 file",
        "columns": list_columns(source, limit=200),
        "positions": f"columns {position}, in {length}",
        "objects": f"{count}{_selection_text(options)}",
        **{axis: f"{ranges[axis]} Mpc/h" for axis in "xyz"},
        "box": f"{stream.box_size:.7g} Mpc/h" if stream.box_size else "not in the file",
        "redshift": "not in the file" if stream.redshift is None else f"{stream.redshift:.6g}",
        **({"h": f"{source.stated.hubble:.6g}"} if source.stated.hubble else {}),
        "masses": fault or "no column found",
    }
    if reader.mass and not fault:
        assumed = "" if reader.stated_mass_unit() or options.mass_unit else " (assumed)"
        rows["masses"] = (
            f"{ranges['masses']} Msun/h, from column {column_label(source, reader.mass)} in "
            f"{reader.mass_unit()}{assumed}"
        )
        if source.mass_note and reader.mass == source.mass:
            rows["masses"] += f". {source.mass_note}"
    if reader.parent:
        rows["hosts"] = f"from column {column_label(source, reader.parent)}"
    if reader.weight:
        rows["weights"] = f"{ranges['weights']}, from column {column_label(source, reader.weight)}"
    return "\n".join(f"{label:<11}{text}" for label, text in rows.items())


def _ranges(stream: CatalogStream, with_masses: bool) -> tuple[int, dict[str, str]]:
    count = 0
    ends: dict[str, list[float]] = {}
    for objects in stream._selected(with_masses):
        count += len(objects.positions)
        arrays = dict(zip("xyz", objects.positions.T, strict=True))
        for name, values in {
            **arrays,
            "masses": objects.masses,
            "weights": objects.weights,
        }.items():
            if values is not None:
                ends.setdefault(name, []).extend((values.min(), values.max()))
    return count, {name: f"{min(values):.7g} to {max(values):.7g}" for name, values in ends.items()}


def _selection_text(options: ReadOptions) -> str:
    choices = [
        options.hosts_only and "hosts only",
        options.min_mass and f"mass at least {options.min_mass:g} Msun/h",
        options.number_density and f"most massive, to {options.number_density:g} (h/Mpc)^3",
    ]
    return f" ({'; '.join(str(choice) for choice in choices if choice)})" if any(choices) else ""
