"""The stopping rule: whether a trial has learnt enough, and what it then reports."""

from abc import abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.base.component import label
from scara_core.base.errors import InputError, PluginError, shown
from scara_core.base.fields import Range
from scara_core.fitting.fit import is_partial
from scara_core.interfaces.comparisons import (
    EFFICACY,
    FUTILITY,
    JointSet,
    includes,
    null_at_zero,
    subjects,
)
from scara_core.interfaces.confidence import ConfidenceSet, Ellipsoid, same_estimates
from scara_core.interfaces.effects_view import effects_view
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.model import Model
from scara_core.interfaces.rule import Rule
from scara_core.interfaces.verdicts import Verdicts, merged, no_verdicts, only_where
from scara_core.interfaces.views import TrialView, take_rows, with_other_estimates


@attrs.frozen(kw_only=True, eq=False)
class Decision:
    """Which trials stop, and why."""

    stop: Bools
    """`(replicates,)`."""
    reason: str | NDArray[Any]
    """A word such as "precision", "efficacy" or "futility"; one for all, or `(replicates,)`."""
    verdicts: Verdicts | None = None
    """A word for each arm that is to close for good, and "" for the others: `(replicates, arms)`.

    The trial goes on with the rest, unless it stops or fewer than two are left.
    """

    def reasons(self) -> NDArray[np.object_]:
        """Each trial's reason, empty where it goes on: `(replicates,)`."""
        return np.where(self.stop, np.asarray(self.reason, dtype=object), "")


