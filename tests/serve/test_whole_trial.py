"""A double-blind trial at three sites, in a browser, from the first log-in to the lock.

Set SCARA_SCREENSHOTS to a folder to keep a picture of each step.
"""

import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from live_support import entries
from playwright.sync_api import sync_playwright
from serve_support import ARMS, PASSWORD, SITES, kit_list, running

from scara_core import Trial
from scara_core.serve.app import create_app

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [
    pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on PATH"),
    pytest.mark.filterwarnings("ignore::scara_core.ScaraWarning"),
]

PHONE, DESKTOP = {"width": 360, "height": 640}, {"width": 1100, "height": 700}
# Features of Chromium that cost time on every page, or that call its maker's servers.
UNUSED = (
    "RenderDocument,PaintHolding,InitialWebUI,WebUIOmniboxPopup,WebUIOmniboxAimPopup,"
    "WebUIReloadButton,AutofillServerCommunication,MediaRouter,OptimizationHints,Translate"
)
DESIGN = """
arms = ["Placebo", "Verum"]
max_n = {max_n}
response = {{ kind = "gaussian", formula = "change ~ 1", better = "lower" }}
burn_in = {{ per_arm = 2 }}
allocation = {{ kind = "floor", minimum = 0.2, rule = {{ kind = "skewed" }} }}
stopping = {{ kind = "fixed", n = {max_n} }}

[covariates]
age = {{ range = [18, 90] }}
sex = {{ levels = ["F", "M"] }}
site = {{ levels = {sites} }}
"""


class Person:
    """After each step, checks that the page fits its screen, and shows no arm unless it should."""

    def __init__(self, browser, address, name, password, screen):
        self.page = browser.new_context(base_url=address, viewport=screen).new_page()
        self.name, self.steps = name, 0
        self.visit("/")
        self.send("Log in", name=name, password=password)
        self.send("Change the password", old=password, new=PASSWORD, again=PASSWORD)

    def visit(self, path):
        self.page.goto(path)
        return self.look()

    def send(self, label, *, unblinded=False, **boxes):
        for name, value in boxes.items():
            box = self.page.locator(f"[name='{name}'], [name='value.{name}']")
            if isinstance(value, list):
                box.select_option(value)
            else:
                box.fill(str(value))
        with self.page.expect_navigation():
            self.page.locator(f":is(a, button):text-is('{label}')").click()
        return self.look(unblinded)

    def look(self, unblinded=False):
        text, source, overflow = self.page.evaluate(
            "() => [document.body.innerText, document.body.outerHTML,"
            " document.documentElement.scrollWidth - document.documentElement.clientWidth]"
        )
        assert overflow == 0
        assert any(arm in source for arm in ARMS) == unblinded
        assert "not validated" in text
        if folder := os.environ.get("SCARA_SCREENSHOTS"):
            self.steps += 1
            picture = Path(folder) / f"{self.name}-{self.steps:02}.png"
            self.page.screenshot(path=picture, full_page=True)
        return " ".join(text.split())

    def review(self, patient, age):
        self.visit("/enrol")
        return self.send("Review", id=patient, age=age, sex=["F"])

    def result(self):
        return self.page.locator(".result strong").inner_text()

    def treat(self, patient, age, change):
        self.review(patient, age)
        self.send("Confirm and randomise")
        kit = self.result()
        self.respond(change)
        return kit

    def respond(self, change):
        self.send("Open this patient")
        self.send("Record the response")
        assert "The response is recorded" in self.send("Record", change=change)

    def decide(self, decision):
        self.visit("/decisions")
        self.page.check("[name=confirmed]")
        return self.send("Apply the decision", decision=[decision], reason="the committee's advice")


@pytest.fixture
def browser():
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    with sync_playwright() as driver:
        flags = [*(f"--disable-{name}" for name in quiet), f"--disable-features={UNUSED}"]
        yield driver.chromium.launch(executable_path=CHROMIUM, args=flags)


