"""What a table of earlier patients holds beyond their arms, covariates and responses."""

from datetime import datetime
from typing import Any

import attrs

from scara_core.base.errors import shown
from scara_core.design.design import Design, formula_of
from scara_core.live.cohort import DEVIATIONS
from scara_core.tables.header import Wanted
from scara_core.tables.patients import PatientTable
from scara_core.tables.probabilities import probability_columns
from scara_core.tables.sources import Source, name_of, open_table
from scara_core.tables.table import Column
from scara_core.tables.text import as_text, key, truth

_KEPT = ("withdrawn", "enrolled_at", "recorded_at", "site", "deviation", "unknown")
_NOT_KEPT = ("draw", "fell_back", "kit", "received", "emergency", "code_broken", "out_of_range")


@attrs.frozen
class CarriedOver:
    rows: list[dict[str, Any]]
    """For each of the table's patients, those of an export's columns that are filled."""
    notes: list[str]


def read(design: Design, source: Source, patients: PatientTable) -> CarriedOver:
    """Read the further columns of a trial's export, and name those that cannot be kept."""
    formula, layout = formula_of(design), patients.layout
    own = [design.data.id or "id", design.data.arm, formula.response, formula.event or ""]
    taken = set(map(key, [*own, *layout.columns]))
    lost = [] if probability_columns(design) else [f"probability[{arm}]" for arm in design.arms]
    names = [name for name in (*_KEPT, *_NOT_KEPT, *lost) if key(name) not in taken]
    with open_table(source, Wanted(own[:2], names), design.data) as table:
        kept = {
            n: _cells(table.columns[n], layout.columns)
            for n in _KEPT
            if n in names and n in table.columns
        }
    place = {row: index for index, row in enumerate(table.rows.tolist())}
    rows = [
        {name: cells[place[row]] for name, cells in kept.items() if cells[place[row]]}
        for row in patients.rows.tolist()
    ]
    notes = []
    if lost := [name for name in table.columns if name in names and name not in kept]:
        notes.append(
            f"{name_of(source)}: an import cannot keep {', '.join(map(shown, lost))}. Imported "
            "patients count as randomised elsewhere, so a re-randomisation test leaves their arms "
            "as they are, and has less power. To change the design of a running trial, use "
            "`scara trial amend` on its own file."
        )
    return CarriedOver(rows, notes)


def _cells(column: Column, covariates: tuple[str, ...]) -> list[Any]:
    values: list[Any] = [as_text(value) for value in column.values]
    for index, text in enumerate(values):
        if column.name == "withdrawn":
            if text and truth(column.values[index]) is None:
                raise column.fault(index, "is not yes or no. Correct it, or rename the column.")
            values[index] = truth(column.values[index])
        elif column.name in ("deviation", "unknown"):
            known = DEVIATIONS if column.name == "deviation" else covariates
            values[index] = text.split("; ") if text else []
            if not set(values[index]) <= set(known):
                raise column.fault(
                    index, f"is not among {shown(list(known))}. Correct it, or rename the column."
                )
        elif text and column.name != "site":
            try:
                datetime.fromisoformat(text)
            except ValueError:
                raise column.fault(
                    index, "is not a date like 2025-01-31. Correct it, or rename the column."
                ) from None
    return [values[code] for code in column.codes]
