from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.dates import date2num
from numpy.testing import assert_allclose

from tests.plot.signals import T, components, exact, history, ringing, series
from xesprit import InputError


def test_extrapolation_follows_the_signal_past_the_cut_off():
    data = series()
    data[30] -= 0.25
    plot = exact(data.sel(time=slice(5))).esprit.plot.extrapolation(data)
    for name, ends in (("fit", [0, 5]), ("extrapolation", [5, 10])):
        t, values = plot.artists[name][0].get_data()
        assert_allclose(t[[0, -1]], ends)
        assert_allclose(values, ringing(t), atol=1e-8)
    assert plot.artists["cut-off"][0].get_xdata()[0] == 5
    assert_allclose(plot.artists["residual"][0].get_ydata(), -0.25 * (np.arange(41) == 30), atol=1e-8)
    assert (plot.ax.get_ylabel(), plot.axes[-1, 0].get_xlabel()) == ("signal [V]", "time [ps]")


@pytest.mark.parametrize("refine", [False, True])
def test_the_cut_off_is_where_a_short_run_ends(refine):
    data = xr.concat([series(), series().where(series().time <= 6)], "run")
    fit = data.esprit.fit(refine=refine, tol=1e-8)
    plot = fit.esprit.plot.extrapolation(data, until=12, hue="run")
    assert_allclose([line.get_xdata()[0] for line in plot.artists["cut-off"][::2]], [10, 6])
    assert_allclose([line.get_xdata()[0] for line in plot.artists["extrapolation"]], [10, 6])
    if refine:
        assert_allclose(fit.isel(run=1).esprit.plot.extrapolation().artists["cut-off"][0].get_xdata(), 6)


def test_complex_data_get_a_panel_for_each_part():
    data = components().sel(orbital="p")
    plot = exact(data).esprit.plot.extrapolation(data, until=3)
    real, imag = (line.get_ydata() for line in plot.artists["data"])
    assert_allclose(real + 1j * imag, data.sel(time=slice(3)))
    assert "extrapolation" not in plot.artists


@pytest.mark.parametrize("selection", [1, [1], [1, 0]])
def test_the_fit_finds_its_series_and_times_in_the_whole_scan(selection):
    t = np.outer([1, 0.5], T)
    coords = {"g": [0.1, 0.2], "time": np.arange(41), "t": (("g", "time"), t)}
    data = xr.DataArray(ringing(t) * [[1], [2]], coords, ("g", "time"))
    plot = exact(data, coord="t").isel(g=selection).esprit.plot.extrapolation(data)
    assert_allclose(plot.artists["data"][0].get_data(), [t[1], 2 * ringing(t[1])])
    assert max(abs(line.get_ydata()).max() for line in plot.artists["residual"]) < 1e-8


def test_data_that_do_not_match():
    fit, data = exact(components()), components()
    with pytest.raises(InputError, match="orbital = p is not once in the data"):
        fit.esprit.plot.extrapolation(data.isel(orbital=[0]))
    with pytest.raises(InputError, match="along 'run'"):
        fit.esprit.plot.extrapolation(data.expand_dims(run=2))
    with pytest.raises(InputError, match="until"):
        fit.esprit.plot.extrapolation(until=-1)


DATES = pd.date_range("2024-03-01", periods=41, freq="h").values.astype("datetime64[s]")


@pytest.mark.parametrize(
    ("stamps", "places", "label"),
    [
        (DATES, date2num(DATES), "time"),
        (DATES - DATES[0], np.arange(41), "time [h]"),
        (
            xr.date_range("2024-03-01", periods=41, freq="h", calendar="noleap", use_cftime=True),
            np.arange(41),
            "time since 2024-03-01 00:00:00 [h]",
        ),
    ],
)
def test_dates_and_durations(stamps, places, label):
    data = series().assign_coords(time=stamps)
    plot = exact(data).esprit.plot.extrapolation(data)
    t, values = plot.artists["extrapolation"][0].get_data()
    assert_allclose(plot.artists["data"][0].get_xdata(), places, rtol=1e-12)
    assert_allclose(values, ringing(10 * (t - places[0]) / np.ptp(places)), atol=1e-7)
    assert plot.axes[-1, 0].get_xlabel() == label
    cuts = history(data).esprit.plot.convergence(y="f_inf").artists["f_inf"][0].lines[0].get_xdata()
    assert_allclose(np.diff(cuts.astype(float)) / np.ptp(cuts), 0.5)


