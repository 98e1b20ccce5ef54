"""`scara fit-scenario`."""

from scara_core.cli import options
from scara_core.cli.commands.analyze import TableFile
from scara_core.cli.output import print_json
from scara_core.design.files import load_design, to_document, to_toml


def command(
    design_file: options.DesignFile,
    table: TableFile,
    plugin: options.PluginFiles = None,
    as_json: options.AsJson = False,
) -> None:
    """Print the design with a scenario that is fitted to a real trial's table."""
    from scara_core.analysis.fitted_scenario import fit_scenario

    design = load_design(design_file, registry=options.registry_with(plugin))
    scenario = fit_scenario(design, table)
    if as_json:
        print_json(to_document(design, scenario))
    else:
        print(to_toml(design, scenario), end="")
