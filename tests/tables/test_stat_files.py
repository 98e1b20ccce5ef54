"""Files of SAS, Stata and SPSS give the table that the same data give as CSV."""

import re
import subprocess
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support import DATA

from scara_core import DataColumns, InputError, ScaraWarning, read_table
from scara_core.tables import readstat_process, stat_files, table
from scara_core.tables.expected import Expected
from scara_core.tables.header import Wanted
from scara_core.tables.sources import open_table

pytestmark = pytest.mark.filterwarnings("error::scara_core.ScaraWarning")

FRAME = pd.DataFrame(
    {"ID": ["001", "002", "003"], "X": [52.9, 0, np.nan], "SITE": ["Zurich", "Graz", ""]}
)
WRITERS = {
    "xport 5": lambda f, p: pyreadstat.write_xport(f, p, file_format_version=5),
    "xport 8": lambda f, p: pyreadstat.write_xport(f, p, file_format_version=8),
    **{
        f"stata {version}": lambda f, p, v=version: pyreadstat.write_dta(f, p, version=v)
        for version in (8, 10, 12, 13, 14, 15)
    },
    "stata, big-endian": lambda f, p: f.to_stata(p, write_index=False, byteorder=">"),
    "stata, floats": lambda f, p: f.astype({"X": "float32"}).to_stata(p, write_index=False),
    "sav": pyreadstat.write_sav,
    "sav, compressed": lambda f, p: pyreadstat.write_sav(f, p, row_compress=True),
    "zsav": lambda f, p: pyreadstat.write_sav(f, p, compress=True),
    "por": pyreadstat.write_por,
}


@pytest.fixture
def path(tmp_path, monkeypatch):
    """A file that is read in this process, which is quicker."""
    here = nullcontext(readstat_process.read_here)
    monkeypatch.setattr(stat_files, "reading_process", lambda: here)
    return tmp_path / "table"


def replace(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))


@pytest.mark.parametrize("form", WRITERS)
def test_each_format_gives_the_table_of_the_csv_file(path, form):
    expected = read_table(FRAME)
    WRITERS[form](FRAME, path)
    pd.testing.assert_frame_equal(read_table(path), expected, check_exact=True)
    assert list(read_table(path, ["x"]).index) == [1, 2, 3]


@pytest.mark.parametrize("name", ["haven.sas7bdat", "foreign.dta"])
def test_files_that_r_wrote(path, name):
    pd.testing.assert_frame_equal(read_table(DATA / "tables" / name), read_table(FRAME))


@pytest.mark.parametrize("name", ["stata.dta", "version8.xpt"])
def test_an_analysis_agrees_with_least_squares(scara, tmp_path, name):
    (design := tmp_path / "design.toml").write_text(
        'arms = ["Placebo", "Drug"]\nmax_n = 100\nallocation = { kind = "equal" }\n'
        'response = { kind = "gaussian", formula = "y ~ age", better = "lower" }\n'
        'stopping = { kind = "contrast", delta = 0.5 }\n'
    )
    done = scara("analyze", design, DATA / "tables" / name)
    assert done.code == 0
    for coefficient in "41.33", "0.14", "35.03", "0.1715":
        assert f" {coefficient} " in done.out


@pytest.mark.parametrize("form", WRITERS)
def test_a_file_that_lost_its_last_rows_is_refused(path, form):
    rows = np.arange(200)
    WRITERS[form](pd.DataFrame({"X": np.sqrt(rows), "A": rows / 7, "B": rows / 3}), path)
    whole = path.read_bytes()
    for length in len(whole) - 160, len(whole) - 333, 130:
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="damaged, cut short"):
            read_table(path, ["x"])


def test_an_old_stata_file_that_lost_its_labels_says_so(path):
    labels = {"site": {1: "North", 2: "South"}}
    pyreadstat.write_dta(pd.DataFrame({"site": [1, 2]}), path, "", None, 12, labels)
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.warns(ScaraWarning, match="value labels that are not in the file"):
        read_table(path)


def test_a_crash_of_the_library_is_a_message(tmp_path, monkeypatch):
    start = subprocess.Popen
    crash = "import os, sys; sys.stdin.buffer.read(1); os._exit(139)"
    monkeypatch.setattr(subprocess, "Popen", lambda run, **k: start([run[0], "-c", crash], **k))
    pyreadstat.write_sav(FRAME, path := tmp_path / "table.sav")
    with pytest.raises(InputError, match=r"table\.sav: it is an SPSS file that is damaged"):
        read_table(path)


def test_a_stated_size_is_refused_before_the_rows_are_read(path, monkeypatch):
    pyreadstat.write_dta(FRAME, path, version=12)
    whole = path.read_bytes()
    path.write_bytes(whole[:6] + (2**31 - 1).to_bytes(4, "little") + whole[10:])
    with pytest.raises(InputError, match=r"over 5,000,000 rows|damaged"):
        read_table(path)
    pyreadstat.write_xport(FRAME, path)
    monkeypatch.setattr(table, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="over 2 rows"):
        read_table(path)


