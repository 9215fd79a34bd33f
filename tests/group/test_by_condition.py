"""Conditions within runs, from events to results, in files and in Python."""

import json

import conditions as studies
import numpy as np
import pandas as pd
import pytest
from helpers import LABELS, one, read, save_table, series_of, sidecar, write_run, write_series
from numpy.testing import assert_allclose
from rates import analyse_quietly
from scipy import stats
from task_cohorts import activated, block_events

import hcbids

PEOPLE = 12
COMPARED = ["group", "--label-column", "condition", "--classes", "faces", "houses", "--cv", "kfold:repeats=1"]
KEYWORDS = {"label_column": "condition", "classes": ["faces", "houses"], "cv": "kfold:repeats=1"}
TABLE = pd.DataFrame({"repetition_time": 2.0, "group": ["patient", "control"] * (PEOPLE // 2)})


def drawn(kind, seed=0):
    random = np.random.default_rng(seed)
    return [list(column) for column in zip(*(kind(random) for _ in range(PEOPLE)), strict=True)]


def write_study(data, scans, events):
    for number, (values, own) in enumerate(zip(scans, events, strict=True), 1):
        path = write_series(data, f"{number:02}", values, "task-see")
        path.with_suffix(".json").write_text('{"RepetitionTime": 2}')
        save_table(path.with_name(f"sub-{number:02}_task-see_events.tsv"), own)
    people = TABLE.assign(participant_id=[f"sub-{number + 1:02}" for number in range(PEOPLE)], condition="elsewhere")
    save_table(data / "participants.tsv", people[["participant_id", "group", "condition"]])


def pairs_found(edges):
    found = edges.query("estimator == 'pearson' and p_fwe < 0.05")
    return {
        frozenset(name.lstrip("r") for name in pair) for pair in zip(found["region_1"], found["region_2"], strict=True)
    }


COUPLED = set(map(frozenset, [("3", "8"), ("3", "13"), ("8", "13")]))


@pytest.mark.parametrize(("kind", "mode"), [(studies.block_coupling, "volumes"), (studies.trial_coupling, "trials")])
def test_coupling_is_found_alike_from_connectomes_from_series_and_in_python(run, tmp_path, data, kind, mode):
    scans, events = drawn(kind)
    write_study(data, scans, events)
    result = analyse_quietly(scans, TABLE, estimators="pearson", events=events, by_condition=mode, **KEYWORDS)
    assert pairs_found(result.edges) & COUPLED and "conditions can be told apart" in result.verdict
    for name, flags in (("written", ["--by-condition", mode]), ("regressed", ["--regress-task"])):
        run(data, tmp_path / name, "participant", "--estimator", "pearson", *flags)
        run(data, tmp_path / name, *COMPARED, "--by-condition", mode)
        assert_allclose(read(tmp_path / name, "*_edges.tsv")["t"], result.edges["t"], rtol=1e-4)
    assert not list((tmp_path / "written/.hcbids").rglob("*.f32"))


def test_activation_alone_is_no_finding_though_cutting_by_hand_makes_it_one():
    scans, events = drawn(studies.coactivation)
    scans = [activated(np.random.default_rng(0), *scan, size=6) for scan in zip(scans, events, strict=True)]
    result = analyse_quietly(scans, TABLE, events=events, by_condition="volumes", **KEYWORDS)
    assert result.edges["p_fwe"].min() > 0.05 and not result.groups_differ and not result.dependence_found
    by_hand = [
        values[np.ravel([np.arange(12) + onset // 2 + 1 for onset in own.query("trial_type == @kind")["onset"]])]
        for values, own in zip(scans, events, strict=True)
        for kind in ("faces", "houses")
    ]
    table = {"participant_id": np.arange(2 * PEOPLE) // 2, "task": ["faces", "houses"] * PEOPLE}
    assert pairs_found(analyse_quietly(by_hand, table, estimators="pearson", label_column="task").edges)


def test_a_product_in_one_condition_reaches_the_test_of_triples():
    scans, events = (
        first + second for first, second in zip(*(drawn(studies.block_product, seed) for seed in (0, 1)), strict=True)
    )
    scans = [values[:, :13] for values in scans]
    result = analyse_quietly(
        scans, {"tr": [2] * 24}, estimators="cumulant", events=events, by_condition="volumes", **KEYWORDS
    )
    assert result.dependence_found and result.interactions.iloc[0].filter(like="region_").tolist() == ["3", "8", "13"]


def test_an_images_condition_is_the_correlation_of_its_shifted_volumes(go, data, out):
    values, events = studies.block_coupling(np.random.default_rng(0))
    image = 1000 + np.c_[np.zeros(200), values[:, :6]].T[LABELS].astype(np.float32)
    save_table(write_run(data, "sub-01_task-see", values=image).with_name("sub-01_task-see_events.tsv"), events)
    write_run(data, "sub-01_task-rest")
    assert "leaves out 1 run without events" in go("--by-condition", "volumes").out
    volumes = np.ravel([np.arange(12) + onset // 2 + 3 for onset in events.query("trial_type == 'faces'")["onset"]])
    expected = np.corrcoef(series_of(out)[volumes].T)[np.triu_indices(6, 1)]
    assert_allclose(hcbids.load(one(out, "*ByVolumesFaces_relmat.tsv")).weights, expected, atol=1e-6)
    assert sidecar(out, "*ByVolumesFaces_relmat.json")["ConditionRows"] == volumes.tolist()
    assert "3 up to date" in go("--by-condition", "volumes").out


@pytest.fixture
def processed(run, data, out):
    """Blocks of faces and houses, and one short block of a third kind that limits what the participant level writes."""
    scans, events = drawn(studies.block_coupling)
    extra = pd.DataFrame({"onset": [360], "duration": 24, "trial_type": "tools"})
    write_study(data, scans, [pd.concat([own, extra]) for own in events])
    run(data, out, "participant", "--estimator", "pearson", "--by-condition", "volumes")
    return data, out


def test_only_the_compared_conditions_limit_each_others_rows(run, processed):
    out = processed[1]
    assert {json.loads(path.read_text())["NumberOfVolumes"] for path in out.glob("sub-*/func/*_relmat.json")} == {12}
    assert "unlike numbers of blocks" not in run(*processed, *COMPARED).err
    assert set(hcbids.load_analysis(out).cohort["n_volumes"]) == {48}
    said = run(*processed, "group", "--label-column", "condition", "--cv", "kfold:repeats=1")
    assert "12 baseline, 12 faces, 12 houses, 12 tools" in said.out and "unlike numbers of blocks" in said.err
    assert set(hcbids.load_analysis(out).cohort["n_volumes"]) == {12}
    assert "Did you mean 'houses'" in run(*processed, *COMPARED[:5], "hauses", expect=64).err


def test_groups_are_compared_in_each_condition_or_in_a_change(run, processed):
    out, words = processed[1], ["group", "--label-column", "group", "--cv", "kfold:repeats=1"]
    run(*processed, *words)
    assert len(list(out.glob("group/*_scores.tsv"))) == 4
    assert "This is of the condition faces alone." in run(*processed, *words, "--by-condition", "volumes:Faces").out
    assert len(list(out.glob("group/*_scores.tsv"))) == 4
    means = {kind: read(out, f"*trialtype-{kind}_*_summaries.tsv")["mean"] for kind in ("faces", "houses")}
    assert (
        "from condition-houses to condition-faces" in run(*processed, *words, "--change-between", "houses", "faces").out
    )
    change = hcbids.load_analysis(out)
    assert_allclose(change.summaries["mean"], means["faces"] - means["houses"], atol=1e-6)
    expected = stats.ttest_ind(change.summaries["mean"][::2], change.summaries["mean"][1::2]).statistic
    assert change.networks.query("scope == 'brain' and measure == 'mean'")["t"].item() == pytest.approx(
        expected, rel=1e-4
    )


def test_a_model_of_conditions_predicts_another_cohorts(run, tool, processed, tmp_path):
    run(*processed, *COMPARED)
    scans, events = drawn(studies.block_coupling, 1)
    write_study(tmp_path / "new", scans, [own.replace("faces", "Faces") for own in events])
    run(tmp_path / "new", tmp_path / "other", "participant", "--estimator", "pearson", "--regress-task")
    table = tmp_path / "new/participants.tsv"
    tool("predict", one(processed[1], "*_model.npz"), tmp_path / "other", "--participants-file", table)
    assert read(tmp_path / "other", "*_applied.tsv")["condition"].tolist() == ["faces", "houses"] * PEOPLE
    assert read(tmp_path / "other", "*_validation.tsv")["ranked_rightly"].item() > 0.7


def test_conditions_that_were_renamed_leave_no_connectome_in_use(run, processed):
    for path in processed[0].rglob("*_events.tsv"):
        path.write_text(path.read_text().replace("tools", "unused"))
    run(*processed, "participant", "--estimator", "pearson", "--by-condition", "volumes")
    assert "No run has enough of the condition 'tools'" in run(*processed, *COMPARED[:5], "tools", expect=64).err


def test_the_reports_show_the_design_and_say_what_was_done(run_with_reports, processed):
    data, out = processed
    run_with_reports(
        data, out, "participant", "--estimator", "pearson", "--by-condition", "volumes", "--participant-label", "01"
    )
    page = (out / "sub-01.html").read_text()
    assert one(out, "*_design.png").name in page and "12 volumes of faces" in page and "shifted by 5 s" in page
    run_with_reports(data, out, *COMPARED, "--seed-regions", "r3")
    page = (out / "group.html").read_text()
    assert "A condition (faces, houses) had the volumes" in page and "48 volumes of each condition" in page


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"events": None}, "by_condition needs events"),
        ({"by_condition": "blocks"}, "neither volumes"),
        ({"events": [None]}, "1 tables for 12 scans"),
        ({"table": None}, "Add a column repetition_time"),
        ({"label_column": "group"}, 'choose one, as in by_condition="volumes:baseline"'),
        ({"by_condition": None}, "add by_condition"),
        ({"by_condition": "trials"}, r"scans\[0\]: events has no condition with 10 trials"),
        ({"regress_stimulus": True}, "Give one"),
    ],
)
def test_what_python_cannot_follow_is_refused(keywords, message):
    events = block_events(np.random.default_rng(0), 200)
    usual = {"table": TABLE, "events": events, "by_condition": "volumes", "label_column": "condition"}
    with pytest.raises(hcbids.HcbidsError, match=message):
        analyse_quietly(np.random.default_rng(0).normal(size=(PEOPLE, 200, 4)), **usual | keywords)


def test_events_find_their_scans_by_key():
    scans, events = drawn(studies.block_coupling)
    keys = [f"sub-{number:02}" for number in range(PEOPLE)]
    keywords = {"estimators": "pearson", "by_condition": "volumes", **KEYWORDS}
    in_order = analyse_quietly(scans, TABLE, events=events, **keywords)
    backwards = dict(zip(keys[::-1], events[::-1], strict=True))
    by_key = analyse_quietly(dict(zip(keys, scans, strict=True)), TABLE, events=backwards, **keywords)
    assert_allclose(by_key.edges["t"], in_order.edges["t"], rtol=1e-5)


def test_a_term_asks_whether_the_conditions_differ_more_in_one_group():
    random = np.random.default_rng(0)
    scans, events = zip(*(kind(random) for kind in [studies.block_coupling, studies.coactivation] * 20), strict=True)
    table = {"repetition_time": 2.0, "group": ["patient", "control"] * 20}
    keywords = {"events": events, "by_condition": "volumes", "classes": ["houses", "faces"], "estimators": "pearson"}
    result = analyse_quietly(scans, pd.DataFrame(table), term="group:condition", **keywords)
    assert pairs_found(result.edges) >= COUPLED
    assert "from condition houses to faces for group patient than for group control" in result.verdict
