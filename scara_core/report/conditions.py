"""The conformance checks, which include the paper's conditions C1 and C2."""

from collections import Counter
from importlib.util import find_spec

import attrs

from scara_core.design.design import Design
from scara_core.design.scenario import Scenario
from scara_core.report.document import Block, Facts, Paragraph, Table

TITLE = "Conditions C1 and C2"
FAILED = "A conformance check failed. See the warnings."
_MEANING = (
    "The large-sample guarantees rest on two conditions. C1: the allocation probabilities sum to "
    "one, and each arm's limiting share lies strictly between 0 and 1. C2: each probability is "
    "positive, and smooth in the coefficients. A rule that leaves a condition on purpose is marked "
    "exempt, with its reason."
)


@attrs.define
class Checker:
    """Checks designs, and keeps what the reader must be warned of."""

    wanted: bool
    warnings: list[str] = attrs.field(factory=list)
    ok: bool = True

    @property
    def why_not(self) -> str:
        """Empty if the checks run."""
        if not self.wanted:
            return "The checks were not run, as this report was asked for without them."
        if find_spec("hypothesis") is None:
            return (
                "The checks were not run, because the package hypothesis is not installed. "
                "Install it (pip install hypothesis), and write the report again."
            )
        return ""

    def introduction(self) -> list[Block]:
        return [Paragraph(text) for text in (_MEANING, self.why_not) if text]

    def blocks(self, design: Design, scenario: Scenario | None, place: str = "") -> list[Block]:
        """`place` goes in front of each warning."""
        if self.why_not:
            return []
        from scara_core.testing import check_design
        from scara_core.testing.results import VERDICT_IN_WORDS

        report = check_design(design, scenario)
        self.ok &= report.ok
        self.warnings += [
            f"{place}The {check.category} component {check.component} failed the check "
            f"{check.check}: {check.detail}"
            for check in report.checks
            if check.status == "failed"
        ]
        by_reason: dict[tuple[str, str], list[str]] = {}
        for each in report.guarantees:
            verdict = VERDICT_IN_WORDS[each.verdict]
            by_reason.setdefault((verdict, _plain(each.detail)), []).append(each.name)
        guarantees = [
            (verdict, [*(f"• {name}" for name in names), why])
            for (verdict, why), names in by_reason.items()
        ]
        listed, rest = [], Counter[str]()
        for check in report.checks:
            if check.meaning.startswith(("C1", "C2")) or check.status in ("failed", "exempt"):
                listed.append(check)
            else:
                rest[check.status] += 1
        rows = [(c.component, _plain(c.meaning), c.status, _plain(c.detail)) for c in listed]
        caption = (
            "The checks of C1 and C2, and any other that failed or is exempt. Of the rest, "
            f"{rest['passed']} passed and {rest['skipped']} could not be made. {report.note}"
        )
        return [
            Table(caption, ["Component", "Check", "Result", "Detail"], rows),
            Paragraph("Which of the guarantees in Chang and Park's paper apply:", lead=True),
            Facts(guarantees),
        ]


def _plain(text: str) -> str:
    return text.replace("`", "")
