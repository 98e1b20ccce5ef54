"""What is valid in a design, but would mislead: its components' doubts, and those between them."""

from collections.abc import Iterator

import numpy as np

from scara_core.base.component import blame
from scara_core.base.errors import InputError, located
from scara_core.base.tree import walk
from scara_core.design.design import Design, formula_of
from scara_core.design.formula_checks import formula_warnings
from scara_core.design.intercept_checks import intercept_warnings
from scara_core.interfaces.allocation import checked_departures
from scara_core.interfaces.comparisons import judges_arms
from scara_core.interfaces.estimand import Estimand
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.rule import Rule
from scara_core.interfaces.stopping import single_rules


def design_warnings(design: Design, *, levels_known: bool = False) -> tuple[str, ...]:
    """Every warning. What `require_sensible` refuses is one too, for designs that are stored.

    `levels_known` says that a table or a scenario has shown which columns are categories.
    """
    formula = formula_of(design)
    found = list(formula_warnings(formula, design.covariates, levels_known=levels_known))
    if design._estimand_to_stop_on() is None and design.stopping.uses_fit:
        found += intercept_warnings(design.stopping, formula, design.covariates, design.layout)
    if (layout := _layout_if_known(design)) is None:
        return tuple(found)
    found += _starved_control(design, layout)
    found += _arms_without_chance(design, layout)
    found += _unreachable_looks(design, layout)
    # What an estimand says of a covariate can depend on whether that is a category.
    are_known = levels_known or set(formula.columns) <= set(design.covariates)
    for place, part, seen in _parts(design, layout):
        if are_known or isinstance(part, Rule):
            try:
                found += _own_warnings(place, part, seen)
            except InputError as error:
                found.append(str(error))
    return tuple(dict.fromkeys(found))


def require_sensible(design: Design) -> None:
    """Refuse to start new work with a design that a component calls absurd.

    Building a design does not, since a trial or a run that was stored with it must still open.
    """
    for message in refusals(design):
        raise InputError(message)


def refusals(design: Design) -> Iterator[str]:
    """What its components call absurd."""
    if (layout := _layout_if_known(design)) is None:
        return
    for place, part, seen in _parts(design, layout):
        try:
            _own_warnings(place, part, seen)
        except InputError as error:
            yield str(error)


def margins_in_words(design: Design, layout: Layout) -> list[str]:
    """The stopping rules' margins and precisions, in a clinician's units."""
    with blame(design.stopping):
        rules = single_rules(design.stopping)
        texts = [str(text) for rule in rules for text in rule.margins_in_words(layout.for_stopping)]
    return list(dict.fromkeys(texts))


def _layout_if_known(design: Design) -> Layout | None:
    try:
        return design.layout()
    except InputError:  # The terms are not known until a table or a scenario gives the levels.
        return None


def _parts(design: Design, layout: Layout) -> Iterator[tuple[str, Rule | Estimand, Layout]]:
    for place, whole in design._parts():
        seen = layout.for_stopping if whole is design.stopping else layout
        for part in walk(whole, Rule) if isinstance(whole, Rule) else [whole]:
            yield place, part, seen


def _own_warnings(place: str, part: Rule | Estimand, layout: Layout) -> list[str]:
    with located(place), blame(part):
        return [f"{place}: {text}" for text in part.warnings_for_design(layout)]


def _starved_control(design: Design, layout: Layout) -> Iterator[str]:
    """For verdicts by tests at planned looks, unless the rule sets an arm apart or has a floor."""
    allocation = design.allocation
    tests = [rule for rule in single_rules(design.stopping) if rule.responses_at_looks()]
    if not allocation.uses_fit or layout.model.support == "real":
        return
    if not any(judges_arms(rule, layout) for rule in tests):
        return
    with blame(allocation):
        if "symmetric" in checked_departures(allocation) or allocation.lowest_probability(layout):
            return
    yield (
        "[allocation] can leave the control with few patients, and the tests under [stopping] can "
        "then exceed their familywise error. Give the control a fixed share of the patients, or "
        "simulate the design under the null and calibrate alpha."
    )


def _arms_without_chance(design: Design, layout: Layout) -> Iterator[str]:
    """Without covariates, the patients who could not have had an arm are like the others."""
    allocation = design.allocation
    if not (layout.estimand and layout.estimand.uses_probabilities and layout.columns):
        return
    with blame(allocation):
        may_exclude = "positive" in checked_departures(allocation)
        if not may_exclude or allocation.lowest_probability(layout):
            return
    yield (
        "[estimand] needs every patient to have a real chance of every arm, and [allocation] can "
        "give an arm none, as a permuted block does. The effect may then never have an estimate. "
        'Use the estimand "standardized", or an allocation that always leaves a chance, such as '
        '"equal" or any rule inside a "floor".'
    )


def _unreachable_looks(design: Design, layout: Layout) -> Iterator[str]:
    for rule in single_rules(design.stopping):
        least = max(rule.min_n, design.stopping.min_n)
        if early := [look for look in rule.responses_at_looks() if look < least]:
            yield (
                f"[stopping]: the looks at {early} come before min_n = {least:,}, so they decide "
                "nothing, and any α for them is lost. Remove those looks, or lower min_n."
            )
    listed = np.array(design.schedule.look_at or (), np.int64)
    if outside := listed[(listed < layout.first_look) | (listed > layout.max_n)].tolist():
        yield (
            f"[schedule]: the looks at {outside} are never made. Keep look_at from the burn-in's "
            f"{layout.first_look:,} to max_n = {layout.max_n:,}."
        )