@attrs.frozen(kw_only=True)
class StoppingRule(Rule):
    """Decides when a trial ends. Rules combine: `a | b` stops for either, `a & b` for both.

    A subclass writes `decide`, which serves many trials at once. The `stop` of its `Decision` is
    `(replicates,)`.

    Examples:
        >>> import attrs
        >>> from scara_core import Decision, StoppingRule, replay
        >>> class FortyInEachArm(StoppingRule):
        ...     def decide(self, view):
        ...         return Decision(stop=view.assigned.min(axis=1) >= 40, reason="filled")
        >>> mine = attrs.evolve(design, stopping=FortyInEachArm())
        >>> int(replay(mine, scenario, seed=1, replicate=0)["arm"].value_counts().min())
        40
    """

    min_n: Annotated[int, Range(at_least=0)] = 0
    """No stop before this many responses are known."""

    @abstractmethod
    def decide(self, view: TrialView) -> Decision:
        """Whether the rule's own condition holds. It may be asked twice about the same data."""

    def confidence_set(self, view: TrialView) -> ConfidenceSet | None:
        """The set to report. None stands for a 95% ellipsoid for all differences between arms."""
        return None

    def null_holds(self, layout: Layout, coefficients: Floats) -> bool | None:
        """Whether "efficacy" would be a type I error under these true `(arms, terms)`.

        None if the rule tests nothing.
        """
        return None

    def null_holds_by_arm(self, layout: Layout, coefficients: Floats) -> Bools | None:
        """For each arm, whether the verdict "efficacy" or "superior" would be a type I error.

        `(arms,)`, or None if the rule gives no such verdict.
        """
        return None

    def statistics(self, view: TrialView) -> Mapping[str, float]:
        """Further numbers for the analysis of a batch of one, such as "conditional_power[B - A]".

        A name may end with its arm or comparison in brackets. A ratio is given as a ratio.
        """
        return {}

    def statistics_and_boundaries(
        self, view: TrialView
    ) -> Mapping[str, tuple[float, Mapping[str, Sequence[float]]]]:
        """What it watches at a look of a batch of one, for a monitoring committee's report.

        Such as `{"z[B - A]": (1.2, {"efficacy": [2.96, 1.97]})}`. Each boundary has its limit at
        this look, and may go on with those at the later planned looks.
        """
        return {}

    def margins_in_words(self, layout: Layout) -> Iterable[str]:
        """Sentences that give its margins, or its δ, in a clinician's units. Results show them."""
        return ()

    @property
    def needs_estimand(self) -> bool:
        """Whether it acts on effects even without [estimand], and then on the default ones."""
        return False

    def responses_at_looks(self) -> Sequence[int]:
        """The numbers of known responses at which it decides, in order; empty if at any."""
        return ()

    def with_look_at(self, observed: int, *, since: int, final: bool) -> "StoppingRule":
        """The rule for a trial that went from `since` to `observed` responses without a look.

        One look at `observed` replaces the planned looks that were passed and, if `final`, all
        later ones. By default nothing moves, and a look that was passed is lost.
        """
        return self

    def evaluate(self, view: TrialView, looking: Bools | None = None) -> Decision:
        """`decide`, under the safeguards that hold for every rule. Do not override it.

        No trial stops before `min_n`. A rule that uses the fit does not stop a trial whose fit is
        unusable, or one outside `looking`: those past the burn-in and due for a look. Nor
        does it stop one on coefficients that the data leave undetermined.
        """
        if (
            looking is None
            or np.count_nonzero(looking) == len(looking)
            or not _decides_by_row(self)
        ):
            decision = self._decide(effects_view(view), looking)
        elif not len(rows := np.flatnonzero(looking)):
            return Decision(stop=np.zeros(len(looking), bool), reason="")
        else:  # With delays, the trials of a batch reach a look a few at a time.
            few = self._decide(effects_view(take_rows(view, rows)), None)
            decision = spread(few, rows, view.assigned.shape)
        return restricted(decision, view.total_observed >= self.min_n) if self.min_n else decision

    def _decide(self, view: TrialView, looking: Bools | None) -> Decision:
        allowed = np.ones(view.replicates, bool) if looking is None else looking
        if self.uses_fit and np.count_nonzero(allowed):
            allowed = allowed & view.fit.usable
        if self.uses_fit and not np.count_nonzero(allowed):
            return Decision(stop=allowed, reason="")
        decision = self.decide(view)
        stop = getattr(decision, "stop", None)
        if not (
            isinstance(decision, Decision)
            and isinstance(stop, np.ndarray)
            and stop.dtype == bool
            and stop.shape == (view.replicates,)
            and (isinstance(decision.reason, str) or np.shape(decision.reason) == stop.shape)
        ):
            raise PluginError(
                f"stopping rule {label(self)} must return a Decision whose stop is a boolean array "
                f"of shape ({view.replicates},), with one reason or one for each replicate."
            )
        if not _is_worded(decision):
            raise PluginError(
                f"stopping rule {label(self)} gave the reason {shown(decision.reason)}. "
                'Give a word, such as "precision", for each trial that stops.'
            )
        heard = _with_checked_verdicts(self, decision, view)
        if not self.uses_fit:
            return heard
        heard = restricted(heard, allowed)
        if np.count_nonzero(acts := acting(heard)) and (acts := acts & is_partial(view.fit)).any():
            return restricted(heard, ~acts | _is_determined(self, view, decision))
        return heard

    def __or__(self, other: "StoppingRule") -> "StoppingRule":
        return AnyOf(rules=(self, other))

    def __and__(self, other: "StoppingRule") -> "StoppingRule":
        return AllOf(rules=(self, other))


def _decides_by_row(rule: StoppingRule) -> bool:
    """Whether it is costly to ask, and has nothing to say about a trial that is not looked at."""
    return not isinstance(rule, _Combination) and rule.needs_estimand and rule.uses_fit


def restricted(decision: Decision, rows: Bools) -> Decision:
    """The decision in these trials, and none in the others."""
    verdicts = only_where(decision.verdicts, rows)
    return Decision(stop=decision.stop & rows, reason=decision.reason, verdicts=verdicts)


def spread(decision: Decision, rows: Ints, shape: tuple[int, ...]) -> Decision:
    """A decision about `rows`, as one about the whole batch."""
    reasons, verdicts = np.full(shape[0], "", object), None
    reasons[rows] = decision.reasons()
    if decision.verdicts is not None:
        verdicts = no_verdicts(*shape)
        verdicts[rows] = decision.verdicts
    return Decision(stop=reasons != "", reason=reasons, verdicts=verdicts)


