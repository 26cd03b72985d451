import numpy as np
import pytest
import scipy.linalg
import scipy.signal

from tests.baselines.signals import assert_same_set, exponents_of, signal, terms
from xesprit import Status, baselines


@pytest.mark.parametrize("kind", ["real", "complex"])
def test_matrix_pencil_gives_the_eigenvalues_of_the_truncated_pencil(kind):
    data = signal(kind, noise=0.02)
    matrix = scipy.linalg.hankel(data[:50], data[49:])
    before, after = matrix[:, :-1], matrix[:, 1:]
    singular = scipy.linalg.svdvals(before)
    factors = scipy.linalg.eigvals(scipy.linalg.pinv(before, atol=singular[3:5].mean(), rtol=0) @ after)
    fit = baselines.matrix_pencil(data, n_poles=4, window=30 / 80)
    assert_same_set(np.exp(0.25 * exponents_of(fit)), factors[abs(factors) > 1e-6])


@pytest.mark.parametrize("kind", ["real", "complex"])
def test_music_finds_the_peaks_of_the_pseudospectrum(kind):
    data = signal(kind, damped=False, noise=0.02)
    matrix = scipy.linalg.hankel(data[:30], data[29:])
    noise_space = scipy.linalg.eigh(matrix @ matrix.conj().T)[1][:, :-5]
    omega = np.linspace(-4, 4, 4001)
    waves = np.exp(0.25j * np.outer(omega, np.arange(30)))
    spectrum = 1 / np.linalg.norm(waves @ noise_space.conj(), axis=1)
    peaks = scipy.signal.find_peaks(spectrum)[0]
    highest = omega[peaks[np.argsort(spectrum[peaks])[-5:]]]
    found = exponents_of(baselines.music(data, n_poles=5, lags=30))
    assert not found.real.any()
    assert_same_set(found, 1j * highest, atol=2e-3)
    assert_same_set(found, terms(kind, damped=False)[0], atol=0.03)


def test_music_reports_that_it_cannot_fit_a_decay():
    assert baselines.music(signal()).status & Status.POOR_FIT
