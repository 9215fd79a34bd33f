"""What `--change-between` makes of a label and of covariates that differ from one session to the next."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from rates import analyse_quietly

PEOPLE = 24
ARMS = np.array(["control", "treated"] * (PEOPLE // 2))
SCANS = np.random.default_rng(0).normal(size=(2 * PEOPLE, 40, 4))
QUICK = {"estimators": "pearson", "cv": "kfold:folds=2,repeats=1", "edge_permutations": 100, "nprocs": 1}


def table_of(**columns):
    """Each column is a pair: everyone's values before, and those after."""
    table = {
        "participant_id": np.repeat([f"sub-{person:02}" for person in range(PEOPLE)], 2),
        "session_id": ["pre", "post"] * PEOPLE,
    }
    return pd.DataFrame(table | {name: np.column_stack(pair).ravel() for name, pair in columns.items()})


def analysed(table, scans=SCANS, **keywords):
    keywords |= {"label_column": "arm", "classes": ["treated", "control"], "change_between": ("pre", "post")}
    return analyse_quietly(scans, table, **QUICK, **keywords)


def t_by_least_squares(*covariates):
    edges = np.array([np.corrcoef(series.T)[np.triu_indices(4, 1)] for series in SCANS])
    design = np.column_stack([ARMS == "treated", np.ones(PEOPLE), *covariates])
    effects, squares, rank, _ = np.linalg.lstsq(design, edges[1::2] - edges[::2])
    return effects[0] / np.sqrt(squares / (PEOPLE - rank) * np.linalg.inv(design.T @ design)[0, 0])


def t_of(result):
    return result.edges.sort_values(["region_1", "region_2"])["t"]


def test_the_label_is_the_one_after_the_change():
    before = np.repeat(["control", "treated"], PEOPLE // 2)
    result = analysed(table_of(arm=(before, ARMS)))
    assert result.cohort["label"].tolist() == ARMS.tolist()
    assert_allclose(t_of(result), t_by_least_squares(), atol=1e-4)


def test_a_label_may_be_noted_at_either_visit_alone():
    is_early = np.arange(PEOPLE) < 6
    table = table_of(arm=(np.where(is_early | (ARMS == "treated"), ARMS, None), np.where(is_early, None, ARMS)))
    # A crossover at a third visit makes the label one of sessions, and not one of people.
    table.loc[len(table)] = ["sub-23", "later", "control"]
    scans = [*SCANS, np.random.default_rng(1).normal(size=SCANS[0].shape)]
    result = analysed(table, scans)
    assert result.cohort.query("included")["label"].tolist() == ARMS.tolist()


def test_a_number_is_regressed_out_as_its_mean_and_its_change():
    before, after = np.random.default_rng(1).normal(size=(2, PEOPLE))
    result = analysed(table_of(arm=(ARMS, ARMS), dose=(before, after)), covariates="dose")
    assert_allclose(t_of(result), t_by_least_squares((before + after) / 2, after - before), atol=1e-4)


def test_a_number_counts_as_its_mean_over_the_visits():
    before, after = np.random.default_rng(1).uniform(0.1, 0.4, (2, PEOPLE))
    result = analysed(table_of(arm=(ARMS, ARMS), mean_fd=(before, after)))
    assert_allclose(result.cohort["mean_fd"], (before + after) / 2, atol=1e-5)


def test_a_category_is_regressed_out_as_the_way_in_which_it_changes():
    way = np.random.default_rng(1).integers(3, size=PEOPLE)
    scanners = np.where(way == 2, "new", "old"), np.where(way == 0, "old", "new")
    result = analysed(table_of(arm=(ARMS, ARMS), scanner=scanners), covariates="scanner")
    assert_allclose(t_of(result), t_by_least_squares(way == 1, way == 2), atol=1e-4)


@pytest.mark.parametrize(("switching_back", "is_confounded"), [(0, True), (8, False)])
def test_a_label_is_confounded_with_time_only_if_it_changes_in_one_direction(switching_back, is_confounded):
    people = np.arange(PEOPLE)
    before = people < switching_back
    after = (people < 16) & ~before
    table = table_of(state=(np.where(before, "on", "off"), np.where(after, "on", "off")))
    result = analyse_quietly(SCANS, table, label_column="state", **QUICK)
    assert ("confounded with time" in result.verdict) == is_confounded
