"""The intervals of a fixed model's scores, and the narrowest that a score may have."""

import numpy as np
import pytest
from scipy import stats

from hcbids.evaluation.design.study import Study
from hcbids.evaluation.prediction.score_estimate import Cases, ScoreEstimate


def test_a_perfect_balanced_accuracy_is_as_uncertain_as_its_smaller_class_makes_it():
    study = Study.of(np.repeat([0, 1], [10, 40]))
    # The mean of two shares has the variance of one share of 4 / (1/10 + 1/40) = 32 cases.
    assert Cases.of("balanced_accuracy", study).interval(1.0) == pytest.approx((0.025 ** (1 / 32), 1))
    assert Cases.of("accuracy", study).interval(1.0) == pytest.approx((0.025 ** (1 / 50), 1))
    assert Cases.of("roc_auc", study).interval(1.0) == pytest.approx((0.025 ** (1 / 10), 1))


def test_the_jackknife_of_a_mean_error_gives_students_interval():
    errors = np.random.default_rng(0).exponential(size=20) ** 2
    values = np.array([errors.mean(), *(np.delete(errors, place).mean() for place in range(20))])
    estimate = ScoreEstimate.of_one_test_set(values, "mae", Study.of(np.arange(20.0)))
    assert estimate.error == pytest.approx(stats.sem(errors))
    assert estimate.interval()[0] == pytest.approx(stats.ttest_1samp(errors, 0).confidence_interval().low)
