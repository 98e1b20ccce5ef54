"""Taking a pharmacy's list of kits into a trial."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scara_core.base.arrays import Bools, Ints
from scara_core.base.errors import InputError, located, shown
from scara_core.design.design import Design
from scara_core.live import changes, kit_columns
from scara_core.live.kits import Kit
from scara_core.live.ledger import Ledger
from scara_core.live.session import Session
from scara_core.tables import labels, selection
from scara_core.tables.expected import Expected, expected_by
from scara_core.tables.numbers import find_missing
from scara_core.tables.sources import Source, open_table
from scara_core.tables.table import Column, Table, listed
from scara_core.tables.text import as_text, key
from scara_core.tables.values import to_arms

_ORDERED = (
    "the kits' codes follow their arms, in blocks or in turn, so a code tells its treatment. "
    "Have the kits numbered at random."
)

# With an exponent, a decimal 0 or thousands commas. A point or a space alone may be part of a code.
_REFORMATTED = re.compile(r"\d([.,]\d+)?[eE][+-]\d+|\d+[.,]00?|\d{1,3}(,\d{3})+")


class KitList(NamedTuple):
    kits: list[Kit]
    notes: list[str]


def read(design: Design, ledger: Ledger, source: Source) -> KitList:
    """From the columns kit, the arm's and, unless any site may have any kit, site."""
    options = design.data
    required = ["kit", options.arm]
    site_titles = [ledger.site_column or "site"]
    if key(site_titles[0]) != "site":
        site_titles.append("site")
    where_titles = selection.where_columns(options, [*required, *site_titles])
    wanted = kit_columns.EveryColumn(required, [*site_titles, *where_titles])
    levels = _declared_sites(design, ledger)
    expected = selection.where_expected(options) | {
        "kit": Expected("text"),
        options.arm: expected_by(design)[options.arm],
    }
    if levels:
        expected |= dict.fromkeys(site_titles, Expected("labels", levels))
    with open_table(source, wanted, options, expected) as table:
        if not len(table.rows):
            raise InputError("it lists no kit. Check that it is the right table.")
        chosen = selection.selected(table, options, whole=False)
        _check_left_out(table, chosen, ledger)
        table = selection.fill_blanks(selection.take(table, chosen), options)
        codes = _codes(table)
        arms = to_arms(design, table.columns[options.arm])
        site_title = next((title for title in site_titles if title in table.columns), None)
        sites = _sites(table.columns[site_title], levels) if site_title else [None] * len(codes)
        kits = []
        for row, code, arm, site in zip(table.rows, codes, arms, sites, strict=True):
            with located(f"row {row}"):
                if arm < 0 or site == "":
                    raise InputError(f"the kit {shown(code)} lacks its arm or its site. Give both.")
                kit = Kit(changes.checked_id(code), design.arms[arm], changes.checked_site(site))
            kits.append(kit)
        _check_unread(design, ledger, table, arms, site_title)
    return KitList(kits, [*table.notes, *_cautions(kits)])


def _declared_sites(design: Design, ledger: Ledger) -> list[str]:
    if ledger.site_column is None:
        return []
    return list(map(str, design.covariates[ledger.site_column].levels or ()))


def _codes(table: Table) -> list[str]:
    column = table.columns["kit"]
    missing = find_missing(column)
    if missing.any():
        raise column.fault(
            int(missing.argmax()),
            "means a missing value, so it cannot be a kit's code. Give the code, or remove the "
            "row. If it is a real code, [data] missing must not list it for this column.",
        )
    _refuse_placeholders(column)
    for index, value in enumerate(column.values):
        if _REFORMATTED.fullmatch(as_text(value)):
            raise column.fault(
                index,
                "is a number that a program has reformatted, so it may not be the code on the kit. "
                "Save the codes as text, as they are on the labels.",
            )
    return labels.to_ids(column, table.rows, noun="kit")


