"""Writing a report to one HTML file."""

import os
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

import attrs

from scara_core.base.errors import InputError, shown
from scara_core.base.fields import Range, coerce
from scara_core.base.trial_files import is_database, refuse_writing
from scara_core.live.trial import Trial
from scara_core.registry.discovery import Registry
from scara_core.report.conditions import Checker
from scara_core.report.document import render
from scara_core.report.study_report import comparison_document, simulation_document
from scara_core.report.trial_report import trial_document
from scara_core.runs.manifest import NAME
from scara_core.studies.comparison import Comparison
from scara_core.studies.result import Simulation
from scara_core.studies.saved import load_run
from scara_core.tables.export import write_whole

_Examples = Annotated[int, Range(at_least=0, at_most=7)]
_SOURCES = (
    "Give the folder that `scara simulate --out` or `scara compare --out` made, or a trial's file."
)


@attrs.frozen(kw_only=True)
class WrittenReport:
    """What `write_report` wrote."""

    path: Path
    kind: Literal["simulation", "comparison", "trial"]
    ok: bool
    """False if a conformance check failed, or a trial's log does not verify."""
    warnings: tuple[str, ...]
    """Those that the report lists."""

    def to_dict(self) -> dict[str, Any]:
        """What `scara report --json` prints."""
        return attrs.asdict(self) | {"path": str(self.path), "warnings": list(self.warnings)}


def write_report(
    source: Simulation | Comparison | Trial | str | PathLike[str],
    path: str | PathLike[str],
    *,
    title: str | None = None,
    examples: int | None = None,
    checks: bool = True,
    unblinded: bool = False,
    registry: Registry | None = None,
) -> WrittenReport:
    """Write a study or a real trial up as one HTML file that needs nothing else.

    Args:
        source: A result, a trial, a saved run's folder or a trial's file.
        path: The file to write or replace. Its name ends in `.html`.
        title: The heading.
        examples: Example trials for each design, 0 to 7. By default 3, or 1 in a comparison.
        checks: Whether to run the conformance checks.
        unblinded: Show a real trial by arm, which its log records.
        registry: The plugins for a source that is given as a path.

    Returns:
        The file's path and kind, whether all checks passed, and any warnings.

    Examples:
        >>> from scara_core import simulate
        >>> from scara_core.report import write_report
        >>> result = simulate(design, scenario, replicates=5, seed=1)
        >>> write_report(result, "study.html", examples=0, checks=False).kind
        'simulation'
    """
    title, examples = (
        coerce(title, str | None, "title"),
        coerce(examples, _Examples | None, "examples"),
    )
    checker, unblinded = (
        Checker(coerce(checks, bool, "checks")),
        coerce(unblinded, bool, "unblinded"),
    )
    target, source = _target(path), _opened(source, registry)
    kind: Literal["simulation", "comparison", "trial"]
    if isinstance(source, Trial):
        if examples:
            raise InputError("examples is for simulations, and this is a real trial. Leave it out.")
        kind, document = "trial", trial_document(source, unblinded, checker)
    elif unblinded:
        raise InputError("unblinded is for real trials, and this is a simulation. Leave it out.")
    elif isinstance(source, Comparison):
        count = 1 if examples is None else examples
        kind, document = "comparison", comparison_document(source, count, checker)
    else:
        count = 3 if examples is None else examples
        kind, document = "simulation", simulation_document(source, count, checker)
    page = render(attrs.evolve(document, title=title or document.title))
    write_whole(target, page.encode("utf-8", "backslashreplace"), private=unblinded)
    return WrittenReport(path=target, kind=kind, ok=document.ok, warnings=tuple(document.warnings))


def _target(path: str | PathLike[str]) -> Path:
    """Checked first, so that a slip costs no time, no data and no entry in a trial's log."""
    target: Path = coerce(path, Path, "path")
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report's name, {shown(str(target))}, must end in .html.")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: there is no folder {target.parent}. Make it.")
    if target.is_dir() or is_database(target):
        raise InputError(f"cannot write {target}: it is a folder or a database. Use another name.")
    refuse_writing(target)
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"cannot write {target}: its folder is read-only. Choose another.")
    return target


def _opened(source: object, registry: Registry | None) -> Simulation | Comparison | Trial:
    if isinstance(source, Simulation | Comparison | Trial):
        return source
    if not isinstance(source, str | PathLike):
        raise InputError(
            f"source must be a Simulation, Comparison, Trial or path, not {type(source).__name__}."
        )
    path = Path(source)
    if is_database(path):
        return Trial(path, registry=registry)
    if not path.exists():
        raise InputError(f"there is no {path}. {_SOURCES}")
    if not path.is_dir() and path.name != NAME:
        raise InputError(f"{path} is neither a saved run nor a trial. {_SOURCES}")
    return load_run(path, registry=registry)
