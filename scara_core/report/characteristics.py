"""Tables of operating characteristics, each number with its Monte Carlo error."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from scara_core.base.keys import Key
from scara_core.report.document import Block, Estimate, Table
from scara_core.report.metric_names import in_reading_order, meanings, metric_title
from scara_core.runs.metrics import CLAIMS_BY_ARM, REJECTIONS, WITHOUT_HARM, Metric
from scara_core.studies.comparison import headline
from scara_core.studies.result import Simulation, counted_as_rejection, leaves_out_harm
from scara_core.studies.summary import Metrics, detail_grids, lead_keys, never_happened

_OWN = "Defined by whoever ran the simulation."
BRACKETS = "Monte Carlo errors are in brackets."


def headline_table(
    caption: str, by_design: Mapping[str, Metrics], runs: Sequence[Simulation]
) -> Table:
    """The main means, with one row per design."""
    keys = headline(runs)
    if Key("failures") in keys:
        # It says what the mean response does, and the page is only so wide.
        keys.remove(Key("mean_response"))
    rows = [[design, *(_cell(found, key) for key in keys)] for design, found in by_design.items()]
    return Table(f"{caption} {BRACKETS}", ["Design", *map(metric_title, keys)], rows)


def headline_list(simulation: Simulation) -> Table:
    """The main means of one design, with what they mean."""
    metrics = simulation._metrics
    keys = lead_keys(simulation._facts, metrics)
    meaning = meanings(keys, rejection_in_words([simulation]))
    rows = [
        (metric_title(key), _cell(metrics, key), meaning.get(metric_title(Key(key.family)), _OWN))
        for key in keys
    ]
    return Table(f"The main metrics. {BRACKETS}", ["Metric", "Mean", "Meaning"], rows)


def detail_tables(simulation: Simulation, of: str = "") -> list[Block]:
    """Results by arm, by comparison and by look. `of` names the design in the captions."""
    grids = detail_grids(simulation._facts, simulation._metrics)
    header, rows = grids["By arm"]
    trials = simulation.to_frame()
    header.insert(1, "patients")
    for row in rows:
        counts = trials[str(Key("share", str(row[0])))] * trials["sample_size"]
        sd = counts.std()
        row.insert(
            1, Metric(mean=counts.mean(), sd=sd, mcse=sd / len(counts) ** 0.5, n=len(counts))
        )
    return [
        Table(
            f"{caption}{of}. {BRACKETS}",
            [(title[0].upper() + title[1:]) for title in header],
            [[_estimate(cell) for cell in row] for row in rows],
        )
        for caption, (header, rows) in grids.items()
    ]


def _estimate(cell: str | Metric) -> str | Estimate | None:
    return cell if isinstance(cell, str) else Estimate.of(cell.mean, cell.mcse)


def glossary(keys: Iterable[Key], simulations: Iterable[Simulation]) -> Table:
    rows = list(meanings(keys, rejection_in_words(simulations)).items())
    return Table("What the metrics mean.", ["Metric", "Meaning"], rows)


def rejection_in_words(simulations: Iterable[Simulation]) -> str:
    """What power and type I error count, which depends on whether a design has a test."""
    runs = list(simulations)
    used = set(map(counted_as_rejection, runs))
    cases = {
        REJECTIONS["efficacy"]: "",
        CLAIMS_BY_ARM["power"]: "for a design with verdicts, ",
        CLAIMS_BY_ARM["type_1_error"]: "for a design with verdicts under a null scenario, ",
        REJECTIONS["excludes_zero"]: "for a design with no test, ",
    }
    first, *others = (counted for counted in cases if counted in used)
    text = "; ".join([first[0].upper() + first[1:], *(cases[c] + c for c in others)]) + "."
    return f"{text} {WITHOUT_HARM}" if any(map(leaves_out_harm, runs)) else text


def meaningful(metrics: Metrics, runs: Iterable[Simulation]) -> dict[Key, Metric]:
    """Without those that have a meaning in none of these runs, which share a scenario."""
    void = set.intersection(*map(_void, runs))
    return {key: metric for key, metric in metrics.items() if key.family not in void}


def _void(run: Simulation) -> set[str]:
    """Where the arms are equally good, every allocation and every choice of arm is correct."""
    void = set() if run.metrics["regret"].mean > 0 else {"correct_allocation", "regret"}
    all_best = len(run._facts.best_arms or ()) == len(run.design.arms)
    return void | {"best_selected"} if all_best else void


def full_tables(simulation: Simulation) -> list[Block]:
    """Every metric of one design, and the quantiles of its sample size."""
    metrics = meaningful(simulation._metrics, [simulation])
    rows = [
        (metric_title(key), _cell(metrics, key), metrics[key].sd, metrics[key].n)
        for key in in_reading_order(list(metrics))
        if not never_happened(key, metrics[key])
    ]
    caption = f"Every metric, over the trials in which it has a value. {BRACKETS}"
    quantiles = _quantiles(simulation)
    return [
        Table(caption, ["Metric", "Mean", "SD between trials", "Trials"], rows),
        Table(f"Quantiles of the sample size. {BRACKETS}", [*quantiles], [[*quantiles.values()]]),
    ]


def side_by_side(caption: str, by_design: Mapping[str, Metrics]) -> list[Block]:
    """Every metric, with one column per design, in as many tables as that takes."""
    each = (item for found in by_design.values() for item in found.items())
    keys = in_reading_order([key for key, metric in each if not never_happened(key, metric)])
    rows = [
        [metric_title(key), *(_cell(found, key) for found in by_design.values())] for key in keys
    ]
    return [*Table(f"{caption} {BRACKETS}", ["Metric", *by_design], rows).split(4)]


def quantile_table(caption: str, by_design: Mapping[str, Simulation]) -> Table:
    found = {design: _quantiles(simulation) for design, simulation in by_design.items()}
    rows: list[Sequence[Any]] = [[design, *cells.values()] for design, cells in found.items()]
    return Table(f"{caption} {BRACKETS}", ["Design", *next(iter(found.values()))], rows)


def _quantiles(simulation: Simulation) -> dict[str, Estimate]:
    quantiles = simulation.to_dict()["metrics"]["sample_size"]["quantiles"]
    return {f"{float(q):.0%}": Estimate.of(at["value"], at["mcse"]) for q, at in quantiles.items()}


def _cell(metrics: Metrics, key: Key) -> Estimate | None:
    return Estimate.of(metrics[key].mean, metrics[key].mcse) if key in metrics else None