def acting(decision: Decision) -> Bools:
    """The trials that stop, or close an arm."""
    if decision.verdicts is None:
        return decision.stop
    return np.asarray(decision.stop | (decision.verdicts != "").any(axis=1))


def _with_checked_verdicts(rule: StoppingRule, decision: Decision, view: TrialView) -> Decision:
    """Only open arms get a verdict: one that was given stands."""
    if decision.verdicts is None:
        return decision
    verdicts = np.asarray(decision.verdicts, dtype=object)
    if verdicts.shape != view.assigned.shape or not all(
        isinstance(word, str) and word.isprintable() for word in set(verdicts.ravel().tolist())
    ):
        raise PluginError(
            f"stopping rule {label(rule)} must give its verdicts as words in an array of shape "
            f'(replicates, arms) = {view.assigned.shape}, with "" for an arm that stays open.'
        )
    return attrs.evolve(decision, verdicts=only_where(verdicts, view.open))


def _is_determined(rule: StoppingRule, view: TrialView, decision: Decision) -> Bools:
    """Whether the decision, and the set behind it, are free of undetermined coefficients."""
    same = np.ones(view.replicates, bool)
    # The set of a rule that judges arms one by one may hold an arm that it has not judged.
    found = rule.confidence_set(view) if decision.verdicts is None else None
    # Without a set, only a change that is large enough to cross the rule's threshold can tell.
    with np.errstate(all="ignore"):
        for other in (with_other_estimates(view, k) for k in ((1,) if found else (1, -1, 99, -99))):
            again = rule.decide(other)
            same &= again.reasons() == decision.reasons()
            if decision.verdicts is not None:
                same &= ((again.verdicts == decision.verdicts) | ~view.open).all(axis=1)
            if found is not None and (moved := rule.confidence_set(other)) is not None:
                same &= same_estimates(found, moved).all(axis=1)
    return same


def _is_worded(decision: Decision) -> bool:
    """Whether each trial that stops has a reason: an empty one stands for going on."""
    if (isinstance(decision.reason, str) and decision.reason) or not decision.stop.any():
        return True
    return all(isinstance(word, str) and word for word in decision.reasons()[decision.stop])


@attrs.frozen(kw_only=True)
class _Combination(StoppingRule):
    rules: Sequence[StoppingRule]
    """The rules to combine. The first that uses the fit gives the reported confidence set."""

    def validate_fields(self) -> None:
        if not self.rules:
            raise InputError("rules is empty. List the stopping rules to combine.")

    @property
    def uses_fit(self) -> bool:
        return any(rule.uses_fit for rule in self.rules)

    def validate_model(self, model: Model) -> None:
        for rule in self.rules:
            rule.validate_model(model)

    def validate_layout(self, layout: Layout) -> None:
        for rule in self.rules:
            rule.validate_layout(layout)

    def decide(self, view: TrialView) -> Decision:
        return self._decide(effects_view(view), None)

    def null_holds_by_arm(self, layout: Layout, coefficients: Floats) -> Bools | None:
        answers = (rule.null_holds_by_arm(layout, coefficients) for rule in self.rules)
        given = [answer for answer in answers if answer is not None]
        return np.asarray(np.all(given, axis=0)) if given else None

    def statistics(self, view: TrialView) -> Mapping[str, float]:
        """If two rules use one name, the earlier rule's number is kept."""
        found: dict[str, float] = {}
        for rule in self.rules:
            found |= {k: v for k, v in rule.statistics(view).items() if k not in found}
        return found

    def responses_at_looks(self) -> Sequence[int]:
        return sorted({look for rule in self.rules for look in rule.responses_at_looks()})

    def with_look_at(self, observed: int, *, since: int, final: bool) -> StoppingRule:
        moved = [rule.with_look_at(observed, since=since, final=final) for rule in self.rules]
        return attrs.evolve(self, rules=moved)

    def confidence_set(self, view: TrialView) -> ConfidenceSet | None:
        """The set of the first rule that has one, joined by other tests' if it is a test's."""
        sets = ((rule, rule.confidence_set(view)) for rule in single_rules(self))
        rule, first = next(((r, found) for r, found in sets if found is not None), (self, None))
        if not isinstance(first, Ellipsoid) or first.delta is not None:
            return first
        parts = [first]
        for other, found in sets if null_at_zero(rule, view.layout) is not None else ():
            if (
                isinstance(found, Ellipsoid)
                and found.delta is None
                and null_at_zero(other, view.layout) is not None
                and all(set(found.labels).isdisjoint(part.labels) for part in parts)
            ):
                parts.append(found)
        return JointSet.of(view.fit, parts) if parts[1:] else first

    def _nulls(self, layout: Layout, coefficients: Floats) -> list[bool]:
        answers = (rule.null_holds(layout, coefficients) for rule in self.rules)
        return [answer for answer in answers if answer is not None]


