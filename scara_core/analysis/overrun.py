"""Responses that came after a look had stopped the trial. They add to it, and undo nothing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scara_core.analysis.stopping_notes import unit_of
from scara_core.design.design import Design
from scara_core.engine.batch import TrialBatch
from scara_core.engine.late_looks import with_late_look
from scara_core.interfaces.stopping import Decision
from scara_core.interfaces.verdicts import Verdicts
from scara_core.tables.patients import PatientTable


class PastStop(NamedTuple):
    reason: str
    observed: int
    """The responses that were known at the look."""
    verdicts: Verdicts | None

    def decision(self) -> Decision:
        return Decision(stop=np.ones(1, bool), reason=self.reason, verdicts=self.verdicts)


def with_overrun(design: Design, stop: PastStop, observed: int) -> Design:
    """The design in which the look that stopped the trial has all `observed` responses."""
    return with_late_look(design, observed, since=stop.observed - 1)


def stop_behind(read: PatientTable, trial: TrialBatch) -> PastStop | None:
    """For a final table of a trial that ended early: the stop that ended it, if there was one.

    A table does not say why its trial ended. The rule did so if it is met by these very data. The
    latest planned look did so if the first responses stop the trial there; or if all of them
    do, and are nearer to that look than to the next.
    """
    observed = int(trial.observed.sum())
    planned = read.design.stopping.responses_at_looks()
    past = [look for look in planned if look <= observed]
    if planned and len(past) == len(planned):
        return None
    if read.layout.looks_at(np.array([observed]))[0] and (stop := _stop_now(trial, observed)):
        return stop
    if not past:
        return None
    look, following = past[-1], planned[len(past)]
    if read.follow_up is None:  # A table of times cannot be wound back to the date of a look.
        at_look = _verdict_of_first(read, look, trial.verdicts)
        if at_look.stop[0]:
            return PastStop(at_look.reasons()[0], look, at_look.verdicts)
    if observed - look >= following - observed:
        return None
    trial.design = with_late_look(read.design, observed)
    return _stop_now(trial, look)


def overrun_notes(design: Design, stop: PastStop, today: Decision) -> Iterator[str]:
    if today.reasons()[0] != stop.reason:
        yield (
            f"With all {unit_of(design)}, the stopping rule would no longer give {stop.reason}. "
            "Later data do not undo a stop, but report both results."
        )


def assumed_stop_notes(design: Design, stop: PastStop | None, observed: int) -> Iterator[str]:
    """What a final table is taken to mean, where its trial ended between two planned looks."""
    planned, unit = design.stopping.responses_at_looks(), unit_of(design)
    past = [look for look in planned if look <= observed]
    if stop and stop.observed < observed:
        yield (
            f"The trial is taken to have stopped at its look at {stop.observed:,} {unit}. The "
            f"{observed - stop.observed:,} later ones are added to that look, and spend no α of "
            "later looks."
        )
    elif not stop and past and len(past) < len(planned):
        yield (
            f"The trial is taken to have gone on past its look at {past[-1]:,} {unit}, so this "
            "last look spends all remaining α. That is right only if the results did not cause "
            "the early end. If that look stopped the trial, the table as it stood then gives the "
            "decision."
        )


def _stop_now(trial: TrialBatch, look: int) -> PastStop | None:
    view = trial.exact_view(trial.rows)
    now = trial.verdict(view)
    if not now.stop[0] or trial.is_undecided(view, now.reasons().astype(str))[0]:
        return None
    return PastStop(now.reasons()[0], look, now.verdicts)


def _verdict_of_first(read: PatientTable, count: int, closed: Verdicts | None) -> Decision:
    """The rule's answer to the patients up to the response number `count`."""
    first = slice(int(np.flatnonzero(~np.isnan(read.responses))[count - 1]) + 1)
    chances = None if read.probabilities is None else read.probabilities[first]
    trial = TrialBatch(read.design, read.layout, 1, exact=True)
    trial.load(read.patients.take(first), read.arms[first], read.responses[first], None, chances)
    trial.close(closed)
    return trial.verdict(trial.exact_view(trial.rows))
