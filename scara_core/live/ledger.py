"""What a log says about its trial. Reading it needs no plugin, and fits no model."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

from scara_core.analysis.verdicts import CLOSED
from scara_core.engine.batch import STUDY_END
from scara_core.interfaces.comparisons import FUTILITY
from scara_core.live.chain import START, Entry
from scara_core.live.cohort import Cohort, require
from scara_core.live.kits import Kits
from scara_core.live.records import Closure, Stage
from scara_core.live.versions import Versions
from scara_core.tables.text import key

DECISION = "decision"
"""The reason of a trial that people stopped, and not its rule."""
CHANGES_NO_DATA = ("unblind", "repeat", "account", "accept", "recheck", "recover")
"""The kinds of entry that a locked trial still takes."""


class Ledger(Cohort):
    """The state that the entries so far add up to."""

    def __init__(self) -> None:
        super().__init__()
        self.head = START
        self.counts: Counter[str] = Counter()
        self.versions: Versions = {}
        self.environment: dict[str, str] = {}
        self.stages: list[Stage] = []
        self.closures: list[Closure] = []
        """The verdicts that came with a stop are not among them, as they are lifted with it."""
        self.lifted: list[Entry] = []
        """Stops that were overruled, or ended by an amendment."""
        self.enrolment_end: Entry | None = None
        """A head count does not stop a trial of a time to event, whose looks go on."""
        self.pause: Entry | None = None
        self.lock: Entry | None = None
        self.kits = Kits()
        self.series = ""
        """Names the series of draws in use. Each recovery from a copy starts another."""
        self.stop_undone = False
        self.look_changed = False
        """Whether a past look would stop the trial on today's data, or decide otherwise."""

    @property
    def document(self) -> dict[str, Any]:
        """The design in force, as data."""
        design: dict[str, Any] = self.stages[-1].entry["design"]
        return design

    @property
    def double_blind(self) -> bool:
        return bool(self.first.get("double_blind") or self.counts["kits"])

    @property
    def closed(self) -> dict[str, str]:
        """The arms that were closed while the trial went on, each with its verdict."""
        return {arm: word for each in self.closures for arm, word in each.verdicts.items()}

    @property
    def verdicts(self) -> dict[str, str]:
        """Those, and the verdicts that came with the stop."""
        return self.closed | dict(self.stop.get("verdicts", {}) if self.stop else {})

    @property
    def open_arms(self) -> list[str]:
        closed = self.closed
        return [arm for arm in self.document["arms"] if arm not in closed]

    @property
    def finished(self) -> bool:
        """Whether the study reached its planned end, with no look having stopped it."""
        return self.stop is not None and self.stop["kind"] == "finish"

    @property
    def stop_by_rule(self) -> Entry | None:
        return self.stop if self.stop and self.stop["kind"] == "stop" else None

    @property
    def steps_to_stop(self) -> int:
        """How many steps had been taken at the stop, or have been if there is none."""
        return self.steps_through(self.stop["after"]) if self.stop else len(self.steps)

    @property
    def is_revised(self) -> bool:
        """Whether today's data can hold something that a past look did not see."""
        return bool(self.counts["correct"] or self.counts["adopt"])

    def apply(self, entry: Entry) -> None:
        """Take the next entry. One that scara could not have written raises some `Exception`."""
        kind = entry["kind"]
        require((kind == "init") == (not self.entries), "a log starts with its only init")
        require(kind in _APPLY, "its kind is unknown")
        require(not self.lock or kind in CHANGES_NO_DATA, "the trial was locked")
        if kind not in ("end_enrolment", "close"):  # They come before the entry's other looks.
            self.looks_due = []
        if apply := _APPLY[kind]:
            apply(self, entry)
        self.environment = entry.get("environment", self.environment)
        self.counts[kind] += 1
        self.entries.append(entry)

    def _init(self, entry: Entry) -> None:
        self.stages, self.site_column = [Stage(0, entry)], site_column_of(entry["design"])
        self._accept(entry)

    def _accept(self, entry: Entry) -> None:
        self.versions, self.recheck_put_off = entry["plugins"], False

    def _enrol(self, entry: Entry) -> None:
        require(
            "emergency" in entry or not (self.stop or self.enrolment_end), "the trial had stopped"
        )
        if entry["kind"] == "enroll":
            require(not self.pause, "enrolment was paused")
            require(entry["arm"] not in self.closed, "its arm was closed")
            require(("kit" in entry) == self.double_blind, "only a double-blind trial gives kits")
        patient = self._add(entry)
        if patient.kit is not None:
            self.kits.give(patient.kit, patient.arm, patient.site)

    def _kits(self, entry: Entry) -> None:
        self.kits.add(entry["kits"])

    def _look(self, entry: Entry) -> None:
        self.looks_due, self.looks_put_off = self.looks_put_off, []

    def _close(self, entry: Entry) -> None:
        self._add_closure(Closure(entry["after"], dict(entry["verdicts"]), by_rule=True))
        self.looks_due = [other for other in self.looks_due if other > entry["after"]]

    def _close_arm(self, entry: Entry) -> None:
        self._add_closure(Closure(entry["entry"], {entry["arm"]: CLOSED}, by_rule=False))

    def _add_closure(self, closure: Closure) -> None:
        require(self.stop is None, "the trial had stopped")
        require(closure.verdicts.keys() <= set(self.open_arms), "the arm was not open")
        self.closures.append(closure)
        require(len(self.open_arms) > 1, "it leaves fewer than two arms")

    def _stop(self, entry: Entry) -> None:
        require(self.stop is None, "the trial had stopped already")
        self.stop, self.looks_put_off = entry, []

    def _end_enrolment(self, entry: Entry) -> None:
        require(self.has_time and not self.enrolment_end, "enrolment could not end here")
        self.enrolment_end = entry

    def _finish(self, entry: Entry) -> None:
        require(self.has_time, "the response is not a time to event")
        reason = self.enrolment_end["reason"] if self.enrolment_end else STUDY_END
        self._stop(entry | {"reason": reason, "after": entry["entry"]})

    def _terminate(self, entry: Entry) -> None:
        self._stop(entry | {"reason": DECISION, "after": entry["entry"]})

    def _recheck(self, entry: Entry) -> None:
        self.stop_undone = entry["stop_undone"]
        self.look_changed = entry.get("look_changed", self.look_changed)
        self.recheck_put_off = False

    def _reopen(self, entry: Entry) -> None:
        require(self.stop_undone, "no correction had undone a stop")
        self._lift_stop()

    def _overrule(self, entry: Entry) -> None:
        self.lifted.append(stop := self._lift_stop())
        require(stop["reason"] == FUTILITY, "the stop was not for futility")

    def _lift_stop(self) -> Entry:
        if (stop := self.stop_by_rule) is None:
            raise ValueError("the rule had not stopped the trial")
        missed = self.steps[self.steps_to_stop :]
        self.looks_put_off = [step.entry for step in missed if step.looks]
        self.stop, self.stop_undone = None, False
        return stop

    def _amend(self, entry: Entry) -> None:
        after = entry["entry"]
        if entry["reopens"] and self.has_time:
            require(self.enrolment_end and not self.stop, "enrolment had not ended")
            self.enrolment_end = None
        elif entry["reopens"]:  # The looks that the stop kept back are the new design's to make.
            self.lifted.append(stop := self._lift_stop())
            after = stop["after"]
            if "verdicts" in stop:
                self._add_closure(Closure(after, dict(stop["verdicts"]), by_rule=True))
            self.stages = [s._replace(after=min(s.after, after)) for s in self.stages]
        self.stages.append(Stage(after, entry))
        self.versions = entry["plugins"]

    def _pause(self, entry: Entry) -> None:
        self.pause = entry

    def _resume(self, entry: Entry) -> None:
        require(self.pause, "enrolment was not paused")
        self.pause = None

    def _recover(self, entry: Entry) -> None:
        self.series, self.pause = entry["series"], self.pause or entry

    def _lock(self, entry: Entry) -> None:
        require(self.stop, "the trial had not stopped")
        self.lock = entry


