"""`scara compare`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scara_core.base.errors import InputError, located
from scara_core.cli import options
from scara_core.cli.output import print_table, progress_bar, say
from scara_core.cli.sweeps import MetricsFile, parse_sweeps, parse_values
from scara_core.design.design import Design
from scara_core.design.files import load_design, load_scenario, read_document
from scara_core.design.scenario import Scenario
from scara_core.design.truth import bind, require_same_truth
from scara_core.registry.discovery import Registry
from scara_core.studies.own_metrics import from_file
from scara_core.studies.result import scale_notes

if TYPE_CHECKING:
    from scara_core.studies.comparison import Comparison


def command(
    design_files: Annotated[
        list[Path], typer.Argument(metavar="DESIGN.toml...", help="The design files.")
    ],
    scenario: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE.toml", help="Repeatable. Default: the design files' scenarios."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELD=A,B", help="Sweep a field. Several make a grid."),
    ] = None,
    benchmark: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A design to subtract. Default: equal randomisation."),
    ] = None,
    no_benchmark: Annotated[bool, typer.Option("--no-benchmark", help="Subtract none.")] = False,
    stopped_by: Annotated[
        str | None, typer.Option(metavar="N,N", help="Sizes for the chance of having stopped.")
    ] = None,
    replicates: options.Replicates = 1000,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    batch_size: options.BatchSize = None,
    out: options.Out = None,
    csv: Annotated[Path | None, typer.Option(help="Write the whole tidy table here.")] = None,
    plugin: options.PluginFiles = None,
    metrics: MetricsFile = None,
    as_json: options.AsJson = False,
) -> None:
    """Compare designs under scenarios, on the same simulated patients."""
    from scara_core.studies.comparison import compare
    from scara_core.studies.grid import lay_out

    if no_benchmark and benchmark is not None:
        raise InputError("give --benchmark or --no-benchmark, not both.")
    registry = options.registry_with(plugin)
    designs = {name: load_design(f, registry=registry) for name, f in _named(design_files).items()}
    scenarios = _scenarios(scenario, design_files, registry)
    layout: dict[str, Any] = {
        "vary": parse_sweeps(vary or ()),
        "benchmark": not no_benchmark if benchmark is None else benchmark,
        "stopped_by": None if stopped_by is None else parse_values(stopped_by, "--stopped-by"),
        "registry": registry,
    }
    options.require_csv_name(csv)
    inputs = [*design_files, *(scenario or ()), *(plugin or ()), *filter(None, [metrics])]
    options.writable(csv, inputs=inputs, out=out)
    total = replicates * len(lay_out(designs, scenarios, **layout)[1])
    for name, file in _named(scenario or ()).items():
        _check_meaning(file, scenarios[name], designs, registry)
    with options.resumable(out), progress_bar("Comparing", total) as advance:
        result = compare(
            designs,
            scenarios,
            replicates=replicates,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            batch_size=batch_size,
            out=out,
            progress=advance,
            metrics=from_file(metrics),
            **layout,
        )
    options.deliver(result, _print, as_json, csv)


def _named(files: Sequence[Path]) -> dict[str, Path]:
    """By their stems, or by their paths where stems are shared."""
    stems = [file.stem for file in files]
    named = {file.stem if stems.count(file.stem) == 1 else str(file): file for file in files}
    if len(named) < len(files):
        raise InputError(f"{max(files, key=files.count)} is given twice. Give each file once.")
    return named


def _scenarios(
    files: Sequence[Path] | None, design_files: Sequence[Path], registry: Registry
) -> dict[str, Scenario]:
    if files:
        return {name: load_scenario(f, registry=registry) for name, f in _named(files).items()}
    holders = [file for file in design_files if "scenario" in read_document(file)]
    found: dict[str, Scenario] = {}
    for name, file in _named(holders or design_files).items():
        if (scenario := load_scenario(file, registry=registry)) not in found.values():
            found[name] = scenario
    return found


def _check_meaning(
    file: Path, scenario: Scenario, designs: Mapping[str, Design], registry: Registry
) -> None:
    """A scenario that comes with a design of its own must mean the same under the others."""
    name, design = next(iter(designs.items()))
    try:
        truths = {str(file): bind(load_design(file, registry=registry), scenario)}
        truths[name] = bind(design, scenario)
    except InputError:  # The file holds no design, or the scenario fits only after a sweep.
        return
    with located(f"the scenario of {file}"):
        require_same_truth(truths)


def _print(result: "Comparison") -> None:
    content = result.to_dict()
    say(f"{result.replicates:,} simulated trials of each design, seed {result.seed}")
    for scenario in content["scenarios"]:
        rows = [row for row in content["rows"] if row["scenario"] == scenario]
        say(f"\nScenario: {scenario}\n")
        header = ("metric", "design", "mean", "MC error", "difference", "MC error", "from")
        cells = (
            (
                name,
                row["design"],
                row["mean"],
                row["mcse"],
                row["difference"],
                row["difference_mcse"],
                row["benchmark"] or "",
            )
            for name in result.main_metrics(scenario)
            for row in rows
            if row["metric"] == name
        )
        width = None if result.benchmarks else 4
        print_table(header[:width], (line[:width] for line in cells))
        notes = {row["design"]: row["note"] for row in rows if row["note"]}
        say()
        for note in dict.fromkeys(notes.values()):
            whose = [design for design in notes if notes[design] == note]
            say(note if len(whose) == len(notes) else f"For {'; '.join(whose)}: {note}")
    for note in dict.fromkeys(n for run in result.simulations.values() for n in scale_notes(run)):
        say(note)
