"""The real data that go with starter designs."""

from importlib import resources
from typing import TYPE_CHECKING

from scara_core.base.errors import ScaraError
from scara_core.interfaces.layout import position

if TYPE_CHECKING:
    import pandas as pd


def example_table(name: str) -> "pd.DataFrame":
    """The table of the starter design `name`.

    "rand" is the first year of the RAND Health Insurance Experiment (public domain), from the copy
    in statsmodels: one row for each person on the free plan or a 25%, 50% or 95% coinsurance plan.
    """
    import pandas as pd

    position(name, ["rand"], "example table")
    # The shorter file that statsmodels loads has several years of each person, and no id.
    source = resources.files("statsmodels") / "datasets/randhie/src/randhie.csv"
    if not source.is_file():
        raise ScaraError(
            "this statsmodels lacks the full RAND table, which its wheels hold from 0.15 on. "
            'Run: pip install "statsmodels>=0.15"'
        )
    with source.open("rb") as file:
        years = pd.read_csv(file)
    people = years[(years["year"] == 1) & (years["idp"] == 0)].reset_index(drop=True)
    return pd.DataFrame(
        {
            "person": people["zper"].astype(int).astype(str),
            "plan": people["coins"].map({0: "free", 25: "pay_25", 50: "pay_50", 95: "pay_95"}),
            "age": people["xage"],
            "sex": people["female"].map({0: "male", 1: "female"}),
            "disease": people["disea"],
            "any_care": people["binexp"].map({0: "no", 1: "yes"}),
            "visits": people["mdvis"].astype(int),
        }
    )
