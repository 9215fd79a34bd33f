"""Volumes that an earlier tool censored, and columns and tables that are no region series."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import (
    bold_values,
    confounds_table,
    read,
    region_means,
    save_image,
    save_table,
    series_of,
    sidecar,
    write_run,
    write_series,
)
from numpy.testing import assert_allclose
from scipy import interpolate, signal, stats

import hcbids
from hcbids.bids.inputs.series_table import read_series_table
from hcbids.connectome.filled_volumes import blank_volumes
from hcbids.errors import collected_warnings

FLAGGED = np.isin(np.arange(150), [20, 41, 42, 43, 70, 72, 99, 100, 130])
KEPT, NONE = np.flatnonzero(~FLAGGED), np.zeros(150, bool)
PEARSON = ["participant", "--estimator", "pearson"]
FILLS = {
    "zero": lambda values: 0,
    "mean": lambda values: values[KEPT].mean(axis=0),
    "previous": lambda values: interpolate.interp1d(KEPT, values[KEPT], "previous", 0)(np.flatnonzero(FLAGGED)),
    "linear": lambda values: interpolate.interp1d(KEPT, values[KEPT], axis=0)(np.flatnonzero(FLAGGED)),
    "spline": lambda values: interpolate.CubicSpline(KEPT, values[KEPT])(np.flatnonzero(FLAGGED)),
}


def smooth(regions, seed=0):
    noise = np.random.default_rng(seed).normal(size=(150, regions + 1))
    return signal.lfilter([1], [1, -0.6], noise[:, 1:] + noise[:, :1], axis=0)


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize(("regions", "baseline"), [(5, 0), (100, 1000)])
def test_blank_volumes_are_censored_and_filled_ones_counted(run, data, out, fill, regions, baseline):
    values = smooth(regions) + baseline
    values[FLAGGED] = FILLS[fill](values)
    write_series(data, "01", values.round(4))
    assert "in every region in 9 volumes" in run(data, out, *PEARSON).err
    used = ~FLAGGED if fill in ("zero", "mean") else ~NONE
    assert sidecar(out, "*_timeseries.json")["CensoredVolumes"] == np.flatnonzero(~used).tolist()
    assert_allclose(read(out, "*_relmat.tsv").iloc[:, 1:], np.corrcoef(values[used].T), atol=1e-4)


@pytest.mark.parametrize("regions", [3, 4, 8, 40])
@pytest.mark.parametrize(
    "form",
    [lambda x: x, np.round, np.sign, lambda x: 1.0 * (x > 1), lambda x: x[:, :1] + 0.01 * x, lambda x: x[:15]],
    ids=["plain", "rounded", "binary", "sparse", "one signal", "short"],
)
def test_measured_volumes_are_never_censored(regions, form):
    with collected_warnings() as said:
        for values in (form(smooth(regions, seed)) for seed in range(60)):
            assert not blank_volumes(values, NONE[: len(values)], "").any()
    assert said == []


def test_nearly_flat_volumes_are_counted_in_a_warning():
    with pytest.warns(hcbids.HcbidsWarning, match="nearly flat in every region in 9 volumes"):
        assert not blank_volumes(smooth(30) * np.where(FLAGGED, 0.1, 1)[:, None], NONE, "x").any()


@pytest.mark.parametrize("blank", [0, np.nan])
def test_an_image_and_an_array_with_blank_volumes(go, data, out, blank):
    write_run(data, values=(values := np.where(FLAGGED, blank, bold_values(150))))
    assert "9 volumes" in go("--denoise-strategy", "none").err
    assert_allclose(series_of(out), region_means(values)[KEPT])
    scans = [smooth(5, seed) * ~FLAGGED[:, None] for seed in range(10)]
    with pytest.warns(hcbids.HcbidsWarning, match="9 volumes"):
        result = hcbids.analyse(scans, {"g": ["a", "b"] * 5}, "pearson", label_column="g", edge_permutations=0)
    assert set(result.cohort["n_volumes"]) == {141}


def test_halfpipes_spikes_come_from_fmripreps_table(run, data, out):
    path = write_series(data / "halfpipe", "01", smooth(5))
    setting = {"FDPerc": 6, "Setting": {"ConfoundsRemoval": ["motion_outlier[0-9]+"]}}
    path.with_suffix(".json").write_text(json.dumps(setting))
    said = run(data / "halfpipe", out, *PEARSON).err
    table = data / "fmriprep/sub-01/func/sub-01_task-rest_desc-confounds_timeseries.tsv"
    assert "About 9 volumes" in said and str(table) in said
    save_table(table, pd.DataFrame(np.eye(153, dtype=int)[:, 3:][:, FLAGGED]).add_prefix("motion_outlier"))
    assert not run(data / "halfpipe", out, *PEARSON).err
    assert_allclose(series_of(out), smooth(5)[KEPT])


def test_dropped_volumes_are_counted(run, data, out):
    path = write_series(data, "01", smooth(5)[KEPT])
    path.with_suffix(".json").write_text('{"NumberOfVolumesDiscardedByMotionScrubbing": 9}')
    np.savetxt(write_series(data, "02", smooth(5)[:100]).with_name("sub-02_task-rest_desc-FDPower_motion.1D"), NONE)
    run(data, out, *PEARSON)
    assert "lacks 9 scrubbed" in sidecar(out, "sub-01*_timeseries.json")["Warnings"][0]
    assert "lacks 50 scrubbed" in sidecar(out, "sub-02*_timeseries.json")["Warnings"][0]


def test_marks_in_names_and_several_tables_of_motion(run, data, out):
    path = write_series(data, "01", smooth(3), names=[f"{name}_hash-ab12+v1" for name in "abc"])
    save_table(path.with_name("sub-01_task-rest_desc-a_motion.tsv"), pd.DataFrame({"MeanFD_Power": [9]}))
    motion = {"Framewise displacement Jenkinson": [0.1] * 150, "Framewise displacement power": 0.2}
    save_table(path.with_name("sub-01_task-rest_motion.tsv"), pd.DataFrame(motion))
    run(data, out, *PEARSON)
    written = sidecar(out, "*_relmat.json")
    assert (written["Nodes"], written["MeanFramewiseDisplacement"]) == (list("abc"), pytest.approx(0.2))


@pytest.mark.parametrize("flags", [FLAGGED, ~FLAGGED])
def test_columns_that_are_no_regions(tmp_path, flags):
    table = pd.DataFrame({"File": "bold.nii", "Sub-brick": [f"{n}[?]" for n in range(150)], "Background": 0.5})
    table[list("abc")], table["censor"] = smooth(3), flags.astype(int)
    with pytest.warns(hcbids.HcbidsWarning, match="File, Sub-brick, Background, censor|censors 9 volumes"):
        values, names = read_series_table(save_table(tmp_path / "a.tsv", table))
    assert names == tuple("abc")
    assert_allclose(values, np.where(FLAGGED[:, None], np.nan, smooth(3)))


@pytest.mark.parametrize("volumes", [19, 20])
def test_a_square_table_is_a_series_unless_its_triangles_say_otherwise(tmp_path, volumes):
    def read(values):
        return read_series_table(save_table(tmp_path / "a.tsv", pd.DataFrame(values).add_prefix("r")))[0]

    series = np.random.default_rng(0).normal(size=(volumes, 20)).cumsum(axis=0)
    assert_allclose(read(series), series)
    matrix = np.corrcoef(series)
    for square in (matrix, np.triu(matrix), np.tril(matrix)):
        with pytest.raises(hcbids.HcbidsError, match="connectivity matrix"):
            read(np.c_[series[:, : 20 - volumes], square])


def test_what_is_no_series_is_recognised(tmp_path):
    names, path = [f"r{n}" for n in range(12)], tmp_path / "a.tsv"
    fisher = np.arctanh(np.corrcoef(smooth(12).T) * (1 - np.eye(12))) + np.diag([np.inf] * 12)
    for options in ({"index": True}, {"index": False}, {"index": False, "header": False}):
        pd.DataFrame(fisher, names, names).to_csv(path, sep="\t", **options)
        with pytest.raises(hcbids.HcbidsError, match="connectivity matrix"):
            read_series_table(path)
    pd.DataFrame(smooth(12).T, names).to_csv(path, sep="\t")
    with pytest.raises(hcbids.HcbidsError, match=r"holds names.*transpose"):
        read_series_table(path)
    with pytest.warns(hcbids.HcbidsWarning, match="transposed"):
        read_series_table(save_table(path, pd.DataFrame(smooth(200).T).add_prefix("scan")))


def test_censoring_in_the_forms_that_people_write(run, data, out):
    values, most = smooth(4), np.arange(150) < 90
    folder = write_series(data, "1", np.c_[values, most], names=[*"abcd", "censored"]).parents[2]
    pd.DataFrame(np.where(FLAGGED[:, None], np.nan, values)).to_csv(
        write_series(folder, "2", values), sep="\t", index=False
    )
    np.savetxt(write_series(data, "3", values).with_name("sub-3_task-rest_censor.1D"), ~FLAGGED, "%d")
    write_series(data, "4", stats.zscore((values + 1000) * ~FLAGGED[:, None]))
    assert "interpolated" not in run(data, out, *PEARSON).err
    for subject, censored in zip("1234", [most, FLAGGED, FLAGGED, FLAGGED], strict=True):
        assert sidecar(out, f"sub-{subject}*_timeseries.json")["CensoredVolumes"] == np.flatnonzero(censored).tolist()


def test_a_backup_never_beats_the_real_file(go, data, out):
    image = write_run(data)
    save_image(image.with_name(image.name.replace("_bold", "_2mm_bold")), bold_values(seed=5))
    save_table(image.with_name("sub-01_task-rest_desc-confounds_old_timeseries.tsv"), confounds_table(seed=5))
    go()
    assert not any("2mm" in source or "old_t" in source for source in sidecar(out, "*_timeseries.json")["Sources"])
