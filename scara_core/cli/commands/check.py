"""`scara check`."""

import typer

from scara_core.base.errors import located
from scara_core.cli import options
from scara_core.cli.output import print_json, say
from scara_core.design.files import load_design, load_scenario, read_document


def command(
    design_file: options.DesignFile,
    plugin: options.PluginFiles = None,
    as_json: options.AsJson = False,
) -> None:
    """Check a design's components, and say which of the paper's guarantees apply."""
    from scara_core.testing import check_design

    registry = options.registry_with(plugin)
    design = load_design(design_file, registry=registry)
    has_scenario = "scenario" in read_document(design_file)
    scenario = load_scenario(design_file, registry=registry) if has_scenario else None
    with located(str(design_file)):
        report = check_design(design, scenario)
    if as_json:
        print_json(report.to_dict())
    else:
        say(str(report))
    raise typer.Exit(0 if report.ok else 1)
