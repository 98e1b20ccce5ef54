"""Numbers that are not what the model takes them for: dates, codes and exposures."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import statsmodels.api as sm
from benchmarks.false_warnings import objections
from content_support import advised, cox_effect, design_of, effect, survival_table

from scara_core import Covariate, InputError, analyze
from scara_core.tables.patients import read_patients, read_responses

TABLE = survival_table()
COX = design_of("cox", "Surv(days, died) ~ 1")
DATES = pd.Timestamp("2021-01-05") + pd.to_timedelta(TABLE.days + 3 * TABLE.index, "D")


def days_since(start):
    return (DATES - pd.Timestamp(start)).dt.days


FORMS_OF_DATES = {
    "Excel": days_since("1899-12-30"),
    "Excel, with hours": days_since("1899-12-30") + 0.4,
    "SAS": days_since("1960-01-01"),
    "R": days_since("1970-01-01"),
    "Unix": days_since("1970-01-01") * 86_400,
    "SPSS": days_since("1582-10-14") * 86_400,
    "years": DATES.dt.year + DATES.dt.day_of_year / 366,
    "pandas": DATES,
    **{
        form: DATES.dt.strftime(form)
        for form in ("%Y%m%d", "%d%m%Y", "%m%d%y", "%y%m%d", "%Y%m", "%d.%m.%Y", "%d%b%Y")
    },
}


@pytest.mark.parametrize("form", FORMS_OF_DATES)
@pytest.mark.parametrize("read", [read_patients, read_responses])
def test_dates_are_refused_as_times(form, read):
    with pytest.raises(InputError, match=r"row 1, column 'days'.*Subtract each patient's date"):
        read(COX, TABLE.assign(days=FORMS_OF_DATES[form]))


def test_a_sas_date_is_refused_as_a_time(tmp_path):
    table = TABLE.assign(days=FORMS_OF_DATES["SAS"])
    pyreadstat.write_xport(table, tmp_path / "t", variable_format={"days": "DATE9."})
    with pytest.raises(InputError, match="looks like a date"):
        analyze(design_of("weibull", "Surv(days, died) ~ 1"), tmp_path / "t")


def test_a_few_dates_among_times_get_a_warning():
    table = TABLE.assign(days=TABLE.days.mask(TABLE.index == 4, 44_222))
    (note,) = read_patients(COX, table).notes
    assert "row 5, column 'days': '44222' looks like a date" in note


def test_a_declared_range_vouches_for_times_that_resemble_dates():
    design = design_of("cox", "Surv(days, died) ~ 1", range=(0, 50_000))
    found = effect(design, TABLE.assign(days=TABLE.days + 44_000))
    assert found == pytest.approx(cox_effect(TABLE), abs=1e-6)


@pytest.mark.parametrize("end", [90, 96, 365])
def test_the_end_of_follow_up_is_no_code(end):
    table = TABLE.assign(days=np.where(TABLE.index < 25, end, 2 + TABLE.days % 17))
    table["died"] = (table.days < end).astype(int)
    assert effect(COX, table) == pytest.approx(cox_effect(table), abs=1e-6)


def test_a_code_among_times_gets_advice_that_works():
    is_code = TABLE.index < 6
    table = TABLE.assign(days=TABLE.days.mask(is_code, 9999), died=TABLE.died.mask(is_code, 0))
    (note,) = read_patients(COX, table).notes
    assert "leave those cells empty, and the event's cells beside them" in note
    table.loc[is_code, ["days", "died"]] = np.nan
    assert effect(COX, table) == pytest.approx(cox_effect(TABLE[6:]), abs=1e-6)


@pytest.mark.parametrize("name", ["y", "x"])
@pytest.mark.parametrize(
    ("draw", "codes"),
    [
        (lambda rng: rng.binomial(10, 0.5, 120), [-1] * 14),
        (lambda rng: rng.integers(0, 11, 120), [-1] * 8),
        (lambda rng: rng.integers(1, 6, 120), [-1] * 8),
        (lambda rng: rng.binomial(10, 0.5, 120), [-2] * 8),
        (lambda rng: rng.binomial(10, 0.5, 120), [-1] * 9 + [-2] * 4),
        (lambda rng: rng.integers(0, 11, 120), [-1] * 9 + [-9] * 4),
        (lambda rng: rng.integers(0, 101, 120), [-1] * 5),
        (lambda rng: rng.integers(0, 21, 120) / 2, [-1] * 4),
    ],
)
def test_a_negative_code_just_below_a_scale_is_named(name, draw, codes):
    values = draw(np.random.default_rng(5)).astype(float)
    values[: len(codes)] = codes
    table = TABLE.assign(**{"y": TABLE.age, "x": TABLE.days, name: values})
    (note,) = read_patients(design_of("gaussian", "y ~ x"), table).notes
    assert advised(note, "missing") == {"missing": {name: sorted(set(codes))}}
    read = read_patients(design_of("gaussian", "y ~ x", advised(note, "missing")), table)
    assert read.responses[~np.isnan(read.responses)].tolist() == table.y[len(codes) :].tolist()
    assert read.notes == ()


def adjusted(shared, **fields):
    return design_of("cox", "Surv(days, died) ~ 1", shared=shared, **fields)


@pytest.mark.parametrize(
    ("form", "name", "codes"),
    [
        *((form, "lieu", (TABLE.site - 690).astype(str)) for form in ("xport", "dta", "sav")),
        *((form, "lieu", (TABLE.site - 690).astype(str)) for form in ("frame", "xlsx")),
        ("csv", "lieu", TABLE.site),
        ("csv", "SITEID", TABLE.site - 700),
    ],
)
def test_codes_of_sites_get_a_warning_whose_advice_gives_the_category(tmp_path, form, name, codes):
    table = TABLE.drop(columns="site").assign(**{name: codes})
    source = table if form == "frame" else tmp_path / f"t.{form}"
    if form in ("csv", "xlsx"):
        (table.to_csv if form == "csv" else table.to_excel)(source, index=False)
    elif form != "frame":
        getattr(pyreadstat, f"write_{form}")(table, source)
    (note,) = read_patients(adjusted(name), source).notes
    assert f"write C({name}) in its place" in note
    expected = cox_effect(TABLE, pd.get_dummies(TABLE.site, drop_first=True))
    assert effect(adjusted(f"C({name})"), source) == pytest.approx(expected, abs=1e-6)


def test_a_declared_range_vouches_for_a_number_that_is_stored_as_text():
    design = adjusted("age", covariates={"age": Covariate(range=(18, 99))})
    found = effect(design, TABLE.astype({"age": str}))
    assert found == pytest.approx(cox_effect(TABLE, TABLE.age), abs=1e-6)


def counts_table():
    rng = np.random.default_rng(11)
    years = rng.uniform(0.2, 3, len(TABLE))
    return TABLE.assign(
        y=rng.poisson(2 * years),
        jahre=years.round(2),
        tage=np.ceil(365 * years),
        nearly_one=0.9 + years / 30,
    )


@pytest.mark.parametrize(
    ("offset", "exposure"),
    [
        ("jahre", "jahre"),
        ("tage", "tage"),
        ("tage / 365.25", "tage / 365.25"),
        ("nearly_one", "nearly_one"),
        ("log10(tage)", "tage"),
    ],
)
def test_an_exposure_without_its_logarithm_gets_advice_that_gives_the_rate(offset, exposure):
    table = counts_table()
    (note,) = read_patients(design_of("poisson", "y ~ 1", offset=offset), table).notes
    mended = design_of("poisson", "y ~ 1", estimator="mle", **advised(note, "offset"))
    treated = table[table.arm == "B"]
    poisson = sm.families.Poisson()
    fit = sm.GLM(treated.y, np.ones(60), poisson, exposure=treated.eval(exposure)).fit()
    found = analyze(mended, table).to_dict()["arms"]["B"]["coef"]["Intercept"]
    assert found == pytest.approx(fit.params.iloc[0], abs=1e-6)
    assert read_patients(mended, table).notes == ()


@pytest.mark.parametrize(
    ("kind", "warns"),
    [("negative_binomial", True), ("cloglog", True), ("gaussian", False), ("logistic", False)],
)
@pytest.mark.parametrize("read", [read_patients, read_responses])
def test_only_a_model_of_rates_needs_the_logarithm(kind, warns, read):
    response = "died" if kind in ("cloglog", "logistic") else "y"
    notes = read(design_of(kind, f"{response} ~ 1", offset="jahre"), counts_table()).notes
    assert ['offset = "log(jahre)"' in note for note in notes] == ([True] if warns else [])


def test_clean_tables_seldom_get_a_warning():
    messages = [message for found in objections(3).values() for message in found]
    assert len(messages) <= 2, messages
    assert not any(message.startswith("Refused") for message in messages)
