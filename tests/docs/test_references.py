"""The reference pages list exactly what is public."""

import importlib
import pkgutil
import re

import attrs
import pytest
from support import ROOT, documented_names

from scara_core import BurnIn, Covariate, Design, Registry, ResponseModel, Scenario
from scara_core.cli import commands

MODULES = ["scara_core", "scara_core.testing", "scara_core.report"]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("module", MODULES)
def test_the_api_page_lists_each_public_name(module):
    section = page("api.md").split(f"## `{module}`\n")[1].split("\n## ")[0]
    if module == "scara_core":
        section = " ".join(re.findall(r"^\| (.*?) \|", section, re.MULTILINE))
    assert documented_names(section) == set(importlib.import_module(module).__all__)


def test_the_generated_reference_has_each_public_name_once():
    text = "".join(path.read_text("utf-8") for path in (ROOT / "docs" / "reference").glob("*.md"))
    public = [f"{m}.{name}" for m in MODULES for name in importlib.import_module(m).__all__]
    assert sorted(re.findall(r"^::: (.+)", text, re.MULTILINE)) == sorted(public)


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
    assert expected <= documented_names(page("design-file.md"))
