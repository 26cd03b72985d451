"""``--band`` and ``--max-error``."""

import numpy as np
import pandas as pd
import pytest

import xesprit
from tests.band.signals import ring_down
from tests.compression.signals import bath, largest_error


def test_a_band_of_negative_frequencies(shell):
    data = ring_down([-1e-3 - 1j, -1e-3 - 1.1j], [1, 50], 2000)
    data.rename("field").to_netcdf("probe.nc", auto_complex=True)
    shell.ok("fit probe.nc --band -1.05 -0.95 -o modes.csv")
    modes = pd.read_csv("modes.csv")[["angular_frequency", "amplitude"]]
    np.testing.assert_allclose(modes, [[-1, 1]], rtol=1e-5)


def test_a_compressed_bath(shell):
    data = bath()
    data.rename("correlation").to_netcdf("bath.nc", auto_complex=True)
    shell.ok("fit bath.nc --max-error 1e-3 --paired -o small.nc")
    with xesprit.open_dataset("small.nc") as fit:
        assert 1e-4 < largest_error(fit, data) <= 1e-3
        assert fit.angular_frequency.sum() == pytest.approx(0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--band 2 1", "the lower first"),
        ("--paired", "--max-error"),
        ("--max-error 2", "--max-error must be a number between 0 and 1"),
        ("--max-error 1e-3 --n-poles 1", "leave out --n-poles"),
        ("--max-error 1e-3 --no-refine", "leave out --no-refine"),
    ],
)
def test_what_makes_no_sense_is_refused(shell, options, message):
    assert message in shell.error(f"fit scan.nc {options}")
