"""Splits, permutations and features, without any files."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hcbids.connectome.edges import Edges
from hcbids.evaluation.design.exchange import permuted_rows
from hcbids.evaluation.design.splits import Scheme, Split, make_splits
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.features.edge_matrix import Features
from hcbids.evaluation.prediction.confound_checks import check_confounds
from hcbids.evaluation.prediction.fitting import ModelSpec, Tuner
from hcbids.evaluation.prediction.spaces import Space
from hcbids.plugin.settings import resolve


@given(st.integers(0, 999), st.sampled_from(["kfold", "kfold:folds=2", "split", "split:test=0.2"]), st.integers(2, 3))
def test_splits_are_stratified_and_keep_units_whole(seed, scheme, classes):
    random = np.random.default_rng(seed)
    labels, sites = np.arange(45) % classes, random.integers(0, 4, 45)
    sample = Study(np.r_[labels, labels[:2]], {}, np.r_[sites, sites[:2]], np.r_[np.arange(45), 0, 1], np.arange(47))
    share = Scheme.parse(scheme).settings.get("test") or 1 / Scheme.parse(scheme).settings["folds"]
    for split in make_splits(sample, Scheme.parse(scheme), seed):
        assert sorted([*split.train, *split.test]) == list(range(47))
        assert not set(sample.units[split.train]) & set(sample.units[split.test])
        for strata in (labels, labels * 4 + sites):
            tested = np.bincount(strata[split.test[split.test < 45]], minlength=strata.max() + 1)
            assert np.abs(tested - share * np.bincount(strata)).max() < 1 + 1e-9
    permuted = sample.target[permuted_rows(sample, 5, seed)]
    assert (permuted[:, :2] == permuted[:, 45:]).all() and (permuted != sample.target).any()
    for site in range(4):
        assert (np.sort(permuted[:, sample.sites == site]) == np.sort(sample.target[sample.sites == site])).all()


def test_runs_are_averaged_and_gaps_take_the_mean():
    runs = [[np.array([1, np.nan, 3]), np.array([3, 4, np.nan])], [np.array([4, np.nan, 5])], [np.array([0, 8.0, 1])]]
    features = Features(runs, Edges(3, 2), np.ones(3, bool))
    assert_allclose(features.matrix(centred=True), [[0, -2, 0], [2, 0, 2], [-2, 2, -2]])
    assert features.filled.tolist() == [0, 1, 0]


@given(st.integers(0, 999), st.booleans())
def test_permutations_exchange_only_what_is_alike(seed, paired):
    random = np.random.default_rng(seed)
    people = np.repeat(np.arange(30), random.integers(2 if paired else 1, 4, 30))
    families = random.integers(0, 15, 30)[people]
    target = np.arange(people.size) % 2 if paired else random.normal(size=people.size)
    for rows in permuted_rows(Study(target, {}, families % 2, families, people), 4, seed):
        assert sorted(rows) == list(range(people.size)) and (families[rows] % 2 == families % 2).all()
        for owners in (people, families):
            assert ((owners[:, None] == owners) == (owners[rows][:, None] == owners[rows])).all()
        assert (people[rows] == people).all() == paired and (rows != np.arange(rows.size)).any()


def test_sites_are_called_a_confound_only_if_they_follow_the_label():
    random, sites = np.random.default_rng(0), np.arange(200) % 5

    def is_flagged(shares):
        study = replace(Study.of((random.random(200) < shares).astype(int)), sites=sites)
        confounds = {"site": {"site": sites.astype(str).astype(object)}}
        return check_confounds(confounds, study, Scheme.parse("kfold:repeats=2"), 0)[0].predicts

    assert sum(is_flagged(0.5) for _ in range(30)) <= 4
    assert is_flagged(0.2 + 0.15 * sites)


@pytest.mark.parametrize("is_outcome", [False, True])
def test_tuning_holds_one_fold_at_a_time(is_outcome):
    random = np.random.default_rng(0)
    rows, everyone = random.normal(size=(300, 300)), np.arange(300)
    target = rows[:, 0] + random.normal(size=300) if is_outcome else (rows[:, 0] > 0.7).astype(int)
    study = Study(target, {}, np.zeros(300, int), everyone, everyone)
    kind, name, parameter = ("regressor", "ridge", "alpha") if is_outcome else ("classifier", "linearsvc", "C")
    spec = ModelSpec([resolve(kind, name, {parameter: value}) for value in (0.1, 10.0)])
    tuner = Tuner([Space(None, rows, None)], spec, study, 0, Split(everyone[60:], everyone[:60]))
    tracemalloc.start()
    _, fold, fitted = tuner.fit()
    held = sum(trace.size for trace in tracemalloc.take_snapshot().traces if trace.domain == np.lib.tracemalloc_domain)
    tracemalloc.stop()
    assert held < 3 * rows.nbytes
    assert abs(np.corrcoef(fitted.decide(fold.test)[:, 0], rows[:60, 0])[0, 1]) > 0.2
