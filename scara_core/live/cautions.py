"""What is worth changing in a design while its trial has no patient."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.component import blame, label
from scara_core.base.errors import ScaraError, shown
from scara_core.design.cautions import design_warnings
from scara_core.design.design import Design, formula_of
from scara_core.engine.batch import TrialBatch
from scara_core.engine.favoured import own_set
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.stopping import single_rules
from scara_core.tables.text import truth


def cautions(design: Design) -> list[str]:
    """What is worth changing while the trial has no patient."""
    layout, rule = design.layout(), design.allocation
    found = list(design_warnings(design, levels_known=True))
    with blame(rule):
        lowest = rule.lowest_probability(layout)
    if not lowest > 0:
        found.append(
            f"the allocation rule {label(rule)} has no probability floor, so an assignment can "
            'become certain or nearly so. To set one, wrap the rule in kind = "floor".'
        )
    declared = design.covariates
    if unchecked := [
        name
        for name in layout.columns
        if name not in layout.levels and (name not in declared or declared[name].range is None)
    ]:
        found.append(
            f"no levels or range are declared for {', '.join(map(shown, unchecked))}, so any "
            "number is accepted, and no label. To catch typing errors, declare "
            f"[covariates.{unchecked[0]}] range = [low, high], or levels = [...] for a category."
        )
    event = design.response.event
    if event is not None and truth(event) is None and not design.data.non_event:
        found.append(
            f"only the event, {shown(event)}, has a label, so its absence must be given as 'no', "
            "in imported tables too. To use other labels, list them as [data] non_event = [...]."
        )
    if awaited := _awaited_categories(design, layout):
        found.append(
            f"the stopping rule cannot stop the trial while a level of "
            f"{', '.join(map(shown, awaited))} that it depends on lacks responses. If a level may "
            "be rare or absent, merge it with another, or move the covariate to `shared` and "
            "stop on the difference between arms."
        )
    return found


def _awaited_categories(design: Design, layout: Layout) -> list[str]:
    """The categories of which an empty level leaves a stopping rule's quantities undetermined."""
    batch, awaited = TrialBatch(design, layout, 1, exact=True), dict[str, None]()
    view, origin = batch.exact_view(batch.rows), np.zeros((len(layout.arms), len(layout.terms)))
    for rule in single_rules(design.stopping) if layout.levels else ():
        # A rule may need patients before it can name its quantities.
        with suppress(ScaraError), blame(rule), np.errstate(all="ignore"):
            if rule.uses_fit:
                target = own_set(rule, view).target
                for name, change in _level_effects(design, layout):
                    if np.abs(target(change) - target(origin)).max() > 1e-9:
                        awaited[name] = None
    return list(awaited)


def _level_effects(design: Design, layout: Layout) -> Iterator[tuple[str, Floats]]:
    """Changes of θ, `(arms, terms)`, that alter the predictions for one level alone."""
    terms = formula_of(design).terms(layout.levels)
    by_arm, unit = 1 + np.sqrt(np.arange(len(layout.arms)))[:, None], np.eye(len(terms))
    constant = np.array([not term.factors for term in terms], float)
    for name in layout.levels:
        main_effects = []
        for index, term in enumerate(terms):
            if any(code is not None and name in part.columns for part, code in term.factors):
                spread = np.ones_like(by_arm) if term.shared else by_arm
                yield name, spread * unit[index]
                main_effects += [(spread, unit[index])] * (len(term.factors) == 1)
        if main_effects and constant.any():  # The reference level has no term of its own.
            yield name, main_effects[0][0] * (constant - sum(row for _, row in main_effects))
