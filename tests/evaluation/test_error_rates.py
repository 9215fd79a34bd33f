"""The rules that hold the error rates, on values that can be worked out by hand."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import oracles
import pytest
from designs import linear_test
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from hcbids.connectome.edges import Edges
from hcbids.evaluation.design.splits import Scheme, jackknife_parts, make_splits
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.features.edge_matrix import Features
from hcbids.evaluation.prediction.score_estimate import ScoreEstimate
from hcbids.evaluation.prediction.scores import ranked_rightly
from hcbids.evaluation.significance import Family, holm, permutation_p
from hcbids.evaluation.significance import Statistics as Member
from hcbids.evaluation.univariate.edge_sums import Pools
from hcbids.evaluation.univariate.edge_tests import EdgeTests, Findings, family_wise_p_values, pass_over_edges
from hcbids.evaluation.verdict.evidence import AgainstChance, Claim, Controls, claims_of, earns_credit


@given(st.lists(st.floats(0, 1), min_size=1, max_size=8))
def test_holm(p_values):
    assert_allclose(holm(p_values), oracles.holm(p_values))


def test_the_real_score_ties_and_failed_fits_count_against_a_finding():
    assert permutation_p(0.7, np.array([0.1, 0.2, 0.3])) == 1 / 4
    assert permutation_p(0.7, np.array([0.1, 0.7, np.nan, 0.9])) == 4 / 5


def test_equal_shares_still_have_the_variance_of_their_rounding():
    splits = make_splits(Study.of(np.arange(20) % 2), Scheme.parse("kfold:repeats=1"), 0)
    found = ScoreEstimate.of([np.array([0.75])] * 5, splits, (0, 1))
    assert found.error == pytest.approx(np.sqrt(0.25**2 / 12 * (1 / 5 + 4 / 16)))


def test_a_tie_within_a_person_counts_a_half():
    leads = np.array([[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
    assert ranked_rightly(leads, np.array([0, 1, 0, 1]), np.array([0, 0, 1, 1])) == 0.75


def test_the_jackknife_leaves_out_whole_families():
    families = np.array([7, 3, 7, 3, 5])
    parts = jackknife_parts(Study(np.arange(5) % 2, {}, np.zeros(5, int), families, np.arange(5)))
    assert ((parts[:, None] == parts) == (families[:, None] == families)).all()


@pytest.mark.parametrize(
    ("p_holm", "p_credit", "expected"),
    [(0.04, 0.04, (True, True)), (0.06, 0.04, (False, False)), (0.04, 0.06, (True, False))],
)
def test_the_verdict_rests_on_the_adjusted_p_values(p_holm, p_credit, expected):
    model = SimpleNamespace(score=0.9)
    best = AgainstChance(model, 0.001, p_holm)
    assert (best.is_significant, earns_credit(best, Claim(model, [], (), False, p_credit))) == expected


class Model:
    """A higher-order model that is far ahead of any control."""

    estimator, is_pairwise = "tc", False

    def __init__(self, p_chance):
        self.p_chance = lambda: p_chance

    def lead_over(self, control):
        return ScoreEstimate(0.4, 0.001, 24, (-1, 1))


@pytest.mark.parametrize(
    ("p_chance", "controls", "expected"),
    [
        (0.01, {"tc": Controls(["a control"])}, 0.01),
        (0.3, {"tc": Controls(["a control"])}, 0.3),
        (0.01, {"tc": Controls(["a control"], ["another could not be run"])}, 1),
        (0.01, {}, 1),
    ],
)
def test_a_claim_must_beat_chance_and_have_all_its_controls(p_chance, controls, expected):
    assert claims_of([Model(p_chance)], controls, [])[0].p_holm == expected


def test_only_means_below_five_percent_survive():
    found = Findings(np.ones(3), np.ones(3), np.array([0.049, 0.05, 0.09]), np.zeros(3))
    assert EdgeTests(None, {}, None, {"region": {"mean": found}}).survivors("region") == 1


def westfall_young(members, member, t):
    """Of each kind of rearrangement, the share in which some member's maximum ranks as high; then the larger share."""
    shares = []
    for kind in range(2):
        maxima = [[np.abs(tested.t).max(), *tested.null_max_t[kind]] for tested in members]
        best = np.min([[np.sum(np.array(null) >= value) for value in null] for null in maxima], axis=0)
        shares.append(np.mean(best <= np.sum(np.array(maxima[member]) >= abs(t))))
    return max(shares)


