"""The result of a Fisher forecast, and its text file."""

import io
from dataclasses import dataclass, field

import numpy as np

from ..errors import ModalError
from ..runtime.reading import blaming
from ..runtime.writing import PathLike, replace_file
from ..version import __version__
from .overwriting import FORECAST_TITLE

_COLUMNS = "name (* if derived), value, the row of the covariance, and after # the label"


@dataclass(frozen=True, repr=False)
class Forecast:
    """The Fisher errors of a run. Printing it gives a table, and `plots.posterior` draws it.

    Attributes
    ----------
    params, errors
        The fiducial values and the errors of the sampled parameters, by name. `covariance` is
        their covariance.
    derived, derived_errors
        The same for the derived parameters, to first order.
    """

    params: dict[str, float]
    derived: dict[str, float]
    #: That of the sampled parameters, followed by the derived ones.
    full_covariance: np.ndarray
    labels: dict[str, str]
    notes: list[str] = field(default_factory=list)

    @property
    def covariance(self) -> np.ndarray:
        return self.full_covariance[: len(self.params), : len(self.params)]

    @property
    def errors(self) -> dict[str, float]:
        return dict(zip(self.params, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    @property
    def derived_errors(self) -> dict[str, float]:
        errors = np.sqrt(np.diag(self.full_covariance))[len(self.params) :]
        return dict(zip(self.derived, errors.tolist(), strict=True))

    def __repr__(self) -> str:
        values, errors = self.params | self.derived, self.errors | self.derived_errors
        width = max(7, *map(len, values))
        rows = [
            f"{name:<{width}} = {value:9.4g} ± {errors[name]:.3g}"
            + ("   (derived)" if name in self.derived else "")
            for name, value in values.items()
        ]
        return "\n".join([*rows, *self.notes])


def write_forecast(forecast: Forecast, path: PathLike) -> None:
    """Write a file that the caller has claimed."""
    lines = [f"{FORECAST_TITLE} {__version__}", *(f"# {x}" for x in (*forecast.notes, _COLUMNS))]
    values = forecast.params | forecast.derived
    for (name, value), row in zip(values.items(), forecast.full_covariance, strict=True):
        numbers = " ".join(f"{x:.16e}" for x in (value, *row))
        lines.append(
            f"{name}{'*' if name in forecast.derived else ''} {numbers} # {forecast.labels[name]}"
        )
    replace_file(path, "\n".join([*lines, ""]).encode())


def read_forecast(path: PathLike) -> Forecast:
    """Return the forecast in a file of `cobaya-modal forecast`."""
    with blaming(str(path)), open(path, encoding="utf-8-sig") as file:
        rows = [line.partition("#") for line in file if line.strip() and line[0] != "#"]
        names = [numbers.split()[0] for numbers, *_ in rows]
        table = np.loadtxt(io.StringIO("\n".join(x.split(None, 1)[1] for x, *_ in rows)), ndmin=2)
        if table.shape != (len(names), len(names) + 1) or not np.isfinite(table).all():
            raise ModalError("its matrix is not whole. Copy it again, or repeat the forecast.")
    values = dict(zip(names, table[:, 0].tolist(), strict=True))
    return Forecast(
        params={name: x for name, x in values.items() if not name.endswith("*")},
        derived={name[:-1]: x for name, x in values.items() if name.endswith("*")},
        full_covariance=table[:, 1:],
        labels={name.rstrip("*"): row[2].strip() for name, row in zip(names, rows, strict=True)},
    )
