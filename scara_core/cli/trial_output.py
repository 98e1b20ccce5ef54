"""What `scara trial` prints."""

from typing import Any

from scara_core.cli.output import print_json, print_table, say, tell, warn
from scara_core.live.receipt import Receipt
from scara_core.live.summaries import BLINDED_FALLBACKS, REHEARSAL, counts, flags


def show_receipt(receipt: Receipt, as_json: bool, done: str, *, always: bool = False) -> None:
    if receipt.rehearsal:
        tell(REHEARSAL)
    if as_json:
        print_json(receipt.to_dict())
        return
    mark = " (rehearsal)" if receipt.rehearsal else ""
    say(
        (done if receipt.changed or always else "nothing to change: the trial has it already")
        + mark
    )
    if receipt.locked:
        say("The trial is locked.")
    elif receipt.stopped:
        late = "Pending responses" if receipt.enrolling is None else "Follow-up"
        say(f"The trial has stopped. {late} can still be recorded.")
    elif receipt.enrolling is False:
        say("Enrolment has ended. Follow-up, and the looks at it, go on.")
    say(f"head: {receipt.head}")


def show_status(found: dict[str, Any], as_json: bool) -> None:
    if found["changed_plugins"]:
        warn(f"enrolment waits for `--plugin` or `accept`: {'; '.join(found['changed_plugins'])}.")
    for flag in flags(found):
        warn(flag)
    if as_json:
        if found["rehearsal"]:
            tell(REHEARSAL)
        print_json(found)
        return
    if found["rehearsal"]:
        say(REHEARSAL)
    state = "stopped" if found["stopped"] else f"open, up to {found['max_n']:,} patients"
    if not (found["stopped"] or found.get("enrolling", True)):
        state = "in follow-up, and enrols no more patients"
    elif found["paused"]:
        state = "paused, and randomises nobody"
    state += ", and its data are locked" * found["locked"]
    say(f"{'Unblinded' if found['unblinded'] else 'Blinded'}. The trial is {state}.\n")
    print_table(("", "count"), counts(found))
    if not found["unblinded"] and found["enrolled"]:
        say(BLINDED_FALLBACKS)
    if found["amendments"]:
        void = "; the error rates of the first design no longer hold" * found["error_rates_void"]
        say(f"\nAmendments: {found['amendments']:,}{void}.")
    if found["double_blind"]:
        say("\nDouble-blind. Kits that are still free:")
        print_table(("site", "kits"), list(found["kits"].items()))
    say(f"\nhead: {found['head']} (entry {found['entries']:,})")
    if found["unblinded"]:
        _show_findings(found)


def _show_findings(found: dict[str, Any]) -> None:
    from scara_core.analysis.display import describe

    if any(found["verdicts"].values()):
        words = (f"{arm} ({word})" for arm, word in found["verdicts"].items() if word)
        say(f"\nThe trial's verdicts: {', '.join(words)}.")
    if found["stopped"]:
        conclusion = found["conclusion"] or "waits for the pending responses"
        say(f"\nStopped for: {found['stop_reason']}. Conclusion: {conclusion}.")
    _, tables, findings = describe(found | {"verdicts": found["verdicts_today"]})
    for caption, (header, rows) in tables.items():
        say(f"\n{caption}")
        print_table(header, rows)
    say("\nOn today's data:\n" + "\n".join(findings))
    for warning in found["warnings"]:
        warn(warning)
