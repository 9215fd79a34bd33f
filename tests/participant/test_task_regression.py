"""--regress-task: its numbers, where it finds events, its messages, and its place among the settings."""

import json
from unittest.mock import ANY

import numpy as np
import pandas as pd
import pytest
from helpers import (
    bold_values,
    confounds_table,
    contents,
    func_folder,
    one,
    region_means,
    save_image,
    save_table,
    series_of,
    sidecar,
    write_atlas,
    write_run,
    write_series,
)
from nilearn.signal import clean
from scipy.stats import gamma

from hcbids.bids.inputs.index import Selection
from hcbids.bids.names import Name, is_task
from hcbids.errors import HcbidsWarning
from hcbids.group.inputs.choice import SettingRequest, wanted_settings
from hcbids.group.inputs.collection import collect
from hcbids.group.inputs.stored_runs import complete_runs
from hcbids.signals.denoising.cleaning import Denoising, regress_events
from hcbids.signals.view import View

VOLUMES = 120
STEM = "sub-01_task-go"
ONSETS = np.array([10, 52, 88, 134, 172, 206])
EVENTS = pd.DataFrame({"onset": ONSETS, "duration": 4, "trial_type": "go"})
HEADER = "onset\tduration\ttrial_type\n"


def lags(onsets=ONSETS, count=18, volumes=VOLUMES):
    """A column for each volume after the onsets, at a TR of 2 s."""
    matrix = np.zeros((volumes, count))
    for onset in onsets:
        for lag in range(count):
            if 0 <= onset // 2 + lag < volumes:
                matrix[onset // 2 + lag, lag] += 1
    return matrix


def residuals(values, regressors):
    design = np.c_[np.ones(len(values)), regressors]
    return values - design @ np.linalg.lstsq(design, values)[0] + values.mean(axis=0)


def noise(volumes=VOLUMES, seed=0):
    return np.random.default_rng(seed).normal(size=(volumes, 4))


def write_task_series(root, values=None, events=EVENTS, subject="01", task="go", **metadata):
    path = write_series(root, subject, noise() if values is None else values, f"task-{task}")
    path.with_suffix(".json").write_text(json.dumps({"RepetitionTime": 2.0} | metadata))
    target = path.with_name(f"sub-{subject}_task-{task}_events.tsv")
    if isinstance(events, str):
        target.write_text(events)
    elif events is not None:
        save_table(target, events)
    return target


def link(dataset, **description):
    dataset.mkdir(exist_ok=True)
    (dataset / "dataset_description.json").write_text(json.dumps(description))


@pytest.fixture
def plain(run, data, out):
    return lambda *words, source=data, expect=0: run(
        source, out, "participant", "--estimator", "pearson", *words, expect=expect
    )


@pytest.fixture
def regress(plain):
    return lambda *words, **options: plain("--regress-task", *words, **options)


def test_each_trial_type_gets_its_own_lags_also_from_before_the_run():
    others = np.array([-6, 30, 110, 150])
    events = pd.concat([EVENTS, pd.DataFrame({"onset": others, "duration": [0, np.nan, 0, 0], "trial_type": "stop"})])
    expected = residuals(noise(), np.c_[lags(), lags(others, 16)])
    np.testing.assert_allclose(regress_events(noise(), events, 2.0), expected, atol=1e-9)


def test_regular_blocks_cost_no_more_than_their_rank():
    onsets = np.arange(0, 240, 24)
    cleaned = regress_events(noise(), {"onset": onsets, "duration": 12}, 2.0)
    np.testing.assert_allclose(cleaned, residuals(noise(), lags(onsets, 22)), atol=1e-9)


@pytest.mark.parametrize("tr", [0.72, 1.0, 2.0, 2.5])
@pytest.mark.parametrize("durations", [0.1, 12.5, np.linspace(1, 9, 12)])
def test_a_response_between_volumes_is_removed_with_its_undershoot(tr, durations):
    onsets = np.arange(12) * 37 + np.random.default_rng(0).uniform(0, 14, 12)
    times = np.arange(int(480 / tr))[:, None] * tr - onsets
    steps = [gamma.cdf(time, 7) - gamma.cdf(time, 17) / 4 for time in (times, times - durations)]
    response = (steps[0] - steps[1]).sum(axis=1, keepdims=True)
    assert regress_events(response, {"onset": onsets, "duration": durations}, tr).var() < 0.005 * response.var()


def test_times_that_may_be_wrong_bring_a_warning():
    with pytest.warns(HcbidsWarning, match="1 of its 7 events outside"):
        cleaned = regress_events(noise(), {"onset": [*ONSETS, 300], "duration": 4}, 2.0)
    np.testing.assert_allclose(cleaned, residuals(noise(), lags()), atol=1e-9)
    with pytest.warns(HcbidsWarning, match="not in volumes"):
        regress_events(noise(), {"onset": ONSETS / 2, "duration": 2}, 2.0)


def test_a_series_keeps_its_gaps_and_its_constant_and_missing_regions(regress, data, out):
    values = noise()
    values[:, 2], values[5, 3], values[[0, 40]] = 7, np.nan, np.nan
    write_task_series(data, values, EVENTS.assign(onset=ONSETS + 0.9), StartTime=0.9)
    regress()
    kept = np.delete(np.arange(VOLUMES), [0, 40])
    found = series_of(out, "*desc-noneTaskRegressed")
    np.testing.assert_allclose(found[:, :2], residuals(values[kept, :2], lags()[kept]), atol=1e-6)
    np.testing.assert_allclose(found[:, 2:], values[kept, 2:])
    assert sidecar(out, "*_timeseries.json")["Events"]["Onset"] == pytest.approx(ONSETS)
    assert sidecar(out, "*_relmat.json")["TaskRegression"] == {
        "EventsDigest": ANY,
        "Model": "FIR",
        "ResponseSeconds": 32,
        "BinSeconds": 2,
        "TrialTypes": ["go"],
        "NumberOfRegressors": 18,
    }


@pytest.mark.parametrize("high_pass", [None, 0.01])
def test_an_image_loses_events_and_confounds_together(go, data, out, high_pass):
    values = bold_values(VOLUMES)
    save_table(write_run(data, STEM, values=values).with_name(f"{STEM}_events.tsv"), EVENTS)
    filters = ["--high-pass", high_pass] if high_pass else []
    go("--regress-task", "--confound-columns", "csf", "--dummy-scans", 3, *filters)
    means, regressors = region_means(values)[3:], np.c_[confounds_table(VOLUMES)["csf"], lags()][3:]
    expected = residuals(means, regressors)
    if high_pass:
        centred = {"signals": means - means.mean(axis=0), "confounds": regressors - regressors.mean(axis=0)}
        expected = clean(**centred, detrend=False, standardize=None, high_pass=high_pass, t_r=2.0)
    np.testing.assert_allclose(series_of(out), expected, atol=1e-3)
    assert sidecar(out, "*_timeseries.json")["DegreesOfFreedom"] == (92 if high_pass else 97)


@pytest.mark.parametrize("where", ["inherited", "above", "uri", "relative", "chain", "sourcedata"])
def test_events_are_found_by_inheritance_and_in_the_raw_dataset(regress, tmp_path, out, where):
    raw = tmp_path / "raw data"
    data = raw / "derivatives/series" if where == "above" else tmp_path / "data"
    write_task_series(data, events=None, task="go_run-01")
    if where == "uri":
        link(data, SourceDatasets=[{"URL": "https://example.org"}, {"URL": raw.as_uri()}])
    elif where == "relative":
        link(data, DatasetLinks={"raw": "../raw data"})
    elif where == "chain":
        link(data, DatasetLinks={"preprocessed": str(tmp_path / "fmriprep")})
        link(tmp_path / "fmriprep", DatasetLinks={"raw": str(raw), "back": str(data)})
    home = {"inherited": data, "sourcedata": data / "sourcedata/raw"}.get(where, raw)
    save_table(
        home / ("task-go_events.tsv" if where == "inherited" else f"sub-01/func/{STEM}_run-1_events.tsv"), EVENTS
    )
    for other in ("task-go_events.tsv", f"sub-01/func/{STEM}_events.tsv", f"sub-01/func/{STEM}_run-2_events.tsv"):
        if where != "inherited" or "run-2" in other:
            save_table(home / other, EVENTS.assign(onset=ONSETS + 8))
    regress(source=data)
    np.testing.assert_allclose(series_of(out), residuals(noise(), lags()), atol=1e-6)


@pytest.mark.parametrize("producer", ["giga_connectome", "XCP-D", "unknown"])
def test_volumes_that_another_tool_cut_move_the_events(regress, tmp_path, data, out, producer):
    raw = func_folder(tmp_path / "raw", STEM)
    save_table(raw / f"{STEM}_events.tsv", EVENTS)
    save_image(raw / f"{STEM}_bold.nii.gz", bold_values(VOLUMES))
    kept = np.delete(np.arange(3, VOLUMES), [20, 21] if producer == "XCP-D" else [])
    stated = {"NumberOfVolumesDiscardedByNonsteadyStatesDetector": 3} if producer == "giga_connectome" else {}
    write_task_series(data, noise()[kept], None, **stated)
    link(data, DatasetLinks={"raw": "../raw"})
    if producer == "XCP-D":
        flags = pd.DataFrame({"framewise_displacement": 1 - np.isin(np.arange(3, VOLUMES), kept)})
        save_table(func_folder(data, STEM) / f"{STEM}_outliers.tsv", flags)
    if producer == "unknown":
        assert "is of a scan with 120" in regress(expect=65).err
    else:
        regress()
        np.testing.assert_allclose(series_of(out), residuals(noise()[kept], lags()[kept]), atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "onset\tduration\n" + "".join(f"{onset}\t4\n" for onset in ONSETS),
        "Onset;Duration;Trial type\r\n"
        + "".join(f"{onset},0;4;{'Go' if onset > 99 else 'go'}\r\n" for onset in ONSETS),
        HEADER + "n/a\t4\tgo\n" + "".join(f"{onset}\t{4 if onset > 10 else 'n/a'}\tn/a\n" for onset in ONSETS),
    ],
)
def test_events_may_lack_trial_types_and_cells(regress, data, out, text):
    write_task_series(data, events=text)
    regress()
    np.testing.assert_allclose(series_of(out), residuals(noise(), lags()), atol=1e-6)


