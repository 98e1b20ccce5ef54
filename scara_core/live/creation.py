"""A trial's first entry: the design, frozen as data, and the source of its draws."""

import secrets
from typing import Any

from scara_core.base.errors import InputError, located, shown
from scara_core.base.fields import coerce
from scara_core.design.cautions import require_sensible
from scara_core.design.design import Design, formula_of
from scara_core.design.files import design_from, to_document
from scara_core.engine.batch import TrialBatch
from scara_core.live import chain, draws, schema, store, versions
from scara_core.live.session import new_entry
from scara_core.registry.discovery import Registry
from scara_core.runs.execution import chosen_seed
from scara_core.tables.event_codes import require_named_event
from scara_core.tables.text import key as name_key


def first_entry(
    design: Design,
    registry: Registry,
    user: str | None,
    *,
    rehearsal: bool,
    seed: int | None,
    double_blind: bool,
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
    document, layout = checked_document(design, registry), design.layout()
    require_named_event(design)
    names = {"id": design.data.id or "id", "arm": design.data.arm}
    names["response"], event = formula_of(design).response, formula_of(design).event
    names |= {"event": event} if event else {}
    _check_distinct([*names.values(), *layout.columns])
    key = secrets.token_bytes(32)
    return key, new_entry(
        1,
        chain.START,
        user,
        "init",
        design=document,
        response=names["response"],
        **({"event": event} if event else {}),
        **({"labelled": True} if design.response.support == "ordinal" else {}),
        covariates=list(layout.columns),
        **({"double_blind": True} if coerce(double_blind, bool, "double_blind") else {}),
        rehearsal=rehearsal,
        seed=seed,
        key_sha256=draws.fingerprint(key),
        plugins=versions.versions_of(versions.components_in(design), registry),
        environment=versions.environment(),
    )


def schema_for(design: Design, first: chain.Entry) -> int:
    return store.SCHEMA if schema.design_is_new(design) or schema.entry_is_new(first) else 1


def checked_document(design: Design, registry: Registry) -> dict[str, Any]:
    """The design as data, if a real trial can run it."""
    document = to_document(coerce(design, Design, "design"))
    with located("a real trial keeps its design as data, so every component must be a plugin"):
        if design_from(document, registry) != design:
            raise InputError("this design does not load as itself. Pass the registry that made it.")
    require_sensible(design)
    TrialBatch(design, design.layout(), 1, exact=True)  # A plugin that cannot start fails now.
    if len(sites := [name for name, each in design.covariates.items() if each.is_site]) > 1:
        raise InputError(f"[covariates] marks each of {shown(sites)} with is_site. Mark only one.")
    return document


def _check_distinct(columns: list[str]) -> None:
    for name in columns:
        if columns.count(name) > 1 or name_key(name) in map(name_key, set(columns[:2]) - {name}):
            raise InputError(
                f"{shown(name)} would name two columns of the trial's table. "
                "Give the id and the arm their own names under [data]."
            )
