"""The analysis of real patients, by the same step that a simulation takes."""

import copy
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from scara_core.analysis import display
from scara_core.analysis.effect_words import headline
from scara_core.analysis.effects import TrialEffects
from scara_core.analysis.estimates import ArmFit, arm_fits, model_keys, own_terms
from scara_core.analysis.findings import findings_of, flags_by_arm
from scara_core.analysis.model_tables import coefficient_rows
from scara_core.analysis.next_patients import allocation_notes, next_probabilities
from scara_core.analysis.overrun import (
    PastStop,
    assumed_stop_notes,
    overrun_notes,
    stop_behind,
    with_overrun,
)
from scara_core.analysis.precision import Precision
from scara_core.analysis.rule_findings import comparisons, statistics
from scara_core.analysis.stopping_notes import (
    awaited,
    early_verdict_notes,
    late_look_notes,
    stopping_notes,
    undetermined_notes,
)
from scara_core.analysis.verdicts import by_arm, closed_earlier, unknown_closures
from scara_core.base.component import blame
from scara_core.base.fields import coerce
from scara_core.design.cautions import margins_in_words, require_sensible
from scara_core.design.design import Design, formula_of
from scara_core.engine.batch import MAX_N, STUDY_END, TrialBatch
from scara_core.engine.closed_arms import ONE_ARM_LEFT, with_earlier
from scara_core.engine.late_looks import with_late_look
from scara_core.interfaces.confidence import ConfidenceSet
from scara_core.interfaces.effects_view import effects_view
from scara_core.interfaces.stopping import Decision, single_rules
from scara_core.interfaces.views import TrialView
from scara_core.tables.notebook import cell_text, notebook_html
from scara_core.tables.patients import LeftOut, PatientTable, read_covariates, read_patients
from scara_core.tables.sources import Source

