"""Designs and scenarios side by side, on the same simulated patients."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.errors import InputError, shown, suggestion
from scara_core.base.keys import Key
from scara_core.design.design import Design
from scara_core.design.scenario import Scenario
from scara_core.engine.results import by_subject
from scara_core.registry.discovery import Registry
from scara_core.runs.execution import Runner
from scara_core.runs.manifest import Grid
from scara_core.runs.metrics import WORD_FAMILIES, Metric, ended_by_rule, stopped_by
from scara_core.studies.grid import lay_out
from scara_core.studies.own_metrics import OwnMetrics
from scara_core.studies.result import Simulation, rejection_note, scale_notes
from scara_core.studies.simulation import simulate_all
from scara_core.studies.summary import keys_of, matters, own_keys
from scara_core.studies.variation import as_text
from scara_core.tables.notebook import notebook_html

if TYPE_CHECKING:
    import pandas as pd

HEADLINE = (
    *("sample_size", "events", "duration", "coverage", "type_1_error", "power", "harm"),
    *("familywise_error", "power_all", "best_selected"),
    *("correct_allocation", "mean_response", "failures", "regret"),
)
_MOST_LOOKS_LISTED = 10


def headline(results: Sequence[Simulation], always: Sequence[str] = ()) -> list[Key]:
    """The main metrics that say something about any of these results, and the user's own."""
    keys = [Key(family) for family in HEADLINE]
    keys = [key for key in keys if key.family in always or _matters(key, results)]
    return keys + own_keys(results[0]._metrics)


def _matters(key: Key, results: Sequence[Simulation]) -> bool:
    return any(matters(key, result._facts, result._metrics) for result in results)


