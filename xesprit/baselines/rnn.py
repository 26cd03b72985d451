"""The two LSTM models in the appendix of Erpenbeck et al., trained on the spot.

`extrapolate` learns ``f -> f'`` from one series, and `predict_limit` learns the infinite-time value from synthetic
sums of exponentials. They need PyTorch, which is imported only when one of them is called.
"""

import itertools
import math
from collections.abc import Callable, Hashable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from xesprit.core.grid import Grid
from xesprit.core.least_squares.vandermonde import sum_at
from xesprit.core.samples import Array
from xesprit.errors import InputError, MissingExtraError
from xesprit.labelled import times, units
from xesprit.labelled.execution import Kernel, run
from xesprit.labelled.fitting import check_memory
from xesprit.labelled.scan import Scan, Shared, as_scan
from xesprit.options import MOST_POLES, MOST_SAMPLES, check_count, check_not_negative, check_seed

__all__ = ["extrapolate", "predict_limit"]

# Stretches of the series in one step of the training.
_BATCH = 16


def import_torch() -> Any:
    try:
        import torch
    except ImportError as error:
        raise MissingExtraError(
            'The LSTM models need PyTorch: run `pip install ".[rnn]"` in a clone of xesprit, '
            "or `pip install torch`."
        ) from error
    return torch


@dataclass(frozen=True)
class Training:
    """The size of a network, and how it is trained."""

    hidden_size: int
    layers: int
    epochs: int
    learning_rate: float
    seed: int

    def __post_init__(self) -> None:
        for name, most in (("hidden_size", 4096), ("layers", 16), ("epochs", 10**7)):
            object.__setattr__(self, name, check_count(name, getattr(self, name), most))
        object.__setattr__(self, "learning_rate", check_positive("learning_rate", self.learning_rate))
        object.__setattr__(self, "seed", check_seed(self.seed))


def check_positive(name: str, value: Any) -> float:
    if not check_not_negative(name, value):
        raise InputError(f"{name} must be above zero, not {value!r}.")
    return float(value)


def common_grid(scan: Scan) -> Grid:
    grid = scan.axis.grid
    assert grid is not None
    if grid.length < 3:
        raise InputError(
            f"An LSTM takes at least 3 samples, but {scan.axis.name!r} has {grid.length}: give more."
        )
    return grid


def as_channels(values: Array) -> Array:
    """From (..., C, N) to real (..., N, channels): complex data's real parts, then their imaginary ones."""
    parts = [values.real, values.imag] if np.iscomplexobj(values) else [values]
    return np.concatenate(parts, axis=-2).mT.astype(float)


def bridged(series: Array) -> Array:
    """A series with straight lines through its gaps. It must begin and end with a sample."""
    present = np.flatnonzero(np.isfinite(series))
    return np.asarray(np.interp(np.arange(len(series)), present, series[present]))


class Network:
    """LSTM layers and dense layers of the given ``widths``, for (B, N, inputs) sequences."""

    def __init__(self, inputs: int, widths: list[int], training: Training) -> None:
        torch = import_torch()
        self.training = training
        # Made without values, since the layers' own initialisation draws from torch's global generator.
        blank = {"device": "meta", "dtype": torch.float32}
        self.lstm = torch.nn.LSTM(inputs, training.hidden_size, training.layers, batch_first=True, **blank)
        layers = []
        for sizes in itertools.pairwise([training.hidden_size, *widths]):
            layers += [torch.nn.Linear(*sizes, **blank), torch.nn.Tanh()]
        self.head = torch.nn.Sequential(*layers[:-1])
        self.weights = list(torch.nn.ModuleList([self.lstm, self.head]).to_empty(device="cpu").parameters())
        generator, bound = torch.Generator().manual_seed(training.seed), training.hidden_size**-0.5
        for weight in self.weights:
            torch.nn.init.uniform_(weight, -bound, bound, generator=generator)

    def _tensor(self, values: Array) -> Any:
        return import_torch().from_numpy(np.ascontiguousarray(values, np.float32))

    def __call__(self, inputs: Array) -> Array:
        """The (B, outputs) after the last of the ``inputs``."""
        with import_torch().no_grad():
            return np.asarray(self.head(self.lstm(self._tensor(inputs))[0][:, -1]).numpy(), float)

    def train(self, batch: Callable[[int], tuple[Array, Array]], steps: int) -> None:
        """Adam on the mean squared error. A step's ``batch`` has inputs, and targets for their last times."""
        torch = import_torch()
        optimiser = torch.optim.Adam(self.weights)
        with torch.enable_grad():
            for step in range(steps):
                inputs, targets = map(self._tensor, batch(step))
                outputs = self.head(self.lstm(inputs)[0][:, -targets.shape[1] :])
                optimiser.zero_grad()
                torch.nn.functional.mse_loss(outputs, targets).backward()
                torch.nn.utils.clip_grad_norm_(self.weights, 1.0)
                # The rate falls to zero, so that the result does not hang on the last few batches.
                falling = (1 + math.cos(math.pi * step / steps)) / 2
                optimiser.param_groups[0]["lr"] = self.training.learning_rate * falling
                optimiser.step()