@attrs.frozen(kw_only=True)
class AnyOf(_Combination):
    """Stops when any of its rules does, except that futility waits for every comparison.

    If several stop at once, efficacy is the reason, whatever their order.
    """

    kind = "any"

    def null_holds(self, layout: Layout, coefficients: Floats) -> bool | None:
        nulls = self._nulls(layout, coefficients)
        return all(nulls) if nulls else None

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = (
            "The trial stops as soon as any of the rules below says so. A stop for futility "
            "waits until no comparison is open."
        )
        return text, ""

    def _decide(self, view: TrialView, looking: Bools | None) -> Decision:
        members = list(_members(self, view, looking))
        verdicts = merged([decision.verdicts for _, decision in members])
        if not any(np.count_nonzero(decision.stop) for _, decision in members):
            return Decision(stop=members[0][1].stop, reason="", verdicts=verdicts)
        # A finding about the treatments says more than a head count.
        members.sort(key=lambda member: not member[0].uses_fit)
        rules, answers = [rule for rule, _ in members], [d.reasons() for _, d in members]
        reasons, ended = np.array(answers), _past_last_look(rules, view)
        reasons[ended] = ""
        futile = np.array([includes(row, FUTILITY) for row in reasons])
        efficacy = np.array([includes(row, EFFICACY) for row in reasons])
        if futile.any():
            reasons[futile & ~efficacy & _waiting(rules, view, futile | ended)] = ""
        rank = np.select([efficacy & ~futile, efficacy, reasons != ""], [0, 1, 2], 3)
        if view.layout.on_effects:  # There, the rules' order decides no tie either.
            rank = _ranks_without_ties(rank, reasons, [rule.uses_fit for rule in rules])
        chosen = reasons[rank.argmin(axis=0), np.arange(view.replicates)]
        return Decision(stop=chosen != "", reason=chosen, verdicts=verdicts)


@attrs.frozen(kw_only=True)
class AllOf(_Combination):
    """Stops when all of its rules do at the same look."""

    kind = "all"

    def null_holds(self, layout: Layout, coefficients: Floats) -> bool | None:
        nulls = self._nulls(layout, coefficients)
        return any(nulls) if nulls else None

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        return "The trial stops when all of the rules below say so at the same look.", ""

    def _decide(self, view: TrialView, looking: Bools | None) -> Decision:
        ranked = sorted(self.rules, key=lambda rule: not rule.uses_fit)
        decisions = [rule.evaluate(view, looking) for rule in ranked]
        stop = np.logical_and.reduce([decision.stop for decision in decisions])
        if not stop.any():
            return Decision(stop=stop, reason="")
        each = zip(*(decision.reasons() for decision in decisions), strict=True)
        joined = [" & ".join(dict.fromkeys(reasons)) for reasons in each]
        verdicts = only_where(merged([decision.verdicts for decision in decisions]), stop)
        return Decision(stop=stop, reason=np.array(joined, dtype=object), verdicts=verdicts)


