import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait

import netCDF4
import numpy as np
import pytest
import xarray as xr
from xarray.backends.locks import HDF5_LOCK

from xesprit.errors import FileError, XespritWarning
from xesprit.io import handles, netcdf, open_dataset, to_netcdf

VALUES = np.arange(12.0).reshape(3, 4) - 1j * np.arange(12.0).reshape(3, 4) ** 2
PAIRS = np.stack([VALUES.real, VALUES.imag], axis=-1)
CHUNKS = pytest.mark.parametrize("chunks", [None, {"run": 1}])


@pytest.fixture(autouse=True, params=["small", "large"])
def size(request, monkeypatch):
    """A small file is read from memory, and a large one from disk."""
    if request.param == "large":
        monkeypatch.setattr(handles, "_SMALL_FILE_BYTES", 0)


def write_compound(path, fields, kind, real, imaginary, **attrs):
    dtype = np.dtype([(name, kind) for name in fields])
    values = np.empty(real.shape, dtype)
    values[fields[0]], values[fields[1]] = real, imaginary
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("run", 3)
        file.createDimension("time", 4)
        variable = file.createVariable("g", file.createCompoundType(dtype, "pair"), ("run", "time"))
        variable[:] = values
        variable.setncatts(attrs)


@CHUNKS
@pytest.mark.parametrize(
    ("fields", "kind"), [(("r", "i"), "f8"), (("real", "imag"), "f4"), (("Re", "Im"), "i2")]
)
def test_compound(tmp_path, fields, kind, chunks):
    write_compound(tmp_path / "a.nc", fields, kind, VALUES.real, VALUES.imag, units="eV")
    g = open_dataset(tmp_path / "a.nc", chunks=chunks).g
    assert (g.chunks is None) == (chunks is None)
    assert g.dtype == (np.complex64 if kind == "f4" else np.complex128)
    assert g.attrs == {"units": "eV"}
    np.testing.assert_array_equal(g[1, 2], VALUES[1, 2])
    np.testing.assert_array_equal(g[[2, 0], ::-2], VALUES[[2, 0], ::-2])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(g)), VALUES)


@CHUNKS
def test_packed_compound_with_missing_values(tmp_path, chunks):
    packing = {"scale_factor": 0.5, "add_offset": 1.0, "missing_value": 5}
    write_compound(tmp_path / "a.nc", ("r", "i"), "i2", VALUES.real, VALUES.imag, **packing)
    expected = np.where(VALUES.real == 5, np.nan, VALUES / 2 + 1 + 1j)
    dataset = open_dataset(tmp_path / "a.nc", chunks=chunks)
    to_netcdf(dataset, tmp_path / "b.nc")
    np.testing.assert_array_equal(dataset.g, expected)
    np.testing.assert_array_equal(open_dataset(tmp_path / "b.nc").g, expected)


@CHUNKS
@pytest.mark.parametrize(
    "stored",
    [
        xr.DataArray(PAIRS, dims=("run", "time", "complex")),
        xr.DataArray(PAIRS, dims=("run", "time", "ReIm")),
        xr.DataArray(PAIRS, dims=("run", "time", "two"), attrs={"is_complex": "true"}),
        xr.DataArray(PAIRS[..., ::-1], dims=("run", "time", "part"), coords={"part": ["imag", "real"]}),
        xr.DataArray(PAIRS, dims=("run", "time", "p"), coords={"p": ["re", "im"]}).transpose("p", ...),
    ],
)
def test_marked_dimension(tmp_path, stored, chunks):
    stored.to_dataset(name="g").to_netcdf(tmp_path / "a.nc")
    expected = xr.Dataset({"g": (("run", "time"), VALUES)})
    xr.testing.assert_identical(open_dataset(tmp_path / "a.nc", chunks=chunks), expected)


@pytest.mark.parametrize(("dim", "coords"), [("spin", {}), ("complex", {"complex": ["modulus", "phase"]})])
def test_other_dimensions_of_two_stay(tmp_path, dim, coords):
    stored = xr.Dataset({"g": (("run", "time", dim), PAIRS)}, coords)
    stored.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_identical(open_dataset(tmp_path / "a.nc"), stored)


