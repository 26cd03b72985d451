import numpy as np
import pytest
import xarray as xr

import xesprit
from tests.baselines.signals import TIME, assert_same_set, components, exponents_of, signal
from xesprit import Status, baselines

pytestmark = pytest.mark.filterwarnings("ignore:Input data condition number")


def pydmd_reference(values, delays, rank, steps):
    """PyDMD's eigenvalues, and its reconstruction from the first sample of each mode."""
    pydmd = pytest.importorskip("pydmd")
    dmd = pydmd.HankelDMD(svd_rank=rank, exact=True, d=delays).fit(np.atleast_2d(values))
    modes = dmd._sub_dmd.modes[: len(np.atleast_2d(values))]
    return dmd.eigs, (modes * dmd.amplitudes) @ dmd.eigs[:, None].astype(complex) ** np.arange(steps)


@pytest.mark.parametrize("kind", ["real", "complex"])
@pytest.mark.parametrize("shared", [None, "component"])
@pytest.mark.parametrize(
    ("method", "options", "delays"),
    [
        (baselines.hankel_dmd, {}, 48),
        (baselines.ho_dmd, {"delays": 6}, 6),
        (baselines.ho_dmd, {"delays": 7, "stride": 3}, 7),
    ],
)
def test_noisy_data_give_what_pydmd_gives(kind, shared, method, options, delays):
    data = components(kind, 0.02) if shared else signal(kind, noise=0.02)
    stride = options.get("stride", 1)
    fit = method(data, n_poles=5, shared=shared, **options)
    factors, expected = pydmd_reference(data.values[..., ::stride], delays, 5, 100)
    step = 0.25 * stride
    found = np.exp(exponents_of(fit) * step)
    assert abs(np.subtract.outer(found, factors)).min(axis=0).max() < 1e-7
    predicted = np.atleast_2d(fit.esprit.predict(step * np.arange(100)))
    np.testing.assert_allclose(predicted, expected, rtol=1e-6, atol=1e-7)


def test_one_delay_is_standard_dmd():
    rotation = xr.DataArray(
        np.exp(-0.1 * TIME) * [np.cos(TIME), np.sin(TIME)], {"axis": [0, 1], "time": TIME}
    )
    assert_same_set(exponents_of(baselines.ho_dmd(rotation, delays=1, shared="axis")), [-0.1 + 1j, -0.1 - 1j])


def test_hankel_dmd_has_esprits_poles_on_exact_data_only():
    for noise, agrees in [(0, True), (0.01, False)]:
        data = xesprit.datasets.discrete_signal(noise=noise)
        esprit = xesprit.fit(data, n_poles=5, refine=False, limit="none", growing="keep")
        distance = abs(
            np.subtract.outer(exponents_of(baselines.hankel_dmd(data, n_poles=5)), exponents_of(esprit))
        )
        assert (distance.min(axis=0).max() < 1e-9) == agrees


@pytest.mark.parametrize("method", [baselines.hankel_dmd, baselines.ho_dmd])
@pytest.mark.parametrize(
    ("growing", "limit", "count", "flag"),
    [
        ("keep", 0.3, 6, Status.GROWING_KEPT),
        ("zero_exponent", 0.35, 4, Status.GROWING_DROPPED),
        ("zero_coefficient", 0.3, 4, Status.GROWING_DROPPED),
    ],
)
def test_growing_modes_are_treated_without_a_refit(method, growing, limit, count, flag):
    growth = 0.05 * np.exp(0.05 * TIME) * np.cos(2 * TIME)
    fit = method(signal() + growth, growing=growing)
    assert (fit.n_poles, fit.status & (Status.GROWING_KEPT | Status.GROWING_DROPPED)) == (count, flag)
    expected = signal() + (growth if growing == "keep" else limit - 0.3)
    np.testing.assert_allclose(fit.esprit.predict(TIME), expected, atol=1e-7)
    np.testing.assert_allclose(fit.f_inf, limit, atol=1e-7)


def test_a_mode_that_alternates_with_the_stride_is_a_conjugate_pair():
    data = xr.DataArray(np.exp(-0.1 * TIME) * np.cos(2 * np.pi * TIME), {"time": TIME})
    fit = baselines.ho_dmd(data, n_poles=1, stride=2)
    assert_same_set(exponents_of(fit), [-0.1 + 2j * np.pi, -0.1 - 2j * np.pi])
    np.testing.assert_allclose(fit.esprit.predict(TIME), data, atol=1e-10)


def test_a_tolerance_below_the_noise_is_flagged_unless_there_is_room():
    data = signal(noise=0.01)
    cut, whole = (baselines.hankel_dmd(data, tol=1e-6, max_poles=most) for most in (10, 40))
    assert (cut.n_poles, whole.n_poles) == (10, 32)
    assert cut.status & Status.MAX_POLES_REACHED
    assert not whole.status & Status.MAX_POLES_REACHED


def test_a_series_that_ends_too_early_for_its_delays_does_not_stop_a_scan():
    data = xr.concat([signal(), signal().where(TIME < 5)], "run")
    assert baselines.ho_dmd(data, delays=30).status.values.tolist() == [0, Status.FAILED]


def test_a_real_series_whose_alternating_mode_has_no_room_does_not_stop_a_complex_scan():
    rows = [np.exp((1j - 0.1) * TIME), np.exp(-0.1 * TIME) * np.cos(2 * np.pi * TIME)]
    data = xr.DataArray(rows, {"run": [0, 1], "time": TIME})
    fit = baselines.ho_dmd(data, n_poles=1, max_poles=1, stride=2)
    assert not (fit.status & Status.FAILED).any()
    np.testing.assert_allclose(fit.decay_rate, 0.1)
