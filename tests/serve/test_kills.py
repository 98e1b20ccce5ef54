"""A short run of the study in which the server is killed at random."""

import json
import os
import subprocess
import sys

import pytest
from support import ROOT


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the study forks its servers")
def test_no_assignment_is_lost_doubled_or_changed():
    script = ROOT / "tests" / "long_studies" / "server_kills.py"
    done = subprocess.run([sys.executable, script, "3"], capture_output=True, timeout=600)
    assert done.returncode == 0, done.stdout.decode() + done.stderr.decode()
    found = json.loads(done.stdout)
    assert found["requests cut off"] > 0
    assert found["answers"] > found["patients"] > 0