if TYPE_CHECKING:
    import pandas as pd


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Analysis:
    """What a design concludes from the patients so far. `analyze` makes it."""

    design: Design
    """With any levels that were found in the table declared."""
    enrolled: int
    """Patients with an arm and every covariate. Allocation counts and `max_n` use them."""
    observed: int
    """Those of them whose response is known. For a time to event, the number of events."""
    stop: bool
    reason: str | None
    """The stopping rule's word, such as "precision", or "max_n"; None while the trial goes on."""
    more_needed: int | None
    """About observed × (half axis / δ)² − enrolled, or − observed where it counts events."""
    flags: Mapping[str, tuple[str, ...]]
    """By arm."""
    warnings: tuple[str, ...]
    left_out: tuple[LeftOut, ...] = ()
    """Rows that count nowhere, each with its `row`, `id`, `arm` and the `columns` that it lacks."""
    next: tuple[Mapping[str, float], ...] | None = None
    """Each arm's probability for each new patient, were they the very next."""
    verdicts: Mapping[str, str | None] = attrs.field(factory=dict)
    """Each arm's word, such as "futility", if it closes now or was closed; otherwise None."""
    _arms: Sequence[ArmFit]
    _precision: Precision
    _comparisons: Sequence[Mapping[str, Any]] = ()
    _model: Mapping[str, Any] = attrs.field(factory=dict)
    _following: bool = False
    _effects: TrialEffects = attrs.field(factory=TrialEffects)
    _inference: str = "interim"
    _statistics: Mapping[str, float] = attrs.field(factory=dict)
    _closed: Sequence[str] = ()
    _margins: Sequence[str] = ()
    _awaits: str | None = None

    @property
    def half_axis(self) -> float:
        """The size of the confidence set, which is held against δ; NaN without a usable fit."""
        return self._precision.half_axis

    @property
    def delta(self) -> float | None:
        """The half axis that the stopping rule waits for, if it has one."""
        return self._precision.found.delta

    @property
    def direction(self) -> Mapping[str, float]:
        """The unit vector, by contrast, along which the confidence set is longest."""
        return self._precision.direction

    @property
    def confidence_set(self) -> ConfidenceSet | None:
        """The stopping rule's set, as a batch of one trial; None unless it has every estimate."""
        return None if math.isnan(self.half_axis) else self._precision.found

    def effects(self) -> "pd.DataFrame":
        """Each effect's `estimate`, `se`, nominal 95% `lower` and `upper`, and `p_value`.

        A ratio and its limits are ratios, and its `se` is that of the logarithm.
        """
        import pandas as pd

        frame = pd.DataFrame.from_dict(dict(self._effects.effects), orient="index")
        columns = ["estimate", "se", "lower", "upper", "p_value"]
        return frame.reindex(columns=columns).rename_axis("effect")

    def summary(self) -> "pd.DataFrame":
        """Each coefficient's `estimate` and `se`, indexed by arm (or "shared") and term."""
        import pandas as pd

        rows = coefficient_rows(self.to_dict())
        return pd.DataFrame(rows, columns=["arm", "term", "estimate", "se"]).set_index(
            ["arm", "term"]
        )

    def contrasts(self) -> "pd.DataFrame":
        """Each contrast's `estimate`, `se`, and simultaneous limits `lower` and `upper`."""
        import pandas as pd

        return pd.DataFrame.from_dict(self._contrasts(), orient="index").rename_axis("contrast")

    def to_statsmodels(self) -> dict[str, Any]:
        """By arm, a statsmodels `GLMResults` that holds these estimates and covariances."""
        from scara_core.analysis.conversion import to_glm_results

        response = formula_of(self.design).response
        return {arm.name: to_glm_results(arm, response) for arm in self._arms}

    def to_dict(self) -> dict[str, Any]:
        """What `scara analyze --json` prints."""
        left_out = Counter(row.arm for row in self.left_out)
        arms = {
            arm.name: {
                "n": arm.n,
                "enrolled": arm.enrolled,
                "left_out": left_out[arm.name],
                "usable": not arm.problem,
                **({} if arm.follow_up is None else {"events": arm.n, "follow_up": arm.follow_up}),
                **arm.table(own_terms(arm.layout)),
                "dispersion": arm.dispersion,
                "flags": list(self.flags[arm.name]),
            }
            for arm in self._arms
        }
        findings = [row for row in self._comparisons if row["finding"]]
        return {
            "enrolled": self.enrolled,
            "observed": self.observed,
            "estimand": copy.deepcopy(self._effects.estimand),
            "effects": copy.deepcopy(self._effects.effects),
            "inference": self._inference,
            "statistics": dict(self._statistics),
            "verdicts": dict(self.verdicts),
            "closed": list(self._closed),
            **copy.deepcopy(self._model),
            "arms": arms,
            "reference_levels": {k: each[0] for k, each in self._arms[0].layout.levels.items()},
            "contrasts": self._contrasts(),
            "covariance": self._precision.covariance.tolist(),
            "alpha": self._precision.found.alpha,
            "half_axis": self.half_axis,
            "delta": self.delta,
            "direction": dict(self.direction),
            "stop": self.stop,
            "reason": self.reason,
            "awaits": self._awaits,
            "margins": list(self._margins),
            "following_up": self._following,
            "favours": list(dict.fromkeys(row["favours"] for row in findings)),
            "benefit": any(row["finding"] == "benefit" for row in findings),
            "harm": any(row["finding"] == "harm" for row in findings),
            "comparisons": [dict(row) for row in self._comparisons],
            "more_needed": self.more_needed,
            **({} if self.next is None else {"next": [dict(each) for each in self.next]}),
            "left_out": [row._asdict() | {"columns": list(row.columns)} for row in self.left_out],
            "warnings": list(self.warnings),
        }

    def _contrasts(self) -> dict[str, dict[str, float]]:
        p = self._precision
        errors = np.sqrt(np.maximum(np.diag(p.covariance), 0))
        table = np.c_[p.estimate, errors, p.estimate - p.half_widths, p.estimate + p.half_widths]
        return {
            label: dict(zip(("estimate", "se", "lower", "upper"), row, strict=True))
            for label, row in zip(p.found.labels, table.tolist(), strict=True)
        }

    def __repr__(self) -> str:
        import pandas as pd

        found = self.to_dict()
        title, tables, findings = display.describe(found, lead=False)
        parts = ["\n".join([title, *headline(found)])]
        for caption, (header, rows) in tables.items():
            frame = pd.DataFrame(list(rows), columns=list(header))
            text = frame.to_string(index=False, float_format=cell_text, na_rep="-", max_rows=200)
            parts.append(f"{caption}\n{text}")
        return "\n\n".join([*parts, "\n".join([*findings, *self.warnings])])

    def _repr_html_(self) -> str:
        title, tables, findings = display.describe(self.to_dict())
        return notebook_html(title, tables, [*findings, *self.warnings])


