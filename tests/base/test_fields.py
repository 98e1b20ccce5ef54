"""Fields are checked against their annotations, and stored in a form that cannot change."""

import enum
import pickle
import sys
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import attrs
import numpy as np
import pytest

from scara_core import Count, Floats, InputError, NonNegative, Positive, Probability, Range
from scara_core.base.component import Settings
from scara_core.base.fields import coerce
from scara_core.design.serialization import to_plain


class Curve(enum.Enum):
    NORMAL = "normal"


@pytest.mark.parametrize(
    ("hint", "value", "expected"),
    [
        (float, 2, 2.0),
        (Positive, np.float32(0.5), 0.5),
        (NonNegative, 0, 0.0),
        (Count, 1e3, 1000),
        (int, np.int64(3), 3),
        (bool, np.True_, True),
        (Path, "a.csv", Path("a.csv")),
        (Positive | None, None, None),
        (Annotated[float | None, Range(above=0)], None, None),
        (Literal[1, 2], np.int64(2), 2),
        (Sequence[float], np.arange(2), (0.0, 1.0)),
        (list[int], range(2), (0, 1)),
        (list, [1, "a"], (1, "a")),
        (tuple, [1, "a"], (1, "a")),
        (tuple[str, float], ["a", 1], ("a", 1.0)),
        (float | Sequence[float], [1], (1.0,)),
        (Curve, "normal", Curve.NORMAL),
        (Any, {1}, {1}),
    ],
)
def test_accepted(hint, value, expected):
    found = coerce(value, hint, "field")
    assert (found, type(found)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("hint", "value", "message"),
    [
        (float, "0.3", "field must be a number, not '0.3'."),
        (float, True, "field must be a number, not True."),
        (float, float("nan"), "must be a finite number"),
        (float, 10**400, "must be a finite number"),
        (int, 2.5, "must be a whole number"),
        (int, float("inf"), "must be a whole number"),
        (bool, 1, "must be true or false"),
        (str, 1, "must be text in quotes"),
        (Positive, 0, "field must be above 0, not 0.0."),
        (Probability, 1, "must be above 0 and below 1"),
        (Positive | None, -1, "must be above 0"),
        (Literal["higher", "lower"], "Higher", "Did you mean 'higher'?"),
        (Literal[1, 2], True, "must be one of 1, 2"),
        (Literal[1, 2], "1", "must be one of 1, 2"),
        (Curve, "norml", "Did you mean 'normal'?"),
        (Sequence[str], "age", "must be a list"),
        (Sequence[Positive], [1, -1], "field[2] must be above 0"),
        (float | Sequence[float], [1, "a"], "field[2] must be a number"),
        (float | Mapping[str, float], "a", "must be a number or a table"),
        (Mapping[str, Count], {"A": 0}, "field.A must be at least 1"),
        (tuple[float, float], [1], "must hold 2 values"),
        (Floats, [[1], [1, 2]], "rows of one length"),
        (Floats, ["a"], "must be finite numbers"),
    ],
)
def test_refused(hint, value, message):
    with pytest.raises(InputError) as caught:
        coerce(value, hint, "field")
    assert message in str(caught.value)


@attrs.frozen(kw_only=True)
class Sample(Settings):
    weights: "Mapping[str, Sequence[Positive]]"
    curve: Curve = Curve.NORMAL


def test_stored_values_are_frozen_copies_that_hash_pickle_and_write():
    given = {"A": [1, 2]}
    sample = Sample(weights=given)
    given["A"].append(3)
    assert {sample} == {pickle.loads(pickle.dumps(sample)), Sample(weights={"A": (1.0, 2.0)})}
    assert to_plain(sample) == {"weights": {"A": [1.0, 2.0]}, "curve": "normal"}
    with pytest.raises(TypeError, match="frozen"):
        sample.weights["B"] = [1]


def test_a_list_for_an_array_field_becomes_a_read_only_array():
    array = coerce([1, 2.5], Floats, "field")
    assert to_plain(2 * array) == [2, 5]
    assert not array.flags.writeable


@pytest.mark.skipif(sys.version_info < (3, 12), reason="the type statement is new in 3.12")
def test_the_name_of_a_type_statement_is_checked_as_its_value():
    weight = typing.TypeAliasType("Weight", Positive)
    assert coerce(2, weight, "w") == 2.0
    with pytest.raises(InputError, match="w must be above 0"):
        coerce(-1, weight | None, "w")
