"""The re-randomisation test: the design's own null distribution, on the observed patients."""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import attrs
import numpy as np
import scipy

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.base.errors import InputError, shown
from scara_core.base.fields import Range, coerce
from scara_core.design.design import Design
from scara_core.design.size_limits import MAX_PATIENTS
from scara_core.fitting.problems import FitProblem
from scara_core.interfaces.comparisons import EFFICACY, includes
from scara_core.live.ledger import DECISION
from scara_core.live.summaries import REHEARSAL
from scara_core.live.trial import Trial
from scara_core.rerandomization.null_replays import Ends, ObservedTrial, Replays
from scara_core.rerandomization.observed import record_of_table, record_of_trial
from scara_core.rerandomization.statistic import determined_set, wald_statistic
from scara_core.runs.execution import Replicates, chosen_seed
from scara_core.tables.notebook import notebook_html
from scara_core.tables.sources import Source
from scara_core.tables.table import listed

_Lag = Annotated[int, Range(at_least=0, at_most=MAX_PATIENTS)]

ASSUMPTIONS = (
    "The null hypothesis is that no patient's response would have been different in another arm.",
    "Who enrolled, and whether and when each response came, did not depend on the arms either.",
    "The patients were allocated by this design, in this order.",
)


@attrs.frozen(kw_only=True)
class Rerandomization:
    """What `rerandomize` found."""

    p_value: float
    """(1 + extreme) / (1 + replicates): the larger of the next two."""
    p_own_stop: float
    """With each replay analysed where it stopped."""
    p_same_size: float
    """With replays that stopped sooner, and not for efficacy, carried on to the trial's size."""
    mcse: float
    wald_p_value: float
    """From the χ² distribution, which takes no account of adaptation, stopping or drift."""
    statistic: float
    df: int
    tested: tuple[str, ...]
    enrolled: int
    observed: int
    reason: str | None
    """Why the observed trial stopped, if it did."""
    replicates: int
    seed: int
    extreme: int
    """Replays at least as extreme as the trial."""
    stopped_early: int
    """Replays that stopped with fewer patients."""
    unfinished: int
    """Replays that the stopping rule had not ended when the trial's data ran out."""
    unusable: int
    """Replays whose last fit was unusable."""
    rehearsal: bool
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `scara rerandomize --json` prints."""
        fields = attrs.asdict(self).items()
        return {name: list(value) if isinstance(value, tuple) else value for name, value in fields}

    def _repr_html_(self) -> str:
        rows = [("re-randomisation", self.p_value, self.mcse), ("Wald", self.wald_p_value, None)]
        title = f"Test of {', '.join(self.tested)}, by {self.replicates:,} replays"
        table = (("test", "p", "MC error"), rows)
        return notebook_html(title, {"": table}, self.warnings + self.assumptions)


def rerandomize(
    source: Design | Trial,
    patients: "Source | None" = None,
    *,
    replicates: int = 1999,
    seed: int | None = None,
    lag: int = 0,
    entry: str | None = None,
    progress: Callable[[int], None] | None = None,
) -> Rerandomization:
    """Test that the arms do not differ, by replaying the design's allocation and stopping.

    Each replay keeps every covariate and response, draws the arms anew, and ends with Wald's
    statistic γ̂′Cov(γ̂)⁻¹γ̂.

    Args:
        source: A design, or a `Trial`, which this unblinds.
        patients: With a design, a file or DataFrame of its patients in order of enrolment.
        replicates: The number of replays.
        seed: Without one, a seed is drawn, and the result holds it.
        lag: For a table, how many more patients enrolled before each response was known. A
            trial's log has the true order.
        entry: For a table of times to an event, the column with each patient's time of
            enrolment, in the response's unit.
        progress: As for `simulate`.

    Returns:
        The p-value with its Monte Carlo error, beside that of Wald's test.

    Examples:
        >>> from scara_core import replay, rerandomize
        >>> table = replay(design, scenario, seed=1, replicate=0).head(120)
        >>> test = rerandomize(design, table, replicates=99, seed=1)
        >>> 0.01 <= test.p_value <= 1  # 99 replays cannot give less
        True
    """
    replicates, lag = coerce(replicates, Replicates, "replicates"), coerce(lag, _Lag, "lag")
    seed, entry = chosen_seed(seed), None if entry is None else coerce(entry, str, "entry")
    if isinstance(source, Trial) and patients is None and not lag and entry is None:
        record, notes = record_of_trial(source)
    elif isinstance(source, Design) and patients is not None:
        record, notes = record_of_table(source, patients, lag, entry)
    else:
        raise InputError(
            "give a design and a table of patients, or a trial alone: "
            "its log has the patients, and the order in which their responses came."
        )
    real, seen, stops = _follow(record, notes)
    if not stops and patients is not None and not lag and entry is None:
        notes.append("If that is because responses came late, give the lag, or the trial's file.")
    found, known = determined_set(real.design, real.view)
    tested = _tested_labels(found.labels, known[0], notes)
    df, size, parts = int(wald_statistic(found, known)[1][0]), record.batch_size(), []
    at_own_stop = at_same_size = 0
    for start in range(0, replicates, size):
        numbers = np.arange(start, min(start + size, replicates))
        replays = Replays(record, seed, numbers, stops=stops, closes=_may_close(record, real))
        parts.append(replays.run())
        at_own_stop += _count_extreme(parts[-1], seen)
        closes = _may_close(record, replays)
        at_same_size += _count_extreme(
            _carried_on(record, seed, numbers, parts[-1], seen, closes), seen
        )
        if progress:
            progress(len(numbers))
    ends = Ends(*map(np.concatenate, zip(*parts, strict=True)))
    extreme, unusable = max(at_own_stop, at_same_size), int(np.isnan(ends.statistic).sum())
    if unusable:
        notes.append(
            f"{unusable:,} of {replicates:,} replays ended with an unusable fit, or no estimate. "
            "They rank above every finite statistic, which can only raise p."
        )
    reason = str(seen.reason[0]) or None
    unfinished = int((ends.reason == "").sum()) if reason else 0
    return Rerandomization(
        p_value=(1 + extreme) / (1 + replicates),
        p_own_stop=(1 + at_own_stop) / (1 + replicates),
        p_same_size=(1 + at_same_size) / (1 + replicates),
        mcse=_monte_carlo_error(extreme, replicates),
        wald_p_value=float(scipy.special.chdtrc(df, seen.statistic[0])),
        statistic=float(seen.statistic[0]),
        df=df,
        tested=tested,
        enrolled=len(record.arms),
        observed=int((~np.isnan(record.responses)).sum()),
        reason=reason,
        replicates=replicates,
        seed=seed,
        extreme=extreme,
        stopped_early=int((ends.enrolled < len(record.arms)).sum()),
        unfinished=unfinished,
        unusable=unusable,
        rehearsal=REHEARSAL in notes,
        assumptions=_assumptions(record, reason, unfinished, None if patients is None else lag),
        warnings=tuple(notes),
    )


def _tested_labels(labels: Sequence[str], known: Bools, notes: list[str]) -> tuple[str, ...]:
    if unknown := "; ".join(label for label, has in zip(labels, known, strict=True) if not has):
        why = "as when a level or an arm has no responses, or no events"
        if not known.any():
            raise InputError(
                f"the data give no estimate of {unknown}, {why}, so there is no statistic to "
                "test. Wait for more responses; `scara analyze` says more."
            )
        notes.append(f"The statistic leaves out what has no estimate, {why}: {unknown}.")
    return tuple(label for label, has in zip(labels, known, strict=True) if has)


def _efficacy_step(ends: Ends) -> Floats:
    """When each replay stopped for efficacy, or gave an arm such a verdict; ∞ if it did not."""
    return np.minimum(ends.claimed, np.where(includes(ends.reason, EFFICACY), ends.step, np.inf))


def _may_close(record: ObservedTrial, seen: Replays) -> bool:
    """Whether replays that ignore stops must still make their looks, to close arms."""
    return seen.closed_any or record.layout.estimand is not None


def _count_extreme(ends: Ends, seen: Ends) -> int:
    """A stop for efficacy outranks whatever comes later; otherwise the statistic decides.

    In this order a trial that stopped for efficacy is ranked without patients that it never had.
    """
    when, bar = _efficacy_step(ends), _efficacy_step(seen)[0]
    # Equal tables give statistics that differ in the last digits, and must count as ties.
    as_large = ~(ends.statistic < seen.statistic[0] * (1 - 1e-7) - 1e-12)
    return int(((when < bar) | ((when == bar) & as_large)).sum())


def _carried_on(
    record: ObservedTrial, seed: int, numbers: Ints, ends: Ends, seen: Ends, closes: bool
) -> Ends:
    """The same replays, with those that stopped sooner but not for efficacy run to the end.

    Under drift the statistic grows with the trial. Replays can be shorter than the trial but never
    longer, so comparing them only where they stopped would make p too small.
    """
    short = (ends.enrolled < len(record.arms)) & np.isinf(_efficacy_step(ends))
    statistic = ends.statistic.copy()
    if short.any() and np.isinf(_efficacy_step(seen)[0]):
        again = Replays(record, seed, numbers[short], stops=False, closes=closes)
        statistic[short] = again.run().statistic
    return ends._replace(statistic=statistic)


def _monte_carlo_error(extreme: int, replicates: int) -> float:
    share = (extreme + 1) / (replicates + 2)  # Never 0 or 1, which would claim no error at all.
    return math.sqrt(share * (1 - share) / replicates)


def _follow(record: ObservedTrial, notes: list[str]) -> tuple[Replays, Ends, bool]:
    """The observed trial, measured as a replay is, and whether it kept to the stopping rule."""
    real = Replays(record, None, np.arange(1), stops=True)
    seen, stops = real.run(), True
    if seen.enrolled[0] < len(record.arms):
        notes.append(
            f"The design would have stopped these patients at {seen.enrolled[0]:,}, but there are "
            f"{len(record.arms):,}. The replays therefore ignore the stopping rule too."
        )
        real = Replays(record, None, np.arange(1), stops=False, closes=_may_close(record, real))
        seen, stops = real.run(), False
    elif not seen.reason[0]:
        has_time = record.follow_up is not None
        state = (
            "No look has stopped the trial"
            if has_time
            else "The trial has not met its stopping rule"
        )
        notes.append(
            f"{state}. The test is right only if the time of this "
            "analysis was chosen without sight of the results."
        )
    for arm, code in zip(record.layout.arms, real.view.fit.problems[0], strict=True):
        if code:
            problem = FitProblem(code).name.lower().replace("_", " ")
            raise InputError(
                f"the fit of arm {shown(arm)} is unusable ({problem}), so there is no statistic to "
                "test. Wait for more responses; `scara analyze` says more."
            )
    if real.impossible:
        notes.append(
            f"The design could not have given patients {listed([n + 1 for n in real.impossible])} "
            "their arms. Unless their data were corrected since, the order or the design is not "
            "the trial's, and the test does not hold."
        )
    return real, seen, stops


def _assumptions(
    record: ObservedTrial, reason: str | None, unfinished: int, lag: int | None
) -> tuple[str, ...]:
    found = list(ASSUMPTIONS)
    if record.follow_up is not None:
        found.append("Each patient's time, and whether it was censored, is the same in every arm.")
        if record.clock is not None:
            found.append("Every assignment and look had all the follow-up up to its own date.")
        elif lag is not None:
            found.append("No assignment, and no decision to stop, depended on the responses.")
    elif lag is not None:
        when = f"{lag:,} more patients had enrolled" if lag else "its patient was assigned"
        found.append(f"Each response was known as soon as {when}.")
    if record.follow_up is None and (missing := np.isnan(record.responses).sum()):
        found.append(f"The {missing:,} unknown responses are unknown in every replay too.")
    if record.imported.any():
        found.append(f"The {record.imported.sum():,} imported patients keep their arms.")
    decisions = record.decisions
    if decisions.earlier or decisions.closed or decisions.lifted or record.finished == DECISION:
        found.append(
            "Amendments and the committee's decisions come at the same point in every replay. "
            "They did not depend on results by arm; if they did, the test is an approximation."
        )
    if unfinished and EFFICACY not in (reason or "") and reason != "superiority":
        found.append(
            f"The {unfinished:,} replays that would have gone on are analysed where the trial "
            "ended. This is an approximation, which taking the larger of two p-values offsets."
        )
    return tuple(found)
