"""Several sites, and double-blind trials."""

import attrs
import numpy as np
import pandas as pd
import pytest
from live_support import entries, live_design, rewrite, start

from scara_core import Covariate, InputError, ScaraWarning, Trial
from scara_core.live.changes import NoSuchPatient
from scara_core.live.trial import reader_of, service_of

X = {"x": Covariate(range=(-9, 9))}
SITES = ["north", "south"]


def kit_list(per_arm=10, sites=SITES, first=100):
    rows = [(arm, site) for site in sites for arm in ("Placebo", "Verum") for _ in range(per_arm)]
    codes = [f"K{n}" for n in first + np.random.default_rng(1).permutation(len(rows))]
    return pd.DataFrame(rows, columns=["arm", "site"]).assign(kit=codes)


@pytest.fixture(params=[None, "site", "centre"])
def trial(request, tmp_path):
    site = Covariate(levels=SITES, is_site=True if request.param == "centre" else None)
    covariates = X | ({request.param: site} if request.param else {})
    return start(tmp_path / "t.db", live_design(covariates=covariates))


def test_two_sites_may_use_one_id_and_see_only_their_own(trial):
    north = trial.enroll("001", {"x": 1}, site="north")
    trial.record("001", 0.5)  # A bare id works while it is unique.
    for call in (
        lambda: trial.record("001", 1, site="south"),
        lambda: trial.correct("001", {"x": 2}, reason="r", site="south"),
        lambda: trial.withdraw("001", reason="r", site="south"),
        lambda: trial.unblind("001", reason="r", site="south"),
        lambda: trial.mark("001", "in_error", reason="r", site="south"),
        lambda: service_of(trial).assignment("001", "south"),
    ):
        with pytest.raises(NoSuchPatient, match=r"^no patient '001' is enrolled at 'south'"):
            call()
    assert trial.enroll("001", {"x": 2}, site="south").changed
    trial.record("001", 7, site="SOUTH")
    with pytest.raises(InputError, match="Say which with --site"):
        trial.withdraw("001", reason="r")
    again = Trial(trial.path).enroll("001", {"x": 1}, site="north")
    assert (again.changed, again.arm) == (False, north.arm)
    seen = {site: service_of(trial).patients(site) for site in SITES}
    assert [[p["values"]["y"] for p in own] for own in seen.values()] == [[0.5], [7]]
    assert trial.verify().ok


def test_the_site_and_its_covariate_agree(tmp_path):
    trial = start(tmp_path / "t.db", live_design(covariates=X | {"site": Covariate(levels=SITES)}))
    with pytest.raises(InputError, match="They must agree"):
        trial.enroll("1", {"x": 1, "site": "south"}, site="north")
    trial.enroll("1", {"x": 1, "site": "south"})
    with pytest.raises(InputError, match="enrolled already, with site = 'south'"):
        trial.enroll("1", {"x": 1, "site": "north"})
    with pytest.raises(InputError, match="one site cannot change"):
        trial.correct("1", {"site": "north"}, reason="r", site="south")
    trial.correct("1", {"site": "north"}, reason="entered for the wrong site")
    assert [len(service_of(trial).patients(site)) for site in SITES] == [1, 0]
    tumour = X | {"site": Covariate(levels=["lung", "skin"], is_site=False)}
    other = start(tmp_path / "u.db", live_design(covariates=tumour))
    assert other.enroll("1", {"x": 1, "site": "lung"}, site="north").changed


def test_a_patient_with_no_site_is_not_randomised_again_by_a_site(tmp_path):
    trial = start(tmp_path / "t.db")
    trial.enroll("1", {"x": 1})
    with pytest.raises(InputError, match="enrolled with no site"):
        trial.enroll("1", {"x": 1}, site="north")


def test_users_share_one_session_and_accounts_are_logged(tmp_path):
    trial = start(tmp_path / "t.db", user="office")
    nurse = trial.as_user("nurse")
    service_of(nurse).log_account_event("login", kind="password")
    nurse.enroll("1", {"x": 1})
    trial.record("1", 2)
    assert [entry["user"] for entry in entries(trial.path)] == ["office", *["nurse"] * 2, "office"]
    assert nurse._session.stepper is trial._session.stepper
    assert trial.verify().ok


