"""Atlases as they are downloaded, and in the space of the runs."""

import json
import shutil

import nibabel
import numpy as np
import pandas as pd
import pytest
from helpers import (
    AFFINE,
    LABELS,
    SPACE,
    bold_values,
    one,
    read,
    save_image,
    save_table,
    series_of,
    sidecar,
    write_atlas,
    write_run,
)
from nibabel import cifti2
from nilearn.maskers import NiftiMapsMasker, NiftiSpheresMasker
from numpy.testing import assert_allclose

from hcbids import HcbidsError
from hcbids.bids.names import MNI_6, MNI_2009
from hcbids.signals.atlases.atlas import load_atlas
from hcbids.signals.atlases.atlas_labels import read_labels
from hcbids.signals.extraction.footprints import footprint_of
from hcbids.signals.space.grid import Grid, Warp

PLAIN = ["--denoise-strategy", "none"]
GROUP = ["group", "--label-column", "group", "--cv", "kfold:folds=3,repeats=1"]
NAMES = ("Left Pole", "Right Pole, anterior", "Area 3", "7Networks_LH_Vis_1")


@pytest.mark.parametrize("spaces", [(MNI_6, MNI_2009), (MNI_2009, MNI_6)])
def test_a_warped_atlas_lands_on_its_authors_own(real_data, spaces):
    source, target = (real_data / f"tian/tpl-{space}_atlas-TianS2_dseg.nii.gz" for space in spaces)
    atlas = load_atlas(str(source), real_data / "tian/Tian_Subcortex_S2_3T_label.txt", None)
    truth = nibabel.load(target)

    def dice(warp):
        placed, own = footprint_of(atlas, Grid.of(truth, warp)).places, np.asarray(truth.dataobj)
        return np.median(
            [2 * np.sum((placed == n) & (own == n)) / (np.sum(placed == n) + np.sum(own == n)) for n in range(1, 33)]
        )

    assert dice(Warp(*spaces)) > max(0.8, dice(None)) and atlas.regions.names[0] == "aHIP-rh"


def test_warping_there_and_back():
    points, warp = np.random.default_rng(0).uniform(-45, 45, (500, 3)), Warp(MNI_6, MNI_2009)
    assert np.linalg.norm(warp.to_run(points) - points, axis=1).mean() > 1
    assert np.linalg.norm(warp.to_atlas(warp.to_run(points)) - points, axis=1).mean() < 0.2


