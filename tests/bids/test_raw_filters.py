"""A filter selects the runs whose raw scans pybids finds with it, as fMRIPrep asks."""

import json
import shutil
import warnings

import numpy as np
import pytest
from bids.layout import BIDSLayout, Query
from helpers import SPACE, write_series

import hcbids
from hcbids.bids.inputs.index import Selection, list_candidates
from hcbids.bids.names import Name
from hcbids.group.inputs.collection import collect

# By task: the raw scans' other entities, with their sidecars.
SCANS = {
    "single": {"run-01": {"EchoTime": 0.03, "PhaseEncodingDirection": "j-", "ImageType": ["ORIGINAL", "NORM"]}},
    "multi": {f"echo-{echo}": {"EchoTime": echo / 100, "PhaseEncodingDirection": "j"} for echo in (1, 2, 3)},
    "complex": {"part-mag": {"MultibandAccelerationFactor": 4}, "part-phase": {"Units": "rad"}},
}
FILTERS = [
    {"echo": 2},
    {"echo": [1, 2, 3]},
    {"echo": None},
    {"echo": 4},
    {"echo": 1, "EchoTime": 0.02},
    {"PhaseEncodingDirection": None},
    {"Manufacturer": "Siemens"},
    {"ImageType": "NORM", "regex_search": True},
    {"part": "mag"},
    {"extension": ".nii", "run": 1},
    {"space": None, "task": "multi"},
]


def write(path, content=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content))
    return path


def write_raw(root):
    write(root / "dataset_description.json", {"Name": "raw", "BIDSVersion": "1.9.0"})
    write(root / "task-multi_bold.json", {"Manufacturer": "Siemens"})
    for task, scans in SCANS.items():
        for entities, metadata in scans.items():
            write(root / f"sub-01/func/sub-01_task-{task}_{entities}_bold.json", metadata)
            write(root / f"sub-01/func/sub-01_task-{task}_{entities}_bold.nii")


def write_preprocessed(root, sidecar=None):
    """As with --me-output-echos and --cifti-output."""
    for stem in ("single_run-1", "multi", "complex"):
        write(root / f"sub-01/func/sub-01_task-{stem}_{SPACE}_desc-preproc_bold.nii.gz")
        write(root / f"sub-01/func/sub-01_task-{stem}_space-fsLR_den-91k_bold.dtseries.nii")
    write(root / f"sub-01/func/sub-01_task-multi_{SPACE}_desc-preproc_bold.json", sidecar or {})


def chosen(root, tmp_path, bold):
    """The tasks that are selected, which must be the same for volumes and surfaces."""
    paths = list_candidates(root, Selection(filter_file=write(tmp_path / "filter.json", {"bold": bold})))
    volumes, surfaces = ({Name.of(path).get("task") for path in paths if end in path.name} for end in (SPACE, "fsLR"))
    assert volumes == surfaces
    return volumes


def test_the_same_runs_as_pybids_finds_in_the_raw_dataset(data, tmp_path):
    write_raw(data), write_preprocessed(root := data / "derivatives/fmriprep")
    layout = BIDSLayout(data, validate=False)
    for bold in FILTERS:
        asked = {key: Query.NONE if item is None else Query.ANY if item == "*" else item for key, item in bold.items()}
        found = layout.get(**{"suffix": "bold", "extension": ".nii", "part": ["mag", None]} | asked)
        with warnings.catch_warnings(action="error", category=hcbids.HcbidsWarning):
            assert chosen(root, tmp_path, bold) == {file.entities["task"] for file in found}, bold


@pytest.mark.parametrize("bold", [{"echo": 2}, {"PhaseEncodingDirection": "j"}])
def test_what_cannot_be_known_is_said_and_the_remedy_works(data, tmp_path, bold):
    write_preprocessed(data), write_raw(tmp_path / "elsewhere")
    with pytest.warns(hcbids.HcbidsWarning, match=f"{next(iter(bold))}, which cannot be known.*DatasetLinks"):
        assert chosen(data, tmp_path, bold) == set(SCANS)
    write(data / "dataset_description.json", {"DatasetLinks": {"raw": str(tmp_path / "elsewhere")}})
    assert chosen(data, tmp_path, bold) == {"multi"}


@pytest.mark.filterwarnings("ignore::hcbids.HcbidsWarning")
def test_sources_and_single_echoes_tell_the_echoes(data, tmp_path):
    write_preprocessed(data, {"Sources": ["bids:raw:sub-01/func/sub-01_task-multi_echo-2_bold.nii.gz"]})
    assert "multi" in chosen(data, tmp_path, {"echo": 2}) - chosen(data, tmp_path, {"echo": 1})
    write_preprocessed(data)
    for echo in "123":
        write(data / f"sub-01/func/sub-01_task-multi_echo-{echo}_desc-preproc_bold.nii.gz")
    assert "multi" in chosen(data, tmp_path, {"echo": [1, 2, 3]}) - chosen(data, tmp_path, {"echo": None})


def test_the_group_level_selects_the_same_runs_even_after_a_move(run, data, out, tmp_path):
    write_raw(data)
    for stem in ("single_run-01", "multi", "complex"):
        write_series(data / "derivatives/xcpd", "01", np.random.default_rng(0).normal(size=(30, 4)), f"task-{stem}")
    run(data, out, "participant", "--estimator", "pearson")

    def tasks(bold, bids_dir=None):
        selection = Selection(filter_file=write(tmp_path / "filter.json", {"bold": bold}), bids_dir=bids_dir)
        (setting,) = collect(out, selection).settings
        return {output.name.get("task") for runs in setting.outputs.values() for output in runs["01"].values()}

    assert tasks({"echo": [1, 2, 3], "suffix": "bold"}) == {"multi"}
    moved = shutil.move(data, tmp_path / "moved")
    assert tasks({"PhaseEncodingDirection": "j-"}, moved) == {"single"}
    with pytest.warns(hcbids.HcbidsWarning, match="cannot be known"):
        assert tasks({"PhaseEncodingDirection": "j-"}) == set(SCANS)
