import shlex
from pathlib import Path

import pytest

from tests.cli.signals import scan
from xesprit.cli import main


class Shell:
    """Runs command lines in a folder of its own."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, line):
        status = main(shlex.split(line))
        return status, *self._capsys.readouterr()

    def ok(self, line):
        status, out, err = self(line)
        assert (status, err) == (0, "")
        return out

    def error(self, line, status=1):
        """The one line that a refused command prints. It must leave every file as it was."""
        before = contents()
        found, out, err = self(line)
        assert (found, out) == (status, "")
        assert err.startswith("xesprit: error: ")
        assert err.count("\n") == 1
        assert "XESPRIT_TRACEBACK" not in err
        assert contents() == before
        return err


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.fixture
def shell(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("XESPRIT_TRACEBACK", raising=False)
    scan().to_netcdf("scan.nc")
    return Shell(capsys)


@pytest.fixture(scope="session")
def fit_bytes(tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "fit.nc"
    scan().esprit.fit(dim="time", n_poles=3, refine=False).esprit.to_netcdf(path)
    return path.read_bytes()


@pytest.fixture
def saved(shell, fit_bytes):
    """The shell, with the fit of scan.nc in fit.nc."""
    Path("fit.nc").write_bytes(fit_bytes)
    return shell
