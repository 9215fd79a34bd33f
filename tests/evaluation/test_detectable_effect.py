"""The effect that the test of interactions would have found, and the sizes and p that it reports."""

import re

import numpy as np
import pytest
from rates import analyse_quietly
from scipy import optimize, stats

from hcbids.evaluation.design.study import Study
from hcbids.evaluation.significance import Family
from hcbids.evaluation.univariate.linear_model import design_and_contrast
from hcbids.evaluation.univariate.linear_test import LinearTest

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


@pytest.fixture
def known_threshold(monkeypatch):
    monkeypatch.setattr(Family, "threshold", lambda *_: THRESHOLD)


def test_the_detectable_effect_of_each_design_has_its_power():
    assert linear_test(1, 30).detectable(4, 0.8, np.ones(30)) == pytest.approx(detectable_mean(4, 30), rel=1e-4)
    d = np.sqrt(noncentrality(4, 28) * (1 / 15 + 1 / 15))
    assert linear_test(2, 30).detectable(4, 0.8, np.ones(30)) == pytest.approx(d, rel=1e-4)
    f = np.sqrt(noncentrality(4, 27, contrasts=2) / 27)
    assert linear_test(3, 30).detectable(4, 0.8, np.ones(30)) == pytest.approx(f, rel=1e-4)


def test_the_detectable_effect_is_that_of_the_threshold_whatever_sources_there_are(known_threshold):
    random = np.random.default_rng(0)
    scans = random.normal(size=(40, 200, 24))
    scans[..., :7] += 0.6 * random.exponential(size=(40, 200, 1)) ** 2
    result = one_cohort(scans)
    assert result.settings["DetectableEffectSize"] == pytest.approx(detectable_mean(THRESHOLD, 40), rel=1e-3)
    assert not result.sources.empty and "power" not in result.verdict


def test_the_detectable_effect_has_its_power_where_a_small_class_is_noisy():
    random = np.random.default_rng(0)
    labels = np.repeat([0, 1], [15, 85])
    spreads = np.where(labels == 0, 2.0, 1.0)[:, None]
    test = LinearTest(*design_and_contrast(Study.of(labels)), n_permutations=10, seed=0)
    variances = test.variances_of(spreads * random.normal(size=(100, 500)))
    assert [variances[:15].mean(), variances[15:].mean()] == pytest.approx([4, 1], rel=0.05)
    size = test.detectable(6, 0.8, variances)
    draws = spreads * random.normal(size=(100, 20_000))
    assert np.mean(stats.ttest_ind(draws[:15] + size, draws[15:]).statistic > 6) == pytest.approx(0.8, abs=0.02)


def test_the_verdict_gives_each_triple_that_it_names_its_own_p():
    scans = np.random.default_rng(0).normal(size=(30, 100, 6))
    scans[..., 2] += 0.5 * scans[..., 0] * scans[..., 1]
    scans[..., 5] += 0.1 * scans[..., 3] * scans[..., 4]
    result = one_cohort(scans)
    strong, weak = result.interactions.query("status == 'interaction'")["p_fwe"]
    assert strong < 0.001 < weak
    assert re.findall(r"family-wise p ([<=] [\d.]+)", result.verdict) == ["< 0.001", f"= {weak:.3f}"]
