"""Errors and warnings, and the wording that they share."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple


class ScaraError(Exception):
    """Base of every error that scara raises on purpose."""


class InputError(ScaraError, ValueError):
    """A design, table or argument is wrong. The message names the place, value and mend."""


class Mend(NamedTuple):
    """What the user can do about a refusal."""

    text: str
    for_sites: str | None = None
    """The same advice for someone who has only the web service, if `text` names a command."""
    changes_design: bool = False
    """Whether it may take a change to the design, which a running trial makes by amendment."""


class Refusal(InputError):
    """An input error that keeps its mend apart, so that a caller can word another."""

    def __init__(self, problem: str, mend: Mend | str) -> None:
        self.problem = problem
        """The place and what is wrong there, as a sentence."""
        self.mend = Mend(mend) if isinstance(mend, str) else mend
        super().__init__(f"{problem} {self.mend.text}")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self.mend)


class FileFault(InputError):
    """A trial's file or its accounts cannot be used. Sites must not see the path that it names."""


class PluginError(ScaraError):
    """A plugin failed to load, raised, or returned something invalid."""


class PluginRaised(PluginError):
    """A plugin raised an error of its own, whose `text` may tell what is blinded."""

    def __init__(self, plugin: str, error_name: str, text: str, line: str) -> None:
        self.plugin = plugin
        self.error_name = error_name
        self.text = text
        self.line = line
        super().__init__(f"{plugin} raised {error_name}: {text} {line}")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.plugin, self.error_name, self.text, self.line)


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
    """Put `place` in front of an `InputError` raised inside. The error keeps its class."""
    try:
        yield
    except InputError as error:
        error.args = (f"{place}: {error}",)
        if isinstance(error, Refusal):
            error.problem = f"{place}: {error.problem}"
        raise
