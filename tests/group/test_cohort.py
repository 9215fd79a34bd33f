"""Who and what goes into a group analysis."""

import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import one, read, save_table, series_of, sidecar, write_series
from numpy.testing import assert_allclose

from hcbids import HcbidsError
from hcbids.bids.tables.participants import read_participants
from hcbids.group.cohort.target import choose_classes

GROUP = ["group", "--label-column", "group", "--cv", "kfold:repeats=1"]


def edit(data, **columns):
    save_table(data / "participants.tsv", read(data, "participants.tsv").assign(**columns))


def test_sessions_become_one_row_and_twins_share_a_fold(run, cohort):
    data, out = cohort
    scan = np.random.default_rng(0).normal(size=(30, 8))
    write_series(data, "01", scan, "ses-2_task-rest")
    write_series(data, "04", scan)
    run(data, out, "participant")
    said = run(data, out, *GROUP, "--estimator", "pearson", "tc", "--cv", "kfold").err
    assert "sub-01, sub-04 have an identical scan" in said
    folds = read(out, "*_predictions.tsv").pivot(index=["estimator", "repeat"], columns="participant_id", values="fold")
    assert (
        folds.shape == (10, 36)
        and folds["sub-01"].equals(folds["sub-04"])
        and folds.loc["tc"].equals(folds.loc["pearson"])
    )
    assert read(out, "*_cohort.tsv")["runs"].tolist() == [2] + [1] * 35


def test_those_left_out_are_listed_with_reasons(run, cohort):
    data, out = cohort
    table = read(data, "participants.tsv").drop(index=4)
    table.loc[1, "group"], table.loc[2, "group"], table.loc[5, "age"] = np.nan, "sibling", np.nan
    save_table(data / "participants.tsv", table)
    shutil.rmtree(out / "sub-01")
    one(out / "sub-04", "*.npy").unlink()
    write_series(data, "07", np.random.default_rng(0).normal(size=(50, 8)))
    run(data, out, "participant", "--estimator", "pearson", "--participant-label", "07")
    assert "sibling (1)" in run(data, out, *GROUP, expect=65).err
    said = run(data, out, *GROUP, "--classes", "CONTROL", "patient", "--covariates", "age")
    reasons = read(out, "*_cohort.tsv").query("not included").set_index("participant_id")["reason"]
    expected = [
        "no outputs",
        "no value of 'group'",
        "another class",
        "no run with tc",
        "not in participants",
        "'age'",
        "older than",
    ]
    for number, reason in enumerate(expected, 1):
        assert reason in reasons[f"sub-{number:02}"] and f"sub-{number:02}" in said.err
    assert set(read(out, "*_scores.tsv")["n"]) == {29} and "control (positive)" in said.out


def test_missing_regions_are_filled_or_dropped(run, tool, cohort):
    data, out = cohort
    for number in range(1, 7):
        values = series_of(data / f"sub-{number:02}").copy()
        values[:, 7] = np.nan
        values[:, 2] *= number > 1
        write_series(data, f"{number:02}", values)
    run(data, out, "participant", "--estimator", "pearson", "tc", "tangent")
    said = run(data, out, *GROUP).err
    assert "over 10% of participants: r8" in said and "without labels: sub-01." in said
    assert read(out, "*_cohort.tsv")["filled_edges"].tolist() == [15] + [0] * 35
    assert set(read(out, "*_regions.tsv")["region"]) == {f"r{n}" for n in range(1, 8)}
    for name in ("tc", "tangent"):
        tool("predict", one(out, f"*stat-{name}_*model.npz"), out)
        assert np.isfinite(read(out, f"*stat-{name}_*applied.tsv")["decision"]).sum() == 36


def test_a_label_that_is_only_site(run, cohort):
    data, out = cohort
    random = np.random.default_rng(0)
    for number in range(36):
        write_series(
            data,
            f"{number + 1:02}",
            random.normal(size=(50 + number % 2, 8)) + number % 2 * random.normal(size=(50 + number % 2, 1)),
        )
    edit(data, site=["X", "Y"] * 18)
    run(data, out, "participant")
    said = run(data, out, *GROUP, "--cv", "kfold")
    assert read(out, "*_scores.tsv")["balanced_accuracy"].min() > 0.95
    assert "site alone predicts" in said.err and "also predicted by n_volumes and site" in said.out
    shutil.rmtree(out / "group")
    assert "not shown to differ" in run(data, out, *GROUP, "--cv", "kfold", "--site-column", "site").out
    assert_allclose(read(out, "*_scores.tsv")["balanced_accuracy"], 0.5, atol=0.15)
    assert "one site only" in run(data, out, *GROUP, "--site-column", "site", "--cv", "leave-site-out", expect=65).err


