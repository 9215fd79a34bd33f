"""Variables from every table, and the messages about them."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import read, save_table, write_series

import hcbids
from hcbids.bids.tables import missing_codes
from hcbids.bids.tables.participants import read_participants

IDS = [f"sub-{number:02}" for number in range(16)]
GROUPS = ["a", "b"] * 8
GROUP = ["group", "--cv", "kfold:folds=4,repeats=2", "--edge-permutations", 0]
LABEL = [*GROUP, "--label-column", "group"]


@pytest.fixture
def process(run, data, out):
    def go(entities_of=lambda number: ["task-rest"], **columns):
        random = np.random.default_rng(0)
        for number, subject in enumerate(IDS):
            for entities in entities_of(number):
                write_series(data, subject[4:], random.normal(size=(30, 4)), entities)
        save_table(data / "participants.tsv", pd.DataFrame({"participant_id": IDS, "group": GROUPS, **columns}))
        run(data, out, "participant", "--estimator", "pearson")

    return go


def predicting(out):
    return set(read(out, "*_confounds.tsv").query("predicts_label")["confound"]) - {"all together"}


@pytest.mark.parametrize(("key", "name"), [("acq", "acq"), ("dir", "dir"), ("res", "res"), ("ses", "session")])
def test_an_entity_that_follows_the_label_is_named(process, run, data, out, key, name):
    process(lambda number: [f"{key}-{number % 2 + 1}_task-rest"])
    assert f"also predicted by {name}" in run(data, out, *LABEL).out
    assert predicting(out) == {name}


def test_columns_are_checked_from_every_table(process, run, data, out, tmp_path):
    process(lambda number: ["ses-1_task-rest"], age=[20 + 30 * (number % 2) + number for number in range(16)])
    save_table(data / "phenotype/scan.tsv", pd.DataFrame({"participant_id": IDS, "mean_fd": [0.1, 0.5] * 8}))
    for subject, group in zip(IDS, GROUPS, strict=True):
        table = pd.DataFrame({"session_id": ["ses-1"], "scanner": [group]})
        save_table(data / subject / f"{subject}_sessions.tsv", table)
    labels = save_table(tmp_path / "labels.tsv", pd.DataFrame({"participant_id": IDS, "group": GROUPS}))
    run(data, out, *LABEL, "--participants-file", labels)
    assert predicting(out) == {"age", "mean_fd", "scanner"}


@pytest.mark.parametrize("later_rows", [True, False])
def test_a_value_never_moves_to_another_session_in_silence(process, run, data, out, later_rows):
    process(lambda number: ["ses-pre_task-rest", "ses-post_task-rest"])
    rows = pd.DataFrame({"participant_id": IDS, "session_id": "ses-pre", "score": range(16)})
    both = pd.concat([rows, rows.assign(session_id="ses-post", score=np.nan)])
    save_table(data / "phenotype/mood.tsv", both if later_rows else rows)
    words = [*GROUP, "--outcome-column", "score", "--session-id"]
    assert (
        "for ses-post of 16 participants, so those runs get the value of ses-pre" in run(data, out, *words, "post").err
    )
    assert "get the value" not in run(data, out, *words, "pre").err
    with pytest.warns(hcbids.HcbidsWarning) as said:
        scans = np.random.default_rng(0).normal(size=(32, 30, 3))
        hcbids.analyse(scans, both, "pearson", outcome_column="score", session_id="post", edge_permutations=0)
    assert any("get the value of ses-pre" in str(warning.message) for warning in said)


@pytest.mark.parametrize("name", ["phenotype/iq.csv", "phenotype/year1/iq.tsv", "derivatives/iq.tsv"])
def test_a_table_where_we_do_not_look_is_named_and_the_remedy_works(process, run, data, out, name):
    process()
    table = save_table(data / name, pd.DataFrame({"participant_id": IDS, "iq": range(100, 116)}))
    assert f"is in {table}" in run(data, out, *LABEL, "--covariates", "iq", expect=64).err
    assert "Regressing out iq" in run(data, out, *LABEL, "--covariates", "iq", "--participants-file", table).out


def test_faulty_tables_and_a_covariate_of_one_class_are_named(process, run, data, out):
    process(duration=[3, None] * 8, rare=[1, 2, 3, 4, 5, 6] + [None] * 10)
    (data / "phenotype").mkdir()
    (data / "phenotype/a.tsv").write_text("participant_id\thealth\nsub-00\t1\nsub-01\t2\tmoved away\n")
    (data / "phenotype/b.tsv").write_bytes(b"\xd0\xcf\x11\xe0 old")
    assert "a.tsv, line 3" in run(data, out, *LABEL, "--covariates", "health", expect=65).err
    assert "b.tsv is a workbook" in run(data, out, *LABEL, "--covariates", "mood", expect=64).err
    assert "class b has a value of 'duration'" in run(data, out, *LABEL, "--covariates", "duration", expect=65).err
    said = run(data, out, *LABEL, "--covariates", "rare", expect=65).err
    assert "10 (has no value of 'rare')" in said and "--cv kfold:folds=3" in said
    run(data, out, *LABEL, "--covariates", "rare", "--cv", "kfold:folds=3")


@pytest.mark.parametrize("cap", ["89+", ">89", "≥ 89", "89 or older"])
def test_capped_values_are_read(tmp_path, cap):
    path = save_table(
        tmp_path / "t.tsv", pd.DataFrame({"id": [1, 2, 3], "age": [70, cap, cap], "band": ["<30", "30+", "30+"]})
    )
    table = read_participants(path, ["1", "2", "3"])
    with pytest.warns(hcbids.HcbidsWarning, match="as 89"):
        assert table.values("age") == {"1": 70, "2": 89, "3": 89}
    assert table.values("band") == {"1": "<30", "2": "30+", "3": "30+"}


@pytest.mark.parametrize("codes", [[-9, -8, -7], [-99, -98, -97], [97, 98, 99], [777, 888, 999], [-1, -3], [996, 999]])
@pytest.mark.parametrize("others", [range(2, 25), np.arange(5, 12, 0.5)])
def test_several_kinds_of_code_are_noticed(others, codes):
    sure, doubted = missing_codes.among_numbers(np.array([*others, *codes * 2], float))
    assert (sure or doubted) and {*sure, *doubted} <= set(codes)


def test_scales_that_run_through_a_code_and_codes_among_categories():
    for scale in (range(-9, 10), range(90, 104), range(-9, 0), range(97, 101)):
        assert missing_codes.among_numbers(np.array(scale, float)) == ([], {})
    assert missing_codes.among_categories(["1", "2", "998", "999", "unknown"]) == ["998", "999", "unknown"]


def test_a_workbook_with_merged_cells_and_formatting_far_away(tmp_path):
    book = openpyxl.Workbook()
    rows = [
        ["Our study"],
        ["id", "group", "Scores"],
        [None, None, "pre", "post"],
        [1, "a", 5],
        [2, None, 6, 7],
        [3, "b", 8, 9],
    ]
    for row in rows:
        book.active.append(row)
    for cells in ("A1:D1", "A2:A3", "B2:B3", "C2:D2", "B4:B5", "C4:D4"):
        book.active.merge_cells(cells)
    book.active["XFD1"].fill = book.active["A200000"].fill = openpyxl.styles.PatternFill("solid", fgColor="FFFF00")
    book.save(tmp_path / "people.xlsx")
    table = read_participants(tmp_path / "people.xlsx", ["1", "2", "3"]).table
    assert table.header == ["id", "group", "pre", "post"] and table.lines == [4, 5, 6]
    assert table.rows == [["1", "a", "5", "5"], ["2", "a", "6", "7"], ["3", "b", "8", "9"]]
