"""Sites enrol over HTTP while their server is killed at random, again and again.

    python tests/long_studies/server_kills.py [KILLS]

Sixteen clients, two for each series of ids, repeat every request until it is answered. At the end
each answer is compared with the trial's file. It exits with 1 at a fault, and needs `fork`.
"""

import http.client
import itertools
import json
import multiprocessing
import random
import sys
import tempfile
import time
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

from scara_core import BurnIn, Covariate, Design, ScaraWarning, Trial
from scara_core.live.trial import service_of
from scara_core.serve import server
from scara_core.serve.accounts import Accounts
from scara_core.serve.app import create_app
from scara_plugins.allocation import Floor, Skewed
from scara_plugins.response import Gaussian
from scara_plugins.stopping import Fixed

CLIENTS, SITES = 16, ["north", "south", "east", "west"]
LONGEST_LIFE = 0.4
"""Seconds from when a server is ready until it is killed."""


def new_trial(path):
    design = Design(
        arms=["A", "B", "C"],
        max_n=100_000,
        response=Gaussian(formula="y ~ x", better="higher"),
        allocation=Floor(rule=Skewed(), minimum=0.1),
        stopping=Fixed(n=100_000),
        burn_in=BurnIn(per_arm=3),
        covariates={"x": Covariate(range=(-9, 9))},
    )
    return Trial.create(path, design)


def warm_up(folder):
    """So that each forked server has its code loaded. It reads the real trial afresh."""
    trial = new_trial(folder / "warm.db")
    for number in range(15):
        trial.enroll(number, {"x": number / 10})
        trial.record(number, number % 4)


def serve(path, listener, ready):
    trial = Trial(path)
    running = server.create_server(create_app(trial), listener)
    service_of(trial).warm_up()
    ready.send(True)
    running.run()


def answered(port, token, path, body, tally):
    while True:
        with (
            suppress(OSError, http.client.HTTPException, json.JSONDecodeError),
            closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as connection,
        ):
            headers = {"Authorization": f"Bearer {token}"}
            connection.request("POST", f"/api/v1/{path}", json.dumps(body).encode(), headers)
            reply = connection.getresponse()
            answer = json.load(reply)
            if reply.status != 200:
                raise RuntimeError(f"{body} was refused: {answer}")
            return answer
        tally["requests cut off"] += 1


def client(number, port, tokens, finished):
    """Returns what it was told of each patient, and its counts."""
    site, series = SITES[number % 4], number // 8
    told, tally, rng = [], Counter(), random.Random(number)
    for latest in itertools.count():
        if finished.exists():
            return told, tally
        for patient in [latest] + [rng.randint(0, latest)] * (rng.random() < 0.2):
            name, x, y = f"{series}-{patient}", patient % 17 / 4 - 2, (patient * 7 + series) % 5
            enrolment = {"id": name, "covariates": {"x": x}}
            answer = answered(port, tokens[site], "patients", enrolment, tally)
            answered(port, tokens[site], "responses", {"id": name, "response": y}, tally)
            told.append(answer | {"site": site, "y": y})


def run_clients(port, tokens, finished, results):
    with ThreadPoolExecutor(CLIENTS) as pool:
        results.send(list(pool.map(lambda n: client(n, port, tokens, finished), range(CLIENTS))))


def faults_in(trial, told):
    table = trial.export(unblinded=True)
    stored = {(row.site, row.id): row for row in table.itertuples()}
    heads, faults = set(trial.log(unblinded=True)["hash"]), Counter()
    new = Counter((each["site"], each["id"]) for each in told if each["changed"])
    faults["doubled"] = len(table) - len(stored) + sum(count > 1 for count in new.values())
    faults["never asked for"] = len(stored.keys() - {(each["site"], each["id"]) for each in told})
    for each in told:
        row = stored.get((each["site"], each["id"]))
        faults["lost"] += row is None or row.y != each["y"] or each["head"] not in heads
        faults["changed"] += row is not None and row.arm != each["arm"]
    faults["faults in the log"] = int(not trial.verify().ok)
    return faults, {"patients": len(stored), "first replies lost": len(stored) - len(new)}


def study(folder, kills):
    forking, rng = multiprocessing.get_context("fork"), random.Random(1)
    path, finished = folder / "T.db", folder / "finished"
    warm_up(folder)
    accounts = Accounts(new_trial(path))
    tokens = {site: accounts.add(site, "enroller", [site]).token for site in SITES}
    # The port stays open between servers, so that clients wait and do not spin.
    with server.listen("127.0.0.1", 0) as listener:
        results, sender = forking.Pipe(duplex=False)
        arguments = (listener.getsockname()[1], tokens, finished, sender)
        forking.Process(target=run_clients, args=arguments, daemon=True).start()
        sender.close()
        for life in range(kills + 1):
            ready, sender = forking.Pipe(duplex=False)
            process = forking.Process(target=serve, args=(path, listener, sender), daemon=True)
            process.start()
            sender.close()
            if life == kills:
                finished.touch()
                found = results.recv()
            elif life % 10 == 9:  # As it starts, and undoes the last server's unfinished write.
                time.sleep(rng.uniform(0, 0.03))
            else:
                ready.recv()
                time.sleep(rng.uniform(0, LONGEST_LIFE))
            process.kill()
            process.join()
    told = [each for own, _ in found for each in own]
    faults, counts = faults_in(Trial(path), told)
    tally = sum((own for _, own in found), Counter())
    return {"kills": kills, "answers": len(told), **counts, **tally, "faults": dict(faults)}


if __name__ == "__main__":
    warnings.simplefilter("ignore", ScaraWarning)
    with tempfile.TemporaryDirectory() as scratch:
        result = study(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 200)
    print(json.dumps(result, indent=2))
    sys.exit(any(result["faults"].values()))
