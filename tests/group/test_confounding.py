"""Confounds under any name and from any table, and covariates that act through their squares."""

import json
import unicodedata
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import save_table

import hcbids
from hcbids.errors import collected_warnings
from hcbids.evaluation.univariate import curvature
from hcbids.group.cohort.column_names import confound_kind, is_site
from hcbids.group.cohort.variables import Variables

QUICK = {"cv": "kfold:folds=2,repeats=1", "edge_permutations": 0}
SITES = ["ScanSite", "scansite", "SITE_ID", "site.name", "MRI_scanner", "ScannerSerialNumber", "DeviceSerialNumber"]
OTHERS = [
    "AgeAtScan",
    "ageatscan",
    "Age (years)",
    "age_months",
    "Âge",
    "biological-sex",
    "SEX",
    "gender_identity",
    "TR",
]
OTHERS += ["MagneticFieldStrength", "EYE_STATUS_AT_SCAN", "RepetitionTime", "HeadCoil", "time_in_scanner", "site_km"]


def test_confounds_are_known_by_their_words():
    assert [name for name in SITES + OTHERS if not confound_kind(name)] == []
    assert [name for name in SITES + OTHERS if is_site(name)] == SITES
    innocent = (
        "percentage stage Stage language dosage image average composite visited Essex trial age_at_onset eye_color"
    )
    assert list(filter(confound_kind, innocent.split())) == []


def variables_of(folder, **tables):
    for name, values in tables.items():
        path = folder / ("participants.tsv" if name == "main" else f"phenotype/{name}.tsv")
        save_table(path, pd.DataFrame({"participant_id": ["sub-1", "sub-2", "sub-3"], "x": values}))
    return Variables.read(folder, None, ["1", "2", "3"])


def test_an_empty_column_hides_none_and_tables_that_agree_are_one(tmp_path):
    variables = variables_of(tmp_path, main=["n/a"] * 3, a=[1, "n/a", 3], b=[1, 2, 3], c=["n/a"] * 3)
    assert variables.find("x").source.endswith("b.tsv")
    with pytest.raises(hcbids.HcbidsError, match="unlike values"):
        variables_of(tmp_path, a=[1, 5, 3]).find("x")


def test_levels_make_categories_of_a_covariate_but_not_of_an_outcome(tmp_path):
    variables = variables_of(tmp_path, main=["n/a"] * 3, mood=[1, 2, 3])
    (tmp_path / "phenotype/mood.json").write_text(json.dumps({"x": {"Levels": {"1": "a", "2": "b", "3": "c"}}}))
    run = SimpleNamespace(subject="2")
    assert (variables.find("x").of(run), variables.find_target("x", "value").of(run)) == ("2", 2.0)


def test_options_in_another_unicode_form_and_a_confound_by_name():
    table = {"état": ["contrôle", "malade"] * 6, "ScanSite": [41001, 41777] * 6}
    label, control = (unicodedata.normalize("NFD", text) for text in ("état", "contrôle"))
    scans = np.random.default_rng(0).normal(size=(12, 30, 3))
    with collected_warnings():
        result = hcbids.analyse(scans, table, "pearson", label_column=label, classes=[control, "malade"], **QUICK)
    assert "ScanSite" in set(result.confounds["confound"])


def test_the_number_of_folds_that_is_advised_works():
    scans = np.random.default_rng(0).normal(size=(12, 30, 3))
    table = {"group": ["a"] * 9 + ["b"] * 3}
    with pytest.raises(hcbids.HcbidsError, match='Use 3 folds, as in cv="kfold:folds=3"'):
        hcbids.analyse(scans, table, "pearson", label_column="group", **QUICK)
    with collected_warnings():
        hcbids.analyse(scans, table, "pearson", label_column="group", **QUICK | {"cv": "kfold:folds=3,repeats=1"})


def warns_of_square(follows_age, coupling, covariates, target):
    random = np.random.default_rng(0)
    age = random.uniform(-1, 1, 80)
    score = follows_age * age**2 + random.normal(0, 0.2, 80)
    is_high = score > np.median(score)
    strength = {"age": age**2, "score": score - score.min()}[coupling]
    scans = random.normal(size=(80, 200, 4)) + np.sqrt(0.5 * strength)[:, None, None] * random.normal(size=(80, 200, 1))
    table = {"group": np.where(is_high, "a", "b"), "score": score, "age": 45 + 20 * age, "age2": (45 + 20 * age) ** 2}
    with collected_warnings() as said:
        hcbids.analyse(scans, table, "pearson", covariates=covariates, **target, **QUICK)
    return any(text.startswith("The square of") for text in said)


@pytest.mark.parametrize("target", [{"label_column": "group"}, {"outcome_column": "score"}])
def test_a_square_that_confounds_is_named_and_the_remedy_works(target):
    assert warns_of_square(1, "age", ["age"], target)
    assert not warns_of_square(1, "age", ["age", "age2"], target)


def test_a_true_effect_does_not_pass_for_the_square():
    assert not warns_of_square(1, "score", ["age"], {"outcome_column": "score"})


def test_edges_are_not_read_for_a_square_that_does_not_follow_the_target(monkeypatch):
    monkeypatch.delattr(curvature, "edge_statistics")
    assert not warns_of_square(0, "age", ["age"], {"label_column": "group"})


def test_a_site_that_does_as_well_as_the_model_is_named_however_many_checks_there_are():
    random = np.random.default_rng(0)
    scans = random.normal(size=(12, 60, 5)) + np.arange(12)[:, None, None] % 2 * random.normal(size=(12, 60, 1))
    table = {"group": ["a", "b"] * 6, "site": ["north", "south"] * 6, "age": range(20, 32), "sex": [*"mmff"] * 3}
    with collected_warnings():
        result = hcbids.analyse(
            scans, table, "pearson", label_column="group", **QUICK | {"cv": "kfold:folds=3,repeats=1"}
        )
    assert not result.confounds["predicts_label"].any()
    assert "also predicted by site" in result.verdict
