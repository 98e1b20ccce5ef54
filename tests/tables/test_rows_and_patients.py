"""Tables whose rows are visits, or cells of a cross table, and not patients."""

import struct

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from content_support import advised, design_of

from scara_core.tables.patients import read_patients

PATIENTS = 40


def gaussian(**data):
    return design_of("gaussian", "y ~ 1", data)


def long_table():
    """Three visits of each patient. `visit1` is the outcome at the first visit."""
    rng = np.random.default_rng(4)
    patients = pd.DataFrame(
        {
            "age": rng.integers(40, 80, PATIENTS),
            "arm": rng.choice(["A", "B"], PATIENTS),
            "visit1": rng.integers(0, 2, PATIENTS),
            "sujeto": np.arange(PATIENTS),
        }
    )
    table = patients.merge(pd.DataFrame({"semana": [4, 8, 12]}), how="cross")
    return table.assign(y=rng.normal(size=len(table)), hospitalised=rng.integers(0, 2, len(table)))


def follow_advice(table):
    (note,) = read_patients(gaussian(), table).notes
    read = read_patients(gaussian(**advised(note, "where")), table)
    assert read.responses.tolist() == table.y[table.semana == 12].tolist()
    return note, read.notes


@pytest.mark.parametrize("name", ["sujeto", "患者", "usubjid"])
@pytest.mark.parametrize("is_shuffled", [False, True])
def test_an_id_is_found_by_its_values_and_the_advice_selects_a_visit(name, is_shuffled):
    table = long_table().rename(columns={"sujeto": name})
    note, notes_after = follow_advice(
        table.sample(frac=1, random_state=1) if is_shuffled else table
    )
    assert advised(note, "id") == {"id": name}
    assert "40 patients may count as 120" in note
    assert notes_after == ()


def test_patients_who_are_numbered_within_their_site():
    table = long_table().drop(columns="age")
    table = table.assign(centro=table.sujeto // 10, sujeto=table.sujeto % 10)
    note, notes_after = follow_advice(table)
    assert "'sujeto' looks like a patient's id within 'centro'" in note
    assert advised(note, "id") == {}
    assert notes_after == ()


def test_patients_who_lack_the_advised_visit_are_counted():
    _, (note,) = follow_advice(long_table().drop([2, 5, 8]))
    assert "no row for 3 of the patients in 'sujeto'" in note


def test_no_selection_is_proposed_if_only_outcomes_tell_the_rows_apart():
    table = long_table().rename(columns={"sujeto": "id"})
    table = table[(table.semana == 4) | ((table.semana == 8) & (table.id < 30))]
    table = table.assign(status=np.where(table.semana == 4, "alive", "dead")).drop(columns="semana")
    (note,) = read_patients(gaussian(), table).notes
    assert "40 patients may count as 70" in note
    assert "where =" not in note


def test_a_fault_in_an_unused_column_does_not_hide_a_named_id():
    table = long_table().rename(columns={"sujeto": "id"}).assign(ratio="#DIV/0!")
    (note,) = read_patients(gaussian(), table).notes
    assert "40 patients may count as 120" in note


CROSS_TABLE = pd.DataFrame(
    {"arm": ["A", "A", "B", "B"], "y": [0, 1, 0, 1], "anzahl": [30, 20, 15, 35]}
)


def test_a_cross_table_is_noticed_and_repeating_its_rows_gives_the_patients():
    design = design_of("logistic", "y ~ 1")
    (note,) = read_patients(design, CROSS_TABLE).notes
    assert "'anzahl' may count patients" in note
    assert "100 patients may count as 4" in note
    read = read_patients(design, CROSS_TABLE.loc[CROSS_TABLE.index.repeat(CROSS_TABLE.anzahl)])
    assert np.bincount(read.arms, read.responses).tolist() == [20, 35]
    assert read.notes == ()


def test_a_cross_table_for_each_centre_is_noticed():
    table = pd.concat([CROSS_TABLE.assign(centre=name) for name in ("north", "south", "east")])
    (note,) = read_patients(design_of("logistic", "y ~ 1"), table).notes
    assert "300 patients may count as 12" in note


@pytest.mark.parametrize(
    ("visits", "advice"),
    [
        (["Week 12", "Week 4", "Screening"], 'where = { semana = "Week 12" }'),
        (["Discharge", "Surgery", "Screening"], "column 'semana' holds 'Discharge'"),
    ],
)
def test_the_advice_does_not_take_the_last_row_for_the_last_visit(visits, advice):
    table = long_table()
    table["semana"] = table.semana.map(dict(zip(table.semana.unique(), visits, strict=True)))
    assert advice in read_patients(gaussian(), table).notes[0]


@pytest.mark.parametrize(("weights", "warns"), [([0.5, 2, 1, 1], True), ([1, 1, 1, 1], False)])
@pytest.mark.parametrize("compress", [False, True])
def test_spss_s_weight_by_is_named(tmp_path, weights, warns, compress):
    table = CROSS_TABLE[["arm", "y"]].assign(remark="twenty letters, or so", case_weight=weights)
    options = {"column_labels": {"y": "Relapse"}, "missing_ranges": {"y": [8, 9]}}
    pyreadstat.write_sav(table, tmp_path / "t", compress=compress, **options)
    raw = bytearray((tmp_path / "t").read_bytes())
    struct.pack_into("<i", raw, 76, 6)  # The remark takes three of the file's records.
    (tmp_path / "t").write_bytes(raw)
    notes = read_patients(design_of("logistic", "y ~ 1"), tmp_path / "t").notes
    assert ["rows by 'case_weight'" in note for note in notes] == ([True] if warns else [])


def test_the_weight_of_a_portable_file_is_named(tmp_path):
    pyreadstat.write_por(CROSS_TABLE, tmp_path / "t")
    text = "".join((tmp_path / "t").read_text().splitlines()).replace("/5C/", "/5C/66/ANZAHL")
    lines = (text[start : start + 80] + "\n" for start in range(0, len(text), 80))
    (tmp_path / "t").write_text("".join(lines))
    (note,) = read_patients(design_of("logistic", "y ~ 1"), tmp_path / "t").notes
    assert "SPSS weights this file's rows by 'ANZAHL'" in note
