"""Finding plugins: one that is broken, or that claims a taken name, harms nothing else."""

import sys
import warnings
from importlib import metadata

import attrs
import pytest

from scara_core import (
    InputError,
    Registry,
    ScaraWarning,
    Trial,
    example,
    load_design,
    load_run,
    load_scenario,
    simulate,
)
from scara_core.registry import discovery

RULE = """
from scara_core import AllocationRule, hookimpl

class Mine(AllocationRule):
    kind = "mine"

    def probabilities(self, view): ...
"""
HOOK = "\n@hookimpl\ndef scara_allocation_rules():\n    return [Mine]\n"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay out a distribution as pip would, for this test alone."""
    made = []

    def lay_out(name, source, target=""):
        (tmp_path / f"{name}.py").write_text(source)
        info = tmp_path / f"{name}-1.2.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Name: {name}\nVersion: 1.2\n")
        (info / "entry_points.txt").write_text(f"[scara]\nmain = {name}{target}\n")
        monkeypatch.syspath_prepend(tmp_path)
        made.append(name)

    fresh = discovery.cache(lambda: discovery.discover(metadata.entry_points(group="scara")))
    monkeypatch.setattr(discovery, "_installed", fresh)
    yield lay_out
    for name in made:
        sys.modules.pop(name, None)


def design_with(tmp_path, kind):
    path = tmp_path / "design.toml"
    path.write_text(example("paper").replace('"bbb07"', f'"{kind}"'), encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("source", "target"),
    [(RULE, ""), (RULE + HOOK, ""), (RULE, ":Mine"), (RULE + "Alias = Mine", "")],
)
def test_an_entry_point_is_a_module_with_or_without_hooks_or_a_class(
    install, scara, source, target
):
    install("third", "print('loading')\n" + source, target)
    listed = [c for c in scara("plugins", "--json").json["components"] if c["provider"] == "third"]
    assert listed == [
        {"category": "allocation", "kind": "mine", "provider": "third", "version": "1.2"}
    ]


@pytest.mark.parametrize(
    "fault", ["raise RuntimeError('no licence')", "raise SystemExit('no licence')"]
)
def test_a_plugin_that_raises_gives_one_warning_and_fails_only_when_needed(
    install, scara, tmp_path, fault
):
    install("broken", f"\n{fault}\n")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        load_design(design_with(tmp_path, "bbb07"))
        load_design(design_with(tmp_path, "bbb07"))
    (warning,) = [str(each.message) for each in caught if each.category is ScaraWarning]
    assert "broken 1.2" in warning
    assert "no licence" in warning
    assert "broken.py, line 2" in warning
    listing = scara("plugins", "--json")
    assert (listing.code, [f["provider"] for f in listing.json["failed"]]) == (0, ["broken"])
    assert "no licence" in scara("plugins").out
    with pytest.raises(InputError, match=r"'mine'.*may belong to broken.*no licence"):
        load_design(design_with(tmp_path, "mine"))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (RULE + HOOK.replace("@hookimpl", ""), "Put @hookimpl above it"),
        (RULE + HOOK.replace("rules", "rule"), "Did you mean 'scara_allocation_rules'?"),
        (RULE + HOOK.replace("[Mine]", "Mine"), "Return a list of classes"),
        (RULE + HOOK.replace("[Mine]", "[Mine()]"), "not a subclass of AllocationRule"),
        (RULE + HOOK.replace("allocation", "stopping"), "not a subclass of StoppingRule"),
        (RULE + HOOK.replace("return ", ""), "offers no component"),
        (RULE.replace('kind = "mine"', "") + HOOK, "has no name of its own"),
    ],
)
def test_a_slip_in_a_hook_is_named(install, source, message):
    install("slipped", source)
    with pytest.warns(ScaraWarning, match="slipped 1.2"):
        (failure,) = Registry.installed().failures
    assert message in failure.error


def test_two_providers_of_one_name_are_an_error_only_on_use(install, tmp_path):
    install("rival", RULE.replace('"mine"', '"skewed"'))
    load_design(design_with(tmp_path, "bbb07"))
    with pytest.raises(InputError, match="provided by both") as caught:
        load_design(design_with(tmp_path, "skewed"))
    assert "rival 1.2" in str(caught.value)
    assert "scara-core" in str(caught.value)


def test_an_unknown_name_gets_the_nearest_of_its_own_category():
    with pytest.raises(InputError, match="Did you mean 'skewed'"):
        Registry.installed().find("allocation", "Skewd")
    with pytest.raises(InputError, match="no stopping kind 'skewed'"):
        Registry.installed().find("stopping", "skewed")


def test_a_registry_never_changes(tmp_path):
    (tmp_path / "mine.py").write_text(RULE)
    before = Registry.installed()
    extended = before.with_file(tmp_path / "mine.py")
    assert extended.find("allocation", "mine").__name__ == "Mine"
    assert extended.with_file(tmp_path / "mine.py") == extended
    assert "mine" not in {entry.kind for entry in Registry.installed().components}
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        before.components = ()


OWN_COUNTS = """
from scara_plugins.response import Poisson

class Counts(Poisson):
    kind = "negative_binomial"
"""


def counts_design(tmp_path):
    path = tmp_path / "design.toml"
    text = example("paper").replace('"logistic"', '"negative_binomial"')
    path.write_text(text.replace("max_n", "max_n = 40\n#", 1), encoding="utf-8")
    return path


@pytest.mark.filterwarnings("ignore::scara_core.ScaraWarning")
def test_a_package_keeps_a_kind_that_a_later_built_in_has_too(install, scara, tmp_path):
    install("older", OWN_COUNTS)
    design = load_design(counts_design(tmp_path))
    assert type(design.response).__name__ == "Counts"
    listing = scara("plugins", "--json").json
    for part, provider in (("components", "older"), ("replaced", "scara-core")):
        found = [each for each in listing[part] if each["kind"] == "negative_binomial"]
        assert [each["provider"] for each in found] == [provider]
    assert "negative_binomial" in scara("plugins").out.partition("Not used")[2]
    Trial.create(tmp_path / "trial.db", design)
    status = scara("trial", "status", str(tmp_path / "trial.db"), "--json").json
    assert "older" in str(status["plugins"])
    assert not status["changed_plugins"]
    scenario, out = load_scenario(tmp_path / "design.toml"), tmp_path / "run"
    simulate(design, scenario, replicates=2, seed=1, workers=1, out=out)
    assert load_run(out).design.response == design.response


def test_a_plugin_file_keeps_such_a_kind_but_two_third_parties_clash(tmp_path):
    (tmp_path / "counts.py").write_text(OWN_COUNTS)
    registry = Registry.installed().with_file(tmp_path / "counts.py")
    assert registry.find("response", "negative_binomial").__name__ == "Counts"
    assert registry.with_file(tmp_path / "counts.py") == registry
    assert not Registry.installed().replaced
    (tmp_path / "more.py").write_text(OWN_COUNTS + "\n")
    with pytest.raises(InputError, match=r"provided by both counts\.py .* and more\.py"):
        registry.with_file(tmp_path / "more.py").find("response", "negative_binomial")
