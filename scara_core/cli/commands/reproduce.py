"""`scara reproduce`."""

from typing import Annotated

import typer

from scara_core.cli import options
from scara_core.cli.output import print_json, print_table, progress_bar, say, warn
from scara_core.studies.reproduction import ROWS, heading, reproduce, table_of, verdict


def command(
    replicates: Annotated[int, typer.Option(help="How many trials to simulate per row.")] = 1000,
    seed: options.Seed = None,
    workers: options.Workers = None,
    as_json: options.AsJson = False,
) -> None:
    """Simulate the paper's Table 1, beside the published figures."""
    with progress_bar("Simulating", ROWS * replicates) as advance:
        result = reproduce(replicates=replicates, seed=seed, workers=workers, progress=advance)
    if as_json:
        print_json(result.to_dict())
    else:
        say(f"{heading(result)}\n")
        print_table(*table_of(result))
        say("\n".join(["", *verdict(result)]))
    for warning in result.warnings:
        warn(warning)
