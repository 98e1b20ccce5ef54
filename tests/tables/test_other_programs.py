"""Text and workbooks as R, SPSS, SAS, Stata, REDCap, Castor and XlsxWriter write them."""

import datetime
import io
import os
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
import xlwt

from scara_core import InputError, ScaraWarning, read_table
from scara_core.tables.export import write_whole

pytestmark = pytest.mark.filterwarnings("error::scara_core.ScaraWarning")

HEADER = ["id", "site", "x"]
ROWS = [[7, "St Gallen", 0.5], [8, None, -1.25], [9, "Graz", None]]
R_TABLE = '"id" "site" "x"\n"1" 7 "St Gallen" 0.5\n"2" 8 NA -1.25\n"3" 9 "Graz" NA\n'
R_CSV = '"","id","site","x"\n"1",7,"St Gallen",0.5\n"2",8,NA,-1.25\n"3",9,"Graz",NA\n'
DESIGN = """
arms = ["Łódź", "B"]
max_n = 100
response = { kind = "gaussian", formula = "change ~ 1", better = "lower" }
allocation = { kind = "equal" }
stopping = { kind = "fixed", n = 100 }
data = { id = "id" }
"""


def xlsx(fill=None, **sheets):
    book = xlsxwriter.Workbook(buffer := io.BytesIO(), {"in_memory": True})
    for name, rows in sheets.items():
        sheet = book.add_worksheet(name)
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    if fill:
        fill(sheet, book)
    book.close()
    return buffer.getvalue()


def edited(workbook, old, new, part="xl/worksheets/sheet1.xml"):
    source = zipfile.ZipFile(io.BytesIO(workbook))
    assert old in source.read(part)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in source.namelist():
            content = source.read(name)
            archive.writestr(name, content.replace(old, new) if name == part else content)
    return buffer.getvalue()


