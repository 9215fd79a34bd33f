"""The fit of shared sources and the statuses of triples, on effects without noise."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hcbids.evaluation.univariate.sources import Effects, fit_sources
from hcbids.evaluation.univariate.statuses import statuses_of

REGIONS = 16
TRIPLES = list(combinations(range(REGIONS), 3))
THRESHOLD = 5


def source_in(count, loading):
    return loading * (np.arange(REGIONS) < count)


def effects_of(planted, source=(0,) * REGIONS, moments=None):
    """Every standard error is 1, so an effect is its t."""
    triples = np.array([source[a] * source[b] * source[c] + planted.get((a, b, c), 0) for a, b, c in TRIPLES], float)
    pairs = np.outer(np.square(source), source).astype(float)
    for pair, t in (moments or {}).items():
        pairs[pair] = t
    return Effects(triples, np.ones(triples.size), pairs, np.ones(pairs.shape))


def statuses(triples, *by_contrast, not_beyond=()):
    is_beyond = np.array([triple not in not_beyond for triple in triples])
    return statuses_of(np.array(list(triples)), is_beyond, by_contrast, THRESHOLD, 1)[0]


def test_a_source_that_many_regions_share_is_recovered():
    source = source_in(10, np.linspace(2, 4, REGIONS))
    assert_allclose(fit_sources(effects_of({}, source), 3), [source], atol=0.01)


def test_a_source_that_predicts_only_one_held_out_triple_is_refused():
    held_out = [triple for triple in combinations(range(4), 3) if sum(triple) % 7 == 3]
    assert held_out == [(0, 1, 2)]
    assert fit_sources(effects_of({}, source_in(4, 3.0)), 3).shape == (0, REGIONS)


@pytest.mark.parametrize(("t", "status"), [(5.9, "undecided"), (6.1, "interaction")])
def test_a_source_elsewhere_raises_the_threshold_by_a_fifth(t, status):
    planted = {(12, 13, 14): t}
    assert statuses(planted, effects_of(planted)) == ["interaction"]
    assert statuses(planted, effects_of(planted, source_in(10, 2.0))) == [status]


def test_products_that_share_two_regions_are_no_source():
    planted = {(0, 5, third): 25 for third in (8, 9, 10, 11)}
    assert all(fit_sources(effects_of(planted), fold).size == 0 for fold in range(7))
    assert statuses(planted, effects_of(planted)) == ["interaction"] * 4


def test_the_status_is_source_only_where_a_fitted_source_makes_most_of_the_triple():
    source = source_in(10, 2.0)
    found, loadings = statuses_of(np.array([[0, 1, 2]]), np.array([True]), [effects_of({}, source)], THRESHOLD, 1)
    assert found == ["source"]
    assert_allclose(loadings, [source], atol=0.02)
    # These three regions alone share a source, which shows in their pairs and cannot be fitted.
    assert statuses([(0, 1, 2)], effects_of({}, source_in(3, 2.0))) == ["undecided"]


@pytest.mark.parametrize(
    ("pair", "t", "status"),
    [
        ((0, 1), 7.9, "interaction"),
        ((0, 1), 8.1, "undecided"),
        ((0, 9), 7.9, "interaction"),
        ((9, 0), -8.1, "undecided"),
        ((8, 9), 100, "interaction"),
    ],
)
def test_a_larger_moment_of_a_pair_that_holds_one_of_its_regions_leaves_the_cause_open(pair, t, status):
    planted = {(0, 1, 2): 8}
    assert statuses(planted, effects_of(planted, moments={pair: t})) == [status]


@pytest.mark.parametrize(("t", "status"), [(4.9, "undecided"), (5.1, "pairs")])
def test_a_triple_that_is_not_beyond_pairs_is_put_down_to_them_only_if_one_is_significant(t, status):
    planted = {(0, 1, 2): 8}
    assert statuses(planted, effects_of(planted, moments={(0, 1): t}), not_beyond=planted) == [status]


def test_a_shadow_needs_a_stronger_neighbour_that_is_beyond_its_pairs():
    planted = {(0, 1, 2): 30, (0, 1, 3): 20, (0, 4, 5): 10}
    effects = effects_of(planted)
    assert statuses(planted, effects, not_beyond=list(planted)[1:]) == ["interaction", "shadow", "undecided"]
    assert statuses(planted, effects, not_beyond=planted) == ["undecided"] * 3


@pytest.mark.parametrize(("t", "status"), [(7.0, "undecided"), (7.1, "interaction")])
def test_contrasts_are_combined_as_the_root_of_f(t, status):
    planted = {(0, 1, 2): t}
    assert statuses(planted, effects_of(planted), effects_of({})) == [status]
