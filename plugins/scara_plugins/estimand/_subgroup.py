"""The patients that an effect is for."""

import itertools
import math
import operator
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from scara_core import Bools, InputError, Layout, Patients

Condition: TypeAlias = str | int | Sequence[str | int | float] | Mapping[str, float]

_MOST_TRIED = 100_000
_ANY_NUMBER = 1e3
"""For the other covariates. It is above 0, as a logarithm needs, even after the usual centring."""
_BOUNDS = {
    "at_least": operator.ge,
    "above": operator.gt,
    "at_most": operator.le,
    "below": operator.lt,
}


def validate(subgroup: Mapping[str, Condition], layout: Layout) -> None:
    for name, wanted in subgroup.items():
        if name not in layout.columns:
            raise InputError(
                f"subgroup names {name!r}, which is not a covariate of the design. "
                f"Use one of {list(layout.columns)}, or declare it under [covariates]."
            )
        given = dict(wanted) if isinstance(wanted, Mapping) else _listed(wanted)
        if name in layout.levels:
            known = list(layout.levels[name])
            if not given or isinstance(given, dict) or not set(map(str, given)) <= set(known):
                raise InputError(f"subgroup.{name} = {given} must list levels from {known}.")
        elif not _is_interval(wanted):
            raise InputError(
                f"subgroup.{name} = {given} must be [low, high], or a table such as "
                f"{{ at_least = 65 }} with keys from {list(_BOUNDS)}. If {name!r} is a category, "
                f"declare it: [covariates.{name}] levels = [...]."
            )


def members(subgroup: Mapping[str, Condition], layout: Layout, patients: Patients) -> Bools:
    among = np.ones(patients.x.shape[:-1], bool)
    for name, wanted in subgroup.items():
        if name in layout.levels:
            codes = [layout.levels[name].index(str(level)) for level in _listed(wanted)]
            among &= np.isin(patients.codes(name), codes)
        else:
            for bound, value in _bounds(wanted).items():
                among &= _BOUNDS[bound](patients[name], value)
    return among


def is_set_apart(subgroup: Mapping[str, Condition], layout: Layout, terms: Sequence[str]) -> bool:
    """Whether some sum of these terms is 1 in the subgroup and 0 outside it.

    The fitted means then add up to the subgroup's own responses, whatever the rest of the model.
    """
    tried = {name: _values_to_try(name, wanted, layout) for name, wanted in subgroup.items()}
    if math.prod(map(len, tried.values())) > _MOST_TRIED:
        return False
    grid = list(itertools.product(*tried.values()))
    columns: dict[str, Sequence[str | float]] = {
        name: [layout.levels[name][0] if name in layout.levels else _ANY_NUMBER] * len(grid)
        for name in layout.columns
    }
    columns |= dict(zip(tried, zip(*grid, strict=True), strict=True))
    try:
        patients = layout.patients(columns, (len(grid),))
    except InputError:  # A term such as log(x) has no value there.
        return False
    x = patients.x[:, [layout.term_index(term) for term in terms]]
    inside = members(subgroup, layout, patients)
    fitted = x @ np.linalg.lstsq(x, inside.astype(float))[0]
    return bool(np.allclose(fitted, inside, atol=1e-6))


def in_words(subgroup: Mapping[str, Condition], layout: Layout) -> str:
    """Such as " in patients with sex = F and age at least 65"."""
    parts = []
    for name, wanted in subgroup.items():
        if isinstance(wanted, Mapping):
            bounds = (f"{bound.replace('_', ' ')} {value:g}" for bound, value in wanted.items())
            parts.append(f"{name} {' and '.join(bounds)}")
        elif name in layout.levels or len(_listed(wanted)) == 1:
            parts.append(f"{name} = {' or '.join(map(str, _listed(wanted)))}")
        else:
            parts.append(f"{name} from {' to '.join(f'{v:g}' for v in _listed(wanted))}")
    return f" in patients with {' and '.join(parts)}" if parts else ""


def _values_to_try(name: str, wanted: Condition, layout: Layout) -> Sequence[str | float]:
    if name in layout.levels:
        return layout.levels[name]
    bounds = sorted(set(_bounds(wanted).values()))
    if bounds == [1] or (bounds == [0] and not isinstance(wanted, Mapping)):
        return [0.0, 1.0]  # The usual codes of a marker that has two values.
    # Many points near each bound, so that no polynomial passes for a step.
    steps = np.linspace(-0.05, 0.05, 11)
    return [bound + step * (abs(bound) or 1) for bound in bounds for step in steps.tolist()]


def _listed(wanted: Condition) -> list[str | int | float]:
    return [wanted] if isinstance(wanted, str | int) else list(wanted)


def _bounds(wanted: Condition) -> Mapping[str, float]:
    if isinstance(wanted, Mapping):
        return wanted
    values = _listed(wanted)
    return {"at_least": float(values[0]), "at_most": float(values[-1])}


def _is_interval(wanted: Condition) -> bool:
    values = _listed(wanted)
    if not isinstance(wanted, Mapping) and (
        len(values) > 2 or any(isinstance(value, str) for value in values)
    ):
        return False
    if not values or not set(bounds := _bounds(wanted)) <= set(_BOUNDS):
        return False
    low = max(bounds.get(key, -np.inf) for key in ("at_least", "above"))
    return low <= min(bounds.get(key, np.inf) for key in ("at_most", "below"))
