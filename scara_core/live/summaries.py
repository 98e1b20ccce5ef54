"""What a trial shows of itself. Blinded, nothing here depends on which arm anyone is in."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from scara_core.design.cautions import refusals
from scara_core.engine.batch import STUDY_END, TrialBatch
from scara_core.live.blinding import blind_errors, blinded_entry, fell_back_openly
from scara_core.live.follow_up import stale_notice, stale_patients
from scara_core.live.ledger import Ledger
from scara_core.live.notices import IS_BACKUP, LOOK_CHANGED, STOP_UNDONE
from scara_core.live.past_looks import changed_look
from scara_core.live.records import Patient
from scara_core.live.session import Session
from scara_core.live.stepper import as_verdicts, by_arm
from scara_core.tables.notebook import notebook_html
from scara_core.tables.typed import event_text, response_text

if TYPE_CHECKING:
    import pandas as pd

    from scara_core.analysis.overrun import PastStop

REHEARSAL = "REHEARSAL: a practice trial, whose assignments can be foreseen. Not for real patients."
COUNTS = ("enrolled", "observed", "pending", "withdrawn", "corrections", "fallbacks", "unblindings")
BLINDED_FALLBACKS = (
    "Blinded, fallbacks counts only those caused by too few responses; there may be more."
)

_HEADINGS = ("entry", "time", "user", "account", "kind", "patient")


def state(session: Session) -> dict[str, Any]:
    """Whether the trial takes patients and data."""
    ledger = session.ledger
    return {
        "rehearsal": ledger.first["rehearsal"],
        "stopped": ledger.stop is not None,
        "paused": bool(ledger.pause and not ledger.stop),
        "locked": ledger.lock is not None,
        "double_blind": ledger.double_blind,
        "is_backup": session.is_backup,
        "amendments": ledger.counts["amend"],
    }


def blinded_patient(ledger: Ledger, patient: Patient) -> dict[str, Any]:
    """What a site may see of its patient. `values` are by column, as a correction names them."""
    return {
        "id": patient.id,
        "site": patient.site,
        "values": ledger.values_of(patient),
        "kit": patient.kit,
        "enrolled_at": patient.enrolled_at,
        "recorded_at": patient.recorded_at,
        "pending": patient.is_pending,
        "withdrawn": patient.withdrawn,
        "imported": patient.imported,
        "emergency": patient.emergency,
        "unknown": list(patient.unknown),
        "out_of_range": patient.out_of_range,
        "deviations": patient.deviation_names,
        "code_broken": patient.code_broken,
    }


def status(session: Session, unblinded: bool) -> dict[str, Any]:
    ledger = session.ledger
    first, everyone = ledger.first, ledger.patients
    enrolments, arms = [patient.enrolment for patient in everyone], len(first["design"]["arms"])
    shown = {
        **state(session),
        "unblinded": unblinded,
        "created": first["time"],
        "enrolled": len(everyone),
        "observed": sum(patient.response is not None for patient in everyone),
        "pending": sum(patient.is_pending for patient in everyone),
        "withdrawn": ledger.counts["withdraw"],
        "corrections": ledger.counts["correct"],
        "fallbacks": sum(
            e.get("fell_back", False) if unblinded else fell_back_openly(e, arms)
            for e in enrolments
        ),
        "unblindings": ledger.counts["unblind"] + ledger.counts["repeat"],
        "max_n": ledger.document["max_n"],
        "error_rates_void": any(s.entry.get("voids_error_rates") for s in ledger.stages),
        "stop_undone": ledger.stop_undone,
        "look_changed": ledger.look_changed,
        "entries": len(ledger.entries),
        "head": ledger.head,
        "plugins": {name: dict(source) for name, source in ledger.versions.items()},
        "changed_plugins": session.changed_plugins(),
    }
    if ledger.has_time:
        shown |= {
            "enrolling": not (ledger.stop or ledger.enrolment_end),
            "follow_up": math.fsum(patient.reported or 0.0 for patient in everyone),
            "stale_follow_up": stale_patients(everyone),
        }
    if ledger.double_blind:
        shown["kits"] = {site or "any site": count for site, count in ledger.kits.stock().items()}
    complete = ledger.lock or not shown["pending"]
    final = ledger.finished if ledger.has_time else bool(ledger.stop and complete)
    return shown | _findings(session, final=final) if unblinded else shown


def counts(status: dict[str, Any]) -> list[tuple[str, Any]]:
    """The rows of a status table."""
    if "follow_up" not in status:
        return [(name, status[name]) for name in COUNTS]
    names = {"observed": "events", "pending": "at risk"}
    rows = [(names.get(name, name), status[name]) for name in COUNTS]
    return [*rows, ("total follow-up", f"{status['follow_up']:,.6g}")]


def _findings(session: Session, *, final: bool) -> dict[str, Any]:
    from scara_core.analysis.analysis import analyze_trial

    ledger, stepper = session.ledger, session.stepper
    stop, conclusion, verdicts = ledger.stop, None, ledger.verdicts
    with blind_errors(ledger.entries):
        look = changed_look(stepper) if ledger.look_changed else None
    with blind_errors(ledger.entries), stepper.batch() as batch:
        analysis = analyze_trial(
            batch,
            final=final,
            ended=ledger.finished,
            stop=_stop_before_later_data(ledger, batch),
            ending=STUDY_END if stop and not ledger.stop_by_rule else None,
        ).to_dict()
        if stop and final:
            view = batch.exact_view(batch.rows, final=True)
            view = attrs.evolve(view, verdicts=as_verdicts(batch.layout, verdicts))
            found, last = batch.findings(view, np.array([stop["reason"]]))
            conclusion, verdicts = str(found[0]), by_arm(batch.layout, last)
        elif stop and ledger.has_time:  # Later follow-up does not alter what the look found.
            conclusion = stop["reason"]
    analysis["warnings"] = [*refusals(stepper.design), *analysis["warnings"]]
    if look:
        closing = ", ".join(f"{arm} ({word})" for arm, word in (look.verdicts or {}).items())
        did = f"stopped for {look.reason}" if look.reason else f"closed {closing or 'no arm'}"
        analysis["warnings"] = [
            f"On today's data the trial would have {did} at the look with "
            f"{look.observed:,} responses and {look.enrolled:,} patients, after entry "
            f"{look.after:,}. The decisions in the log were made without that finding.",
            *analysis["warnings"],
        ]
    return analysis | {
        "stop_reason": stop and stop["reason"],
        "conclusion": conclusion,
        "verdicts": {arm: verdicts.get(arm) for arm in stepper.layout.arms},
        "verdicts_today": analysis["verdicts"],
        "changed_look": look and look.to_dict(),
    }


def _stop_before_later_data(ledger: Ledger, batch: TrialBatch) -> "PastStop | None":
    """The look that stopped the trial, if data came after it and no correction has undone it."""
    from scara_core.analysis.overrun import PastStop

    stop, count = ledger.stop_by_rule, ledger.steps_to_stop
    if stop is None or ledger.stop_undone or count == len(ledger.steps):
        return None
    if batch.is_undecided(batch.current_view(), np.array([stop["reason"]]))[0]:
        return None
    observed = sum(step.is_response for step in ledger.steps[:count])
    return PastStop(stop["reason"], observed, as_verdicts(batch.layout, stop.get("verdicts", {})))


def flags(status: dict[str, Any]) -> list[str]:
    """The warnings that stay while today's data disagree with a past look, or are stale."""
    found = [STOP_UNDONE] * status["stop_undone"] + [LOOK_CHANGED] * status["look_changed"]
    found += [IS_BACKUP] * status["is_backup"]
    return found + ([stale_notice(n)] if (n := status.get("stale_follow_up")) else [])