def test_poles_lie_at_the_exponents():
    fit = exact(components(), shared="orbital", limit="none")
    [dots] = fit.esprit.plot.poles().artists["poles"]
    assert_allclose(dots.get_offsets(), [[-0.2, 2], [-1, -3]])
    assert dots.get_sizes()[0] > dots.get_sizes()[1]
    [dots] = fit.esprit.plot.poles(x="decay_rate", y="amplitude").artists["poles"]
    assert_allclose(dots.get_offsets(), [[0.2, 2], [1, 0.1]])


def test_a_negligible_pole_does_not_set_the_view_but_is_counted():
    plot = exact(series(lambda t: ringing(t) + 1e-5 * np.exp(-5 * t))).esprit.plot.poles()
    assert -1 < plot.ax.get_xlim()[0] < -0.2
    assert plot.artists["legend"][0].get_texts()[-1].get_text() == "1 faint out of view"


def test_the_default_spectrum_resolves_a_narrow_peak():
    rate = 1e-3
    plot = exact(series(lambda t: np.exp((2j - rate) * t) + np.exp((-5j - 1) * t))).esprit.plot.spectrum()
    omega, real = plot.artists["real"][0].get_data()
    expected = 1 / (rate - 1j * (omega + 2)) + 1 / (1 - 1j * (omega - 5))
    assert_allclose(real + 1j * plot.artists["imag"][0].get_ydata(), expected, rtol=1e-6)
    assert real.max() > 0.99 / rate
    assert -10 < omega[0] < -2
    assert 8 < omega[-1] < 15


def test_undamped_poles_are_broadened_and_the_legend_says_so():
    plot = exact(series(lambda t: np.exp(2j * t))).esprit.plot.spectrum(part="abs")
    assert_allclose(plot.artists["abs"][0].get_ydata().max(), 10)
    assert plot.artists["legend"][0].get_texts()[0].get_text() == "broadened by 0.1 1/ps"


def test_convergence_has_opacity_by_coefficient():
    fits = history(series(lambda t: np.exp(-t) + 0.25), limit="snap")
    plot = fits.esprit.plot.convergence()
    [dots] = plot.artists["decay_rate"]
    assert_allclose(dots.get_offsets(), [[cut, rate] for cut in (5, 7.5, 10) for rate in (0, 1)], atol=1e-8)
    assert_allclose(dots.get_facecolors()[:, 3], [0.5, 1] * 3)
    assert_allclose(plot.artists["f_inf"][0].lines[0].get_ydata().astype(float), 0.25)
    assert plot.axes[-1, 0].get_xlabel() == "cut-off time [ps]"
    with pytest.raises(InputError, match="track"):
        exact(series()).esprit.plot.convergence()


def history_with(limits, errors):
    fits = history(series(), cuts=T[-len(limits) * 4 + 3 :: 4])
    return fits.assign(f_inf=("t_samp", limits), f_inf_error=("t_samp", errors))


def test_error_bars_on_a_modulus_end_at_zero():
    plot = history_with([0.1j, 0.1j, 0.5j], [0.3, 0.3, 0.3]).esprit.plot.convergence(y="f_inf")
    bars = np.array(plot.artists["f_inf"][0].lines[2][0].get_segments())
    assert_allclose(bars[:, :, 1], [[0, 0.4], [0, 0.4], [0.2, 0.8]])


def test_wild_early_estimates_do_not_hide_the_plateau():
    fits = history_with([40, -7, 3, 0.33, 0.31, 0.3, 0.3], [90, 50, 20, 0.02, 0.01, 0.01, 0.01])
    plot = fits.esprit.plot.convergence(y="f_inf")
    low, high = plot.ax.get_ylim()
    assert (plot.artists["f_inf"][0].lines[2][0].get_colors()[:, 3] < 1).tolist() == [True] * 3 + [False] * 4
    assert 0.25 < low < 0.29
    assert 0.33 < high < 0.4


