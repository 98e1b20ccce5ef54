"""`scara new-plugin`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from scara_core.cli.options import AsJson
from scara_core.cli.output import print_json, say


def command(
    name: Annotated[str, typer.Argument(help="Of the package and its component, like my_rule.")],
    category: Annotated[
        str, typer.Option(help="One of allocation, stopping, response, covariates and estimand.")
    ] = "allocation",
    directory: Annotated[Path, typer.Option(help="Where to make the package's folder.")] = Path(),
    as_json: AsJson = False,
) -> None:
    """Write a plugin package that installs and passes its tests as it stands."""
    from scara_core.testing import new_plugin

    unchecked: Any = category
    folder = new_plugin(name, category=unchecked, directory=directory)
    files = sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())
    if as_json:
        print_json({"folder": str(folder), "files": files})
        return
    say(f"Wrote {folder}:\n" + "".join(f"  {file}\n" for file in files))
    say("Next, in that folder and in the environment that holds scara:")
    say('  pip install -e ".[test]"\n  pytest\n  scara check design.toml')
