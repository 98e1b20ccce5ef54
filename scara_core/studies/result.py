"""The result of a simulation."""

import warnings
from collections.abc import Iterator, Mapping
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any

import attrs
import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.errors import ScaraWarning
from scara_core.base.fields import Range, coerce
from scara_core.base.keys import Key
from scara_core.design.design import Design
from scara_core.design.scenario import Scenario
from scara_core.design.size_limits import MAX_REPLICATES
from scara_core.design.truth import Truth, bind
from scara_core.engine.batch import MAX_N, STUDY_END
from scara_core.engine.replay import replay_columns
from scara_core.engine.results import Columns, by_subject
from scara_core.runs.execution import Seed
from scara_core.runs.facts import Facts
from scara_core.runs.identity import all_versions, changed_version
from scara_core.runs.manifest import SavedCell
from scara_core.runs.metrics import (
    CLAIMS_BY_ARM,
    QUANTILES,
    REJECTIONS,
    WITHOUT_HARM,
    Metric,
    is_null,
    metric_values,
    quantile_with_error,
)
from scara_core.studies.own_metrics import OwnMetrics, own_values
from scara_core.studies.summary import Tables, summary_tables
from scara_core.tables.notebook import notebook_html

if TYPE_CHECKING:
    import pandas as pd

_THE_REST = "summary() gives every metric."
_FEW_MISSED_LOOKS = 0.05
"""Up to this share of trials, a missed look is chance and not a fault of the design."""
_Replicate = Annotated[int, Range(at_least=0, below=MAX_REPLICATES)]


