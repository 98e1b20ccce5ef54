"""Tables that read without an error, but whose content would mislead."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from support import TRIALS, make_design, needs_trials

from scara_core import (
    Covariate,
    DataColumns,
    InputError,
    ScaraWarning,
    Trial,
    analyze,
    fit_scenario,
    rerandomize,
    to_toml,
)
from scara_core.tables.patients import read_covariates, read_patients, read_responses
from scara_core.tables.typed import parse_response, response_text
from scara_plugins.response import Gaussian, Logistic, Poisson

N = 80


def design_for(formula="y ~ 1", model=Gaussian, covariates=None, response=None, **data):
    chosen = model(formula=formula, better="lower", **response or {})
    return make_design(response=chosen, covariates=covariates or {}, data=DataColumns(**data))


def table(**columns):
    y = np.random.default_rng(1).integers(0, 11, N).astype(float)
    return pd.DataFrame({"arm": ["A", "B"] * (N // 2), "y": y} | columns)


def mend(message, name):
    """The `[data]` setting that a message proposes."""
    return tomllib.loads(re.search(rf"{name} = {{.*?}}", message)[0])


def column(kind, codes=()):
    rng = np.random.default_rng(2)
    values = {
        "score": rng.integers(0, 11, N),
        "age": rng.integers(40, 76, N),
        "cd4": rng.integers(50, 1300, N),
        "weight": rng.normal(75, 11, N).round(1),
        "change": rng.normal(0, 4, N).round(),
        "flag": rng.integers(0, 2, N),
    }[kind].astype(float)
    values[: len(codes)] = codes
    return values


@pytest.mark.parametrize("used_as", ["y", "x"])
@pytest.mark.parametrize(
    ("kind", "codes"),
    [
        ("score", [-99] * 7),
        ("score", [99] * 2),
        ("score", [-9] * 3),
        ("score", [999]),
        ("score", [-99] * 50),
        ("score", [-98, -98, -99, -99, 888, 888]),
        ("score", [1000] * 3),
        ("age", [99] * 3),
        ("age", [-1] * 3),
        ("cd4", [-99] * 2),
        ("cd4", [9999] * 2),
        ("cd4", [999] * 12),
        ("weight", [999.9] * 2),
        ("weight", [0] * 3),
        ("change", [-999] * 2),
        ("flag", [9] * 4),
        ("flag", [99] * 4),
    ],
)
def test_a_numeric_code_is_named_and_the_mend_works(used_as, kind, codes):
    frame = table(**{"x": column("weight"), used_as: column(kind, codes)})
    (note,) = read_patients(design_for("y ~ x"), frame).warnings
    assert f"Column '{used_as}' holds" in note
    assert mend(note, "missing") == {"missing": {used_as: sorted(set(codes))}}
    read = read_patients(design_for("y ~ x", **mend(note, "missing")), frame)
    assert read.notes == ()
    assert read.responses[~np.isnan(read.responses)].tolist() == frame.y[len(codes) :].tolist()


@pytest.mark.parametrize("size", [20, 60, 400])
def test_ordinary_numbers_seldom_get_a_warning(size):
    rng, warned, design = np.random.default_rng(size), 0, design_for()
    draws = [
        lambda: rng.normal(70, 12, size).round(),
        lambda: rng.normal(0, 3, size).round(),
        lambda: rng.lognormal(3, 1, size).round(),
        lambda: rng.negative_binomial(1, 0.2, size),
        lambda: np.minimum(rng.normal(97, 2, size).round(), 100),
        lambda: rng.integers(-1, 2, size),
        lambda: rng.choice([-1, 1], size),
        lambda: rng.choice([0, 10, 100, 1000], size),
        lambda: rng.choice([1, 3, 9], size, p=[0.3, 0.3, 0.4]),
        lambda: rng.integers(0, 11, size),
        lambda: rng.gamma(2, 10, size).round() * rng.integers(0, 2, size),
    ]
    for draw in draws * 10:
        warned += bool(read_patients(design, pd.DataFrame({"arm": "A", "y": draw()})).notes)
    assert warned <= 2


def test_a_declared_range_refuses_a_code_and_vouches_for_the_rest():
    frame, design = table(y=column("score", [3, -99, -99])), design_for(response={"range": (0, 10)})
    with pytest.raises(
        InputError, match=r"row 2, column 'y': '-99' is outside .* 0 to 10.*missing"
    ):
        analyze(design, frame)
    with pytest.raises(InputError, match="'-99' is outside the declared range"):
        parse_response(design, "-99")
    assert parse_response(design, "10") == 10
    assert read_patients(design_for(response={"range": (-100, 10)}), frame).warnings == ()


def test_a_code_is_named_on_every_path(tmp_path):
    frame, design = table(y=column("score", [-99] * 3), id=range(N)), design_for()
    assert "-99 in 3 rows" in analyze(design, frame).warnings[0]
    assert "-99 in 3 rows" in " ".join(rerandomize(design, frame, replicates=19, seed=1).warnings)
    assert "-99 in 3 rows" in read_responses(design, frame[:4]).notes[0]
    with pytest.warns(ScaraWarning, match="-99 in 3 rows"):
        fit_scenario(design, frame)
    trial = Trial.create(tmp_path / "trial.db", design)
    with pytest.warns(ScaraWarning, match="-99 in 3 rows"):
        trial.import_table(frame)


@pytest.mark.parametrize(
    "code",
    ["##USER_MISSING_99##", "ASKU", ".a", "UNK", "NI", "Not Done", "9_unknown", "-99", "U", "n/k"],
)
@pytest.mark.parametrize("kind", [object, "category"])
def test_a_code_among_labels_is_named_and_the_mend_works(code, kind):
    frame = table(sex=pd.Series([code] * 4 + ["F", "F", "M", "M"] * 19, dtype=kind))
    (note,) = read_patients(design_for("y ~ C(sex)"), frame).warnings
    assert ("the reference level" in note) == (code < "F")
    read = read_patients(design_for("y ~ C(sex)", **mend(note, "missing")), frame)
    assert (read.layout.levels["sex"], len(read.left_out), read.notes) == (("F", "M"), 4, ())
    declared = {"sex": Covariate(levels=["F", "M", code])}
    assert read_patients(design_for("y ~ sex", covariates=declared), frame).warnings == ()


def test_a_code_does_not_silently_become_the_non_event():
    design = design_for(model=Logistic, response={"event": "dead"})
    (note,) = read_patients(design, table(y=["dead", "UNK"] * 40)).warnings
    assert "'UNK' looks like a code for a missing value, but counts as no event" in note


@pytest.mark.parametrize(
    ("yes", "event"), [("Y", None), (1, None), ("TRUE", None), ("dead", "dead")]
)
def test_a_response_that_is_yes_or_empty(yes, event):
    frame, options = table(y=[yes, None, None, None] * 20), {"response": {"event": event}}
    note = analyze(design_for(model=Logistic, **options), frame).warnings[0]
    design = design_for(model=Logistic, **options, **mend(note, "blank"))
    read = read_patients(design, frame)
    assert (read.responses.tolist(), read.warnings) == ([1, 0, 0, 0] * 20, ())
    written = table(y=[response_text(design, y) for y in (1, 0, np.nan, 0)] * 20)
    np.testing.assert_array_equal(read_patients(design, written).responses[:4], [1, 0, np.nan, 0])


@pytest.mark.parametrize(
    ("yes", "levels"),
    [("Y", None), ("X", None), (1, None), ("Y", ["N", "Y"]), ("Checked", ["Unchecked", "Checked"])],
)
def test_a_covariate_that_is_yes_or_empty(yes, levels):
    frame = table(x=[yes, yes, None, None] * 20)
    declared = {"x": Covariate(levels=levels)} if levels else {}
    try:
        message = read_patients(design_for("y ~ x", covariates=declared), frame).warnings[0]
    except InputError as error:
        message = str(error)
    design = design_for("y ~ x", covariates=declared, **mend(message, "blank"))
    read = read_patients(design, frame)
    assert (read.patients.x[:, 1].tolist(), read.warnings) == ([1, 1, 0, 0] * 20, ())
    assert read_covariates(read.design, frame[:4]).patients.x[:, 1].tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize("event", [None, "Y"])
def test_an_export_keeps_an_awaited_response_apart_from_an_empty_no(event, scara, tmp_path):
    design = design_for(model=Logistic, response={"event": event}, blank={"y": "N"})
    file = tmp_path / "trial.db"
    Trial.create(file, design).import_table(table(y=["Y", None, "NA", None] * 20, id=range(N)))
    (tmp_path / "out.csv").write_text(scara("trial", "export", file, "--unblinded").out)
    found = read_patients(design, tmp_path / "out.csv").responses[:3]
    np.testing.assert_array_equal(found, [1, 0, np.nan])
    assert scara("report", file, "--unblinded", "-o", tmp_path / "report.html").code == 0


def test_blank_names_a_column_in_use():
    with pytest.raises(InputError, match="blank names 'z', a column that the design does not use"):
        read_patients(design_for(blank={"z": 0}), table())


def visits(name="USUBJID"):
    frame = table(**{name: [f"S-{n}" for n in range(N)]})[[name, "arm", "y"]]
    long = pd.concat([frame.assign(week=week, y=frame.y + week) for week in (8, 16, 24)])
    return long.sort_index(kind="stable").reset_index(drop=True)


@pytest.mark.parametrize("name", ["USUBJID", "id", "Patient No.", "record_id", "Teilnehmer"])
@pytest.mark.parametrize("form", ["frame", "csv", "xlsx"])
def test_a_row_for_each_visit_is_noticed_and_the_mend_works(name, form, tmp_path):
    source = frame = visits(name)
    if form != "frame":
        source = tmp_path / f"visits.{form}"
        (frame.to_csv if form == "csv" else frame.to_excel)(source, index=False)
    (note,) = read_patients(design_for(), source).warnings
    assert f"Column {name!r} looks like a patient's id" in note
    assert "80 patients may count as 240" in note
    read = read_patients(design_for(**mend(note, "where")), source)
    assert (read.responses.tolist(), read.warnings) == ((table().y + 24).tolist(), ())
    assert read.rows[0] == (3 if form == "frame" else 4)


@pytest.mark.parametrize("visit", ["Final", 24])
def test_rows_of_a_stata_file_are_selected_by_label_or_by_code(visit, tmp_path):
    labels = {"week": {8: "First", 16: "Second", 24: "Final"}}
    visits().to_stata(tmp_path / "visits.dta", write_index=False, value_labels=labels)
    (note,) = read_patients(design_for(), tmp_path / "visits.dta").warnings
    assert mend(note, "where") == {"where": {"week": "Final"}}
    read = read_patients(design_for(where={"week": visit}), tmp_path / "visits.dta")
    assert (read.responses.tolist(), read.warnings) == ((table().y + 24).tolist(), ())


def test_a_fitted_scenario_draws_from_the_selected_and_filled_rows(tmp_path):
    frame = visits().assign(x=lambda t: t.y % 3 + t.week, flag=["Y"] * 120 + [None] * 120)
    frame.to_csv(tmp_path / "visits.csv", index=False)
    design = design_for("y ~ x + flag", where={"week": 24}, blank={"flag": "N"})
    (population,) = fit_scenario(design, tmp_path / "visits.csv").covariates
    drawn = population.draw(np.random.default_rng(1), 200)
    assert (set(drawn["x"]), set(drawn["flag"])) == ({24, 25, 26}, {"N", "Y"})


def test_blank_does_not_fill_a_labelled_code_that_is_listed_as_missing(tmp_path):
    frame, labels = table(y=[1, None, 9, 1] * 20), {"y": {1: "Yes", 9: "Unknown"}}
    frame.to_stata(tmp_path / "t.dta", write_index=False, value_labels=labels)
    design = design_for(model=Logistic, blank={"y": "no"}, missing={"y": [9]})
    found = read_patients(design, tmp_path / "t.dta").responses[:3]
    np.testing.assert_array_equal(found, [1, 0, np.nan])


def test_one_patient_entered_twice_is_noticed():
    (note,) = read_patients(design_for(), table(subject=[*range(N - 1), 1])).warnings
    assert "'1' is in rows 2, 80" in note


@pytest.mark.parametrize(
    "columns",
    [
        {"STUDYID": "X-1", "USUBJID": range(N), "SUBJID": np.arange(N) % 15},
        {"site_id": np.arange(N) // 15, "subject": np.arange(N) % 15},
        {"cluster_id": np.arange(N) % 20, "patient": ["in", "in", "out", "out"] * 20},
        {"id": ["#REF!", *range(1, N)]},
        {"id": [None] * 10 + list(range(10, N))},
    ],
)
def test_other_columns_that_repeat_or_are_faulty_do_not_matter(columns):
    assert read_patients(design_for(), table(**columns)).warnings == ()


def test_an_unused_column_does_not_decide_the_decimal_mark(tmp_path):
    (tmp_path / "t.csv").write_text('id,arm,y\n"1,5",A,1.234\n"2,5",B,2\n')
    assert read_patients(design_for(), tmp_path / "t.csv").responses.tolist() == [1.234, 2]


def test_where_takes_lists_and_ignores_what_other_rows_hold():
    frame = visits().astype({"y": object}).assign(flag="Y")
    frame.loc[frame.week == 16, ["arm", "y"]] = "screening", "not done"
    design = design_for(where={"Week": [8.0, "24"], "flag": True, "arm": "a"})
    assert read_patients(design, frame).rows[:4].tolist() == [1, 3, 7, 9]
    design = design_for(where={"week": 24}, id="USUBJID")
    assert len(read_responses(design, frame).ids) == N
    assert "no row for 1 of the patients" in read_patients(design, frame.drop(2)).warnings[0]
    assert tomllib.loads(to_toml(design))["data"]["where"] == {"week": 24}


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"week": 42}, "asks for 42 in the column 'week', but no row has it.*'8', '16', '24'"),
        ({"wek": 24}, "no column 'wek'. Did you mean 'week'"),
        ({"arm": "A", "USUBJID": "S-1"}, "no row has all the values"),
        ({"week": []}, "gives 'week' no value"),
    ],
)
def test_a_selection_that_finds_nothing_is_refused(where, message):
    with pytest.raises(InputError, match=message):
        read_patients(design_for(where=where), visits())


@needs_trials
@pytest.mark.parametrize(
    ("name", "arm", "response", "expected"),
    [
        ("actg175", "arms", "cd420", {}),
        ("anorexia", "Treat", "Postwt", {}),
        ("epil", "trt", "y", {}),
        ("indo_rct", "rx", "age", dict.fromkeys(["asa81", "asa325", "asa"], "'NA_NA'")),
        ("ist", "RXHEP", "AGE", {"FDEAD": "'U'", "OCCODE": "holds 9"}),
        ("strep_tb", "arm", "rad_num", {}),
    ],
)
def test_real_trials_get_only_true_warnings(name, arm, response, expected):
    frame = pd.read_csv(TRIALS / f"{name}.csv", dtype=str).filter(regex="^(?!Unnamed)")
    where = {"period": 4} if name == "epil" else None
    found = {}
    for covariate in frame.columns.drop([arm, response]):
        design = make_design(
            arms=sorted(set(frame[arm])),
            response=Gaussian(formula=f"{response} ~ {covariate}", better="higher"),
            data=DataColumns(arm=arm, where=where),
        )
        if notes := read_patients(design, frame).notes:
            found[covariate] = " ".join(notes)
    assert found.keys() == expected.keys(), found
    assert all(expected[covariate] in found[covariate] for covariate in found)


@needs_trials
def test_the_epilepsy_trial_has_four_rows_for_each_patient():
    design = make_design(
        arms=["placebo", "progabide"],
        response=Poisson(formula="y ~ lbase", better="lower"),
        data=DataColumns(arm="trt"),
    )
    (note,) = read_patients(design, TRIALS / "epil.csv").warnings
    assert "'subject'" in note
    assert "59 patients may count as 236" in note
    assert mend(note, "where") == {"where": {"period": 4}}