def write_people(data, spaces):
    for number, space in enumerate(spaces):
        write_run(data, f"sub-{number}_task-rest", f"space-{space}", seed=number)
    save_table(
        data / "participants.tsv",
        pd.DataFrame({"participant_id": range(len(spaces)), "group": ["a", "b"] * (len(spaces) // 2)}),
    )


def test_warped_and_unwarped_runs_are_never_mixed_in_silence(go, run, run_with_reports, tool, data, out, tmp_path):
    write_people(data, [MNI_6] * 6 + [MNI_2009] * 2)
    go(*PLAIN)
    assert "placements of the atlas are pooled (not warped, warped)" in run_with_reports(data, out, *GROUP).err
    assert f"warped from {MNI_6} to {MNI_2009} for 2 of 8 runs" in (out / "group.html").read_text()
    shutil.rmtree(out / "group")
    run(data, out, *GROUP, "--space", MNI_6)
    assert "sub-6, sub-7 differ in the atlas's placement" in tool("predict", one(out, "*_model.npz"), out).err


def test_of_a_dataset_in_several_spaces_the_runs_own_is_taken(go, data, out, tmp_path):
    for space, labels in ((MNI_2009, LABELS[::-1]), (MNI_6, LABELS)):
        write_atlas(tmp_path / f"set/tpl-{space}/anat", labels, name=f"tpl-{space}_atlas-Own_dseg")
    (tmp_path / "set/atlas-Own_description.json").write_text('{"Name": "Our own", "License": "CC0"}')
    write_run(data, space=f"space-{MNI_2009}")
    go("--atlas", tmp_path / "set", *PLAIN)
    assert [sidecar(out, "*_timeseries.json")[key] for key in ("AtlasSpace", "AtlasWarp")] == [MNI_2009, None]
    assert json.loads((out / "atlas-Own_description.json").read_text())["License"] == "CC0"


@pytest.mark.parametrize("batches", [["012345"], ["0", "12345"]], ids=["one job", "an array"])
def test_each_run_gets_the_atlas_of_its_own_space_under_one_name(go, run, data, out, tmp_path, batches):
    for space, labels in ((MNI_2009, LABELS[::-1]), (MNI_6, LABELS)):
        write_atlas(tmp_path / "set", labels, name=f"tpl-{space}_atlas-Own_dseg")
    (tmp_path / "set/dseg.tsv").write_text("index\tname\n" + lines("{k}\t{name}", "abcdef"))
    write_people(data, [MNI_2009, *[MNI_6] * 5])
    for batch in batches:
        go("--atlas", tmp_path / "set", *PLAIN, "--participant-label", *batch)
    own = sidecar(out, "sub-0*_timeseries.json")
    assert [own[key] for key in ("AtlasSpace", "AtlasWarp", "Nodes")] == [MNI_2009, None, list("abcdef")]
    run(data, out, *GROUP, "--atlas", tmp_path / "set")
    assert read(out, "*_scores.tsv")["n"][0] == 6


def test_an_image_for_a_space_that_no_run_is_in_is_not_read(go, data, out, tmp_path):
    write_atlas(tmp_path / "set", name=f"tpl-{MNI_6}_atlas-Own_dseg")
    (tmp_path / f"set/tpl-{MNI_2009}_atlas-Own_dseg.nii.gz").touch()
    write_run(data)
    go("--atlas", tmp_path / "set")
    assert sidecar(out, "*_timeseries.json")["AtlasSpace"] == MNI_6


def test_peoples_own_atlases_are_analysed_together(go, run, data, out, tmp_path):
    write_people(data, [MNI_6] * 6)
    for number in range(6):
        atlas = write_atlas(tmp_path, np.roll(LABELS, number, 0), name=f"sub-{number}_{SPACE}_atlas-Own_dseg")
        go("--atlas", atlas, *PLAIN, "--participant-label", number)
    run(data, out, *GROUP)
    assert read(out, "atlas-Own_*_scores.tsv")["n"][0] == 6


def test_corrected_networks_are_noticed(go, data, out, tmp_path):
    write_run(data)
    for networks in ("XXXYYY", "XYXYXY"):
        (tmp_path / "labels.tsv").write_text("index\tname\tlobe\tnetwork\n" + lines("{k}\tr{k}\tL\t{name}", networks))
        go("--atlas-labels", tmp_path / "labels.tsv")
        assert sidecar(out, "*_relmat.json")["NodeNetworks"] == list(networks)


def test_a_stack_of_label_images_is_not_taken_for_maps(go, data, tmp_path):
    write_run(data)
    stack = write_atlas(tmp_path, np.stack([LABELS, np.minimum(LABELS, 3)], axis=-1), name="stack")
    assert "holds 2 label images" in go("--atlas", stack, expect=65).err


def test_an_unknown_space_is_said_with_the_runs_own(go, data, tmp_path):
    write_run(data, space=f"space-{MNI_2009}")
    assert f"taken to be in the run's, {MNI_2009}" in go("--atlas", write_atlas(tmp_path, name="mine")).err


@pytest.mark.parametrize(("owner", "other"), [("sub-01", "sub-02_task-rest"), ("ses-a", "sub-01_ses-b_task-rest")])
def test_an_atlas_is_used_only_for_whom_it_names(go, data, out, tmp_path, owner, other):
    write_run(data, "sub-01_ses-a_task-rest"), write_run(data, other)
    said = go("--atlas", write_atlas(tmp_path, name=f"{owner}_{SPACE}_atlas-Own_dseg"), expect=65).err
    assert f"is not of {owner}" in said and one(out, "*_relmat.tsv").name.startswith("sub-01_ses-a")


def test_an_atlas_of_another_cohort_is_refused(go, data, tmp_path):
    write_run(data, space="space-MNIPediatricAsym_cohort-2")
    atlas = write_atlas(tmp_path, name="tpl-MNIPediatricAsym_cohort-5_atlas-Own_dseg")
    assert "is not of cohort-5" in go("--atlas", atlas, expect=18).err


def test_the_group_level_and_models_find_an_atlas_by_its_content(go, run, tool, data, out, tmp_path):
    write_people(data, [MNI_6] * 6)
    for count in (4, 6):
        go("--atlas", write_atlas(tmp_path, np.minimum(LABELS, count), name=f"{SPACE}_atlas-Own_desc-{count}_dseg"))
    copy = write_atlas(tmp_path, name=f"{SPACE}_atlas-Copy_dseg")
    run(data, out, *GROUP, "--atlas", copy)
    assert len(read(out, "atlas-Own6_*_regions.tsv")) == 6
    run(data, tmp_path / "other", "participant", "--atlas", copy)
    tool("predict", one(out, "*_model.npz"), tmp_path / "other")
    run(data, out, *GROUP, "--atlas", write_atlas(tmp_path, LABELS[::-1], name=f"{SPACE}_atlas-Own_dseg"), expect=18)


def lines(form, names=NAMES):
    return "".join(form.format(name=name, k=k, before=k - 1) + "\n" for k, name in enumerate(names, 1))


XML = '<?xml version="1.0" encoding="ISO-8859-1"?>\n<atlas><header><type>{}</type></header><data>\n{}</data></atlas>'


@pytest.mark.parametrize(
    "text",
    [
        lines("F{k}G\t{name}\t{k}"),
        lines("{k}\t{name}\t120\t18\t131\t0"),
        lines("{k} {name}"),
        "0 Unknown 0 0 0 0\n" + lines("{k}   {name}  1 2 3 0"),
        lines("{k} 0.47 0.07 0.51 {name}"),
        lines('  {k}  255 0 0  1 1 1  "{name}"'),
        lines("{name}\n{k} 10 20 30 255"),
        lines("{name}"),
        "Background\n" + lines("{name}"),
        "name\tnetwork\n" + lines("{name}\tx"),
        "parcel,name\n" + "".join(lines('{k},"{name}"').splitlines(True)[::-1]),
        "Component,Difumo_names\n" + lines('{k},"{name}"'),
        XML.format("Label", lines("<label><index>{k}</index><name>{name}</name></label>")),
        XML.format("Label", lines('<label index="{k}" x="1">{name}</label>')),
        XML.format("Probabilistic", lines('<label index="{before}" x="1">{name}</label>')),
    ],
)
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.filterwarnings("error")
def test_label_files(tmp_path, text, ending):
    (tmp_path / "labels").write_text(text, newline=ending)
    labels, regions = read_labels(tmp_path / "labels", "image", [1, 2, 3, 4])
    assert (labels, regions.names) == ([1, 2, 3, 4], NAMES)


@pytest.mark.parametrize("present", [[1, 2], [2001, 2002]])
def test_aal_numbers_its_regions_in_two_ways(tmp_path, present):
    (tmp_path / "aal.txt").write_text("1 Precentral_L 2001\n2 Precentral_R 2002\n")
    labels, regions = read_labels(tmp_path / "aal.txt", "image", present)
    assert (labels, regions.names) == (present, ("Precentral_L", "Precentral_R"))


def test_aal_3_lacks_some_second_numbers(tmp_path):
    (tmp_path / "aal.txt").write_text("1 A_L 1\n2 A_R 2\n3 B_L \n4 B_R 4\n")
    assert read_labels(tmp_path / "aal.txt", "image", [1, 2, 3, 4])[1].names == ("A_L", "A_R", "B_L", "B_R")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines("{before} {name}"), "from 0"),
        ("parcel,name\n2,b\n#REF!,a\n4,d\n3,c\n", "not a number"),
        ("parcel,rank,name\n2,1,b\n1,2,a\n4,3,d\n3,4,c\n", "could hold the labels"),
        (lines("{name}", NAMES[:3]), "3 names and no labels"),
        (lines("{name}", ["A title", *NAMES]), "5 names and no labels"),
        ('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><atlas/>', "defines entities"),
    ],
)
def test_labels_that_would_name_the_wrong_regions_are_refused(tmp_path, text, message):
    (tmp_path / "labels").write_text(text)
    with pytest.raises(HcbidsError, match=message):
        read_labels(tmp_path / "labels", "image", [1, 2, 3, 4])


