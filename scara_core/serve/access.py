"""Who is asking, and which patients exist for them. Every route goes through this."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

from flask import abort, current_app, g, redirect, request, session, url_for
from werkzeug import Response

from scara_core.base.errors import InputError, shown, suggestion
from scara_core.live.changes import NoSuchPatient
from scara_core.live.trial import service_of
from scara_core.serve.logins import Logins
from scara_core.serve.roles import Account
from scara_core.tables.text import key

ANYONE, LOGGED_IN = "anyone", "logged in"

_View = TypeVar("_View", bound=Callable[..., Any])
_NO_PATIENT = "no patient with this id is enrolled at your sites. Check the id."


class Caller:
    """The trial as one account may use it. Changes are logged under the account's name."""

    def __init__(self, account: Account) -> None:
        self.account = account
        self.trial = logins().accounts.trial.as_user(account.name)
        self.service = service_of(self.trial)

    def sites(self) -> list[str]:
        return list(self.account.sites) or logins().accounts.sites()

    def patients(self) -> list[dict[str, Any]]:
        """Blinded, in order of enrolment."""
        sites = self.account.sites or (None,)
        found = [patient for site in sites for patient in self.service.patients(site)]
        return sorted(found, key=lambda each: each["enrolled_at"]) if len(sites) > 1 else found

    def patient(self, patient: str, site: str | None) -> dict[str, Any]:
        """Blinded. Another site's patient gets the very same answer as one who does not exist."""
        sites: list[str | None] = [site] if site else [*self.account.sites] or [None]
        found = []
        for each in filter(self.account.covers, sites):
            with suppress(NoSuchPatient):
                found.append(self.service.patient(patient, each))
        if not found:
            abort(404, _NO_PATIENT)
        if len(found) > 1:
            raise InputError(
                f"several of your sites have a patient {shown(patient)}. Give the site."
            )
        return found[0]

    def correcting_site(self, patient: Mapping[str, Any]) -> str | None:
        """None lets a correction move the patient, which only an account of every site may do."""
        if not self.account.sites:
            with suppress(InputError):  # The id alone is not enough if two sites use it.
                self.service.patient(patient["id"])
                return None
        site: str | None = patient["site"]
        return site

    def enrolling_site(self, site: str | None, covariates: Mapping[str, Any]) -> str | None:
        """The site that is named, or that the covariates name, or the account's only one."""
        if not site and (column := self.service.state()["site_column"]):
            named = (value for name, value in covariates.items() if key(name) == key(column))
            site = next((key(value) for value in named if value is not None), None)
        if not site:
            if len(self.account.sites) > 1:
                raise InputError(f"the site is missing. Give one of {shown(self.sites())}.")
            return next(iter(self.account.sites), None)
        if not self.account.covers(site):
            abort(403, f"your account enrols only at {', '.join(self.account.sites)}.")
        known = self.sites()
        if (spelt := next((each for each in known if key(each) == key(site)), None)) is None:
            raise InputError(f"the trial has no site {shown(site)}. {suggestion(site, known)}")
        return spelt


def logins() -> Logins:
    found: Logins = current_app.extensions["logins"]
    return found


def caller() -> Caller:
    found: Caller = g.caller
    return found


def is_api() -> bool:
    return request.path.startswith("/api/")


def needs(permission: str) -> Callable[[_View], _View]:
    """Declare who may use a route. One that declares nothing is closed to all."""

    def declare(view: _View) -> _View:
        view.__dict__["permission"] = permission
        return view

    return declare


def admit() -> Response | None:
    """Run before every request. The API takes only a token, and the pages only a session."""
    view = current_app.view_functions.get(request.endpoint or "")
    permission = getattr(view, "permission", "")
    if permission == ANYONE or request.endpoint == "static":
        return None
    account = _token_holder() if is_api() else logins().account_of(session.get("login", ""))
    if account is None:
        ended = {"ended": 1} if session.pop("login", None) else {}
        return redirect(url_for("login.log_in", **ended), 303)  # type: ignore[arg-type]
    g.caller = Caller(account)
    if view is None or permission == LOGGED_IN:  # With no view, Flask answers 404 or 405.
        return None
    if account.first_password and not is_api():
        return redirect(url_for("login.password"), 303)
    if not account.may(permission):
        abort(403, "your account may not do this. Ask the trial's administrator.")
    return None


def _token_holder() -> Account:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    account = logins().accounts.with_token(token.strip()) if scheme.lower() == "bearer" else None
    if account is None:
        abort(401, "the token is missing, wrong or revoked. Send Authorization: Bearer TOKEN.")
    return account
