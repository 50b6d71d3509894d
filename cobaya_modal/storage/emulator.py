"""The file of an emulator: what it is for, the points that it was trained on, and its fit."""

import io
import json
import math
import shlex
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from typing import Any

import h5py
import numpy as np

from ..errors import ModalError
from ..runtime.reading import blaming, hdf5_file
from ..runtime.shipped import resolve
from ..runtime.writing import PathLike, replace_file
from ..stats.polynomial import Ellipsoid, Polynomial
from ..version import __version__
from .overwriting import EMULATOR, EMULATOR_FORMAT, kind_of

_FORMAT_VERSION = 2
# So many held-out points measure an error well enough.
_JUDGED = 300
#: The error that training aims for, in σ of the fitted data.
TOLERANCE = 0.05


@dataclass(frozen=True)
class TrainingSetup:
    """What an emulator stands in for. All of it is plain JSON."""

    #: The options of the Boltzmann code, under its name.
    code: dict[str, Any]
    #: Its parameters: those that vary, those that are fixed, and those that it derives.
    varied: list[str]
    fixed: dict[str, Any]
    derived: list[str]
    #: For each data file: the `settings` that the templates depend on, the `shapes` of their
    #: blocks, and as `facts` the names of the parameters that come with them. Since format 2, also
    #: what their `rows` are, and the `fit` against whose errors they were judged.
    parts: list[dict[str, Any]]
    #: All the other parameters of the run.
    others: list[str]
    # Format 1 lacks the rest.
    #: The redshifts of each table of the background, by the name of its product.
    background: dict[str, list[float]] = field(default_factory=dict)
    #: The tables and derived parameters that other likelihoods used, and that were judged too.
    asked: list[str] = field(default_factory=list)
    #: The parameters that the Boltzmann code is known to take.
    supported: list[str] | None = None

    @property
    def _n_others(self) -> int:
        return len(self.derived) + sum(map(len, self.background.values()))

    def places(self) -> list[slice]:
        """Return where the emulated values of each part lie, and last all the others.

        Those are the derived parameters, and then the tables of the background.
        """
        own = [sum(map(math.prod, part["shapes"])) + len(part["facts"]) for part in self.parts]
        return [slice(*ends) for ends in pairwise(np.cumsum([0, *own, self._n_others]))]

    def groups(self) -> np.ndarray:
        """Number the templates and the derived parameters, and return each value's number."""
        shapes = [s for part in self.parts for s in [*part["shapes"], (1, len(part["facts"]))]]
        shapes.append((1, self._n_others))
        firsts = np.cumsum([0, *(columns for _, columns in shapes)])
        blocks = zip(firsts, shapes, strict=False)
        return np.concatenate([first + np.tile(np.arange(n), rows) for first, (rows, n) in blocks])


