import bz2
import gzip
import lzma

import numpy as np
import pytest
import xarray as xr

from xesprit.errors import FileError, InputError, XespritWarning
from xesprit.io import open_table, to_netcdf

CLEAN = "t y z\n0.0 1.5 -2.0\n0.5 0.25 3.0\n1.0 -0.125 4.0\n"
EXPECTED = xr.Dataset(
    {"y": ("time", [1.5, 0.25, -0.125]), "z": ("time", [-2.0, 3, 4])},
    {"time": ("time", [0, 0.5, 1], {"source_column": "t"})},
)
CSV, TSV = CLEAN.replace(" ", ","), CLEAN.replace(" ", "\t")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "run.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_table(path, **options)

    return read


SAME_AS_CLEAN = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("# Größe bei 4 °C\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final break": CLEAN[:-1],
    "tabs": TSV,
    "aligned tabs": TSV.replace("0.5\t", "0.5\t\t"),
    "indented tabs": "\t" + TSV.replace("\n", "\n\t"),
    "commas": CSV,
    "commas and spaces": CLEAN.replace(" ", ", "),
    "trailing commas": CSV.replace("\n", ",\n"),
    "semicolons": CLEAN.replace(" ", ";"),
    "semicolons and decimal commas": CLEAN.replace(" ", ";").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(".", ","),
    "quoted": '"' + CLEAN.replace(" ", '","').replace("\n", '"\n"')[:-1],
    "quoted decimal commas": '"' + CLEAN.replace(".", ",").replace(" ", '","').replace("\n", '"\n"')[:-1],
    "markdown": "|t|y|z|\n|---|---|---|\n|0|1.5|-2|\n|0.5|0.25|3|\n|1|-0.125|4|\n",
    "title": "Run 5 of 2024\n\n" + CLEAN,
    "title and empty rows": "My run,,\n,,\n" + CSV.replace("\n", "\n,,\n\n"),
    "header in a comment": "# made by solver\n# " + CLEAN.replace("z\n", "z\n# U = 4\n"),
    "numbered header": CLEAN.replace("t y z", "# 1:t 2:y 3:z"),
    "listed header": CLEAN.replace("t y z", "% columns: t, y, z"),
    "comments": CLEAN.replace("-2.0\n", "-2.0 # first\n# restart at 0.5\n! note\n"),
    "restart": CLEAN.replace("3.0\n", "3.0\nt y z\n"),
    "full width": CLEAN.replace("0", "\uff10").replace(".", "\uff0e"),
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "fortran": "t y z\n0.D0 0.15D+01-0.2D+01\n.5 2.5d-1 3.\n+1 -1.25Q-1 4\n",
    "time second": "y t z\n1.5 0 -2\n0.25 0.5 3\n-0.125 1 4\n",
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_same_as_clean(read, name):
    xr.testing.assert_identical(read(SAME_AS_CLEAN[name]), EXPECTED)


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize(
    ("cells", "value"),
    [
        (
            ["(1.5,-2)", "( 1.5D0 , -2.0 )", "1.5-2j", "1.5-2i", "(1.5-2j)", "1.5 - 2.0im", "1.5 -2i"],
            1.5 - 2j,
        ),
        (["(1.5+-2j)", "15e-1-2e+0j", "1.5-2.0*I", '"1.5-2j"'], 1.5 - 2j),
        (["1.0-100", "0.1-099", "1*^-100"], 1e-100),
        (["NaN", "-nan", "nan(ind)", "NA", "#N/A", "-1.#IND", "null"], np.nan),
        (["-Inf", "-Infinity", "-1.#INF", "-\u221e"], -np.inf),
    ],
)
def test_spellings(read, cells, value, delimiter):
    table = read("".join(delimiter.join([str(t), cell, "7.5\n"]) for t, cell in enumerate(cells)), time=0)
    np.testing.assert_array_equal(table.column_1, [value] * len(cells))
    np.testing.assert_array_equal(table.column_2, 7.5)


@pytest.mark.parametrize("cell", ["(1.5D0, -2)", "1.5-2i", "(1.5-2j)", "(+1.5,-2.)"])
def test_a_column_of_one_spelling(read, cell):
    assert read(f"0,{cell},\n1,{cell},\n", time=0).column_1.values.tolist() == [1.5 - 2j] * 2
    with pytest.raises(FileError, match="line 2"):
        read(f"0,{cell},\n1,(1e,5),\n2,{cell},\n")


@pytest.mark.parametrize("delimiter", ",;\t")
def test_empty_cells(read, delimiter):
    table = read("t y z w\n0  1 \n1 2  \n2 3 4 \n".replace(" ", delimiter))
    np.testing.assert_array_equal(table.to_dataarray(), [[np.nan, 2, 3], [1, np.nan, 4], [np.nan] * 3])


@pytest.mark.parametrize(
    ("header", "time_unit", "units"),
    [
        ("t (fs) y [meV] z", "fs", {"y": "meV", "z": None}),
        ("#t[fs] G(t) n(up)", "fs", {"G(t)": None, "n(up)": None}),
        ("# time/ps  spin up (a.u.)  E(eV)", "ps", {"spin up": "a.u.", "E": "eV"}),
        ("t Re G Im G", None, {"Re G": None, "Im G": None}),
        ("t y z\nms V A", "ms", {"y": "V", "z": "A"}),
        ("# Time (fs) Dipole moment (D) z", "fs", {"Dipole moment": "D", "z": None}),
        ("t y z\n- V -", None, {"y": "V", "z": None}),
        ("t y z\n1/J 1 V", "1/J", {"y": "1", "z": "V"}),
        ("t 0.1 0.2", None, {"0.1": None, "0.2": None}),
        ("t y y", None, {"y": None, "y_2": None}),
        ("# spin vs time", None, {"column_1": None, "column_2": None}),
    ],
)
def test_names_and_units(read, header, time_unit, units):
    table = read(CLEAN.replace("t y z", header))
    assert table.time.attrs.get("units") == time_unit
    assert {name: table[name].attrs.get("units") for name in table} == units


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("label", ["", "|film A"])
@pytest.mark.parametrize(
    ("units", "unit"), [("-|-", None), ("\u2013|\u2013", None), ("ns|-", "ns"), ("ns|", "ns")]
)
def test_a_row_of_units_does_not_replace_the_names(read, delimiter, label, units, unit):
    content = f"delay|counts{label and '|sample'}\n{units}{label[:1]}\n0.0|1.5{label}\n0.5|2.5{label}\n"
    table = read(content.replace("|", delimiter))
    assert (table.time.source_column, table.time.attrs.get("units")) == ("delay", unit)
    assert (table.counts.values.tolist(), table.counts.attrs) == ([1.5, 2.5], {})


@pytest.mark.parametrize("header", ["delay\ty\tsample", "t\ty\tsample", "# delay\ty\tsample"])
@pytest.mark.parametrize("first", ["about 0\t1.0\tfilm A", "start\t1.0\tfilm A", "0.0\t1.0", "0.0"])
def test_a_first_row_that_is_left_out_is_reported_once(read, header, first):
    with pytest.warns(XespritWarning, match="line 2: ") as caught:
        table = read(f"{header}\n{first}\n0.5\t1.5\tfilm A\n1.0\t2.5\tfilm A\n")
    assert (table.y.values.tolist(), len(caught)) == ([1.5, 2.5], 1)


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("label", ["300 K", "2b", "16 ℃ 21 µm"])
def test_labels_may_start_with_a_digit(read, delimiter, label):
    table = read(f"t|y|sample\n0|1.5|{label}\n1|2.5|{label}\n".replace("|", delimiter))
    assert (table.y.values.tolist(), table.sample.values.tolist()) == ([1.5, 2.5], [label] * 2)


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("form", ["{t}|{y}|{note}\n", "{t}|{note}|{y}\n", "{t}|{note}|{y}|ok\n"])
@pytest.mark.parametrize("note", ["pump on", "shot #3", '2" wafer', "T=4K"])
@pytest.mark.parametrize("noted", [[0], [57], [199], range(0, 200, 3), range(1, 200), range(200)])
def test_a_column_of_notes(read, delimiter, form, note, noted):
    notes = [note * (t in noted) for t in range(200)]
    rows = [("t", "y", "note"), *((t, t / 8, notes[t]) for t in range(200))]
    table = read("".join(form.format(t=t, y=y, note=n) for t, y, n in rows).replace("|", delimiter))
    assert (table.y.values.tolist(), table.note.values.tolist()) == ([t / 8 for t in range(200)], notes)


def test_numbers_with_words_are_text_with_a_warning(read):
    with pytest.warns(XespritWarning, match="line 1: '1.5 V' is not a number, so column 1 is read as text"):
        assert read("0,1.5 V,2\n0.5,2.5 V,2\n").column_1.values.tolist() == ["1.5 V", "2.5 V"]


def test_comments_after_delimited_cells(read):
    table = read("t,state,y,side\n0,#1,1.5,a # cold, dark\n1,up,2.5,b\n")
    assert (table.state.values.tolist(), table.side.values.tolist()) == (["#1", "up"], ["a", "b"])
    assert read("0,1.5 # was 1,5\n1,2.5\n", time=0).column_1.values.tolist() == [1.5, 2.5]


@pytest.mark.parametrize("name", ["Time", "Delay"])
@pytest.mark.parametrize("remarks", ["\tfilm", "\tfilm A", "\t300 K", "probe\tfilm", "a\tb\n\tfilm"])
def test_remarks_below_the_names_and_units(read, name, remarks):
    with pytest.warns(XespritWarning, match="between the header and the rows"):
        table = read(f"{name}\tSignal\nps\tmV\n{remarks}\n0.0\t1.5\n0.5\t2.5\n")
    assert (table.time.source_column, table.time.units, table.Signal.units) == (name, "ps", "mV")


def test_line_breaks_in_quoted_cells(read):
    content = '"t\n(ms)",y,note\n0,1.5,"cold\nand dark"\n1,2.5,warm\n'
    table = read(content)
    assert (table.time.units, table.note.values.tolist()) == ("ms", ["cold and dark", "warm"])
    with pytest.raises(FileError, match="line 6: 'x'"):
        read(content + "2,x,warm\n3,1,warm\n")
    assert read('t,y,note\n0,1.5,"a\n1,2.5,b\n2,3.5,c"\n').y.values.tolist() == [1.5, 2.5, 3.5]


def test_the_contents_say_whether_a_file_is_packed(tmp_path):
    (tmp_path / "run.dat.gz").write_text(CLEAN)
    xr.testing.assert_identical(open_table(tmp_path / "run.dat.gz"), EXPECTED)


def test_code_pages(read):
    assert read("t (µs),y\n0,1\n".encode("cp1252")).time.units == "µs"
    assert read(b"# \xc5\x81\nt (\xb5s),y\n0,1\n").time.units == "µs"
    content = "t,спин\n0,1\n".encode("cp1251")
    assert list(read(content, encoding="cp1251")) == ["спин"]
    with pytest.warns(XespritWarning, match="encoding="):
        read(content)
    with pytest.warns(XespritWarning, match="line 2: .*encoding="):
        read("t,y,state\n0,,спин\n1,2,up\n2,3,up\n".encode("cp1251"))


def test_utf_16_without_a_byte_order_mark(read):
    with pytest.raises(FileError, match="encoding= such as 'utf-16-le'"):
        read(CLEAN.encode("utf-16-be"))
    xr.testing.assert_identical(read(CLEAN.encode("utf-16-be"), encoding="utf-16-be"), EXPECTED)


def test_rows_keep_their_order_and_repeats(read):
    assert read("0 1\n2 2\n1 3\n1 4\n3 5\n", time=0).time.values.tolist() == [0, 2, 1, 1, 3]


def test_one_column_has_no_times(read):
    xr.testing.assert_identical(read("y\n1.5\n2.5\n"), xr.Dataset({"y": ("time", [1.5, 2.5])}))


def test_dates_and_labels(read, tmp_path):
    table = read("when y state\n2024-01-31 12:00:00 1.5 up\n2024-01-31 12:00:02 2.5 down\n")
    assert np.diff(table.time) == np.timedelta64(2, "s")
    assert table.state.values.tolist() == ["up", "down"]
    to_netcdf(table, tmp_path / "a.nc")


@pytest.mark.parametrize(
    "row", ["3.000E+00 -1.250E-03 4.500E-05", "3.000,(1.50,2.50),-4.125", "3;1,5;-4,125"]
)
def test_last_line_cut_anywhere(read, row):
    whole = "".join(f"{t}{row[1:]}\n" for t in range(3))
    for length in range(1, len(row)):
        with pytest.warns(XespritWarning, match=r"run\.dat, line 4: .*cut short"):
            table = read(whole + row[:length], time=0)
        xr.testing.assert_identical(table, read(whole, time=0))
    assert read(whole + row, time=0).sizes == {"time": 4}


@pytest.mark.parametrize(
    ("content", "remark", "values"),
    [
        ("0 1.5\n1 ******\n2.0******\n", "line 2: .*too wide.*2 in all", [1.5, np.nan, np.nan]),
        ("t a b c\n0 1.5\n1 2.5\n", "line 1: .*names are not used", [1.5, 2.5]),
        ("0 1\n1 1.5 7\n2 2.5 8\n", "line 1: .*fewer cells", [1.5, 2.5]),
        ("0.0,1\n0.1,1.5,7,\n0.2,2.5,8,\n", "line 1: .*fewer cells", [1.5, 2.5]),
        ("0.0\n0.1 1.5\n0.2 2.5\n", "line 1: .*fewer cells", [1.5, 2.5]),
        ("0,1.5\n,2.5\n2,3.5\n", "line 2: .*no time", [1.5, 3.5]),
        ("0 1.5\n1 2.5\nFinished in 3 s\n", "line 3: .*after the table", [1.5, 2.5]),
    ],
)
def test_repairs_are_reported(read, content, remark, values):
    with pytest.warns(XespritWarning, match=remark):
        np.testing.assert_array_equal(read(content, time=0).column_1, values)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("0 1 2\n1 2\n2 3 4\n3 4 5\n", "line 2: .*2 cells"),
        ("0 1\n1 2 3 4\n2 3\n", "line 2: .*4 cells"),
        ("0 1\n1 2 3\n2 3\n3 4 5\n4 5 6\n", "line 1: .*2 cells"),
        ("0 1\n1 2.x\n2 3\n", "line 2: '2.x' is not a number"),
        ("0 1 2\n1 2 3.x\n2 3 4\n", "line 2: '3.x' is not a number"),
        ("0 1 2.x\n1 2 3\n2 3 4\n", "line 1: .*neither a header nor a row"),
        ("0 1\n1 1_000\n2 3\n", "line 2: '1_000'"),
        ("0 1\n1 12-100\n2 3\n", "line 2: '12-100'"),
        ("0 1.x\n1 2\n2 3\n", "line 1: .*neither a header nor a row"),
        ("t y\n0.x 1\n1 2\n2 3\n", "line 2: .*neither a header nor a row"),
        ("t,y\n1/2,1\n1,2\n2,3\n", "line 2: .*neither a header nor a row"),
        ("0,1,\n1,2,ok\n2,3,\n3,4,5\n", "line 2: 'ok' is not a number"),
        ("t y\n0 1\ny t\n2 1\n", "line 3: 'y'"),
        ("# t y z\n0 1 2\n# t z y\n1 2 1\n", "line 3: the columns change"),
        ("# t (fs) y\n0 1\n# t (ps) y\n1 2\n", "line 3: the columns change"),
        ("t,y\n0,1,5\n1,2,5\n", "line 1: .*2 names.*3 cells"),
        ("0;1,5\n1;2.5\n2;3,5\n", "line 2: '2.5'.*decimal"),
        ("0\t1,234\n1\t2,500\n", "line 1: .*thousands"),
        ("0\t1.200\n1\t800\n", "line 1: .*thousands"),
        ("2 Jan 2024\t1\n3 Jan 2024\t2\n", "line 2: '3 Jan 2024.*ISO dates"),
        ("t,y,state\n0,about 1,up\n1,2,up\n2,3,up\n", "line 2: .*neither a header nor a row"),
        ("y\n0,5\n1,25\n", "line 2: .*decimal mark"),
        ("0,5\n0,25\n0,125\n", "line 1: .*decimal mark"),
        ("0.9 0\n0.1 1\n0.4 2\n0.2 3\n", "line 1: .*time="),
        ("01/02/2024,1.5\n02/02/2024,2.5\n", "line 2: '02/02/2024.*ISO dates"),
        ("0 1\n1 \0\0\0\n2 3\n", "line 2: .*control character"),
        ("Dear reader,\nthis is prose.\n", "line 2: .*no rows"),
        ('{"t": [0, 1], "y": [1, 2]}\n', "line 1"),
        ('{"t": [0, 0.1, 0.2, 0.3], "y": [1, 0.9, 0.8, 0.7]}\n', "line 1: .*JSON"),
        ('{"t":[0,0.1,0.2,0.3],"y":[1,0.9,0.8,0.7]}', "line 1: .*JSON"),
        ("[1, 0.9, 0.8, 0.7]", "line 1: .*JSON"),
        ("", "empty"),
        ("#U 4 2\n#V 1 0\n#J 1 1\n# t sz sx\n", "only comments"),
        (b"\x89HDF\r\n\x1a\n", "open_dataset"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "whole"),
    ],
)
def test_errors_name_file_line_and_cause(read, content, cause):
    with pytest.raises(FileError, match=rf"run\.dat.*{cause}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("0\t1,234\n1\t2,500\n", {"decimal": ",", "time": 0}, [1.234, 2.5]),
        ("0\t1,234\n1\t2,500\n", {"decimal": ".", "time": 0}, [1234, 2500]),
        ("0;1.234,5\n1;2,5\n", {"time": 0}, [1234.5, 2.5]),
        ("0,5\n0,25\n", {"decimal": ","}, [0.5, 0.25]),
        ("0,5\n0,25\n", {"delimiter": ",", "time": 0}, [5, 25]),
        ("0:1.5\n1:2.5\n", {"delimiter": ":", "time": 0}, [1.5, 2.5]),
        ("200\n0 1.5\n1 2.5\n", {"skip_lines": 1, "time": 0}, [1.5, 2.5]),
        ("1.5 0\n2.5 1\n", {"time": -1}, [1.5, 2.5]),
        ("time b\n1.5 0\n2.5 1\n", {"time": "b"}, [1.5, 2.5]),
    ],
)
def test_options_resolve_what_is_ambiguous(read, content, options, values):
    np.testing.assert_array_equal(read(content, **options).to_dataarray(), [values])


