"""An enrolment over HTTP against one in process: `python tests/benchmarks/web_enrolment.py`."""

import http.client
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from enrolment import PAPER, large_trial

from scara_core import Trial
from scara_core.serve.accounts import Accounts


def paired_seconds(n=10_000, rounds=101):
    """The median times in process and over HTTP, taken in turn on two copies of one trial.

    Each follows a new response, so it makes the exact refit. Each request opens a new connection.
    """
    with tempfile.TemporaryDirectory() as folder:
        trial = large_trial(folder, n, PAPER)
        copy = shutil.copy(trial.path, Path(folder) / "served.db")  # Nothing is using it.
        token = Accounts(Trial(copy)).add("system", "enroller", ["north"]).token
        words = [sys.executable, "-m", "scara_core", "serve", copy, "--port", "0"]
        with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
            try:
                port = int(server.stdout.readline().rpartition(b":")[2])
                times = [one_round(trial, port, token, number) for number in range(rounds)]
            finally:
                server.kill()
    return [statistics.median(each) for each in zip(*times, strict=True)]


def one_round(trial, port, token, number):
    patient, covariates = f"new {number}", {"x": number / 50 - 1}
    start = time.perf_counter()
    trial.enroll(patient, covariates, site="north")
    middle = time.perf_counter()
    post(port, token, "patients", {"id": patient, "covariates": covariates})
    end = time.perf_counter()
    trial.record(patient, number % 2)
    post(port, token, "responses", {"id": patient, "response": number % 2})
    return middle - start, end - middle


def post(port, token, path, body):
    with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        headers = {"Authorization": f"Bearer {token}"}
        connection.request("POST", f"/api/v1/{path}", json.dumps(body).encode(), headers)
        assert json.load(connection.getresponse())["changed"]


if __name__ == "__main__":
    direct, served = paired_seconds()
    print(f"in process {1e3 * direct:.1f} ms, over HTTP {1e3 * served:.1f} ms")
    print(f"ratio {served / direct:.2f}")
