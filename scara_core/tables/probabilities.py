"""The probabilities with which a table's patients were randomised."""

import numpy as np

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.base.errors import InputError, shown
from scara_core.design.design import Design
from scara_core.tables.numbers import find_missing, to_numbers
from scara_core.tables.table import Column, Table, listed

_ROUNDING = 0.00501
"""For each arm: enough for probabilities that were rounded to two decimals."""


def probability_columns(design: Design) -> list[str]:
    """Those that the design's estimand needs."""
    needed = design.estimand is not None and design.estimand.uses_probabilities
    return [f"probability[{arm}]" for arm in design.arms] if needed else []


def to_probabilities(design: Design, table: Table, arms: Ints, kept: Bools) -> Floats:
    """Those of the `kept` rows, `(n, arms)`; NaN in a row that gives none."""
    names = probability_columns(design)
    for name in names:
        if name not in table.columns:
            raise InputError(
                f"the header has no column {shown(name)}. The design's estimand needs each "
                "patient's probability of every arm at their randomisation, as a trial's "
                "unblinded export has them. Add them, or use an estimand that needs none."
            )
    found = np.column_stack([_numbers(table.columns[name]) for name in names])[kept]
    rows, arms = table.rows[kept], arms[kept]
    blank, total = np.isnan(found).all(axis=1), found.sum(axis=1)
    for index in np.flatnonzero(~blank & ~(np.abs(total - 1) <= _ROUNDING * len(names))):
        raise InputError(
            f"row {rows[index]}: the probabilities {found[index].tolist()} do not add up to 1. "
            "Give one for every arm, with 0 for an arm that was closed."
        )
    for index in np.flatnonzero(found[np.arange(len(arms)), arms] == 0):
        raise InputError(
            f"row {rows[index]}: the patient is in arm {shown(design.arms[arms[index]])}, whose "
            "probability is 0. Give the arm that was assigned, and probabilities in full."
        )
    if blank.any():
        table.notes.append(
            f"{blank.sum():,} of {len(rows):,} patients have no probabilities, so the estimand "
            f"cannot weight them: rows {listed(rows[blank].tolist())}."
        )
    return np.asarray(found / total[:, None])


def _numbers(column: Column) -> Floats:
    numbers = to_numbers(column, find_missing(column))
    for index in np.flatnonzero((numbers < 0) | (numbers > 1)).tolist():
        raise column.fault(index, "is not a probability. Give a number from 0 to 1.")
    return column.spread(numbers)
