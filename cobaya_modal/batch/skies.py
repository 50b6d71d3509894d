"""The reader of a survey's catalogues, with their randoms."""

import hashlib
import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..basis.compression import Compression
from ..basis.modal import Basis
from ..basis.survey_geometry import SurveyGeometry
from ..catalogs.names import expand_catalogs
from ..catalogs.sky_options import SkyOptions
from ..errors import ModalError
from ..estimate.density import SkyDensity
from ..estimate.steps import Compressor
from ..lattice.power_bins import PowerBins
from ..lattice.spectrum import MULTIPOLES, Spectrum
from ..lattice.wavevectors import Lattice
from ..runtime.machine import WorkerPool, require_memory
from ..runtime.shipped import is_path, locate
from ..survey.painting import SkyPainter
from ..survey.points import Points, open_points
from ..survey.randoms import Randoms
from ..survey.survey import Survey
from ..survey.synthetic import SkyMocks
from .jobs import Field, File
from .reader import Options, Read, Reader, refuse_options
from .resume import given_options
from .workers import Job

_FIXED = ("omega_m", "zmin", "zmax")
_FOR_BOXES = "is for a periodic box, and this is a survey. Leave it out."


class _WithRandoms(NamedTuple):
    catalog: Any
    randoms: Any


class SkyReader(Reader):
    """Makes the density of a survey's catalogues. Shared randoms are painted once, when needed."""

    mock_memory = staticmethod(SkyMocks.memory)

    def __init__(
        self, geometry: SurveyGeometry, lattice: Lattice, bins: PowerBins, given: Options
    ) -> None:
        super().__init__(lattice, bins, given)
        reading = asdict(given.reading)
        if reading.pop("weight_column") is not None:
            raise ModalError("a survey takes its weights with --weights, not --weight-column.")
        changes = {**given.sky, "omega_m": given.omega_m}
        changes |= {name: reading.pop(name) for name in ("format", "dataset", "columns")}
        names = ("mesh", "allow_aliasing", "apply_rsd", "assignment", "nbar")
        reading |= {name: getattr(given, name) for name in names}
        refuse_options(_FOR_BOXES, **reading, los=self.los != "z")
        if unknown := set(changes) - set(SkyOptions.__dataclass_fields__):
            raise ModalError(f"sky has no option {unknown.pop()}. See those of Survey.")
        self.recorded = {name: value for name, value in changes.items() if name not in _FIXED}
        self.recorded |= {"redshift": given.redshift, "own_randoms": given.own_randoms is not None}
        changes, own = given_options(changes), geometry.options
        if moved := [n for n in _FIXED if changes.get(n, own.limits[n]) != own.limits[n]]:
            raise ModalError(
                f"{moved[0]} is {changes[moved[0]]}, but the survey's basis was made with "
                f"{getattr(own, moved[0]) or 'no cut'}. Leave it out, or make a basis with it."
            )
        self.geometry, self._reading = geometry, own.for_catalogs(changes)
        self.redshift = geometry.redshift if given.redshift is None else given.redshift
        self._basis_reading = own.for_basis_randoms(changes)
        #: The randoms of all the catalogues, unless each has its own.
        self._shared: Randoms | None = None

    def _own_randoms(self) -> list[Any]:
        if (given := self.options.own_randoms) is None:
            return []
        if self.options.randoms is not None:
            raise ModalError("give either the basis's --randoms or the mocks' --own-randoms.")
        items = given if isinstance(given, list) else [given]
        return expand_catalogs([*map(locate, items)]) if all(map(is_path, items)) else items

    def prepare(self) -> None:
        if len(own := self._own_randoms()) > 1:
            return
        if (shared := own[0] if own else self.options.randoms) is None:
            raise ModalError(
                "this basis is for a survey, and holds no randoms. Give those that it was made "
                "from, with --randoms (randoms in Python)."
            )
        self._shared = self._checked_randoms(shared, bool(own))

    def jobs(self, catalogs: Any, list_file: Any, done: set[str], stride: int) -> Iterable[Job]:
        jobs, own = super().jobs(catalogs, list_file, done, stride), self._own_randoms()
        if len(own) > 1:
            return _with_own_randoms(list(jobs), own)
        return [_stamped(job, own) for job in jobs] if own and isinstance(jobs, list) else jobs

    def points(self, source: Any, randoms: bool, own: bool = True) -> Points:
        """Open data or randoms, with the survey's weights."""
        options = self._reading if own else self._basis_reading
        return open_points(source, options, randoms, self.geometry)

    def _checked_randoms(self, source: Any, own: bool) -> Randoms:
        points = source.points if isinstance(source, Survey) else self.points(source, True, own)
        return Randoms(points, self.geometry, own, self.options.checks)

    def require_memory(self, compressions: Sequence[Compression], threads: int) -> float:
        size = self.bins.size
        # The sums of the randoms are kept, and the bispectrum has its part in complex cubes.
        n_bytes = 12.0 * (2 * size + 1) ** 3 + 48.0 * (2 * self.lattice.reach + 1) ** 3
        n_bytes += SkyPainter.sums_memory(size, MULTIPOLES, threads)
        n_bytes += sum(Compressor.memory(each, threads) for each in compressions)
        work = f"measuring a survey up to {size + 0.5:g} k_f of its cube"
        require_memory(n_bytes, work, "Lower kmax or power_kmax, or split the survey.")
        return n_bytes

    def start(self, pool: WorkerPool) -> Read:
        return partial(self._read, SkyPainter(self.geometry, self.bins.size, pool))

    def _read(self, painter: SkyPainter, item: Any) -> tuple[SkyDensity, float | None]:
        item, own = item if isinstance(item, _WithRandoms) else (item, None)
        if isinstance(item, Field):
            raise ModalError("a survey is measured from its objects, not from a mesh. Use measure.")
        data = self.points(item.name if isinstance(item, File) else item, False)
        randoms = self._shared or self._checked_randoms(own, True)
        return randoms.measure(data, painter, self.lattice.reach), self.redshift

    def mock_maker(
        self,
        compression: Basis,
        linear: Spectrum,
        nbar: float,
        params: Any,
        pool: WorkerPool,
        primordial: Any,
    ) -> SkyMocks:
        assert self._shared is not None
        return SkyMocks(
            compression, linear, nbar, params, self.geometry, self._shared.points, primordial
        )