@pytest.mark.parametrize(
    ("events", "metadata", "message"),
    [
        (None, {}, f"Put {STEM}_events.tsv beside it"),
        ("", {}, "has no event that starts or ends"),
        (HEADER, {}, "has no event that starts or ends"),
        (HEADER + "0\t240\tfilm\n", {}, "has no event that starts or ends"),
        (HEADER + "ten\t4\tgo\n", {}, "line 2, column 'onset'"),
        (HEADER + "10\t-4\tgo\n", {}, "negative duration"),
        (EVENTS.drop(columns="duration"), {}, "has no column 'duration'"),
        (EVENTS.assign(onset=(ONSETS - 10) * 1000), {}, "not in milliseconds"),
        (EVENTS.assign(duration=4000), {}, "not in milliseconds"),
        (pd.DataFrame({"onset": range(0, 240, 2), "duration": 1, "trial_type": range(120)}), {}, "120 trial types"),
        (EVENTS, {"RepetitionTime": None}, "has no TR"),
        (EVENTS, {"RepetitionTime": 2000}, "number of seconds"),
        (EVENTS, {"VolumeTiming": [0, 1, 2, 6, 7, 8]}, "by the VolumeTiming"),
        (EVENTS, {"StartTime": "late"}, "has StartTime"),
        (EVENTS, {"NumberOfVolumesDiscardedByMotionScrubbing": 5}, "does not say which"),
    ],
)
def test_faulty_events_matter_only_with_the_flag(plain, regress, data, out, events, metadata, message):
    write_task_series(data, events=events, **metadata)
    expected = int("NumberOfVolumesDiscardedByMotionScrubbing" in metadata)  # of the scrubbing, not of the events
    assert plain().err.count("Warning") == expected
    assert ["scrubbed" in text for text in sidecar(out, "*_timeseries.json")["Warnings"]] == [True] * expected
    said = regress("--dry-run")
    assert message in said.out + said.err
    assert message in regress(expect=66 if events is None else 65).err


