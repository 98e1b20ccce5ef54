"""A full batch stays within its memory, as the operating system counts it."""

import subprocess
import sys

import pytest
from support import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

SCRIPT = ROOT / "tests" / "benchmarks" / "batch_memory.py"
ALLOWED_MEGABYTES = 150


@pytest.mark.parametrize(
    ("design", "patients"),
    [
        ("ordinal", 2000),
        ("cox", 2200),
        ("weibull", 2100),
        ("negative binomial", 2100),
        ("shared terms", 2100),
        ("aipw", 1200),
        ("ordinal aipw", 1200),
        ("many terms", 8000),
        ("many arms", 1200),
        ("delays", 2100),
        ("cadbcd", 2100),
    ],
)
def test_a_full_batch_stays_within_its_memory(design, patients):
    command = [sys.executable, SCRIPT, design, str(patients), str(ALLOWED_MEGABYTES)]
    trials, added_megabytes, _ = map(int, subprocess.check_output(command).split())
    assert trials > 1
    assert added_megabytes <= ALLOWED_MEGABYTES
