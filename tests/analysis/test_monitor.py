import importlib
import io
import pickle
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import xesprit
from tests.analysis.signals import T, damped, noise, series
from xesprit import InputError, Monitor


def stop(monitor, values):
    return next((step for step, value in enumerate(values) if monitor.update(value)), None)


def test_an_exact_signal_stops_soon_and_the_fit_has_all_the_data():
    monitor = Monitor(0.1, t_start=5)
    step = stop(monitor, damped())
    assert step < 40
    np.testing.assert_allclose(monitor.fit.esprit.predict(5 + 10 * T), damped(10 * T), atol=1e-6)
    assert all(monitor.update(value) for value in damped()[step + 1 :])
    xr.testing.assert_identical(monitor.fit, series(damped(), 5 + T).esprit.fit())


@pytest.mark.parametrize(
    "values",
    [
        np.cos(T + 0.1 * T**2),
        np.exp(0.05 * T),
        noise(100),
        0 * T,
        1 + 0 * T,
        np.where(T < 2, damped(), np.nan),
    ],
    ids=["chirp", "growing", "noise", "zero", "not yet begun", "broken off"],
)
def test_what_is_not_determined_does_not_stop(values):
    assert stop(Monitor(0.1), values) is None


def test_a_constant_stops_in_the_end():
    assert stop(Monitor(0.1), np.ones(1000)) >= 499


def test_a_later_pulse_withdraws_the_answer():
    monitor = Monitor(0.1)
    answers = [monitor.update(value) for value in (damped() + np.exp(-4 * (T - 8) ** 2))[:100]]
    assert answers[50]
    assert not answers[-1]


def test_all_fits_together_take_a_few_times_the_data(monkeypatch):
    lengths = []

    def counting(data, *args, **options):
        lengths.append(data.sizes["time"])
        return xesprit.fit(data, *args, **options)

    monkeypatch.setattr("xesprit.analysis.monitor.fit", counting)
    assert stop(Monitor(0.1), noise(3000)) is None
    assert 3000 < sum(lengths) < 3.5 * 3000


def test_a_checkpoint_or_a_look_at_the_fit_changes_nothing():
    values = damped() + 1e-5 * noise(T.size)
    expected, monitor = stop(Monitor(0.1), values), Monitor(0.1)
    assert stop(monitor, values[:20]) is None
    monitor.fit.decay_rate[:] = 7
    assert monitor.fit.decay_rate[0] != 7
    assert 20 + stop(pickle.loads(pickle.dumps(monitor)), values[20:]) == expected


def test_a_checkpoint_holds_no_class_but_the_monitor_and_arrays():
    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            if not module.startswith("numpy"):
                names.add(name)
            return super().find_class(module, name)

    data = xr.DataArray(
        np.tile(damped(), (2, 2, 1)), {"spin": ["up", "down"], "x": [1, 2], "time": T}, name="n"
    )
    data = data.stack(state=["spin", "x"]).assign_attrs(units="V").transpose(..., "time")
    names, monitor = set(), Monitor(0.1, max_poles=8)
    step = stop(monitor, data.T)
    restored = Listing(io.BytesIO(pickle.dumps(monitor))).load()
    assert names == {"Monitor"}
    assert all(restored.update(value) for value in data.T[step + 1 :])
    xr.testing.assert_identical(restored.data, data)
    assert stop(pickle.loads(pickle.dumps(Monitor(0.1))), damped()) == stop(Monitor(0.1), damped())


def stored(path, **attributes):
    """An object as a pickle restores it, by its class's path and its attributes."""
    module, name = path.split(":")
    restored = object.__new__(getattr(importlib.import_module(f"xesprit.analysis.{module}"), name))
    vars(restored).update(attributes)
    return restored


