"""Tables of operating characteristics, each number with its Monte Carlo error."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from scara_core.report.document import Block, Estimate, Table
from scara_core.report.metric_names import family, in_reading_order, meanings, metric_title
from scara_core.runs.metrics import REJECTIONS, WITHOUT_HARM, Metric
from scara_core.studies.comparison import headline
from scara_core.studies.result import Simulation, leaves_out_harm

Metrics = Mapping[str, Metric]

BRACKETS = "Monte Carlo errors are in brackets."


def headline_table(caption: str, by_design: Mapping[str, Metrics]) -> Table:
    """The main means, with one row per design."""
    names = headline(by_design.values())
    if "failures" in names:  # It says what the mean response does, and the page is only so wide.
        names.remove("mean_response")
    rows = [
        [design, *(_cell(found, name) for name in names)] for design, found in by_design.items()
    ]
    return Table(f"{caption} {BRACKETS}", ["Design", *map(metric_title, names)], rows)


def headline_list(simulation: Simulation) -> Table:
    """The main means of one design, with what they mean."""
    metrics = simulation.metrics
    names = headline([metrics]) + [name for name in metrics if name.startswith("benefit[")]
    names = in_reading_order(names) if names[-1].startswith("benefit[") else names
    meaning = meanings(names, rejection_in_words([simulation]))
    rows = [(metric_title(n), _cell(metrics, n), meaning[metric_title(family(n))]) for n in names]
    return Table(f"The main metrics. {BRACKETS}", ["Metric", "Mean", "Meaning"], rows)


def glossary(names: Iterable[str], simulations: Iterable[Simulation]) -> Table:
    rows = list(meanings(names, rejection_in_words(simulations)).items())
    return Table("What the metrics mean.", ["Metric", "Meaning"], rows)


def rejection_in_words(simulations: Iterable[Simulation]) -> str:
    """What power and type I error count, which depends on whether a design has a test."""
    runs = list(simulations)
    used = {simulation.rejection for simulation in runs}
    first, *others = (REJECTIONS[name] for name in ("efficacy", "excludes_zero") if name in used)
    text = "; for a design with no test, ".join([first[0].upper() + first[1:], *others]) + "."
    return f"{text} {WITHOUT_HARM}" if any(map(leaves_out_harm, runs)) else text


def full_tables(simulation: Simulation) -> list[Block]:
    """Every metric of one design, and the quantiles of its sample size."""
    metrics = simulation.metrics
    rows = [
        (metric_title(name), _cell(metrics, name), metrics[name].sd, metrics[name].n)
        for name in in_reading_order(list(metrics))
    ]
    caption = f"Every metric, over the trials in which it has a value. {BRACKETS}"
    quantiles = _quantiles(simulation)
    return [
        Table(caption, ["Metric", "Mean", "SD between trials", "Trials"], rows),
        Table(f"Quantiles of the sample size. {BRACKETS}", [*quantiles], [[*quantiles.values()]]),
    ]


def side_by_side(caption: str, by_design: Mapping[str, Metrics]) -> list[Block]:
    """Every metric, with one column per design, in as many tables as that takes."""
    names = in_reading_order([name for found in by_design.values() for name in found])
    rows = [
        [metric_title(name), *(_cell(found, name) for found in by_design.values())]
        for name in names
    ]
    return [*Table(f"{caption} {BRACKETS}", ["Metric", *by_design], rows).split(4)]


def quantile_table(caption: str, by_design: Mapping[str, Simulation]) -> Table:
    found = {design: _quantiles(simulation) for design, simulation in by_design.items()}
    rows: list[Sequence[Any]] = [[design, *cells.values()] for design, cells in found.items()]
    return Table(f"{caption} {BRACKETS}", ["Design", *next(iter(found.values()))], rows)


def _quantiles(simulation: Simulation) -> dict[str, Estimate]:
    quantiles = simulation.to_dict()["metrics"]["sample_size"]["quantiles"]
    return {f"{float(q):.0%}": Estimate.of(at["value"], at["mcse"]) for q, at in quantiles.items()}


def _cell(metrics: Metrics, name: str) -> Estimate | None:
    return Estimate.of(metrics[name].mean, metrics[name].mcse) if name in metrics else None
