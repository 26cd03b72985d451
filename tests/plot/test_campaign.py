import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from xesprit import InputError

CELLS = {"h": [2, 1], "g": [0.1, 0.2, 0.3]}


def result(**variables):
    return xr.Dataset(
        {name: (("h", "g"), np.resize(values, (2, 3))) for name, values in variables.items()}, CELLS
    )


PLAN = result(
    run_until=[np.nan, 20, 40, 15, np.nan, np.nan], run_end=10.0, more_runs=[1, 4, np.nan, 16, 1, 1]
)
CHECK = result(miss=[1, 2, 3, 4, 5, np.nan], miss_of_last=2.0, holds=[True, True, False, True, True, False])


def legend(plot):
    return [text.get_text() for text in plot.artists["legend"][0].get_texts()]


def test_a_plan_is_a_map_of_the_times_to_run_to():
    plot = PLAN.esprit.plot.plan()
    assert_allclose(
        plot.artists["mesh"][0].get_array().filled(np.nan), [[15, np.nan, np.nan], [np.nan, 20, 40]]
    )
    assert [len(each.get_paths()) for each in plot.artists["only a longer run"]] == [1]
    assert legend(plot) == ["only a longer run", "needs no more"]


def test_a_backtest_marks_the_cells_whose_bands_failed():
    plot = CHECK.esprit.plot.backtest()
    assert_allclose(plot.artists["mesh"][0].get_array().filled(np.nan), [[2, 2.5, np.nan], [0.5, 1, 1.5]])
    assert legend(plot) == ["bands did not hold", "not tested"]


def test_one_parameter_or_none_gives_points():
    plot = CHECK.sel(h=2).esprit.plot.backtest()
    assert_allclose(plot.artists["bands did not hold"][0].get_xydata(), [[0.3, 1.5]])
    assert plot.ax.get_yscale() == "log"
    assert PLAN.isel(h=0, g=1).esprit.plot.plan().artists["more runs would do"][0].get_ydata() == 20


def test_a_finished_plan_and_one_in_dates_are_drawn():
    assert legend(PLAN.assign(run_until=PLAN.run_until * np.nan).esprit.plot.plan()) == ["needs no more"]
    dates = {
        name: np.datetime64("2026-01-01") + PLAN[name] * np.timedelta64(1, "s")
        for name in ("run_until", "run_end")
    }
    assert PLAN.assign(dates).esprit.plot.plan().artists["mesh"][0].get_array().count() == 3


def test_another_result_is_refused():
    with pytest.raises(InputError, match=r"no plan: call .esprit.plan\(\)"):
        CHECK.esprit.plot.plan()
