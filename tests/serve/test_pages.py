"""The forms, as a site fills them in."""

import re

import pytest
from live_support import entries, live_design, start
from serve_support import SITES, Service, X, text_of

from scara_core import Covariate, DataColumns
from scara_plugins.response import Gaussian

pytestmark = pytest.mark.filterwarnings("ignore::scara_core.ScaraWarning")

MARKUP = "\"'><u>{{7*7}}&amp;"


def test_a_review_changes_nothing_and_a_repeat_gives_the_same_arm(service):
    north = service.user("n", sites=["north"])
    assert "not randomised yet" in text_of(north.post("/enrol/review", {"x": 1}, id="1"))
    assert service.trial.status()["enrolled"] == 0
    first, again = (text_of(north.post("/enrol/confirm", {"x": 1}, id="1")) for _ in range(2))
    (arm,) = service.trial.export(unblinded=True)["arm"]
    assert f"Treatment {arm}" in first
    assert f"no new one was made. Treatment {arm}" in again
    assert "randomised already" in text_of(north.post("/enrol/review", {"x": 1}, id="1"))


def test_a_value_outside_its_range_needs_a_reason(service):
    north = service.user("n", sites=["north"])
    assert "out_of_range" not in north.get("/enrol").text
    refused = north.post("/enrol/review", {"x": 50}, id="1")
    assert refused.status_code == 422
    assert 'name="out_of_range"' in refused.text
    assert 'value="50"' in refused.text
    north.post("/enrol/confirm", {"x": 50}, id="1", out_of_range="checked")
    assert entries(service.trial.path)[-1]["out_of_range"] == "checked"


def test_not_known_must_be_said_and_can_be_corrected(tmp_path):
    covariates = {
        "x": Covariate(range=(-9, 9), default=0.5),
        "sex": Covariate(levels=["F", "M"], default="F"),
    }
    response = Gaussian(formula="y ~ x + sex", better="higher")
    design = live_design(covariates=covariates, response=response, data=DataColumns(decimal=","))
    user = Service(start(tmp_path / "T.db", design)).user("n")
    assert "'x' is empty" in text_of(user.post("/enrol/review", {"x": "", "sex": "F"}, id="1"))
    unknown = {"x": "NA", "sex": " "}
    review = text_of(user.post("/enrol/review", unknown, id="1"))
    assert "x not known; 0,5 is used sex not known; F is used" in review
    user.post("/enrol/confirm", unknown, id="1")
    user.post("/patient/correction?id=1", {"x": "", "sex": "F"}, reason="found")
    assert user.api("patients/1").json["unknown"] == ["x"]


def test_an_old_correction_form_does_not_undo_a_later_entry(service):
    north = service.user("n", sites=["north"])
    north.enrol("1")
    north.api("responses", {"id": "1", "response": 2})
    was = {"was.x": "1", "was.y": ""}
    north.post("/patient/correction?id=1", {"x": 4, "y": ""}, reason="r", **was)
    assert north.api("patients/1").json["values"] == {"x": 4, "site": "north", "y": 2}
    was = {"was.x": "4", "was.y": "2"}
    north.post("/patient/correction?id=1", {"x": 4, "y": ""}, reason="r", **was)
    assert north.api("patients/1").json["pending"]


def test_the_office_moves_a_patient_to_another_site(service):
    office = service.user("office")
    office.enrol("1", site="north")
    moved = office.post("/patient/correction?id=1&site=north", {"site": "west"}, reason="r")
    assert "Site west" in text_of(office.get(moved.location))


def test_users_text_stays_text(tmp_path):
    sites = Covariate(levels=[MARKUP, *SITES])
    design = live_design(arms=[f"A{MARKUP}", f"B{MARKUP}"], covariates=X | {"site": sites})
    service = Service(start(tmp_path / "T.db", design))
    nurse, patient = service.user(f"n{MARKUP}", sites=[MARKUP]), f"={MARKUP}"
    admin, statistician = service.user("a", "administrator"), service.user("s", "statistician")
    answers = [nurse.post(f"/enrol/{step}", {"x": 1}, id=patient) for step in ("review", "confirm")]
    answers.append(nurse.post("/enrol/review", {"x": MARKUP}, id=patient))
    service.trial.withdraw(patient, reason=MARKUP)
    for path in ("", "/response", "/correction", "/event", "/unblind"):
        answers.append(nurse.get(f"/patient{path}", query_string={"id": patient}))
    answers += [admin.get(path) for path in ("/", "/progress", "/log", "/accounts")]
    answers += [statistician.post("/unblinded", purpose="p")]
    for answer in answers:
        assert "<u>" not in answer.text
        assert MARKUP in text_of(answer)
        assert "default-src 'none'" in answer.headers["Content-Security-Policy"]
        assert answer.headers["Cache-Control"] == "no-store"
    assert "\n\"'=" in admin.get("/patients.csv").text


def test_a_long_list_comes_in_pages(service, monkeypatch):
    monkeypatch.setattr("scara_core.serve.pages.rendering.PAGE_SIZE", 2)
    north = service.user("n", sites=["north"])
    for name in "abc":
        north.enrol(f"id-{name}")
    found = {}
    for query in ("", "page=2", "page=99", "page=x", "find=ID-B"):
        text = north.get(f"/?{query}").text
        found[query] = "".join(name for name in "abc" if f">id-{name}<" in text)
    assert list(found.values()) == ["bc", "a", "a", "bc", "b"]


def test_the_administrator_sees_a_token_only_for_a_system(service):
    admin = service.user("a", "administrator")
    assert "scara_" not in admin.post("/accounts", name="p", role="enroller", site="west").text
    issued = admin.post("/account?name=p", action="reset", wants_token="on")
    assert service.accounts.with_token(re.search(r"scara_[\w-]+", issued.text)[0]).name == "p"


def test_a_blinded_administrator_cannot_gain_the_arms(service):
    admin = service.user("a", "administrator")
    service.user("s", "statistician", logged_in=False)
    service.user("m", "monitor", logged_in=False)
    head = service.trial.status()["head"]
    for path, form in [
        ("/accounts", {"name": "x", "role": "statistician"}),
        ("/account?name=m", {"action": "change", "role": "statistician"}),
        ("/account?name=s", {"action": "reset"}),
        ("/account?name=A", {"action": "change", "role": "enroller"}),
    ]:
        assert admin.post(path, every_site="on", **form).status_code == 403
    assert admin.post("/accounts", name="x", role="enroller").status_code == 422  # No site ticked.
    assert service.trial.status()["head"] == head
    admin.post("/account?name=m", action="change", role="enroller", site="west")
    admin.post("/account?name=s", action="revoke")
    found = [(each.role, each.sites, each.revoked) for each in service.accounts.all()[1:]]
    assert found == [("enroller", ("west",), False), ("statistician", (), True)]
