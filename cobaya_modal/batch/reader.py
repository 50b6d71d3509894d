"""What a batch asks of the reader of its catalogues, be they boxes or surveys."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from ..basis.compression import Compression
from ..catalogs.options import ReadOptions
from ..errors import ModalError
from ..estimate.checks import Checks
from ..estimate.density import Density
from ..estimate.steps import Compressor, line_of_sight
from ..lattice.power_bins import PowerBins
from ..lattice.spectrum import Spectrum
from ..lattice.wavevectors import Lattice
from ..runtime.machine import WorkerPool
from ..storage.measurements import Realization
from .jobs import jobs_for
from .resume import given_options
from .workers import Job

#: From a job's payload to its density, and its redshift where that is known.
Read = Callable[[Any], tuple[Density, float | None]]


@dataclass(frozen=True)
class Options:
    """The arguments of `measure_catalogs` that say how to read and paint."""

    checks: Checks = field(default_factory=Checks)
    los: str = "z"
    redshift: float | None = None
    omega_m: float | None = None
    reading: ReadOptions = field(default_factory=ReadOptions)
    # For boxes alone.
    mesh: int | None = None
    allow_aliasing: bool = False
    apply_rsd: bool = False
    assignment: str | None = None
    nbar: float | None = None
    # For surveys alone.
    randoms: Any = None
    own_randoms: Any = None
    sky: Mapping[str, Any] = field(default_factory=dict)


class MockMaker(Protocol):
    """Draws synthetic fields, and measures them."""

    def draw(self, seed: int, index: int) -> Any: ...

    def measure(self, compressor: Compressor, fields: Any) -> Realization: ...


class Reader(ABC):
    """Makes the densities that a `lattice` of triangles, and `bins` of P(k), need."""

    #: The options that a data file records of the run.
    recorded: dict[str, Any]
    #: From a basis or bins to the bytes that a synthetic realization takes.
    mock_memory: Callable[[Any, bool], float]

    def __init__(self, lattice: Lattice, bins: PowerBins, options: Options) -> None:
        self.lattice, self.bins, self.options = lattice, bins, options
        self.los, self.redshift = (
            line_of_sight(options.los, lattice.redshift_space),
            options.redshift,
        )

    @abstractmethod
    def prepare(self) -> None:
        """Do the work that all catalogues share. It comes after the outputs have been claimed."""

    def jobs(self, catalogs: Any, list_file: Any, done: set[str], stride: int) -> Iterable[Job]:
        """Return a job for each catalogue. `stride` of them are measured at once."""
        return jobs_for(catalogs, list_file, done.__contains__, stride)

    @abstractmethod
    def require_memory(self, compressions: Sequence[Compression], threads: int) -> float:
        """Return the bytes that one measurement takes, or refuse if there are not so many."""

    @abstractmethod
    def start(self, pool: WorkerPool) -> Read:
        """Return the function that reads and paints, for one thread of work."""

    def compressor(self, compression: Compression, pool: WorkerPool) -> Compressor:
        """Return what turns those densities into the vectors of a basis or bins."""
        return Compressor.after_painting(compression, pool, self.options.mesh, self.los)

    @abstractmethod
    def mock_maker(
        self,
        compression: Any,
        linear: Spectrum,
        nbar: float,
        params: Any,
        pool: WorkerPool,
        primordial: Any,
    ) -> MockMaker:
        """Return the maker of synthetic realizations."""


def refuse_options(reason: str, **options: Any) -> None:
    """Refuse the first of these options that is set."""
    if given := given_options(options):
        raise ModalError(f"{next(iter(given))} {reason}")