@pytest.mark.parametrize(
    "fields",
    [{"residual": 0.0, "status": 0}, {"is_usable": True, "error": 0.0}],
    ids=["format 1", "formats 2 and 3"],
)
def test_a_checkpoint_of_an_earlier_release_goes_on(fields):
    values = damped()
    terms = {"exponents": np.zeros(1, complex), "coefficients": np.ones((1, 1), complex)}
    snapshot = stored("plateau:Snapshot", **terms, limit_error=0.0, samples=16, end=1.5, **fields)
    buffer = np.append(values[:20], np.zeros(12))
    recording = stored("recording:Recording", template=xr.DataArray(values[0]), _buffer=buffer, count=20)
    settings = {"_time_attrs": {}, "_dt": 0.1, "_t_start": 0.0, "_tol": 1e-3, "_options": {"shared": []}}
    progress = {"_next_fit": 23, "_latest": None, "_snapshots": [[snapshot]], "_can_stop": False}
    # Those releases pickled the attributes as they were.
    monitor = object.__new__(Monitor)
    monitor.__setstate__(pickle.loads(pickle.dumps({"_recording": recording} | settings | progress)))
    np.testing.assert_array_equal(monitor.data, values[:20])
    assert stop(monitor, values[20:]) < 50
    np.testing.assert_allclose(monitor.fit.esprit.predict(T), values, atol=1e-8)


def test_arrays_are_copied_and_share_their_poles():
    monitor, buffer = Monitor(0.1), np.zeros((2, 2), complex)
    for t in T:
        buffer[:] = np.exp((-0.1 + 2j) * t), np.exp(-0.3 * t)
        if monitor.update(buffer):
            break
    assert t < 4
    assert monitor.fit.decay_rate.dims == ("pole",)
    np.testing.assert_allclose(monitor.fit.esprit.predict(30)[1], np.exp([-3 + 60j, -9]), atol=1e-8)


def test_labels_are_kept_and_checked():
    data = xr.DataArray([damped(), np.cos(T**2)], {"spin": ["up", "down"], "time": T}, name="n")[:, :50]
    monitor = Monitor(0.1, shared=None)
    assert stop(monitor, data.T) is None
    with pytest.raises(InputError, match="labels"):
        monitor.update(data[::-1, 0])
    xr.testing.assert_identical(monitor.data, data)
    assert monitor.fit.f_inf.sel(spin="up").item() == pytest.approx(0.3)


@pytest.mark.parametrize("value", ["1", None, [1, 2], [[1], [1, 2]], [], np.inf])
def test_a_bad_value_loses_nothing(value):
    monitor = Monitor(0.1)
    monitor.update(1)
    with pytest.raises(InputError, match="not recorded"):
        monitor.update(value)
    monitor.update(0.5j)
    assert monitor.data.values.tolist() == [1, 0.5j]


@pytest.mark.parametrize(
    "arguments",
    [{"dt": 0}, {"dt": "1"}, {"dt": np.nan}, {"tol": 2}, {"limit": "x"}, {"coord": "t"}, {"shared": "x"}],
)
def test_bad_arguments_are_refused_by_the_first_step(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        Monitor(**{"dt": 0.1} | arguments).update(1.0)


def test_the_entry_points_need_neither_torch_nor_matplotlib():
    names = "x.Monitor, x.track, x.open_table, x.open_scan, x.baselines.rnn, xarray.Dataset().esprit"
    imports = "import sys, xarray, xesprit as x, xesprit.baselines.rnn"
    code = f"{imports}; {names}; assert not {{'torch', 'matplotlib'}} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("options", [{}, {"shared": "site"}, {"shared": None}])
def test_independent_runs_settle_on_their_mean(options):
    monitor = Monitor(0.1, 1e-2, runs="seed", **options)
    noise = 1e-4 * np.random.default_rng(0).standard_normal((200, 4, 2))
    values = np.exp(-0.05 * np.arange(200))[:, None, None] + [0.3, 0.5] + noise
    answers = [monitor.update(xr.DataArray(value, dims=["seed", "site"])) for value in values]
    assert answers[-1]
    assert all(answers[answers.index(True) :])
    np.testing.assert_allclose(monitor.fit.f_inf, [0.3, 0.5], atol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": "sed", "shared": None}, "Did you mean 'seed'"),
        ({"noise": "poisson", "sigma": 0.1}, "leave out sigma"),
        ({"band": (40, 50)}, "Nyquist"),
    ],
)
def test_options_that_cannot_be_fitted_are_refused_at_the_first_step(options, message):
    with pytest.raises(InputError, match=message):
        Monitor(0.1, **options).update(xr.DataArray([1.0, 1.1], dims="seed"))
