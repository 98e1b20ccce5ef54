"""What is recorded about a simulated trial's analysis."""

from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Bools, Ints
from scara_core.base.component import blame
from scara_core.base.keys import Key
from scara_core.design.true_effects import tested_values
from scara_core.design.truth import Truth
from scara_core.engine.checks import ask_confidence_set
from scara_core.engine.claims import directions_of_verdicts, null_arms, whole_tests
from scara_core.engine.estimability import determined_quantities
from scara_core.engine.favoured import favoured, own_set, pairs_of, takes_part
from scara_core.engine.infinite_effects import may_need_penalty
from scara_core.fitting.contrast import Contrast
from scara_core.fitting.fit import arm_estimates, estimated_parameters
from scara_core.fitting.parameters import parameter_labels
from scara_core.fitting.penalised import is_penalised
from scara_core.interfaces.comparisons import EFFICACY, includes, null_at_zero
from scara_core.interfaces.effects_view import effects_view
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.stopping import decisions_by_rule
from scara_core.interfaces.verdicts import Verdicts
from scara_core.interfaces.views import TrialView

Columns: TypeAlias = dict[str, NDArray[Any]]
"""A table with one row per replicate. Its arrays hold numbers or text, never objects."""


def by_subject(columns: Columns, family: str, *, final: bool = False) -> Columns:
    """The columns `family[SUBJECT]`, by subject."""
    found = {}
    for name, column in columns.items():
        key = Key.parse(name)
        if key.family == family and key.final == final and key.subject is not None:
            found[key.subject] = column
    return found


def analysis_columns(truth: Truth, view: TrialView) -> Columns:
    """Estimates and the confidence set. Those that the fit cannot give are NaN."""
    rule, tested = truth.design.stopping, effects_view(view)
    found = ask_confidence_set(rule, tested)
    true = tested_values(truth)
    with blame(rule):
        values: Columns = {"half_axis": found.half_axis()}
        values["excludes_zero"] = 1.0 * ~found.contains(np.zeros(len(found.labels)))
        if true is not None:
            values["covered"] = 1.0 * found.contains(found.target(true))
    determined = determined_quantities(rule, tested, found)
    usable = np.asarray(determined.all(axis=1))
    values = {name: np.where(usable, value, np.nan) for name, value in values.items()}
    values |= _estimates(view)
    estimates = np.where(determined, found.estimate, np.nan)
    for j, name in enumerate(found.labels):
        values[f"contrast[{name}]"] = estimates[:, j]
        if true is not None:
            values[f"error[{name}]"] = estimates[:, j] - found.target(true)[j]
    if may_need_penalty(rule, truth.layout):
        values["penalised"] = is_penalised(view.fit)
    return {"observed": view.total_observed, "usable": usable} | values


def _estimates(view: TrialView) -> Columns:
    (free, cells), columns = _free_cells(view.layout), {}
    coefficients, covariance = arm_estimates(view.fit)
    known = np.where(view.fit.estimable(free) & view.fit.usable[:, None], 1.0, np.nan)
    estimates = coefficients.reshape(view.replicates, -1)[:, cells] * known
    errors = np.sqrt(np.diagonal(covariance, axis1=2, axis2=3).reshape(view.replicates, -1))
    for j, name in enumerate(free.labels):
        columns[f"estimate[{name}]"] = estimates[:, j]
        columns[f"se[{name}]"] = errors[:, cells[j]] * known[:, j]
    if labels := parameter_labels(view.layout.parameters):
        parameters, errors = estimated_parameters(view.fit)
        for j, name in enumerate(labels):
            columns[f"estimate[{name}]"], columns[f"se[{name}]"] = parameters[:, j], errors[:, j]
    return columns


@lru_cache(maxsize=32)
def _free_cells(layout: Layout) -> tuple[Contrast, Ints]:
    """The free coefficients, and where each stands among those of all arms."""
    free = layout.free_coefficients()
    return free, free.weights.reshape(len(free.labels), -1).argmax(axis=1)


def direction_columns(
    truth: Truth, view: TrialView, efficacy: Bools, verdicts: Verdicts
) -> Columns:
    """Whether each trial rejects in favour of a compared arm (benefit), or of a reference (harm).

    `efficacy` marks the trials whose rule found that in `view`. There are columns for each pair of
    arms if there are several, and none if the design cannot favour an arm.
    """
    view, rule = effects_view(view), truth.design.stopping
    layout = view.layout
    with blame(rule):
        if null_at_zero(rule, layout) is None and null_arms(rule, layout) is None:
            found = ask_confidence_set(rule, view)
            excludes = ~found.contains(np.zeros(len(found.labels)))
            excludes &= determined_quantities(rule, view, found).all(axis=1)
            tests = [(rule, found, excludes)]
        else:
            tests = [
                (part, own_set(part, view), efficacy & includes(decision.reasons(), EFFICACY))
                for part, decision in (decisions_by_rule(rule, view) if whole_tests(truth) else ())
                if any(part is test for test in whole_tests(truth))
            ]
        by_pair: Columns = dict(directions_of_verdicts(truth, verdicts))
        for part, found, rejects in tests:
            for pair in pairs_of(part, found, layout):
                sign = np.zeros(view.replicates)
                if rejects.any():
                    sign = favoured(pair, found, view, truth)
                if sign.any():
                    sign *= rejects & takes_part(pair, found)
                for name, hit in (("benefit", sign > 0), ("harm", sign < 0)):
                    key = f"{name}[{pair.name}]"
                    by_pair[key] = hit | by_pair.get(key, False)
    if not by_pair:
        return {}
    each = np.array(list(by_pair.values()))
    overall: dict[str, Any] = {"benefit": each[::2].any(axis=0), "harm": each[1::2].any(axis=0)}
    return overall | by_pair if len(each) > 2 else overall


def join(parts: list[Columns]) -> Columns:
    """One table from several, in the order of the replicates.

    A column that some lack, as chunks saved by an earlier release may, is left out.
    """
    # A trial in which no arm closed has no verdicts.
    arms = dict.fromkeys(arm for part in parts for arm in by_subject(part, "verdict"))
    verdicts = [str(Key("verdict", arm)) for arm in arms]
    parts = [
        part | {name: np.full(len(part["replicate"]), "") for name in verdicts if name not in part}
        for part in parts
    ]
    order = np.argsort(np.concatenate([part["replicate"] for part in parts]))
    names = [name for name in parts[0] if all(name in part for part in parts)]
    return {name: np.concatenate([part[name] for part in parts])[order] for name in names}
