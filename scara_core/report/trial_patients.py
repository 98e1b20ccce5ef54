"""A real trial's patients: their flow, their sites and their baseline values."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from scara_core.base.arrays import Bools, Floats
from scara_core.design.design import Design, formula_of
from scara_core.design.serialization import to_plain
from scara_core.interfaces.family import family_of
from scara_core.live.ledger import site_column_of
from scara_core.report.document import Block, Estimate, Table
from scara_core.report.trajectory import Known

if TYPE_CHECKING:
    import pandas as pd

_Flags = Sequence[Mapping[str, Any]]
_Groups = Sequence[tuple[str, Bools]]
_Row = Sequence[str | float | Estimate | None]
_MOST_COLUMNS = 6


def patient_blocks(
    design: Design, patients: "pd.DataFrame", flags: _Flags, known: Known, *, by_arm: bool
) -> list[Block]:
    """Unless `by_arm`, `patients` needs no arms, and all are in one column."""
    if not flags:
        return []
    groups = _groups(design, patients, by_arm)
    tables = [
        _flow(flags, known, groups),
        _accrual(design, flags, groups),
        _baseline(design, patients, flags, groups),
    ]
    return [part for table in tables if table.rows for part in table.split(_MOST_COLUMNS)]


def observed_responses(design: Design, patients: "pd.DataFrame", known: Known) -> list[Block]:
    """By arm, with no model."""
    groups, (values, times) = _groups(design, patients, by_arm=True), known
    model, name, seen = design.response, formula_of(design).response, ~np.isnan(values)
    if not seen.any():
        return []
    rows: list[_Row]
    if times is not None:
        rows = [
            ["Patients with the event", *(_share(seen[group]) for _, group in groups)],
            [f"Total {name} followed", *(float(np.nansum(times[group])) for _, group in groups)],
        ]
    elif model.support == "binary":
        shares = (_share(values[seen & group] == 1) for _, group in groups)
        rows = [[f"{name}: {model.event or 1}", *shares]]
    elif scores := family_of(model).scores:
        rows = [
            [f"{name}: {level}", *(_share(values[seen & group] == score) for _, group in groups)]
            for level, score in scores.items()
        ]
    else:
        rows = list(_numeric(name, [values[seen & group] for _, group in groups]))
    table = Table(
        "Responses as observed, not adjusted.", ["Response", *(n for n, _ in groups)], rows
    )
    return [*table.split(_MOST_COLUMNS)]


def _groups(design: Design, patients: "pd.DataFrame", by_arm: bool) -> _Groups:
    arms = design.arms if by_arm else ()
    groups = [(arm, np.asarray(patients[design.data.arm] == arm)) for arm in arms]
    return [*groups, ("All patients", np.ones(len(patients), bool))]


def _marked(flags: _Flags, name: str, member: str | None = None) -> Bools:
    return np.array([member in each[name] if member else each[name] for each in flags], bool)


def _flow(flags: _Flags, known: Known, groups: _Groups) -> Table:
    responded, withdrawn = ~np.isnan(known[0]), _marked(flags, "withdrawn")
    emergency = _marked(flags, "emergency")
    rare = {
        "Randomised elsewhere, and imported": _marked(flags, "imported") & ~emergency,
        "Assigned by the emergency procedure": emergency,
        "Code broken": _marked(flags, "code_broken"),
        "With a value outside its range": _marked(flags, "out_of_range"),
    }
    rows = {
        "Randomised": np.ones(len(flags), bool),
        "Randomised in error": _marked(flags, "deviations", "in_error"),
        "Given another treatment": _marked(flags, "deviations", "other_treatment"),
        **{title: who for title, who in rare.items() if who.any()},
        "Withdrawn": withdrawn,
    }
    if known[1] is None:
        rows["Withdrawn with no response"] = withdrawn & ~responded
        rows["Response pending"] = ~withdrawn & ~responded
        rows["Analysed"] = responded
    else:
        rows["Withdrawn before any event"] = withdrawn & ~responded
        rows["Still at risk"] = ~withdrawn & ~responded
        rows["No follow-up recorded"] = np.isnan(known[1])
        rows["Analysed"] = ~np.isnan(known[1])
    caption = (
        "Patient flow. Patients count in the arm to which they were randomised, whatever they were "
        "given. One who withdrew is analysed with any data that were recorded."
    )
    cells: list[_Row] = [
        [title, *(int((who & group).sum()) for _, group in groups)] for title, who in rows.items()
    ]
    return Table(caption, ["Patients", *(name for name, _ in groups)], cells)


def _accrual(design: Design, flags: _Flags, groups: _Groups) -> Table:
    column = site_column_of(to_plain(design, strict=False))
    declared = (design.covariates[column].levels or ()) if column else ()
    sites = np.array([each["site"] or "" for each in flags], object)
    days = np.array([each["enrolled_at"][:10] for each in flags], object)
    pending = _marked(flags, "pending")
    rows: list[_Row] = []
    for site in dict.fromkeys([*map(str, declared), *sites]):
        here = sites == site
        name = site or ("No site given" if any(sites) else "All sites")
        counts = (int((here & who).sum()) for who in (*(group for _, group in groups), pending))
        span = f"{min(days[here])} to {max(days[here])}" if here.any() else ""
        rows.append([name, *counts, span])
    waiting = "At risk" if design.response.support == "time" else "Pending"
    header = ["Site", *(name for name, _ in groups), waiting, "Entered (UTC)"]
    return Table("Accrual by site.", header, rows)


def _baseline(design: Design, patients: "pd.DataFrame", flags: _Flags, groups: _Groups) -> Table:
    layout, rows = design.layout(), list[_Row]()
    skipped = {*formula_of(design).offset_only, site_column_of(to_plain(design, strict=False))}
    for name in dict.fromkeys([*design.covariates, *layout.columns]):
        if name in skipped or name not in patients:
            continue
        # A default stands in for a value at randomisation, and is no measurement.
        given = ~_marked(flags, "unknown", name) & patients[name].notna().to_numpy()
        levels = design.covariates[name].levels if name in design.covariates else None
        parts = [patients[name][given & group] for _, group in groups]
        rows += _summaries(name, levels, parts)
        if not given.all():
            missing = (Estimate(f"{(group & ~given).sum():,}") for _, group in groups)
            rows.append([f"{name}: not known", *missing])
    caption = "Baseline values of all patients randomised. Percentages are of the known values."
    header = ["Covariate", *(f"{name} (n = {group.sum():,})" for name, group in groups)]
    return Table(caption, header, rows)


def _summaries(
    name: str, levels: Sequence[str | int] | None, parts: Sequence["pd.Series[Any]"]
) -> Iterator[_Row]:
    if levels is not None:
        for level in map(str, levels):
            yield [f"{name}: {level}", *(_share(np.asarray(p.astype(str) == level)) for p in parts)]
    else:
        yield from _numeric(name, [part.to_numpy(float) for part in parts])


def _numeric(name: str, numbers: Sequence[Floats]) -> Iterator[_Row]:
    """The last of `numbers` is of all patients."""
    if np.isin(numbers[-1], (0, 1)).all():
        yield [f"{name}: 1", *(_share(each == 1) for each in numbers)]
        return
    spread = numbers[-1].std() or abs(numbers[-1][0])
    digits = int(np.clip(1 - np.floor(np.log10(spread / 3)), 0, 12))
    yield [f"{name}: mean (SD)", *(_mean(each, digits) for each in numbers)]
    yield [f"{name}: median (quartiles)", *(_median(each, digits) for each in numbers)]


def _share(members: Bools) -> Estimate | None:
    return Estimate(f"{members.sum():,}", f"{members.mean():.0%}") if len(members) else None


def _mean(values: Floats, digits: int) -> Estimate | None:
    spread = f"{values.std(ddof=1):,.{digits}f}" if len(values) > 1 else ""
    return Estimate(f"{values.mean():z,.{digits}f}", spread) if len(values) else None


def _median(values: Floats, digits: int) -> Estimate | None:
    if not len(values):
        return None
    low, middle, high = (f"{q:z,.{digits}f}" for q in np.quantile(values, (0.25, 0.5, 0.75)))
    return Estimate(middle, f"{low} to {high}")