def analyze(
    design: Design,
    table: Source,
    *,
    next: "Source | None" = None,
    final: bool = False,
    closed: Sequence[str] | None = None,
) -> Analysis:
    """Fit the model to a table of patients, and ask the design whether to stop.

    Args:
        design: The trial's protocol. Its `data` says how the table is read.
        table: A file or DataFrame with a row for each patient, in order of enrolment.
        next: The covariates of new patients. Each gets the probabilities of the very next patient.
        final: No more patients or responses will come. This is then the last look, unless a
            planned look stopped the trial: later responses are added to that look.
        closed: The arms that were closed before this look, which a table cannot show.

    Returns:
        The coefficients, the effects, the confidence set and the decision.

    Examples:
        >>> from scara_core import analyze, replay
        >>> table = replay(design, scenario, seed=1, replicate=0).head(120)
        >>> interim = analyze(design, table)
        >>> interim.observed, interim.stop
        (120, False)
        >>> effects = interim.effects()  # a DataFrame with a row for each comparison
    """
    read = read_patients(design, table, with_probabilities=True)
    require_sensible(read.design)
    new = None if next is None else read_covariates(read.design, next)
    trial = loaded_trial(read)
    if closed is not None:
        names = coerce([closed] if isinstance(closed, str) else closed, Sequence[str], "closed")
        trial.close(closed_earlier(read.layout, names))
    observed = int(trial.observed.sum())
    ended = _head_count(trial, trial.enrolled) is not None
    final = coerce(final, bool, "final") or (ended and observed == trial.enrolled)
    # A row that lacks a covariate is still a patient who was randomised.
    full = _head_count(trial, trial.enrolled + sum(row.arm is not None for row in read.left_out))
    # For a time to event, the looks go on after enrolment has ended.
    ended_early = final and (full is None or read.follow_up is not None)
    stop = stop_behind(read, trial) if ended_early else None
    trial.design = read.design if stop else with_late_look(read.design, observed, final=final)
    result = _analysis(trial, final, last_look=final and not stop, stop=stop, ending=full)
    result = attrs.evolve(result, design=read.design)
    notes = [*read.warnings, *result.warnings]
    if ended_early:
        notes += assumed_stop_notes(read.design, stop, observed)
    if not stop:
        notes += late_look_notes(read.design, trial, ended=ended, final=final)
    notes += unknown_closures(trial) if closed is None else ()
    probabilities = None
    if new is not None:
        if not result.stop and read.layout.looks_at(np.array([observed]))[0]:
            trial.close(np.array([[word or "" for word in result.verdicts.values()]], object))
        probabilities, fell_back = next_probabilities(trial, new.patients)
        notes += [*new.notes, *allocation_notes(trial, fell_back, stop=result.stop)]
    return attrs.evolve(result, warnings=tuple(notes), left_out=read.left_out, next=probabilities)


def loaded_trial(read: PatientTable) -> TrialBatch:
    trial = TrialBatch(read.design, read.layout, 1, exact=True)
    trial.load(read.patients, read.arms, read.responses, read.follow_up, read.probabilities)
    return trial


def analyze_trial(
    trial: TrialBatch,
    *,
    final: bool = False,
    ended: bool = False,
    stop: PastStop | None = None,
    ending: str | None = None,
) -> Analysis:
    """The analysis of a batch of one. `final` says that no more patients or responses will come.

    `ended` says that a date, and not a look, ended its enrolment. `stop` is a look that stopped it
    before its latest data came. `ending` is the reason of a trial that is over in any other way.
    """
    ended = ended or _head_count(trial, trial.enrolled) is not None
    final = final or (ended and int(trial.observed.sum()) == trial.enrolled)
    # A trial that its rule stopped early has had its last look, and no α is left for another.
    last_look = final and ended and not stop
    return _analysis(trial, final, last_look=last_look, stop=stop, ending=ending)


