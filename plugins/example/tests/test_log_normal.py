from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from scara_core import analyze, load_design, load_scenario
from scara_core.testing import check_design

FILE = Path(__file__).parents[1] / "survival.toml"
DESIGN, SCENARIO = load_design(FILE), load_scenario(FILE)


def test_the_design_file_conforms():
    report = check_design(DESIGN, SCENARIO)
    assert report.ok, str(report)