def test_packed_pairs_with_fill_values(tmp_path):
    stored = xr.Dataset({"g": (("run", "time", "ri"), np.where(PAIRS == 5, np.nan, PAIRS))})
    packing = {"dtype": "i2", "scale_factor": 0.25, "add_offset": 3.0, "_FillValue": -999}
    stored.to_netcdf(tmp_path / "a.nc", encoding={"g": packing})
    to_netcdf(open_dataset(tmp_path / "a.nc"), tmp_path / "b.nc")
    expected = np.where(VALUES.real == 5, np.nan, VALUES)
    np.testing.assert_array_equal(open_dataset(tmp_path / "b.nc").g, expected)


def test_samples_never_written_are_missing(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 3)
        file.createVariable("y", "f4", "time")[:2] = [1, 2]
    np.testing.assert_array_equal(open_dataset(tmp_path / "a.nc").y, [1, 2, np.nan])


def test_only_what_is_asked_for_is_read(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for dim, size in {"time": 10**5, "run": 10**6, "complex": 2}.items():
            file.createDimension(dim, size)
        file.createVariable("g", "f8", ("time", "run", "complex"), chunksizes=(1, 10**4, 2))[3, 4] = [1, 2]
    assert open_dataset(tmp_path / "a.nc").g[3, 4] == 1 + 2j
    assert open_dataset(tmp_path / "a.nc", chunks={"time": 10**4, "run": 10**5}).g.chunks is not None


def test_open_dimensions_are_split_to_bound_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "_LARGE_BLOCK_BYTES", 6400)
    xr.Dataset({"y": (("time", "run"), np.ones((20, 100)))}).to_netcdf(tmp_path / "a.nc")
    assert open_dataset(tmp_path / "a.nc", chunks={"time": -1}).y.chunks == ((20,), (10,) * 10)


def test_xarray_options(tmp_path):
    stored = xr.Dataset({"y": ("time", [1.0, 2.0]), "z": 1}, {"time": np.array([0, 10**9], "M8[ns]")})
    stored.to_netcdf(tmp_path / "a.nc", group="run")
    assert open_dataset(tmp_path / "a.nc", group="run").equals(stored)
    plain = open_dataset(tmp_path / "a.nc", group="run", decode_times=False, drop_variables="z")
    assert list(plain) == ["y"]
    assert plain.time.dtype.kind == "i"
    with pytest.warns(XespritWarning, match="'run'.*group="):
        open_dataset(tmp_path / "a.nc")


def test_newer_format(tmp_path):
    xr.Dataset(attrs={"xesprit_format": 99}).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(FileError, match=r"a\.nc.*upgrade"):
        open_dataset(tmp_path / "a.nc")


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_64BIT"])
def test_missing_and_damaged_files(tmp_path, kind):
    path = tmp_path / "a.nc"
    with pytest.raises(FileError, match=r"a\.nc does not exist"):
        open_dataset(path)
    xr.Dataset({"y": ("time", np.ones(1000))}).to_netcdf(path, format=kind)
    for content in path.read_bytes()[:5000], b"0 1\n1 2\n", b"":
        path.write_bytes(content)
        with pytest.raises(FileError, match=r"a\.nc"):
            open_dataset(path)


def test_quantify(published):
    paths = list(published.glob("quantify-qubit/*/dataset.hdf5"))
    assert len(paths) == 3
    for path in paths:
        xr.testing.assert_identical(open_dataset(path), xr.open_dataset(path))


@CHUNKS
@pytest.mark.parametrize(
    ("kind", "attrs", "expected"),
    [
        ("i2", {"scale_factor": 0.5}, [0.5, 1, 4.5]),
        ("i4", {}, [1, 2, 9]),
        ("f8", {"missing_value": 2.0}, [1, np.nan, 9]),
        ("f4", {"valid_range": [1.0, 5.0]}, [1, 2, np.nan]),
        ("i1", {"valid_min": np.int8(2)}, [np.nan, 2, 9]),
        ("i2", {"scale_factor": 0.5, "valid_max": np.int16(5)}, [0.5, 1, np.nan]),
        ("i2", {"scale_factor": 0.5, "valid_max": 4.75}, [0.5, 1, 4.5]),
    ],
)
def test_unwritten_and_invalid_samples_are_missing(tmp_path, kind, attrs, expected, chunks):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("run", 4)
        file.createVariable("y", kind, "run")[:3] = [1, 2, 9]
        file["y"].setncatts(attrs)
    with open_dataset(tmp_path / "a.nc", chunks=chunks) as dataset:
        np.testing.assert_array_equal(dataset.y, [*expected, np.nan])
        to_netcdf(dataset, tmp_path / "b.nc")
    np.testing.assert_array_equal(open_dataset(tmp_path / "b.nc").y, [*expected, np.nan])


