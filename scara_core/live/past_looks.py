"""Whether today's data, as corrected or imported, agree with what past looks decided."""

from typing import Any, NamedTuple

from scara_core.engine.batch import MAX_N
from scara_core.live.ledger import Ledger
from scara_core.live.stepper import Stepper


class ChangedLook(NamedTuple):
    """A past look that would decide otherwise on today's data, and its numbers of patients."""

    reason: str
    """Why it would stop the trial; empty if only its verdicts differ."""
    after: int
    enrolled: int
    observed: int
    verdicts: dict[str, str] | None = None
    """Those that it would give, if they are not the log's."""

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value is not None}


def changed_look(stepper: Stepper, since: int = 0) -> ChangedLook | None:
    """The first look from entry `since` on that decides what the log's did not.

    Planned looks that imported patients passed count too, though they were never made.
    """
    ledger = stepper.ledger
    end, waiting, logged = ledger.steps_to_stop, set(ledger.looks_put_off), _logged(ledger)
    late_reason, late_verdicts = _found_late(ledger)
    enrolled = observed = 0
    for count, step in enumerate(ledger.steps[:end], start=1):
        observed += step.is_response
        enrolled += step.is_assignment
        was, gave = logged.get(count, ("", {}))
        # Part of a table of follow-up was never the state of the trial.
        unmade = step.is_response and not (step.looks or ledger.has_time)
        due = step.looks or (unmade and observed in _planned(stepper, count))
        if ledger.stop_by_rule and count == end:
            reason, verdicts = stepper.look_after(count)
            if not reason:
                reason, verdicts = stepper.verdict_after(count), gave
        elif due and step.entry >= since and step.entry not in waiting:
            reason, verdicts = stepper.look_after(count)
            # An import can fill the trial a few steps before its stop is logged.
            reason = "" if reason == MAX_N else reason
            # A look that the import then made late, with the same result, was not missed.
            if not step.looks and reason in ("", late_reason):
                reason, verdicts = (
                    "",
                    gave if verdicts.items() <= late_verdicts.items() else verdicts,
                )
        else:
            continue
        reason = "" if reason == was else reason
        if reason or verdicts != gave:
            other = None if verdicts == gave else verdicts
            return ChangedLook(reason, step.entry, enrolled, observed, other)
    return None


def stop_undone(stepper: Stepper) -> bool:
    """Whether the data that stopped the trial, as since corrected, would not stop it."""
    ledger = stepper.ledger
    full = len(ledger.patients) >= stepper.layout.max_n and not ledger.has_time
    if ledger.stop_by_rule is None or ledger.stop_by_rule["reason"] == MAX_N or full:
        return False
    return not stepper.verdict_after(ledger.steps_to_stop)


def _planned(stepper: Stepper, count: int) -> list[int]:
    stages = stepper.stages
    return list(stages.protocol(stages.index_at(count - 1)).design.stopping.responses_at_looks())


def _logged(ledger: Ledger) -> dict[int, tuple[str, dict[str, str]]]:
    """The reason and verdicts of each look that had any, by its number of steps."""
    found = {ledger.steps_through(c.after): ("", c.verdicts) for c in ledger.closures if c.by_rule}
    for stop in filter(None, [*ledger.lifted, ledger.stop_by_rule]):
        count = ledger.steps_through(stop["after"])
        earlier = found.get(count, ("", {}))[1]
        found[count] = stop["reason"], earlier | stop.get("verdicts", {})
    return found


def _found_late(ledger: Ledger) -> tuple[str, dict[str, str]]:
    late = {entry["entry"] for entry in ledger.late_looks}
    verdicts = {a: w for c in ledger.closures if c.after in late for a, w in c.verdicts.items()}
    for stop in filter(None, [ledger.stop_by_rule, *ledger.lifted]):
        if stop["after"] in late:
            return stop["reason"], verdicts | stop.get("verdicts", {})
    return "", verdicts
