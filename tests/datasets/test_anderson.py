import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import simpson
from scipy.special import beta as beta_function
from scipy.special import expit, factorial

from xesprit.datasets import anderson, anderson_propagators
from xesprit.errors import XespritError

ENERGY = np.linspace(-30, 30, 3001)
BAND_WEIGHTS = 0.02 / (2 * np.pi) / (1 + np.exp(10 * (ENERGY - 25))) / (1 + np.exp(-10 * (ENERGY + 25)))
STATE_ENERGIES = np.array([0, -4, -4, 0])
# ADDS[a, b] is 1 where state b is state a with one more electron.
ADDS = np.array([[0, 1, 1, 0], [0, 0, 0, 1], [0, 0, 0, 1], [0, 0, 0, 0]])


def bath_functions(basis, beta):
    """Integrals of basis(energy of the excitation) for taking an electron from the bath and giving one."""
    occupied = expit(-beta * ENERGY)
    return basis(-ENERGY) @ (BAND_WEIGHTS * occupied), basis(ENERGY) @ (BAND_WEIGHTS * (1 - occupied))


def taylor_coefficients(beta, terms=50):
    """All four propagators order by order in t, with no use of particle-hole symmetry."""
    order = np.arange(terms)
    take, give = bath_functions(lambda e: (-1j * e) ** order[:, None] / factorial(order)[:, None], beta)
    phi, self_energy = np.zeros((2, terms, 4), complex)
    phi[0] = 1
    for n in range(terms - 1):
        self_energy[n] = ADDS @ (take[n::-1] @ phi[: n + 1]) + ADDS.T @ (give[n::-1] @ phi[: n + 1])
        memory = sum(beta_function(k + 1, n - k) * self_energy[k] * phi[n - 1 - k] for k in range(n))
        phi[n + 1] = (-1j * STATE_ENERGIES * phi[n] - memory) / (n + 1)
    return phi


def test_first_two_moments_are_those_of_the_hamiltonian():
    t = 1e-3
    phi = anderson_propagators(1, [t]).values[:, 0]
    mean_square_energy = STATE_ENERGIES**2 + BAND_WEIGHTS.sum()
    assert_allclose(phi.imag / t, -STATE_ENERGIES, atol=1e-3)
    assert_allclose(2 * (1 - phi.real) / t**2, mean_square_energy, rtol=1e-3)


@pytest.mark.parametrize("beta", [0, 0.1, 10])
def test_short_times_against_the_taylor_series(beta):
    time = np.linspace(0, 0.2, 38)
    expected = np.polynomial.polynomial.polyval(time, taylor_coefficients(beta))
    assert_allclose(anderson_propagators(beta, time), expected, rtol=0, atol=1e-9)


def test_long_times_obey_the_dyson_equation_in_the_laplace_domain():
    beta, z, t = 10, 2 - 3j, np.linspace(0, 10, 2001)
    phi = anderson_propagators(beta, t).values
    take, give = bath_functions(lambda e: np.exp(-1j * np.outer(t, e)), beta)
    self_energy = take * (ADDS @ phi) + give * (ADDS.T @ phi)
    phi_z, self_energy_z = simpson(np.exp(-z * t) * np.stack([phi, self_energy]), x=t)
    assert_allclose(phi_z, 1 / (z + 1j * STATE_ENERGIES + self_energy_z), atol=1e-7)


@pytest.mark.parametrize("beta", [0.01, 1, 30])
def test_hybridisation_against_quadrature(beta):
    grid = np.linspace(0, 40, 4001)
    _, expected = bath_functions(lambda e: np.exp(-1j * np.outer(grid[::97], e)), beta)
    assert_allclose(anderson.hybridisation(grid, beta)[::97], expected, rtol=0, atol=1e-11)


def test_a_wide_band_at_infinite_temperature_gives_the_golden_rule():
    t = np.linspace(0, 3, 12001)
    phi = anderson.self_consistent(anderson.hybridisation(t, 0, band_edge=1000), t[1])
    assert_allclose(phi, np.exp(-t / 2 - 1j * np.outer([0, -4], t)), atol=1e-3)


def test_halving_the_step_changes_nothing(monkeypatch):
    time = np.linspace(0, 40, 3001)
    result = anderson_propagators(10, time)
    monkeypatch.setattr(anderson, "STEP", anderson.STEP / 2)
    assert 0 < abs(anderson_propagators(10, time) - result).max() < 1e-9


def test_a_long_run_converges_and_agrees_with_a_short_one():
    phi = anderson_propagators(10, [5, 120])
    assert_allclose(phi.sel(time=[5]), anderson_propagators(10, [5]), rtol=0, atol=1e-9)
    assert 0.1 < abs(phi.sel(component="up", time=120)) < abs(phi.sel(component="up", time=5))


def test_an_unconverged_iteration_is_an_error(monkeypatch):
    monkeypatch.setattr(anderson, "MAX_ITERATIONS", 2)
    with pytest.raises(XespritError, match="did not converge"):
        anderson_propagators(1)


def test_default_layout():
    phi = anderson_propagators()
    assert phi.dims == ("beta", "component", "time")
    assert phi.beta.values.tolist() == [0.01, 0.1, 1, 10]
    assert phi.component.values.tolist() == ["empty", "up", "down", "double"]
    assert_allclose(phi.sel(beta=1), anderson_propagators(1))