@pytest.mark.parametrize("zoom", [1, 0.7])
def test_probabilistic_maps_equal_nilearns(go, data, out, tmp_path, zoom):
    bold, random = write_run(data), np.random.default_rng(0)
    mask = save_image(bold.with_name(bold.name.replace("preproc_bold", "brain_mask")), np.uint8(LABELS > 0))
    maps = np.maximum(random.normal(size=(8, 6, 4, 5)), 0).astype(np.float32)
    path = save_image(tmp_path / f"{SPACE}_atlas-Soft_probseg.nii.gz", maps, AFFINE @ np.diag([zoom, zoom, zoom, 1]))
    save_table(path.with_name("atlas-Soft_probseg.tsv"), pd.DataFrame({"index": range(5), "name": list("abcde")}))
    go("--atlas", path, *PLAIN, "--min-coverage", 0.1)
    assert_allclose(
        read(out, "*_timeseries.tsv")[list("abcde")],
        NiftiMapsMasker(path, mask, standardize=None).fit_transform(bold),
        rtol=1e-4,
    )
    if zoom == 1:
        assert_allclose(
            read(out, "*coverage_bold.tsv")["coverage"], maps[LABELS > 0].sum(axis=0) / maps.sum(axis=(0, 1, 2)), 1e-5
        )


