"""The intervals of reliability, the scans that it pairs, and what is said of it."""

import numpy as np
import pytest
from helpers import read, write_series
from numpy.testing import assert_allclose
from rates import analyse_quietly
from scipy import stats

from hcbids.evaluation.reliability import Agreement, Interval, Reliability


def scans_of(people, repeats=2):
    """Return people x repeats x volumes x regions, where each person has a pattern of correlations."""
    random = np.random.default_rng(0)
    loadings = random.normal(0, 0.4, (people, 1, 2, 6))
    return random.normal(size=(people, repeats, 100, 6)) + random.normal(size=(people, repeats, 100, 2)) @ loadings


def edges_of(scans):
    return np.array([[np.corrcoef(series.T)[np.triu_indices(6, 1)] for series in own] for own in scans])


def mean_icc(edges):
    """ICC(1,1) of two scans is (F - 1) / (F + 1), by a one-way analysis of variance with people as its groups."""
    f = stats.f_oneway(*edges).statistic
    return np.mean((f - 1) / (f + 1))


def jackknifed_icc(edges, parts):
    count = len(set(parts))
    replicates = np.array([mean_icc(edges[parts != part]) for part in set(parts)])
    error = np.sqrt((count - 1) / count * np.sum((replicates - replicates.mean()) ** 2))
    return [mean_icc(edges), *stats.t.interval(0.95, count - 1, mean_icc(edges), error)]


def reliability(scans, family_size=1):
    people = np.repeat(np.arange(len(scans)), 2)
    table = {
        "participant_id": [f"{person:02}" for person in people],
        "session_id": [1, 2] * len(scans),
        "family": [f"f{person // family_size:02}" for person in people],
    }
    result = analyse_quietly(np.concatenate(scans), table, estimators="pearson", family_column="family", nprocs=1)
    return result.reliability.iloc[0]


@pytest.mark.parametrize("family_size", [1, 2])
def test_the_interval_of_the_icc_is_tukeys_jackknife_over_families(family_size):
    scans = scans_of(14)
    found = reliability(scans, family_size)[["icc", "icc_low", "icc_high"]].to_numpy(float)
    assert_allclose(found, jackknifed_icc(edges_of(scans), np.arange(14) // family_size), atol=1e-5)


def test_the_interval_of_identification_counts_people_and_not_scans():
    row = reliability(scans_of(14))
    right = 14 * row["identified"]
    assert 0 < right < 14
    expected = [stats.beta.ppf(0.025, right, 15 - right), stats.beta.ppf(0.975, right + 1, 14 - right)]
    assert_allclose([row["identified_low"], row["identified_high"]], expected, atol=1e-5)


def with_iccs(real, on_surrogates, step):
    """The ten replicates lie `step` above and below each ICC, so that its standard error is three steps."""
    offsets = np.r_[0, np.tile([step, -step], 5)]
    agreements = [Agreement(Interval(1, 1, 1), icc + offsets) for icc in (real, on_surrogates)]
    return Reliability("tc", None, 10, *agreements)


@pytest.mark.parametrize(("icc", "expected"), [(0.067, False), (0.069, True)])
def test_an_estimator_is_reliable_only_if_its_interval_is_above_zero(icc, expected):
    assert 0.067 < 0.03 * stats.t.ppf(0.975, 9) < 0.069
    assert with_iccs(icc, 0, 0.01).is_reliable == expected


@pytest.mark.parametrize(("on_surrogates", "expected"), [(0.39, True), (0.41, False)])
def test_surrogates_are_exceeded_only_below_four_fifths_of_the_real_icc(on_surrogates, expected):
    assert with_iccs(0.5, on_surrogates, 1e-4).exceeds_surrogates == expected


def test_two_sessions_are_paired_before_two_runs_and_the_sentences_follow_the_table(run, data, out):
    scans = scans_of(10, 3)
    for person, own in enumerate(scans):
        for series, (session, number) in zip(own, [(1, 1), (1, 2), (2, 1)], strict=True):
            write_series(data, person, series, f"ses-{session}_task-rest_run-{number}")
    run(data, out, "participant", "--estimator", "pearson", "oinfo")
    said = run(data, out, "group", "--edge-permutations", 0).out
    rows = read(out, "*_reliability.tsv").set_index("estimator")
    icc, low, high = jackknifed_icc(edges_of(scans[:, [0, 2]]), np.arange(10))
    assert rows.loc["pearson", "icc"] == pytest.approx(icc, abs=1e-5)
    assert "two scans of 10 people (ses-1 and ses-2); by chance, 10% are identified." in said
    assert f"with a mean ICC of {icc:.2f} ({low:.2f} to {high:.2f})." in said
    on_surrogates = rows.loc["oinfo", "icc_on_surrogates"]
    assert on_surrogates > rows.loc["oinfo", "icc_low"] > 0
    assert f"It is as reliable on surrogates ({on_surrogates:.2f})" in said
