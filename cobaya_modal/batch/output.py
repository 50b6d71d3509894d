"""A data file in the making, which a kill at any moment leaves ready to resume."""

import contextlib
import json
import os
import uuid
from collections.abc import Iterator, Sequence
from typing import Any

from ..basis.compression import Compression
from ..errors import ModalError, warn
from ..runtime.writing import PathLike, claim
from ..storage import hdf5
from ..storage.journal import Journal, journal_time
from ..storage.measurements import Measurements, Row
from ..storage.repeats import warn_of_odd_rows, without_repeats


class Output:
    """Collects the rows of one compression, in memory and, if there is a `path`, on disk.

    The file is not touched before the first row arrives. It is then marked unfinished, and rows
    go to its journal until `finish` writes them all.
    """

    def __init__(
        self, compression: Compression, options: dict[str, Any], path: PathLike | None
    ) -> None:
        self.compression = compression
        self.path = None if path is None else os.path.expanduser(path)
        self.options = json.loads(json.dumps(options))
        self.rows: dict[str, Row] = {}
        self._journal: Journal | None = None

    @contextlib.contextmanager
    def opened(self, resume: bool, force: bool) -> Iterator[None]:
        """Claim the file, and with `resume` take over the rows that it has."""
        if resume and force:
            raise ModalError("--resume keeps an existing output and --force replaces it. Pass one.")
        if self.path is None:
            yield
            return
        with claim(self.path, resume or force, ", --resume to go on with it"):
            if resume and os.path.exists(self.path):
                self._take_over(hdf5.read(self.path))
                self._warn_of_changes(max(os.path.getmtime(self.path), journal_time(self.path)))
            try:
                yield
            finally:
                if self._journal:
                    self._journal.close()

    def _take_over(self, old: Compression | Measurements) -> None:
        if not isinstance(old, Measurements):
            raise ModalError(f"{self.path} holds no measurements to resume. Choose another name.")
        change = old.compression.difference(self.compression)
        if not change and len(old.compression) != len(self.compression):
            change = f"n_modes ({len(old.compression)} against {len(self.compression)})"
        for name in {**old.options, **self.options}:
            if not change and old.options.get(name) != self.options.get(name):
                change = f"{name} ({old.options.get(name)} against {self.options.get(name)})"
        if change:
            raise ModalError(
                f"{self.path} cannot be resumed: it differs from this run in {change}. Use the "
                "same settings, or choose another output."
            )
        self.rows = {row.source: row for row in old.rows()}

    def _warn_of_changes(self, since: float) -> None:
        files = (row for source, row in self.rows.items() if os.path.isfile(source))
        if changed := [row.name for row in files if os.path.getmtime(row.source) > since]:
            warn(
                f"{len(changed)} catalogues, such as {changed[0]}, have been written since they "
                f"were measured, and keep their old rows in {self.path}. Use --force to redo all."
            )

    def _stack(self, rows: list[Row], **state: Any) -> Measurements:
        if self.path is not None:
            state["label"] = str(self.path)
        return Measurements.from_rows(self.compression, rows, self.options, **state)

    def add(self, row: Row) -> None:
        """Keep a row."""
        if row.source in self.rows:
            return
        if self.path is not None:
            if self._journal is None:
                run = uuid.uuid4().hex
                hdf5.write(self._stack([*self.rows.values()], finished=False), self.path, run)
                self._journal = Journal(self.path, run)
            self._journal.append(row)
        self.rows[row.source] = row

    def finish(self, sources: Sequence[str], failures: list[str]) -> Measurements:
        """Put the rows in the order of `sources`, after any older ones, and write the file."""
        place = {source: i for i, source in enumerate(sources)}
        ordered = sorted(self.rows.values(), key=lambda row: place.get(row.source, -1))
        # A catalogue that has moved since it was measured keeps only its row under the new path.
        listed = {row.realization.fingerprint for row in ordered if row.source in place}
        rows, repeats = without_repeats(
            row
            for row in ordered
            if row.source in place
            or row.realization.fingerprint not in listed
            or os.path.exists(row.source)
        )
        failures = failures + repeats
        data = self._stack(rows, finished=not failures, failures=failures)
        if self.path is not None and rows:
            hdf5.write(data, self.path)
        warn_of_odd_rows(data)
        return data
