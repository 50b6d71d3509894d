"""The catalogues of a survey that a user gives, with their randoms, and their densities."""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..basis.compression import Compression, survey_difference
from ..catalogs.names import expand_catalogs
from ..catalogs.options import ReadOptions
from ..catalogs.sky import SkyOptions
from ..errors import ModalError, warn
from ..estimate.density import SkyDensity
from ..estimate.steps import Summary
from ..lattice.power_bins import PowerBins
from ..runtime.machine import WorkerPool, require_memory
from ..runtime.mpi import Ranks
from ..runtime.shipped import is_path, locate
from ..storage.measurements import Realization
from ..survey.checks import check_follows
from ..survey.geometry import Geometry, Tally, fkp_weight
from ..survey.painting import SkyPainter, sky_density
from ..survey.points import Points
from ..survey.survey import Survey
from .boxes import File, jobs_for
from .resume import given_options
from .workers import Job, Worker, make_workers

# With fewer randoms than so many times the objects, their noise is over a tenth of the objects'.
_ENOUGH_RANDOMS = 10
_FIXED = ("omega_m", "zmin", "zmax")
_READING = ("format", "dataset", "columns")


def refuse_for_survey(**options: Any) -> None:
    """Refuse options that only a periodic box has."""
    for name in given_options(options):
        raise ModalError(f"{name} is for a periodic box, and this is a survey. Leave it out.")


def refuse_for_box(**options: Any) -> None:
    """Refuse options that only a survey has."""
    for name in given_options(options):
        raise ModalError(
            f"{name} is for a survey, and this is a periodic box. Leave it out, or give --randoms "
            "in place of --box to `power` and `basis`."
        )


def sky_reading(options: ReadOptions) -> dict[str, Any]:
    """Return those reading options that a sky catalogue takes, and refuse the others."""
    others = asdict(options)
    if others.pop("weight_column") is not None:
        raise ModalError("a survey takes its weights with --weights, not --weight-column.")
    chosen = {name: others.pop(name) for name in _READING}
    refuse_for_survey(**others)
    return chosen


class SkyReader:
    """Makes the density of a survey's catalogues. Shared randoms are painted once, when needed."""

    def __init__(self, geometry: Geometry, check: bool, changes: dict[str, Any]) -> None:
        changes = given_options(changes)
        for name in set(changes) & set(_FIXED):
            if changes[name] != (own := geometry.facts[name]):
                raise ModalError(
                    f"{name} is {changes[name]}, but the survey's basis was made with {own}. Leave "
                    "it out, or make a basis with this value."
                )
        self.geometry, self._check = geometry, check
        self._options = replace(geometry.options, **changes)
        # The survey's own randoms keep their weights, whatever rule the data are given.
        own = geometry.options
        self._basis_rule = (
            changes.get("random_weights") or own.random_weights or own.weights or "none"
        )
        #: The randoms of all the catalogues, unless each has its own.
        self.randoms: Points | None = None
        self._tally: Tally | None = None
        self._fields: np.ndarray | None = None
        self._lock = threading.Lock()

    @classmethod
    def of(
        cls,
        compressions: Sequence[Compression],
        randoms: Any,
        own: bool = False,
        check: bool = True,
        **changes: Any,
    ) -> "SkyReader":
        """Return the reader for these bases, with their own randoms or the mocks' `own`."""
        first = compressions[0]
        for other in compressions[1:]:
            if cause := survey_difference(first.survey, other.survey):
                raise ModalError(f"the bases of one pass differ in {cause}. Measure them apart.")
        self = cls(Geometry.of_basis(first), check, changes)
        if randoms is None and not own:
            raise ModalError(
                "this basis is for a survey, and holds no randoms. Give those that it was made "
                "from, with --randoms (randoms in Python)."
            )
        if randoms is not None:
            self.share(randoms, own)
        return self

    def share(self, randoms: Any, own: bool) -> None:
        """Take the randoms of all the catalogues."""
        self.randoms = (
            randoms.points if isinstance(randoms, Survey) else self.points(randoms, True, own)
        )
        self._tally = self._checked_randoms(self.randoms, own)

    def points(self, source: Any, randoms: bool, own: bool = True) -> Points:
        """Open data or randoms, with the survey's weights."""
        options = self._options if own else replace(self._options, random_weights=self._basis_rule)
        points, made = Points(source, options, randoms), fkp_weight(self.geometry)
        for file in points.files:
            if file.has_fkp if made else file.lacks_fkp:
                raise ModalError(
                    f"{file.path} has {'' if made else 'no '}FKP weights, and the survey's randoms "
                    f"have {'none' if made else 'them'}. Weight both alike, with --weights."
                )
        points.radial_weight = made
        return points

    def _checked_randoms(self, randoms: Points, own: bool) -> Tally:
        tally, facts = Tally(randoms, self.geometry.edges), self.geometry.facts
        if own and self._check:
            check_follows(tally, self.geometry)
        same = tally.n == facts["n_randoms"] and np.allclose(
            tally.marks, facts["marks"], 1e-6, 1e-4
        )
        if not (own or same):
            raise ModalError(
                f"{randoms.label}: these {tally.n} randoms, or their weights, are not the "
                f"{facts['n_randoms']} that the basis was made from. Give all of those, or give a "
                "mock's randoms with --own-randoms."
            )
        return tally

    @staticmethod
    def require_memory(bins: PowerBins, compressions: Sequence[Compression], threads: int) -> float:
        """Return the bytes that measuring takes, or refuse if there are not so many."""
        n_bytes = SkyPainter.memory(bins.size) + 96.0 * (2 * bins.size + 1) ** 3
        n_bytes += sum(Summary.memory(each, threads) for each in compressions)
        work = f"measuring a survey up to {bins.size + 0.5:g} k_f of its cube"
        require_memory(n_bytes, work, "Lower kmax or power_kmax, or split the survey.")
        return n_bytes

    def painter(self, bins: PowerBins, pool: WorkerPool) -> SkyPainter:
        """Return a painter for one thread of work."""
        return SkyPainter(self.geometry, bins.size, pool)

    def density(self, item: Any, painter: SkyPainter) -> SkyDensity:
        """Return the density of a job's payload."""
        item, own = item if isinstance(item, _WithRandoms) else (item, None)
        data = self.points(item.name if isinstance(item, File) else item, False)
        tally = Tally(data, self.geometry.edges)
        randoms = self.randoms if own is None else self.points(own, True)
        assert randoms is not None
        paths = [{os.path.realpath(file.path) for file in each.files} for each in (data, randoms)]
        for path in paths[0] & paths[1]:
            raise ModalError(f"{path} is among the randoms too. Check what their glob matches.")
        theirs = self._tally if own is None else self._checked_randoms(randoms, True)
        assert theirs is not None
        if self._check:
            check_follows(tally, self.geometry)
        _check_count(tally, theirs)
        mean = self._shared_fields(randoms, painter) if own is None else painter(randoms)
        fields, alpha = painter(data), tally.sums[0] / theirs.sums[0]
        for field, expected in zip(fields, mean, strict=True):
            field -= alpha * expected
        total, squares, cubes = tally.sums.tolist()
        squares, cubes = squares + alpha**2 * theirs.sums[1], cubes - alpha**3 * theirs.sums[2]
        moments = tally.n, total, float(squares), float(cubes)
        return sky_density(fields, self.geometry, self.geometry.nbar(tally), moments)

    def _shared_fields(self, randoms: Points, painter: SkyPainter) -> np.ndarray:
        with self._lock:
            if self._fields is None:
                self._fields = painter(randoms)
            return self._fields


