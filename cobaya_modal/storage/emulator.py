"""The file of an emulator: what it is for, the points that it was trained on, and its fit."""

import io
import json
import math
from dataclasses import asdict, dataclass, field
from typing import Any

import h5py
import numpy as np

from ..errors import ModalError
from ..runtime.reading import blaming, hdf5_file
from ..runtime.shipped import resolve
from ..runtime.writing import PathLike, replace_file
from ..stats.polynomial import Polynomial, Region
from ..version import __version__
from .overwriting import EMULATOR, EMULATOR_FORMAT, kind_of

_FORMAT_VERSION = 1
#: The error that training aims for, in σ of the fitted data.
TOLERANCE = 0.05


@dataclass(frozen=True)
class Scope:
    """What an emulator stands in for. All of it is plain JSON."""

    #: The options of the Boltzmann code, under its name.
    code: dict[str, Any]
    #: Its parameters: those that vary, those that are fixed, and those that it derives.
    varied: list[str]
    fixed: dict[str, Any]
    derived: list[str]
    #: For each likelihood: its theory's `prefix`, the `settings` that the templates depend on,
    #: the `shapes` of their blocks, and the names of the `facts` that come with them.
    parts: list[dict[str, Any]]
    #: All the other parameters of the run.
    others: list[str]

    def sizes(self) -> list[int]:
        """Return the number of emulated values of each part, and then that of the derived ones."""
        own = [sum(map(math.prod, part["shapes"])) + len(part["facts"]) for part in self.parts]
        return [*own, len(self.derived)]

    def groups(self) -> np.ndarray:
        """Number the templates, facts and derived parameters, and return each value's number."""
        shapes = [s for part in self.parts for s in [*part["shapes"], (1, len(part["facts"]))]]
        shapes.append((1, len(self.derived)))
        firsts = np.cumsum([0, *(columns for _, columns in shapes)])
        blocks = zip(firsts, shapes, strict=False)
        return np.concatenate([first + np.tile(np.arange(n), rows) for first, (rows, n) in blocks])


@dataclass
class Emulator:
    """An emulator of a run's templates. It is unfinished until it has a `polynomial`."""

    scope: Scope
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

    def __str__(self) -> str:
        scope = self.scope
        facts = {
            "contents": f"an emulator of {self.values.shape[1]} values, for {self.run}",
            "in place of": ", ".join(scope.code),
            "evaluations": str(len(self.points)),
            "fixed": ", ".join(f"{name} = {value}" for name, value in scope.fixed.items()),
            "derived": ", ".join(scope.derived),
        }
        if self.polynomial is None:
            facts["state"] = "UNFINISHED: run again with --resume"
        else:
            for name, (low, high) in zip(scope.varied, self.ranges(), strict=True):
                facts[name] = f"from {low:.4g} to {high:.4g}"
            facts["degree"] = str(self.polynomial.degree)
            facts["held-out error"] = "{:.2g} sigma (rms), {:.2g} at most".format(*self.errors)
        return "\n".join(f"{name:<15}{text}" for name, text in facts.items() if text)


def write_emulator(emulator: Emulator, path: PathLike) -> None:
    """Write a file that the caller has claimed."""
    arrays = {name: getattr(emulator, name) for name in ("logarithmic", "points", "values")}
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=("v110", "v110")) as file:
        file.attrs.update(format=EMULATOR_FORMAT, format_version=_FORMAT_VERSION)
        file.attrs.update(package_version=__version__, scope=json.dumps(asdict(emulator.scope)))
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
        scope, rows = Scope(**json.loads(file.attrs["scope"])), slice(None if training else 0)
        found = Emulator(scope, file["logarithmic"][()], file["points"][rows], file["values"][rows])
        found.run, found.widen, found.label = file.attrs["run"], file.attrs["widen"], str(source)
        found.errors, found.start = tuple(file.attrs["errors"]), json.loads(file.attrs["start"])
        if "degree" in file.attrs:
            region = Region(**{name: array[()] for name, array in file["region"].items()})
            arrays = file["coefficients"][()], file["slopes"][()], scope.groups()
            found.polynomial = Polynomial(region, int(file.attrs["degree"]), *arrays)
    return found
