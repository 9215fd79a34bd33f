"""The parts of the BIDS execution specification that hcbids has."""

import json

import pytest
from helpers import write_run

from hcbids.cli.labels import labels_in


@pytest.mark.parametrize(("ours", "theirs"), [("participant", "subject"), ("group", "dataset")])
def test_the_levels_have_both_names(run, cohort, ours, theirs):
    assert (
        run(*cohort, theirs, "--dry-run").out.splitlines()[-2:] == run(*cohort, ours, "--dry-run").out.splitlines()[-2:]
    )
    (level,) = (item for item in json.loads(run("--bids-exec-spec").out)["inputs"] if item["id"] == "AnalysisLevel")
    assert {ours, theirs} <= set(level["value-choices"])


@pytest.mark.parametrize("level", ["run", "session", "meta", "participants"])
def test_any_other_level_is_code_17(run, data, out, level):
    assert "Choose participant or group" in run(data, out, level, expect=17).err
    assert "Did you mean --order" in run(data, out, "--ordr", level, "participant", expect=64).err


def test_files_of_labels_choose_runs(go, data, out, tmp_path):
    for stem in ("1_ses-a_task-x", "1_ses-b_task-x", "1_ses-a_task-y", "2_ses-a_task-x"):
        write_run(data, f"sub-{stem}")
    words = []
    for flag, label in {"--participant-label": "sub-1", "--session-id": "a", "--task-id": "x"}.items():
        (tmp_path / label).write_text(f"{label}\n")
        words += [flag, tmp_path / label]
    said = go(*words, "--dry-run").out
    assert said.count("Would use") == 1 and "Would use sub-1_ses-a_task-x" in said


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_label_stays_one_even_beside_a_file_of_its_name(tmp_path, monkeypatch, encoding):
    monkeypatch.chdir(tmp_path)
    for name in ("01", "ids.list"):
        (tmp_path / name).write_bytes("02 \r\n\r\nsub-03".encode(encoding))
    assert labels_in(["01", "1.5T", "sub-04/", "ids.list"], "--flag") == ["01", "1.5T", "sub-04/", "02", "sub-03"]


@pytest.mark.parametrize(
    ("text", "code", "message"), [(None, 66, "cannot read"), ("\n", 18, "is empty"), ("01\t23\n", 65, "is no label")]
)
def test_a_faulty_file_of_labels(run, data, out, tmp_path, text, code, message):
    if text:
        (tmp_path / "ids.txt").write_text(text)
    assert message in run(data, out, "participant", "--participant-label", tmp_path / "ids.txt", expect=code).err