@attrs.frozen(eq=False, slots=False, repr=False)
class Simulation:
    """Simulated trials of one design under one scenario. `simulate` makes it."""

    _source: Truth | SavedCell
    seed: int
    _columns: Columns
    _versions: Mapping[str, str] | None = None
    _notes: tuple[str, ...] = ()
    _own: Mapping[str, Floats] = attrs.field(factory=dict)

    def _with(self, metrics: OwnMetrics) -> "Simulation":
        """The same trials, with the user's own metrics."""
        return attrs.evolve(self, own=own_values(metrics, self.to_frame())) if metrics else self

    def _values(self) -> dict[Key, Floats]:
        """Each metric in each replicate."""
        own = {Key(name): values for name, values in self._own.items()}
        return metric_values(self._facts, self._columns) | own

    @cached_property
    def _metrics(self) -> dict[Key, Metric]:
        return {key: Metric.of(values) for key, values in self._values().items()}

    @cached_property
    def _truth(self) -> Truth:
        return self._source if isinstance(self._source, Truth) else self._source.rebuild()

    @cached_property
    def _facts(self) -> Facts:
        return Facts.of(self._source) if isinstance(self._source, Truth) else self._source.facts

    @property
    def versions(self) -> Mapping[str, str]:
        """Of the packages and plugins that made the results."""
        return self._versions or all_versions([self._truth])

    @property
    def null_scenario(self) -> bool:
        """Whether rejecting is an error: the metrics then hold "type_1_error", not "power"."""
        return is_null(self._facts, self._columns)

    @property
    def rejection(self) -> str:
        """What counts as rejecting: "efficacy" if the design tests, or else "excludes_zero"."""
        return "efficacy" if self._facts.tests else "excludes_zero"

    @property
    def design(self) -> Design:
        return self._truth.design

    @property
    def scenario(self) -> Scenario:
        return self._truth.scenario

    @property
    def replicates(self) -> int:
        return len(self._columns["replicate"])

    @cached_property
    def metrics(self) -> Mapping[str, Metric]:
        """Operating characteristics by name, such as "sample_size" and "share[A]"."""
        return {str(key): metric for key, metric in self._metrics.items()}

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a reader of the metrics must know."""
        columns, fallbacks = self._columns, self._columns["fallbacks"]
        typical = fallbacks.sum() / max((fallbacks > 0).sum(), 1)
        estimates = list(by_subject(columns, "estimate").values())
        # Where looks are planned, the final analysis is the last of them, and may meet the rule.
        ending = columns["conclusion" if self._facts.looks else "reason"]
        counted = (
            (
                ending == MAX_N,
                f"reached max_n = {self._facts.max_n:,} before the stopping rule was met.",
            ),
            (
                columns["reason"] == STUDY_END,
                "reached study_end while they were still enrolling.",
            ),
            (
                fallbacks > 0,
                f"allocated some patients ({typical:,.0f} on average, at most {fallbacks.max():,}) "
                "by the burn-in's ratio after it had ended, because the fit was unusable or "
                "lacked an estimate that they needed. A longer burn-in gives the first fit more "
                "responses, and a rare level needs fewer if it is under shared.",
            ),
            (
                ~columns["usable"],
                "had no usable fit at the stop, and are left out of coverage and bias.",
            ),
            (
                columns.get("penalised", np.zeros(1, bool)),
                "were judged on a penalised fit, because the design's own could not judge the "
                "effect, as for an arm with no events. That fit understates a very large effect.",
            ),
            (
                columns["usable"] & np.isnan(estimates).any(axis=0),
                "had no estimate of some coefficient or parameter, as for a level that nobody "
                "had. Its bias and MSE are over the other trials.",
            ),
        )
        counts = (
            f"{which.sum():,} of {self.replicates:,} trials {what}"
            for which, what in counted
            if which.any()
        )
        missed = self._missed_look_notes()
        return (*self._notes, *self._facts.notes, *counts, *missed, *self._direction_notes())

    def _missed_look_notes(self) -> Iterator[str]:
        """For the first interim look that many trials never reached, though none stopped them."""
        columns, facts = self._columns, self._facts
        if "look" not in columns:
            return
        undecided = columns["look"] == 0
        for look in facts.looks or ():
            missed = undecided & (columns["observed"] < look)
            if missed.sum() > _FEW_MISSED_LOOKS * self.replicates:
                typical = np.median(columns["observed"][missed])
                why = f"enrolment ended with about {typical:,.0f} responses known"
                if facts.time_to_event:
                    why = f"follow-up ended with about {typical:,.0f} events"
                yield (
                    f"{missed.sum():,} of {self.replicates:,} trials never made the look at "
                    f"{look:,}, nor any later one but the final analysis, because {why}. Plan the "
                    "interim looks below that number."
                )
                return

    def _direction_notes(self) -> Iterator[str]:
        if self.null_scenario or self._facts.claims_by_arm:
            return
        if "harm" in self._columns:
            harm, benefit = (int(self._columns[name].sum()) for name in ("harm", "benefit"))
            if harm > benefit:
                yield (
                    f"{harm:,} of {self.replicates:,} trials found harm: the reference arm was the "
                    "better. Power does not count that. If it is the result hoped for, list the "
                    "other arm first."
                )
        elif self._facts.tests and (self._versions or {}).get("scara-core") == "0.1.0":
            yield (
                "scara 0.1.0 saved this run, and did not record which arm each trial favoured, so "
                "its power counts harm too. Simulate again in a new folder to count them apart."
            )

    def summary(self) -> "pd.DataFrame":
        """The metrics as a table, with columns mean, sd, mcse and n."""
        import pandas as pd

        rows = {name: attrs.asdict(metric) for name, metric in self.metrics.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("metric")

    def to_frame(self) -> "pd.DataFrame":
        """One row per replicate."""
        import pandas as pd

        frame = pd.DataFrame(self._columns | dict(self._own))
        if not self._facts.time_to_event:
            return frame
        return frame.drop(columns="mean_response").assign(events=frame["observed"])

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write `to_frame()` to a file."""
        from scara_core.tables.export import write_csv

        write_csv(self.to_frame(), path)

    def to_dict(self) -> dict[str, Any]:
        """What `scara simulate --json` prints."""
        metrics = {name: attrs.asdict(metric) for name, metric in self.metrics.items()}
        quantiles = {q: quantile_with_error(self._columns["sample_size"], q) for q in QUANTILES}
        metrics["sample_size"]["quantiles"] = {
            str(level): {"value": value, "mcse": error}
            for level, (value, error) in quantiles.items()
        }
        return {
            "replicates": self.replicates,
            "seed": self.seed,
            "metrics": metrics,
            "null_scenario": self.null_scenario,
            "rejection": self.rejection,
            "estimand": self._facts.effect
            and {"name": self._facts.effect, "is_ratio": self._facts.is_ratio},
            "margins": list(self._facts.margins or ()),
            "versions": dict(self.versions),
            "warnings": list(self.warnings),
        }

    def replay(self, replicate: int) -> "pd.DataFrame":
        """Run one replicate again, and return one row per patient."""
        ran = Annotated[int, Range(at_least=0, below=self.replicates)]
        replicate = coerce(replicate, ran, "replicate")
        if change := changed_version(self.versions, [self._truth]):
            warnings.warn(f"the replay may differ: {change}.", ScaraWarning, stacklevel=2)
        return _replayed(self._truth, self.seed, replicate)

    def __repr__(self) -> str:
        import pandas as pd

        lines = [f"Simulation of {self.replicates:,} trials, seed {self.seed}"]
        for caption, (header, rows) in lead_tables(self).items():
            table = pd.DataFrame(rows, columns=header)
            lines += [f"\n{caption}"] * bool(caption)
            lines.append(table.to_string(index=False, float_format="{:.4g}".format))
        return "\n".join([*lines, "", *reading_notes(self), _THE_REST, *self.warnings])

    def _repr_html_(self) -> str:
        title = f"Simulation of {self.replicates:,} trials, seed {self.seed}"
        return notebook_html(
            title, lead_tables(self), [*reading_notes(self), _THE_REST, *self.warnings]
        )


