"""Whole designs, drawn from every registered component, with scenarios and tables for them.

A case is plain data, as in a design file, so that a failing one can be read and run by hand.
"""

import copy
import os

import attrs
import numpy as np
import pandas as pd
from component_samples import BUILT_IN, SAMPLES
from hypothesis import Phase, reject, settings
from hypothesis import strategies as st

from scara_core import InputError, Registry, ResponseModel, analyze
from scara_core.design.cautions import require_sensible
from scara_core.design.files import design_from, scenario_from
from scara_core.design.truth import bind

COVARIATES = {"x": {}, "z": {}, "flag": {}, "group": {"levels": ["a", "b"]}}
GENERATORS = [
    {"kind": "uniform", "name": "x", "low": -1.0, "high": 1.0},
    {"kind": "uniform", "name": "z", "low": -1.0, "high": 1.0},
    {"kind": "bernoulli", "name": "flag", "p": 0.5},
    {"kind": "categorical", "name": "group", "levels": ["a", "b"]},
]
_ONE_IN_FOUR = st.integers(0, 3).map(lambda number: number == 3)


def examples(quick):
    """Settings for so many examples in CI. `INVARIANT_EXAMPLES` sets a multiple for a long run."""
    count = quick * int(os.environ.get("INVARIANT_EXAMPLES", "1"))
    # Shrinking a whole design takes many minutes, and a failing case is readable as it is.
    return settings(max_examples=count, phases=[Phase.explicit, Phase.generate])


