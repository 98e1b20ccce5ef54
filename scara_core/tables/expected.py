"""What a design says of its columns, for files that hold both a code and a label in each cell."""

from collections.abc import Sequence
from typing import Literal

import attrs

from scara_core.design.design import Design, formula_of
from scara_core.interfaces.family import family_of


@attrs.frozen
class Expected:
    kind: Literal["numbers", "labels", "binary", "text"]
    names: Sequence[object] = ()
    """The arms, levels or events that the design names."""


def expected_by(design: Design, *, infer_levels: bool = False) -> dict[str, Expected]:
    """By column. With `infer_levels`, a covariate that the design leaves open is absent."""
    formula, data = formula_of(design), design.data
    expected = {} if infer_levels else dict.fromkeys(formula.columns, Expected("numbers"))
    expected |= dict.fromkeys(formula.offset.columns if formula.offset else (), Expected("numbers"))
    expected |= dict.fromkeys(formula.categories, Expected("labels"))
    for name, declared in design.covariates.items():
        levels = declared.levels
        expected[name] = Expected("numbers") if levels is None else Expected("labels", levels)
    model = design.response
    expected[formula.response] = Expected("numbers")
    if model.support == "ordinal":
        expected[formula.response] = Expected("labels", list(family_of(model).scores))
    elif model.support in ("binary", "time"):
        codes = [*([] if model.event is None else [model.event]), *(data.non_event or ())]
        expected[formula.event or formula.response] = Expected("binary", codes)
    expected[data.arm] = Expected("labels", [*design.arms, *(data.merge or ())])
    return expected
