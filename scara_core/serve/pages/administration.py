"""The administrator's pages: accounts, and decisions about the whole trial."""

from flask import Blueprint, abort, flash, request
from werkzeug import Response

from scara_core.base.errors import InputError
from scara_core.live.trial import Trial
from scara_core.serve.access import caller, logins, needs
from scara_core.serve.pages.rendering import go_to, page
from scara_core.serve.roles import ROLES

routes = Blueprint("administration", __name__)

# The administrator is blinded, and sees each password that these pages issue.
_GRANTABLE = [role for role, permissions in ROLES.items() if "see_arms" not in permissions]
_DECISIONS = {
    "pause": (Trial.pause, "Pause enrolment", "Enrolment is paused."),
    "resume": (Trial.resume, "Resume enrolment", "The pause has ended."),
    "stop": (Trial.stop, "Stop the trial for good", "The trial has stopped."),
    "lock": (Trial.lock, "Lock the data for good", "The data are locked."),
}


@routes.route("/accounts", methods=["GET", "POST"])
@needs("manage")
def accounts() -> Response:
    store, refused = logins().accounts, None
    if request.method == "POST":
        try:
            name = request.form.get("name", "")
            issued = store.add(name, _role(), _sites(), caller().account.name)
            return page("issued.html", issued=issued)
        except InputError as error:
            refused = error
    found = {"accounts": store.all(), "roles": _GRANTABLE, "sites": store.sites()}
    return page("accounts.html", refused, **found)


@routes.route("/account", methods=["GET", "POST"])
@needs("manage")
def account() -> Response:
    store, me, refused = logins().accounts, caller().account.name, None
    other, action = store.named(request.args.get("name", "")), request.form.get("action")
    if request.method == "POST":
        if other.name == me:
            abort(403, "you cannot change your own account. Ask another administrator.")
        if action != "revoke":
            _require_grantable(other.role)
        try:
            if action == "reset":
                return page("issued.html", issued=store.reset(other.name, me))
            if action == "revoke":
                store.revoke(other.name, me)
            else:
                store.change(other.name, _role(), _sites(), me)
            flash("The account is revoked." if action == "revoke" else "The account is changed.")
            return go_to("administration.accounts")
        except InputError as error:
            refused = error
    return page("account.html", refused, other=other, roles=_GRANTABLE, sites=store.sites())


@routes.route("/decisions", methods=["GET", "POST"])
@needs("manage")
def decisions() -> Response:
    trial, refused = caller().trial, None
    if request.method == "POST":
        try:
            if (name := request.form.get("decision")) not in _DECISIONS:
                raise InputError("no decision is chosen. Choose one.")
            if "confirmed" not in request.form:
                raise InputError("the decision is not confirmed. Tick the box.")
            decide, _, done = _DECISIONS[name]
            decide(trial, reason=request.form.get("reason", ""))
            flash(done)
            return go_to("oversight.progress")
        except InputError as error:
            refused = error
    status = trial.status()
    running = ["resume" if status["paused"] else "pause", "stop"]
    possible = [] if status["locked"] else ["lock"] if status["stopped"] else running
    choices = {name: _DECISIONS[name][1] for name in possible}
    return page("decisions.html", refused, choices=choices, status=status)


def _role() -> str:
    _require_grantable(role := request.form.get("role", ""))
    return role


def _require_grantable(role: str) -> None:
    if role in ROLES and role not in _GRANTABLE:
        abort(403, "only `scara user`, on the server, can give access to the arms.")


def _sites() -> list[str]:
    sites = [site for site in request.form.getlist("site") if site.strip()]
    if bool(sites) == ("every_site" in request.form):
        raise InputError('tick either "Every site", or the sites of this account.')
    return sites
