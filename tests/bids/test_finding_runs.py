import json
import shutil

import numpy as np
import pytest
from helpers import (
    SPACE,
    bold_values,
    contents,
    one,
    region_means,
    series_of,
    sidecar,
    write_atlas,
    write_run,
    write_series,
)
from numpy.testing import assert_allclose

from hcbids.bids.inputs.choosing import Placement, choose_images
from hcbids.bids.inputs.index import Selection, inputs_among, list_candidates


def stems(out):
    return sorted(path.name.partition("_stat-")[0] for path in out.rglob("*_relmat.tsv"))


@pytest.mark.parametrize("start", ["", "derivatives", "derivatives/fmriprep"])
def test_any_level_of_the_dataset_will_do(go, data, out, start):
    write_run(data / "derivatives/fmriprep")
    write_series(data / "derivatives/xcpd", "01", np.eye(4))
    (data / "sub-01/func").mkdir(parents=True)
    (data / "sub-01/func/sub-01_task-rest_bold.nii.gz").touch()
    assert go(source=data / start).out.splitlines()[-1] == f"Wrote 1 connectome for 1 run to {out}."
    assert stems(out) == [f"sub-01_task-rest_{SPACE}_atlas-Six"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("sub-01_task-rest_bold.nii.gz", "only raw BOLD"),
        ("sub-01_task-rest_desc-hmc_boldref.nii.gz", "--level minimal"),
        ("sub-01_task-rest_desc-confounds_timeseries.tsv", "has no sub-"),
        ("sub-01_task-rest_atlas-A_desc-confounds_timeseries.tsv", "has no sub-"),
    ],
)
def test_datasets_without_usable_runs(go, data, out, name, message):
    (data / "sub-01/func").mkdir(parents=True)
    (data / "sub-01/func" / name).write_text("a\tb\n1\t2\n3\t5\n")
    assert message in go(expect=16).err
    assert not out.exists()


def test_an_absent_or_ambiguous_input(go, data):
    assert "mounted" in go(expect=66).err
    write_run(data / "derivatives/a"), write_run(data / "derivatives/b")
    assert "several preprocessed datasets" in go(expect=64).err


def test_every_entity_is_kept_and_confounds_are_the_runs_own(go, data, out):
    names = [f"sub-01_ses-1_task-rest_acq-mb_dir-{direction}_run-01" for direction in ("AP", "PA")]
    for seed, stem in enumerate(names):
        write_run(data, stem, f"echo-1_part-mag_{SPACE}_res-02", seed=seed)
        write_run(data, stem, f"echo-1_part-phase_{SPACE}_res-02", seed=seed)
    go()
    assert stems(out) == [f"{stem}_echo-1_part-mag_{SPACE}_atlas-Six_res-02" for stem in names]
    sources = sidecar(out, "*dir-PA*_timeseries.json")["Sources"]
    assert sources[-1] == f"bids:preprocessed:sub-01/ses-1/func/{names[1]}_desc-confounds_timeseries.tsv"


def test_one_copy_of_a_run_is_chosen_and_logged(go, data, out):
    for space in ("space-T1w", "", "space-MNI152NLin2009cAsym", f"{SPACE}_res-1", f"{SPACE}_res-2"):
        write_run(data, space=space)
    assert f"Chose {SPACE}_res-2.nii.gz over" in go().out
    assert stems(out) == [f"sub-01_task-rest_{SPACE}_atlas-Six_res-2"]
    assert "Chose" in one(out, "*.log").read_text()
    go("--space", "MNI152NLin2009cAsym")
    assert sidecar(out, "*2009c*_timeseries.json")["AtlasWarp"] == "MNI152NLin6Asym to MNI152NLin2009cAsym"
    write_run(data, space="space-MNI152Lin")
    assert "off by a few mm" in go("--space", "MNI152Lin").err
    assert "not in fsLR" in go("--space", "fsLR", expect=18).err


