"""``compress`` meets its target with few terms, or says that it does not."""

import numpy as np
import pytest
import xarray as xr

import xesprit
from tests.compression.signals import bath, largest_error
from xesprit import InputError, Status


def missed(fit):
    return (fit.status & Status.MAX_ERROR_MISSED) > 0


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("max_error", [1e-2, 1e-5])
def test_the_target_is_met_by_decaying_terms_and_not_by_fewer(max_error, paired):
    data = bath(0.5, 0.3)
    fit = data.esprit.compress("time", max_error=max_error, paired=paired)
    assert largest_error(fit, data) <= max_error
    assert fit.decay_rate.min() > 0
    assert fit.f_inf == 0
    assert not fit.status
    fewer = data.esprit.compress("time", max_error=max_error, paired=paired, max_poles=fit.n_poles.item() - 1)
    assert largest_error(fewer, data) > max_error
    assert missed(fewer)
    for each in (fit, fewer):
        np.testing.assert_allclose(each.max_residual, largest_error(each, data) * abs(data).max(), rtol=1e-6)


def test_the_error_is_level():
    """By Chebyshev's alternation, the best sum of n real decays reaches its largest error 2n + 1 times."""
    t = np.linspace(0, 30, 301)
    data = xr.DataArray(1 / (1 + t), {"time": t})
    fit = data.esprit.compress("time", max_error=1e-3)
    error = (fit.esprit.predict(t) - data).values
    signs = np.sign(error[abs(error) > 0.85 * abs(error).max()])
    assert 1 + np.count_nonzero(np.diff(signs)) == 2 * fit.n_poles + 1


def test_an_exact_sum_gives_back_its_terms():
    data = xesprit.datasets.discrete_signal(f_inf=0)
    fit = data.esprit.compress("time", max_error=1e-9).dropna("pole")
    np.testing.assert_allclose(np.sort(fit.decay_rate), [0.2, 1 / 3, 0.5, 1], rtol=1e-7)


def test_no_fast_term_strays_between_the_samples():
    fine = bath(1.2, 0.2, end=30, samples=801)
    fit = fine[::4].esprit.compress("time", max_error=5e-7)
    assert largest_error(fit, fine) < 5 * 5e-7


def test_more_terms_never_make_a_delayed_echo_worse():
    t = np.linspace(0, 24, 81)
    data = xr.DataArray(np.exp(-(t**2) / 2 - 1j * t) + 0.5 * np.exp(-((t - 12) ** 2) / 2), {"time": t})
    errors = [largest_error(data.esprit.compress(max_error=1e-9, max_poles=n), data) for n in range(1, 9)]
    assert (np.diff(errors) <= 1e-12).all()
    assert errors[-1] < errors[0] / 5


def test_paired_poles_are_exact_conjugates():
    poles = bath().esprit.compress("time", paired=True).dropna("pole").esprit.exponent.values
    assert poles.imag.any()
    np.testing.assert_array_equal(np.sort(poles), np.sort(poles.conj()))


def test_a_scan_is_compressed_series_by_series_whatever_its_faults():
    good = [bath(0.5), 1e-30 * bath(2), bath(1).where(bath().time % 3 < 2.5)]
    scan = xr.concat([*good, 0 * good[0], np.nan * good[0]], "run")
    lazy = scan.chunk(run=2).esprit.compress("time", max_error=1e-3)
    assert lazy.max_residual.chunks
    fit = lazy.compute()
    assert fit.n_poles.values.tolist() == [
        *(one.esprit.compress(max_error=1e-3).n_poles for one in good),
        0,
        0,
    ]
    assert (largest_error(fit.isel(run=slice(3)), scan[:3]) <= 1e-3).all()
    assert fit.status.values.tolist() == [0, 0, 0, 0, Status.TOO_FEW_SAMPLES]
    np.testing.assert_array_equal(fit.max_residual[3:], [0, np.nan])


@pytest.mark.parametrize("paired", [False, True])
def test_shared_poles_hold_a_weak_component_to_its_own_size(paired):
    scan = xr.concat([bath(1), 1e-4 * bath(0.5, 0.2), 0 * bath(1)], "part")
    fit = scan.esprit.compress("time", shared="part", max_error=1e-3, paired=paired)
    assert fit.decay_rate.dims == ("pole",)
    assert (largest_error(fit, scan)[:2] <= 1e-3).all()
    assert fit.max_residual[1] < 1e-3 * fit.max_residual[0]


def test_uneven_and_repeated_times():
    t = np.append(0, np.geomspace(0.01, 100, 100))
    data = xr.DataArray(1 / np.sqrt(1 + t), {"time": t})
    restarted = xr.concat([data[:50], 5 + data[50:52], data[50:]], "time")
    with pytest.warns(xesprit.XespritWarning, match="repeated"):
        fit = restarted.esprit.compress("time", max_error=1e-3)
    assert fit.max_residual == pytest.approx(largest_error(fit, data))
    assert fit.max_residual <= 1e-3


def test_a_plateau_is_flagged():
    t = np.linspace(0, 20, 101)
    fit = xr.DataArray(0.3 + np.exp(-t), {"time": t}).esprit.compress("time")
    assert fit.n_poles == 2
    assert fit.status & Status.UNDAMPED


def test_a_saved_result_keeps_its_error_and_its_target(tmp_path):
    fit = bath().assign_attrs(units="eV").esprit.compress("time", max_error=1e-2)
    fit.esprit.to_netcdf(tmp_path / "bath.nc")
    with xesprit.open_dataset(tmp_path / "bath.nc") as saved:
        assert saved.max_residual == fit.max_residual
        assert (saved.max_residual.units, saved.attrs["max_error"]) == ("eV", 1e-2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"max_error": 0}, "between 0 and 1"),
        ({"max_error": "small"}, "between 0 and 1"),
        ({"paired": "yes"}, "True or False"),
        ({"max_eror": 1e-3}, "Did you mean 'max_error'"),
        ({"n_poles": 3}, "max_poles"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        bath().esprit.compress("time", **arguments)
