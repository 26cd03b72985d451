import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xesprit
from tests.cli.signals import LIMITS, T, signal
from xesprit.cli import outputs, plot
from xesprit.plot.canvas import Canvas


def printed(shell, line):
    return pd.read_csv(io.StringIO(shell.ok(line)))


def save_fit(values, t, name="f"):
    data = xr.DataArray(values, coords={"time": t}, name=name)
    data.esprit.fit(n_poles=3, refine=False).esprit.to_netcdf("one.nc")


def test_predict_on_a_grid(saved):
    saved.ok("predict fit.nc --until 30 --step 0.1 -o later.nc")
    model = xr.load_dataarray("later.nc")
    assert model.time.values.tolist() == [n / 10 for n in range(301)]
    assert_allclose(model, signal(model.time.values, np.c_[LIMITS]), atol=1e-8)


def test_predict_listed_times_across_blocks(saved, monkeypatch):
    monkeypatch.setattr(outputs, "ROWS_AT_ONCE", 1)
    rows = printed(saved, "predict fit.nc --times -1e-1 7,inf")
    assert rows.columns.tolist() == ["alpha", "time", "sz"]
    expected = [[signal(-0.1, limit), signal(7, limit), limit] for limit in LIMITS]
    assert_allclose(rows.sz, np.ravel(expected), atol=1e-8)


def test_predict_complex_values_with_a_name_that_netcdf_refuses(shell):
    save_fit(signal(T) * (1 + 2j), T, "dI/dV")
    rows = printed(shell, "predict one.nc --times 9")
    assert_allclose(rows[["dI/dV_real", "dI/dV_imag"]], [[signal(9), 2 * signal(9)]])
    shell.ok("predict one.nc --times 9 -o later.nc")
    assert_allclose(xesprit.open_dataset("later.nc")["dI_dV"], signal(9) * (1 + 2j))


@pytest.mark.parametrize(
    ("t", "until"),
    [
        (pd.date_range("2024-03-01", periods=60, freq="10s"), "2024-03-01T00:20"),
        (pd.timedelta_range(0, periods=60, freq="10s"), "1200"),
        (xr.date_range("2024-02-30", periods=60, freq="10s", calendar="360_day"), "2024-02-30T00:20"),
    ],
)
def test_predict_dates_and_durations(shell, t, until):
    save_fit(signal(T), t)
    rows = printed(shell, f"predict one.nc --until {until} --step 5min")
    assert_allclose(rows.f, signal(np.arange(5) * 3.0), atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--until 5 --step 0", "--step must be a positive"),
        ("--until -1", "after the start"),
        ("--until 1e9 --step 1", "larger --step"),
        ("--times soon", "takes numbers"),
        ("--times 1 --step 1", "go with --until"),
        ("--times 1 --sel alpha=0.25", "Choose from 0.1, 0.2, 0.3"),
        ("--times 1 --sel alpha=0", "no value 0"),
        ("--times 1 --isel alpha=3", "from 0 to 2"),
        ("--times 1 --sel beta=1", "Choose from alpha"),
        ("--times 1 -o fit.nc", "would change the input"),
    ],
)
def test_predict_refuses(saved, options, message):
    assert message in saved.error(f"predict fit.nc {options}")


def test_a_label_may_be_rounded(saved):
    xr.load_dataset("fit.nc").assign_coords(alpha=[1, 10**0.5, 10]).to_netcdf("log.nc")
    assert_allclose(printed(saved, "predict log.nc --times inf --sel alpha=3.16").sz, 0.2)


@pytest.mark.parametrize(
    ("options", "drawn"),
    [
        ("", "nonzero"),
        ("--sel alpha=0.2", "extrapolation"),
        ("--sel alpha=0.2 --data scan.nc --until 20", "residual"),
        ("--kind poles", "poles"),
        ("--boundary alpha --threshold 0.15", "critical"),
        ("--part abs --constant --y alpha", "abs"),
        ("--kind spectrum --isel alpha=0", "real"),
    ],
)
def test_plot_draws_what_suits(saved, monkeypatch, options, drawn):
    plots, finish = [], Canvas.finish
    monkeypatch.setattr(Canvas, "finish", lambda self: plots.append(finish(self)) or plots[-1])
    monkeypatch.setattr(plot, "_DPI", 30)
    saved.ok(f"plot fit.nc -o figure.png {options}")
    assert plots[0].artists[drawn]
    assert Path("figure.png").read_bytes().startswith(b"\x89PNG")


def test_plot_refuses(saved):
    assert "--data does not apply" in saved.error("plot fit.nc -o a.png --kind poles --data scan.nc")
    assert "run xesprit fit" in saved.error("plot scan.nc -o a.png")
    assert "--hue 'beta'" in saved.error("plot fit.nc -o a.png --hue beta")
    xr.load_dataset("fit.nc").expand_dims(beta=[1, 2]).to_netcdf("wide.nc")
    assert "--sel NAME=VALUE" in saved.error("plot wide.nc -o a.png --kind spectrum")


@pytest.mark.parametrize(("name", "in_netcdf"), [("sz", "sz_error"), ("dI/dV 2", "dI_dV_2_error")])
def test_predict_writes_the_error_beside_the_values(shell, name, in_netcdf):
    data = xr.load_dataarray("scan.nc").rename(name)
    fit = (data + np.random.default_rng(0).normal(0, 1e-3, data.shape)).esprit.fit()
    fit.esprit.to_netcdf("noisy.nc")
    expected = fit.esprit.prediction_error([7, 30]).values
    rows = printed(shell, "predict noisy.nc --times 7 30")
    assert rows.columns.tolist() == ["alpha", "time", name, f"{name}_error"]
    assert_allclose(rows[f"{name}_error"], expected.ravel())
    shell.ok("predict noisy.nc --times 7 30 -o later.nc")
    assert_allclose(xr.load_dataarray("later.nc")[in_netcdf], expected)