def extrapolate(
    da: xr.DataArray,
    dim: Hashable = "time",
    *,
    until: Any = None,
    shared: Shared = None,
    hidden_size: int = 64,
    layers: int = 2,
    epochs: int = 2000,
    memory: int = 64,
    learning_rate: float = 5e-3,
    seed: int = 0,
) -> xr.DataArray:
    """Continue each series with an LSTM trained on it alone: ``f(t + dt) = f(t) + dt LSTM(f(t))``.

    The network has ``layers`` LSTM layers and a perceptron with one hidden layer. It learns the forward
    differences of the data, with real and imaginary parts as separate channels.

    Parameters
    ----------
    da, dim
        As for `xesprit.fit`, on an even grid. Training bridges gaps with straight lines.
    until
        The last time, of the data's own kind and unit. By default the axis' last: series that end early,
        in NaN, are continued to there.
    shared
        Dimension(s) whose series are channels of one network.
    hidden_size, layers
        The size of the network. The defaults are the paper's.
    epochs
        Steps of Adam, each on 16 random stretches of the series. The time taken is proportional to them.
    memory
        Samples in a stretch, and so the longest memory that can be learnt.
    learning_rate
        Adam's first rate, which falls to zero.
    seed
        Of the initial weights and the stretches. PyTorch's global generator is left alone.

    Returns
    -------
    DataArray
        The data and their continuation on the data's own step; lazy if the input is. A series with fewer
        than three samples is continued with NaN.

    Examples
    --------
    >>> from xesprit import baselines, datasets
    >>> longer = baselines.rnn.extrapolate(datasets.discrete_signal(), until=20, epochs=500)  # doctest: +SKIP
    >>> longer.sizes["time"]  # doctest: +SKIP
    801
    """
    training = Training(hidden_size, layers, epochs, learning_rate, seed)
    memory = check_count("memory", memory, MOST_SAMPLES)
    scan = as_scan(da, dim, None, shared, needs_even=True)
    grid, along = common_grid(scan), scan.axis.dim
    later = _later_times(scan, grid, until)
    import_torch()

    length = scan.length + len(later)
    dtype = np.dtype(complex if da.dtype.kind == "c" else float)
    block = partial(_continue_block, grid, len(later), training, memory)
    values = run(scan, Kernel(block, dtype, training.epochs * 1e-2, (scan.components, length)))
    values = values.reshape(values.shape[:-2] + scan.shared_shape + (length,))
    t = xr.Variable([along], np.concatenate([scan.axis.times.values, later]), scan.axis.times.attrs)
    attrs = {**scan.values.attrs, "method": "lstm", **asdict(training), "memory": memory}
    result = xr.DataArray(values, scan.coords(), (*scan.batch, *scan.shared, along), da.name, attrs)
    return result.assign_coords({scan.axis.name: t}).transpose(*da.dims)


def _later_times(scan: Scan, grid: Grid, until: Any) -> Array:
    last = np.asarray(scan.axis.bound(True).values)
    if until is None:
        return scan.axis.times.values[:0]
    until = times.like(units.magnitude(until, scan.axis.times.attrs.get("units"), "until"), last, "until")
    return times.continued(last, grid.step, until, MOST_SAMPLES)


