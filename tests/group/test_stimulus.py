"""A time course that people share: its measure, its caveat, and taking it out."""

import numpy as np
import pandas as pd
import pytest
from helpers import one, read, write_cohort
from numpy.testing import assert_allclose
from rates import analyse_quietly
from scipy import stats
from task_cohorts import smooth_noise

import hcbids


def viewers(people=40, weight=0.8, seed=0, volumes=100):
    random = np.random.default_rng(seed)
    film = smooth_noise(random, volumes, 8)
    return np.array([smooth_noise(random, volumes, 8) + weight * film for _ in range(people)])


def others_mean(scans, person):
    return np.nanmean(np.delete(stats.zscore(scans, axis=1, nan_policy="omit"), person, axis=0), axis=0)


def test_a_film_makes_triples_significant_until_it_is_taken_out():
    plain = analyse_quietly(viewers(60, 1.2), {"task": ["film"] * 60}, estimators="cumulant")
    assert plain.dependence_found and "The runs share a time course" in plain.verdict
    assert "regress_stimulus=True takes it out" in plain.verdict and "events" not in plain.verdict
    regressed = analyse_quietly(viewers(60, 1.2), None, estimators="cumulant", regress_stimulus=True)
    assert regressed.dependence_found is False and "was taken out" in regressed.verdict
    assert_allclose(regressed.isc["isc"], plain.isc["isc"])


def test_people_who_share_nothing_get_no_caveat_though_their_runs_are_called_a_task():
    scans = viewers(weight=0)
    scans[..., 2] += scans[..., 0] * scans[..., 1]
    scans[1] = scans[0]
    result = analyse_quietly(scans, {"task": ["film"] * 40}, estimators="cumulant")
    assert result.dependence_found and result.settings["SharedTimeCourse"] is False
    assert "time course" not in result.verdict and "have a task" not in result.verdict
    uneven = analyse_quietly(
        [scan[: 60 + row] for row, scan in enumerate(scans)], {"task": ["go"] * 40}, estimators="cumulant"
    )
    assert uneven.isc.empty and uneven.settings["SharedTimeCourse"] is None and "have a task" in uneven.verdict


def test_each_stimulus_is_taken_out_apart_and_censored_volumes_keep_their_place():
    films = [viewers(6, seed=seed) for seed in (0, 1)]
    films[0][2, [0, 40, 99]] = np.nan
    table = {"participant_id": np.arange(12) % 6, "task": "film"}
    result = analyse_quietly([*films[0], *films[1]], pd.DataFrame(table), estimators="pearson", regress_stimulus=True)
    left, correlations = [], []
    for scans in films:
        for person, own in enumerate(stats.zscore(scans, axis=1, nan_policy="omit")):
            kept = np.isfinite(own[:, 0])
            others = others_mean(scans, person)[kept]
            left.append(np.corrcoef((own[kept] - others).T)[np.triu_indices(8, 1)])
            correlations.append(stats.pearsonr(own[kept], others).statistic)
    assert_allclose(result.mean_connectomes["pearson"].weights, np.mean(left, axis=0), atol=1e-6)
    assert_allclose(result.isc["isc"], np.mean(correlations, axis=0), atol=1e-6)
    assert_allclose(result.isc.iloc[:, 3], np.mean(correlations[6:], axis=0), atol=1e-6)


@pytest.mark.parametrize(
    ("scans", "table", "message"),
    [
        (viewers(4), None, "needs at least 5 people for each stimulus, and all runs has 4"),
        ([*viewers(7), viewers(1)[0, :90]], None, r"1 run of 90 volumes, such as scans\[7\].* add max_volumes=90"),
        (viewers(8), {"tr": [2, 1] * 4}, "at a TR of 1 s"),
    ],
)
def test_runs_that_are_too_few_or_cannot_be_aligned_are_refused(scans, table, message):
    with pytest.raises(hcbids.HcbidsError, match=message):
        analyse_quietly(scans, table, estimators="pearson", regress_stimulus=True)


def test_the_remedy_for_runs_that_end_apart_works():
    scans = viewers(8)
    cut = analyse_quietly(
        [*scans[:7], scans[7, :90]], None, estimators="pearson", regress_stimulus=True, max_volumes=90
    )
    alike = analyse_quietly(scans[:, :90], None, estimators="pearson", regress_stimulus=True)
    assert_allclose(cut.edges["mean"], alike.edges["mean"], atol=1e-6)


def test_the_cache_follows_who_is_analysed_and_a_model_takes_the_course_out_too(run, run_with_reports, tool, data, out):
    scans, groups = viewers(14), ["a", "b"] * 7
    scans[::2, :, 1] += scans[::2, :, 0]
    write_cohort(data, scans, group=groups)
    run(data, out, "participant", "--estimator", "pearson")
    words = ["group", "--label-column", "group", "--cv", "kfold:repeats=1", "--regress-stimulus"]
    for people in (12, 14):
        command = run if people == 12 else run_with_reports
        command(data, out, *words, "--participant-label", *(f"{number + 1:03}" for number in range(people)))
        keywords = {"estimators": "pearson", "label_column": "group", "regress_stimulus": True}
        expected = analyse_quietly(scans[:people], {"group": groups[:people]}, **keywords)
        assert_allclose(hcbids.load_analysis(out).edges["t"], expected.edges["t"], rtol=1e-4)
        if people == 12:
            model = one(out, "*_model.npz")
    assert "the same stimulus was subtracted" in (out / "group.html").read_text()
    tool("predict", model, out, "--participant-label", *(f"{number + 1:03}" for number in range(12)))
    # On those it was fitted on, a model's decisions have the mean of its intercept.
    assert read(out, "*_applied.tsv")["decision"].mean() == pytest.approx(np.load(model)["intercepts"].item(), abs=1e-4)


def test_the_stories_have_their_known_correlations(run, real_data, out):
    run(real_data / "stories", out, "participant", "--estimator", "partial-cumulant")
    for flags, t in (([], 6.8), (["--regress-stimulus"], 5.2)):
        run(real_data / "stories", out, "group", *flags)
        result = hcbids.load_analysis(out)
        assert_allclose(result.isc["isc"], [0.205, 0.134, 0.367, 0.124, 0.155, 0.216, 0.204, 0.109, 0.079], atol=6e-4)
        triple = result.interactions.query("region_1 == 'n1' and region_2 == 'n2' and region_3 == 'n3'")
        assert triple["t"].item() == pytest.approx(t, abs=0.1)
