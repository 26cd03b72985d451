import io

import pandas as pd
import xarray as xr
from numpy.testing import assert_allclose

from tests.cli.signals import signal


def test_one_line_on_standard_output(saved):
    rows = pd.read_csv(io.StringIO(saved.ok("boundary fit.nc --dim alpha --threshold 0.125")))
    assert_allclose(rows[["lower", "critical", "upper", "n_crossings"]], [[0.1, 0.125, 0.2, 1]])


def test_a_scan_to_files(saved):
    xr.load_dataset("fit.nc").expand_dims(run=["=a", "b"]).to_netcdf("wide.nc")
    assert "a crossing in 2 of 2" in saved.ok("boundary wide.nc --dim alpha --threshold 0.25 -o edge.nc")
    assert_allclose(xr.load_dataset("edge.nc").critical, [0.25, 0.25])
    saved.ok("boundary wide.nc --dim alpha --threshold 0.25 -o edge.csv")
    assert pd.read_csv("edge.csv").run.tolist() == ["'=a", "b"]


def test_refusals(saved):
    assert "--dim 'beta' is no parameter" in saved.error("boundary fit.nc --dim beta")
    assert "would change the input" in saved.error("boundary fit.nc --dim alpha -o fit.nc")


def test_at_a_time(shell):
    shell.ok("fit scan.nc -o fit.nc")
    rows = pd.read_csv(io.StringIO(shell.ok("boundary fit.nc --dim alpha --at 3 --threshold 0.7")))
    assert_allclose(rows.critical, 0.7 - signal(3, 0))
    shell.ok("plot fit.nc --at 3 -o map.png")