def _head_count(trial: TrialBatch, patients: int) -> str | None:
    """Why `max_n`, or a rule that does not use the fit, allows no more than so many patients."""
    rule = trial.design.stopping
    view = attrs.evolve(trial.current_view(), enrolled=patients)
    with blame(rule):
        counted = rule.evaluate(view, np.zeros(1, bool))
    if counted.stop[0]:
        return str(counted.reasons()[0])
    return MAX_N if patients >= trial.design.max_n else None


def _analysis(
    trial: TrialBatch, final: bool, *, last_look: bool, stop: PastStop | None, ending: str | None
) -> Analysis:
    observed = int(trial.observed.sum())
    if stop:
        trial.design = with_overrun(trial.design, stop, observed)
    design, layout = trial.design, trial.layout
    view = trial.exact_view(trial.rows, final=final and not stop)
    judged = attrs.evolve(view, final=last_look)
    today = trial.verdict(judged)
    verdict = stop.decision() if stop else today
    reason = _reason(judged, verdict, ending, final=final)
    # For a time to event, a head count ends enrolment only.
    following = layout.model.support == "time" and reason is not None and not (final or stop)
    following = following and (
        reason == _head_count(trial, trial.enrolled) or (reason == ending and reason != STUDY_END)
    )
    arms = arm_fits(view)
    findings = findings_of(view, arms)
    tested = effects_view(view)
    tested_now = attrs.evolve(tested, final=last_look)
    effects, precision = TrialEffects.of(view, tested), Precision.of(design, tested)
    more = precision.more_needed(design, view)
    if more is not None and verdict.stop[0] and not following:
        more = 0
    notes = [finding.message for finding in findings]
    if view.fit.usable[0] and any(arm.undetermined for arm in arms):
        notes += undetermined_notes(design, np.isnan(precision.estimate))
    if verdict.verdicts is not None and reason is None and not final:
        notes += early_verdict_notes(trial)
    if stop:
        notes += overrun_notes(design, stop, today)
    # A rule gives its inference after the stop only at the end of a trial.
    at_end = last_look or (stop is not None and observed in design.stopping.responses_at_looks())
    own_numbers = statistics(design.stopping, attrs.evolve(tested, final=at_end))
    if stop and today.stop[0] and today.reasons()[0] != stop.reason:
        own_numbers = {}  # They would be those of a stop that never was.
    over = final or (bool(reason) and not following)
    return Analysis(
        design=design,
        enrolled=trial.enrolled,
        observed=observed,
        stop=reason is not None,
        reason=reason,
        more_needed=more,
        flags=flags_by_arm(findings, layout.arms),
        warnings=(
            *notes,
            *effects.notes,
            *stopping_notes(
                trial,
                judged,
                reason,
                more,
                following=following,
                has_stopped=stop is not None or not today.stop[0],
            ),
            *precision.remote_origin(view),
        ),
        arms=arms,
        precision=precision,
        comparisons=comparisons(
            design.stopping, tested_now, trial.may_decide(judged), stops=over, past=stop and verdict
        ),
        margins=margins_in_words(design, layout),
        awaits=None if reason and not following else awaited(trial, judged),
        model=model_keys(view, arms),
        following=following,
        verdicts=by_arm(layout.arms, with_earlier(view.verdicts, verdict.verdicts)),
        closed=[arm for arm, word in by_arm(layout.arms, view.verdicts).items() if word],
        effects=effects,
        statistics=own_numbers,
        inference=_inference(design, final=final, over=over),
    )


def _reason(view: TrialView, verdict: Decision, ending: str | None, *, final: bool) -> str | None:
    if verdict.stop[0]:
        return str(verdict.reasons()[0])
    if view.enrolled >= view.layout.max_n:
        return MAX_N
    if view.open.sum() < 2:
        return ONE_ARM_LEFT
    return ending or (STUDY_END if final else None)


def _inference(design: Design, *, final: bool, over: bool) -> str:
    """Whether nominal limits are those of one planned analysis, or need a caution."""
    rule = design.stopping
    with blame(rule):
        looks = rule.responses_at_looks()
    tests = [single for single in single_rules(rule) if single.uses_fit]
    if not tests:
        return "final" if final else "interim"
    if not over:
        return "interim"
    once = len(looks) == 1 and all(single.responses_at_looks() for single in tests)
    return "final" if once else "sequential"
