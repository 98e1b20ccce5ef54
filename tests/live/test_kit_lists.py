"""A list of kits is checked as a table of patients is, and no column is ignored silently."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from live_support import entries, live_design, start

from scara_core import Covariate, DataColumns, InputError, ScaraWarning

pytestmark = pytest.mark.filterwarnings("error::scara_core.ScaraWarning")

SITES = ["north", "south"]
KITS = pd.DataFrame(
    {
        "kit": ["8208", "5293", "3544", "7520", "8838", "2569", "1544", "8913"],
        "arm": ["Placebo", "Verum"] * 4,
        "site": np.repeat(SITES, 4),
    }
)
STATUS = ["Damaged"] * 2 + ["Available"] * 6
AVAILABLE = {"status": "Available"}


@pytest.fixture
def begin(tmp_path):
    def run(sites=SITES, **data):
        covariates = {"x": Covariate(range=(-9, 9))}
        if sites:
            covariates["site"] = Covariate(levels=sites)
        design = live_design(covariates=covariates, data=DataColumns(**data))
        return start(tmp_path / "t.db", design, double_blind=True)

    return run


def stored(trial):
    return [kit for entry in entries(trial.path) for kit in entry.get("kits", ())]


def assert_refused(trial, table, message):
    before = entries(trial.path)
    with pytest.raises(InputError, match=message):
        trial.import_kits(table)
    assert entries(trial.path) == before


@pytest.mark.parametrize("sites", [SITES, None])
@pytest.mark.parametrize("title", ["Site ID", "Standort", "施設", ""])
def test_sites_under_another_title_are_refused(begin, tmp_path, sites, title):
    trial = begin(sites)
    KITS.rename(columns={"site": title}).to_csv(tmp_path / "kits.csv", index=False)
    place = f"row 2, column '{title or '#3'}'"
    assert_refused(trial, tmp_path / "kits.csv", f"{place}: 'north' could be a site.*rename it")
    trial.import_kits(KITS)
    assert stored(trial) == KITS.to_numpy().tolist()


@pytest.mark.parametrize(
    "table",
    [KITS[:4], KITS.iloc[[0, 5]], KITS[::2], KITS.assign(site=np.repeat(["east", "west"], 4))],
    ids=["one site", "one kit for each site", "one arm", "other sites"],
)
def test_sites_are_recognised_by_their_values(begin, table):
    assert_refused(begin(), table.rename(columns={"site": "to"}), "'to'.* could be a site")


def test_numbered_sites_are_recognised_by_their_title(begin):
    table = KITS[["kit", "arm"]].assign(Centre=np.repeat([101, 102], 4))
    assert_refused(begin(None), table, "'Centre'.* could be a site")


def test_a_lot_and_an_expiry_date_that_arms_share_are_no_sites(begin):
    table = KITS[["kit", "arm"]].assign(lot=np.repeat(["L1", "L2"], 4), expiry="06/2027")
    trial = begin()
    with pytest.warns(ScaraWarning, match="not used: 'lot', 'expiry'"):
        trial.import_kits(table)
    assert len(stored(trial)) == 8


@pytest.mark.parametrize("code", ["TBD", "-99"])
def test_a_placeholder_among_numbered_kits_is_refused(begin, code):
    assert_refused(begin(), KITS.assign(kit=[*KITS["kit"][:7], code]), "row 8, .* unlike the other")


def test_a_random_code_needs_no_digit(begin):
    trial = begin()
    trial.import_kits(KITS.assign(kit=["X7QP", "2MKD", "QWRT", "B4N9", "7ZZ1", "HH3K", "M2", "5C"]))
    assert len(stored(trial)) == 8


def test_where_leaves_damaged_kits_out(begin):
    trial = begin(where=AVAILABLE)
    trial.import_kits(KITS.assign(Status=STATUS, kit=["n/a", *KITS["kit"][1:]]))
    assert stored(trial) == KITS[2:].to_numpy().tolist()
    assert trial.enroll("1", {"x": 0}, site="north").kit in ("3544", "7520")
    assert trial.verify().ok


def test_where_needs_its_column_and_its_value(begin):
    trial = begin(where=AVAILABLE)
    assert_refused(trial, KITS.assign(status="ok"), "asks for 'Available'")
    assert_refused(trial, KITS.assign(state=STATUS), "'Available' is a value that .* where seeks")
    with pytest.warns(ScaraWarning, match="no column 'status'"):
        trial.import_kits(KITS)
    assert len(stored(trial)) == 8


@pytest.mark.parametrize("slip", ["Available.", "Ａｖａｉｌａｂｌｅ"])
def test_a_status_that_nearly_matches_gets_a_warning(begin, slip):
    trial = begin(where=AVAILABLE)
    with pytest.warns(ScaraWarning, match="row 8, .* is not quite 'Available'"):
        trial.import_kits(KITS.assign(status=[*STATUS[:7], slip]))
    assert stored(trial) == KITS[2:7].to_numpy().tolist()


def test_a_kit_that_where_leaves_out_is_not_given_unannounced(begin):
    trial = begin(where=AVAILABLE)
    sound = KITS.assign(status="Available")
    history = pd.concat([sound, sound[:1].assign(status="Damaged")])
    assert_refused(trial, history, "row 9: .* leaves out the kit '8208', but selects it in row 1")
    trial.import_kits(sound)
    given = trial.enroll("1", {"x": 0}, site="south").kit
    later = KITS.assign(status=np.where(KITS["kit"] == given, "Dispensed", STATUS))
    with pytest.warns(ScaraWarning, match=r"still be given to patients: '8208', '5293'\."):
        trial.import_kits(later)


@pytest.mark.parametrize("column", [{"status": STATUS}, {"Expired": list("YNNNNNNN")}])
def test_kits_that_are_marked_unfit_are_refused_without_where(begin, column):
    assert_refused(begin(), KITS.assign(**column), "row 1, .* must not be given")


@pytest.mark.parametrize("code", ["n/a", "NA", ".", "-", "None", "", "TBD"])
def test_a_missing_value_is_no_code(begin, code):
    table = KITS.assign(kit=[*KITS["kit"][:7], code])
    assert_refused(begin(missing=["TBD"]), table, "row 8, column 'kit': .* cannot be a kit's code")


@pytest.mark.parametrize("code", ["1.23457E+11", "8913.0", "8,913"])
def test_a_code_that_was_reformatted_as_a_number_is_refused(begin, code):
    assert_refused(begin(), KITS.assign(kit=[*KITS["kit"][:7], code]), "row 8, .* reformatted")


def test_unusual_codes_are_kept_as_they_are(begin):
    trial = begin()
    table = KITS.assign(kit=["007", "7", "12E45", "101.001", "1-02", "A 1", "K1.0", "0"])
    trial.import_kits(table)
    assert stored(trial) == table.to_numpy().tolist()


def test_a_repeated_code_is_called_a_kit(begin):
    assert_refused(begin(), KITS.iloc[[0, 1, 0]], "repeats .* one row for each kit")


@pytest.mark.parametrize("site", ["n/a", "-", "TBD"])
def test_a_missing_value_is_no_site(begin, site):
    table = KITS.assign(site=[site, *KITS["site"][1:]])
    assert_refused(begin(None, missing=["TBD"]), table, "row 1: .* lacks its arm or its site")


def test_blank_applies_and_a_site_is_one_however_it_is_spelt(begin):
    trial = begin(None, blank={"site": 102})
    trial.import_kits(KITS.assign(site=["101.0", "101", "101", "101", "", "", "", ""]))
    assert trial.status()["kits"] == {"101": 4, "102": 4}


def test_the_design_may_name_arms_and_sites_by_their_codes(tmp_path):
    covariates = {"x": Covariate(range=(-9, 9)), "site": Covariate(levels=[7, 8])}
    trial = start(tmp_path / "t.db", live_design(arms=["1", "2"], covariates=covariates))
    coded = KITS.assign(arm=[1, 2] * 4, site=np.repeat([7, 8], 4))
    labels = {"arm": {1: "Placebo", 2: "Verum"}, "site": {7: "north", 8: "south"}}
    pyreadstat.write_sav(coded, tmp_path / "kits.sav", variable_value_labels=labels)
    trial.import_kits(tmp_path / "kits.sav")
    assert stored(trial) == coded.astype(str).to_numpy().tolist()


def test_the_warnings_of_the_reader_come_before_anything_is_stored(begin, tmp_path):
    trial = begin(None)
    KITS.assign(site="Köln").to_csv(tmp_path / "kits.csv", index=False, encoding="cp1252")
    with pytest.raises(ScaraWarning, match="Windows-1252"):
        trial.import_kits(tmp_path / "kits.csv")
    assert stored(trial) == []


@pytest.mark.parametrize("columns", [["kit", "arm", "site"], ["kit", "arm"]])
def test_other_columns_are_named(begin, columns):
    trial = begin()
    table = KITS[columns].assign(lot=["L1", "L2"] * 4, expiry="2031-05-31", serial=range(8))
    with pytest.warns(ScaraWarning, match=r"not used: 'lot', 'expiry', 'serial'\."):
        trial.import_kits(table)
    assert len(stored(trial)) == 8


@pytest.mark.parametrize("columns", [["kit", "arm", "site"], ["kit", "arm"]])
def test_row_names_and_empty_columns_get_no_warning(begin, tmp_path, columns):
    trial = begin()
    KITS[columns].assign(comment="").to_csv(tmp_path / "kits.csv")
    trial.import_kits(tmp_path / "kits.csv")
    assert [kit[: len(columns)] for kit in stored(trial)] == KITS[columns].to_numpy().tolist()
