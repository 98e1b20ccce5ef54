"""`run.json`: what a saved run's chunks are the results of."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from scara_core.base.component import Settings
from scara_core.base.errors import InputError, located, shown
from scara_core.base.trial_files import refuse_reading
from scara_core.design.files import design_from, scenario_from, to_document
from scara_core.design.serialization import Reader, to_plain
from scara_core.design.truth import Truth, bind
from scara_core.registry.discovery import Registry
from scara_core.runs.execution import Replicates, Seed
from scara_core.runs.facts import Facts
from scara_core.runs.identity import first_difference, identity, known_part

FORMAT = 1
NAME = "run.json"
_MARK = "scara run"


@attrs.frozen(kw_only=True)
class Cell(Settings):
    """One design under one scenario."""

    document: Mapping[str, Any]
    """The content of a design file."""
    python_only: bool
    """Whether `document` only names some part, because that part is code."""
    identity: Mapping[str, Any]
    facts: Facts

    @classmethod
    def of(cls, truth: Truth) -> "Cell":
        try:
            document, python_only = to_document(truth.design, truth.scenario), False
        except InputError:
            document, python_only = to_document(truth.design, truth.scenario, strict=False), True
        return cls(
            document=document,
            python_only=python_only,
            identity=identity(truth),
            facts=Facts.of(truth),
        )


@attrs.frozen(kw_only=True)
class Grid(Settings):
    """What makes cells a comparison. They run through the designs, scenario by scenario."""

    designs: Mapping[str, Mapping[str, Any]]
    scenarios: Mapping[str, Mapping[str, Any]]
    """By name, each with the values of its varied fields."""
    benchmarks: Mapping[str, str]
    stopped_by: Sequence[int] | None = None

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return [(design, scenario) for scenario in self.scenarios for design in self.designs]


@attrs.frozen(kw_only=True)
class Manifest(Settings):
    run: str
    """Marks the chunks that belong here: a digest of the seed, identities and versions."""
    seed: Seed
    replicates: Replicates
    """As last asked for."""
    versions: Mapping[str, str]
    cells: Sequence[Cell]
    comparison: Grid | None = None

    def to_bytes(self) -> bytes:
        body = {"type": _MARK, "format": FORMAT, **to_plain(self)}
        return json.dumps(body | {"checksum": checksum(body)}, indent=1).encode() + b"\n"


@attrs.frozen
class SavedCell:
    """A cell of a loaded run. Its design is built only when asked for, as that needs plugins."""

    cell: Cell
    folder: Path
    registry: Registry | None

    @property
    def facts(self) -> Facts:
        return self.cell.facts

    def rebuild(self) -> Truth:
        with located(f"the design saved in {self.folder} cannot be rebuilt"):
            if self.cell.python_only:
                raise InputError(
                    "part of it is Python code, which is not saved. Repeat the call that made the "
                    "run, with the same `out`: it returns the saved results with their design."
                )
            document, saved = self.cell.document, dict(self.cell.identity)
            design = design_from(document, self.registry)
            truth = bind(design, scenario_from(document, self.registry), stored=True)
            if change := first_difference(saved, known_part(identity(truth), saved)):
                raise InputError(f"{change}. Restore it as it was when the run was made.")
        return truth


def checksum(data: Any) -> str:
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()


def read_manifest(folder: Path) -> Manifest:
    path = folder / NAME
    with located(str(path)):
        refuse_reading(path, "a saved run")
    damaged = InputError(
        f"{path} is damaged or was edited. Restore it from a copy, or run again in a new folder."
    )
    try:
        body = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        raise damaged from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    if not isinstance(body, dict) or body.get("type") != _MARK:
        raise InputError(f"{path} was not written by scara. Choose another folder.")
    if body.get("format") != FORMAT:
        raise InputError(
            f"{path} has format {shown(body.get('format'))}, and this release reads {FORMAT}. "
            "If a newer release wrote it, upgrade scara."
        )
    if body.pop("checksum", None) != checksum(body):
        raise damaged
    del body["type"], body["format"]
    with located(str(path)):
        return Reader(Registry(), folder).read(Manifest, body, "")
