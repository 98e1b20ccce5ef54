"""What a reader must know about an analysis's decision to stop or go on."""

from collections.abc import Iterator, Sequence

from scara_core.analysis import display
from scara_core.design.design import Design
from scara_core.design.schedule import on_schedule
from scara_core.engine.batch import MAX_N, TrialBatch
from scara_core.interfaces.views import TrialView


def stopping_notes(
    trial: TrialBatch, view: TrialView, reason: str | None, more: int | None
) -> Iterator[str]:
    design, schedule, observed = trial.design, trial.design.schedule, view.total_observed
    if not view.fit.usable[0]:
        yield (
            "The fit is unusable, so there is no confidence set, and no rule that uses the fit "
            "may stop the trial."
        )
    elif reason is None and design.stopping.uses_fit:
        if trial.in_burn_in()[0] or observed[0] < view.layout.burn_in:
            yield f"No stop is allowed before the burn-in's {view.layout.burn_in:,} responses."
        elif observed[0] < design.stopping.min_n:
            yield f"No stop is allowed before min_n = {design.stopping.min_n:,} responses."
    if reason in (None, MAX_N) and not view.final:
        yield from _between_looks(design.stopping.responses_at_looks(), int(observed[0]))
    if view.enrolled > design.max_n:
        yield (
            f"There are {view.enrolled:,} patients, more than max_n = {design.max_n:,}. All of "
            "them are analysed: check that the table and the design belong together."
        )
    if reason == MAX_N:
        yield f"The trial reached max_n = {design.max_n:,} without meeting its stopping rule."
    elif more and view.enrolled + more > design.max_n:
        yield f"At this rate the trial will reach max_n = {design.max_n:,} before δ."
    off_schedule = not on_schedule(observed, schedule.look_every, schedule.look_at)[0]
    met = reason not in (None, MAX_N)
    if met and off_schedule and not view.final and not trial.look(trial.rows).stop[0]:
        yield (
            f"The stopping rule is met, but {observed[0]:,} responses is not a look in "
            "[schedule]. A trial run to the design would go on to its next look."
        )


def late_look_notes(
    design: Design, trial: TrialBatch, *, ended: bool, final: bool
) -> Iterator[str]:
    """For a table, whose `trial` has the design with any late look moved to the size reached."""
    planned, observed = design.stopping.responses_at_looks(), int(trial.observed.sum())
    past = [look for look in planned if look <= observed]
    if trial.design is not design and past and not (final and observed < planned[-1]):
        text = (
            f"The look planned at {past[-1]:,} responses is made here, at {observed:,}, with the "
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
        yield (
            f"Enrolment has ended, but {trial.enrolled - observed:,} responses are unknown, so "
            "this is not the last look. If no more will come, analyse with --final (final=True)."
        )


def _between_looks(looks: Sequence[int], observed: int) -> Iterator[str]:
    if looks and observed not in looks and observed < looks[-1]:
        following = next(look for look in looks if look > observed)
        yield (
            f"{display.NOT_A_LOOK}: with {observed:,} responses, a rule with planned looks decides "
            f"nothing, whatever the estimate. Its next look is at {following:,}."
        )
