"""The numbers that describe a run, which are stored in sidecars and checked as confounds."""

import numpy as np
import pytest
from scipy import stats

from hcbids.connectome.series import signal_traits


def test_the_traits_equal_scipys():
    series = np.random.default_rng(0).exponential(size=(80, 4)) * [1, 2, 5, 9]
    z = stats.zscore(series)
    expected = {
        "autocorrelation": np.mean([z[volume] * z[volume + 1] for volume in range(79)]),
        "kurtosis": stats.kurtosis(series).mean(),
        "global_skew": stats.skew(z.mean(axis=1)),
    }
    assert signal_traits(series) == pytest.approx(expected)
