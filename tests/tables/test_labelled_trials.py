"""A design reads an SPSS file by its labels or by its codes, and gets the same patients."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from scara_core import load_design
from scara_core.tables.patients import read_patients, read_responses

CODES = pd.DataFrame(
    {
        "id": [1, 2, 3, 4, 5, 1],
        "visit": [2, 2, 2, 2, 2, 1],
        "arm": [1, 2, 3, 1, 2, 1],
        "site": [2, 1, 1, 2, 9, 2],
        "pain": [0, 10, 4, 7, 5, 3],
        "died": [1, 2, 9, 2, 1, 1],
    }
)
LABELS = {
    "visit": {1: "Baseline", 2: "Week 24"},
    "arm": {1: "Placebo", 2: "Low", 3: "High"},
    "site": {1: "Köln", 2: "Graz", 9: "Not known"},
    "pain": {0: "no pain", 10: "worst"},
    "died": {1: "Alive", 2: "Dead", 9: "Lost"},
}
DESIGN = """
arms = {arms}
max_n = 100
allocation = {{ kind = "equal" }}
stopping = {{ kind = "fixed", n = 100 }}
covariates.site.levels = {sites}
response = {{ kind = "logistic", formula = "died ~ site + pain", better = "lower", event = {dead} }}

[data]
id = "id"
non_event = [{alive}]
missing = {{ died = [{lost}] }}
where = {{ visit = {visit} }}
"""
NAMES = {
    "labels": {
        "arms": ["Placebo", "Low", "High"],
        "sites": ["Köln", "Graz"],
        "dead": '"Dead"',
        "alive": '"Alive"',
        "lost": '"Lost"',
        "visit": '"Week 24"',
    },
    "codes": {
        "arms": ["1", "2", "3"],
        "sites": [1, 2],
        "dead": '"2"',
        "alive": 1,
        "lost": 9,
        "visit": 2,
    },
}


@pytest.mark.parametrize("names", NAMES)
def test_labels_and_codes_name_the_same_patients(tmp_path, names):
    path, file = tmp_path / "patients.sav", tmp_path / "design.toml"
    pyreadstat.write_sav(CODES, path, variable_value_labels=LABELS, missing_ranges={"site": [9]})
    file.write_text(DESIGN.format(**NAMES[names]), encoding="utf-8")
    design = load_design(file)
    table = read_patients(design, path)
    first, second = map(str, NAMES[names]["sites"])
    assert list(table.arms) == [0, 1, 2, 0]
    assert list(table.covariates["site"]) == [second, first, first, second]
    assert list(table.covariates["pain"]) == [0, 10, 4, 7]
    np.testing.assert_array_equal(table.responses, [0, 1, np.nan, 1])
    assert ([row.row for row in table.left_out], table.notes) == ([5], ())
    np.testing.assert_array_equal(read_responses(design, path).responses, [0, 1, np.nan, 1, 0])
