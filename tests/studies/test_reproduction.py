"""Table 1. The agreement counts at 1,000 trials a row are in docs/table1.md."""

import csv
import warnings

import numpy as np
import pytest
from support import ROOT

from scara_core import InputError, reproduce
from scara_core.engine.simulator import run_batch
from scara_core.studies import reproduction
from scara_core.studies.reproduction import (
    RESULTS,
    SETTINGS,
    compared_row,
    published_rows,
    truth_of,
)

ROWS = published_rows()
ORIGINAL = ROOT.parent / "shared" / "reference" / "table1.csv"


def row(*settings):
    (found,) = (r for r in ROWS if tuple(r[name] for name in SETTINGS) == settings)
    return found


@pytest.fixture
def three_rows(monkeypatch):
    rows = [row(15, 2, 0, "N", "N"), row(15, 0.5, 1, "N", "N"), row(15, 2, 0.1, "Y", "Y")]
    monkeypatch.setattr(reproduction, "published_rows", lambda: rows)


@pytest.mark.skipif(not ORIGINAL.exists(), reason="the reference copy is not distributed")
def test_the_shipped_table_is_the_reference_one():
    with ORIGINAL.open() as file:
        original = list(csv.DictReader(file))
    assert [
        {name: value if value in "YN" else float(value) for name, value in line.items()}
        for line in original
    ] == ROWS


def test_every_row_has_its_own_design():
    with warnings.catch_warnings(action="error"):
        designs = [truth_of(published).design for published in ROWS]
    assert len(set(designs)) == reproduction.ROWS == 90
    design = designs[ROWS.index(row(10, 2, 0.1, "Y", "N"))]
    rule = design.allocation
    assert (design.burn_in.per_arm, rule.temperature, rule.eta) == (10, 2, 0.1)
    assert (rule.vary_temperature, rule.vary_eta) == (True, False)


@pytest.mark.parametrize(
    "settings", [(5, 2, 0.1, "Y", "N"), (10, 1, 0, "N", "N"), (15, 2, 1, "N", "Y")]
)
def test_rows_agree_with_the_paper(settings):
    published = row(*settings)
    ours = compared_row(published, run_batch(truth_of(published), 1, range(200)))
    assert ours["tau_mean"] == pytest.approx(published["tau_mean"], rel=0.2)
    assert ours["correct_allocation"] == pytest.approx(published["correct_allocation"], abs=0.06)
    assert ours["coverage"] == pytest.approx(0.95, abs=3.5 * np.sqrt(0.95 * 0.05 / 200))
    assert all(ours["agrees"].values())


def made_up(sizes):
    same = dict.fromkeys(("covered", "correct_allocation", "half_axis"), np.ones(len(sizes)))
    return {"sample_size": sizes, "reason": np.full(len(sizes), "max_n"), **same}


def test_twelve_rows_are_set_apart_and_disagreement_is_counted():
    rows = [compared_row(published, made_up(np.array([63, 65]))) for published in ROWS]
    apart = [r["published"]["correct_allocation"] for r in rows if r["unexplained"]]
    assert (len(apart), min(apart), max(apart)) == (12, 0.72, 0.78)
    result = reproduction.Reproduction(replicates=2, seed=0, rows=rows)
    others = [r["published"] for r in rows if not r["unexplained"]]
    agreement = result.agreement
    assert agreement["tau_mean_within_20_percent"] == sum(54 <= r["tau_mean"] <= 80 for r in others)
    assert agreement["correct_allocation_within_0.06"] == 2  # Two rows print 0.95.
    assert "180 of 180 trials were cut short" in result.warnings[1]


def test_the_error_of_the_sd_allows_for_skew():
    samples = np.random.default_rng(1).exponential(20, (400, 1000))
    stated = [compared_row(ROWS[0], made_up(sizes))["mcse"]["tau_sd"] for sizes in samples]
    assert np.mean(stated) == pytest.approx(samples.std(axis=1).std(), rel=0.15)


@pytest.mark.usefixtures("three_rows")
def test_the_command_gives_the_tables_columns_and_warns(scara):
    result = scara("reproduce", "--replicates", 20, "--seed", 3, "--workers", 1, "--json")
    assert result.code == 0
    assert result.err.count("warning") == 1
    assert "do not have precision 0.3" in result.err
    first, second, _ = result.json["rows"]
    assert [first[name] for name in SETTINGS] == [15, 2, 0, "N", "N"]
    assert all(first[name] > 0 and first["mcse"][name] >= 0 for name in RESULTS)
    assert first["published"]["tau_mean"] == 52 != first["tau_mean"]
    assert second["unexplained"] is True
    assert second["agrees"]["correct_allocation"] is False
    assert result.json["agreement"]["rows_compared"] == 2

    same = reproduce(replicates=20, seed=3, workers=1)
    assert same.to_dict() == result.json
    assert same.to_frame()["published.tau_mean"].tolist() == [52, 54, 50]
    assert "eta &gt; 0" in same._repr_html_()
    assert "seed 3" in repr(same)


@pytest.mark.usefixtures("three_rows")
def test_one_replicate_prints_no_errors(scara):
    result = scara("reproduce", "--replicates", 1, "--seed", 3)
    assert result.code == 0
    assert "nan" not in result.out
    assert "Of the other 2" in result.out


@pytest.mark.parametrize(
    ("name", "value"), [("replicates", 0), ("replicates", 10**7), ("seed", -1), ("workers", 0)]
)
@pytest.mark.filterwarnings("error")
def test_bad_arguments_are_refused(name, value):
    with pytest.raises(InputError, match=name):
        reproduce(**{name: value})
