"""A site's patients, and what it reports of them."""

from collections.abc import Callable
from typing import Any

import attrs
from flask import Blueprint, flash, redirect, request
from werkzeug import Response

from scara_core.base.errors import InputError
from scara_core.live.receipt import Receipt
from scara_core.serve import fields
from scara_core.serve.access import caller, needs
from scara_core.serve.pages.rendering import entered, link, newest_first, page
from scara_core.tables.text import key

routes = Blueprint("patients", __name__)

_EVENTS = {
    "withdrawn": "The patient has withdrawn",
    "in_error": "The patient was randomised in error",
    "other_treatment": "The patient was given another treatment",
}


@routes.get("/")
@needs("view")
def listing() -> Response:
    wanted = key(request.args.get("find", ""))
    found = caller().patients()
    if wanted:
        found = [p for p in found if wanted in key(p["id"]) or wanted in key(p["kit"] or "")]
    rows, pages = newest_first(len(found))
    timed = caller().trial.design.response.support == "time"
    shown = [found[row] for row in rows]
    return page("patients.html", patients=shown, count=len(found), pages=pages, timed=timed)


@routes.get("/patient")
@needs("view")
def details() -> Response:
    patient = _patient()
    values = fields.as_typed(caller().trial.design, patient["values"])
    return page("patient.html", patient=patient, values=values, events=_EVENTS)


@routes.route("/patient/response", methods=["GET", "POST"])
@needs("enter")
def record() -> Response:
    patient, trial = _patient(), caller().trial
    design = trial.design
    boxes = [*fields.response_fields(design), *fields.offset_fields(design, patient["values"])]

    def save() -> Receipt:
        values, reason = fields.read(boxes, request.form), entered("out_of_range")
        return trial.record(patient["id"], values, site=patient["site"], out_of_range=reason)

    return _form("record.html", patient, save, "The response is recorded.", fields=boxes)


@routes.route("/patient/correction", methods=["GET", "POST"])
@needs("enter")
def correct() -> Response:
    patient, me = _patient(), caller()
    design, site = me.trial.design, me.correcting_site(patient)
    fixed = me.service.state()["site_column"] if site else None
    boxes = [_correctable(box) for box in fields.covariate_fields(design, fixed)]
    boxes += [_correctable(box) for box in fields.response_fields(design)]
    now = fields.as_typed(design, patient["values"]) | dict.fromkeys(patient["unknown"], "")

    def save() -> Receipt:
        # Only what this person changed, so that an old form cannot undo a colleague's entry.
        typed = {box.column: request.form.get(box.name, "") for box in boxes}
        changed = {n: v for n, v in typed.items() if v != request.form.get(f"was.{n}", "")}
        if not changed:
            raise InputError("no value was changed. Change the one that is wrong.")
        return me.trial.correct(
            patient["id"],
            {name: text.strip() or None for name, text in changed.items()},
            reason=request.form.get("reason", ""),
            site=site,
            out_of_range=entered("out_of_range"),
        )

    return _form("correct.html", patient, save, "The correction is saved.", fields=boxes, now=now)


@routes.route("/patient/event", methods=["GET", "POST"])
@needs("enter")
def report() -> Response:
    patient, trial = _patient(), caller().trial

    def save() -> Receipt:
        event, reason = request.form.get("event", ""), request.form.get("reason", "")
        if event == "withdrawn":
            return trial.withdraw(patient["id"], reason=reason, site=patient["site"])
        return trial.mark(patient["id"], event, reason=reason, site=patient["site"])

    return _form("event.html", patient, save, "The report is saved.", events=_EVENTS)


@routes.post("/patient/assignment")
@needs("enter")
def assignment() -> Response:
    patient = _patient()
    receipt = caller().service.assignment(patient["id"], patient["site"])
    return page("assignment.html", receipt=receipt, patient=patient)


@routes.route("/patient/unblind", methods=["GET", "POST"])
@needs("enter")
def unblind() -> Response:
    patient = _patient()
    if request.method != "POST":
        return page("unblind.html", patient=patient)
    try:
        reason = request.form.get("reason", "")
        receipt = caller().trial.unblind(patient["id"], reason=reason, site=patient["site"])
    except InputError as error:
        return page("unblind.html", error, patient=patient)
    return page("unblind.html", patient=patient, arm=receipt.arm)


def _patient() -> dict[str, Any]:
    return caller().patient(request.args.get("id", ""), request.args.get("site"))


def _correctable(box: fields.Field) -> fields.Field:
    """A correction gives a true value, so it cannot choose the design's default."""
    choices = {value: label for value, label in box.choices.items() if value != fields.NOT_KNOWN}
    hint = box.hint.replace(fields.TYPE_NA, "")
    return attrs.evolve(box, required=False, choices=choices, hint=hint)


def _form(
    template: str, patient: dict[str, Any], save: Callable[[], Receipt], done: str, **context: Any
) -> Response:
    if request.method != "POST":
        return page(template, patient=patient, **context)
    try:
        receipt = save()
    except InputError as error:
        return page(template, error, patient=patient, **context)
    flash(done if receipt.changed else "The trial has this already, so nothing was changed.")
    # A correction may have moved the patient to another site.
    site = caller().correcting_site(patient)
    return redirect(link("details", patient | {"site": site}), 303)
