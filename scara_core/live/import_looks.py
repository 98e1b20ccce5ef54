"""The planned looks that imported patients take a trial past."""

from scara_core.design.design import Design
from scara_core.engine.late_looks import with_late_look
from scara_core.live.ledger import Ledger
from scara_core.live.session import Session


def make_late_look(session: Session, adopted: int) -> None:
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
