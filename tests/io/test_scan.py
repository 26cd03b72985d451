import numpy as np
import pytest
import xarray as xr

from xesprit.errors import FileError, InputError, XespritWarning
from xesprit.io import open_dataset, open_scan, to_netcdf

NAN = np.nan
RUN = "0 1\n1 2\n"


@pytest.fixture
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def scan(files, pattern="{a}.dat", *args, **options):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(content)
        return open_scan(pattern, *args, **options)

    return scan


def test_sorted_coordinates_and_missing_runs(scan):
    files = {"a10/b1e-1.dat": "t (fs) y (V)\n0 1\n1 2\n", "a2/b-0.5.dat": "0 3\n", "a2/b0.1.dat": "1 6\n"}
    coords = {
        "a": [2, 10],
        "b": [-0.5, 0.1],
        "time": ("time", [0.0, 1.0], {"units": "fs", "source_column": "t, column_0"}),
    }
    values = [[[3, NAN], [NAN, 6]], [[NAN, NAN], [1, 2]]]
    expected = xr.DataArray(values, coords, list(coords), "y", {"units": "V"})
    xr.testing.assert_identical(scan(files, "a{a}/b{b}.dat"), expected)


@pytest.mark.parametrize(
    ("pattern", "name", "point"),
    [
        ("{model}_{a}.dat", "spin_boson_0.5.dat", {"model": "spin_boson", "a": 0.5}),
        ("{a}-{b}.dat", "1e-3--2.dat", {"a": 0.001, "b": -2}),
        ("*/run*{a:.2f}.*", "x/run_0.25.dat", {"a": 0.25}),
        ("**/U{U}/g_{U}.dat", "x/y/U4/g_4.dat", {"U": 4}),
        ("./[1]/{{x}}{beta}.dat", "[1]/{x}inf.dat", {"beta": np.inf}),
        ("one.dat", "one.dat", {}),
    ],
)
def test_patterns(scan, pattern, name, point):
    found = scan({name: RUN}, pattern, time=0)
    assert {dim: found[dim].item() for dim in found.dims[:-1]} == point


def test_a_stray_name_is_reported(scan):
    with pytest.warns(XespritWarning, match="'old' in old.dat"):
        assert scan({"1.dat": RUN, "old.dat": RUN}, time=0).a.values.tolist() == ["1", "old"]


def test_columns_and_errors(scan):
    files = {"1.dat": "t Re(G) Im(G) e f\n0 1 2 3 4\n1 5 6 6 8\n", "2.dat": "t Re(G) Im(G) e f\n0 7 8 0 1\n"}
    found = scan(files, "{a}.dat", (1, "Im(G)"), error="e")
    assert found.name == "G"
    np.testing.assert_array_equal(found, [[1 + 2j, 5 + 6j], [7 + 8j, NAN]])
    np.testing.assert_array_equal(found.sigma, [[3, 6], [0, NAN]])
    np.testing.assert_array_equal(scan(files, error=(3, 4)).sigma, [[5, 10], [1, NAN]])
    to_netcdf(found, "scan.nc")
    xr.testing.assert_identical(open_dataset("scan.nc").G, found)


@pytest.mark.parametrize(
    ("first", "second"),
    [([0, 1, 2], [0, 0.5]), ([0, 1, 2], [0, 2]), ([0, 1, 1], [0, 1]), ([0, 1e-15, 2e-15], [0, 1.001e-15])],
)
def test_different_grids(scan, first, second):
    found = scan(
        {f"{a}.dat": "".join(f"{t} {a}\n" for t in times) for a, times in enumerate([first, second])}, time=0
    )
    assert "time" not in found.coords
    np.testing.assert_array_equal(found.t, [first, [*second, NAN]])
    np.testing.assert_array_equal(found, [[0, 0, 0], [1, 1, NAN]])


@pytest.mark.parametrize("content", ["", "# t y\n", "t y\n", "t y\n0.0", "0 1.2", "t y\n0.0 1.2e"])
def test_a_job_that_has_just_started(scan, content):
    with pytest.warns(XespritWarning, match=r"2\.dat.*left as NaN"):
        np.testing.assert_array_equal(scan({"1.dat": RUN, "2.dat": content}), [[1, 2], [NAN, NAN]])


def test_a_damaged_run(scan):
    files = {"1.dat": RUN, "2.dat": "0 1\n1 2.x\n2 3\n"}
    with pytest.raises(FileError, match=r"2\.dat, line 2.*skip_damaged"):
        scan(files)
    with pytest.warns(XespritWarning, match=r"2\.dat, line 2"):
        np.testing.assert_array_equal(scan(files, skip_damaged=True), [[1, 2], [NAN, NAN]])


def test_columns_that_differ_between_runs(scan):
    files = {"1.dat": "t y z\n0 1 2\n", "2.dat": "t z y\n0 2 1\n"}
    np.testing.assert_array_equal(scan(files, column="y"), [[1], [1]])
    with pytest.warns(XespritWarning, match="choose by name"):
        scan(files)


@pytest.mark.parametrize(
    ("files", "options", "cause"),
    [
        ({}, {}, "No file matches"),
        ({"1.dat": ""}, {}, "None of the files"),
        ({"0.1.dat": RUN, "0.10.dat": RUN}, {}, r"0\.1\.dat and 0\.10\.dat"),
        ({"x_y_z.dat": RUN}, {"pattern": "{a}_{b}.dat"}, "may mean"),
        ({"1.dat": RUN}, {"column": 2}, "no column 2"),
        ({"1.dat": RUN}, {"column": 0}, "holds the times"),
        ({"1.dat": "t (fs) y\n" + RUN, "2.dat": "t (ps) y\n" + RUN}, {}, "fs in 1.dat and ps in 2.dat"),
    ],
)
def test_file_errors(scan, files, options, cause):
    with pytest.raises(FileError, match=cause):
        scan(files, **options)


@pytest.mark.parametrize(
    "options",
    [{"pattern": "{}.dat"}, {"pattern": "{time}.dat"}, {"pattern": "{a}{b}"}, {"column": (1, 2, 3)}],
)
def test_bad_arguments(scan, options):
    with pytest.raises(InputError):
        scan({"1.dat": RUN}, **options)


def test_spin_boson(published):
    found = open_scan(published / "sb-subohmic-wc10/*/{alpha}.dat", time=0)
    assert found.alpha.values.tolist() == [0.005, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.75, 1]
    for path in published.glob("sb-subohmic-wc10/*/*.dat"):
        run = found.sel(alpha=float(path.stem)).dropna("time")
        plain = np.loadtxt(path.read_text().replace("D", "E").splitlines())
        np.testing.assert_array_equal([run.t, run], plain.T[:2])


def test_a_grid_too_large_for_the_memory(scan):
    files = {"_".join([str(n)] * 8) + ".dat": RUN for n in range(40)}
    with pytest.raises(FileError, match=r"GiB.*replace by"):
        scan(files, "_".join(f"{{{name}}}" for name in "abcdefgh") + ".dat")
