"""Progress, the log, exports, and the unblinded analysis."""

import json
from collections import Counter, defaultdict
from typing import TYPE_CHECKING, Any

from flask import Blueprint, request
from werkzeug import Response

from scara_core.analysis.display import describe
from scara_core.base.errors import InputError
from scara_core.live.summaries import counts, flags
from scara_core.serve.access import caller, needs
from scara_core.serve.pages.rendering import newest_first, page
from scara_core.tables.export import csv_text
from scara_core.tables.text import key

if TYPE_CHECKING:
    import pandas as pd

routes = Blueprint("oversight", __name__)

_TOO_LONG = ("design", "plugins", "environment", "saw")


@routes.get("/progress")
@needs("view")
def progress() -> Response:
    me = caller()
    status = me.trial.status()
    names = {key(site): site for site in me.sites()}
    by_site: dict[str, Counter[str]] = defaultdict(Counter, {s: Counter() for s in names.values()})
    for patient in me.patients():
        site = patient["site"] or "(no site)"
        tally = by_site[names.setdefault(key(site), site)]
        tally.update(enrolled=1, pending=patient["pending"], withdrawn=patient["withdrawn"])
    stock = status.get("kits", {}).items()
    kits = [(site, n) for site, n in stock if site == "any site" or me.account.covers(site)]
    whole: dict[str, Any] = {}
    if me.account.may("audit"):
        whole = {"counts": counts(status), "flags": flags(status)}
    return page("progress.html", status=status, by_site=by_site, kits=kits, **whole)


@routes.get("/log")
@needs("audit")
def log() -> Response:
    frame = caller().trial.log()
    rows, pages = newest_first(len(frame))
    entries = frame.iloc[list(rows)].fillna("").to_dict("records")
    for entry in entries:
        details = json.loads(entry["details"])
        details |= details.pop("fields", {})
        entry["details"] = {name: v for name, v in details.items() if name not in _TOO_LONG}
    return page("log.html", entries=entries, pages=pages)


@routes.get("/patients.csv")
@needs("audit")
def export() -> Response:
    return _download(caller().trial.export(), "patients-blinded.csv")


@routes.route("/unblinded", methods=["GET", "POST"])
@needs("see_arms")
def unblinded() -> Response:
    if request.method != "POST":
        return page("unblinded.html")
    trial, purpose = caller().trial, request.form.get("purpose", "")
    try:
        if "export" in request.form:
            frame = trial.export(unblinded=True, purpose=purpose)
            return _download(frame, "patients-unblinded.csv")
        status = trial.status(unblinded=True, purpose=purpose)
    except InputError as error:
        return page("unblinded.html", error)
    title, tables, findings = describe(status | {"verdicts": status["verdicts_today"]})
    found: dict[str, Any] = {"title": title, "tables": tables, "findings": findings}
    return page("analysis.html", status=status, flags=flags(status), **found)


def _download(frame: "pd.DataFrame", name: str) -> Response:
    text = csv_text(frame, decimal=caller().trial.design.data.decimal or ".")
    content = text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace")
    headers = {"Content-Disposition": f"attachment; filename={name}"}
    return Response(content, mimetype="text/csv", headers=headers)
