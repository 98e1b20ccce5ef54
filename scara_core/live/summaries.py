"""What a trial shows of itself. Blinded, nothing here depends on which arm anyone is in."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from scara_core.live.blinding import blind_errors, blinded_entry, fell_back_openly
from scara_core.live.follow_up import stale_notice, stale_patients
from scara_core.live.notices import LOOK_CHANGED, STOP_UNDONE
from scara_core.live.session import Session
from scara_core.tables.notebook import notebook_html
from scara_core.tables.typed import event_text, response_text

if TYPE_CHECKING:
    import pandas as pd

REHEARSAL = "REHEARSAL: a practice trial, whose assignments can be foreseen. Not for real patients."
COUNTS = ("enrolled", "observed", "pending", "withdrawn", "corrections", "fallbacks", "unblindings")
BLINDED_FALLBACKS = (
    "Blinded, fallbacks counts only those caused by too few responses; there may be more."
)

_HEADINGS = ("entry", "time", "user", "account", "kind", "patient")


def status(session: Session, unblinded: bool) -> dict[str, Any]:
    ledger = session.ledger
    first, everyone = ledger.first, ledger.patients
    enrolments, arms = [patient.enrolment for patient in everyone], len(first["design"]["arms"])
    shown = {
        "rehearsal": first["rehearsal"],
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
        "max_n": first["design"]["max_n"],
        "stopped": ledger.stop is not None,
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
    final = ledger.finished if ledger.has_time else bool(ledger.stop and not shown["pending"])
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
    stop, conclusion = ledger.stop, None
    with blind_errors(ledger.entries):
        look = stepper.changed_look() if ledger.look_changed else None
    with blind_errors(ledger.entries), stepper.batch() as batch:
        analysis = analyze_trial(batch, final=final, ended=ledger.finished).to_dict()
        if stop and final:
            view = batch.exact_view(batch.rows, final=True)
            conclusion = str(batch.conclusions(view, np.array([stop["reason"]]))[0])
        elif stop and ledger.has_time:  # Later follow-up does not alter what the look found.
            conclusion = stop["reason"]
    if look:
        analysis["warnings"] = [
            f"On today's data the trial would have stopped for {look.reason} at the look with "
            f"{look.observed:,} responses and {look.enrolled:,} patients, after entry "
            f"{look.after:,}. The decisions in the log were made without that finding.",
            *analysis["warnings"],
        ]
    return analysis | {
        "stop_reason": stop and stop["reason"],
        "conclusion": conclusion,
        "changed_look": look and look._asdict(),
    }


def flags(status: dict[str, Any]) -> list[str]:
    """The warnings that stay while today's data disagree with a past look, or are stale."""
    found = [STOP_UNDONE] * status["stop_undone"] + [LOOK_CHANGED] * status["look_changed"]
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
    document = first["design"]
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
        "enrolled_at": [patient.enrolment["time"] for patient in everyone],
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
    taken = {name.casefold() for name in (*data, document["data"]["arm"])}
    for name, values in extra.items():
        while name.casefold() in taken:
            name += "_"
        data[name] = values
    return pd.DataFrame(data)


def log(session: Session, unblinded: bool) -> "pd.DataFrame":
    import pandas as pd

    ledger, rows = session.ledger, []
    for entry, digest in zip(ledger.entries, session.hashes(unblinded), strict=True):
        fields = (entry if unblinded else blinded_entry(entry)).items()
        details = {name: value for name, value in fields if name not in (*_HEADINGS, "previous")}
        cells = [*map(entry.get, _HEADINGS), json.dumps(details, ensure_ascii=False)]
        rows.append([*cells, digest, ledger.first["rehearsal"]])
    return pd.DataFrame(rows, columns=[*_HEADINGS, "details", "hash", "rehearsal"])
