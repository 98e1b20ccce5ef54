"""`scara plan`."""

from typing import Annotated

import typer

from scara_core.cli import options
from scara_core.cli.output import print_json, print_table, say, warn
from scara_core.design.files import load_design, load_scenario
from scara_core.theory.planning import plan
from scara_core.theory.result import tables_of


def command(
    design_file: options.DesignFile,
    budget: Annotated[
        int | None, typer.Option(help="Show the precision that this many patients buy.")
    ] = None,
    plugin: options.PluginFiles = None,
    as_json: options.AsJson = False,
) -> None:
    """Work out a design's sample size and limits, without simulating."""
    registry = options.registry_with(plugin)
    design = load_design(design_file, registry=registry)
    result = plan(design, load_scenario(design_file, registry=registry), budget=budget)
    for warning in result.warnings:
        (warn if as_json or result.available else say)(warning)
    if as_json:
        print_json(result.to_dict())
        return
    for caption, (header, rows) in tables_of(result).items():
        say(f"\n{caption}" if caption else "Limits as the trial grows\n")
        print_table(header, rows)
    for sentence in result.margins:
        say(sentence)
