"""The web application: its routes, limits and headers."""

from flask import Flask, jsonify
from flask_wtf.csrf import CSRFProtect
from werkzeug import Response
from werkzeug.exceptions import MethodNotAllowed
from werkzeug.routing import BaseConverter

from scara_core.live.trial import Trial
from scara_core.serve import access, api, credentials
from scara_core.serve.accounts import Accounts
from scara_core.serve.errors import explained
from scara_core.serve.logins import Logins
from scara_core.serve.pages import administration, enrolment, login, oversight, patients
from scara_core.serve.pages.rendering import page

MAX_REQUEST_BYTES = 256 * 1024

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; img-src data:; "
    "form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class _AnyText(BaseConverter):
    """An id may hold slashes, even as its first character."""

    regex = ".+"
    part_isolating = False


def create_app(trial: Trial, *, idle_minutes: float = 15, behind_tls: bool = False) -> Flask:
    accounts, app = Accounts(trial), Flask(__name__)
    app.extensions["logins"] = Logins(accounts, 60 * idle_minutes)
    app.config.update(
        SECRET_KEY=accounts.file.cookie_key,
        # Browsers share cookies between ports, and so between trials on one computer.
        SESSION_COOKIE_NAME=f"scara-{credentials.digest(accounts.file.cookie_key)[:8]}",
        SESSION_COOKIE_SAMESITE="Lax",
        SESSION_COOKIE_SECURE=behind_tls,
        MAX_CONTENT_LENGTH=MAX_REQUEST_BYTES,
        WTF_CSRF_TIME_LIMIT=None,  # A form lasts as long as its session.
    )
    app.jinja_env.trim_blocks = app.jinja_env.lstrip_blocks = True
    app.add_template_filter(zip, "zip")
    app.url_map.converters["text"], app.url_map.merge_slashes = _AnyText, False
    app.before_request(access.admit)
    CSRFProtect(app).exempt(api.routes)  # The API takes no cookie.
    for module in (api, login, enrolment, patients, oversight, administration):
        app.register_blueprint(module.routes)
    app.register_error_handler(Exception, _refusal)
    headers = _HEADERS | ({"Strict-Transport-Security": "max-age=31536000"} if behind_tls else {})

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(headers)
        return response

    return app


def _refusal(error: Exception) -> Response:
    message, status = explained(error)
    if access.is_api():
        response: Response = jsonify(error=message)
    else:
        response = page("error.html", error=message, state={})
    response.status_code = status
    if status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    if isinstance(error, MethodNotAllowed):
        response.headers["Allow"] = ", ".join(error.valid_methods or ())
    return response
