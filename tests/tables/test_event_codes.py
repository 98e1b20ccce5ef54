"""A column in which 1 may mark a censored time is never read the wrong way round in silence."""

import attrs
import numpy as np
import pyreadstat
import pytest
from content_support import advised, cox_effect, design_of, effect, survival_table
from live_support import start

from scara_core import InputError, ScaraWarning, Trial, analyze, fit_scenario, rerandomize
from scara_core.live import creation
from scara_core.serve.fields import _event_choices
from scara_core.tables.patients import read_patients
from scara_core.tables.typed import parse_event

TABLE = survival_table()
RIGHT = pytest.approx(cox_effect(TABLE), abs=1e-6)


def cox(column, **fields):
    return design_of("cox", f"Surv(days, `{column}`) ~ 1", **fields)


def censoring(column):
    return TABLE.drop(columns="died").assign(**{column: 1 - TABLE.died})


@pytest.mark.parametrize(
    "name",
    [
        *("OS_CNSR", "PFSCNSR", "cnsr.os", "isCensored", "Censoring flag", "alive", "StillAlive"),
        *("survived", "event_free", "zensiert", "censuré", "censurado", "lebend", "删失"),
    ],
)
def test_a_name_that_suggests_censoring_is_questioned_and_the_answer_is_right(name):
    with pytest.raises(InputError, match="1 marks a censored time") as question:
        analyze(cox(name), censoring(name))
    assert effect(cox(name, **advised(question.value, "event")), censoring(name)) == RIGHT
    assert effect(cox(name, event="1"), TABLE.rename(columns={"died": name})) == RIGHT


@pytest.mark.parametrize("name", ["status", "uncensored", "not_alive", "licensed", "vital", "OS"])
def test_other_names_get_no_question(name):
    assert effect(cox(name), TABLE.rename(columns={"died": name})) == RIGHT


def test_alive_may_be_the_event_where_the_event_is_good():
    design = cox("discharged_alive")
    design = attrs.evolve(design, response=attrs.evolve(design.response, better="lower"))
    assert effect(design, TABLE.rename(columns={"died": "discharged_alive"})) == RIGHT


def test_a_name_that_is_used_both_ways_is_read_with_a_warning():
    read = read_patients(cox("cens"), TABLE.rename(columns={"died": "cens"}))
    assert np.isfinite(read.responses).sum() == TABLE.died.sum()
    assert "The name 'cens' suggests" in read.notes[0]


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("CNSR", {"event": "Death"}),
        ("CNSR", {"event": "yes"}),
        ("CNSR", {"event": "Death", "data": {"non_event": [1]}}),
        ("flag", {"event": "Tod"}),
        ("relapse_free", {"event": "relapse"}),
    ],
)
def test_a_label_that_no_cell_holds_is_refused(name, fields):
    with pytest.raises(InputError, match="no value here is the design's event") as question:
        analyze(cox(name, **fields), censoring(name))
    assert effect(cox(name, **advised(question.value, "event")), censoring(name)) == RIGHT


def test_only_a_label_that_means_0_or_1_stands_for_it():
    with pytest.raises(InputError, match="no value here is the design's event"):
        analyze(cox("died", event="Death"), TABLE)
    assert effect(cox("CNSR", event="no"), censoring("CNSR")) == RIGHT


@pytest.mark.parametrize(
    ("name", "cell", "fields"),
    [
        ("status", 0, {"event": "Death"}),
        ("CNSR", 1, {"event": "0"}),
        ("status", "Alive", {"event": "Death", "data": {"non_event": ["Alive"]}}),
    ],
)
def test_a_table_with_no_events_yet_is_read(name, cell, fields):
    read = read_patients(cox(name, **fields), TABLE.assign(**{name: cell}))
    assert np.isnan(read.responses).all()
    assert read.follow_up.tolist() == TABLE.days.tolist()
    assert read.notes == ()


def test_a_binary_response_of_0_and_1_beside_a_label():
    with pytest.raises(InputError, match="could mean the event or its opposite"):
        analyze(design_of("logistic", "alive ~ 1", event="dead"), censoring("alive"))
    (note,) = read_patients(design_of("logistic", "y ~ 1", event="dead"), censoring("y")).notes
    read = read_patients(design_of("logistic", "y ~ 1", **advised(note, "event")), censoring("y"))
    assert read.responses.tolist() == TABLE.died.tolist()


