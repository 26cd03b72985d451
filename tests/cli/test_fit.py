from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xesprit
from tests.cli.signals import LIMITS, T, scan, signal, write_table
from xesprit.cli import demo, outputs
from xesprit.core.batches import Job


def result(shell, line):
    shell.ok(f"fit {line} -o out.nc")
    return xr.load_dataset("out.nc", auto_complex=True)


@pytest.fixture
def fitted_blocks(monkeypatch):
    """The shape of each block that reaches the core."""
    shapes, on_grid = [], Job.on_grid

    def counting(job, values, *rest):
        shapes.append(values.shape)
        return on_grid(job, values, *rest)

    monkeypatch.setattr(Job, "on_grid", counting)
    return shapes


def test_netcdf_to_netcdf_needs_no_option(shell):
    fit = result(shell, "scan.nc")
    assert_allclose(fit.f_inf, LIMITS, atol=1e-9)
    assert_allclose(fit.angular_frequency.max("pole"), 2)
    assert sorted(path.name for path in Path().iterdir()) == ["out.nc", "scan.nc"]


def test_options_reach_the_fit(shell):
    line = "--n-poles 3 --max-poles 5 --limit add --growing keep --no-refine --window 0.5 --sigma 1e-3"
    expected = scan().esprit.fit(
        n_poles=3, max_poles=5, limit="add", growing="keep", refine=False, window=0.5, sigma=1e-3,
        shared="alpha",
    )  # fmt: skip
    fit = result(shell, f"scan.nc {line} --shared alpha")
    assert fit.attrs == expected.attrs
    xr.testing.assert_allclose(fit, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("bound", "rates"),
    [("--max-frequency 3", [0, 0.2]), ("--min-frequency 3", [0, 1]), ("--max-decay-rate 0.5", [0, 0.2])],
)
def test_bounds_filter_poles_and_spare_the_constant(shell, bound, rates):
    write_table("a.dat", "t f", T, signal(T) + np.exp(-T) * np.cos(7 * T))
    fit = result(shell, f"a.dat --tol 1e-8 --no-refine {bound}")
    assert_allclose(np.unique(fit.decay_rate.dropna("pole").round(6)), rates)
    assert f"{float(bound.split()[1])}" in fit.attrs["keep"]


def test_pole_table_is_whole_across_blocks_and_labels_stay_text(shell, monkeypatch):
    monkeypatch.setattr(outputs, "ROWS_AT_ONCE", 64)
    scan().assign_coords(alpha=["=A1", "b", "c"]).to_netcdf("named.nc")
    shell.ok("fit named.nc -o poles.csv")
    poles = pd.read_csv("poles.csv")
    assert poles.alpha.tolist() == ["'=A1"] * 3 + ["b"] * 3 + ["c"] * 3
    assert_allclose(poles.f_inf, np.repeat(LIMITS, 3))
    assert_allclose(poles.decay_rate, [0, 0.2, 0.2] * 3)
    assert not poles.status.any()


def test_summary_counts_flags_and_lists_series(shell):
    data = scan()
    data[0], data[1, 5] = np.nan, np.inf
    data.to_netcdf("holes.nc")
    out = shell.ok("fit holes.nc")
    assert "flagged  2 of 3\n  too_few_samples: 1\n    There are too few samples" in out
    assert "  bad_samples_ignored: 1\n" in out
    assert "f_inf    0.2 to 0.3" in out
    assert "not saved" in out
    assert sorted(path.name for path in Path().iterdir()) == ["holes.nc", "scan.nc"]


def test_one_series_prints_its_modes(shell):
    rows = [line.split()[1:11:3] for line in shell.ok("fit scan.nc --sel alpha=0.2").splitlines()]
    assert ["0.2", "2", "5", "1"] in rows


def test_an_empty_scan_gives_an_empty_table(shell):
    scan().isel(alpha=slice(0)).to_netcdf("empty.nc")
    assert "0 series" in shell.ok("fit empty.nc -o poles.csv")
    assert pd.read_csv("poles.csv").empty


def test_each_series_is_fitted_once_whatever_is_made_of_it(shell, fitted_blocks):
    shell.ok("fit scan.nc -o poles.csv --plot diagram.png")
    assert sum(shape[0] for shape in fitted_blocks) == 3
    assert Path("diagram.png").read_bytes().startswith(b"\x89PNG")


