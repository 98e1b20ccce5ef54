"""What a site is told when something is refused or fails."""

import re

from flask import current_app
from flask_wtf.csrf import CSRFError
from werkzeug.exceptions import HTTPException

from scara_core.base.errors import InputError, ScaraError
from scara_core.serve.access import is_api, logins
from scara_core.serve.logins import Delayed

_UNAVAILABLE = (
    "the service cannot do this now. Tell the trial's office, and try again later. "
    "It is safe to repeat: a patient is never randomised twice."
)
_FORGED = "this form is out of date, or came from another website. Open the page again."
# The trial's messages advise commands, which a site cannot run.
_FOR_SITES = {
    r"`scara trial correct`": "a correction",
    r"`scara trial resume` ends": "The trial's office can end",
    r"Import more with `scara trial kits`": "Ask the trial's office for more",
    r"Go back to what it was, or take the change with `scara trial accept`": (
        "Ask the trial's office to accept the change"
    ),
    r"End it with `scara trial .*`": "Stop it first",
    r"`scara trial amend`": "An amendment",
    r"Say which with --site \(site=\)": "Give the site",
}


def explained(error: Exception) -> tuple[str, int]:
    """The message and the HTTP status. What may name a file or an arm goes to the server's log."""
    if isinstance(error, CSRFError):
        return _FORGED, 400
    if isinstance(error, HTTPException):
        return str(error.description), error.code or 500
    if isinstance(error, InputError) and str(logins().accounts.trial.path) not in str(error):
        return _reworded(str(error)), 429 if isinstance(error, Delayed) else 422
    expected = isinstance(error, ScaraError)
    current_app.logger.error("%r", error, exc_info=None if expected else error)
    return _UNAVAILABLE, 503 if expected else 500


def _reworded(text: str) -> str:
    for pattern, words in _FOR_SITES.items():
        text = re.sub(pattern, words, text)
    place = 'as "out_of_range"' if is_api() else "in the last box"
    return text.replace("with --out-of-range (out_of_range=)", place)
