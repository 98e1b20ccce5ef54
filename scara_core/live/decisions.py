"""What a trial's committees decide, each made while a session holds the file."""

import attrs

from scara_core.base.errors import InputError, Mend, Refusal, shown
from scara_core.design.design import Design
from scara_core.interfaces.comparisons import FUTILITY
from scara_core.interfaces.verdicts import CLAIMS
from scara_core.live import amendments, changes, creation, versions
from scara_core.live.session import Session


def amend(session: Session, design: Design, reason: str | None) -> amendments.Amendment:
    """Without a `reason`, only say what would change."""
    session.require_changeable()
    changes.require_accepted(session, "the amendment")
    document = creation.checked_document(design, session.registry)
    found = amendments.review(session.stepper, design)
    if found.changes and reason is not None:
        # A replay needs the earlier designs' plugins too.
        names = [*session.ledger.versions, *versions.components_in(design)]
        plugins = versions.versions_of(names, session.registry)
        fields = attrs.asdict(found)
        session.append("amend", design=document, **fields, reason=reason, plugins=plugins)
        if found.reopens:
            session.make_looks_put_off()
    return found


def close_arm(session: Session, arm: str, reason: str) -> bool:
    require_running(session)
    changes.require_accepted(session, "closing an arm")
    if arm not in (still_open := session.ledger.open_arms):
        return False
    if len(still_open) < 3:
        raise InputError(
            f"closing {shown(arm)} would leave one arm, and nothing to randomise. "
            "To end the trial, use `scara trial stop`."
        )
    session.append("close_arm", arm=arm, reason=reason)
    return True


def pause(session: Session, reason: str) -> bool:
    require_running(session)
    if is_new := not session.ledger.pause:
        session.append("pause", reason=reason)
    return is_new


def resume(session: Session, reason: str) -> bool:
    # After a recovery even a stopped trial is paused, and its stop may yet be lifted.
    if is_new := bool(session.ledger.pause):
        session.append("resume", reason=reason)
    else:
        require_running(session)
    return is_new


def terminate(session: Session, reason: str) -> bool:
    if is_new := not session.ledger.stop:
        session.append("terminate", reason=reason)
    return is_new


def require_overrulable(session: Session) -> None:
    """The refusals that tell nothing of the stop's reason."""
    session.require_changeable()
    if not session.ledger.stop_by_rule:
        raise InputError("the stopping rule has not stopped the trial, so nothing is overruled.")
    changes.require_accepted(session, "overruling the stop")


def overrule(session: Session, reason: str) -> None:
    require_overrulable(session)
    ledger, stepper = session.ledger, session.stepper
    stop = ledger.stop or {}
    if stop["reason"] != FUTILITY or set(stop.get("verdicts", {}).values()) & set(CLAIMS):
        raise Refusal(
            "only a stop for futility alone is non-binding, and this one is not that.",
            Mend(
                "A trial that reached its planned size goes on by `scara trial amend`.",
                for_sites="A trial that reached its planned size goes on by an amendment.",
            ),
        )
    observed = sum(step.is_response for step in ledger.steps[: ledger.steps_to_stop])
    last = max(stepper.design_after().stopping.responses_at_looks(), default=observed + 1)
    if observed >= last or (not ledger.has_time and amendments.head_count(stepper, stepper.design)):
        raise InputError(
            "the trial stopped at its last look or its planned size, so it has nowhere to go on to."
        )
    session.append("overrule", reason=reason)
    changes.make_missed_looks(session)
    changes.recheck(session)


def lock(session: Session, reason: str) -> bool:
    ledger = session.ledger
    if not ledger.stop:
        how = "finish` or `scara trial stop" if ledger.has_time else "stop"
        raise Refusal(
            "the trial is still running, so it cannot be locked.",
            Mend(f"End it with `scara trial {how}`.", for_sites="Stop it first."),
        )
    if is_new := not ledger.lock:
        session.append("lock", reason=reason)
    return is_new


def require_running(session: Session) -> None:
    session.require_changeable()
    if stop := session.ledger.stop:
        raise InputError(f"the trial stopped on {stop['time'][:10]}, so this no longer applies.")