def difference(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    """Say how the first setting that differs was in training, and how it is now."""
    for name in {**old, **new}:
        a, b = old.get(name), new.get(name)
        numbers = all(isinstance(x, int | float) for x in (a, b))
        if not (math.isclose(a, b, rel_tol=1e-6) if numbers else a == b):  # type: ignore[arg-type]
            if name in ("data", "basis"):
                return "other data" if name == "data" else "another basis, or other bins"
            return f"{name}: {a}, and this run has {b}"
    return None


@dataclass
class Emulator:
    """An emulator of a run's templates. It is unfinished until it has a `polynomial`."""

    setup: TrainingSetup
    #: Which of the varied parameters are taken as their logarithms.
    logarithmic: np.ndarray
    #: A row for each evaluation of the Boltzmann code and the theory.
    points: np.ndarray
    values: np.ndarray
    polynomial: Polynomial | None = None
    #: The rms and the largest error at held-out points, in σ of the fitted data.
    errors: tuple[float, float] = (math.nan, math.nan)
    #: The input of `cobaya-modal emulate`, and its --widen.
    run: str = "RUN.yaml"
    widen: float = 1.0
    label: str = "the emulator"
    #: For each sampled parameter, its mean in the posterior and its width with the others held.
    start: dict[str, list[float]] = field(default_factory=dict)
    #: The file that it was read from.
    path: PathLike | None = None

    def coordinates(self, parameters: np.ndarray) -> np.ndarray:
        """Return the polynomial's variables, for the varied parameters along the last axis."""
        return np.where(self.logarithmic, np.log(np.maximum(parameters, 1e-300)), parameters)

    def parameters(self, coordinates: np.ndarray) -> np.ndarray:
        """Undo `coordinates`."""
        return np.where(self.logarithmic, np.exp(coordinates * self.logarithmic), coordinates)

    def ranges(self) -> np.ndarray:
        """Return the least and the greatest value of each varied parameter in the region."""
        assert self.polynomial is not None
        region = self.polynomial.region
        ends = region.centre + np.outer([-1, 1], region.extent)
        return self.parameters(ends.clip(region.low, region.high)).T

    def fitted_rows(self, region: Ellipsoid) -> np.ndarray:
        """Return the evaluations that a fit over this region uses."""
        return np.flatnonzero(region.distance(self.points) < 1.05)

    def held_out(self, polynomial: Polynomial | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the values of some evaluations, and what a fit without each would give there."""
        polynomial = polynomial or self.polynomial
        assert polynomial is not None
        used = self.fitted_rows(polynomial.region)
        rows = np.unique(np.linspace(0, used.size - 1, _JUDGED).round().astype(int))
        points, values = self.points[used], self.values[used]
        return values[rows], polynomial.left_out(points, values, rows)

    def command(self, *flags: str) -> str:
        """Return the command that goes on with the training."""
        return shlex.join(["cobaya-modal", "emulate", self.run, "-o", self.label, *flags])

    def __str__(self) -> str:
        setup = self.setup
        lines = {
            "contents": f"an emulator of {self.values.shape[1]} values, for {self.run}",
            "in place of": ", ".join(setup.code),
            "evaluations": str(len(self.points)),
            "fixed": ", ".join(f"{name} = {value}" for name, value in setup.fixed.items()),
            "derived": ", ".join(setup.derived),
            "background": ", ".join(setup.background),
        }
        for i, part in enumerate(setup.parts, 1):
            if "rows" in part:
                lines[f"data file {i}"] = (
                    f"{part['rows']['contents']}, at z = {part['settings']['redshift']:g}"
                )
        if self.polynomial is None:
            lines["state"] = "UNFINISHED: run again with --resume"
        else:
            for name, (low, high) in zip(setup.varied, self.ranges(), strict=True):
                lines[name] = f"from {low:.4g} to {high:.4g}"
            lines["degree"] = str(self.polynomial.degree)
            lines["held-out error"] = "{:.2g} sigma (rms), {:.2g} at most".format(*self.errors)
        return "\n".join(f"{name:<15}{text}" for name, text in lines.items() if text)


def write_emulator(emulator: Emulator, path: PathLike) -> None:
    """Write a file that the caller has claimed."""
    arrays = {name: getattr(emulator, name) for name in ("logarithmic", "points", "values")}
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=("v110", "v110")) as file:
        file.attrs.update(format=EMULATOR_FORMAT, format_version=_FORMAT_VERSION)
        file.attrs.update(package_version=__version__, scope=json.dumps(asdict(emulator.setup)))
        file.attrs.update(run=emulator.run, widen=emulator.widen, errors=emulator.errors)
        file.attrs["start"] = json.dumps(emulator.start)
        if fitted := emulator.polynomial:
            file.attrs["degree"] = fitted.degree
            arrays |= {"coefficients": fitted.coefficients, "slopes": fitted.slopes}
            arrays |= {f"region/{name}": array for name, array in asdict(fitted.region).items()}
        for name, array in arrays.items():
            file.create_dataset(name, data=array, fletcher32=bool(array.size))
    replace_file(path, buffer.getbuffer())


def read_emulator(source: PathLike, training: bool = True) -> Emulator:
    """Return the emulator in a file. Without `training`, its points and values are not read."""
    path = resolve(source)
    with blaming(str(source)), hdf5_file(path, locking=False) as file:
        if kind_of(path) != EMULATOR:
            raise ModalError("this is no emulator. Give the output of `cobaya-modal emulate`.")
        if file.attrs["format_version"] > _FORMAT_VERSION:
            raise ModalError("it is from a later cobaya_modal. Upgrade to read it.")
        setup, rows = (
            TrainingSetup(**json.loads(file.attrs["scope"])),
            slice(None if training else 0),
        )
        found = Emulator(setup, file["logarithmic"][()], file["points"][rows], file["values"][rows])
        found.run, found.widen, found.label = file.attrs["run"], file.attrs["widen"], str(source)
        found.errors, found.start = tuple(file.attrs["errors"]), json.loads(file.attrs["start"])
        found.path = path.absolute()
        if "degree" in file.attrs:
            region = Ellipsoid(**{name: array[()] for name, array in file["region"].items()})
            arrays = file["coefficients"][()], file["slopes"][()], setup.groups()
            found.polynomial = Polynomial(region, int(file.attrs["degree"]), *arrays)
    return found
