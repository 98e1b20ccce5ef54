"""Reading a table that is to be imported into a trial."""

import math
from collections.abc import Sequence

import attrs

from scara_core.base.errors import InputError, shown
from scara_core.design.design import Design, formula_of
from scara_core.live import carried_over
from scara_core.live.carried_over import CarriedOver
from scara_core.live.outcomes import Outcome
from scara_core.tables.header import Wanted
from scara_core.tables.patients import PatientTable, ResponseTable, read_patients, read_responses
from scara_core.tables.probabilities import probability_columns
from scara_core.tables.sources import Source, name_of, open_table


@attrs.frozen
class Rows:
    table: PatientTable | ResponseTable
    more: CarriedOver | None = None

    @property
    def notes(self) -> Sequence[str]:
        return self.table.notes


def read(design: Design, source: Source) -> Rows:
    """A table with the arm's column is one of patients. Any other is one of responses."""
    chances = probability_columns(design)
    optional = [design.data.arm, formula_of(design).response, *chances]
    with open_table(source, Wanted([design.data.id or "id"], optional), design.data) as head:
        has_arms = design.data.arm in head.columns
        has_chances = any(name in head.columns for name in chances)
    if not has_arms:
        return Rows(read_responses(design, source))
    table = read_patients(
        design,
        source,
        infer_levels=False,
        need_ids=True,
        whole=False,
        with_probabilities=has_chances,
    )
    for row in table.left_out:
        raise InputError(
            f"{name_of(source)}: row {row.row}, column {shown(row.columns[0])}: the value is "
            "missing. A randomised patient needs an arm and every covariate; nothing was imported."
        )
    more = carried_over.read(design, source, table)
    if chances and not has_chances:
        more.notes.append(
            f"{name_of(source)} has no columns such as {shown(chances[0])}, so the design's "
            "estimand cannot weight these patients."
        )
    return Rows(table, more)


def covariates_in(table: PatientTable, index: int) -> dict[str, float | str | None]:
    values = {name: table.covariates[name][index].item() for name in table.layout.columns}
    return {
        name: None if isinstance(value, float) and math.isnan(value) else value
        for name, value in values.items()
    }


def outcome_in(table: PatientTable | ResponseTable, index: int) -> Outcome | None:
    value = float((table.responses if table.follow_up is None else table.follow_up)[index])
    if math.isnan(value):
        return None
    if isinstance(table, ResponseTable):
        columns = table.offsets
    else:
        columns = {name: table.covariates[name] for name in formula_of(table.design).offset_only}
    offsets = {name: float(c[index]) for name, c in columns.items() if not math.isnan(c[index])}
    return Outcome(value, math.isnan(table.responses[index]), offsets)
