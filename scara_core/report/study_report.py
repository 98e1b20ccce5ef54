"""The report of a simulation or a comparison."""

from functools import partial

from scara_core.base.keys import Key
from scara_core.report import characteristics, conditions
from scara_core.report.design_words import design_facts, differences
from scara_core.report.document import (
    Block,
    Bullets,
    Document,
    Figure,
    Figures,
    Heading,
    Paragraph,
    warning_blocks,
)
from scara_core.report.example_trials import HOW_CHOSEN, example_blocks
from scara_core.report.rerun import rerun_blocks
from scara_core.report.scenario_words import scenario_blocks
from scara_core.report.study_plots import plot_sample_sizes, plot_tradeoff
from scara_core.report.trajectory import plan_of
from scara_core.studies.comparison import Comparison
from scara_core.studies.result import Simulation
from scara_core.studies.summary import Metrics

MAX_IN_DETAIL = 12
"""Designs of a comparison that get pictures and checks of their own. Tables hold them all."""

_LIMITS = (
    "These figures hold for the scenarios simulated, and say nothing of others. A Monte Carlo "
    "error is the standard error that comes from simulating only so many trials; it is 0 where "
    "every trial gave the same value."
)


def simulation_document(run: Simulation, examples: int, checker: conditions.Checker) -> Document:
    trials, replay_warnings = example_blocks(run, examples) if examples else ([], [])
    checks = checker.introduction() + checker.blocks(run.design, run.scenario)
    warnings = list(dict.fromkeys([*checker.warnings, *run.warnings, *replay_warnings]))
    sizes = Figure.of(_sizes_caption(run), partial(plot_sample_sizes, run), wide=True)
    sections: dict[str, list[Block]] = {
        "Summary": [
            characteristics.headline_list(run),
            *characteristics.detail_tables(run),
            Paragraph(_LIMITS, aside=True),
        ],
        "Warnings": warning_blocks(warnings),
        "Design": [design_facts(run._truth.design)],
        "Scenario": scenario_blocks(run._truth),
        "Operating characteristics": [
            *characteristics.full_tables(run),
            Figures([sizes], wide=True),
            *_theory(run),
            characteristics.glossary(characteristics.meaningful(run._metrics, [run]), [run]),
        ],
        "Example trials": trials and [Paragraph(HOW_CHOSEN), *trials],
        conditions.TITLE: checks,
        "Running it again": rerun_blocks(run),
    }
    subtitle = f"{run.replicates:,} simulated trials, seed {run.seed}"
    return _document("Simulation report", subtitle, sections, warnings, checker)


def comparison_document(study: Comparison, examples: int, checker: conditions.Checker) -> Document:
    first = next(iter(study.scenarios))
    detailed = {name: study.simulations[name, first] for name in [*study.designs][:MAX_IN_DETAIL]}
    scope = _scope(study, first)
    means = _means(study)
    trials: list[Block] = [Paragraph(HOW_CHOSEN), *scope] if examples else []
    checks = checker.introduction() + ([] if checker.why_not else scope)
    warnings = list(study.warnings)
    for name, run in detailed.items():
        if examples:
            blocks, found = example_blocks(run, examples)
            trials += [Heading(name), *blocks]
            warnings += [f"{name}: {warning}" for warning in found]
        if blocks := checker.blocks(run.design, run.scenario, f"{name}: "):
            checks += [Heading(name), *blocks]
    warnings = checker.warnings + warnings
    sizes = [
        Figure.of(f"{name}. {_sizes_caption(run)}", partial(plot_sample_sizes, run))
        for name, run in detailed.items()
    ]
    metrics = [key for found in means.values() for row in found.values() for key in row]
    reference = next(iter(study.designs))
    sections: dict[str, list[Block]] = {
        "Summary": _summary(study, means),
        "Warnings": warning_blocks(warnings),
        "Designs": _designs(study),
        "Scenarios": [
            block
            for (design, name), run in study.simulations.items()
            if design == reference
            for block in (Heading(name), *scenario_blocks(run._truth))
        ],
        "Operating characteristics": [
            *(block for name in study.scenarios for block in _tables(study, name, means[name])),
            *(Heading("Sample sizes"), *scope, Figures(sizes)),
            characteristics.glossary(metrics, study.simulations.values()),
        ],
        "Example trials": trials,
        conditions.TITLE: checks,
        "Running it again": rerun_blocks(study),
    }
    subtitle = (
        f"{_counted(len(study.designs), 'design')} under "
        f"{_counted(len(study.scenarios), 'scenario')}; {study.replicates:,} simulated trials of "
        f"each on the same patients, seed {study.seed}"
    )
    return _document("Comparison of designs", subtitle, sections, warnings, checker)