def test_leave_site_out_with_a_site_of_one_class(run, cohort):
    data, out = cohort
    edit(data, site=["D", "A", "D", *"A" * 9, *"B" * 12, *"C" * 12])
    run(data, out, *GROUP, "--estimator", "pearson", "--site-column", "site", "--cv", "leave-site-out")
    merged = read(out, "*_predictions.tsv").merge(read(data, "participants.tsv"))
    assert merged.groupby("fold")["site"].agg(set).tolist() == [{site} for site in "ABCD"]
    by_split = read(out, "*_splits.tsv")["balanced_accuracy"]
    assert by_split.isna().tolist() == [False, False, False, True]
    assert read(out, "*_scores.tsv").loc[0, "balanced_accuracy"] == pytest.approx(by_split.mean())


def test_settings_are_never_mixed_or_overwritten(run, cohort):
    data, out = cohort
    run(data, out, "participant", "--rois", "1-5", "--max-volumes", 20)
    run(data, out, *GROUP, "--estimator", "tc")
    assert len(read(out, "*desc-none_regions.tsv")) == 8 and len(read(out, "*desc-noneRois1to5Vols20_regions.tsv")) == 5
    for words in (["--random-seed", 1], ["--label-column", "sex"], ["--cv", "split"], ["--estimator", "pearson"]):
        run(data, out, *GROUP, "--estimator", "tc", "--rois", "1-5", *words)
    assert len(list(out.glob("group/*_scores.tsv"))) == 6
    assert sidecar(out / "sub-01", "*tc_order-3_desc-noneRois*.json")["NumberOfVolumes"] == 20


def test_a_trial_on_one_participant_does_not_shrink_the_cohort(run, cohort):
    run(*cohort, "participant", "--estimator", "dtc", "--participant-label", "01")
    assert "dtc:order=3 is left out" in run(*cohort, *GROUP).err
    assert set(read(cohort[1], "*_scores.tsv")["n"]) == {36}


def test_top_k_is_refused(run, cohort):
    run(*cohort, "participant", "--estimator", "oinfo", "--top-k", 3)
    assert "needs full connectomes" in run(*cohort, *GROUP, expect=64).err


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        (["--label-column", "age"], 65, "is continuous"),
        (["--label-column", "grup"], 64, "Did you mean 'group'"),
        (["--classes", "patients", "control"], 64, "Did you mean 'patient'"),
        (["--classes", "patient"], 64, "two classes or more"),
        (["--cv", "kfold:folds=19"], 65, "patient (18), control (18)"),
        (["--cv", "kfold:fold=3"], 64, "Did you mean 'folds'"),
        (["--cv", "split:test=1"], 64, "below 1"),
        (["--cv", "leave-site-out"], 64, "needs --site-column"),
        (["--covariates", "participant_id"], 65, "36 categories"),
        (["--covariates", "group"], 64, "is the label"),
        (["--covariates", "mean_fd"], 64, "came without motion"),
        (["--estimator", "tc:epsilon=3"], 64, "has no parameter 'epsilon'"),
        (["--estimator", "oinf"], 64, "There is no estimator 'oinf'"),
        (["--classifier", "linearsvm"], 64, "Did you mean 'linearsvc'"),
        (["--desc", "other", "--max-volumes", 7], 18, "atlas-Toy_desc-none"),
        (["--participants-file", "absent.tsv"], 66, "absent.tsv"),
    ],
)
def test_refusals(run, cohort, words, code, message):
    assert message in run(*cohort, *GROUP, *words, expect=code).err


def test_the_participant_level_comes_first(run, cohort, tmp_path):
    assert "Run the participant level" in run(cohort[0], tmp_path / "nothing", *GROUP, expect=66).err


