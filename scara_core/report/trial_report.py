"""The report of a real trial. It names no patient."""

import json
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from functools import partial
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np

from scara_core.analysis.display import describe
from scara_core.base.arrays import Floats
from scara_core.design.design import Design, formula_of
from scara_core.design.files import to_toml
from scara_core.live.chain import Entry
from scara_core.live.follow_up import stale_notice
from scara_core.live.notices import IS_BACKUP, STOP_UNDONE
from scara_core.live.summaries import BLINDED_FALLBACKS, REHEARSAL
from scara_core.live.trial import Trial, reader_of
from scara_core.live.verification import Verification
from scara_core.report import conditions
from scara_core.report.covariate_plots import draw_allocation
from scara_core.report.design_words import design_facts
from scara_core.report.document import (
    Block,
    Bullets,
    Document,
    Facts,
    Figure,
    Figures,
    Listing,
    Paragraph,
    Table,
    warning_blocks,
)
from scara_core.report.ellipse_plot import draw_ellipse
from scara_core.report.monitoring import monitoring_blocks
from scara_core.report.rerun import outside_needs
from scara_core.report.trajectory import Known, Trajectory
from scara_core.report.trial_events import closures_of, event_blocks
from scara_core.report.trial_patients import observed_responses, patient_blocks
from scara_core.report.trial_plots import draw_half_axes, draw_shares
from scara_core.tables.typed import parse_event, parse_response

if TYPE_CHECKING:
    import pandas as pd

_COUNTS = {
    "enrolled": "Patients enrolled",
    "observed": "Responses known",
    "pending": "Responses awaited",
    "withdrawn": "Patients withdrawn",
    "corrections": "Corrections",
    "fallbacks": "Patients randomised in the burn-in's ratio, as the fit was unusable",
    "unblindings": "Unblindings logged",
}
_TIME_COUNTS = {
    "observed": "Events",
    "pending": "Patients at risk",
    "follow_up": "Total time followed",
}
_LEADING_TABLES = ("Effects", "The stopping rule's own")
_BLINDED = (
    "Blinded: this open report shows no arm, no response, and no count, estimate or probability "
    "by arm."
)
_UNBLINDED = (
    "UNBLINDED: this closed report shows results by arm. The trial's log records that it was made."
)


def trial_document(trial: Trial, unblinded: bool, checker: conditions.Checker) -> Document:
    # All that can fail without the arms comes before the unblinding is logged.
    design, verification = trial.design, trial.verify()
    checks = checker.introduction() + checker.blocks(design, None)
    facts = design_facts(design, blinded=not unblinded)
    status, patients, events, flags = reader_of(trial).committee_snapshot(
        unblinded=unblinded, purpose="report"
    )
    unit = "Events" if "follow_up" in status else "Responses"
    known = _known(design, patients)
    warnings = [*_warnings(status, verification), *checker.warnings]
    sections: dict[str, list[Block]] = {
        "Progress": _progress(status),
        "Warnings": warning_blocks(warnings),
        "Patients": patient_blocks(design, patients, flags, known, by_arm=unblinded),
        **(_closed_sections(design, status, patients, events, unit) if unblinded else {}),
        "Events": event_blocks(events, unit, unblinded=unblinded),
        "Design": [facts],
        conditions.TITLE: checks,
        "The record": _record(trial, design, status, verification),
    }
    marks = ["REHEARSAL"] * status["rehearsal"] + ["UNBLINDED" if unblinded else "Blinded"]
    banners = {
        REHEARSAL: status["rehearsal"],
        _UNBLINDED if unblinded else _BLINDED: True,
        "The trial's log does not verify. See the warnings.": not verification.ok,
        conditions.FAILED: not checker.ok,
    }
    # A closure is an entry, so the open report does not count entries.
    as_of = f"{datetime.now(UTC):%Y-%m-%d}"
    if unblinded:
        as_of += f" and entry {status['entries']:,} in its log"
    return Document(
        title="Rehearsal report" if status["rehearsal"] else "Trial report",
        subtitle=f"{trial.path.name}, as of {as_of}",
        banners=[text for text, applies in banners.items() if applies],
        running_head=" · ".join(marks),
        sections={name: blocks for name, blocks in sections.items() if blocks},
        warnings=warnings,
        ok=checker.ok and verification.ok,
    )


def _warnings(status: dict[str, Any], verification: Verification) -> Iterator[str]:
    if not verification.ok:
        at = "" if verification.entry is None else f" at entry {verification.entry}"
        yield f"The log does not verify{at}: {verification.problem}"
    yield from verification.notes
    if status["stop_undone"]:
        yield STOP_UNDONE[0].upper() + STOP_UNDONE[1:]
    if status["is_backup"]:
        yield IS_BACKUP[0].upper() + IS_BACKUP[1:]
    if status["error_rates_void"]:
        yield "The design was amended, so the error rates simulated before that no longer hold."
    if stale := status.get("stale_follow_up"):
        notice = stale_notice(stale)
        yield notice[0].upper() + notice[1:]
    for change in status["changed_plugins"]:
        yield f"The code that runs the trial has changed: {change}"
    if status["unblinded"] and status["enrolled"]:
        yield from status["warnings"]


