"""Design files: TOML in and out."""

import tomllib
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from scara_core.base.errors import InputError, ScaraWarning, located, shown
from scara_core.base.trial_files import refuse_reading
from scara_core.design.cautions import design_warnings, require_sensible
from scara_core.design.decoding import decode
from scara_core.design.design import Design
from scara_core.design.scenario import Scenario
from scara_core.design.serialization import Reader, to_plain
from scara_core.design.size_limits import MAX_DESIGN_BYTES
from scara_core.registry.discovery import Registry

FORMAT = 1


def load_design(path: str | PathLike[str], *, registry: Registry | None = None) -> Design:
    """Read the design in a TOML file. No code from the file is run.

    Args:
        path: The design file. `load_scenario` reads the scenario in the same file.
        registry: Where each `kind` is looked up. By default, among the installed plugins.

    Raises:
        InputError: If the file is not a valid design. The message names the key and its value.

    Examples:
        >>> from pathlib import Path
        >>> from scara_core import example, load_design, load_scenario
        >>> _ = Path("design.toml").write_text(example("shared-slopes"), encoding="utf-8")
        >>> design, scenario = load_design("design.toml"), load_scenario("design.toml")
        >>> design.arms
        ('standard', 'new')
    """
    with located(str(path)):
        design = design_from(read_document(path), registry, Path(path).parent)
        require_sensible(design)
    for text in design_warnings(design):
        warnings.warn(text, ScaraWarning, stacklevel=2)
    return design


def load_scenario(path: str | PathLike[str], *, registry: Registry | None = None) -> Scenario:
    """The `[scenario]` of a TOML file, which need hold nothing else."""
    with located(str(path)):
        return scenario_from(read_document(path), registry, Path(path).parent)


def to_toml(design: Design, scenario: Scenario | None = None) -> str:
    """A design file, with every default written out, that loads as an equal design."""
    import tomli_w

    return tomli_w.dumps(to_document(design, scenario))


def to_document(
    design: Design, scenario: Scenario | None = None, *, strict: bool = True
) -> dict[str, Any]:
    """The content of a design file as plain data. See `to_plain` for `strict`."""
    document = {"format": FORMAT, **to_plain(design, strict=strict)}
    if scenario is not None:
        document["scenario"] = to_plain(scenario, strict=strict)
    return {key: value for key, value in document.items() if value != {}}


def design_from(
    document: Mapping[str, Any], registry: Registry | None = None, folder: Path = Path()
) -> Design:
    """The design in the content of a design file."""
    _check_format(document)
    table = {key: value for key, value in document.items() if key not in ("format", "scenario")}
    return Reader(registry or Registry.installed(), folder).read(Design, table, "")


def scenario_from(
    document: Mapping[str, Any], registry: Registry | None = None, folder: Path = Path()
) -> Scenario:
    """The scenario in the content of a design file."""
    _check_format(document)
    table = document.get("scenario")
    if table is None:
        raise InputError(
            "there is no [scenario]. Add [scenario.coefficients] and [[scenario.covariates]]; "
            "`scara example paper` shows how."
        )
    true, fitted = (
        table.get("response") if isinstance(table, dict) else None,
        document.get("response"),
    )
    if isinstance(true, dict) and isinstance(fitted, dict):
        # The true model need state only how it differs from the fitted one.
        same_kind = true.get("kind", fitted.get("kind")) == fitted.get("kind")
        general = ("formula", "better", "shared", "offset")
        inherited = {k: v for k, v in fitted.items() if same_kind or k in general}
        if "formula" in true:  # It lists all the true terms, unless it has shared ones of its own.
            inherited.pop("shared", None)
        table = table | {"response": inherited | true}
    return Reader(registry or Registry.installed(), folder).read(Scenario, table, "scenario")


def read_document(path: str | PathLike[str]) -> dict[str, Any]:
    """A TOML file's content, in any encoding and line ends that editors save."""
    refuse_reading(path, "a design file")
    try:
        with open(path, "rb") as file:
            raw = file.read(MAX_DESIGN_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}. Check the path.") from None
    if len(raw) > MAX_DESIGN_BYTES:
        raise InputError(f"it is over {MAX_DESIGN_BYTES:,} bytes, too large for a design file.")
    text, _ = decode(raw)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid TOML: {error}.{_hint(text, str(error))}") from None


def _hint(text: str, message: str) -> str:
    number = message.rpartition("at line ")[2].partition(",")[0]
    if not number.isdigit():
        return ""
    line = text.split("\n")[int(number) - 1].strip()
    if line.startswith("```"):
        return " Remove the Markdown fences (```) around the file."
    for marks, mend in (
        ("“”‘’", ' Use straight quotes (").'),
        ("\u00a0", " Use ordinary spaces, not no-break ones."),
        ("−–", " Use a plain hyphen as the minus sign."),
        ("\\", " Write a path with / or in single quotes."),
    ):
        if any(mark in line for mark in marks):
            return f" The line is {shown(line)}.{mend}"
    return f" The line is {shown(line)}. Put text in quotes, and write numbers like 0.5 and 1500."


def _check_format(document: Mapping[str, Any]) -> None:
    version = document.get("format", FORMAT)
    if type(version) is not int or version != FORMAT:
        raise InputError(
            f"format = {shown(version)} is not one that this release reads; it reads {FORMAT}. "
            "If a newer release wrote the file, upgrade scara."
        )
