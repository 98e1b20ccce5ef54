"""The treatment kits of a double-blind trial."""

import bisect
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from scara_core.live.cohort import require
from scara_core.tables.text import key


class Kit(NamedTuple):
    code: str
    arm: str
    site: str | None
    """None for a kit that any site may be given."""


class Kits:
    """Every kit that was imported, and those that are still free."""

    def __init__(self) -> None:
        self._all: dict[str, Kit] = {}
        self._free: dict[tuple[str | None, str], list[str]] = {}

    def __len__(self) -> int:
        return len(self._all)

    def find(self, code: str) -> Kit | None:
        return self._all.get(key(code))

    def free(self, arm: str, site: str | None) -> list[str]:
        """The codes that a patient of this site and arm could be given, in a fixed order."""
        own = self._free.get((key(site), arm), []) if site else []
        return own + self._free.get((None, arm), [])

    def is_free(self, code: str) -> bool:
        """Whether the kit was imported, and has not been given."""
        kit = self.find(code)
        return kit is not None and kit.code in self._free[_shelf(kit)]

    def stock(self) -> dict[str | None, int]:
        """How many are free at each site. It is the same whichever arms were given."""
        found = dict.fromkeys((kit.site for kit in self._all.values()), 0)
        spelling = {site and key(site): site for site in found}
        for (site, _), codes in self._free.items():
            found[spelling[site]] += len(codes)
        return {site: found[site] for site in spelling.values()}

    def choose(self, arm: str, site: str | None, uniform: float) -> str:
        """Any free kit with equal chance, so that the order of the codes given tells nothing."""
        codes = self.free(arm, site)
        return codes[int(uniform * len(codes))]

    def add(self, rows: Iterable[Sequence[str]]) -> None:
        for kit in map(Kit._make, rows):
            require(self.find(kit.code) is None, "a kit was imported before")
            self._all[key(kit.code)] = kit
            bisect.insort(self._free.setdefault(_shelf(kit), []), kit.code)

    def give(self, code: str, arm: str, site: str | None) -> None:
        require(code in self.free(arm, site), "the kit was not free for that arm and site")
        self._free[_shelf(self._all[key(code)])].remove(code)


def _shelf(kit: Kit) -> tuple[str | None, str]:
    return kit.site and key(kit.site), kit.arm
