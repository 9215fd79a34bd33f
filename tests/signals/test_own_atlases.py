"""Look-up tables, people's own segmentations, and the places of extracted series."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import (
    LABELS,
    SPACE,
    bold_values,
    read,
    region_means,
    save_table,
    sidecar,
    write_atlas,
    write_run,
    write_series,
)

import hcbids
from hcbids.signals.atlases.atlas_files import table_beside
from hcbids.signals.atlases.atlas_labels import read_labels

NONE = ["--denoise-strategy", "none"]


@pytest.mark.parametrize("name", ["sub-{0}/func/sub-{0}_" + SPACE + "_desc-aparcaseg_dseg", "sub-{0}/mri/aparc+aseg"])
def test_everyone_has_a_segmentation_of_their_own(go, run, data, out, tmp_path, name):
    lut = save_table(
        tmp_path / "lut.tsv", pd.DataFrame({"index": range(1, 90), "name": [f"s{n}" for n in range(1, 90)]})
    )
    for number in range(12):
        labels = LABELS.copy()
        labels[labels == 6] = {0: 0, 1: 77}.get(number, 6)
        labels[0, 0, 0] = 1 + number % 2
        write_run(data, f"sub-{number}_task-rest", seed=number)
        atlas = write_atlas(tmp_path / "own", labels, name=name.format(number))
        go("--atlas", atlas, "--atlas-labels", lut, "--participant-label", number, *NONE)
    save_table(data / "participants.tsv", pd.DataFrame({"participant_id": range(12), "g": ["a", "b"] * 6}))
    run(data, out, "group", "--label-column", "g", "--atlas", atlas, "--cv", "kfold:folds=3,repeats=1")
    assert read(out, "*_cohort.tsv")["included"].tolist() == [True] * 12
    assert read(out, "*_regions.tsv")["region"].tolist() == ["s1", "s2", "s3", "s4", "s5"]
    expected = np.corrcoef(region_means(bold_values(seed=11), labels)[:, :5].T)[np.triu_indices(5, 1)].mean()
    assert read(out, "*_summaries.tsv").set_index("participant_id")["mean"]["sub-11"] == pytest.approx(
        expected, abs=1e-6
    )


def test_two_atlases_of_one_person_with_one_name_are_kept_apart(go, data, out, tmp_path):
    write_run(data)
    name = f"sub-01_atlas-Own_{SPACE}_dseg"
    for labels in (LABELS, LABELS[::-1]):  # edited in place
        go("--atlas", write_atlas(tmp_path / "a", labels, name=name))
    assert len(list(out.rglob("*_relmat.tsv"))) == 1
    assert "another atlas called Own" in go("--atlas", write_atlas(tmp_path / "b", LABELS, name=name)).err
    assert len(list(out.rglob("*_relmat.tsv"))) == 2


def test_label_tables_are_inherited_by_suffix_up_to_the_datasets_top(tmp_path):
    func = tmp_path / "sub-01/ses-1/func"
    func.mkdir(parents=True)
    for name in ("dataset_description.json", "desc-aseg_dseg.tsv", "dseg.tsv", "desc-aseg_res-2_probseg.tsv"):
        (tmp_path / name).touch()
    assert table_beside(func / "sub-01_ses-1_res-2_desc-aseg_dseg.nii.gz").name == "desc-aseg_dseg.tsv"
    assert table_beside(func / "sub-01_ses-1_res-2_desc-other_dseg.nii.gz").name == "dseg.tsv"
    assert table_beside(func / "sub-01_res-2_desc-aseg_probseg.nii.gz").name == "desc-aseg_res-2_probseg.tsv"
    assert table_beside(func / "sub-01_res-1_desc-aseg_probseg.nii.gz").name == "desc-aseg_dseg.tsv"


@pytest.mark.parametrize(
    "content",
    [
        ["a", "b"],
        {"2": "b", "1": "a", "0": "Background"},
        {"b": 2, "a": 1},
        {"labels": [{"id": 2, "name": "b"}, {"id": 1, "name": "a"}]},
        {"MetaData": {}, "rois": {"1": {"label": "a", "size": 9}, "2": {"label": "b", "size": 4}}},
    ],
)
def test_json_label_files(tmp_path, content):
    (path := tmp_path / "labels.json").write_text(json.dumps(content))
    assert read_labels(path, "image", [1, 2])[1].names == ("a", "b")
    path.write_text('{"Name": "only a sidecar"}')
    with pytest.raises(hcbids.HcbidsError, match="lists no regions"):
        read_labels(path, "image", [1, 2])


def test_extracted_series_get_coordinates_from_a_table_or_an_image(run, go, data, out, tmp_path):
    write_series(data, "01", np.random.default_rng(0).normal(size=(30, 6)))
    table = pd.DataFrame(
        {"index": range(1, 7), "name": list("abcdef"), "X": range(-3, 3), "Y": 1.5, "Z": [None] + [2] * 5}
    )
    run(data, out, "participant", "--estimator", "pearson", "--atlas-labels", save_table(tmp_path / "t.tsv", table))
    assert sidecar(out, "*_relmat.json")["NodeCoordinates"][:2] == [None, [-2, 1.5, 2]]
    go()
    written = sidecar(out, "*_relmat.json")
    assert written["Nodes"][0] == "r1" and written["NodeCoordinates"][0] == [-8, -8, 2]


@pytest.mark.parametrize("spaces", [("MNIInfant+1", "MNIInfant_cohort-1"), ("MNIInfant_cohort-1", "MNIInfant+1")])
def test_both_spellings_of_a_templates_cohort(go, data, tmp_path, spaces):
    write_run(data, space=f"space-{spaces[0]}")
    go("--atlas", write_atlas(tmp_path, name=f"atlas-A_space-{spaces[1]}_dseg"))
    go("--atlas", write_atlas(tmp_path, name=f"atlas-B_space-{spaces[1].replace('1', '2')}_dseg"), expect=18)
