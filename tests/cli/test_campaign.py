import io
from pathlib import Path

import pandas as pd
import xarray as xr
from numpy.testing import assert_allclose

import xesprit
from tests.cli.signals import scan
from tests.signals import noise


def noisy():
    data = scan() + noise(scan().shape, 0.01, complex_=False)
    data.to_netcdf("noisy.nc")
    return data


def test_a_job_script_can_read_the_plan(shell):
    expected = noisy().esprit.plan(error=1e-5)
    rows = pd.read_csv(io.StringIO(shell.ok("plan noisy.nc --error 1e-5")), index_col="alpha")
    assert_allclose(rows.run_until, expected.run_until)
    assert rows.run_until.notna().all()
    assert shell.ok("plan noisy.nc --error 1 --isel alpha=0").count("\n") == 2


def test_a_plan_is_saved_and_drawn(shell):
    expected = noisy().esprit.plan(threshold=0.15, at=30)
    said = shell.ok("plan noisy.nc --threshold 0.15 --at 30 -o plan.nc --plot first.png")
    assert f"{int(expected.run_until.count())} of {expected.run_until.size} series should run further" in said
    xr.testing.assert_allclose(xesprit.open_dataset("plan.nc").load(), expected)
    shell.ok("plot plan.nc -o again.png")
    assert Path("first.png").read_bytes() == Path("again.png").read_bytes()


def test_a_backtest_to_a_table_and_a_picture(shell):
    expected = noisy().esprit.backtest(share=0.7, sigma=0.01)
    assert "holds for" in shell.ok("backtest noisy.nc --share 0.7 --sigma 0.01 -o check.csv --plot check.png")
    rows = pd.read_csv("check.csv")
    assert_allclose(rows.miss, expected.miss)
    assert rows.holds.tolist() == expected.holds.values.tolist()


def test_refusals_name_the_flags(shell):
    assert "--threshold and --error are two goals" in shell.error("plan scan.nc --threshold 1 --error 1")
    assert "--share must be" in shell.error("backtest scan.nc --share 2")
    assert "would change the input" in shell.error("plan scan.nc -o scan.nc")