def status_html(path: Path, status: dict[str, Any]) -> str:
    rows = [*counts(status), ("stopped", status["stopped"])]
    notes = [REHEARSAL] * status["rehearsal"] + [f"Warning: {flag}" for flag in flags(status)]
    notes += [BLINDED_FALLBACKS, f"Head of the log: {status['head']}"]
    return notebook_html(f"Trial {path.name}, blinded", {"": (("", ""), rows)}, notes)


def patients(session: Session, unblinded: bool) -> "pd.DataFrame":
    """Named so that `analyze` and `Trial.import_table` read it with the same design."""
    import pandas as pd

    first, everyone = session.ledger.first, session.ledger.patients
    document = session.ledger.document
    times = [math.nan if p.reported is None else p.reported for p in everyone]
    outcome: dict[str, list[Any]] = {first["response"]: times}
    blank_is_no = "blank" in document["data"] or "" in document["data"].get("non_event", ())
    # A plain response is exported even where the design's plugins are missing.
    if "event" in document["response"] or blank_is_no or first.get("labelled"):
        outcome[first["response"]] = [response_text(session.stepper.design, y) for y in times]
    if session.ledger.has_time:
        events = (math.nan if p.reported is None else int(p.response is not None) for p in everyone)
        outcome[first["event"]] = [event_text(session.stepper.design, each) for each in events]
    data: dict[str, Any] = {
        document["data"].get("id") or "id": [patient.id for patient in everyone],
        **{name: [p.covariates[name] for p in everyone] for name in first["covariates"]},
        **({document["data"]["arm"]: [patient.arm for patient in everyone]} if unblinded else {}),
        **outcome,
    }
    extra: dict[str, Any] = {
        "enrolled_at": [patient.enrolled_at for patient in everyone],
        "recorded_at": [patient.recorded_at for patient in everyone],
        "withdrawn": [patient.withdrawn for patient in everyone],
        "imported": [patient.imported for patient in everyone],
        "rehearsal": [first["rehearsal"]] * len(everyone),
    }
    if unblinded:
        entries = [patient.enrolment for patient in everyone]
        for arm in document["arms"]:
            chances = (entry.get("probabilities", {}) for entry in entries)
            extra[f"probability[{arm}]"] = [chance.get(arm, math.nan) for chance in chances]
        extra["draw"] = [entry.get("draw", math.nan) for entry in entries]
        extra["fell_back"] = [entry.get("fell_back", False) for entry in entries]
    extra |= _event_columns(session.ledger, unblinded)
    taken = {name.casefold() for name in (*data, document["data"]["arm"])}
    for name, values in extra.items():
        while name.casefold() in taken:
            name += "_"
        data[name] = values
    return pd.DataFrame(data)


