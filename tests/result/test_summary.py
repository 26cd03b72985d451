import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.plot.signals import components, exact, history, series
from xesprit import Status, baselines
from xesprit.result.summary import summary

ONE = exact(series())


def test_one_series_shows_its_limit_and_poles():
    text = summary(ONE)
    assert repr(text) == str(text)
    assert "f_inf    0.3 +/- " in text
    assert ["0.2", "2", "0.5"] in [line.split()[1:4] for line in text.splitlines()]
    assert text.endswith("1/ps")


@pytest.mark.parametrize("flag", Status)
def test_every_flag_has_words(flag):
    lines = summary(ONE.assign(status=int(flag))).splitlines()
    assert len(lines[lines.index(f"  {flag.name.lower()}: 1") + 1].split()) > 5


def test_a_lazy_masked_scan_gives_counts_and_ranges_in_one_computation():
    scan = (series() * xr.DataArray([1, 2, 3, np.nan], dims="g")).assign_attrs(units="V")
    fit = exact(scan.chunk(g=2))
    calls = []
    with dask.config.set(scheduler=lambda *args, **kwargs: calls.append(1) or dask.get(*args, **kwargs)):
        text = summary(fit.where(xr.DataArray([True, True, False, True], dims="g")))
    assert len(calls) == 1
    assert "along time: 4 series (4 g)" in text
    assert "f_inf    0.3 to 0.6 V" in text
    assert "flagged  1 of 4\n  too_few_samples: 1" in text


def test_other_kinds_of_result():
    assert "poles shared over orbital" in summary(exact(components(), shared="orbital"))
    assert "no_trend: 1" in summary(history(series()).esprit.f_inf_trend())
    assert "poles    3" in summary(baselines.prony(series(), n_poles=3))
    assert "0.25 (largest residual)" in summary(ONE.assign(max_residual=0.25))
    assert summary(ONE.expand_dims(g=0)) == "signal along time: 0 series (0 g)"


def test_the_table_prints_its_frequencies_in_a_narrow_terminal():
    with pd.option_context("display.max_columns", 4):
        assert "angular_frequency " in repr(ONE.esprit.table())
