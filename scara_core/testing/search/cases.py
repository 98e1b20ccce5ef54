"""Hypothesis draws the cases and shrinks a failure. Checks take many cases at once, for speed."""

import contextlib
import functools
import importlib.util
import random
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from scara_core.base.errors import PluginError, ScaraError
from scara_core.testing.check import Violation

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

CASES = 64
_SHRINKING_TRIES = 60


class Point(NamedTuple):
    """Coefficients, free of any design's units. In every field, 0 is the simplest."""

    levels: tuple[int, ...]
    """Each arm's linear predictor, as a place on the ladder of `PredictorRange`."""
    slopes: int
    """The seed of the covariates' effects, or 0 for none."""
    near_truth: bool


class Case(NamedTuple):
    """A line between two sets of coefficients, for one patient at one moment of one trial."""

    start: Point
    end: Point
    patient: int
    trial: int
    moment: int


def require_hypothesis() -> None:
    if importlib.util.find_spec("hypothesis") is None:
        raise ScaraError(
            "the conformance checks need hypothesis, which is not installed. "
            "Run `pip install hypothesis`, or install scara with its `testing` extra."
        )


@functools.cache
def cases(arms: int) -> "SearchStrategy[Case]":
    """Built from booleans alone.

    Hypothesis mixes constants from whatever modules are loaded into the numbers that it draws,
    which would make a verdict depend on the caller's imports.
    """
    require_hypothesis()
    from hypothesis import strategies as st

    def number(bits: int) -> "SearchStrategy[int]":
        return st.tuples(*[st.booleans()] * bits).map(_as_number)

    levels = st.tuples(*[number(5)] * arms)
    # Half have no slopes, and a quarter are near the truth.
    slopes, near_truth = number(5).map(lambda n: max(n - 15, 0)), number(2).map(lambda n: n == 3)
    point = st.tuples(levels, slopes, near_truth).map(Point._make)
    return st.tuples(point, point, number(6), number(3), number(5)).map(Case._make)


def _as_number(bits: Sequence[bool]) -> int:
    return sum(bit << place for place, bit in enumerate(reversed(bits)))


def search(arms: int, test: Callable[[Sequence[Case]], object]) -> None:
    """Run `test` on the same cases every time, and raise its simplest failure."""
    try:
        test(drawn(arms))
    except (Violation, PluginError) as fault:
        raise _shrunk(arms, test) or fault from None


def _find(arms: int, condition: Callable[[Case], bool]) -> Case | None:
    import hypothesis

    settings: dict[str, Any] = {
        "max_examples": CASES,
        "database": None,
        "deadline": None,
        "phases": (hypothesis.Phase.generate, hypothesis.Phase.shrink),
        "verbosity": hypothesis.Verbosity.quiet,
    }
    with contextlib.suppress(hypothesis.errors.NoSuchExample):
        return hypothesis.find(
            cases(arms),
            condition,
            settings=hypothesis.settings(**settings),
            random=random.Random(0),
        )
    return None


@functools.cache
def drawn(arms: int) -> tuple[Case, ...]:
    """The cases that every search tries."""
    seen: list[Case] = []
    _find(arms, lambda case: bool(seen.append(case)))  # type: ignore[func-returns-value]
    return tuple(seen)


def _shrunk(arms: int, test: Callable[[Sequence[Case]], object]) -> Exception | None:
    """The same seed meets the same cases again, now one at a time."""
    # Remembered, so that a component that is not repeatable cannot confuse hypothesis.
    faults: dict[Case, Exception | None] = {}
    tries = 0

    def fails(case: Case) -> bool:
        nonlocal tries
        if case not in faults:
            tries += any(faults.values())
            faults[case] = None
            if tries <= _SHRINKING_TRIES:
                try:
                    test([case])
                except (Violation, PluginError) as fault:
                    faults[case] = fault
        return faults[case] is not None

    simplest = _find(arms, fails)
    return None if simplest is None else faults[simplest]
