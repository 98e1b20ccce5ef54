"""How often a clean table gets a warning or is refused: `python false_warnings.py [TABLES]`."""

import sys

import numpy as np
import pandas as pd

from scara_core import Design, InputError
from scara_core.tables.patients import read_patients
from scara_plugins.allocation import Equal
from scara_plugins.response import Cox, Gaussian, Poisson
from scara_plugins.stopping import Fixed

SIZES = (20, 60, 200, 1000)

NUMBERS = {
    "score, 0 to 10": lambda rng, n: rng.binomial(10, rng.uniform(0.1, 0.9), n),
    "change of a score": lambda rng, n: rng.normal(
        rng.uniform(-3, 6), rng.uniform(1, 4), n
    ).round(),
    "difference of scores": lambda rng, n: rng.binomial(10, 0.7, n) - rng.binomial(10, 0.35, n),
    "skewed change": lambda rng, n: rng.poisson(rng.uniform(3, 8), n) - rng.poisson(1, n),
    "z-score": lambda rng, n: rng.normal(rng.uniform(-1, 2), 1, n).round(rng.integers(0, 3)),
    "rating, -3 to 3": lambda rng, n: rng.binomial(6, rng.uniform(0.3, 0.8), n) - 3,
    "worse, same or better": lambda rng, n: rng.integers(-1, 2, n),
    "age": lambda rng, n: rng.normal(62, 11, n).round(),
    "sodium": lambda rng, n: rng.normal(139, 3, n).round(),
    "year": lambda rng, n: rng.integers(2001, 2012, n),
    "dose": lambda rng, n: rng.choice([100, 200, 400], n),
}
TIMES = {"days to a month": 28, "days to a year": 365, "days to 30 years": 11_000}
TIMES |= {"months to 5 years": 60, "minutes to a month": 43_200}
OFFSETS = {
    "log(years)": lambda years: years,
    "log_years": np.log,
    "lyears": lambda years: np.log(years + 1),
    "exposure": lambda years: np.log(np.ceil(365 * years)),
}


def unused_columns(rng, size):
    """A table with the columns that an export has beside the outcome."""
    treated = rng.permutation(size) % 2
    table = pd.DataFrame(
        {
            rng.choice(["id", "Proband", "USUBJID"]): np.arange(size) + 1,
            "arm": np.array(["A", "B"])[treated],
            "centre": rng.integers(1, 9, size),
            "years_old": rng.integers(40, 80, size),
            "sex": rng.choice(["F", "M"], size),
            "stage": rng.integers(1, 5, size),
            "mg": treated * rng.integers(5, 20, size) * 10,
            "lot": treated * 100 + rng.integers(0, 8, size),
            "weight": rng.normal(75, 12, size).round(1),
        }
    )
    return table.sort_values("arm") if rng.random() < 0.3 else table


def clean_tables(rng, size):
    """One table of each kind, with its model."""
    table = unused_columns(rng, size)
    for kind, draw in NUMBERS.items():
        model = Gaussian(formula="y ~ x", better="lower")
        yield kind, model, table.assign(y=rng.normal(size=size), x=draw(rng, size))
    for kind, longest in TIMES.items():
        until_event = rng.weibull(rng.uniform(0.7, 2), size) * longest * rng.uniform(0.1, 5)
        followed = longest * rng.choice([np.ones(size), rng.uniform(0.3, 1, size)])
        followed = np.minimum(followed, rng.exponential(5 * longest, size))
        outcome = {"t": np.ceil(np.minimum(until_event, followed)), "d": until_event < followed}
        yield kind, Cox(formula="Surv(t, d) ~ 1", better="higher"), table.assign(**outcome)
    for offset, column_of in OFFSETS.items():
        years = rng.uniform(rng.uniform(0.1, 2), 3, size)
        column = column_of(years)
        exposure = years if offset == "log(years)" else np.exp(column)
        counts = rng.poisson(rng.gamma(2, 1, size) * exposure / exposure.mean())
        name = "years" if offset == "log(years)" else offset
        model = Poisson(formula="y ~ 1", better="lower", offset=offset)
        yield f"offset {offset}", model, table.assign(y=counts, **{name: column})


def objections(tables):
    """By kind, the messages about this many tables of each size."""
    found = {}
    for size in SIZES:
        rng = np.random.default_rng(size)
        for _ in range(tables):
            for kind, model, table in clean_tables(rng, size):
                design = Design(
                    arms=["A", "B"],
                    max_n=1000,
                    response=model,
                    allocation=Equal(),
                    stopping=Fixed(n=1000),
                )
                try:
                    messages = read_patients(design, table).notes[:1]
                except InputError as error:
                    messages = (f"Refused: {error}",)
                found.setdefault(kind, []).extend(messages)
    return found


if __name__ == "__main__":
    tables = int(sys.argv[1]) if sys.argv[1:] else 100
    for kind, messages in objections(tables).items():
        print(f"{kind}: {len(messages)} of {tables * len(SIZES)}", *messages[:2], sep="\n    ")
