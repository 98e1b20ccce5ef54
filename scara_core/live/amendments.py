"""What an amendment changes, and whether the trial's past allows it."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from scara_core.base.component import blame
from scara_core.base.errors import InputError, located, shown
from scara_core.design.covariate import Covariate
from scara_core.design.design import Design, formula_of
from scara_core.design.files import to_document
from scara_core.engine.batch import MAX_N, TrialBatch
from scara_core.live.ledger import Ledger, site_column_of
from scara_core.live.stepper import Stepper, encode
from scara_core.tables.values import scores_of

VOIDS_ERROR_RATES = (
    "the error rates and power that were simulated for the earlier design no longer hold. "
    "Simulate the amended design. If the change was chosen in sight of results by arm, no "
    "simulation of one fixed design gives them."
)
_NEW_TRIAL = "Leave it as it is. If the trial has no patient yet, start another."


@attrs.frozen(kw_only=True)
class Amendment:
    """The difference between the design in force and another."""

    changes: list[str]
    """One line for each setting, such as "max_n: 200 -> 300"."""
    voids_error_rates: bool
    """False if only ranges, defaults or the reading of tables change, or a level is added that
    the model does not use."""
    reopens: bool
    """Whether enrolment, which had reached its planned size, goes on."""


def review(stepper: Stepper, new: Design) -> Amendment:
    """The difference, or an error if the new design would give past data another meaning."""
    ledger, old = stepper.ledger, stepper.design
    before, after = (dict(_settings(to_document(each))) for each in (old, new))
    changed = [name for name in before | after if before.get(name) != after.get(name)]
    if not changed:
        return Amendment(changes=[], voids_error_rates=False, reopens=False)
    with located("the amendment is refused"):
        _check_meaning(ledger, old, new)
        for name in old.layout().columns:
            _check_covariate(
                ledger, name, *(d.covariates.get(name, Covariate()) for d in (old, new))
            )
        encode(new.layout(), [patient.covariates for patient in ledger.patients])
        _check_looks(ledger, old, new)
        reopens = _reopens(stepper, new)
    return Amendment(
        changes=[
            f"{'.'.join(n)}: {_text(before.get(n))} -> {_text(after.get(n))}" for n in changed
        ],
        voids_error_rates=any(_bears_on_errors(name, old, new) for name in changed),
        reopens=reopens,
    )


def head_count(stepper: Stepper, design: Design) -> str:
    """Why the number of patients alone ends this design's enrolment; empty if it does not."""
    ledger, layout = stepper.ledger, design.layout()
    everyone, batch = ledger.patients, TrialBatch(design, layout, 1, exact=True)
    # Any arms will do, so the answer tells nothing of the true ones.
    arms = np.arange(len(everyone)) % len(layout.arms)
    responses = np.array([patient.response for patient in everyone], float)
    batch.load(encode(layout, [patient.covariates for patient in everyone]), arms, responses)
    reason = batch.look(batch.rows[:0], closing=False).reasons()[0]
    return str(reason or (MAX_N if len(everyone) >= layout.max_n else ""))


def _settings(table: Mapping[str, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[Any, Any]]:
    for name, value in table.items():
        if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
            value = {str(place): each for place, each in enumerate(value, start=1)}
        if isinstance(value, dict):
            yield from _settings(value, (*path, name))
        else:
            yield (*path, name), value


def _text(value: object) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)


def _bears_on_errors(setting: tuple[str, ...], old: Design, new: Design) -> bool:
    if setting[0] == "covariates" and setting[-1] == "levels":
        return setting[1] in formula_of(new).columns
    if setting[0] == "covariates":  # No centre or scale can change.
        return False
    return setting[0] != "data" and setting != ("response", "range")


def _meaning(design: Design) -> dict[str, Any]:
    formula, model = formula_of(design), design.response
    return {
        "the list of arms": list(design.arms),
        "the response's column": formula.response,
        "the event's column": formula.event,
        "the type of response": model.support,
        "[response] better": model.better,
        # For a time to event, naming the default code changes nothing.
        "[response] event": model.event or ("1" if formula.event else None),
        "[response] levels": list(scores_of(design).items()),
        "the offset's own columns": list(formula.offset_only),
        "the set of covariates": sorted(design.layout().columns),
        "the covariate that holds the site": site_column_of(to_document(design)),
        "[data] id": design.data.id or "id",
        "[data] arm": design.data.arm,
    }


def _check_meaning(ledger: Ledger, old: Design, new: Design) -> None:
    before, after = _meaning(old), _meaning(new)
    hints = {
        "the list of arms": "To drop an arm, use `scara trial close-arm`.",
        "the set of covariates": "One that leaves the formula can stay under [covariates].",
    }
    for name in before:
        if before[name] != after[name]:
            raise InputError(
                f"it changes {name} from {shown(before[name])} to {shown(after[name])}, and the "
                f"log's data were entered under the first. {hints.get(name, _NEW_TRIAL)}"
            )
    reported = [patient.reported for patient in ledger.patients if patient.reported is not None]
    _check_range("the response", reported, old.response.declared_range, new.response.declared_range)


def _check_covariate(ledger: Ledger, name: str, old: Covariate, new: Covariate) -> None:
    if (old.levels is None, old.center, old.scale) != (new.levels is None, new.center, new.scale):
        raise InputError(
            f"it changes the type, center or scale of {shown(name)}, and so what its coefficients "
            f"mean. {_NEW_TRIAL}"
        )
    if old.levels and new.levels and list(new.levels[: len(old.levels)]) != list(old.levels):
        raise InputError(
            f"the levels of {shown(name)} must still begin with {shown(list(old.levels))}. "
            "Add new levels at the end, and remove or rename none."
        )
    values = [p.covariates[name] for p in ledger.patients if p.covariates[name] is not None]
    _check_range(shown(name), values, old.range, new.range)


def _check_range(
    what: str, values: list[float], old: tuple[float, float] | None, new: tuple[float, float] | None
) -> None:
    for value in values if new else ():
        if _within(value, old) and not _within(value, new):
            raise InputError(
                f"the new range of {what} leaves out {value:.15g}, which a patient has. Widen it."
            )


def _within(value: float, limits: tuple[float, float] | None) -> bool:
    return limits is None or limits[0] <= value <= limits[1]


def _check_looks(ledger: Ledger, old: Design, new: Design) -> None:
    with blame(new.stopping):
        planned = [list(each.stopping.responses_at_looks()) for each in (old, new)]
    observed = ledger.observed
    made, kept = ([look for look in looks if look <= observed] for looks in planned)
    if planned[1] and made != kept:
        raise InputError(
            f"with {observed:,} responses known, the planned looks that have passed are {made}, "
            f"and it makes them {kept}. Keep those, and change only later looks."
        )


def _reopens(stepper: Stepper, new: Design) -> bool:
    ledger = stepper.ledger
    full = head_count(stepper, new)
    if not (ledger.stop or ledger.enrolment_end):
        if full:
            raise InputError(
                f"it leaves no room beyond the {len(ledger.patients):,} patients enrolled. "
                "To end the trial now, use `scara trial stop`."
            )
        return False
    if full or ledger.has_time:
        return not (full or ledger.stop)
    stop = ledger.stop_by_rule
    was_counted = stop is not None and stop["reason"] in (
        MAX_N,
        head_count(stepper, stepper.design),
    )
    return was_counted and len(ledger.document["arms"]) - len(ledger.verdicts) > 1
