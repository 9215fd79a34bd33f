"""How `analyse` finds each scan's row, and reads a table of any types."""

from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import hcbids
from hcbids.group.cohort.scan_keys import keys_of
from hcbids.group.cohort.scan_table import ScanVariables
from hcbids.group.inputs.array_runs import array_runs
from hcbids.signals.view import View

IDS = [f"sub-0{number}" for number in range(1, 7)]
AGES = [21.5, 34.0, 28.0, 45.5, 39.0, 52.0]
ORDER = [3, 0, 5, 1, 4, 2]
TABLE = pd.DataFrame({"participant_id": IDS, "age": AGES})
VISITS = pd.DataFrame({"participant_id": sorted(IDS[:3] * 2), "session_id": [1, 2] * 3, "age": AGES})
PAIRS = list(zip(VISITS["participant_id"], VISITS["session_id"], strict=True))
SCANS = list(np.random.default_rng(0).normal(size=(6, 12, 3)))


def read(table, keys=None, column="age", as_dict=False):
    scans = SCANS if keys is None else dict(zip(keys, SCANS, strict=True)) if as_dict else pd.Series(SCANS, keys)
    variables = ScanVariables.of(table, 6, keys_of(scans))
    runs = array_runs(SCANS, None, variables.names, variables.repetition_times, View.parse([], None))
    values = list(map(variables.find(column).of, runs))
    return SimpleNamespace(values=values, subjects=[run.subject for run in runs], variables=variables)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("as_dict", [False, True])
@pytest.mark.parametrize(
    ("table", "keys"),
    [
        (TABLE, IDS),
        (TABLE, [1, 2, 3, 4, 5, 6]),
        (TABLE, [f"/data/{own}/{own}_task-rest_timeseries.tsv" for own in IDS]),
        (TABLE.assign(participant_id=np.arange(1.0, 7)), IDS),
        (TABLE.assign(participant_id=[own.encode() for own in IDS]), IDS),
        (TABLE.assign(file=[*"uvwxyz"]), [*"uvwxyz"]),
        (TABLE.set_index("participant_id"), IDS),
        (TABLE[["age"]].set_axis(IDS), IDS),
        (TABLE[["age"]].set_axis([*"uvwxyz"]), [*"uvwxyz"]),
        (TABLE[["age"]].set_axis(range(101, 107)), list(range(101, 107))),
        (VISITS, pd.MultiIndex.from_tuples(PAIRS)),
        (VISITS, pd.MultiIndex.from_tuples([pair[::-1] for pair in PAIRS], names=["session", "subject"])),
        (VISITS, [f"{subject}_ses-{session}" for subject, session in PAIRS]),
        (VISITS.set_index(["participant_id", "session_id"]), pd.MultiIndex.from_tuples(PAIRS)),
    ],
)
def test_keys_find_their_rows(table, keys, as_dict):
    assert read(table.iloc[ORDER], keys, as_dict=as_dict).values == AGES


def test_a_table_of_people_serves_fewer_people_and_more_scans():
    found = read(TABLE.iloc[ORDER], pd.MultiIndex.from_tuples(PAIRS, names=["participant_id", "session_id"]))
    assert found.values == np.repeat(AGES[:3], 2).tolist()
    assert [name.get("ses") for name in found.variables.names] == ["1", "2"] * 3


def test_keys_that_fit_no_row_or_several_are_refused():
    with pytest.raises(hcbids.HcbidsError, match="no row for the scans sub-09"):
        read(TABLE, [*IDS[:5], "sub-09"])
    with pytest.raises(hcbids.HcbidsError, match="several rows for the scan sub-01"):
        read(VISITS.iloc[ORDER], list(VISITS["participant_id"]))
    assert read(VISITS, list(VISITS["participant_id"])).values == AGES


def test_keys_that_may_mean_nothing_leave_the_order_and_warn():
    with pytest.warns(hcbids.HcbidsWarning, match="scans.to_dict"):
        assert read(TABLE.iloc[ORDER], range(6)).values == [AGES[row] for row in ORDER]
    assert read(TABLE.iloc[ORDER], range(6), as_dict=True).values == AGES
    with pytest.warns(hcbids.HcbidsWarning, match="not in the table"):
        assert read(TABLE, [*"uvwxyz"]).values == AGES


