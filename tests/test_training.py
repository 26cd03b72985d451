"""The search that fits the odds, against a problem whose answer is known."""

import numpy as np
import scipy.special

from training import scores


def test_the_search_keeps_the_coefficients_that_made_the_verdicts():
    rng = np.random.default_rng(0)
    statistics = np.column_stack([np.ones(20000), rng.normal(size=(20000, 3))])
    is_mode = rng.random(20000) < scipy.special.expit(
        2 * statistics[:, 1] - statistics[:, 2] * statistics[:, 3]
    )
    # The modes miss by less than their errors, which therefore need no widening.
    poles = scores.Poles(np.zeros(20000), statistics, np.where(is_mode, 0.005, 5), np.full(20000, 0.01))
    verdict, width = scores.minimise_with_few(poles, np.zeros((2, 4, 4)), 1e-4, count=2)
    assert np.count_nonzero(verdict) + np.count_nonzero(width) == 2
    np.testing.assert_allclose([verdict[0, 1], verdict[2, 3]], [2, -1], atol=0.1)
