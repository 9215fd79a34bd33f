import re

import numpy as np
import openpyxl
import pytest
from helpers import read, sidecar, write_series
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from hcbids import HcbidsError
from hcbids.bids.inputs import series_table
from hcbids.bids.inputs.series_table import read_series_table
from hcbids.bids.tables import missing_codes, tsv
from hcbids.bids.tables.participants import read_participants
from hcbids.signals.atlases.atlas_labels import read_labels

pytestmark = pytest.mark.filterwarnings("ignore::hcbids.HcbidsWarning")


def commas(text):
    return re.sub(r"(\d)\.(\d)", r"\1,\2", text)


FORMS = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without bom": lambda text: text.encode("utf-16-le"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "commas": lambda text: text.replace("\t", ",").encode(),
    "semicolons": lambda text: commas(text).replace("\t", ";").encode(),
    "sep line": lambda text: ("sep=;\n" + text.replace("\t", ";")).encode(),
    "decimal commas": lambda text: commas(text).encode(),
    "quoted": lambda text: re.sub(r"[^\t\n]+", r'"\g<0>"', commas(text)).replace("\t", ",").encode(),
    "title": lambda text: f"Study 7\n\n{text}".encode(),
    "padded title": lambda text: f"Study 7\t\t\n{text}".encode(),
    "empty rows": lambda text: text.replace("\n", "\n\t\t\n\n").encode(),
    "stray spaces": lambda text: text.replace("\t", " \t\xa0").replace("\n", "  \n").encode(),
    "trailing tabs": lambda text: text.replace("\n", "\t\t\n").encode(),
    "aligned": lambda text: text.replace("\t", "   ").encode(),
    "NA": lambda text: text.replace("n/a", "NA").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}
every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.tsv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@every_form
def test_participants(saved, form):
    text = "Participant_ID\tGroup\tage\nsub-01\tcontrôle\t20.5\n2\tCONTRÔLE\tn/a\nSUB-03\tpatient\t31\nsub-09\tn/a\t4\n"
    table = read_participants(saved(form(text)), ["01", "02", "03"])
    assert table.categories("group") == {"01": "contrôle", "02": "contrôle", "03": "patient"}
    assert table.values("age") == {"01": 20.5, "03": 31}
    assert table.unmatched == ["09"]


@every_form
def test_atlas_labels(saved, form):
    labels, regions = read_labels(saved(form("Index\tName\tLobe\n7\tAé\tF\n2\tB\tn/a\n0\tnone\tF\n")), "image", [2, 7])
    assert (labels, regions.names, regions.lobes) == ([2, 7], ("B", "Aé"), ("other", "F"))


@every_form
def test_series(saved, form):
    values, names = read_series_table(saved(form("é\tb\tc\n1.5\t-2e-1\tn/a\n0.25\t4\tn/a\n-3.125\t5.5\tn/a\n")))
    assert names == ("é", "b", "c")
    assert_array_equal(values, [[1.5, -0.2, np.nan], [0.25, 4, np.nan], [-3.125, 5.5, np.nan]])


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("", "123"),
        ("#a\t#b\t#c\n", "abc"),
        ("# a\tb\tc\n", "abc"),
        ("# made by another tool\n", "123"),
        ("0\t1\t2\n", "012"),
        ("4\t9\t7\n", "497"),
    ],
)
@pytest.mark.parametrize("separator", ["\t", " "])
def test_series_headers(saved, header, names, separator):
    text = header + "1.5\t2\t3\n4\t5.5\t6\n7\t8\t9.5\n"
    values, found = read_series_table(saved(text.replace("\t", separator)))
    assert (values.tolist(), found) == ([[1.5, 2, 3], [4, 5.5, 6], [7, 8, 9.5]], tuple(names))


@pytest.mark.parametrize(
    "text", ["\ta\tb\n0\t1.5\t2\n1\t4\t3\n", "a\tb\n1\t1.5\t2\n2\t4\t3\n", "time\ta\tb\n0\t1.5\t2\n2\t4\t3\n"]
)
def test_row_numbers_are_no_region(saved, text):
    values, names = read_series_table(saved(text))
    assert (values.tolist(), names) == ([[1.5, 2], [4, 3]], ("a", "b"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\tb\n1\t2\n3\n4\t5\n", "line 3, has 1 cells"),
        ("a\tb\n1\t2\n3\t4\t5\n", "line 3, has 3 cells"),
        ("a\tb\n1\t2\n3\tx\n", "line 3, column 'b': 'x' is not a number"),
        ("1.5\t2.5\toops\n3\t4\t5\n6\t7\t8\n", "'oops' is not a number"),
        ("a\tb\n1\t2\n3\tinf\n", "'inf' is not a number"),
        ("a\tb\n1,234\t2\n3\t4\n", "decimal comma or a thousands separator"),
        ("a\tb\n1,5\t2.5\n3\t4\n", "has a comma"),
        ('a\tb\n"1\t2\n3\t4\n5\t6\n', "unclosed quotation mark"),
        ("a\tb\n", "fewer than 2 volumes"),
        ("\n\n", "no rows"),
        ("é\t".encode() + "é\n".encode("cp1252"), "mixes UTF-8"),
        (b"PK\x03\x04....", "workbook"),
        (bytes(range(1, 256)) + b"\0", "known encoding"),
    ],
)
def test_ambiguous_or_broken_series_are_refused(saved, content, message):
    with pytest.raises(HcbidsError, match=f"table.tsv.*{message}"):
        read_series_table(saved(content))


