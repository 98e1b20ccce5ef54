"""Threads and processes mix every public call that takes a trial's path, and are killed.

    python tests/long_studies/trial_locks.py [ROUNDS] [--reads-only]

In each round two processes enrol patients and import responses, while another thread in each gives
the trial's path to one call after another. Both are then killed. Whatever they had reported as done
must be in the file, and the log must verify. It exits with 1 otherwise. It needs fork, and uses
only the public API, so that it runs on any release. `--reads-only` leaves out the calls that are
told to write to the trial's path, and so tests the locks alone.
"""

import contextlib
import os
import random
import select
import signal
import sys
import tempfile
import threading
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import pandas as pd

import scara_core as scara
from scara_core.cli.app import main as command
from scara_core.report import write_report
from scara_plugins.allocation import Floor, Skewed
from scara_plugins.covariates import Normal, Resample
from scara_plugins.response import Gaussian
from scara_plugins.stopping import Fixed

DESIGN = scara.Design(
    arms=["A", "B"],
    response=Gaussian(formula="y ~ x", better="higher"),
    allocation=Floor(rule=Skewed(), minimum=0.1),
    stopping=Fixed(n=1000),
    burn_in=scara.BurnIn(per_arm=4),
    covariates={"x": scara.Covariate(range=(-9, 9))},
    max_n=1000,
)
SCENARIO = scara.Scenario(
    coefficients={arm: {"Intercept": 0.0, "x": 1.0} for arm in "AB"},
    covariates=[Normal(name="x")],
    dispersion=1,
)
ROUNDS_PER_TRIAL = 5


def run_command(*words):
    with contextlib.suppress(SystemExit):
        command([str(word) for word in words])


def reading_calls(trial, name):
    """Calls that read `name`, which is the trial, a link to it or its journal."""
    return [
        lambda: write_report(name, trial.with_name("report.html"), checks=False),
        lambda: scara.Trial(trial).import_table(name),
        lambda: scara.read_table(name),
        lambda: scara.analyze(DESIGN, name),
        lambda: scara.rerandomize(DESIGN, name),
        lambda: scara.load_design(name),
        lambda: scara.load_scenario(name),
        lambda: scara.load_run(name),
        lambda: scara.Registry.installed().with_file(name),
        lambda: Resample(table=name, columns=["x"]),
        lambda: scara.Trial(name).status(unblinded=True),
        lambda: scara.Trial(name).export(),
        lambda: scara.Trial(name).log(),
        lambda: scara.Trial(name).verify(),
        lambda: run_command("rerandomize", name, "--replicates", "2"),
        lambda: run_command("trial", "export", trial, name),
        lambda: run_command("trial", "init", trial.with_name("other.db"), name),
    ]


def writing_calls(trial, name, simulation):
    """Calls that are told to make or replace `name`."""
    return [
        lambda: write_report(trial, name, checks=False),
        lambda: scara.Trial.create(name, DESIGN),
        lambda: simulation.to_csv(name),
        lambda: scara.simulate(DESIGN, SCENARIO, replicates=1, seed=1, workers=1, out=name),
    ]


def site(path, label, calls, chance, say):
    """Work until killed. Each line said is a change that a call has reported as done."""

    def misuse():
        while True:
            with contextlib.suppress(scara.ScaraError, OSError):
                chance.choice(calls)()
            say("call")

    trial, waiting = scara.Trial(path), []
    threading.Thread(target=misuse, daemon=True).start()
    for number in range(1000):
        patient = f"{label}-{number}"
        say(f"arm {patient} {trial.enroll(patient, {'x': chance.uniform(-2, 2)}).arm}")
        waiting.append((patient, round(chance.gauss(0, 1), 3)))
        if len(waiting) == 2:
            trial.import_table(pd.DataFrame(waiting, columns=["id", "y"]))
            say("\n".join(f"y {patient} {y}" for patient, y in waiting))
            waiting = []


def one_round(path, number, calls, chance):
    """The lines that two sites said before they were killed."""
    reader, writer = os.pipe()
    children = []

    def say(text):
        os.write(writer, f"{text}\n".encode())

    for label in (f"N{number}", f"S{number}"):
        if (pid := os.fork()) == 0:
            try:
                for stream in (1, 2):
                    os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
                threading.excepthook = lambda hook: say(f"error {hook.exc_value!r}")
                sys.setswitchinterval(0.0005)
                site(path, label, calls, random.Random(label), say)
            except BaseException:
                say(f"error {traceback.format_exc().splitlines()[-1]}")
            finally:
                os._exit(1)
        children.append(pid)
    os.close(writer)
    said = b""
    while said.count(b"arm ") < 5 and b"error" not in said:
        if not select.select([reader], [], [], 150)[0]:
            said += b"error nobody could enrol\n"
            break
        said += os.read(reader, 65536)
    for pid in chance.sample(children, 2):  # One may recover the journal that the other leaves.
        time.sleep(chance.uniform(0, 0.03))
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
    with open(reader, "rb") as rest:
        return (said + rest.read()).decode().splitlines()


def faults(path, lines):
    found = [line for line in lines if line.startswith("error")]
    try:
        trial = scara.Trial(path)
        table, verified = trial.export(unblinded=True).set_index("id"), trial.verify()
    except scara.ScaraError as error:
        return [*found, f"unreadable {error}"]
    for column, patient, value in (w.split() for w in lines if w.startswith(("arm ", "y "))):
        if str(table[column].get(patient)) != value:
            found.append(f"lost {column} of {patient}, while verify gave {verified.ok}")
    return found + [f"unverified {verified.problem}"] * (not verified.ok)


def new_trial(folder, simulation):
    """A trial with a few patients, and the calls that misuse its names."""
    path = Path(tempfile.mkdtemp(dir=folder)) / "T.db"
    trial = scara.Trial.create(path, DESIGN)
    for number in range(8):
        trial.enroll(number, {"x": number - 4})
        trial.record(number, number % 3 + number / 7)
    link = path.with_name("link.html")
    link.symlink_to(path)
    names = [path, link, Path(f"{path}-journal")]
    calls = [call for name in names for call in reading_calls(path, name)]
    if simulation:
        calls += [call for name in names for call in writing_calls(path, name, simulation)]
    return path, calls


def study(rounds, folder, *, reads_only=False):
    """Counts of what was done, and the faults found."""
    simulation = scara.simulate(DESIGN, SCENARIO, replicates=1, seed=1, workers=1)
    chance, counts, found, failed = random.Random(1), Counter(), [], []
    for call in new_trial(folder, None)[1][:17]:  # Each child would otherwise import it all again.
        with contextlib.suppress(scara.ScaraError), contextlib.redirect_stdout(sys.stderr):
            call()
    for number in range(rounds):
        if number % ROUNDS_PER_TRIAL == 0 or failed:
            path, calls = new_trial(folder, None if reads_only else simulation)
            lines = []
        lines += (said := one_round(path, number, calls, chance))
        counts.update(line.partition(" ")[0] for line in said)
        counts["journals left"] += Path(f"{path}-journal").exists()
        found += (failed := faults(path, lines))
        counts.update({"rounds": 1, "rounds with a fault": bool(failed)})
    return counts, found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rounds = next((int(word) for word in sys.argv[1:] if word.isdigit()), 1000)
    with tempfile.TemporaryDirectory() as folder:
        counts, found = study(rounds, folder, reads_only="--reads-only" in sys.argv)
    print(dict(counts), dict(Counter(line.split()[0] for line in found)), sep="\n")
    print(*sorted(found, key=lambda line: not line.startswith("lost"))[:8], sep="\n")
    sys.exit(bool(found))