def _document(
    title: str,
    subtitle: str,
    sections: dict[str, list[Block]],
    warnings: list[str],
    checker: conditions.Checker,
) -> Document:
    return Document(
        title=title,
        subtitle=subtitle,
        banners=[] if checker.ok else [conditions.FAILED],
        sections={name: blocks for name, blocks in sections.items() if blocks},
        warnings=warnings,
        ok=checker.ok,
    )


def _means(study: Comparison) -> dict[str, dict[str, Metrics]]:
    """By scenario and design."""
    means: dict[str, dict[str, Metrics]] = {}
    for design, scenario in study.simulations:
        means.setdefault(scenario, {})[design] = study._metrics(design, scenario)
    return means


def _summary(study: Comparison, means: dict[str, dict[str, Metrics]]) -> list[Block]:
    blocks: list[Block] = []
    for scenario, by_design in means.items():
        runs = [study.simulations[design, scenario] for design in by_design]
        blocks.append(characteristics.headline_table(f"Means under {scenario}.", by_design, runs))
        # Where no patient loses by their arm, there is no benefit to trade for sample size.
        if any(metrics[Key("regret")].mean > 0 for metrics in by_design.values()):
            caption = (
                f"Patient benefit against sample size under {scenario}: up and to the left is "
                "better. Bars reach 1.96 Monte Carlo errors; open markers are benchmarks."
            )
            draw = partial(plot_tradeoff, study, scenario=scenario)
            blocks.append(Figures([Figure.of(caption, draw, wide=True)], wide=True))
    rejection = characteristics.rejection_in_words(study.simulations.values())
    rejection = rejection[0].lower() + rejection[1:]
    note = f"Power, or type I error under a null scenario: {rejection} {_LIMITS}"
    return [*blocks, Paragraph(note, aside=True)]


def _designs(study: Comparison) -> list[Block]:
    """The first in full, and the others by how they differ from it."""
    runs = {name: study.simulations[name, next(iter(study.scenarios))] for name in study.designs}
    # A scenario may declare a category's levels, which the rules need to describe themselves.
    (first, reference), *others = ((n, r.design) for n, r in runs.items())
    blocks: list[Block] = [Heading(first), design_facts(reference)]
    for name, design in others:
        blocks += [Heading(name), *differences(design, reference, first)]
    return blocks


def _tables(study: Comparison, scenario: str, by_design: dict[str, Metrics]) -> list[Block]:
    blocks: list[Block] = [Heading(f"Under {scenario}")]
    runs = {design: study.simulations[design, scenario] for design in by_design}
    by_design = {
        name: characteristics.meaningful(found, runs.values()) for name, found in by_design.items()
    }
    for design in [*by_design][:MAX_IN_DETAIL]:
        if (run := runs[design])._facts.judges_arms or len(run.design.arms) > 2:
            blocks += characteristics.detail_tables(run, f", for {design}")
    blocks += characteristics.side_by_side(f"Means under {scenario}.", by_design)
    for benchmark in dict.fromkeys(study.benchmarks.values()):
        gaps = {
            design: characteristics.meaningful(
                study._difference(design, benchmark, scenario), runs.values()
            )
            for design, other in study.benchmarks.items()
            if other == benchmark
        }
        caption = f"Each design minus {benchmark} under {scenario}, paired on the same patients."
        blocks += characteristics.side_by_side(caption, gaps)
    caption = f"Quantiles of the sample size under {scenario}."
    return [*blocks, characteristics.quantile_table(caption, runs)]


def _scope(study: Comparison, scenario: str) -> list[Block]:
    limits = [f"the scenario {scenario}"] * (len(study.scenarios) > 1)
    if len(study.designs) > MAX_IN_DETAIL:
        limits.append(f"the first {MAX_IN_DETAIL} of the {len(study.designs)} designs")
    return [Paragraph(f"These are for {' and '.join(limits)}.", lead=True)] if limits else []


def _theory(run: Simulation) -> list[Block]:
    notes = [note for note in plan_of(run).warnings if note not in run.warnings]
    return [Heading("Notes from large-sample theory"), Bullets(notes)] if notes else []


def _sizes_caption(run: Simulation) -> str:
    theory = ", beside n_opt, the size that large-sample theory says δ needs"
    return f"The sizes at which trials stopped{'' if plan_of(run).n_opt is None else theory}."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