def _event_columns(ledger: Ledger, unblinded: bool) -> dict[str, list[Any]]:
    """Only those that some patient needs."""
    everyone = ledger.patients
    found: dict[str, list[Any]] = {
        "site": [] if ledger.site_column else [patient.site for patient in everyone],
        "kit": [patient.kit for patient in everyone],
        "unknown": ["; ".join(patient.unknown) for patient in everyone],
        "out_of_range": [patient.out_of_range for patient in everyone],
        "deviation": ["; ".join(patient.deviation_names) for patient in everyone],
        "received": [patient.received for patient in everyone] if unblinded else [],
        "emergency": [patient.emergency for patient in everyone],
        "code_broken": [patient.code_broken for patient in everyone],
    }
    return {name: values for name, values in found.items() if any(values)}


def log(session: Session, unblinded: bool) -> "pd.DataFrame":
    import pandas as pd

    ledger, rows = session.ledger, []
    for entry, digest in zip(ledger.entries, session.hashes(unblinded), strict=True):
        fields = (entry if unblinded else blinded_entry(entry)).items()
        details = {name: value for name, value in fields if name not in (*_HEADINGS, "previous")}
        cells = [*map(entry.get, _HEADINGS), json.dumps(details, ensure_ascii=False)]
        rows.append([*cells, digest, ledger.first["rehearsal"]])
    return pd.DataFrame(rows, columns=[*_HEADINGS, "details", "hash", "rehearsal"])
