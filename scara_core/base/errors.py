"""Errors and warnings, and the wording that they share."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class ScaraError(Exception):
    """Base of every error that scara raises on purpose."""


class InputError(ScaraError, ValueError):
    """A design, table or argument is wrong. The message names the place, value and mend."""


class PluginError(ScaraError):
    """A plugin failed to load, raised, or returned something invalid."""


class ScaraWarning(UserWarning):
    """The work went on, but the user should know this."""


def shown(value: object) -> str:
    """A value as a message quotes it: escaped, and cut if it is long."""
    text = repr(value)
    return text if len(text) <= 120 else text[:117] + "..."


def suggestion(name: object, known: Iterable[str]) -> str:
    """The mend for an unknown name: the nearest known one, and the choices."""
    choices = list(known)
    if not choices:
        return "There are none to choose from."
    by_lower_case = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(str(name).lower()[:200], by_lower_case, n=1)
    listed = ", ".join(map(shown, choices[:30])) + (", ..." if len(choices) > 30 else "")
    guess = f"Did you mean {by_lower_case[near[0]]!r}? " if near else ""
    return f"{guess}Choose from: {listed}."


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of the message of an `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
