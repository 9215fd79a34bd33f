"""The effect that the test of interactions would have found, and the sizes and p that it reports."""

import re

import numpy as np
import oracles
import pytest
from rates import analyse_quietly
from scipy import optimize, stats

from hcbids.evaluation.design.study import Study
from hcbids.evaluation.significance import Family
from hcbids.evaluation.univariate.linear_test import LinearTest, design_and_contrast

THRESHOLD = 4.5


def linear_test(classes, size):
    study = Study.of(np.arange(size) % classes)
    return LinearTest(*design_and_contrast(study), n_permutations=10, seed=0)


def noncentrality(threshold, degrees, contrasts=1):
    """Return the noncentrality of F at which its root passes the threshold four times in five."""
    return optimize.brentq(lambda value: stats.ncf.sf(threshold**2, contrasts, degrees, value) - 0.8, 1e-3, 500)


def detectable_mean(threshold, people):
    return np.sqrt(noncentrality(threshold, people - 1) / people)


def one_cohort(scans):
    return analyse_quietly(scans, None, estimators="cumulant", nprocs=1)


def t_against_zero(scans):
    return stats.ttest_1samp([oracles.partial_cumulant(series) for series in scans], 0).statistic


def spread_of(t, degrees):
    """Compare the triples below the threshold with Student's distribution."""
    return np.sqrt(np.mean(t[np.abs(t) < THRESHOLD] ** 2)) / stats.t.std(degrees)


@pytest.fixture
def known_threshold(monkeypatch):
    monkeypatch.setattr(Family, "threshold", lambda *_: THRESHOLD)


def test_the_detectable_effect_of_each_design_has_its_power():
    assert linear_test(1, 30).detectable(4, 0.8) == pytest.approx(detectable_mean(4, 30), rel=1e-4)
    d = np.sqrt(noncentrality(4, 28) * (1 / 15 + 1 / 15))
    assert linear_test(2, 30).detectable(4, 0.8) == pytest.approx(d, rel=1e-4)
    f = np.sqrt(noncentrality(4, 27, contrasts=2) / 27)
    assert linear_test(3, 30).detectable(4, 0.8) == pytest.approx(f, rel=1e-4)


def test_a_faint_source_raises_the_detectable_effect_by_the_spread_of_the_triples(known_threshold):
    random = np.random.default_rng(0)
    scans = random.normal(size=(40, 100, 14)) + 0.4 * random.exponential(size=(40, 100, 1))
    spread = spread_of(t_against_zero(scans), 39)
    assert 1.04 < spread < 1.16
    found = one_cohort(scans).settings["DetectableEffectSize"]
    assert found == pytest.approx(detectable_mean(spread * THRESHOLD, 40), rel=1e-3)


def test_a_fitted_source_raises_the_detectable_effect_by_a_fifth_of_the_threshold(known_threshold):
    random = np.random.default_rng(0)
    scans = random.normal(size=(40, 200, 24))
    scans[..., :7] += 0.6 * random.exponential(size=(40, 200, 1)) ** 2
    scans[..., 22] += 0.5 * scans[..., 20] * scans[..., 21]
    assert spread_of(t_against_zero(scans), 39) < 1.16
    found = one_cohort(scans).settings["DetectableEffectSize"]
    assert found == pytest.approx(detectable_mean(1.2 * THRESHOLD, 40), rel=1e-3)


def test_the_verdict_bounds_the_p_of_all_the_interactions_that_it_names():
    scans = np.random.default_rng(0).normal(size=(30, 100, 6))
    scans[..., 2] += 0.5 * scans[..., 0] * scans[..., 1]
    scans[..., 5] += 0.1 * scans[..., 3] * scans[..., 4]
    result = one_cohort(scans)
    strong, weak = result.interactions.query("status == 'interaction'")["p_fwe"]
    assert strong + 0.002 < weak
    assert re.findall(r"family-wise p ≤ ([\d.]+)", result.verdict) == [f"{weak:.3f}"]