def test_spheres_equal_nilearns(run_with_reports, data, out, tmp_path):
    bold, centres = write_run(data), [(-6, -2, -2), (-3.3, 1.2, 0.4), (9.1, 5, 2.2), (60, 0, 0)]
    table = pd.DataFrame(centres, columns=list("XYZ")).assign(radius=[4, 6, 0.5, 5], name=list("abcd"))
    path = save_table(tmp_path / f"{SPACE}_atlas-Balls_coords.tsv", table)
    assert "n/a, for: d" in run_with_reports(data, out, "participant", "--atlas", path, *PLAIN).err
    expected = [
        NiftiSpheresMasker([centre], radius=radius, standardize=None).fit_transform(bold)
        for centre, radius in zip(centres[:3], table["radius"], strict=False)
    ]
    assert_allclose(series_of(out)[:, :3], np.hstack(expected), rtol=1e-6)


def test_cifti_whose_voxel_sizes_are_zero(go, data, out, tmp_path):
    models, values = cifti2.BrainModelAxis.from_surface(np.arange(6), 6, "CortexLeft"), bold_values()[:6, 0, 0].T
    names = cifti2.LabelAxis(["map"], [{n: (name, (0, 0, 0, 1)) for n, name in enumerate("?ab")}])
    atlas, bold = tmp_path / "atlas-Surf_dseg.dlabel.nii", data / "sub-01/func/sub-01_task-rest_bold.dtseries.nii"
    bold.parent.mkdir(parents=True)
    cifti2.Cifti2Image(np.float32([[1, 1, 1, 2, 2, 2]]), (names, models)).to_filename(atlas)
    cifti2.Cifti2Image(values, (cifti2.SeriesAxis(0, 2, 60), models)).to_filename(bold)
    for path in (atlas, bold):
        path.write_bytes(path.read_bytes()[:104] + bytes(64) + path.read_bytes()[168:])
    go("--atlas", atlas, *PLAIN)
    assert_allclose(read(out, "*_timeseries.tsv")[["a", "b"]], values.reshape(60, 2, 3).mean(axis=2), rtol=1e-6)
