"""What a reader must know about an analysis's decision to stop or go on."""

from collections.abc import Iterator, Sequence

from scara_core.base.arrays import Bools
from scara_core.design.design import Design
from scara_core.design.schedule import on_schedule
from scara_core.engine.batch import MAX_N, STUDY_END, TrialBatch
from scara_core.interfaces.stopping import between_looks
from scara_core.interfaces.views import TrialView


def awaited(trial: TrialBatch, view: TrialView) -> str | None:
    """What keeps the rule from deciding: "burn_in", "min_n" or "look"; None if nothing does."""
    rule, observed = trial.design.stopping, int(view.total_observed[0])
    if not rule.uses_fit:
        return None
    if not trial.may_decide(view)[0]:
        return "burn_in"
    if observed < rule.min_n:
        return "min_n"
    if not view.final and between_looks(rule, view.total_observed)[0]:
        return "look"
    return None


def stopping_notes(
    trial: TrialBatch,
    view: TrialView,
    reason: str | None,
    more: int | None,
    *,
    following: bool,
    has_stopped: bool,
) -> Iterator[str]:
    """`following` says that a head count has ended enrolment, while follow-up goes on.

    `has_stopped` says that the reason is not that of a look at these data.
    """
    design, schedule, observed = trial.design, trial.design.schedule, view.total_observed
    unit, reason = unit_of(design), None if following else reason
    if not view.fit.usable[0]:
        yield (
            "The fit is unusable, so there is no confidence set, and no rule that uses the fit "
            "may stop the trial."
        )
    elif reason is None and awaited(trial, view) == "burn_in":
        counted = "patients" if view.layout.model.support == "time" else unit
        yield (
            f"No stop is allowed before the burn-in's {view.layout.burn_in:,} {counted}. If no "
            "more will come, analyse with --final (final=True)."
        )
    elif reason in (None, STUDY_END) and awaited(trial, view) == "min_n":
        yield f"No stop is allowed before min_n = {design.stopping.min_n:,} {unit}."
    if reason in (None, MAX_N) and not view.final:
        yield from _between_looks(design.stopping.responses_at_looks(), int(observed[0]), unit)
    if view.enrolled > design.max_n:
        yield (
            f"There are {view.enrolled:,} patients, more than max_n = {design.max_n:,}. All of "
            "them are analysed: check that the table and the design belong together."
        )
    if reason == MAX_N:
        yield f"The trial reached max_n = {design.max_n:,} without meeting its stopping rule."
    elif more and unit == "events":
        if observed[0] + more > (patients := view.enrolled if following else design.max_n):
            yield f"At this rate δ needs more events than {patients:,} patients can have."
    elif more and view.enrolled + more > design.max_n:
        yield f"At this rate the trial will reach max_n = {design.max_n:,} before δ."
    off_schedule = not on_schedule(observed, schedule.look_every, schedule.look_at)[0]
    met = reason not in (None, MAX_N, STUDY_END) and not has_stopped and view.open.sum() > 1
    early = met and off_schedule and not view.final
    if early and not trial.look(trial.rows, enrolling=unit != "events").stop[0]:
        yield (
            f"The stopping rule is met, but {observed[0]:,} {unit} is not a look in "
            "[schedule]. A trial run to the design would go on to its next look."
        )


def early_verdict_notes(trial: TrialBatch) -> Iterator[str]:
    """For a look at which the rule would close an arm, and the trial go on."""
    observed = trial.observed.sum(axis=1)
    if not trial.layout.looks_at(observed)[0]:
        yield (
            f"The rule would close an arm, but {observed[0]:,} {unit_of(trial.design)} is not a "
            "look in [schedule]. A trial run to the design would keep it open until its next look."
        )


def late_look_notes(
    design: Design, trial: TrialBatch, *, ended: bool, final: bool
) -> Iterator[str]:
    """For a table, whose `trial` has the design with any late look moved to the size reached."""
    planned, observed = design.stopping.responses_at_looks(), int(trial.observed.sum())
    unit = unit_of(design)
    past = [look for look in planned if look <= observed]
    if trial.design is not design and past and not (final and observed < planned[-1]):
        text = (
            f"The look planned at {past[-1]:,} {unit} is made here, at {observed:,}, with the "
            "α that this size allows. If it was made already, do not act on this analysis"
        )
        later = planned[len(past) :]
        text += f": the next look is at {later[0]:,}." if later else "."
        if past[:-1]:
            text += " The earlier looks are taken to have been made as planned."
        if later:
            text += f" If the trial goes on, write {observed} for {past[-1]} in the design's looks."
        yield text
    if ended and not final and planned and observed < planned[-1]:
        lacking = f"{trial.enrolled - observed:,} responses are unknown"
        if unit == "events":
            lacking = f"only {observed:,} of the {planned[-1]:,} planned events have happened"
        yield (
            f"Enrolment has ended, but {lacking}, so this is not the last look. If no more will "
            "come, analyse with --final (final=True)."
        )


def undetermined_notes(design: Design, void: Bools) -> Iterator[str]:
    """What goes on in a usable fit with undetermined coefficients. `void` marks contrasts."""
    if not (count := int(void.sum())):
        yield "No contrast depends on what has no estimate, so the comparisons and stopping go on."
        return
    text = f"{count} of the {len(void)} contrasts {'has' if count == 1 else 'have'} no estimate"
    text += ", so there is no half axis."
    text += " The others can be used." * (count < len(void))
    yield text + " A rule that needs them all cannot stop the trial." * design.stopping.uses_fit


def unit_of(design: Design) -> str:
    """What looks and `min_n` count."""
    return "events" if design.response.support == "time" else "responses"


def _between_looks(looks: Sequence[int], observed: int, unit: str) -> Iterator[str]:
    if looks and observed not in looks and observed < looks[-1]:
        following = next(look for look in looks if look > observed)
        yield (
            f"This is not a planned look: with {observed:,} {unit}, a rule with planned looks "
            f"decides nothing, whatever the estimate. Its next look is at {following:,}."
        )
