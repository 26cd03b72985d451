import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xesprit
from tests.analysis.signals import T, damped, history_of, never_computing, noise, series
from xesprit import InputError, Status

SHORT, LONG = (10, 12, 14), (10, 14, 20)
POLES, WEIGHTS = [-0.1 + 1j, -0.3], [1, 0.5]


def onset(history, tol=1e-3):
    found = history.esprit.settled(tol).item()
    return None if np.isnan(found) else found


def test_poles_are_matched_in_any_order_and_faint_ones_do_not_block():
    exponents = [[*POLES, -0.01 + 5j], [-0.02 - 3j, *POLES[::-1]], [*POLES[::-1], np.nan]]
    coefficients = [[*WEIGHTS, 1e-5], [1e-5, *WEIGHTS[::-1]], [*WEIGHTS[::-1], np.nan]]
    assert onset(history_of(exponents, coefficients)) == 10
    assert onset(history_of(exponents, coefficients), tol=1e-6) is None


def test_faint_steady_poles_do_not_fake_a_plateau():
    exponents = [[-rate, -1j, -2j, -3j] for rate in (0.10, 0.11, 0.12)]
    assert onset(history_of(exponents, [1, 1e-6, 1e-6, 1e-6], LONG)) is None


def test_a_large_term_that_is_over_does_not_block():
    assert onset(history_of([[-0.1, -rate] for rate in (3, 4, 5)], [1, 1])) == 10


def test_only_the_sum_of_the_terms_counts():
    exponents = [[-0.1, np.nan], [-0.1, np.nan], [-0.099, -0.101]]
    assert onset(history_of(exponents, [[1, np.nan], [1, np.nan], [0.5, 0.5]], SHORT)) == 10


def test_a_plateau_that_ends_does_not_count():
    assert onset(history_of([[-0.1]] * 3 + [[-0.2]] * 2, [1], (5, 10, 20, 30, 60))) == 30


def test_cut_offs_that_add_little_prove_nothing():
    assert onset(history_of(POLES, WEIGHTS, (10, 10.1, 10.2, 10.3))) is None
    assert onset(history_of(POLES, WEIGHTS, (10, 20, 40), n_samples=[101, 105, 105])) is None


@pytest.mark.parametrize(
    "fault",
    [
        *({"status": [0, 0, flag]} for flag in (2, Status.POOR_FIT, Status.GROWING_KEPT)),
        {"residual": 0.1},
        {"f_inf_error": 0.1},
    ],
)
def test_doubtful_fits_never_count(fault):
    assert onset(history_of(POLES, WEIGHTS, (10, 20, 40))) == 10
    assert onset(history_of(POLES, WEIGHTS, (10, 20, 40), **fault)) is None


def test_a_fit_that_was_unsure_has_to_hold_longer():
    assert onset(history_of(POLES, WEIGHTS, SHORT, f_inf_error=[0.1, 0, 0])) is None
    assert onset(history_of(POLES, WEIGHTS, LONG, f_inf_error=[0.1, 0, 0])) == 10


@pytest.mark.parametrize(
    ("errors", "expected"), [([1e-5, 1e-5], 10), ([0.1, 1e-5], None), ([1e-5, 0.1], None)]
)
def test_the_error_band_takes_the_place_of_the_residual(errors, expected):
    band = xr.DataArray(np.outer(errors, [1e3, 1]), {"t_samp": [10.0, 14], "horizon": [0.5, 2]})
    history = history_of(POLES, WEIGHTS, (10, 14), residual=0.1)
    assert onset(history.assign(error_band=band, band_start=0.0, band_span=history.t_samp)) == expected


@given(st.integers(-200, 200), st.floats(1e-5, 1e-1))
def test_tol_is_the_change_relative_to_the_signal(power, change):
    history = history_of([1j], 10.0**power * np.array([[1 + change], [1], [1]]), f_inf_error=0, residual=0)
    assert onset(history, 1.1 * change) == 10
    assert onset(history, 0.9 * change) is None


@pytest.fixture(scope="module")
def history():
    runs = {
        "exact": damped(),
        "noisy": damped() + 0.05 * noise(T.size),
        "chirp": np.cos(T + 0.1 * T**2),
        "growing": np.exp(0.1 * T),
        "empty": np.nan * T,
        "short": np.where(T < 2.2, damped(), np.nan),
        "late": np.where(T > 8, np.exp(-2 * (T - 8)) + 0.05 * noise(T.size), np.nan),
    }
    data = xr.DataArray(list(runs.values()), {"run": list(runs), "time": T})
    return data.esprit.track(t_samp=[2, 4, 8, 10, 14, 19.9])


def test_only_the_signal_that_is_determined_settles(history):
    np.testing.assert_array_equal(history.esprit.settled(), [2] + [np.nan] * 6)


def test_an_empty_selection_of_a_lazy_history_has_empty_answers():
    scan = xr.DataArray([np.exp(-T)] * 2, dims=("run", "time"), coords={"time": T})
    nothing = scan.chunk(run=1).esprit.track().isel(run=slice(0, 0))
    assert nothing.esprit.settled(0.01).sizes["run"] == nothing.esprit.f_inf_trend().sizes["run"] == 0


def test_any_selection_or_file_gives_the_same(history, tmp_path):
    expected = history.esprit.settled()
    history.to_netcdf(tmp_path / "history.nc")
    with xr.open_dataset(tmp_path / "history.nc", chunks={"t_samp": 2, "pole": 8, "run": 3}) as stored:
        with never_computing():
            lazy = stored.esprit.settled()
        xr.testing.assert_identical(lazy.compute(), expected)
    xr.testing.assert_identical(
        history.transpose().isel(t_samp=slice(None, None, -1)).esprit.settled(), expected
    )
    xr.testing.assert_identical(history.isel(run=0).esprit.settled(), expected[0])
    assert history.where(history.t_samp > 2).esprit.settled()[0] == 4
    assert history.isel(run=[]).esprit.settled().size == 0


def test_propagators_settle_before_they_have_decayed():
    stops = 0
    for seed in range(6):
        phi = xesprit.datasets.anderson_propagators(beta=1, noise=1e-6, seed=seed)
        history = phi.esprit.track(shared="component", t_samp=[0.5, 1, 2, 3, 4, 6])
        if (cut := onset(history, 1e-2)) is not None:
            assert abs(history.sel(t_samp=cut).esprit.predict(phi.time) - phi).max() < 3e-2
            stops += abs(phi.sel(time=slice(cut, None))).max() > 0.2
    assert stops >= 5


def test_bad_arguments_are_refused(history):
    with pytest.raises(InputError, match="track"):
        series(damped()).esprit.fit().esprit.settled()
    with pytest.raises(InputError, match="n_samples"):
        history.drop_vars("n_samples").esprit.settled()
    with pytest.raises(InputError, match="tol"):
        history.esprit.settled(0)