@pytest.mark.parametrize("space", ["T1w", "MNIPediatricAsym_cohort-2"])
def test_other_spaces_need_their_own_atlas(go, tmp_path, data, out, space):
    write_run(data, space=f"space-{space}")
    assert "--output-spaces MNI152NLin6Asym" in go(expect=18).err
    unplaced = write_atlas(tmp_path, name="mine")
    assert "no stated space" in go("--atlas", unplaced, expect=18).err
    go("--atlas", unplaced, "--space", space.partition("_")[0])
    assert set(stems(out)[0].split("_")) == set(f"sub-01_task-rest_space-{space}_atlas-mine".split("_"))


def test_selection(go, tmp_path, data, out):
    for stem in ("sub-01_task-a_run-01", "sub-01_task-a_run-02", "sub-01_task-b", "sub-010_task-a", "sub-02_task-a"):
        write_run(data, stem)

    def chosen(*words):
        shutil.rmtree(out, ignore_errors=True)
        go(*words)
        return [stem.partition("_space")[0] for stem in stems(out)]

    assert chosen("--participant_label", "sub-02", "010") == ["sub-010_task-a", "sub-02_task-a"]
    assert chosen("--task-id", "b") == ["sub-01_task-b"]
    filters = tmp_path / "filter.json"
    filters.write_text(json.dumps({"bold": {"datatype": "func", "run": "02"}, "t1w": {}}))
    assert chosen("--bids-filter-file", filters) == ["sub-01_task-a_run-02"]
    filters.write_text(json.dumps({"run": None, "subject": ["01", "02"]}))
    assert chosen("--bids-filter-file", filters) == ["sub-01_task-b", "sub-02_task-a"]
    filters.write_text(json.dumps({"tsak": "a"}))
    assert "Did you mean 'task'" in go("--bids-filter-file", filters, expect=64).err
    assert "no participant 2" in go("--participant-label", "2", expect=18).err
    assert "No run" in go("--session-id", "x", expect=18).err


def test_many_participants_chosen_among_more(data):
    for number in range(14):
        write_series(data, f"{number}", np.eye(3))
    wanted = [str(number) for number in range(1, 11)]
    assert sorted(
        path.parts[-3][4:] for path in inputs_among(list_candidates(data, Selection(wanted)), data)
    ) == sorted(wanted)


@pytest.mark.parametrize(
    "parent", ["motion", "x_task-old", "features-v2/sub-99", "données de [l'été] #1", "derivatives/tsv"]
)
def test_the_folders_above_do_not_matter(go, tmp_path, out, parent):
    write_run(tmp_path / parent)
    before = contents(tmp_path / parent)
    go("--task-id", "rest", "--denoise-strategy", "none", source=tmp_path / parent)
    assert stems(out) == [f"sub-01_task-rest_{SPACE}_atlas-Six"]
    assert_allclose(series_of(out), region_means(bold_values()))
    assert contents(tmp_path / parent) == before


@pytest.mark.parametrize("pattern", ["*_bold.nii.gz", "*_bold.json", "*_timeseries.tsv"])
def test_absent_content_fails_that_run_only(go, data, out, pattern):
    write_run(data), write_run(data, "sub-02_task-rest")
    link = one(data / "sub-01", pattern)
    link.unlink()
    link.symlink_to("../../.git/annex/objects/absent")
    assert f"{link} is a link whose content is absent" in go(expect=66).err
    assert stems(out) == [f"sub-02_task-rest_{SPACE}_atlas-Six"]


@pytest.mark.parametrize(("layout", "space"), [("ds000115", "MNI152NLin2009cAsym"), ("ds005625", "MNI152NLin6Asym")])
def test_real_layouts(real_data, data, layout, space):
    for line in (real_data / "layouts" / f"{layout}.txt").read_text().split():
        if line.startswith("sub-"):
            (data / line).parent.mkdir(parents=True, exist_ok=True)
            (data / line).touch()
    runs = choose_images(
        inputs_among(list_candidates(data, Selection()), data), data, Placement("volume", "MNI152NLin6Asym"), None
    )
    usable = [run for run in runs if not run.problem]
    assert len(runs) == len(list(data.rglob("*confounds_timeseries.tsv"))) == len({run.confounds() for run in runs})
    assert usable[0].name.get("space") == space
    assert all(run.mask().name == run.path.name.replace("preproc_bold", "brain_mask") for run in usable)
