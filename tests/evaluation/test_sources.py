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


def statuses(triples, *by_contrast):
    return statuses_of(np.array(list(triples)), by_contrast, THRESHOLD, 1)[0]


def test_a_source_that_many_regions_share_is_recovered():
    source = source_in(10, np.linspace(2, 4, REGIONS))
    assert_allclose(fit_sources(effects_of({}, source), 3), [source], atol=0.01)


def test_a_source_that_predicts_only_one_held_out_triple_is_refused():
    held_out = [triple for triple in combinations(range(4), 3) if sum(triple) % 7 == 3]
    assert held_out == [(0, 1, 2)]
    assert fit_sources(effects_of({}, source_in(4, 3.0)), 3).shape == (0, REGIONS)


@pytest.mark.parametrize(("t", "status"), [(5.9, "source"), (6.1, "interaction")])
def test_a_source_elsewhere_raises_the_threshold_by_a_fifth(t, status):
    planted = {(12, 13, 14): t}
    assert statuses(planted, effects_of(planted)) == ["interaction"]
    assert statuses(planted, effects_of(planted, source_in(10, 2.0))) == [status]


@pytest.mark.parametrize(
    ("pair", "t", "status"),
    [
        ((0, 1), 7.9, "interaction"),
        ((0, 1), 8.1, "pairs"),
        ((0, 9), 15.9, "interaction"),
        ((0, 9), 16.1, "pairs"),
        ((9, 0), -16.1, "pairs"),
        ((8, 9), 100, "interaction"),
    ],
)
def test_a_pair_explains_a_triple_with_all_of_its_t_or_with_half_if_they_share_one_region(pair, t, status):
    planted = {(0, 1, 2): 8}
    assert statuses(planted, effects_of(planted, moments={pair: t})) == [status]


@pytest.mark.parametrize(("t", "status"), [(14.9, "shadow"), (15.1, "interaction")])
def test_a_shadow_is_a_third_of_the_strongest_interaction_on_its_pair(t, status):
    planted = {(0, 1, 2): 30, (0, 1, 3): 20, (0, 1, 4): t}
    assert statuses(planted, effects_of(planted)) == ["interaction", "interaction", status]


@pytest.mark.parametrize(("t", "status"), [(14.9, "shadow"), (15.1, "interaction")])
def test_contrasts_are_combined_as_the_root_of_f(t, status):
    planted = {(0, 1, 2): 30, (0, 1, 3): t}
    assert statuses(planted, effects_of(planted), effects_of(planted)) == ["interaction", status]
