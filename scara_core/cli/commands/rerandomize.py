"""`scara rerandomize`."""

from pathlib import Path
from typing import Annotated

import typer

from scara_core.base.trial_files import is_database
from scara_core.cli import options
from scara_core.cli.output import print_json, print_table, progress_bar, say, warn
from scara_core.design.design import Design
from scara_core.design.files import load_design
from scara_core.live.trial import Trial
from scara_core.rerandomization.rerandomization import rerandomize


def command(
    file: Annotated[
        Path, typer.Argument(metavar="DESIGN.toml|TRIAL.db", help="A trial is unblinded by this.")
    ],
    patients: Annotated[
        Path | None, typer.Argument(metavar="[TABLE]", help="Patients in order of enrolment.")
    ] = None,
    replicates: Annotated[int, typer.Option(help="How many times to replay the trial.")] = 1999,
    seed: options.Seed = None,
    lag: Annotated[
        int, typer.Option(help="For a table: patients enrolled before each response was known.")
    ] = 0,
    entry: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN", help="For a table of times to an event: when each enrolled."
        ),
    ] = None,
    user: Annotated[str | None, typer.Option(help="Your name in a trial's log.")] = None,
    plugin: options.PluginFiles = None,
    as_json: options.AsJson = False,
) -> None:
    """Test that the arms do not differ, by replaying the design on the observed patients."""
    registry = options.registry_with(plugin)
    source: Design | Trial
    if is_database(file):
        source = Trial(file, registry=registry, user=user)
    else:
        source = load_design(file, registry=registry)
    with progress_bar("Replaying", replicates) as advance:
        result = rerandomize(
            source,
            patients,
            replicates=replicates,
            seed=seed,
            lag=lag,
            entry=entry,
            progress=advance,
        )
    for warning in result.warnings:
        warn(warning)
    if as_json:
        print_json(result.to_dict())
        return
    design = source.design if isinstance(source, Trial) else source
    counted = "events" if design.response.support == "time" else "responses"
    mark = " (rehearsal)" if result.rehearsal else ""
    say(f"{result.enrolled:,} patients, {result.observed:,} {counted}{mark}")
    say(f"Tested: {'; '.join(result.tested)}")
    say(f"Wald statistic {result.statistic:.4g} on {result.df} df\n")
    print_table(
        ("test", "p", "MC error"),
        [("re-randomisation", result.p_value, result.mcse), ("Wald", result.wald_p_value, "-")],
    )
    say(
        f"\n{result.replicates:,} replays, seed {result.seed}: {result.extreme:,} at least as "
        f"extreme, {result.stopped_early:,} stopped sooner, {result.unfinished:,} unfinished."
    )
    say("\nAssumptions:")
    for assumption in result.assumptions:
        say(f"- {assumption}")
