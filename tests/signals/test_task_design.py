"""Which of its two models a trial type gets: bins from the onset, or the boxcar at each delay."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hcbids.signals.denoising.cleaning import regress_events

VOLUMES = 200
TR = 2.0
NOISE = np.random.default_rng(0).normal(size=(VOLUMES, 3))


def delayed(starts, ends, delays):
    """Column k has the share of each volume that the spans fill, k volumes later."""
    matrix = np.zeros((VOLUMES, delays))
    for volume, delay in np.ndindex(matrix.shape):
        time = (volume - delay) * TR
        for start, end in zip(starts, ends, strict=True):
            matrix[volume, delay] += max(0, min(end, time + TR) - max(start, time)) / TR
    return matrix


def from_onsets(onsets, durations):
    return delayed(onsets, onsets + TR, int(np.ceil((np.max(durations) + 32) / TR)))


def boxcars(onsets, durations):
    return delayed(onsets, onsets + durations, 16)


def residuals(regressors):
    design = np.c_[np.ones(VOLUMES), regressors]
    return NOISE - design @ np.linalg.lstsq(design, NOISE)[0] + NOISE.mean(axis=0)


@pytest.mark.parametrize(
    ("onsets", "durations", "model"),
    [
        pytest.param([10, 110, 220, 300], 20, from_onsets, id="four blocks"),
        pytest.param([10, 150, 300], 20, boxcars, id="three blocks"),
        pytest.param([10, 300], 2, from_onsets, id="two events within a bin"),
        pytest.param([10, 300], 4, boxcars, id="two events beyond a bin"),
        pytest.param([10, 110, 220, 290], 100, from_onsets, id="blocks of a quarter of the run"),
        pytest.param([10, 114, 218, 322], 102, boxcars, id="longer blocks"),
        pytest.param([10, 110, 220, 300], [20, 19.6, 20, 19.8], from_onsets, id="nearly one length"),
        pytest.param([10, 110, 220, 300], [20, 19, 20, 20], boxcars, id="two lengths"),
    ],
)
def test_the_model_follows_the_number_and_lengths_of_events(onsets, durations, model):
    cleaned = regress_events(NOISE, {"onset": onsets, "duration": durations}, TR)
    assert_allclose(cleaned, residuals(model(np.array(onsets), np.array(durations))), atol=1e-8)


def test_an_unknown_duration_is_the_median_of_its_type():
    onsets = np.array([10, 110, 220, 300])
    cleaned = regress_events(NOISE, {"onset": onsets, "duration": [4, np.nan, 6, 20]}, TR)
    assert_allclose(cleaned, residuals(boxcars(onsets, np.array([4, 6, 6, 20]))), atol=1e-8)


def test_short_volumes_share_a_bin():
    onsets = np.array([10, 60, 104, 150])
    cleaned = regress_events(NOISE, {"onset": onsets, "duration": 2}, 1.0)
    # At a TR of 1 s, a pulse of two volumes is summed over the two delays of each bin.
    regressors = np.zeros((VOLUMES, 17))
    for place in range(17):
        for onset in onsets:
            regressors[onset + 2 * place : onset + 2 * place + 3, place] += [1, 2, 1]
    assert_allclose(cleaned, residuals(regressors), atol=1e-8)
