"""Edge selection, and the errors of left-out sites, against scikit-learn and plain formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.feature_selection import f_classif
from sklearn.linear_model import LinearRegression
from sklearn.metrics import roc_auc_score

from hcbids.connectome.edges import Edges
from hcbids.evaluation.design.splits import Permutation, Scheme, make_splits
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.features import edge_matrix
from hcbids.evaluation.prediction.score_estimate import ScoreEstimate
from hcbids.evaluation.prediction.scores import balanced_accuracy, jackknifed, roc_auc
from hcbids.evaluation.prediction.selection import SelectionRequest, select


@given(st.integers(0, 999), st.integers(2, 3), st.booleans(), st.sampled_from([1, 7, 400]))
def test_the_strongest_edges_are_those_of_an_f_test_on_the_training_residuals(seed, classes, covariate, count):
    random, edges = np.random.default_rng(seed), Edges(25, 2)
    labels, ages = np.arange(30) % classes, random.normal(size=30)
    rows = (random.normal(size=(30, edges.count)) + ages[:, None]) * random.uniform(0.01, 100, edges.count)
    study = Study(labels, {"age": ages} if covariate else {}, np.zeros(30, int), np.arange(30), np.arange(30))
    trains = [np.arange(24), np.arange(5, 30)]
    (permutation,) = Permutation.all_of(study, random.permutation(30)[None])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(edge_matrix, "_BLOCK_BYTES", 8 * 30 * 70)
        patch.setattr(edge_matrix, "_NARROWEST_BLOCK", 1)
        selected = select(edge_matrix.Features.of(rows, edges), SelectionRequest(study, trains, [permutation], count))
    fitted = LinearRegression().fit(ages[:, None] * covariate, rows).predict(ages[:, None] * covariate)
    for train in trains:
        for dealing, dealt in ((None, rows), (permutation, fitted + (rows - fitted)[permutation.order])):
            design = ages[train, None] * covariate
            residuals = dealt[train] - LinearRegression().fit(design, dealt[train]).predict(design)
            places, columns = selected.take(train, dealing, count)
            statistics = f_classif(residuals, labels[train])[0]
            assert_allclose(statistics[places], np.sort(statistics)[::-1][:count], rtol=1e-4, atol=1e-6)
            assert_allclose(columns, (rows - rows.mean(axis=0))[:, places], atol=1e-9)


@given(st.lists(st.integers(0, 4), min_size=4, max_size=30))
def test_roc_auc_with_ties(decisions):
    positive = np.arange(len(decisions)) % 3 == 0
    assert roc_auc(positive, np.array(decisions)) == pytest.approx(roc_auc_score(positive, decisions))


def test_the_error_of_left_out_sites_is_twice_the_binomial_variance():
    labels, sites = np.arange(180) % 2, np.arange(180) // 60
    splits = make_splits(Study(labels, {}, sites, np.arange(180), np.arange(180)), Scheme.parse("leave-site-out"), 0)
    predicted = np.where(np.arange(180) % 10 < 2, 1 - labels, labels)

    def scores(split):
        truth, own = labels[split.test], predicted[split.test]
        return jackknifed(lambda kept: {"": balanced_accuracy(truth[kept], own[kept], 2)}, 60, split.parts)[""]

    found = ScoreEstimate.of(list(map(scores, splits)), splits, (0, 1))
    assert (found.mean, found.error) == pytest.approx((0.8, np.sqrt(2 * 0.8 * 0.2 / 180)), rel=0.03)
