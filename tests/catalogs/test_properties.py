"""Every format is written and read back, then cut and corrupted."""

import numpy as np
import pytest
from catalogs import writers
from hypothesis import given, settings
from hypothesis import strategies as st

from cobaya_modal import ModalError, read_catalog, read_spectrum
from cobaya_modal.storage.covariance import read_matrix
from cobaya_modal.text import rows

pytestmark = pytest.mark.filterwarnings("ignore::cobaya_modal.ModalWarning")

FRACTION = st.integers(0, 9999).map(lambda i: i / 10000)
EDITS = st.lists(st.tuples(FRACTION, st.binary(min_size=1, max_size=4)), min_size=1, max_size=3)
NUMBERS = {"1": 1, "-2.5": -2.5, "3e2": 300, "+.5": 0.5, "1D+02": 100, '"4"': 4}
CELLS = st.sampled_from(
    [
        *("1", "-2.5", "3e2", "+.5", "1.", "1D+02", "1,5", "2.5e1", "9" * 25, '"4"', " 7", "8 "),
        *("1_0", "0x1", "nan", "inf", "True", "NA", "x", "#", "#N/A", "1e", "1e999", "-", "."),
        *("", "é", '"', '"a b"', "1 2", "1;2", "\t", "6 # c", "\n"),
    ]
)


def seeded(examples):
    return settings(derandomize=True, database=None, deadline=None, max_examples=examples)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def outcome(read, path):
    """Return what is read, or None after an error that starts with the file's name."""
    try:
        return read(path)
    except ModalError as error:
        assert str(error).startswith(f"{path}: ")
        return None


def assert_holds(path, x):
    """An undamaged file is the control: a reader must not pass by refusing everything."""
    np.testing.assert_allclose(read_catalog(path).positions, x, rtol=2e-7)


@pytest.mark.parametrize("write", writers.ALL)
@seeded(12)
@given(n=st.integers(1, 150), seed=st.integers(0, 1000))
def test_round_trip(folder, write, n, seed):
    x, m = writers.halos(n, seed)
    catalog = read_catalog(write(folder, x, m), box_size=writers.BOX)
    np.testing.assert_allclose(catalog.positions, x, rtol=2e-7)
    np.testing.assert_allclose(catalog.masses, m, rtol=1e-7)


@pytest.mark.parametrize("write", [*writers.BINARY, writers.arepo, writers.hdf5])
@seeded(25)
@given(fraction=FRACTION)
def test_a_cut_binary_file_is_refused(folder, write, fraction):
    x, m = writers.halos(20)
    path = write(folder, x, m)
    assert_holds(path, x)
    data = path.read_bytes()
    path.write_bytes(data[: int(fraction * len(data))])
    assert outcome(read_catalog, path) is None


@pytest.mark.parametrize("write", [*writers.TEXT, writers.fits])
@seeded(30)
@given(fraction=FRACTION)
def test_a_cut_table_gives_only_true_rows(folder, write, fraction):
    x, m = writers.halos(40)
    path = write(folder, x, m)
    assert_holds(path, x)
    data = path.read_bytes()
    size = int((0.4 + 0.6 * fraction) * len(data))
    path.write_bytes(data[:size])
    # FITS states its number of rows, so only its padding can be lost unnoticed.
    whole_rows = 40 if write is writers.fits else 40 - data[size:].count(b"\n")
    if (catalog := outcome(read_catalog, path)) is not None:
        assert len(catalog.positions) >= whole_rows
        np.testing.assert_array_equal(catalog.positions, x[: len(catalog.positions)])


@pytest.mark.parametrize("write", [*writers.BINARY, *writers.TEXT, writers.fits])
@seeded(40)
@given(edits=EDITS)
def test_corruption_gives_finite_rows_or_our_error(folder, write, edits):
    x, m = writers.halos(6)
    path = write(folder, x, m)
    assert_holds(path, x)
    data = bytearray(path.read_bytes())
    for fraction, junk in edits:
        at = int(fraction * len(data))
        data[at : at + len(junk)] = junk
    path.write_bytes(data)
    if (catalog := outcome(read_catalog, path)) is not None:
        assert len(catalog.positions) > 0
        assert catalog.positions.shape[1] == 3
        assert np.isfinite(catalog.positions).all()


@seeded(150)
@given(
    data=st.binary(max_size=80)
    | st.text('0123456789.,;eE-# \t\n"xyzkP', max_size=80).map(str.encode)
)
def test_arbitrary_content(folder, data):
    path = folder / "anything"
    path.write_text("0.25 900\n0.5 300\n")
    assert np.column_stack([*read_spectrum(path)]).tolist() == [[0.25, 900], [0.5, 300]]
    assert read_matrix(path).tolist() == [[0.25, 900], [0.5, 300]]
    path.write_text("4 5 6\n")
    assert_holds(path, [[4, 5, 6]])
    path.write_bytes(data)
    catalog, spectrum, matrix = (
        outcome(r, path) for r in (read_catalog, read_spectrum, read_matrix)
    )
    assert catalog is None or np.isfinite(catalog.positions).all()
    assert spectrum is None or (spectrum.p > 0).all()
    assert matrix is None or matrix.shape == matrix.T.shape


@seeded(150)
@given(
    row=st.lists(CELLS, min_size=3, max_size=5),
    numbers=st.lists(st.sampled_from(list(NUMBERS)), min_size=3, max_size=3),
    style=st.sampled_from([(" ", "."), (",", "."), ("\t", "."), (";", ","), (" ", ",")]),
)
def test_both_text_parsers_agree(folder, row, numbers, style):
    delimiter, decimal = style
    good = delimiter.join(["1.5", "2.5", "3.5", "a"]).replace(".", decimal) + "\n"
    path = folder / "agree.txt"
    # Few rows of arbitrary cells are valid, so each parser first reads a valid one on its own.
    path.write_text(good * 101 + delimiter.join([*numbers, "a\n"]).replace(".", decimal))
    expected = [[1.5, 2.5, 3.5]] * 101 + [[NUMBERS[cell] for cell in numbers]]
    assert_holds(path, expected)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rows, "COMPILED_BYTES", 0)
        patch.delattr(rows, "_parse_lines")
        assert_holds(path, expected)

    path.write_text(good * 101 + delimiter.join(row) + "\n" + good, encoding="utf-8")
    by_line = outcome(read_catalog, path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rows, "COMPILED_BYTES", 0)
        compiled = outcome(read_catalog, path)
    assert (by_line is None) == (compiled is None)
    if by_line is not None:
        np.testing.assert_allclose(compiled.positions, by_line.positions, rtol=1e-15)
