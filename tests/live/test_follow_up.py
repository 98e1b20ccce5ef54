"""Real trials of a time to event."""

import attrs
import numpy as np
import pandas as pd
import pytest
from live_support import as_of, entries, rewrite, simulated_follow_up, start, survival_design

from scara_core import InputError, ScaraWarning, Schedule, Trial, analyze, rerandomize
from scara_plugins.allocation import Equal
from scara_plugins.response import Cox, Weibull
from scara_plugins.stopping import ContrastPrecision, Fixed, GroupSequential

pytestmark = pytest.mark.filterwarnings("ignore:the fit is not usable")
NO_COVARIATE = attrs.evolve(survival_design().response, shared=None)
COLUMNS = ["id", "months", "died"]


def patients(size=24, hazard_ratio=0.15):
    """Everyone's whole follow-up, with arms, for a trial to import."""
    design = survival_design(allocation=Equal(), stopping=Fixed(n=size))
    return simulated_follow_up(design, 3, hazard_ratio)[1].astype({"died": int})


def at_event(table, count):
    return as_of(table, np.sort(table["entry"] + table["months"])[count - 1])


def adopted(path, table, **changes):
    trial = start(
        path / "t.db", survival_design(max_n=len(table), **{"response": NO_COVARIATE} | changes)
    )
    trial.import_table(table[["id", "x", "arm"]].assign(months=0.0, died=0))
    return trial


def log_hazard_ratio(table):
    """Exponential times with no covariate have a closed form."""
    rates = table.groupby("arm")["died"].sum() / table.groupby("arm")["months"].sum()
    return np.log(rates["Verum"] / rates["Placebo"])


@pytest.mark.parametrize(
    ("changes", "ratio", "timing", "reason"),
    [
        ({"stopping": GroupSequential(looks=[14, 22])}, 0.2, {"loss_rate": 0.01}, "efficacy"),
        ({"model": Cox, "schedule": Schedule(update_every=3)}, 0.5, {"follow_up": 6}, "max_n"),
        ({"model": Weibull, "stopping": Fixed(n=24)}, 0.5, {"study_end": 14}, "fixed"),
        (
            {"stopping": GroupSequential(looks=[30]), "max_n": 40},
            0.9,
            {"study_end": 12},
            "study_end",
        ),
    ],
)
def test_a_rehearsal_has_the_simulations_probabilities_and_end(
    changes, ratio, timing, reason, tmp_path
):
    design = survival_design(**{"max_n": 26, "stopping": ContrastPrecision(delta=0.1)} | changes)
    result, table = simulated_follow_up(design, 7, ratio, **timing)
    trial, end = start(tmp_path / "t.db", design, rehearsal=True, seed=7), result["duration"]
    events = (table["entry"] + table["months"])[table["died"]]
    for date in sorted({*table["entry"], *events[events <= end], end}):
        if date:
            trial.import_table(as_of(table, date)[COLUMNS])
        for row in table[table["entry"] == date].itertuples():
            trial = Trial(trial.path) if row.id % 5 == 0 else trial
            trial.enroll(row.id, {"x": row.x})
    assert trial.status()["stopped"] == (reason == "efficacy")
    if reason != "efficacy":
        trial.finish(reason="planned date")

    found, status = trial.export(unblinded=True), trial.status(unblinded=True)
    assert found["arm"].tolist() == table["arm"].tolist()
    np.testing.assert_allclose(found["probability[Placebo]"], table["chance"], atol=1e-7, rtol=0)
    assert table["chance"][8:].nunique() > 1
    assert (status["stop_reason"], status["observed"]) == (reason, result["observed"])
    assert (reason, status["conclusion"]) == (result["reason"], result["conclusion"])
    assert trial.verify().ok
    if reason == "study_end":
        assert status["reason"] == status["conclusion"] == "futility"
    if reason == "efficacy":  # The log and the calendar tell one story.
        by_log = rerandomize(trial, replicates=39, seed=1)
        by_dates = rerandomize(design, as_of(table, end), entry="entry", replicates=39, seed=1)
        assert (by_log.reason, by_log.extreme) == (by_dates.reason, by_dates.extreme)
        assert by_log.statistic == pytest.approx(by_dates.statistic)


def test_follow_up_only_grows_and_an_event_ends_it(tmp_path):
    trial = start(tmp_path / "t.db", survival_design())
    trial.enroll("a", {"x": 0})
    assert trial.record("a", {"Months": 6, "died": 0}).changed
    assert not trial.record("a", (6, 0)).changed
    for given, message in [
        ((5, 0), "free of the event at 6"),
        ((5, 1), "free of the event at 6"),
        (7, "'died' is missing"),
        ((7, 1, 1), "3 values"),
        ({"months": 7, "died": 1, "x": 2}, "not part of the response"),
    ]:
        with pytest.raises(InputError, match=message):
            trial.record("a", given)
    assert trial.record("a", (6, 1)).changed
    assert not trial.record("a", (6, 1)).changed
    for given in ((6, 0), (9, 0), (9, 1)):
        with pytest.raises(InputError, match="had the event at 6"):
            trial.record("a", given)
    trial.enroll("b", {"x": 0})
    trial.record("b", (2, 0))
    trial.withdraw("b", reason="moved")
    with pytest.raises(InputError, match="withdrawn"):
        trial.record("b", (3, 0))
    status = trial.status()
    assert (status["observed"], status["pending"], status["follow_up"]) == (1, 0, 8)