@attrs.frozen(eq=False, slots=False, repr=False)
class Comparison:
    """Every design under every scenario, with paired differences. `compare` makes it."""

    _grid: Grid
    _results: Sequence[Simulation]
    _notes: tuple[str, ...] = ()

    @cached_property
    def simulations(self) -> Mapping[tuple[str, str], Simulation]:
        """By the names of design and scenario."""
        return dict(zip(self._grid.pairs, self._results, strict=True))

    @property
    def designs(self) -> Mapping[str, Design]:
        first = next(iter(self._grid.scenarios))
        return {name: self.simulations[name, first].design for name in self._grid.designs}

    @property
    def scenarios(self) -> Mapping[str, Scenario]:
        first = next(iter(self._grid.designs))
        return {name: self.simulations[first, name].scenario for name in self._grid.scenarios}

    @property
    def benchmarks(self) -> Mapping[str, str]:
        """The design that each design's differences are from. A benchmark has none."""
        return self._grid.benchmarks

    @property
    def seed(self) -> int:
        return self._results[0].seed

    @property
    def replicates(self) -> int:
        """Of each design under each scenario."""
        return self._results[0].replicates

    @property
    def versions(self) -> Mapping[str, str]:
        """Of the packages and plugins that made the results."""
        return {name: v for result in self._results for name, v in result.versions.items()}

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a reader of the table must know."""
        return self._notes + tuple(
            f"{design} under {scenario}: {warning}"
            for (design, scenario), result in self.simulations.items()
            for warning in result.warnings
        )

    def difference(
        self, design: str, other: str, scenario: str | None = None
    ) -> Mapping[str, Metric]:
        """`design` minus `other`, replicate by replicate: the error is SD(a_i − b_i)/√n.

        `scenario` may be left out if there is one. A replicate counts where both have the metric.
        """
        if scenario is None and len(self._grid.scenarios) == 1:
            scenario = next(iter(self._grid.scenarios))
        for word, name in (("design", design), ("design", other), ("scenario", scenario)):
            known = self._grid.designs if word == "design" else self._grid.scenarios
            if name not in known:
                raise InputError(f"there is no {word} {shown(name)}. {suggestion(name, known)}")
        gaps = self._difference(design, other, str(scenario))
        return {str(key): gap for key, gap in gaps.items()}

    def to_frame(self) -> "pd.DataFrame":
        """The tidy table: one row per design, scenario and metric."""
        import pandas as pd

        return pd.DataFrame(self._rows)

    def summary(self) -> "pd.DataFrame":
        """The means of the main metrics, with one row per scenario and design."""
        import pandas as pd

        means = {
            (scenario, design): {k: m.mean for k, m in result.metrics.items()}
            for (design, scenario), result in self.simulations.items()
        }
        table = pd.DataFrame.from_dict(means, orient="index").rename_axis(["scenario", "design"])
        keys = headline(self._results, always=("correct_allocation", "regret"))
        return table[[str(key) for key in keys]]

    def main_metrics(self, scenario: str) -> list[str]:
        """The names of the metrics that `scara compare` prints for a scenario, in its order."""
        if scenario not in (known := self._grid.scenarios):
            raise InputError(
                f"there is no scenario {shown(scenario)}. {suggestion(scenario, known)}"
            )
        results = [self.simulations[design, scenario] for design in self._grid.designs]
        keys = dict.fromkeys(
            key for design in self._grid.designs for key in self._values(design, scenario)
        )
        judged = all(result._facts.judges_arms for result in results)
        main = headline(results)
        if not judged:
            main += [key for key in keys if key.family in ("benefit", "harm") and key.subject]
        words = WORD_FAMILIES if judged else ("verdict",)
        main += [key for key in keys if key.family in words and _matters(key, results)]
        # Each arm's own coefficients are left to the full table.
        tested = {label for run in self._results for label in by_subject(run._columns, "contrast")}
        main += [
            key
            for key in keys
            if key.family in ("bias", "mse") and key.subject in tested and not key.final
        ]
        # A trial of a time to event can go on long after its last patient.
        if self._grid.stopped_by is not None or Key("events") not in keys:
            main += keys_of("stopped_by", keys)
        return [str(key) for key in main]

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write `to_frame()` to a file."""
        from scara_core.tables.export import write_csv

        write_csv(self.to_frame(), path)

    def to_dict(self) -> dict[str, Any]:
        """What `scara compare --json` prints."""
        return {
            "replicates": self.replicates,
            "seed": self.seed,
            "designs": list(self._grid.designs),
            "scenarios": list(self._grid.scenarios),
            "benchmarks": dict(self.benchmarks),
            "rows": [dict(row) for row in self._rows],
            "versions": dict(self.versions),
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.4g}".format, na_rep="-")
        return "\n".join([self._title, table, *self._remarks])

    def _repr_html_(self) -> str:
        return notebook_html(self._title, {"Means": self.summary()}, self._remarks)

    @property
    def _title(self) -> str:
        return f"Comparison on {self.replicates:,} trials each, seed {self.seed}"

    @property
    def _remarks(self) -> list[str]:
        scales = (note for result in self._results for note in scale_notes(result))
        return [*dict.fromkeys([*map(rejection_note, self._results), *scales]), *self.warnings]

    @cached_property
    def _rows(self) -> list[dict[str, Any]]:
        return [row for pair in self.simulations for row in self._rows_of(*pair)]

    def _rows_of(self, design: str, scenario: str) -> Iterator[dict[str, Any]]:
        grid = self._grid
        varied = {f: None for v in (*grid.designs.values(), *grid.scenarios.values()) for f in v}
        settings = {
            field: as_text(value) if isinstance(value, dict | list) else value
            for field, value in {
                **varied,
                **grid.designs[design],
                **grid.scenarios[scenario],
            }.items()
        }
        benchmark = grid.benchmarks.get(design)
        gaps = {} if benchmark is None else self._difference(design, benchmark, scenario)
        note = rejection_note(self.simulations[design, scenario])
        for key, metric in self._metrics(design, scenario).items():
            yield {
                "design": design,
                "scenario": scenario,
                **settings,
                "metric": str(key),
                **attrs.asdict(metric),
                "benchmark": benchmark,
                "difference": gaps[key].mean if key in gaps else math.nan,
                "difference_mcse": gaps[key].mcse if key in gaps else math.nan,
                "note": note if key.family in ("power", "type_1_error") else "",
            }

    def _metrics(self, design: str, scenario: str) -> dict[Key, Metric]:
        """A simulation's own, and those that only a comparison has."""
        return {key: Metric.of(values) for key, values in self._values(design, scenario).items()}

    def _difference(self, design: str, other: str, scenario: str) -> dict[Key, Metric]:
        first = self._values(design, scenario)
        second = self._values(other, scenario)
        with np.errstate(invalid="ignore"):  # Two infinite half axes have no difference.
            return {key: Metric.of(first[key] - second[key]) for key in first if key in second}

    def _values(self, design: str, scenario: str) -> dict[Key, Floats]:
        result = self.simulations[design, scenario]
        values = result._values()
        for key in self._words:
            values.setdefault(key, np.zeros(self.replicates))
        for size in self._sizes:
            values[Key("stopped_by", str(size))] = stopped_by(result._columns, size)
        return values

    @cached_property
    def _words(self) -> list[Key]:
        """The conclusions and verdicts of any design, which are 0 in one that lacks them."""
        keys = {key for result in self._results for key in result._metrics}
        return sorted((key for key in keys if key.family in WORD_FAMILIES), key=str)

    @cached_property
    def _sizes(self) -> list[int]:
        """Those asked for; else every size at which trials stopped, if few; else round numbers."""
        if self._grid.stopped_by is not None:
            return sorted(set(self._grid.stopped_by))
        tables = [result._columns for result in self._results]
        stops = np.unique(np.concatenate([t["sample_size"][ended_by_rule(t)] for t in tables]))
        if len(stops) <= _MOST_LOOKS_LISTED:
            return stops.tolist() or [max(int(t["sample_size"].max()) for t in tables)]
        low, high = int(stops[0]), int(stops[-1])
        steps = (digit * 10**power for power in range(9) for digit in (1, 2, 5))
        step = next(step for step in steps if high - low <= 6 * step)
        return list(range(low + -low % step, high + step, step))


