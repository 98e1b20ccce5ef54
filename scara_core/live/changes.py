"""The changes that a trial allows, each made while a session holds the file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scara_core.base.errors import InputError, shown
from scara_core.engine.batch import choose_arms
from scara_core.live import versions
from scara_core.live.ledger import Patient
from scara_core.live.session import Session
from scara_core.live.stepper import encode
from scara_core.tables.text import key
from scara_core.tables.typed import parse_covariate, parse_id, parse_response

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


def enrolled(session: Session, patient: str) -> Patient:
    # No near id is offered: it would be another patient's.
    if (found := session.ledger.find(patient)) is None:
        raise InputError(f"no patient {shown(patient)} is enrolled. Check the id.")
    return found


def require_accepted(session: Session, what: str) -> None:
    if changed := session.changed_plugins():
        raise InputError(
            f"{what} waits, as the code that runs the trial has changed: {'; '.join(changed)}. "
            "Go back to what it was, or take the change with `scara trial accept`."
        )


def require_open(session: Session) -> None:
    if session.ledger.stop:
        raise InputError(
            f"the trial stopped on {session.ledger.stop['time'][:10]} and enrols no more patients. "
            "Pending responses can still be recorded."
        )
    require_accepted(session, "enrolment")


def require_same_covariates(known: Patient, covariates: Mapping[str, Any]) -> None:
    if covariates not in (known.covariates, known.enrolment["covariates"]):
        name = next(name for name in covariates if covariates[name] != known.covariates[name])
        raise InputError(
            f"patient {shown(known.id)} is enrolled already, with {name} = "
            f"{shown(known.covariates[name])}, not {shown(covariates[name])}. "
            "Check the id, or mend the value with `scara trial correct`."
        )


def assign(session: Session, patient: str, covariates: Mapping[str, Any]) -> None:
    require_open(session)
    arms, offer = session.stepper.layout.arms, session.stepper.offer(covariates)
    draw = session.draw(len(session.ledger.patients))
    session.append(
        "enroll",
        patient=patient,
        covariates=covariates,
        probabilities=dict(zip(arms, offer.probabilities.tolist(), strict=True)),
        draw=draw,
        arm=arms[choose_arms(offer.probabilities[None], np.array([draw]))[0]],
        fell_back=offer.fell_back,
        saw=offer.saw,
        **({"few_responses": True} if offer.few_responses else {}),
    )


def is_new_response(patient: Patient, response: float) -> bool:
    """False if the log has this very response, and an error if it must not take it."""
    if patient.response == response:
        return False
    if patient.response is not None:
        raise InputError(
            f"patient {shown(patient.id)} has the response {patient.response:.15g} already, not "
            f"{response:.15g}. Check the id, or change it with `scara trial correct`."
        )
    if patient.withdrawn:
        raise InputError(
            f"patient {shown(patient.id)} has withdrawn. If the response may be used all the "
            "same, add it with `scara trial correct`, which asks why."
        )
    return True


def record(session: Session, patient: Patient, response: float) -> None:
    session.append("record", patient=patient.id, response=response, **_look_later(session))


def correct(session: Session, patient: Patient, values: Mapping[str, Any], reason: str) -> bool:
    """Log the values that differ, and say whether any did."""
    design, response = session.stepper.design, session.ledger.first["response"]
    old = {**patient.covariates, response: patient.response}
    new: dict[str, Any] = {}
    for given, value in values.items():
        name = given if given in old else next((n for n in old if key(n) == key(given)), given)
        if name in (design.data.arm, design.data.id or "id"):
            raise InputError(
                f"{shown(name)} cannot be corrected: an assignment stands as it was made. "
                f"Give one of {', '.join(map(shown, old))}."
            )
        if name in new:
            raise InputError(f"{shown(name)} is given twice. Give it once.")
        if name != response:
            new[name] = parse_covariate(design, name, value)
        else:
            taken_back = value is None or key(value) == "na"
            new[name] = None if taken_back else parse_response(design, value)
    if not new:
        raise InputError(f"there is nothing to correct. Give a value, such as {response}=1.")
    encode(session.stepper.layout, [old | new])
    if not (new := {name: value for name, value in new.items() if value != old[name]}):
        return False
    change = {"old": {name: old[name] for name in new}, "new": new, "reason": reason}
    session.append("correct", patient=patient.id, **change, **_look_later(session))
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
    session.make_looks_put_off()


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
    changed = ledger.is_revised and stepper.changed_look(since) is not None
    undone = stepper.stop_undone()
    if ledger.recheck_put_off or (undone, changed) != (ledger.stop_undone, ledger.look_changed):
        session.append("recheck", stop_undone=undone, look_changed=changed)


def _look_later(session: Session) -> dict[str, bool]:
    """Code that nobody has accepted may take a response, but may not stop the trial."""
    return {"look_later": True} if session.changed_plugins() else {}
