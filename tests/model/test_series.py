"""Sums of powers against their definition."""

import numpy as np
import pytest

from raftoolbox.model.series import power_sums


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (90, 1), (700, 40), (9000, 3)])
def test_power_sums_and_their_slopes_are_the_plain_sums(shape):
    poles = np.array([0, 0.4, -0.9, 0.9999, 0.999 * np.exp(0.3j)])
    table, k = np.random.default_rng(0).normal(size=shape), np.arange(shape[0])
    powers = poles[:, None] ** k
    sums, slopes = power_sums(poles, table, slopes=True)
    np.testing.assert_allclose(sums, powers @ table, rtol=1e-9)
    np.testing.assert_allclose(slopes, (k[1:] * powers[:, :-1]) @ table[1:], rtol=1e-9)
    np.testing.assert_allclose(power_sums(poles, table), [sums], rtol=1e-9)
