"""`scara new-plugin`. A real `pip install` of what it writes is part of `.ci/run`."""

import runpy
import sys
import tomllib
from importlib import metadata

import pytest

from scara_core import Registry
from scara_core.registry import discovery


@pytest.mark.parametrize(
    ("name", "category", "kind"),
    [
        ("scara-My-rule", "allocation", "my_rule"),
        ("decision", "stopping", "decision"),
        ("none", "response", "none"),
        ("scara_2d", "covariates", "2d"),
        ("effects", "estimand", "effects"),
    ],
)
def test_the_package_passes_its_own_tests(scara, tmp_path, monkeypatch, name, category, kind):
    result = scara("new-plugin", name, "--category", category, "--directory", tmp_path, "--json")
    assert result.code == 0
    folder = tmp_path / name
    project = tomllib.loads((folder / "pyproject.toml").read_text())
    (package,) = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    monkeypatch.syspath_prepend((folder / package).parent)
    ((key, module),) = project["project"]["entry-points"]["scara"].items()
    (new,) = discovery.discover([metadata.EntryPoint(key, module, "scara")]).components
    monkeypatch.setitem(sys.modules, module, sys.modules.pop(module))  # Removed afterwards.
    assert (new.category, new.kind) == (category, kind)
    both = Registry(components=(*Registry.installed().components, new))
    monkeypatch.setattr(discovery, "_installed", lambda: both)
    names = runpy.run_path(str(folder / result.json["files"][-1]))
    names["test_conforms"]()
    names["test_the_design_file_runs"]()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("../out", "letters and digits"),
        ("my rule", "letters and digits"),
        ("2fast", "start with a letter"),
        ("x" * 41, "up to 40"),
        ("random", "is taken"),
        ("class", "is taken"),
        ("numpy", "is taken"),
        ("scara-core", "is taken"),
        ("skewed", "kind 'skewed' is installed already"),
    ],
)
def test_a_name_that_would_not_work_is_refused(scara, tmp_path, name, message):
    result = scara("new-plugin", name, "--directory", tmp_path)
    assert result.code == 2
    assert message in result.err
    assert not list(tmp_path.iterdir())


def test_nothing_is_overwritten(scara, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "README.md").write_text("my notes")
    assert "exists already" in scara("new-plugin", "mine", "--directory", tmp_path).err
    assert (tmp_path / "mine" / "README.md").read_text() == "my notes"