def test_a_blinded_trial_at_three_sites(browser, scara, tmp_path):
    path, design, kits = tmp_path / "HOPE.db", tmp_path / "design.toml", kit_list()
    design.write_text(DESIGN.format(max_n=4, sites=SITES[:2]))
    assert scara("trial", "init", path, design).code == 0
    trial, given = Trial(path), {}
    trial.import_kits(kits[kits["site"] != "west"])
    first = {
        name: scara("user", "add", path, name, "--role", role, "--json").json["password"]
        for name, role in [("Ada", "administrator"), ("Sam", "statistician")]
    }
    with running(create_app(Trial(path))) as address:
        admin = Person(browser, address, "Ada", first["Ada"], DESKTOP)

        def nurse(name, site):
            admin.visit("/accounts")
            admin.page.check(f"[name=site][value={site}]")
            admin.send("Add the account", name=name, role=["enroller"])
            return Person(browser, address, name, admin.page.inner_text("#password"), PHONE)

        north, south = nurse("Nia", "north"), nurse("Sol", "south")
        assert "outside the declared range" in north.review("001", 7)
        north.send("Review", age=71)
        north.send("Change")
        assert "age 70 sex F" in north.send("Review", age=70)
        with north.page.expect_navigation():
            north.page.get_by_text("Confirm and randomise").dblclick()
        north.look()
        given["north", "001"] = north.result()
        north.page.reload()
        assert "Already randomised" in north.look()
        assert north.result() == given["north", "001"]
        north.respond(-1.5)
        north.send("Correct a value")
        assert "age 68" in north.send("Save the correction", age=68, reason="wrong year of birth")

        assert "No patient with this id" in south.visit("/patient?id=001&site=north")
        given["south", "001"] = south.treat("001", 55, 0.5)
        south.send("Emergency unblinding")
        south.send("Show the treatment", reason="anaphylaxis", unblinded=True)
        assert south.result() == kits.set_index("kit")["arm"][given["south", "001"]]
        assert "code was broken" in south.send("Hide it")

        south.review("002", 44)
        admin.decide("pause")
        assert "nobody was randomised" in south.send("Confirm and randomise")
        design.write_text(DESIGN.format(max_n=5, sites=SITES))
        assert scara("trial", "amend", path, design, "--reason", "a third site").code == 0
        trial.import_kits(kits[kits["site"] == "west"])
        admin.decide("resume")

        west = nurse("Wen", "west")
        given["south", "002"] = south.treat("002", 44, 1.25)
        given["west", "001"] = west.treat("001", 39, -0.25)
        given["west", "002"] = west.treat("002", 82, 2)
        assert "No patient can be randomised now" in north.visit("/enrol")
        assert "2 patients" in west.visit("/")
        assert "enrolled 5 of at most 5" in west.visit("/progress")
        assert "The data are locked" in admin.decide("lock")
        admin.visit("/log")
        north.visit("/patient/correction?id=001")
        assert "can no longer change" in north.send("Save the correction", age=69, reason="late")

        statistician = Person(browser, address, "Sam", first["Sam"], DESKTOP)
        statistician.visit("/unblinded")
        statistician.page.fill("[name=purpose]", "final analysis")
        with statistician.page.expect_download() as download:
            statistician.page.get_by_text("Download the table").click()
        table = pd.read_csv(download.value.path(), dtype={"id": str})
        assert "5 patients enrolled" in statistician.send("Show the analysis", unblinded=True)
        browser.close()

    assert table.set_index(["site", "id"])["kit"].to_dict() == given
    assert table["age"].tolist() == [68, 55, 44, 39, 82]
    assert table["change"].tolist() == [-1.5, 0.5, 1.25, -0.25, 2]
    assert len(table.merge(kits, on=["kit", "arm", "site"])) == 5
    log = [(entry["kind"], entry["user"]) for entry in entries(path)]
    assert [user for kind, user in log if kind == "enroll"] == ["Nia", "Sol", "Sol", "Wen", "Wen"]
    assert [user for kind, user in log if kind == "unblind"] == ["Sol", "Sam", "Sam"]
    assert ("lock", "Ada") in log
    assert trial.verify().ok