def test_a_table_past_the_limit_is_not_read(tmp_path):
    with (tmp_path / "huge.tsv").open("wb") as file:
        file.truncate(50_000_000_000)
    with pytest.raises(HcbidsError, match="past the limit"):
        read_series_table(tmp_path / "huge.tsv")


def test_ids_that_repeat_or_could_be_either(saved):
    table = read_participants(saved("participant_id\tg\th\n1\ta\tx\nsub-01\ta\ty\n"), ["01"])
    assert table.categories("g") == {"01": "a"}
    with pytest.raises(HcbidsError, match="sub-01 on lines 2, 3 with different values"):
        table.categories("h")
    with pytest.raises(HcbidsError, match="could be any of sub-01, sub-001"):
        read_participants(saved("participant_id\tg\n1\ta\n"), ["01", "001"])
    table = read_participants(saved("participant_id\tg\nsub-1\ta\nsub-01\tb\n"), ["01"])
    assert table.categories("g") == {"01": "b"}


def test_a_slip_does_not_turn_numbers_into_categories(saved):
    table = read_participants(saved("participant_id\tage\n1\t20\n2\t3o\n3\t40\n"), ["1", "2", "3"])
    with pytest.raises(HcbidsError, match="line 3, column 'age': '3o'"):
        table.values("age")


def test_a_look_up_table(saved):
    labels, regions = read_labels(saved("# colours\n0 Unknown 0 0 0 0\n1 A 1 2 3 0\n12  A 4 5 6 0\n"), "image", [1, 12])
    assert (labels, regions.names) == ([1, 12], ("A (1)", "A (12)"))