class _WithRandoms(NamedTuple):
    catalog: Any
    randoms: Any


@dataclass(frozen=True)
class Skies:
    """The arguments of `measure_catalogs` that say which surveys to measure."""

    catalogs: Any
    list_file: Any
    randoms: Any
    own_randoms: Any
    check: bool
    changes: dict[str, Any]

    def _own(self) -> list[Any]:
        if self.own_randoms is None:
            return []
        if self.randoms is not None:
            raise ModalError("give either the basis's --randoms or the mocks' --own-randoms.")
        items = self.own_randoms if isinstance(self.own_randoms, list) else [self.own_randoms]
        return expand_catalogs([*map(locate, items)]) if all(map(is_path, items)) else items

    def run(
        self,
        compressions: list[Compression],
        bins: PowerBins,
        threads: int,
        redshift: float | None,
        ranks: Ranks,
    ) -> tuple[dict[str, Any], Callable[[set[str]], tuple[Iterable[Job], list[Worker]]]]:
        """Return the options and the plan of a run."""
        if unknown := set(self.changes) - set(SkyOptions.__dataclass_fields__):
            raise ModalError(f"sky has no option {unknown.pop()}. See those of Survey.")
        options = {name: value for name, value in self.changes.items() if name not in _FIXED}
        options |= {
            "kind": "measured",
            "redshift": redshift,
            "own_randoms": self.own_randoms is not None,
        }

        def plan(done: set[str]) -> tuple[Iterable[Job], list[Worker]]:
            n_bytes, own = SkyReader.require_memory(bins, compressions, threads), self._own()
            jobs = jobs_for(self.catalogs, self.list_file, done.__contains__, threads * ranks.size)
            if len(own) > 1:
                jobs = _with_own_randoms(list(jobs), own)
            shared = own[0] if len(own) == 1 else self.randoms
            reader = SkyReader.of(compressions, shared, bool(own), self.check, **self.changes)
            z = reader.geometry.facts["redshift"] if redshift is None else redshift

            def worker(pool: WorkerPool) -> Worker:
                painter = reader.painter(bins, pool)
                summaries = [Summary(each, pool, single=True) for each in compressions]

                def measure(item: Any) -> list[Realization]:
                    density = reader.density(item, painter)
                    return [replace(summary(density), redshift=z) for summary in summaries]

                return measure

            return jobs, make_workers(worker, jobs, threads, n_bytes)

        return options, plan


def _with_own_randoms(jobs: list[Job], randoms: list[Any]) -> list[Job]:
    if len(randoms) % len(jobs):
        raise ModalError(
            f"there are {len(jobs)} catalogues and {len(randoms)} files of --own-randoms. Give the "
            "same number for each, in the same order, or a single one for all."
        )
    if (size := len(randoms) // len(jobs)) > 1:
        randoms = [randoms[first : first + size] for first in range(0, len(randoms), size)]
    pairs = zip(jobs, randoms, strict=True)
    return [replace(job, payload=_WithRandoms(job.payload, own)) for job, own in pairs]


def _check_count(data: Tally, randoms: Tally) -> None:
    if randoms.n < data.n:
        raise ModalError(
            f"{data.label} has {data.n} objects, and {randoms.label} only {randoms.n}. Give more "
            "randoms, and check that the two are not swapped."
        )
    if data.n == randoms.n and data.marks == randoms.marks:
        raise ModalError(f"{data.label} are the randoms themselves. Give the data.")
    if randoms.n < _ENOUGH_RANDOMS * data.n:
        warn(
            f"{randoms.label}: with fewer than {_ENOUGH_RANDOMS} randoms to an object, they add "
            "much shot noise. The model allows for it, but more would give smaller errors."
        )
