"""Tables of patients, read for a design. Only the columns that the design uses count."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.base.errors import InputError, located, shown, suggestion
from scara_core.base.fields import coerce
from scara_core.design.cautions import design_warnings
from scara_core.design.design import Design, formula_of
from scara_core.design.size_limits import MAX_TERMS
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.patients import Patients
from scara_core.tables import labels, repeats, selection
from scara_core.tables.category_codes import note_category_codes
from scara_core.tables.clues import open_with_clues
from scara_core.tables.expected import expected_by
from scara_core.tables.exposures import offset_warnings
from scara_core.tables.header import Wanted
from scara_core.tables.missing_codes import blank_flag
from scara_core.tables.numbers import find_missing
from scara_core.tables.outcomes import known_offsets, outcome_columns, to_outcomes
from scara_core.tables.probabilities import probability_columns, to_probabilities
from scara_core.tables.sources import Source, name_of, open_table
from scara_core.tables.table import Column, Table, listed
from scara_core.tables.text import key
from scara_core.tables.values import to_arms, to_numeric_covariate


class LeftOut(NamedTuple):
    """A row that lacks its arm or a covariate."""

    row: int
    id: str | None
    columns: tuple[str, ...]
    arm: str | None


@attrs.frozen(kw_only=True, eq=False)
class CovariateTable:
    covariates: Mapping[str, NDArray[Any]]
    """Numbers, or labels as the design spells them."""
    patients: Patients
    rows: Ints
    notes: tuple[str, ...]


@attrs.frozen(kw_only=True, eq=False)
class PatientTable(CovariateTable):
    design: Design
    """With the levels that were found in the table declared."""
    layout: Layout
    arms: Ints
    responses: Floats
    """NaN for a patient who is enrolled but not observed, or whose time is censored."""
    follow_up: Floats | None = None
    """For a time to event, each patient's time, censored or not; NaN if it is not known."""
    probabilities: Floats | None = None
    """Those of each patient's randomisation, `(n, arms)`, if the estimand uses them."""
    ids: list[str] | None
    left_out: tuple[LeftOut, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The design's own, the notes, and one on the rows left out."""
        notes = (*design_warnings(self.design, levels_known=True), *self.notes)
        if not self.left_out:
            return notes
        lacking = Counter(name for row in self.left_out for name in row.columns)
        causes = ", ".join(f"{shown(name)} is missing in {n:,}" for name, n in lacking.items())
        return (
            *notes,
            f"{len(self.left_out):,} of {len(self.left_out) + len(self.rows):,} rows are left out "
            f"of every figure ({causes}): {listed([row.row for row in self.left_out])}.",
        )


@attrs.frozen(kw_only=True, eq=False)
class ResponseTable:
    ids: list[str]
    responses: Floats
    follow_up: Floats | None = None
    offsets: Mapping[str, Floats] = attrs.field(factory=dict)
    """Those of the offset's own columns that the table has; NaN where a cell is empty."""
    rows: Ints
    notes: tuple[str, ...]


def covariate_names(design: Design) -> list[str]:
    return list(dict.fromkeys([*formula_of(design).columns, *design.covariates]))


def read_patients(
    design: Design,
    source: Source,
    *,
    infer_levels: bool = True,
    need_ids: bool = False,
    whole: bool = True,
    with_probabilities: bool = False,
) -> PatientTable:
    """Each patient's arm, covariates and response, in the table's order.

    A table that is not a `whole` trial's may lack the response's column. `with_probabilities`
    also reads each patient's probabilities, if the design's estimand uses them.
    """
    design = coerce(design, Design, "design")
    outcome, later = outcome_columns(design), formula_of(design).offset_only
    names = [name for name in covariate_names(design) if name not in later]
    id_name = design.data.id or ("id" if need_ids else None)
    required = [design.data.arm, *names, *([id_name] if id_name else [])]
    if design.data.arm in (*names, *outcome, *later):
        raise InputError(
            f"the arm's column, {shown(design.data.arm)}, is in the formula or under [covariates]. "
            "Remove it there: the model is fitted in each arm."
        )
    used, chances = [*required, *outcome, *later], probability_columns(design)
    _check_named_columns(design, [*used, *chances])
    chances = chances if with_probabilities else []
    rest = [*outcome, *selection.where_columns(design.data, used)]
    extra = [*later, *chances]
    wanted = Wanted([*required, *rest], extra) if whole else Wanted(required, [*rest, *extra])
    opener = open_table if id_name else open_with_clues
    expected = selection.where_expected(design.data) | expected_by(
        design, infer_levels=infer_levels
    )
    with opener(source, wanted, design.data, expected) as table:
        chosen = selection.selected(table, design.data, whole=whole)
        if whole:
            unselected = repeats.unselected_patients(table, chosen, id_name, design.data.arm, used)
            table.notes.extend(unselected)
        table = selection.fill_blanks(selection.take(table, chosen), design.data)
        columns = table.columns
        ids = labels.to_ids(columns[id_name], table.rows) if id_name else None
        arms = to_arms(design, columns[design.data.arm])
        if not id_name:
            table.notes.extend(repeats.repeated_patients(table, arms, used))
            table.notes.extend(repeats.counted_rows(table, design.data.arm, used))
        responses = np.full(len(arms), np.nan)
        follow_up = responses.copy() if outcome[1:] else None
        if any(name in columns for name in outcome):
            responses, follow_up = to_outcomes(design, columns, whole=whole)
        else:
            table.notes.append(
                f"{name_of(source)} has no column {shown(outcome[0])}, so it brings no responses. "
                "If it holds them under another name, rename that column and import it again."
            )
        undeclared = [n for n in names if infer_levels and _is_category(design, columns[n])]
        values = {n: _covariate(design, columns[n]) for n in names if n not in undeclared}
        for name in values:
            if infer_levels and name not in design.covariates:
                note_category_codes(formula_of(design), columns[name], values[name])
        unlabelled = {name: labels.missing_labels(columns[name]) for name in undeclared}
        gaps = {design.data.arm: arms < 0} | {
            name: columns[name].spread(unlabelled[name])
            if name in undeclared
            else np.isnan(values[name])
            for name in names
        }
        kept = ~np.logical_or.reduce(list(gaps.values()))
        values |= dict.fromkeys(later, np.full(len(arms), np.nan)) | _offsets(design, table)
        known = ~np.isnan(responses) | (follow_up is not None and follow_up > 0)
        values |= known_offsets(design, values, table, kept & known)
        table.notes.extend(offset_warnings(design, values, responses, arms))
        probabilities = to_probabilities(design, table, arms, kept) if chances else None
        found = {}
        for name in undeclared:
            found[name], values[name] = _found_levels(columns[name], unlabelled[name], kept)
        design = design.with_levels(found)
    layout = design.layout()
    with located(name_of(source)):
        covariates, patients = _encode(layout, values, table, kept)
    return PatientTable(
        design=design,
        layout=layout,
        covariates=covariates,
        patients=patients,
        arms=arms[kept],
        responses=responses[kept],
        follow_up=None if follow_up is None else follow_up[kept],
        probabilities=probabilities,
        ids=ids and [ids[index] for index in np.flatnonzero(kept).tolist()],
        rows=table.rows[kept],
        left_out=tuple(
            LeftOut(
                row=int(table.rows[index]),
                id=ids[index] if ids else None,
                columns=tuple(name for name in gaps if gaps[name][index]),
                arm=design.arms[arms[index]] if arms[index] >= 0 else None,
            )
            for index in np.flatnonzero(~kept).tolist()
        ),
        notes=tuple(table.notes),
    )


def read_covariates(design: Design, source: Source) -> CovariateTable:
    """Patients who have no arm yet. Every covariate must be known, but no offset."""
    layout, later = design.layout(), formula_of(design).offset_only
    names = [name for name in layout.columns if name not in later]
    with open_table(source, Wanted(names), design.data, expected_by(design)) as table:
        table = selection.fill_blanks(table, design.data)
        values = {name: _covariate(design, table.columns[name]) for name in names}
        for name, numbers in values.items():
            for place in np.flatnonzero(np.isnan(numbers)):
                column = table.columns[name]
                flag = blank_flag(column, find_missing(column)) or ""
                problem = f"is missing. Give every covariate. {flag}"
                raise column.fault(column.codes[place], problem.strip())
        values |= dict.fromkeys(later, np.full(len(table.rows), np.nan))
        covariates, patients = _encode(layout, values, table, np.ones(len(table.rows), bool))
    return CovariateTable(
        covariates=covariates, patients=patients, rows=table.rows, notes=tuple(table.notes)
    )


def read_responses(design: Design, source: Source) -> ResponseTable:
    """Responses by patient id."""
    id_name, later = design.data.id or "id", formula_of(design).offset_only
    required = [id_name, *outcome_columns(design)]
    wanted = Wanted(required, [*later, *selection.where_columns(design.data, [*required, *later])])
    expected = selection.where_expected(design.data) | expected_by(design)
    with open_table(source, wanted, design.data, expected) as table:
        table = selection.take(table, selection.selected(table, design.data, whole=False))
        table = selection.fill_blanks(table, design.data)
        ids = labels.to_ids(table.columns[id_name], table.rows)
        responses, follow_up = to_outcomes(design, table.columns, whole=False)
        offsets = _offsets(design, table)
        one_arm = np.zeros(len(ids), np.int64)  # Such a table does not show the arms.
        table.notes.extend(offset_warnings(design, offsets, responses, one_arm))
        return ResponseTable(
            ids=ids,
            responses=responses,
            follow_up=follow_up,
            offsets=offsets,
            rows=table.rows,
            notes=tuple(table.notes),
        )


def _offsets(design: Design, table: Table) -> dict[str, Floats]:
    names = [name for name in formula_of(design).offset_only if name in table.columns]
    return {name: _covariate(design, table.columns[name]) for name in names}


def _check_named_columns(design: Design, used: list[str]) -> None:
    """Under a misspelt name, a code such as 999 would be taken for a value."""
    for field, by_column in ("missing", design.data.missing), ("blank", design.data.blank):
        for name in by_column if isinstance(by_column, Mapping) else ():
            if key(name) not in map(key, used):
                raise InputError(
                    f"[data] {field} names {shown(name)}, a column that the design does not use. "
                    f"{suggestion(name, used)}"
                )


def _is_category(design: Design, column: Column) -> bool:
    formula = formula_of(design)
    if column.name in (*design.covariates, *(formula.offset.columns if formula.offset else ())):
        return False
    kind = "labels" if column.name in formula.categories else labels.kind_of(column)
    if kind == "codes":
        raise column.fault(
            labels.first_code(column),
            f"could be a number or a label. Declare [covariates.{column.name}], "
            "with levels = [...] for a category or range = [low, high] for a number.",
        )
    return kind == "labels"


def _covariate(design: Design, column: Column) -> Floats:
    """Each row's number, or its level's position; NaN if it is missing."""
    declared = design.covariates.get(column.name)
    if declared is None or declared.levels is None:
        return to_numeric_covariate(column, declared)
    codes = labels.match_levels(column, list(map(str, declared.levels)))
    if flag := blank_flag(column, codes < 0, levels=list(map(str, declared.levels))):
        column.origin.notes.append(flag)
    return column.spread(np.where(codes < 0, np.nan, codes))


def _found_levels(column: Column, missing: Bools, kept: Bools) -> tuple[list[str], Floats]:
    levels, codes = labels.infer_levels(column, missing, kept)
    if len(levels) < 2 and (flag := blank_flag(column, missing)):
        raise InputError(f"{flag[0].lower()}{flag[1:]} Otherwise drop it from the formula.")
    if len(levels) < 2:
        raise InputError(
            f"column {shown(column.name)} holds only {shown(levels)} in the complete rows. "
            f"List all its levels, as [covariates.{column.name}] levels = [...], or drop it from "
            "the formula."
        )
    if len(levels) > MAX_TERMS:
        raise column.fault(
            int(np.argmax(codes >= 0)),
            f"is not a number, and {len(levels):,} different labels are too many for a category. "
            "Write numbers without units or words.",
        )
    for index in np.flatnonzero(codes >= 0).tolist():
        if not levels[codes[index]].isprintable():
            raise column.fault(index, "holds a character that cannot be shown. Remove it.")
    return levels, column.spread(codes.astype(float))


def _encode(
    layout: Layout, values: Mapping[str, Floats], table: Table, kept: Bools
) -> tuple[dict[str, NDArray[Any]], Patients]:
    covariates = {
        name: np.array(layout.levels[name])[values[name][kept].astype(np.int64)]
        if name in layout.levels
        else values[name][kept]
        for name in layout.columns
    }

    def encoded(start: int, end: int) -> Patients:
        return layout.patients({n: v[start:end] for n, v in covariates.items()}, (end - start,))

    start, end = 0, int(kept.sum())
    try:
        return covariates, encoded(start, end)
    except InputError:  # Such as log(0). Halving finds the row.
        while end - start > 1:
            middle = (start + end) // 2
            try:
                encoded(start, middle)
                start = middle
            except InputError:
                end = middle
        with located(f"row {table.rows[kept][start]}"):
            encoded(start, end)
        raise
