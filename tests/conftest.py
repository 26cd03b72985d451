import gc
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Compiling and drawing make so many objects that the garbage collector would take a tenth of the time.
gc.set_threshold(100_000)

FEW_LOOPS = "tests/datasets/", "tests/io/", "tests/test_paper_claims.py"


def pytest_addoption(parser):
    parser.addoption("--seed", type=int, default=0, help="Draw other noise for every test.")


def pytest_configure(config):
    """Tests must not rest on a lucky draw, so `--seed` shifts the seed of every generator."""
    if shift := config.getoption("--seed"):
        generator = np.random.default_rng
        np.random.default_rng = lambda seed=None: generator(
            [shift, *np.ravel(seed)] if isinstance(seed, int | np.integer | list) else seed
        )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A worker takes a file at a time, but first the largest group: the tests that need few compiled loops.

    Meanwhile another worker compiles those for both, so that a new installation compiles them only once.
    """
    for item in items:
        file = item.nodeid.partition("::")[0]
        item.add_marker(pytest.mark.xdist_group("few-loops" if file.startswith(FEW_LOOPS) else file))


def pytest_collection_finish():
    """The imported libraries stay to the end, so the garbage collector need not search them again and again."""
    gc.freeze()


@pytest.fixture(scope="session")
def published():
    """The folder of published data, which is no part of the project."""
    folder = Path(os.environ.get("XESPRIT_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the published data are absent: set XESPRIT_DATA")
    return folder