def _continue_block(
    grid: Grid, extra: int, training: Training, memory: int, values: Array, sigma: Any, stamps: Any
) -> Array:
    """(B, C, N + extra): the values in their given order, and then the later times."""
    given = values.shape[-1]
    result = np.concatenate([grid.merged(values), np.full((*values.shape[:-1], extra), np.nan)], axis=-1)
    source = np.append(np.arange(given) if grid.source is None else grid.source, given + np.arange(extra))
    for series in result:
        on_grid = np.where(source < 0, np.nan, series[:, source])
        _continue_series(on_grid, training, memory)
        series[:, source[source >= 0]] = on_grid[:, source >= 0]
    return result


def _continue_series(series: Array, training: Training, memory: int) -> None:
    """Fill what is missing after the last time at which all of the (C, N) components have a sample."""
    known = np.flatnonzero(np.isfinite(series).all(axis=0))
    if len(known) < 3 or known[-1] == series.shape[-1] - 1:
        return
    past, future = series[:, known[0] : known[-1] + 1], series[:, known[-1] + 1 :]
    channels = as_channels(np.array([bridged(component) for component in past]))
    found = _learn_and_integrate(channels, future.shape[-1], training, memory).T
    if np.iscomplexobj(series):
        found = found[: len(series)] + 1j * found[len(series) :]
    future[...] = np.where(np.isfinite(future), future, found)


