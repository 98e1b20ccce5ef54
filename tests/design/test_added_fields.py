"""A released response model that has its own `shared`, `offset` or `prior` keeps it."""

import pickle
import tomllib

import attrs
import pytest
from support import make_design, make_scenario

from scara_core import Registry, load_design, simulate, to_toml
from scara_core.testing import assert_conforms
from scara_plugins.response import Poisson

FIELDS = {"formula": "y ~ x", "better": "higher"}
SOURCE = """
import attrs
from scara_plugins.response import Poisson

@attrs.frozen(kw_only=True)
class Own(Poisson):
    kind = "own"
    {member}
"""
MEMBERS = {
    "field": "{name}: float = 2.0",
    "method": "def {name}(self): return 2.0",
    "property": "{name} = property(lambda self: 2.0)",
    "constant": "{name} = 2.0",
}


class Plain(Poisson):
    pass


@pytest.mark.parametrize("form", MEMBERS)
@pytest.mark.parametrize("name", ["shared", "offset", "prior"])
def test_it_keeps_its_member_and_its_results(name, form, tmp_path):
    (tmp_path / "own.py").write_text(SOURCE.format(member=MEMBERS[form].format(name=name)))
    registry = Registry.installed().with_file(tmp_path / "own.py")
    given = {name: 3.0} if form == "field" else {}
    model = registry.find("response", "own")(**FIELDS, **given)
    own = getattr(pickle.loads(pickle.dumps(model)), name)
    assert (own() if form == "method" else own) == given.get(name, 2.0)
    design = make_design(response=model)
    assert not design.layout().is_joint
    (tmp_path / "design.toml").write_text(to_toml(design))
    assert tomllib.loads(to_toml(design))["response"].get(name) == given.get(name)
    assert load_design(tmp_path / "design.toml", registry=registry) == design
    ours, usual = (
        simulate(each, make_scenario(), replicates=2, seed=1, workers=1).summary()
        for each in (design, attrs.evolve(design, response=Plain(**FIELDS)))
    )
    assert ours.equals(usual)
    if form == "field":
        assert_conforms(model)
