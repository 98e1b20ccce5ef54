"""A response's declared range, and plugins that already use that name."""

import pickle
import tomllib
from typing import ClassVar

import attrs
import pytest
from support import make_design, make_scenario

from scara_core import InputError, load_design, simulate, to_toml
from scara_core.tables.typed import parse_response
from scara_plugins.response import Gaussian, Logistic

FIELDS = {"formula": "y ~ x", "better": "higher"}


def test_a_range_is_stored_only_if_it_is_declared(tmp_path):
    design = make_design(response=Gaussian(**FIELDS, range=[0, 10]))
    assert design.response.range == design.response.declared_range == (0, 10)
    (tmp_path / "design.toml").write_text(to_toml(design))
    assert load_design(tmp_path / "design.toml") == design
    plain = make_design(response=attrs.evolve(design.response, range=None))
    assert "range" not in tomllib.loads(to_toml(plain))["response"]


@pytest.mark.parametrize(
    ("model", "limits", "message"),
    [
        (Gaussian, (10, 0), "must give a lower value and then a higher one"),
        (Gaussian, (1,), "^range must hold 2 values"),
        (Logistic, (0, 1), "not for binary responses"),
    ],
)
def test_a_range_that_means_nothing_is_refused(model, limits, message):
    with pytest.raises(InputError, match=message):
        model(**FIELDS, range=limits)


def test_a_range_does_not_change_a_simulation():
    designs = (make_design(response=Gaussian(**FIELDS, range=r)) for r in (None, (0, 0.1)))
    free, limited = (simulate(d, make_scenario(), replicates=3, seed=1) for d in designs)
    assert limited.summary().equals(free.summary())


@attrs.frozen(kw_only=True)
class OwnField(Gaussian):
    range: tuple[float, float] = (1.0, 2.0)


@attrs.frozen(kw_only=True, slots=False)
class OwnFieldWithoutSlots(Gaussian):
    range: tuple[float, float] = (1.0, 2.0)


class Inherits(OwnField):
    pass


@attrs.frozen(kw_only=True)
class OwnMethod(Gaussian):
    def range(self):
        return (1.0, 2.0)


@attrs.frozen(kw_only=True)
class OwnProperty(Gaussian):
    @property
    def range(self):
        return (1.0, 2.0)


class OwnConstant(Gaussian):
    range: ClassVar = (1.0, 2.0)


@pytest.mark.parametrize(
    "cls", [OwnField, OwnFieldWithoutSlots, Inherits, OwnMethod, OwnProperty, OwnConstant]
)
def test_a_plugin_keeps_what_it_calls_range(cls):
    model = cls(**FIELDS)
    assert pickle.loads(pickle.dumps(model)).declared_range is None
    assert (model.range() if cls is OwnMethod else model.range) == (1, 2)
    assert parse_response(make_design(response=model), 50) == 50
    given = attrs.evolve(model, range=(3, 4))
    if "range" in attrs.fields_dict(cls):
        assert (given.range, given.declared_range) == ((3, 4), None)
    else:
        assert given.declared_range == (3, 4)