@given(st.integers(0, 999))
def test_family_wise_p_values_equal_plain_loops(seed):
    random = np.random.default_rng(seed)
    members = [
        Member(random.integers(-99, 99, 4) * scale, random.integers(1, 99, (2, 19)) * scale) for scale in (1.0, 8.0)
    ]
    for place, tested in enumerate(members):
        assert_allclose(Family(members).p(place, tested.t), [westfall_young(members, place, t) for t in tested.t])


def test_edges_and_means_share_their_error_with_those_of_the_other_estimators():
    random, labels, edges = np.random.default_rng(0), np.arange(30) % 2, Edges(6, 2)
    test = linear_test(Study.of(labels), 199, 0)
    weights = [random.normal(size=(30, edges.count)) + shift * labels[:, None] for shift in (0.35, 0)]
    scans = [pass_over_edges(Features.of(values, edges), Pools(edges, None, True), [test]) for values in weights]
    found = family_wise_p_values(scans, [test])[0][0]
    members = [Member(*test.run(values - values.mean(axis=0))) for values in weights]
    expected = [westfall_young(members, 0, t) for t in found.edges.listed.t]
    assert_allclose(found.edges.listed.p_fwe, expected, atol=0.006)
    assert expected[0] > 1.4 * westfall_young(members[:1], 0, found.edges.listed.t[0])
    means = [
        np.ma.array(values, mask=~kept).mean(axis=1, keepdims=True).filled()
        for values in weights
        for kept in (values != 0, values > 0, values < 0)
    ]
    members = [Member(*test.run(values - values.mean())) for values in means]
    for place, measure in enumerate(("mean", "mean_positive", "mean_negative")):
        expected = westfall_young(members, place, members[place].t[0])
        assert found.sums["brain"][measure].p_fwe[0] == pytest.approx(expected, abs=0.006)


def test_only_edges_below_five_percent_are_significant():
    random, labels, edges = np.random.default_rng(0), np.arange(40) % 2, Edges(14, 2)
    values = random.normal(size=(40, edges.count)) + np.outer(labels, np.linspace(0.5, 1.5, edges.count))
    test = linear_test(Study.of(labels), 199, 0)
    found = family_wise_p_values(
        [pass_over_edges(Features.of(values, edges), Pools(edges, None, False), [test])], [test]
    )[0][0].edges
    assert found.significant == (found.listed.p_fwe < 0.05).sum() < (found.listed.p_fwe < 0.1).sum()


def test_signs_are_flipped_by_family():
    """Five families have 32 flips, and each gives the t of a refit to the flipped residuals."""
    families, labels = np.repeat(np.arange(5), 4), np.arange(20) % 2
    values = np.random.default_rng(0).normal(size=20)
    test = linear_test(Study(labels, {}, np.zeros(20, int), families, np.arange(20)), 400, 0)
    residuals, contrast = values - values.mean(), labels - 0.5
    possible = []
    for signs in product([-1, 1], repeat=5):
        flips = np.array(signs)[families]
        before, after = (
            np.square(residuals - design @ np.linalg.lstsq(design, residuals)[0]).sum()
            for design in (np.c_[np.ones(20), flips], np.c_[np.ones(20), flips, flips * contrast])
        )
        possible.append(np.sqrt((before - after) / after * 18))
    distances = np.abs(test.run(residuals[:, None])[1][1][:, None] - possible)
    assert distances.min(axis=1).max() < 1e-4 and distances.min(axis=0).max() < 1e-4


def test_covariates_and_people_use_up_degrees_of_freedom():
    random, rows = np.random.default_rng(0), np.arange(12)
    values, ages = random.normal(size=(2, 12))
    test = linear_test(Study(rows % 2, {"age": ages}, rows * 0, rows // 2, rows // 2), 1, 0)
    fit = stats.linregress(ages[::2] - ages[1::2], values[::2] - values[1::2])
    assert test.run(values[:, None] - values.mean())[0][0] == pytest.approx(fit.intercept / fit.intercept_stderr)
