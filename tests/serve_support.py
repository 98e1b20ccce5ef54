"""A trial with its web service, and people who use it, for the tests."""

import html
import re
import threading
from contextlib import contextmanager

import jinja2
import numpy as np
import pandas as pd
from live_support import live_design, start

from scara_core import Covariate
from scara_core.serve import server
from scara_core.serve.app import create_app

ARMS = ["Placebo", "Verum"]
SITES = ["north", "south", "west"]
PASSWORD = "seven green bottles"
X = {"x": Covariate(range=(-9, 9))}


def kit_list(sites=SITES, per_arm=12):
    rows = [(arm, site) for site in sites for arm in ARMS for _ in range(per_arm)]
    codes = [f"K-{n}" for n in 100 + np.random.default_rng(1).permutation(len(rows))]
    return pd.DataFrame(rows, columns=["arm", "site"]).assign(kit=codes)


def site_trial(folder, *, column=True, double_blind=False):
    covariates = X | ({"site": Covariate(levels=SITES)} if column else {})
    trial = start(folder / "T.db", live_design(covariates=covariates))
    if double_blind:
        trial.import_kits(kit_list())
    return trial


class _Memory(dict):
    def set(self, name, value):
        self[name] = value


_TEMPLATES = jinja2.MemcachedBytecodeCache(_Memory())  # Compiled once, and not for each test.


class Service:
    def __init__(self, trial, **options):
        self.trial, self.app = trial, create_app(trial, **options)
        self.app.jinja_env.bytecode_cache = _TEMPLATES
        self.logins = self.app.extensions["logins"]
        self.accounts = self.logins.accounts

    def user(self, name, role="enroller", sites=(), *, logged_in=True):
        issued = self.accounts.add(name, role, sites)
        user = User(self.app, issued.token, issued.password)
        if logged_in:
            user.post("/login", name=name, password=issued.password)
            user.post("/password", old=issued.password, new=PASSWORD, again=PASSWORD)
        return user


class User:
    """One browser, and one token."""

    def __init__(self, app, token="", password=""):
        self.client, self.token, self.password = app.test_client(), token, password
        self.get = self.client.get

    def csrf(self):
        return re.search(r'name="csrf_token" value="(.*?)"', self.get("/login").text)[1]

    def post(self, path, values=None, /, **form):
        form |= {f"value.{name}": value for name, value in (values or {}).items()}
        return self.client.post(path, data={"csrf_token": self.csrf(), **form})

    def api(self, path, body=None, **options):
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        method = "POST" if body is not None or options else "GET"
        options = options or ({} if body is None else {"json": body})
        return self.client.open(f"/api/v1/{path}", method=method, headers=headers, **options)

    def enrol(self, patient, x=1, **more):
        return self.api("patients", {"id": patient, "covariates": {"x": x}, **more})


def text_of(response):
    return " ".join(html.unescape(re.sub(r"<.*?>", " ", response.text, flags=re.DOTALL)).split())


@contextmanager
def running(app):
    """The production server, on a free port of this computer. Yields its address."""
    with server.listen("127.0.0.1", 0) as listener:
        made = server.create_server(app, listener)
        thread = threading.Thread(target=made.run, daemon=True)
        thread.start()
        try:
            yield server.address_of(listener)
        finally:
            made.task_dispatcher.shutdown()
            made.trigger.pull_trigger(lambda: made.asyncore.close_all(made._map))
            thread.join(30)