def test_a_file_stored_by_time_step_is_fitted_in_pieces_of_whole_series(shell, fitted_blocks, monkeypatch):
    monkeypatch.setattr("xesprit.cli.fitting._READ_BYTES", 60 * 8 * 200)
    limits = xr.DataArray(np.linspace(0.1, 1, 600).reshape(20, 30), dims=["a", "b"])
    data = (scan()[0].drop_vars("alpha") - 0.1 + limits).rename("sz")
    data.to_netcdf("steps.nc", encoding={"sz": {"chunksizes": (1, 20, 30), "zlib": True}})
    fit = result(shell, "steps.nc --n-poles 3 --no-refine")
    assert_allclose(fit.f_inf, limits, atol=1e-8)
    assert len(fitted_blocks) > 1
    assert {shape[-1] for shape in fitted_blocks} == {60}
    assert sum(shape[0] for shape in fitted_blocks) == 600


def test_sigma_as_a_variable_is_no_candidate_and_weighs_the_samples(shell):
    data, errors = scan(), xr.full_like(scan(), 1e-3)
    data[:, 7], errors[:, 7] = 50, np.nan
    xr.Dataset({"sz": data, "err": errors}).to_netcdf("two.nc")
    assert "sz, err. Choose one with --var" in shell.error("fit two.nc")
    assert_allclose(result(shell, "two.nc --sigma err").f_inf, LIMITS, atol=1e-8)


@pytest.mark.parametrize(
    "dataset",
    [
        xr.Dataset({"y0": ("dim_0", signal(T))}, {"x0": ("dim_0", T, {"units": "s"})}),
        xr.Dataset({"f": ("step", signal(T)), "t": ("step", T)}, {"step": np.arange(60)}),
        xr.Dataset({"f": (("delay", "shot"), signal(T)[:, None])}, {"delay": T}),
        xr.Dataset({"f": ("time", signal(T)), "weight": ("mode", [1.0, 2.0])}, {"time": T}),
    ],
)
def test_variable_and_times_are_found(shell, dataset):
    dataset.to_netcdf("lab.nc")
    assert_allclose(result(shell, "lab.nc").decay_rate.max(), 0.2)


def test_a_choice_of_time_is_left_to_the_user(shell):
    scan().rename(time="delay", alpha="phase").to_netcdf("lab.nc")
    assert "phase, delay. Choose one with --dim" in shell.error("fit lab.nc")
    assert "--rename phase=input_phase" in shell.error("fit lab.nc --dim delay")
    assert_allclose(result(shell, "lab.nc --dim delay --rename phase=phi").f_inf.sel(phi=0.2), 0.2)


def test_a_coordinate_that_may_not_be_time_is_not_taken(shell):
    xr.Dataset({"f": ("n", signal(T))}, {"field": ("n", T)}).to_netcdf("lab.nc")
    status, out, err = shell("fit lab.nc")
    assert status == 0
    assert "per sample" in out
    assert "--coord can name field" in err
    assert_allclose(result(shell, "lab.nc --coord field").decay_rate.max(), 0.2)


def test_table_columns(shell):
    g = np.exp((-0.2 + 2j) * T) + 0.3j
    write_table("g.dat", "t re im err", T, g.real, g.imag, 0 * T + 1e-3)
    assert "1 (re), 2 (im), 3 (err)" in shell.error("fit g.dat")
    assert "Write 3.0 or 'err'" in shell.error("fit g.dat --column 1 --sigma 3")
    assert "holds the times" in shell.error("fit g.dat --column 0")
    fit = result(shell, "g.dat --column re,2 --sigma err")
    assert_allclose(fit.f_inf, 0.3j, atol=1e-8)
    assert fit.attrs["sigma"] == "array"


def test_times_alone_are_no_series(shell):
    write_table("a.dat", "t", T)
    assert "no column of numbers" in shell.error("fit a.dat")


