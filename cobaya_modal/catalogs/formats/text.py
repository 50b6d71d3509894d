"""Delimited text, with or without a header."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from ...text.rows import read_rows
from ...text.stated import comment_header, read_stated
from ...text.table import TextTable, scan_table
from ..columns import is_known_name
from ..file import CHUNK_ROWS, CatalogFile, Column, Fields


def open_text(path: str, dataset: str | None) -> CatalogFile:
    """Open a text table."""
    table = scan_table(path, is_known_name)
    source = text_source(table)
    source.stated = read_stated(comment_header(table.preamble))
    if {"hosthalo", "xc"} <= {column.name.lower() for column in source.columns}:
        source.note, source.usual_length = "AHF", "kpc/h"
        if redshift := re.search(r"\.z(\d+\.\d+)\.AHF_halos[.\w]*$", path):
            source.stated.redshift = float(redshift[1])
    return source


def text_source(table: TextTable) -> CatalogFile:
    """Return the columns of a text table, and a reader that joins its blocks into chunks."""
    numeric = set(table.numeric)
    columns = [
        Column((j, ""), heading.name, None, heading.unit, j in numeric)
        for j, heading in enumerate(table.headings)
    ]

    def read(wanted: Sequence[Column]) -> Iterator[Fields]:
        keys = sorted({column.key for column in wanted})
        blocks: list[np.ndarray] = []

        def flush() -> Fields:
            fields = dict(zip(keys, np.concatenate(blocks).T, strict=True))
            blocks.clear()
            return fields

        for block in read_rows(table, [j for j, _ in keys]):
            blocks.append(block)
            if sum(map(len, blocks)) >= CHUNK_ROWS // 2:
                yield flush()
        if blocks:
            yield flush()

    return CatalogFile(columns, read, named_surely=table.named)
