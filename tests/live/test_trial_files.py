"""A trial's path, given where another belongs, costs neither its locks nor its content."""

import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import attrs
import pytest
from live_support import live_design, start, treat
from support import make_design, make_scenario

import scara_core as core
from scara_core import InputError, ScaraError, Trial
from scara_core.report import write_report
from scara_plugins.allocation import Skewed
from scara_plugins.covariates import Resample
from scara_plugins.stopping import Fixed

pytestmark = [
    pytest.mark.skipif(not hasattr(os, "fork"), reason="it needs POSIX locks"),
    pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning"),
]

SMALL = make_design(stopping=Fixed(n=30))


@attrs.frozen(kw_only=True)
class WithFile(Skewed):
    file: Path


def simulate(design=SMALL, **options):
    return core.simulate(design, make_scenario(), replicates=1, seed=1, workers=1, **options)


def run_with(name, part):
    """A saved run, one of whose files is a link to `name`."""
    simulate(out="run")
    (file,) = Path("run").glob(part)
    file.unlink()
    file.symlink_to(Path(name).absolute())
    return "run"


REFUSED = {
    "table": core.read_table,
    "analysis": lambda name: core.analyze(live_design(), name),
    "import": lambda name: Trial("T.db").import_table(name),
    "resample": lambda name: Resample(table=Path(name), columns=["x"]),
    "design": core.load_design,
    "scenario": core.load_scenario,
    "plugin": lambda name: core.Registry.installed().with_file(name),
    "saved run": core.load_run,
    "run's manifest": lambda name: core.load_run(run_with(name, "run.json")),
    "run's chunk": lambda name: core.load_run(run_with(name, "chunks/*")),
    "run's lock": lambda name: simulate(out=run_with(name, "run.lock")),
    "new trial": lambda name: start(name),
    "report's name": lambda name: write_report("T.db", name, checks=False),
    "csv": lambda name: simulate().to_csv(name),
    "out": lambda name: simulate(out=name),
    "below out": lambda name: simulate(out=Path(name, "run")),
}


def is_locked():
    """Whether some other process holds a lock on T.db. Only another process can tell."""
    import fcntl

    if (pid := os.fork()) == 0:
        with suppress(OSError), open("T.db", "rb+") as file:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            os._exit(0)
        os._exit(1)
    return os.waitpid(pid, 0)[1] != 0


@pytest.fixture
def trial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trial = start("T.db")
    treat(trial, [0])
    os.symlink("T.db", "soft.html")
    os.link("T.db", "hard.html")
    assert not is_locked()
    return trial


@pytest.fixture
def held(trial):
    """The trial, while a change to it is under way in this process."""
    with closing(sqlite3.connect("T.db", isolation_level=None)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        connection.execute("UPDATE trial SET entries = entries + 1")
        journal = os.stat("T.db-journal")
        yield trial
        assert is_locked()
        assert os.stat("T.db-journal").st_ino == journal.st_ino
    assert trial.verify().ok
    assert trial.status()["enrolled"] == 1


@pytest.mark.parametrize("use", REFUSED)
def test_a_trial_is_refused_wherever_another_file_belongs(held, use):
    names = ["T.db"] if "run's" in use else ["T.db", "soft.html", "hard.html", "T.db-journal"]
    for name in names:
        with pytest.raises(InputError):
            REFUSED[use](name)


def test_a_component_cannot_have_a_trial_hashed(held):
    with pytest.raises(InputError, match="a trial's file"):
        simulate(attrs.evolve(SMALL, allocation=WithFile(file=Path("T.db"))), out="run")


def test_reports_and_commands_keep_the_lock(held, scara):
    assert write_report("T.db", "report.html", checks=False).ok
    for words in (
        ("trial", "export", "T.db", "hard.html"),
        ("rerandomize", "T.db", "soft.html"),
        ("rerandomize", "T.db-journal"),
        ("trial", "status", "T.db", "--plugin", "T.db"),
    ):
        assert scara(*words).code == 2


@pytest.mark.parametrize("name", ["T.db-journal", "T.db-wal", "T.db-shm"])
@pytest.mark.parametrize("use", ["new trial", "csv", "out", "below out"])
def test_nothing_takes_a_name_that_sqlite_would_delete_or_need(trial, name, use):
    with pytest.raises(ScaraError, match="belongs to a trial"):
        REFUSED[use](name)
    assert not os.path.exists(name)


def test_a_trial_is_recognised_whatever_its_state_and_nothing_else_is(trial):
    from scara_core.base.trial_files import is_trial_file

    Path("cut.db").write_bytes(Path("T.db").read_bytes()[:5000])
    Path("table.csv").write_text("id,y\n" * 50)
    Path("empty").touch()
    os.mkfifo("pipe")
    with closing(sqlite3.connect("other.db")) as other:
        other.executescript("PRAGMA journal_mode = WAL; CREATE TABLE t (x)")
    with closing(sqlite3.connect("T.db", isolation_level=None)) as connection:
        connection.execute("BEGIN EXCLUSIVE")
        connection.execute("UPDATE trial SET entries = 0")
        os.link("T.db-journal", "linked")
        before = sorted(os.listdir())
        found = {name for name in (*before, ".", "none", "table.csv-wal") if is_trial_file(name)}
        assert found == {"T.db", "T.db-journal", "linked", "soft.html", "hard.html", "cut.db"}
        assert sorted(os.listdir()) == before
        assert is_locked()