@pytest.mark.parametrize("chunks", [None, {"time": 1}])
def test_complex_samples_never_written_are_missing(tmp_path, chunks):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", auto_complex=True) as file:
        file.createDimension("run", 3)
        file.createDimension("time", 4)
        g = file.createVariable("g", np.complex128, ("run", "time"))
        g[0], g[1, :2] = [0, 1j, 0, 2], [1j, 2]
    expected = np.array([[0, 1j, 0, 2], [1j, 2, np.nan, np.nan], [0, 0, 0, 0]])
    g = open_dataset(tmp_path / "a.nc", chunks=chunks).g
    np.testing.assert_array_equal(g[1, 2], np.nan)
    np.testing.assert_array_equal(g[[1, 0], 2], expected[[1, 0], 2])
    np.testing.assert_array_equal(g, expected)
    to_netcdf(g.fillna(0), tmp_path / "b.nc")
    xr.testing.assert_identical(open_dataset(tmp_path / "b.nc").g, g.fillna(0))


@pytest.mark.parametrize("chunks", [None, {"time": 2}])
def test_variables_that_lag_behind_an_unlimited_dimension(tmp_path, chunks):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", auto_complex=True) as file:
        file.createDimension("run", 3)
        file.createDimension("time", None)
        file.createVariable("time", "f8", "time")[:] = np.arange(7)
        file.createVariable("g", np.complex128, ("run", "time"))[:, :4] = VALUES
        file.createVariable("y", "f8", ("run", "time"))[:, :4] = VALUES.real
        file.createVariable("note", str, "time")[0] = "start"
    expected = xr.DataArray(VALUES, {"time": np.arange(4.0)}, ("run", "time")).reindex(time=np.arange(7.0))
    dataset = open_dataset(tmp_path / "a.nc", chunks=chunks, cache=False)
    for key in ..., 3, 5, [6, 1, 1, 3], slice(None, None, -2), slice(5, None):
        np.testing.assert_array_equal(dataset.g[1:, key], expected[1:, key])
        np.testing.assert_array_equal(dataset.y[1, key], expected.real[1, key])
    to_netcdf(dataset, tmp_path / "b.nc")
    np.testing.assert_array_equal(open_dataset(tmp_path / "b.nc").g, expected)
    assert dataset.note.values.tolist() == ["start"] + [""] * 6


def test_closing_waits_for_the_lock_of_a_writer(tmp_path):
    xr.Dataset({"y": ("time", [1.0])}).to_netcdf(tmp_path / "a.nc")
    dataset = open_dataset(tmp_path / "a.nc")
    with ThreadPoolExecutor(1) as pool:
        with HDF5_LOCK:
            closing = pool.submit(dataset.close)
            waited = wait([closing], timeout=0.2).not_done
        closing.result(timeout=10)
    assert waited


def labelled(value):
    return xr.Dataset({"y": ("run", [value, value])}, {"run": ["a", "b"], "note": ("run", ["c", "d"])})


def test_an_open_file_may_be_touched_and_opened_under_any_name(tmp_path):
    """In a process of its own, since the fault is a crash."""
    labelled(1.0).to_netcdf(tmp_path / "a.nc")
    os.link(tmp_path / "a.nc", tmp_path / "link.nc")
    script = """if True:
        import os, sys, xesprit
        xesprit.io.handles._SMALL_FILE_BYTES = int(sys.argv[1])
        first = xesprit.open_dataset("a.nc")
        for second, name in enumerate(["a.nc", "a.nc", "link.nc", "link.nc"]):
            os.utime(name, (second, second))
            with xesprit.open_dataset(name) as again:
                print(*again.note.values)
        print(*first.note.values)
    """
    command = [sys.executable, "-c", script, str(handles._SMALL_FILE_BYTES)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "c d\n" * 5, "")


def test_a_file_that_is_overwritten_in_place_shows_its_new_contents(tmp_path):
    path = tmp_path / "a.nc"
    labelled(1.0).to_netcdf(path)
    labelled(2.0).assign_attrs(version=2).to_netcdf(tmp_path / "b.nc")
    with open_dataset(path) as first:
        assert first.y[0] == 1
        stat = path.stat()
        path.write_bytes((tmp_path / "b.nc").read_bytes())
        os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))
        xr.testing.assert_identical(open_dataset(path), labelled(2.0).assign_attrs(version=2))


