"""Logging in and out, and choosing a password."""

from flask import Blueprint, flash, request, session
from werkzeug import Response

from scara_core.base.errors import InputError
from scara_core.serve.access import ANYONE, LOGGED_IN, caller, logins, needs
from scara_core.serve.credentials import MIN_LENGTH
from scara_core.serve.pages.rendering import go_to, page

routes = Blueprint("login", __name__)


@routes.route("/login", methods=["GET", "POST"])
@needs(ANYONE)
def log_in() -> Response:
    if request.method != "POST":
        return page("login.html")
    try:
        token = logins().log_in(request.form.get("name", ""), request.form.get("password", ""))
    except InputError as error:
        return page("login.html", error)
    session.clear()
    session["login"] = token
    return go_to("patients.listing")


@routes.post("/logout")
@needs(LOGGED_IN)
def log_out() -> Response:
    logins().log_out(session["login"], caller().account.name)
    session.clear()
    return go_to("login.log_in")


@routes.route("/password", methods=["GET", "POST"])
@needs(LOGGED_IN)
def password() -> Response:
    if request.method != "POST":
        return page("password.html", shortest=MIN_LENGTH)
    old, new, again = (request.form.get(name, "") for name in ("old", "new", "again"))
    try:
        if new != again:
            raise InputError("the two new passwords differ. Type them again.")
        session["login"] = logins().change_password(caller().account.name, old, new)
    except InputError as error:
        return page("password.html", error, shortest=MIN_LENGTH)
    flash("Your password is changed.")
    return go_to("patients.listing")