def xls(rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for number, row in enumerate(rows):
        for place, cell in enumerate(row):
            if str(cell).startswith("#"):
                sheet.row(number).set_cell_error(place, cell)
            elif isinstance(cell, datetime.date):
                sheet.write(number, place, cell, xlwt.easyxf(num_format_str="dd/mm/yy"))
            else:
                sheet.write(number, place, cell)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def with_gaps_as(mark):
    return [HEADER, *([mark if cell is None else cell for cell in row] for row in ROWS)]


EXPORTS = {
    "write.csv": R_CSV,
    "write.csv2": R_CSV.replace(",", ";").replace(".", ","),
    "write.table": R_TABLE,
    "write.table, decimal commas": R_TABLE.replace(".", ","),
    "write.table, empty for NA": R_TABLE.replace("NA", ""),
    "write.table, commas": R_CSV[3:],
    "write.table, tabs": R_CSV[3:].replace(",", "\t"),
    "write.table, no row names": '"id" "site" "x"\n7 "St Gallen" 0.5\n8 NA -1.25\n9 "Graz" NA\n',
    "write_delim": 'id site x\n7 "St Gallen" 0.5\n8 "" -1.25\n9 Graz NA\n',
    "spss": "\ufeffid;site;x\r\n7;St Gallen;,5\r\n8; ;-1,25\r\n9;Graz; \r\n",
    "spss, xlsx": edited(xlsx(data=with_gaps_as(77)), b"><v>77</v>", b' t="e"><v>#NULL!</v>'),
    "spss, xls": xls(with_gaps_as("#NULL!")),
    "spss, workbook saved as csv": "id,site,x\n7,St Gallen,.5\n8,#NULL!,-1.25\n9,Graz,#NULL!\n",
    "sas": "id,site,x\n7,St Gallen,0.5\n8, ,-1.25\n9,Graz,.\n",
    "sas, xlsx": xlsx(data=with_gaps_as(".")),
    "stata": 'id\tsite\tx\n7\t"St Gallen"\t.5\n8\t""\t-1.25\n9\t"Graz"\t\n',
    "stata, xls": xls([HEADER, *ROWS]),
    "redcap": "\ufeffid,redcap_event_name,site,x,race___1,form_complete\n"
    '7,baseline_arm_1,"St Gallen",0.5,1,2\n8,baseline_arm_1,,-1.25,0,2\n9,baseline_arm_1,Graz,,0,0',
    "castor": '\ufeffid;"Participant Status";site;x;\n7;"Not Set";"St Gallen";0.5;\n'
    '8;"Not Set";;-1.25;\n9;"Not Set";Graz;;\n',
    "castor, xlsx": xlsx(results=[HEADER, *ROWS], events=[["id", "event"], [7, "a"], [7, "b"]]),
}


@pytest.fixture
def read(tmp_path):
    def run(content, *columns, **options):
        (path := tmp_path / "table").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return read_table(path, columns or None, **options).reset_index(drop=True)

    return run


@pytest.mark.parametrize("form", EXPORTS)
def test_each_export_gives_the_clean_table(read, form):
    clean = read_table(pd.DataFrame(ROWS, columns=HEADER)).reset_index(drop=True)
    pd.testing.assert_frame_equal(read(EXPORTS[form], *HEADER), clean)
    if form != "castor, xlsx":
        pd.testing.assert_frame_equal(read(EXPORTS[form])[HEADER], clean)


def test_r_tells_a_region_from_a_gap_and_escapes_quotes(read):
    content = '"n" "site"\n"1" 1 "NA"\n"2" 2 NA\n"3" 3 "St \\"Mary\\" NA x"\n'
    levels = ["NA", 'St "Mary" NA x']
    assert list(read(content, levels={"site": levels})["site"].cat.codes) == [0, -1, 1]
    assert list(read('"n","site"\n1,NA\n2,EU\n', levels={"site": ["NA", "EU"]})["site"]) == [
        "NA",
        "EU",
    ]


def test_row_names_without_quotes_are_assumed_aloud_or_refused(read):
    for separator in " \t,":
        with pytest.warns(ScaraWarning, match="R's row name: in row 2, 'a' is '7'"):
            frame = read("a x\n1 7 0.5\n2 8 1.5\n".replace(" ", separator), "a", "x")
        assert frame.to_numpy().tolist() == [[7, 0.5], [8, 1.5]]
    with pytest.raises(InputError, match="does not have the header's 2 cells"):
        read("a,x\n1,7,5\n2,8,5\n", "a", "x")
    with pytest.raises(InputError, match="may be R's row name"):
        read('"a","x"\n"1",7,\n"2",8,\n', "a", "x")


def test_spaces_within_one_column_do_not_split_it(read):
    assert list(read("study site\nSt Gallen\nLe Mans\n")) == ["study site"]


def test_an_old_workbook_keeps_dates_and_shows_its_faults(read):
    content = xls([["day", "ok"], [datetime.date(2024, 2, 1), True]])
    assert read(content).to_numpy().tolist() == [["2024-02-01", 1]]
    for cell, message in ("#DIV/0!", "#DIV/0!"), (xlwt.Formula("A2*2"), "no saved result"):
        with pytest.raises(InputError, match=f"row 2, column 'x'.*{message}"):
            read(xls([["a", "x"], [1, cell]]))
    with pytest.raises(InputError, match="damaged"):
        read(content[:1500])


SCORES = [["id", "before", "after", "change"], ["a", 10, 15], ["b", 20, 20], ["c", 30, 39]]


def formulas(*results):
    def fill(sheet, _):
        for row, result in enumerate(results, start=2):
            sheet.write_formula(f"D{row}", f"=C{row}-B{row}", None, result)

    return xlsx(fill, data=SCORES)


def in_manual_mode(sheet, book):
    book.set_calc_mode("manual")
    sheet.write_formula("D2", "=C2-B2")


PLAIN = formulas(0, 0, 0)
ARRAY = xlsx(lambda sheet, _: sheet.write_array_formula("D2:D4", "{=C2:C4-B2:B4}"), data=SCORES)
UNCALCULATED = {
    "plain": PLAIN,
    "array": ARRAY,
    "array with no results": edited(ARRAY, b"<v>0</v></c></row>", b"<v/></c></row>"),
    "array from another column": xlsx(
        lambda sheet, _: sheet.write_array_formula("C2:D4", "{=B2:B4*{1,2}}"), data=SCORES
    ),
    "dynamic array": xlsx(
        lambda sheet, _: sheet.write_dynamic_array_formula("D2", "=C2:C4-B2:B4"), data=SCORES
    ),
    "manual mode": xlsx(in_manual_mode, data=SCORES),
    "shared": edited(formulas(5, 0, 9), b"<f>C2-B2</f><v>5</v>", b'<f t="shared" si="0"/>'),
    "as openxlsx writes": edited(
        formulas(5, 0, 9), b"><f>C2-B2</f><v>5</v>", b' t="str"><f>C2-B2</f>'
    ),
}


@pytest.mark.parametrize("form", UNCALCULATED)
def test_a_formula_that_was_never_calculated_is_refused_if_it_is_used(read, form):
    with pytest.raises(InputError, match=r"row 2, column 'change'.*no saved result"):
        read(UNCALCULATED[form], "id", "change")
    assert list(read(UNCALCULATED[form], "before")["before"]) == [10, 20, 30]


def test_a_result_of_zero_is_read_and_questioned_only_if_it_may_be_a_stand_in(read):
    def saved(workbook):
        return edited(workbook, b' fullCalcOnLoad="1"', b"", "xl/workbook.xml")

    np.testing.assert_array_equal(read(saved(formulas(5, 0, 9)))["change"], [5, 0, 9])
    np.testing.assert_array_equal(read(formulas(5, 2, 9))["change"], [5, 2, 9])
    for content, row in (formulas(5, 0, 9), 3), (saved(PLAIN), 2):
        with pytest.warns(ScaraWarning, match=f"row {row}, column 'change', a formula's saved"):
            read(content)
    with pytest.raises(InputError, match=r"#NULL!.*error"):
        read(formulas(5, "#NULL!", 9))


@pytest.fixture
def trial(scara, tmp_path):
    (design := tmp_path / "design.toml").write_text(DESIGN, encoding="utf-8")
    path, table = tmp_path / "trial.db", tmp_path / "earlier.csv"
    assert scara("trial", "init", path, design).code == 0
    table.write_text("id,arm,change\na,Łódź,\nb,B,\nc,B,\n", encoding="utf-8")
    assert scara("trial", "import", path, table).code == 0
    return path


def test_stand_ins_do_not_enter_a_trial(scara, trial, tmp_path):
    (table := tmp_path / "responses.xlsx").write_bytes(PLAIN)
    done = scara("trial", "import", trial, table)
    assert (done.code, "no saved result" in done.err) == (2, True)
    table.write_bytes(formulas(5, 2, 9))
    assert scara("trial", "import", trial, table).code == 0  # It would clash with responses of 0.


def test_redirected_output_is_utf_8(trial):
    done = subprocess.run(
        [sys.executable, "-m", "scara_core", "trial", "export", trial, "--unblinded"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=True,
    )
    assert ",Łódź," in done.stdout.decode()


def test_a_trial_is_neither_read_as_a_table_nor_overwritten(trial):
    opened, before = [], trial.stat().st_size
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("builtins.open", lambda path, *_, **__: opened.append(path))
        for path in trial, f"{trial}-journal":
            with pytest.raises(InputError, match="a trial's file, not a table"):
                read_table(path)
            with pytest.raises(InputError, match="belongs to a trial"):
                write_whole(path, b"x")
    assert (opened, trial.stat().st_size) == ([], before)