def test_a_double_blind_trial_gives_kits_and_shows_no_arm(tmp_path):
    trial, kits = start(tmp_path / "t.db", double_blind=True), kit_list()
    with pytest.raises(InputError, match="lacks a kit"):
        trial.enroll("0", {"x": 0}, site="north")
    trial.import_kits(kits)
    receipts = [trial.enroll(n, {"x": 0}, site=SITES[n % 2]) for n in range(8)]
    assert all("arm" not in each.to_dict() for each in receipts)
    assert trial.enroll(3, {"x": 0}, site="south").to_dict()["kit"] == receipts[3].kit
    blinded = [trial.log().iloc[1:], trial.export(), trial.status(), reader_of(trial).events()]
    text = "".join(each.to_csv() if hasattr(each, "to_csv") else str(each) for each in blinded)
    assert "Verum" not in text
    assert "Placebo" not in text
    assert (trial.status()["unblindings"], trial.status()["kits"]) == (0, dict.fromkeys(SITES, 16))

    broken = trial.unblind(3, reason="anaphylaxis", site="south")
    assert trial.status()["unblindings"] == 1
    table = trial.export(unblinded=True)
    assert table["code_broken"].tolist() == [n == 3 for n in range(8)]
    assert (broken.arm, broken.kit) == (table["arm"][3], table["kit"][3])
    columns = ["arm", "site"]
    assert table[columns].equals(
        kits.set_index("kit").loc[table["kit"], columns].set_axis(range(8))
    )
    assert table["kit"].is_unique
    assert trial.verify().ok

    log = entries(trial.path)
    spare = kits[(kits["arm"] == log[2]["arm"]) & ~kits["kit"].isin(table["kit"])]["kit"].iloc[0]
    rewrite(trial.path, [*log[:2], log[2] | {"kit": spare}])
    assert "holds a kit that the trial's key does not give" in Trial(trial.path).verify().problem


def test_the_order_of_kits_tells_nothing(tmp_path):
    trial, kits = start(tmp_path / "t.db"), kit_list(500, ["north"])
    trial.import_kits(kits)
    for number in range(8):
        trial.enroll(number, {"x": 0}, site="north")
    given = set(trial.export()["kit"])
    for order in (kits, kits.sort_values("kit")):  # By chance with probability below 1e-9.
        assert given != set(order.groupby("arm").head(4)["kit"])
        assert len(given & set(order.groupby("arm").head(4)["kit"])) < 6


def test_a_site_that_lacks_a_kit_for_any_open_arm_is_refused_before_the_draw(tmp_path):
    design = live_design(arms=["Placebo", "Verum", "High"])
    trial = start(tmp_path / "t.db", design)
    trial.import_kits(kit_list(1))
    with pytest.raises(InputError, match="'north' lacks a kit for at least one treatment"):
        trial.enroll("1", {"x": 0}, site="north")
    trial.close_arm("High", reason="supply")
    trial.enroll("1", {"x": 0}, site="north")
    with pytest.raises(InputError, match="lacks a kit"):
        trial.enroll("2", {"x": 0}, site="north")
    assert trial.status()["enrolled"] == 1
    trial.import_kits(kit_list(1, ["north"], first=500))
    assert trial.enroll("2", {"x": 0}, site="north").kit
    assert trial.verify().ok


def test_faulty_kit_lists(tmp_path):
    trial, kits = start(tmp_path / "t.db"), kit_list()
    with pytest.raises(InputError, match="lacks its arm or its site"):
        trial.import_kits(kits.assign(site=["", *kits["site"][1:]]))
    with pytest.warns(ScaraWarning, match="a code tells its treatment"):
        trial.import_kits(kits.assign(kit=range(len(kits))))
    with pytest.raises(InputError, match="imported before with another arm"):
        trial.import_kits(kits.assign(kit=range(len(kits)), arm="Verum"))
    assert trial.status()["unblindings"] == 1  # The refusal confirmed a guess.


def test_an_emergency_kit_gives_its_arm_and_is_not_used_again(tmp_path):
    trial, kits = start(tmp_path / "t.db"), kit_list(1)
    trial.import_kits(kits)
    options = {"reason": "outage", "kit": kits["kit"][1], "site": "north"}
    with pytest.raises(InputError, match="needs the patient's kit, and no arm"):
        trial.enter_emergency("1", {"x": 0}, reason="outage", arm="Verum")
    first = trial.enter_emergency("1", {"x": 0}, **options)
    assert trial.enter_emergency("1", {"x": 0}, **options) == attrs.evolve(first, changed=False)
    with pytest.raises(InputError, match="given to another patient"):
        trial.enter_emergency("2", {"x": 0}, **options)
    assert trial.export(unblinded=True)["arm"].tolist() == ["Verum"]
    assert trial.verify().ok
