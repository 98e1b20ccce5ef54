"""Accounts, log-ins, and the commands `scara user` and `scara serve`."""

import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import urllib.request
from contextlib import closing

import pytest
from live_support import entries, start
from serve_support import ARMS, PASSWORD, Service, User, site_trial, text_of
from support import DATA

from scara_core import Trial
from scara_core.serve import server

pytestmark = pytest.mark.filterwarnings("ignore::scara_core.ScaraWarning")


def events(trial):
    return [(e["user"], e["event"]) for e in entries(trial.path) if e["kind"] == "account"]


@pytest.fixture
def clock(service):
    now = [1e9]
    service.logins.clock = lambda: now[0]
    return now


def test_the_first_password_opens_nothing_but_its_change(service):
    user = service.user("Ana", logged_in=False)
    other = User(service.app)
    for each in (user, other):
        each.post("/login", name="ana", password=user.password)
    assert user.get("/enrol").location == "/password"
    for new, words in [("short", "Use 12"), ("a" * 20, "too easy"), (user.password, "the same")]:
        assert words in text_of(user.post("/password", old=user.password, new=new, again=new))
    assert "wrong" in text_of(user.post("/password", old="x", new=PASSWORD, again=PASSWORD))
    user.post("/password", old=user.password, new=PASSWORD, again=PASSWORD)
    assert user.get("/enrol").status_code == 200
    assert other.get("/enrol").location == "/login?ended=1"
    assert [event for _, event in events(service.trial)] == [
        *("grant", "login", "login", "login_failed", "password_changed")
    ]


@pytest.mark.parametrize("name", ["ana", "nobody"])
def test_failed_log_ins_bring_a_growing_delay_whether_or_not_the_name_exists(name, service, clock):
    user = service.user("ana", logged_in=False)
    tried = lambda password: user.post("/login", name=name, password=password)  # noqa: E731
    assert [tried("guess").status_code for _ in range(5)] == [422] * 5
    for delay in (30, 60, 120, 240, 300, 300):
        refused = tried(user.password)
        assert (refused.status_code, f"Wait {delay} seconds" in refused.text) == (429, True)
        clock[0] += delay
        assert tried("guess").status_code == 422
    clock[0] += 300
    assert tried(user.password).status_code == (303 if name == "ana" else 422)
    assert "nobody" not in json.dumps(entries(service.trial.path))


def test_a_session_ends_when_idle_and_after_twelve_hours(service, clock):
    idle, busy = service.user("idle"), service.user("busy")
    service.logins.idle_seconds = 3 * 3600
    for step in range(1, 5):
        clock[0] += 2.9 * 3600
        assert busy.get("/password").status_code == 200
        if step == 2:
            assert idle.post("/enrol/confirm", {"x": 1}, id="1", site="west").status_code == 303
    clock[0] += 3600
    assert busy.get("/password").status_code == 303
    assert events(service.trial)[-2:] == [("idle", "session_expired"), ("busy", "session_expired")]
    assert service.trial.status()["enrolled"] == 0


def test_a_session_outlasts_a_restart_but_a_copy_of_its_cookie_not_the_log_out(service):
    user, copy = service.user("ana"), User(Service(Trial(service.trial.path)).app)
    cookie = user.client.get_cookie(service.app.config["SESSION_COOKIE_NAME"])
    assert (cookie.http_only, cookie.same_site, cookie.secure) == (True, "Lax", False)
    copy.client.set_cookie(cookie.key, cookie.value)
    assert copy.get("/").status_code == 200
    user.post("/logout")
    assert copy.get("/").status_code == 303


def test_behind_tls_the_cookie_is_secure(tmp_path):
    answer = User(Service(site_trial(tmp_path), behind_tls=True).app).get("/login")
    assert "Secure" in answer.headers["Set-Cookie"]
    assert "Strict-Transport-Security" in answer.headers


def test_the_commands_take_effect_at_once_and_are_logged(service, scara):
    path, ana = service.trial.path, service.user("ana", sites=["north"])
    ana.enrol("1")
    assert scara("user", "change", path, "ana", "--site", "SOUTH", "--user", "boss").code == 0
    assert ana.get("/patient?id=1").status_code == 404
    new = scara("user", "reset", path, "ana", "--json", "--user", "boss").json
    assert (ana.get("/").status_code, ana.api("patients").status_code) == (303, 401)
    assert ana.post("/login", name="ana", password=PASSWORD).status_code == 422
    assert ana.post("/login", name="ana", password=new["password"]).status_code == 303
    ana.token = new["token"]
    assert ana.api("patients").status_code == 200
    scara("user", "revoke", path, "ana", "--user", "boss")
    assert (ana.get("/password").status_code, ana.api("patients").status_code) == (303, 401)
    assert ana.post("/login", name="ana", password=new["password"]).status_code == 422
    assert scara("user", "list", path, "--json").json == {
        "accounts": [{"name": "ana", "role": "enroller", "sites": ["south"], "revoked": True}]
    }
    by_boss = [event for user, event in events(service.trial) if user == "boss"]
    assert by_boss == ["change", "reset", "revoke"]


