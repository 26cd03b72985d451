import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.plot.signals import scan
from xesprit import InputError


def edges(plot):
    corners = plot.artists["mesh"][0].get_coordinates()
    return corners[0, :, 0], corners[:, 0, 1]


def segments(plot, name):
    return sorted(np.round(part, 9).ravel().tolist() for part in plot.artists[name][0].get_segments())


def hatched(plot):
    paths = [path for cells in plot.artists["undecided"] for path in cells.get_paths()]
    return sorted(np.round(path.get_extents().extents, 9).tolist() for path in paths)


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0], [1, 2, 0]])
def test_boundary_and_hatching_on_log_and_uneven_axes(order):
    limits = [[0, 0, 0], [0, 0, 1], [0, 1, 1]]
    errors = [[9, 0, 0], [0, 0, 0], [0, 0, 0]]
    fit = scan(np.array(limits, float), errors, g=[0, 1.0, 4], beta=[2, 8.0, 32])
    plot = fit.isel(g=order, beta=order).esprit.plot.phase_diagram()
    assert (plot.ax.get_xscale(), plot.ax.get_yscale()) == ("log", "linear")
    assert_allclose(edges(plot), [[1, 4, 16, 64], [-0.5, 0.5, 2.5, 5.5]])
    assert_allclose(plot.artists["mesh"][0].get_array(), limits)
    staircase = [[4, 2.5, 4, 5.5], [4, 2.5, 16, 2.5], [16, 0.5, 16, 2.5], [16, 0.5, 64, 0.5]]
    assert segments(plot, "boundary") == staircase
    assert hatched(plot) == [[1, -0.5, 4, 0.5]]


@pytest.mark.parametrize(
    ("values", "scale", "expected"),
    [
        ([1.0, 10, 100], "linear", [-3.5, 5.5, 55, 145]),
        ([1.0, 2, 3], None, [0.5, 1.5, 2.5, 3.5]),
        ([4.0], None, [2, 6]),
        ([0.0], None, [-0.5, 0.5]),
        ([1.0], "log", [10**-0.5, 10**0.5]),
        (["b", "a"], None, [-0.5, 0.5, 1.5]),
        ([1, 10, np.inf], None, [-0.5, 0.5, 1.5, 2.5]),
        (pd.to_datetime(["1970-01-02", "1970-01-04"]), None, [0, 2, 4]),
        (pd.to_timedelta([2, 4], "h"), None, [1, 3, 5]),
    ],
)
def test_cell_edges(values, scale, expected):
    plot = scan(1.0, g=[0, 1], v=values).esprit.plot.phase_diagram(xscale=scale)
    assert_allclose(edges(plot)[0], expected)
    assert_allclose(plot.ax.get_xlim(), [expected[0], expected[-1]])


def test_beside_undecided_cells_the_boundary_is_uncertain():
    plot = scan([0, 0.5, 1, np.nan], [0, 9, 0, 0], g=[0], v=[0, 1, 2, 3]).esprit.plot.phase_diagram()
    assert not plot.artists["boundary"]
    assert segments(plot, "uncertain boundary") == [[0.5, -0.5, 0.5, 0.5]]
    assert hatched(plot) == [[0.5, -0.5, 1.5, 0.5], [2.5, -0.5, 3.5, 0.5]]


@pytest.mark.parametrize(
    ("limits", "expected"), [([0, 1, 500], (0, 1)), ([-0.5, 1, 0], (-1, 1)), ([0, -2j, 0], (0, 2))]
)
def test_colours_span_the_decided_cells(limits, expected):
    plot = scan(limits, [0, 0, 1e3], g=[0], v=[0, 1, 2]).esprit.plot.phase_diagram()
    assert plot.artists["mesh"][0].get_clim() == expected


def test_one_parameter_gives_error_bars():
    plot = scan([0, 0.1, 1], [0.001, 1e6, 0.1], g=[1, 2, 3]).esprit.plot.phase_diagram()
    [bar] = plot.artists["nonzero"][0].lines[2][0].get_segments()
    assert_allclose(bar, [[3, 0.9], [3, 1.1]])
    assert plot.artists["undecided"][0].lines[0].get_xdata() == [2]
    assert 1.1 < plot.ax.get_ylim()[1] < 2


def test_a_diagram_is_drawn_with_its_own_threshold_and_verdicts():
    diagram = scan([0.1, 1], g=[0, 1]).esprit.phase_diagram(0.2)
    assert "zero" in diagram.esprit.plot.phase_diagram().artists
    assert "zero" not in diagram.esprit.plot.phase_diagram(0.05).artists
    diagram["regime"][1] = "undecided"
    assert "nonzero" not in diagram.esprit.plot.phase_diagram().artists


def test_facets_and_named_axes():
    limits = np.arange(24.0).reshape(2, 3, 4)
    fit = scan(limits, s=["a", "b"], g=[0, 1, 2], v=[1.0, 2, 3, 4])
    plot = fit.assign_coords(w=-fit.v).esprit.plot.phase_diagram(y="w")
    assert [ax.get_title() for ax in plot.axes.flat] == ["$s$ = a", "$s$ = b"]
    assert_allclose(plot.artists["mesh"][1].get_array(), limits[1].T[::-1])
    assert fit.esprit.plot.phase_diagram(col="g", col_wrap=2).axes.shape == (2, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "bta"}, "Did you mean 'beta'"),
        ({"x": "g", "y": "g"}, "both lie along"),
        ({"yscale": "log"}, "positive values of 'g'"),
        ({"xscale": "lg"}, "no scale"),
        ({"cmap": "nice"}, "no colour map"),
        ({"col": "g", "col_wrap": 0}, "col_wrap"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        scan(0.0, g=[0, 1], beta=[1, 2]).esprit.plot.phase_diagram(**options)


@pytest.mark.parametrize("axis", ["x", "y"])
def test_the_critical_line_and_its_range(axis):
    fit = scan([[0, 0, 0.04], [0, 0.08, 1], [0, 0, 0]], v=[3.0, 1, 2], g=[0.0, 1, 2])
    plot = fit.esprit.plot.phase_diagram(boundary="g", **({"y": "g"} if axis == "y" else {}))
    order = slice(None, None, 1 if axis == "x" else -1)
    assert_allclose(plot.artists["critical"][0].get_data()[order], [[0.25, np.nan, 1.5], [1, 2, 3]])
    first, _, last = plot.artists["range"][0].get_segments()
    assert_allclose([first[:, order], last[:, order]], [[[0, 1], [1, 1]], [[1, 3], [2, 3]]])


def test_the_critical_value_of_one_parameter():
    fit = scan([0, 0, 0.04], g=[0.0, 1, 2])
    assert fit.esprit.plot.phase_diagram(boundary="g").artists["critical"][0].get_xdata()[0] == 1.5
    with pytest.raises(InputError, match="not on an axis"):
        fit.expand_dims(a=2, b=2).esprit.plot.phase_diagram(boundary="g", x="a", y="b")
