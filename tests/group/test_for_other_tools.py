"""Findings as images and as hypergraphs, opened with other people's tools."""

import nibabel
import numpy as np
import pandas as pd
import pytest
import xgi
from helpers import AFFINE, LABELS, SPACE, one, read, save_image, save_table, write_atlas, write_cohort, write_run
from nibabel import cifti2
from nilearn.image import coord_transform, load_img
from nilearn.maskers import NiftiLabelsMasker
from numpy.testing import assert_allclose

import hcbids

GROUP = ["group", "--label-column", "group"]
NAMES = list("fedcba")
# Neither the labels nor the names are in the order of 1, 2, 3.
NUMBERS = np.array([0, 3, 7, 20, 21, 40, 90])


def scans(count=24):
    series = np.random.default_rng(0).normal(size=(count, 80, 6))
    series[::2, :, 4] += 0.8 * series[::2, :, 1]
    series[::2, :, 5] += series[::2, :, 0] * series[::2, :, 2]
    return series


@pytest.fixture
def extracted(data):
    write_cohort(data, scans(), group=np.resize(["patient", "control"], 24))
    return data


@pytest.fixture
def labels(tmp_path):
    table = pd.DataFrame({"index": NUMBERS[1:], "name": NAMES, "network": list("XXYYZZ")})
    return save_table(tmp_path / "labels.tsv", table)


def by_region(path):
    return np.ravel(
        NiftiLabelsMasker(nibabel.Nifti1Image(LABELS, AFFINE), standardize=None).fit_transform(load_img(path))
    )


def test_each_regions_statistic_lies_on_that_region(run, tmp_path, data, out, labels):
    for number, series in enumerate(scans(12)):
        values = 1000 + np.c_[np.zeros(80), series].T[LABELS].astype(np.float32)
        write_run(data, f"sub-{number:02}_task-rest", values=values, confounds=False)
    people = {"participant_id": [f"sub-{number:02}" for number in range(12)], "group": ["patient", "control"] * 6}
    save_table(data / "participants.tsv", pd.DataFrame(people))
    atlas = write_atlas(tmp_path, NUMBERS[LABELS].astype(np.int16))
    run(data, out, "participant", "--atlas", atlas, "--atlas-labels", labels, "--denoise-strategy", "none")
    atlas.unlink()  # the group level may run on another machine

    run(data, out, *GROUP, "--estimator", "pearson", "--rois", "2-6")
    expected = read(out, "*_regions.tsv").set_index("region")["max_abs_t"].reindex(NAMES, fill_value=0)
    assert_allclose(by_region(one(out, "*_statmap.nii.gz")), expected, rtol=1e-5)
    assert not load_img(one(out, "*_statmap.nii.gz")).get_fdata()[LABELS == 0].any()

    run(data, out, *GROUP, "--estimator", "pearson", "--seed-regions", "e")
    rows = read(out, "*_hypotheses.tsv")
    expected = rows.set_index(rows["region_1"].where(rows["region_1"] != "e", rows["region_2"]))["t"]
    image = load_img(one(out, "*seed-e_*_statmap.nii.gz"))
    assert_allclose(by_region(image), expected.reindex(NAMES, fill_value=0), rtol=1e-5)
    peak = coord_transform(*np.argwhere(image.get_fdata() == image.get_fdata().max()).mean(axis=0), image.affine)
    assert_allclose(peak, coord_transform(*np.argwhere(LABELS == 5).mean(axis=0), AFFINE))
    assert len(hcbids.load_analysis(out).hypotheses) == 5


def test_two_seeds_get_a_map_and_a_figure_by_the_third_region(run, run_with_reports, extracted, out, tmp_path, labels):
    atlas = write_atlas(tmp_path, NUMBERS[LABELS].astype(np.int16), name=f"atlas-Toy_{SPACE}_dseg")
    run(extracted, out, "participant", "--atlas", atlas, "--atlas-labels", labels)
    run_with_reports(extracted, out, *GROUP, "--seed-regions", "f", "d")
    values = by_region(one(out, "*seed-fdX*stat-partialcumulant*_statmap.nii.gz"))
    assert values.argmax() == 5 and values[5] > 8 and not values[[0, 2]].any()
    page = (out / "group.html").read_text()
    assert (
        "What modulates the connection of f and d" in page and one(out, "*partialcumulant*_modulation.png").name in page
    )

    run(extracted, out, *GROUP, "--networks", "--estimator", "pearson", "--seed-regions", "X")
    rows = read(out, "*Networks_hypotheses.tsv").set_index("region_2")["t"]
    assert_allclose(by_region(one(out, "*Networks_statmap.nii.gz")), [0, 0, *rows[list("YYZZ")]], rtol=1e-5)


