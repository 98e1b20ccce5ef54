"""A file's own codes for a missing value are not empty cells, so `[data] blank` leaves them."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from content_support import design_of

from scara_core.tables.patients import read_patients

ARMS = ["A", "B", "A", "B"]
RIGHT = [1, 0, np.nan, 1]


def write_sav(path):
    table = pd.DataFrame({"arm": ARMS, "y": [1, None, 9, 1]})
    labels = {"y": {1: "Yes", 9: "Lost"}}
    pyreadstat.write_sav(table, path, missing_ranges={"y": [9]}, variable_value_labels=labels)


def write_range(path):
    table = pd.DataFrame({"arm": ARMS, "y": [1, None, -98, 1]})
    pyreadstat.write_sav(table, path, missing_ranges={"y": [{"lo": -99, "hi": -90}]}, compress=True)


def write_text(path):
    table = pd.DataFrame({"arm": ARMS, "y": ["Y", "", "U", "Y"]})
    pyreadstat.write_sav(table, path, missing_ranges={"y": ["U"]})


def write_dta(path):
    pd.DataFrame({"arm": ARMS, "y": np.array([1, 77, 78, 1], "int8")}).to_stata(
        path, write_index=False
    )
    # Among Stata's bytes, 101 is the plain missing value and 102 is .a.
    path.write_bytes(path.read_bytes().replace(b"B\x4dA\x4e", b"B\x65A\x66"))


def write_xport(path):
    pyreadstat.write_xport(pd.DataFrame({"arm": ARMS, "y": [1, None, None, 1]}), path)
    path.write_bytes(path.read_bytes().replace(b"A." + bytes(7), b"AU" + bytes(7)))


def write_por(path):
    pyreadstat.write_por(pd.DataFrame({"arm": ARMS, "y": [1, None, 9, 1]}), path)
    # Record 8, which declares a missing value, stands just before the data.
    text = "".join(path.read_text().splitlines()).replace("/F1/A", "/89/F1/A")
    path.write_text("".join(text[start : start + 80] + "\n" for start in range(0, len(text), 80)))


def write_as_r(path):
    path.write_text('"arm","y"\n"A","Y"\n"B",""\n"A",NA\n"B","Y"\n')


@pytest.mark.parametrize(
    "write", [write_sav, write_range, write_text, write_dta, write_xport, write_as_r]
)
def test_blank_fills_only_the_empty_cells(tmp_path, write):
    write(tmp_path / "t")
    read = read_patients(design_of("logistic", "y ~ 1", {"blank": {"y": 0}}), tmp_path / "t")
    np.testing.assert_array_equal(read.responses, RIGHT)
    assert read.notes == ()


def test_a_portable_file_cannot_show_its_codes_and_says_so(tmp_path):
    write_por(tmp_path / "t")
    read = read_patients(design_of("logistic", "y ~ 1", {"blank": {"y": 0}}), tmp_path / "t")
    assert "save it as .sav" in read.notes[0]


def test_an_empty_non_event_does_not_take_in_the_codes(tmp_path):
    write_text(tmp_path / "t")
    design = design_of("logistic", "y ~ 1", {"non_event": [""]}, event="Y")
    np.testing.assert_array_equal(read_patients(design, tmp_path / "t").responses, RIGHT)


def test_a_covariate_with_such_a_code_is_not_known(tmp_path):
    table = pd.DataFrame({"arm": ARMS, "y": [3, 1, 4, 2], "x": [2, None, 9, 1]})
    pyreadstat.write_sav(table, tmp_path / "t", missing_ranges={"x": [9]})
    read = read_patients(design_of("gaussian", "y ~ x", {"blank": {"x": 0}}), tmp_path / "t")
    assert read.covariates["x"].tolist() == [2, 0, 1]
    assert [row.row for row in read.left_out] == [3]


def test_r_s_na_is_the_empty_cell_of_a_column_that_has_no_other(tmp_path):
    (tmp_path / "t").write_text('"arm","y"\n"A",1\n"B",NA\n')
    read = read_patients(design_of("logistic", "y ~ 1", {"blank": {"y": 0}}), tmp_path / "t")
    assert read.responses.tolist() == [1, 0]
    assert 'Write "NA", in quotes' in read.notes[0]
    (tmp_path / "t").write_text('"arm","y"\n"A",1\n"B","NA"\n')
    read = read_patients(design_of("logistic", "y ~ 1", {"blank": {"y": 0}}), tmp_path / "t")
    assert np.isnan(read.responses[1])