def _refuse_placeholders(column: Column) -> None:
    """Refuse a word or a negative number among codes that all have one form, such as K-0001."""
    forms = [re.sub(r"\d+", "0", as_text(value)) for value in column.values]
    odd = np.array(["0" not in form or form == "-0" for form in forms])
    if 0 < odd.mean() < 0.5 and len(set(itertools.compress(forms, ~odd))) == 1:
        raise column.fault(
            int(odd.argmax()),
            "is unlike the other codes, and seems to stand for a code that is not known. Give the "
            "code, or remove the row.",
        )


def _sites(column: Column, levels: Sequence[str]) -> Sequence[str | None]:
    """Each row's site, which is empty if it is missing."""
    if levels:
        codes = labels.match_levels(column, levels)
    else:
        levels, codes = labels.infer_levels(column, find_missing(column))
    return [levels[code] if code >= 0 else "" for code in column.spread(codes)]


def _check_left_out(table: Table, chosen: Bools, ledger: Ledger) -> None:
    """Leaving a row out does not withhold its kit if another row, or an earlier list, has it."""
    column = table.columns["kit"]
    codes = column.spread(np.array([as_text(value) for value in column.values], dtype=object))
    chosen_rows = dict(zip(map(key, codes[chosen]), table.rows[chosen], strict=True))
    left_out = ~chosen & ~column.spread(find_missing(column))
    still_free = []
    for row, code in zip(table.rows[left_out], codes[left_out], strict=True):
        if key(code) in chosen_rows:
            raise InputError(
                f"row {row}: [data] where leaves out the kit {shown(code)}, but selects it in row "
                f"{chosen_rows[key(code)]}. Keep one row for each kit."
            )
        if ledger.kits.is_free(code):
            still_free.append(shown(code))
    if still_free:
        table.notes.append(
            "[data] where leaves out kits that were imported before, and these can still be given "
            f"to patients: {listed(still_free)}. A kit cannot be taken off the list."
        )


def _check_unread(
    design: Design, ledger: Ledger, table: Table, arms: Ints, site_title: str | None
) -> None:
    where = selection.where_expected(design.data)
    used = set(map(key, ["kit", design.data.arm, site_title or "site", *where]))
    unread = [column for title, column in table.columns.items() if key(title) not in used]
    titles = set(map(key, table.columns))
    unmatched = [value for name in where if key(name) not in titles for value in where[name].names]
    stocked = filter(None, ledger.kits.stock())
    known_sites = [*_declared_sites(design, ledger), *ledger.site_names.values(), *stocked]
    for column in unread:
        kit_columns.refuse_selection(column, unmatched)
        if site_title is None:
            kit_columns.refuse_sites(column, arms, known_sites)
    table.notes.extend(kit_columns.unread_note(unread))


def take(session: Session, kits: list[Kit], source: str) -> int:
    """Log the kits that are new, and count them."""
    new = []
    for kit in kits:
        if (known := session.ledger.kits.find(kit.code)) is None:
            new.append(list(kit))
        elif (known.arm, key(known.site or "")) != (kit.arm, key(kit.site or "")):
            raise InputError(
                f"{source}: the kit {shown(kit.code)} was imported before with another arm or "
                "site. Give each kit a code of its own; nothing was imported."
            )
    if new:
        session.append("kits", source=source, count=len(new), kits=new)
    return len(new)


def _cautions(kits: list[Kit]) -> list[str]:
    """A warning if the codes have a pattern that random numbering would hardly give."""
    by_site: dict[str | None, list[Kit]] = {}
    for kit in sorted(kits, key=lambda kit: re.sub(r"\d+", lambda m: m[0].zfill(30), kit.code)):
        by_site.setdefault(kit.site, []).append(kit)
    return [_ORDERED] * any(_has_pattern([kit.arm for kit in own]) for own in by_site.values())


def _has_pattern(arms: list[str]) -> bool:
    counts = Counter(arms)
    if len(counts) < 2 or min(counts.values()) < 6:
        return False
    in_blocks = len(list(itertools.groupby(arms))) == len(counts)
    return in_blocks or arms[len(counts) :] == arms[: -len(counts)]
