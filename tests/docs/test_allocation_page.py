"""Keeps docs/allocation.md in step with the registry, and with what the rules declare."""

import re
import typing

import attrs
import pytest
from support import ROOT, field_tables

from scara_core import InputError, Registry
from scara_plugins.allocation import Skewed, Target
from scara_plugins.allocation.target import TargetName
from scara_plugins.response import Cox, Gamma, Gaussian, Logistic, Ordinal, Poisson

PAGE = (ROOT / "docs" / "allocation.md").read_text(encoding="utf-8")
BUILT_IN = {
    entry.kind: entry.component
    for entry in Registry.installed().components
    if (entry.category, entry.provider) == ("allocation", "scara-core")
}
REQUIRED = {"rule": Skewed(), "factors": [], "minimum": 0.1, "maximum": 0.8, "share": 0.4}
FAMILIES = {
    "all": [Logistic, Poisson, Gamma, Gaussian, Ordinal, Cox],
    "not negative": [Logistic, Poisson, Gamma, Ordinal, Cox],
    "bounded": [Logistic, Ordinal],
    "binary, ordinal": [Logistic, Ordinal],
    "time": [Cox],
    "binary": [Logistic],
}
every_kind = pytest.mark.parametrize("kind", BUILT_IN)


def section(heading):
    return PAGE.split(f"# {heading}\n")[1].split("\n#")[0]


def table(heading):
    """The section's table: {the first cell's name: {column: cell}}."""
    lines = [line for line in section(heading).splitlines() if line.startswith("|")]
    head, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines)
    return {row[0].strip("`"): dict(zip(head, row, strict=True)) for row in rows}


def accepted(rule):
    found = []
    for family in FAMILIES["all"]:
        fields = {"levels": [1, 2, 3]} if family is Ordinal else {}
        try:
            rule.validate_model(family(formula="y ~ x", better="higher", **fields))
        except InputError:
            continue
        found.append(family)
    return found


def test_the_table_lists_the_built_in_rules():
    assert set(table("The rules")) == set(BUILT_IN)


@every_kind
def test_a_row_says_what_the_rule_declares(kind):
    cls, row = BUILT_IN[kind], table("The rules")[kind]
    rule = cls(**{name: REQUIRED[name] for name in attrs.fields_dict(cls) if name in REQUIRED})
    assert set(re.findall(r"`(\w+)`", row["C1–C2"])) == set(rule.departures())
    assert ("holds" in row["C1–C2"]) == (not rule.departures())
    assert accepted(rule) == FAMILIES[row["Families"]]
    limit = rule.limit()
    has_variance = limit and limit.same_variance and "smooth" not in limit.rule.departures()
    assert row["Plan"] == ("no" if limit is None else "ν, Σ" if has_variance else "ν")


@every_kind
def test_a_rules_section_names_its_class_and_lists_its_fields(kind):
    assert BUILT_IN[kind] in field_tables(section(f"`{kind}`"))
    assert f"`{BUILT_IN[kind].__name__}`" in section(f"`{kind}`")


def test_the_table_of_targets():
    rows = table("Targets")
    assert set(rows) == set(typing.get_args(TargetName))
    for name, row in rows.items():
        assert accepted(Target(target=name)) == FAMILIES[row["Families"]]
