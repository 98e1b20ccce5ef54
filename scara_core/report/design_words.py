"""A design in plain words."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import attrs

from scara_core.base.fields import field_types
from scara_core.design.burn_in import Blocks
from scara_core.design.covariate import Covariate
from scara_core.design.design import Design, formula_of
from scara_core.design.serialization import to_plain
from scara_core.interfaces.family import is_glm
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.model import SUPPORT_IN_WORDS, Model
from scara_core.interfaces.stopping import single_rules
from scara_core.report.components import describe, value_text
from scara_core.report.document import Block, Description, Facts, Paragraph

Said = Sequence[str | Description]


def design_facts(design: Design, *, blinded: bool = False) -> Facts:
    """If `blinded`, settings that would help someone guess the next assignment are left out."""
    first, *others = design.arms
    if not _compares_effects(design):  # Such a rule names its own control, or has none.
        first = f"{first} (the reference)"
    topics: dict[str, Said] = {
        "Arms": [f"{len(design.arms)} arms: {listed([first, *others])}."],
        "Response": _response(design),
        "Covariates": [_covariate(name, known) for name, known in design.covariates.items()],
        "Estimand": _estimand(design),
        "Burn-in": [_burn_in(design, blinded)],
        "Allocation": _allocation(design, blinded),
        "Stopping": _stopping(design),
    }
    return Facts([(topic, said) for topic, said in topics.items() if said])


def differences(design: Design, reference: Design, name: str) -> list[Block]:
    """How a design differs from `reference`, which is called `name` and is described in full."""
    ours, theirs = (dict(_settings(to_plain(d, strict=False))) for d in (design, reference))
    changed = [key for key in ours if ours[key] != theirs.get(key)]
    if changed and ours.keys() == theirs.keys() and not any(k.endswith("kind") for k in changed):
        values = listed(f"{key} = {value_text(ours[key])}" for key in changed)
        return [Paragraph(f"As {name}, except that {values}.")]
    said, known = dict(design_facts(design).rows), dict(design_facts(reference).rows)
    rows = [(t, said.get(t, ["None."])) for t in known | said if said.get(t) != known.get(t)]
    if not rows:
        return [Paragraph(f"As {name} in all that is described there.")]
    return [Paragraph(f"As {name}, except:", lead=True), Facts(rows)]


def _settings(value: Any, place: str = "") -> Iterator[tuple[str, Any]]:
    """Each value of a design file, with its dotted name."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value, start=1))
    if not isinstance(value, dict):
        yield place.lstrip("."), value
        return
    for key, item in value.items():
        yield from _settings(item, f"{place}[{key}]" if isinstance(key, int) else f"{place}.{key}")


def describe_model(model: Model, layout: Layout) -> Description:
    """The family alone: the fields that all models have are put into sentences."""
    return describe(model, layout, omit=field_types(Model))


def listed(items: Iterable[object]) -> str:
    *most, last = map(str, items)
    return f"{', '.join(most)} and {last}" if most else last


def _compares_effects(design: Design) -> bool:
    return any(rule.needs_estimand for rule in single_rules(design.stopping))


def _estimand(design: Design) -> Said:
    if design.estimand is None and not _compares_effects(design):
        return ["None is declared. What the trial estimates is stated under Stopping."]
    layout = design.layout()
    estimand = layout.estimand
    text = f"The effect is the {estimand.name(layout)}, and the stopping rule acts on it."
    if estimand.is_ratio(layout):
        text += " Its bias, MSE and half axis are those of its logarithm."
    policy = "Patients count in the arm to which they were randomised, whatever they were given."
    return [text, describe(estimand, layout), policy]


def _response(design: Design) -> Said:
    model, formula = design.response, formula_of(design)
    event = "" if model.event is None else f" (1 stands for “{model.event}”)"
    estimator = "Firth's penalised likelihood" if model.uses_firth else "maximum likelihood"
    if model.declared_prior and not model.uses_firth:
        estimator = "its posterior mode"
    if model.declared_prior and model.declared_prior.beta:
        estimator = "its exact Beta posterior"
    sandwich = ", with sandwich standard errors" if model.covariance == "sandwich" else ""
    what = f"{SUPPORT_IN_WORDS[model.support]}{event}, and {model.better} is better."
    if formula.event:
        what = (
            f"the time to an event, and {'later' if model.better == 'higher' else 'sooner'} is "
            f"better. The column {formula.event} is {model.event or 1} for an event; any other "
            "time is censored."
        )
    joint = model.declared_shared or model.declared_offset or model.declared_prior
    if model.declared_prior and model.declared_prior.beta:
        joint = None
    where = "to all arms at once" if joint or not is_glm(model) else "in each arm"
    text = (
        f"The response, {formula.response}, is {what} "
        f"The model {model.formula} is fitted {where} by {estimator}{sandwich}."
    )
    if where != "in each arm":
        text += " Each arm has its own coefficients for the terms of that formula."
    symbol = "The linear predictor η is the sum of the terms, each times its coefficient."
    return [
        " ".join([text, *_additions(model, design.layout()), symbol]),
        describe_model(model, design.layout()),
    ]


