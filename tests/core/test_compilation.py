"""The cache of compiled code, on a small kernel of our own. A new import stands for a new process."""

import importlib
import os
import runpy
import sys

import numba
import pytest

from xesprit import XespritError, XespritWarning, core
from xesprit.core import compilation

KERNEL = """
from constants import FACTOR

def scaled(x):
    return FACTOR * x
"""


@pytest.fixture
def new_process(tmp_path, monkeypatch):
    """Gives the kernel of a core that has it in one folder and its constant in another."""
    for name, source in {"a/loops.py": KERNEL, "b/constants.py": "FACTOR = 2\n"}.items():
        (tmp_path / "core" / name).parent.mkdir(parents=True)
        (tmp_path / "core" / name).write_text(source)
        monkeypatch.syspath_prepend((tmp_path / "core" / name).parent)
    monkeypatch.setattr(core, "__file__", str(tmp_path / "core" / "__init__.py"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in ("loops", "constants"):
            sys.modules.pop(name, None)

    def start():
        forget()
        return runpy.run_path(compilation.__file__)["kernel"](importlib.import_module("loops").scaled)

    yield start
    forget()


def is_cached(kernel):
    assert kernel(3.0) == 6
    return bool(kernel._cache_hits)


@pytest.mark.parametrize("share", [0, 0.5])
def test_a_damaged_file_is_replaced(new_process, tmp_path, share):
    assert not is_cached(new_process())
    [file] = tmp_path.rglob("*.nbc")
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    assert not is_cached(new_process())
    assert is_cached(new_process())


def test_damage_that_still_unpickles_is_found(new_process, tmp_path):
    assert not is_cached(new_process())
    [file] = tmp_path.rglob("*.nbc")
    # The mark of LLVM's bitcode lies inside a pickled string of bytes.
    file.write_bytes(file.read_bytes().replace(b"BC\xc0\xde", bytes(4)))
    assert not is_cached(new_process())
    assert is_cached(new_process())


@pytest.mark.parametrize("step", ["tempfile.TemporaryFile", "os.replace"], ids=["read-only", "full"])
def test_a_cache_that_cannot_be_written_warns_once(new_process, monkeypatch, step):
    def refuse(*_, **__):
        raise OSError

    monkeypatch.setattr(step, refuse)
    kernel = new_process()
    with pytest.warns(XespritWarning, match="NUMBA_CACHE_DIR") as caught:
        results = kernel(3.0), kernel(4)
    assert (results, len(caught)) == ((6, 8), 1)


def test_processes_that_save_at_once_each_keep_their_code(new_process, monkeypatch):
    """Neither sees a file of the other until both are done."""
    arguments, moves, replace = (3.0, 3j), [], os.replace
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", lambda draft, target: moves.append((draft, target)))
        for argument in arguments:
            new_process()(argument)
    for draft, target in moves:
        replace(draft, target)
    for argument in arguments:
        kernel = new_process()
        assert (kernel(argument), len(kernel._cache_hits)) == (2 * argument, 1)


def test_a_failed_write_leaves_no_code_under_another_name(new_process, tmp_path, monkeypatch):
    def fail_on_code(draft, target):
        if target.endswith("nbc"):
            raise OSError
        replace(draft, target)

    replace = os.replace
    new_process()(3.0)
    for index in tmp_path.rglob("*.nbi"):
        index.unlink()
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", fail_on_code)
        with pytest.warns(XespritWarning, match="NUMBA_CACHE_DIR"):
            new_process()(3j)
    assert new_process()(3j) == 6j


def test_a_constant_that_changes_in_another_folder(new_process, tmp_path):
    assert new_process()(3.0) == 6
    (tmp_path / "core/b/constants.py").write_text("FACTOR = 5\n")
    assert new_process()(3.0) == 15


def test_only_a_terminal_is_told_and_only_of_compiling(new_process, monkeypatch, capsys):
    new_process()(3.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    kernel = new_process()
    kernel(3.0)
    assert not capsys.readouterr().err
    kernel(3), kernel(3j)
    assert capsys.readouterr().err.count("compiling") == 1


def test_without_the_compiler_a_kernel_refuses_to_run(new_process, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    with pytest.raises(XespritError, match="NUMBA_DISABLE_JIT"):
        new_process()(3.0)
