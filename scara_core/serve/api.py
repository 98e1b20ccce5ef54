"""The JSON API, for data-capture systems. Every request is safe to repeat."""

import json
from collections.abc import Sequence
from typing import Any, NoReturn

from flask import Blueprint, abort, request

from scara_core.base.errors import shown, suggestion
from scara_core.design.design import Design
from scara_core.serve import fields
from scara_core.serve.access import caller, needs

routes = Blueprint("api", __name__, url_prefix="/api/v1")

_SINGLE = (str, int, float, bool, type(None))
_TYPES: dict[str, tuple[str, tuple[type, ...]]] = {
    "id": ("text or a whole number", (str, int)),
    "site": ("text", (str,)),
    "reason": ("text", (str,)),
    "out_of_range": ("text", (str,)),
    "covariates": ("an object of single values", (dict,)),
    "values": ("an object of single values", (dict,)),
    "response": ("a value, or an object of single values", (*_SINGLE, dict)),
}


@routes.post("/patients")
@needs("enter")
def enrol() -> dict[str, Any]:
    body, me = _body(["id"], ["covariates", "site", "out_of_range"]), caller()
    covariates = body.get("covariates", {})
    site = me.enrolling_site(body.get("site"), covariates)
    reason = body.get("out_of_range")
    receipt = me.trial.enroll(body["id"], covariates, site=site, out_of_range=reason)
    return {"id": receipt.patient, **receipt.to_dict()}


@routes.get("/patients")
@needs("view")
def patients() -> dict[str, Any]:
    design = caller().trial.design
    return {"patients": [_as_json(design, each) for each in caller().patients()]}


@routes.get("/patients/<text:patient>")
@needs("view")
def patient(patient: str) -> dict[str, Any]:
    me = caller()
    found = _as_json(me.trial.design, me.patient(patient, request.args.get("site")))
    if me.account.may("enter") and (arm := me.service.assignment(found["id"], found["site"]).arm):
        found["arm"] = arm
    return found


@routes.post("/responses")
@needs("enter")
def record() -> dict[str, Any]:
    body, me = _body(["id", "response"], ["site", "out_of_range"]), caller()
    found, reason = me.patient(body["id"], body.get("site")), body.get("out_of_range")
    receipt = me.trial.record(
        found["id"], body["response"], site=found["site"], out_of_range=reason
    )
    return {"id": receipt.patient, **receipt.to_dict()}


@routes.post("/corrections")
@needs("enter")
def correct() -> dict[str, Any]:
    body, me = _body(["id", "values", "reason"], ["site", "out_of_range"]), caller()
    found = me.patient(body["id"], body.get("site"))
    receipt = me.trial.correct(
        found["id"],
        body["values"],
        reason=body["reason"],
        site=me.correcting_site(found),
        out_of_range=body.get("out_of_range"),
    )
    return {"id": receipt.patient, **receipt.to_dict()}


def _as_json(design: Design, found: dict[str, Any]) -> dict[str, Any]:
    return found | {"values": fields.labelled(design, found["values"])}


def _body(required: Sequence[str], optional: Sequence[str]) -> dict[str, Any]:
    try:
        body = json.loads(request.get_data(), object_pairs_hook=_once, parse_constant=_no_number)
        json.dumps(body, ensure_ascii=False).encode()  # Half of a surrogate pair is not text.
    except (ValueError, RecursionError) as error:
        abort(400, f"the body is not valid JSON: {str(error)[:200]}.")
    if not isinstance(body, dict):
        abort(400, f"the body must be a JSON object, with {', '.join(required)}.")
    body = {name: value for name, value in body.items() if value is not None or name in required}
    for name, value in body.items():
        if name not in (known := [*required, *optional]):
            abort(400, f"{shown(name)} is not a key of this request. {suggestion(name, known)}")
        wanted, types = _TYPES[name]
        inner = value.values() if isinstance(value, dict) else ()
        if type(value) not in types or not all(isinstance(each, _SINGLE) for each in inner):
            abort(400, f"{shown(name)} cannot be {shown(value)}. Give {wanted}.")
    for name in required:
        if name not in body:
            abort(400, f"{shown(name)} is missing. Give {_TYPES[name][0]}.")
    return body


def _once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = {}
    for name, value in pairs:
        if name in found:
            raise ValueError(f"the key {shown(name)} is given twice")
        found[name] = value
    return found


def _no_number(word: str) -> NoReturn:
    raise ValueError(f"{word} is not a number; give null for a value that is not known")