def test_bad_commands_name_the_mend(service, scara, tmp_path):
    path = service.trial.path
    service.user("ana", logged_in=False)
    service.trial.backup(tmp_path / "copy.db")
    with server.listen("127.0.0.1", 0) as taken:
        for words, said in [
            (["user", "add", path, "ANA", "--role", "monitor"], "is taken"),
            (["user", "add", path, " ", "--role", "monitor"], "cannot be a name"),
            (["user", "add", path, "b", "--role", "enroler"], "Did you mean 'enroller'"),
            (["user", "add", path, "b", "--role", "enroller", "--site", "nort"], "mean 'north'"),
            (["user", "add", path, "b", "--role", "statistician", "--site", "west"], "no site"),
            (["user", "add", tmp_path / "no.db", "b", "--role", "monitor"], "no trial file"),
            (["user", "change", path, "ana"], "say what changes"),
            (["user", "revoke", path, "anna"], "Did you mean 'ana'"),
            (["serve", tmp_path / "copy.db"], "is a backup"),
            (["serve", path, "--port", taken.getsockname()[1]], "another --port"),
            (["trial", "export", path, f"{path}.accounts"], "never replaces"),
        ]:
            result = scara(*words)
            assert (result.code, said in result.err) == (2, True), result.err
    assert len(service.accounts.all()) == 1
    assert {file.name for file in tmp_path.iterdir()} == {"T.db", "T.db.accounts", "copy.db"}


def test_no_file_of_the_trial_holds_a_secret(service, tmp_path):
    user, trial = service.user("ana", sites=["north"]), service.trial
    user.enrol("1")
    user.post("/login", name=PASSWORD, password="ana")
    trial.backup(tmp_path / "copy.db")
    with closing(sqlite3.connect(service.accounts.file.path)) as db:
        stored = [*db.execute("SELECT password, token FROM accounts").fetchone()]
    assert stored[0].startswith("$argon2id$")
    plain = [PASSWORD, user.password, user.token]
    shared = [(tmp_path / name).read_bytes() for name in ("T.db", "copy.db")]
    shared += [show(unblinded=True).to_csv().encode() for show in (trial.export, trial.log)]
    for secret in [*plain, *stored, service.app.secret_key]:
        assert not any(secret.encode() in content for content in shared)
    assert not any(secret.encode() in service.accounts.file.path.read_bytes() for secret in plain)
    if os.name == "posix":
        assert service.accounts.file.path.stat().st_mode & 0o777 == 0o600


def test_accounts_of_another_trial_or_format_are_refused(service, scara):
    path, accounts = service.trial.path, service.accounts.file.path
    path.unlink()
    start(path)
    assert "accounts of another trial" in scara("user", "list", path).err
    for pragma, said in [("user_version = 2", "Upgrade"), ("application_id = 0", "is not a file")]:
        with closing(sqlite3.connect(accounts)) as db:
            db.execute(f"PRAGMA {pragma}")
        assert said in scara("user", "list", path).err
    accounts.write_text("notes\n" * 100)
    assert "move it away" in scara("user", "list", path).err
    assert accounts.read_text() == "notes\n" * 100


def test_the_frozen_accounts_still_work(tmp_path):
    shutil.copy(DATA / "frozen" / "trial-schema-1.db", tmp_path / "T.db")
    shutil.copy(DATA / "frozen" / "accounts-format-1.db", tmp_path / "T.db.accounts")
    service = Service(Trial(tmp_path / "T.db"))
    assert [tuple(each.to_dict().values()) for each in service.accounts.all()] == [
        ("Ana", "enroller", ["north"], False),
        ("Ben", "monitor", [], True),
    ]
    ana = User(service.app, "scara_sample-token")
    assert ana.api("patients").status_code == 200
    ana.post("/login", name="Ana", password=PASSWORD)
    assert ana.get("/").status_code == 200


def test_without_the_extra_the_message_says_what_to_install(scara, monkeypatch):
    monkeypatch.setitem(sys.modules, "waitress", None)
    for words in (["serve", "T.db"], ["user", "list", "T.db"]):
        result = scara(*words)
        assert (result.code, 'pip install "scara-core[serve]"' in result.err) == (2, True)


def test_the_command_serves_on_loopback_and_only_it_imports_the_service(tmp_path, scara):
    path = site_trial(tmp_path).path
    added = scara("user", "add", path, "edc", "--role", "enroller", "--site", "north", "--json")
    script = (
        "import sys; from scara_core.cli.app import build, main; build();"
        "assert not {'flask', 'argon2', 'scara_core.serve'} & set(sys.modules); main()"
    )
    words = [sys.executable, "-c", script, "serve", path, "--port", "0"]
    with subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as process:
        try:
            address = re.search(r"http://127\.0\.0\.1:\d+", process.stdout.readline().decode())[0]
            request = urllib.request.Request(
                f"{address}/api/v1/patients",
                b'{"id": "1", "covariates": {"x": 1}}',
                {"Authorization": f"Bearer {added.json['token']}"},
            )
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(request, timeout=120) as answer:
                assert json.load(answer)["arm"] in ARMS
        finally:
            process.kill()