def test_scan_pattern_with_steps_and_columns_that_differ(shell):
    write_table("runs/a0.1.dat", "t sz err", T, signal(T, 0.1), 0 * T + 1e-3)
    write_table("runs/a0.2.dat", "t err sz", 2 * T[:40], 0 * T[:40] + 1e-3, signal(2 * T[:40], 0.2))
    fit = result(shell, "runs/a{alpha}.dat --sigma err")
    assert_allclose(fit.f_inf.sel(alpha=[0.1, 0.2]), [0.1, 0.2], atol=1e-8)
    assert_allclose(fit.angular_frequency.max("pole"), 2)
    assert "--isel" in shell.error("fit runs/a{alpha}.dat --column sz --sel time=0..3")


def test_a_range_of_time_includes_its_ends(shell):
    scan().assign_coords(time=0.1 * np.arange(60)).to_netcdf("rounded.nc")
    fit = result(shell, "rounded.nc --sel time=0.3..2.3 --isel alpha=-1")
    assert int(fit.n_samples) == 21
    assert_allclose(fit.f_inf, 0.3)


def test_demo(shell, monkeypatch):
    small = xesprit.datasets.spin_boson([0.02, 0.3], [1, 100], time=np.arange(41) / 2)
    monkeypatch.setattr(xesprit.datasets, "spin_boson", lambda: small)
    exact = partial(xesprit.datasets.spin_boson_rwa, [0.1, 0.5], [0.5, 1], np.arange(41) / 2)
    monkeypatch.setattr(xesprit.datasets, "spin_boson_rwa", exact)
    status, out, err = shell("demo -o new/demo --progress")
    assert status == 0
    assert "flagged" in out
    assert "100%" in err
    assert xr.load_dataset("new/demo/xesprit-demo.nc").f_inf.dims == ("alpha", "beta")
    fit = xr.load_dataset("new/demo/xesprit-demo-rwa.nc").sel(alpha=0.5)
    assert_allclose(fit.f_inf, fit.f_inf_exact, atol=0.02)
    for name in ("xesprit-demo", "xesprit-demo-rwa"):
        assert Path(f"new/demo/{name}.png").read_bytes().startswith(b"\x89PNG")


def test_demo_takes_no_swing_for_a_phase():
    weakest = xesprit.datasets.spin_boson(0.01, time=demo._LATER + np.arange(20) / 2)
    assert abs(weakest).max() < 0.02


def test_cluster_does_the_work_once_and_shows_progress(shell, fitted_blocks):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        line = f"fit scan.nc -o out.nc --max-frequency 9 --progress --scheduler {cluster.scheduler_address}"
        status, _, err = shell(line)
        executed = sum(worker.state.executed_count for worker in cluster.workers.values())
    assert status == 0
    assert executed
    assert sum(shape[0] for shape in fitted_blocks) == 3
    assert "100%" in err
    assert_allclose(xr.load_dataset("out.nc").f_inf, LIMITS, atol=1e-9)


def test_a_series_without_poles_has_a_row(shell):
    data = scan()
    data[0], data[1] = np.nan, 0
    data.to_netcdf("holes.nc")
    shell.ok("fit holes.nc -o poles.csv")
    poles = pd.read_csv("poles.csv")
    assert poles.alpha.tolist() == [0.1, 0.2, 0.3, 0.3, 0.3]
    assert_allclose(poles[["pole", "f_inf", "status"]][:2], [[np.nan, np.nan, 1], [np.nan, 0, 0]])


def test_the_column_of_times_is_named(shell):
    pd.DataFrame({"tau": T, "Q": signal(T)}).to_csv("a.csv")
    assert "time     from the column tau" in shell.ok("fit a.csv -o out.nc")
    assert_allclose(xr.load_dataset("out.nc").decay_rate.max(), 0.2)


def test_a_label_that_is_named_like_a_time_does_not_rival_the_tables_own(shell):
    for pulse, limit in (10, 0.1), (20, 0.2):
        write_table(f"pulse{pulse}.dat", "t f", T, signal(T, limit))
    assert_allclose(result(shell, "pulse{t_fs}.dat").f_inf.sel(t_fs=[10, 20]), [0.1, 0.2], atol=1e-8)


