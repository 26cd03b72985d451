import csv
import os
import stat
from concurrent.futures import ThreadPoolExecutor

import dask
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xesprit.errors import FileError, InputError
from xesprit.io import atomic_path, open_dataset, saving, to_csv, to_netcdf


@pytest.fixture
def data():
    values = np.arange(12.0).reshape(3, 4) * (1 + 2j)
    variables = {"g": (("run", "time"), values), "n": ("run", [1, 2, 3]), "same": ("run", [1, 2, 3]), "s": 1j}
    return xr.Dataset(variables, {"time": np.arange(4.0), "label": ("run", ["a", "b", "c"])}, {"note": "x"})


def test_each_kind_of_object(tmp_path, data):
    to_netcdf(data, tmp_path / "a.nc")
    xr.testing.assert_identical(open_dataset(tmp_path / "a.nc"), data)
    to_netcdf(data.g.chunk(run=1), tmp_path / "b.nc")
    xr.testing.assert_identical(open_dataset(tmp_path / "b.nc").g, data.g)
    to_netcdf(xr.DataTree.from_dict({"x": data, "y": data.chunk(run=2)}), tmp_path / "c.nc")
    xr.testing.assert_identical(open_dataset(tmp_path / "c.nc", group="y"), data)


def save_over_the_source(path, data):
    to_netcdf(data, path)
    doubled = 2 * open_dataset(path, chunks={"run": 2}).chunk()
    to_netcdf(xr.DataTree.from_dict({"twice": doubled.assign(same=doubled.n)}), path)
    assert doubled.g.chunks is not None
    xr.testing.assert_equal(open_dataset(path, group="twice"), 2 * data)
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("scheduler", ["threads", "synchronous", "processes"])
def test_saving_over_the_source(tmp_path, data, scheduler):
    with dask.config.set(scheduler=scheduler, num_workers=1):
        save_over_the_source(tmp_path / "a.nc", data)


def test_saving_from_a_cluster(tmp_path, data):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None):
        save_over_the_source(tmp_path / "a.nc", data)


def test_large_unchunked_files_are_streamed(tmp_path, data, monkeypatch):
    monkeypatch.setattr(saving, "_STREAM_BYTES", 100)
    to_netcdf(data, tmp_path / "a.nc")
    with dask.config.set({"array.chunk-size": 64}), dask.callbacks.Callback(pretask=lambda *_: ran.append(1)):
        ran = []
        to_netcdf(open_dataset(tmp_path / "a.nc"), tmp_path / "b.nc")
    assert len(ran) >= 3
    xr.testing.assert_identical(open_dataset(tmp_path / "b.nc"), data)


@pytest.mark.parametrize(("fault", "raised"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError, FileError)])
def test_a_save_that_stops_leaves_the_earlier_file(tmp_path, data, fault, raised):
    def fail(block):
        raise fault

    (tmp_path / "a.nc").write_text("earlier")
    lazy = data.g.chunk(run=1)
    with pytest.raises(raised):
        to_netcdf(lazy.copy(data=lazy.data.map_blocks(fail, meta=lazy.data._meta)), tmp_path / "a.nc")
    with pytest.raises(FileError, match="bad"):
        to_netcdf(data.assign_attrs(bad=None), tmp_path / "a.nc")
    assert (tmp_path / "a.nc").read_text() == "earlier"
    assert os.listdir(tmp_path) == ["a.nc"]


@pytest.mark.filterwarnings("error::UserWarning")
def test_layout_of_the_source_does_not_burden_the_save(tmp_path, monkeypatch):
    monkeypatch.setattr(saving, "_STREAM_BYTES", 100)
    stored = xr.Dataset({"y": (("time", "run"), np.arange(24.0).reshape(4, 6))})
    to_netcdf(stored, tmp_path / "a.nc", unlimited_dims=["time"], encoding={"y": {"chunksizes": (1, 6)}})
    source = open_dataset(tmp_path / "a.nc", chunks={"time": -1, "run": 2})
    to_netcdf(source, tmp_path / "b.nc")
    assert open_dataset(tmp_path / "b.nc").y.encoding["chunksizes"] == (1, 2)
    to_netcdf(source.mean("time"), tmp_path / "c.nc")
    xr.testing.assert_equal(open_dataset(tmp_path / "c.nc"), stored.mean("time"))
    assert (source.encoding["unlimited_dims"], source.y.encoding["chunksizes"]) == ({"time"}, (1, 6))