def _learn_and_integrate(past: Array, steps: int, training: Training, memory: int) -> Array:
    """The (steps, channels) that follow the (N, channels) of the ``past``."""
    centre = past.mean(axis=0)
    size = abs(past - centre).max()
    if not size:
        return np.tile(past[-1], (steps, 1))
    inputs = (past - centre) / size
    size, inputs = size * inputs.std(), inputs / inputs.std()
    differences = np.diff(inputs, axis=0)
    typical = np.sqrt(np.mean(differences**2))

    width = min(memory, max(len(differences) // 2, 1))
    stretches, targets = (sliding_window_view(x, width, axis=0).mT for x in (inputs, differences / typical))
    rng = np.random.default_rng(training.seed)

    def batch(_: int) -> tuple[Array, Array]:
        starts = rng.integers(len(targets), size=_BATCH)
        return stretches[starts], targets[starts]

    network = Network(past.shape[1], [training.hidden_size, past.shape[1]], training)
    network.train(batch, training.epochs)

    # Each step reads the latest stretch afresh: the network has never been trained on a longer one.
    path = np.pad(inputs[-width:], ((0, steps), (0, 0)))
    for step in range(width, width + steps):
        path[step] = path[step - 1] + typical * network(path[None, step - width : step])[0]
    return np.asarray(centre + size * path[width:])


def predict_limit(
    da: xr.DataArray,
    dim: Hashable = "time",
    *,
    n_poles: int | None = None,
    noise: float = 0.0,
    decay_rates: tuple[float, float] = (0.002, 5.0),
    max_frequency: float = 1.0,
    max_amplitude: float = 1.0,
    hidden_size: int = 50,
    training_size: int = 10_000,
    batch_size: int = 100,
    epochs: int = 10,
    learning_rate: float = 1e-2,
    seed: int = 0,
) -> xr.DataArray:
    """The infinite-time value, from one LSTM layer trained on random sums of exponentials.

    Each is ``sum_p C_p exp(xi_p t)`` on the data's grid, with real ``C_p`` and one ``xi_p = 0``. One network
    is trained, at the call, and reads every series. The signals and sizes default to the paper's.

    Parameters
    ----------
    da, dim
        As for `xesprit.fit`, on an even grid. The time taken is proportional to the number of samples.
    n_poles
        Terms in a training signal, the constant included. By default 5.
    noise
        Standard deviation of the Gaussian noise on the training signals; for complex data, of its modulus.
    decay_rates, max_frequency, max_amplitude
        The ranges from which rates, angular frequencies and coefficients are drawn, in the data's units.
        The answer means nothing for data outside of them.
    hidden_size
        Units in the LSTM layer.
    training_size, batch_size, epochs
        The number of signals, rounded up to whole batches, and of passes over them.
    learning_rate
        Adam's first rate, which falls to zero.
    seed
        Of the signals and the initial weights. PyTorch's global generator is left alone.

    Returns
    -------
    DataArray
        ``f_inf``, lazy if the input is. The network has one output, so for complex data this is the real
        part. A series that lacks its first or last sample gets NaN. The attribute ``validation_error`` is the
        root mean square error on fresh synthetic signals, which says nothing about other kinds of data.

    Examples
    --------
    >>> from xesprit import baselines, datasets
    >>> signal = datasets.discrete_signal().isel(time=slice(None, None, 4))
    >>> f_inf = baselines.rnn.predict_limit(signal, epochs=5)  # doctest: +SKIP
    >>> f_inf.attrs["validation_error"] < 0.2  # doctest: +SKIP
    True
    """
    training = Training(hidden_size, 1, epochs, learning_rate, seed)
    training_size = check_count("training_size", training_size, 10**9)
    batch_size = check_count("batch_size", batch_size, 10**6)
    scan = as_scan(da, dim, needs_even=True)
    grid = common_grid(scan)
    signals = _Signals(
        5 if n_poles is None else check_count("n_poles", n_poles, MOST_POLES),
        check_not_negative("noise", noise),
        *_as_range(decay_rates),
        check_not_negative("max_frequency", max_frequency),
        check_positive("max_amplitude", max_amplitude),
    )
    # Training keeps every gate's value at every time.
    check_memory(scan, 8 * batch_size * grid.length * training.hidden_size, "A batch", "Lower batch_size")

    is_complex, batches = da.dtype.kind == "c", -(-training_size // batch_size)
    draw = partial(signals.draw, grid, is_complex, batch_size, training.seed)
    network = Network(1 + is_complex, [1], training)
    network.train(lambda step: draw(step % batches), training.epochs * batches)
    misses = [network(inputs) - limits[:, 0] for inputs, limits in map(draw, range(batches, batches + 5))]

    kernel = Kernel(
        partial(_read_block, network, grid, signals.max_amplitude), np.dtype(float), 1e-5 * grid.length
    )
    attrs = {
        "long_name": "infinite-time value",
        **({"units": scan.values.attrs["units"]} if "units" in scan.values.attrs else {}),
        "method": "lstm",
        "validation_error": signals.max_amplitude * float(np.sqrt(np.mean(np.square(misses)))),
        "training_size": batches * batch_size,
        "batch_size": batch_size,
        **asdict(training),
        **asdict(signals),
    }
    return xr.DataArray(run(scan, kernel), scan.coords(), scan.batch, "f_inf", attrs)


def _as_range(rates: Any) -> tuple[float, float]:
    if np.ndim(rates) == 1 and len(rates) == 2:
        slowest, fastest = (check_positive("Each of decay_rates", rate) for rate in rates)
        if slowest <= fastest:
            return slowest, fastest
    raise InputError(
        f"decay_rates must be the least and the greatest rate, such as (0.002, 5), not {rates!r}."
    )


@dataclass(frozen=True)
class _Signals:
    """The distribution of the training signals."""

    n_poles: int
    noise: float
    min_decay_rate: float
    max_decay_rate: float
    max_frequency: float
    max_amplitude: float

    def draw(self, grid: Grid, is_complex: bool, size: int, seed: int, batch: int) -> tuple[Array, Array]:
        """(size, N, channels) inputs and their (size, 1, 1) limits, in units of the largest amplitude.

        A batch is the same whenever it is drawn, so none has to be stored.
        """
        rng, shape = np.random.default_rng([seed, batch]), (size, self.n_poles)
        rates = rng.uniform(self.min_decay_rate, self.max_decay_rate, shape)
        exponents = 1j * rng.uniform(-self.max_frequency, self.max_frequency, shape) - rates
        exponents[:, 0] = 0
        coefficients = rng.uniform(-1, 1, (size, 1, self.n_poles))
        values = sum_at(exponents * grid.step, coefficients, np.arange(grid.length), grid.length - 1)
        inputs = as_channels(values if is_complex else values.real)
        deviation = self.noise / self.max_amplitude / np.sqrt(inputs.shape[-1])
        return inputs + rng.normal(0, deviation, inputs.shape), coefficients[..., :1]


def _read_block(network: Network, grid: Grid, unit: float, values: Array, sigma: Any, stamps: Any) -> Array:
    values = grid.place(values)[:, 0]
    limits = np.full(len(values), np.nan)
    for series in np.flatnonzero(np.isfinite(values[:, [0, -1]]).all(axis=1)):
        limits[series] = unit * network(as_channels(bridged(values[series])[None, None] / unit)).item()
    return limits
