"""From designs, scenarios and sweeps to the named rows of a comparison."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, Generic, TypeVar

import attrs

from scara_core.base.errors import InputError, located, shown, suggestion
from scara_core.base.fields import Count, coerce
from scara_core.design.design import Design
from scara_core.design.scenario import Scenario
from scara_core.design.truth import Truth, bind, require_same_truth
from scara_core.registry.discovery import Registry
from scara_core.runs.manifest import Grid
from scara_core.studies.variation import SCENARIO, as_data, as_text, with_values

MAX_CELLS = 2_000
_S = TypeVar("_S", Design, Scenario)


@attrs.frozen
class _Variant(Generic[_S]):
    base: str
    values: Mapping[str, Any]
    settings: _S

    @property
    def data(self) -> dict[str, Any]:
        return {field: as_data(value) for field, value in self.values.items()}


def lay_out(
    designs: Design | Mapping[str, Design],
    scenarios: Scenario | Mapping[str, Scenario],
    vary: Mapping[str, Sequence[Any]] | None,
    benchmark: str | bool,
    stopped_by: Sequence[int] | None,
    registry: Registry | None,
) -> tuple[Grid, list[Truth]]:
    """The comparison's names and benchmarks, and each pair of it checked, in the grid's order."""
    named_designs = _named(designs, Design, "design")
    named_scenarios = _named(scenarios, Scenario, "scenario")
    sweeps = coerce({} if vary is None else vary, Mapping[str, Sequence[Any]], "vary")
    for field, values in sweeps.items():
        if not values or len(set(map(as_text, values))) < len(values):
            raise InputError(f"{field} is varied over {as_text(values)}. List each value once.")
    _check_count(len(named_designs) * len(named_scenarios) * math.prod(map(len, sweeps.values())))
    of_scenario = {field: values for field, values in sweeps.items() if field.startswith(SCENARIO)}
    of_design = {field: values for field, values in sweeps.items() if field not in of_scenario}
    rows = _swept(named_designs, of_design, registry)
    columns = _swept(named_scenarios, of_scenario, registry)
    benchmark = coerce(benchmark, bool | str, "benchmark")
    if isinstance(benchmark, str):
        benchmarks = _chosen_benchmarks(rows, benchmark)
    else:
        benchmarks = _add_equal_benchmarks(rows) if benchmark else {}
    _check_count(len(rows) * len(columns))
    grid = Grid(
        designs={name: row.data for name, row in rows.items()},
        scenarios={name: column.data for name, column in columns.items()},
        benchmarks={name: other for name, other in benchmarks.items() if name != other},
        stopped_by=coerce(stopped_by, Sequence[Count] | None, "stopped_by"),
    )
    truths: list[Truth] = []
    for scenario, column in columns.items():
        bound = {}
        for design, row in rows.items():
            with located(f"design {shown(design)} under scenario {shown(scenario)}"):
                bound[design] = bind(row.settings, column.settings)
        with located(f"scenario {shown(scenario)}"):
            require_same_truth(bound)
        truths += bound.values()
    return grid, truths


def _named(given: _S | Mapping[str, _S], cls: type[_S], word: str) -> Mapping[str, _S]:
    if isinstance(given, cls):
        return {word: given}
    if not (isinstance(given, Mapping) and given):
        raise InputError(
            f"{word}s must be a {cls.__name__}, or a dict of them by name, not {shown(given)}."
        )
    return {
        coerce(name, str, f"the name of a {word}"): coerce(item, cls, f"{word} {shown(name)}")
        for name, item in given.items()
    }


def _check_count(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"the comparison has {cells:,} pairs of design and scenario; the limit is "
            f"{MAX_CELLS:,}. Vary fewer values."
        )


def _name(base: str, values: Mapping[str, Any]) -> str:
    return ", ".join([base, *(f"{field}={as_text(value)}" for field, value in values.items())])


def _swept(
    bases: Mapping[str, _S], sweeps: Mapping[str, Sequence[Any]], registry: Registry | None
) -> dict[str, _Variant[_S]]:
    variants = {}
    for base, settings in bases.items():
        for chosen in itertools.product(*sweeps.values()):
            values = dict(zip(sweeps, chosen, strict=True))
            name = _name(base, values)
            with located(name):
                variants[name] = _Variant(base, values, with_values(settings, values, registry))
    return variants


def _chosen_benchmarks(rows: Mapping[str, _Variant[Design]], chosen: str) -> dict[str, str]:
    """One row for all, or else, of a swept design, the row with the same values."""
    if chosen in rows:
        return dict.fromkeys(rows, chosen)
    bases = dict.fromkeys(row.base for row in rows.values())
    if chosen not in bases:
        known = dict.fromkeys([*bases, *rows])
        raise InputError(
            f"the benchmark {shown(chosen)} is not a design. {suggestion(chosen, known)} "
            "For equal randomisation, name no benchmark."
        )
    return {name: _name(chosen, row.values) for name, row in rows.items()}


def _add_equal_benchmarks(rows: dict[str, _Variant[Design]]) -> dict[str, str]:
    """Each design's benchmark is itself with equal randomisation. Adds those that `rows` lacks."""
    equal: Any = Registry.installed().find("allocation", "equal")()
    twins = {}
    for name, row in rows.items():
        burn_in = row.settings.burn_in
        if burn_in.ratio is not None:
            burn_in = attrs.evolve(burn_in, ratio=None, block_size=None)
        with located(f"the benchmark of {shown(name)}, with equal randomisation"):
            twins[name] = attrs.evolve(row.settings, allocation=equal, burn_in=burn_in)
    benchmarks: dict[str, str] = {}
    for name, twin in twins.items():
        if name in benchmarks:
            continue
        served = [other for other in twins if twins[other] == twin]
        found = next((other for other in served if rows[other].settings == twin), None)
        if found is None:
            found = _add_twin(rows, twin, served, only=len(served) == len(twins))
        benchmarks |= dict.fromkeys(served, found)
    return benchmarks


def _add_twin(
    rows: dict[str, _Variant[Design]], twin: Design, served: list[str], only: bool
) -> str:
    """Name it by what the designs that it serves have in common."""
    first = rows[served[0]]
    values = {
        field: value
        for field, value in first.values.items()
        if not field.startswith("allocation")
        and all(as_text(rows[other].values[field]) == as_text(value) for other in served)
    }
    alone = only or len({row.base for row in rows.values() if row.base}) == 1
    name = _name("equal" if alone else f"equal for {first.base}", values)
    while name in rows:
        name += " (benchmark)"
    rows[name] = _Variant("", values, twin)
    return name
