"""Single columns' p-values and intervals, and the one-sided null, against plain matrices."""

import numpy as np
import pytest
from designs import linear_test
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats

from hcbids.evaluation.design.study import Study
from hcbids.evaluation.univariate.intervals import Sandwich, _noncentrality, estimates_of
from hcbids.evaluation.univariate.linear_model import ContrastModel, design_and_contrast


def fitted(study, values, signs=0):
    sandwich = Sandwich(ContrastModel(*design_and_contrast(study)))
    return estimates_of(sandwich, values, np.full(values.shape[1], signs))


@given(st.integers(0, 1000))
def test_the_sandwich_is_that_of_bell_and_mccaffrey(seed):
    random = np.random.default_rng(seed)
    units = np.sort(random.integers(0, 14, 30))
    target, age, values = random.normal(size=(3, 30))
    sandwich = Sandwich(
        ContrastModel(*design_and_contrast(Study(target, {"age": age}, 0 * units, units, np.arange(30))))
    )
    design = np.c_[target, age, np.ones(30)]
    left = np.eye(30) - design @ np.linalg.pinv(design)
    contrast = np.linalg.pinv(design)[0]
    blocks = [np.flatnonzero(units == unit) for unit in np.unique(units)]
    spread = np.transpose(
        [left[:, rows] @ linalg.inv(linalg.sqrtm(left[np.ix_(rows, rows)])) @ contrast[rows] for rows in blocks]
    )
    eigenvalues = np.linalg.eigvalsh(spread.T @ spread)
    t, widening = sandwich.fit(values[:, None])
    assert_allclose(t / widening, contrast @ values / np.linalg.norm(values @ spread), rtol=1e-6)
    assert_allclose(sandwich.dof, eigenvalues.sum() ** 2 / np.square(eigenvalues).sum(), rtol=1e-6)


def test_a_small_noisy_group_gets_welchs_standard_error():
    target = np.repeat([0, 1], [6, 30])
    values = (
        np.random.default_rng(0).normal(size=(36, 1)) * np.where(target, 1, 5)[:, None] + 3 * (target == 0)[:, None]
    )
    t, widening = Sandwich(ContrastModel(*design_and_contrast(Study.of(target)))).fit(values)
    assert_allclose(t / widening, stats.ttest_ind(values[:6], values[6:], equal_var=False).statistic)
    found = fitted(Study.of(target), values)
    assert found.p > 5 * found.p_plain


@pytest.mark.parametrize("dof", [8, 40, 440])
@pytest.mark.parametrize("t", [-60.0, -3.0, 0.5, 19.0, 21.0, 80.0])
@pytest.mark.parametrize("tail", [0.025, 0.975])
def test_an_end_leaves_its_share_of_the_non_central_t_beyond_it(dof, t, tail):
    (end,) = _noncentrality(np.array([t]), 1, dof, tail)
    assert stats.nct.cdf(t, dof, end) == pytest.approx(tail, abs=1e-3)


def test_an_absurd_t_still_gets_an_interval_at_once():
    for contrasts in (1, 2):
        low, high = (_noncentrality(np.array([1e9, np.nan]), contrasts, 30, tail) for tail in (0.975, 0.025))
        assert 0.7e9 < low[0] < 1e9 < high[0] < 1.3e9 and np.isnan([low[1], high[1]]).all()


def two_groups(random, count):
    target = np.arange(30) % 2
    return Study.of(target), random.normal(size=(30, count)) + 0.8 * (target == 0)[:, None], 0.8


def pairs(random, count):
    target, people = np.arange(40) % 2, np.arange(40) // 2
    values = 3 * random.normal(size=(20, count))[people] + random.normal(size=(40, count)) + (target == 0)[:, None]
    return Study(target, {}, 0 * target, people, people), values, 1 / np.sqrt(2)


def one_mean(random, count):
    return Study.of(np.zeros(25, int)), random.normal(size=(25, count)) + 1.5, 1.5


def three_groups(random, count):
    target = np.arange(90) % 3
    return Study.of(target), random.normal(size=(90, count)) + 0.5 * target[:, None], 0.5 * np.sqrt(2 / 3)


def twins(random, count):
    units = np.arange(80) // 2
    shared, own = random.normal(size=(40, count))[units], random.normal(size=(80, count))
    values = 0.8 * shared + 0.6 * own + 0.8 * (units % 2 == 0)[:, None]
    return Study(units % 2, {}, 0 * units, units, np.arange(80)), values, 0.8


@pytest.mark.parametrize("draw", [two_groups, pairs, one_mean, three_groups, twins])
def test_intervals_hold_a_true_effect_95_times_in_100(draw):
    study, values, truth = draw(np.random.default_rng(0), 2000)
    found = fitted(study, values)
    assert 0.935 < np.mean((found.low <= truth) & (truth <= found.high)) < 0.975


def test_intervals_hold_a_true_correlation_95_times_in_100():
    held = []
    for outcome, noise in np.random.default_rng(0).normal(size=(1000, 2, 40)):
        found = fitted(Study.of(outcome), (0.6 * outcome + 0.8 * noise)[:, None])
        held.append(found.low[0] <= 0.6 <= found.high[0])
    assert 0.935 < np.mean(held) < 0.98


def test_the_highest_signed_t_of_each_sign_flip_is_that_of_plain_loops():
    values = np.random.default_rng(0).exponential(size=(12, 5)) - 0.5
    test = linear_test(Study.of(np.zeros(12, int)), 50, 3)
    flips = np.random.default_rng([3, 2]).choice([-1.0, 1.0], (50, 12))
    expected = [stats.ttest_1samp(signs[:, None] * values, 0).statistic.max() for signs in flips]
    assert min(expected) < 0
    assert_allclose(test.null_t(values)[0].max(axis=1), expected, atol=1e-4)


def test_two_opposite_sides_make_the_two_sided_null():
    random = np.random.default_rng(0)
    everyone = np.arange(20)
    test = linear_test(Study(everyone % 2, {"age": random.normal(size=20)}, everyone // 10, everyone, everyone), 60, 0)
    values = random.normal(size=(20, 7))
    values -= values.mean(axis=0)
    assert_allclose(test.null_t(np.c_[values, -values]).max(axis=2), test.run(values)[1], rtol=1e-4)
