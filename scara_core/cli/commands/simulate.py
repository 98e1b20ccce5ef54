"""`scara simulate`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from scara_core.base.errors import InputError
from scara_core.cli import options
from scara_core.cli.output import print_json, print_table, progress_bar, say
from scara_core.cli.sweeps import MetricsFile
from scara_core.design.design import Design
from scara_core.design.scenario import Scenario
from scara_core.studies.own_metrics import from_file
from scara_core.studies.result import Simulation, lead_tables, reading_notes, replay
from scara_core.studies.simulation import simulate
from scara_core.studies.summary import never_happened


def command(
    design_file: options.DesignFile,
    replicates: options.Replicates = 1000,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    batch_size: options.BatchSize = None,
    out: options.Out = None,
    csv: Annotated[
        Path | None, typer.Option(help="Write one row per replicate (or replayed patient) here.")
    ] = None,
    replicate: Annotated[
        int | None,
        typer.Option("--replay", metavar="I", help="Show only replicate I, patient by patient."),
    ] = None,
    plugin: options.PluginFiles = None,
    metrics: MetricsFile = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Print every metric after the main ones.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Simulate trials of a design under its scenario."""
    design, scenario = options.load_both(design_file, options.registry_with(plugin))
    inputs = [design_file, *(plugin or ()), *filter(None, [metrics])]
    options.require_csv_name(csv)
    if replicate is not None:
        if seed is None or out:
            raise InputError(
                "--replay needs the run's --seed, which the run printed, and no --out."
            )
        options.writable(csv, inputs=inputs)
        return _replay(design, scenario, seed, replicate, csv, as_json)
    options.writable(csv, inputs=inputs, out=out)
    with options.resumable(out), progress_bar("Simulating", replicates) as advance:
        result = simulate(
            design,
            scenario,
            replicates=replicates,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            batch_size=batch_size,
            out=out,
            progress=advance,
            metrics=from_file(metrics),
        )
    options.deliver(result, partial(_print, everything=everything), as_json, csv)


def _print(result: Simulation, *, everything: bool) -> None:
    say(f"{result.replicates:,} simulated trials, seed {result.seed}")
    for caption, table in lead_tables(result).items():
        say(caption and f"\n{caption}")
        print_table(*table)
    say("\n".join(["", *reading_notes(result)]))
    if not everything:
        say("--all prints every metric.")
        return
    say("\nEvery metric, but for verdicts and conclusions that no trial had")
    rows = [
        (str(key), metric.mean, metric.sd, metric.mcse)
        for key, metric in result._metrics.items()
        if not never_happened(key, metric)
    ]
    print_table(("metric", "mean", "SD", "MC error"), rows)
    say()
    quantiles = result.to_dict()["metrics"]["sample_size"]["quantiles"]
    print_table(
        ("sample size quantile", "value", "MC error"),
        [(f"{float(level):.0%}", q["value"], q["mcse"]) for level, q in quantiles.items()],
    )


def _replay(
    design: Design, scenario: Scenario, seed: int, replicate: int, csv: Path | None, as_json: bool
) -> None:
    from scara_core.tables.export import write_csv

    patients = replay(design, scenario, seed=seed, replicate=replicate)
    if csv:
        write_csv(patients, csv)
    if as_json:
        print_json({"seed": seed, "replicate": replicate, "patients": patients.to_dict("records")})
        return
    say(f"Replicate {replicate} of seed {seed}: {len(patients):,} patients")
    if not csv:
        say()
        print_table(list(patients.columns), patients.itertuples(index=False))
