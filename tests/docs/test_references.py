"""The reference pages list exactly what is public."""

import importlib
import pkgutil
import re

import attrs
import pytest
from support import ROOT

from scara_core import BurnIn, Covariate, Design, Registry, ResponseModel, Scenario
from scara_core.cli import commands


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def quoted(text):
    return set(re.findall(r"`\[?(\w+)[^`]*`", text))


@pytest.mark.parametrize("module", ["scara_core", "scara_core.testing", "scara_core.report"])
def test_the_api_page_lists_each_public_name(module):
    section = page("api.md").split(f"## `{module}`\n")[1].split("\n## ")[0]
    if module == "scara_core":
        section = " ".join(re.findall(r"^\| (.*?) \|", section, re.MULTILINE))
    assert quoted(section) == set(importlib.import_module(module).__all__)


def test_the_command_page_lists_each_command():
    listed = set(re.findall(r"^\| `([a-z-]+)", page("cli.md"), re.MULTILINE))
    assert listed == {m.name.replace("_", "-") for m in pkgutil.iter_modules(commands.__path__)}


def test_the_design_file_page_lists_each_kind_and_key():
    built_in = [
        entry.component
        for entry in Registry.installed().components
        if entry.provider == "scara-core" and entry.category in ("response", "covariates")
    ]
    classes = [Design, BurnIn, Covariate, Scenario, ResponseModel, *built_in]
    expected = {name for cls in built_in for name in (cls.kind, cls.__name__)}
    expected |= {
        f.alias for cls in classes if cls.__name__ != "Resample" for f in attrs.fields(cls)
    }
    assert expected <= quoted(page("design-file.md"))
