"""Which volumes and trials a condition gets, and the trials' amplitudes."""

from pathlib import Path

import numpy as np
import pytest
from conditions import nilearn_amplitudes, our_amplitudes
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from task_cohorts import trial_events

from hcbids import HcbidsError, HcbidsWarning
from hcbids.bids.inputs.events import Events
from hcbids.signals.conditions import Timeline, matched, rows_by_condition
from hcbids.signals.view import View


def timeline(rows, volumes=100, censored=()):
    onsets, durations, kinds = zip(*rows, strict=True)
    events = Events(Path("events.tsv"), np.array(onsets, float), np.array(durations, float), np.array(kinds))
    return Timeline(volumes, np.delete(np.arange(volumes), list(censored)), 2.0, events)


def volumes_of(line, mode="volumes"):
    return {name: line.kept[rows].tolist() for name, rows in rows_by_condition(line, mode).items()}


def test_trial_amplitudes_are_those_of_nilearn_fitted_trial_by_trial():
    random = np.random.default_rng(0)
    events = trial_events(random, 50)
    events.loc[3, ["trial_type", "duration"]] = "alone", 6.0
    values = random.normal(100, 1, (50, 4))
    assert_allclose(our_amplitudes(values, events), nilearn_amplitudes(values, events), atol=1e-3)


def test_blocks_get_their_volumes_five_seconds_late_and_the_baseline_the_rest():
    found = volumes_of(timeline([(10, 24, "a"), (60, 24, "b")], censored=[0, 10]))
    assert found["a"] == [8, 9, *range(11, 20)] and found["b"] == list(range(33, 45))
    assert found["baseline"] == [*range(1, 8), *range(20, 33), *range(45, 100)]


def test_pictures_that_follow_closely_are_one_block():
    pictures = [(start + 2 * step, 0.5, kind) for start, kind in ((10, "a"), (60, "b")) for step in range(12)]
    assert volumes_of(timeline(pictures))["a"] == list(range(8, 19))


def test_volumes_of_two_blocks_go_to_neither():
    with pytest.warns(HcbidsWarning, match="overlap in 5 volumes"):
        found = volumes_of(timeline([(10, 40, "a"), (40, 40, "b")]))
    assert found["a"] == list(range(8, 23)) and found["b"] == list(range(28, 43))


def test_a_condition_with_too_few_rows_is_left_out_with_its_count():
    with pytest.warns(HcbidsWarning, match=r"fewer than 10 volumes are left out: b \(4\)"):
        assert list(volumes_of(timeline([(0, 150, "a"), (150, 8, "b")], 85))) == ["a"]


def test_brief_events_are_sent_to_trials():
    brief = [(8 * step, 1, "ab"[step % 2]) for step in range(24)]
    with pytest.raises(HcbidsError, match=r"too brief .* a \(1 s\), b \(1 s\). Use --by-condition trials"):
        volumes_of(timeline(brief))
    with pytest.warns(HcbidsWarning, match=r"cue \(1 s\). Use --by-condition trials"):
        assert 77 not in volumes_of(timeline([(10, 40, "a"), (150, 1, "cue")]))["baseline"]


def test_a_trial_whose_response_is_censored_or_past_the_end_is_left_out():
    line = timeline([(14 * step, 1, "a") for step in range(15)], censored=range(15, 20))
    assert rows_by_condition(line, "trials")["a"].tolist() == [0, 1, *range(3, 14)]


def test_unequal_blocks_are_cut_to_the_same_stretches_and_the_baseline_shortens_none():
    line = timeline([(0, 40, "a"), (44, 20, "b"), (68, 40, "a"), (112, 20, "b")], 75)
    rows = {view.condition: view.rows for view in View(by_condition="volumes").parts(line)}
    assert rows["a"] == (*range(3, 13), *range(37, 47)) and rows["b"] == (*range(25, 35), *range(59, 69))
    assert len(rows["baseline"]) == 15


@given(st.lists(st.sampled_from("abc-"), min_size=60, max_size=60), st.sampled_from(["volumes", "trials"]))
def test_matched_conditions_get_equally_many_of_their_own_rows(owners, mode):
    rows = {name: np.flatnonzero(np.array([*"abc", *owners]) == name) for name in "abc"}
    chosen = matched(rows, "ab", Timeline(63, np.arange(63), 2.0), mode)
    assert list(chosen) == ["a", "b"]
    for name, own in chosen.items():
        assert len(set(own)) == len(own) == min(rows["a"].size, rows["b"].size) and set(own) <= set(rows[name])