def test_an_index_names_the_people():
    people = ["01", "01", "02", "02", "03", "03"]
    ages = VISITS[["age"]]
    assert read(ages.set_axis(list(VISITS["participant_id"]))).subjects == people
    assert read(ages.set_axis(pd.MultiIndex.from_tuples(PAIRS))).subjects == people
    assert read(ages, list(VISITS["participant_id"])).subjects == people
    assert read(ages.assign(participant_id=[1.0, 1, 2, 2, 3, 3])).subjects == [*"112233"]
    with pytest.warns(hcbids.HcbidsWarning, match="have no names"):
        assert read(pd.concat({"patients": ages[:3], "controls": ages[3:]})).subjects == [*"123456"]


@pytest.mark.filterwarnings("ignore::hcbids.HcbidsWarning")
@pytest.mark.parametrize(
    ("column", "values"),
    [
        (np.float32([0.1, 0.2, 0.3] * 2), [0.1, 0.2, 0.3] * 2),
        (pd.array([0.1, 0.2, None] * 2, "Float32"), [0.1, 0.2, None] * 2),
        (pd.array([1, 2, None] * 2, "Int64"), [1, 2, None] * 2),
        (pd.array([True, False, None] * 2, "boolean"), ["True", "False", None] * 2),
        (pd.Categorical([1, 2, 3] * 2), [*"123123"]),
        (pd.Categorical([1, 2, None] * 2, ordered=True), ["1", "2", None] * 2),
        ([Decimal("1.5"), Decimal(2), Decimal("NaN")] * 2, [1.5, 2, None] * 2),
        ([b"a", b"b", b"1"] * 2, [*"ab1ab1"]),
        (np.ma.array([1, 2, 3] * 2, mask=[0, 0, 1] * 2), [1, 2, None] * 2),
        (pd.to_timedelta([24, 36, None] * 2, unit="h"), [1, 1.5, None] * 2),
        (pd.to_datetime(["2020-01-01", "2020-02-01", None] * 2), [0, 31, None] * 2),
    ],
)
def test_each_type_of_column(column, values):
    assert read({"x": column}, column="x").values == values


@pytest.mark.parametrize("cell", [[1, 2], (1,), np.ones(2), {1}, 1j])
def test_a_cell_that_is_no_one_value_is_refused_where_it_is_used(cell):
    table = TABLE.assign(x=pd.Series([1, 2, cell, 1, 2, 1], dtype=object))
    assert read(table).values == AGES
    with pytest.raises(hcbids.HcbidsError, match="row 2: x holds a"):
        read(table, column="x")


def test_a_repetition_time_as_a_duration():
    assert read(TABLE.assign(TR=pd.Timedelta("720ms"))).variables.repetition_times == [0.72] * 6


@pytest.mark.filterwarnings("ignore::hcbids.HcbidsWarning")
def test_a_whole_analysis_of_keyed_frames_and_typed_columns():
    random = np.random.default_rng(0)
    ids = [f"sub-{number:02}" for number in range(18)]
    frames = [pd.DataFrame(scan, columns=[*"abcd"]) for scan in random.normal(size=(18, 40, 4))]
    table = pd.DataFrame({"participant_id": ids, "score": np.arange(18) % 7, "batch": [*"123"] * 6})
    keywords = {"outcome_column": "score", "covariates": "batch", "cv": "kfold:folds=2,repeats=1", "nprocs": 1}
    plain = hcbids.analyse(frames, table.assign(batch="b" + table["batch"]), "pearson", **keywords)
    scans = {own: frame.assign(GM=1.5).reset_index() for own, frame in zip(ids, frames, strict=True)}
    scans[ids[1]] = frames[1][[*"dcba"]]
    typed = table.astype({"batch": int}).astype("category").sample(frac=1, random_state=0)
    assert_frame_equal(hcbids.analyse(scans, typed, "pearson", **keywords).edges, plain.edges)
