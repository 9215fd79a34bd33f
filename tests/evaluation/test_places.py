"""Tests of edges against least squares, scipy and plain loops."""

from itertools import combinations, combinations_with_replacement

import numpy as np
import pytest
from designs import linear_test
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from hcbids.connectome.edges import Edges
from hcbids.evaluation.design.exchange import permuted_rows
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.features import edge_matrix
from hcbids.evaluation.features.edge_matrix import Features
from hcbids.evaluation.significance import Family
from hcbids.evaluation.significance import Statistics as Member
from hcbids.evaluation.univariate.edge_sums import Pools
from hcbids.evaluation.univariate.edge_tests import pass_over_edges


def root_f(values, tested, nuisance):
    full = np.c_[tested, nuisance]
    before, after = (np.square(values - own @ np.linalg.lstsq(own, values)[0]).sum(axis=0) for own in (nuisance, full))
    return np.sqrt((before - after) / tested.shape[1] / (after / (len(values) - full.shape[1])))


@given(st.integers(0, 999), st.sampled_from([2, 3, None]))
def test_statistics_and_their_maxima_equal_freedman_and_lanes_refits(seed, classes):
    random, rows = np.random.default_rng(seed), np.arange(30)
    target, ages, sites = rows % classes if classes else random.normal(size=30), random.normal(size=30), rows // 15
    values = random.normal(size=(30, 9)) + (ages + sites)[:, None]
    study = Study(target, {"age": ages, "site": sites.astype(str)}, sites, rows, rows)
    t, largest = linear_test(study, 5, seed).run(values - values.mean(axis=0))
    tested, nuisance = np.eye(classes)[target, 1:] if classes else target[:, None], np.c_[np.ones(30), ages, sites]
    assert_allclose(np.abs(t), root_f(values, tested, nuisance), atol=1e-6)
    fit = nuisance @ np.linalg.lstsq(nuisance, values)[0]
    refits = [root_f(fit + (values - fit)[np.argsort(own)], tested, nuisance) for own in permuted_rows(study, 5, seed)]
    assert_allclose(largest[0], np.max(refits, axis=1), rtol=1e-4)


def test_signs_and_effect_sizes():
    values, rows = np.random.default_rng(0).normal(size=(24, 5)), np.arange(24)
    first, second, centred = values[::2], values[1::2], values - values.mean(axis=0)
    test = linear_test(Study.of(rows % 2), 1, 0)
    assert_allclose(t := test.run(centred)[0], stats.ttest_ind(first, second)[0])
    pooled = np.sqrt((first.var(axis=0, ddof=1) + second.var(axis=0, ddof=1)) / 2)
    assert_allclose(test.effect_size(t), (first - second).mean(axis=0) / pooled)
    test = linear_test(Study(rows % 2, {}, rows * 0, rows // 2, rows // 2), 1, 0)
    assert_allclose(t := test.run(centred)[0], stats.ttest_rel(first, second)[0])
    assert_allclose(test.effect_size(t), (first - second).mean(axis=0) / (first - second).std(axis=0, ddof=1))
    test = linear_test(Study.of(rows * 1.0), 1, 0)
    assert_allclose(test.effect_size(test.run(centred)[0]), np.corrcoef(rows, values.T)[0, 1:])


@pytest.mark.parametrize(("noisy", "size"), [(10, 50), (15, 30)])
def test_a_noisy_group_gives_no_false_edges_where_permutations_alone_would(noisy, size):
    alone = both = 0
    for seed in range(200):
        labels = (np.arange(size) >= noisy).astype(int)
        values = np.random.default_rng(seed).normal(size=(size, 300)) * np.where(labels, 1, 3)[:, None]
        t, largest = linear_test(Study.of(labels), 199, seed).run(values - values.mean(axis=0))
        alone += Family([Member(t, largest[:1])]).p(0, t).min() < 0.05
        both += Family([Member(t, largest)]).p(0, t).min() < 0.05
    assert alone > 30 and both <= 16


def test_a_family_of_one_gives_the_usual_p_and_a_second_member_costs_a_factor_of_two():
    random = np.random.default_rng(0)
    first, second = (
        Member(np.array([2.2, -0.5]) * scale, np.abs(random.normal(size=(1, 3999))) * scale) for scale in (1, 50)
    )
    alone = Family([first]).p(0, first.t)
    assert_allclose(alone, [(1 + np.sum(first.null_max_t >= abs(own))) / 4000 for own in first.t], atol=5e-4)
    assert Family([first, second]).p(0, first.t)[0] == pytest.approx(2 * alone[0], rel=0.05)


@pytest.mark.parametrize(("order", "repeats"), [(2, False), (2, True), (3, False), (4, True)])
def test_means_equal_plain_loops(monkeypatch, order, repeats):
    monkeypatch.setattr(edge_matrix, "_TILE", 7)
    edges, networks = Edges(6, order, repeats), np.array([1, 0, 1, 2, 2, 0])
    members = list((combinations_with_replacement if repeats else combinations)(range(6), order))
    values = np.random.default_rng(0).normal(size=(3, edges.count))
    found = pass_over_edges(Features.of(values, edges), Pools(edges, networks, True), []).means
    pools = {
        "brain": [[True] * len(members)],
        "region": [[region in edge for edge in members] for region in range(6)],
        "networks": [
            [sorted(networks[list(edge)]) == list(own) for edge in members]
            for own in combinations_with_replacement(range(3), order)
        ],
    }
    for scope, masks in pools.items():
        for measure, kept in (("mean", values != 0), ("mean_positive", values > 0), ("mean_negative", values < 0)):
            expected = [np.ma.array(values, mask=~(kept & own)).mean(axis=1).filled(np.nan) for own in masks]
            assert_allclose(found[scope][measure], np.transpose(expected), atol=1e-5)
