"""Which column is time, and tables in other layouts. Every signal decays at the rate 0.5."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from xesprit.errors import FileError, InputError, XespritWarning
from xesprit.io import open_scan, open_table

T = np.arange(30) / 5
Y = np.exp(-0.5 * T)
STEPS = np.arange(30)
WAVE = np.cos(3 * T) * Y
LOG = np.geomspace(0.01, 9, 30)
SHUFFLE = np.random.default_rng(0).permutation(30)
LABELS = np.array([400, 450, 500, 550])
SERIES = np.outer([0.8, 0.9, 1, 1.1], Y)


def lines(*columns, header="", delimiter=" "):
    rows = (
        delimiter.join(cell if isinstance(cell, str) else f"{cell:.12g}" for cell in row)
        for row in zip(*columns, strict=True)
    )
    return "".join(f"{line}\n" for line in [header, *rows] if line)


def blocks(header="x t y", lengths=(30, 30, 30)):
    x = np.repeat([1, 2, 3], lengths)
    t = np.concatenate([T[:length] for length in lengths])
    return lines(x, t, x * np.exp(-0.5 * t), header=header)


@pytest.fixture
def write(tmp_path):
    def write(content, name="run.dat"):
        with (tmp_path / name).open("wb") as file:
            file.write(content.encode()) if isinstance(content, str) else np.save(file, content)
        return tmp_path / name

    return write


TIMED = {
    "saved by pandas": (pd.DataFrame({"tau": T, "y": Y}).to_csv(), "tau", T),
    "index and uneven delays": (lines(STEPS, LOG, Y, header="Index Delay y"), "Delay", LOG),
    "whole delays after a rise": (lines(1 - Y, STEPS, header="y delay"), "delay", STEPS),
    "step counter": (lines(10 * STEPS, T, Y, header="# step t*J y"), "t*J", T),
    "point counter": (
        lines(STEPS, t := T + 0.001 * np.cos(7 * STEPS), Y, header="# Point delay y"),
        "delay",
        t,
    ),
    "unit of time": (lines(STEPS, LOG, Y, header="shot delay(ps) y"), "delay", LOG),
    "index and whole lags": (
        lines(STEPS + 1, 2 * STEPS, Y, header="# Index TimeDelta c"),
        "TimeDelta",
        2 * STEPS,
    ),
    "index with gaps": (lines(STEPS + STEPS // 7, T, Y, header="idx tau y"), "tau", T),
    "whole lags saved by pandas": (pd.DataFrame({"lag": 5 * STEPS, "y": Y}).to_csv(), "lag", 5 * STEPS),
    "times that pandas calls index": (lines(T, Y, header="index y"), "index", T),
    "a delay after its signal": (lines(WAVE, T, header="signal delay"), "delay", T),
    "beside the computer's time": (lines(T, Y, LOG, header="Jt y cpu_time"), "Jt", T),
    "named by its unit": (lines(STEPS, Y, header="seconds y"), "seconds", STEPS),
    "two even columns": (lines(T, 41.3 * T, Y), "column_0", T),
    "descending": (lines(T[::-1], Y), "column_0", T[::-1]),
    "descending and uneven": (lines(LOG[::-1], Y, header="t y"), "t", LOG[::-1]),
    "shuffled": (lines(T[SHUFFLE], Y), "column_0", T[SHUFFLE]),
    "a sparse index before a delay": (lines(5 * STEPS, Y, T, header="id y delay"), "delay", T),
    "a counter beside uneven times": (lines(STEPS, LOG, Y, header="step tau y"), "tau", LOG),
    "restart": (lines(t := np.r_[T[:15], T[9:24]], Y), "column_0", t),
    "restart that has not caught up": (lines(t := np.r_[T[:26], T[18:22]], Y), "column_0", t),
    "rerun that gets further": (lines(t := np.r_[T[:10], T[:20]], Y), "column_0", t),
    "checkpoints": (lines(t := np.sort(np.r_[T[:25], T[4:25:5]]), np.exp(-t)), "column_0", t),
    "npy": (np.column_stack([T, Y]), "column_0", T),
    "npy with names": (np.rec.fromarrays([Y, T], names=["y", "t"]), "t", T),
}


@pytest.mark.parametrize("name", TIMED)
def test_the_times_are_found_and_named(write, name):
    content, source, times = TIMED[name]
    table = open_table(write(content))
    assert table.time.source_column == source
    assert_allclose(table.time, times, rtol=1e-11)


REFUSED = {
    "two channels": (lines(WAVE, Y, header="left right"), "dt="),
    "a slow wave": (lines(np.sin(T / 1.5), Y), "dt="),
    "populations": (lines(0.5 + WAVE / 2, 0.5 - WAVE / 2), "dt="),
    "a decay": (lines(Y, WAVE), "dt="),
    "digitised voltages": (lines(np.rint(4 * np.cos(3 * T)), Y), "dt="),
    "shuffled and uneven": (lines(LOG[SHUFFLE], np.exp(-LOG[SHUFFLE])), "time="),
    "a sparse index": (lines(5 * STEPS, Y, header="No y"), "count the rows.*time="),
    "a ramp of voltage": (lines(T, Y, header="bias(mV) y"), "mV.*time="),
    "an index alone": (pd.DataFrame({"y": Y, "z": WAVE}).to_csv(), "count the rows.*dt="),
    "an index with gaps": (pd.DataFrame({"y": Y, "z": WAVE}).drop(4).to_csv(), "count the rows.*dt="),
    "a named index alone": (lines(STEPS, Y, header="Index y"), "count the rows.*dt="),
    "a named index and two signals": (lines(STEPS, WAVE, Y, header="row y z"), "count the rows.*dt="),
    "blocks": (blocks(), "by='x'.*runs="),
    "blocks without names": (blocks("", (30, 28, 29)), "by="),
    "blocks that grow": (blocks(lengths=(10, 20, 30)), "by='x'"),
    "interleaved": (
        lines(T.repeat(2), np.tile([7, 8], 30), SERIES[:2].T.ravel(), header="t seed y"),
        "by='seed'",
    ),
    "seeds without labels": (lines(np.tile(T, 2), SERIES[:2].ravel()), "by=.*runs="),
    "pairs of stamps": (lines(T.repeat(2), SERIES[:2].T.ravel(), header="t y"), "dt="),
    "a wrong size": ("500 2\n" + lines(T, Y), "skip_lines=1"),
    "rows": (lines(LABELS, *SERIES.T, header="nm " + " ".join(map(str, T))), "along='rows'"),
    "rows under a number": (np.block([[0, T], [LABELS[:, None], SERIES]]), "along='rows'"),
    "many rows under a number": (np.block([[0, T], [400 + STEPS[:, None], np.outer(T, Y)]]), "along='rows'"),
    "rows alone": (lines(LABELS, *SERIES.T), "along='rows'"),
    "a cube": (np.ones((3, 3, 3)), "no table"),
    "objects": (np.array([{}]), "holds numbers"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_doubt_is_refused_with_the_option_that_settles_it(write, name):
    content, remedy = REFUSED[name]
    with pytest.raises(FileError, match=rf"run\.dat.*{remedy}"):
        open_table(write(content))


GUESSED = {
    "pandas with rows dropped": (pd.DataFrame({"x": T, "y": Y}).drop(4).to_csv(), "x", np.delete(T, 4)),
    "pandas after sorting": (pd.DataFrame({"x": T, "y": Y}, SHUFFLE).to_csv(), "x", T),
    "counter without names": (lines(STEPS + 1, T, Y), "column_1", T),
    "whole lags without names": (lines(STEPS + 1, 2 * STEPS, Y), "column_1", 2 * STEPS),
    "whole times before a count": (lines(STEPS, 100 * STEPS, Y), "column_0", STEPS),
    "whole times": (lines(STEPS, 1 - Y, Y), "column_0", STEPS),
    "steps alone": (lines(STEPS, Y, WAVE, header="step y z"), "step", STEPS),
    "steps and the computer's time": (lines(STEPS, Y, LOG, header="step y wall(s)"), "step", STEPS),
    "logarithmic": (lines(LOG, Y), "column_0", LOG),
    "complex npy": (np.column_stack([STEPS, T, 1j * Y]), "column_1", T),
    "a population that only rises": (lines(1 - Y, Y), "column_0", 1 - Y),
    "a signal in seconds": (lines(T, LOG, header="x tau(s)"), "x", T),
    "time steps": (lines(STEPS, T, Y, header="# TimeStep msd y"), "TimeStep", STEPS),
    "steps": (lines(STEPS, T, Y, header="# step x y"), "x", T),
    "y before x": (lines(Y, T, header="y x"), "x", T),
    "a comment that looks like names": (lines(STEPS, Y, header="# relaxation time"), "relaxation", STEPS),
}


@pytest.mark.parametrize("name", GUESSED)
def test_a_guess_is_reported_until_it_is_confirmed(write, name):
    content, source, times = GUESSED[name]
    title = source.removeprefix("column_") if source.startswith("column_") else rf"\d \({source}\)"
    with pytest.warns(XespritWarning, match=f"column {title} is taken for time.*time="):
        guessed = open_table(write(content))
    assert_allclose(guessed.time, times, rtol=1e-11)
    assert guessed.identical(open_table(write(content), time=source))


def test_a_step_in_place_of_times(write):
    table = open_table(write(lines(WAVE, Y, header="left right")), dt=0.2)
    assert_allclose([table.time, table.left, table.right], [T, WAVE, Y])
    assert_allclose(open_scan(write(Y), dt=0.2).to_series().reset_index().T, [T, Y])


@pytest.mark.parametrize("size", ["30 2", "2 30", "30 0.2"])
def test_a_line_of_sizes_is_no_sample(write, size):
    with pytest.warns(XespritWarning, match="line 1: .*size"):
        assert_allclose(open_table(write(f"{size}\n" + lines(T, Y))).column_1, Y)


@pytest.mark.parametrize("index", [False, True])
def test_the_positions_that_pandas_writes_for_names_are_no_sample(write, index):
    with pytest.warns(XespritWarning, match="line 1: .*numbers the columns"):
        table = open_table(write(pd.DataFrame(np.c_[T, Y, WAVE]).to_csv(index=index)), time=-3)
    assert_allclose([table.time, table[f"column_{1 + index}"]], [T, Y])


@pytest.mark.parametrize(
    ("start", "step", "form"),
    [(10, 0.025, ".2E"), (0, 0.04, ".1f"), (-2e-6, 4e-9, ".2e"), (9, 1 / 30, ".3g")],
)
def test_stamps_with_too_few_digits(write, start, step, form):
    t, y = start + step * np.arange(200), np.exp(-np.arange(200) / 50)
    with pytest.warns(XespritWarning, match="too few digits"):
        table = open_table(write(lines([format(time, form) for time in t], y)), time=0)
    assert_allclose(table.time, t, rtol=0, atol=step / 2)
    assert_allclose(np.diff(table.time), step, rtol=1e-3)
    assert_allclose(table.column_1, y)


def test_dates_with_too_few_digits(write):
    t = pd.date_range("2024-01-31 12:00:00.5", periods=30, freq="250ms")
    with pytest.warns(XespritWarning, match="too few digits"):
        table = open_table(write(lines(t.strftime("%Y-%m-%dT%H:%M:%S"), Y)))
    assert_array_equal(np.diff(table.time), np.timedelta64(250, "ms"))


def test_long_format(write):
    table = open_table(write(blocks(lengths=(30, 20, 30))), by="x")
    assert table.y.dims == ("x", "time")
    assert table.x.values.tolist() == [1, 2, 3]
    assert_allclose(table.y, [Y, np.where(STEPS < 20, 2 * Y, np.nan), 3 * Y])
    assert open_table(write(blocks()), by=[]).sizes == {"time": 90}


def test_long_format_by_two_columns_in_a_scan(write):
    t, spin, x = (part.ravel() for part in np.meshgrid(T, ["up", "down"], [0.5, 1.5], indexing="ij"))
    for a in (1, 2):
        y = a * x * np.where(spin == "up", 1, -1) * np.exp(-0.5 * t)
        path = write(lines(t, spin, x + a - 1, y, header="t spin x y"), f"{a}.dat")
    scan = open_scan(path.with_name("{a}.dat"), by=["spin", "x"])
    assert scan.sizes == {"a": 2, "spin": 2, "x": 3, "time": 30}
    assert_allclose(scan.sel(a=2, spin="down"), [np.nan * Y, -Y, -3 * Y])
    with pytest.raises(FileError, match="no field of the pattern"):
        open_scan(path.with_name("{x}.dat"), by=["spin", "x"])


def test_a_block_of_lammps_correlations(write):
    header = "# Timestep Number-of-time-windows\n# Index TimeDelta Ncount c_xx\n5000 30"
    with pytest.warns(XespritWarning, match="line 3: .*fewer cells"):
        table = open_table(write(lines(STEPS + 1, 2 * STEPS, 5000 - STEPS, Y, header=header)))
    assert_allclose([table.time, table.c_xx], [2 * STEPS, Y])


def test_several_blocks_of_lammps_correlations(write):
    parts = [lines(STEPS + 1, 2 * STEPS, y, header=f"{500 * i} 30") for i, y in enumerate(SERIES)]
    path = write("# Index TimeDelta c\n" + "".join(parts))
    with pytest.raises(FileError, match="runs="):
        open_table(path)
    with pytest.warns(XespritWarning, match="line 2: .*4 in all.*skip_lines=95"):
        table = open_table(path, runs="block")
    assert_allclose([table.time, *table.c], [2 * STEPS, *SERIES])
    last = open_table(path, skip_lines=95, time=1)
    assert_allclose([last.time, last.column_2], [2 * STEPS, SERIES[-1]])


@pytest.mark.parametrize("first", ["0 1", "0"])
def test_runs_that_each_start_with_a_short_row(write, first):
    content = "# t y z\n" + "".join(lines(T[1:], y[1:], y[1:], header=first) for y in SERIES)
    with pytest.warns(XespritWarning, match="fewer cells"):
        assert_allclose(open_table(write(content), runs="seed").y, SERIES[:, 1:])
    with pytest.raises(FileError, match=r"cells?, not 3"):
        open_table(write(content.replace("\n2 ", f"\n{first}\n2 ")), runs="seed")


@pytest.mark.parametrize("between", ["", "\n\n", "t y\n", "# next seed\n"])
def test_runs_that_follow_each_other(write, between):
    path = write("t y\n" + between.join(lines(T, y) for y in SERIES))
    with pytest.raises(FileError, match="runs='seed'"):
        open_table(path)
    for found in (open_table(path, runs="seed").y, open_scan(path, runs="seed")):
        assert (found.dims, found.seed.values.tolist()) == (("seed", "time"), [0, 1, 2, 3])
        assert_allclose(found, SERIES)


def test_runs_may_be_short_or_late_or_run_backwards(write):
    table = open_table(write(lines(T[:9], Y[:9]) + lines(T, Y) + lines(T[1:], Y[1:])), runs="seed")
    assert_allclose(table.column_1, [np.where(STEPS < 9, Y, np.nan), Y, np.where(STEPS, Y, np.nan)])
    assert_allclose(open_table(write(2 * lines(T[::-1], Y)), runs="seed").column_1, [Y, Y])


def test_a_restart_within_a_run_begins_no_run(write):
    t = np.r_[T[:15], T[9:]]
    assert open_table(write(3 * lines(t, np.exp(-t))), runs="seed").sizes == {"seed": 3, "time": 36}


def test_runs_within_labelled_series_or_labelled_by_a_column(write):
    table = open_table(write(blocks() + blocks("")), by="x", runs="seed")
    assert_allclose(table.y.sel(x=3), [3 * Y, 3 * Y])
    assert open_table(write(blocks()), runs="x").x.values.tolist() == [1, 2, 3]
    with pytest.raises(FileError, match="no column of times"):
        open_table(write(lines(Y)), dt=0.2, runs="seed")


TOP = " ".join(map(str, T))
WIDE = {
    "named": (lines(LABELS, *SERIES.T, header=f"wavelength {TOP}"), {}, "wavelength", LABELS),
    "in a comment": (lines(LABELS, *SERIES.T, header=f"# wavelength (nm) {TOP}"), {}, "wavelength", LABELS),
    "no corner": (lines(LABELS, *SERIES.T, header=TOP), {}, "row", LABELS),
    "pandas": (pd.DataFrame(SERIES, LABELS, T).to_csv(), {}, "row", LABELS),
    "closing commas": (
        pd.DataFrame(SERIES, LABELS, T).to_csv(index_label="nm", lineterminator=",\n"),
        {},
        "nm",
        LABELS,
    ),
    "pandas with a step": (pd.DataFrame(SERIES, LABELS).to_csv(), {"dt": 0.2}, "row", LABELS),
    "text": (lines(list("abcd"), *SERIES.T, header=f"site {TOP}"), {}, "site", list("abcd")),
    "no labels": (lines(*SERIES.T, header=TOP), {}, "row", range(4)),
    "no times": (lines(LABELS, *SERIES.T), {"dt": 0.2}, "row", LABELS),
    "labels like samples": (
        lines([0.7, 0.8, 0.9, 1], *SERIES.T),
        {"dt": 0.2, "by": 0},
        "row",
        [0.7, 0.8, 0.9, 1],
    ),
    "npy": (np.block([[0, T], [LABELS[:, None], SERIES]]), {}, "row", LABELS),
    "bare npy": (SERIES, {"dt": 0.2}, "row", range(4)),
}


@pytest.mark.parametrize("name", WIDE)
def test_series_in_rows(write, name):
    content, options, dim, labels = WIDE[name]
    path = write(content)
    for found in (open_table(path, along="rows", **options).value, open_scan(path, along="rows", **options)):
        assert found.dims == (dim, "time")
        assert found[dim].values.tolist() == list(labels)
        assert_allclose(found.time, T)
        assert_allclose(found, SERIES)


def test_rows_that_lack_times_or_clear_labels(write):
    with pytest.raises(FileError, match="dt="):
        open_table(write(SERIES), along="rows")
    with pytest.raises(FileError, match="by=0"):
        open_table(write(lines(SERIES[:, 0] + 0.6, *SERIES.T)), along="rows", dt=0.2)


def test_errors_in_brackets(write):
    path = write("t y\n0 0.9512(2)\n1 -12.5(13)\n2 1.25(4)e-3\n3 1.25e2(4)\n4 31.4(1.5)\n5 120(30)\n")
    table, scan = open_table(path), open_scan(path)
    assert_array_equal([table.y, scan], [[0.9512, -12.5, 1.25e-3, 125, 31.4, 120]] * 2)
    assert_array_equal([table.y_error, scan.sigma], [[2e-4, 1.3, 4e-5, 4, 1.5, 30]] * 2)
    with pytest.warns(XespritWarning, match="line 2: .*no error"):
        open_table(write("t y\n0 1.0\n1 0.5(1)\n"))


def test_labels_of_a_grace_plot(write):
    axes = '# Folder runs\n@ xaxis  label "Lag (ns)"\n@ yaxis label "Distance (nm)"\n@TYPE xy\n'
    table = open_table(write(axes + lines(T, Y)))
    assert (table.time.units, list(table), table.Distance.units) == ("ns", ["Distance"], "nm")
    table = open_table(write(axes + '@ s0 legend "x"\n@ s1 legend "z"\n' + lines(T, Y, WAVE)))
    assert (list(table), table.z.units) == (["x", "z"], "nm")


@pytest.mark.parametrize(
    "options",
    [
        {"dt": 0},
        {"dt": "1"},
        {"by": 1.5},
        {"along": "row"},
        {"runs": 3},
        {"runs": "time"},
        {"time": 0, "dt": 1},
        {"by": "x", "along": "rows"},
    ],
)
def test_options_that_make_no_sense(write, options):
    with pytest.raises(InputError, match=next(iter(options))):
        open_table(write(blocks()), **options)
