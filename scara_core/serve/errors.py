"""What a site is told when something is refused or fails."""

from flask import current_app
from flask_wtf.csrf import CSRFError
from werkzeug.exceptions import HTTPException

from scara_core.base.errors import FileFault, InputError, Refusal, ScaraError
from scara_core.live.ranges import ReasonNeeded, reason_advice
from scara_core.serve.access import is_api
from scara_core.serve.logins import Delayed

_UNAVAILABLE = (
    "the service cannot do this now. Tell the trial's office, and try again later. "
    "It is safe to repeat: a patient is never randomised twice."
)
_FORGED = "this form is out of date, or came from another website. Open the page again."


def explained(error: Exception) -> tuple[str, int]:
    """The message and the HTTP status. What may name a file or an arm goes to the server's log."""
    if isinstance(error, CSRFError):
        return _FORGED, 400
    if isinstance(error, HTTPException):
        return str(error.description), error.code or 500
    if isinstance(error, InputError) and not isinstance(error, FileFault):
        return _for_sites(error), 429 if isinstance(error, Delayed) else 422
    expected = isinstance(error, ScaraError)
    current_app.logger.error("%r", error, exc_info=None if expected else error)
    return _UNAVAILABLE, 503 if expected else 500


def _for_sites(error: InputError) -> str:
    """The trial's own messages advise commands, which a site cannot run."""
    if isinstance(error, ReasonNeeded):
        how = 'as "out_of_range"' if is_api() else "in the last box"
        return f"{error.problem} {reason_advice(how)}"
    if isinstance(error, Refusal) and error.mend.for_sites:
        return f"{error.problem} {error.mend.for_sites}"
    return str(error)