@pytest.mark.parametrize(
    "options", [{"time": 1.5}, {"delimiter": "ab"}, {"decimal": ";"}, {"encoding": "x"}, {"skip_lines": -1}]
)
def test_bad_options(read, options):
    with pytest.raises(InputError, match=next(iter(options))):
        read(CLEAN, **options)


def test_a_fault_deep_in_a_long_file(read):
    lines = [f"{t} {t / 8}\n" for t in range(10_000)]
    lines[9001] = "9001 (1,2)\n"
    expected = np.where(np.arange(10_000) == 9001, 1 + 2j, np.arange(10_000) / 8)
    np.testing.assert_array_equal(read("".join(lines), time=0).column_1, expected)
    lines[5003] = "5003\n"
    with pytest.raises(FileError, match="line 5004"):
        read("".join(lines))


def test_gpaw(published):
    table, plain = open_table(published / "gpaw-na2/dm.dat"), np.loadtxt(published / "gpaw-na2/dm.dat")
    assert list(table) == ["norm", "dmx", "dmy", "dmz"]
    np.testing.assert_array_equal([table.time, *table.values()], plain.T)


@pytest.mark.parametrize("name", ["Lanczos1", "Lanczos2", "Lanczos3", "MGH17"])
def test_nist(published, name):
    path = published / "nist-strd" / f"{name}.dat"
    table = open_table(path, time="x")
    np.testing.assert_array_equal([table.y, table.time], np.loadtxt(path, skiprows=60).T)
