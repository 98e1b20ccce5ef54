"""The changes that a trial allows, each made while a session holds the file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scara_core.base.errors import InputError, Mend, Refusal, located, shown
from scara_core.live import outcomes, ranges, versions
from scara_core.live.outcomes import Outcome
from scara_core.live.past_looks import changed_look, stop_undone
from scara_core.live.records import Patient
from scara_core.live.session import Session
from scara_core.live.stepper import encode
from scara_core.tables.text import as_text, tidy
from scara_core.tables.typed import parse_id

MAX_ID_LENGTH = 200
MAX_TEXT_LENGTH = 10_000


def checked_id(value: object) -> str:
    text = parse_id(value)
    if len(text) > MAX_ID_LENGTH or not text.isprintable():
        raise InputError(
            f"{shown(text)} cannot be an id. Use at most {MAX_ID_LENGTH} visible characters."
        )
    return text


def checked_text(value: object, name: str) -> str:
    if not (isinstance(value, str) and 0 < len(value.strip()) <= MAX_TEXT_LENGTH):
        raise InputError(
            f"the {name} cannot be {shown(value)}. Write 1 to {MAX_TEXT_LENGTH:,} characters."
        )
    return value.strip()


def checked_site(value: object) -> str | None:
    if value is None:
        return None
    text = as_text(tidy(value))
    if not (0 < len(text) <= MAX_ID_LENGTH and text.isprintable()):
        raise InputError(
            f"{shown(value)} cannot be a site. Use 1 to {MAX_ID_LENGTH} visible characters."
        )
    return text


class NoSuchPatient(InputError):
    """No patient has this id, or none at the site that asks."""


def find(session: Session, patient: str, site: str | None) -> Patient | None:
    """With a `site`, only that site's patients exist."""
    found = session.ledger.matches(patient, site)
    if len(found) > 1:
        raise Refusal(
            f"the sites {shown([each.site for each in found])} each have a patient "
            f"{shown(patient)}.",
            Mend("Say which with --site (site=).", for_sites="Give the site."),
        )
    return found[0] if found else None


def enrolled(session: Session, patient: object, site: object) -> Patient:
    patient, site = checked_id(patient), checked_site(site)
    # No near id is offered: it would be another patient's.
    if (found := find(session, patient, site)) is None:
        where = "" if site is None else f" at {shown(site)}"
        raise NoSuchPatient(f"no patient {shown(patient)} is enrolled{where}. Check the id.")
    return found


def require_accepted(session: Session, what: str) -> None:
    if changed := session.changed_plugins():
        raise Refusal(
            f"{what} waits, as the code that runs the trial has changed: {'; '.join(changed)}.",
            Mend(
                "Go back to what it was, or take the change with `scara trial accept`.",
                for_sites="Ask the trial's office to accept the change.",
            ),
        )


def require_open(session: Session) -> None:
    session.require_changeable()
    if session.ledger.stop:
        raise InputError(
            f"the trial stopped on {session.ledger.stop['time'][:10]} and enrols no more patients. "
            "Pending responses can still be recorded."
        )
    if end := session.ledger.enrolment_end:
        raise InputError(
            f"enrolment ended on {end['time'][:10]}, at the planned number of patients. "
            "Go on recording their follow-up."
        )
    require_accepted(session, "enrolment")


def require_same_covariates(known: Patient, covariates: Mapping[str, Any]) -> None:
    covariates = {name: value for name, value in covariates.items() if value is not None}
    stored = (known.covariates, known.enrolment["covariates"])
    if not any(covariates.items() <= values.items() for values in stored):
        name = next(name for name in covariates if covariates[name] != known.covariates[name])
        raise Refusal(
            f"patient {shown(known.id)} is enrolled already, with {name} = "
            f"{shown(known.covariates[name])}, not {shown(covariates[name])}.",
            Mend(
                "Check the id, or mend the value with `scara trial correct`.",
                for_sites="Check the id, or mend the value with a correction.",
            ),
        )


def is_new_outcome(session: Session, patient: Patient, outcome: Outcome) -> bool:
    """False if the log has this very outcome, and an error if it must not take it."""
    if not outcomes.is_new(session.stepper.design, patient, outcome):
        return False
    with located(f"patient {shown(patient.id)}"):
        outcomes.require_offset(session.stepper.design, patient.covariates | outcome.offsets)
        if outcome.offsets:
            encode(session.stepper.layout, [patient.covariates | outcome.offsets])
    return True


