"""Formulas in an xlsx workbook whose results were never calculated."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

from scara_core.tables.sheet_cells import Place, child, column_number, sheet_cells
from scara_core.tables.table import check_size

_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_REFERENCE = re.compile(r"([A-Z]{1,3})\$?(\d+)")


class Results(NamedTuple):
    absent: list[Place]
    """Formulas with no result, or with only a stand-in."""
    doubtful: list[Place]
    """Results of 0 that may be stand-ins."""
    errors: list[Place]


def awaits_calculation(workbook: ElementTree.Element) -> bool:
    """Programs that cannot calculate store 0 as each result, and ask Excel to calculate."""
    return any(
        settings.get("fullCalcOnLoad") in ("1", "true")
        # XlsxWriter in manual mode. Excel's own files can also say not to calculate on saving.
        or (settings.get("calcOnSave"), settings.get("calcId")) == ("0", "124519")
        for settings in workbook.iterfind(".//{*}calcPr")
    )


def formula_results(xml: bytes, awaiting: bool) -> Results:
    found = Results([], [], [])
    zeros: dict[int, list[Place]] = defaultdict(list)
    calculated = set()
    for place, kind, text in _formula_cells(xml) if _FORMULA.search(xml) else ():
        if text is None or (not text and kind != "str"):
            found.absent.append(place)
        elif kind in ("n", "str") and (text in ("0", "0.0") or (not text and awaiting)):
            zeros[place[1]].append(place)
        elif kind == "e":
            found.errors.append(place)
        else:
            calculated.add(place[1])
    # A program may be given the results, and LibreOffice saves stand-ins as if they were results.
    for column, places in zeros.items():
        if awaiting and column not in calculated:
            found.absent.extend(places)
        elif awaiting or column not in calculated:
            found.doubtful.extend(places)
    return found


def _places(reference: str) -> list[Place]:
    return [(int(row), column_number(letters)) for letters, row in _REFERENCE.findall(reference)]


def _formula_cells(xml: bytes) -> Iterator[tuple[Place, str, str | None]]:
    """The place, type and stored result of each cell that a formula fills."""
    spanned: set[Place] = set()  # Only the first cell of an array holds its formula.
    for place, cell in sheet_cells(xml):
        formula = child(cell, "f")
        if formula is not None and formula.get("t") in ("array", "dataTable"):
            corners = _places(formula.get("ref", "")) or [place]
            top, left = corners[0]
            bottom, right = corners[-1]
            check_size(bottom, right)
            spanned.update(itertools.product(range(top, bottom + 1), range(left, right + 1)))
        if formula is not None or place in spanned:
            spanned.discard(place)
            yield place, cell.get("t", "n"), _result(cell)
    for place in spanned:
        yield place, "n", None


def _result(cell: ElementTree.Element) -> str | None:
    for name in "is", "v":
        if (stored := child(cell, name)) is not None:
            return "".join(stored.itertext())
    return None