def test_corrections_and_the_export_give_the_closed_form(tmp_path):
    table = patients()
    plain = attrs.evolve(NO_COVARIATE, estimator="mle")
    trial, now = adopted(tmp_path, table, response=plain), at_event(table, 18)
    trial.import_table(at_event(table, 9)[COLUMNS])
    trial.import_table(now[COLUMNS])
    dead, alive = now.index[now["died"] == 1], now.index[now["died"] == 0]
    for number, values in [
        (dead[0], {"died": 0}),
        (dead[1], {"months": 0.01}),
        (dead[2], {"months": None}),
        (dead[3], {"months": None}),
        (dead[3], {"months": 2.0, "died": 0}),
        (alive[0], {"months": 0.02, "died": 1}),
        (alive[1], {"months": 0.03}),
        (alive[2], {"months": 99.0}),
    ]:
        assert trial.correct(number, values, reason="source data").changed
        for name, value in values.items():
            now.loc[number, name] = np.nan if value is None else value
    with pytest.raises(InputError, match="together or not at all"):
        trial.correct(dead[2], {"died": 1}, reason="no time")
    expected, export = log_hazard_ratio(now.dropna()), trial.export(unblinded=True)
    for found in (
        Trial(trial.path).status(unblinded=True),
        analyze(trial.design, export).to_dict(),
    ):
        assert found["contrasts"]["Verum - Placebo: Intercept"]["estimate"] == pytest.approx(
            expected, rel=1e-6
        )
    assert trial.verify().ok


def test_a_table_that_passes_a_look_makes_it_once_on_all_its_rows(tmp_path):
    table = patients()
    trial = adopted(tmp_path, table, stopping=GroupSequential(looks=[14, 24]))
    assert (trial.status()["enrolling"], trial.status()["stopped"]) == (False, False)
    with pytest.raises(InputError, match="enrolment ended"):
        trial.enroll("late", {"x": 0})
    assert not trial.import_table(at_event(table, 12)[COLUMNS]).stopped
    rows = at_event(table, 18)[COLUMNS][::-1]
    with pytest.warns(ScaraWarning, match="planned at 14 events.*at 18"):
        assert trial.import_table(rows).stopped
    assert not trial.import_table(rows).changed
    status = trial.status(unblinded=True)
    assert (status["conclusion"], status["observed"]) == ("efficacy", 18)
    assert not status["look_changed"]
    assert "efficacy" not in trial.log().to_csv()
    with pytest.raises(InputError, match="a look stopped"):
        trial.finish(reason="again")
    assert trial.verify().ok

    trial.correct(rows["id"][rows["died"] == 1].iloc[0], {"died": 0}, reason="adjudicated")
    assert not trial.status()["stop_undone"]  # The look is now at 17 events, and still stops.
    control = int(table["id"][table["arm"] == "Placebo"].iloc[0])
    with pytest.warns(ScaraWarning, match="would not have stopped"):
        trial.correct(control, {"months": 400}, reason="wrong year")
    trial.import_table(table[COLUMNS][~table["id"].isin(rows["id"][rows["died"] == 1])])
    assert not trial.reopen(reason="committee").stopped
    assert trial.verify().ok


def test_a_wrong_time_that_hid_a_stop_is_flagged(tmp_path):
    table = patients()
    trial = adopted(tmp_path, table, stopping=GroupSequential(looks=[18, 24]))
    rows = at_event(table, 18)
    wrong = rows.index[rows["arm"] == "Placebo"][0]
    typed = rows.assign(months=rows["months"].mask(rows.index == wrong, 400))
    assert not trial.import_table(typed[COLUMNS]).stopped
    with pytest.warns(ScaraWarning, match="would have stopped"):
        trial.correct(wrong, {"months": rows["months"][wrong]}, reason="typing error")
    assert trial.status(unblinded=True)["changed_look"]["observed"] == 18
    assert trial.verify().ok


def test_a_table_does_not_skip_a_scheduled_look(tmp_path):
    table, rule = patients(), ContrastPrecision(delta=2.9)
    trial = adopted(tmp_path, table, stopping=rule, schedule=Schedule(look_every=15))
    assert not trial.import_table(at_event(table, 14)[COLUMNS]).stopped
    assert trial.import_table(at_event(table, 17)[COLUMNS]).stopped
    log = entries(trial.path)
    rewrite(trial.path, [entry for entry in log if entry["kind"] != "end_enrolment"])
    assert "where the rule stopped" in trial.verify().problem


def test_stale_follow_up_is_named_before_and_at_a_look(tmp_path):
    design = survival_design(allocation=Equal(), stopping=GroupSequential(looks=[9, 30]))
    trial = start(tmp_path / "t.db", design)
    for number in range(20):
        trial.enroll(number, {"x": number % 3})
    for number in range(10, 17):
        trial.record(number, (number / 4, 1))
    with pytest.warns(ScaraWarning, match="next event brings a look.* 10 patients"):
        trial.record(17, (2, 1))
    with pytest.warns(ScaraWarning, match="a look was due.*Import everyone's follow-up"):
        trial.record(18, (2, 1))
    assert trial.status()["stale_follow_up"] == 10
    trial.import_table(pd.DataFrame({"id": range(10), "months": 5, "died": 0}))
    assert trial.status()["stale_follow_up"] == 0
