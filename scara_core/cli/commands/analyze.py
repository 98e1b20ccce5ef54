"""`scara analyze`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scara_core.cli import options
from scara_core.cli.output import print_json, print_table, say, warn
from scara_core.design.files import load_design

if TYPE_CHECKING:
    from scara_core.analysis.analysis import Analysis

TableFile = Annotated[
    Path, typer.Argument(metavar="PATIENTS", help="A text, Excel, SAS, Stata or SPSS file.")
]


def command(
    design_file: options.DesignFile,
    table: TableFile,
    new: Annotated[
        Path | None,
        typer.Option("--next", help="New patients' covariates; each is taken as the very next."),
    ] = None,
    final: Annotated[
        bool, typer.Option("--final", help="No more patients or responses will come.")
    ] = False,
    closed: Annotated[
        list[str] | None,
        typer.Option(
            "--closed", metavar="ARM[=VERDICT]", help="An arm that closed earlier. Repeatable."
        ),
    ] = None,
    plugin: options.PluginFiles = None,
    as_json: options.AsJson = False,
) -> None:
    """Analyse a table of real patients: effects, precision, and whether to stop."""
    from scara_core.analysis.analysis import analyze

    design = load_design(design_file, registry=options.registry_with(plugin))
    result = analyze(design, table, next=new, final=final, closed=closed or None)
    if as_json:
        print_json(result.to_dict())
    else:
        print_analysis(result)
    for warning in result.warnings:
        warn(warning)


def print_analysis(result: "Analysis") -> None:
    """Everything but the warnings."""
    from scara_core.analysis.display import describe
    from scara_core.analysis.effect_words import headline

    found = result.to_dict()
    title, tables, findings = describe(found, lead=False)
    say(title)
    if lines := headline(found):
        say("\n" + "\n".join(lines))
    for caption, (header, rows) in tables.items():
        say(f"\n{caption}")
        print_table(header, rows)
    say("\n" + "\n".join(findings))
