"""Checking a trial file: its chain of hashes, and then every decision, by replay."""

import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from scara_core.base.errors import InputError, shown
from scara_core.engine.batch import choose_arms
from scara_core.live import amendments, chain, draws, store
from scara_core.live.blinding import blind_errors, stand_in
from scara_core.live.chain import Entry, Fault, Row, is_salted
from scara_core.live.ledger import Ledger
from scara_core.live.notices import LOOK_CHANGED
from scara_core.live.past_looks import changed_look, stop_undone
from scara_core.live.session import MALFORMED, require_plugins
from scara_core.live.stepper import TOLERANCE, Finding, Stepper
from scara_core.live.versions import changes, environment, library_changes, versions_of
from scara_core.registry.discovery import Registry
from scara_core.tables.table import listed


@attrs.frozen(kw_only=True)
class Verification:
    """What `Trial.verify` found. It names entries, and never an arm or a probability."""

    entries: int
    head: str
    rehearsal: bool
    entry: int | None = None
    """The first entry at fault, if one can be named."""
    problem: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return self.problem is None

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        """What `scara trial verify --json` prints."""
        return {"ok": self.ok, **attrs.asdict(self), "notes": list(self.notes)}


def verify(
    path: Path, registry: Registry, head: str | None, progress: Callable[[int], None] | None
) -> Verification:
    """Read the whole file afresh, and change nothing in it."""
    if head is not None and not re.fullmatch(r"[0-9a-f]{16,64}", head := str(head).strip().lower()):
        raise InputError(
            f"head {shown(head)} is not a head of the log. Give 16 to 64 of its hexadecimal digits."
        )
    try:
        with store.transaction(path, write=False) as transaction:
            rows, (key, tip) = transaction.rows(), transaction.key_and_tip()
    except store.Damaged as error:
        return Verification(entries=0, head="", rehearsal=False, problem=str(error).rstrip("."))
    entries, fault = chain.unseal(rows, tip)
    notes: list[str] = []
    if entries:
        replay = _Replay(key, registry)
        try:
            with blind_errors(entries):
                fault = replay.run(entries, whole=fault is None, progress=progress) or fault
        except _CannotReplay as error:
            if fault is None:
                raise InputError(str(error)) from None
            notes.append(f"The entries before it were not replayed: {error}")
        notes += replay.notes()
    if head is not None and fault is None:
        kept = _entry_with(head, rows, entries, key)
        if kept is None:
            problem = (
                f"no entry has the head {head}: entries after {len(rows)} are missing, the log "
                "was rewritten, or the head is another trial's"
            )
            if any(map(_is_guessable, entries)):
                problem += " (the hash of a patient imported by release 0.1.0 is not a head)"
            fault = Fault(None, problem)
        elif kept < len(rows):
            notes.append(
                f"The head given is that of entry {kept}, and does not check any later entry."
            )
    return Verification(
        entries=len(rows),
        head=hashlib.sha256(rows[-1].body).hexdigest() if rows else "",
        rehearsal=bool(entries and entries[0].get("rehearsal")),
        entry=fault.entry if fault else None,
        problem=fault.problem if fault else None,
        notes=tuple(notes),
    )


def _entry_with(head: str, rows: list[Row], entries: list[Entry], key: bytes) -> int | None:
    for row, entry in zip(rows, entries, strict=True):
        names = [] if _is_guessable(entry) else [row.hash]
        names += [] if is_salted(entry) else [stand_in(key, row.hash)]
        if any(name.startswith(head) for name in names):
            return row.number
    return None


def _is_guessable(entry: Entry) -> bool:
    """No command ends with such an entry, and to confirm its hash would confirm a guessed arm."""
    return entry["kind"] == "adopt" and not is_salted(entry)


class _CannotReplay(Exception):
    """The design cannot be built here, which says nothing against the log."""


class _Disagreement(Exception):
    """The log holds something that the trial could not have done."""


def _did(finding: Finding) -> str:
    return "closed an arm" if finding.kind == "close" else "stopped the trial"


