"""Other names for the arms, the covariates, their levels and the estimand change only labels."""

import re

import attrs
import numpy as np
from generated_designs import (
    EFFECTS,
    cases,
    decisions,
    examples,
    next_probabilities,
    p_values,
)
from hypothesis import given

from scara_core import Registry, simulate
from scara_core.analysis.display import describe
from scara_core.design.files import scenario_from
from scara_core.studies.result import lead_tables

# In reverse alphabetical order, so that nothing can rest on how names sort.
NAMES = {
    "A": "z: usual - care",
    "B": "y - dose [5]",
    "C": "x]: Intercept",
    "x": "weight - kg]",
    "z": "Intercept of: T",
    "group": "site: [name",
    "a": "west - x]",
    "b": "east: z",
}
COLUMNS = ("x", "z", "group")


def renamed(value, key=None):
    if key in ("formula", "shared"):
        return re.sub(rf"\b({'|'.join(COLUMNS)})\b", lambda found: f"`{NAMES[found[0]]}`", value)
    if isinstance(value, dict):
        return {NAMES.get(name, name): renamed(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [renamed(item) for item in value]
    return NAMES.get(value, value) if isinstance(value, str) else value


def renamed_table(table):
    table = table.replace({"arm": NAMES, "group": NAMES})
    columns = {f"probability[{arm}]": f"probability[{NAMES[arm]}]" for arm in "ABC"}
    return table.rename(columns=columns | {name: NAMES[name] for name in COLUMNS})


def with_renamed_estimands():
    """A registry in which every estimand goes by another name."""

    def other(entry):
        if entry.category != "estimand":
            return entry
        members = {"kind": entry.kind, "name": lambda self, layout: "gain - net: [of] A"}
        return attrs.evolve(entry, component=type("Renamed", (entry.component,), members))

    return Registry(components=tuple(map(other, Registry.installed().components)))


REGISTRY = with_renamed_estimands()


def shapes(tables):
    return [(len(header), len(rows)) for header, rows in tables.values()]


@examples(40)
@given(cases(), EFFECTS)
def test_an_analysis(case, effects):
    table = case.table(effects, size=84).head(80)
    plain = case.analysis(table)
    other = attrs.evolve(case, document=renamed(case.document))
    odd = other.analysis(renamed_table(table), REGISTRY)
    assert decisions(odd) == decisions(plain)
    np.testing.assert_allclose(p_values(odd), p_values(plain))
    np.testing.assert_allclose(next_probabilities(odd), next_probabilities(plain))
    assert list(odd.flags.values()) == list(plain.flags.values())
    assert len(odd.warnings) == len(plain.warnings)
    _, tables, sentences = describe(plain.to_dict())
    _, odd_tables, odd_sentences = describe(odd.to_dict())
    assert (shapes(odd_tables), len(odd_sentences)) == (shapes(tables), len(sentences))


def simulations(case, effects):
    plain = simulate(case.design(), case.scenario(effects), replicates=4, seed=1, workers=1)
    design = attrs.evolve(case, document=renamed(case.document)).design(REGISTRY)
    document = case.scenario_document(effects)
    coefficients = {
        NAMES[arm]: dict(zip(design.layout().terms, values.values(), strict=True))
        for arm, values in document["coefficients"].items()
    }
    scenario = scenario_from({"scenario": renamed(document) | {"coefficients": coefficients}})
    return plain, simulate(design, scenario, replicates=4, seed=1, workers=1)


@examples(8)
@given(cases(size=60), EFFECTS)
def test_a_simulation(case, effects):
    plain, odd = simulations(case, effects)
    np.testing.assert_allclose(odd.summary(), plain.summary())
    assert len(odd.warnings) == len(plain.warnings)


@examples(5)
@given(cases(size=60, supports=("real",), on_effects=True), EFFECTS)
def test_the_tables_of_a_simulation(case, effects):
    plain, odd = simulations(case, effects)
    assert shapes(lead_tables(odd)) == shapes(lead_tables(plain))
