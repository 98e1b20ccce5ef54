"""TeX as MathML, which a browser typesets with no script and no download."""

import html
import re
from xml.etree.ElementTree import Element

from scara_core.report.document import MathNode

_TAGS = re.compile(
    "math|m(row|i|n|o|s|text|space|frac|sqrt|root|sub|sup|subsup|under|over|underover|table|tr|td"
    "|style|padded|phantom)"
)
_ATTRIBUTES = re.compile(
    "display(style)?|mathvariant|stretchy|fence|form|accent|width|[lr]space|(min|max)size"
    "|movablelimits|linethickness|columnalign|scriptlevel"
)


def typeset(tex: str) -> list[MathNode | str]:
    """One formula for each line. A line that cannot be read stays as text."""
    from latex2mathml.converter import convert_to_element

    found: list[MathNode | str] = []
    for line in filter(str.strip, tex.splitlines()):
        try:
            found.append(_node(convert_to_element(line, display="block")))
        except Exception:  # The library's errors have no common base.
            found.append(line)
    return found


def _node(element: Element) -> MathNode:
    """With layout only: TeX can also ask for links and styles."""
    return MathNode(
        element.tag if _TAGS.fullmatch(element.tag) else "mrow",
        {name: value for name, value in element.items() if _ATTRIBUTES.fullmatch(name)},
        html.unescape(element.text or ""),
        [_node(child) for child in element],
    )
