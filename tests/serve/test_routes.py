"""Every route, tried by every role."""

import pytest
from serve_support import ARMS, Service, User, site_trial

pytestmark = pytest.mark.filterwarnings("ignore::scara_core.ScaraWarning")

ROLES = {
    "enroller": ["north"],
    "site monitor": ["north"],
    "monitor": [],
    "statistician": [],
    "administrator": [],
}
EVERYONE, ENROLLER, ADMINISTRATOR = set(ROLES), {"enroller"}, {"administrator"}
OFFICE = {"monitor", "statistician", "administrator"}
# A new route fails the test until it is listed here.
ALLOWED = {
    "/static/<path:filename>": EVERYONE | {"nobody"},
    "/login": EVERYONE | {"nobody"},
    "/password": EVERYONE,
    "/": EVERYONE,
    "/patient": EVERYONE,
    "/progress": EVERYONE,
    "GET /api/v1/patients": EVERYONE,
    "/api/v1/patients/<text:patient>": EVERYONE,
    "POST /api/v1/patients": ENROLLER,
    "/api/v1/responses": ENROLLER,
    "/api/v1/corrections": ENROLLER,
    "/enrol": ENROLLER,
    "/enrol/review": ENROLLER,
    "/enrol/confirm": ENROLLER,
    "/patient/response": ENROLLER,
    "/patient/correction": ENROLLER,
    "/patient/event": ENROLLER,
    "/patient/assignment": ENROLLER,
    "/patient/unblind": ENROLLER,
    "/log": OFFICE,
    "/patients.csv": OFFICE,
    "/unblinded": {"statistician"},
    "/accounts": ADMINISTRATOR,
    "/account": ADMINISTRATOR,
    "/decisions": ADMINISTRATOR,
    "/logout": EVERYONE,
}
SHOW_AN_ARM = {("statistician", "POST /unblinded"), ("enroller", "POST /patient/unblind")}
ALSO_IF_OPEN = {
    ("enroller", "POST /api/v1/patients"),
    ("enroller", "GET /api/v1/patients/<text:patient>"),
    ("enroller", "POST /enrol/confirm"),
    ("enroller", "POST /patient/assignment"),
}


def attempt(user, method, rule, patient, site):
    """A well-formed request about this patient."""
    path = rule.replace("<text:patient>", patient).replace("<path:filename>", "style.css")
    path += f"?id={patient}&name=other" + f"&site={site}" * bool(site)
    about = {"id": patient, **({"site": site} if site else {})}
    if rule.startswith("/api/"):
        body = {
            "patients": {"covariates": {"x": 1}},
            "responses": {"response": 2},
            "corrections": {"values": {"y": 3}, "reason": "r"},
        }
        body = about | body[rule.split("/")[-1]] if method == "POST" else None
        return user.api(path.removeprefix("/api/v1/"), body)
    if method == "GET":
        return user.get(path)
    form = {"reason": "r", "purpose": "p", "event": "in_error", "role": "monitor"}
    return user.post(path, {"x": 1, "y": 3}, name=f"new {id(user)}", **about, **form)


@pytest.mark.parametrize(("column", "double_blind"), [(True, True), (False, False)])
def test_no_arm_and_no_other_sites_patient_where_it_does_not_belong(column, double_blind, tmp_path):
    trial = site_trial(tmp_path, column=column, double_blind=double_blind)
    service = Service(trial)
    service.user("other", sites=["south"], logged_in=False)
    trial.enroll("own-1", {"x": 1}, site="north")
    foreign = trial.enroll("foreign-1", {"x": 7.654}, site="south")
    trial.mark("foreign-1", "other_treatment", reason="r", received=ARMS[0])
    private = ["foreign-1", "7.654", *([foreign.kit] if double_blind else [])]
    users = {name: service.user(name, name.split()[-1], sites) for name, sites in ROLES.items()}
    users["nobody"] = User(service.app)

    rules = sorted(service.app.url_map.iter_rules(), key=lambda rule: rule.rule == "/logout")
    routes = [(m, rule.rule) for rule in rules for m in sorted(rule.methods - {"HEAD", "OPTIONS"})]
    showed_arm, showed_foreign = set(), set()
    for method, rule in routes:
        allowed = ALLOWED.get(f"{method} {rule}") or ALLOWED[rule]
        for name, user in users.items():
            before = trial.status()["head"]
            answer = attempt(user, method, rule, "own-1", "north")
            where = (name, f"{method} {rule}")
            if name in allowed:
                assert answer.status_code in (200, 303, 422), where
                assert rule == "/logout" or "/login" not in (answer.location or ""), where
            else:
                refusal = 403 if name != "nobody" else 401 if "/api/" in rule else 303
                assert (answer.status_code, trial.status()["head"]) == (refusal, before), where
            seen = answer.text + str(answer.headers)
            if any(arm in seen for arm in ARMS):
                showed_arm.add(where)
            if any(text in seen for text in private):
                showed_foreign.add(name)
            if ROLES.get(name) and "patient" in rule and where[1] != "GET /api/v1/patients":
                # Enrolling with no site would make a namesake at the caller's own.
                for site in ["south"] if rule == "/api/v1/patients" else ["south", None]:
                    before = trial.status()["head"]
                    there = attempt(user, method, rule, "foreign-1", site)
                    nowhere = attempt(user, method, rule, "foreign-2", site)
                    assert there.status_code == nowhere.status_code in (403, 404), where
                    assert without_token(there) == without_token(nowhere), where
                    assert trial.status()["head"] == before, where
            if name == "enroller" and rule.startswith("/enrol/"):
                assert attempt(user, method, rule, "foreign-1", "south").status_code == 403
    assert showed_arm == SHOW_AN_ARM | (set() if double_blind else ALSO_IF_OPEN)
    assert showed_foreign == OFFICE


def without_token(answer):
    return [line for line in answer.text.splitlines() if "csrf_token" not in line]


def test_every_form_needs_its_own_sessions_token(service):
    users = [service.user(role, role) for role in ("enroller", "statistician", "administrator")]
    head, stolen = service.trial.status()["head"], User(service.app).csrf()
    for rule in service.app.url_map.iter_rules():
        if "POST" in rule.methods and not rule.rule.startswith("/api/"):
            for form in ({}, {"csrf_token": stolen}):
                found = {user.client.post(rule.rule, data=form).status_code for user in users}
                assert found - {403} == {400}, rule
    assert service.trial.status()["head"] == head


def test_a_route_that_declares_no_permission_is_closed(service):
    service.app.add_url_rule("/forgotten", view_func=lambda: "open")
    assert service.user("a", "administrator").get("/forgotten").status_code == 403
