import os
import signal as signals
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import xesprit
from tests.cli.conftest import contents
from tests.cli.signals import T, scan, signal, write_table
from xesprit.labelled import execution


@pytest.fixture
def no_fitting(monkeypatch):
    monkeypatch.setattr("xesprit.cli.fit.lazy_fit", lambda *_, **__: pytest.fail("the fit was started"))


def test_version(shell):
    assert shell.ok("--version") == f"xesprit {xesprit.__version__}\n"


@pytest.mark.parametrize("command", ["", "fit", "predict", "plot", "demo"])
def test_help(shell, command):
    assert shell.ok(f"{command} --help").startswith(f"usage: xesprit {command}")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("fit scan.nc --n-poles many", "invalid int"),
        ("fit scan.nc --max-frequency nan", "zero or more"),
        ("fit a.dat b.dat", "pattern in quotes"),
        ("predict scan.nc", "--times --until"),
    ],
)
def test_misuse(shell, line, message):
    assert message in shell.error(line, status=2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tol=1.nc", ": tol=1.nc does not exist"),
        ("'a\nb\x1b.nc'", "a b\\x1b.nc does not exist"),
        ("runs/{a}.dat", "No file matches"),
        (".", "is a folder"),
        ("scan.nc --n-poles 2 --tol 0.1", "--n-poles and --tol"),
        ("scan.nc --n-poles 0", "--n-poles must be"),
        ("scan.nc --n-poles 50", "--n-poles 50 takes at least 100 samples"),
        ("scan.nc --tol 2", "such as --tol 1e-3"),
        ("scan.nc --dim tme", "--dim 'tme' is neither"),
        ("scan.nc --shared beta", "--shared 'beta' is not"),
        ("scan.nc --shared time", "no axis to fit along"),
        ("scan.nc --sel time=2.5", "--sel time=0..2.5"),
        ("scan.nc --var sx", "Choose --var from sz"),
        ("scan.nc --sigma err", "neither a number nor a variable"),
        ("scan.nc --column 1", "--var"),
        ("fit.nc", "is a fit"),
    ],
)
def test_errors_speak_of_options(saved, line, message):
    assert message in saved.error(f"fit {line}")


@pytest.mark.usefixtures("no_fitting")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o ./scan.nc", "would change the input"),
        ("-o soft.nc", "would change the input"),
        ("-o hard.nc", "would change the input"),
        ("--plot soft.png", "would change the input"),
        ("-o missing/out.nc", "does not exist"),
        ("-o folder.nc", "is a folder"),
        ("-o out.xlsx", ".nc or .csv"),
        ("-o out.nc --plot out.txt", ".png or .pdf"),
    ],
)
def test_outputs_are_checked_first(shell, options, message):
    os.symlink("scan.nc", "soft.nc")
    os.symlink("scan.nc", "soft.png")
    os.link("scan.nc", "hard.nc")
    os.mkdir("folder.nc")
    assert message in shell.error(f"fit scan.nc {options}")


def test_no_run_of_a_scan_is_overwritten(shell):
    for name in ("runs/1.csv", "runs/2.csv"):
        write_table(name, "t f", T, signal(T))
    assert "would change the input" in shell.error("fit runs/{n}.csv -o runs/2.csv")


def test_a_damaged_run_is_an_error_or_a_warning_of_one_line(shell):
    write_table("runs/2.dat", "t f", T, signal(T))
    Path("runs/1.dat").write_text("0 1\n1 2 3\n2 1\n3 1\n")
    assert "pass --skip-damaged" in shell.error("fit runs/{n}.dat")
    status, out, err = shell("fit runs/{n}.dat --skip-damaged")
    assert status == 0
    assert "too_few_samples: 1" in out
    assert err.startswith("xesprit: warning: runs/1.dat")
    assert err.count("\n") == 1


def test_a_warning_is_printed_once(shell):
    write_table("a.dat", "t f", [0, *T], [9, *signal(T)])
    assert shell("fit a.dat")[2].count("repeated time") == 1


@pytest.mark.parametrize(("number", "status"), [(signals.SIGINT, 130), (signals.SIGTERM, 143)])
def test_a_signal_is_quiet_and_spares_the_earlier_result(saved, monkeypatch, number, status):
    apply = execution._apply
    monkeypatch.setattr(execution, "_apply", lambda *block: os.kill(os.getpid(), number) or apply(*block))
    before, handler = contents(), signals.signal(signals.SIGINT, signals.default_int_handler)
    try:
        assert saved("fit scan.nc -o fit.nc --sel alpha=0.1") == (status, "", "")
    finally:
        signals.signal(signals.SIGINT, handler)
    assert contents() == before


def test_an_unforeseen_error_is_one_line_too(shell, monkeypatch):
    monkeypatch.setattr("xesprit.cli.fit.lazy_fit", lambda *_, **__: 1 / 0)
    status, _, err = shell("fit scan.nc")
    assert (status, err.count("\n")) == (1, 1)
    assert "ZeroDivisionError" in err


def test_scheduler_without_the_extra(shell, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert ".[cluster]" in shell.error("fit scan.nc --scheduler unused")


def test_progress_shows_on_a_terminal(shell, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "100%" in shell("fit scan.nc")[2]
    shell.ok("fit scan.nc --no-progress")


def test_a_real_process_draws_without_a_display_and_is_quiet_on_a_closed_pipe(shell):
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as closed:
        done = subprocess.run(
            [sys.executable, "-m", "xesprit", "fit", "scan.nc", "-o", "out.nc", "--plot", "out.svg"],
            stdout=closed, stderr=subprocess.PIPE, env=environment | {"MPLBACKEND": "TkAgg"}, timeout=120,
        )  # fmt: skip
    assert (done.returncode, done.stderr) == (141, b"")
    assert "<svg" in Path("out.svg").read_text()
    assert Path("out.nc").exists()


def test_names_and_lines_of_files_are_not_reworded(shell):
    Path("x=1.dat").write_text("0 1\n1 2 tol=3 4\n2 1\n3 1\n")
    assert "x=1.dat, line 2: '1 2 tol=3 4'" in shell.error("fit x={x}.dat")


@pytest.mark.parametrize("output", ["", "-o fit.nc", "-o poles.csv --plot fit.png"])
def test_a_fit_of_nothing_is_an_error_and_spares_the_earlier_result(saved, output):
    (scan() * np.nan).to_netcdf("empty.nc")
    assert "nothing is written. too_few_samples: There are" in saved.error(f"fit empty.nc {output}")


def test_a_scan_in_which_every_series_fails_is_an_error(saved, monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "svd", fail)
    monkeypatch.setattr(np.linalg, "eigh", fail)
    assert "nothing is written. failed: " in saved.error("fit scan.nc --n-poles 3 --no-refine -o fit.nc")
