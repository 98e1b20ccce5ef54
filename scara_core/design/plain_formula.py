"""The commonest formulas, a plain sum of columns, read without formulaic.

Importing formulaic brings in pandas and much of SciPy, which takes longer than all the rest of an
enrolment. Whatever is not recognised here goes to formulaic, and the tests compare the two.
"""

import keyword
import re
from typing import NamedTuple

_NAME = r"[A-Za-z][A-Za-z0-9_]*"
_TERM = rf"(?:{_NAME}|C\({_NAME}\))"
_SUM = re.compile(
    rf" *(?:(?P<response>{_NAME})|Surv\((?P<time>{_NAME}), *(?P<event>{_NAME})\)) *~ *"
    rf"(?P<right>(?:[01]|{_TERM})(?: *\+ *{_TERM})*) *"
)


class PlainSum(NamedTuple):
    responses: list[str]
    intercept: bool
    terms: list[str]
    """Each is a column's name, or C(name)."""


def plain_sum(text: str) -> PlainSum | None:
    """The parts of a formula such as `y ~ age + C(site)`; None for any other kind."""
    found = _SUM.fullmatch(text)
    names = re.findall(_NAME, text)
    if not found or len(set(names) - {"C"}) < len(names) - names.count("C"):
        return None
    if any(map(keyword.iskeyword, names)) or re.search(r"\bC\b(?!\()", text):
        return None
    parts = [part.strip() for part in found["right"].split("+")]
    responses = [name for name in found.group("response", "time", "event") if name]
    return PlainSum(responses, parts[0] != "0", [part for part in parts if not part.isdigit()])
