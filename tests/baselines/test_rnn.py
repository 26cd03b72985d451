"""Short seeded trainings, which must beat a trivial predictor."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.baselines.test_interface import refuse_to_compute
from xesprit import InputError, baselines
from xesprit.baselines import rnn

torch = pytest.importorskip("torch")

TIME = np.arange(160) * 0.2
SMALL = {"hidden_size": 24, "memory": 24}
UNTRAINED = {
    rnn.extrapolate: {"until": 33, "epochs": 2, **SMALL},
    rnn.predict_limit: {"training_size": 8, "batch_size": 4, "epochs": 1},
}


@pytest.fixture(autouse=True)
def one_thread():
    """Threads only slow such small networks down, most of all beside other tests."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)


def wave(kind="real"):
    values = np.exp((1j - 0.01) * TIME) + 0.3
    return xr.DataArray(
        values.real if kind == "real" else values, {"time": TIME}, name="f", attrs={"units": "V"}
    )


def rms(values):
    return float(np.sqrt(np.mean(abs(np.asarray(values)) ** 2)))


@pytest.mark.parametrize("kind", ["real", "complex"])
def test_the_continuation_beats_holding_the_last_value_or_the_mean(kind):
    truth = wave(kind)
    seen, end = truth[:130], truth.values[130:]
    longer = rnn.extrapolate(seen, until=TIME[-1], epochs=400, **SMALL)
    np.testing.assert_allclose(longer.time, TIME)
    np.testing.assert_array_equal(longer[:130], seen)
    assert (longer.name, longer.units, longer.dtype) == ("f", "V", truth.dtype)
    trivial = min(rms(end - seen.values[-1]), rms(end - seen.values.mean()))
    assert rms(longer.values[130:] - end) < trivial / 2


def test_compare_scores_the_lstm_on_shared_channels():
    data = xr.concat([wave(), wave("complex").imag], "part")
    scores = baselines.compare(
        data, holdout=0.2, shared="part", methods={"lstm": {"epochs": 400, **SMALL}, "prony": {}}
    )
    lstm = scores.sel({"method": "lstm"})
    assert (lstm.extrapolation_error < data.where(scores.held_out).std("time") / 2).all()
    assert lstm.interpolation_error.isnull().all()
    assert lstm.f_inf.isnull().all()
    assert lstm.status == 0


@pytest.mark.parametrize("kind", ["real", "complex"])
def test_the_limit_beats_the_last_value_and_zero(kind):
    rng, t = np.random.default_rng(5), np.linspace(0, 20, 12)
    limit, size, rate = rng.uniform([-5, -5, 0.05], [5, 5, 0.1], (200, 3)).T[..., None]
    values = limit + size * np.exp((1j * rng.uniform(-0.02, 0.02, (200, 1)) - rate) * t)
    data = xr.DataArray(values.real if kind == "real" else values, {"run": range(200), "time": t})
    ranges = {"n_poles": 2, "decay_rates": (0.05, 0.1), "max_frequency": 0.02, "max_amplitude": 5}
    found = rnn.predict_limit(data, hidden_size=24, epochs=5, **ranges)
    error = rms(found - limit[:, 0])
    assert error < min(rms(values[:, -1].real - limit[:, 0]), rms(limit)) / 2
    assert found.validation_error == pytest.approx(error, rel=0.3)
    xr.testing.assert_equal(found.run, data.run)


@pytest.mark.parametrize("model", UNTRAINED)
def test_the_seed_decides_and_global_state_is_left_alone(model):
    state = torch.get_rng_state()
    first, again, other = (model(wave(), seed=seed, **UNTRAINED[model]) for seed in (0, 0, 1))
    assert torch.equal(torch.get_rng_state(), state)
    xr.testing.assert_identical(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("model", UNTRAINED)
def test_lazy_scans_with_bad_series_match_eager_ones(model):
    data = xr.concat([wave(), wave() * np.nan, wave().where(abs(TIME - 9) > 0.5), wave() * 0], "run").T
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = model(data.chunk(run=1), **UNTRAINED[model])
    eager = model(data, **UNTRAINED[model])
    xr.testing.assert_allclose(lazy.compute(), eager)
    last = eager.isel(time=-1, missing_dims="ignore")
    assert list(last.isnull()) == [False, True, False, False]


def test_dates_in_any_order_are_continued():
    dates = pd.date_range("2020", periods=165, freq="h")
    data = wave().assign_coords(time=dates[:160])
    forward, backward = (rnn.extrapolate(x, until=dates[-1], epochs=2, **SMALL) for x in (data, data[::-1]))
    assert forward.indexes["time"].equals(dates)
    xr.testing.assert_equal(backward.sortby("time"), forward)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (rnn.extrapolate, {"until": 3}, "from the data's last"),
        (rnn.extrapolate, {"until": 40, "epochs": 0}, "epochs must be"),
        (rnn.extrapolate, {"until": 40, "seed": -1}, "seed must be"),
        (rnn.predict_limit, {"decay_rates": (5, 1)}, "least and the greatest"),
        (rnn.predict_limit, {"learning_rate": 0}, "above zero"),
        (rnn.predict_limit, {"batch_size": 10**6, "hidden_size": 4096}, "GiB"),
    ],
)
def test_bad_options_are_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        model(wave(), **options)
