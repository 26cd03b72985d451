"""The posterior's parts, against SciPy and closed forms."""

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from xesprit.core.posterior.frame import Frame
from xesprit.core.posterior.mixture import Mixture, density
from xesprit.core.posterior.tail import power_law


def mixtures(count=200, components=6):
    rng = np.random.default_rng(0)
    sizes = 10 ** rng.uniform(-9, 1, (2, count, components))
    return Mixture(rng.dirichlet(np.full(components, 0.5), count), rng.normal(0, sizes[0]), sizes[1])


def share_below(mixture, values):
    return (mixture.weights * scipy.stats.t.cdf(values[:, None], 4, mixture.centres, mixture.widths)).sum(
        axis=1
    )


def test_half_of_a_mixture_lies_below_its_median():
    mixture = mixtures()
    assert_allclose(share_below(mixture, mixture.median()), 0.5, atol=1e-5)


def test_two_bars_about_any_value_hold_95_per_cent():
    mixture = mixtures()
    values = mixture.centres[:, 0]
    reach = 2 * mixture.error(values)
    assert_allclose(
        share_below(mixture, values + reach) - share_below(mixture, values - reach), 0.95, atol=1e-5
    )
    assert_allclose(mixture.tension(values), abs(2 * share_below(mixture, values) - 1), atol=1e-9)


def test_a_complex_mixture_is_its_two_parts():
    real = mixtures()
    both = real._replace(centres=real.centres * (1 - 1j))
    assert_allclose(both.median(), real.median() * (1 - 1j), rtol=1e-3, atol=1e-12)
    assert_allclose(both.error(np.zeros(200)), np.sqrt(2) * real.error(np.zeros(200)), rtol=1e-3)


@pytest.mark.parametrize("parts", [1, 2])
def test_the_density_is_students(parts):
    reference = scipy.stats.multivariate_t(np.zeros(parts), 0.09 * np.eye(parts), df=4)
    assert_allclose(density(0.7, 0.3, parts), reference.pdf([0.7, 0][:parts]))


@pytest.mark.parametrize(("scale", "power"), [(8, 0.5), (3, 2), (20, 1)])
def test_a_power_law_is_continued_from_its_block_averages(scale, power):
    fine = (np.arange(6400) + 0.5) / 6400
    blocks = ((1 + scale * fine) ** -power).reshape(1, 64, -1).mean(axis=-1)
    times = np.array([1, 2, 10, np.inf])
    assert_allclose(power_law(blocks, times)[0][0], (1 + scale * times) ** -power, atol=1e-5)


def test_a_power_of_the_time_left_fits_the_law_but_is_no_tail():
    fine = (np.arange(6400) + 0.5) / 6400
    blocks = np.array([(1.5 - fine) ** 2, (1.5 + fine) ** -2]).reshape(2, 64, -1).mean(axis=-1)
    pace, _, as_any_law, as_a_tail = power_law(blocks, np.ones(1))[1].T
    assert_allclose(pace, [-2, 0.4], rtol=1e-3)
    assert max(*as_any_law, as_a_tail[1]) < 1e-7
    assert as_a_tail[0] > 1e-2


def test_a_frame_takes_out_offset_size_phase_and_conjugation():
    values = np.random.default_rng(0).normal(size=(5, 3, 64, 2)).cumsum(axis=2) @ [1, 1j]

    def rows(values):
        frame = Frame.of(values, values, np.zeros(5))
        assert_allclose(frame.changes(frame.rows(values)) + frame.origin[..., None], values, atol=1e-12)
        return frame.rows(values)

    for changed in values + 3 - 1j, 1e5 * np.exp(2j) * values, values.conj(), values[:, ::-1]:
        assert_allclose(rows(changed), rows(values), atol=1e-10)
