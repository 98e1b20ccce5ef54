"""Taking a table into a trial: responses, or patients who were randomised elsewhere."""

import math
from collections.abc import Sequence

import attrs

from scara_core.base.errors import InputError, located, shown
from scara_core.design.design import Design, formula_of
from scara_core.engine.late_looks import with_late_look
from scara_core.live import changes
from scara_core.live.ledger import Ledger
from scara_core.live.outcomes import Outcome
from scara_core.live.records import Patient
from scara_core.live.session import Session
from scara_core.tables.header import Wanted
from scara_core.tables.patients import PatientTable, ResponseTable, read_patients, read_responses
from scara_core.tables.sources import Source, name_of, open_table


@attrs.frozen(kw_only=True)
class Imported:
    """Rows of a table, by what they brought."""

    rows: int
    patients: int
    responses: int
    unchanged: int
    """Rows that the trial had already, or that held no response."""


@attrs.frozen(kw_only=True)
class Plan:
    """A table's rows by what they would do. Making it looks at no stored arm."""

    newcomers: list[int]
    answers: list[tuple[Patient, Outcome]]
    repeats: list[tuple[Patient, int]]
    """Patients imported before, whose arms `take` will compare with the table's."""


def read(design: Design, source: Source) -> PatientTable | ResponseTable:
    """A table with the arm's column is one of patients. Any other is one of responses."""
    wanted = Wanted([design.data.id or "id"], [design.data.arm, formula_of(design).response])
    with open_table(source, wanted, design.data) as head:
        has_arms = design.data.arm in head.columns
    if not has_arms:
        return read_responses(design, source)
    table = read_patients(design, source, infer_levels=False, need_ids=True, whole=False)
    for row in table.left_out:
        raise InputError(
            f"{name_of(source)}: row {row.row}, column {shown(row.columns[0])}: the value is "
            "missing. A randomised patient needs an arm and every covariate; nothing was imported."
        )
    return table


def plan(session: Session, table: PatientTable | ResponseTable, source: str) -> Plan:
    """Check every row, and change nothing."""
    repeats: list[tuple[Patient, int]] = []
    answers: list[tuple[Patient, Outcome]] = []
    newcomers: list[int] = []
    for index, (row, given) in enumerate(zip(table.rows, table.ids or (), strict=True)):
        with located(f"{source}: row {row}"):
            patient, outcome = changes.checked_id(given), _outcome(table, index)
            if (known := session.ledger.find(patient)) is None:
                if isinstance(table, ResponseTable):
                    arm = session.stepper.design.data.arm
                    raise InputError(
                        f"no patient {shown(patient)} is enrolled. Check the id or, for patients "
                        f"randomised earlier, add the column {shown(arm)}."
                    )
                newcomers.append(index)
                continue
            if isinstance(table, PatientTable):
                _check_repeat(known, table, index)
                repeats.append((known, index))
            if outcome and changes.is_new_outcome(session, known, outcome):
                answers.append((known, outcome))
    if newcomers:
        with located(source):
            _require_room(session, len(newcomers))
    return Plan(newcomers=newcomers, answers=answers, repeats=repeats)


def take(
    session: Session, table: PatientTable | ResponseTable, planned: Plan, source: str
) -> Imported:
    """Log the new patients, and then the others' responses in order.

    A table of follow-up is the trial at one date, so its censored times go before its events, and
    it has one look.
    """
    newcomers, answers = planned.newcomers, planned.answers
    has_time = session.ledger.has_time
    responses, start = len(answers), len(session.ledger.entries)
    if isinstance(table, PatientTable):
        for known, index in planned.repeats:
            if known.arm != table.layout.arms[table.arms[index]]:
                raise InputError(
                    f"{source}: row {table.rows[index]}: patient {shown(known.id)} was imported "
                    "before with another arm. Check the id."
                )
        with located(source):
            adopted = _adopt(session, table, newcomers)
        if not has_time:
            _make_late_look(session, adopted)
        responses += adopted
    for known, outcome in sorted(answers, key=lambda answer: not answer[1].censored):
        changes.record(session, known, outcome, in_table=has_time)
    if has_time and responses:
        changes.look_at_table(session)
    done = Imported(
        rows=len(table.rows),
        patients=len(newcomers),
        responses=responses,
        unchanged=len(table.rows) - len(newcomers) - len(answers),
    )
    if answers or newcomers:
        session.append("import", source=source, **attrs.asdict(done))
    if newcomers:
        changes.recheck(session, since=start + 1)
    return done


