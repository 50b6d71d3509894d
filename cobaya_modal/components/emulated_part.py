"""The templates that an emulator holds for one data file, and how another fit takes its own."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..basis.compression import Compression
from ..basis.geometry import ShotNoise
from ..lattice.formulas import CONSTANT_NOISE
from ..lattice.spectrum import Spectrum
from ..models.cosmology import sigma8
from ..models.predictor import Predictor, Templates
from ..observables.layout import Layout
from ..observables.power import Span
from ..stats.polynomial import Polynomial
from ..storage.emulator import difference
from .request import Request


def _digest(*items: Any) -> str:
    parts = (x.tobytes() if isinstance(x, np.ndarray) else json.dumps(x).encode() for x in items)
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def _basis_digest(compression: Compression) -> str:
    """Return a hash of what sets the templates, however many modes or bins are kept."""
    cuts = ["n_modes", "power_kmax", "subtracted"]
    cuts += ["kmax", "multipoles"] if compression.element == "bin" else []
    settings = [x for name, x in sorted(compression.settings.items()) if name not in cuts]
    windows = compression.geometry.arrays
    return _digest(
        *(x.columns if isinstance(x, Spectrum) else x for x in settings),
        *([windows["window"][0], windows["power_window"]] if windows else []),
    )


def _table_digest(layout: Layout) -> str | None:
    table = layout.table
    return _digest(table.multipoles, *table.arrays.values()) if table else None


def fit_of(request: Request) -> dict[str, Any]:
    """Return what sets the errors against which an emulator is judged."""
    inputs = request.inputs
    return {
        "data": inputs.data.digest().hex()[:16],
        "covariance": float(np.exp(np.log(np.diag(inputs.covariance)).mean())),
        "nbar": inputs.nbar,
    }


def trained_predictor(predictor: Predictor, tied: bool) -> Predictor:
    """Return what is emulated: the unmerged bins, with the shot noise of a box.

    An emulator of format 1 is `tied` to its data, and holds the templates just as they are fitted.
    """
    return predictor if tied else predictor.on(predictor.layout.unmerged(), ShotNoise())


def part_of(
    request: Request, predictor: Predictor, options: dict[str, Any], tied: bool
) -> dict[str, Any]:
    """Return the description of a request's templates, for a theory with these `options`."""
    layout, table = trained_predictor(predictor, tied).layout, request.inputs.longer_table
    settings = options | {"redshift": request.redshift}
    if table:
        settings["the sigma8 of linear_power"] = float(np.nan_to_num(sigma8(table)))
    pairs = zip(layout.observables, predictor.template_names, strict=True)
    part = {
        "shapes": [[len(each), len(names)] for each, names in pairs],
        "facts": predictor.derived,
    }
    if tied:
        settings |= {"choice of modes, bins and multipoles": request.inputs.contents}
        return part | {"settings": settings | fit_of(request)}
    rows = {
        "contents": str(layout),
        "bispectrum": layout.row_names[: layout.n_bispectrum],
        "power": [list(span) for span in layout.power.spans] if layout.power else [],
        "table": _table_digest(layout),
    }
    settings["basis"] = _basis_digest(layout.compression)
    return part | {"settings": settings, "rows": rows, "fit": fit_of(request)}


def is_tied(part: dict[str, Any]) -> bool:
    """Return whether a part is of format 1, which knows its basis only through its data."""
    return "rows" not in part


@dataclass(frozen=True)
class PartView:
    """The linear map from all of an emulator's values to the templates of one request."""

    #: For each observable: where its trained block lies, the matrix on its rows, and the factor
    #: on each column.
    blocks: list[tuple[slice, Any, np.ndarray]]
    #: Where the parameters that come with the templates lie, and their names.
    derived_place: slice
    derived: list[str]
    #: Whether the emulator was judged against these very data and errors.
    same_fit: bool

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return this request's values, for rows of all of them."""
        parts = [
            matrix @ values[:, place].reshape(len(values), -1, factors.size) * factors
            for place, matrix, factors in self.blocks
        ]
        flat = (each.reshape(len(values), -1) for each in parts)
        return np.hstack([*flat, values[:, self.derived_place]])

    def of_fit(self, whole: Polynomial) -> Polynomial:
        """Return the fit of this request's values. A template's rows share their exponential."""
        groups = [np.tile(whole.groups[place][: x.size], len(m)) for place, m, x in self.blocks]
        groups.append(whole.groups[self.derived_place])
        return whole.with_functions(self(whole.coefficients), np.concatenate(groups))

    def unpacked(self, values: np.ndarray) -> Templates:
        """Return the templates, from this request's values along the last axis."""
        blocks, start = [], 0
        for _, matrix, factors in self.blocks:
            block = values[..., start : (start := start + len(matrix) * factors.size)]
            blocks.append(block.reshape(*values.shape[:-1], -1, factors.size))
        return Templates(blocks, dict(zip(self.derived, values[..., start:].T, strict=True)))


def view_of(
    part: dict[str, Any],
    start: int,
    request: Request,
    predictor: Predictor,
    options: dict[str, Any],
) -> PartView | str:
    """Return how a request uses the `part` whose values begin at `start`, or why it cannot."""
    wanted, layout, tied = (
        part_of(request, predictor, options, is_tied(part)),
        predictor.layout,
        is_tied(part),
    )
    ignored = dict.fromkeys(("covariance", "nbar"))
    if cause := difference(part["settings"] | ignored, wanted["settings"] | ignored):
        return cause
    ends = start + np.cumsum([0, *np.prod(part["shapes"], axis=1)])
    places = [slice(*ends[i : i + 2]) for i in range(len(ends) - 1)]
    noise = ShotNoise() if tied else request.inputs.data.shot_noise()
    blocks = []
    for observable, names in zip(layout.observables, predictor.template_names, strict=True):
        is_power = observable is layout.power
        matrix = np.eye(len(observable)) if tied else _rows(part["rows"], layout, is_power)
        if matrix is None:
            other = " in other bins, or with another window" if is_power and layout.table else ""
            return f"{part['rows']['contents']}, and this run has {layout}{other}"
        size = noise.power if is_power else noise.bispectrum
        factors = np.where(np.array(names) == CONSTANT_NOISE, size, 1.0)
        blocks.append((places[-1 if is_power else 0], matrix, factors))
    judged = part.get("fit") or {name: part["settings"][name] for name in fit_of(request)}
    same_fit = difference(judged, fit_of(request)) is None
    return PartView(blocks, slice(ends[-1], ends[-1] + len(part["facts"])), part["facts"], same_fit)


def _rows(trained: dict[str, Any], layout: Layout, is_power: bool) -> np.ndarray | None:
    """Return the matrix from the trained rows of P(k), or of the bispectrum, to the fitted ones."""
    if layout.power and is_power:
        merging = layout.power.merging([Span(*each) for each in trained["power"]])
        same = merging is not None and trained["table"] == _table_digest(layout)
        return merging.toarray() if same else None
    matches = np.array(layout.compression.row_names)[:, None] == np.array(
        trained["bispectrum"], str
    )
    return matches.astype(float) if matches.any(axis=1).all() else None