def test_real_participant_tables(real_data):
    path = real_data / "participants/ds000030.tsv"
    expected = pd.read_csv(path, sep="\t")
    table = read_participants(path, [own[4:] for own in expected["participant_id"]])
    labels = table.categories("diagnosis")
    assert list(labels.values()) == expected["diagnosis"].tolist()
    assert choose_classes(path, "diagnosis", labels, []) == ["ADHD", "BIPOLAR", "SCHZ", "CONTROL"]
    assert choose_classes(path, "diagnosis", labels, ["schz", "control"]) == ["SCHZ", "CONTROL"]
    assert set(table.categories("ScannerSerialNumber").values()) == {"35343", "35426"}
    with pytest.raises(HcbidsError, match="continuous"):
        choose_classes(path, "age", table.categories("age"), [])
    path = real_data / "participants/ds004302.tsv"
    labels = read_participants(path, [f"{number:02}" for number in range(100)]).categories("group")
    assert choose_classes(path, "group", labels, []) == ["AVH+", "AVH-", "HC"]


@pytest.mark.parametrize("control", ["Healthy Control", "NC", "controls", "0", "typically developing"])
def test_the_control_group_is_not_the_positive_class(control):
    assert choose_classes("table", "group", {"1": control, "2": "voices"}, []) == ["voices", control]


def test_a_run_that_went_bad_is_left_out_but_one_that_is_only_absent_is_not(run, cohort):
    data, out = cohort
    one(data / "sub-01", "*.tsv").write_text("a\tb\n1\tx\n2\t3\n")
    one(data / "sub-02", "*.tsv").write_text("version https://git-lfs.github.com/spec/v1")
    run(data, out, "participant", expect=65)
    said = run(data, out, *GROUP, "--estimator", "tc").err
    assert "(has no usable run): sub-01." in said and "failed or was excluded" in said
    assert "`git lfs pull`. (sub-02)" in said
    assert read(out, "*_scores.tsv")["n"].tolist() == [35]


def test_one_setting_that_cannot_be_analysed_does_not_stop_the_others(run, cohort):
    labels = [f"{number:02}" for number in (2, 4, *range(1, 36, 2))]
    run(*cohort, "participant", "--max-volumes", 30, "--participant-label", *labels)
    said = run(*cohort, *GROUP, "--estimator", "tc", expect=65).err
    assert "desc-noneVols30 is not analysed" in said and "patient (2), control (18). Left out: 16 (has no" in said
    assert one(cohort[1], "*_scores.tsv").name.endswith("desc-none_scores.tsv")


def test_a_site_in_numbers_is_still_categories(run, cohort):
    edit(cohort[0], SITE_ID=[1, 2, 3, 2] * 9)
    run(*cohort, *GROUP, "--estimator", "pearson")
    assert read(cohort[1], "*_confounds.tsv").set_index("confound").loc["SITE_ID", "balanced_accuracy"] == 1
    assert (
        "SITE_ID, as categories (1, 2, 3)"
        in run(*cohort, *GROUP, "--estimator", "pearson", "--covariates", "SITE_ID").out
    )


def test_a_code_for_missing_in_a_covariate_is_refused(run, cohort):
    edit(cohort[0], age=[-9999, *range(20, 55)])
    assert "line 2: age -9999" in run(*cohort, *GROUP, "--covariates", "age", expect=65).err


def test_scan_length_and_task_stay_in_the_verdict_when_regressed_out(run, tool, cohort, tmp_path):
    data, random = cohort[0], np.random.default_rng(0)
    for number in range(36):
        one(data / f"sub-{number + 1:02}", "*.tsv").unlink()
        volumes = 30 + number % 3 if number % 2 else random.choice([100, 400])
        values = random.normal(size=(volumes, 8))
        values[:, 1] += 3 * (number % 2) * values[:, 0]
        write_series(data, f"{number + 1:02}", values, f"task-{'ab'[number % 2]}")
    run(data, tmp_path / "fresh", "participant", "--estimator", "tc")
    said = run(data, tmp_path / "fresh", *GROUP, "--covariates", "n_volumes")
    assert (
        said.out.splitlines()[-3].endswith(" task and n_volumes (removed only linearly).")
        and "--max-volumes" in said.err
    )

    write_series(tmp_path / "new", "01", random.normal(size=(12, 8)) * (np.arange(8) > 0), "task-c")
    run(tmp_path / "new", tmp_path / "other", "participant")
    said = tool("predict", one(tmp_path / "fresh", "*_model.npz"), tmp_path / "other").err
    assert all(part in said for part in ("outside the 30 to 400 volumes", "another task than a, b", "lack regions"))
