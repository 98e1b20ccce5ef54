"""What all pages share."""

from collections.abc import Mapping
from typing import Any

from flask import g, redirect, render_template, request, url_for
from werkzeug import Response

from scara_core.base.errors import InputError
from scara_core.serve.access import caller
from scara_core.serve.errors import explained

PAGE_SIZE = 100


def page(template: str, refused: InputError | None = None, **context: Any) -> Response:
    """A form that was `refused` is shown again, with the reason and what was typed."""
    status = 200
    if refused:
        context["error"], status = explained(refused)
    if "caller" in g:
        context |= {"me": caller().account, "trial_name": caller().trial.path.stem}
        if "state" not in context:
            context["state"] = caller().service.state()
    text = render_template(template, link=link, **context)
    return Response(text.encode(errors="backslashreplace"), status, mimetype="text/html")


def link(view: str, patient: Mapping[str, Any]) -> str:
    """The id goes in the query, since a browser would rewrite a path such as `..`."""
    return url_for(f"patients.{view}", id=patient["id"], site=patient["site"])


def go_to(endpoint: str) -> Response:
    return redirect(url_for(endpoint), 303)


def entered(name: str) -> str | None:
    return request.form.get(name, "").strip() or None


def newest_first(count: int) -> tuple[range, dict[str, int]]:
    """The rows of the page that is asked for, and what its links to other pages need."""
    last = max(1, -(-count // PAGE_SIZE))
    number = min(max(request.args.get("page", 1, type=int), 1), last)
    rows = range(count)[::-1][(number - 1) * PAGE_SIZE : number * PAGE_SIZE]
    return rows, {"number": number, "last": last}
