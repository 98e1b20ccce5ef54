"""The `scara` command: its subcommands, and how errors and warnings reach the user."""

import io
import os
import pkgutil
import sys
import warnings
from importlib import import_module, metadata
from typing import Annotated

import typer

from scara_core.base.errors import ScaraError
from scara_core.cli import commands
from scara_core.cli.output import forget_warnings, tell, warn

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _module in pkgutil.iter_modules(commands.__path__):
    _command = import_module(f"{commands.__name__}.{_module.name}").command
    if isinstance(_command, typer.Typer):
        app.add_typer(_command, name=_module.name)
    else:
        app.command(_module.name.replace("_", "-"))(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"scara {metadata.version('scara-core')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Design, simulate and run covariate-adjusted response-adaptive clinical trials."""
    forget_warnings()


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Exits with 0, with 1 when a check fails, or with 2 on bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A file or pipe gets UTF-8. A terminal keeps its encoding, which may lack δ.
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        try:
            app(arguments, prog_name="scara")
        except (ScaraError, OSError, MemoryError) as error:
            if os.environ.get("SCARA_TRACEBACK"):
                raise
            tell(f"error: {_explain(error)}")
            sys.exit(2)


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory. Use fewer workers, or a smaller batch size or max_n."
    if isinstance(error, OSError) and error.strerror:
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror}. Check the path, its permissions and the free space."
    return str(error)
