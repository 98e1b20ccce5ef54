"""Enrolling: form, review, confirm, result. The patient's id makes a repeat harmless."""

from typing import Any

from flask import Blueprint, request
from werkzeug import Response

from scara_core.base.errors import InputError
from scara_core.serve import fields
from scara_core.serve.access import caller, needs
from scara_core.serve.pages.rendering import entered, page

routes = Blueprint("enrolment", __name__)


@routes.route("/enrol", methods=["GET", "POST"])
@needs("enter")
def form() -> Response:
    """A POST comes back from the review, with its values."""
    return _form()


@routes.post("/enrol/review")
@needs("enter")
def review() -> Response:
    try:
        arrival = _arrival()
        found = caller().service.review(**arrival)
    except InputError as error:
        return _form(error)
    values = fields.as_typed(caller().trial.design, found["covariates"])
    return page("review.html", arrival=arrival, found=found, values=values)


@routes.post("/enrol/confirm")
@needs("enter")
def confirm() -> Response:
    try:
        arrival = _arrival()
        receipt = caller().trial.enroll(**arrival)
    except InputError as error:
        return _form(error)
    patient = caller().patient(arrival["patient"], arrival["site"])
    return page("assignment.html", receipt=receipt, patient=patient)


def _fields() -> list[fields.Field]:
    return fields.covariate_fields(caller().trial.design, caller().service.state()["site_column"])


def _arrival() -> dict[str, Any]:
    return {
        "patient": request.form.get("id", ""),
        "covariates": fields.read(_fields(), request.form),
        "site": caller().enrolling_site(entered("site"), {}),
        "out_of_range": entered("out_of_range"),
    }


def _form(refused: InputError | None = None) -> Response:
    return page("enrol.html", refused, fields=_fields(), sites=caller().sites())
