"""Times to an event, ordinal levels and offsets, in tables and typed."""

import numpy as np
import pandas as pd
import pytest
from joint_support import model_of
from support import make_design

from scara_core import DataColumns, InputError
from scara_core.tables.patients import read_patients, read_responses
from scara_core.tables.typed import parse_covariates, parse_event, parse_response, response_text

NAN = np.nan
GRADES = ["none", "mild", "severe"]
COUNTS = make_design(response=model_of("poisson", "y ~ 1", offset="log(years)"))
ORDINAL = make_design(response=model_of("ordinal", "y ~ 1", levels=GRADES))


def survival(kind="weibull", column="d", data=None, **fields):
    model = model_of(kind, f"Surv(t, {column}) ~ 1", **fields)
    return make_design(response=model, data=DataColumns(**data or {}))


def table(**columns):
    frame = pd.DataFrame(columns)
    return frame.assign(arm=np.resize(["A", "B"], len(frame)), id=range(len(frame)))


@pytest.mark.parametrize(
    ("design", "codes"),
    [
        (survival(), {"d": [1, 0, None, 0]}),
        (survival(), {"d": ["yes", "no", "", "no"]}),
        (survival(event="2", data={"non_event": [1]}), {"d": [2, 1, None, 1]}),
        (survival(event="1", data={"non_event": [2]}), {"d": [1, 2, None, 0]}),
        (survival(column="CNSR", event="0", data={"non_event": [2]}), {"CNSR": [0, 1, None, 2]}),
    ],
)
def test_each_coding_gives_the_same_events_and_follow_up(design, codes):
    for read in read_patients, read_responses:
        found = read(design, table(t=[3, 5, None, 0], **codes))
        np.testing.assert_array_equal(found.responses, [3, NAN, NAN, NAN])
        np.testing.assert_array_equal(found.follow_up, [3, 5, NAN, 0])
        assert found.notes == ()


@pytest.mark.parametrize(
    ("design", "columns", "message"),
    [
        (survival(), {"t": [1, -2], "d": [1, 0]}, "row 2, column 't': '-2' is not a time"),
        (survival(), {"t": [1, 0], "d": [1, 1]}, "row 2.*at time 0"),
        (survival(), {"t": [1, 1], "d": [1, None]}, "row 2.*has no code in 'd'"),
        (survival(), {"t": [1, None], "d": [0, 0]}, "row 2.*has no time in 't'"),
        (survival(), {"t": [1, 2], "d": [1, 2]}, 'row 2.*event = "2"'),
        (survival(event="2"), {"t": [1, 2, 3], "d": [0, 1, 2]}, "row 2.*non_event"),
        (survival(column="CNSR"), {"t": [1, 2], "CNSR": [0, 1]}, 'event = "0"'),
        (ORDINAL, {"y": ["mild", "sever"]}, "row 2.*not one of the levels.*severe"),
        (COUNTS, {"y": [1, 2], "years": [1, None]}, "row 2 has a response, but 'years'"),
        (COUNTS, {"y": [None, 2]}, "row 2 has a response.*not a column"),
        (COUNTS, {"y": [1, 2], "years": [1, 0]}, "row 2.*not a finite number where years = 0"),
    ],
)
def test_bad_input_is_refused_with_its_place(design, columns, message):
    with pytest.raises(InputError, match=message):
        read_patients(design, table(**columns))


@pytest.mark.parametrize("kind", ["cox", "exponential"])
def test_an_event_at_time_0_is_read_where_the_model_allows_it(kind):
    assert read_patients(survival(kind), table(t=[0, 2], d=[1, 1])).responses[0] == 0


def test_a_patient_without_a_response_needs_no_offset():
    found = read_patients(COUNTS, table(y=[1, None, None], years=[2, None, 0]))
    np.testing.assert_allclose(found.layout.offset(found.patients), [np.log(2), NAN, NAN])
    assert found.left_out == ()
    assert list(read_responses(COUNTS, table(y=[1], years=[2])).offsets["years"]) == [2]
    assert (
        parse_covariates(COUNTS, {}) == parse_covariates(COUNTS, {"years": ""}) == {"years": None}
    )


@pytest.mark.parametrize(("levels", "scores"), [(GRADES, [3, 1, 2]), ([0, 1, 5], [5, 0, 1])])
def test_a_stata_file_gives_levels_and_events_by_label_or_code(levels, scores, tmp_path):
    labels = {"y": {0: "none", 1: "mild", 5: "severe"}, "d": {1: "alive", 2: "dead"}}
    rows = table(y=[5, 0, 1], t=[1, 2, 3], d=[2, 1, 2])
    rows.to_stata(path := tmp_path / "t.dta", value_labels=labels, write_index=False)
    design = make_design(response=model_of("ordinal", "y ~ 1", levels=levels))
    assert list(read_patients(design, path).responses) == scores
    with pytest.raises(InputError, match=r"row 1.*not one of the levels"):
        read_patients(make_design(response=model_of("ordinal", "y ~ 1", levels=levels[:2])), path)
    for event in "dead", "2":
        found = read_patients(survival(event=event), path)
        np.testing.assert_array_equal(found.responses, [1, NAN, 3])
    with pytest.raises(InputError, match="Name the event's code"):
        read_patients(survival(), path)


def test_a_code_among_times_is_noticed_but_a_common_end_of_follow_up_is_not():
    times = np.r_[np.arange(1, 31), [36] * 30]
    events = 1 * (times < 36)
    assert read_patients(survival(), table(t=times, d=events)).notes == ()
    times[:2] = 999
    assert "999 in 2 rows" in read_patients(survival(), table(t=times, d=events)).notes[0]


def test_typed_values_are_read_as_cells_are():
    assert (parse_event(survival(event="2"), 2), parse_event(survival(), "no")) == (True, False)
    assert response_text(ORDINAL, parse_response(ORDINAL, " Severe")) == "severe"
    with pytest.raises(InputError, match="not 0"):
        parse_event(survival(), 2)
