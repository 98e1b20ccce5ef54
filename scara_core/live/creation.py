"""A trial's first entry: the design, frozen as data, and the source of its draws."""

import secrets

from scara_core.base.component import blame, label
from scara_core.base.errors import InputError, located, shown
from scara_core.base.fields import coerce
from scara_core.design.design import Design, design_warnings, formula_of
from scara_core.design.files import design_from, to_document
from scara_core.engine.batch import TrialBatch
from scara_core.live import chain, draws, versions
from scara_core.live.session import new_entry
from scara_core.registry.discovery import Registry
from scara_core.runs.execution import chosen_seed
from scara_core.tables.text import key as name_key
from scara_core.tables.text import truth


def first_entry(
    design: Design, registry: Registry, user: str | None, *, rehearsal: bool, seed: int | None
) -> tuple[bytes, chain.Entry]:
    """A new key from the operating system, and the entry that starts the log."""
    rehearsal = coerce(rehearsal, bool, "rehearsal")
    if seed is not None and not rehearsal:
        raise InputError(
            "a seed would let anyone foresee the assignments, so only a rehearsal takes one. "
            "Add --rehearsal (rehearsal=True), or leave the seed out."
        )
    if rehearsal:
        seed = chosen_seed(seed)
    document = to_document(coerce(design, Design, "design"))
    with located("a real trial keeps its design as data, so every component must be a plugin"):
        if design_from(document, registry) != design:
            raise InputError("this design does not load as itself. Pass the registry that made it.")
    layout = design.layout()
    TrialBatch(design, layout, 1, exact=True)  # A plugin that cannot start should fail now.
    names = {"id": design.data.id or "id", "arm": design.data.arm}
    names["response"] = formula_of(design).response
    _check_distinct([*names.values(), *layout.columns])
    key = secrets.token_bytes(32)
    return key, new_entry(
        1,
        chain.START,
        user,
        "init",
        design=document,
        response=names["response"],
        covariates=list(layout.columns),
        rehearsal=rehearsal,
        seed=seed,
        key_sha256=draws.fingerprint(key),
        plugins=versions.versions_of(versions.components_in(design), registry),
        environment=versions.environment(),
    )


def cautions(design: Design) -> list[str]:
    """What is worth changing while the trial has no patient."""
    layout, rule, found = design.layout(), design.allocation, list(design_warnings(design))
    with blame(rule):
        lowest = rule.lowest_probability(layout)
    if not lowest > 0:
        found.append(
            f"the allocation rule {label(rule)} has no probability floor, so an assignment can "
            'become certain or nearly so. To set one, wrap the rule in kind = "floor".'
        )
    declared = design.covariates
    if unchecked := [
        name
        for name in layout.columns
        if name not in layout.levels and (name not in declared or declared[name].range is None)
    ]:
        found.append(
            f"no levels or range are declared for {', '.join(map(shown, unchecked))}, so any "
            "number is accepted, and no label. To catch typing errors, declare "
            f"[covariates.{unchecked[0]}] range = [low, high], or levels = [...] for a category."
        )
    event = design.response.event
    if event is not None and truth(event) is None and not design.data.non_event:
        found.append(
            f"only the event, {shown(event)}, has a label, so its absence must be given as 'no', "
            "in imported tables too. To use other labels, list them as [data] non_event = [...]."
        )
    return found


def _check_distinct(columns: list[str]) -> None:
    for name in columns:
        if columns.count(name) > 1 or name_key(name) in map(name_key, set(columns[:2]) - {name}):
            raise InputError(
                f"{shown(name)} would name two columns of the trial's table. "
                "Give the id and the arm their own names under [data]."
            )