@pytest.mark.parametrize("events", [None, "", HEADER + "0\t600\trest\n", "no table"])
def test_rest_has_nothing_to_regress(regress, data, out, events):
    write_task_series(data, events=events, task="restingstate")
    regress()
    np.testing.assert_allclose(series_of(out, "*TaskRegressed"), noise())


def test_the_spellings_of_rest():
    rest = "rest Rest restingstate RestEyesOpen rest2 restawake rs rsfmri rsfMRI1 prerest eyesclosed baselineRest"
    tasks = "go nback forrest interest restudy restraint rsvp movie"
    assert [label for label in f"{rest} {tasks}".split() if is_task(Name({"task": label}))] == tasks.split()
    assert not is_task(Name({"sub": "01"}))


def test_changed_events_redo_only_the_regressed_run(plain, regress, data, out):
    path = write_task_series(data)
    plain()
    before = contents(out)
    regress()
    assert "1 up to date" in regress().out
    save_table(path, EVENTS.assign(onset=ONSETS + 2))
    assert "up to date" not in regress().out
    np.testing.assert_allclose(series_of(out, "*TaskRegressed"), residuals(noise(), lags(ONSETS + 2)), atol=1e-6)
    assert "1 up to date" in plain().out
    assert before.items() <= contents(out).items()


