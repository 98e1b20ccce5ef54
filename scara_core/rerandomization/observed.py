"""The course of a trial, from its log or from a table of its patients."""

import attrs
import numpy as np

from scara_core.base.arrays import Bools, Floats
from scara_core.base.component import label
from scara_core.base.errors import InputError, shown
from scara_core.design.covariate import Covariate
from scara_core.design.design import Design, formula_of
from scara_core.engine.batch import MAX_N
from scara_core.engine.late_looks import with_late_look
from scara_core.live.records import Step
from scara_core.live.summaries import REHEARSAL
from scara_core.live.trial import Trial, reader_of
from scara_core.rerandomization.null_replays import ObservedTrial, Replays
from scara_core.tables.patients import PatientTable, read_patients
from scara_core.tables.sources import Source, name_of

_ENTRY = "Name the column of times of enrolment with --entry (entry=), or give the trial's file."


def record_of_table(
    design: Design, source: Source, lag: int, entry: str | None
) -> tuple[ObservedTrial, list[str]]:
    _check_timing(design, lag, entry)
    read_as = design
    if entry is not None and entry not in design.covariates:
        read_as = attrs.evolve(design, covariates={**design.covariates, entry: Covariate()})
    table = read_patients(read_as, source)
    for row in table.left_out:
        raise InputError(
            f"{name_of(source)}: row {row.row}, column {shown(row.columns[0])}: the value is "
            "missing. A replay needs the arm and covariates of every patient who was randomised."
        )
    size, known, clock = len(table.arms), ~np.isnan(table.responses), None
    if entry is not None:
        steps, clock = _by_calendar(table, _entry_times(table, entry, name_of(source)))
    elif table.follow_up is not None:
        steps = [Step(number, False, looks=False) for number in range(size)]
    else:
        steps = _by_lag(known, lag)
    record = ObservedTrial(
        design=table.design,
        layout=table.layout,
        patients=table.patients,
        arms=table.arms,
        responses=table.responses,
        imported=np.zeros(size, bool),
        steps=steps,
        follow_up=None if table.follow_up is None else np.nan_to_num(table.follow_up),
        clock=clock,
    )
    return _with_late_look(record, list(table.notes))


def _check_timing(design: Design, lag: int, entry: str | None) -> None:
    if formula_of(design).event is None:
        if entry is not None:
            raise InputError("entry is for a time to event. For late responses, give the lag.")
        return
    if lag:
        raise InputError(f"a time to event has no lag, as follow-up grows with time. {_ENTRY}")
    only_at_end = len(design.stopping.responses_at_looks()) == 1
    rules = [design.allocation] if only_at_end else [design.allocation, design.stopping]
    for rule in rules if entry is None else ():
        if rule.uses_fit:
            raise InputError(
                f"{label(rule)} uses the responses, and the table does not say how much follow-up "
                f"was known at each date. {_ENTRY}"
            )


def _entry_times(table: PatientTable, entry: str, source: str) -> Floats:
    if entry in table.layout.levels:
        raise InputError(f"entry names the category {shown(entry)}. Name a column of times.")
    times = np.asarray(table.covariates[entry], float)
    for index in np.flatnonzero(np.diff(times) < 0) + 1:
        raise InputError(
            f"{source}: row {table.rows[index]}, column {shown(entry)}: {times[index]:.15g} is "
            "earlier than the row above. Sort the table in order of enrolment."
        )
    return times


def _by_calendar(table: PatientTable, entries: Floats) -> tuple[list[Step], Floats]:
    """Assignments and events by date. An event comes before a later patient of the same date."""
    dated = [(time, number, False) for number, time in enumerate(entries.tolist())]
    ends = entries + table.responses
    dated += [(ends[number], int(number), True) for number in np.flatnonzero(~np.isnan(ends))]
    dated.sort()
    return [Step(*step[1:]) for step in dated], np.array([step[0] for step in dated])


def _by_lag(known: Bools, lag: int) -> list[Step]:
    steps = []
    for number in range(len(known)):
        # With no lag, the one look follows the patient's response, as in a simulation.
        steps.append(Step(number, False, looks=bool(lag or not known[number])))
        if number >= lag and known[number - lag]:
            steps.append(Step(number - lag, True))
    return steps


def _with_late_look(record: ObservedTrial, notes: list[str]) -> tuple[ObservedTrial, list[str]]:
    """A table that ends past a planned look, and meets its rule there, made that look late."""
    observed = sum(step.is_response for step in record.steps)
    late = attrs.evolve(record, design=with_late_look(record.design, observed))
    if late.design is not record.design:
        seen = Replays(late, None, np.arange(1), stops=True).run()
        if seen.enrolled[0] == len(record.arms) and seen.reason[0] not in ("", MAX_N):
            note = f"The latest planned look is taken to have been made at {observed:,} responses."
            return late, [*notes, note]
    return record, notes


def record_of_trial(trial: Trial) -> tuple[ObservedTrial, list[str]]:
    data = reader_of(trial).data("re-randomisation test")
    record = ObservedTrial(
        design=data.design,
        layout=data.layout,
        patients=data.patients,
        arms=data.arms,
        responses=data.responses,
        imported=data.imported,
        steps=data.steps,
        follow_up=data.follow_up,
        finished=data.finished,
        probabilities=data.probabilities,
        decisions=data.decisions,
    )
    notes = [REHEARSAL] * data.rehearsal
    if data.corrected:
        notes.append("The replays use corrected values, which the trial did not always have.")
    if data.code_changed:
        notes.append("The replays use today's plugins, which did not make every assignment.")
    if data.later_patients:
        notes.append(
            f"The {data.later_patients:,} emergency assignments that were entered after the stop "
            "are left out."
        )
    if record.imported.all():
        raise InputError(
            "the trial has randomised nobody itself, so there is nothing to replay. If imported "
            "patients were allocated by this design, test their table with the design file."
        )
    return record, notes
