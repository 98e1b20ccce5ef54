"""The patients that an effect is for."""

import operator
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from scara_core import Bools, InputError, Layout, Patients

Condition: TypeAlias = str | int | Sequence[str | int | float] | Mapping[str, float]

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
