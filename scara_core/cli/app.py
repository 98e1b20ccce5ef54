"""The `scara` command: its subcommands, and how errors and warnings reach the user."""

import atexit
import gc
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


def build(first_word: str = "") -> typer.Typer:
    """The command with all its subcommands, or with only the one that `first_word` names."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    modules = {m.name.replace("_", "-"): m.name for m in pkgutil.iter_modules(commands.__path__)}
    for name in [first_word] if first_word in modules else modules:
        command = import_module(f"{commands.__name__}.{modules[name]}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def __getattr__(name: str) -> typer.Typer:
    """`app` is the whole command. Building it imports every subcommand."""
    if name != "app":
        raise AttributeError(name)
    return build()


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"scara {metadata.version('scara-core')}")
        raise typer.Exit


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
    if arguments is None:
        # The process is ours. Searching its imports for garbage takes a fifth of a short command.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A file or pipe gets UTF-8. A terminal keeps its encoding, which may lack δ.
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        try:
            words = sys.argv[1:] if arguments is None else arguments
            build(*words[:1])(arguments, prog_name="scara")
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