def lead_tables(result: Simulation) -> Tables:
    """The figures that matter for this design and scenario."""
    return summary_tables(result._facts, result._metrics)


def reading_notes(result: Simulation) -> list[str]:
    """How to read those figures."""
    facts = result._facts
    notes = [rejection_note(result)] * (facts.tests or not facts.judges_arms)
    if (
        "coverage" in result.metrics
        and facts.effect
        and len(by_subject(result._columns, "error")) > 1
    ):
        notes.append("coverage is of all the comparisons at once.")
    return notes + scale_notes(result)


def scale_notes(result: Simulation) -> list[str]:
    text = f"The bias, MSE and half axis of the {result._facts.effect} are of its logarithm."
    notes = list(result._facts.margins or ())
    if result._facts.is_ratio:
        notes.append(text)
    return notes


def counted_as_rejection(result: Simulation) -> str:
    """What the metric "power" or "type_1_error" counts."""
    facts = result._facts
    if not facts.claims_by_arm:
        return REJECTIONS[result.rejection]
    return CLAIMS_BY_ARM["type_1_error" if result.null_scenario or not facts.null_arms else "power"]


def rejection_note(result: Simulation) -> str:
    """What the metric "power" or "type_1_error" means for this design and scenario."""
    name, null = ("type_1_error", "null") if result.null_scenario else ("power", "not null")
    note = f"{name} is {counted_as_rejection(result)}; the scenario is {null}."
    return f"{note} {WITHOUT_HARM}" if leaves_out_harm(result) else note


def leaves_out_harm(result: Simulation) -> bool:
    """Whether some trials found harm, which the metric "power" does not count."""
    if result._facts.claims_by_arm:
        return False
    return not result.null_scenario and bool(result._columns.get("harm", np.zeros(1)).any())


def replay(design: Design, scenario: Scenario, *, seed: int, replicate: int) -> "pd.DataFrame":
    """One replicate of a simulation, with one row per patient. Replicates count from 0."""
    return _replayed(bind(design, scenario), seed, replicate)


def _replayed(truth: Truth, seed: int, replicate: int) -> "pd.DataFrame":
    import pandas as pd

    seed, replicate = coerce(seed, Seed, "seed"), coerce(replicate, _Replicate, "replicate")
    return pd.DataFrame(replay_columns(truth, seed, replicate))
