"""Chang and Park's Table 1, simulated beside the published figures."""

import csv
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib import resources
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from scara_core.base.errors import ScaraWarning
from scara_core.base.fields import coerce
from scara_core.design.files import design_from, scenario_from
from scara_core.design.truth import Truth, bind
from scara_core.engine.batch import MAX_N
from scara_core.engine.results import Columns
from scara_core.runs.execution import Job, Replicates, chosen_seed, run_jobs
from scara_core.runs.metrics import Metric
from scara_core.tables.notebook import notebook_html

if TYPE_CHECKING:
    import pandas as pd

SOURCE = (
    "Table 1 of Chang and Park, Sequential estimation for covariate-adjusted "
    "response-adaptive designs"
)
SETTINGS = ("m0", "T0", "eta", "T0_varies", "eta_varies")
RESULTS = ("tau_mean", "tau_sd", "coverage", "correct_allocation")
ROWS = 90

_DELTA = 0.3
_MAX_N = 2000
_TAU_WITHIN, _ALLOCATION_WITHIN = 0.2, 0.06
_SCENARIO = {
    "coefficients": {"A": {"Intercept": 0.1, "x": -1.0}, "B": {"Intercept": 0.1, "x": 1.0}},
    "covariates": [{"kind": "normal_mixture", "name": "x", "means": [-2, 2], "sds": [1, 1]}],
}


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Reproduction:
    """Our results for each row of Table 1. `reproduce` makes it."""

    replicates: int
    seed: int
    rows: Sequence[Mapping[str, Any]]
    """The table's columns with our results; `mcse` and `published` hold the same four names."""

    @property
    def agreement(self) -> dict[str, Any]:
        """How many rows agree, of those that are not `unexplained`, and our mean coverage."""
        compared = [row for row in self.rows if not row["unexplained"]]
        errors = [row["mcse"]["coverage"] for row in self.rows]
        return {
            "rows_compared": len(compared),
            "tau_mean_within_20_percent": sum(row["agrees"]["tau_mean"] for row in compared),
            "correct_allocation_within_0.06": sum(
                row["agrees"]["correct_allocation"] for row in compared
            ),
            "mean_coverage": float(np.mean([row["coverage"] for row in self.rows])),
            "mean_coverage_mcse": math.hypot(*errors) / len(errors),
        }

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a reader of the rows must know."""
        half_axis = np.mean([row["half_axis"] for row in self.rows])
        notes = [
            f"These trials do not have precision {_DELTA}: their mean half axis is "
            f"{half_axis:.2g}. They stop by a reading of the paper that was chosen because it fits "
            "the table. The rule that the paper states needs thousands of patients."
        ]
        if cut := sum(row["hit_max_n"] for row in self.rows):
            total = len(self.rows) * self.replicates
            notes.append(f"{cut:,} of {total:,} trials were cut short at {_MAX_N:,} patients.")
        return tuple(notes)

    def to_frame(self) -> "pd.DataFrame":
        """One line per row, with columns such as `tau_mean` and `published.tau_mean`."""
        import pandas as pd

        return pd.json_normalize([dict(row) for row in self.rows])

    def to_dict(self) -> dict[str, Any]:
        """What `scara reproduce --json` prints."""
        return {
            "source": SOURCE,
            "replicates": self.replicates,
            "seed": self.seed,
            "rows": list(self.rows),
            "agreement": self.agreement,
            "warnings": list(self.warnings),
        }

    def _repr_html_(self) -> str:
        return notebook_html(heading(self), {"": table_of(self)}, [*verdict(self), *self.warnings])

    def __repr__(self) -> str:
        return "\n".join([heading(self), *verdict(self), *self.warnings])


def reproduce(
    *,
    replicates: int = 1000,
    seed: int | None = None,
    workers: int | None = None,
    progress: Callable[[int], None] | None = None,
) -> Reproduction:
    """Simulate all 90 rows of Table 1, with `replicates` trials each.

    The trials stop by the rule "table1_reproduction", which does not give the table's precision.
    `progress` is called with the number of trials that have just finished.
    """
    replicates, seed = coerce(replicates, Replicates, "replicates"), chosen_seed(seed)
    published = published_rows()
    # Each row has its own patients, so that the rows' errors are independent.
    seeds = np.random.SeedSequence(seed).generate_state(len(published)).tolist()
    jobs = [Job(truth_of(row), own, replicates) for row, own in zip(published, seeds, strict=True)]
    results = run_jobs(jobs, workers=workers, progress=progress)
    rows = tuple(map(compared_row, published, results))
    return Reproduction(replicates=replicates, seed=seed, rows=rows)


def published_rows() -> list[dict[str, Any]]:
    """Table 1 as the paper prints it."""
    text = (resources.files("scara_core.studies") / "published" / "table1.csv").read_text("utf-8")
    types: dict[str, type] = {"m0": int, "T0_varies": str, "eta_varies": str}
    return [
        {name: types.get(name, float)(value) for name, value in row.items()}
        for row in csv.DictReader(text.splitlines())
    ]


def truth_of(row: Mapping[str, Any]) -> Truth:
    """The design and scenario of one row, under the reading that fits the table best."""
    document = {
        "arms": ["A", "B"],
        "max_n": _MAX_N,
        "response": {
            "kind": "logistic",
            "formula": "y ~ x",
            "better": "higher",
            "estimator": "firth",
        },
        "burn_in": {"per_arm": row["m0"]},
        "allocation": {
            "kind": "bbb07",
            "curve": "normal",
            "temperature": row["T0"],
            "eta": row["eta"],
            "vary_temperature": row["T0_varies"] == "Y",
            "vary_eta": row["eta_varies"] == "Y",
        },
        "stopping": {
            "kind": "table1_reproduction",
            "nominal_delta": _DELTA,
            "accept_no_precision_guarantee": True,
        },
        "scenario": _SCENARIO,
    }
    with warnings.catch_warnings():  # The result says the same once, with the measured half axis.
        warnings.filterwarnings("ignore", "'table1_reproduction'", ScaraWarning)
        return bind(design_from(document), scenario_from(document))


def compared_row(published: Mapping[str, Any], columns: Columns) -> dict[str, Any]:
    """Our results for one row of the table, beside its own."""
    tau, coverage, correct = (
        Metric.of(columns[name]) for name in ("sample_size", "covered", "correct_allocation")
    )
    values = (tau.mean, tau.sd, coverage.mean, correct.mean)
    errors = (tau.mcse, _error_of_sd(columns, tau), coverage.mcse, correct.mcse)
    return {
        **{name: published[name] for name in SETTINGS},
        **dict(zip(RESULTS, values, strict=True)),
        "mcse": dict(zip(RESULTS, errors, strict=True)),
        "published": {name: published[name] for name in RESULTS},
        "agrees": {
            "tau_mean": abs(tau.mean / published["tau_mean"] - 1) <= _TAU_WITHIN,
            "correct_allocation": abs(correct.mean - published["correct_allocation"])
            <= _ALLOCATION_WITHIN,
        },
        # In these twelve rows the published correct allocation is far below the formula's.
        "unexplained": published["T0"] == 0.5
        and published["T0_varies"] == "N"
        and published["eta"] > 0,
        "half_axis": Metric.of(columns["half_axis"]).mean,
        "hit_max_n": int((columns["reason"] == MAX_N).sum()),
    }


def _error_of_sd(columns: Columns, tau: Metric) -> float:
    """By the delta method from the squared deviations, since stopping times are far from normal."""
    return Metric.of((columns["sample_size"] - tau.mean) ** 2).mcse / (2 * tau.sd or math.nan)


def _with_error(value: float, error: float, digits: int) -> str:
    known = [f"{number:.{digits}f}" for number in (value, error) if math.isfinite(number)]
    return " ± ".join(known) or "-"


def heading(result: Reproduction) -> str:
    return f"{SOURCE}\n{result.replicates:,} trials a row, seed {result.seed}"


def table_of(result: Reproduction) -> tuple[list[str], list[list[str]]]:
    """Each result as ours ± its Monte Carlo error, and then the paper's."""
    header = [*SETTINGS, *(label for name in RESULTS for label in (name, "paper")), "differs in"]
    lines = []
    for row in result.rows:
        cells = [str(row[name]) for name in SETTINGS]
        for name, ours, theirs in zip(RESULTS, (1, 1, 3, 3), (0, 0, 2, 2), strict=True):
            cells.append(_with_error(row[name], row["mcse"][name], ours))
            cells.append(f"{row['published'][name]:.{theirs}f}")
        apart = ", ".join(name for name, agrees in row["agrees"].items() if not agrees)
        lines.append([*cells, f"{apart}{' *' if row['unexplained'] else ''}".strip()])
    return header, lines


def verdict(result: Reproduction) -> list[str]:
    found = result.agreement
    compared = found["rows_compared"]
    return [
        f"* {len(result.rows) - compared} rows (T0 = 0.5 fixed, eta > 0) have a published correct "
        f"allocation that we cannot explain. Of the other {compared}:",
        f"{found['tau_mean_within_20_percent']} have a mean stopping time within 20%,",
        f"{found['correct_allocation_within_0.06']} have a correct allocation within 0.06.",
        "Mean coverage over all rows is "
        f"{_with_error(found['mean_coverage'], found['mean_coverage_mcse'], 4)}.",
    ]