@given(st.lists(st.lists(st.floats(allow_infinity=False), min_size=3, max_size=3), min_size=1))
def test_written_numbers_come_back_exactly(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "numbers.tsv"
    path.write_bytes(tsv.matrix_bytes(["nan", "n/a", "c"], np.array(rows)))
    assert_array_equal(tsv.read_matrix(path, range(3)), rows)


def test_n_a_columns_and_rows_from_xcp_d(run, tmp_path, out):
    values = np.random.default_rng(0).normal(size=(20, 4))
    values[:, 1] = values[3] = np.nan
    path = write_series(tmp_path / "data", "01", values)
    path.rename(path.with_name("sub-01_task-rest_space-fsLR_seg-4S_den-91k_stat-mean_timeseries.tsv"))
    run(tmp_path / "data", out, "participant")
    found = read(out, "sub-01_task-rest_space-fsLR_atlas-4S_den-91k_stat-pearson_desc-none_relmat.tsv")
    np.testing.assert_allclose(found.iloc[:, 1:], np.corrcoef(np.delete(values, 3, axis=0).T), atol=1e-7)
    assert sidecar(out, "*_hyperedges.json")["NumberOfVolumes"] == 19
    assert "taken as denoised" in run(tmp_path / "data", out, "participant", "--dummy-scans", 3, expect=64).err


def test_numpy_and_pandas_leftovers_are_not_taken_for_data(saved):
    values, path = np.random.default_rng(0).normal(size=(9, 3)), saved("")
    np.savetxt(path, np.vstack([[1001, 1002, 1005], values]))
    assert_array_equal(read_series_table(path)[0], values)
    for header in ("", "Time (s)\ta\tb\tc"):
        np.savetxt(path, np.c_[0.72 * np.arange(9), values], delimiter="\t", header=header, comments="")
        with pytest.warns(UserWarning, match="taken as time"):
            assert_array_equal(read_series_table(path)[0], values)
    np.savetxt(path, values.T)
    with pytest.warns(UserWarning, match="transpose"):
        read_series_table(path)
    np.savetxt(path, np.vstack([[7, 8, 12], values]), header="a b c", comments="")
    with pytest.raises(HcbidsError, match="second header"):
        read_series_table(path)


@pytest.mark.parametrize("code", ["-9999", "-99", "999", "-9", "9999.0", "888"])
@pytest.mark.parametrize("times", [1, 5, 30])
def test_codes_for_missing_are_refused_at_any_frequency(saved, code, times):
    cells = [code] * times + list(range(90, 130, 3))
    table = read_participants(
        saved("id\tiq\n" + "".join(f"{n}\t{cell}\n" for n, cell in enumerate(cells))), ["0", "31"]
    )
    with pytest.raises(HcbidsError, match=r"line 2: iq .* looks like a code for missing"):
        table.values("iq")


@pytest.mark.parametrize(
    ("others", "added", "codes", "suspects"),
    [
        (range(3000, 7000, 200), [9999] * 4, [9999], [9999]),
        (range(-400, 400, 40), [-999] * 4, [-999], [-999]),
        (range(90, 130, 2), [999] * 4 + [9995] * 4, [999, 9995], [999, 9995]),
        (range(90, 130, 2), [-5000] * 15, [], [-5000]),
        (range(200, 600, 20), [999], [], [999]),
        (range(200, 1500, 50), [999] * 5, [], [999]),
        (range(200, 1500, 50), [999, 666], [], []),
        ([0, 1] * 10, [5000], [], [5000]),
        (range(60, 96), [99] * 3, [], []),
    ],
)
def test_codes_beside_wide_ranges(others, added, codes, suspects):
    sure, doubted = missing_codes.among_numbers(np.array([*others, *added], float))
    assert (sure, sorted(doubted)) == (codes, suspects)


def test_a_code_among_categories_is_doubted_but_an_identifier_is_not():
    assert missing_codes.among_categories(["m", "f", "999"]) == ["999"]
    assert missing_codes.among_categories(["1", "2", "99"]) == ["99"]
    assert missing_codes.among_categories(["98", "99", "100"]) == []


def test_an_iq_of_99_is_no_code(saved):
    assert read_participants(saved("id\tiq\n1\t99\n2\t99\n3\t104\n4\t120\n"), ["1"]).values("iq") == {"1": 99}


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Our study"], [], ["participant_id", "group", "age"], [1, "a", 20.5], ["sub-02", "b", None]):
        book.active.append(row)
    book.save(tmp_path / "people.xlsx")
    table = read_participants(tmp_path / "people.xlsx", ["01", "02"])
    assert (table.categories("group"), table.values("age")) == ({"01": "a", "02": "b"}, {"01": 20.5})
    book.active["C5"] = "=C4+1"
    book.save(tmp_path / "people.xlsx")
    with pytest.raises(HcbidsError, match="formulas without their results"):
        read_participants(tmp_path / "people.xlsx", ["01", "02"]).values("age")


@given(
    st.lists(
        st.sampled_from(["a", "B_2", "7Net.1", "time", "csf", "12", "nan", "x_hash-1", "c d"]), min_size=2, max_size=4
    ),
    st.lists(
        st.sampled_from(["1", "-0.25", "3e-7", "2.5", "n/a", "nan", "+1", "1,5", "", ".5"]), min_size=24, max_size=24
    ),
)
def test_the_quick_reader_of_plain_series_agrees_with_the_general_one(tmp_path_factory, names, cells):
    path = tmp_path_factory.getbasetemp() / "plain.tsv"
    for content in (cells, [cell if cell in ("1", "n/a", "3e-7") else "0.1" for cell in cells]):
        path.write_text("".join("\t".join(row) + "\n" for row in [names, *np.reshape(content, (-1, len(names)))]))
        if quick := series_table._plain_columns(path):
            for ours, general in zip(quick, series_table._any_columns(path), strict=True):
                assert_array_equal(ours, general)
    path.write_text("a\tb\n" + "0.5\tn/a\n" * 3)
    assert_array_equal(series_table._plain_columns(path).values, [[0.5, np.nan]] * 3)


@given(st.lists(st.floats(width=32), min_size=6, max_size=6))
def test_weights_are_written_with_all_their_digits(tmp_path_factory, weights):
    path, values = tmp_path_factory.getbasetemp() / "weights.tsv", np.reshape(weights, (2, 3)).astype(np.float32)
    path.write_bytes(tsv.matrix_bytes(["Node", *"abc"], values, ['n/a "x"', "=1,2"]))
    assert_array_equal(
        tsv.read_matrix(path, range(1, 4)).astype(np.float32), np.where(np.isinf(values), np.nan, values)
    )


@pytest.mark.parametrize("dashes", ["-", "---"])
def test_a_row_of_dashes_under_the_header_is_no_volume(saved, dashes):
    with pytest.warns(UserWarning, match="only dashes"):
        values = read_series_table(saved(f"a\tb\n{dashes}\t{dashes}\n0.5\t1.5\n0.25\t2.5\n"))[0]
    assert_array_equal(values, [[0.5, 1.5], [0.25, 2.5]])
