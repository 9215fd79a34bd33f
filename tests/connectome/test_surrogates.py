from itertools import permutations

import numpy as np
import pytest
import scenarios
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from hcbids.connectome.moments import pair_moments
from hcbids.connectome.normal_scores import surrogate
from hcbids.connectome.series import signal_traits


@given(st.integers(0, 999), st.sampled_from([199, 200]))
def test_a_surrogate_keeps_values_correlations_and_smoothness(seed, volumes):
    series = np.exp(scenarios.smoothness(np.random.default_rng(seed), 6, True) / 4)[:volumes]
    made = surrogate(series, 0)
    assert_array_equal(np.sort(made, axis=0), np.sort(series, axis=0))
    scores = (stats.norm.ppf(stats.rankdata(own, axis=0) / (volumes + 1)) for own in (made, series))
    assert_allclose(*(np.corrcoef(own.T) for own in scores), atol=0.15)
    after, before = (signal_traits(stats.rankdata(own, axis=0))["autocorrelation"] for own in (made, series))
    assert after == pytest.approx(before, abs=0.05)
    assert_array_equal(made, surrogate(series, 0))
    assert not np.array_equal(made, surrogate(series, 1))


def test_a_surrogate_does_not_depend_on_rounding():
    series = np.random.default_rng(0).normal(size=(80, 6))
    assert np.abs(surrogate(series, 0) - surrogate(np.nextafter(series, 9), 0)).max() < 1e-12


def test_a_surrogate_loses_a_three_way_interaction():
    series = scenarios.parity(np.random.default_rng(0), 20, True)[:, scenarios.TRIPLES[0]]
    assert series.prod(axis=1).mean() > 0.9 and abs(surrogate(series, 0).prod(axis=1).mean()) < 0.25


def test_moments_and_traits_equal_their_definitions():
    series = np.random.default_rng(0).gamma(2, size=(50, 4))
    z, usable = stats.zscore(series).T, np.ones(4, bool)
    pairs = list(permutations(z, 2))
    assert_allclose(pair_moments(series, usable, 3, "sd"), [np.mean(a * a * b) for a, b in pairs])
    fourth = [np.mean(a**3 * b) - 3 * np.mean(a * b) for a, b in pairs]
    fourth += [np.mean(a * a * b * b) - 1 - 2 * np.mean(a * b) ** 2 for a, b in pairs]
    assert_allclose(pair_moments(series, usable, 4, "sd"), fourth)
    assert_allclose(pair_moments(series**3, usable, 3, "rank"), pair_moments(series, usable, 3, "rank"))
    traits = signal_traits(series)
    assert traits["kurtosis"] == pytest.approx(stats.kurtosis(series).mean())
    assert traits["global_skew"] == pytest.approx(stats.skew(z.mean(axis=0)))