@CHUNKS
@pytest.mark.parametrize("size", ["small"], indirect=True)
def test_xarray_may_save_a_small_file_over_itself(tmp_path, chunks):
    labelled(1.0).to_netcdf(tmp_path / "a.nc")
    open_dataset(tmp_path / "a.nc", chunks=chunks).assign_attrs(version=2).to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_identical(open_dataset(tmp_path / "a.nc"), labelled(1.0).assign_attrs(version=2))


@CHUNKS
@pytest.mark.parametrize("size", ["large"], indirect=True)
def test_xarray_cannot_empty_a_large_file_that_it_has_yet_to_read(tmp_path, chunks):
    labelled(1.0).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(PermissionError):
        open_dataset(tmp_path / "a.nc", chunks=chunks).assign_attrs(version=2).to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_identical(open_dataset(tmp_path / "a.nc"), labelled(1.0))


@pytest.mark.skipif(not hasattr(os, "preadv"), reason="the stream is a plain file")
@pytest.mark.parametrize("size", ["large"], indirect=True)
def test_a_large_file_that_is_rewritten_is_not_read_by_its_old_layout(tmp_path):
    labelled(1.0).to_netcdf(tmp_path / "a.nc")
    os.utime(tmp_path / "a.nc", (0, 0))
    with open_dataset(tmp_path / "a.nc") as first:
        labelled(2.0).assign(z=("time", np.ones(1000)))[["z", "y"]].to_netcdf(tmp_path / "b.nc")
        (tmp_path / "a.nc").write_bytes((tmp_path / "b.nc").read_bytes())
        with pytest.raises(FileError, match=r"changed.*Open it again"):
            first.y.load()
        assert open_dataset(tmp_path / "a.nc").y[0] == 2


def test_a_dataset_never_reads_the_file_that_replaced_its_own(tmp_path):
    path = tmp_path / "a.nc"
    to_netcdf(labelled(1.0), path)
    first = open_dataset(path, cache=False)
    to_netcdf(labelled(2.0), path)
    assert (first.y[0], open_dataset(path).y[0]) == (1, 2)
    first.close()
    with pytest.raises(FileError, match=r"replaced.*Open it again"):
        first.y.load()


@pytest.mark.parametrize("anew", [False, True], ids=["in place", "deleted first"])
def test_a_worker_sees_the_new_contents_of_a_file_that_it_has_read(tmp_path, anew):
    """A copy that is unpickled stands for the worker."""
    path = tmp_path / "a.nc"
    to_netcdf(labelled(1.0), path)
    to_netcdf(labelled(2.0), tmp_path / "b.nc")
    with open_dataset(path, chunks={}) as first:
        sent = pickle.dumps(first)
    earlier = pickle.loads(sent)
    assert earlier.y[0] == 1
    if anew:
        path.unlink()
    path.write_bytes((tmp_path / "b.nc").read_bytes())
    with open_dataset(path, chunks={}) as second:
        sent = pickle.dumps(second)
    assert pickle.loads(sent).y[0] == 2


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
def test_forked_processes_read_one_open_file_at_once(tmp_path):
    to_netcdf(xr.DataArray(np.arange(2e6).reshape(100, -1), name="y"), tmp_path / "a.nc")
    script = """if True:
        import multiprocessing, xesprit
        y = xesprit.open_dataset("a.nc", cache=False).y
        def is_right(row):
            return y[row % 100].values[0] == 20000 * (row % 100)
        with multiprocessing.get_context("fork").Pool(3) as pool:
            print(all(pool.map(is_right, range(1500))))
    """
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "True\n", "")


@pytest.mark.parametrize("compression", ["zlib", "zstd", "bzip2", "blosc_lz4", "szip"])
def test_every_compression_of_netcdf(tmp_path, compression):
    stored = xr.Dataset({"y": ("time", np.arange(4000.0)), "g": ("time", 1j * np.arange(4000.0))})
    with netCDF4.Dataset(tmp_path / "probe.nc", "w") as file:
        if compression != "zlib" and not getattr(file, f"has_{compression.partition('_')[0]}_filter")():
            pytest.skip("this build of netCDF lacks the filter")
    to_netcdf(stored, tmp_path / "a.nc", encoding={"y": {"compression": compression}})
    xr.testing.assert_identical(open_dataset(tmp_path / "a.nc"), stored)
    to_netcdf(open_dataset(tmp_path / "a.nc"), tmp_path / "b.nc")
    xr.testing.assert_identical(open_dataset(tmp_path / "b.nc"), stored)
