"""What release 0.1.0 would misread. A file keeps schema 1 until it holds any of that."""

from scara_core.design.design import Design
from scara_core.live.chain import Entry

_OLD_KINDS = frozenset(
    [
        "init",
        "accept",
        "enroll",
        "adopt",
        "record",
        "correct",
        "withdraw",
        "import",
        "look",
        "stop",
        "recheck",
        "reopen",
        "repeat",
        "unblind",
    ]
)
_NEW_FIELDS = frozenset(
    [
        "site",
        "kit",
        "double_blind",
        "verdicts",
        "unknown",
        "out_of_range",
        "emergency",
        "enrolled_at",
        "recorded_at",
    ]
)


def entry_is_new(entry: Entry) -> bool:
    return entry["kind"] not in _OLD_KINDS or not _NEW_FIELDS.isdisjoint(entry)


def design_is_new(design: Design) -> bool:
    """Release 0.1.0 exports a file without loading its design, so the schema must turn it away."""
    layout, declared = design.layout(), design.covariates.values()
    new_keys = any(each.default is not None or each.is_site is not None for each in declared)
    return layout.is_joint or layout.estimand is not None or new_keys
