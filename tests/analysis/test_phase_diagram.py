import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from xesprit import InputError, Status

T = np.linspace(0, 5, 21)
ONE = xr.DataArray(np.exp(-T) + 0.3, coords={"time": T}, attrs={"units": "V"}).esprit.fit(
    refine=False, limit="add"
)


def result(limits, errors, status=0):
    fit = ONE.expand_dims(g=np.arange(len(limits)))
    values = {"f_inf": limits, "f_inf_error": errors, "status": status}
    return fit.assign({k: fit[k].copy(data=np.broadcast_to(v, len(limits))) for k, v in values.items()})


def regimes(fit, **options):
    return fit.esprit.phase_diagram(**options).regime.values.tolist()


@pytest.mark.parametrize(
    ("limit", "error", "regime"),
    [
        (0.0, 0.0, "zero"),
        (-0.01, 0.004, "zero"),
        (0.01, 0.006, "undecided"),
        (0.019, 0.001, "undecided"),
        (0.021, 0.01, "nonzero"),
        (-0.5, 0.24, "nonzero"),
        (0.5, 0.26, "undecided"),
        (0.015 + 0.015j, 0.0, "nonzero"),
        (0.01j, 0.001, "zero"),
        (np.nan, 0.0, "undecided"),
        (np.inf, 0.0, "undecided"),
        (0.5, np.nan, "undecided"),
        (0.0, np.inf, "undecided"),
    ],
)
def test_regime(limit, error, regime):
    assert regimes(result([limit], error)) == [regime]


@pytest.mark.parametrize(
    ("status", "decided"),
    [
        (Status.FAILED, False),
        (Status.TOO_FEW_SAMPLES, False),
        (Status.GROWING_KEPT | Status.UNEVEN_TIMES, False),
        (Status.GROWING_DROPPED | Status.POOR_FIT, False),
        (Status.LIMIT_UNCERTAIN, False),
        (Status.DRIFTING, False),
        (np.nan, False),
        (Status.GROWING_DROPPED, True),
        (Status.UNDAMPED | Status.BAD_SAMPLES_IGNORED, True),
    ],
)
def test_flags_that_void_the_limit(status, decided):
    expected = ["zero", "nonzero"] if decided else ["undecided"] * 2
    assert regimes(result([0.0, 1.0], 0.0, status)) == expected


@given(st.floats(0, 0.1), st.floats(0, 0.05), st.floats(0, 0.05))
def test_a_wider_error_bar_only_ever_withdraws_a_verdict(limit, error, more):
    narrow, wide = regimes(result([limit] * 2, [error, error + more]))
    assert wide in (narrow, "undecided")


def test_a_diagram_takes_a_new_threshold_and_keeps_labels():
    diagram = result([0.1, 0.1], 0.0, [0, Status.GROWING_KEPT]).esprit.phase_diagram()
    assert diagram.attrs["threshold"] == 0.02
    assert diagram.f_inf.attrs["units"] == "V"
    assert "pole" not in diagram.coords
    assert regimes(diagram, threshold=0.2) == ["zero", "undecided"]


def test_selections():
    assert regimes(ONE.isel(pole=0)) == regimes(ONE) == "nonzero"
    assert regimes(result([0.0], 0.0).isel(g=[])) == []


@pytest.mark.parametrize("lazy", [False, True])
def test_stays_lazy_and_saves(lazy, tmp_path):
    fit = result([0.0, 1.0, np.nan], 0.0)
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        diagram = (fit.chunk(g=1) if lazy else fit).esprit.phase_diagram()
    assert (diagram.regime.chunks is not None) == lazy
    diagram.to_netcdf(tmp_path / "diagram.nc")
    assert xr.load_dataset(tmp_path / "diagram.nc").regime.values.tolist() == ["zero", "nonzero", "undecided"]


@pytest.mark.parametrize("threshold", [-1, np.nan, "small"])
def test_bad_threshold(threshold):
    with pytest.raises(InputError, match="threshold"):
        ONE.esprit.phase_diagram(threshold)


def test_not_a_fit():
    with pytest.raises(InputError, match="not a fit"):
        xr.Dataset({"a": 1}).esprit.phase_diagram()
    with pytest.raises(InputError, match="upgrade"):
        ONE.esprit.phase_diagram().assign_attrs(xesprit_format=99).esprit.phase_diagram()