def test_other_layouts_of_a_table(shell):
    rows = np.array([signal(T, limit) for limit in LIMITS])
    write_table("long.dat", "x t f", np.repeat([1, 2, 3], T.size), np.tile(T, 3), rows.ravel())
    np.save("wide.npy", rows)
    assert "--by 'x'" in shell.error("fit long.dat")
    assert "--along 'rows'" in shell.error("fit wide.npy")
    assert "--dt must be" in shell.error("fit wide.npy --dt 0")
    for line in ("long.dat --by x", f"wide.npy --along rows --dt {T[1]}"):
        fit = result(shell, line)
        assert_allclose(fit.f_inf, LIMITS, atol=1e-8)
        assert_allclose(fit.decay_rate.max("pole"), 0.2)


def test_errors_in_brackets_weigh_the_samples(shell):
    Path("a.dat").write_text("".join(f"{t} {signal(t):.4f}(2)\n" for t in T))
    assert result(shell, "a.dat").attrs["sigma"] == "array"


@pytest.mark.parametrize("name", ["sz_err", "err(sz)", "sz_sigma", "Error"])
def test_a_column_named_as_the_errors_weighs_the_samples(shell, name):
    write_table("a.dat", f"t sz {name}", T, np.where(T == 1, 50, signal(T)), np.where(T == 1, np.nan, 1e-3))
    assert f"errors   from the column {name}" in shell.ok("fit a.dat -o out.nc")
    fit = xr.load_dataset("out.nc")
    assert (fit.attrs["sigma"], fit.n_samples) == ("array", T.size - 1)
    assert_allclose(fit.f_inf, 0.3, atol=1e-6)


@pytest.mark.parametrize("option", ["--sigma 0.01", "--column sz", "--max-error 1e-4"])
def test_a_column_of_errors_gives_way_to_options(shell, option):
    write_table("a.dat", "t sz sz_err", T, signal(T, 0), 0 * T + 1e-3)
    assert "sz_err" not in shell.ok(f"fit a.dat {option}")


@pytest.mark.parametrize(("name", "values"), [("sz_err", signal(T, 0)), ("sigma", T), ("sx_err", T)])
def test_a_column_that_may_be_a_signal_is_not_taken_for_errors(shell, name, values):
    write_table("a.dat", f"t sz {name}", T, signal(T), values)
    message = shell.error("fit a.dat")
    assert "Choose one with --column" in message
    assert "name it with --sigma" in message


def test_an_index_with_gaps_is_no_signal(shell):
    pd.DataFrame({"delay": T, "f": signal(T)}).drop(4).to_csv("a.csv")
    assert_allclose(result(shell, "a.csv").f_inf, 0.3, atol=1e-6)


def test_runs_in_one_file_or_in_several(shell):
    runs = signal(T) + 1e-4 * np.random.default_rng(0).normal(size=(8, T.size))
    write_table("all.dat", "t f", np.tile(T, 8), runs.ravel())
    write_table("long.dat", "seed t f", np.arange(8).repeat(T.size), np.tile(T, 8), runs.ravel())
    for seed, run in enumerate(runs):
        write_table(f"seed{seed}.dat", "t f", T, run)
    assert "--runs 'seed'" in shell.error("fit all.dat")
    assert "Did you mean 'seed'?" in shell.error("fit seed{seed}.dat --runs sed")
    expected = xr.DataArray(runs, {"seed": range(8), "time": T}).esprit.fit(runs="seed")
    for source in ("all.dat", "long.dat", "long.dat --by 0", "seed{seed}.dat"):
        fit = result(shell, f"{source} --runs seed")
        assert_allclose([fit.f_inf, fit.f_inf_error], [expected.f_inf, expected.f_inf_error])
    shell.ok("plot out.nc --data all.dat --runs seed -o runs.png")
    assert_allclose(
        result(shell, "all.dat --runs seed --sel seed=2").f_inf,
        xr.DataArray(runs[2], {"time": T}).esprit.fit().f_inf,
    )


@pytest.mark.parametrize("coords", [{}, {"n": np.arange(T.size)}])
def test_a_step_for_netcdf_without_times(shell, coords):
    xr.Dataset({"f": ("n", signal(T))}, coords).to_netcdf("lab.h5")
    assert_allclose(result(shell, "lab.h5 --dt 0.1 --isel n=::2").decay_rate.max(), 0.2)
    assert "--dt must be" in shell.error("fit lab.h5 --dt -1")
    assert "Choose --dim from n" in shell.error("fit lab.h5 --dt 0.1 --dim m")
    assert "has its times in time" in shell.error("fit scan.nc --dt 0.1")
