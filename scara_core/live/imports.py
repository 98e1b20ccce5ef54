"""Taking a table into a trial: responses, or patients who were randomised elsewhere."""

import math
import time
from collections import deque
from collections.abc import Mapping
from typing import Any

import attrs

from scara_core.base.errors import InputError, located, shown
from scara_core.design.design import formula_of
from scara_core.live import changes
from scara_core.live.enrolment import site_field
from scara_core.live.import_looks import make_late_look
from scara_core.live.import_rows import Rows, covariates_in, outcome_in
from scara_core.live.outcomes import Outcome
from scara_core.live.records import Patient
from scara_core.live.session import Session
from scara_core.tables.patients import PatientTable
from scara_core.tables.text import key

HOLD_SECONDS, HOLD_ROWS = 1.0, 100
"""Once an import of responses has held the file for both, it lets others in."""


@attrs.frozen(kw_only=True)
class Imported:
    """Rows of a table, by what they brought."""

    rows: int
    patients: int
    responses: int
    unchanged: int
    """Rows that the trial had already, or that held no response."""


class Import:
    """One table on its way into a trial. Each method is called while the session holds the file."""

    def __init__(self, rows: Rows, source: str, site: str | None, fields: dict[str, str]) -> None:
        self._table, self._more, self._source, self._site = rows.table, rows.more, source, site
        self._out_of_range = fields
        self.started = False
        self.notes: list[str] = []
        self._newcomers: list[int] = []
        self._repeats: list[tuple[Patient, int]] = []
        self._answers: deque[tuple[int, Outcome]] = deque()
        """Patients by number, as the ledger may be read afresh between two parts."""
        self._recorded = 0

    def plan(self, session: Session) -> int:
        """Check every row, with no look at a stored arm. Counts the arms that `take` compares."""
        table, self._newcomers, self._repeats, answers = self._table, [], [], []
        for index, (row, given) in enumerate(zip(table.rows, table.ids or (), strict=True)):
            with located(f"{self._source}: row {row}"):
                patient, outcome = changes.checked_id(given), outcome_in(table, index)
                if (known := self._find(session, patient, index)) is None:
                    self._newcomers.append(index)
                    continue
                if isinstance(table, PatientTable):
                    _check_repeat(known, table, index)
                    self._repeats.append((known, index))
                if outcome and changes.is_new_outcome(session, known, outcome):
                    answers.append((known.number, outcome))
        if self._newcomers:
            with located(self._source):
                _require_room(session, len(self._newcomers))
        self._answers = deque(sorted(answers, key=lambda answer: not answer[1].censored))
        return len(self._repeats)

    def take(self, session: Session) -> Imported | None:
        """Log the new patients, and then the others' responses in order; None if some are left.

        A table of follow-up is the trial at one date, so its censored times go before its events,
        and it has one look.
        """
        table, ledger = self._table, session.ledger
        resumed, self.started = self.started, True
        adopted, start = 0, len(ledger.entries)
        if isinstance(table, PatientTable) and not resumed:
            adopted = self._adopt(session, table)
        in_parts = not (ledger.has_time or self._newcomers)
        deadline, first = time.monotonic() + HOLD_SECONDS, self._recorded
        while self._answers:
            if in_parts and self._recorded - first >= HOLD_ROWS and time.monotonic() > deadline:
                return None
            number, outcome = self._answers.popleft()
            known = ledger.patients[number]
            with located(f"{self._source} changed meanwhile, after {first:,} responses were taken"):
                if resumed and not changes.is_new_outcome(session, known, outcome):
                    continue
            more: dict[str, Any] = self._excuse(session, outcome.offsets, outcome)
            changes.record(session, known, outcome, in_table=ledger.has_time, **more)
            self._recorded += 1
        if ledger.has_time and (adopted or self._recorded):
            changes.look_at_table(session)
        done = Imported(
            rows=len(table.rows),
            patients=len(self._newcomers),
            responses=adopted + self._recorded,
            unchanged=len(table.rows) - len(self._newcomers) - self._recorded,
        )
        if done.unchanged < done.rows:
            session.append("import", source=self._source, **attrs.asdict(done))
        if self._newcomers:
            changes.recheck(session, since=start + 1)
        return done

    def _find(self, session: Session, patient: str, index: int) -> Patient | None:
        table, site = self._table, self._site
        if isinstance(table, PatientTable):
            own = self._site_of(session, table, index)
            if site is not None and own is not None and key(own) != key(site):
                raise InputError(f"the site is {shown(own)}, not {shown(site)}. They must agree.")
            namesakes = session.ledger.matches(patient)
            if all(each.site for each in namesakes) and (site or len(namesakes) > 1):
                return changes.find(session, patient, own or site)
            return changes.find(session, patient, None)
        if (known := changes.find(session, patient, site)) is None:
            raise InputError(
                f"no patient {shown(patient)} is enrolled. Check the id or, for patients "
                f"randomised earlier, add the column {shown(session.stepper.design.data.arm)}."
            )
        return known

    def _site_of(self, session: Session, table: PatientTable, index: int) -> str | None:
        if column := session.ledger.site_column:
            return str(table.covariates[column][index])
        return changes.checked_site(self._carried(index).get("site", self._site))

    def _carried(self, index: int) -> dict[str, Any]:
        return self._more.rows[index] if self._more else {}

    def _excuse(
        self, session: Session, covariates: Mapping[str, Any], outcome: Outcome | None
    ) -> dict[str, str]:
        """The table's reason for values outside their range, if this row has one."""
        if not self._out_of_range:
            return {}
        design = session.stepper.design
        pairs = [(covariates.get(name), each.range) for name, each in design.covariates.items()]
        pairs.append((outcome.value if outcome else None, design.response.declared_range))
        outside = any(x is not None and ends and not ends[0] <= x <= ends[1] for x, ends in pairs)
        return self._out_of_range if outside else {}

    def _adopt(self, session: Session, table: PatientTable) -> int:
        """Returns how many responses the new patients bring."""
        for known, index in self._repeats:
            if known.arm != table.layout.arms[table.arms[index]]:
                raise InputError(
                    f"{self._source}: row {table.rows[index]}: patient {shown(known.id)} was "
                    "imported before with another arm. Check the id."
                )
        with located(self._source):
            responses = sum(self._adopt_one(session, table, index) for index in self._newcomers)
        if self._newcomers and self._more:
            self.notes += self._more.notes
        if not session.ledger.has_time:
            make_late_look(session, responses)
        return responses

    def _adopt_one(self, session: Session, table: PatientTable, index: int) -> bool:
        patient, more = (table.ids or [])[index], self._carried(index)
        outcome, covariates = outcome_in(table, index), covariates_in(table, index)
        fields: dict[str, Any] = {
            name: more[name] for name in ("enrolled_at", "recorded_at", "unknown") if name in more
        }
        if table.probabilities is not None and not math.isnan(table.probabilities[index, 0]):
            chances = table.probabilities[index].tolist()
            fields["probabilities"] = dict(zip(table.layout.arms, chances, strict=True))
        session.append(
            "adopt",
            patient=patient,
            **site_field(session, patient, self._site_of(session, table, index)),
            covariates=covariates,
            arm=table.layout.arms[table.arms[index]],
            response=outcome.value if outcome and not outcome.censored else None,
            **({"follow_up": outcome.value} if outcome and outcome.censored else {}),
            **fields,
            **self._excuse(session, covariates, outcome),
        )
        naming, reason = session.ledger.naming(session.ledger.patients[-1]), f"as in {self._source}"
        if more.get("withdrawn"):
            session.append("withdraw", **naming, reason=reason)
        for deviation in more.get("deviation", ()):
            session.append("deviation", **naming, deviation=deviation, reason=reason)
        return outcome is not None


def _require_room(session: Session, count: int) -> None:
    changes.require_open(session)
    room = session.stepper.layout.max_n - len(session.ledger.patients)
    if count > room:
        raise InputError(
            f"it has {count:,} new patients, but max_n leaves room for {room:,}. "
            "Check that it is the right table."
        )


def _check_repeat(known: Patient, table: PatientTable, index: int) -> None:
    if not known.imported:  # Comparing arms would tell a blinded user what they are.
        raise InputError(
            f"patient {shown(known.id)} was randomised by this trial. Leave the row out, or, to "
            f"import only responses, remove the column {shown(table.design.data.arm)}."
        )
    later = dict.fromkeys(formula_of(table.design).offset_only)  # They go with the response.
    changes.require_same_covariates(known, covariates_in(table, index) | later)
