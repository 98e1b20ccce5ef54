"""Arguments and options that several commands share."""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from scara_core.base.errors import InputError, located
from scara_core.base.trial_files import refuse_writing
from scara_core.cli.output import print_json, tell, warn
from scara_core.design.design import Design
from scara_core.design.files import load_design, load_scenario
from scara_core.design.scenario import Scenario
from scara_core.design.truth import bind
from scara_core.registry.discovery import Registry

DesignFile = Annotated[Path, typer.Argument(metavar="DESIGN.toml", help="The design file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
PluginFiles = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Run this file and use its components."),
]
Replicates = Annotated[int, typer.Option(help="How many trials to simulate.")]
Seed = Annotated[int | None, typer.Option(help="Default: a fresh one, which is printed.")]
Workers = Annotated[
    int | None, typer.Option(help="Local processes. Default: all cores, if the run is long.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this dask scheduler's workers.")
]
BatchSize = Annotated[
    int | None, typer.Option(help="Trials advanced together; it changes memory, never results.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Save the run here; resume or extend it there.")
]


def registry_with(files: list[Path] | None) -> Registry:
    """The installed plugins, and those of the `--plugin` files."""
    registry = Registry.installed()
    for path in files or ():
        registry = registry.with_file(path)
    return registry


def load_both(path: Path, registry: Registry) -> tuple[Design, Scenario]:
    """A file's design and scenario. If they do not fit each other, the error names the file."""
    design, scenario = load_design(path, registry=registry), load_scenario(path, registry=registry)
    with located(str(path)):
        bind(design, scenario)
    return design, scenario


def writable(path: Path | None, *, inputs: Sequence[Path] = (), out: Path | None = None) -> None:
    """Refuse an output file now rather than after the run. The run itself makes `out`."""
    if path is None or (out and not out.exists() and out.resolve() == path.resolve().parent):
        return
    refuse_writing(path)
    problem = None
    if path.is_dir() or (out and out.resolve() == path.resolve()):
        problem = "it is a folder"
    elif path.exists() and any(file.exists() and path.samefile(file) for file in inputs):
        problem = "it is an input of this command"
    elif path.exists() and not os.access(path, os.W_OK):
        problem = "it is read-only"
    elif path.is_file() or not path.exists():
        try:
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
        except OSError as error:
            problem = error.strerror
    if problem:
        raise InputError(f"cannot write {path}: {problem}. Choose another path.")


def require_csv_name(path: Path | None) -> None:
    """CSV under another format's name would not open."""
    if path and path.suffix.lower() in (".xlsx", ".xls", ".xpt", ".tsv", ".json"):
        raise InputError(f"{path}: the table is CSV. Name it {path.with_suffix('.csv')}.")


@contextmanager
def resumable(out: Path | None) -> Iterator[None]:
    """On Ctrl-C, say how to go on."""
    try:
        yield
    except KeyboardInterrupt:
        kept = f"Finished trials are in {out}; repeat the command to go on."
        tell(f"interrupted. {kept if out else 'With --out DIR, a run can be resumed.'}")
        raise


def deliver(result: Any, show: Callable[[Any], None], as_json: bool, csv: Path | None) -> None:
    """Print a simulation or comparison, and then write its table, which could still fail."""
    for warning in result.warnings:
        warn(warning)
    if as_json:
        print_json(result.to_dict())
    else:
        show(result)
    if csv:
        result.to_csv(csv)
