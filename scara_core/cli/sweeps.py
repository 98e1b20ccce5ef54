"""Reading `--vary`, `--target`, `--metrics` and lists of values from the command line."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from scara_core.base.errors import InputError, shown
from scara_core.studies.search import Side

MetricsFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE.py", help="Run this file, and add its functions as metrics."),
]

_QUOTED_OR_MARK = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|[][(){},=]""")
_SIDES: dict[str, Side] = {"=": "nearest", ">=": "at_least", "<=": "at_most"}


def parse_values(text: str, option: str) -> list[Any]:
    """Values between commas, each as in a design file, though text needs no quotes."""
    items = [item.strip() for item in _split(text, ",")]
    if not all(items):
        raise InputError(f"{option} has an empty value in {shown(text)}. Write, say, 0,0.1,1.")
    return [_value(item) for item in items]


def parse_sweeps(texts: Sequence[str]) -> dict[str, list[Any]]:
    """Each `FIELD=VALUE,VALUE`."""
    sweeps = {}
    for text in texts:
        field, *rest = _split(text, "=")
        if not (field.strip() and rest):
            raise InputError(f"--vary {shown(text)} must have the form allocation.eta=0,0.1,1.")
        if field.strip() in sweeps:
            raise InputError(f"--vary names {shown(field)} twice. List all its values in one.")
        sweeps[field.strip()] = parse_values("=".join(rest), "--vary")
    return sweeps


def parse_target(text: str) -> tuple[str, Side, Any]:
    """`METRIC=VALUE`, or with >= or <=."""
    found = re.fullmatch(r"(.+?)([<>]?=)([^=]+)", text)
    if not found:
        raise InputError(
            f"--target {shown(text)} must have the form sample_size=500, 'power>=0.8' or "
            "'type_1_error<=0.05'. The last two need their quotes in a shell."
        )
    return found[1].strip(), _SIDES[found[2]], _value(found[3].strip())


def _split(text: str, mark: str) -> Iterator[str]:
    """At each `mark` outside brackets and quotes."""
    depth = start = 0
    for token in _QUOTED_OR_MARK.finditer(text):
        depth += (token[0] in "[({") - (token[0] in "])}")
        if token[0] == mark and not depth:
            yield text[start : token.start()]
            start = token.end()
    yield text[start:]


def _value(text: str) -> Any:
    if re.fullmatch(r"[-+]?(\.\d+|\d+\.)", text):  # TOML insists on 0.5 and 2.0.
        return float(text)
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text
