"""Nothing covers anything else, and the view suits what matters."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.plot.signals import components, exact, scan, series
from xesprit import datasets


def shown_ticks(axis):
    axis.figure.draw_without_rendering()
    low, high = sorted(axis.get_view_interval())
    ticks = [tick for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
    return [tick.label1 for tick in ticks]


def are_apart(texts):
    boxes = [text.get_window_extent() for text in texts]
    return len(boxes) > 1 and all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_a_legend_in_a_small_panel_lies_between_the_panel_and_its_title(layout):
    figure, ax = plt.subplots(figsize=(3.4, 2.6), layout=layout)
    exact(components()).esprit.plot.spectrum(broadening=0.1, ax=ax)
    title = ax.set_title("set afterwards")
    figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert ax.bbox.y1 - 1 < box.y0 < box.y1 < title.get_window_extent().y1 < figure.bbox.y1
    assert title.get_window_extent().y0 > box.y1 - 1


def test_drawing_again_takes_no_more_room():
    ax, fit = plt.subplots()[1], exact(series())
    tops = [fit.esprit.plot.poles(ax=ax).ax.get_position().y1 for _ in range(2)]
    assert tops[0] == pytest.approx(tops[1])


def test_a_residual_of_one_sign_lies_on_its_side_of_the_middle():
    ax = plt.subplots(figsize=(3.4, 2), layout="constrained")[1]
    panel = exact(series()).esprit.plot.extrapolation(series() - 0.012, ax=ax).axes[-1, 0]
    low, high = panel.get_ylim()
    assert low == pytest.approx(-high)
    assert 0.012 < high < 0.015
    assert are_apart(shown_ticks(panel.yaxis))


@pytest.mark.parametrize("values", [[1, 2, 100, 101], ["first", "second", "third", "fourth"]])
def test_the_ticks_of_few_values_keep_apart(values):
    plot = scan(1.0, g=[0, 1], v=values).esprit.plot.phase_diagram(xscale="linear", figsize=(2.6, 2.5))
    ticks = shown_ticks(plot.ax.xaxis)
    assert ticks[0].get_rotation() or are_apart(ticks)


def test_draws_have_the_spectral_range_of_their_fit():
    t = np.linspace(0, 10, 101)
    values = np.exp(-0.1 * t) * np.cos(t) + np.random.default_rng(0).normal(0, 0.03, t.size)
    data = xr.DataArray(values, {"time": t})
    fit, draws = data.esprit.fit().esprit.plot.spectrum(), data.esprit.draws().esprit.plot.spectrum()
    assert_allclose(draws.ax.get_xlim(), fit.ax.get_xlim(), rtol=0.1)


def test_the_band_of_draws_does_not_dwarf_their_spectrum():
    draws = (
        datasets.spin_boson(0.066, 30, noise=1e-3).sel(time=slice(10)).esprit.draws().esprit.plot.spectrum()
    )
    median = draws.artists["real"][0].get_ydata()
    assert np.ptp(draws.ax.get_ylim()) < 3.5 * abs(median).max()
