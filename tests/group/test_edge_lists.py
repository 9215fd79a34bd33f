"""Lists of edges as people type and save them."""

import pandas as pd
import pytest

from hcbids import HcbidsError, HcbidsWarning
from hcbids.group.inputs.edge_list import read_edge_list
from hcbids.group.questions.hypotheses.naming import Names

EXPECTED = [(("a", "b"), 1), (("a", "c", "d"), -1), (("b", "d"), 0)]


def rows_of(tmp_path, text, encoding="utf-8"):
    (tmp_path / "list.csv").write_text(text, encoding=encoding)
    return [(edge.regions, edge.sign) for edge in read_edge_list(tmp_path / "list.csv").edges]


@pytest.mark.parametrize(
    "signs",
    [
        ("+", "-", ""),
        ("'+", "'-", "n/a"),
        ("+1", "-1", "0"),
        ("1.0", "\u22121,0", "NA"),
        ("Positive", "NEG.", "both"),
        ("plus", "\u2013", "\u00b1"),
        (">", "\u2212", "?"),
    ],
)
def test_signs_are_read_however_they_are_spelt(tmp_path, signs):
    text = "region_1;region_2;region_3;sign\na;b;;{}\na;c;d;{}\nb;d;n/a;{}\n".format(*signs)
    assert rows_of(tmp_path, text) == EXPECTED


@pytest.mark.parametrize(
    "header",
    ["Region 1,Region 2,Region 3,Sign", "ROI1,ROI2,ROI3,direction", "region_a,region_b,region_c,Expected sign"],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_headers_are_read_however_they_are_spelt(tmp_path, header, encoding):
    assert rows_of(tmp_path, f"Our hypotheses\n\n{header}\r\na, b,,+\r\n\r\na,c,d,-\r\nb,d,,\r\n", encoding) == EXPECTED


def test_a_workbook_with_numbers_for_regions_and_signs(tmp_path):
    table = pd.DataFrame({"region_1": [1, 1], "region_2": [2, 3], "region_3": [None, 4], "sign": [1, -1]})
    table.to_excel(tmp_path / "list.xlsx")
    edges = read_edge_list(tmp_path / "list.xlsx").edges
    assert [(edge.regions, edge.sign) for edge in edges] == [(("1", "2"), 1), (("1", "3", "4"), -1)]


def test_findings_that_a_spreadsheet_saved_keep_their_settings_and_their_significant_rows(tmp_path):
    (tmp_path / "edges.csv").write_text(
        "estimator;order;parameters;region_1;region_2;region_3;t;effect_size;p_fwe\n"
        "tc;3;eps=0.5,scale=sd;a;b;c;-5,1;-0,6;9,99E-04\npearson;2;n/a;a;b;n/a;4,5;0,5;<0,001\n"
        "pearson;2;n/a;a;c;n/a;2,5;0,3;0,05\n"
    )
    edges = read_edge_list(tmp_path / "edges.csv").edges
    found = [(edge.estimator, edge.sign, edge.effect_size) for edge in edges]
    assert found == [("tc:eps=0.5,scale=sd", -1, -0.6), ("pearson", 1, 0.5)]


def test_the_root_of_f_gives_no_sign(tmp_path):
    text = "region_1,region_2,t,p_fwe,mean_a,mean_b,mean_c\na,b,4.2,0.01,1,2,3\n"
    assert rows_of(tmp_path, text) == [(("a", "b"), 0)]


def test_the_order_of_the_classes_survives_that_of_the_columns(tmp_path):
    (tmp_path / "edges.csv").write_text("Mean control,Mean patient,region_1,region_2,t,p_fwe\n0.1,0.3,a,b,4.2,0.01\n")
    assert read_edge_list(tmp_path / "edges.csv").classes == ["patient", "control"]


def test_a_mistyped_column_is_not_passed_over_in_silence(tmp_path):
    with pytest.warns(HcbidsWarning, match="'sing' .* meant as 'sign'"):
        rows_of(tmp_path, "region_1,region_2,sing\na,b,+\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\nc,d\n", "needs the columns region_1 and region_2"),
        ("region_1,region_2,sign\na,,+\n", "line 2 has fewer than two regions"),
        ("region_1,region_2,sign\na,b,#NAME?\n", "line 2: '#NAME\\?' is no sign"),
        ("region_1,region_2,sign\na,b,2\n", "'2' is no sign"),
        ("order,region_1,region_2,t,p_fwe\n3,a,b,5,0.01\n", "has the order 3, and fewer regions"),
        ("region_1,region_2,region_3\na,b,#REF!\n", "in place of a region"),
        ("estimator,order,region_1,region_2,mean,sd\npearson,2,a,b,0.5,0.1\n", "has no tests"),
    ],
)
def test_a_faulty_list_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(HcbidsError, match=message):
        rows_of(tmp_path, text)


def test_a_name_is_found_in_any_spelling_that_fits_only_one_region():
    names = Names(["007", "Left Amygdala", "V1", "v1", "A1_2", "A12"])
    typed = ["7", "left_amygdala", "v1", "V 1", "a12", "A1-2"]
    assert list(map(names.get, typed)) == ["007", "Left Amygdala", "v1", None, "A12", None]