@pytest.mark.parametrize("version", [5, 8])
def test_a_library_gives_the_data_set_that_fits_or_is_named(path, version):
    members = []
    for name, frame in ("DM", FRAME[["ID", "SITE"]]), ("ADSL", FRAME), ("OLD", FRAME[["X"]][:1]):
        pyreadstat.write_xport(frame, path, table_name=name, file_format_version=version)
        members.append(path.read_bytes())
    path.write_bytes(members[0] + members[1][240:] + members[2][240:])
    assert len(read_table(path, ["id", "x"])) == 3
    assert len(read_table(path, ["x"], data=DataColumns(sheet="old"))) == 1
    with pytest.raises(InputError, match="'ADSL' and 'OLD' could each be the table"):
        read_table(path, ["x"])


@pytest.mark.parametrize("form", ["xport 5", "xport 8", "stata 12", "stata 13"])
def test_an_encoding_that_the_file_does_not_state_is_treated_as_in_csv(path, form):
    def write(site):
        WRITERS[form](pd.DataFrame({"X": [1.0], "SITE": ["q" * len(site)]}), path)
        replace(path, b"q" * len(site), site)

    write("Łódź".encode())
    assert read_table(path)["SITE"].item() == "Łódź"
    write("Łódź".encode("cp1250"))
    assert read_table(path, data=DataColumns(encoding="cp1250"))["SITE"].item() == "Łódź"
    with pytest.warns(ScaraWarning, match="Windows-1252.*row 1, column 'SITE': '£ódŸ'"):
        read_table(path)
    write(b"\x01\x02\x81\xff")
    assert read_table(path, ["x"], data=DataColumns(encoding="utf-8"))["x"].item() == 1


@pytest.mark.parametrize("form", ["xport", "dta", "sav"])
def test_a_stray_byte_in_a_description_does_not_matter(path, form):
    frame = pd.DataFrame({"X": [1.0], "SITE": ["Köln"]})
    getattr(pyreadstat, f"write_{form}")(frame, path, column_labels=["dose in qqg/l", "site"])
    replace(path, b"qqg", b" \xb5g")
    assert read_table(path).to_numpy().tolist() == [[1, "Köln"]]


def test_the_encoding_option_overrules_a_stated_code_page_but_not_utf_8(path):
    pyreadstat.write_sav(pd.DataFrame({"SITE": ["Łódź"]}), path)
    polish = DataColumns(encoding="cp1250")
    assert read_table(path, data=polish)["SITE"].item() == "Łódź"
    replace(path, "Łódź".encode(), "Łódź   ".encode("cp1250"))
    replace(path, (65001).to_bytes(4, "little"), (1252).to_bytes(4, "little"))
    assert read_table(path, data=polish)["SITE"].item() == "Łódź"


def test_the_missing_codes_of_each_program(path):
    frame = pd.DataFrame({"x": [1, -9, 97, 99, 5], "s": ["a", "U", "b", "a", "b"], "n": 1})
    ranges = {"x": [-9, {"lo": 97, "hi": 99}], "s": ["U"]}
    pyreadstat.write_sav(frame, path, missing_ranges=ranges)
    np.testing.assert_array_equal(read_table(path)["x"], [1, np.nan, np.nan, np.nan, 5])
    assert list(read_table(path)["s"].cat.codes) == [0, -1, 1, 0, 1]
    pyreadstat.write_dta(
        pd.DataFrame({"x": [1, "a", "z", 5]}).assign(n=1),
        path,
        missing_user_values={"x": ["a", "z"]},
        variable_value_labels={"x": {"a": "refused"}},
    )
    np.testing.assert_array_equal(read_table(path)["x"], [1, np.nan, np.nan, 5])
    for letter in b"AZ_":
        pyreadstat.write_xport(FRAME, path)
        replace(path, b"." + bytes(7), bytes([letter]) + bytes(7))
        np.testing.assert_array_equal(read_table(path)["X"], FRAME["X"])


@pytest.mark.parametrize(
    ("form", "display", "number", "unit"),
    [
        ("xport", "DATE9.", 23376, "days since 1960-01-01"),
        ("dta", "%td", 23376, "days since 1960-01-01"),
        ("dta", "%tc", 23376 * 86_400_000, "milliseconds since 1960-01-01"),
        ("sav", "EDATE10", 13_923_446_400, "seconds since 1582-10-14"),
    ],
)
def test_a_date_is_a_number_of_a_stated_unit_unless_it_is_text(path, form, display, number, unit):
    frame = pd.DataFrame({"day": [float(number)]})
    getattr(pyreadstat, f"write_{form}")(frame, path, variable_format={"day": display})
    assert read_table(path, text=["day"])["day"].item() == "2024-01-01"
    with pytest.warns(ScaraWarning, match=unit):
        assert read_table(path)["day"].item() == number


