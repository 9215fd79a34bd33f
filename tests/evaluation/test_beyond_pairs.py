"""The second test of a significant triple, against plain matrix inverses."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from rates import analyse_triples
from scipy import stats

from hcbids.evaluation.features.measures import RefittedTriples
from hcbids.evaluation.univariate.beyond_pairs import stronger_neighbours


def cumulant_with(series, triple, ridges):
    """A region whose ridge is None is left out."""
    kept = [region for region, ridge in enumerate(ridges) if ridge is not None]
    scores = stats.zscore(stats.norm.ppf(stats.rankdata(series[:, kept], axis=0) / (len(series) + 1)))
    partial = scores @ np.linalg.inv(np.corrcoef(scores.T) + np.diag([ridges[region] for region in kept]))
    return stats.zscore(partial)[:, [kept.index(region) for region in triple]].prod(axis=1).mean()


@given(st.integers(0, 2**32), st.integers(7, 40))
def test_other_ridges_on_a_few_regions_equal_a_new_inverse(seed, regions):
    random = np.random.default_rng(seed)
    series = random.exponential(size=(30, regions)) + random.normal(size=(30, 1))
    a, b, c, lifted, left_out, missing = random.permutation(regions)[:6].tolist()
    ridges = [0.5] * regions
    for region, ridge in {a: 1e-6, b: 1e-6, c: 1e-6, lifted: 1e-6, left_out: None, missing: None}.items():
        ridges[region] = ridge
    series[:, missing] = np.nan
    sets = np.array([[a, b, c, lifted, left_out, missing, a], [a, b, missing, a, a, a, a]])
    measure = RefittedTriples(sets, np.array([[1e-6] * 4 + [1e9, 1e-6, 0.5], [1e-6] * 3 + [0.5] * 4]), 0.5)
    (found,) = measure.blocks(series, None)
    assert_allclose(found, [cumulant_with(series, (a, b, c), ridges), np.nan], atol=1e-5)


def test_neighbours_are_earlier_share_two_regions_and_come_strongest_first():
    members = np.array([[0, 1, 2], [0, 3, 4], [1, 2, 5], [0, 1, 5], [0, 1, 3]])
    assert stronger_neighbours(members, np.ones(5, bool)) == [[], [], [0], [2], [2, 4, 5]]
    assert stronger_neighbours(members, np.arange(5) > 0) == [[], [], [], [2], [4, 5]]


@pytest.mark.parametrize("regions", [6, 24])
def test_a_non_linear_pair_makes_triples_significant_and_none_beyond_pairs(regions):
    """Region 2 is nearly a copy of region 0, so its product with that is nearly a square."""
    random = np.random.default_rng(0)
    scans = random.normal(size=(150, 200, regions))
    scans[..., 2] = scans[..., 0] + 0.7 * scans[..., 2]
    scans[..., 1] += 0.3 * scans[..., 0] ** 2
    scans[..., 5] += 0.15 * scans[..., 3] * scans[..., 4]
    triples = analyse_triples(scans, None, nprocs=1).interactions.dropna(subset="status")
    by_name = triples.set_index(triples.filter(like="region_").sum(axis=1))
    assert by_name.index[0] == "123" and by_name.loc["123", "status"] == "pairs"
    assert by_name.index[by_name["beyond_pairs"].astype(bool)].tolist() == ["456"]
