"""What happened in a real trial, and why."""

from collections import Counter
from collections.abc import Sequence

from scara_core.analysis.verdicts import CLOSED
from scara_core.live.chain import Entry
from scara_core.report.document import Block, Estimate, Paragraph, Table

# These tell nothing of the arms. A closure, or a stop that was lifted, tells of a comparison.
_OPEN = {
    "amend": "The design was amended",
    "pause": "Enrolment was paused",
    "resume": "Enrolment was resumed",
    "end_enrolment": "Enrolment ended",
    "terminate": "The trial was stopped by decision",
    "finish": "The study reached its end",
    "lock": "The data were locked",
    "recover": "The trial was recovered from a copy",
    "accept": "Changed software was accepted",
}
_CLOSED = {
    "close": "The stopping rule gave a verdict",
    "close_arm": "An arm was closed by decision",
    "stop": "The design stopped the trial",
    "overrule": "The stop was overruled",
    "reopen": "The stop was lifted after a correction",
    "late_look": "A planned look was made late",
    "unblind": "The trial was viewed unblinded",
}
_OF_PATIENTS = {
    "in_error": "Randomised in error",
    "other_treatment": "Given another treatment",
    "withdraw": "Withdrawn",
    "unblind": "Code broken",
    "correct": "Corrected",
}
_WITHHELD = (
    "Reasons, the closing of arms and any stop that was lifted are in the closed report only. This "
    "paragraph is the same whether or not there were any."
)


def event_blocks(events: Sequence[Entry], unit: str, *, unblinded: bool) -> list[Block]:
    """`unit` is what the looks count."""
    titles = _OPEN | _CLOSED if unblinded else _OPEN
    rows = [
        [
            Estimate(e["time"][:10]),
            e["enrolled"],
            e["observed"],
            _what(e, titles[e["kind"]], unblinded),
        ]
        + [_reason(e)] * unblinded
        for e in events
        if e["kind"] in titles and "patient" not in e
    ]
    header = ["Date (UTC)", "Patients", unit, "What happened", *["Reason"] * unblinded]
    blocks: list[Block] = [Table("The course of the trial.", header, rows)] if rows else []
    if not unblinded:
        return [*blocks, Paragraph(_WITHHELD)]
    reasons = Counter(pair for entry in events if "patient" in entry for pair in _of_patient(entry))
    cells: list[Sequence[str | int]] = [(*pair, count) for pair, count in sorted(reasons.items())]
    caption = "What happened to single patients, by the reason given."
    return blocks + ([Table(caption, ["What", "Reason", "Times"], cells)] if cells else [])


def closures_of(events: Sequence[Entry], closed: Sequence[str]) -> dict[str, tuple[int, str]]:
    """For each of the `closed` arms, the patients enrolled when it closed, and its verdict."""
    return {
        arm: (max(entry["enrolled"], 1), word)
        for entry in events
        for arm, word in _verdicts(entry).items()
        if arm in closed
    }


def _verdicts(entry: Entry) -> dict[str, str]:
    return {entry["arm"]: CLOSED} if entry["kind"] == "close_arm" else entry.get("verdicts", {})


def _what(entry: Entry, title: str, unblinded: bool) -> str:
    details = [f"{arm}: {word.replace('_', ' ')}" for arm, word in _verdicts(entry).items()]
    if entry["kind"] == "amend":  # A rule's settings can help to guess the next assignment.
        details = [line if unblinded else line.partition(":")[0] for line in entry["changes"]]
    voids = bool(entry.get("voids_error_rates"))
    text = f"{title} ({'; '.join(details)})." if details else f"{title}."
    return text + " The simulated error rates no longer hold." * voids


def _reason(entry: Entry) -> str:
    return str(entry.get("reason") or entry.get("purpose") or "")


def _of_patient(entry: Entry) -> list[tuple[str, str]]:
    title = _OF_PATIENTS.get(entry.get("deviation") or entry["kind"])
    if "emergency" in entry:
        title = "Assigned by the emergency procedure"
    found = [(title, _reason(entry))] if title else []
    if "out_of_range" in entry:
        found.append(("A value outside its range", str(entry["out_of_range"])))
    return found
