"""Dictionaries, lists, spreadsheets' errors and Unicode forms in the tables that people keep."""

import json
import re
import unicodedata

import openpyxl
import pytest

from hcbids import HcbidsError, HcbidsWarning
from hcbids.bids.inputs.events import read_events
from hcbids.bids.inputs.series_table import read_series_table
from hcbids.bids.tables.participants import read_participants, read_sessions
from hcbids.signals.atlases.atlas_labels import read_labels

pytestmark = pytest.mark.filterwarnings("ignore::hcbids.HcbidsWarning")
ERRORS = ["#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#ERROR!", "#GETTING_DATA", "Err:502"]
ERRORS += ["########", "#BEZUG!", "#NV", "#¡VALOR!", "#¿NOMBRE?", "#N/D", "#ЗНАЧ!"]


@pytest.fixture
def saved(tmp_path):
    def save(text, name="table.tsv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


@pytest.fixture
def people(saved):
    def read(cells, entry=None):
        if entry:
            saved(json.dumps({"X": entry}), "table.json")
        text = "id\tx\n" + "".join(f"{number}\t{cell}\n" for number, cell in enumerate(cells))
        return read_participants(saved(text), list(map(str, range(len(cells)))))

    return read


@pytest.mark.parametrize(
    ("cells", "entry", "expected"),
    [
        ([0, 1, "2.0"], {"Levels": {"0": "never", "1": "now", "2": "formerly"}}, ["0", "1", "2"]),
        ([0, 1, 2], {"levels": [0, 1, 2]}, ["0", "1", "2"]),
        (
            [1, 2, 3],
            {"Levels": {"1": {"Description": "a"}, "2": {}, "3": {"Description": "Unknown"}}},
            ["1", "2", None],
        ),
        (["m", "f", "U"], {"Levels": {"m": "male", "f": "female", "u": "not reported"}}, ["m", "f", None]),
        ([20, 30, -9, 0], {"Levels": {"-9": "Refused to answer", "0": "don't know / missing"}}, [20, 30, None, None]),
        ([1, 2], {"Levels": {"1": "missing teeth", "2": "stroke of unknown cause"}}, ["1", "2"]),
        ([1, 2, 3, 5], {"Levels": {"1": "not at all", "3": "somewhat", "5": "very"}}, [1, 2, 3, 5]),
        ([0, 5, 10], {"Levels": {"0": "none", "5": "low", "10": "high"}, "Units": "mg"}, [0, 5, 10]),
        ([1, 2, 3, -88], {"Minimum": -100, "Maximum": 100}, [1, 2, 3, -88]),
        (["a", "b", "a,b"], {"Levels": {"a,b": "both"}}, ["a", "b", "a,b"]),
    ],
)
def test_the_dictionary_says_what_codes_are(people, cells, entry, expected):
    assert people(cells, entry).value_cells("x") == expected


def test_the_remedy_for_a_true_value_that_looks_like_a_code(people, saved):
    with pytest.raises(HcbidsError, match=r"say so in .*table\.json") as refusal:
        people([1, 2, 3, -88]).value_cells("x")
    saved(re.search(r"\{.*\}", str(refusal.value))[0], "table.json")
    assert people([1, 2, 3, -88]).value_cells("x") == [1, 2, 3, -88]


def test_a_faulty_dictionary_and_a_code_that_it_lacks_are_named(people, saved):
    with pytest.warns(HcbidsWarning, match="7 is taken as a category"):
        people([0, 1, 7], {"Levels": {"0": "no", "1": "yes"}}).value_cells("x")
    saved("{", "table.json")
    with pytest.warns(HcbidsWarning, match=r"table\.json cannot be read"):
        people([0, 1])


@pytest.mark.parametrize("name", ["sessions.json", "sub-1/sub-1_sessions.json"])
def test_sessions_have_dictionaries_too(saved, tmp_path, name):
    saved("session_id\tx\nses-1\t1\nses-2\t2\nses-3\t9\n", "sub-1/sub-1_sessions.tsv")
    saved("\ufeff" + json.dumps({"x": {"Levels": {"1": "a", "2": "b", "9": "n/a"}}}), name)
    assert read_sessions(tmp_path, ["1"]).value_cells("x") == ["1", "2", None]


@pytest.mark.parametrize(
    "form", ["{},{}", "{}, {}", "{};{}", "{}/{}", "{}|{}", "[{}, {}]", "({} {})", "{} {}", "{} and {}"]
)
@pytest.mark.parametrize(
    ("single", "pairs"),
    [
        ([20, 22, 31], [(24, 25)]),
        ([], [(24, 25), (30, 30), (41, 43)]),
        (["m", "f"], [("m", "m")]),
        (["a", "b"], ["ab"]),
    ],
)
def test_a_list_is_no_number_and_no_category(people, form, single, pairs):
    cells = [form.format(*pair) for pair in pairs]
    with pytest.raises(HcbidsError, match=rf"line {len(single) + 2}: x '{re.escape(cells[0])}'.*session_id"):
        people([*single, *cells]).value_cells("x")


@pytest.mark.parametrize("cells", [[12, 30, 7, "24,8"], [20, "24,25,26"], [20, "24,n/a"], ["rest", "rest,story"]])
def test_other_lists(people, cells):
    with pytest.raises(HcbidsError, match="session_id"):
        people(cells).value_cells("x")


@pytest.mark.parametrize(
    "cells",
    [
        ["Paris, France", "Lyon, France"],
        ["deep sleep", "sleep", "awake"],
        ["[20,30]", "(30,40]"],
        ["3/3", "3/4"],
        ["Black/African American", "White"],
        ["a", "b", "a_b"],
        ["site 1", "site 2"],
    ],
)
def test_names_that_are_no_lists(people, cells):
    assert people(cells).value_cells("x") == cells


@pytest.mark.parametrize("cells", [["1,5", "3"], ["0,12", "0,3"], ["24,25", "31,75", "40"], ["24,31", "52,8", "33,97"]])
def test_decimal_commas_are_still_read(people, cells):
    assert people(cells).value_cells("x") == [float(cell.replace(",", ".")) for cell in cells]


@pytest.mark.parametrize("error", ERRORS)
def test_a_spreadsheets_error_is_no_value(people, saved, error):
    for cells, expected in ((["a", "b"], ["a", "b"]), ([1, 2], [1, 2])):
        with pytest.warns(HcbidsWarning, match="line 4: 'x' has a spreadsheet's error"):
            assert people([*cells, error]).value_cells("x") == [*expected, None]
    with pytest.raises(HcbidsError, match="line 2: the trial_type is a spreadsheet's error"):
        read_events(saved(f"onset\tduration\ttrial_type\n0\t1\t{error}\n"))
    with pytest.raises(HcbidsError, match="line 3, column 'a'"):
        read_series_table(saved(f"a\tb\n1.5\t2\n{error}\t3\n2.5\t1\n"))
    regions = read_labels(saved(f"index\tname\tlobe\n1\tA\t{error}\n2\t{error}\tF\n"), "image", [1, 2])[1]
    assert (regions.names, regions.lobes) == (("A", "2"), ("other", "F"))


@pytest.mark.parametrize(("written", "asked"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_unicode_forms_are_the_same_text(saved, written, asked):
    mixed = unicodedata.normalize(written, "id\tétat\né1\tcontrôle\n") + unicodedata.normalize(asked, "2\tcontrôle\n")
    subject = unicodedata.normalize(asked, "é1")
    table = read_participants(saved(mixed), [subject, "2"])
    assert table.categories(unicodedata.normalize(asked, "état")) == {subject: "contrôle", "2": "contrôle"}


def test_full_width_text_and_a_final_period(people):
    wide = {code: code + 0xFEE0 for code in range(0x21, 0x7F)}
    assert people(["awake", "awake".translate(wide), "awake.", "awake"]).value_cells("x") == ["awake"] * 4
    assert people(["1", "-2.5".translate(wide)]).value_cells("x") == [1, -2.5]


@pytest.mark.parametrize(
    ("title", "rows"),
    [("Sheet1", [["Our study"]]), ("README", [["participant_id", "who"]]), ("x", [["name", "use"], ["id", "who"]])],
)
def test_a_workbook_that_starts_with_notes_and_has_a_formula(tmp_path, title, rows):
    book = openpyxl.Workbook()
    book.active.title = title
    for row in rows:
        book.active.append(row)
    sheet = book.create_sheet("people")
    for row in (["participant_id", "age", "months"], [1, 20, "=B2*12"]):
        sheet.append(row)
    book.save(tmp_path / "people.xlsx")
    table = read_participants(tmp_path / "people.xlsx", ["1"])
    assert table.values("age") == {"1": 20}
    with pytest.raises(HcbidsError, match="formulas without their results"):
        table.categories("months")


@pytest.mark.parametrize(
    "text",
    [
        "0 ??? Unknown 0 0 0 0\n1 L.A A 1 2 3 255\n2 L.B B 1 2 3 255\n2 L.B B-Proper 1 2 3 255\n3 C c1 1 2 3 255\n"
        "3 C c2 1 2 3 255\n",
        ",0\n0,A\n1,B\n2,C\n",
        ",0\n0,Background\n1,A\n2,B\n3,C\n",
        "\t0\n1\tA\n2\tB\n3\tC\n",
        ",label\n0,A\n1,B\n2,C\n",
        "index,label,name\n0,1,A\n1,2,B\n2,3,C\n",
        "index,label,name\n0,3,C\n1,1,A\n2,2,B\n3,0,none\n",
    ],
)
def test_label_tables_of_mrtrix_and_pandas(saved, text):
    labels, regions = read_labels(saved(text), "image", [1, 2, 3])
    assert (labels, regions.names) == ([1, 2, 3], ("A", "B", "C"))


def test_names_of_two_words_are_not_those_of_mrtrix(saved):
    regions = read_labels(saved("1 Left Insula 1 2 3 0\n2 Right Insula 1 2 3 0\n"), "image", [1, 2])[1]
    assert regions.names == ("Left Insula", "Right Insula")