def record(
    session: Session, patient: Patient, outcome: Outcome, *, in_table: bool = False, **more: Any
) -> None:
    """Log a response or follow-up. Events `in_table` leave their look to `look_at_table`."""
    fields = session.ledger.naming(patient) | more
    if not outcome.offsets.items() <= patient.covariates.items():
        fields["offset"] = outcome.offsets
    if outcome.censored:
        session.append("follow_up", **fields, follow_up=outcome.value)
    else:
        looking = {"in_table": True} if in_table else look_later(session)
        session.append("record", **fields, response=outcome.value, **looking)


def look_at_table(session: Session) -> None:
    """Make one look at all the events that came in tables since the last, if they passed one."""
    ledger = session.ledger
    since = observed = 0
    for step in ledger.steps:
        observed += step.is_response
        since = observed if step.looks and step.brings_responses else since
    design = session.stepper.design
    due = design.schedule.looks_at(np.arange(since, observed) + 1).any()
    if due and design.stopping.uses_fit and not ledger.stop:
        session.append("late_look", observed=observed, since=since, **look_later(session))


def finish(session: Session, reason: str) -> bool:
    """End a study of a time to event, and say whether it had not been ended so before."""
    ledger = session.ledger
    if not ledger.has_time:
        raise InputError(
            "only a trial of a time to event has follow-up to finish. This one ends by its "
            "stopping rule; to end it now, use `scara trial stop`."
        )
    if ledger.finished:
        return False
    if ledger.stop:
        who = "a look" if ledger.stop_by_rule else "a decision"
        raise InputError(
            f"{who} stopped the trial on {ledger.stop['time'][:10]}, and that was its final "
            "analysis. See it with `scara trial status --unblinded`."
        )
    require_accepted(session, "the final analysis")
    session.append("finish", reason=reason)
    return True


def correct(
    session: Session,
    patient: Patient,
    values: Mapping[str, Any],
    *,
    reason: str,
    site: object,
    out_of_range: str | None,
) -> bool:
    """Log the values that differ, or that replace a default, and say whether any did."""
    ledger = session.ledger
    old = ledger.values_of(patient)
    read = ranges.read(session.stepper, lambda design: outcomes.corrected(design, old, values))
    encode(session.stepper.layout, [old | read.value])
    new = {n: value for n, value in read.value.items() if value != old[n] or n in patient.unknown}
    if not new:
        return False
    if (column := ledger.site_column) and column in new and new[column] != old[column]:
        if site is not None:
            raise InputError(
                f"one site cannot change {shown(column)}. Ask the trial's office to correct it."
            )
        if ledger.matches(patient.id, new[column]):
            raise InputError(f"{shown(new[column])} has a patient with this id. Check the site.")
    change = {"old": {name: old[name] for name in new}, "new": new, "reason": reason}
    change |= read.fields(out_of_range)
    session.append("correct", **ledger.naming(patient), **change, **look_later(session))
    recheck(session, since=patient.enrolment["entry"])
    return True


def accept(session: Session, reason: str) -> bool:
    """Log the versions in use, and say whether they were new."""
    if not (changed := session.changed_plugins()):
        return False
    now = {"plugins": session.versions(), "environment": versions.environment()}
    session.append("accept", changes=changed, reason=reason, **now)
    session.make_looks_put_off()
    recheck(session)
    return True


def reopen(session: Session, reason: str) -> None:
    require_accepted(session, "reopening")
    if session.ledger.stop is None:
        raise InputError("the trial has not stopped, so there is nothing to reopen.")
    recheck(session, since=len(session.ledger.entries))
    if not session.ledger.stop_undone:
        raise InputError(
            "the stop stands: the data on which it was made still meet the rule. "
            "Only a stop that a correction has undone can be reopened."
        )
    session.append("reopen", reason=reason)
    make_missed_looks(session)


def make_missed_looks(session: Session) -> None:
    """Once a stop is lifted."""
    session.make_looks_put_off()
    if session.ledger.has_time:
        look_at_table(session)


def catch_up(session: Session) -> None:
    """Make the looks and checks that were put off, if the code in use is the accepted one."""
    session.make_looks_put_off()
    if session.ledger.recheck_put_off:
        recheck(session)


def recheck(session: Session, since: int = 0) -> None:
    """Log it if today's data change what past looks decide. Those before `since` had them."""
    ledger, stepper = session.ledger, session.stepper
    if session.changed_plugins():
        return
    since = 0 if ledger.look_changed or ledger.recheck_put_off else since
    changed = ledger.is_revised and changed_look(stepper, since) is not None
    undone = stop_undone(stepper)
    if ledger.recheck_put_off or (undone, changed) != (ledger.stop_undone, ledger.look_changed):
        session.append("recheck", stop_undone=undone, look_changed=changed)


def look_later(session: Session) -> dict[str, bool]:
    """Code that nobody has accepted may take a response, but may not stop the trial."""
    return {"look_later": True} if session.changed_plugins() else {}
