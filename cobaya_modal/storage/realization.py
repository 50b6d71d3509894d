"""What is recorded of one box."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Realization:
    """One box's vector, with its number density and total power spectrum."""

    vector: np.ndarray
    #: The total power, in bins of width k_f centred on k_f, 2 k_f, …
    power: np.ndarray
    nbar: float
    #: N, Σu, Σu² and Σu³ of the points; zero for a mesh or a synthetic mock.
    moments: tuple[float, float, float, float]
    #: A hash of the longest modes, which two copies of a catalogue share.
    fingerprint: str
    redshift: float | None = None