def compare(
    designs: Design | Mapping[str, Design],
    scenarios: Scenario | Mapping[str, Scenario],
    *,
    vary: Mapping[str, Sequence[Any]] | None = None,
    benchmark: str | bool = True,
    stopped_by: Sequence[int] | None = None,
    replicates: int = 1000,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    batch_size: int | None = None,
    out: str | PathLike[str] | None = None,
    registry: Registry | None = None,
    progress: Callable[[int], None] | None = None,
    metrics: OwnMetrics | None = None,
) -> Comparison:
    """Simulate every design under every scenario. Replicate i meets the same patients in each.

    The arguments that are not listed here are those of `simulate`.

    Args:
        designs: One design, or several by name.
        scenarios: One scenario, or several by name.
        vary: Values by field, as in `{"allocation.eta": [0, 1], "scenario.dropout": [0, 0.1]}`.
            Several fields make a grid.
        benchmark: What differences are taken from: True for the same design with equal
            randomisation, a design's name, or False for nothing.
        stopped_by: The sample sizes at which to give the cumulative stopping probability.
        registry: Where a kind that `vary` names is looked up.

    Returns:
        A simulation for each design and scenario, and the paired differences between designs.

    Examples:
        >>> from scara_core import compare
        >>> study = compare({"adaptive": design}, scenario, replicates=5, seed=1)
        >>> list(study.designs)
        ['adaptive', 'equal']
        >>> extra = study.difference("adaptive", "equal")["sample_size"]
    """
    grid, truths = lay_out(designs, scenarios, vary, benchmark, stopped_by, registry)
    with Runner(workers, scheduler, batch_size, progress) as runner:
        return Comparison(grid, simulate_all(truths, runner, replicates, seed, out, grid, metrics))