_APPLY: dict[str, Callable[[Ledger, Entry], None] | None] = {
    "init": Ledger._init,
    "accept": Ledger._accept,
    "enroll": Ledger._enrol,
    "adopt": Ledger._enrol,
    "record": Ledger._record,
    "follow_up": Ledger._record,
    "correct": Ledger._correct,
    "withdraw": Ledger._withdraw,
    "deviation": Ledger._deviation,
    "import": Ledger._import,
    "kits": Ledger._kits,
    "late_look": Ledger._late_look,
    "look": Ledger._look,
    "close": Ledger._close,
    "close_arm": Ledger._close_arm,
    "stop": Ledger._stop,
    "end_enrolment": Ledger._end_enrolment,
    "finish": Ledger._finish,
    "terminate": Ledger._terminate,
    "recheck": Ledger._recheck,
    "reopen": Ledger._reopen,
    "overrule": Ledger._overrule,
    "amend": Ledger._amend,
    "pause": Ledger._pause,
    "resume": Ledger._resume,
    "recover": Ledger._recover,
    "lock": Ledger._lock,
    "unblind": Ledger._unblind,
    "repeat": None,
    "account": None,
}
"""What each kind of entry does to a ledger."""


def site_column_of(design: Mapping[str, Any]) -> str | None:
    """The covariate that a design marks as the site, or else its category called "site"."""
    declared = {n: c for n, c in design.get("covariates", {}).items() if "levels" in c}
    marked = [name for name, covariate in declared.items() if covariate.get("is_site")]
    named = [n for n, c in declared.items() if key(n) == "site" and "is_site" not in c]
    return next(iter(marked + named), None)