def test_the_end_of_follow_up_shows_the_codes_under_any_name():
    table = TABLE.assign(days=TABLE.days.clip(upper=365), died=TABLE.died * (TABLE.days < 365))
    reversed_table = table.assign(x7=1 - table.died)
    note = read_patients(cox("x7"), reversed_table).notes[0]
    assert "the longest time, 365, count as events" in note
    found = effect(cox("x7", **advised(note, "event")), reversed_table)
    assert found == pytest.approx(cox_effect(table), abs=1e-6)


@pytest.mark.parametrize(
    ("form", "labels"),
    [
        ("sav", {"variable_value_labels": {"flag": {0: "Event", 1: "Censored"}}}),
        ("dta", {"variable_value_labels": {"flag": {0: "verstorben", 1: "lebt"}}}),
        ("xport", {"column_labels": {"flag": "Censor"}}),
        ("dta", {"column_labels": {"flag": "Status (0=death, 1=censored)"}}),
        (
            "sav",
            {
                "column_labels": {"flag": "Alive at last contact"},
                "variable_value_labels": {"flag": {0: "No", 1: "Yes"}},
            },
        ),
    ],
)
def test_a_file_s_labels_raise_the_question(tmp_path, form, labels):
    getattr(pyreadstat, f"write_{form}")(censoring("flag"), tmp_path / "t", **labels)
    with pytest.raises(InputError, match="1 marks a censored time") as question:
        analyze(cox("flag"), tmp_path / "t")
    assert effect(cox("flag", **advised(question.value, "event")), tmp_path / "t") == RIGHT


def test_a_file_s_labels_overrule_the_name(tmp_path):
    labels = {"os_censor": "Censoring (1 = death, 0 = censored)"}
    table = TABLE.rename(columns={"died": "os_censor"})
    pyreadstat.write_dta(table, tmp_path / "t", column_labels=labels)
    assert effect(cox("os_censor"), tmp_path / "t") == RIGHT


@pytest.mark.parametrize("route", [fit_scenario, rerandomize])
@pytest.mark.parametrize("fields", [{}, {"event": "Death"}])
def test_every_route_asks(route, fields):
    with pytest.raises(InputError, match='event = "0"'):
        route(cox("OS_CNSR", **fields), censoring("OS_CNSR"))


@pytest.mark.parametrize("event", ["0", "1", "Death"])
def test_the_web_form_says_which_choice_is_the_event(event):
    design = cox("CNSR", event=event)
    choices = _event_choices(design)
    assert len(choices) == 2
    for value, text in choices.items():
        assert parse_event(design, value) == text.endswith("(event)")


def test_a_trial_does_not_start_with_the_question_open(tmp_path):
    with pytest.raises(InputError, match='event = "0"'):
        start(tmp_path / "t.db", cox("OS_CNSR"))


def test_a_trial_with_a_label_takes_words_but_no_doubtful_codes(tmp_path):
    trial = start(tmp_path / "t.db", cox("CNSR", event="Death"))
    with pytest.raises(InputError, match="Give 'Death' for the event, and 'no' otherwise"):
        trial.import_table(censoring("CNSR"))
    trial.enroll("1", {})
    for code in 0, 1:
        with pytest.raises(InputError, match="could mean the event or its opposite"):
            trial.record("1", {"days": 5, "CNSR": code})
    assert trial.record("1", {"days": 5, "CNSR": "no"}).changed
    assert trial.record("1", {"days": 9, "CNSR": "Death"}).changed


@pytest.mark.filterwarnings("error:In this trial 1 marks")
def test_a_trial_that_started_without_the_question_goes_on_and_can_answer_it(tmp_path, monkeypatch):
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(creation, "require_named_event", lambda design: None)
        start(tmp_path / "t.db", cox("OS_CNSR"))
    trial = Trial(tmp_path / "t.db")
    with pytest.warns(ScaraWarning, match="In this trial 1 marks the event"):
        trial.import_table(censoring("OS_CNSR")[:4])
    trial.enroll("1", {})
    with pytest.warns(ScaraWarning, match="In this trial 1 marks the event") as caught:
        assert trial.record("1", {"days": 5, "OS_CNSR": 0}).changed
    trial.amend(cox("OS_CNSR", **advised(caught[0].message, "event")), reason="1 is the event")
    assert trial.record("1", {"days": 9, "OS_CNSR": 1}).changed
    trial.verify()