def test_the_group_level_knows_which_runs_still_hold_a_task(plain, regress, data, out):
    write_task_series(data)
    write_task_series(data, subject="02", task="rest", events=HEADER)
    late = write_task_series(data, subject="03", task="rest", events=None)
    plain()
    save_table(late, EVENTS)
    assert "3 up to date" in plain().out
    regress()
    found = [
        [run.has_unregressed_task for run in complete_runs(setting, list(setting.outputs), ["01", "02", "03"]).runs]
        for setting in collect(out, Selection()).settings
    ]
    assert found == [[True, False, True], [False, False, False]]


def test_the_two_settings_and_their_models_are_never_mixed(run, tool, plain, regress, tmp_path, data, out):
    for number in range(10):
        write_task_series(data, noise(seed=number), subject=f"{number:02}")
    people = {"participant_id": [f"sub-{number:02}" for number in range(10)], "group": ["a", "b"] * 5}
    save_table(data / "participants.tsv", pd.DataFrame(people))
    group = ["group", "--label-column", "group", "--cv", "kfold:folds=2,repeats=1", "--edge-permutations", 0]
    plain()
    run(data, out, *group, "--regress-task", expect=18)
    run(data, tmp_path / "plain", "participant", "--estimator", "pearson")
    regress()
    assert "no effect" not in run(data, out, *group, "--regress-task").err
    model = one(out, "*_model.npz")
    assert "desc-noneTaskRegressed" in model.name
    tool("predict", model, out)
    assert "the nearest differs" in tool("predict", model, tmp_path / "plain", expect=65).err
    run(data, out, *group)
    assert len(list(out.rglob("*_scores.tsv"))) == 2
    run(data, tmp_path / "regressed", "participant", "--estimator", "pearson", "--regress-task")
    tool("predict", one(out, "*desc-none_model.npz"), tmp_path / "regressed", expect=65)


def test_denoising_flags_choose_the_setting_without_the_task(go, data, out):
    save_table(write_run(data, STEM, values=bold_values(VOLUMES)).with_name(f"{STEM}_events.tsv"), EVENTS)
    go()
    go("--regress-task")
    for regress_task, desc in ((False, "simple"), (True, "simpleTaskRegressed")):
        request = SettingRequest(None, None, View(), Denoising(), regress_task)
        chosen = wanted_settings(collect(out, Selection()).settings, request, out)
        assert [setting.stem for setting in chosen] == [f"atlas-Six_desc-{desc}"]


def test_the_report_says_what_was_regressed(run_with_reports, tmp_path, data, out):
    save_table(write_run(data, STEM, values=bold_values(VOLUMES)).with_name(f"{STEM}_events.tsv"), EVENTS)
    options = ["--atlas", write_atlas(tmp_path), "--estimator", "pearson", "--regress-task"]
    run_with_reports(data, out, "participant", *options)
    page = (out / "sub-01.html").read_text()
    for text in ("desc-simpleTaskRegressed", "go, with 18 regressors", "(go) was regressed out together", "Cole MW"):
        assert text in page


