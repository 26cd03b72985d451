import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from xesprit.errors import FileError, XespritWarning
from xesprit.io import cells, open_table

REAL_FORMS = [repr, "{:.17e}".format, lambda value: f"{value:26.17E}".replace("E", "D")]
DIALECTS = [(" ", "."), ("\t", "."), (",", "."), (", ", "."), (";", "."), (";", ","), ("\t", ","), (" ", ",")]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "run.dat"


@settings(max_examples=150)
@given(
    rows=st.lists(st.tuples(st.floats(), st.floats(), st.floats()), min_size=1, max_size=6),
    form=st.sampled_from(REAL_FORMS),
    pair=st.sampled_from([None, "({0},{1})", "{0}+{1}j"]),
    dialect=st.sampled_from(DIALECTS),
    top=st.sampled_from(["", "# ", "A title\n\n", "# U = 4\n#"]),
    between=st.sampled_from(["\n", "\r\n", "\n\n", "\n# step 3 of 9\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_tables_read_back_as_written(path, rows, form, pair, dialect, top, between, encoding):
    delimiter, decimal = dialect
    lines = [top + delimiter.join(["t (µs)", "a", "b"])]
    for step, (a, real, imaginary) in enumerate(rows):
        cells = [form(x).strip().replace(".", decimal) for x in (step / 2, a, real, imaginary)]
        joined = (pair or "{0}").replace(",", "," if decimal == "." else ";").format(*cells[2:])
        lines.append(delimiter.join([*cells[:2], joined]))
    path.write_bytes((between.join(lines) + "\n").encode(encoding))
    table, expected = open_table(path), np.array(rows)
    assert table.time.units == "µs"
    np.testing.assert_array_equal(table.time, np.arange(len(rows)) / 2)
    np.testing.assert_array_equal(table.a, expected[:, 0])
    np.testing.assert_array_equal(table.b.real, expected[:, 1])
    np.testing.assert_array_equal(table.b.imag, expected[:, 2] if pair else 0)


@settings(max_examples=300)
@given(
    delimiter=st.sampled_from(" ,;\t"),
    header=st.booleans(),
    position=st.integers(0, 130),
    removed=st.integers(0, 6),
    inserted=st.text('x ,;.\t\n"()*-+e1j\0é', max_size=3),
)
def test_damage_gives_our_error_or_stays_local(path, delimiter, header, position, removed, inserted):
    rows = np.column_stack([np.arange(8) / 2, np.cos(np.arange(8)), np.sin(np.arange(8))]).round(2)
    text = "t,y,z\n" * header + "".join("{:.2f},{:.2f},{:.2f}\n".format(*row) for row in rows)
    text = text.replace(",", delimiter)
    path.write_bytes((text[:position] + inserted + text[position + removed :]).encode())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", XespritWarning)
        try:
            table = open_table(path)
        except FileError as error:
            message = str(error)
        else:
            message = None
    if message:
        assert "run.dat, line" in message
        return
    read = set(zip(table.time.values, *(column.values for column in table.values()), strict=True))
    assert len(read & set(map(tuple, rows))) >= len(rows) - 2
    # Enough damage turns the first row into what no reader can tell from a title.
    if position >= text.index("0.50"):
        assert table.sizes["time"] >= len(rows) or caught


@settings(max_examples=200)
@given(st.binary(max_size=40) | st.text('01.,;- \t\n"()#*ejt/|', max_size=40).map(str.encode))
def test_any_bytes_give_a_table_or_our_error(path, content):
    path.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", XespritWarning)
        try:
            table = open_table(path)
        except FileError:
            return
    assert table.sizes["time"] > 0


@settings(max_examples=300)
@given(st.lists(st.text("01.e-+(),;j# \t", max_size=12), min_size=1, max_size=3), st.sampled_from(" ,;\t"))
def test_rows_split_together_as_they_do_alone(lines, delimiter):
    together = [row.split(cells.SEPARATOR) for row in cells.split_rows(lines, delimiter)]
    assert together == [cells.split_row(line, delimiter) or [""] for line in lines]


@pytest.mark.parametrize("delimiter", " ,\t")
def test_plain_rows_are_not_examined_one_by_one(path, monkeypatch, delimiter):
    """That made a long table three times as slow to read."""
    np.savetxt(path, np.outer(np.arange(100), [0.1, -1]), delimiter=delimiter, header="made in Kiel")
    monkeypatch.setattr(cells, "split_row", None)
    assert open_table(path).sizes == {"time": 100}