def _additions(model: Model, layout: Layout) -> Iterator[str]:
    if model.declared_shared:
        yield f"The model also has {model.declared_shared}, with the same coefficients in all arms."
    if model.declared_offset:
        yield (
            f"The offset {model.declared_offset} is added with no coefficient, and allocation "
            "ignores it."
        )
    if (prior := model.declared_prior) is None:
        return
    if prior.beta:
        yield f"Each arm's risk has a Beta({prior.beta[0]:g}, {prior.beta[1]:g}) prior."
        return
    priors = [f"mean {mean:g} and SD {sd:g} for {t}" for t, (mean, sd) in layout.prior.items()]
    if len(layout.prior) < len(layout.terms):
        priors.append("flat for any other term")
    elif len(set(layout.prior.values())) == 1 < len(priors):
        mean, sd = layout.prior[layout.terms[0]]
        priors = [f"mean {mean:g} and SD {sd:g} for every term"]
    yield f"The coefficients have normal priors: {'; '.join(priors)}."
    if not (layout.has_baseline and "Intercept" in layout.prior):
        yield "They are independent, and the same in every arm."
        return
    yield f"That of the Intercept is for each arm's difference from {layout.arms[0]}."
    if len(layout.arms) > 2:
        yield "Those differences have the correlation ½, so any two arms differ with that SD."


def _covariate(name: str, known: Covariate) -> str:
    if known.levels is not None:
        first, *others = known.levels
        return f"{name} is a category: {listed([f'{first} (the reference)', *others])}."
    text = f"{name} is a number"
    if known.range is not None:
        text += f" from {known.range[0]:.12g} to {known.range[1]:.12g}"
    if (known.center, known.scale) != (0, 1):
        shift = f"{'+' if known.center < 0 else '−'} {abs(known.center):.12g}"
        text += f", used as ({name} {shift}) / {known.scale:.12g}"
    return f"{text}."


def _burn_in(design: Design, blinded: bool) -> str:
    blocks = Blocks.of(design.burn_in, design.arms)
    if not blocks.quota.any():
        return "There is none."
    counts = f"{blocks.quota[0]:,} to each arm"
    if len(set(blocks.quota)) > 1:
        counts = listed(f"{n:,} to {arm}" for n, arm in zip(blocks.quota, design.arms, strict=True))
    size = "" if blinded else f" of {min(blocks.per_block.sum(), blocks.quota.sum()):,}"
    total = blocks.quota.sum()
    return f"The first {total:,} patients are randomised in permuted blocks{size}: {counts}."


def _allocation(design: Design, blinded: bool) -> Said:
    rule, schedule = describe(design.allocation, design.layout()), design.schedule
    said: list[str | Description] = [
        "After any burn-in, each patient's arm is drawn with this rule's probabilities.",
        _without_settings(rule) if blinded else rule,
    ]
    if design.allocation.uses_fit:
        when = _when(design, schedule.update_every, schedule.update_at)
        said.append(
            f"The fit behind it is updated {when}. "
            "While that fit is unusable, patients are randomised in the burn-in's ratio."
        )
    if blinded:
        said.append("Its settings are withheld, since they can help to guess the next assignment.")
    return said


def _without_settings(rule: Description) -> Description:
    parts = [(name, _without_settings(part)) for name, part in rule.parts]
    paragraphs = rule.paragraphs[:1] if rule.wording else rule.paragraphs
    return attrs.evolve(rule, paragraphs=paragraphs, fields=[], parts=parts, wording=None)


def _stopping(design: Design) -> Said:
    text = f"No trial enrols more than {design.max_n:,} patients (max_n)."
    if any(r.uses_fit and not r.responses_at_looks() for r in single_rules(design.stopping)):
        first = design.layout().first_look
        made = [n for n in design.schedule.look_at or () if first <= n <= design.max_n]
        when = _when(design, design.schedule.look_every, made or None)
        text = f"Past the burn-in, the fit is looked at {when}, if it is usable. {text}"
    if _compares_effects(design):
        text += " An arm that gets a verdict closes for good, and gets no more patients."
    if design.response.support == "time":
        text += (
            " A known response is an event. A limit on the number of patients ends enrolment "
            "only: follow-up and the looks go on."
        )
    elif design.stopping.uses_fit:
        text += (
            " Looks end with enrolment: an interim look whose responses come later is not made. "
            "A trial that no look has stopped is judged once more when all responses are in."
        )
    return [describe(design.stopping, design.layout().for_stopping), text]


def _when(design: Design, every: int | None, at: Sequence[int] | None) -> str:
    unit = "event" if design.response.support == "time" else "response"
    if unit == "event" and at is None and (every or 1) == 1:
        return "as events and follow-up come in"
    if at is not None:
        return f"when {listed(at)} {unit}s are known"
    return f"after every {every:,} {unit}s" if every and every > 1 else "after every response"
