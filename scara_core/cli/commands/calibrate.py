"""`scara calibrate`."""

from typing import Annotated, Any

import typer

from scara_core.cli import options
from scara_core.cli.output import print_json, print_table, progress_bar, say, warn
from scara_core.cli.sweeps import MetricsFile, parse_target, parse_values
from scara_core.studies.own_metrics import from_file


def command(
    design_file: options.DesignFile,
    field: Annotated[str, typer.Option(help="The number to find, such as stopping.delta.")],
    target: Annotated[
        str, typer.Option(metavar="METRIC=VALUE", help="Such as sample_size=500 or 'power>=0.8'.")
    ],
    between: Annotated[
        str | None,
        typer.Option(metavar="LOW,HIGH", help="Default: outward from the field's present value."),
    ] = None,
    replicates: Annotated[int, typer.Option(help="Trials for each value tried.")] = 1000,
    confirm_replicates: Annotated[
        int | None, typer.Option(help="Fresh trials for the value found. Default: as many again.")
    ] = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    batch_size: options.BatchSize = None,
    plugin: options.PluginFiles = None,
    metrics: MetricsFile = None,
    as_json: options.AsJson = False,
) -> None:
    """Find the value of one field that meets a target. Exits with 1 if none does."""
    from scara_core.studies.calibration import calibrate

    design, scenario = options.load_both(design_file, options.registry_with(plugin))
    metric, side, value = parse_target(target)
    ends: Any = None if between is None else parse_values(between, "--between")
    with progress_bar("Calibrating", None) as advance:
        result = calibrate(
            design,
            scenario,
            field=field,
            metric=metric,
            target=value,
            side=side,
            between=ends,
            replicates=replicates,
            confirm_replicates=confirm_replicates,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            batch_size=batch_size,
            progress=advance,
            metrics=from_file(metrics),
        )
    content = result.to_dict()
    for warning in content["warnings"]:
        warn(warning)
    if as_json:
        print_json(content)
    else:
        say(f"{replicates:,} simulated trials for each value, seed {result.seed}\n")
        steps = sorted(content["search"], key=lambda step: step["value"])
        rows = [(str(step["value"]), step["mean"], step["mcse"]) for step in steps]
        print_table((field, metric, "MC error"), rows)
        say(f"\n{result.message}")
    if not result.reached:
        raise typer.Exit(1)
