import subprocess
import sys
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hcbids
from hcbids.testing import check_classifier, check_estimator

SERIES = np.random.default_rng(0).exponential(size=(50, 5))


@pytest.mark.parametrize("name", ["spearman", "coskewness"])
def test_estimators_conform(name):
    check_estimator(name)


def test_classifier_conforms():
    check_classifier("ridge")


def test_spearman_is_scipys():
    np.testing.assert_allclose(
        hcbids.estimate(SERIES, "spearman").summed_matrix(), stats.spearmanr(SERIES)[0], atol=1e-6
    )


def test_coskewness_is_the_mean_product():
    expected = [stats.zscore(SERIES)[:, edge].prod(axis=1).mean() for edge in combinations(range(5), 3)]
    np.testing.assert_allclose(hcbids.estimate(SERIES, "coskewness", clip=99).weights, expected, atol=1e-6)


def test_both_levels_from_the_command_line(tmp_path):
    data, out, random = tmp_path / "data", tmp_path / "out", np.random.default_rng(0)
    for number in range(20):
        series = random.normal(size=(100, 5))
        if number % 2:
            series[:, 2] = series[:, 0] * series[:, 1]
        path = data / f"sub-{number}/func/sub-{number}_task-rest_atlas-Five_timeseries.tsv"
        path.parent.mkdir(parents=True)
        pd.DataFrame(series, columns=list("abcde")).to_csv(path, sep="\t", index=False)
    table = pd.DataFrame({"participant_id": range(20), "group": ["control", "patient"] * 10})
    table.to_csv(data / "participants.tsv", sep="\t", index=False)
    command = [sys.executable, "-m", "hcbids", data, out, "--no-report"]
    subprocess.run([*command, "participant", "--estimator", "spearman", "coskewness"], check=True)
    subprocess.run([*command, "group", "--label-column", "group", "--classifier", "ridge"], check=True)
    scores = pd.read_csv(next(out.glob("group/*_scores.tsv")), sep="\t", index_col="estimator")
    assert list(scores["classifier"]) == ["ridge", "ridge"]
    assert scores.loc["coskewness", "balanced_accuracy"] > 0.9
