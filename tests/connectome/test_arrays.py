"""Arrays, DataFrames and files of the same columns give the same regions and volumes."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import hcbids
from hcbids.bids.inputs.series_table import read_series_table
from hcbids.connectome.series import as_series

pytestmark = pytest.mark.filterwarnings("ignore::hcbids.HcbidsWarning")
VALUES = np.random.default_rng(0).normal(size=(40, 5))
NOISE = np.random.default_rng(1).normal(size=40)
FRAME = pd.DataFrame(VALUES, columns=[*"abcde"])
KEPT = np.setdiff1d(np.arange(40), [3, 4, 17])
HOLED = np.where(np.isin(np.arange(40), KEPT)[:, None], VALUES, np.nan)


def saved(frame, folder, index=False):
    frame.to_csv(folder / "a.tsv", sep="\t", index=index)
    return folder / "a.tsv"


SIGNALS = (
    "Grey Matter,gray_matter,GM,GreyMatter,White Matter,WM,wm_mean,meanWM,C.S.F.,Cerebrospinal fluid,csf_wm,WM+CSF,"
    "Global,GlobalSignal,global.signal,GS,Global mean,whole brain,global_signal_derivative1_power2,Ventricles,CSF_2,"
    "White Matter_1,aCompCor01,trans_x,FramewiseDisplacement"
)
COUNTERS = ["Unnamed: 0", "Unnamed: 0.1", "index", "level_0", "time", "Time (s)", "time_sec", "Volume", "TR", "t"]


@pytest.mark.parametrize("place", [0, 3])
@pytest.mark.parametrize("name", [*SIGNALS.split(","), *COUNTERS])
def test_columns_that_are_no_regions(tmp_path, name, place):
    frame = FRAME.copy()
    frame.insert(place, name, 2 * np.arange(40) if name in COUNTERS else NOISE)
    scan = as_series(frame)
    for values, names in (read_series_table(saved(frame, tmp_path)), (scan.values, scan.regions.names)):
        assert names == tuple("abcde")
        assert_array_equal(values, VALUES)


@pytest.mark.parametrize(
    "names",
    [
        ["TR", "t", "Periaqueductal gray matter", "Brain-Stem", "Globus pallidus"],
        ["GM_1", "GM_2", "GM_3", "WM_1", "WM_2"],
        ["wm-lh-insula", "Left Cerebral White Matter", "Unnamed: 3", "scan", "outlier"],
    ],
)
def test_regions_with_like_names_stay(names):
    assert as_series(FRAME.set_axis(names, axis=1)).regions.names == tuple(names)


def test_every_function_reads_a_frame_alike():
    frame = FRAME.assign(CSF=NOISE).reset_index()
    frame.loc[[3, 4, 17], [*"abcde"]] = 0
    clean = FRAME.iloc[KEPT]
    assert_array_equal(hcbids.estimate(frame, "tc").weights, hcbids.estimate(clean, "tc").weights)
    assert hcbids.search(frame, orders=3).equals(hcbids.search(clean, orders=3))
    rows = hcbids.ConnectomeTransformer().fit_transform([frame, clean])
    assert_array_equal(rows[0], rows[1])


TIMES = pd.to_timedelta(0.72 * KEPT, unit="s")
WITH_GAPS = {
    "row numbers": FRAME.iloc[KEPT],
    "seconds": FRAME.iloc[KEPT].set_axis(np.round(5 + 0.72 * KEPT, 1)),
    "durations": FRAME.iloc[KEPT].set_axis(TIMES),
    "dates": FRAME.iloc[KEPT].set_axis(pd.Timestamp("2020-01-01", tz="UTC") + TIMES),
    "levels": pd.concat({"sub-01": FRAME.iloc[KEPT]}),
    "column": FRAME.iloc[KEPT].reset_index(drop=True).assign(time=2.0 * KEPT).reset_index(),
    "typed column": FRAME.iloc[KEPT].reset_index(drop=True).assign(when=TIMES),
    "unnamed column": np.c_[2.0 * KEPT, VALUES[KEPT]],
    "blanked time": np.c_[2.0 * np.arange(40) + 0 * HOLED[:, 0], HOLED],
    "flag": FRAME.assign(censored=np.isnan(HOLED[:, 0])),
    "zeros": np.nan_to_num(HOLED),
    "infinite": np.nan_to_num(HOLED, nan=np.inf),
    "masked": np.ma.array(VALUES, mask=np.isnan(HOLED)),
    "masked rows": list(np.ma.array(VALUES, mask=np.isnan(HOLED))),
    "nullable": pd.DataFrame(HOLED).astype("Float64"),
    "none": np.where(np.isnan(HOLED), None, VALUES),
    "NA": pd.DataFrame(np.where(np.isnan(HOLED), pd.NA, VALUES)),
    "text": HOLED.astype(str),
    "bytes": HOLED.astype(bytes),
    "strings": pd.DataFrame(HOLED).astype("string"),
    "decimal": pd.DataFrame(HOLED).map(Decimal),
    "categorical": pd.DataFrame(HOLED).astype("category"),
    "complex": HOLED.astype(complex),
    "structured": pd.DataFrame(HOLED).to_records(),
    "matrix": HOLED.view(np.matrix),
}


@pytest.mark.parametrize("form", WITH_GAPS)
def test_censored_volumes_in_every_form(form):
    scan = as_series(WITH_GAPS[form])
    assert_array_equal(scan.values, VALUES[KEPT])
    assert_array_equal(scan.positions, KEPT)


@pytest.mark.parametrize("kind", ["Int64", "boolean", "bool", "int16", "float32"])
def test_types_of_few_digits(kind):
    frame = (FRAME > 0).astype(kind)
    assert_array_equal(as_series(frame).values, VALUES > 0)
    if kind in ("Int64", "boolean"):
        frame.iloc[2, 1] = pd.NA
        assert np.argwhere(np.isnan(as_series(frame).values)).tolist() == [[2, 1]]


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (VALUES + 1j, "only numbers"),
        (FRAME.assign(c=NOISE * 1j), "column 'c'"),
        ((VALUES * 99).astype(int).astype("datetime64[ns]"), "only numbers"),
        (pd.DataFrame((VALUES * 99).astype(int).astype("timedelta64[ns]")), "only numbers"),
        (FRAME.assign(c=[[1.0]] * 40), "column 'c'"),
        (FRAME.assign(c="left"), "column 'c' is 'left'"),
        ([[1, 2], [3]], "differ in length"),
        (FRAME.corr(), "connectivity matrix"),
        (FRAME.assign(CSF=NOISE).corr(), "connectivity matrix"),
        (FRAME.assign(keep=0), "fewer than 2 volumes"),
    ],
)
def test_what_is_no_series_is_refused(series, message):
    with pytest.raises(hcbids.HcbidsError, match=message):
        hcbids.estimate(series, "pearson")


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (pd.DataFrame(HOLED).interpolate(), "interpolated"),
        (FRAME.assign(c=np.r_[np.inf, NOISE[1:]]), "infinite values"),
        (FRAME.assign(time="soon"), "cannot show skipped"),
        (FRAME.T, "transposed"),
        (FRAME.assign(time=np.arange(40)[::-1]), "does not rise"),
        (FRAME.assign(**{"Left-Lateral-Ventricle": NOISE}), "white matter or fluid"),
    ],
)
def test_doubts(series, message):
    before = series.copy()
    with pytest.warns(hcbids.HcbidsWarning, match=message):
        hcbids.estimate(series, "pearson")
    assert series.equals(before)


def test_a_square_series_with_a_high_mean_is_no_matrix():
    assert as_series(1e5 + VALUES[:5]).values.shape == (5, 5)


def test_labels_in_another_order_than_the_scans():
    scans = pd.Series([VALUES, VALUES], ["a", "b"])
    with pytest.warns(hcbids.HcbidsWarning, match="two orders"):
        hcbids.ConnectomeTransformer().fit(scans, pd.Series([0, 1], ["b", "a"]))


def test_volumes_that_a_file_skips_are_censored(tmp_path):
    path = saved(FRAME.iloc[KEPT], tmp_path, index=True)
    assert_array_equal(read_series_table(path)[0], HOLED)
    assert_array_equal(read_series_table(path, with_skipped=False)[0], VALUES[KEPT])


@pytest.mark.parametrize("blocks", [1, 2])
@pytest.mark.parametrize(
    "top",
    ["# 5  # Number of network ROIs\n# 2  # Number of netcc matrices\n", "", "a\tb\tc\td\te\n"],
    ids=["whole", "numbers", "names"],
)
def test_blocks_of_matrices_are_no_series(tmp_path, top, blocks):
    block = "# CC\n" + FRAME.corr().to_csv(sep="\t", header=False, index=False, float_format="%12.4f")
    (tmp_path / "a.1D").write_text(top + "2\t4\t6\t8\t9\n" + block * blocks)
    with pytest.raises(hcbids.HcbidsError, match="connectivity matri"):
        read_series_table(tmp_path / "a.1D")