def _progress(status: dict[str, Any]) -> list[Block]:
    state = "The trial has stopped enrolling." if status["stopped"] else "The trial is open."
    timed = "follow_up" in status
    if timed and status["stopped"]:
        state = "The trial has stopped."
    elif timed and not status["enrolling"]:
        state = "Enrolment has ended. Follow-up and the looks go on."
    if status["paused"]:
        state = "Enrolment is paused. Responses and looks go on."
    state += " Its data are locked." * status["locked"]
    if status.get("stop_reason"):
        state += f" The reason in its log is: {status['stop_reason']}."
    if status.get("conclusion"):
        lead = "Its" if timed or status["pending"] else "With no response awaited, its"
        state += f" {lead} conclusion is: {status['conclusion']}."
    titles = _COUNTS | _TIME_COUNTS if timed else _COUNTS
    rows = [(title, status[name]) for name, title in titles.items()]
    caption = "Counts over all arms." + f" {BLINDED_FALLBACKS}" * (not status["unblinded"])
    return [Paragraph(state), Table(caption, ["What", "Count"], rows)]


def _closed_sections(
    design: Design,
    status: dict[str, Any],
    patients: "pd.DataFrame",
    events: Sequence[Entry],
    unit: str,
) -> dict[str, list[Block]]:
    if not status["enrolled"]:
        return {"Results by arm": [Paragraph("No patient is enrolled yet.")]}
    _, tables, findings = describe(status)
    if status["stopped"]:  # The stop in the log stands, whatever later responses would say.
        findings = [text for text in findings if not text.startswith(("Stop:", "Continue:"))]
    effects: list[Block] = []
    details: list[Block] = []
    for caption, (header, rows) in tables.items():
        table = Table(f"{caption}.", [name[0].upper() + name[1:] for name in header], rows)
        (effects if caption.startswith(_LEADING_TABLES) else details).append(table)
    closures = closures_of(events, status["closed"])
    ended = status["stopped"] and (status["locked"] or not status["pending"])
    if "follow_up" in status:  # Patients are still at risk when such a study is finished.
        ended = any(entry["kind"] == "finish" for entry in events)
    known = _known(design, patients)
    trajectory = Trajectory.of(
        "this trial", design, patients, final=ended, known=known, closures=closures
    )
    plots = {
        "The half axis from the first n patients, with all their responses that are known now.": (
            partial(draw_half_axes, [trajectory])
        ),
        "The confidence set from every response known.": partial(draw_ellipse, trajectory),
    }
    if status["readings"] and status["delta"] is None:  # The rule does not act on precision.
        plots = {}
        findings = [text for text in findings if not text.startswith(("Half axis", "It is set by"))]
    plots["The probabilities that patients had after the burn-in."] = partial(
        draw_allocation, trajectory
    )
    plots["Each arm's share of the patients so far."] = partial(draw_shares, trajectory)
    figures = Figures([Figure.of(caption, draw) for caption, draw in plots.items()])
    return {
        "Results by arm": [
            Bullets(findings),
            *_verdicts(status, closures),
            *observed_responses(design, patients, known),
            *effects,
        ],
        "Looks and boundaries": monitoring_blocks(status["readings"], unit),
        "The model and the allocation": [*details, figures],
    }


def _verdicts(status: dict[str, Any], closures: Mapping[str, tuple[int, str]]) -> list[Block]:
    if not any(status["verdicts"].values()):
        return []
    none = "none" if status["stopped"] else "none: it is open"
    rows = [
        (arm, (word or none).replace("_", " "), closures[arm][0] if arm in closures else None)
        for arm, word in status["verdicts"].items()
    ]
    return [Table("Verdicts.", ["Arm", "Verdict", "Patients in the trial when it closed"], rows)]


def _known(design: Design, patients: "pd.DataFrame") -> Known:
    def parsed(column: str, parse: Callable[[Design, object], float]) -> Floats:
        given = patients[column].where(patients[column] != "NA")  # As under [data] blank.
        return np.asarray(given.map(partial(parse, design), na_action="ignore"), np.float64)

    formula = formula_of(design)
    values = parsed(formula.response, parse_response)
    if formula.event is None:
        return values, None
    return np.where(parsed(formula.event, parse_event) == 1, values, np.nan), values


def _record(
    trial: Trial, design: Design, status: dict[str, Any], verification: Verification
) -> list[Block]:
    sources = (f"{source['provider']} {source['version']}" for source in status["plugins"].values())
    entries = f"Entries 1 to {verification.entries:,}" if status["unblinded"] else "All entries"
    verdict = f"{entries} verify, and every decision in them replays."
    seed = "None: the draws come from a secret key, which stays in the trial's file."
    if status["rehearsal"]:
        seed = str(json.loads(trial.log()["details"].iloc[0])["seed"])
    facts = {
        "Created": status["created"],
        "Log": verdict if verification.ok else "It does not verify.",
        "Head of the log": status["head"],
        "Seed": seed,
        "Run with": ", ".join(dict.fromkeys(sources)),
        "Report by": f"scara-core {metadata.version('scara-core')}",
    }
    plugins, notes = outside_needs([design])
    name, flags = trial.path.name, ["--unblinded"] * status["unblinded"]
    commands = (
        shlex.join(["scara", "trial", "verify", name, "--head", status["head"], *plugins]),
        shlex.join(["scara", "report", name, "-o", "report.html", *flags, *plugins]),
    )
    lead = "These check the log against this head, and report on the trial as it then stands."
    blocks: list[Block] = [
        Facts([(topic, [said]) for topic, said in facts.items()]),
        Paragraph(" ".join([lead, *notes]), lead=True),
        Listing("\n".join(commands)),
    ]
    return [*blocks, Listing(to_toml(design), "design.toml")] if status["unblinded"] else blocks
