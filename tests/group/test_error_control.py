"""The p-values and intervals of the written tables, worked out again from the other tables."""

import numpy as np
import oracles
import pytest
import scenarios
from helpers import read, sidecar, write_cohort
from numpy.testing import assert_allclose
from scipy import stats

from hcbids.cli import app

pytestmark = pytest.mark.xdist_group("error-control")


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    """Both pairs and triples differ moderately, so that no p-value is at its bound."""
    data, out = (tmp_path_factory.mktemp("errors") / name for name in ("data", "out"))
    cohort, labels = scenarios.cohort(scenarios.product, 3, 20, (25, 25))
    ages = np.random.default_rng(0).normal(30 + 0.7 * labels)
    write_cohort(data, cohort, group=np.where(labels, "control", "patient"), age=ages)
    common = [str(data), str(out), "--no-report", "--nprocs", "1"]
    assert app.main([*common, "participant", "--estimator", "pearson", "tc", "cumulant", "oinfo"]) == 0
    assert app.main([*common, "group", "--label-column", "group", "--cv", "kfold:repeats=2"]) == 0
    return out


def test_scores_have_corrected_95_percent_intervals_and_one_sided_tests(analysed):
    scores, splits = read(analysed, "*_scores.tsv").set_index("estimator"), read(analysed, "*_splits.tsv")
    for estimator, by_split in splits.groupby("estimator"):
        for metric, cases in (("roc_auc", 25), ("balanced_accuracy", 50)):
            mean = oracles.nadeau_bengio(by_split[metric], 10, 40)
            found = scores.loc[estimator, [f"{metric}_low", f"{metric}_high"]].to_numpy(float)
            ends = np.array([mean.interval(0.95), oracles.clopper_pearson(by_split[metric].mean(), cases)])
            assert_allclose(found, np.clip([ends[:, 0].min(), ends[:, 1].max()], 0, 1))
        assert scores.loc[estimator, "p_corrected_t"] == pytest.approx(mean.cdf(0.5))
    assert_allclose(scores["p_chance_holm"], oracles.holm(scores["p_corrected_t"].tolist()))
    assert (scores["p_chance_holm"] > scores["p_corrected_t"]).sum() >= 3


def test_comparisons_have_95_percent_intervals_of_paired_differences(analysed):
    by_split = read(analysed, "*_splits.tsv").pivot(index=["repeat", "fold"], columns="estimator")["balanced_accuracy"]
    comparisons = read(analysed, "*_comparisons.tsv")
    assert len(comparisons) == 3
    for row in comparisons.itertuples():
        mean = oracles.nadeau_bengio(by_split[row.estimator] - by_split[row.baseline], 10, 40)
        assert_allclose([row.difference_low, row.difference_high], mean.interval(0.95))


def test_the_tests_against_chance_are_adjusted_over_every_model(analysed):
    models = read(analysed, "*_evidence.tsv").query("role != 'control'")
    assert len(models) == 8 and (models["p_holm"] > models["p"]).sum() >= 6
    assert_allclose(models["p_holm"], oracles.holm(models["p"].tolist()))


def test_a_claim_takes_its_largest_p_and_is_adjusted_over_the_claims(analysed):
    evidence = read(analysed, "*_evidence.tsv")
    controls = evidence.query("role == 'control'").groupby("control_of")
    claims = evidence.query("role == 'higher-order' and estimator != 'oinfo'")
    is_complete = controls["stands_for"].nunique() == 3
    largest = [
        max(row.p, controls["p"].max()[row.model]) if is_complete[row.model] else 1 for row in claims.itertuples()
    ]
    assert len(largest) == 4 and min(largest) < 0.2
    assert_allclose(claims["p_credit_holm"], oracles.holm(largest))
    assert (evidence.query("estimator == 'oinfo'")["p_credit_holm"] == 1).all()


def test_a_control_is_beaten_by_a_one_sided_paired_test(analysed):
    by_split = read(analysed, "*_splits.tsv").pivot(index=["repeat", "fold"], columns="estimator")["balanced_accuracy"]
    comparisons = read(analysed, "*_evidence.tsv").query("model == 'pearson'").set_index("control_of")
    for estimator in ("tc", "cumulant"):
        lead = oracles.nadeau_bengio(by_split[estimator] - by_split["pearson"], 10, 40)
        assert comparisons.loc[estimator, "p"] == pytest.approx(lead.cdf(0))


def test_the_counts_of_significant_edges_are_those_below_five_percent(analysed):
    edges, regions = read(analysed, "*_edges.tsv"), read(analysed, "*_regions.tsv").query("estimator == 'cumulant'")
    counts = edges.assign(found=edges["p_fwe"] < 0.05).groupby("estimator")["found"].sum()
    assert counts.to_dict() == sidecar(analysed, "*_edges.json")["SignificantEdges"] and counts.sum() >= 3
    strongest = edges.query("estimator == 'cumulant'").iloc[0]
    assert regions.set_index("region").loc[strongest["region_1"], "p_fwe"] == strongest["p_fwe"]


def test_confounds_are_tested_one_sidedly_and_adjusted_for_their_number(analysed):
    checks = read(analysed, "*_confounds.tsv")
    assert_allclose(checks["p_holm"], oracles.holm(checks["p_corrected_t"].tolist()))
    assert checks["predicts_label"].tolist() == (checks["p_holm"] < 0.05).tolist()
    exact = [oracles.clopper_pearson(share, 50)[0] for share in checks["balanced_accuracy"]]
    assert (checks["balanced_accuracy_low"] <= np.add(exact, 1e-9)).all()
    by_t = checks[checks["balanced_accuracy_low"] < np.subtract(exact, 1e-9)]
    errors = (by_t["balanced_accuracy"] - by_t["balanced_accuracy_low"]) / stats.t.ppf(0.975, 9)
    assert len(by_t) >= 3
    assert_allclose(by_t["p_corrected_t"], stats.t.sf((by_t["balanced_accuracy"] - 0.5) / errors, 9))