def test_zeros_that_end_an_unlimited_dimension_stay_zeros(tmp_path):
    data = xr.Dataset({"g": ("step", [1j, 0, 0])})
    to_netcdf(data, tmp_path / "a.nc", unlimited_dims="step")
    to_netcdf(xr.DataTree.from_dict({"x": data}), tmp_path / "b.nc", unlimited_dims={"/x": ["step"]})
    for name, group in ("a.nc", None), ("b.nc", "x"):
        with open_dataset(tmp_path / name, group=group) as saved:
            assert saved.encoding["unlimited_dims"] == {"step"}
            xr.testing.assert_identical(saved, data)


@pytest.mark.parametrize("options", [{"format": "NETCDF3_64BIT"}, {"engine": "scipy"}])
def test_large_lazy_integers_in_an_older_format(tmp_path, monkeypatch, options):
    monkeypatch.setattr(saving, "_STREAM_BYTES", 100)
    counts = xr.Dataset({"n": ("time", np.arange(40))})
    to_netcdf(counts.chunk(time=10), tmp_path / "a.nc", **options)
    xr.testing.assert_equal(open_dataset(tmp_path / "a.nc"), counts)


def test_appending_keeps_what_is_there(tmp_path, data):
    to_netcdf(data[["g"]], tmp_path / "a.nc")
    to_netcdf(data[["n"]], tmp_path / "a.nc", mode="a")
    assert set(open_dataset(tmp_path / "a.nc")) == {"g", "n"}


def test_permissions_and_links(tmp_path):
    plain, target, link = tmp_path / "plain", tmp_path / "target", tmp_path / "link.png"
    plain.touch()
    link.symlink_to(target)
    with atomic_path(link) as draft:
        assert draft.suffix == ".png"
        draft.write_text("first")
    assert target.stat().st_mode == plain.stat().st_mode
    target.chmod(0o640)
    with atomic_path(link) as draft:
        draft.write_text("second")
    assert link.is_symlink()
    assert (target.read_text(), stat.S_IMODE(target.stat().st_mode)) == ("second", 0o640)


def test_bad_requests(tmp_path, data):
    with pytest.raises(FileError, match="does not exist"):
        to_netcdf(data, tmp_path / "absent" / "a.nc")
    with pytest.raises(FileError, match="folder"):
        to_netcdf(data, tmp_path)
    with pytest.raises(InputError, match="compute"):
        to_netcdf(data, tmp_path / "a.nc", compute=False)
    with pytest.raises(InputError, match="path"):
        to_netcdf(data, None)


