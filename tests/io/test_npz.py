import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from xesprit import FileError, XespritWarning, memory, open_scan, open_table

T = np.arange(30) / 5
Y = np.exp(-0.5 * T)
RECORDS = np.rec.fromarrays([T, Y], names=["wait", "signal"])


@pytest.fixture(params=[np.savez, np.savez_compressed])
def save(request, tmp_path):
    def save(*unnamed, **arrays):
        request.param(tmp_path / "run1.npz", *unnamed, **arrays)
        return tmp_path / "run1.npz"

    return save


def test_arrays_of_one_length_are_columns(save):
    path = save(sz=Y, t=T, g=1j * Y[:, None])
    table = open_table(path)
    assert_array_equal([table.time, table.sz, table.g], [T, Y, 1j * Y])
    assert_array_equal(open_scan(path.with_name("run{a}.npz"), "sz").sel(a=1), Y)


def test_records_a_matrix_and_a_lone_series(save):
    table = open_table(save(q1=RECORDS))
    assert table.time.source_column == "wait"
    assert_array_equal([table.time, table.signal], [T, Y])
    assert_array_equal(open_table(save(np.c_[T, Y])).column_1, Y)
    assert_array_equal(open_table(save(sz=Y), dt=0.2).sz, Y)


def test_the_times_decide_the_length_and_the_rest_is_reported(save):
    with pytest.warns(XespritWarning, match="left out: omega, re, im, beta"):
        table = open_table(save(omega=T[:9], re=Y[:9], im=Y[:9], beta=2.0, t=T, sz=Y))
    assert list(table) == ["sz"]


@pytest.mark.parametrize(("name", "options"), [("tlist", {}), ("grid", {"time": "grid"})])
def test_times_under_another_name_decide_the_length_too(save, name, options):
    with pytest.warns(XespritWarning, match="left out: w, re, im"):
        table = open_table(save(w=T[:9], re=Y[:9], im=Y[:9], pop=1 - Y, **{name: T}), **options)
    assert_array_equal([table.time, table["pop"]], [T, 1 - Y])


def test_a_guess_names_the_array(save):
    with pytest.warns(XespritWarning, match=r"1 \(grid\) is taken for time"):
        assert_array_equal(open_table(save(sz=Y, grid=T)).time, T)


def test_a_saved_step_gives_the_times_unless_there_are_better(save):
    path = save(dt=0.25, rise=1 - Y, sz=Y)
    with pytest.warns(XespritWarning, match="its dt, 0.25,"):
        table = open_table(path)
    assert_array_equal([table.time, table.rise], [np.arange(30) / 4, 1 - Y])
    with pytest.warns(XespritWarning, match="left out: dt"):
        assert open_table(path, dt=2).time[1] == 2
    with pytest.warns(XespritWarning, match="left out: dt"):
        assert_array_equal(open_table(save(dt=0.001, ts=T, sz=Y)).time, T)


@pytest.mark.parametrize("axes", [(0, 1), (1, 0)])
def test_a_matrix_beside_its_times(save, axes):
    series = np.outer([1, 2, 3], Y)
    path = save(sz=series.transpose(axes), t=T)
    assert_array_equal(open_table(path)["sz[2]"], 3 * Y)
    table = open_table(path, along="rows")
    assert_array_equal([table.time, *table.value], [T, *series])


def test_objects_are_never_unpickled(save, tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    with pytest.warns(XespritWarning, match="left out: settings"):
        assert_array_equal(open_table(save(t=T, sz=Y, settings=Marker())).sz, Y)
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"t": T, "sz": np.outer(Y, Y)}, r"no table: of t \(30,\), sz \(30, 30\)"),
        ({"t": T, "sz": Y[1:]}, "no table"),
        ({"data": np.c_[T, Y], "limits": [0, 1]}, "no table"),
        ({"settings": {}}, "no table"),
        ({"q1": RECORDS, "q2": RECORDS}, "several columns 'wait'"),
    ],
)
def test_what_is_no_table_is_refused(save, arrays, cause):
    with pytest.raises(FileError, match=rf"run1\.npz.*{cause}"):
        open_table(save(**arrays))


def test_an_archive_that_is_cut_short(save):
    path = save(t=T, sz=Y)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(FileError, match="whole"):
        open_table(path)


def test_an_array_that_is_cut_short_is_not_passed_over(save, tmp_path):
    np.save(tmp_path / "sx.npy", Y)
    with zipfile.ZipFile(path := save(t=T, sz=Y), "a") as archive:
        archive.writestr("sx.npy", (tmp_path / "sx.npy").read_bytes()[:-8])
    with pytest.raises(FileError, match="whole"):
        open_table(path)


def test_a_workbook_is_named_as_one(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    with pytest.raises(FileError, match="save it as CSV"):
        open_table(tmp_path / "a.xlsx")


def test_an_archive_beyond_memory_is_refused_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 2**26)
    np.savez_compressed(tmp_path / "a.npz", sz=np.zeros(2**24, "i1"))
    monkeypatch.delattr(np, "load")
    with pytest.raises(FileError, match=r"a\.npz would take .* GiB"):
        open_table(tmp_path / "a.npz")


def test_an_array_with_a_damaged_header_is_refused(tmp_path):
    np.save(path := tmp_path / "a.npy", np.ones((5, 2)))
    path.write_bytes(path.read_bytes().replace(b"(5, 2)", b"(5,#2)"))
    with pytest.raises(FileError, match="Cannot read"):
        open_table(path)
