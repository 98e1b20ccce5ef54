"""Taking a pharmacy's list of kits into a trial."""

import itertools
import re
from collections import Counter

from scara_core.base.errors import InputError, located, shown
from scara_core.design.design import Design
from scara_core.live import changes
from scara_core.live.kits import Kit
from scara_core.live.session import Session
from scara_core.tables import labels
from scara_core.tables.expected import Expected
from scara_core.tables.header import Wanted
from scara_core.tables.sources import Source, open_table
from scara_core.tables.text import as_text, key
from scara_core.tables.values import to_arms

_ORDERED = (
    "the kits' codes follow their arms, in blocks or in turn, so a code tells its treatment. "
    "Have the kits numbered at random."
)


def read(design: Design, site_column: str | None, source: Source) -> list[Kit]:
    """From the columns kit, the arm's and, unless any site may have any kit, site."""
    places = list(dict.fromkeys([site_column or "site", "site"], None))
    places = places[:1] if len(set(map(key, places))) == 1 else places
    wanted = Wanted(["kit", design.data.arm], places)
    with open_table(source, wanted, design.data, {"kit": Expected("text")}) as table:
        codes = labels.to_ids(table.columns["kit"], table.rows)
        arms = to_arms(design, table.columns[design.data.arm])
        sites: list[str | None] = [None] * len(codes)
        if column := next((table.columns[n] for n in places if n in table.columns), None):
            names = [as_text(value) for value in column.values]
            if site_column:
                levels = [*map(str, design.covariates[site_column].levels or ()), ""]
                names = [levels[code] for code in labels.match_levels(column, levels[:-1])]
            sites = [names[code] for code in column.codes]
        kits = []
        for row, code, arm, site in zip(table.rows, codes, arms, sites, strict=True):
            with located(f"row {row}"):
                if arm < 0 or site == "":
                    raise InputError(f"the kit {shown(code)} lacks its arm or its site. Give both.")
                kit = Kit(changes.checked_id(code), design.arms[arm], changes.checked_site(site))
            kits.append(kit)
        if not kits:
            raise InputError("it lists no kit. Check that it is the right table.")
    return kits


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


def cautions(kits: list[Kit]) -> list[str]:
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
