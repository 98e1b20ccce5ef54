"""The JSON API."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from live_support import as_release_0_1_0, entries, live_design, start, survival_design, treat
from serve_support import ARMS, Service, User, site_trial, text_of

from scara_core import Covariate
from scara_plugins.response import Logistic, Ordinal, Poisson

pytestmark = pytest.mark.filterwarnings("ignore::scara_core.ScaraWarning")


@pytest.mark.parametrize("column", [True, False])
def test_a_site_enrols_retries_and_finds_only_its_own(column, tmp_path):
    service = Service(site_trial(tmp_path, column=column))
    north, south = (service.user(site, sites=[site]) for site in ("north", "south"))
    absent = south.api("patients/001")
    first, again = north.enrol("001").json, north.enrol("001").json
    assert first["arm"] == again["arm"] == north.api("patients/001").json["arm"] in ARMS
    assert (first["changed"], again["changed"]) == (True, False)
    assert north.enrol("001", x=2).status_code == 422
    for path in ("patients/001", "patients/001?site=north"):
        assert (south.api(path).status_code, south.api(path).json) == (404, absent.json)
    assert south.enrol("002", site="north").status_code == 403
    assert south.enrol("001", x=2).json["changed"]
    assert south.api("responses", {"id": "001", "response": 0.5}).json["changed"]
    assert not south.api("responses", {"id": "001", "response": 0.5}).json["changed"]
    assert south.api("corrections", {"id": "001", "values": {"x": 3}, "reason": "r"}).json[
        "changed"
    ]
    table = service.trial.export(unblinded=True).fillna({"y": 0})
    assert table[["site", "x", "y"]].to_numpy().tolist() == [["north", 1, 0], ["south", 3, 0.5]]
    assert table["arm"][0] == first["arm"]
    made = [(e["kind"], e["user"]) for e in entries(service.trial.path) if "covariates" in e]
    assert made[1:] == [("enroll", "north"), ("enroll", "south")]
    assert service.trial.verify(first["head"]).ok


def test_the_site_may_come_as_a_covariate(service):
    north, both = service.user("n", sites=["north"]), service.user("b", sites=["north", "south"])
    at = lambda site: {"id": "1", "covariates": {"x": 1, "site": site}}  # noqa: E731
    assert north.api("patients", at("south")).status_code == 403
    assert north.api("patients", at("south") | {"site": "north"}).status_code == 422
    assert north.api("patients", at("North")).json["changed"]
    assert "site is missing" in both.enrol("1").json["error"]
    assert both.api("patients", at("south")).json["changed"]
    assert "Give the site" in both.api("patients/1").json["error"]
    assert both.api("patients/1?site=south").json["site"] == "south"
    move = {"id": "1", "values": {"site": "west"}, "reason": "r"}
    assert "one site cannot change" in north.api("corrections", move).json["error"]


def test_a_double_blind_trial_gives_the_kit(tmp_path):
    north = Service(site_trial(tmp_path, double_blind=True)).user("n", sites=["north"])
    answers = [north.enrol("1").json, north.enrol("1").json, north.api("patients/1").json]
    assert len({answer["kit"] for answer in answers}) == 1
    assert not any("arm" in answer for answer in answers)


def test_only_a_live_token_is_taken(service):
    north = service.user("n", sites=["north"])
    assert north.enrol("1").status_code == 200
    assert north.get("/api/v1/patients/1").status_code == 401  # A session is not a token.
    for token in ("", "wrong", "é", north.token[:-1]):
        for path in ("patients/1", "nothing"):
            answer = User(service.app, token).api(path)
            assert (answer.status_code, answer.headers["WWW-Authenticate"]) == (401, "Bearer")
    service.accounts.revoke("n")
    assert north.api("patients/1").status_code == 401


def test_the_same_request_at_once_randomises_once(service):
    token = service.user("n", sites=["north"]).token
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: User(service.app, token).enrol("1").json, range(8)))
    assert sum(answer["changed"] for answer in answers) == 1
    assert len({answer["arm"] for answer in answers}) == 1


def test_bad_requests_are_refused_with_the_mend_and_change_nothing(service):
    north = service.user("n", sites=["north"])
    before = service.trial.status()["head"]
    for body, status, words in [
        ("", 400, "not valid JSON"),
        (b"\xff{", 400, "not valid JSON"),
        ("[" * 100_000, 400, "not valid JSON"),
        ("[]", 400, "must be a JSON object"),
        ("{}", 400, "'id' is missing"),
        ('{"id": true}', 400, "Give text or a whole number"),
        ('{"id": "\\ud800"}', 400, "not valid JSON"),
        ('{"id": "1", "id": "2"}', 400, "given twice"),
        ('{"id": "1", "covariate": {}}', 400, "Did you mean 'covariates'"),
        ('{"id": "1", "covariates": {"x": [1]}}', 400, "single values"),
        ('{"id": "1", "covariates": {"x": NaN}}', 400, "give null"),
        ('{"id": "1", "covariates": {"x": 1e999}}', 422, "too large"),
        ('{"id": "1", "covariates": {"x": 50}}', 422, 'reason as "out_of_range"'),
        ('{"id": "1", "covariates": {"x": 1, "z": 1}}', 422, "no covariate 'z'"),
        ('{"id": "1"}', 422, "'x' is missing"),
        ('{"id": " ", "covariates": {"x": 1}}', 422, "id is blank"),
        (" " * 300_000, 413, "exceeds"),
    ]:
        answer = north.api("patients", data=body)
        assert (answer.status_code, words in answer.json["error"]) == (status, True), answer.json
    assert service.trial.status()["head"] == before
    assert north.enrol("1", x=50, out_of_range="checked").json["changed"]


def test_an_id_may_hold_any_visible_text(service):
    north = service.user("n", sites=["north"])
    for patient, path in [("/a//b/", "%2Fa//b/"), ("é?#%", "%C3%A9%3F%23%25"), (7, "7")]:
        north.enrol(patient)
        assert north.api(f"patients/{path}").json["id"] == str(patient)


RESPONSES = {
    "binary": (Logistic(formula="y ~ x", better="lower", event="died"), {"y": "died"}, {"y": "no"}),
    "ordinal": (
        Ordinal(formula="y ~ x", levels=["mild", "bad", "worst"], better="lower"),
        {"y": "bad"},
        {"y": "worst"},
    ),
    "offset": (
        Poisson(formula="y ~ x", offset="log(years)", better="lower"),
        {"y": 3, "years": 1.5},
        {"y": 4, "years": 2},
    ),
    "follow-up": (None, {"months": 6, "died": 0}, {"months": 5, "died": 1}),
}


@pytest.mark.parametrize("kind", RESPONSES)
def test_each_kind_of_response_by_the_api_and_by_the_pages(kind, tmp_path):
    model, first, mended = RESPONSES[kind]
    design = live_design(response=model) if model else survival_design()
    user = Service(start(tmp_path / "T.db", design)).user("n", sites=["north"])
    assert user.enrol("api").json["changed"]
    assert "Randomised" in text_of(user.post("/enrol/confirm", {"x": 1}, id="page"))
    for name in first:
        assert f'name="value.{name}"' in user.get("/patient/response?id=page").text
    user.api("responses", {"id": "api", "response": first})
    user.post("/patient/response?id=page", first)
    assert [p["values"] for p in user.api("patients").json["patients"]] == [{"x": 1} | first] * 2
    form = user.get("/patient/correction?id=page").text
    for value in first.values():
        assert f'value="{value}" selected' in form or f'value="{value}" autocap' in form
    user.api("corrections", {"id": "api", "values": mended, "reason": "r"})
    user.post("/patient/correction?id=page", mended, reason="r")
    assert [p["values"] for p in user.api("patients").json["patients"]] == [{"x": 1} | mended] * 2


def test_a_trial_of_release_0_1_0_goes_on(tmp_path):
    treat(start(tmp_path / "T.db"), range(3))
    trial = as_release_0_1_0(tmp_path / "T.db")
    head, service = trial.status()["head"], Service(trial)
    north, office = service.user("n", sites=["north"]), service.user("office")
    if trial.status()["changed_plugins"]:
        assert "accept the change" in north.enrol("new").json["error"]
        trial.accept(reason="upgrade")
    assert north.enrol("new").json["arm"] in ARMS
    assert [user.api("patients/P0").status_code for user in (north, office)] == [404, 200]
    assert trial.verify(head).ok


def test_an_amendment_takes_effect_with_no_restart(service):
    office = service.user("office")
    assert "no site 'east'" in office.enrol("1", site="east").json["error"]
    sites = Covariate(levels=["north", "south", "west", "east"])
    covariates = {**service.trial.design.covariates, "site": sites}
    type(service.trial)(service.trial.path).amend(live_design(covariates=covariates), reason="r")
    assert office.enrol("1", site="east").json["changed"]


def test_a_lost_file_is_an_outage_whose_path_stays_private(service, tmp_path):
    north = service.user("n", sites=["north"])
    shutil.move(service.trial.path, tmp_path / "away")
    for answer in (north.enrol("1"), north.get("/")):
        assert answer.status_code == 503
        assert str(tmp_path) not in answer.text