def _with_own_randoms(jobs: list[Job], randoms: list[Any]) -> list[Job]:
    if len(randoms) % len(jobs):
        raise ModalError(
            f"there are {len(jobs)} catalogues and {len(randoms)} files of --own-randoms. Give the "
            "same number for each, in the same order, or a single one for all."
        )
    if (size := len(randoms) // len(jobs)) > 1:
        randoms = [randoms[first : first + size] for first in range(0, len(randoms), size)]
    pairs = zip(jobs, randoms, strict=True)
    return [_stamped(replace(job, payload=_WithRandoms(job.payload, x)), x) for job, x in pairs]


def _stamped(job: Job, randoms: Any) -> Job:
    """Return a job that knows its own randoms, so that a resumed run can tell if they changed."""
    digest, written = hashlib.sha256(), 0.0
    for item in randoms if isinstance(randoms, list | tuple) else [randoms]:
        if is_path(item):
            written = max(written, os.path.getmtime(item))
            digest.update(_sample_of_file(item))
        elif isinstance(item, np.ndarray):
            digest.update(item[:: 1 + len(item) // 1000].tobytes())
    return replace(job, randoms=digest.hexdigest()[:24], randoms_time=written)


def _sample_of_file(path: str) -> bytes:
    """Return the size of a file, and blocks from all through it. Randoms are too large to hash."""
    size, blocks = os.path.getsize(path), []
    with open(path, "rb") as file:
        for start in range(0, size, 1 + size // 32):
            file.seek(start)
            blocks.append(file.read(4096))
    return b"".join([str(size).encode(), *blocks])