class _Replay:
    def __init__(self, key: bytes, registry: Registry) -> None:
        self._key, self._registry, self._ledger = key, registry, Ledger()
        self._stop_due: Finding | None = None
        self._remarks: list[str] = []
        self._moved_back: list[int] = []
        self._other_versions: list[str] = []
        self._excused: dict[int, list[str]] = {}
        self._look_changed = False

    def run(
        self, entries: list[Entry], *, whole: bool, progress: Callable[[int], None] | None
    ) -> Fault | None:
        for entry in entries:
            number = entry["entry"]
            try:
                self._take(entry)
                if whole and entry is entries[-1] and self._stop_due:
                    what = "closure" if self._stop_due.kind == "close" else "stop"
                    did = _did(self._stop_due)
                    self._differs(entry, f"{did}, but the {what} is not in the log")
            except _Disagreement as error:
                return Fault(number, f"entry {number} {error}")
            except MALFORMED as error:
                why = f" ({error})" if type(error) is ValueError else ""
                return Fault(number, f"entry {number} is not one that scara writes{why}")
            if progress:
                progress(1)
        # Worked out afresh, as corrections under older or unaccepted versions were not checked.
        self._look_changed = self._ledger.is_revised and changed_look(self._stepper) is not None
        if now := library_changes(self._ledger.environment, environment()):
            self._remarks.append(f"Since the last entry, {now}.")
        return None

    def notes(self) -> list[str]:
        flags = [LOOK_CHANGED[0].upper() + LOOK_CHANGED[1:]] * self._look_changed
        if self._moved_back:
            flags.append(
                f"The clock moved back: these entries have an earlier time than the one before "
                f"them: {listed(self._moved_back)}. The entries' order is not affected."
            )
        flags += self._remarks
        if not self._excused:
            return flags
        why = "; ".join(dict.fromkeys(line for lines in self._excused.values() for line in lines))
        return [
            f"{len(self._excused):,} entries, from {min(self._excused)} to {max(self._excused)}, "
            f"were made by other versions ({why}), and today's decide otherwise. Their hashes, "
            "draws and arms are sound. To confirm the rest, verify again under those versions.",
            *flags,
        ]

    def _take(self, entry: Entry) -> None:
        ledger, kind = self._ledger, entry["kind"]
        logged = None
        if kind in ("stop", "end_enrolment", "close"):
            reason = "" if kind == "close" else entry["reason"]
            logged = Finding(kind, entry["after"], reason, entry.get("verdicts", {}))
        if logged and logged != self._stop_due:
            what = "a closure" if kind == "close" else "a stop"
            self._differs(entry, f"is {what} that the rule does not give")
        elif self._stop_due and not logged:
            self._differs(entry, f"comes where the rule {_did(self._stop_due)}")
        if kind == "enroll":
            self._check_assignment(entry)
        if kind == "recheck":
            self._check_flags(entry)
        if kind == "amend":
            self._check_amendment(entry)
        if ledger.entries:
            self._note_surroundings(entry)
        ledger.apply(entry)
        if kind == "init":
            self._start(entry)
        if kind in ("init", "accept", "amend"):
            now = versions_of(ledger.versions, self._registry)
            self._other_versions = changes(ledger.versions, now)
        self._stop_due = self._stepper.look()

    def _start(self, first: Entry) -> None:
        if not draws.key_fits(first, self._key):
            raise _Disagreement("names another randomisation key than the file holds")
        try:
            require_plugins(first["plugins"], self._registry)
            self._stepper = Stepper(self._ledger, self._registry)
        except InputError as error:
            raise _CannotReplay(error) from None

    def _note_surroundings(self, entry: Entry) -> None:
        ledger = self._ledger
        if chain.clock_moved_back(ledger.entries[-1], entry):
            self._moved_back.append(entry["entry"])
        if changed := library_changes(ledger.environment, entry.get("environment", {})):
            self._remarks.append(f"From entry {entry['entry']} on, {changed}.")
        if entry["kind"] == "recover":
            self._remarks.append(
                f"Entry {entry['entry']} recovered the trial from a copy. Whatever came after the "
                "copy was made is in this log only if it was entered again."
            )

    def _check_amendment(self, entry: Entry) -> None:
        try:
            require_plugins(entry["plugins"], self._registry)
            design = self._stepper.stages.load(entry)
        except InputError as error:
            raise _CannotReplay(error) from None
        try:
            found = amendments.review(self._stepper, design)
            same = all(getattr(found, n) == entry[n] for n in ("reopens", "voids_error_rates"))
        except InputError:
            same = False
        if not same:
            self._differs(entry, "is an amendment that the entries before it do not allow")

    def _check_assignment(self, entry: Entry) -> None:
        arms, ledger = self._stepper.layout.arms, self._ledger
        stored = np.array([entry["probabilities"][arm] for arm in arms], float)
        if entry["draw"] != draws.draw_for(ledger, self._key):
            raise _Disagreement("holds a draw that the trial's key does not give")
        if entry["arm"] != arms[choose_arms(stored[None], np.array([entry["draw"]]))[0]]:
            raise _Disagreement("holds an arm that its probabilities and draw do not give")
        site = ledger.site_in(entry)
        if "kit" in entry and entry["kit"] != draws.kit_for(ledger, self._key, entry["arm"], site):
            raise _Disagreement("holds a kit that the trial's key does not give")
        offer = self._stepper.offer(entry["covariates"])
        same = np.abs(offer.probabilities - stored).max() <= TOLERANCE
        if not same or (offer.saw, offer.fell_back) != (entry["saw"], entry["fell_back"]):
            self._differs(entry, "holds an allocation that the entries before it do not give")

    def _check_flags(self, entry: Entry) -> None:
        if entry["stop_undone"] != stop_undone(self._stepper):
            self._differs(entry, "says of the stop what the corrected data do not")
        if "look_changed" in entry and entry["look_changed"] != bool(changed_look(self._stepper)):
            self._differs(entry, "says of past looks what the corrected data do not")

    def _differs(self, entry: Entry, what: str) -> None:
        """A fault, unless the code that made the entry is not the code that replays it."""
        if not self._other_versions:
            raise _Disagreement(what)
        self._excused[entry["entry"]] = self._other_versions