def xcp_d(tmp_path, data, rows, raw_names=(f"{STEM}_bold.nii.gz",), start_time=0.0):
    """A series as XCP-D writes it where it censors nothing: no outliers, and the TR only with its denoised image."""
    raw, preprocessed = func_folder(tmp_path / "raw", STEM), func_folder(tmp_path / "fmriprep", STEM)
    save_table(raw / f"{STEM}_events.tsv", EVENTS.assign(onset=ONSETS + start_time))
    for name in raw_names:
        save_image(raw / name, bold_values(VOLUMES))
    preprocessed.mkdir(parents=True)
    timing = {"RepetitionTime": 2.0, "StartTime": start_time}
    (preprocessed / f"{STEM}_space-fsLR_den-91k_bold.json").write_text(json.dumps(timing))
    link(tmp_path / "fmriprep", DatasetLinks={"raw": "../raw"})
    path = write_series(data, "01", noise()[rows], "task-go_space-fsLR")
    path.with_suffix(".json").write_text('{"Sources": []}')
    path.with_name(f"{STEM}_space-fsLR_den-91k_desc-denoised_bold.json").write_text('{"RepetitionTime": 2.0}')
    link(data, GeneratedBy=[{"Name": "XCP-D"}], DatasetLinks={"preprocessed": "../fmriprep"})


@pytest.mark.parametrize(
    ("raw_names", "start_time"),
    [([f"{STEM}_bold.nii.gz"], 0.9), ([f"{STEM}_echo-{echo}_part-mag_bold.nii.gz" for echo in (1, 2)], 0)],
)
def test_timing_comes_from_the_images_that_a_series_was_made_of(regress, tmp_path, data, out, raw_names, start_time):
    xcp_d(tmp_path, data, slice(5, None), raw_names, start_time)
    assert not regress().err
    np.testing.assert_allclose(series_of(out), residuals(noise()[5:], lags()[5:]), atol=1e-6)


def test_censored_volumes_without_their_file_do_not_pass_for_dummy_scans(regress, tmp_path, data):
    xcp_d(tmp_path, data, np.delete(np.arange(VOLUMES), [30, 31]))
    save_table(
        func_folder(data, STEM) / f"{STEM}_motion.tsv", pd.DataFrame({"framewise_displacement": [0.1] * VOLUMES})
    )
    assert "lacks 2 censored volumes" in regress(expect=65).err


def test_the_tr_of_a_raw_dataset_without_images_serves(regress, tmp_path, data, out):
    write_task_series(data, RepetitionTime=None)
    link(data, DatasetLinks={"raw": "../raw"})
    link(tmp_path / "raw")
    (tmp_path / "raw/task-go_bold.json").write_text('{"RepetitionTime": 2}')
    regress()
    np.testing.assert_allclose(series_of(out), residuals(noise(), lags()), atol=1e-6)


def test_volume_timing_is_used_if_even_and_else_refused_by_filters(go, data, out):
    values = bold_values(VOLUMES)
    path = write_run(data, STEM, values=values)
    save_table(path.with_name(f"{STEM}_events.tsv"), EVENTS.assign(onset=ONSETS + 4))
    own = path.with_name(path.name.replace(".nii.gz", ".json"))
    own.write_text(json.dumps({"VolumeTiming": (4 + 2 * np.arange(VOLUMES)).tolist()}))
    go("--regress-task", "--denoise-strategy", "none")
    np.testing.assert_allclose(series_of(out), residuals(region_means(values), lags()), atol=1e-3)
    own.write_text(json.dumps({"VolumeTiming": (np.arange(VOLUMES) ** 1.2).tolist()}))
    assert "VolumeTiming in its sidecars, and a filter" in go("--high-pass", 0.01, expect=65).err
    go()
    assert sidecar(out, "*simple_timeseries.json")["RepetitionTime"] is None


def test_every_job_of_a_study_takes_the_model_that_its_poorest_run_affords(run_with_reports, data, out):
    write_task_series(data)
    haxby = pd.DataFrame({"onset": 10 + 28 * np.arange(8), "duration": 20, "trial_type": list("abcdefgh")})
    write_task_series(data, events=haxby, subject="02")
    said = run_with_reports(
        data, out, "participant", "--regress-task", "--estimator", "pearson", "--participant-label", "01"
    )
    assert "a basis of four responses" in said.err
    assert (
        sidecar(out, "*_relmat.json")["TaskRegression"].items() >= {"Model": "basis", "NumberOfRegressors": 4}.items()
    )
    page = (out / "sub-01.html").read_text()
    assert "could not afford a finite impulse response" in page and "Cole" not in page


def test_kinds_in_another_column_are_named_and_a_rounded_instant_is_one(regress, data, out):
    write_task_series(data, events=pd.DataFrame({"onset": ONSETS, "duration": -0.001, "picture": list("ababab")}))
    assert "its column 'picture' has their kinds" in regress().err
    np.testing.assert_allclose(series_of(out), residuals(noise(), lags(count=16)), atol=1e-6)
