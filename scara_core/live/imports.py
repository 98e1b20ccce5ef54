"""Taking a table into a trial: responses, or patients who were randomised elsewhere."""

import math
from collections.abc import Sequence

import attrs

from scara_core.base.errors import InputError, located, shown
from scara_core.design.design import Design, formula_of
from scara_core.engine.late_looks import with_late_look
from scara_core.live import changes
from scara_core.live.ledger import Ledger, Patient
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
    answers: list[tuple[Patient, float]]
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
    answers: list[tuple[Patient, float]] = []
    newcomers: list[int] = []
    for index, (row, given) in enumerate(zip(table.rows, table.ids or (), strict=True)):
        with located(f"{source}: row {row}"):
            patient, response = changes.checked_id(given), float(table.responses[index])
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
            if not math.isnan(response) and changes.is_new_response(known, response):
                answers.append((known, response))
    if newcomers:
        with located(source):
            _require_room(session, len(newcomers))
    return Plan(newcomers=newcomers, answers=answers, repeats=repeats)


def take(
    session: Session, table: PatientTable | ResponseTable, planned: Plan, source: str
) -> Imported:
    """Log the new patients, and then the others' responses in order."""
    newcomers, answers = planned.newcomers, planned.answers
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
        _make_late_look(session, adopted)
        responses += adopted
    for known, response in answers:
        changes.record(session, known, response)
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
    design, observed = session.stepper.design, sum(s.is_response for s in session.ledger.steps)
    passed = any(
        observed - adopted < look < observed for look in design.stopping.responses_at_looks()
    )
    if passed and with_late_look(design, observed) is not design:
        session.append("late_look", observed=observed)


def looks_skipped(design: Design, ledger: Ledger, start: int) -> list[str]:
    """A warning if patients imported after step `start` took the trial past a planned look."""
    known = sum(step.is_response for step in ledger.steps[:start])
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
        known = not math.isnan(table.responses[index])
        responses += known
        session.append(
            "adopt",
            patient=(table.ids or [])[index],
            covariates=_covariates(table, index),
            arm=table.layout.arms[table.arms[index]],
            response=float(table.responses[index]) if known else None,
        )
    return responses


def _check_repeat(known: Patient, table: PatientTable, index: int) -> None:
    if not known.imported:  # Comparing arms would tell a blinded user what they are.
        raise InputError(
            f"patient {shown(known.id)} was randomised by this trial. Leave the row out, or, to "
            f"import only responses, remove the column {shown(table.design.data.arm)}."
        )
    changes.require_same_covariates(known, _covariates(table, index))


def _covariates(table: PatientTable, index: int) -> dict[str, float | str]:
    return {name: values[index].item() for name, values in table.covariates.items()}
