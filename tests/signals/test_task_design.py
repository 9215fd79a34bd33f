"""The models of a task: their regressors, the choice of one for a study, and what is left after the fit."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.glm.first_level import compute_regressor
from numpy.testing import assert_allclose
from scipy.stats import gamma

from hcbids import HcbidsWarning
from hcbids.bids.inputs.events import Events
from hcbids.signals.denoising.cleaning import regress_events, without_task
from hcbids.signals.denoising.responses import responses
from hcbids.signals.denoising.task_design import share_left, task_design
from hcbids.signals.denoising.task_models import model_for

VOLUMES = 200
TR = 2.0
NOISE = np.random.default_rng(0).normal(size=(VOLUMES, 3))
ONSETS = np.cumsum(np.random.default_rng(1).uniform(9, 19, 26))


def from_onsets(onsets, seconds):
    """Column k has the share of each volume that a volume's length after each onset fills, k volumes later."""
    matrix = np.zeros((VOLUMES, int(np.ceil(seconds / TR))))
    for volume, delay in np.ndindex(matrix.shape):
        time = (volume - delay) * TR
        for start in onsets:
            matrix[volume, delay] += max(0, min(start + TR, time + TR) - max(start, time)) / TR
    return matrix


def residuals(regressors):
    design = np.c_[np.ones(VOLUMES), regressors]
    return NOISE - design @ np.linalg.lstsq(design, NOISE)[0] + NOISE.mean(axis=0)


def evoked(onsets):
    lags = np.arange(VOLUMES)[:, None] * TR - np.asarray(onsets)
    return (gamma.pdf(lags, 6) - gamma.pdf(lags, 16) / 6).sum(axis=1, keepdims=True)


def events(onsets, durations, kinds="go"):
    onsets, durations, kinds = np.broadcast_arrays(np.array(onsets, float), np.array(durations, float), kinds)
    return Events(Path("events.tsv"), onsets, durations, kinds)


@pytest.mark.parametrize(("onsets", "duration"), [([10, 110, 220, 300], 20), ([10, 150, 300], 20), ([10, 99, 301], 4)])
def test_events_of_one_length_get_bins_from_their_onsets(onsets, duration):
    cleaned = regress_events(NOISE, {"onset": onsets, "duration": duration}, TR)
    assert_allclose(cleaned, residuals(from_onsets(onsets, duration + 32)), atol=1e-8)


@pytest.mark.parametrize("model", ["FIR", "basis"])
@pytest.mark.parametrize("durations", [[40, 40, 40], [40, 40.6, 40], [20, 40, 60]])
def test_transients_at_both_ends_go_whatever_the_lengths(model, durations):
    onsets = np.array([20, 140, 260])
    response = evoked([*onsets, *(onsets + durations)])
    left = regress_events(response, {"onset": onsets, "duration": durations}, TR, model=model)
    assert left.var() < 0.002 * response.var()


def test_a_single_cue_swallows_no_volumes():
    cleaned = regress_events(NOISE, {"onset": [*ONSETS, 100], "duration": 1, "trial_type": ["go"] * 26 + ["cue"]}, TR)
    assert cleaned[52:64].std(axis=0).min() > 0.4


def test_an_unknown_duration_is_the_median_of_its_type():
    cleaned = [
        regress_events(NOISE, {"onset": [10, 110, 220, 300], "duration": [4, middle, 6, 20]}, TR)
        for middle in (np.nan, 6)
    ]
    assert_allclose(*cleaned, atol=1e-8)


@pytest.mark.parametrize(("place", "code"), [(20, 999), (3, 99), (25, 9999)])
def test_a_code_among_durations_is_named_and_replaced(place, code):
    with pytest.warns(HcbidsWarning, match=rf"cannot be true \({code}\), so the usual 1 s"):
        cleaned = regress_events(NOISE, {"onset": ONSETS, "duration": np.where(np.arange(26) == place, code, 1)}, TR)
    assert_allclose(cleaned, regress_events(NOISE, {"onset": ONSETS, "duration": 1}, TR))


def test_short_volumes_share_a_bin():
    onsets = np.array([10, 60, 104, 150])
    cleaned = regress_events(NOISE, {"onset": onsets, "duration": 2}, 1.0)
    # At a TR of 1 s, a pulse of two volumes is summed over the two delays of each bin.
    regressors = np.zeros((VOLUMES, 17))
    for place in range(17):
        for onset in onsets:
            regressors[onset + 2 * place : onset + 2 * place + 3, place] += [1, 2, 1]
    assert_allclose(cleaned, residuals(regressors), atol=1e-8)


@given(st.floats(-20, 90), st.sampled_from([0, 0.3, 2, 25]), st.sampled_from([0.72, 2.0, 2.5]))
def test_a_response_is_nilearns(onset, duration, tr):
    expected = compute_regressor(([onset + 1e-4], [duration], [1]), "spm", np.arange(120) * tr)[0]
    assert_allclose(responses(np.array([onset + 1e-4]), np.array([duration]), 120, tr), expected, atol=1e-8)


ORDINARY = events(ONSETS, 1, np.resize(["a", "b"], 26))
HAXBY = events(12 + 36 * np.arange(8), 24, list("abcdefgh"))
MANY = events(ONSETS, 1, list(map(str, range(26))))
ENDLESS = events(np.arange(150), 1, list(map(str, range(150))))


@pytest.mark.parametrize(
    ("study", "denoising", "model"),
    [
        ([ORDINARY], (30,), "FIR"),
        ([ORDINARY], (30, 0.07), "basis"),
        ([ORDINARY, HAXBY, ORDINARY], (30,), "basis"),
        ([events([20, 200], 60)], (), "basis"),
        ([events([0, *ONSETS], [400, *[1] * 26], ["film", *["go"] * 26])], (), "FIR"),
        ([HAXBY, MANY], (30,), "canonical"),
        ([ORDINARY, ENDLESS], (), "FIR"),
    ],
)
def test_a_study_gets_the_richest_model_that_all_its_runs_afford(study, denoising, model):
    assert model_for(study, *denoising) == model


def left_of(series, onsets):
    design = task_design(events(onsets, 1), "FIR", len(series), TR)
    kept = np.arange(len(series))
    return share_left(design, without_task(Path("series"), series, kept, design), kept)


def test_onsets_that_come_too_late_leave_the_task_in_and_bring_a_warning():
    series = NOISE + 2 * evoked(ONSETS) / evoked(ONSETS).std()
    assert left_of(series, ONSETS) < 0.05
    with pytest.warns(HcbidsWarning, match="still follows the events"):
        assert left_of(series, ONSETS + 12) > 0.5


def test_smooth_resting_scans_seldom_bring_that_warning(real_data):
    paths = sorted(real_data.glob("abide/sub-*/func/*.tsv"))[::9]
    with warnings.catch_warnings(action="ignore"):
        scans = [np.loadtxt(path, skiprows=1) for path in paths]
        shares = [left_of(series, ONSETS[TR * len(series) > ONSETS]) for series in scans]
    assert np.mean(np.array(shares) > 0.15) <= 0.02