def test_a_faint_fast_pole_does_not_squash_the_decay_rates():
    fits = history(series(lambda t: np.exp(-0.2 * t) + 0.5 * np.exp(-0.6 * t) + 0.1 * np.exp(-8 * t)))
    plot = fits.esprit.plot.convergence(y="decay_rate")
    assert_allclose(plot.artists["decay_rate"][0].get_offsets()[:, 1].max(), 8, rtol=1e-3)
    assert 0.6 < plot.ax.get_ylim()[1] < 1


def test_convergence_of_series_without_a_fit():
    plot = (series() * np.nan).esprit.track("time", t_samp=[5, 10]).esprit.plot.convergence()
    assert not len(plot.artists["decay_rate"][0].get_offsets())


def test_labels_of_facets_keep_apart():
    plot = history(components()).esprit.plot.convergence(col="orbital")
    plot.figure.draw_without_rendering()
    boxes = [ax.yaxis.label.get_window_extent() for ax in plot.axes[:, 0]]
    assert min(upper.y0 - lower.y1 for upper, lower in pairwise(boxes)) > 0.2 * plot.figure.dpi


@pytest.mark.parametrize(("name", "label"), [("value", ""), (None, ""), ("sz", " of sz")])
def test_the_limit_is_labelled_with_a_telling_name_only(name, label):
    fit = exact(series().expand_dims(g=[1, 2]).rename(name).drop_attrs())
    assert fit.esprit.plot.phase_diagram().ax.get_ylabel() == r"$f_\infty$" + label


def test_the_times_are_those_that_were_fitted_however_alike_the_others():
    bent = T + 0.1 * np.sin(np.pi * T / 10).round(9)
    data = series().assign_coords(time=bent, t=("time", T))
    fit = exact(data, coord="t")
    assert_allclose(fit.esprit.plot.extrapolation(data).artists["data"][0].get_xdata(), T)
    with pytest.raises(InputError, match="times from 't'"):
        fit.esprit.plot.extrapolation(data.drop_vars("t"))
    assert_allclose(
        fit.esprit.plot.extrapolation(data.rename(t="u"), x="u").artists["data"][0].get_xdata(), T
    )


@pytest.mark.parametrize(("y", "legends"), [("decay_rate", 1), (["decay_rate", "f_inf"], 2)])
def test_shared_poles_alone_need_no_key_to_colours(y, legends):
    plot = history(components(), shared="orbital").esprit.plot.convergence(y=y)
    assert len(plot.artists["legend"]) == legends


@pytest.mark.parametrize("stamps", [T + 3, DATES])
def test_the_band_is_two_prediction_errors_wide(stamps):
    data = (series() + np.random.default_rng(0).normal(0, 0.02, T.size)).assign_coords(time=stamps)
    fit = data.isel(time=slice(31)).esprit.fit()
    plot = fit.esprit.plot.extrapolation(data)
    x, y = plot.artists["band"][0].get_paths()[0].vertices.T
    middle, error = fit.esprit.predict(stamps[-1]), fit.esprit.prediction_error(stamps[-1])
    assert_allclose(np.unique(y[x == x.max()]), [middle - 2 * error, middle + 2 * error], rtol=1e-6)
    assert "band" not in exact(series()).esprit.plot.extrapolation().artists


def test_a_map_at_a_time_shows_the_prediction():
    plot = series().expand_dims(g=[1, 2], v=[1, 2]).esprit.fit().esprit.plot.phase_diagram(at=11)
    assert_allclose(plot.artists["mesh"][0].get_array(), ringing(11), atol=1e-6)
    assert plot.ax.get_title() == "time = 11 [ps]"


def test_shared_poles_cannot_be_followed_along_their_components():
    fit = exact(components(), shared="orbital")
    with pytest.raises(InputError, match="same all along 'orbital'"):
        fit.esprit.plot.convergence(x="orbital")
    assert fit.esprit.plot.convergence(x="orbital", y="f_inf").artists["f_inf"]
