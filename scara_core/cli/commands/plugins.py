"""`scara plugins`."""

import attrs

from scara_core.cli.options import AsJson, PluginFiles, registry_with
from scara_core.cli.output import print_json, print_table, say


def command(plugin: PluginFiles = None, as_json: AsJson = False) -> None:
    """List the components that design files can name, and any plugin that failed to load."""
    registry = registry_with(plugin)
    header = ("category", "kind", "provider", "version")
    rows = sorted(tuple(getattr(entry, name) for name in header) for entry in registry.components)
    replaced = [tuple(getattr(entry, name) for name in header) for entry in registry.replaced]
    if as_json:
        print_json(
            {
                "components": [dict(zip(header, row, strict=True)) for row in rows],
                "replaced": [dict(zip(header, row, strict=True)) for row in replaced],
                "failed": [attrs.asdict(failure) for failure in registry.failures],
            }
        )
        return
    print_table(header, rows)
    if replaced:
        say("\nNot used, since another provider above has the same kind:")
        print_table(header, replaced)
    if registry.failures:
        say("\nFailed to load:")
        print_table(
            ("plugin", "provider", "version", "error"), map(attrs.astuple, registry.failures)
        )
