"""What a trial shows of itself. Blinded, nothing here depends on which arm anyone is in."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from scara_core.live.blinding import blind_errors, blinded_entry, fell_back_openly
from scara_core.live.notices import LOOK_CHANGED, STOP_UNDONE
from scara_core.live.session import Session
from scara_core.tables.notebook import notebook_html
from scara_core.tables.typed import response_text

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
        "pending": sum(patient.response is None and not patient.withdrawn for patient in everyone),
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
    return (
        shown | _findings(session, final=bool(ledger.stop and not shown["pending"]))
        if unblinded
        else shown
    )


def _findings(session: Session, *, final: bool) -> dict[str, Any]:
    from scara_core.analysis.analysis import analyze_trial

    ledger, stepper = session.ledger, session.stepper
    stop, conclusion = ledger.stop, None
    with blind_errors(ledger.entries):
        look = stepper.changed_look() if ledger.look_changed else None
    with blind_errors(ledger.entries), stepper.batch() as batch:
        analysis = analyze_trial(batch, final=final).to_dict()
        if stop and final:
            view = batch.exact_view(batch.rows, final=True)
            conclusion = str(batch.conclusions(view, np.array([stop["reason"]]))[0])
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
    """The warnings that stay for as long as today's data disagree with a past look."""
    return [STOP_UNDONE] * status["stop_undone"] + [LOOK_CHANGED] * status["look_changed"]


def status_html(path: Path, status: dict[str, Any]) -> str:
    rows = [(name, status[name]) for name in (*COUNTS, "stopped")]
    notes = [REHEARSAL] * status["rehearsal"] + [f"Warning: {flag}" for flag in flags(status)]
    notes += [BLINDED_FALLBACKS, f"Head of the log: {status['head']}"]
    return notebook_html(f"Trial {path.name}, blinded", {"": (("", ""), rows)}, notes)


def patients(session: Session, unblinded: bool) -> "pd.DataFrame":
    """Named so that `analyze` and `Trial.import_table` read it with the same design."""
    import pandas as pd

    first, everyone = session.ledger.first, session.ledger.patients
    document = first["design"]
    responses: list[Any] = [math.nan if p.response is None else p.response for p in everyone]
    blank_is_no = "blank" in document["data"] or "" in document["data"].get("non_event", ())
    if "event" in document["response"] or blank_is_no:
        responses = [response_text(session.stepper.design, value) for value in responses]
    data: dict[str, Any] = {
        document["data"].get("id") or "id": [patient.id for patient in everyone],
        **{name: [p.covariates[name] for p in everyone] for name in first["covariates"]},
        **({document["data"]["arm"]: [patient.arm for patient in everyone]} if unblinded else {}),
        first["response"]: responses,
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
