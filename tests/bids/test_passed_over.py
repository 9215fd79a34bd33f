"""Where nothing fits, the message names the nearest files, and its remedy works."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import (
    SPACE,
    bold_values,
    confounds_table,
    one,
    save_image,
    save_table,
    series_of,
    sidecar,
    write_atlas,
    write_run,
    write_series,
)
from numpy.testing import assert_allclose

from hcbids.bids.inputs.choosing import Placement, choose_images

NONE = ["--denoise-strategy", "none"]
PEARSON = ["participant", "--estimator", "pearson"]
VALUES = np.random.default_rng(0).normal(size=(60, 4))


def test_an_aroma_image_is_named_where_only_it_is_in_the_space(go, data, out, tmp_path):
    func = write_run(data, space="space-MNI152NLin2009cAsym").parent
    write_run(data, space="space-T1w")
    aroma = save_image(func / f"sub-01_task-rest_{SPACE}_desc-smoothAROMAnonaggr_bold.nii.gz", bold_values())
    said = go("--space", "MNI152NLin6Asym", expect=18).err
    assert said.index(aroma.name) < said.index("give --space MNI152NLin2009cAsym") < said.index("--space T1w")
    (tmp_path / "filter.json").write_text(re.search(r"{.*}", said)[0])
    go("--space", "MNI152NLin6Asym", "--bids-filter-file", tmp_path / "filter.json", *NONE)
    assert sidecar(out, "*_timeseries.json")["Sources"][0].endswith(aroma.name)


@pytest.mark.parametrize(
    ("kind", "ending"), [("surface", "dtseries.nii"), ("volume", f"{SPACE}_desc-preproc_bold.nii")]
)
def test_a_combined_surface_that_is_named_as_an_echo_is_read(tmp_path, kind, ending):
    endings = [f"echo-{echo}_desc-preproc_bold.nii" for echo in "123"]
    endings += ["echo-1_space-fsLR_den-91k_bold.dtseries.nii", f"{SPACE}_desc-preproc_bold.nii"]
    paths = [tmp_path / f"sub-01_task-rest_{text}" for text in endings]
    (run,) = choose_images(paths, tmp_path, Placement(kind, "MNI152NLin6Asym"), None)
    assert run.path.name.endswith(ending) and not run.problem


def test_single_echoes_are_named_and_can_be_chosen(go, data, out, tmp_path):
    for space in (SPACE, "echo-1", "echo-2"):
        write_run(data, space=space)
    native = ["--atlas", write_atlas(tmp_path, name="mine"), "--space", "boldref"]
    (tmp_path / "filter.json").write_text("{" + re.search(r'"echo": 2', go(*native, expect=18).err)[0] + "}")
    go(*native, "--bids-filter-file", tmp_path / "filter.json")
    assert "echo-2" in one(out, "*_relmat.tsv").name


@pytest.mark.parametrize(("extension", "delimiter"), [(".txt", " "), (".csv", ",")])
def test_confounds_may_be_other_text_files(go, data, out, tmp_path, extension, delimiter):
    write_run(data), go("--confound-columns", "rot_x", "csf")
    expected, table = series_of(out), one(data, "*.tsv")
    confounds_table()[["rot_x", "csf"]].to_csv(table.with_suffix(extension), sep=delimiter, index=False)
    table.unlink(), shutil.rmtree(out)
    go("--confound-columns", "rot_x", "csf")
    assert_allclose(series_of(out), expected)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("func/sub-01_task-rest_run-01_desc-confounds_timeseries.tsv", "run-01"),
        ("func/sub-01_task-rest_run-1_bold_confounds.tsv", "no desc- and the ending confounds.tsv"),
        ("func/sub-01_task-rest_run-1_desc-confounds_timeseries.tsv.gz", "the ending timeseries.tsv.gz"),
        ("sub-01_task-rest_run-1_desc-confounds_timeseries.tsv", "another folder"),
    ],
)
def test_confounds_that_do_not_fit_are_named(go, data, name, reason):
    write_run(data, "sub-01_task-rest_run-1", confounds=False)
    table = save_table(data / "sub-01" / name, confounds_table(), compression=None)
    said = go(expect=66).err
    assert f"Of {table}: " in said and reason in said
    table.rename(re.search(r"save it as (\S+)\.", said)[1])
    go()


def test_bare_numbers_are_no_confounds(go, data):
    image = write_run(data, confounds=False)
    np.savetxt(image.with_name("sub-01_task-rest_desc-confounds_timeseries.txt"), VALUES)
    assert "timeseries.txt: it has no row of column names" in go(expect=66).err


def test_a_mask_and_events_that_do_not_fit_are_named(go, data, out):
    func = write_run(data, "sub-01_task-go").parent
    mask = save_image(func / f"sub-01_task-go_{SPACE}_brainmask.nii.gz", np.ones((8, 6, 4), np.uint8))
    said = go().err
    mask.rename(re.search(rf"Of {mask}: .*save it as (\S+)\.", said)[1])
    assert "mask" not in go().err.replace(str(data), "") and "mask" in sidecar(out, "*_timeseries.json")["Sources"][1]
    events = save_table(data / "task-Go_events.tsv", pd.DataFrame({"onset": [4, 50], "duration": 1}))
    events.rename(re.search(rf"Of {events}: .*task-Go.*save it as (\S+)\.", go("--regress-task", expect=66).err)[1])
    go("--regress-task")


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("sub-01/func/sub-01_task-rest_bold_space-MNI152NLin2009cAsym_preproc.nii.gz", "its name is no run's"),
        ("Caltech_0051456_rois_aal.1D", "its name is no run's"),
        ("sub-01/func/sub-01_task-rest_atlas-A_timeseries.txt", "save them as .tsv"),
        ("sub-01/sub-01_task-rest_atlas-A_timeseries.tsv", "move it into {data}/sub-01/func."),
        ("a/b/c/sub-01/func/sub-01_task-rest_atlas-A_timeseries.tsv", "dataset {data}/a/b/c; give that as BIDS_DIR"),
    ],
)
def test_a_folder_without_runs_names_what_it_holds(go, data, name, reason):
    save_table(data / name, pd.DataFrame(VALUES))
    said = go(expect=16).err
    assert f"Of {data / name}: " in said and reason.format(data=data) in said


def test_a_participants_folder_as_the_dataset(go, data):
    write_run(data)
    assert f"dataset {data}; give that as BIDS_DIR" in go(source=data / "sub-01", expect=16).err


@pytest.mark.parametrize(
    ("entry", "reason"), [("sub-002/", "give 002"), ("Sub_02/", "call it sub-02"), ("sub-02.zip", "no folder")]
)
def test_a_participant_who_is_spelt_otherwise(go, data, entry, reason):
    write_run(data)
    (data / entry).mkdir() if entry.endswith("/") else (data / entry).touch()
    said = go("--participant-label", "02", expect=18).err
    assert f"Of {data / entry}: " in said and reason in said


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (["--session-id", "1"], "its ses is 01, and --session-id asks for 1"),
        (["--task-id", "Rest"], "its task is rest, and --task-id asks for Rest"),
        (["--space", "T1w"], "boldref"),
    ],
)
def test_both_levels_say_what_the_files_have_instead(run, data, out, flags, reason):
    write_series(data, "01", VALUES, "ses-01_task-rest")
    said = run(data, out, *PEARSON, *flags, expect=18).err
    assert "_timeseries.tsv: " in said and reason in said
    run(data, out, *PEARSON)
    said = run(data, out, "group", *flags, expect=18).err
    assert "_relmat.tsv: " in said and reason in said


def test_whoever_and_whatever_has_no_run_brings_a_warning(run, data, out, tmp_path):
    write_series(data, "01", VALUES, "task-rest_desc-a"), write_series(data, "02", VALUES, "task-rest_desc-b")
    save_image(data / "sub-03/func/sub-03_task-rest_desc-hmc_boldref.nii.gz", bold_values())
    write_series(data, "04", VALUES, "task-rest_desc-a")
    (tmp_path / "filter.json").write_text(json.dumps({"desc": "a", "subject": ["01", "02", "03"]}))
    said = run(data, out, *PEARSON, "--bids-filter-file", tmp_path / "filter.json", "--task-id", "rest", "go").err
    assert "for sub-02, sub-03." in said and "its desc is b" in said and "--level minimal" in said
    assert "No run matches --task-id go" in said


@pytest.mark.parametrize(("rows", "told"), [(60, "not regressed"), (64, "whole scan"), (50, "Motion is not reported")])
def test_confounds_beside_a_series_give_its_motion(run, data, out, rows, told):
    series, table = write_series(data, "01", VALUES), confounds_table(rows)
    run(data, out, *PEARSON)
    save_table(series.with_name("sub-01_task-rest_desc-confounds_timeseries.tsv"), table)
    assert told in run(data, out, *PEARSON).err
    expected = pytest.approx(table["framewise_displacement"].mean()) if rows >= 60 else None
    assert sidecar(out, "*_relmat.json").get("MeanFramewiseDisplacement") == expected
    assert_allclose(series_of(out), VALUES)
    assert "up to date" in run(data, out, *PEARSON).out


def test_someone_elses_segmentation_is_refused(go, data, out, tmp_path):
    write_run(data), write_run(data, "sub-02_task-rest")
    atlas = write_atlas(tmp_path / "freesurfer/sub-01/mri", name="aparc+aseg")
    for chosen in (["02"], ["01", "02"]):
        assert "not of sub-02" in go("--atlas", atlas, "--participant-label", *chosen, expect=18).err
    assert not out.exists()
    go("--atlas", atlas, "--participant-label", "01")
    go("--atlas", shutil.copy(atlas, tmp_path))
