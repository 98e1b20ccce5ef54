"""Numbers with the format of a date or a time, in xlsx and xls workbooks."""

import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from statsmodels.duration.hazard_regression import PHReg
from support import make_design

from scara_core import InputError, analyze, read_table
from scara_plugins.response import Cox
from scara_plugins.stopping import Fixed

pytestmark = pytest.mark.filterwarnings("error::scara_core.ScaraWarning")

DATE = "dd/mm/yyyy"
DURATION = "[h]:mm:ss"


def write_xlsx(path, rows, number_format, from_1904):
    with xlsxwriter.Workbook(path, {"date_1904": from_1904}) as book:
        sheet = book.add_worksheet()
        style = book.add_format({"num_format": number_format})
        for number, (first, *others) in enumerate(rows):
            sheet.write(number, 0, first, style)
            sheet.write_row(number, 1, others)


def write_xls(path, rows, number_format, from_1904):
    book = xlwt.Workbook()
    book.dates_1904 = from_1904
    sheet = book.add_sheet("Sheet1")
    style = xlwt.easyxf(num_format_str=number_format)
    for number, (first, *others) in enumerate(rows):
        sheet.write(number, 0, first, style)
        for place, value in enumerate(others, start=1):
            sheet.write(number, place, value)
    book.save(str(path))


@pytest.fixture(params=[write_xlsx, write_xls], ids=["xlsx", "xls"])
def saved(request, tmp_path):
    """A workbook whose first column has the format."""

    def save(columns, number_format, from_1904=False):
        rows = [list(columns), *zip(*columns.values(), strict=True)]
        request.param(tmp_path / "book", rows, number_format, from_1904)
        return tmp_path / "book"

    return save


def test_days_shown_as_dates_give_the_hazard_ratio(saved):
    random = np.random.default_rng(1)
    days = (random.permutation(60) * 7 + 4).tolist()
    died = (random.random(60) < 0.7).astype(int).tolist()
    path = saved({"days": days, "died": died, "arm": ["A", "B"] * 30}, DATE)
    response = Cox(formula="Surv(days, died) ~ 1", better="higher")
    design = make_design(arms=["A", "B"], response=response, max_n=60, stopping=Fixed(n=60))
    treated = np.array([[0], [1]] * 30)
    expected = np.exp(PHReg(np.array(days), treated, np.array(died)).fit().params[0])
    assert analyze(design, path).effects()["estimate"].item() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("from_1904", [False, True])
@pytest.mark.parametrize("number_format", [DATE, "m/d/yy h:mm", "[$-409]d-mmm-yy;@", "mmm"])
def test_days_shown_as_dates_are_the_stored_numbers(saved, number_format, from_1904):
    # Excel's calendar has no day 0 and a false day 60.
    days = [0, 0.5, 1, 59, 60, 61, 365.25, 9000, -3, 1 / 3]
    path = saved({"days": days}, number_format, from_1904)
    np.testing.assert_allclose(read_table(path)["days"], days, rtol=1e-15)


@pytest.mark.parametrize("number_format", [DURATION, "h:mm"])
def test_whole_days_shown_by_a_clock_are_the_stored_numbers(saved, number_format):
    assert list(read_table(saved({"days": [0, 21, 247]}, number_format))["days"]) == [0, 21, 247]


@pytest.mark.parametrize(("number_format", "text"), [(DURATION, "1:30:00"), ("h:mm", "01:30:00")])
def test_hours_and_minutes_are_no_number(saved, number_format, text):
    with pytest.raises(InputError, match=f"row 2, column 'time': '{text}' is not a number"):
        read_table(saved({"time": [0.0625, 2]}, number_format), numeric=["time"])


@pytest.mark.parametrize(("from_1904", "shift"), [(False, 0), (True, 1462)])
def test_real_dates_stay_dates(saved, from_1904, shift):
    dates = ["1915-03-02", "1938-11-30", "1947-06-01", "2021-01-26 18:00:00"]
    since_1900 = pd.to_datetime(dates, format="ISO8601") - pd.Timestamp("1899-12-30")
    days = (since_1900 / pd.Timedelta(days=1) - shift).tolist()
    assert list(read_table(saved({"born": days}, DATE, from_1904))["born"]) == dates


def test_a_real_date_among_days_is_refused(saved):
    with pytest.raises(InputError, match="row 4, column 'days': '2021-01-26' is not a number"):
        read_table(saved({"days": [21, 247, 44222]}, DATE), numeric=["days"])


@pytest.mark.parametrize("number_format", ['0 "days"', r"0.0\ \m\g", "[Red]0.00", "0.00E+00"])
def test_letters_in_the_format_of_a_number_make_no_date(saved, number_format):
    assert read_table(saved({"cost": [44222]}, number_format))["cost"].item() == 44222


@pytest.mark.parametrize("number_format", [DATE, DURATION, "h:mm"])
@pytest.mark.parametrize("number", [-1, -700_000, -1e12, 20240131, 1e10, 1e18])
def test_a_number_that_is_no_date_is_read_as_in_csv(saved, tmp_path, capfd, number, number_format):
    columns = {"odd": [number, number], "y": [1.5, 2.5]}
    path = saved(columns, number_format)
    pd.DataFrame(columns).to_csv(tmp_path / "twin.csv", index=False)
    for names in ["y"], ["odd", "y"]:
        twin = read_table(tmp_path / "twin.csv", names, numeric=names)
        pd.testing.assert_frame_equal(read_table(path, names, numeric=names), twin)
    assert capfd.readouterr().err == ""


def test_a_date_is_found_in_a_cell_that_does_not_state_its_place(tmp_path):
    write_xlsx(plain := io.BytesIO(), [["day", "y"], [44222, 1], [44223, 2]], 14, False)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(tmp_path / "book", "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(rb' r="[A-Z]*\d+"', b"", source.read(name)))
    assert list(read_table(tmp_path / "book")["day"]) == ["2021-01-26", "2021-01-27"]
