"""The same table, however it was saved; and a message that names the cell where it is in doubt."""

import csv
import io
import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA

from scara_core import DataColumns, InputError, ScaraWarning, read_table
from scara_core.tables import sources, table

HEADER = ["id", "x", "site", "y"]
ROWS = [["001", 1.5, "Zürich", 1], ["002", -2.25, "Köln", 0], ["003", 1234.5, "Zürich", None]]
CLEAN = "id,x,site,y\n001,1.5,Zürich,1\n002,-2.25,Köln,0\n003,1234.5,Zürich,\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def run(content, *columns, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, columns or None, data=DataColumns(**options))

    return run


def assert_clean(frame):
    frame = frame.rename(columns=str.lower)
    assert list(frame["id"]) == ["001", "002", "003"]
    assert list(frame["x"]) == [1.5, -2.25, 1234.5]
    assert list(frame["site"]) == ["Zürich", "Köln", "Zürich"]
    np.testing.assert_array_equal(frame["y"], [1, 0, np.nan])


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows.items() if isinstance(rows, dict) else rows:
            sheet.__setitem__(*row) if isinstance(rows, dict) else sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "excel's unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u00a0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "separator line": "sep=;\n" + EUROPEAN,
    "title": "Trial 7, interim data\n\n" + CLEAN,
    "padded title": "Trial 7,,,\nExported,today,,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": CLEAN.replace("\n", ",\n").replace("y,", "y"),
    "spaces": CLEAN.replace(",", " , ").replace("Köln", '"Köln"'),
    "header case": CLEAN.replace("id,x,site,y", "ID,X,Site,Y"),
    "label case": CLEAN.replace("5,Zürich,\n", "5,zürich,\n"),
    "typographic minus": CLEAN.replace("-", "−"),
    "exponent": CLEAN.replace("1234.5", "1.2345E+03"),
    "true and false": CLEAN.replace(",1\n", ",TRUE\n").replace(",0\n", ",false\n"),
    "xlsx": workbook(data=[HEADER, *ROWS]),
    "xlsx with a title and notes": workbook(
        notes=[["Read me"]], data=[["Title"], [], *([None, *row] for row in [HEADER, *ROWS])]
    ),
}


@pytest.mark.parametrize("columns", [(), HEADER], ids=["all", "named"])
@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_clean_table(read, form, columns):
    assert_clean(read(SAVED[form], *columns))


def test_a_code_page_is_assumed_aloud_or_named(read):
    for content in CLEAN.encode("cp1252"), CLEAN.encode().replace("ö".encode(), b"\xf6"):
        with pytest.warns(ScaraWarning, match="Windows-1252.*row 2, column 'site'"):
            assert_clean(read(content))
    assert list(read("site\nŁódź\n".encode("cp1250"), encoding="cp1250")["site"]) == ["Łódź"]
    with pytest.raises(InputError, match="encoding = 'klingon' is not known"):
        DataColumns(encoding="klingon")


@pytest.mark.parametrize("word", ["", "NA", "n/a", "NaN", ".", "NULL", "#N/A", "None", "-", "?"])
def test_spellings_of_missing(read, word):
    np.testing.assert_array_equal(read(f"a,x\n1,2\n2,{word}\n")["x"], [2, np.nan])


def test_missing_codes_can_be_kept_to_one_column(read):
    content = "a,b\n9,9.0\n1,2\n"
    assert list(read(content, missing=[9]).isna().sum()) == [1, 1]
    assert list(read(content, missing={"B": [9]}).isna().sum()) == [0, 1]


