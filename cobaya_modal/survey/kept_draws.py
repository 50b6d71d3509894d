"""Random draws that threads and ranks share out, and that a file keeps as they come."""

import contextlib
import hashlib
import io
import json
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..basis.modal import Basis
from ..basis.survey_geometry import SurveyGeometry
from ..errors import ModalError
from ..runtime.machine import progress_bar
from ..runtime.mpi import Ranks
from ..runtime.reading import blaming
from ..runtime.writing import PathLike, replace_file

# The name in the file of each kind of draw.
_STORED = {"window": "draws", "covariance": "gaussian"}


def draws_key(basis: Basis, geometry: SurveyGeometry, seed: int) -> str:
    """Return what the draws depend on, in a form that rounding does not change."""
    k = np.linspace(basis.kmin, basis.lattice.k[-1], 20).clip(basis.lattice.k[0])
    spectra = *basis.linear_power(1.4 * k), *basis.weight_spectrum(k, k / k[-1])
    sizes = basis.kmin, basis.kmax, basis.box_size
    settings = [f"{x:.6g}" for x in (*sizes, *spectra, *np.diag(basis.gamma))]
    randoms = [f"{x:.6g}" for x in geometry.random_means]
    optional = ["radial"] if geometry.radial_constraint else []
    optional += [str(basis.primordial)] if basis.primordial else []
    return hashlib.sha256(json.dumps([seed, settings, randoms, *optional]).encode()).hexdigest()


def read_draws(path: PathLike | None) -> dict[str, np.ndarray]:
    """Return the arrays in a file of draws, or none if there is no file."""
    if path is None or not os.path.exists(path):
        return {}
    with blaming(os.fspath(path)), np.load(path, allow_pickle=False) as file:
        return dict(file) | {"key": file["key"]}


class KeptDraws:
    """The draws of the window and of the covariance so far."""

    def __init__(self, path: PathLike | None, key: str, ranks: Ranks, lanes: int) -> None:
        # All ranks must step through the same draws.
        lanes = min(ranks.gather(lanes))
        self._path, self._key, self._ranks, self._lanes = path, key, ranks, lanes
        #: How many draws are made at once, and how long the last one took.
        self.workers, self.seconds_each = lanes * ranks.size, 0.0
        stored = ranks.from_root(lambda: read_draws(path))
        if stored and stored["key"] != key:
            raise ModalError(
                f"{path}: these draws are for another survey, basis or seed. Use the same "
                "settings, or start again with --force."
            )
        self._draws = {kind: list(stored.get(name, ())) for kind, name in _STORED.items()}

    def count(self, kind: str) -> int:
        """Return the number of draws of one kind."""
        return len(self._draws[kind])

    def at_least(self, kind: str, count: int, draw: Callable[[int], np.ndarray]) -> np.ndarray:
        """Return all the draws of one kind, after making any of the first `count` that lack."""
        draws, ranks, self.seconds_each = self._draws[kind], self._ranks, 0.0

        def turn(indices: range) -> list[np.ndarray]:
            own = ranks.agree(lambda: list(pool.map(draw, indices[ranks.rank :: ranks.size])))
            found = ranks.gather(own)
            return [found[i % ranks.size][i // ranks.size] for i in range(len(indices))]

        with (
            ThreadPoolExecutor(self._lanes) as pool,
            progress_bar(max(count - len(draws), 0), kind, "draw", not ranks.rank) as bar,
        ):
            for first in range(len(draws), count, self.workers):
                start = time.perf_counter()
                draws += turn(range(first, min(count, first + self.workers)))
                self.seconds_each = time.perf_counter() - start
                bar.update(len(draws) - first)
                ranks.from_root(self._save)
        return np.array(draws)

    def _save(self) -> None:
        if self._path is not None:
            arrays = {name: np.array(self._draws[kind]) for kind, name in _STORED.items()}
            with contextlib.closing(io.BytesIO()) as buffer:
                np.savez(buffer, key=self._key, **arrays)  # type: ignore[arg-type]
                replace_file(self._path, buffer.getvalue())
