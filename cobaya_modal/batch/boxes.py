"""The boxes that a user gives, as files, arrays or meshes, and their densities."""

import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..catalogs.catalog import Catalog, open_catalog
from ..catalogs.names import expand_catalogs
from ..catalogs.options import ReadOptions
from ..catalogs.redshift_space import Shift, shifted
from ..errors import ModalError, switch
from ..estimate.density import Density
from ..estimate.steps import DensityMaker
from ..runtime.shipped import is_path, locate
from .workers import Job


@dataclass(frozen=True)
class File:
    """A catalogue that a job names."""

    name: str
    #: A file that will be wanted soon, which the system can read while this one is measured.
    upcoming: str | None = None


def jobs_for(
    catalogs: Any, list_file: Any, is_done: Callable[[str], bool], stride: int
) -> list[Job] | Iterator[Job]:
    """Return a job for each box. Files are all checked now; a generator is used as it goes.

    `stride` is the number of boxes that are measured at once.
    """
    shape = getattr(catalogs, "shape", ())
    one_array = len(shape) == 2 or (len(shape) == 3 and len(set(shape)) == 1)
    if one_array or is_path(catalogs) or isinstance(catalogs, Catalog):
        catalogs = [catalogs]
    if not isinstance(catalogs, list | tuple) or not all(map(is_path, catalogs)):
        if list_file is not None:
            raise ModalError("a list file can be combined with names of files only.")
        return _lazy_jobs(catalogs)
    names = expand_catalogs(
        [locate(name) for name in catalogs],
        list_file,
        must_exist=lambda name: not is_done(os.path.realpath(name)),
    )
    upcoming = [*names[stride:], *[None] * stride]
    return [
        Job(os.path.realpath(name), name, File(name, following))
        for name, following in zip(names, upcoming, strict=False)
    ]


def _lazy_jobs(catalogs: Iterable[Any]) -> Iterator[Job]:
    seen: set[str] = set()
    for i, item in enumerate(catalogs):
        if is_path(item):
            for name in expand_catalogs([locate(item)], must_exist=lambda name: False):
                if (source := os.path.realpath(name)) in seen:
                    raise ModalError(f"{name}: this catalogue is given twice. Give it once.")
                seen.add(source)
                yield Job(source, name, File(name))
            continue
        if not isinstance(item, Catalog) and not (isinstance(item, tuple) and len(item) == 2):
            item = (item, None)
        # The contents are in the name, so that a resumed run never skips a different array.
        checksum = 0
        for array in (item.positions, item.weights) if isinstance(item, Catalog) else item:
            if array is not None:
                checksum = zlib.crc32(np.ascontiguousarray(array).data, checksum)
        name = f"array {i} ({checksum:08x})"
        yield Job(name, name, item)


def _read_ahead(name: str) -> None:
    try:
        with open(name, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 2**28, os.POSIX_FADV_WILLNEED)
    except (OSError, AttributeError):
        pass


def shift_for(
    apply_rsd: bool, redshift_space: bool, los: str, redshift: float | None, omega_m: float | None
) -> Shift | None:
    """Return the shift that these options ask for, if any."""
    if not switch("apply_rsd", apply_rsd):
        if omega_m is not None:
            raise ModalError("--omega-m gives H(z) for --apply-rsd. Add that, or leave it out.")
        return None
    if not redshift_space:
        raise ModalError(
            "--apply-rsd moves the positions into redshift space, and this measurement is in real "
            "space. Pass --redshift-space to `power`, `basis` or `bins`, or leave it out."
        )
    return Shift(los, redshift, omega_m)


@dataclass(frozen=True)
class BoxReader:
    """Makes the density of whatever a job holds."""

    box_size: float
    options: ReadOptions
    #: For meshes: the mass assignment to undo, and the number density to record.
    assignment: str | None = None
    nbar: float | None = None
    #: How to move the objects by their velocities, if at all.
    shift: Shift | None = None

    def density(self, item: Any, maker: DensityMaker) -> tuple[Density, float | None]:
        """Return the density of a job's payload, and its redshift where that is known."""
        if self.shift and isinstance(item, tuple):
            raise ModalError(
                "apply_rsd needs velocities, which an array lacks. Give files or the results of "
                "read_catalog, or shift the positions yourself."
            )
        if isinstance(item, tuple) and np.ndim(item[0]) == 3 and item[1] is None:
            return maker.of_field(item[0], self.assignment, self.nbar), None
        if self.assignment is not None or self.nbar is not None:
            raise ModalError("assignment and nbar are for meshes, and these are points. Drop them.")
        if isinstance(item, File):
            if item.upcoming:
                _read_ahead(item.upcoming)
            stream = open_catalog(item.name, self.options, self.box_size)
            return maker.of_points(stream.chunks(self.shift)), stream.redshift
        if self.options != ReadOptions():
            raise ModalError("reading options apply to files. Select and convert arrays yourself.")
        if isinstance(item, Catalog):
            if item.box_size and abs(item.box_size / self.box_size - 1) > 1e-4:
                raise ModalError(
                    f"its box is {item.box_size:g} Mpc/h, not {self.box_size:g}. Use that box size."
                )
            if self.shift:
                item = shifted(replace(item, box_size=self.box_size), self.shift)
            return maker.of_points([(item.positions, item.weights)]), item.redshift
        return maker.of_points([item]), None