def single_rules(rule: StoppingRule) -> Iterator[StoppingRule]:
    """The rules inside any combinations, with those that use the fit first."""
    if isinstance(rule, _Combination):
        inner = (single for part in rule.rules for single in single_rules(part))
        yield from sorted(inner, key=lambda single: not single.uses_fit)
    else:
        yield rule


def between_looks(rule: StoppingRule, observed: Ints) -> Bools:
    """Where every rule that uses the fit is waiting for a planned look: `(replicates,)`."""
    waiting = np.ones(len(observed), bool)
    for part in single_rules(rule):
        if part.uses_fit:
            looks = part.responses_at_looks()
            waiting &= (observed < max(looks, default=0)) & ~np.isin(observed, looks)
    return waiting


def decisions_by_rule(
    rule: StoppingRule, view: TrialView, looking: Bools | None = None
) -> Iterator[tuple[StoppingRule, Decision]]:
    """Each rule inside any combinations, and what it finds by itself."""
    view = effects_view(view)
    if not isinstance(rule, _Combination):
        yield rule, rule.evaluate(view, looking)
        return
    ended = _past_last_look(rule.rules, view) & isinstance(rule, AnyOf)
    for part, over in zip(rule.rules, ended, strict=True):
        heard = ~over & (view.total_observed >= rule.min_n)
        for single, decision in decisions_by_rule(part, view, looking):
            yield single, restricted(decision, heard)


def _members(
    rule: AnyOf, view: TrialView, looking: Bools | None
) -> Iterator[tuple[StoppingRule, Decision]]:
    """The decisions of its rules, with a nested `any` opened: `a | b | c` is one choice."""
    for part in rule.rules:
        if type(part) is not AnyOf:
            yield part, part.evaluate(view, looking)
            continue
        for inner, decision in _members(part, view, looking):
            yield inner, restricted(decision, view.total_observed >= part.min_n)


def _ranks_without_ties(rank: Ints, reasons: NDArray[Any], uses_fit: Sequence[bool]) -> Ints:
    """Superiority next to efficacy, findings before head counts, and then by alphabet."""
    words, place = np.unique(reasons.astype(str), return_inverse=True)
    coarse = 2 * np.where(reasons == "superiority", 1, rank) + ~np.array(uses_fit)[:, None]
    return np.asarray(coarse * len(words) + place.reshape(reasons.shape))


def _past_last_look(rules: Sequence[StoppingRule], view: TrialView) -> Bools:
    """Where a rule's looks are over while another's go on: `(rules, replicates)`.

    It has spent its α, and so is not heard again.
    """
    ends = np.array([max(rule.responses_at_looks(), default=0) for rule in rules])[:, None]
    return np.asarray((ends > 0) & (ends < ends.max()) & (view.total_observed > ends))


def _waiting(rules: Sequence[StoppingRule], view: TrialView, closed: Bools) -> Bools:
    """Where a test's futility must wait, as another comparison is open: `(rules, replicates)`."""
    known = _known_subjects(view.layout)
    for rule in rules:
        if id(rule) not in known:
            known[id(rule)] = rule, subjects(rule, view)
    own = [known[id(rule)][1] for rule in rules]
    end = max((look for rule in rules for look in rule.responses_at_looks()), default=np.inf)
    at_end = (view.total_observed >= end) | view.final
    # At the end a test without looks has had its chance. One with looks is silent only if it
    # could not be made, and that is no reason for futility.
    closed = closed | np.outer([not rule.responses_at_looks() for rule in rules], at_end)
    is_open = np.zeros(view.replicates, bool)
    for subject in frozenset().union(*own):
        is_open |= ~closed[[subject in each for each in own]].any(axis=0)
    return np.outer([bool(each) for each in own], is_open)


@lru_cache(maxsize=8)
def _known_subjects(layout: Layout) -> dict[int, tuple[StoppingRule, frozenset[Hashable]]]:
    """By identity, as a plugin's rule need not be hashable. Holding the rule keeps its id."""
    return {}