def test_a_cifti_atlas_gives_a_dscalar(run, extracted, out, tmp_path):
    vertices = cifti2.BrainModelAxis.from_surface(np.arange(2, 16), 20, "CortexLeft")
    table = {label: (f"r{label}", (0, 0, 0, 1)) for label in range(7)}
    values = np.arange(14) % 7
    atlas = tmp_path / "atlas-Toy_space-fsLR_dseg.dlabel.nii"
    nibabel.Cifti2Image(
        values[None].astype(np.float32), (cifti2.LabelAxis(["parcels"], [table]), vertices)
    ).to_filename(atlas)
    run(extracted, out, "participant", "--atlas", atlas, "--estimator", "pearson")
    run(extracted, out, *GROUP, "--cv", "kfold:repeats=1")
    image = nibabel.load(one(out, "*_statmap.dscalar.nii"))
    assert image.header.get_axis(1) == vertices and image.nifti_header["intent_code"] == 3006
    assert_allclose(image.get_fdata()[0], np.r_[0, read(out, "*_regions.tsv")["max_abs_t"]][values], rtol=1e-5)


def test_a_voxel_of_probabilistic_maps_goes_to_the_strongest(run, extracted, out, tmp_path):
    maps = (0.1 + 0.7 * (LABELS[..., None] == np.arange(1, 7))) * (LABELS > 0)[..., None]
    atlas = save_image(tmp_path / f"atlas-Toy_{SPACE}_probseg.nii.gz", maps.astype(np.float32))
    run(extracted, out, "participant", "--atlas", atlas, "--estimator", "pearson")
    run(extracted, out, *GROUP, "--cv", "kfold:repeats=1")
    assert_allclose(by_region(one(out, "*_statmap.nii.gz")), read(out, "*_regions.tsv")["max_abs_t"], rtol=1e-5)


def test_without_the_atlas_there_is_no_image_and_the_report_says_why(run, run_with_reports, extracted, out):
    run(extracted, out, "participant", "--estimator", "pearson")
    run_with_reports(extracted, out, *GROUP, "--seed-regions", "r1")
    assert not list(out.rglob("*.nii*")) and "no image of the atlas" in (out / "group.html").read_text()


def test_xgi_opens_the_findings(run, tool, extracted, out, tmp_path):
    run(extracted, out, "participant", "--estimator", "pearson", "cumulant")
    run(extracted, out, *GROUP, "--cv", "kfold:repeats=1")
    for suffix in ("edges", "interactions"):
        tool("export", one(out, f"*_{suffix}.tsv"), tmp_path / f"{suffix}.hif")
        graph = xgi.read_hif(str(tmp_path / f"{suffix}.hif"))
        found = read(out, f"*_{suffix}.tsv").query("p_fwe < 0.05")
        assert graph.edges.members() == [set(row.dropna()) for _, row in found.filter(like="region_").iterrows()]
        assert_allclose(graph.edges.attrs("weight").aslist(), found["t"])
        assert {"r1", "r3", "r6"} in graph.edges.members()
    assert graph.edges.attrs("status").aslist() == found["status"].tolist()
    tool("export", one(out, "*_edges.tsv"), tmp_path / "top.tsv", "--top", 1)
    assert_allclose(read(tmp_path, "top.tsv")["weight"], read(out, "*_edges.tsv")["t"][:1])
    assert "Wrote 0 edges" in tool("export", one(out, "*_edges.tsv"), tmp_path / "none.json", "--threshold", 99).out
    assert xgi.read_hif(str(tmp_path / "none.json")).num_edges == 0
    assert "has no tests" in tool("export", one(out, "*_weights.tsv"), tmp_path / "x.hif", expect=64).err
