"""Long tables, whose series have labels as people type them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from xesprit import FileError, XespritWarning, open_table

T = np.arange(8) / 2
SERIES = np.outer([1, 2, 3], np.exp(-0.5 * T))


def table(labels, delimiter=","):
    rows = [
        (label, t, y) for label, own in zip(labels, SERIES, strict=True) for t, y in zip(T, own, strict=True)
    ]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in [("sample", "time", "counts"), *rows])


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "run.csv").write_text(content, "utf-8")
        return open_table(tmp_path / "run.csv", by="sample")

    return read


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    "labels", [["#1", "#2", "#3"], ["#1", "%wet", "dry"], ["20 K", "300 K", "4.2 K"], ["1a", "2 mm", "film"]]
)
def test_labels_may_start_like_comments_or_numbers(read, labels, delimiter):
    found = read(table(labels, delimiter) + "# the end\n")
    assert found.sample.values.tolist() == labels
    assert_allclose(found.counts, SERIES)


def test_a_label_is_not_respelt_like_a_number(read):
    assert read(table(["a", "b", "run 1D-02"])).sample[-1] == "run 1D-02"


def test_a_setting_above_the_header_is_no_row(read):
    assert_allclose(read("#U 4 2\n#V 1 0\n# " + table("abc", " ")).counts, SERIES)


@pytest.mark.parametrize("mark", ["#", "# "])
def test_a_row_may_be_commented_out(read, mark):
    found = read(table("abc").replace("b,1.0,", f"{mark}b,1.0,"))
    assert_allclose(found.counts, np.where(SERIES[1, 2] == SERIES, np.nan, SERIES))


def test_a_damaged_row_does_not_pass_for_a_comment(read):
    with pytest.raises(FileError, match=r"line 4: '0\.6x' is not a number"):
        read(table(["#1", "b", "c"]).replace(str(SERIES[0, 2]), "0.6x"))


def test_a_last_row_that_is_cut_short_does_not_pass_for_a_comment(read):
    with pytest.warns(XespritWarning, match="line 26: .*cut short"):
        assert_allclose(read(table(["#1", "#2", "#3"]) + "#3,4.").counts, SERIES)


@pytest.mark.parametrize("total", ["Total,42.0,26.6", "Total,,26.6"])
def test_a_total_is_no_series(read, total):
    with pytest.warns(XespritWarning, match="line 26: .*left out"):
        assert_allclose(read(table("abc") + total + "\n").counts, SERIES)


def test_a_series_that_has_just_begun_is_kept(read):
    assert read(table("abc") + "d,0.0,4.0\n").counts.sel(sample="d").count() == 1


def test_a_word_names_its_column_in_either_case_and_a_symbol_does_not(read, tmp_path):
    assert_allclose(read(table("abc").replace("sample", "SAMPLE")).counts, SERIES)
    (tmp_path / "a.dat").write_text("T y\n4.0 1\n4.5 2\n")
    with pytest.raises(FileError, match="no column 't'"):
        open_table(tmp_path / "a.dat", time="t")