def test_codes_of_a_sas_format_are_not_taken_for_numbers_silently(path):
    frame = pd.DataFrame({"site": [1.0, 3.0], "x": [1.0, 2.0]})
    pyreadstat.write_xport(frame, path, variable_format={"site": "SITEF.", "x": "BEST12."})
    with pytest.warns(ScaraWarning, match="'site' has the SAS format 'SITEF"):
        read_table(path)
    assert list(read_table(path, levels={"site": [1, 2, 3]})["site"]) == ["1", "3"]


ARMS = {1: "Placebo", 2: "Drug", 3: "High"}
DOSES = {1: "10", 2: "20", 3: "40"}
PAIN = {0: "no pain", 10: "worst", 99: "not done"}
DEATH = {0: "Alive", 1: "Dead"}
FACTOR = {1: "0", 2: "1"}
NUMBERS, BINARY = Expected("numbers"), Expected("binary")


def named(*names):
    return Expected("labels", names)


@pytest.mark.parametrize("form", ["sav", "dta"])
@pytest.mark.parametrize(
    ("codes", "labels", "expected", "cells", "note"),
    [
        ([1, 2], ARMS, named("placebo", "Drug"), ["Placebo", "Drug"], None),
        ([1, 2], ARMS, named("1", "2"), [1, 2], None),
        ([1, 3], ARMS, named("Placebo", "3"), ["Placebo", 3], None),
        ([1, 2], DOSES, named(10, 20), ["10", "20"], None),
        ([1, 2], DOSES, named(1, 2), [1, 2], None),
        ([1, 2], FACTOR, named(0, 1), ["0", "1"], "read as the label, not the code"),
        ([1, 2, 3], ARMS, None, ["Placebo", "Drug", "High"], "read as a category"),
        ([1, 2], {1: "M", 2: "F"}, None, ["M", "F"], None),
        ([1, 2, 3, 4], ARMS, None, [1, 2, 3, 4], "Some values have none"),
        ([0, 3, 4, 5, 10], PAIN, None, [0, 3, 4, 5, 10], None),
        ([0, 10], PAIN, NUMBERS, [0, 10], None),
        ([0, 3, 99], PAIN, NUMBERS, [0, 3, 99], "row 3.*'not done'.*under .data. missing"),
        ([1, 3], DOSES, NUMBERS, ["10", "40"], "labels were read as its numbers"),
        ([1, 3], DOSES, None, ["10", "40"], "labels were read as its numbers"),
        ([1, 2], {1: "10 mg", 2: "20 mg"}, NUMBERS, [1, 2], "'10 mg', and was read as the number"),
        ([1, 2], {1: "Yes", 2: "No"}, NUMBERS, [1, 2], "'No', and was read as the number 2"),
        ([1, 2, 3, 9], {9: "k. A."}, NUMBERS, [1, 2, 3, 9], "If it means missing"),
        ([1, 2], {1: "Yes", 2: "No"}, BINARY, ["Yes", "No"], None),
        ([0, 1], {0: "Yes", 1: "No"}, BINARY, ["Yes", "No"], None),
        ([1, 2], FACTOR, BINARY, ["0", "1"], None),
        ([0, 1], DEATH, BINARY, [0, 1], "'Dead', was read as the event"),
        ([1], {1: "Alive", 2: "Dead"}, BINARY, ["Alive"], None),
        ([0, 1], DEATH, Expected("binary", ["dead"]), ["Alive", "Dead"], None),
        ([0, 1], DEATH, Expected("binary", ["0"]), [0, 1], None),
        ([1, 2], {1: "No", 2: "Yes"}, Expected("binary", ["1"]), [1, 2], "read as codes"),
    ],
)
def test_the_design_chooses_codes_or_labels(path, form, codes, labels, expected, cells, note):
    write = getattr(pyreadstat, f"write_{form}")
    write(pd.DataFrame({"v": codes}), path, variable_value_labels={"v": labels})
    with open_table(path, Wanted(["v"]), DataColumns(), expected and {"v": expected}) as read:
        assert read.columns["v"].values == cells
    assert len(read.notes) == bool(note)
    assert all(re.search(note, each) for each in read.notes)


def test_codes_are_not_mixed_with_labels_that_are_numbers(path):
    frame = pd.DataFrame({"dose": [1, 2, 4]})
    pyreadstat.write_sav(frame, path, variable_value_labels={"dose": DOSES})
    with pytest.raises(InputError, match="row 3, column 'dose': '4' has no label"):
        read_table(path)


@pytest.mark.parametrize("code", [99, "Not done"])
def test_a_missing_value_is_listed_by_code_or_label(path, code):
    frame = pd.DataFrame({"pain": [0, 3, 4, 99], "sex": [1, 2, 1, 99]})
    labels = {"pain": PAIN, "sex": {1: "M", 2: "F", 99: "not done"}}
    pyreadstat.write_sav(frame, path, variable_value_labels=labels)
    read = read_table(path, levels={"sex": ["M", "F"]}, data=DataColumns(missing=[code]))
    np.testing.assert_array_equal(read["pain"], [0, 3, 4, np.nan])
    assert list(read["sex"].cat.codes) == [0, 1, 0, -1]
