"""A trial's first entry: the design, frozen as data, and the source of its draws."""

import secrets

from scara_core.base.errors import InputError, located, shown
from scara_core.base.fields import coerce
from scara_core.design.design import Design, formula_of
from scara_core.design.files import design_from, to_document
from scara_core.engine.batch import TrialBatch
from scara_core.live import chain, draws, store, versions
from scara_core.live.session import new_entry
from scara_core.registry.discovery import Registry
from scara_core.runs.execution import chosen_seed
from scara_core.tables.text import key as name_key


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
        rehearsal=rehearsal,
        seed=seed,
        key_sha256=draws.fingerprint(key),
        plugins=versions.versions_of(versions.components_in(design), registry),
        environment=versions.environment(),
    )


def schema_for(design: Design) -> int:
    """Release 0.1.0 exports a file without loading its design, so the schema must turn it away."""
    return store.SCHEMA if design.layout().is_joint else 1


def _check_distinct(columns: list[str]) -> None:
    for name in columns:
        if columns.count(name) > 1 or name_key(name) in map(name_key, set(columns[:2]) - {name}):
            raise InputError(
                f"{shown(name)} would name two columns of the trial's table. "
                "Give the id and the arm their own names under [data]."
            )
