"""What the conformance kit reports."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Literal, TypeAlias

import attrs

Status: TypeAlias = Literal["passed", "failed", "exempt", "skipped"]
Verdict: TypeAlias = Literal["applies", "holds_for_limit", "does_not_apply"]

VERDICT_IN_WORDS: dict[Verdict, str] = {
    "applies": "Applies",
    "holds_for_limit": "Not proved for this rule, but holds for its stated limit",
    "does_not_apply": "Does not apply",
}


@attrs.frozen(kw_only=True)
class CheckResult:
    """One check of one component."""

    category: str
    """One of "response", "allocation", "stopping", "estimand" and "covariates"."""
    component: str
    """Its kind, or the name of its class."""
    check: str
    meaning: str
    """What the check asks, in one line."""
    status: Status
    """A check is exempt if the rule declares the departure, and skipped if it cannot be made."""
    detail: str = ""
    """What failed, the declared reason, or why the check was skipped."""
    counterexample: Mapping[str, Any] | None = None
    """The simplest failing input found, as plain data."""


@attrs.frozen(kw_only=True)
class Guarantee:
    """One of the paper's results, and whether the checks found its conditions met."""

    name: str
    applies: bool
    """Whether it is proved for this very rule."""
    detail: str
    verdict: Verdict = attrs.field()
    """As `applies`, or "holds_for_limit" if it is proved only for the rule's stated limit."""

    @verdict.default
    def _as_applies(self) -> Verdict:
        return "applies" if self.applies else "does_not_apply"


@attrs.frozen(kw_only=True)
class Report:
    """Every check's result, and what follows for the paper's guarantees. Print it."""

    checks: tuple[CheckResult, ...]
    guarantees: tuple[Guarantee, ...] = ()

    note: ClassVar[str] = (
        "These are numerical searches, not proofs: a pass means that no counterexample was found."
    )

    @property
    def failures(self) -> tuple[CheckResult, ...]:
        """The checks that failed."""
        return tuple(result for result in self.checks if result.status == "failed")

    @property
    def ok(self) -> bool:
        """Whether no check failed."""
        return not self.failures

    def to_dict(self) -> dict[str, Any]:
        """What `scara check --json` prints."""
        return {
            "ok": self.ok,
            "checks": [attrs.asdict(result) for result in self.checks],
            "guarantees": [attrs.asdict(guarantee) for guarantee in self.guarantees],
            "note": self.note,
        }

    def __str__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        from scara_core.tables.notebook import notebook_html

        rows = [
            (r.category, r.component, r.check, r.status, r.detail or r.meaning) for r in self.checks
        ]
        notes = [f"{_verdict(each)} {each.detail}" for each in self.guarantees]
        header = ("category", "component", "check", "status", "detail")
        return notebook_html(self._summary(), {"": (header, rows)}, [*notes, self.note])

    def _summary(self) -> str:
        statuses = [result.status for result in self.checks]
        order: tuple[Status, ...] = ("failed", "passed", "exempt", "skipped")
        counts = (f"{statuses.count(each)} {each}" for each in order if each in statuses)
        return f"Checks: {', '.join(counts)}."

    def _lines(self) -> Iterator[str]:
        heading = None
        for result in self.checks:
            if heading != (heading := f"{result.category}: {result.component}"):
                yield heading
            failed = result.status == "failed"
            start = f"  {'FAILED' if failed else result.status:8} {result.check:18} "
            yield _wrapped(result.detail or result.meaning, start)
            for name, value in (result.counterexample or {}).items():
                yield f"{'':{len(start)}}{name}: {_brief(value)}"
        if self.guarantees:
            yield "\nThe paper's guarantees"
        above = None
        for guarantee in self.guarantees:
            yield _wrapped(_verdict(guarantee), "  ")
            repeated = above == (above := guarantee.detail)
            yield _wrapped("For the same reasons." if repeated else guarantee.detail, "      ")
        yield f"\n{self._summary()}\n{self.note}"


def _verdict(guarantee: Guarantee) -> str:
    return f"{VERDICT_IN_WORDS[guarantee.verdict]}: {guarantee.name}."


def _wrapped(text: str, start: str) -> str:
    indent = " " * len(start)
    return textwrap.fill(
        text, 100, initial_indent=start, subsequent_indent=indent, break_long_words=False
    )


def _brief(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {_brief(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_brief, value)) + "]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
