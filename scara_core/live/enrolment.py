"""A new patient: their site and covariates, and then their arm and kit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from scara_core.base.errors import InputError, Mend, Refusal, located, shown
from scara_core.design.design import Design
from scara_core.engine.batch import choose_arms
from scara_core.live import changes, outcomes, ranges
from scara_core.live.records import Patient
from scara_core.live.session import Session
from scara_core.live.stepper import encode
from scara_core.tables.labels import match_labels
from scara_core.tables.table import Column
from scara_core.tables.text import key
from scara_core.tables.typed import MissingCovariate, parse_covariate, parse_covariates


class Arrival(NamedTuple):
    """A patient as a site presents them."""

    id: str
    site: str | None
    values: ranges.Read[dict[str, Any]]
    unknown: list[str]
    known: Patient | None
    """The same patient, if they are enrolled already."""


def arrival(session: Session, patient: str, given: Mapping[str, Any], site: str | None) -> Arrival:
    """Read and check everything, and change nothing."""
    ledger, design = session.ledger, session.stepper.design
    with located(f"patient {shown(patient)}"):
        given = outcomes.by_column(given, session.stepper.layout.columns)
        if (column := ledger.site_column) and site is not None:
            site = str(parse_covariate(design, column, site))
            if (other := parse_covariate(design, column, given.setdefault(column, site))) != site:
                raise InputError(
                    f"{column} is {shown(other)}, but the site that enrols is {shown(site)}. "
                    "They must agree."
                )
        unknown = [name for name, value in given.items() if _takes_default(design, name, value)]
        given |= {name: design.covariates[name].default for name in unknown}
        values = ranges.read(session.stepper, lambda each: _parsed(each, given))
    namesakes = ledger.matches(patient)
    own_site = str(values.value[column]) if column else site
    # Without `site`, another site's use of an id is more likely a slip than a second patient.
    known = changes.find(session, patient, own_site if len(namesakes) > 1 else site)
    if known:
        changes.require_same_covariates(known, values.value)
    elif namesakes and site is None:
        changes.find(session, patient, None)
    elif any(each.site is None for each in namesakes):
        raise InputError(
            f"patient {shown(patient)} was enrolled with no site, and may be this patient. "
            "Ask the trial's office, or use another id."
        )
    return Arrival(patient, own_site, values, unknown, known)


def assign(session: Session, new: Arrival, out_of_range: str | None) -> None:
    ledger, fields = session.ledger, _fields(session, new, out_of_range)
    changes.require_open(session)
    if pause := ledger.pause:
        raise Refusal(
            f"enrolment has been paused since {pause['time'][:10]}, so nobody was randomised. "
            "Responses can still be recorded.",
            Mend(
                "`scara trial resume` ends the pause.",
                for_sites="The trial's office can end the pause.",
            ),
        )
    if ledger.double_blind and not all(ledger.kits.free(a, new.site) for a in ledger.open_arms):
        where = "the trial" if new.site is None else f"the site {shown(new.site)}"
        or_else = ", or name the site" if new.site is None else ""
        raise Refusal(
            f"{where} lacks a kit for at least one treatment, so nobody was randomised.",
            Mend(
                f"Import more with `scara trial kits`{or_else}.",
                for_sites=f"Ask the trial's office for more{or_else}.",
            ),
        )
    arms, offer = session.stepper.layout.arms, session.stepper.offer(new.values.value)
    draw = session.draw()
    arm = arms[choose_arms(offer.probabilities[None], np.array([draw]))[0]]
    session.append(
        "enroll",
        **fields,
        probabilities=dict(zip(arms, offer.probabilities.tolist(), strict=True)),
        draw=draw,
        arm=arm,
        **({"kit": session.kit(arm, new.site)} if ledger.double_blind else {}),
        fell_back=offer.fell_back,
        saw=offer.saw,
        **({"few_responses": True} if offer.few_responses else {}),
    )


def given_treatment(session: Session, arm: object, kit: object) -> dict[str, str]:
    """The arm, and any kit, of an assignment that was made outside the trial's file."""
    ledger = session.ledger
    if (arm is None) != ledger.double_blind or (kit is None) == ledger.double_blind:
        wanted = "kit, and no arm" if ledger.double_blind else "arm, and no kit"
        raise InputError(f"in this trial an emergency assignment needs the patient's {wanted}.")
    if kit is None:
        return {"arm": arm_called(session, arm)}
    if (found := ledger.kits.find(changes.checked_id(kit))) is None:
        raise InputError(
            f"no kit {shown(kit)} was imported. Check the code, or import its list first."
        )
    return {"arm": found.arm, "kit": found.code}


def add_emergency(
    session: Session, new: Arrival, given: Mapping[str, str], reason: str, out_of_range: str | None
) -> None:
    """It has happened, so it is taken even past a pause, a stop or the arm's closure."""
    fields = _fields(session, new, out_of_range)
    encode(session.stepper.layout, [new.values.value])
    if "kit" in given and given["kit"] not in session.ledger.kits.free(given["arm"], new.site):
        raise InputError(
            f"the kit {shown(given['kit'])} was given to another patient, or is not this site's. "
            "Check the code and the site."
        )
    later = changes.look_later(session)
    session.append("adopt", **fields, **given, emergency=True, reason=reason, **later)


def arm_called(session: Session, arm: object) -> str:
    design = session.stepper.design
    column = Column.typed("arm", arm, design.data)
    known = {name: index for index, name in enumerate(design.arms)}
    if (index := int(match_labels(column, known, "an arm")[0])) < 0:
        raise column.fault(0, f"is not an arm. Give one of {shown(list(design.arms))}.")
    return design.arms[index]


def site_field(session: Session, patient: str, site: str | None) -> dict[str, str]:
    """A new patient's site, unless the covariates and the id say it all."""
    ledger = session.ledger
    if site is None or (ledger.site_column and not ledger.matches(patient)):
        return {}
    return {"site": ledger.site_names.get(key(site), site)}


def _fields(session: Session, new: Arrival, out_of_range: str | None) -> dict[str, Any]:
    return {
        "patient": new.id,
        **site_field(session, new.id, new.site),
        "covariates": new.values.value,
        **({"unknown": new.unknown} if new.unknown else {}),
        **_located(new, out_of_range),
    }


def _located(new: Arrival, out_of_range: str | None) -> dict[str, str]:
    with located(f"patient {shown(new.id)}"):
        return new.values.fields(out_of_range)


def _takes_default(design: Design, name: str, value: object) -> bool:
    """Only a value that is given as unknown does. One that is left out may be a slip."""
    if name not in design.covariates or design.covariates[name].default is None:
        return False
    try:
        parse_covariate(design, name, value)
    except InputError as error:
        return isinstance(error, MissingCovariate)
    return False


def _parsed(design: Design, given: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return parse_covariates(design, given)
    except MissingCovariate as error:
        advice = (
            f"{error.mend.text} If it is not known, do not guess: give NA, which needs a default "
            "under [covariates]."
        )
        mend = Mend(
            f"{advice} `scara trial amend` can add one.",
            for_sites=f"{advice} An amendment can add one.",
        )
        raise MissingCovariate(error.problem, mend) from None
