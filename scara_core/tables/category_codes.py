"""A warning about an undeclared covariate whose numbers probably only name its groups."""

import re
from itertools import compress

import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.errors import shown
from scara_core.design.centring import toml_key
from scara_core.design.formula import Formula
from scara_core.design.names import quoted
from scara_core.tables.table import Column, listed
from scara_core.tables.text import as_text, words

_GROUP = re.compile(
    r"(study|trial|pooled)? ?(site|cent(er|re|ro|rum)|zentrum|hospital|[ck]lini[ck]|country|region"
    r"|cluster|stratum|investigator|inv(?=id)) ?(id|no|nr|num|number|code|gr|n)?"
)


def note_category_codes(formula: Formula, column: Column, numbers: Floats) -> None:
    """`numbers` has one for each row. Arithmetic on the column shows that it is meant as one."""
    uses = [factor for factor in formula.factors if column.name in factor.columns]
    if not uses or not all(factor.is_column for factor in uses):
        return
    known = ~np.isnan(numbers)
    codes = np.unique(numbers[known])
    # With two values, a category and a number give the same fit.
    if len(codes) < 3 or len(codes) > np.count_nonzero(known) / 2 or (codes % 1).any():
        return
    if _is_stored_as_text(column, numbers):
        reason = "is stored as text"
    elif _GROUP.fullmatch(words(column.name)) or _are_numbered_in_hundreds(codes):
        reason = "seems to hold the codes of groups"
    else:
        return
    column.origin.notes.append(
        f"Column {shown(column.name)} {reason} ({listed(list(map(as_text, codes.tolist())), 4)}), "
        f"but was read as a number, with one slope. For a category, write C({quoted(column.name)}) "
        f"in its place. For a number, declaring [covariates.{toml_key(column.name)}] "
        "range = [low, high] ends this warning."
    )


def _is_stored_as_text(column: Column, numbers: Floats) -> bool:
    """Text is a choice only in a source that can store numbers, which a CSV file cannot."""
    has_number = np.bincount(column.codes[~np.isnan(numbers)], minlength=len(column.values)) > 0
    if not all(isinstance(value, str) for value in compress(column.values, has_number.tolist())):
        return False
    # A column of numbers shows one among its first values, beside a few codes for "missing".
    samples = (value for values in column.origin.values for value in values[:10])
    return column.origin.has_types or any(isinstance(value, float) for value in samples)


def _are_numbered_in_hundreds(codes: Floats) -> bool:
    """Such as 701 to 705, or 101, 102 and 201. Measurements do not start anew at each hundred."""
    firsts = codes[np.unique(codes // 100, return_index=True)[1]]
    are_years = codes[0] > 1900 and codes[-1] < 2100
    starts_at_one = codes[0] > 100 and (firsts % 100 == 1).all()
    is_counted = np.count_nonzero(np.diff(codes) == 1) >= (len(codes) - len(firsts)) / 2
    return bool(starts_at_one and is_counted and (codes % 100 <= 30).all() and not are_years)