def _make_late_look(session: Session, adopted: int) -> None:
    """If the last `adopted` responses passed a planned look, make the latest such look now."""
    if not adopted:
        return
    design, observed = session.stepper.design, session.ledger.observed
    passed = any(
        observed - adopted < look < observed for look in design.stopping.responses_at_looks()
    )
    if passed and with_late_look(design, observed) is not design:
        session.append("late_look", observed=observed)


def looks_skipped(design: Design, ledger: Ledger, start: int) -> list[str]:
    """A warning if patients imported after step `start` took the trial past a planned look."""
    known = sum(step.is_response for step in ledger.steps[:start])
    if ledger.has_time:
        made = [entry["observed"] for entry in ledger.late_looks[-1:] if entry["observed"] > known]
        return [
            f"the table passes the look planned at {look:,} events, so one look is made on the "
            f"whole table, at {events:,}, with the α that this size allows."
            for events in made
            for look in design.stopping.responses_at_looks()
            if known < look < events
        ]
    answers = [step for step in ledger.steps[start:] if step.is_response]
    unasked = {known + count for count, step in enumerate(answers, start=1) if not step.looks}
    skipped = [look for look in design.stopping.responses_at_looks() if look in unasked]
    notes = [
        f"the imported patients pass the look planned at {skipped.pop():,} responses, so it is "
        f"made at {entry['observed']:,}, with the α that this size allows."
        for entry in ledger.late_looks[-1:]
        if skipped and entry["observed"] > known
    ]
    if skipped and not ledger.stop:
        notes.append(
            f"the imported patients take the trial past its planned looks at {skipped} responses, "
            "which are not made here. If they were not made elsewhere, give `scara analyze` the "
            "table as it stood at each."
        )
    return notes


def _require_room(session: Session, count: int) -> None:
    changes.require_open(session)
    room = session.stepper.layout.max_n - len(session.ledger.patients)
    if count > room:
        raise InputError(
            f"it has {count:,} new patients, but max_n leaves room for {room:,}. "
            "Check that it is the right table."
        )


def _adopt(session: Session, table: PatientTable, indexes: Sequence[int]) -> int:
    responses = 0
    for index in indexes:
        outcome = _outcome(table, index)
        responses += outcome is not None
        session.append(
            "adopt",
            patient=(table.ids or [])[index],
            covariates=_covariates(table, index),
            arm=table.layout.arms[table.arms[index]],
            response=outcome.value if outcome and not outcome.censored else None,
            **({"follow_up": outcome.value} if outcome and outcome.censored else {}),
        )
    return responses


def _check_repeat(known: Patient, table: PatientTable, index: int) -> None:
    if not known.imported:  # Comparing arms would tell a blinded user what they are.
        raise InputError(
            f"patient {shown(known.id)} was randomised by this trial. Leave the row out, or, to "
            f"import only responses, remove the column {shown(table.design.data.arm)}."
        )
    later = dict.fromkeys(formula_of(table.design).offset_only)  # They go with the response.
    changes.require_same_covariates(known, _covariates(table, index) | later)


def _covariates(table: PatientTable, index: int) -> dict[str, float | str | None]:
    values = {name: table.covariates[name][index].item() for name in table.layout.columns}
    return {
        name: None if isinstance(value, float) and math.isnan(value) else value
        for name, value in values.items()
    }


def _outcome(table: PatientTable | ResponseTable, index: int) -> Outcome | None:
    value = float((table.responses if table.follow_up is None else table.follow_up)[index])
    if math.isnan(value):
        return None
    if isinstance(table, ResponseTable):
        columns = table.offsets
    else:
        columns = {name: table.covariates[name] for name in formula_of(table.design).offset_only}
    offsets = {name: float(c[index]) for name, c in columns.items() if not math.isnan(c[index])}
    return Outcome(value, math.isnan(table.responses[index]), offsets)