def test_csv_text_stays_text_and_numbers_stay_numbers(tmp_path):
    index = pd.MultiIndex.from_tuples([("=1+1", -1), ("a\r=b", -2)], names=["@run", "pole"])
    columns = {"+x": [-0.1, -1 / 3], "mixed": ["-y", -2], "kind": pd.Categorical([" =z", "$a_b"])}
    frame = pd.DataFrame(columns, index)
    before = frame.copy()
    to_csv(frame, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [
            ["'@run", "pole", "'+x", "mixed", "kind"],
            ["'=1+1", "-1", "-0.1", "'-y", "' =z"],
            ["a\r=b", "-2", repr(-1 / 3), "-2", "$a_b"],
        ]
    pd.testing.assert_frame_equal(frame, before)


def test_csv_keeps_an_unnamed_index(tmp_path):
    to_csv(pd.DataFrame({"y": [1, 2]}, [400, 450]), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().split() == [",y", "400,1", "450,2"]


def test_saves_in_several_threads_leave_the_scheduler_alone(tmp_path, data, monkeypatch):
    def look(block):
        seen.add(dask.config.get("scheduler", None))
        return block

    def save(number):
        with open_dataset(tmp_path / "a.nc", chunks={"run": 1}) as source:
            g = source.g.copy(data=source.g.data.map_blocks(look, dtype=complex))
            to_netcdf(g * number, tmp_path / f"{number}.nc")

    monkeypatch.setattr(saving, "_STREAM_BYTES", 100)
    seen = set()
    to_netcdf(data, tmp_path / "a.nc")
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(save, range(1, 10)))
    assert seen == {None} == {dask.config.get("scheduler", None)}
    for number in range(1, 10):
        xr.testing.assert_equal(open_dataset(tmp_path / f"{number}.nc").g, data.g * number)


def test_a_file_with_text_may_be_open_several_times(tmp_path, data):
    to_netcdf(data, tmp_path / "a.nc")
    rng = np.random.default_rng(0)
    opened = [open_dataset(tmp_path / "a.nc") for _ in range(3)]
    for reader, closer in rng.integers(3, size=(40, 2)):
        xr.testing.assert_equal(opened[reader], data)
        opened.pop(closer).close()
        opened.append(open_dataset(tmp_path / "a.nc"))
    for each in opened:
        each.close()
    # Appending in place fails while any handle is left.
    xr.Dataset({"more": 1}).to_netcdf(tmp_path / "a.nc", mode="a")


@pytest.mark.parametrize("opener", [xr.open_dataset, open_dataset])
def test_an_input_that_has_vanished(tmp_path, data, opener):
    data[["n"]].drop_vars("label").to_netcdf(tmp_path / "input.nc")
    source = opener(tmp_path / "input.nc", chunks={})
    source.close()
    (tmp_path / "input.nc").unlink()
    with pytest.raises(FileError, match=r"^Cannot read .*input\.nc"):
        to_netcdf(source, tmp_path / "a.nc")


@pytest.mark.parametrize(
    ("dim", "labels"),
    [
        ("comp", None),
        ("c", ["x", "y"]),
        ("r", [0.5, 1.5]),
        ("ri", None),
        ("complex", None),
        ("complex", ["x", "y"]),
    ],
)
def test_a_dimension_of_two_is_not_taken_for_real_and_imaginary_part(tmp_path, dim, labels):
    t = np.arange(20) / 4
    data = xr.DataArray(np.outer([1, 2j], np.exp((-0.5 + 1j) * t)) + 1j, {"time": t}, (dim, "time"), "g")
    fit = (data if labels is None else data.assign_coords({dim: labels})).esprit.fit(refine=False)
    to_netcdf(fit, tmp_path / "a.nc", unlimited_dims=[dim])
    to_netcdf(xr.DataTree.from_dict({"x": fit.chunk(), "y": fit}), tmp_path / "b.nc")
    for name, group in ("a.nc", None), ("b.nc", "x"), ("b.nc", "y"):
        with open_dataset(tmp_path / name, group=group) as saved:
            xr.testing.assert_identical(saved, fit)
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert set(file.dimensions) == set(fit.dims)
        np.testing.assert_allclose(file["f_inf"][:]["i"], [1, 1])


def test_complex_data_along_a_dimension_named_like_their_parts(tmp_path):
    g = xr.DataArray([[1j, 2], [3, 4j]], {"c": ["a", "b"], "r": [1, 2]}, name="g")
    to_netcdf(g, tmp_path / "a.nc", encoding={"r": {"dtype": "i2"}})
    xr.testing.assert_identical(open_dataset(tmp_path / "a.nc").g, g)


@pytest.mark.parametrize("name", [None, "g", "time"])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_xarray_reads_our_complex_arrays(tmp_path, data, name, dtype):
    g = data.g.astype(dtype).T.rename(name)
    to_netcdf(g, tmp_path / "a.nc", encoding={"g": {"zlib": True}} if name == "g" else None)
    with xr.open_dataarray(tmp_path / "a.nc", auto_complex=True) as saved:
        xr.testing.assert_identical(saved.drop_attrs(), g)
        assert (saved.dtype, saved.encoding["zlib"]) == (dtype, name == "g")
