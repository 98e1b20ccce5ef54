"""A `Trial`'s calls that take a table."""

import time

from scara_core.live import changes, import_rows, imports, kit_lists, ranges
from scara_core.live.calls import Calls, advising_amendment, optional_text, warn
from scara_core.live.import_looks import looks_skipped
from scara_core.live.imports import Imported
from scara_core.live.receipt import Receipt, receipt_for
from scara_core.tables.sources import Source, name_of

_GIVE_WAY_SECONDS = 0.12
"""Longer than any waiting process sleeps between two tries."""


class ImportCalls(Calls):
    def import_table(
        self, table: Source, *, site: str | None = None, out_of_range: str | None = None
    ) -> Receipt:
        """Take responses by id or, with the arm's column, earlier patients.

        If any row is at fault, none is taken. A long table of responses goes in by parts, so that
        sites can enrol meanwhile; if it is interrupted, repeat it.
        """
        session, source = self._session, name_of(table)
        site, out_of_range = changes.checked_site(site), optional_text(out_of_range, "reason")
        with session.reading():
            stepper = session.stepper
            design = stepper.design
            with advising_amendment():
                read = ranges.read(stepper, lambda each: import_rows.read(each, table))
        job = imports.Import(read.value, source, site, read.fields(out_of_range))
        logged, receipt, notes = 0, None, list(read.value.notes)
        while receipt is None:
            with self._changing(reminding=not (logged or job.started)) as ledger:
                if not job.started:
                    if (repeats := job.plan(session)) > logged:
                        # Taken or refused, the table tells these arms, so that is committed first.
                        logged = repeats
                        purpose = (
                            f"import: compares the arms of {logged:,} patients imported before"
                        )
                        session.append("unblind", purpose=purpose)
                        continue
                    before = len(ledger.steps)
                    design = session.stepper.design_after() if ledger.has_time else design
                if done := job.take(session):
                    notes += looks_skipped(design, ledger, before)
                    receipt = receipt_for(ledger, done.unchanged < done.rows, imported=done)
            if receipt is None:
                time.sleep(_GIVE_WAY_SECONDS)
        warn(*notes, *job.notes)
        return receipt

    def import_kits(self, table: Source) -> Receipt:
        """Take a list of kits, each with its arm and site. The trial is then double-blind."""
        session, source = self._session, name_of(table)
        with session.reading() as ledger, advising_amendment():
            kits, notes = kit_lists.read(session.stepper.design, ledger, table)
        # First, so that a caller who makes warnings into errors has stored nothing.
        warn(*notes)
        logged, added = 0, None
        while added is None:
            with session.writing(fits=False) as ledger:
                if (known := sum(bool(ledger.kits.find(kit.code)) for kit in kits)) > logged:
                    logged, purpose = known, f"kits: compares the arms of {known:,} earlier kits"
                    session.append("unblind", purpose=purpose)
                    continue
                added = kit_lists.take(session, kits, source)
                done = Imported(
                    rows=len(kits), patients=0, responses=0, unchanged=len(kits) - added
                )
                receipt = receipt_for(ledger, bool(added), imported=done)
        return receipt