def test_labels_that_look_missing_stay_text_unless_listed(read):
    content = "region,ok\nEU,yes\nNA,NA\nn/a,no\n"
    with pytest.warns(ScaraWarning, match="row 3, column 'region': 'NA' was read as a label"):
        frame = read(content)
    assert list(frame["region"].cat.codes) == [0, 1, -1]
    assert list(frame["ok"].cat.codes) == [1, -1, 0]
    assert list(read(content, missing=["NA"])["region"].cat.codes) == [0, -1, -1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('a,x\n1,2\n2,"1,234"\n', "row 3, column 'x': '1,234' could be 1234 or 1.234"),
        ('a,x\n1,2.5\n2,"1,234"\n', "row 3, column 'x': '1,234' could be"),
        ("a;x\n1;1.234\n", "row 2, column 'x': '1.234' could be"),
        ("a;x\n1;2,5\n2;1.234\n", "row 3, column 'x': '1.234' could be"),
        ("a;x\n1;2,5\n2;3,5\n3;1.5\n", "row 4, column 'x': '1.5' does not have the decimal comma"),
        ("Title\n\na,x\n1,7\n\n2,<5\n", "row 6, column 'x': '<5' is not a number"),
        ("a,x\n1,7\n2,yes\n", "'yes' is not a number"),
        ("a,x\n1,7\n2,inf\n", "'inf' is not a number"),
        ("a,x\n1,7\n2,1_0\n", "'1_0' is not a number"),
        ("a,x\n1,7\n2,10²\n", "'10²' is not a number"),
        ("a,x\n1,7\n2,1e999\n", "'1e999' is too large"),
        ("x,a,X\n1,2,3\n", "row 1: the header has 'x' in column 1 and 'X' in column 3"),
        ("x,a,x\n1,2,3\n", "'x' in column 1 and 'x' in column 3"),
        ("a,xx\n1,2\n", "no column 'x'. Did you mean 'xx'"),
        ("a,x,y\n1,2,0\n2,1,5,\n", "row 3 does not have the header's 3 cells"),
        ("a,x,y\n1,2,0\n2,1", "row 3 does not have the header's 3 cells"),
        ('a,x,y\n1,2,"b\n2,3,c\n', "row 2 cannot be read"),
        ('a,x,y\n1,2,"\n2,3,c\n3,4,"\n', "row 2 has a quote that takes in the rows after it"),
        ("who,a,x\nb,1,2\nTotal,1,2\n", "row 3 starts with 'Total'"),
        ("", "it is empty"),
        (bytes(range(256)), "not a text file"),
        (b"\xd0\xcf\x11\xe0 and so on", "old or password-protected Excel"),
        (workbook(s=[["a", "x"], [1, 2]])[:500], "damaged"),
        (workbook(s=[["a", "x"], [1, "#DIV/0!"]]), "row 2, column 'x': '#DIV/0!'"),
        (workbook(s=[["a", "x"], [1, "=A2"]]), "row 2, column 'x': '=.not calculated"),
        (workbook(s={"A1": "a", "B1": "x", "XFD1048576": 1}), "over 50,000,000 cells"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_what_is_in_doubt_is_named(read, content, message):
    with pytest.raises(InputError, match=f"table.csv: .*({message})"):
        read(content, "a", "x")


def test_the_decimal_mark_comes_from_the_option_or_other_numbers(read):
    content = "a;x\n1;1,234\n"
    assert read(content, decimal=".")["x"].item() == 1234
    assert read(content, decimal=",")["x"].item() == 1.234
    assert read("a;x\n0,5;1,234\n")["x"].item() == 1.234
    assert read("a,x\n1,1.234\n")["x"].item() == 1.234
    assert list(read("x\n1,5\n2,5\n", "x")["x"]) == [1.5, 2.5]


def test_columns_that_are_not_asked_for_do_not_count(read):
    frame = read('x,n,n,note\n1,<5,2,"two\nlines"\n2,3,,\n', "x")
    assert frame["x"].to_dict() == {2: 1, 3: 2}


def test_two_sheets_that_fit_need_a_choice(read):
    content = workbook(old=[["x"], [1]], new=[["x"], [2]])
    with pytest.raises(InputError, match="'old' and 'new' could each be the table"):
        read(content, "x")
    assert read(content, "x", sheet="New")["x"].item() == 2
    with pytest.raises(InputError, match=r"no sheet 'neww'\. Did you mean 'new'"):
        read(content, "x", sheet="neww")


def test_sas_transport_keeps_its_zeros_and_its_last_patient(read):
    content = (DATA / "tables" / "patients.xpt").read_bytes()  # Written by pyreadstat.
    frame = read(content, "id", "x", "site", "y")
    assert list(frame["id"]) == ["001", "002", "003", "004"]
    np.testing.assert_array_equal(frame["x"], [1.5, -2.25, 0, np.nan])
    assert list(frame["y"]) == [1, 0, 1, 0]
    assert list(frame["site"].dropna()) == ["Zürich", "Köln"]
    for damaged, message in (content[:-90], "damaged"), (content + content[240:], "several"):
        with pytest.raises(InputError, match=message):
            read(damaged)


def test_a_data_frame_is_read_by_the_same_rules_and_left_alone():
    frame = pd.DataFrame([*ROWS, [None, None, " ", None]], columns=["ID ", "x", "site", "y"])
    frame = frame.convert_dtypes()
    before = frame.copy()
    assert_clean(read_table(frame))
    assert_clean(read_table(frame[:3].set_index("ID "), HEADER))
    pd.testing.assert_frame_equal(frame, before)
    ordered = pd.DataFrame({"g": pd.Categorical([2, 1], categories=[2, 1])})
    assert list(read_table(ordered)["g"].cat.categories) == ["2", "1"]
    with pytest.raises(InputError, match="not a path or a pandas DataFrame"):
        read_table({"x": [1]})


def test_a_column_can_be_forced_to_text_numbers_or_levels():
    frame = pd.DataFrame({"a": ["1", "NA"], "b": ["045", "7"], "c": ["1.0", "2"]})
    read = read_table(frame, text=["a"], numeric=["b"], levels={"c": [2, 1]})
    assert read.to_numpy().tolist() == [["1", 45, "1"], ["NA", 7, "2"]]


def test_rows_are_selected_and_blanks_filled_as_for_a_design(read):
    content = "week,x,flag\n0,<5,Y\n24,2,Y\n24,3,\n"
    frame = read(content, "x", "flag", where={"week": 24}, blank={"flag": "N"})
    assert frame.to_dict("index") == {3: {"x": 2, "flag": "Y"}, 4: {"x": 3, "flag": "N"}}


def test_limits(read, monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="over 2 rows"):
        read(CLEAN)
    monkeypatch.setattr(sources, "MAX_BYTES", 20)
    with pytest.raises(InputError, match="over 20 bytes"):
        read(CLEAN)


def test_rows_keep_their_numbers_through_a_long_file(read):
    frame = read("a,x\n" + "".join(f"{n},{n / 8}\n\n" for n in range(12_000)))
    np.testing.assert_array_equal(frame.index, 2 + 2 * np.arange(12_000))
    np.testing.assert_array_equal(frame["x"], np.arange(12_000) / 8)


@given(
    values=st.lists(st.floats(-1e100, 1e100), min_size=1, max_size=8),
    separator=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
)
def test_a_number_is_read_exactly_or_refused(tmp_path_factory, values, separator, mark):
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    with path.open("w", newline="") as file:
        rows = [("a", "x"), *((1, repr(value).replace(".", mark)) for value in values)]
        csv.writer(file, delimiter=separator).writerows(rows)
    assert list(read_table(path, data=DataColumns(decimal=mark))["x"]) == values
    try:
        outcome = list(read_table(path)["x"])
    except InputError as error:
        outcome = values if "could be" in str(error) else error
    assert outcome == values
