"""The inputs of a fit that has no data yet, from which a theory can still predict."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..basis.compression import Compression
from ..errors import ModalError, density_value, whole_number
from ..storage import hdf5
from ..storage.measurements import Measurements, Realization, Row
from .inputs import FitInput, chosen_values, longer_table, number_density

# Errors so large that no numerical error of the model counts against them.
_NO_ERRORS = 1e100


def blank_input(
    data: Any,
    nbar: float | None,
    linear_power: Any,
    covariance: Any,
    n_mocks: Any,
    covariance_scale: Any,
    **options: Any,
) -> FitInput:
    """Return what `fit_input` would, but for the covariance. `data` may be a basis or bins."""
    if data is None:
        raise ModalError("data must be set: to a basis, to bins, or to a data file.")
    whole = data if isinstance(data, Compression | Measurements) else hdf5.read(data)
    if isinstance(whole, Compression):
        label = "the basis" if whole is data else str(data)
        whole = _unmeasured(whole, label, nbar, options["realizations"])
    whole.require_finished()
    chosen, layout = chosen_values(whole, **options)
    data = chosen.cut_to(layout.compression)
    table = longer_table(linear_power, whole)
    errors = _NO_ERRORS * np.eye(len(layout))
    density = number_density(data, nbar)
    return FitInput(
        data, layout, layout.vectors(chosen), errors, None, None, density, None, table, source=whole
    )


def _unmeasured(
    compression: Compression, label: str, nbar: float | None, realizations: Any
) -> Measurements:
    """Return zeros, for as many realizations as the option `realizations` needs."""
    if nbar is None:
        raise ModalError(f"{label} holds no data, and so no number density. Set nbar.")
    nbar, count = density_value(nbar), 1 if realizations is None else realizations
    if isinstance(count, Sequence | np.ndarray) and not isinstance(count, str):
        count = 1 + max((whole_number("an index in realizations", i, 0) for i in count), default=0)
    size = compression.power_bins.size
    redshift = compression.geometry.effective_redshift
    empty = Realization(
        vector=np.zeros(len(compression)),
        power=np.zeros(size),
        nbar=nbar,
        moments=compression.geometry.usual_moments(nbar),
        fingerprint="",
        redshift=compression.linear_power.redshift if redshift is None else redshift,
        power_multipoles=np.zeros((2, size)),
    )
    rows = [Row("", "", empty)] * whole_number("realizations", count)
    return Measurements.from_rows(compression, rows, {}, label=label)