@attrs.frozen
class Case:
    document: dict
    conditions: dict
    """What the scenario has besides its coefficients and covariates."""
    seed: int

    def changed(self, **sections):
        """With these keys of each section replaced."""
        document = copy.deepcopy(self.document)
        for name, keys in sections.items():
            document[name] = document[name] | keys
        return attrs.evolve(self, document=document)

    @property
    def model(self):
        return model_of(self.document["response"])

    def design(self, registry=None):
        """The design. If it is refused, that must be clear, and the example does not count."""
        try:
            design = design_from(self.document, registry)
            require_sensible(design)
        except InputError as error:
            require_clear(error)
            reject()
        return design

    def scenario_document(self, effects):
        """Each arm's linear predictor is better than the first's by so many typical steps."""
        layout = self.design().layout()
        level, step = typical_predictor(self.model)
        coefficients = {}
        for arm, effect in zip(layout.arms, effects, strict=False):
            coefficients[arm] = dict.fromkeys(layout.terms, 0.2 * step)
            coefficients[arm]["Intercept"] = level + layout.direction * effect * step
        return {"coefficients": coefficients, "covariates": GENERATORS} | self.conditions

    def scenario(self, effects):
        scenario = scenario_from({"scenario": self.scenario_document(effects)})
        try:
            bind(self.design(), scenario)
        except InputError as error:
            require_clear(error)
            reject()
        return scenario

    def table(self, effects, size=None):
        """Patients who were randomised equally, with responses from the design's own model."""
        rng = np.random.default_rng(self.seed)
        design = self.design()
        size = size or design.max_n
        arms = rng.permuted(np.resize(np.arange(len(design.arms)), (size // 6, 6)), axis=1).ravel()
        table = pd.DataFrame(
            {
                "arm": np.array(design.arms)[arms],
                "x": rng.uniform(-1, 1, size),
                "z": rng.uniform(-1, 1, size),
                "flag": rng.integers(0, 2, size),
                "group": rng.choice(["a", "b"], size),
                "nothing": 0.0,
            }
        )
        level, step = typical_predictor(self.model)
        gain = design.layout().direction * np.array(effects)[arms]
        eta = level + step * (gain + 0.2 * table["x"].to_numpy())
        table["y"] = draw_responses(self.model, eta, rng.uniform(0.001, 0.999, size))
        table["event"] = 1
        if self.model.support == "time":
            table["event"] = (rng.random(size) > 0.2).astype(int)
        return table.assign(**{f"probability[{arm}]": 1 / len(design.arms) for arm in design.arms})

    def analysis(self, table, registry=None, **options):
        """With the probabilities of the first three patients, were they to come again."""
        design = self.design(registry)
        if scores := getattr(self.model, "scores", None):
            response = self.document["response"]["formula"].split(" ~ ")[0].strip("`")
            labels = {score: label for label, score in scores.items()}
            table = table.assign(**{response: table[response].map(labels)})
        return analyze(design, table, next=table[list(design.covariates)].head(3), **options)


def require_clear(error):
    """A refusal names its place, and has a sentence of its own for the mend."""
    message = str(error)
    assert message.startswith("["), message
    assert ". " in message, message


def model_of(fields):
    fields = {key: value for key, value in fields.items() if key != "prior"}
    return Registry.installed().find("response", fields.pop("kind"))(**fields)


def typical_predictor(model):
    """An ordinary η, and a change in it that is a clear effect and stays in the link's domain."""
    if not isinstance(model, ResponseModel):
        return (-1.0 if model.support == "time" else 0.5), 1.0
    low, high = (0.4, 0.6) if model.support == "binary" else (3.0, 4.0)
    eta = model.predictor(np.array([low, high]))
    return float(eta[0]), float(abs(eta[1] - eta[0]))


def draw_responses(model, eta, uniform):
    if isinstance(model, ResponseModel):
        return model.draw(model.mean(eta), uniform, np.full(len(eta), _dispersion(model)))
    model = model.generating_model()
    starts = [np.ravel(parameter.start) for parameter in model.parameters.values()]
    return model.draw(eta, [np.array([value]) for each in starts for value in each], uniform)


def _dispersion(model):
    return 0.3 if model.estimates_dispersion and model.support == "positive" else 1.0


def _has_field(category, kind, name):
    component = Registry.installed().find(category, kind)
    return name in {field.alias for field in attrs.fields(component)}


@st.composite
def _components(draw, category):
    kind = draw(st.sampled_from([entry.kind for entry in BUILT_IN if entry.category == category]))
    return {"kind": kind} | copy.deepcopy(draw(st.sampled_from(SAMPLES[category][kind])))


@st.composite
def _responses(draw, supports):
    fields = draw(
        _components("response").filter(lambda each: model_of(each).support in supports)
        if supports
        else _components("response")
    )
    fields = {k: v for k, v in fields.items() if k not in ("shared", "offset", "prior")}
    support = model_of(fields).support
    own = draw(st.sampled_from(["1", "1", "x", "flag", "group"]))
    fields["formula"] = f"{'Surv(y, event)' if support == 'time' else 'y'} ~ {own}"
    fields["better"] = draw(st.sampled_from(["higher", "lower"]))
    if shared := draw(st.sampled_from([None, None, "z", "z + flag"])):
        fields["shared"] = "z" if own == "flag" else shared
    if support in ("binary", "count", "ordinal", "time") and draw(_ONE_IN_FOUR):
        fields["estimator"] = draw(st.sampled_from(["firth", "mle"]))
    if draw(_ONE_IN_FOUR):
        plain = support == "binary" and own == "1" and not shared
        fields["prior"] = {"beta": [1.5, 1.5]} if plain else {"sd": 2.75}
    return fields


@st.composite
def _estimands(draw, response):
    fields = draw(_components("estimand"))
    if draw(st.booleans()):
        fields["scale"] = draw(st.sampled_from(["difference", "ratio", "odds_ratio", "link"]))
    if response["formula"].endswith("group") and draw(st.booleans()):
        fields["subgroup"] = {"group": "b"}
    return fields


@st.composite
def _stopping_rules(draw, size, arms, on_effects):
    fields = draw(_components("stopping"))
    kind = fields["kind"]
    if "rules" in fields:
        inner = _stopping_rules(size, arms, on_effects).filter(lambda each: "rules" not in each)
        return fields | {"rules": [draw(inner), draw(inner)]}
    sizes = {"looks": [size // 3, 2 * size // 3], "n": size, "tightest_at": size // 2, "min_n": 0}
    fields |= {key: value for key, value in sizes.items() if key in fields}
    if "profiles" in fields:
        fields["profiles"] = {"typical": {"x": 0, "z": 0, "flag": 0, "group": "a"}}
        fields["scale"] = draw(st.sampled_from(["response", "link"]))
    if _has_field("stopping", kind, "terms"):
        fields |= {"arms": arms[:2], "terms": None if on_effects else ["Intercept"]}
    if _has_field("stopping", kind, "sides"):
        fields["sides"] = draw(st.sampled_from([1, 2]))
    if _has_field("stopping", kind, "hypothesis") and (kind != "fixed" or len(arms) == 2):
        fields["hypothesis"] = draw(
            st.sampled_from(["superiority", "superiority", "non_inferiority", "equivalence"])
        )
        if fields["hypothesis"] != "superiority":
            fields["margin"] = 0.35
        if fields["hypothesis"] == "equivalence":
            fields.pop("beta", None)
    return {key: value for key, value in fields.items() if value is not None}


def single_rules(fields):
    if "rules" in fields:
        return [rule for part in fields["rules"] for rule in single_rules(part)]
    return [fields]


def _with_factors(document):
    """For an effect that is a ratio, every margin is written as a factor."""
    trial = copy.deepcopy(document) | {"stopping": {"kind": "multi_arm", "looks": [30]}}
    try:
        layout = design_from(trial | {"schedule": {}}).layout()
    except InputError:
        return
    rules = single_rules(document["stopping"])
    needed = any(rule["kind"] in ("multi_arm", "posterior") for rule in rules) or any(
        rule["kind"] == "fixed" and "hypothesis" in rule for rule in rules
    )
    if ("estimand" in document or needed) and layout.estimand.is_ratio(layout):
        for rule in rules:
            for table in (rule, *(value for value in rule.values() if isinstance(value, dict))):
                if "margin" in table:
                    table["margin"] += 1


@st.composite
def cases(draw, *, size=120, supports=(), on_effects=None):
    """Any response × estimand × stopping rule × allocation, in any of a real trial's conditions."""
    arms = draw(st.sampled_from([["A", "B"], ["A", "B", "C"]]))
    response = draw(_responses(supports))
    on_effects = draw(st.booleans()) if on_effects is None else on_effects
    allocation = draw(_components("allocation"))
    if "ratio" in allocation:
        allocation["ratio"] = allocation["ratio"][: len(arms)]
    document = {
        "arms": arms,
        "max_n": size,
        "response": response,
        "covariates": copy.deepcopy(COVARIATES),
        "burn_in": {"per_arm": 6},
        "allocation": allocation,
        "stopping": draw(_stopping_rules(size, arms, on_effects)),
        "schedule": {"update_every": draw(st.sampled_from([1, 5])), "look_every": size // 6},
    }
    if on_effects:
        document["estimand"] = draw(_estimands(response))
    _with_factors(document)
    timing = {"accrual_rate": 2.0}
    if model_of(response).support == "time":
        timing["follow_up"] = 6.0
    else:
        timing["delay"] = draw(st.sampled_from([0.0, 3.0]))
    conditions = {"timing": timing, "dropout": draw(st.sampled_from([0.0, 0.1]))}
    if draw(st.booleans()):
        step = typical_predictor(model_of(response))[1]
        conditions["drift"] = {"per": size / 2, "response": 0.2 * step}
    return Case(document, conditions, draw(st.integers(0, 10**6)))


EFFECTS = st.tuples(st.just(0.0), *[st.sampled_from([-1.0, 0.0, 1.0, 1.5])] * 2)


def decisions(analysis):
    """What an analysis concludes, with each arm known by its place."""
    found = analysis.to_dict()
    arms = [*found["arms"], None]
    return {
        "stop": found["stop"],
        "reason": found["reason"],
        "verdicts": list(found["verdicts"].values()),
        "benefit": found["benefit"],
        "harm": found["harm"],
        "favours": sorted(map(arms.index, found["favours"])),
    }


def p_values(analysis):
    return analysis.effects()["p_value"].to_numpy(float)


def next_probabilities(analysis):
    return np.array([list(each.values()) for each in analysis.next])
